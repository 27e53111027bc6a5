//! When to prove bounds on the way: for a cutoff, for a watcher, and in a long solve for a stop.

use super::{Budget, DEFAULTS, Search};
use crate::certificate::{BoundSearch, Measured};
use crate::run::{Halt, Step};

/// The error at the last bound, and the solve's own work by then. Work is in products with one column.
pub struct LastBound {
    error: f64,
    work: f64,
    /// That of all the bounds.
    spent: f64,
}

impl LastBound {
    pub const NONE: Self = Self { error: 1.0, work: 0.0, spent: 0.0 };
}

impl Search<'_> {
    fn own_work(&self) -> f64 {
        self.context.monitor().counters.tally().columns - self.last_bound.spent
    }

    /// In the units of the scaled QMP. A derived problem has none.
    fn cutoff(&self) -> Option<f64> {
        let cutoff = self.context.monitor().cutoff.filter(|_| self.auxiliary().is_none());
        cutoff.map(|own| self.context.model().scaled_objective(own))
    }

    /// A watcher wants bounds, and they are cheap. They are not where the whole solve is a few factorisations.
    fn shows_bounds(&self) -> bool {
        let is_cheap = || !self.context.model().kind.needs_factors() && self.context.certifier.factors_first(true);
        self.auxiliary().is_none() && self.context.monitor().shows_bounds && is_cheap()
    }

    /// The error at which a bound may next be due, after an iterate of this error. It is 0 if none ever is.
    pub fn next_bound_at(&self, error: f64) -> f64 {
        let (for_cutoff, for_watcher) = DEFAULTS.gain_between_bounds;
        let for_watcher = if self.shows_bounds() { for_watcher } else { 0.0 };
        error * self.cutoff().map_or(for_watcher, |_| for_cutoff)
    }

    /// Whether a bound is due at an iterate of about this objective and relative error.
    pub fn wants_bound(&self, objective: f64, error: f64) -> bool {
        let (for_cutoff, for_watcher) = DEFAULTS.gain_between_bounds;
        let may_end = self.cutoff().is_some_and(|cutoff| objective - error * objective.abs() > cutoff);
        let has_gained = |share: f64| error < share * self.last_bound.error;
        (may_end && has_gained(for_cutoff)) || (has_gained(for_watcher) && self.shows_bounds())
    }

    /// Whether a long solve has done so much since the last bound that another is cheap beside it. An iterate that is not
    /// on the host yet is fetched only for a watcher.
    pub fn has_earned_a_bound(&self, budget: &Budget, is_measured: bool) -> bool {
        let (context, work, last) = (self.context, self.own_work(), self.last_bound.work);
        let (wait, growth) = DEFAULTS.work_between_bounds;
        let is_long = work * context.certifier.host.layout.product_cost() as f64 >= DEFAULTS.long_solve;
        let is_wanted = self.auxiliary().is_none() && (is_measured || context.monitor().shows_bounds);
        // Without a manifold a bound may take longer than the whole budget.
        let has_time = || budget.end.is_infinite() || context.model().structure.covering().is_some();
        is_wanted
            && is_long
            && work >= (last + wait).max(growth * last)
            && has_time()
            && context.certifier.has_quick_proofs()
    }

    /// Proves a bound from an iterate of this error, and halts if the bound so far meets the cutoff.
    pub fn bound_on_the_way(&mut self, point: &Measured, error: f64) -> Step<()> {
        let work = self.own_work();
        self.incumbent.add_bound(self.context.certifier.rough_bound(point, BoundSearch::Passing)?);
        self.last_bound = LastBound { error, work, spent: self.last_bound.spent + self.own_work() - work };
        self.check_cutoff()
    }

    pub fn check_cutoff(&self) -> Step<()> {
        let is_met = self.cutoff().zip(self.incumbent.bound).is_some_and(|(cutoff, bound)| bound.value >= cutoff);
        if is_met { Err(Halt::Cutoff) } else { Ok(()) }
    }
}
