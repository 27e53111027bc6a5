//! Watching, warm-starting and cancelling one solve.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use nalgebra::DMatrix;

use crate::Point;

/// A stage of the solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Phase {
    /// BFGS on the dual function, for few constraints.
    ReducedDual,
    /// Accelegrad on the penalised dual.
    Accelegrad,
    /// The augmented Lagrangian on a low-rank factor.
    Lagrangian,
    /// Moving multipliers that are not unique into the interior of their face.
    Centring,
    /// CautiousAGD on the minimax problem over a ball.
    CautiousAgd,
    /// Looking for a point of rank k near the relaxation's solution.
    Rounding,
    /// Looking for evidence of infeasibility or unboundedness.
    RaySearch,
    /// Gradient steps on a low-rank factor, for a large problem.
    FirstOrder,
    /// The primal-dual interior-point method.
    InteriorPoint,
}

/// The state after one outer iteration. The errors are the solver's running estimates of the
/// [`Certificate`](crate::Certificate)'s; a phase leaves out those that it does not know.
#[non_exhaustive]
pub struct Progress<'a> {
    /// The running phase.
    pub phase: Phase,
    /// Outer iterations so far, over all phases.
    pub iteration: u64,
    /// Wall time since the solve began.
    pub seconds: f64,
    /// Block products so far.
    pub products: u64,
    /// The number of columns of the current factor.
    pub rank: usize,
    /// The objective, or the dual value in a phase with no primal point, in the problem's own units.
    pub objective: Option<f64>,
    /// The largest relative constraint violation.
    pub feasibility: Option<f64>,
    /// The relative size of the Lagrangian's gradient.
    pub stationarity: Option<f64>,
    /// The relative distance from the objective to `bound`, or an estimate while there is none.
    pub gap: Option<f64>,
    /// The best proved bound on the optimum so far, in the problem's own sign and units.
    pub bound: Option<f64>,
    pub(crate) fetch: &'a dyn Fn() -> Option<DMatrix<f64>>,
}

impl Progress<'_> {
    /// The current X or factor, in a phase that has one. This costs a download from the device.
    pub fn x(&self) -> Option<DMatrix<f64>> {
        (self.fetch)()
    }
}

pub(crate) type Watcher<'a> = Box<dyn FnMut(&Progress<'_>) + Send + 'a>;

/// What belongs to one solve and not to the solver.
///
/// ```
/// use std::sync::{Arc, atomic::AtomicBool};
/// use certsdp::{Run, Solver, Status, generate::DistanceQmp};
///
/// let problem = DistanceQmp::new(200).generate()?.qmp.into();
/// let mut solver = Solver::default();
/// let mut cold_steps = 0;
/// let cold = solver.solve_with(&problem, Run::new().watch(|_| cold_steps += 1))?;
///
/// let stop = Arc::new(AtomicBool::new(false)); // Another thread may set it.
/// let warm = solver.solve_with(&problem, Run::new().warm_start(&cold.point).cancel_on(stop))?;
/// assert_eq!(warm.status, Status::Optimal);
/// assert!(warm.work.iterations < cold_steps);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Run<'a> {
    pub(crate) start: Option<&'a Point>,
    pub(crate) watcher: Option<Watcher<'a>>,
    pub(crate) cancel: Option<Arc<AtomicBool>>,
    pub(crate) is_without_bounds: bool,
}

impl<'a> Run<'a> {
    /// A cold, silent solve.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from a point of this problem, or of one with the same variables. It may have no multipliers, or come from
    /// before constraints were appended or removed.
    pub fn warm_start(mut self, point: &'a Point) -> Self {
        self.start = Some(point);
        self
    }

    /// Calls `watcher` after each outer iteration. Where a bound is cheap, one is proved for it each time that the
    /// errors have fallen tenfold.
    pub fn watch(mut self, watcher: impl FnMut(&Progress<'_>) + Send + 'a) -> Self {
        self.watcher = Some(Box::new(watcher));
        self
    }

    /// Shows the watcher only the bounds that the solve proves anyway, so that watching changes nothing.
    pub fn without_bounds(mut self) -> Self {
        self.is_without_bounds = true;
        self
    }

    /// Stops with [`Status::Interrupted`](crate::Status::Interrupted) soon after `flag` becomes true.
    pub fn cancel_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.cancel = Some(flag);
        self
    }
}
