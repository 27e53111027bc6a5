//! Solves the dual of the user's SDP, and brings its answer back to be certified as the user's own.

use std::rc::Rc;

use super::auxiliary::with_search;
use super::rays;
use crate::certificate::{Criteria, Measured};
use crate::driver::DEFAULTS;
use crate::linalg::Tall;
use crate::methods::burer_monteiro::{self, Start};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::{Budget, Outcome, Ranks, Reason, Search, Tried};
use crate::presolve::{PrimalDual, Reformulation, Transform};
use crate::run::Step;
use crate::{Phase, Point, Problem, Ray};

/// Lends `work` a search on the dual. `None` if the problem is no SDP.
fn on_the_dual<R>(
    search: &Search<'_>,
    (tolerance, phase): (f64, Phase),
    work: impl FnOnce(&mut Search<'_>, &Reformulation) -> Step<Option<R>>,
) -> Step<Option<R>> {
    let (context, criteria) = (search.context, Criteria::new(tolerance, search.context.certifier.seed));
    let Some(dual) = context.model().kind.sdp().map(|sdp| Reformulation::dual_of(&sdp.factored)) else {
        return Ok(None);
    };
    let problem = Problem::Sdp(dual.sdp.clone());
    with_search(context.monitor(), context.placement, &problem, (criteria, phase), |search| work(search, &dual))
}

/// The budget is for Newton's steps from the point that the dual gives.
pub fn solve(search: &mut Search<'_>, start: Rc<Measured>, budget: Budget) -> Step<Outcome> {
    let (context, (least, most), own) = (search.context, DEFAULTS.dual_accuracy, search.context.certifier.tolerance);
    let tolerance = DEFAULTS.dual_depth.clamp(least * own, most * own);
    let ended = on_the_dual(search, (tolerance, Phase::InteriorPoint), |search, dual| {
        // The central iterate is strictly feasible, so its multipliers prove a bound. Even a run that is stopped has one.
        let (model, monitor) = (search.context.model(), context.monitor());
        let mut method = InteriorPoint::new(&model.structure, monitor)?;
        let halt = method.run_and_centre(search, tolerance).err();
        Ok(method.answer(monitor).map(|answer| {
            let point = dual.stack.undo(model.stack.undo(PrimalDual::owned(answer.full, answer.gamma)));
            (context.model().stack.forward(point), halt)
        }))
    })?;
    let Some((PrimalDual { x, multipliers, .. }, halt)) = ended else {
        return Ok(Outcome::HandOver(start, Reason::Stalled));
    };
    let ranks = Ranks::new(context, None);
    let points = DEFAULTS.dual_cuts.map(|cut| search.measure(ranks.trimmed(Tall::clone(&x), cut), &multipliers));
    let point = points.into_iter().min_by(|a, b| a.error().total_cmp(&b.error())).unwrap_or(start);
    halt.map_or(Ok(()), Err)?;
    log::debug!("the dual form gives {:?} at rank {}", point.residuals.errors, point.x.width);
    match search.certify(&point)? {
        Tried::Accepted(candidate) => Ok(Outcome::Converged(candidate)),
        Tried::Refused(_) if point.error() < DEFAULTS.worth_polishing => {
            burer_monteiro::solve(search, Start::at(&point), Phase::Lagrangian, budget)
        }
        Tried::Refused(_) => Ok(Outcome::HandOver(point, Reason::Stalled)),
    }
}

/// Weights that may show the problem to be infeasible, from a direction in which its dual is unbounded.
pub fn infeasible_ray(search: &mut Search<'_>) -> Step<Option<Point>> {
    on_the_dual(search, (search.context.certifier.tolerance, Phase::RaySearch), |search, dual| {
        let point = rays::of_the_path(search)?.map(|point| dual.undo(&point));
        let point = point.filter(|point| matches!(point.ray, Some(Ray::Infeasible(_))));
        Ok(point.map(|point| Point { x: 0.0 * point.x.columns(0, 1), multipliers: 0.0 * point.multipliers, ..point }))
    })
}
