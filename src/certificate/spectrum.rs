//! Estimates λ_min of an assembled matrix and its vector, in f64 on the host. These steer the methods,
//! and no bound rests on them.
//!
//! Lanczos comes first. Where it converges slowly and the fill is small, it runs on the inverse of a
//! Cholesky factor of A + slack·I.

use std::sync::Arc;

use super::{Certifier, DEFAULTS, FAILURE_PROBABILITY, small_blocks};
use crate::ProofMode;
use crate::backend::{Recurrence, Vector};
use crate::linalg::{Analysis, Lanczos, Operator, Random, norm, worst};
use crate::operators::{Assembled, Operators};
use crate::run::Step;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// A short look for an eigenvalue below −slack. It may miss one.
    Glance,
    /// Until λ_min is shown to be positive, or at least −slack, or below that.
    Proof,
}

pub struct Spectrum {
    /// At most λ_min. It is −∞ when nothing was established.
    pub lower: f64,
    /// At least λ_min.
    pub estimate: f64,
    /// What rounding alone may do to an eigenvalue. `lower` allows for it.
    pub rounding: f64,
    /// A unit vector of curvature below −slack in every block where it is not zero, if `estimate` is.
    pub descent: Option<Vector>,
}

/// At least ‖A‖₂.
pub fn matrix_size(host: &Operators<'_>, matrix: &Assembled) -> f64 {
    let values = matrix.values.host();
    worst(host.layout.sizes_of_rows(|at| values[at], matrix.term_weights.host().iter().copied()))
}

struct Search<'a, 'b> {
    certifier: &'b Certifier<'a>,
    host: &'b Operators<'a>,
    matrix: &'b Assembled,
    size: f64,
    slack: f64,
    rounding: f64,
    effort: Effort,
}

impl Certifier<'_> {
    /// A factorisation is known to cost less than Lanczos would.
    fn factors_are_cheap(&self) -> bool {
        let layout = self.host.layout;
        let steps = DEFAULTS.steps_before_a_factor;
        let is_cheap = |analysis: &Arc<Analysis>| analysis.cost() <= (10 * steps * layout.product_cost()) as f64;
        layout.qmp.n <= steps || (layout.is_analysed() && layout.analysis().is_some_and(is_cheap))
    }

    /// A proof should try a factorisation before Lanczos. Unless it is hurried, it looks whether one would be cheap.
    pub fn factors_first(&self, is_hurried: bool) -> bool {
        let layout = self.host.layout;
        let allowance = DEFAULTS.always_cheap.max((DEFAULTS.steps_before_a_factor * layout.product_cost()) as f64);
        let fits = |found: &Arc<Analysis>| found.cost() <= allowance;
        let is_cheap =
            || !is_hurried && layout.likely_factor_cost() <= allowance && layout.analysis().is_some_and(fits);
        layout.can_factor() && (self.model.kind.needs_factors() || self.factors_are_cheap() || is_cheap())
    }

    /// That of a factor which is small, or which Lanczos is known to be no match for.
    pub(super) fn analysis(&self) -> Option<&Arc<Analysis>> {
        self.host.layout.analysis().filter(|found| found.is_small() || self.model.kind.needs_factors())
    }

    /// A bound does not have to wait for a factorisation that may take longer than the solve.
    pub fn has_quick_proofs(&self) -> bool {
        self.proof == ProofMode::Auto || self.factors_first(true)
    }
}

impl Spectrum {
    /// All that is known is a Ritz value.
    pub fn at_most(estimate: f64) -> Self {
        Self { lower: f64::NEG_INFINITY, estimate, rounding: 0.0, descent: None }
    }

    pub fn of(
        certifier: &Certifier<'_>,
        matrix: &Assembled,
        slack: f64,
        effort: Effort,
        random: &mut Random,
    ) -> Step<Self> {
        let (host, size, layout) = (&certifier.host, matrix_size(&certifier.host, matrix), certifier.host.layout);
        let rounding = 4.0 * f64::EPSILON * size;
        if size == 0.0 || !size.is_finite() {
            return Ok(Self { lower: -size, estimate: 0.0, rounding: 0.0, descent: None });
        }
        let search = Search { certifier, host, matrix, size, slack: slack.max(2.0 * rounding), rounding, effort };
        let lanczos = Lanczos::from_random(host.backend, layout.qmp.n, random);
        let is_one_block = certifier.model.structure.blocks().share_a_width();
        if is_one_block { search.within(lanczos) } else { search.by_blocks(lanczos) }
    }
}

impl Search<'_, '_> {
    /// The small blocks one by one, and the large ones in one run of Lanczos.
    fn by_blocks(&self, mut lanczos: Lanczos<'_>) -> Step<Spectrum> {
        let (host, blocks, n) = (self.host, self.certifier.model.structure.blocks(), self.host.layout.qmp.n);
        let (mut descent, is_small) = (vec![0.0; n], |block: usize| small_blocks::is_small(blocks, block));
        let estimate = small_blocks::least(host.layout, blocks, self.matrix, self.slack, &mut descent);
        let mut spectrum =
            Spectrum { lower: estimate - self.rounding, estimate, rounding: self.rounding, descent: None };
        if !is_small(blocks.largest) {
            let start = lanczos.start.host_mut().iter_mut().enumerate();
            start.filter(|(row, _)| is_small(blocks.of(*row))).for_each(|(_, value)| *value = 0.0);
            let large = self.within(lanczos)?;
            (spectrum.lower, spectrum.estimate) = (spectrum.lower.min(large.lower), estimate.min(large.estimate));
            if let Some(vector) = &large.descent {
                let mut image = host.backend.zeros(n);
                host.apply(&mut image, 0.0, self.matrix, vector, None);
                for rows in (0..blocks.count()).filter(|&block| !is_small(block)).map(|block| blocks.rows(block)) {
                    let along = |other: &[f64]| rows.clone().map(|row| vector.host()[row] * other[row]).sum::<f64>();
                    let (square, curvature) = (along(vector.host()), along(image.host()));
                    if curvature < -self.slack * square {
                        rows.for_each(|row| descent[row] = vector.host()[row] * (-curvature).sqrt() / square);
                    }
                }
            }
        }
        let length = norm(&descent);
        spectrum.descent =
            (length > 0.0).then(|| Vector::from_host(descent.iter().map(|value| value / length).collect()));
        Ok(spectrum)
    }

    /// Within the space that this start spans.
    fn within(&self, mut lanczos: Lanczos<'_>) -> Step<Spectrum> {
        let layout = self.host.layout;
        let steps = if self.effort == Effort::Proof { DEFAULTS.most_lanczos_steps } else { DEFAULTS.glance_steps };
        if layout.factors_all() {
            if !self.certifier.factors_are_cheap() {
                let (spectrum, settled) = self.by_lanczos(&mut lanczos, DEFAULTS.steps_before_a_factor.min(steps))?;
                if settled || steps <= DEFAULTS.steps_before_a_factor {
                    return Ok(spectrum);
                }
            }
            if let Some(analysis) = self.certifier.analysis() {
                return self.by_cholesky(analysis, &mut lanczos);
            }
        }
        self.by_lanczos(&mut lanczos, steps).map(|(spectrum, _)| spectrum)
    }

    /// Runs Lanczos on an operator whose eigenvalues `to_matrix` maps, increasingly, to those of A.
    fn run(
        &self,
        lanczos: &mut Lanczos<'_>,
        operator: &mut Operator<'_>,
        to_matrix: impl Fn(f64) -> f64,
        known: f64,
        steps: usize,
    ) -> Step<(Spectrum, bool)> {
        let (n, monitor) = (self.host.layout.qmp.n, self.host.monitor);
        loop {
            lanczos.extend(operator, 6.max(lanczos.steps() / 10), monitor)?;
            let ritz = lanczos.matrix.lowest();
            let (estimate, rounding) = (to_matrix(ritz), self.rounding);
            let bound = to_matrix(lanczos.matrix.lower_bound(n, 1, FAILURE_PROBABILITY)).max(known);
            let mut spectrum = Spectrum { lower: bound - rounding, estimate, rounding, descent: None };
            let may_be_singular = self.effort == Effort::Glance || estimate <= self.slack.min(1e4 * rounding);
            let negative = estimate < -self.slack;
            let settled = match negative {
                true => to_matrix(ritz - lanczos.matrix.residual()) >= 1.2 * estimate,
                false => bound >= DEFAULTS.sharpness * estimate || (bound >= -self.slack && may_be_singular),
            };
            if settled || lanczos.has_ended(steps) {
                if negative {
                    let mut vector = self.host.backend.zeros(n);
                    lanczos.lowest_vector(operator, &mut vector, monitor)?;
                    spectrum.descent = Some(vector);
                }
                return Ok((spectrum, settled || negative));
            }
        }
    }

    fn by_lanczos(&self, lanczos: &mut Lanczos<'_>, steps: usize) -> Step<(Spectrum, bool)> {
        let mut operator = self.host.operator(self.matrix);
        self.run(lanczos, &mut operator, |value| value, f64::NEG_INFINITY, steps)
    }

    fn by_cholesky(&self, analysis: &Arc<Analysis>, lanczos: &mut Lanczos<'_>) -> Step<Spectrum> {
        let (mut shift, values) = (self.slack, self.matrix.factor_values(self.host.layout));
        let factor = loop {
            self.host.monitor.check()?;
            match analysis.factor(&values, shift) {
                Some(factor) => break factor,
                None if shift > 2.0 * self.size => {
                    return self.by_lanczos(lanczos, DEFAULTS.most_lanczos_steps).map(|found| found.0);
                }
                None => shift = (30.0 * shift).max(1e-7 * self.size),
            }
        };
        // −(A + shift·I)⁻¹ has its least eigenvalue where A has.
        let mut inverse = |out: &mut Vector, x: &Vector, then: Option<Recurrence>| {
            self.host.backend.add(out, 0.0, &[(-1.0, x)]);
            factor.solve(out.host_mut());
            then.into_iter().for_each(|recurrence| self.host.backend.dot(x, out, recurrence));
        };
        lanczos.restart();
        self.run(lanczos, &mut inverse, |value| -1.0 / value - shift, -shift, 100).map(|found| found.0)
    }
}
