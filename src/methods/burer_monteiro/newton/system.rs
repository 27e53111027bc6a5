//! The Newton system on the back end: (A(γ̂) + JᵀΣJ + damping·I) D = −R on the manifold's tangent space.
//!
//! R is formed in f64 and sent as a unit vector, so each Newton step is a re-centring.

use super::Split;
use super::local::Local;
use super::precondition::{Factor, diagonal_shape, inverse_diagonal};
use crate::Result;
use crate::backend::{Recurrence, Vector};
use crate::linalg::{Cg, CgLimits, CgOutcome, Preconditioner, Shape, Tall, norm};
use crate::methods::Context;
use crate::operators::{Along, Assembled, DeviceManifold, Operators};
use crate::run::Step;

pub struct System<'a> {
    context: &'a Context<'a>,
    split: &'a Split<'a>,
    penalised: Option<&'a Operators<'a>>,
    shape: Shape,
    cg: Cg<'a>,
    x: Vector,
    /// Of X and of CG's direction.
    along: [Along; 2],
    /// Every row lies on a sphere of its own, and no constraint is penalised. The matrix then has the damping.
    is_on_spheres: bool,
    /// Absent when the host's own matrix serves.
    matrix: Option<Assembled>,
    manifold: Option<DeviceManifold<'a>>,
    diagonal: Vector,
    /// Σ, JD and ΣJD.
    per_function: [Vector; 3],
    last_steps: usize,
}

impl<'a> System<'a> {
    pub fn new(context: &'a Context, split: &'a Split, penalised: Option<&'a Operators>, shape: &Shape) -> Self {
        let (backend, manifold) = (context.backend(), split.manifold);
        let is_on_spheres = penalised.is_none() && manifold.widest == 1 && manifold.constraints.len() == shape.height;
        Self {
            context,
            along: Default::default(),
            is_on_spheres,
            split,
            penalised,
            shape: shape.clone(),
            cg: Cg::for_blocks(backend, shape),
            x: backend.block(shape),
            matrix: (is_on_spheres || !context.runs_on_host()).then(|| context.device.new_assembled()),
            manifold: DeviceManifold::new(backend, manifold),
            diagonal: backend.zeros(diagonal_shape(split, shape).size()),
            per_function: [(); 3].map(|()| context.device.new_weights()),
            last_steps: 0,
        }
    }

    /// Makes room for blocks of another shape.
    pub fn reshape(&mut self, shape: &Shape) {
        let backend = self.context.backend();
        // The old blocks go first, so that the two sets are never held together.
        for shape in [&Shape::uniform(0, 1), shape] {
            (self.cg, self.x) = (Cg::for_blocks(backend, shape), backend.block(shape));
            self.diagonal = backend.zeros(diagonal_shape(self.split, shape).size());
        }
        (self.shape, self.last_steps) = (shape.clone(), 0);
    }

    /// Sends the Hessian at `local` to the back end.
    pub fn load(&mut self, local: &Local, damping: f64, needs_diagonal: bool) {
        let (context, backend) = (self.context, self.context.backend());
        let [penalties, weights, _] = &mut self.per_function;
        backend.write(&mut self.x, 1.0, local.x.host());
        backend.write(penalties, 1.0, &local.penalties);
        self.penalised.iter().for_each(|penalised| penalised.project(&mut self.along[0], &self.x));
        if let Some(matrix) = &mut self.matrix {
            let mut damped = local.weights.clone();
            if self.is_on_spheres {
                let spheres = &self.split.manifold.constraints;
                spheres.iter().for_each(|&(_, function, value)| damped[function] += damping / value);
            }
            backend.write(weights, 1.0, &damped);
            context.device.assemble(matrix, weights);
        }
        if needs_diagonal {
            backend.write(&mut self.diagonal, 1.0, &inverse_diagonal(context.device.layout, self.split, local));
        }
    }

    /// The step against a gradient, and CG's outcome in the step's own units.
    pub fn solve(
        &mut self,
        local: &Local,
        gradient: &[f64],
        factor: Option<&Factor>,
        damping: f64,
        limits: CgLimits,
    ) -> Step<(Vec<f64>, CgOutcome)> {
        let Self { context, penalised, shape, cg, x, is_on_spheres, matrix, manifold, diagonal, .. } = self;
        let ([of_x, of_direction], [penalties, slopes, weighted]) = (&mut self.along, &mut self.per_function);
        let (backend, unit, matrix) =
            (context.backend(), norm(gradient).max(1e-300), matrix.as_ref().unwrap_or(&local.matrix));
        let project = |vector: &mut Vector| manifold.iter().for_each(|manifold| manifold.project(vector, x));
        backend.write(&mut cg.residual, -1.0 / unit, gradient);
        project(&mut cg.residual);
        let is_fused = *is_on_spheres && factor.is_none() && !shape.is_ragged();
        let mut hessian = |out: &mut Vector, direction: &Vector, then: Option<Recurrence>| {
            if !*is_on_spheres {
                backend.add(out, 0.0, &[(damping, direction)]);
            }
            if let Some(penalised) = penalised {
                penalised.project(of_direction, direction);
                penalised.slopes(slopes, of_x.of(x), of_direction.of(direction));
                backend.scale_rows(weighted, penalties, slopes);
            }
            match penalised {
                Some(all) if std::ptr::eq(all.layout, context.device.layout) => all.add_gradient_and_product(
                    out,
                    (weighted, of_x.of(x)),
                    (matrix, of_direction.of(direction)),
                    then,
                ),
                _ => {
                    penalised.iter().for_each(|penalised| penalised.gradient(out, 1.0, weighted, of_x.of(x)));
                    context.device.apply(out, f64::from(!*is_on_spheres), matrix, direction, then);
                }
            }
            // The direction is tangent, so the projection leaves ⟨direction, out⟩ as it is.
            if !is_fused {
                project(out);
            }
        };
        let mut precondition = |out: &mut Vector, residual: &Vector| -> Result<()> {
            match factor {
                None => backend.scale_rows(out, diagonal, residual),
                Some(factor) => {
                    let mut values = Tall::of_shape(shape, backend.read(residual)?);
                    factor.solve(&mut values);
                    backend.write(out, 1.0, &values.values);
                    project(out);
                }
            }
            Ok(())
        };
        // Each solve with a factor waits for the device anyway, so nothing is gained by running ahead.
        let expected_steps = if factor.is_some() { 0 } else { self.last_steps };
        let limits = CgLimits { radius: (limits.radius / unit).min(1e15), expected_steps, ..limits };
        let preconditioner =
            if is_fused { Preconditioner::OnSpheres(x, diagonal) } else { Preconditioner::Given(&mut precondition) };
        let outcome = cg.solve(&mut hessian, preconditioner, limits, context.monitor())?;
        self.last_steps = outcome.steps;
        let mut step = backend.read(&cg.solution)?;
        step.iter_mut().for_each(|value| *value *= unit);
        let (step_length, decrease) = (outcome.step_length * unit, outcome.decrease * unit * unit);
        Ok((step, CgOutcome { step_length, decrease, ..outcome }))
    }
}
