//! Bounds on the way, for a cutoff or for a watcher.

use std::rc::Rc;

use super::{DEFAULTS, Search};
use crate::certificate::Measured;
use crate::run::{Halt, Step};

impl Search<'_> {
    /// In the units of the scaled QMP. A derived problem has none.
    fn cutoff(&self) -> Option<f64> {
        let cutoff = self.context.monitor().cutoff.filter(|_| self.auxiliary().is_none());
        cutoff.map(|own| self.context.model().scaled_objective(own))
    }

    fn shows_bounds(&self) -> bool {
        self.auxiliary().is_none() && self.context.monitor().shows_bounds && self.context.certifier.factors_first(true)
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
        let has_gained = |share: f64| error < share * self.error_at_last_bound;
        (may_end && has_gained(for_cutoff)) || (has_gained(for_watcher) && self.shows_bounds())
    }

    /// Proves a bound from an iterate of this error, and halts if the bound so far meets the cutoff.
    pub fn bound_on_the_way(&mut self, point: &Rc<Measured>, error: f64) -> Step<()> {
        self.error_at_last_bound = error;
        self.incumbent.bound_from(self.context.certifier, point)?;
        self.check_cutoff()
    }

    pub fn check_cutoff(&self) -> Step<()> {
        let is_met = self.cutoff().zip(self.incumbent.bound).is_some_and(|(cutoff, bound)| bound.value >= cutoff);
        if is_met { Err(Halt::Cutoff) } else { Ok(()) }
    }
}
