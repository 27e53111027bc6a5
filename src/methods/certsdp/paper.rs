//! CertSDP as the paper's experiments run it: Accelegrad, with a try at CautiousAGD on a schedule.

use std::rc::Rc;

use super::DEFAULTS;
use super::accelegrad::with_accelegrad;
use super::ball::{Attempt, attempt, finish, sensitivity};
use crate::certificate::Measured;
use crate::methods::{Budget, Candidate, Search, signed_weights};
use crate::run::Step;

pub fn solve(search: &mut Search<'_>, start: Rc<Measured>, budget: &mut Budget) -> Step<Option<Candidate>> {
    with_accelegrad(search, &Rc::clone(&start), None, |search, dual| {
        let (context, qmp, rho, mut last) = (search.context, search.context.qmp(), sensitivity(search)?, start);
        for step in 0..=DEFAULTS.max_dual_steps {
            if budget.is_spent(context.effort()) {
                break;
            } else if step.is_power_of_two() || step % 256 == 0 {
                match attempt(search, &last.x, &dual.output()?[1..=qmp.m()], rho, budget)? {
                    Attempt::Converged(candidate) => return Ok(Some(candidate)),
                    Attempt::Missed(end) if end.error().is_finite() => {
                        let is_late = step >= DEFAULTS.follow_from && step.is_power_of_two();
                        if is_late && let Some(candidate) = finish(search, Rc::clone(&end), budget)? {
                            return Ok(Some(candidate));
                        }
                        last = end;
                    }
                    Attempt::Missed(_) | Attempt::NoBall => {}
                }
            }
            if let Err(halt) = dual.step(search) {
                // Keeps the multipliers' progress, for a warm start.
                search.measure(last.x.clone(), &signed_weights(qmp, &dual.output()?[1..=qmp.m()])[1..]);
                return Err(halt);
            }
        }
        Ok(None)
    })
}
