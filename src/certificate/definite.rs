//! Shows that A(γ) is positive definite, rounding included.
//!
//! A Cholesky factorisation does so outright: it is taken of A less all that its own rounding could
//! add, in f64 or failing that with twice the digits. Where the fill is large, Lanczos from a random
//! vector gives a bound that fails with a chance of 10⁻⁹.

use std::sync::Arc;

use super::Judge;
use super::normalised::Normalised;
use super::slack::{FORGIVEN, FORGIVEN_IN_DATA, Slack};
use super::spectrum::{MAX_STEPS, PATIENCE, SHARPNESS};
use crate::backend::Vector;
use crate::linalg::twofold::{TWOFOLD_UNIT, Twofold, UNIT, narrowed, twofold, widened};
use crate::linalg::{Analysis, Cg, CgLimits, Cholesky, Lanczos, Operator, worst};
use crate::run::monitor::Step;

/// The most multiplications of a factorisation with twice the digits: about a second.
const MAX_TWOFOLD_FLOPS: f64 = 1e8;

/// Lanczos steps for a bound that need not be sharp.
const ROUGH_STEPS: usize = 1500;

/// Lanczos steps before the factorisation of a nearly singular matrix, which refute most that are not definite.
const GLANCE: usize = 18;

/// Lanczos runs on this many random columns at once. They need under half the steps of one, and a step waits
/// mostly for its rows, whatever their width.
const COLUMNS: usize = 4;

/// From this many rows a block outgrows the cache, and a long run repays a copy of the matrix in a better order.
const WORTH_ORDERING: usize = 1 << 18;

/// A bound that need not be sharp is good enough at this fraction of the least Ritz value.
const BLUNT: f64 = 0.2;

/// The most steps of CG or Lanczos with a factor.
const STEPS_WITH_FACTOR: usize = 60;

/// Without a factor, CG may cost about as much as the Lanczos run did, and this many steps more.
const LEAST_CG_STEPS: usize = 10;

enum Factor {
    Plain(Cholesky),
    Twofold(Cholesky<Twofold>),
}

impl Factor {
    fn solve(&self, block: &mut [f64]) {
        match self {
            Self::Plain(factor) => factor.solve(block),
            Self::Twofold(factor) => {
                let mut wide = widened(block);
                factor.solve(&mut wide);
                block.copy_from_slice(&narrowed(&wide));
            }
        }
    }
}

/// A + lift ⪰ least · metric, where the last two are diagonal.
pub struct Definite {
    pub least: f64,
    pub metric: Vec<f64>,
    /// What was forgiven, and a unit for each row that is zero in every function that counts.
    pub lift: Vec<f64>,
    evidence: Evidence,
}

enum Evidence {
    /// Of a matrix just below A + lift.
    Factor(Factor),
    /// With the steps that it took.
    Lanczos(Normalised, usize),
}

enum Finding {
    /// With no factor if Lanczos showed it.
    Shown(f64, Option<Factor>),
    Refuted,
    Open,
}

/// What is wanted of the bound on λ_min.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// It is near the truth, which may show that the optimum is unique.
    Sharp,
    /// The matrix is a singular one that was moved a little, so Lanczos will be slow.
    NearlySingular,
    /// It comes quickly or not at all.
    Rough,
}

pub struct Test<'a> {
    need: Need,
    judge: &'a Judge<'a>,
    slack: &'a Slack<'a>,
    lift: Vec<f64>,
}

impl<'a> Test<'a> {
    /// `forgiven` is the fraction of each row's terms by which the matrix may fall short.
    pub fn new(judge: &'a Judge<'a>, slack: &'a Slack<'a>, forgiven: Option<&[f64]>, need: Need) -> Self {
        let lift = |(row, &terms): (usize, &f64)| match forgiven {
            _ if slack.terms[row] == 0.0 => slack.metric[row],
            Some(forgiven) if forgiven[row] >= FORGIVEN_IN_DATA => forgiven[row] * slack.terms[row],
            Some(forgiven) => forgiven[row] * terms + 2.0 * slack.doubt(row),
            None => 0.0,
        };
        Self { need, judge, slack, lift: slack.diagonal_terms.iter().enumerate().map(lift).collect() }
    }

    /// `None` if the matrix is not definite, or could not be shown to be.
    pub fn run(self) -> Step<Option<Definite>> {
        let (slack, layout, is_rough) = (self.slack, self.slack.layout, self.need == Need::Rough);
        let rounding = |row: usize| 4.0 * UNIT * slack.rank_one_sizes[row];
        if !(0..layout.qmp.n).all(|row| slack.diagonal[row] + self.lift[row] + rounding(row) > slack.doubt(row)) {
            return Ok(None);
        }
        let mut lanczos = Lanczos::new(self.judge.host.backend, layout.qmp.n * COLUMNS, 0);
        self.judge.random().fill_with_normals(lanczos.start.host_mut());
        let may_order = self.need != Need::Sharp && layout.qmp.n >= WORTH_ORDERING;
        let normalised = Normalised::new(&self.judge.host, slack, &self.lift, may_order);
        let mut finding = Finding::Open;
        if !self.judge.factors_first() {
            let steps = match self.need {
                Need::Sharp => PATIENCE,
                Need::NearlySingular => GLANCE,
                Need::Rough => ROUGH_STEPS,
            };
            finding = self.by_lanczos(&normalised, &mut lanczos, steps)?;
        }
        let may_analyse = !is_rough || self.judge.factors_first();
        if matches!(finding, Finding::Open)
            && may_analyse
            && layout.factors_all()
            && let Some(analysis) = layout.analysis()
        {
            finding = self.by_cholesky(analysis)?;
        }
        if matches!(finding, Finding::Open) {
            finding = self.by_lanczos(&normalised, &mut lanczos, if is_rough { ROUGH_STEPS } else { MAX_STEPS })?;
        }
        let Finding::Shown(least, factor) = finding else { return Ok(None) };
        let evidence = factor.map_or(Evidence::Lanczos(normalised, lanczos.steps()), Evidence::Factor);
        let mut definite = Definite { least, metric: slack.metric.clone(), lift: self.lift, evidence };
        if self.judge.model.blur > 0.0 {
            // No refinement removes the doubt in the gradient, so the margin must be the true one.
            definite.least = definite.least_against(self.judge, &slack.metric)?;
        }
        Ok(Some(definite))
    }

    fn by_lanczos(&self, matrix: &Normalised, lanczos: &mut Lanczos<'_>, steps: usize) -> Step<Finding> {
        let (host, slack, n) = (&self.judge.host, self.slack, self.lift.len());
        let mut operator = |out: &mut Vector, x: &Vector, then| matrix.apply(host, slack, out, x, then);
        let in_metric = |size: &dyn Fn(usize) -> f64| worst((0..n).map(|row| size(row) / slack.metric[row]));
        let rounding = 4.0 * f64::EPSILON * in_metric(&|row| slack.sizes[row] + self.lift[row])
            + in_metric(&|row| slack.rounded_doubt(row));
        let sharpness = if self.need == Need::Sharp { SHARPNESS } else { BLUNT };
        while lanczos.steps() < steps && !lanczos.exhausted {
            lanczos.extend(&mut operator, 1 + lanczos.steps() / 16, host.monitor)?;
            let (estimate, lower) =
                (lanczos.matrix.lowest(), lanczos.matrix.lower_bound(n, lanczos.start.len / n) - rounding);
            log::trace!("λ_min lies in ({lower:.2e}, {estimate:.2e}) after {} steps", lanczos.steps());
            let is_last = lanczos.exhausted || lanczos.steps() >= steps;
            if lower > 0.0 && (lower + rounding >= sharpness * estimate || is_last) {
                return Ok(Finding::Shown(lower, None));
            } else if estimate < -rounding || estimate.is_nan() {
                return Ok(Finding::Refuted);
            } else if estimate <= rounding {
                break;
            }
        }
        Ok(Finding::Open)
    }

    fn by_cholesky(&self, analysis: &Arc<Analysis>) -> Step<Finding> {
        let (slack, layout, monitor) = (self.slack, self.slack.layout, self.judge.host.monitor);
        let (counts, terms) = (analysis.rounding_counts(), slack.matrix.term_weights.len as f64 + 4.0);
        let diagonal = |row: usize| slack.diagonal[row].abs() + self.lift[row];
        let own = |unit: f64, row: usize| unit * (counts[row] * diagonal(row) + terms * slack.rank_one_sizes[row]);
        // The margin that is proved is as small as the rounding: the factor then refines the bound.
        let margin = |unit: f64| {
            let shares = (0..counts.len()).map(|row| diagonal(row) / slack.metric[row]);
            unit * shares.fold(f64::INFINITY, f64::min)
        };

        monitor.check()?;
        let (values, least) =
            (layout.factor_values(slack.matrix.values.host(), slack.matrix.term_weights.host()), margin(UNIT));
        let doubt = |row: usize| own(UNIT, row) + slack.rounded_doubt(row) + least * slack.metric[row];
        if let Some(factor) = analysis.factor_shifted(&values, |row| self.lift[row] - doubt(row)) {
            return Ok(Finding::Shown(least, Some(Factor::Plain(factor))));
        }
        monitor.check()?;
        if analysis.factor_shifted(&values, |row| self.lift[row] + doubt(row)).is_none() {
            return Ok(Finding::Refuted);
        } else if analysis.flops > MAX_TWOFOLD_FLOPS {
            return Ok(Finding::Open);
        }
        monitor.check()?;
        let Some(analysis) = analysis.simplicial() else { return Ok(Finding::Open) };
        let (exact, least) = (slack.exact_values(), margin(FORGIVEN / 16.0));
        let doubt = |row: usize| own(TWOFOLD_UNIT, row) + slack.doubt(row) + least * slack.metric[row];
        let shift = |row: usize| twofold(self.lift[row]) - twofold(doubt(row));
        let factor = analysis.factor_shifted(&layout.factor_values(&exact, &slack.term_weights()), shift);
        Ok(factor.map_or(Finding::Refuted, |factor| Finding::Shown(least, Some(Factor::Twofold(factor)))))
    }
}

impl Definite {
    pub fn has_factor(&self) -> bool {
        matches!(self.evidence, Evidence::Factor(_))
    }

    /// Replaces a block by about (A + lift)⁻¹ times it, with this fall in the residual.
    pub fn solve(&self, judge: &Judge<'_>, slack: &Slack<'_>, block: &mut [f64], reduction: f64) -> Step<()> {
        let (host, mut cg) = (&judge.host, Cg::new(judge.host.backend, block.len()));
        let limits = |steps: usize| CgLimits { reduction, steps, ..CgLimits::default() };
        match &self.evidence {
            // A product in f64 cannot tell this matrix from a singular one.
            Evidence::Factor(factor @ Factor::Twofold(_)) => factor.solve(block),
            Evidence::Factor(factor) => {
                let lift = Vector::from_host(self.lift.clone());
                let mut operator = |out: &mut Vector, x: &Vector, then| {
                    host.backend.scale_rows(out, &lift, x);
                    host.apply(out, 1.0, &slack.matrix, x, then);
                };
                let mut precondition = |out: &mut Vector, residual: &Vector| {
                    out.host_mut().copy_from_slice(residual.host());
                    factor.solve(out.host_mut());
                    Ok(())
                };
                host.backend.write(&mut cg.residual, 1.0, block);
                cg.solve(&mut operator, Some(&mut precondition), limits(STEPS_WITH_FACTOR), host.monitor)?;
                block.copy_from_slice(cg.solution.host());
            }
            Evidence::Lanczos(matrix, steps) => {
                let steps = LEAST_CG_STEPS + 2 * steps / (block.len() / self.lift.len()).isqrt();
                matrix.in_its_terms(block, |side| {
                    cg.residual = Vector::from_host(side);
                    let mut operator = |out: &mut Vector, x: &Vector, then| matrix.apply(host, slack, out, x, then);
                    cg.solve(&mut operator, None, limits(steps), host.monitor).map(|_| cg.solution.into_host())
                })?;
            }
        }
        Ok(())
    }

    /// A μ with A + lift ⪰ μ·diag(weights).
    pub fn least_against(&self, judge: &Judge<'_>, weights: &[f64]) -> Step<f64> {
        let known = self.least / worst(weights.iter().zip(&self.metric).map(|(weight, size)| weight / size));
        let (Evidence::Factor(factor), true) = (&self.evidence, known.is_finite()) else { return Ok(known) };
        let (host, roots) = (&judge.host, Vector::from_host(weights.iter().map(|weight| weight.sqrt()).collect()));
        let mut image = host.backend.zeros(roots.len * COLUMNS);
        // −√W A⁻¹ √W has its least eigenvalue at −1/μ.
        let inverse: &mut Operator<'_> = &mut |out, x, then| {
            host.backend.scale_rows(&mut image, &roots, x);
            factor.solve(image.host_mut());
            host.backend.scale_rows(out, &roots, &image);
            host.backend.combine(out, (-1.0).into(), &[], None);
            then.into_iter().for_each(|recurrence| host.backend.dot(x, out, recurrence));
        };
        let mut lanczos = Lanczos::from_random(host.backend, roots.len * COLUMNS, &mut judge.random());
        loop {
            lanczos.extend(inverse, 1, host.monitor)?;
            let (estimate, lower) =
                (-1.0 / lanczos.matrix.lowest(), -1.0 / lanczos.matrix.lower_bound(roots.len, COLUMNS));
            if lower >= SHARPNESS * estimate || lanczos.exhausted || lanczos.steps() >= STEPS_WITH_FACTOR {
                return Ok(known.max(lower * (1.0 - 1e-6)));
            }
        }
    }
}
