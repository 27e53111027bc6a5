//! [`Solver`]: keeps the threads and the device between solves.

use std::cell::RefCell;

use nalgebra::{DMatrix, DVector};

use crate::backend::gpu::Gpu;
use crate::driver::{Request, Session};
use crate::run::Monitor;
use crate::{Error, Method, Minimax, MinimaxSolution, Point, Problem, Progress, Result, Run, Settings, Solution};

/// Solves problems. Keep one to solve again without rebuilding its threads and pipelines.
///
/// A solver can move to another thread, and several can run at once, on one device or on several.
/// The [crate's front page](crate) has an example.
#[derive(Default)]
pub struct Solver {
    settings: Settings,
    given_device: Option<(wgpu::Device, wgpu::Queue)>,
    gpu: Option<Gpu>,
    pool: Option<rayon::ThreadPool>,
    /// The process that the threads and the device belong to.
    process: u32,
}

impl Drop for Solver {
    fn drop(&mut self) {
        self.leave_the_parent();
    }
}

impl Solver {
    /// A solver that opens a GPU when a problem first needs one. The settings are checked by each solve.
    pub fn new(settings: Settings) -> Self {
        Self { settings, given_device: None, gpu: None, pool: None, process: std::process::id() }
    }

    /// A solver that runs on the caller's device, unless the settings ask for the CPU. It leaves the
    /// device's error handlers alone, and has f64 if the device was opened with `SHADER_F64`.
    pub fn with_device(settings: Settings, device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let mut solver = Self::new(settings);
        solver.given_device = Some((device, queue));
        solver
    }

    /// The current settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Replaces the settings. The threads and the device are kept if they still suit.
    pub fn set_settings(&mut self, settings: Settings) {
        self.leave_the_parent();
        if settings.threads != self.settings.threads {
            self.pool = None;
        }
        if (settings.precision, &settings.adapter) != (self.settings.precision, &self.settings.adapter) {
            self.gpu = None;
        }
        self.settings = settings;
    }

    /// Solves a problem from a cold start.
    ///
    /// # Errors
    /// Bad settings, or a device that is missing or fails when the settings insist on one.
    pub fn solve(&mut self, problem: &Problem) -> Result<Solution> {
        self.solve_with(problem, Run::new())
    }

    /// Solves a problem with a warm start, a watcher or a way to cancel.
    ///
    /// # Errors
    /// As [`Solver::solve`], and a warm start of the wrong shape.
    pub fn solve_with(&mut self, problem: &Problem, run: Run<'_>) -> Result<Solution> {
        let start = run.start.map(|start| problem.fitted(start));
        let request = Request { method: self.settings.method, start: start.as_deref(), finish: false };
        self.in_session(run, |session| session.solve(problem, request))
    }

    /// CertSDP as a finisher: takes rough multipliers from any solver (γ, or SDPA's y) and runs
    /// CautiousAGD on the ball around them. If they give no ball that holds the optimum, the default
    /// method carries on from them; [`Solution::phases`] shows which happened.
    ///
    /// ```
    /// use certsdp::{Phase, Run, Solver, Status, generate::DistanceQmp};
    ///
    /// let planted = DistanceQmp::new(100).generate()?;
    /// let rough = planted.gamma.unwrap().map(|value| (1000.0 * value).round() / 1000.0);
    /// let solution = Solver::default().finish(&planted.qmp.into(), &rough, Run::new())?;
    /// assert_eq!((solution.status, solution.phases), (Status::Optimal, vec![Phase::CautiousAgd]));
    /// # Ok::<(), certsdp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Solver::solve_with`], and multipliers of the wrong length.
    pub fn finish(&mut self, problem: &Problem, multipliers: &DVector<f64>, run: Run<'_>) -> Result<Solution> {
        let (n, k) = problem.shape();
        let start =
            Point::new(run.start.map_or_else(|| DMatrix::zeros(n, k), |start| start.x.clone()), multipliers.clone());
        self.in_session(run, |session| {
            session.solve(problem, Request { method: Method::Auto, start: Some(&start), finish: true })
        })
    }

    /// Runs CautiousAGD on a minimax problem. The watcher's [`Progress::x`] is the iterate X_t of the
    /// paper's theorem.
    ///
    /// # Errors
    /// As [`Solver::solve_with`], and a problem that is not shown to be strongly convex.
    pub fn minimax(&mut self, minimax: &Minimax, run: Run<'_>) -> Result<MinimaxSolution> {
        let start = run.start;
        self.in_session(run, |session| session.minimax(minimax, start))
    }

    /// A forked child has none of its parent's threads, so it would wait for ever to use or to close the old ones.
    fn leave_the_parent(&mut self) {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            std::mem::forget((self.pool.take(), self.gpu.take()));
        }
    }

    fn in_session<R: Send>(&mut self, run: Run, work: impl FnOnce(&mut Session) -> Result<R> + Send) -> Result<R> {
        self.leave_the_parent();
        let Self { settings, given_device, gpu, pool, .. } = self;
        settings.check()?;
        let pool = match pool {
            Some(pool) => pool,
            None => {
                let built = rayon::ThreadPoolBuilder::new().num_threads(settings.threads.unwrap_or(0)).build();
                pool.insert(built.map_err(|error| Error::system(format!("cannot start threads: {error}")))?)
            }
        };
        pool.install(|| {
            let watcher = run.watcher.map(RefCell::new);
            let watch = |progress: &Progress<'_>| watcher.iter().for_each(|watcher| watcher.borrow_mut()(progress));
            let mut monitor = Monitor::new(settings.time_limit, run.cancel, Some(&watch));
            (monitor.shows_bounds, monitor.cutoff) = (watcher.is_some() && !run.is_without_bounds, settings.cutoff);
            let monitor = &monitor.with_iteration_limit(settings.max_iterations);
            work(&mut Session { settings, given_device: given_device.as_ref(), gpu, monitor, notes: Vec::new() })
        })
    }
}
