//! The method as two stages: along the path, and then from its end to a certificate.

use std::rc::Rc;

use super::end::End;
use super::factor::{Factors, factors, truncated};
use super::refine::{Damping, Refinement};
use super::{Answer, DEFAULTS, Form, InteriorPoint, Measures, Path, Real, Stop};
use crate::Phase;
use crate::certificate::{Errors, Measured};
use crate::linalg::{Tall, to_f64s};
use crate::methods::{Candidate, Line, Outcome, Reason, Search};
use crate::presolve::Role;
use crate::run::{Halt, Stall, Step};

/// X has only the k columns that a B holds in place, as on a k-exact problem.
fn is_of_rank_k(search: &Search<'_>, x: &Tall) -> bool {
    let model = search.context.model();
    model.qmp.k > 0 && x.has_width(model.qmp.k) && model.structure.blocks().held_part(x) == *x
}

/// Makes a line of progress of each iterate.
pub fn report_to(search: &Search<'_>) -> impl FnMut(&Measures) -> Step<()> {
    let blocks = search.context.model().structure.blocks();
    move |at: &Measures| {
        let errors = Some(Errors { feasibility: at.primal_error, stationarity: at.dual_error, gap: at.gap });
        let (rank, objective) = (blocks.order(blocks.largest), Some(at.primal_value));
        search.report(Line { phase: Phase::InteriorPoint, rank, objective, errors, x: &|| None })
    }
}

impl InteriorPoint {
    fn first_tolerance(&self, search: &Search<'_>) -> f64 {
        let share = if self.posed.form == Form::Decomposed { DEFAULTS.decomposed_depth } else { 1.0 };
        (share * search.context.certifier.tolerance).max(DEFAULTS.first_tolerance)
    }

    /// More digits will not give the bound that a point lacked.
    pub(super) fn is_unprovable(&self, end: &End) -> bool {
        self.posed.is_dual_singular && end.unproved > 0
    }

    /// [`run`](Self::run), with progress lines. If it is stopped, the incumbent has its best iterate.
    pub fn run_in(&mut self, search: &mut Search<'_>, tolerance: f64) -> Step<Stop> {
        let stop = self.run(tolerance, search.context.monitor(), &mut report_to(search));
        log::debug!("{stop:?} at {:?}", self.measures());
        if stop.as_ref().is_err_and(Halt::is_a_request) {
            self.measure(search);
        }
        stop
    }

    /// [`run_in`](Self::run_in), and then steps towards the path.
    pub fn run_and_centre(&mut self, search: &mut Search<'_>, tolerance: f64) -> Step<()> {
        let has_converged = self.run_in(search, tolerance)? == Stop::Converged;
        self.path.centre_if(has_converged, tolerance, search.context.monitor())
    }

    /// The best iterate, with the better of its factors.
    fn measure(&self, search: &mut Search<'_>) -> Option<End> {
        let Answer { gamma, full, truncated, measures } = self.answer(search.context.monitor())?;
        let is_of_rank_k = is_of_rank_k(search, &truncated);
        let point = search.measure_solution(truncated, &gamma);
        let mut end = End::new(search, point, is_of_rank_k, measures);
        if !is_of_rank_k {
            let point = search.measure_solution(full, &gamma);
            end.offer(search, &point);
        }
        Some(end)
    }

    /// Runs to the first tolerance, or to a feasible dual of this error, and pauses for the bounds that are wanted.
    fn run_with_bounds(&mut self, search: &mut Search<'_>, enough: f64) -> Step<Stop> {
        let (tolerance, mut error) = (self.first_tolerance(search), 1.0);
        let least = enough.max(tolerance);
        loop {
            self.path.pause = search.next_bound_at(error).max(enough);
            let stop = self.run_in(search, tolerance)?;
            let paused_at = std::mem::take(&mut self.path.pause);
            let is_paused = |at: &Measures| stop == Stop::Converged && at.error() > least && paused_at > least;
            let Some(at) = self.measures().filter(is_paused) else { return Ok(stop) };
            error = at.error().min(paused_at);
            if search.wants_bound(at.dual_value, error)
                && let Some(end) = self.measure(search)
            {
                search.bound_on_the_way(&end.point, error)?;
            }
        }
    }

    /// Follows the path, and hands over its end, or `start` if the data overflow.
    /// `has_a_finisher` says that rough multipliers of a k-exact problem will do.
    pub fn follow(&mut self, search: &mut Search<'_>, start: Rc<Measured>, has_a_finisher: bool) -> Step<Outcome> {
        let is_early =
            has_a_finisher && search.context.qmp().k > 0 && self.first_tolerance(search) < DEFAULTS.rough_tolerance;
        let mut stop = self.run_with_bounds(search, if is_early { DEFAULTS.rough_tolerance } else { 0.0 })?;
        if is_early && stop == Stop::Converged {
            self.is_rough =
                self.answer(search.context.monitor()).is_some_and(|answer| is_of_rank_k(search, &answer.truncated));
            if !self.is_rough {
                stop = self.run_in(search, self.first_tolerance(search))?;
            }
        }
        let Some(end) = self.measure(search) else { return Ok(Outcome::HandOver(start, Reason::Stalled)) };
        let reason = match stop {
            Stop::Infeasible | Stop::Unbounded => Reason::HasARay,
            _ if end.is_of_rank_k => Reason::LooksOfRankK,
            _ => Reason::Stalled,
        };
        Ok(Outcome::HandOver(end.point, reason))
    }

    /// Refines the path's end until it is certified. Failing that, it hands over the point that came nearest,
    /// and the incumbent has the path's bound.
    pub fn finish(&mut self, search: &mut Search<'_>, start: Rc<Measured>) -> Step<Outcome> {
        let (mut tolerance, mut unproved, mut last) = (self.first_tolerance(search), None, None::<End>);
        if std::mem::take(&mut self.is_rough) {
            self.run_in(search, tolerance)?;
        }
        self.reach_the_objective(search, &start)?;
        while let Some(measures) = self.measures() {
            let has_converged = measures.error() <= tolerance;
            self.path.centre_if(has_converged, tolerance, search.context.monitor())?;
            let Some(mut end) = self.measure(search) else { break };
            let central = Rc::clone(&end.point);
            end.inner = self.inner(&self.path);
            match self.try_the_end(search, &mut end)? {
                Some(found) if found.is_proved() => return Ok(Outcome::Converged(found)),
                found => unproved = found.or(unproved),
            }
            end.offer(search, last.as_ref().map_or(&start, |last| &last.point));
            if self.is_unprovable(&end) {
                return Ok(Outcome::HandOver(end.point, Reason::Unprovable));
            }
            // The first multipliers are the farthest inside, so theirs is the bound that is surest to be proved.
            if last.is_none() && end.measures.dual_error == 0.0 && search.auxiliary().is_none() {
                // A rough bound factors A(γ) only if its pattern has been analysed.
                search.context.certifier.host.layout.analysis();
                search.incumbent.bound_from(search.context.certifier, &central)?;
            }
            let reached = last.insert(end).measures;
            if !has_converged || search.incumbent.proved.is_some() {
                break;
            } else if !self.path.lower_floor(DEFAULTS.tightening, DEFAULTS.last_tolerance) {
                tolerance = DEFAULTS.tightening * tolerance.min(measures.error());
            }
            if tolerance < DEFAULTS.last_tolerance {
                break;
            }
            let has_a_ray = matches!(self.run_in(search, tolerance)?, Stop::Infeasible | Stop::Unbounded);
            if has_a_ray || self.measures() == Some(reached) {
                break;
            }
        }
        let Some(mut end) = last else { return Ok(Outcome::or_stalled(None, &start)) };
        if search.incumbent.proved.is_none() && search.auxiliary().is_none() {
            unproved = self.finish_twofold(search, &mut end)?.or(unproved);
        }
        Ok(Outcome::or_stalled(unproved, &end.point))
    }

    /// Where the objective is tiny beside the data, follows the path until its gap is near the tolerance at that scale.
    fn reach_the_objective(&mut self, search: &mut Search<'_>, at: &Measured) -> Step<()> {
        let (tolerance, scale) = (self.first_tolerance(search), at.residuals.scales.gap);
        let is_short =
            |own: Measures| own.error() <= tolerance && own.primal_value - own.dual_value > tolerance.sqrt() * scale;
        while self.measures().is_some_and(is_short)
            && self.path.lower_floor(DEFAULTS.tightening, DEFAULTS.last_tolerance)
        {
            self.run_in(search, tolerance)?;
        }
        Ok(())
    }

    /// Each way from the best iterate to a certificate, until one holds.
    fn try_the_end(&mut self, search: &mut Search<'_>, end: &mut End) -> Step<Option<Candidate>> {
        let refined = match self.posed.form {
            // Steps on the cliques' own factors would not make them fit.
            Form::Decomposed => self.try_restored(search, &self.path, end)?,
            Form::Whole | Form::OnFaces => self.try_refined(search, end)?,
        };
        let (None, Some(answer), Some(best)) = (&refined, self.answer(search.context.monitor()), &self.path.best)
        else {
            return Ok(refined);
        };
        // The path's own multipliers are strictly feasible, and the refined ones may not be.
        for x in [end.most_feasible.x.clone(), answer.full] {
            let start = search.measure_solution(x, &answer.gamma);
            if let found @ Some(_) = end.try_filtered(search, start, best.mu / best.divide)? {
                return Ok(found);
            }
        }
        end.try_at_the_apex(search)
    }

    /// Puts the cliques' factors together, and takes Newton's steps on the whole.
    pub(super) fn try_restored<T: Real>(
        &self,
        search: &mut Search<'_>,
        path: &Path<T>,
        end: &mut End,
    ) -> Step<Option<Candidate>> {
        let (blocks, Some(best)) = (&path.program.blocks, &path.best) else { return Ok(None) };
        let (whole, u) = (factors(blocks, &best.primal.y, search.context.monitor()), to_f64s(&best.primal.u));
        let kept = truncated(blocks, whole, DEFAULTS.clique_cut * best.divide).0;
        let (x, gamma) = self.posed.undo((&kept, &u), to_f64s(&best.gamma), Role::Solution);
        let start = search.measure_solution(x, &gamma);
        end.try_restored(search, start, best.mu / best.divide, self.posed.outline.cost.of_a_step())
    }

    fn try_refined(&mut self, search: &mut Search<'_>, end: &mut End) -> Step<Option<Candidate>> {
        let (monitor, Some(best)) = (search.context.monitor(), &self.path.best) else { return Ok(None) };
        let (whole, divide) = (factors(&self.path.program.blocks, &best.primal.y, monitor), best.divide);
        let mut unproved = None;
        for (share, damping) in DEFAULTS.refinement_tries {
            let kept = truncated(&self.path.program.blocks, whole.clone(), share * divide);
            match self.refine(search, end, kept, (damping, search.target))? {
                Some(found) if found.is_proved() => return Ok(Some(found)),
                found => unproved = found.or(unproved),
            }
        }
        if !end.is_near(search) {
            let (share, damping) = DEFAULTS.near_try;
            let kept = truncated(&self.path.program.blocks, whole, share * divide);
            unproved = self.refine(search, end, kept, (damping, search.target.sqrt()))?.or(unproved);
        }
        Ok(unproved)
    }

    /// Newton's method from factors that were cut at columns of some squared norm.
    fn refine(
        &mut self,
        search: &mut Search<'_>,
        end: &mut End,
        cut: (Factors, f64),
        (damping, target): (Damping, f64),
    ) -> Step<Option<Candidate>> {
        let (posed, monitor, scales) = (&self.posed, search.context.monitor(), &end.point.residuals.scales);
        let Some(mut refinement) = Refinement::new(&mut self.path, cut, damping, monitor)? else { return Ok(None) };
        let [gap, gradient] = refinement.cost_of_target();
        // At rank k, A(γ) is definite though Z is singular.
        let share = if end.is_of_rank_k { 0.0 } else { DEFAULTS.interior_share };
        let allowed = share * (scales.gap / gap.abs()).min(scales.gradient / gradient).min(f64::MAX);
        let (mut stall, mut last_error) = (Stall::new(DEFAULTS.gain_of_a_refinement), f64::INFINITY);
        let known = end.unproved;
        for _ in 0..DEFAULTS.most_refinements {
            refinement.step((allowed * target).min(1.0))?;
            let primal = (&refinement.factors[..], &refinement.free_variables()?[..]);
            let (x, gamma) = posed.undo(primal, refinement.gamma.clone(), Role::Solution);
            let point = search.measure_solution(x, &gamma);
            end.offer(search, &point);
            let (rank, objective, errors) = (point.x.width, Some(point.residuals.values[0]), point.residuals.errors);
            log::debug!("refined at rank {rank}: {errors:?}");
            let x = || Some(point.x.clone());
            search.report(Line { phase: Phase::InteriorPoint, rank, objective, errors: Some(errors), x: &x })?;
            let error = point.error();
            let is_stuck = stall.update(error, 1) >= DEFAULTS.idle_refinements;
            // The bound needs the slack's least eigenvalues, which settle last.
            let has_settled =
                error > DEFAULTS.gain_of_a_refinement * last_error || error < DEFAULTS.settled_share * search.target;
            if (is_stuck || (has_settled && error <= search.target))
                && let found @ Some(_) = end.certify(search, &point)?
            {
                return Ok(found);
            }
            if is_stuck || !error.is_finite() || end.unproved >= known + DEFAULTS.most_refusals {
                break;
            }
            last_error = error;
        }
        Ok(None)
    }
}
