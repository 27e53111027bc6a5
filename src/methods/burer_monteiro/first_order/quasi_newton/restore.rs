//! The last of the violations, which a point sheds before it is certified.

use super::{DEFAULTS, Descent, Duals, Iterate, QuasiNewton};
use crate::run::{Stall, Step, unless_stopped};

impl QuasiNewton<'_> {
    /// Moves V onto the constraints by steps on the penalties alone, while that goes well, and returns their excess
    /// there. Larger penalties would get there too, but would leave saddles more slowly.
    pub(super) fn restore(&self, at: &mut Iterate, target: f64) -> Step<Vec<f64>> {
        let (mut error, mut values) = (self.infeasibility(&self.before, &self.duals), self.duals.values.clone());
        let is_in_reach = target >= self.schedule.reach && (target..DEFAULTS.restorable * target).contains(&error);
        if !(is_in_reach && self.can_restore()) {
            return Ok(values);
        }
        // Each value is aimed at the nearest that is well within the target. To aim at zero would move V much further.
        let aim = |index: usize| {
            let (room, weight) = (target / 2.0 * self.scales.functions[index], at.weights[index]);
            let is_idle = weight == 0.0 || self.descent.function.sets.at_limits(index, weight).contains(&true);
            if is_idle { 0.0 } else { -self.penalties[index] * values[index].clamp(-room, room) }
        };
        let (weights, of_nulls) = (Vec::from_iter((0..values.len()).map(aim)), vec![0.0; at.of_nulls.len()]);
        let mut descent = Descent::new(self.form, self.descent.function.operators);
        descent.place(&Iterate { weights: weights.clone(), of_nulls: of_nulls.clone(), ..at.clone() });
        descent.preconditioner.slow_steps = 0;
        descent.function.hold_tight(&at.weights);
        descent.set_penalties(&self.slopes, [&weights, &self.penalties, &vec![0.0; at.v.height()]])?;
        if target < self.reach {
            descent.recentre()?;
        }
        let (zero, mut stall) = (Duals { weights, of_nulls, values: Vec::new() }, Stall::HALVING);
        // It takes no more steps than the solve has.
        let mut left = self.schedule.steps;
        while error > target
            && let Some(reached) = unless_stopped(descent.descend(0.0, DEFAULTS.round_steps))?
        {
            let now = descent.function.duals(reached.form)?.0;
            let own = self.infeasibility(&zero, &now);
            if own < error {
                (at.v, values, error) = (descent.v()?, now.values, own);
            }
            left = left.saturating_sub(reached.steps);
            if left == 0 || stall.update(own, reached.steps) >= DEFAULTS.restoring_steps {
                break;
            }
        }
        Ok(values)
    }

    fn infeasibility(&self, before: &Duals, now: &Duals) -> f64 {
        self.lag([before, now], &self.penalties).most
    }

    /// On an ill-conditioned graph that would be as hard as the problem.
    pub(super) fn can_restore(&self) -> bool {
        self.descent.function.has_duals && self.descent.preconditioner.factor.is_none()
    }
}
