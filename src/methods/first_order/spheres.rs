//! Nesterov's method on a product of spheres, as in max-cut. A step is one product and one more kernel.

use std::sync::Arc;

use super::DEFAULTS;
use super::descent::{Descent, Estimate};
use super::unit_rows::UnitRows;
use crate::Result;
use crate::backend::{Backend, Recurrence, Scalars, Slot, SphereStep, Vector};
use crate::certificate::Errors;
use crate::linalg::{Lanczos, Random, Shape, Tall, add_row, dot, row_dot};
use crate::methods::Context;
use crate::run::{Stall, Step};
use crate::structure::Stiefel;

/// The width to go to if a first try at the least has not found a solution of low rank: near 2 ln n.
pub fn generous_width(n: usize) -> usize {
    (2.0 * (n as f64).ln() / SphereStep::PACK as f64).round().max(2.0) as usize * SphereStep::PACK
}

/// In f64, since given rows may be out of f32's range.
fn unit_length(rows: &Tall) -> Tall {
    Tall::filled(&rows.shape(), |row, out| match row_dot(rows.row(row), rows.row(row)).sqrt() {
        0.0 => out[0] = 1.0,
        length => add_row(out, length.recip(), rows.row(row)),
    })
}

pub struct Spheres<'a> {
    context: &'a Context<'a>,
    backend: &'a dyn Backend,
    unit: UnitRows<'a>,
    manifold: &'a Stiefel,
    /// The point, the one ahead of it, and the gradient there.
    blocks: [Vector; 3],
    sizes: Vector,
    /// For each row: its multiplier, the norm of its gradient, and 1.
    per_row: [Vector; 3],
    /// The root mean square of the rows' Σ |entries|.
    size: f64,
    /// The momentum, while other loops use the scalars.
    scalars: Scalars,
    /// At this width.
    steps: usize,
    next_look: usize,
    stall: Stall,
}

impl<'a> Spheres<'a> {
    /// From a given X, or from random rows in place of the origin.
    pub fn new(
        context: &'a Context<'a>,
        backend: &'a dyn Backend,
        manifold: &'a Stiefel,
        x: &Tall,
        random: &mut Random,
    ) -> Self {
        let unit = UnitRows::new(backend, context.certifier.host.layout, manifold);
        let (n, sizes) = (unit.height, &unit.sizes);
        let size = (dot(sizes, sizes) / n as f64).sqrt().max(f64::MIN_POSITIVE);
        // A row with no entries has no gradient, and any step will do.
        let steps = sizes.iter().map(|&own| if own > 0.0 { DEFAULTS.degree_share * own } else { 1.0 });
        let mut spheres = Self {
            context,
            backend,
            manifold,
            blocks: [(); 3].map(|()| backend.zeros(0)),
            sizes: backend.constant(&Arc::new(steps.collect())),
            unit,
            per_row: [backend.zeros(n), backend.zeros(n), backend.constant(&Arc::new(vec![1.0; n]))],
            size,
            scalars: Scalars::default(),
            steps: 0,
            next_look: DEFAULTS.first_look,
            stall: Stall::HALVING,
        };
        if x.is_zero() {
            spheres.place(context.placement.first_width.max(1).next_multiple_of(SphereStep::PACK), None, random);
        } else {
            let rows = spheres.unit.rows_of(x, x.width.next_multiple_of(SphereStep::PACK));
            spheres.place(rows.width, Some(&rows), random);
        }
        spheres
    }

    /// Starts from these rows or from random ones, at unit length.
    fn place(&mut self, width: usize, rows: Option<&Tall>, random: &mut Random) {
        let backend = self.backend;
        // The old blocks go first, so that the two sets are never held together.
        for len in [0, self.unit.height * width] {
            self.blocks = [(); 3].map(|()| backend.zeros(len));
        }
        let ([x, ahead, gradient], [multipliers, norms, _]) = (&mut self.blocks, &mut self.per_row);
        match rows {
            Some(rows) => backend.write(ahead, 1.0, &unit_length(rows).values),
            None => backend.noise(ahead, 1.0, random.seed() as u32),
        }
        // With no gradient and no momentum, a step only normalises.
        (self.scalars, self.steps) = (Scalars::default(), 0);
        backend.write_scalars(&self.scalars);
        backend.sphere_step(SphereStep { x, ahead, gradient, sizes: &self.sizes, multipliers, norms });
        let is_first_try = self.width() < self.least_useful_width();
        (self.next_look, self.stall) =
            (if is_first_try { DEFAULTS.first_look } else { 2 * DEFAULTS.first_look }, Stall::HALVING);
    }

    fn rows(&self) -> Result<Tall> {
        Ok(Tall::new(self.width(), self.backend.read(&self.blocks[0])?))
    }

    fn take_steps(&mut self, count: usize) -> Step<()> {
        let (backend, [x, ahead, gradient], [multipliers, norms, _]) =
            (self.backend, &mut self.blocks, &mut self.per_row);
        for _ in 0..count {
            self.context.monitor().check()?;
            self.context.monitor().counters.count_product(x.len / self.unit.height, self.context.qmp().k);
            self.unit.apply(gradient, 0.0, ahead, None);
            backend.sphere_step(SphereStep { x, ahead, gradient, sizes: &self.sizes, multipliers, norms });
        }
        Ok(())
    }
}

impl Descent for Spheres<'_> {
    fn advance(&mut self) -> Step<Estimate> {
        let (backend, n) = (self.backend, self.unit.height as f64);
        let mut count = (self.steps / DEFAULTS.batch_share).max(DEFAULTS.least_batch);
        if !self.context.runs_on_host() {
            count = count.min(backend.batch(self.context.device.layout.product_cost() * self.width()));
        }
        backend.write_scalars(&self.scalars);
        self.take_steps(count)?;
        let [multipliers, norms, ones] = &self.per_row;
        backend.dot(norms, norms, Recurrence::Store(Slot::First));
        backend.dot(multipliers, ones, Recurrence::Store(Slot::Second));
        (self.scalars, self.steps) = (backend.read_scalars()?, self.steps + count);

        let (drift, half_sum) = ((self.scalars[Slot::First] / n).sqrt(), self.scalars[Slot::Second] / 2.0);
        let objective = self.unit.constant + half_sum;
        // An eigenvalue λ costs the bound n·|λ|/2.
        let eigenvalue_per_error = 2.0 * objective.abs() / n;
        let gap = DEFAULTS.gap_per_drift * drift / eigenvalue_per_error;
        let is_worth_a_look = self.steps >= self.next_look;
        if is_worth_a_look {
            self.next_look *= 2;
        }
        Ok(Estimate {
            objective,
            errors: Errors { feasibility: 0.0, stationarity: drift / self.size, gap },
            expected: (DEFAULTS.short_of_columns * 2.0 * self.size / (self.steps as f64).powi(2))
                .max(DEFAULTS.sphere_eigenvalue_per_drift * drift),
            size: 2.0 * self.size,
            eigenvalue_per_error,
            is_worth_a_look,
            is_too_narrow: is_worth_a_look
                && self.width() < self.least_useful_width()
                && drift > DEFAULTS.found_low_rank * self.size,
            is_stalled: self.stall.update(drift, count) > DEFAULTS.idle_sphere_steps + self.steps / 2,
        })
    }

    fn width(&self) -> usize {
        self.blocks[0].len / self.unit.height
    }

    fn least_useful_width(&self) -> usize {
        generous_width(self.unit.height)
    }

    fn useful_error(&self) -> f64 {
        f64::INFINITY
    }

    fn lowest_eigenvalue(&mut self, steps: usize, random: &mut Random) -> Step<f64> {
        let (backend, mut multipliers) = (self.backend, self.backend.zeros(self.unit.height));
        backend.add(&mut multipliers, 0.0, &[(-1.0, &self.per_row[0])]);
        let mut slack = |out: &mut Vector, x: &Vector, then| {
            backend.scale_rows(out, &multipliers, x);
            self.context.monitor().counters.count_product(1, self.context.qmp().k);
            self.unit.apply(out, 1.0, x, then);
        };
        let mut lanczos = Lanczos::new(backend, self.unit.height, 0);
        lanczos.restart_from_noise(random);
        lanczos.extend(&mut slack, steps, self.context.monitor()).map(|()| lanczos.matrix.lowest())
    }

    fn wider(&self, shape: Shape) -> Option<Shape> {
        let width = shape.width / SphereStep::PACK * SphereStep::PACK;
        (width > self.width()).then(|| Shape::uniform(self.unit.height, width))
    }

    /// From the old point with noise in new columns, the steps would fall back to its saddle and leave it slowly.
    fn widen(&mut self, shape: &Shape, random: &mut Random) {
        self.place(shape.width, None, random);
    }

    fn x(&self) -> Result<Tall> {
        self.rows().map(|rows| self.unit.x_of(&rows))
    }

    fn multipliers(&self, x: &mut Tall) -> Result<Vec<f64>> {
        self.manifold.retract(x);
        let (host, shape) = (&self.context.certifier.host, x.shape());
        let (mut weights, mut gradient) = (host.new_weights(), host.backend.block(&shape));
        weights.host_mut()[0] = 1.0;
        let block = Tall::of_shape(&shape, std::mem::take(&mut x.values)).into_vector();
        host.gradient(&mut gradient, 0.0, &weights, &block);
        x.values = block.into_host();
        self.manifold.absorb_normal_part(&shape, &x.values, gradient.host_mut(), weights.host_mut());
        Ok(weights.host()[1..].to_vec())
    }
}
