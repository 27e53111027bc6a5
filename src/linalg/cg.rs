//! Conjugate gradients, with Steihaug's trust region and the scalars on the device.

use super::Operator;
use crate::Result;
use crate::backend::{Backend, Recurrence, Scalars, Shape, Slot, TangentStep, Vector, stop};
use crate::run::{Monitor, Step};

/// M⁻¹.
pub enum Preconditioner<'a> {
    None,
    /// `(z, r)` sets z = M⁻¹r.
    Given(&'a mut dyn FnMut(&mut Vector, &Vector) -> Result<()>),
    /// X, and a weight for each row. The solve keeps to the blocks whose rows are orthogonal to those of X, where b must
    /// lie. The operator need not keep to them.
    OnSpheres(&'a Vector, &'a Vector),
}

/// When to stop. Norms of residuals are in M⁻¹, and the step's is in M.
#[derive(Clone, Copy, Debug, Default)]
pub struct CgLimits {
    /// Stop when the residual has shrunk by this factor,
    pub reduction: f64,
    /// or to this size,
    pub residual: f64,
    /// or when the step reaches this length, if it is not zero,
    pub radius: f64,
    /// or when the decrease exceeds this, if it is not zero,
    pub decrease: f64,
    /// or after this many steps.
    pub steps: usize,
    /// The steps to enqueue before the first look at the scalars.
    pub expected_steps: usize,
}

impl CgLimits {
    pub fn new(reduction: f64, steps: usize) -> Self {
        Self { reduction, steps, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct CgOutcome {
    pub steps: usize,
    pub converged: bool,
    pub residual: f64,
    pub step_length: f64,
    /// ⟨b, x⟩ − ⟨x, Ax⟩/2.
    pub decrease: f64,
}

pub struct Cg<'a> {
    backend: &'a dyn Backend,
    pub solution: Vector,
    /// b before a solve, and b − Ax after it.
    pub residual: Vector,
    direction: Vector,
    /// Holds Ap, and then M⁻¹r.
    pub image: Vector,
}

impl<'a> Cg<'a> {
    pub fn new(backend: &'a dyn Backend, len: usize) -> Self {
        Self::for_blocks(backend, &Shape::uniform(len, 1))
    }

    pub fn for_blocks(backend: &'a dyn Backend, shape: &Shape) -> Self {
        let [solution, residual, direction, image] = [(); 4].map(|()| backend.block(shape));
        Self { backend, solution, residual, direction, image }
    }

    /// Solves Ax = b from x = 0, where b is in `residual`.
    pub fn solve(
        &mut self,
        a: &mut Operator,
        m: Preconditioner,
        until: CgLimits,
        monitor: &Monitor,
    ) -> Step<CgOutcome> {
        let backend = self.backend;
        backend.write_scalars(&Scalars::with(&[
            (Slot::Reduction, until.reduction.powi(2)),
            (Slot::Target, until.residual.powi(2)),
            (Slot::RadiusSquared, until.radius.powi(2)),
            (Slot::MaxDecrease, until.decrease),
        ]));
        let scalars = self.iterate(a, m, until, monitor);
        backend.write_scalars(&Scalars::default());
        scalars.map(|scalars| CgOutcome {
            steps: scalars[Slot::Steps] as usize,
            converged: scalars[Slot::Stop] == stop::CONVERGED,
            residual: scalars[Slot::Residual].max(0.0).sqrt(),
            step_length: scalars[Slot::StepSquared].max(0.0).sqrt(),
            decrease: scalars[Slot::Decrease],
        })
    }

    fn iterate(
        &mut self,
        a: &mut Operator,
        mut m: Preconditioner,
        until: CgLimits,
        monitor: &Monitor,
    ) -> Step<Scalars> {
        let Self { backend, solution: x, residual: r, direction: p, image } = self;
        backend.add(x, 0.0, &[]);
        match &mut m {
            Preconditioner::None => backend.combine(p, 0.0.into(), &[(1.0.into(), r)], Some(Recurrence::CgStart)),
            Preconditioner::Given(precondition) => precondition(p, r)?,
            Preconditioner::OnSpheres(_, weights) => backend.scale_rows(p, weights, r),
        }
        let is_plain = matches!(m, Preconditioner::None);
        if !is_plain {
            backend.dot(r, p, Recurrence::CgStart);
        }
        let mut done = 0;
        loop {
            monitor.check()?;
            let wanted = until.expected_steps.saturating_sub(done).max(1 + done / 3);
            let batch = wanted.min(backend.batch(20 * x.len)).min(until.steps - done);
            let counted = monitor.counters.products.get();
            for _ in 0..batch {
                a(image, p, Some(Recurrence::CgCurvature));
                match &mut m {
                    Preconditioner::None => backend.cg_step(x, r, p, image, Some(Recurrence::CgResidual)),
                    Preconditioner::Given(precondition) => {
                        backend.cg_step(x, r, p, image, None);
                        precondition(image, r)?;
                        backend.dot(r, image, Recurrence::CgResidual);
                    }
                    Preconditioner::OnSpheres(rows, weights) => {
                        let step = TangentStep { x: rows, weights, direction: p, image, solution: x, residual: r };
                        backend.tangent_step(step);
                    }
                }
                // p = z + βp
                let z = if is_plain { &*r } else { &*image };
                backend.combine(p, Slot::Beta.times(1.0), &[(1.0.into(), z)], None);
            }
            let scalars = backend.read_scalars()?;
            // Iterations enqueued after the stop did not touch the data.
            let ran = (scalars[Slot::Steps] - done as f64) / batch.max(1) as f64;
            monitor.counters.products.set(counted + ran * (monitor.counters.products.get() - counted));
            done += batch;
            if scalars[Slot::Stop] != 0.0 || done >= until.steps || !scalars[Slot::Residual].is_finite() {
                return Ok(scalars);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Cpu;
    use crate::linalg::{Random, Tall, add_row, row_dot};

    #[test]
    fn on_spheres_it_solves_the_projected_system_in_three_kernels_a_step() {
        let (cpu, random, shape) = (Cpu::<f64>::default(), &mut Random::new(1), Shape::uniform(50, 3));
        let [x, side] = [(); 2].map(|()| Tall::random(&shape, 1.0, random));
        let projected = |block: &Tall| {
            Tall::filled(&shape, |row, out| {
                add_row(out, 1.0, block.row(row));
                add_row(out, -row_dot(block.row(row), x.row(row)) / row_dot(x.row(row), x.row(row)), x.row(row));
            })
        };
        let sizes = Vector::from_host((0..150).map(|_| 1.0 + 9.0 * random.uniform()).collect());
        let mut operator = |out: &mut Vector, direction: &Vector, then: Option<Recurrence>| {
            Cpu::<f64>::default().scale_rows(out, &sizes, direction);
            then.into_iter().for_each(|recurrence| cpu.dot(direction, out, recurrence));
        };
        let (mut cg, weights) =
            (Cg::new(&cpu, 150), Vector::from_host((0..50).map(|row| 1.0 + f64::from(row % 3)).collect()));
        cg.residual = projected(&side).into_vector();
        let (rows, limits) = (x.clone().into_vector(), CgLimits::new(1e-12, 200));
        let outcome = cg.solve(&mut operator, Preconditioner::OnSpheres(&rows, &weights), limits, &Monitor::default());
        let outcome = outcome.unwrap();
        assert!(outcome.converged && cpu.work().dispatches <= 3 * (outcome.steps as u64 + 1));

        operator(&mut cg.image, &cg.solution, None);
        let (solution, image) = (Tall::new(3, cg.solution.into_host()), Tall::new(3, cg.image.into_host()));
        for (found, expected) in [(projected(&image), projected(&side)), (projected(&solution), solution)] {
            assert!((found.to_matrix() - expected.to_matrix()).amax() < 1e-10);
        }
    }
}
