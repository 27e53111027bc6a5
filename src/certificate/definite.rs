//! Shows that A(γ) is positive definite, rounding included.
//!
//! A Cholesky factorisation does so outright: it is taken of A less all that its own rounding could
//! add, in f64 or failing that with twice the digits. Where that is not cheap, and the caller allows
//! it, Lanczos from a random start gives a bound that fails with a small chance. Its allowance for rounding, 4ε‖A‖, is
//! assumed and not derived.

use std::sync::Arc;

use super::bordered::{self, Bordered};
use super::normalised::Normalised;
use super::random_run::{COLUMNS, RandomRun};
use super::site::Site;
use super::slack::{DATA_ZERO_TOLERANCE, Slack, ZERO_TOLERANCE};
use super::{Certifier, DEFAULTS};
use crate::backend::Vector;
use crate::linalg::{
    Analysis, Cg, CgLimits, Cholesky, Lanczos, Operator, Preconditioner, TWOFOLD_UNIT, Twofold, UNIT, narrowed,
    twofold, widened, worst,
};
use crate::run::Step;
use crate::{ProofMode, ProofPlace};

enum Factor {
    Plain(Cholesky),
    Twofold(Cholesky<Twofold>),
    Bordered(Bordered),
}

impl Factor {
    fn solve(&self, block: &mut [f64]) {
        match self {
            Self::Plain(factor) => factor.solve(block),
            Self::Bordered(factor) => factor.solve(block),
            Self::Twofold(factor) => {
                let mut wide = widened(block);
                factor.solve(&mut wide);
                block.copy_from_slice(&narrowed(&wide));
            }
        }
    }

    /// A μ for which the matrix that was factored is at least μ·diag(weights), by a random test.
    fn least_against(&self, certifier: &Certifier<'_>, weights: &[f64]) -> Step<f64> {
        let (host, roots) = (&certifier.host, Vector::from_host(weights.iter().map(|weight| weight.sqrt()).collect()));
        let mut image = host.backend.zeros(roots.len * COLUMNS);
        // −√W A⁻¹ √W has its least eigenvalue at −1/μ.
        let inverse: &mut Operator<'_> = &mut |out, x, then| {
            host.backend.scale_rows(&mut image, &roots, x);
            self.solve(image.host_mut());
            host.backend.scale_rows(out, &roots, &image);
            host.backend.add(out, -1.0, &[]);
            then.into_iter().for_each(|recurrence| host.backend.dot(x, out, recurrence));
        };
        let (mut random, chance) = certifier.random_test();
        let mut lanczos = Lanczos::from_random(host.backend, roots.len * COLUMNS, &mut random);
        loop {
            lanczos.extend(inverse, 1, host.monitor)?;
            let estimate = -1.0 / lanczos.matrix.lowest();
            let lower = -1.0 / lanczos.matrix.lower_bound(roots.len, COLUMNS, chance);
            if lower >= DEFAULTS.sharpness * estimate || lanczos.has_ended(DEFAULTS.steps_with_factor) {
                return Ok(lower * (1.0 - 1e-6));
            }
        }
    }
}

/// A + shift ⪰ least · metric, where the last two are diagonal.
pub struct Definite {
    pub least: f64,
    pub metric: Vec<f64>,
    /// What the zero tolerances allow, and a unit for each row that is zero in every function that counts.
    pub shift: Vec<f64>,
    pub zero_tolerances: Vec<f64>,
    evidence: Evidence,
}

enum Evidence {
    /// Of a matrix just below A + shift.
    Factor(Factor),
    /// With the steps that it took, and where.
    Lanczos(Normalised, usize, ProofPlace),
}

enum Finding {
    /// With no factor if Lanczos showed it.
    Shown(f64, Option<Factor>),
    Refuted,
    Open,
}

/// What is wanted of the bound on λ_min.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// It is near the truth, which may show that the optimum is unique.
    Sharp,
    /// The matrix is a singular one that was moved a little, so Lanczos will be slow. It gives up below this eigenvalue.
    NearlySingular(f64),
    /// It comes quickly or not at all.
    Rough,
}

pub struct Test<'a> {
    need: Need,
    certifier: &'a Certifier<'a>,
    slack: &'a Slack<'a>,
    zero_tolerances: &'a [f64],
    shift: Vec<f64>,
}

impl<'a> Test<'a> {
    /// A zero tolerance is the fraction of each row's terms by which the matrix may fall short. There may be none.
    pub fn new(certifier: &'a Certifier<'a>, slack: &'a Slack<'a>, zero_tolerances: &'a [f64], need: Need) -> Self {
        let shift = |(row, &terms): (usize, &f64)| match zero_tolerances.get(row) {
            _ if slack.terms[row] == 0.0 => slack.metric[row],
            Some(&share) if share >= DATA_ZERO_TOLERANCE => share * slack.terms[row],
            Some(share) => share * terms + 2.0 * slack.rounding_bound(row),
            None => 0.0,
        };
        let shift = slack.diagonal_terms.iter().enumerate().map(shift).collect();
        Self { need, certifier, slack, zero_tolerances, shift }
    }

    /// `None` if the matrix is not definite, or could not be shown to be.
    pub fn run(self) -> Step<Option<Definite>> {
        let (slack, layout) = (self.slack, self.slack.layout);
        let rounding = |row: usize| 4.0 * UNIT * slack.rank_one_sizes[row];
        let is_positive = |row| slack.diagonal[row] + self.shift[row] + rounding(row) > slack.rounding_bound(row);
        if !(0..layout.qmp.n).all(is_positive) {
            return Ok(None);
        }
        let Some((least, evidence)) = self.certifier.on_device_or_host(|site| self.evidence(site))? else {
            return Ok(None);
        };
        let (metric, zero_tolerances) = (slack.metric.clone(), self.zero_tolerances.to_vec());
        Ok(Some(Definite { least, metric, shift: self.shift, zero_tolerances, evidence }))
    }

    /// With the margin that it shows.
    fn evidence(&self, site: &Site<'_>) -> Step<Option<(f64, Evidence)>> {
        let (slack, is_rough) = (self.slack, self.need == Need::Rough);
        let (allows_lanczos, factors_first) =
            (self.certifier.proof == ProofMode::Auto, self.certifier.factors_first(is_rough));
        let (mut run, mut finding) = (None, Finding::Open);
        if !factors_first {
            let steps = match self.need {
                Need::Sharp if allows_lanczos => DEFAULTS.steps_before_a_factor,
                Need::Rough if allows_lanczos => DEFAULTS.rough_steps,
                _ => DEFAULTS.refuting_steps,
            };
            let is_dear = allows_lanczos && slack.layout.likely_factor_cost() > DEFAULTS.always_cheap;
            let goes_on = is_dear && (self.shift.len() >= DEFAULTS.worth_ordering || site.device().is_some());
            let steps = if goes_on { steps.max(DEFAULTS.steps_before_a_dear_factor) } else { steps };
            finding = match self.by_lanczos(run.insert(self.random_run(site)), steps)? {
                Finding::Shown(..) if !allows_lanczos => Finding::Open,
                finding => finding,
            };
        }
        if matches!(finding, Finding::Open) && (!is_rough || factors_first || !allows_lanczos) {
            finding = self.by_factor(0.0)?;
        }
        if matches!(finding, Finding::Open) && allows_lanczos {
            let steps = if is_rough { DEFAULTS.rough_steps } else { DEFAULTS.most_lanczos_steps };
            finding = self.by_lanczos(run.get_or_insert_with(|| self.random_run(site)), steps)?;
        }
        let Finding::Shown(mut least, factor) = finding else { return Ok(None) };
        // No refinement removes the error that inexact data leave in the gradient, so the margin must be the true one.
        // And without chances, every later claim on λ_min rests on this margin.
        let needs_the_margin = self.certifier.model.data_error > 0.0 || (!allows_lanczos && !is_rough);
        if let Some(factor) = factor.as_ref().filter(|_| needs_the_margin) {
            let likely = DEFAULTS.confirmed_share * factor.least_against(self.certifier, &slack.metric)?;
            if likely > least && matches!(self.by_factor(likely)?, Finding::Shown(..)) {
                least = likely;
            }
        }
        let by_lanczos = || run.map(|run| (run.lanczos.steps(), run.place(), run.matrix));
        let by_lanczos = || by_lanczos().map(|(steps, place, matrix)| Evidence::Lanczos(matrix, steps, place));
        Ok(factor.map(Evidence::Factor).or_else(by_lanczos).map(|evidence| (least, evidence)))
    }

    fn random_run<'r>(&'r self, site: &'r Site<'_>) -> RandomRun<'r> {
        let may_order = self.need != Need::Sharp && self.shift.len() >= DEFAULTS.worth_ordering;
        RandomRun::new(self.certifier, self.slack, Normalised::new(self.slack, &self.shift, may_order), site.device())
    }

    fn by_lanczos(&self, run: &mut RandomRun<'_>, steps: usize) -> Step<Finding> {
        let (slack, n) = (self.slack, self.shift.len());
        let in_metric = |size: &dyn Fn(usize) -> f64| worst((0..n).map(|row| size(row) / slack.metric[row]));
        let (size, of_matrix) =
            (in_metric(&|row| slack.sizes[row] + self.shift[row]), in_metric(&|row| slack.rounded_error_bound(row)));
        let sharpness = if self.need == Need::Sharp { DEFAULTS.sharpness } else { DEFAULTS.rough_sharpness };
        let finding = loop {
            if run.lanczos.has_ended(steps) {
                break Finding::Open;
            }
            run.extend(1 + run.lanczos.steps() / 16)?;
            let (estimate, rounding) = (run.lanczos.matrix.lowest(), run.rounding(size) + of_matrix);
            let lower = run.lower_bound() - rounding;
            log::trace!("λ_min lies in ({lower:.2e}, {estimate:.2e}) after {} steps", run.lanczos.steps());
            if lower > 0.0 && (lower + rounding >= sharpness * estimate || run.lanczos.has_ended(steps)) {
                break Finding::Shown(lower, None);
            } else if estimate < -rounding || estimate.is_nan() {
                break Finding::Refuted;
            } else if estimate <= rounding || matches!(self.need, Need::NearlySingular(least) if estimate < least) {
                break Finding::Open;
            }
        };
        // A false refusal would cost the bound, so every finding is checked.
        run.check(size)?;
        Ok(finding)
    }

    /// The margin that a factorisation proves, unless more is wanted, is as small as its rounding: the factor then
    /// refines the bound.
    fn margin(&self, unit: f64, wanted: f64) -> f64 {
        let share = |row: usize| (self.slack.diagonal[row].abs() + self.shift[row]) / self.slack.metric[row];
        wanted.max(unit * (0..self.shift.len()).map(share).fold(f64::INFINITY, f64::min))
    }

    /// Tries to show A + shift ⪰ wanted · metric by a factorisation, if there is one that may be afforded.
    fn by_factor(&self, wanted: f64) -> Step<Finding> {
        let (slack, layout) = (self.slack, self.slack.layout);
        let is_asked_for = self.certifier.proof == ProofMode::Cholesky;
        if !(layout.can_factor() || is_asked_for) {
            return Ok(Finding::Open);
        }
        self.certifier.host.monitor.check()?;
        match self.certifier.analysis().or_else(|| layout.analysis().filter(|_| is_asked_for)) {
            Some(analysis) if layout.factors_all() => return self.by_cholesky(analysis, wanted),
            None if !is_asked_for => return Ok(Finding::Open),
            _ => {}
        }
        let least = self.margin(UNIT, wanted);
        let shift = |row: usize| self.shift[row] - slack.rounded_error_bound(row) - least * slack.metric[row];
        let factor = bordered::factor(self.certifier, &slack.matrix, shift)?;
        Ok(factor.map_or(Finding::Open, |factor| Finding::Shown(least, Some(Factor::Bordered(factor)))))
    }

    fn by_cholesky(&self, analysis: &Arc<Analysis>, wanted: f64) -> Step<Finding> {
        let (slack, layout, monitor) = (self.slack, self.slack.layout, self.certifier.host.monitor);
        let (counts, terms) = (analysis.rounding_counts(), slack.matrix.term_weights.len as f64 + 4.0);
        let diagonal = |row: usize| slack.diagonal[row].abs() + self.shift[row];
        let own = |unit: f64, row: usize| unit * (counts[row] * diagonal(row) + terms * slack.rank_one_sizes[row]);
        let (values, least) = (slack.matrix.factor_values(layout), self.margin(UNIT, wanted));
        let rounding_bound = |row: usize| own(UNIT, row) + slack.rounded_error_bound(row) + least * slack.metric[row];
        if let Some(factor) = analysis.factor_shifted(&values, |row| self.shift[row] - rounding_bound(row)) {
            return Ok(Finding::Shown(least, Some(Factor::Plain(factor))));
        }
        monitor.check()?;
        if analysis.factor_shifted(&values, |row| self.shift[row] + rounding_bound(row)).is_none() {
            return Ok(Finding::Refuted);
        } else if analysis.flops > DEFAULTS.max_twofold_flops {
            return Ok(Finding::Open);
        }
        monitor.check()?;
        let Some(analysis) = analysis.simplicial() else { return Ok(Finding::Open) };
        let (exact, least) = (slack.exact_values(), self.margin(ZERO_TOLERANCE / 16.0, wanted));
        let rounding_bound =
            |row: usize| own(TWOFOLD_UNIT, row) + slack.rounding_bound(row) + least * slack.metric[row];
        let shift = |row: usize| twofold(self.shift[row]) - twofold(rounding_bound(row));
        let factor = analysis.factor_shifted(&layout.factor_values(&exact, &slack.term_weights()), shift);
        Ok(factor.map_or(Finding::Refuted, |factor| Finding::Shown(least, Some(Factor::Twofold(factor)))))
    }
}

impl Definite {
    pub fn has_factor(&self) -> bool {
        matches!(self.evidence, Evidence::Factor(_))
    }

    pub fn place(&self) -> ProofPlace {
        if let Evidence::Lanczos(.., place) = self.evidence { place } else { ProofPlace::Host }
    }

    /// Replaces a block by about (A + shift)⁻¹ times it, with this fall in the residual.
    pub fn solve(&self, certifier: &Certifier<'_>, slack: &Slack<'_>, block: &mut [f64], reduction: f64) -> Step<()> {
        let host = &certifier.host;
        match &self.evidence {
            // A product in f64 cannot tell this matrix from a singular one.
            Evidence::Factor(factor @ Factor::Twofold(_)) => factor.solve(block),
            Evidence::Factor(factor) => {
                let (shift, mut cg) = (Vector::from_host(self.shift.clone()), Cg::new(host.backend, block.len()));
                let mut operator = |out: &mut Vector, x: &Vector, then| {
                    host.backend.scale_rows(out, &shift, x);
                    host.apply(out, 1.0, &slack.matrix, x, then);
                };
                let mut precondition = |out: &mut Vector, residual: &Vector| {
                    out.host_mut().copy_from_slice(residual.host());
                    factor.solve(out.host_mut());
                    Ok(())
                };
                host.backend.write(&mut cg.residual, 1.0, block);
                let limits = CgLimits::new(reduction, DEFAULTS.steps_with_factor);
                cg.solve(&mut operator, Preconditioner::Given(&mut precondition), limits, host.monitor)?;
                block.copy_from_slice(cg.solution.host());
            }
            // Any block gives a true bound, so a device needs no check here.
            Evidence::Lanczos(matrix, steps, _) => {
                let steps = DEFAULTS.least_cg_steps + 2 * steps / (block.len() / self.shift.len()).isqrt();
                let solve = |site: &Site<'_>, side: &[f64]| {
                    let backend = site.device().unwrap_or(host.backend);
                    let (mut cg, mut operator) =
                        (Cg::new(backend, side.len()), matrix.operator(host, slack, site.device()));
                    backend.write(&mut cg.residual, 1.0, side);
                    cg.solve(&mut operator, Preconditioner::None, CgLimits::new(reduction, steps), host.monitor)?;
                    Ok(backend.read(&cg.solution)?)
                };
                matrix.in_its_terms(block, |side| certifier.on_device_or_host(|site| solve(site, &side)))?;
            }
        }
        Ok(())
    }

    /// A μ with A + shift ⪰ μ·diag(weights).
    pub fn least_against(&self, certifier: &Certifier<'_>, weights: &[f64]) -> Step<f64> {
        let known = self.least / worst(weights.iter().zip(&self.metric).map(|(weight, size)| weight / size));
        match &self.evidence {
            Evidence::Factor(factor) if known.is_finite() && certifier.proof == ProofMode::Auto => {
                Ok(known.max(factor.least_against(certifier, weights)?))
            }
            _ => Ok(known),
        }
    }
}
