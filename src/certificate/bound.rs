//! Lower bounds on Σ wᵢqᵢ over all X, of any width, that hold whatever the rounding.
//!
//! If A(w) ⪰ μM with μ > 0, and R is the gradient at any X̃, the least value is at least that at X̃ less
//! ‖R‖²/(2μ), in the norm of M⁻¹. X̃ is refined until little is lost that way. If A(w) is not definite,
//! the weights are moved until it is. Nothing is assumed about where the optimum lies.

use super::definite::{Definite, Need, Test};
use super::polish::Aim;
use super::slack::{DATA_ZERO_TOLERANCE, Slack, ZERO_TOLERANCE};
use super::{Certifier, DEFAULTS, Effort, FAILURE_PROBABILITY, Measured, NOTICEABLE, Spectrum, matrix_size, polish};
use crate::linalg::{Twofold, UNIT, dot, norm, rounded_down, row_dot, twofold, twofold_sum, widened, worst};
use crate::problem::{ExactBlock, Lagrangian};
use crate::run::Step;
use crate::{Proof, ProofKind};

/// A proved lower bound on the optimum, in the units of the scaled QMP.
#[derive(Clone, Copy)]
pub struct Bound {
    pub value: f64,
    pub proof: Proof,
}

pub struct Proved {
    /// At most the least value, with the objective's weight brought back to 1.
    pub bound: Twofold,
    /// How much of the fall from the value at the point is not rounding.
    pub fall: f64,
    /// The test of the point's own A(γ), if that was definite.
    pub definite: Option<Definite>,
    /// At least ‖A(γ′) − A(γ)‖₂, for the multipliers γ′ of the bound.
    pub moved: f64,
    proof: Proof,
}

impl Proved {
    /// The bound of a Lagrangian that is greater by `offset`, if that is a number.
    pub fn plus(&self, offset: Twofold) -> Option<Bound> {
        Some(Bound { value: rounded_down(self.bound + offset), proof: self.proof })
            .filter(|bound| bound.value.is_finite())
    }
}

/// How far to go for a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundSearch {
    /// The point's own multipliers, and short moves along confining directions.
    Quick,
    /// Those, and multipliers polished to make A(γ) exactly singular.
    Full,
    /// The own multipliers, or else moves of any length: for an iterate that the solve goes on from.
    Passing,
    /// Moves of any length, and the polish, which may take longer than a whole solve: for a last point.
    Rough,
}

impl BoundSearch {
    fn is_rough(self) -> bool {
        matches!(self, Self::Passing | Self::Rough)
    }
}

pub struct Prover<'a> {
    certifier: &'a Certifier<'a>,
    point: &'a Measured,
    search: BoundSearch,
    /// Σ wᵢqᵢ at the point. A bound this far below it is good enough.
    value: Twofold,
    allowed_gap: f64,
    /// A smaller eigenvalue takes Lanczos longer to show than a method takes to raise it.
    least_margin: f64,
    best: Option<Proved>,
}

impl<'a> Prover<'a> {
    /// The best bound found, also when the work is stopped. The point's first weight is 1, or 0 for a ray.
    pub fn run(
        certifier: &'a Certifier<'a>,
        point: &'a Measured,
        allowed_gap: f64,
        search: BoundSearch,
    ) -> (Option<Proved>, Step<()>) {
        let products = point.weights.iter().zip(&point.residuals.values).map(|(&w, &q)| twofold(w) * twofold(q));
        let mut prover =
            Self { certifier, point, search, value: twofold_sum(products), allowed_gap, least_margin: 0.0, best: None };
        let constraints = certifier.model.qmp.constraints().zip(point.gamma());
        let signs_hold = constraints.into_iter().all(|(function, &gamma)| !function.inequality || gamma >= 0.0);
        let can_prove = signs_hold && certifier.model.data_error.is_finite() && prover.value.is_finite();
        let ending = if can_prove { prover.attempts() } else { Ok(()) };
        (prover.best, ending)
    }

    fn is_within(&self, distance: f64) -> bool {
        self.best.as_ref().is_some_and(|proof| (self.value - proof.bound).0 <= distance)
    }

    fn is_done(&self) -> bool {
        self.is_within(self.allowed_gap)
    }

    fn attempts(&mut self) -> Step<()> {
        let (own, is_ray) = (widened(&self.point.weights), self.point.weights[0] == 0.0);
        // At an optimum, columns beyond k lie in the null space of A(γ).
        let is_wide = self.point.x.width > self.certifier.model.qmp.k;
        // A rough bound from strictly feasible multipliers, as on the central path, need only be near.
        let is_rough = self.search.is_rough();
        let enough = match self.search {
            BoundSearch::Passing => f64::INFINITY,
            BoundSearch::Rough => self.allowed_gap / self.certifier.tolerance.sqrt(),
            BoundSearch::Quick | BoundSearch::Full => self.allowed_gap,
        };
        let is_own_first = !is_wide || (is_rough && self.certifier.factors_first(true));
        if is_own_first && self.attempt(&own, &[])? && self.is_within(enough) {
            return Ok(());
        }
        let (mut shifted, mut is_hopeless) = (None, false);
        let directions = self.certifier.model.structure.confining_directions();
        for direction in directions.iter().filter(|direction| !is_ray || direction[0] == 0.0) {
            let length = if is_rough { self.shortest_move(direction)? } else { self.affordable(direction) };
            let weights = shifted.insert(self.along(direction, length));
            if !is_rough {
                self.least_margin =
                    if self.search == BoundSearch::Quick { DEFAULTS.least_margin * length } else { 0.0 };
                is_hopeless |= !self.attempt(weights, &[])? && self.search == BoundSearch::Quick;
            }
            if self.is_done() {
                return Ok(());
            }
        }
        // What a move does not make definite is less so without it.
        if !is_own_first && !is_hopeless {
            self.attempt(&own, &[])?;
        }
        // The equations of the free variables must hold to the last digit. Any null vectors that they imply then follow.
        if !self.is_done() && self.certifier.model.structure.has_free_variables() {
            let (weights, residual) =
                polish::polished(self.certifier, self.point, own.clone(), Aim { order: 1, near: 0.0, level: 0.0 })?;
            if residual <= polish::solved_at(self.certifier, 0.0) {
                self.attempt(&weights, &self.zero_tolerances())?;
            } else if residual.is_finite() && !self.zero_tolerances().contains(&DATA_ZERO_TOLERANCE) {
                // Any further polish has those equations too.
                return Ok(());
            }
        }
        // The polish makes a nearly singular A(γ) singular. Far from that it is slow, and no better than a move.
        let is_far = is_rough && self.best.is_some() && !self.is_within(DEFAULTS.worth_polishing * self.value.0.abs());
        let is_large = self.certifier.model.qmp.n > DEFAULTS.always_polished;
        if matches!(self.search, BoundSearch::Quick | BoundSearch::Passing) || self.is_done() || (is_far && is_large) {
            return Ok(());
        }
        let zero_tolerances = self.zero_tolerances();
        // No multiplier can mend what the data's own rounding did.
        let is_in_the_data = zero_tolerances.contains(&DATA_ZERO_TOLERANCE);
        // The parts that are too large to polish still need the move.
        let starts = [Some(own), shifted.filter(|_| polish::has_large_part(self.certifier))];
        // First only the eigenvalues that are negative or as small, then all that the tolerance leaves undecided.
        for near in [0.0, polish::undecided_level(self.certifier.tolerance)] {
            for start in starts.iter().flatten() {
                let aim = Aim { order: DEFAULTS.polish_order, near, level: 0.0 };
                let (weights, residual) = polish::polished(self.certifier, self.point, start.clone(), aim)?;
                let is_solved = residual <= polish::solved_at(self.certifier, 0.0);
                let tolerances = if is_solved || is_in_the_data { &zero_tolerances[..] } else { &[] };
                if self.attempt(&weights, tolerances)? && self.is_done() {
                    return Ok(());
                }
                if residual < DEFAULTS.raised_eigenvalue {
                    let (weights, _) = polish::polished(
                        self.certifier,
                        self.point,
                        weights,
                        Aim { level: DEFAULTS.raised_eigenvalue, ..aim },
                    )?;
                    if self.attempt(&weights, &[])? && self.is_done() {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    fn along(&self, direction: &[f64], length: f64) -> Vec<Twofold> {
        self.point.weights.iter().zip(direction).map(|(&own, step)| twofold(own) + twofold(length * step)).collect()
    }

    /// The move along a direction that costs a share of the allowed gap.
    fn affordable(&self, direction: &[f64]) -> f64 {
        let (host, model, point) = (&self.certifier.host, self.certifier.model, self.point);
        let longest = DEFAULTS.quick_shift * worst(point.row_sizes(host.layout).iter().copied());
        let is_whole = || !host.layout.row_sizes(direction).contains(&0.0);
        let is_known = point.x.width > model.qmp.k && (model.structure.covering().is_some() || is_whole());
        let share = if is_known { DEFAULTS.wide_shift_share } else { DEFAULTS.shift_share };
        (share * self.allowed_gap / self.certifier.cost_of_move(point, direction)).min(longest.max(f64::MIN_POSITIVE))
    }

    /// Brackets the shortest move that makes A(γ) definite, from above, so that a bound comes early. Returns the
    /// affordable move.
    fn shortest_move(&mut self, direction: &[f64]) -> Step<f64> {
        let host = &self.certifier.host;
        let matrix = host.assembled(&self.point.weights);
        let size = matrix_size(host, &matrix);
        let mut high = DEFAULTS.quick_shift * size;
        let mut has_bound = self.attempt(&self.along(direction, high), &[])?;
        let lowest = Spectrum::of(self.certifier, &matrix, 0.0, Effort::Glance, &mut self.certifier.probes())?.estimate;
        let shortest = self.affordable(direction);
        let mut low = shortest.max(-lowest).max(f64::EPSILON * size).max(f64::MIN_POSITIVE);
        for growth in [4.0, 16.0, 16.0, 16.0] {
            if !has_bound {
                low = low.max(high);
                high = growth * low;
                has_bound = self.attempt(&self.along(direction, high), &[])?;
            }
        }
        while has_bound && high > DEFAULTS.search_ratio * low && !self.is_done() {
            let middle = low.sqrt() * high.sqrt();
            *(if self.attempt(&self.along(direction, middle), &[])? { &mut high } else { &mut low }) = middle;
        }
        Ok(shortest)
    }

    /// For each row, the fraction of its terms that counts as zero where the dual has no interior.
    fn zero_tolerances(&self) -> Vec<f64> {
        let (qmp, blocks) = (&self.certifier.model.qmp, self.certifier.model.structure.blocks());
        let mut reached = vec![false; blocks.count()];
        let rows = qmp.constraints().flat_map(|function| function.curved_rows());
        rows.for_each(|row| reached[blocks.of(row)] = true);
        let has_matrix = self.point.row_sizes(self.certifier.host.layout);
        let level = |(row, &size): (usize, &f64)| {
            let block = blocks.of(row);
            let of_block = ZERO_TOLERANCE * blocks.order(block).min(DEFAULTS.polish_order) as f64;
            if reached[block] || size == 0.0 { of_block } else { DATA_ZERO_TOLERANCE }
        };
        has_matrix.iter().enumerate().map(level).collect()
    }

    /// Tries some weights, and keeps their bound if it is the best. Returns whether they have one.
    fn attempt(&mut self, weights: &[Twofold], zero_tolerances: &[f64]) -> Step<bool> {
        let (certifier, host) = (self.certifier, &self.certifier.host);
        host.monitor.check()?;
        // A move against a concave objective must leave it some weight.
        if self.point.weights[0] > 0.0 && weights[0].0 <= 0.0 {
            return Ok(false);
        }
        let slack = Slack::new(host.layout, certifier.model, weights);
        let is_wide = self.point.x.width > certifier.model.qmp.k;
        let need = if self.search.is_rough() {
            Need::Rough
        } else if is_wide {
            Need::NearlySingular(self.least_margin)
        } else {
            Need::Sharp
        };
        let Some(definite) = Test::new(certifier, &slack, zero_tolerances, need).run()? else {
            return Ok(false);
        };
        let scale = if weights[0].0 > 0.0 { weights[0].recip() } else { Twofold::ONE };
        let change: Vec<f64> =
            weights.iter().zip(&self.point.weights).map(|(new, &old)| (new * scale - twofold(old)).0).collect();
        let is_own = change.iter().all(|&change| change == 0.0) && definite.shift.iter().all(|&shift| shift == 0.0);
        let measured = is_own.then(|| self.as_measured(&slack, &definite)).flatten();
        let (bound, fall) = match measured {
            Some(found) => found,
            None => self.refined(weights, &slack, &definite, &change)?,
        };
        let bound = bound * scale;
        if bound.is_finite() && self.best.as_ref().is_none_or(|best| bound > best.bound) {
            let moved = if is_own { 0.0 } else { worst(host.layout.row_sizes(&change)) };
            let (kind, failure_probability) = match definite.has_factor() {
                true => (ProofKind::Cholesky, 0.0),
                false => (ProofKind::Lanczos, FAILURE_PROBABILITY),
            };
            let zero_tolerance = worst(zero_tolerances.iter().copied());
            let proof = Proof { kind, failure_probability, zero_tolerance, ran_on: definite.place() };
            self.best = Some(Proved { bound, fall, definite: is_own.then_some(definite), moved, proof });
        }
        Ok(bound.is_finite())
    }

    /// The bound from the residuals in f64, if that leaves most of the allowed gap.
    fn as_measured(&self, slack: &Slack<'_>, definite: &Definite) -> Option<(Twofold, f64)> {
        let (model, Measured { x, weights, residuals, .. }) = (self.certifier.model, self.point);
        let linear: f64 =
            weights.iter().zip(&model.structure.sizes.norms).map(|(w, norms)| w.abs() * norms.linear).sum();
        // No entry of the gradient has more terms than this, nor larger ones.
        let count = (self.certifier.host.layout.longest_sum() + 4) as f64;
        let unit = count * UNIT + model.data_error + if model.qmp.remainder.is_some() { UNIT } else { 0.0 };
        let (least, greatest) =
            (1.0 / worst(slack.metric.iter().map(|size| size.recip())), worst(slack.metric.iter().copied()));
        let error = unit * (worst(slack.terms.iter().copied()) * (greatest / least).sqrt() * norm(&x.values) + linear);
        let rows = (0..x.height())
            .map(|row| row_dot(residuals.gradient.row(row), residuals.gradient.row(row)) / slack.metric[row]);
        let fall = (rows.sum::<f64>().sqrt() + error / least.sqrt()).powi(2) / (2.0 * definite.least);
        let rounding = residuals.rounding_of(weights);
        (!definite.has_factor() && fall + rounding <= self.allowed_gap / 2.0)
            .then(|| (self.value - twofold(fall + rounding), fall))
    }

    /// The bound with twice the digits, after some Newton steps on X̃, and its fall.
    fn refined(&self, weights: &[Twofold], slack: &Slack, definite: &Definite, change: &[f64]) -> Step<(Twofold, f64)> {
        let (certifier, model, point) = (self.certifier, self.certifier.model, self.point);
        let start = model.structure.blocks().held_part(&point.x);
        let (mut x, mut best) = (ExactBlock::new(&start), (Twofold::NEG_INFINITY, f64::INFINITY));
        // The test of uniqueness wants the fall from the point itself.
        let differs = point.x.width == model.qmp.k && point.x != start;
        let mut first = differs.then(|| model.qmp.exact().lagrangian(&ExactBlock::new(&point.x), weights).value);
        let own_terms = |weights: &[f64]| point.residuals.terms_of(weights);
        for _ in 0..DEFAULTS.most_refinements {
            certifier.host.monitor.counters.count_product(x.shape.width, model.qmp.k);
            let mut at = model.qmp.exact().lagrangian(&x, weights);
            let loss = self.loss(&mut at, slack, definite);
            // Inexact data are corrected for at the point itself, so only the way from there counts.
            let mut way = x.rounded().reshaped(&point.x.shape());
            crate::linalg::add_row(&mut way.values, -1.0, &point.x.values);
            let share = (norm(&way.values) / point.residuals.scales.x).min(1.0);
            let data_rounding = 3.0 * share * (at.terms + own_terms(&point.weights)) + own_terms(change);
            let rounding =
                at.rounding * at.terms + if model.data_error > 0.0 { model.data_error * data_rounding } else { 0.0 };
            let (bound, first) = (at.value - twofold((loss + rounding) * (1.0 + 1e-9)), *first.get_or_insert(at.value));
            if bound.is_nan() || bound <= best.0 {
                break;
            }
            best = (bound, (first - at.value).0.max(0.0) + loss);
            let short = (self.value - at.value / twofold(weights[0].0.max(1.0))).0;
            let wanted = if definite.has_factor() {
                // A step is cheap, and the test of uniqueness wants the true fall.
                (0.1 * (best.1 - loss)).max(1e-10 * self.allowed_gap)
            } else {
                (0.9 * (self.allowed_gap - short)).max(0.02 * short)
            };
            if loss <= wanted {
                break;
            }
            let reduction = if definite.has_factor() { 1e-8 } else { (0.3 * (wanted / loss).sqrt()).max(1e-8) };
            definite.solve(certifier, slack, &mut at.gradient.values, reduction)?;
            x.values.iter_mut().zip(&at.gradient.values).for_each(|(x, &step)| *x -= twofold(step));
        }
        Ok(best)
    }

    /// At least ‖R‖²/(2μ). The part of the gradient within the zero tolerances is taken off it.
    fn loss(&self, at: &mut Lagrangian, slack: &Slack, definite: &Definite) -> f64 {
        let of_row = |row: usize| {
            let gradient = at.gradient.row_mut(row);
            let size = row_dot(gradient, gradient).sqrt();
            let rounding_bound = (at.rounding + self.certifier.model.data_error) * at.row_terms[row];
            let tolerated =
                definite.zero_tolerances.get(row).map_or(0.0, |share| share * at.row_terms[row] + 2.0 * rounding_bound);
            let left = (size + rounding_bound - tolerated).max(0.0);
            if tolerated > 0.0 && size > 0.0 {
                gradient.iter_mut().for_each(|value| *value *= (left / size).min(1.0));
            }
            // On a row with no curvature at all, any slope is without end.
            if left > 0.0 && slack.terms[row] == 0.0 { f64::INFINITY } else { left * left / definite.metric[row] }
        };
        (0..definite.metric.len()).map(of_row).sum::<f64>() / (2.0 * definite.least)
    }
}

impl Certifier<'_> {
    /// About what a unit move along a confining direction takes from the bound: the depth of Σ wᵢqᵢ
    /// below its value at the point, and below zero for the constraints.
    pub(super) fn cost_of_move(&self, point: &Measured, direction: &[f64]) -> f64 {
        let gradient = super::sums::gradient(&self.model.qmp, &point.x, direction);
        let sizes = self.host.layout.row_sizes(direction);
        let rows = sizes.iter().enumerate().filter(|(_, size)| **size > 0.0);
        let depth: f64 = rows.map(|(row, size)| row_dot(gradient.row(row), gradient.row(row)) / (2.0 * size)).sum();
        // A Laplacian is far below its diagonal on a smooth X, which the way along X itself shows.
        let (slope, constants) = (dot(&gradient.values, &point.x.values), &self.model.qmp.functions.constants);
        let curvature = 2.0 * (slope - dot(direction, &point.residuals.values) + dot(direction, constants));
        let along = if curvature > NOTICEABLE * slope.abs() { slope * slope / (2.0 * curvature) } else { 0.0 };
        depth.max(along) + dot(&direction[1..], &point.residuals.values[1..]).abs()
    }
}

#[cfg(test)]
mod tests {
    use crate::certificate::{Arithmetic, BoundSearch};
    use crate::generate::DistanceQmp;
    use crate::linalg::Tall;
    use crate::testing::certified;

    #[test]
    fn no_point_gives_a_bound_above_the_optimum_and_optimal_multipliers_give_that() {
        let planted = DistanceQmp { k: 3, m: 4, ..DistanceQmp::new(60) }.generate().unwrap();
        let (optimum, gamma) = (planted.x.norm_squared() / 2.0, planted.gamma.unwrap());
        certified(planted.qmp, 1e-10, |certifier| {
            for (length, share) in [0.0, 1.0, 30.0].into_iter().flat_map(|x| [0.5, 1.0, 1.05, 9.0].map(|g| (x, g))) {
                let (x, gamma) = (Tall::from_matrix(&(length * &planted.x)), share * &gamma);
                let point = certifier.measure(x, gamma.as_slice(), Arithmetic::Double);
                let bound = certifier
                    .rough_bound(&point, BoundSearch::Rough)
                    .unwrap()
                    .map_or(-f64::INFINITY, |bound| bound.value);
                assert!(bound <= optimum * (1.0 + 1e-14) && (share > 2.0 || bound.is_finite()), "{bound} at {share}");
                assert!(length != 1.0 || (bound > optimum * (1.0 - 1e-9)) == (share == 1.0), "{bound} at {share}");
            }
        });
    }
}
