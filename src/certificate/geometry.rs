//! What the constraints' slopes and curvatures at a point say, whatever the origin and the units.

use rayon::prelude::*;

use super::sums::{self, bilinear};
use super::{Certifier, Measured, relative};
use crate::linalg::{median, row_dot, worst};
use crate::operators::{Row, RowGradient};
use crate::problem::{FunctionRef, LinearRef};
use crate::structure::Norms;

/// A violation is measured against what the constraint changes over this many radii of curvature.
const RADII: f64 = 4.0;

/// A constraint at its apex is taken to have the slope that it has this many radii away.
const NEAR_APEX: f64 = 0.1;

/// A constraint of this many entries, whose slope along X is this share of its terms, is not far from the
/// origin. That slope then stands in for its gradient, which would cost as much as a product.
const LARGE: usize = 4096;
const NOT_FAR: f32 = 0.03;

/// The floor is at most this share of the cost of the cheapest row, however loose the tolerance.
const LOOSEST_ZERO: f64 = 1e-8;

/// The relative change of X that the solver cannot be asked to resolve.
const RESOLUTION: f64 = 256.0 * f64::EPSILON;

/// Each thread may hold a block of its own.
const MOST_THREADS: usize = 4;

pub struct Geometry {
    /// The largest violation, relative to what its constraint changes over a few radii of curvature.
    pub feasibility: f64,
    /// About how much the Lagrangian would rise on the way to a feasible point.
    pub restoration: f64,
    /// For each row, the widest radius of curvature of an active constraint, if any is curved there.
    radii: Vec<Option<f64>>,
    /// For each constraint, how far its multiplier may be off for each unit of √(dual gap), squared.
    variances: Vec<f64>,
}

/// The constraint is large, and its slope along X may stand in for its gradient.
fn is_large_and_near(function: FunctionRef<'_>, radial: f32) -> bool {
    let dense = if let LinearRef::Dense(values) = function.linear { values.len() } else { 0 };
    function.matrix.len() + dense >= LARGE && radial >= NOT_FAR
}

/// Takes each active constraint as an ellipsoid with A's diagonal, and finds its semi-axes.
fn radii(certifier: &Certifier<'_>, point: &Measured, is_active: &[bool]) -> Vec<Option<f64>> {
    let (qmp, mut radii, mut least) = (&certifier.model.qmp, vec![None; point.x.height()], 0.0);
    let mut gradient = RowGradient::default();
    for (index, function) in (1..).zip(qmp.constraints()).filter(|(index, _)| is_active[index - 1]) {
        if is_large_and_near(function, point.residuals.radial[index]) {
            least = point.residuals.scales.x / (qmp.n as f64).sqrt();
            continue;
        } else if function.rank_one.is_empty() && function.matrix.iter().all(|entry| entry.row != entry.col) {
            continue;
        }
        gradient.load(function, qmp.k, &point.x);
        let curved = || gradient.rows().filter(|row| row.diagonal != 0.0);
        let depth = curved().map(|row| row.slope().powi(2) / row.diagonal.abs()).sum::<f64>() / curved().count() as f64;
        // A cone through the origin has no centre that could be far from it.
        let floor = if function.constant == 0.0 && function.linear.is_zero() { certifier.limits.floor } else { 0.0 };
        for row in curved() {
            let radius: &mut Option<f64> = &mut radii[row.index];
            *radius = Some((depth / row.diagonal.abs()).sqrt().max(floor).max(radius.unwrap_or(0.0)));
        }
    }
    radii.into_iter().map(|radius| radius.map(|radius| radius.max(least))).collect()
}

/// The least energy ⟨D, MD⟩/2 of a step D that takes this value of the loaded constraint to zero, for a diagonal M.
fn restoration(gradient: &RowGradient, metric: &[f64], value: f64) -> f64 {
    let (mut compliance, mut bend, count) = (0.0, 0.0_f64, gradient.rows().len() as f64);
    for row in gradient.rows() {
        // A square can only add. On its own it takes no more off than it has put on.
        let adds = if row.diagonal * value > 0.0 { row.diagonal.abs() } else { 0.0 };
        let is_spent = adds == row.curvature && count * row.slope().powi(2) < adds * value.abs();
        compliance += if is_spent { 0.0 } else { relative(row.slope().powi(2), metric[row.index]) };
        bend = bend.max(relative(row.curvature - adds, metric[row.index]));
    }
    // A step of energy e changes the constraint by up to √(2e·compliance) + e·bend.
    (2.0 * value / ((2.0 * compliance).sqrt() + (2.0 * compliance + 4.0 * bend * value.abs()).sqrt())).powi(2)
}

impl Geometry {
    pub fn new(certifier: &Certifier<'_>, point: &Measured) -> Self {
        let (qmp, x, residuals) = (&certifier.model.qmp, &point.x, &point.residuals);
        let constraints = || qmp.constraints().zip(&residuals.values[1..]).zip(point.gamma());
        let is_active: Vec<bool> =
            constraints().map(|((f, &value), &gamma)| !f.inequality || gamma > 0.0 || value > 0.0).collect();
        let (radii, norms) = (radii(certifier, point, &is_active), x.row_norms());
        let length =
            |(radius, &norm): (&Option<f64>, &f64)| radius.map_or(norm.max(certifier.limits.floor), |r| RADII * r);
        let lengths: Vec<f64> = radii.iter().zip(&norms).map(length).collect();
        let metric = point.row_sizes(certifier.host.layout);
        let weighted_square: f64 = metric.iter().zip(&norms).map(|(size, norm)| size * norm * norm).sum();

        // Its relative violation, the energy of its restoration, and its multiplier's variance.
        let examine = |gradient: &mut RowGradient, index: usize| {
            let (function, value, radial) =
                (qmp.functions.get(index), residuals.values[index], residuals.radial[index]);
            let violation = function.violation(value);
            if !is_active[index - 1] {
                return [0.0; 3];
            } else if is_large_and_near(function, radial) {
                let compliance = relative((f64::from(radial) * residuals.terms(index)).powi(2), weighted_square);
                return [0.0, violation * violation / (2.0 * compliance), 2.0 / compliance];
            }
            gradient.load(function, qmp.k, x);
            // The slope that stands in at an apex is not the point's own, so a row in which A(γ) nearly vanishes must not
            // magnify it: that row would then seem to fix γ.
            let stiffest = worst(gradient.rows().map(|row| metric[row.index]));
            let of_row = |row: Row<'_>| {
                let at_apex = NEAR_APEX * row.diagonal * radii[row.index].unwrap_or(0.0);
                relative(row_dot(row.gradient, row.gradient), metric[row.index]) + relative(at_apex.powi(2), stiffest)
            };
            let compliance: f64 = gradient.rows().map(of_row).sum();
            if violation > 0.0 {
                let slopes: f64 = gradient.rows().map(|row| row.slope() * lengths[row.index]).sum();
                let scale = slopes + bilinear(function, [x, x], [&lengths, &lengths])[1];
                return [relative(violation, scale), restoration(gradient, metric, value), 2.0 / compliance];
            }
            [0.0, 0.0, 2.0 / compliance]
        };
        let (mut found, share) =
            (vec![[0.0; 3]; qmp.m()], qmp.m().div_ceil(rayon::current_num_threads().min(MOST_THREADS)));
        found.par_chunks_mut(share.max(1)).enumerate().for_each(|(part, found)| {
            let mut gradient = RowGradient::default();
            (part * share + 1..).zip(found).for_each(|(index, found)| *found = examine(&mut gradient, index));
        });
        let column = |at: usize| found.iter().map(move |found| found[at]);
        let (feasibility, restoration, variances) = (worst(column(0)), column(1).sum(), column(2).collect());
        Self { feasibility, restoration, variances, radii }
    }

    /// A diagonal that dominates the change of A(γ), if the dual value is within 1 of its greatest. It
    /// grows with the square root of that distance.
    pub fn sensitivity(&self, certifier: &Certifier<'_>) -> Vec<f64> {
        let n = certifier.model.qmp.n;
        let (mut squares, mut sums) = (vec![0.0; n], vec![0.0; n]);
        for (function, variance) in certifier.model.qmp.constraints().zip(&self.variances) {
            function.add_row_sizes(&mut sums);
            for row in function.curved_rows() {
                let sum = std::mem::take(&mut sums[row]);
                squares[row] += if sum > 0.0 { variance * sum * sum } else { 0.0 };
            }
        }
        squares.iter().map(|square| square.sqrt()).collect()
    }

    /// At least every entry of [`Self::sensitivity`], from the norms alone: a row's size is at most √entries · ‖A‖_F.
    pub fn most_sensitivity(&self, certifier: &Certifier<'_>) -> f64 {
        let square = |((function, norms), variance): ((FunctionRef<'_>, &Norms), &f64)| {
            variance * function.stored_entries() as f64 * norms.matrix * norms.matrix
        };
        let constraints = certifier.model.qmp.constraints().zip(&certifier.model.structure.sizes.norms[1..]);
        constraints.zip(&self.variances).map(square).sum::<f64>().sqrt()
    }

    /// The floor: an objective and a bound that are both this near to zero agree.
    ///
    /// It is the tolerance times the cost of moving the cheapest row by a radius of curvature, or times 1
    /// if that is less, plus the change that f64 cannot resolve. A cost that is added can only lower the first part, and the second
    /// counts only the rows that are in use, and no X larger than the data suggest.
    pub fn zero_level(&self, certifier: &Certifier<'_>, point: &Measured) -> f64 {
        let (qmp, least) = (&certifier.model.qmp, certifier.model.structure.sizes.least);
        let (mut curvatures, mut slopes) = (vec![0.0; qmp.n], vec![0.0; qmp.n]);
        qmp.objective().add_row_sizes(&mut curvatures);
        qmp.objective().linear.entries(qmp.k).for_each(|entry| slopes[entry.row as usize] += entry.value.abs());
        let cheapest = |length: f64| {
            let cost = |(&curvature, slope): (&f64, &f64)| {
                if curvature > 0.0 { curvature * length * length / 2.0 } else { slope * length }
            };
            curvatures.iter().zip(&slopes).map(cost).filter(|cost| *cost > 0.0).reduce(f64::min).unwrap_or(0.0)
        };
        let unresolved = || -> f64 {
            let gradient = sums::gradient(qmp, &point.x, &[1.0]).row_norms();
            let steps = point.x.row_norms().into_iter().map(|norm| RESOLUTION * norm.min(certifier.limits.ceiling));
            let rows = steps.zip(gradient).zip(&curvatures);
            rows.map(|((step, slope), curvature)| step * (slope + curvature * step)).sum()
        };
        // That costs a product, and is about RESOLUTION times the terms. Leaving it out only lowers the floor.
        let is_far_from_zero = point.residuals.values[0].abs() > RESOLUTION.sqrt() * point.residuals.terms(0);
        let radius = median(self.radii.iter().flatten().copied().collect()).map_or(0.0, |radius| radius.min(least));
        certifier.tolerance.min(LOOSEST_ZERO) * cheapest(radius).min(certifier.model.scaling.functions[0])
            + cheapest(RESOLUTION * least)
            + if is_far_from_zero { 0.0 } else { unresolved() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::certificate::Arithmetic;
    use crate::generate::{DistanceQmp, PhaseRetrieval};
    use crate::linalg::Tall;

    #[test]
    fn no_row_is_more_sensitive_than_the_norms_allow() {
        let sparse = |n, nnz| DistanceQmp { m: 1, nnz, ..DistanceQmp::new(n) }.generate();
        for planted in [sparse(1, 1), sparse(3, 40), sparse(500, 20), PhaseRetrieval::new(6).generate()] {
            let planted = planted.unwrap();
            let (x, gamma) = (Tall::from_matrix(&planted.x), vec![0.0; planted.qmp.m()]);
            crate::testing::certified(planted.qmp, 1e-8, |certifier| {
                let point = certifier.measure(x, &gamma, Arithmetic::Double);
                let geometry = Geometry::new(certifier, &point);
                let (found, most) = (worst(geometry.sensitivity(certifier)), geometry.most_sensitivity(certifier));
                assert!(0.0 < found && found <= most * (1.0 + 1e-12) && most < 30.0 * found, "{found} and {most}");
            });
        }
    }
}
