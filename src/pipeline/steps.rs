//! What the stages do beyond calling a method. Their order is in `stages`.

use std::rc::Rc;

use super::answer::Answer;
use super::derived::rounding::{Rounded, round};
use super::derived::{centring, rays};
use crate::certificate::Measured;
use crate::certificate::residuals::relative_gap;
use crate::linalg::Tall;
use crate::methods::context::{Certified, Context, Goal, Tried};
use crate::methods::low_rank::free_rows::FreeRows;
use crate::methods::low_rank::{self, Start};
use crate::methods::outcome::{Outcome, Reason};
use crate::run::monitor::Step;
use crate::{Method, Phase, Point, Status};

/// A method that jammed with an error below this still leaves a good start.
const GOOD_START: f64 = 1e-2;

/// A search for a ray may take twice the products of the solve, and this many more.
const PRODUCTS_FOR_A_RAY: f64 = 1e5;

/// What the caller asks for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub method: Method,
    pub start: Option<&'a Point>,
    /// Go straight to the ball around the start's multipliers.
    pub finish: bool,
}

/// Measures the caller's point, or the origin, and tests it.
pub fn start(context: &Context<'_>, given: Option<&Point>) -> Step<Outcome> {
    let judge = context.judge;
    let given = given.map(|point| judge.measure_own(point.relaxed.as_ref().unwrap_or(&point.x), point));
    let start = match given.filter(|given| given.error().is_finite()) {
        Some(given) => context.keep(given),
        None => context.origin(),
    };
    context.monitor().check()?;
    Ok(match context.certify(&start)? {
        Tried::Certified(certified) => Outcome::Certified(certified),
        Tried::Refused(_) => Outcome::HandOver(start, Reason::Stalled),
    })
}

/// Runs a method that works on exactly k columns.
pub fn at_rank_k(
    context: &Context<'_>,
    point: &Rc<Measured>,
    method: impl FnOnce(Rc<Measured>) -> Step<Option<Certified>>,
) -> Step<Outcome> {
    let k = context.qmp().k;
    let found = method(match point.x.has_width(k) {
        true => Rc::clone(point),
        false => context.measure(point.x.with_width(k), point.gamma()),
    })?;
    let best = context.seen.best().filter(|best| best.error() < GOOD_START);
    Ok(Outcome::or_stalled(found, best.as_ref().unwrap_or(point)))
}

/// The start that the kind of problem offers. The method solves for the other rows as it begins.
fn offered_start(context: &Context<'_>) -> Step<Option<Tall>> {
    let (qmp, kind) = (context.qmp(), &context.judge.model.kind);
    let Some((function, is_free)) = kind.start() else { return Ok(None) };
    let mut x = Tall::zeros(qmp.n, qmp.k);
    FreeRows::new(function.view(), qmp.n, qmp.k, |row| is_free[row]).minimise(&mut x, context.monitor())?;
    Ok(Some(kind.rounded(x)))
}

/// The low-rank method from this point, or in place of the origin from an offered or a random one.
pub fn low_rank(context: &Context<'_>, point: Rc<Measured>, penalties: &mut Option<Vec<f64>>) -> Step<Outcome> {
    let (x, gamma) =
        (if point.x.is_zero() { offered_start(context)? } else { Some(point.x.clone()) }, point.gamma().to_vec());
    drop(point);
    let start = if let Some(x) = x { Start::From(x, gamma) } else { Start::Random(gamma) };
    low_rank::resume(context, start, Phase::Lagrangian, penalties)
}

/// A certificate for a point that lacks only its bound. `may_move` allows more work on the point itself.
pub fn find_bound(context: &Context<'_>, found: &Certified, may_move: bool) -> Step<Option<Certified>> {
    let (seen, point) = (&context.seen, &found.point);
    if seen.proved().is_some() || context.judge.model.blur.is_infinite() {
        return Ok(seen.proved());
    }
    context.goal.set(Goal::Proof);
    context.certify(point)?;
    if seen.proved().is_none() && may_move && !context.is_over_budget() {
        if let Some(inside) = centring::inside(context, found)? {
            context.certify(&inside)?;
        }
        if seen.proved().is_none() {
            // Smaller residuals make the polish surer, and may show up a faint negative eigenvalue.
            low_rank::solve(context, Start::at(point), Phase::Lagrangian)?;
        }
    }
    Ok(seen.proved())
}

pub fn proved(context: &Context<'_>, found: Certified) -> Answer {
    Answer::proved(context.judge.own_point(&found.point), found.certificate, found.point.source)
}

/// A point of k columns from a solution of the relaxation, which is optimal if it meets the bound.
pub fn rounded(context: &Context<'_>, found: Certified) -> Step<Answer> {
    let (model, relaxed) = (context.judge.model, &found.point);
    context.goal.set(Goal::Proof);
    let rounded = match round(context, relaxed)? {
        Rounded::Optimal(certified) => return Ok(proved(context, certified)),
        Rounded::Inexact(point) => point,
    };
    let point =
        Point { relaxed: Some(model.own_x(&relaxed.x).to_matrix()), ..model.point(&rounded.x, relaxed.gamma()) };
    let certificate = found.certificate.at_rounding(&context.judge.describe(&rounded, None));
    // `verify` goes further for a point this near the bound, and must not know better than the solve.
    let gap = certificate.bound.map_or(f64::INFINITY, |bound| relative_gap(certificate.objective, bound));
    if gap.max(certificate.feasibility) <= context.judge.tolerance.sqrt() {
        let alone = Point { relaxed: None, ..point.clone() };
        let examined = context.judge.examine(&alone)?;
        if examined.proves == Some(Status::Optimal) {
            return Ok(Answer::proved(alone, examined, relaxed.source));
        }
    }
    Ok(Answer::proved(point, certificate, relaxed.source))
}

/// A point with a checked ray, if the problem is infeasible or unbounded and the search shows it.
pub fn find_ray(context: &Context<'_>, reason: Reason) -> Step<Option<Answer>> {
    type Search = fn(&Context<'_>) -> Step<Option<Point>>;
    let searches: &[Search] = match reason {
        Reason::HasARay => &[rays::of_the_path, rays::unboundedness, rays::infeasibility],
        Reason::Diverged => &[rays::unboundedness, rays::infeasibility],
        Reason::Stalled | Reason::LooksOfRankK => &[rays::infeasibility, rays::unboundedness],
    };
    for search in searches {
        let allowance = 2.0 * context.monitor().products.get() + PRODUCTS_FOR_A_RAY;
        if let Some(point) = context.within(allowance, || search(context))? {
            let certificate = context.judge.examine(&point)?;
            if certificate.proves.is_some() {
                return Ok(Some(Answer::proved(point, certificate, None)));
            }
        }
    }
    Ok(None)
}
