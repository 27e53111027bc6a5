//! Re-centring: the same function in terms of D = V − V₀, where f64 has evaluated it at V₀.
//!
//! With the weights w₀ there, the manifold's among them, the gradient is R₀ + A(w₀)D + A(w − w₀)V, and
//! q = q(V₀) + ⟨A(V₀ + D/2), D⟩. Every term is small, so f32 errs by a share of D and not of V. The multipliers on the
//! back end are changes too.

use super::{Duals, Form, Function};
use crate::backend::{Slot, Vector};
use crate::certificate::{FAILED_CHECK, matrix_size};
use crate::linalg::{Random, Tall, add_row, norm, row_dot};
use crate::methods::burer_monteiro::DEFAULTS;
use crate::operators::{Assembled, Operators};
use crate::{Error, Result};

/// An evaluation in f64.
pub struct Centre {
    pub v: Tall,
    /// With γ in place of w.
    multipliers: Duals,
    pub duals: Duals,
    /// w₀ with the manifold's multipliers, and R₀.
    pub weights: Vec<f64>,
    gradient: Vec<f64>,
    pub objective: f64,
}

pub struct Anchor {
    pub centre: Centre,
    /// V₀, R₀ and A(w₀).
    pub origin: Vector,
    gradient: Vector,
    matrix: Assembled,
    /// GV₀.
    along_nulls: Vector,
    /// V, as it was last evaluated, and V₀ + D/2.
    pub point: Vector,
    middle: Vector,
}

impl Centre {
    /// An error unless R₀ holds on the host for one random combination of the columns.
    pub fn check(&self, form: &Form<'_>) -> Result<()> {
        let (host, shape, mix) = (&form.host, self.v.shape(), Random::new(0).unit_vector(self.v.width));
        let mixed = |values: &[f64]| {
            Tall::from_rows(shape.height, 1, |row, out| out[0] = row_dot(&values[shape.span(row)], &mix))
        };
        let (x, mut error, matrix) = (mixed(&self.v.values), mixed(&self.gradient), host.assembled(&self.weights));
        for (null, weights) in form.nulls.iter().zip(self.duals.of_nulls.chunks_exact(shape.width)) {
            null.term.vector.iter().for_each(|&(row, g)| error.values[row as usize] -= g * row_dot(weights, &mix));
        }
        let (size, mut error) =
            (matrix_size(host, &matrix) * norm(&self.v.values) + norm(&self.duals.of_nulls), error.into_vector());
        host.apply(&mut error, -1.0, &matrix, &x.into_vector(), None);
        let holds = norm(error.host()) <= DEFAULTS.device_error * size;
        holds.then_some(()).ok_or_else(|| Error::device(FAILED_CHECK))
    }
}

impl Function<'_> {
    /// Evaluates the same function, with these operators in f64, at the point of the manifold near V.
    pub fn centre(&self, operators: &Operators<'_>, mut v: Tall) -> Result<Centre> {
        let (backend, given) = (operators.backend, self.multipliers()?);
        self.form.split.manifold.retract(&mut v);
        let (mut wide, [mut block, mut gradient]) =
            (Function::new(self.form, operators), [(); 2].map(|()| backend.block(&v.shape())));
        backend.write(&mut block, 1.0, &v.values);
        wide.constants.clone_from(&self.constants);
        wide.set_sets(self.sets.clone());
        wide.set_multipliers(&given.weights, &given.of_nulls);
        wide.set_penalties(&self.penalties);
        wide.evaluate(&mut gradient, &block, true);
        let (duals, objective) = wide.duals(backend.read_scalars()?[Slot::First])?;
        let (weights, gradient) = (wide.with_manifold(duals.weights.clone())?, backend.read(&gradient)?);
        Ok(Centre { v, multipliers: given, duals, weights, gradient, objective })
    }

    /// γ and u.
    fn multipliers(&self) -> Result<Duals> {
        let of_nulls = self.nulls.as_ref().map_or(Ok(Vec::new()), |nulls| self.backend().read(&nulls.blocks[0]))?;
        Ok(self.absolute(Duals { weights: self.backend().read(&self.multipliers)?, of_nulls, values: Vec::new() }))
    }

    /// From multipliers as the back end has them.
    pub(super) fn absolute(&self, mut duals: Duals) -> Duals {
        let centre = self.anchor.as_ref().map(|anchor| &anchor.centre.duals);
        if let Some(centre) = centre {
            add_row(&mut duals.weights, 1.0, &centre.weights);
            add_row(&mut duals.of_nulls, 1.0, &centre.of_nulls);
        }
        // A limit is rounded, and so is the change that takes a weight to it.
        let near = 2.0 * self.backend().epsilon();
        for (at, weight) in
            duals.weights.iter_mut().enumerate().filter(|_| centre.is_some() || self.form.folded.qmp.is_some())
        {
            let ([lower, upper], from) =
                ([self.sets.lower[at], self.sets.upper[at]], centre.map_or(0.0, |own| own.weights[at]));
            if *weight <= lower + near * (lower - from).abs() {
                *weight = lower;
            } else if *weight >= upper - near * (upper - from).abs() {
                *weight = upper;
            }
        }
        duals
    }

    /// From now on a point is a change from this centre.
    pub fn recentre(&mut self, mut centre: Centre) {
        let (backend, shape) = (self.backend(), centre.v.shape());
        let Duals { mut weights, mut of_nulls, .. } = std::mem::take(&mut centre.multipliers);
        add_row(&mut weights, -1.0, &centre.duals.weights);
        add_row(&mut of_nulls, -1.0, &centre.duals.of_nulls);
        self.set_multipliers(&weights, &of_nulls);
        let [mut origin, mut gradient, point, middle] = [(); 4].map(|()| backend.block(&shape));
        backend.write(&mut origin, 1.0, &centre.v.values);
        backend.write(&mut gradient, 1.0, &std::mem::take(&mut centre.gradient));
        let along_nulls = Vec::from_iter(self.form.nulls.iter().flat_map(|null| null.term.along(&centre.v)));
        let (matrix, along_nulls) = (self.operators.assembled(&centre.weights), backend.constant(&along_nulls.into()));
        self.anchor = Some(Anchor { centre, origin, gradient, matrix, along_nulls, point, middle });
        self.send_limits();
    }

    /// [`Self::evaluate`] at V₀ + D, without the parts of φ.
    pub(super) fn evaluate_change(
        &mut self,
        anchor: &mut Anchor,
        gradient: &mut Vector,
        change: &Vector,
        has_moved: bool,
    ) {
        let (backend, operators) = (self.backend(), self.operators);
        if has_moved {
            backend.add(&mut anchor.point, 0.0, &[(1.0, &anchor.origin), (1.0, change)]);
        }
        if has_moved && self.has_duals {
            backend.add(&mut anchor.middle, 0.0, &[(2.0, &anchor.origin), (1.0, change)]);
            self.penalised.as_ref().unwrap_or(operators).bilinear(&mut self.forms, &anchor.middle, change);
        }
        backend.add(gradient, 0.0, &[(1.0, &anchor.gradient)]);
        if self.has_duals {
            self.dual_step();
            operators.add_gradient_and_product(
                gradient,
                (&self.weights, (&anchor.point).into()),
                (&anchor.matrix, change.into()),
                None,
            );
        } else {
            operators.apply(gradient, 1.0, &anchor.matrix, change, None);
        }
        if let Some(nulls) = &mut self.nulls {
            backend.add(&mut nulls.blocks[2], 0.0, &[(1.0, &anchor.along_nulls)]);
            nulls.add_gradient(backend, gradient, change, 1.0);
        }
        self.project(gradient, &anchor.point);
    }

    /// Sets D to a change near Z that stays on the manifold, where sym(D(V₀ + D/2)ᵀ) = 0. The step to Z was tangent, so
    /// one projection leaves less than its rounding.
    pub(super) fn retract_change(&self, anchor: &mut Anchor, change: &mut Vector, z: &mut Vector) {
        if self.manifold.is_some() {
            self.backend().add(&mut anchor.middle, 0.0, &[(1.0, &anchor.origin), (0.5, z)]);
            self.project(z, &anchor.middle);
        }
        std::mem::swap(change, z);
    }
}
