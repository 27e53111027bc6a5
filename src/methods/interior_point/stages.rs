//! The method as two stages: along the path, and then from its end to a certificate.

use std::rc::Rc;

use super::refine::{Damping, Factors, Refinement, filtered};
use super::{Answer, DEFAULTS, InteriorPoint, Measures, Stop};
use crate::Phase;
use crate::certificate::{Errors, Measured, Residuals, relative};
use crate::linalg::worst;
use crate::methods::{Candidate, Line, Outcome, Reason, Search, Tried};
use crate::run::{Halt, Monitor, Stall, Step};

/// The path's best iterate, and the nearest to optimal of the points that have come from it.
struct End {
    point: Rc<Measured>,
    is_of_rank_k: bool,
    measures: Measures,
}

impl End {
    /// The errors, with the gap taken to the path's dual value.
    fn distance(&self, point: &Measured) -> f64 {
        let Residuals { errors, values, scales, .. } = &point.residuals;
        let gap = relative((values[0] - self.measures.dual_value).abs(), scales.gap.max(values[0].abs()));
        worst([errors.feasibility, errors.stationarity, gap])
    }

    fn offer(&mut self, point: &Rc<Measured>) {
        if self.distance(point) < self.distance(&self.point) {
            self.point = Rc::clone(point);
        }
    }
}

fn first_tolerance(search: &Search<'_>) -> f64 {
    search.context.certifier.tolerance.max(DEFAULTS.first_tolerance)
}

impl InteriorPoint {
    /// [`run`](Self::run), with progress lines. If it is stopped, the incumbent has its best iterate.
    pub fn run_in(&mut self, search: &mut Search<'_>, tolerance: f64) -> Step<Stop> {
        let blocks = search.context.model().structure.blocks();
        let report = &mut |at: &Measures| {
            let errors = Some(Errors { feasibility: at.primal_error, stationarity: at.dual_error, gap: at.gap });
            let (rank, objective) = (blocks.order(blocks.largest), Some(at.primal_value));
            search.report(Line { phase: Phase::InteriorPoint, rank, objective, errors, x: &|| None })
        };
        let stop = self.run(tolerance, search.context.monitor(), report);
        log::debug!("{stop:?} at {:?}", self.measures());
        if stop.as_ref().is_err_and(Halt::is_a_request) {
            self.measure(search);
        }
        stop
    }

    fn centre_if(&mut self, has_converged: bool, tolerance: f64, monitor: &Monitor) -> Step<()> {
        let steps = if has_converged { DEFAULTS.centring_steps } else { 0 };
        (0..steps).try_for_each(|_| self.centre(tolerance, monitor).map(drop))
    }

    /// [`run_in`](Self::run_in), and then steps towards the path.
    pub fn run_and_centre(&mut self, search: &mut Search<'_>, tolerance: f64) -> Step<()> {
        let has_converged = self.run_in(search, tolerance)? == Stop::Converged;
        self.centre_if(has_converged, tolerance, search.context.monitor())
    }

    /// The best iterate, with the better of its factors.
    fn measure(&self, search: &mut Search<'_>) -> Option<End> {
        let Answer { gamma, full, truncated, is_of_rank_k, measures } = self.answer(search.context.monitor())?;
        let mut end = End { point: search.measure(truncated, &gamma), is_of_rank_k, measures };
        if !is_of_rank_k {
            end.offer(&search.measure(full, &gamma));
        }
        Some(end)
    }

    /// Follows the path, and hands over its end, or `start` if the data overflow.
    /// `has_a_finisher` says that rough multipliers of a k-exact problem will do.
    pub fn follow(&mut self, search: &mut Search<'_>, start: Rc<Measured>, has_a_finisher: bool) -> Step<Outcome> {
        let is_early =
            has_a_finisher && search.context.qmp().k > 0 && first_tolerance(search) < DEFAULTS.rough_tolerance;
        self.path.pause = if is_early { DEFAULTS.rough_tolerance } else { 0.0 };
        let mut stop = self.run_in(search, first_tolerance(search))?;
        self.path.pause = 0.0;
        if is_early && stop == Stop::Converged {
            self.is_rough = self.answer(search.context.monitor()).is_some_and(|answer| answer.is_of_rank_k);
            if !self.is_rough {
                stop = self.run_in(search, first_tolerance(search))?;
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
        let (mut tolerance, mut unproved, mut nearest) = (first_tolerance(search), None, start);
        if std::mem::take(&mut self.is_rough) {
            self.run_in(search, tolerance)?;
        }
        let mut is_first = true;
        while let Some(measures) = self.measures() {
            let has_converged = measures.error() <= tolerance;
            self.centre_if(has_converged, tolerance, search.context.monitor())?;
            let Some(mut end) = self.measure(search) else { break };
            let central = Rc::clone(&end.point);
            for (share, damping) in DEFAULTS.refinement_tries {
                let Some(cut) = self.truncated(share, search.context.monitor()) else { break };
                match self.refine(search, &mut end, cut, damping)? {
                    Some(found) if found.is_proved() => return Ok(Outcome::Converged(found)),
                    found => unproved = found.or(unproved),
                }
            }
            end.offer(&nearest);
            self.offer_filtered(search, &mut end)?;
            nearest = end.point;
            // The first multipliers are the farthest inside, so theirs is the bound that is surest to be proved.
            if std::mem::take(&mut is_first) && end.measures.dual_error == 0.0 && search.auxiliary().is_none() {
                // A rough bound factors A(γ) only if its pattern has been analysed.
                search.context.certifier.host.layout.analysis();
                search.incumbent.bound_from(search.context.certifier, &central)?;
            }
            if !has_converged || search.incumbent.proved.is_some() {
                break;
            } else if !self.path.lower_floor(DEFAULTS.tightening, DEFAULTS.last_tolerance) {
                tolerance = DEFAULTS.tightening * tolerance.min(measures.error());
            }
            if tolerance < DEFAULTS.last_tolerance {
                break;
            }
            let has_a_ray = matches!(self.run_in(search, tolerance)?, Stop::Infeasible | Stop::Unbounded);
            if has_a_ray || self.measures() == Some(end.measures) {
                break;
            }
        }
        Ok(Outcome::or_stalled(unproved, &nearest))
    }

    /// Where γ is huge, the faint columns of the path's end spoil its stationarity, and Newton's steps do not mend it.
    fn offer_filtered(&self, search: &mut Search<'_>, end: &mut End) -> Step<()> {
        let (monitor, Some(best)) = (search.context.monitor(), &self.path.best) else { return Ok(()) };
        let (whole, gamma) =
            (self.factors(&best.primal, &self.corners(), monitor), self.relaxation.multipliers(&best.gamma));
        for multiple in DEFAULTS.filters {
            if let Some(factors) = filtered(&self.path, &whole, multiple * best.mu / best.divide, monitor)? {
                let point = search.measure(self.relaxation.upright_rows(factors, &best.primal.u), &gamma);
                log::debug!("filtered at {multiple:e}: {:?}", point.residuals.errors);
                end.offer(&point);
            }
        }
        Ok(())
    }

    /// Newton's method from factors that were cut at columns of some squared norm.
    fn refine(
        &mut self,
        search: &mut Search<'_>,
        end: &mut End,
        cut: (Factors, f64),
        damping: Damping,
    ) -> Step<Option<Candidate>> {
        let (relaxation, monitor, scales) = (&self.relaxation, search.context.monitor(), &end.point.residuals.scales);
        let Some(mut refinement) = Refinement::new(&mut self.path, cut, damping, monitor)? else { return Ok(None) };
        let [gap, gradient] = refinement.cost_of_target();
        // At rank k, A(γ) is definite though Z is singular.
        let share = if end.is_of_rank_k { 0.0 } else { DEFAULTS.interior_share };
        let allowed = share * (scales.gap / gap.abs()).min(scales.gradient / gradient).min(f64::MAX);
        let (mut stall, mut last_error) = (Stall::new(DEFAULTS.gain_of_a_refinement), f64::INFINITY);
        for _ in 0..DEFAULTS.most_refinements {
            refinement.step((allowed * search.target).min(1.0))?;
            let x = relaxation.upright_rows(refinement.factors.clone(), &refinement.free_variables()?);
            let point = search.measure(x, &relaxation.multipliers(&refinement.gamma));
            end.offer(&point);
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
                && let Tried::Accepted(found) = search.certify(&point)?
            {
                return Ok(Some(found));
            }
            if is_stuck || !error.is_finite() {
                break;
            }
            last_error = error;
        }
        Ok(None)
    }
}
