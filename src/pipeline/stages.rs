//! Every stage, in order, with the reason for each hand-over.
//!
//! A search ends at a point with small residuals ([`after`]). That point is then given its proof
//! ([`conclude`]). If nothing is proved, the problem is tried in another form ([`Pipeline::solve`]).

use std::rc::Rc;

use super::answer::Answer;
use super::choice::{Choice, State};
use super::derived::centring;
use super::steps::Request;
use super::{ending, steps};
use crate::backend::Backend;
use crate::certificate::{Criteria, Measured, verify_with};
use crate::methods::budget::Budget;
use crate::methods::certsdp::{ball, guaranteed, paper};
use crate::methods::context::{Certified, Context, with_context};
use crate::methods::outcome::{Outcome, Reason};
use crate::methods::{first_order, reduced_dual};
use crate::model::{Model, Preparation};
use crate::run::monitor::{Monitor, Step};
use crate::{Method, Precision, Regularity, Result, Settings, Status, VerifyOptions};

/// From a point with a smaller error than this, the ball around its multipliers may hold the optimal ones.
const WORTH_A_BALL: f64 = 1e-3;

/// A point that is this nearly feasible and stationary is no sign of a problem without an optimum.
const HAS_AN_OPTIMUM: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// CautiousAGD on the ball around the caller's multipliers.
    Finisher,
    /// Accelegrad and CautiousAGD, as the paper's experiments run them, or as its theorem does.
    Paper,
    Guaranteed(Regularity),
    /// BFGS on the dual function.
    ReducedDual,
    /// Gradient steps on a low-rank factor.
    FirstOrder,
    /// Newton's method on the augmented Lagrangian of a low-rank factor.
    LowRank,
    /// CautiousAGD on the ball around the last multipliers.
    Ball,
    /// The interior-point method.
    Path,
    /// Newton's method on the factor at the path's end.
    Refinement,
    /// The low-rank method again, where the path gave no certificate.
    Resumed,
}

/// What the stages of one attempt share.
#[derive(Clone, Copy)]
struct Route<'a> {
    context: &'a Context<'a>,
    request: Request<'a>,
    choice: &'a Choice<'a>,
}

/// The stage that takes over from one that ended at `point` with no certificate, or from the start.
fn after(stage: Option<Stage>, reason: Reason, point: &Measured, route: Route<'_>) -> Option<Stage> {
    let Route { context, request, choice } = route;
    let qmp = context.qmp();
    match (stage, request.method) {
        // CertSDP needs a known block.
        (None, Method::Paper | Method::Guaranteed(_)) if qmp.k == 0 => None,
        (None, Method::Paper) => Some(Stage::Paper),
        (None, Method::Guaranteed(constants)) => Some(Stage::Guaranteed(constants)),
        (None, Method::InteriorPoint) => Some(Stage::Path),
        (None, _) if request.finish && qmp.k > 0 => Some(Stage::Finisher),
        // With few constraints the dual is smooth and small, unless the start already needs more columns.
        (None, Method::Auto) if reduced_dual::applies(context.judge.model) && point.x.width == qmp.k => {
            Some(Stage::ReducedDual)
        }
        // With dense data the whole path costs less than a start of the low-rank method.
        (None | Some(Stage::ReducedDual), _) if request.start.is_none() && choice.goes_first() => Some(Stage::Path),
        // The other methods have spent what the path will.
        (Some(_), _) if context.is_over_budget() && choice.is_open(point) => Some(Stage::Path),
        (Some(Stage::Path), _) if reason == Reason::HasARay => None,
        // The path's multipliers are central, so they have the widest ball.
        (Some(Stage::Path), Method::Auto) if reason == Reason::LooksOfRankK => Some(Stage::Ball),
        (Some(Stage::Path | Stage::Ball), _) if choice.state.get() == State::Followed => Some(Stage::Refinement),
        // The path needs an interior on both sides, and the augmented Lagrangian does not.
        (Some(Stage::Refinement), Method::Auto) if context.seen.proved().is_none() => Some(Stage::Resumed),
        // On a large problem, cheap steps find the rank and the first digits.
        (None, _) if first_order::applies(context, point) => Some(Stage::FirstOrder),
        // The problem may not be k-exact, or the last digits may need second derivatives.
        (None | Some(Stage::Finisher | Stage::ReducedDual | Stage::FirstOrder), _) => Some(Stage::LowRank),
        // CautiousAGD needs no second derivatives, and so no well-conditioned ones.
        (Some(Stage::LowRank | Stage::Resumed), Method::Auto) if qmp.k > 0 && point.error() < WORTH_A_BALL => {
            Some(Stage::Ball)
        }
        (Some(_), _) => choice.is_open(point).then_some(Stage::Path),
    }
}

fn run(stage: Stage, point: Rc<Measured>, Route { context, choice, .. }: Route<'_>) -> Step<Outcome> {
    if matches!(stage, Stage::FirstOrder | Stage::LowRank) {
        choice.start_trial();
    }
    match stage {
        Stage::Finisher => steps::at_rank_k(context, &point, |start| ball::finish(context, start)),
        Stage::Paper => steps::at_rank_k(context, &point, |start| paper::solve(context, &start)),
        Stage::Guaranteed(given) => steps::at_rank_k(context, &point, |at| guaranteed::solve(context, &at, &given)),
        Stage::ReducedDual => steps::at_rank_k(context, &point, |start| reduced_dual::solve(context, start)),
        Stage::FirstOrder => first_order::solve(context, point),
        Stage::LowRank => steps::low_rank(context, point, &mut choice.penalties.borrow_mut()),
        Stage::Ball => Ok(Outcome::or_stalled(ball::finish(context, Rc::clone(&point))?, &point)),
        Stage::Path => choice.follow(point),
        Stage::Refinement => choice.finish(point),
        Stage::Resumed => steps::low_rank(context, choice.leave(point), &mut choice.penalties.borrow_mut()),
    }
}

/// Goes on from a stage's outcome, to a certified point or the reason why there is none.
fn search(mut stage: Option<Stage>, mut outcome: Outcome, route: Route<'_>) -> Step<Result<Certified, Reason>> {
    let (context, mut has_diverged) = (route.context, false);
    let known = context.seen.proved().filter(|_| stage.is_some());
    let is_new = |found: &Certified| known.as_ref().is_none_or(|known| !Rc::ptr_eq(&known.point, &found.point));
    loop {
        // A method may have gone on from a certified point, for a better one.
        let (point, reason) = match (outcome, context.seen.proved().filter(is_new)) {
            (Outcome::Certified(found), _) | (_, Some(found)) => return Ok(Ok(found)),
            (Outcome::HandOver(point, reason), None) => (point, reason),
        };
        has_diverged |= reason == Reason::Diverged;
        let Some(next) = after(stage, reason, &point, route) else {
            return Ok(Err(if has_diverged && reason != Reason::HasARay { Reason::Diverged } else { reason }));
        };
        let (error, effort) = (point.error(), context.effort());
        log::debug!("{stage:?} hands over to {next:?}: {reason:?} at an error of {error:.1e}, effort {effort:.1e}");
        (stage, outcome) = (Some(next), run(next, point, route)?);
    }
}

/// The point with its bound, and with multipliers that show it to be unique, as far as those can be had.
fn prove(mut found: Certified, route: Route<'_>) -> Step<Option<Certified>> {
    let Route { context, request, choice } = route;
    // Multipliers on the edge of their face hide that the optimum is unique. The path's are in its centre.
    let may_centre = request.method == Method::Auto && choice.state.get() != State::Followed;
    let mut is_cut_short = false;
    if let Some(optimum) = may_centre.then(|| centring::candidate(context, &found)).flatten() {
        choice.start_trial();
        found = centring::centre(context, &optimum)?.unwrap_or(found);
        is_cut_short = !found.certificate.strictly_complementary && context.is_over_budget();
    }
    // No short move along a confining direction made A(γ) definite.
    let proved = match found.certificate.proves {
        Some(_) => Some(found.clone()),
        None => steps::find_bound(context, &found, matches!(request.method, Method::Auto | Method::BurerMonteiro))?,
    };
    // The path has both a bound and central multipliers.
    if (proved.is_none() || is_cut_short)
        && choice.is_open(&found.point)
        && let Ok(again) = search(Some(Stage::Path), run(Stage::Path, found.point, route)?, route)?
    {
        let is_better = |again: &Certified| proved.is_none() || again.certificate.strictly_complementary;
        return Ok(prove(again, route)?.filter(is_better).or(proved));
    }
    Ok(proved)
}

fn conclude(found: Certified, route: Route<'_>) -> Step<Option<Answer>> {
    let Some(found) = prove(found, route)? else { return Ok(None) };
    // The relaxation is solved, and its factor has more than k columns.
    if found.certificate.proves != Some(Status::Optimal) {
        route.context.budget.set(Budget::UNLIMITED);
        return steps::rounded(route.context, found).map(Some);
    }
    Ok(Some(steps::proved(route.context, found)))
}

/// A solve on one back end.
#[derive(Clone, Copy)]
pub struct Pipeline<'a> {
    pub backend: Option<&'a dyn Backend>,
    pub settings: &'a Settings,
    /// The least of the settings' limit and the memory's.
    pub max_rank: Option<usize>,
    pub monitor: &'a Monitor<'a>,
}

impl Pipeline<'_> {
    fn on<R>(self, model: &Model<'_>, work: impl for<'c> FnOnce(&'c Context<'c>) -> R) -> R {
        with_context(model, self.backend, Criteria::of(self.settings), self.monitor, |context| {
            context.max_rank.set(self.max_rank.unwrap_or(usize::MAX));
            context.may_use_f32.set(self.backend.is_none() && self.settings.precision == Precision::Auto);
            work(context)
        })
    }

    /// The stages on one form of the problem. If they are stuck and there may be no optimum, also says why.
    fn attempt(self, model: &Model<'_>, request: Request<'_>, may_switch: bool) -> Result<(Answer, Option<Reason>)> {
        self.on(model, |context| {
            context.reserve_time(model.qmp.k);
            let choice = &Choice::new(context, may_switch);
            let route = Route { context, request, choice };
            let found = steps::start(context, request.start).and_then(|start| search(None, start, route));
            let ended = found.and_then(|found| match found {
                Ok(found) => Ok(conclude(found, route)?.ok_or(Reason::Stalled)),
                Err(reason) => Ok(Err(reason)),
            });
            let (status, reason) = match ended {
                Ok(Ok(answer)) => return Ok((answer, None)),
                Ok(Err(reason)) => (Status::Stalled, reason),
                Err(halt) => (halt.into_status(|| ending::last_point(context))?, Reason::Stalled),
            };
            let answer = self.monitor.wind_down(|| match reason {
                Reason::HasARay => ending::unexamined(context),
                _ => ending::best_answer(context, status, choice.nearest.get()),
            })?;
            let error = answer.certificate.feasibility.max(answer.certificate.stationarity);
            let is_in_doubt = match reason {
                Reason::HasARay => true,
                _ if choice.is_near.get() || request.method == Method::InteriorPoint => false,
                _ => reason == Reason::Diverged || error > HAS_AN_OPTIMUM,
            };
            let doubt = (answer.is_stuck() && is_in_doubt).then_some(reason);
            Ok((answer, doubt))
        })
    }

    pub fn solve(self, model: &Model<'_>, request: Request<'_>) -> Result<Answer> {
        let may_switch = request.method == Method::Auto && self.settings.max_rank.is_none();
        let (mut answer, mut doubt) = self.attempt(model, request, may_switch)?;
        match request.method {
            // That method ran in the user's units, and the certificate has its own.
            Method::Guaranteed(_) if answer.status == Status::Optimal => {
                let &Settings { tolerance, proof, seed, .. } = self.settings;
                let options = VerifyOptions { tolerance, proof, seed: Some(seed) };
                let certificate = verify_with(model.problem, &answer.point, &options)?;
                return Ok(Answer::proved(answer.point, certificate, answer.source));
            }
            Method::Guaranteed(_) | Method::Paper => return Ok(answer),
            _ => {}
        }
        let unreduced = || Model::new(model.problem, Preparation::Unreduced);
        // The caller's subspace may be mistaken, or leave multipliers that the SDP itself lacks.
        if answer.is_stuck() && model.is_hinted() {
            let request = Request { start: Some(&answer.point), finish: false, ..request };
            (answer, doubt) = self.attempt(&unreduced()?, request, may_switch)?;
        }
        // A ray is evidence in the problem's own variables.
        let Some(reason) = doubt else { return Ok(answer) };
        match self.on(&unreduced()?, |context| steps::find_ray(context, reason)) {
            Ok(Some(with_ray)) => Ok(with_ray),
            // A huge solution can look like a ray.
            Ok(None) if reason == Reason::HasARay && may_switch => Ok(self.attempt(model, request, false)?.0),
            Ok(None) => Ok(answer),
            Err(halt) => halt.into_status(|| Some(answer.point.clone())).map(|status| Answer { status, ..answer }),
        }
    }
}
