//! The answer of a solve that stopped or stalled: the best point that was seen, and a proved bound.

use std::rc::Rc;

use super::answer::Answer;
use super::derived::rounding::narrowed;
use crate::certificate::restore::restore;
use crate::certificate::{Measured, Reach};
use crate::methods::context::Context;
use crate::methods::low_rank::Retraction;
use crate::run::monitor::{Step, unless_stopped};
use crate::{Certificate, Error, Point, Result, Status};

/// The point to resume from, with no further work. Even an unfinished answer must be one that the kind
/// of problem admits, so the factor itself then goes to `relaxed`.
pub fn last_point(context: &Context<'_>) -> Option<Point> {
    context.seen.best().map(|best| with_factor(context, &own_rank(context, &best), &best))
}

/// The point itself, or its rounding if it is only one of the relaxation.
fn own_rank(context: &Context<'_>, point: &Rc<Measured>) -> Rc<Measured> {
    if context.judge.model.kind.sdp().is_some() {
        return Rc::clone(point);
    }
    let x = narrowed(context, &point.x);
    if x == point.x { Rc::clone(point) } else { Rc::new(context.judge.measure(x, point.gamma())) }
}

/// X of one point, with the multipliers of another, and its factor for a warm start where there is room for one.
fn with_factor(context: &Context<'_>, primal: &Measured, dual: &Measured) -> Point {
    let model = context.judge.model;
    let differs = model.kind.sdp().is_none() && primal.x != dual.x;
    Point { relaxed: differs.then(|| model.own_x(&dual.x).to_matrix()), ..model.point(&primal.x, dual.gamma()) }
}

/// Offers the context a feasible point near this one, if a retraction or a few Newton steps give one.
fn make_feasible(context: &Context<'_>, point: &Rc<Measured>) -> Step<()> {
    let (qmp, judge, near) = (context.qmp(), context.judge, own_rank(context, point));
    let is_feasible = |point: &Measured| point.residuals.errors.feasibility <= judge.tolerance;
    if Rc::ptr_eq(&near, point) && is_feasible(point) {
        return Ok(());
    }
    let narrowest = (0..qmp.n).map(|row| near.x.row(row).len()).min().unwrap_or(1);
    let (mut x, retraction) = (near.x.clone(), Retraction::new(qmp, narrowest));
    retraction.apply(&mut x);
    if retraction.manifold.constraints.len() < qmp.m() {
        let accuracy = (0.01 * judge.tolerance).min(1e-12);
        restore(judge.model.exact(), &mut x, &vec![1.0; qmp.n], accuracy, context.monitor())?;
    }
    context.measure(x, point.gamma());
    Ok(())
}

fn overflow() -> Error {
    Error::input("the functions overflow f64 at the starting point")
}

/// The answer of a solve that will most likely end with a ray, and so spends nothing on a bound.
pub fn unexamined(context: &Context<'_>) -> Result<Answer> {
    let best = context.seen.best().ok_or_else(overflow)?;
    let near = own_rank(context, &best);
    let point = with_factor(context, &near, &best);
    let certificate = context.judge.assess(&near, Some(&point), None);
    Ok(Answer { status: Status::Stalled, point, certificate, source: best.source })
}

fn near_optimal(context: &Context<'_>, at: &Measured, certificate: Certificate) -> Answer {
    Answer { status: Status::NearOptimal, point: context.judge.own_point(at), certificate, source: at.source }
}

/// The better of two points, if the bound that is known already shows it to be near optimal.
fn near_the_bound(context: &Context<'_>, points: [&Rc<Measured>; 2]) -> Step<Option<Answer>> {
    let (judge, Some(bound)) = (context.judge, context.seen.bound()) else { return Ok(None) };
    let [first, second] = points.map(|point| (point, judge.assess(point, None, Some(bound))));
    let (point, mut certificate) = if first.1.worst_residual() < second.1.worst_residual() { first } else { second };
    let is_near = judge.is_near_optimal(point, &mut certificate)?;
    Ok(is_near.then(|| near_optimal(context, point, certificate)))
}

/// `central` is the interior-point method's last word, if it ran.
pub fn best_answer(context: &Context<'_>, status: Status, central: Option<&Rc<Measured>>) -> Result<Answer> {
    let (judge, seen) = (context.judge, &context.seen);
    let proved = seen.proved();
    if let Some(found) = proved.as_ref().filter(|found| found.certificate.proves == Some(Status::Optimal)) {
        return Ok(Answer::proved(judge.own_point(&found.point), found.certificate.clone(), found.point.source));
    }
    let best = proved.as_ref().map(|found| Rc::clone(&found.point)).or_else(|| seen.best());
    let best = best.ok_or_else(overflow)?;
    let latest = seen.latest().filter(|latest| !Rc::ptr_eq(latest, &best));
    if status == Status::Stalled
        && let Some(verdict) = unless_stopped(judge.certify(&best, None, Reach::Full))?
        && verdict.certificate.proves == Some(Status::Optimal)
    {
        return Ok(Answer::proved(judge.own_point(&best), verdict.certificate, best.source));
    }
    if let Some(central) = central.filter(|_| status == Status::Stalled)
        && let Some(Some(answer)) = unless_stopped(near_the_bound(context, [&best, central]))?
    {
        return Ok(answer);
    }
    // A retraction is quick and a bound is not, but Newton's steps onto the constraints may never end.
    let is_quick = judge.model.covering().is_some();
    let candidates = || std::iter::once(&best).chain(&latest);
    for restores in [is_quick, !is_quick] {
        for point in candidates() {
            if restores {
                unless_stopped(make_feasible(context, point))?;
            } else if proved.is_none() {
                seen.bound_from(judge, point)?;
            }
        }
    }

    let near = own_rank(context, &best);
    if status == Status::Stalled && Rc::ptr_eq(&near, &best) {
        let mut certificate = judge.assess(&best, None, seen.bound());
        if unless_stopped(judge.is_near_optimal(&best, &mut certificate))? == Some(true) {
            return Ok(near_optimal(context, &best, certificate));
        }
    }
    let primal = seen.feasible().unwrap_or(near);
    let point = with_factor(context, &primal, &best);
    let paired = (primal.gamma() != best.gamma()).then(|| judge.measure(primal.x.clone(), best.gamma()));
    let certificate = judge.assess(paired.as_ref().unwrap_or(&primal), Some(&point), seen.bound());
    Ok(Answer { status, point, certificate, source: best.source })
}
