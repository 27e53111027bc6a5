//! One call of a [`Solver`](crate::Solver).

use std::time::Instant;

use super::answer::Answer;
use super::place::Session;
use super::stages::Pipeline;
use super::steps::Request;
use crate::backend::Backend;
use crate::certificate::Criteria;
use crate::methods::context::with_context;
use crate::methods::rank::enough_columns;
use crate::model::{Model, Preparation};
use crate::run::limits::room_for;
use crate::{BackendKind, Method, Minimax, MinimaxSolution, Phase, Point, Problem, Result, Solution, Status};

const BEYOND_THE_BOUND: &str = "no point that is exactly feasible is as good as this one, so the bound shown is its own \
    objective; the data may be infeasible at the level of rounding";

/// To measure the last point and form the answer takes about this many times as long as to prepare the problem: each
/// is a few passes over the data. So the time kept for it follows the machine and the problem.
const ENDING_OVER_PREPARING: u32 = 6;

/// The f64 blocks of the factor's size that a solve holds at once: a method's, the best points', and the answer's.
const BLOCKS_AT_ONCE: usize = 12;

/// The most columns for which there is memory, if a solve could want more.
fn widest_that_fits(model: &Model<'_>) -> Option<usize> {
    let (qmp, blocks) = (&model.qmp, model.blocks());
    let rows = if blocks.share_a_width() { qmp.n } else { blocks.order(blocks.largest) };
    let (column, wanted) =
        ((BLOCKS_AT_ONCE * size_of::<f64>() * rows) as u64, enough_columns(qmp).min(qmp.k + rows + 1));
    let most = (room_for(column * wanted as u64) / column) as usize;
    (most < wanted).then_some(most.max(1))
}

impl Session<'_> {
    fn prepare<'p>(&self, problem: &'p Problem, preparation: Preparation, start: Option<&Point>) -> Result<Model<'p>> {
        start.map_or(Ok(()), |start| problem.check_point(start))?;
        let began = Instant::now();
        let model = Model::new(problem, preparation)?;
        self.monitor.reserve_at_least(ENDING_OVER_PREPARING * began.elapsed());
        Ok(model)
    }

    pub fn minimax(&mut self, minimax: &Minimax, start: Option<&Point>) -> Result<MinimaxSolution> {
        let (settings, monitor, problem) = (self.settings, self.monitor, Problem::Qmp(minimax.qmp.clone()));
        let model = self.prepare(&problem, Preparation::Unscaled, start)?;
        let solve = |backend: Option<&dyn Backend>, _: Option<&Point>| {
            with_context(&model, backend, Criteria::of(settings), monitor, |context| minimax.solve(context, start))
        };
        self.on_best_backend(&model, solve).map(|(solution, _)| solution)
    }

    pub fn solve(&mut self, problem: &Problem, request: Request<'_>) -> Result<Solution> {
        let (settings, monitor) = (self.settings, self.monitor);
        let preparation =
            if let Method::Guaranteed(_) = request.method { Preparation::Unscaled } else { Preparation::Full };
        let model = self.prepare(problem, preparation, request.start)?;
        let fitting = widest_that_fits(&model);
        let max_rank = fitting.into_iter().chain(settings.max_rank).min();
        let (mut answer, place) = self.with_enough_digits(&model, |backend, last: Option<&Point>| {
            Pipeline { backend, settings, max_rank, monitor }
                .solve(&model, Request { start: last.or(request.start), ..request })
        })?;
        if answer.certificate.reconcile(&model, settings.tolerance) {
            self.notes.push(BEYOND_THE_BOUND.to_owned());
        }
        if let Some(most) = fitting.filter(|&most| answer.certificate.proves.is_none() && answer.width() >= most) {
            self.notes.push(format!("the memory has room for a factor of only {most} columns"));
        }
        self.notes.extend(advice(&answer, &model, request.method, &monitor.phases.borrow(), max_rank));
        let Answer { status, point, certificate, source } = answer;
        Ok(Solution {
            status,
            point,
            certificate,
            advice: (!self.notes.is_empty()).then(|| self.notes.join(". ")),
            backend: if place.adapter.is_some() { BackendKind::Gpu } else { BackendKind::Cpu },
            work: monitor.work(),
            adapter: place.adapter,
            precision: if monitor.has_used_f32.get() { crate::Precision::Mixed } else { place.precision },
            phases: monitor.phases.take(),
            source,
            seconds: monitor.seconds(),
            host_seconds: monitor.host_seconds(),
        })
    }
}

fn advice(
    answer: &Answer,
    model: &Model<'_>,
    method: Method,
    phases: &[Phase],
    max_rank: Option<usize>,
) -> Option<String> {
    let certificate = &answer.certificate;
    let error = certificate.worst_residual();
    let k_exact_only = matches!(method, Method::Paper | Method::Guaranteed(_));
    let other = if phases.contains(&Phase::InteriorPoint) {
        "variables of like sizes"
    } else {
        "another seed, or the method interior-point"
    };
    Some(match answer.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded => return None,
        Status::RelaxationOnly => {
            "no point of rank k was found that meets the relaxation's bound; redundant constraints can tighten it"
                .to_owned()
        }
        Status::NearOptimal if certificate.bound.is_none() => format!(
            "the residuals are within {error:.1e}, but no bound could be proved; the problem may be ill-posed, or its variables of very different sizes"
        ),
        Status::NearOptimal => format!(
            "the errors are within {error:.1e}, and f64 gave no more; ask for that tolerance, or move the problem nearer to the origin"
        ),
        Status::TimeLimit => "the time ran out; warm-start from this point, or allow more time".to_owned(),
        Status::IterationLimit => "the iterations ran out; warm-start from this point, or allow more".to_owned(),
        Status::Stalled if max_rank.is_some_and(|most| answer.width() >= most) => {
            "the factor has as many columns as are allowed, and the optimum may need more".to_owned()
        }
        Status::Interrupted => "the solve was interrupted; warm-start from this point to resume".to_owned(),
        Status::Stalled if k_exact_only && model.qmp.k == 0 => {
            "this method needs a known block of Y, and none was found; try the method auto".to_owned()
        }
        Status::Stalled if k_exact_only => {
            "no ball around the multipliers held the optimum, so the problem may not be k-exact; try the method auto"
                .to_owned()
        }
        Status::Stalled if error < 1e-3 => {
            format!("progress ended at a relative residual of {error:.1e}; try a looser tolerance, or {other}")
        }
        Status::Stalled => format!(
            "progress ended far from an optimum, and no ray was found; check that the problem is feasible and bounded, or try {other}"
        ),
    })
}
