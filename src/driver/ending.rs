//! The answer of a solve that stopped or stalled: the best point that was seen, and a proved bound.

use std::rc::Rc;

use super::Answer;
use super::derived::rounding::{assignment, narrowed};
use crate::certificate::{BoundSearch, Measured, restore};
use crate::methods::Search;
use crate::methods::burer_monteiro::Retraction;
use crate::run::{Step, unless_stopped};
use crate::{Certificate, Error, Point, Status};

/// The point to resume from, with no further work. Even an unfinished answer must be one that the kind
/// of problem admits, so the factor itself then goes to `relaxed`.
pub fn last_point(search: &Search<'_>) -> Option<Point> {
    search.incumbent.best.as_ref().map(|best| with_factor(search, &own_rank(search, best), best))
}

/// The point itself, or its rounding if it is only one of the relaxation.
fn own_rank(search: &Search<'_>, point: &Rc<Measured>) -> Rc<Measured> {
    if search.context.model().kind.sdp().is_some() {
        return Rc::clone(point);
    }
    let x = narrowed(search.context, &point.x);
    if x == point.x { Rc::clone(point) } else { Rc::new(search.evaluate(x, point.gamma())) }
}

/// X of one point, with the multipliers of another, and its factor for a warm start where there is room for one.
fn with_factor(search: &Search<'_>, primal: &Measured, dual: &Measured) -> Point {
    let model = search.context.model();
    let differs = model.kind.sdp().is_none() && primal.x != dual.x;
    Point { relaxed: differs.then(|| model.own_x(&dual.x)), ..model.point(&primal.x, dual.gamma()) }
}

/// Offers the incumbent a feasible point near this one, if a retraction or a few Newton steps give one.
fn make_feasible(search: &mut Search<'_>, point: &Rc<Measured>) -> Step<()> {
    let (qmp, certifier, near) = (search.context.qmp(), search.context.certifier, own_rank(search, point));
    let is_feasible = |point: &Measured| point.residuals.errors.feasibility <= certifier.tolerance;
    if Rc::ptr_eq(&near, point) && is_feasible(point) {
        return Ok(());
    }
    let narrowest = (0..qmp.n).map(|row| near.x.row(row).len()).min().unwrap_or(1);
    let (mut x, retraction) = (near.x.clone(), Retraction::new(&certifier.model.structure, narrowest));
    retraction.apply(&mut x);
    if retraction.manifold.constraints.len() < qmp.m() {
        let accuracy = (0.01 * certifier.tolerance).min(1e-12);
        restore(certifier.model.qmp.exact(), &mut x, &vec![1.0; qmp.n], accuracy, search.context.monitor())?;
    }
    search.measure(x, point.gamma());
    Ok(())
}

fn overflow() -> Error {
    Error::input("the functions overflow f64 at the starting point")
}

/// The answer of a solve that will most likely end with a ray, and so spends nothing on a bound.
pub fn without_a_bound(search: &Search<'_>) -> Step<Answer> {
    let best = search.incumbent.best.clone().ok_or_else(overflow)?;
    let near = own_rank(search, &best);
    let point = with_factor(search, &near, &best);
    let certificate = search.context.certifier.assess(&near, Some(&point), None);
    Ok(Answer::unproved(Status::Stalled, point, certificate, &best))
}

fn near_optimal(search: &Search<'_>, at: &Measured, certificate: Certificate) -> Answer {
    let point = search.context.certifier.own_point(at);
    Answer::unproved(Status::NearOptimal, point, certificate, at)
}

/// The best of some points, if the bound that is known already shows it to be near optimal.
fn near_the_bound(search: &Search<'_>, points: &[Rc<Measured>]) -> Step<Option<Answer>> {
    let (certifier, Some(bound)) = (search.context.certifier, search.incumbent.bound) else { return Ok(None) };
    let assessed = points.iter().map(|point| (point, certifier.assess(point, None, Some(bound))));
    let nearest = assessed.min_by(|a, b| a.1.worst_residual().total_cmp(&b.1.worst_residual()));
    let Some((point, mut certificate)) = nearest else { return Ok(None) };
    let is_near = certifier.is_near_optimal(point, &mut certificate)?;
    Ok(is_near.then(|| near_optimal(search, point, certificate)))
}

/// `central` has the interior-point method's last word on each form that it took.
pub fn best_answer(search: &mut Search<'_>, status: Status, central: &[Rc<Measured>]) -> Step<Answer> {
    let (certifier, proved) = (search.context.certifier, search.incumbent.proved.clone());
    if let Some(found) = proved.as_ref().filter(|found| found.is_optimal()) {
        return Ok(Answer::of(certifier, found.clone()));
    }
    let best = proved.as_ref().map(|found| Rc::clone(&found.point)).or_else(|| search.incumbent.best.clone());
    let best = best.ok_or_else(overflow)?;
    let latest = search.incumbent.latest.clone().filter(|latest| !Rc::ptr_eq(latest, &best));
    if status == Status::Stalled
        && let Some(verdict) = unless_stopped(certifier.certify(&best, None, BoundSearch::Full))?
        && verdict.certificate.proves == Some(Status::Optimal)
    {
        return Ok(Answer::proved(certifier.own_point(&best), verdict.certificate, best.source));
    }
    if status == Status::Stalled
        && !central.is_empty()
        && let Some(Some(answer)) = unless_stopped(near_the_bound(search, &[central, &[Rc::clone(&best)]].concat()))?
    {
        return Ok(answer);
    }
    // A retraction is quick and a bound is not, but Newton's steps onto the constraints may never end.
    let is_quick = certifier.model.structure.covering().is_some();
    let is_wanted = |&restores: &bool| status != Status::Cutoff || (restores && is_quick);
    for restores in [is_quick, !is_quick].into_iter().filter(is_wanted) {
        for point in std::iter::once(&best).chain(&latest) {
            if restores {
                unless_stopped(make_feasible(search, point))?;
            } else if proved.is_none() {
                search.incumbent.bound_from(certifier, point)?;
            }
        }
    }

    let near = own_rank(search, &best);
    if status == Status::Stalled && Rc::ptr_eq(&near, &best) {
        let mut certificate = certifier.assess(&best, None, search.incumbent.bound);
        if unless_stopped(certifier.is_near_optimal(&best, &mut certificate))? == Some(true) {
            return Ok(near_optimal(search, &best, certificate));
        }
    }
    if status != Status::Cutoff
        && let Some(x) = assignment(search.context, &best, true)
    {
        search.measure(x, best.gamma());
    }
    // Y = 0 tells nothing, and an SDP's answer has no other room for the factor.
    let is_telling = |point: &Rc<Measured>| !point.x.is_zero() || certifier.model.kind.sdp().is_none();
    let primal = search.incumbent.feasible.clone().filter(is_telling).unwrap_or(near);
    let point = with_factor(search, &primal, &best);
    let paired = (primal.gamma() != best.gamma()).then(|| search.evaluate(primal.x.clone(), best.gamma()));
    let certificate = certifier.assess(paired.as_ref().unwrap_or(&primal), Some(&point), search.incumbent.bound);
    Ok(Answer::unproved(status, point, certificate, &best))
}
