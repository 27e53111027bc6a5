//! The augmented Lagrangian on a low-rank factor (Burer and Monteiro).
//!
//! A factor of more than k columns is the same QMP with zero columns added to every Bᵢ. A manifold holds the
//! constraints that it can, and the rest are penalised. `rounds` moves the multipliers, the penalties and the rank.
//! Between its moves, `first_order` or `newton` minimises.

mod factor;
pub mod first_order;
mod newton;
mod parameters;
mod penalties;
mod rounds;
mod split;

use std::rc::Rc;

pub use newton::{FreeRows, Retraction, Start};
use parameters::DEFAULTS;
use penalties::Penalties;

use super::{Budget, Outcome, Search};
use crate::Phase;
use crate::certificate::Measured;
use crate::run::Step;

/// What a run leaves to the next, beside its point.
#[derive(Default)]
pub struct BurerMonteiro {
    penalties: Penalties,
    /// First-order steps have found the rank of an ill-conditioned problem, and Newton's method should keep to this width.
    newtons_width: Option<usize>,
}

impl BurerMonteiro {
    /// From a point, or from noise in place of the origin.
    pub fn by_first_order(
        &mut self,
        search: &mut Search<'_>,
        start: Rc<Measured>,
        budget: &mut Budget,
    ) -> Step<Outcome> {
        first_order::run(search, start, self, budget)
    }

    /// `phase` names the progress lines.
    pub fn by_newton(
        &mut self,
        search: &mut Search<'_>,
        start: Start,
        phase: Phase,
        budget: &mut Budget,
    ) -> Step<Outcome> {
        let outcome = newton::run(search, start, phase, self, budget);
        // Penalties that grew until it stalled are no use to a run from elsewhere.
        if !budget.is_spent(search.context.effort()) {
            self.penalties = Penalties::default();
        }
        outcome
    }
}

/// A run of Newton's method on its own.
pub fn solve(search: &mut Search<'_>, start: Start, phase: Phase, mut budget: Budget) -> Step<Outcome> {
    BurerMonteiro::default().by_newton(search, start, phase, &mut budget)
}
