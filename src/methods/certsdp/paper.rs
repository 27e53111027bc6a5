//! CertSDP as the paper's experiments run it: Accelegrad, with a try at CautiousAGD on a schedule.

use std::rc::Rc;

use super::accelegrad::{Accelegrad, with_accelegrad};
use super::ball::{Attempt, attempt, finish, sensitivity};
use crate::certificate::Measured;
use crate::methods::context::{Certified, Context};
use crate::methods::region::signed_weights;
use crate::run::monitor::Step;

/// Accelegrad's error falls like 1/√steps, so many more than this would gain little.
pub const MAX_DUAL_STEPS: usize = 1 << 17;

/// From this step on, at each doubling, a miss is followed from ball to ball. Accelegrad creeps along a direction in
/// which the dual is nearly flat, while each ball moves by its radius. The paper's distance family ends far sooner.
const FOLLOW_FROM: usize = 1024;

pub fn solve(context: &Context<'_>, start: &Rc<Measured>) -> Step<Option<Certified>> {
    with_accelegrad(context, start, None, |dual| alternate(context, start, dual))
}

fn alternate(context: &Context<'_>, start: &Rc<Measured>, dual: &mut Accelegrad<'_>) -> Step<Option<Certified>> {
    let (qmp, rho) = (context.qmp(), sensitivity(context)?);
    let mut last = Rc::clone(start);
    for step in 0..=MAX_DUAL_STEPS {
        if step.is_power_of_two() || step % 256 == 0 {
            match attempt(context, &last.x, &dual.output()?[1..=qmp.m()], rho)? {
                Attempt::Certified(certified) => return Ok(Some(certified)),
                Attempt::Missed(end) if end.error().is_finite() => {
                    let is_late = step >= FOLLOW_FROM && step.is_power_of_two();
                    if is_late && let Some(certified) = finish(context, Rc::clone(&end))? {
                        return Ok(Some(certified));
                    }
                    last = end;
                }
                Attempt::Missed(_) | Attempt::NoBall => {}
            }
        }
        if let Err(halt) = dual.step() {
            // Keeps the multipliers' progress, for a warm start.
            context.measure(last.x.clone(), &signed_weights(qmp, &dual.output()?[1..=qmp.m()])[1..]);
            return Err(halt);
        }
    }
    Ok(None)
}
