//! One call of a [`Solver`](crate::Solver).

use std::time::Instant;

use super::advice::advice;
use super::attempt::{self, Request};
use super::costs::Costs;
use super::derived::auxiliary::with_search;
use super::derived::rays;
use super::place::{Session, Workload};
use super::plan::{self, Profile, Stage};
use super::{Answer, DEFAULTS};
use crate::certificate::{Certifier, Criteria, verify_with, with_certifier};
use crate::methods::burer_monteiro::first_order::likely_width;
use crate::methods::{Context, Goal, Placement, Reason, Search, enough_columns, with_context};
use crate::presolve::{Model, Preparation};
use crate::run::{Reserve, Step, room_for};
use crate::{
    BackendKind, Method, Minimax, MinimaxSolution, Phase, Point, Precision, Problem, Result, Settings, Solution,
    Status, VerifyOptions,
};

const BEYOND_THE_BOUND: &str = "no point that is exactly feasible is as good as this one, so the bound shown is its own \
    objective; the data may be infeasible at the level of rounding";

/// The most columns for which there is memory, if a solve could want more.
fn widest_that_fits(model: &Model<'_>) -> Option<usize> {
    let (qmp, blocks) = (&model.qmp, model.structure.blocks());
    let rows = if blocks.share_a_width() { qmp.n } else { blocks.order(blocks.largest) };
    let (column, wanted) =
        ((DEFAULTS.blocks_at_once * size_of::<f64>() * rows) as u64, enough_columns(qmp).min(qmp.k + rows + 1));
    let most = (room_for(column * wanted as u64) / column) as usize;
    (most < wanted).then_some(most.max(1))
}

/// The solve on one back end: the stages, then the same without a subspace that the caller gave, then a search for a ray.
fn solve_on(
    certifier: &Certifier<'_>,
    (profile, placement): (Profile, Placement<'_>),
    settings: &Settings,
    request: Request<'_>,
) -> Step<Answer> {
    let (model, monitor, criteria) = (certifier.model, certifier.host.monitor, Criteria::of(settings));
    let attempt = |certifier: &Certifier<'_>, profile: Profile, request: Request<'_>| {
        let (start, runs_on_host) = (request.start(certifier.model.qmp.k), placement.backend.is_none());
        let profile = Profile { start, runs_on_host, ..profile };
        with_context(certifier, placement, |context| attempt::run(context, profile, request.start))
    };
    let (mut answer, mut reason) = attempt(certifier, profile, request)?;
    // That method ran in the user's units, and the certificate has its own.
    if matches!(request.method, Method::Guaranteed(_)) && answer.status == Status::Optimal {
        let options = VerifyOptions { tolerance: settings.tolerance, proof: settings.proof, seed: Some(settings.seed) };
        let certificate = verify_with(model.problem, &answer.point, &options)?;
        return Ok(Answer::proved(answer.point, certificate, answer.source));
    }
    // The caller's subspace may be mistaken, or leave multipliers that the SDP itself lacks.
    if answer.is_stuck() && model.is_hinted && !request.method.needs_a_known_block() {
        let request = Request { start: Some(&answer.point), finish: false, ..request };
        let unreduced = Model::new(model.problem, Preparation::Unreduced)?;
        (answer, reason) = with_certifier(&unreduced, criteria, monitor, |certifier| {
            let costs = Costs::new(certifier, request.method, settings.max_rank);
            let cost = |stage| costs.of(stage);
            attempt(
                certifier,
                Profile::new(certifier, (request.method, profile.start), settings.max_rank, &cost),
                request,
            )
        })?;
    }
    let Some(reason) = reason else { return Ok(answer) };
    match with_search(monitor, placement, model.problem, (criteria, Phase::RaySearch), |search| {
        rays::find(search, reason, (profile.cost)(Stage::DualForm).is_some())
    }) {
        Ok(Some(with_ray)) => Ok(with_ray),
        // A huge solution can look like a ray to the interior-point method.
        Ok(None) if reason == Reason::HasARay && request.method == Method::Auto => {
            Ok(attempt(certifier, Profile { has_left_the_path: true, ..profile }, request)?.0)
        }
        Ok(None) => Ok(answer),
        Err(halt) => halt.into_status(|| Some(answer.point.clone())).map(|status| Answer { status, ..answer }),
    }
}

impl Session<'_> {
    /// Presolves the problem, and lends `work` its certifier, whose monitor keeps time for the ending.
    fn prepared<R>(
        &mut self,
        (problem, preparation): (&Problem, Preparation),
        start: Option<&Point>,
        work: impl FnOnce(&mut Self, &Certifier<'_>) -> Result<R>,
    ) -> Result<R> {
        start.map_or(Ok(()), |start| problem.check_point(start))?;
        let (began, monitor) = (Instant::now(), self.monitor);
        let model = Model::new(problem, preparation)?;
        let least = DEFAULTS.ending_over_preparing * began.elapsed();
        with_certifier(&model, Criteria::of(self.settings), monitor, |certifier| {
            let product = DEFAULTS.seconds_per_entry * certifier.host.layout.product_cost() as f64;
            let seconds = DEFAULTS.least_seconds + DEFAULTS.products_for_a_bound * product;
            let seconds_per_column = DEFAULTS.products_to_measure * product;
            work(self, &certifier.under(&monitor.reserving(Reserve { least, seconds, seconds_per_column })))
        })
    }

    pub fn minimax(&mut self, minimax: &Minimax, start: Option<&Point>) -> Result<MinimaxSolution> {
        self.prepared((&Problem::Qmp(minimax.qmp.clone()), Preparation::Unscaled), start, |session, certifier| {
            let profile = Profile::new(certifier, (Method::Paper, plan::Start::Cold), None, &|_| None);
            let mut workload = Workload::new(&profile, minimax.qmp.k, None);
            workload.is_scaled = false;
            let run = |context: &Context<'_>| minimax.solve(&mut Search::new(context, Goal::QuickProof), start);
            let solve = |placement: Placement<'_>, _: Option<&Point>| with_context(certifier, placement, run);
            Ok(session.on_best_backend(workload, solve)?.0)
        })
    }

    pub fn solve(&mut self, problem: &Problem, request: Request<'_>) -> Result<Solution> {
        let (settings, counters) = (self.settings, &self.monitor.counters);
        let preparation =
            if let Method::Guaranteed(_) = request.method { Preparation::Unscaled } else { Preparation::Full };
        let (answer, place) = self.prepared((problem, preparation), request.start, |session, certifier| {
            let (model, fitting) = (certifier.model, widest_that_fits(certifier.model));
            let max_rank = fitting.into_iter().chain(settings.max_rank).min();
            let costs = Costs::new(certifier, request.method, settings.max_rank);
            let (cost, start) = (|stage| costs.of(stage), request.start(model.qmp.k));
            let profile = Profile::new(certifier, (request.method, start), settings.max_rank, &cost);
            let workload = Workload::new(&profile, likely_width(model), max_rank);
            let (mut answer, place) = session.with_enough_digits(workload, |placement, last: Option<&Point>| {
                let request = Request { start: last.or(request.start), ..request };
                solve_on(certifier, (profile, placement), settings, request)
            })?;
            if let Some(cause) = certifier.device_fault() {
                session.note(format!("{cause}, so the host took over the work in f64"));
            }
            if answer.certificate.reconcile(model, settings.tolerance) {
                session.notes.push(BEYOND_THE_BOUND.to_owned());
            }
            answer.apply_cutoff(settings.cutoff, model.kind.sign());
            if let Some(most) = fitting.filter(|&most| answer.certificate.proves.is_none() && answer.width() >= most) {
                session.notes.push(format!("the memory has room for a factor of only {most} columns"));
            }
            session.notes.extend(advice(&answer, certifier, request.method, max_rank));
            Ok((answer, place))
        })?;
        let (Answer { status, point, certificate, source, .. }, seconds) = (answer, self.monitor.seconds());
        Ok(Solution {
            status,
            point,
            certificate,
            advice: (!self.notes.is_empty()).then(|| self.notes.join(". ")),
            backend: if place.adapter.is_some() { BackendKind::Gpu } else { BackendKind::Cpu },
            work: counters.work(),
            adapter: place.adapter,
            precision: if counters.has_used_f32() { Precision::Mixed } else { place.precision },
            phases: counters.phases(),
            source,
            seconds,
            host_seconds: (seconds - counters.kernel_seconds()).max(0.0),
        })
    }
}
