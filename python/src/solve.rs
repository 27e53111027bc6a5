//! Solving and verifying.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, TryLockError};
use std::time::Duration;

use certsdp::bindings::Log;
use certsdp::nalgebra::DMatrix;
use certsdp::{
    BackendKind, Certificate, Method, Phase, Point, Precision, Progress, ProofMode, Run, Settings, Solution,
    VerifyOptions,
};
use pyo3::exceptions::{PyBaseException, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::convert::{Dict, PointArrays, detached, dict, exception, matrix_array, named, point_dict};
use crate::problem::Problem;

/// How long a Ctrl-C may wait to be noticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

const METHODS: &[Method] = &[Method::Auto, Method::Paper, Method::BurerMonteiro, Method::InteriorPoint];

const PROOFS: &[ProofMode] = &[ProofMode::Auto, ProofMode::Cholesky];

/// The attributes of a `certsdp.Settings`.
#[derive(FromPyObject)]
pub struct Choices {
    tol: f64,
    time_limit: Option<f64>,
    backend: String,
    precision: String,
    adapter: Option<String>,
    method: String,
    threads: Option<usize>,
    seed: u64,
    gpu_memory: Option<u64>,
    max_rank: Option<usize>,
    max_iterations: Option<u64>,
    proof: String,
    cutoff: Option<f64>,
}

impl Choices {
    fn settings(self) -> PyResult<Settings> {
        let duration = |seconds: f64| {
            let refusal = |_| PyValueError::new_err(format!("time_limit is {seconds}, which is no length of time"));
            Duration::try_from_secs_f64(seconds).map_err(refusal)
        };
        let mut settings = Settings::default();
        settings.tolerance = self.tol;
        settings.time_limit = self.time_limit.filter(|&seconds| seconds != f64::INFINITY).map(duration).transpose()?;
        settings.backend = named("backend", &self.backend, &[BackendKind::Auto, BackendKind::Gpu, BackendKind::Cpu])?;
        settings.precision = named("precision", &self.precision, &[Precision::Auto, Precision::F64, Precision::Mixed])?;
        settings.method = named("method", &self.method, METHODS)?;
        (settings.adapter, settings.threads, settings.seed) = (self.adapter, self.threads, self.seed);
        (settings.gpu_memory, settings.max_rank) = (self.gpu_memory, self.max_rank);
        (settings.max_iterations, settings.cutoff) = (self.max_iterations, self.cutoff);
        settings.proof = named("proof", &self.proof, PROOFS)?;
        Ok(settings)
    }
}

/// A [`Progress`] that can cross to the calling thread. The solve waits until it is dropped.
struct Report {
    phase: Phase,
    iteration: u64,
    seconds: f64,
    rank: usize,
    measures: [Option<f64>; 5],
    x: Option<DMatrix<f64>>,
    /// Its line of the log, and whether that is due.
    line: (String, bool),
    hold: Sender<()>,
}

impl Report {
    fn send(progress: &Progress<'_>, with_x: bool, log: &mut Log, reports: &Sender<Self>) {
        let &Progress { phase, iteration, seconds, rank, .. } = progress;
        let measures = [progress.objective, progress.bound, progress.feasibility, progress.stationarity, progress.gap];
        let ((hold, released), x) = (channel(), with_x.then(|| progress.x()).flatten());
        let _ = reports.send(Self { phase, iteration, seconds, rank, measures, x, line: log.line(progress), hold });
        let _ = released.recv();
    }

    fn show(self, callback: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, [objective, bound, feasibility, stationarity, gap]) = (callback.py(), self.measures);
        let progress = dict!(py,
            phase: self.phase.to_string(), iteration: self.iteration, seconds: self.seconds, rank: self.rank,
            objective: objective, bound: bound, feasibility: feasibility, stationarity: stationarity, gap: gap,
            x: self.x.map(|x| matrix_array(py, x)),
        );
        callback.call1((progress, self.line.0, self.line.1)).map(drop)
    }
}

/// Runs signal handlers and the callback until the solve ends. The first exception cancels it, and is returned.
fn attend(
    py: Python<'_>,
    mut reports: Receiver<Report>,
    callback: Option<&Bound<'_, PyAny>>,
    cancel: &AtomicBool,
) -> Option<PyErr> {
    let mut raised = None;
    loop {
        let received;
        (received, reports) = py.detach(move || (reports.recv_timeout(SIGNAL_INTERVAL), reports));
        let report = match received {
            Err(RecvTimeoutError::Disconnected) => return raised,
            other => other.ok(),
        };
        let _hold = report.as_ref().map(|report| report.hold.clone());
        let show = |()| report.zip(callback).map_or(Ok(()), |(report, callback)| report.show(callback));
        raised = raised.or_else(|| py.check_signals().and_then(show).err());
        cancel.store(raised.is_some(), Ordering::Relaxed);
    }
}

#[pyclass(frozen, module = "certsdp._native")]
pub struct Solver(Mutex<certsdp::Solver>);

#[pymethods]
impl Solver {
    #[new]
    fn new() -> Self {
        Self(Mutex::default())
    }

    /// The solution, and the exception that cut the solve short if one did.
    fn solve<'py>(
        &self,
        problem: &Bound<'py, Problem>,
        settings: Choices,
        start: Option<PointArrays<'_>>,
        callback: Option<Bound<'_, PyAny>>,
        with_x: bool,
        with_bounds: bool,
    ) -> PyResult<(Dict<'py>, Option<Py<PyBaseException>>)> {
        let mut guard = match self.0.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                return Err(PyRuntimeError::new_err("this solver is already solving; give each thread its own"));
            }
        };
        let (py, problem, solver, start) = (problem.py(), &problem.get().0, &mut *guard, start.map(Point::from));
        solver.set_settings(settings.settings()?);
        let (cancel, (sender, reports), is_watched) = (Arc::new(AtomicBool::new(false)), channel(), callback.is_some());
        let mut run = Run::new().cancel_on(Arc::clone(&cancel));
        if !with_bounds {
            run = run.without_bounds();
        }
        if let Some(start) = &start {
            run = run.warm_start(start);
        }
        // Python runs signal handlers on its main thread alone, so the calling thread must stay free.
        let (result, raised) = std::thread::scope(|scope| {
            let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
                let (sender, mut log) = (sender, Log::default());
                let watch = |progress: &Progress<'_>| Report::send(progress, with_x, &mut log, &sender);
                solver.solve_with(problem, if is_watched { run.watch(watch) } else { run })
            })?;
            let raised = attend(py, reports, callback.as_ref(), &cancel);
            PyResult::Ok((worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), raised))
        })?;
        match result {
            Ok(solution) => Ok((solution_dict(py, solution)?, raised.map(|raised| raised.into_value(py)))),
            Err(mut error) => {
                let last = match &mut error {
                    certsdp::Error::Device { last_point, .. } => last_point.take(),
                    _ => None,
                };
                let error = raised.unwrap_or_else(|| exception(error));
                if let Some(point) = last {
                    error.value(py).setattr("last_point", point_dict(py, *point)?)?;
                }
                Err(error)
            }
        }
    }
}

#[pyfunction]
pub fn verify<'py>(
    problem: &Bound<'py, Problem>,
    point: PointArrays<'_>,
    tol: f64,
    proof: &str,
    seed: Option<u64>,
) -> PyResult<Dict<'py>> {
    let mut options = VerifyOptions::default();
    (options.tolerance, options.proof, options.seed) = (tol, named("proof", proof, PROOFS)?, seed);
    let (py, problem, point) = (problem.py(), &problem.get().0, point.into());
    certificate_dict(py, &detached(py, || certsdp::verify_with(problem, &point, &options))?)
}

fn proof_dict(py: Python<'_>, proof: certsdp::Proof) -> PyResult<Dict<'_>> {
    Ok(dict!(py,
        kind: proof.kind.to_string(),
        failure_probability: proof.failure_probability,
        zero_tolerance: proof.zero_tolerance,
        ran_on: proof.ran_on.to_string(),
    ))
}

fn certificate_dict<'py>(py: Python<'py>, certificate: &Certificate) -> PyResult<Dict<'py>> {
    Ok(dict!(py,
        proves: certificate.proves.map(|status| status.to_string()),
        objective: certificate.objective,
        bound: certificate.bound,
        proof: certificate.proof.map(|proof| proof_dict(py, proof)).transpose()?,
        proved_gap: certificate.proved_gap(),
        max_violation: certificate.max_violation,
        strictly_complementary: certificate.strictly_complementary,
        lambda_min: certificate.lambda_min,
        feasibility: certificate.feasibility,
        stationarity: certificate.stationarity,
        gap: certificate.gap,
        dual_feasibility: certificate.dual_feasibility,
    ))
}

fn solution_dict(py: Python<'_>, solution: Solution) -> PyResult<Dict<'_>> {
    let work = solution.work;
    Ok(dict!(py,
        status: solution.status.to_string(),
        point: point_dict(py, solution.point)?,
        certificate: certificate_dict(py, &solution.certificate)?,
        advice: solution.advice,
        backend: solution.backend.to_string(),
        adapter: solution.adapter,
        precision: solution.precision.to_string(),
        phases: Vec::from_iter(solution.phases.iter().map(Phase::to_string)),
        seconds: solution.seconds,
        work: dict!(py,
            iterations: work.iterations, products: work.products, dispatches: work.dispatches,
            readbacks: work.readbacks, bytes_uploaded: work.bytes_uploaded, bytes_downloaded: work.bytes_downloaded,
        ),
    ))
}
