//! Checks the evidence for `infeasible` and `unbounded`.

use std::borrow::Cow;

use super::bound::{BoundSearch, Prover};
use super::geometry::Geometry;
use super::sums::{bilinear, linear};
use super::{Arithmetic, Certifier, Measured, relative, restore};
use crate::linalg::{Tall, dot, worst};
use crate::operators::RowGradient;
use crate::presolve::{PrimalDual, Transform};
use crate::problem::{Entry, Function, FunctionRef, Linear, merged};
use crate::run::Step;
use crate::{Qmp, Ray, Status};

/// A direction holds a constraint if it does so to this fraction of that constraint's own terms along it.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// An inequality whose curvature is below minus this fraction of its terms holds again for all large t.
const CURVES_DOWN: f64 = 1e-4;

/// A direction's rows below each of these fractions of the largest are tried as zeros, in turn.
const NEGLIGIBLE: [f64; 5] = [0.0, 1e-12, 1e-8, 1e-5, 1e-2];

/// ⟨AX + B, D⟩, as a function of D.
pub fn slope(function: FunctionRef<'_>, k: usize, x: &Tall, gradient: &mut RowGradient) -> Function {
    gradient.load(function, k, x);
    let rows = gradient.rows().flat_map(|row| (0..k).map(move |col| Entry::new(row.index, col, row.gradient[col])));
    Function { linear: Linear::Sparse(merged(rows.collect())), inequality: function.inequality, ..Function::default() }
}

impl Certifier<'_> {
    /// A loose tolerance asks for a rough optimum, not for a rash claim that there is none; and f64
    /// cannot find a point to the last digit.
    pub fn ray_tolerance(&self) -> f64 {
        self.tolerance.clamp(1e-10, 1e-8)
    }

    /// The model must keep the problem's own variables. It may have another origin, which moves no direction.
    pub(super) fn check_ray(&self, at: &Measured, ray: &Ray) -> Step<Option<Status>> {
        Ok(match ray {
            Ray::Infeasible(own) => {
                let weights =
                    self.model.stack.forward(PrimalDual::new(Cow::Borrowed(&at.x), own.as_slice())).multipliers;
                self.shows_infeasible(&at.x, &weights)?.then_some(Status::Infeasible)
            }
            Ray::Unbounded(own) => {
                let direction = self.model.stack.forward(PrimalDual::owned(Tall::from_matrix(own), Vec::new())).x;
                self.endless_direction(at, &direction)?.map(|_| Status::Unbounded)
            }
        })
    }

    /// Σ wᵢqᵢ is at most zero wherever the constraints hold, so a positive bound on it leaves no such place.
    /// The bound must be clear of the terms' rounding too, which may be all that is wrong with the data.
    pub fn shows_infeasible(&self, x: &Tall, ray: &[f64]) -> Step<bool> {
        let point = self.measure_weighted(x.clone(), [&[0.0], ray].concat(), Arithmetic::Double);
        let size: f64 = ray.iter().zip(&point.residuals.scales.functions[1..]).map(|(w, size)| w.abs() * size).sum();
        let data_rounding = self.model.data_error * point.residuals.terms_of(&point.weights);
        let (value, margin) =
            (dot(&point.weights, &point.residuals.values), self.ray_tolerance() * size / 2.0 + data_rounding);
        if value.is_nan() || value <= 2.0 * margin {
            return Ok(false);
        }
        let (proof, ending) = Prover::run(self, &point, value - margin, BoundSearch::Full);
        ending.map(|()| proof.is_some_and(|proof| proof.bound.0 > margin))
    }

    pub fn is_feasible_for_a_ray(&self, at: &Measured) -> bool {
        let at = &self.measure(at.x.clone(), at.gamma(), Arithmetic::Twofold);
        at.residuals.errors.feasibility <= self.ray_tolerance()
            && Geometry::new(self, at).feasibility <= self.ray_tolerance()
    }

    /// A direction near the given one that shows the problem to be unbounded from a feasible point.
    pub fn endless_direction(&self, at: &Measured, rough: &Tall) -> Step<Option<Tall>> {
        if !self.is_feasible_for_a_ray(at) {
            return Ok(None);
        }
        let (qmp, norms) = (&self.model.qmp, rough.row_norms());
        let (mut conditions, mut gradient) = (vec![Function::default()], RowGradient::default());
        for (index, function) in qmp.functions.iter().enumerate() {
            let bend = Function { inequality: function.inequality || index == 0, ..function.curvature().owned() };
            let [value, terms] = bilinear(function, [rough, rough], [&norms, &norms]);
            if !(bend.inequality && value < -CURVES_DOWN * terms) {
                conditions.push(bend);
                conditions.extend((qmp.k > 0 && index > 0).then(|| slope(function, qmp.k, &at.x, &mut gradient)));
            }
        }
        let conditions = Qmp::from_tidy(qmp.n, qmp.k, conditions);
        let (largest, mut tried) = (worst(norms.iter().copied()), None);
        for share in NEGLIGIBLE {
            let scales: Vec<f64> = norms.iter().map(|&norm| if norm > share * largest { norm } else { 0.0 }).collect();
            if tried.replace(scales.iter().filter(|&&scale| scale > 0.0).count()) == tried {
                continue;
            }
            let keep =
                |row: usize, out: &mut [f64]| crate::linalg::add_row(out, f64::from(scales[row] > 0.0), rough.row(row));
            let mut direction = Tall::filled(&rough.shape(), keep);
            restore(conditions.exact(), &mut direction, &scales, ROUNDING / 8.0, self.host.monitor)?;
            if self.is_endless(&at.x, &direction) {
                return Ok(Some(direction));
            }
        }
        Ok(None)
    }

    /// Along X + tD each function is q(X) + t⟨AX + B, D⟩ + t²⟨AD, D⟩/2. An SDP moves along Y + t·DDᵀ,
    /// which has the last term alone. Each is judged by its own terms, so no row is too small to count.
    fn is_endless(&self, x: &Tall, direction: &Tall) -> bool {
        let (qmp, d_norms, x_norms) = (&self.model.qmp, direction.row_norms(), x.row_norms());
        let coefficients = qmp.functions.iter().map(|function| {
            let [curvature, size] = bilinear(function, [direction, direction], [&d_norms, &d_norms]);
            if qmp.k == 0 {
                return [relative(curvature, size), 0.0];
            }
            let cross = bilinear(function, [x, direction], [&x_norms, &d_norms]);
            let own = linear(function, qmp.k, direction, &d_norms);
            [relative(curvature, size), relative(cross[0] + own[0], cross[1] + own[1])]
        });
        let coefficients: Vec<[f64; 2]> = coefficients.collect();
        let drift = qmp.constraints().zip(&coefficients[1..]).map(|(function, &[curvature, slope])| {
            let recovers = function.inequality && curvature < -CURVES_DOWN;
            if recovers { 0.0 } else { worst([curvature, slope].map(|c| function.violation(c))) }
        });
        // A direction that breaks the constraints by δ can fake a descent of √δ.
        let (drift, [curvature, slope]) = (worst(drift), coefficients[0]);
        let clear = 100.0 * drift.max(f64::EPSILON).sqrt();
        drift <= ROUNDING && (curvature < -clear || (curvature <= ROUNDING && slope < -clear))
    }
}
