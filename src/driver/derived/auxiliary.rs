//! Solves a problem derived from the user's, on the same back end.

use std::borrow::Cow;
use std::rc::Rc;

use super::rounding::fold;
use crate::certificate::{Criteria, Measured, with_certifier};
use crate::linalg::Tall;
use crate::methods::burer_monteiro::{self, Start};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::{Budget, Context, Goal, Placement, Search, effort_of, with_context};
use crate::presolve::{Model, Preparation, PrimalDual, Transform};
use crate::run::{Monitor, Step};
use crate::{Phase, Problem, Qmp};

/// The effort for one search on the side: as much again as the solve has taken, and for the sake of tiny problems some
/// more products at this width.
pub fn allowance(context: &Context<'_>, products: f64, width: usize) -> f64 {
    context.effort() + effort_of(context.device.layout, products, products * width as f64)
}

/// That much from now on, within another budget.
pub fn within(context: &Context<'_>, budget: Budget, allowance: f64) -> Budget {
    Budget::until(budget.end.min(context.effort() + allowance))
}

/// Lends `work` a search of its own on a problem, on behalf of a phase.
pub fn with_search<R>(
    monitor: &Monitor<'_>,
    Placement { backend, max_rank, .. }: Placement<'_>,
    problem: &Problem,
    (criteria, phase): (Criteria, Phase),
    work: impl FnOnce(&mut Search<'_>) -> Step<R>,
) -> Step<R> {
    with_certifier(&Model::new(problem, Preparation::Unreduced)?, criteria, monitor, |certifier| {
        let placement = Placement { backend, max_rank, ..Placement::default() };
        with_context(certifier, placement, |context| work(&mut Search::new(context, Goal::Estimate(phase))))
    })
}

/// The best point that the interior-point method and its refinement give.
fn interior_point(search: &mut Search<'_>) -> Step<Rc<Measured>> {
    let (context, origin) = (search.context, search.origin());
    let mut method = InteriorPoint::new(&context.model().structure, context.monitor())?;
    let end = method.follow(search, origin, false)?.point().clone();
    let last = method.finish(search, end)?.point().clone();
    Ok(search.incumbent.best.clone().unwrap_or(last))
}

/// How to solve a derived problem.
#[derive(Clone, Copy)]
pub enum By<'a> {
    /// Newton's method on a low-rank factor, from this point or a random one.
    Newton(Option<(&'a Tall, &'a [f64])>),
    /// The same from a random one, and on from the relaxation's solution to a point of k columns.
    NewtonToRankK,
    InteriorPoint,
}

pub struct Auxiliary<'a> {
    pub qmp: Qmp,
    pub phase: Phase,
    pub tolerance: f64,
    pub by: By<'a>,
}

impl Auxiliary<'_> {
    /// The solution (X, γ), or the best point found. The caller checks what it needs of it.
    pub fn solve(self, outer: &mut Search<'_>, budget: Budget) -> Step<(Tall, Vec<f64>)> {
        let (Self { qmp, phase, tolerance, by }, left) = (self, budget.end - outer.context.effort());
        let (k, m, criteria) = (qmp.k, qmp.m(), Criteria::new(tolerance, outer.random.seed()));
        with_search(outer.context.monitor(), outer.context.placement, &Problem::Qmp(qmp), (criteria, phase), |search| {
            let (context, stack) = (search.context, &search.context.model().stack);
            let budget = Budget::until(context.effort() + left);
            let newton = |search: &mut Search<'_>, start| {
                Ok(burer_monteiro::solve(search, start, phase, budget)?.point().clone())
            };
            let mut point = match by {
                By::InteriorPoint => interior_point(search),
                By::Newton(None) | By::NewtonToRankK => newton(search, Start::Random(vec![0.0; m])),
                By::Newton(Some((x, gamma))) => {
                    let start = stack.forward(PrimalDual::new(Cow::Borrowed(x), gamma));
                    newton(search, Start::From(start.x.into_owned(), start.multipliers))
                }
            }?;
            if matches!(by, By::NewtonToRankK) && k > 0 && point.x.width > k {
                let folded = fold(&point.x, k, 1.0, &mut search.random);
                point = newton(search, Start::Local(folded, point.gamma().to_vec()))?;
            }
            let own = stack.undo(PrimalDual::new(Cow::Borrowed(&point.x), point.gamma()));
            Ok((own.x.into_owned(), own.multipliers))
        })
    }
}
