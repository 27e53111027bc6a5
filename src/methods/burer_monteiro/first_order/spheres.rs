//! Nesterov's method on a product of spheres, as in max-cut. A step is one product and one more kernel.

use std::rc::Rc;
use std::sync::Arc;

use super::DEFAULTS;
use super::form::add_manifold_multipliers;
use super::schedule::{Estimate, Schedule, check_place, look};
use super::unit_rows::UnitRows;
use crate::Result;
use crate::backend::{Backend, Recurrence, Scalars, Slot, SphereStep, Vector};
use crate::certificate::{Errors, Measured, Spectrum};
use crate::linalg::{Random, Tall, add_row, dot, row_dot};
use crate::methods::burer_monteiro::penalties::Penalties;
use crate::methods::burer_monteiro::rounds::{Minimiser, Round};
use crate::methods::{Budget, Context, Ranks, Search};
use crate::run::Step;
use crate::structure::Manifold;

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
    manifold: &'a Manifold,
    /// The point, the one ahead of it, and the gradient there.
    blocks: [Vector; 3],
    sizes: Vector,
    /// For each row: its multiplier, the norm of its gradient, and 1.
    per_row: [Vector; 3],
    /// The root mean square of the rows' Σ |entries|.
    size: f64,
    /// The momentum, while other loops use the scalars.
    scalars: Scalars,
    schedule: Schedule,
    /// This is a first try, and it has found no solution of low rank, nor come near the tolerance.
    is_too_narrow: bool,
}

impl<'a> Spheres<'a> {
    /// From a given X, or from random rows in place of the origin.
    pub fn new<'s: 'a>(search: &mut Search<'s>, backend: &'a dyn Backend, manifold: &'a Manifold, x: &Tall) -> Self {
        let context = search.context;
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
            schedule: Schedule::new(search, DEFAULTS.reach_of_f32),
            is_too_narrow: false,
        };
        let random = &mut search.random;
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
        self.scalars = Scalars::default();
        backend.write_scalars(&self.scalars);
        backend.sphere_step(SphereStep { x, ahead, gradient, sizes: &self.sizes, multipliers, norms });
        if width >= generous_width(self.unit.height) {
            self.schedule.restart(0);
        }
    }

    fn width(&self) -> usize {
        self.blocks[0].len / self.unit.height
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

/// Downloads X, in the QMP's variables.
fn x_of(unit: &UnitRows<'_>, backend: &dyn Backend, rows: &Vector) -> Result<Tall> {
    Ok(unit.x_of(&Tall::new(rows.len / unit.height, backend.read(rows)?)))
}

impl Minimiser for Spheres<'_> {
    fn minimise(&mut self, search: &mut Search<'_>, _: &mut Penalties, budget: &mut Budget) -> Step<Round> {
        let (backend, n, width) = (self.backend, self.unit.height as f64, self.width());
        let mut count = (self.schedule.steps / DEFAULTS.batch_share).max(DEFAULTS.least_batch);
        if !self.context.runs_on_host() {
            count = count.min(backend.batch(self.context.device.layout.product_cost() * width));
        }
        backend.write_scalars(&self.scalars);
        self.take_steps(count)?;
        let [multipliers, norms, ones] = &self.per_row;
        backend.dot(norms, norms, Recurrence::Store(Slot::First));
        backend.dot(multipliers, ones, Recurrence::Store(Slot::Second));
        self.scalars = backend.read_scalars()?;

        let (drift, objective) =
            ((self.scalars[Slot::First] / n).sqrt(), self.unit.constant + self.scalars[Slot::Second] / 2.0);
        let errors = Errors { stationarity: drift / self.size, ..Errors::default() };
        // An eigenvalue λ costs the bound n·|λ|/2.
        let estimate = Estimate { objective, errors, drift, eigenvalue_per_error: 2.0 * objective.abs() / n };
        let fetch = || x_of(&self.unit, backend, &self.blocks[0]).ok();
        let round = self.schedule.round((search, budget), (count, width), estimate, &fetch)?;
        let enough = DEFAULTS.found_low_rank.max(search.context.certifier.tolerance);
        self.is_too_narrow = width < generous_width(self.unit.height) && drift > enough * self.size;
        let expected = DEFAULTS.short_of_columns * 2.0 * self.size / (self.schedule.steps as f64).powi(2);
        Ok(Round { noise: (2.0 * drift).max(expected), ..round })
    }

    fn measure(&mut self, search: &mut Search<'_>) -> Step<Rc<Measured>> {
        let (x, mut weights) = (x_of(&self.unit, self.backend, &self.blocks[0])?, self.context.qmp().unit_weights(0));
        let mut x = Ranks::new(self.context, Some(self.manifold)).without_faint_columns(x, self.schedule.faint());
        self.manifold.retract(&mut x);
        add_manifold_multipliers(&self.context.certifier.host, self.manifold, &mut x, &mut weights, |_, _| {});
        Ok(search.measure(x, &weights[1..]))
    }

    fn sharpen(&mut self, search: &Search<'_>, point: &Measured) -> bool {
        self.schedule.sharpen(search, point)
    }

    fn spectrum(&mut self, search: &mut Search<'_>, level: f64) -> Step<Spectrum> {
        if self.is_too_narrow {
            return Ok(Spectrum::at_most(-2.0 * level));
        }
        let (backend, mut multipliers) = (self.backend, self.backend.zeros(self.unit.height));
        backend.add(&mut multipliers, 0.0, &[(-1.0, &self.per_row[0])]);
        let mut slack = |out: &mut Vector, x: &Vector, then| {
            backend.scale_rows(out, &multipliers, x);
            self.context.monitor().counters.count_product(1, self.context.qmp().k);
            self.unit.apply(out, 1.0, x, then);
        };
        Ok(Spectrum::at_most(
            look(search, (backend, self.unit.height), &mut slack, [2.0 * self.size, level])?.matrix.lowest(),
        ))
    }

    /// It starts afresh. From the old point with noise in new columns, the steps would fall back to its saddle and
    /// leave it slowly.
    fn widen(&mut self, search: &mut Search<'_>, _: Spectrum, growth: f64) -> Step<bool> {
        let growth = growth.clamp(DEFAULTS.growth.0, DEFAULTS.growth.1);
        let grown = if self.is_too_narrow { 0 } else { (growth * self.width() as f64) as usize };
        let wanted = grown.next_multiple_of(SphereStep::PACK).max(generous_width(self.unit.height));
        let shape = Ranks::new(self.context, Some(self.manifold)).at_width(wanted);
        let width = shape.width / SphereStep::PACK * SphereStep::PACK;
        let is_wider = width > self.width();
        if is_wider {
            check_place(self.context, &shape)?;
            self.place(width, None, &mut search.random);
        }
        Ok(is_wider)
    }
}
