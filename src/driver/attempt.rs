//! Runs the stages of the plan on one problem and one back end, and proves the point that they find.

use std::rc::Rc;

use super::derived::{centring, complex_rank, dual_form, rounding};
use super::plan::{self, History, Profile, Stage};
use super::{Answer, DEFAULTS, costs, ending};
use crate::certificate::Measured;
use crate::linalg::Tall;
use crate::methods::burer_monteiro::{self, BurerMonteiro, FreeRows, Start};
use crate::methods::certsdp::{ball, guaranteed, paper};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::{Budget, Candidate, Context, Goal, Outcome, Reason, Search, Tried, reduced_dual};
use crate::run::{Step, unless_stopped};
use crate::{Method, Phase, Point, Status};

/// What the caller asks for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub method: Method,
    pub start: Option<&'a Point>,
    /// Go straight to the ball around the start's multipliers.
    pub finish: bool,
}

impl Request<'_> {
    /// The kind of its start, for a problem of k columns.
    pub(super) fn start(&self, k: usize) -> plan::Start {
        let is_given = |point: &&Point| point.x.iter().chain(&point.multipliers).any(|&value| value != 0.0);
        match self.start.filter(is_given) {
            _ if self.finish => plan::Start::Multipliers,
            None => plan::Start::Cold,
            Some(point) if point.relaxed.as_ref().unwrap_or(&point.x).ncols() <= k => plan::Start::Narrow,
            Some(_) => plan::Start::Wide,
        }
    }
}

struct Attempt<'a> {
    search: Search<'a>,
    profile: Profile<'a>,
    history: History,
    /// The methods that can be resumed.
    low_rank: BurerMonteiro,
    interior_point: Option<InteriorPoint>,
    /// Where the low-rank methods were when the plan turned from them.
    suspended: Option<Rc<Measured>>,
    /// The interior-point method's point that came nearest to a certificate, in each form.
    central: Vec<Rc<Measured>>,
}

/// The answer. If nothing is proved and there may be no optimum, it also says how the search ended.
pub fn run(context: &Context<'_>, profile: Profile, start: Option<&Point>) -> Step<(Answer, Option<Reason>)> {
    let (search, history) = (Search::new(context, Goal::QuickProof), History::new(context.effort()));
    let (low_rank, interior_point, suspended, central) = Default::default();
    let mut attempt = Attempt { search, profile, history, low_rank, interior_point, suspended, central };
    let status = match attempt.solve(start) {
        Ok(Some(answer)) => return Ok((answer, None)),
        Ok(None) => Status::Stalled,
        Err(halt) => halt.into_status(|| ending::last_point(&attempt.search))?,
    };
    let Attempt { search, history, central, .. } = attempt;
    let monitor = context.monitor().winding_down();
    // The time that is kept for the ending is reckoned at the host's speed.
    let on_host = context.certifier.beside(None);
    let context = Context { certifier: &on_host.under(&monitor), ..*context };
    let mut search = search.moved_to(&context);
    let answer = match history.reason {
        Reason::HasARay => ending::without_a_bound(&search)?,
        _ => ending::best_answer(&mut search, status, &central)?,
    };
    let error = answer.certificate.feasibility.max(answer.certificate.stationarity);
    let may_have_a_ray = answer.is_stuck() && plan::may_have_a_ray(&profile, &history, error);
    Ok((answer, may_have_a_ray.then_some(history.reason)))
}

impl Attempt<'_> {
    /// `None` if nothing is proved.
    fn solve(&mut self, start: Option<&Point>) -> Step<Option<Answer>> {
        let (certifier, search) = (self.search.context.certifier, &mut self.search);
        let given = start
            .map(|point| certifier.measure_own(point.relaxed.as_ref().unwrap_or(&point.x), point, search.arithmetic));
        let start = match given.filter(|given| given.error().is_finite()) {
            Some(given) => search.keep(given),
            None => search.origin(),
        };
        search.context.monitor().check()?;
        let is_resumed = self.profile.suits_first_order && !start.x.is_zero();
        let found = match if is_resumed { search.certify_if_confined(&start)? } else { search.certify(&start)? } {
            Tried::Accepted(candidate) => Some(candidate),
            Tried::Refused(_) => self.follow_the_plan(plan::next(&self.profile, &self.history), start)?,
        };
        let Some(found) = found.map(|found| self.prove(found)).transpose()?.flatten() else { return Ok(None) };
        if found.is_optimal() {
            let narrow = unless_stopped(complex_rank::narrowed(&mut self.search, &found))?.flatten();
            return Ok(Some(Answer::of(certifier, narrow.unwrap_or(found))));
        }
        // The relaxation is solved, and its factor has more than k columns.
        rounding::answer(&mut self.search, found).map(Some)
    }

    /// Runs stages from this one on, until one has a candidate or none is left.
    fn follow_the_plan(&mut self, mut stage: Option<Stage>, mut point: Rc<Measured>) -> Step<Option<Candidate>> {
        let (known, mut has_diverged) =
            (self.search.incumbent.proved.clone().filter(|_| !self.history.stages.is_empty()), false);
        let is_new = |found: &Candidate| known.as_ref().is_none_or(|known| !Rc::ptr_eq(&known.point, &found.point));
        while let Some(current) = stage {
            let (mut budget, effort) = (plan::budget(&self.profile, &self.history, current), self.history.effort);
            log::debug!("{current:?} starts at an error of {:.1e} and an effort of {effort:.1e}", point.error());
            let outcome = self.run_stage(current, point, &mut budget)?;
            self.history.stages.push(current);
            (self.history.budget, self.history.reason) = (budget, Reason::Stalled);
            // A method may have gone on from a proved point, for a better one.
            (point, self.history.reason) = match (outcome, self.search.incumbent.proved.clone().filter(is_new)) {
                (Outcome::Converged(found), _) | (_, Some(found)) => return Ok(Some(found)),
                (Outcome::HandOver(point, reason), None) => (point, reason),
            };
            has_diverged |= self.history.reason == Reason::Diverged;
            self.update_history(&point);
            stage = plan::next(&self.profile, &self.history);
        }
        if has_diverged && self.history.reason != Reason::HasARay {
            self.history.reason = Reason::Diverged;
        }
        Ok(None)
    }

    fn update_history(&mut self, point: &Measured) {
        let (search, history) = (&self.search, &mut self.history);
        (history.error, history.effort) = (point.error(), search.context.effort());
        history.is_proved = search.incumbent.proved.is_some();
    }

    fn run_stage(&mut self, stage: Stage, point: Rc<Measured>, budget: &mut Budget) -> Step<Outcome> {
        let (context, search) = (self.search.context, &mut self.search);
        match stage {
            Stage::Paper => at_rank_k(search, point, |search, start| paper::solve(search, start, budget)),
            Stage::Guaranteed(given) => {
                at_rank_k(search, point, |search, at| guaranteed::solve(search, &at, &given, budget))
            }
            Stage::ReducedDual => at_rank_k(search, point, |search, start| reduced_dual::solve(search, start, budget)),
            Stage::Ball if self.history.stages.is_empty() => {
                at_rank_k(search, point, |search, start| ball::finish(search, start, budget))
            }
            Stage::Ball => Ok(Outcome::or_stalled(ball::finish(search, Rc::clone(&point), budget)?, &point)),
            Stage::FirstOrder => self.low_rank.by_first_order(search, point, budget),
            Stage::Newton => {
                let start = low_rank_start(context, self.suspended.take().unwrap_or(point))?;
                self.low_rank.by_newton(search, start, Phase::Lagrangian, budget)
            }
            Stage::InteriorPoint(form) => {
                self.suspended.get_or_insert_with(|| Rc::clone(&point));
                let (structure, monitor) = (&context.model().structure, context.monitor());
                let affords = |cost| costs::affordable(cost, costs::entries(structure)).is_some();
                self.interior_point = match self.profile.method {
                    Method::Auto => {
                        InteriorPoint::in_form(structure, (form, self.profile.tolerance), affords, monitor)?
                    }
                    _ => Some(InteriorPoint::new(structure, monitor)?),
                };
                let Some(method) = &mut self.interior_point else { return Ok(Outcome::or_stalled(None, &point)) };
                let outcome = method.follow(search, point, self.profile.method == Method::Auto)?;
                // Another form has shown an optimum, so this one's ray comes from the rounding of the data.
                if let Outcome::HandOver(end, Reason::HasARay) = &outcome
                    && self.history.has_an_optimum()
                {
                    self.interior_point = None;
                    return Ok(Outcome::or_stalled(None, end));
                }
                let error = method.measures().map_or(f64::INFINITY, |measures| measures.error());
                self.history.path_error = self.history.path_error.min(error);
                Ok(outcome)
            }
            Stage::Refinement => {
                let Some(mut method) = self.interior_point.take() else { return Ok(Outcome::or_stalled(None, &point)) };
                let outcome = method.finish(search, point)?;
                self.central.push(Rc::clone(outcome.point()));
                Ok(outcome)
            }
            Stage::DualForm => {
                self.suspended.get_or_insert_with(|| Rc::clone(&point));
                dual_form::solve(search, point, *budget)
            }
        }
    }

    /// The candidate with its bound, and with multipliers that show it to be unique, as far as those can be had.
    fn prove(&mut self, mut found: Candidate) -> Step<Option<Candidate>> {
        self.update_history(&found.point);
        let (context, mut is_cut_short) = (self.search.context, false);
        let mut budget = match self.history.stages.last() {
            Some(Stage::Refinement | Stage::DualForm) => plan::low_rank_budget(&self.profile, &self.history),
            _ => self.history.budget,
        };
        // Multipliers on the boundary of their face hide that the optimum is unique. Central ones do not.
        let is_rough = self.profile.suits_first_order && self.profile.tolerance > DEFAULTS.centring_tolerance;
        let may_centre = self.profile.method == Method::Auto && !self.history.is_central();
        let may_centre = may_centre && !(is_rough && found.is_optimal());
        if let Some(optimum) = may_centre.then(|| centring::optimum_to_centre(&self.search, &found)).flatten() {
            if self.history.first_path().is_none() {
                budget = plan::low_rank_budget(&self.profile, &self.history);
            }
            found = centring::centre(&mut self.search, &optimum, budget)?.unwrap_or(found);
            is_cut_short = !found.certificate.strictly_complementary && budget.is_spent(context.effort());
        }
        let proved = if found.is_proved() { Some(found.clone()) } else { self.find_bound(&found, budget)? };
        // The central path has both a bound and central multipliers.
        self.update_history(&found.point);
        let stage = (proved.is_none() || is_cut_short).then(|| plan::fallback(&self.profile, &self.history)).flatten();
        let Some(again) = self.follow_the_plan(stage, found.point)? else { return Ok(proved) };
        let is_better = |again: &Candidate| proved.is_none() || again.certificate.strictly_complementary;
        Ok(self.prove(again)?.filter(is_better).or(proved))
    }

    /// A certificate for a candidate whose A(γ) no short move along a confining direction made definite.
    fn find_bound(&mut self, found: &Candidate, budget: Budget) -> Step<Option<Candidate>> {
        let (context, search) = (self.search.context, &mut self.search);
        if search.incumbent.proved.is_some() || context.model().data_error.is_infinite() {
            return Ok(search.incumbent.proved.clone());
        }
        search.goal = Goal::Proof;
        search.certify(&found.point)?;
        let may_move = matches!(self.profile.method, Method::Auto | Method::BurerMonteiro);
        if search.incumbent.proved.is_none() && may_move && !budget.is_spent(context.effort()) {
            if let Some(inside) = centring::strictly_feasible(search, found, budget)? {
                search.certify(&inside)?;
            }
            if search.incumbent.proved.is_none() {
                // Smaller residuals make the polish surer, and may show up a faint negative eigenvalue.
                burer_monteiro::solve(search, Start::at(&found.point), Phase::Lagrangian, budget)?;
            }
        }
        Ok(search.incumbent.proved.clone())
    }
}

/// Runs a method that works on exactly k columns.
fn at_rank_k(
    search: &mut Search<'_>,
    point: Rc<Measured>,
    method: impl FnOnce(&mut Search<'_>, Rc<Measured>) -> Step<Option<Candidate>>,
) -> Step<Outcome> {
    let k = search.context.qmp().k;
    let start =
        if point.x.has_width(k) { Rc::clone(&point) } else { search.measure(point.x.with_width(k), point.gamma()) };
    let found = method(search, start)?;
    let best = search.incumbent.best.as_ref().filter(|best| best.error() < DEFAULTS.good_start);
    Ok(Outcome::or_stalled(found, best.unwrap_or(&point)))
}

/// This point, or in place of the origin the start that the kind of problem offers, or else a random one.
fn low_rank_start(context: &Context<'_>, point: Rc<Measured>) -> Step<Start> {
    let (qmp, kind, gamma) = (context.qmp(), &context.model().kind, point.gamma().to_vec());
    if !point.x.is_zero() {
        return Ok(Start::at(&point));
    }
    let Some((function, is_free)) = kind.start() else { return Ok(Start::Random(gamma)) };
    let mut x = Tall::zeros(qmp.n, qmp.k);
    FreeRows::new(function.view(), qmp.n, qmp.k, |row| is_free[row]).minimise(&mut x, context.monitor())?;
    Ok(Start::From(kind.rounded(x), gamma))
}
