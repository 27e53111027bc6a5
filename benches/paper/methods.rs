//! Runs one method on one instance, in a process of its own.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use certsdp::generate::Planted;
use certsdp::internals::{Halt, Monitor};
use certsdp::nalgebra::DMatrix;
use certsdp::{BackendKind, Problem, Run, Settings, Solver, io};
use clap::ValueEnum;

use crate::baselines::cssdp;
use crate::baselines::sketchy_cgal::{self, Sketch};
use crate::common::launch::{self, Limits, NoResult};
use crate::common::{Fallible, machine, numbers, scs};

const TOLERANCE: f64 = 1e-13;

/// SCS stores the matrix and every constraint in full: the largest order, and order² × constraints.
const SCS_SIZES: [usize; 2] = [3000, 100_000_000];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Method {
    Default,
    Paper,
    BurerMonteiro,
    Cssdp,
    SketchyCgal,
    Scs,
}

impl Method {
    pub fn is_ours(self) -> bool {
        matches!(self, Self::Default | Self::Paper | Self::BurerMonteiro)
    }

    /// Its name here, and that of its row in the paper's tables.
    pub fn names(self) -> (&'static str, Option<&'static str>) {
        match self {
            Self::Default => ("certsdp, default", None),
            Self::Paper => ("certsdp, paper", Some("CertSDP")),
            Self::BurerMonteiro => ("certsdp, burer-monteiro", Some("BM")),
            Self::Cssdp => ("CSSDP", Some("CSSDP")),
            Self::SketchyCgal => ("SketchyCGAL", Some("SketchyCGAL")),
            Self::Scs => ("SCS", Some("SCS")),
        }
    }
}

pub struct Outcome {
    /// Seconds and ‖X − X*‖². The last point is the result.
    pub curve: Vec<(f64, f64)>,
    pub megabytes: f64,
    /// A status of ours, [`CUT_OFF`], or "finished".
    pub ending: String,
}

const CUT_OFF: &str = "cut off";

/// `file` holds the instance as `.npz`.
pub fn run(method: Method, planted: &Planted, file: &Path, seconds: f64) -> Result<Outcome, NoResult> {
    // A method stops by itself. These limits only catch one that does not.
    let limits = Limits { seconds: 2.0 * seconds + 60.0, megabytes: 0.75 * machine::memory_megabytes() };
    if method == Method::Scs {
        return run_scs(planted, &file.with_extension("dat-s"), seconds, limits);
    }
    let mut command = Command::new(std::env::current_exe().map_err(failed)?);
    let name = method.to_possible_value().expect("no method is hidden");
    command.args(["--child", name.get_name(), "--time-limit", &seconds.to_string(), "--instance"]).arg(file);
    let run = launch::run(&command, limits)?;
    let Some((points, ending)) = run.stdout.trim_end().rsplit_once('\n').filter(|_| run.code == 0) else {
        return Err(run.failure());
    };
    let curve = numbers(points).chunks_exact(2).map(|point| (point[0], point[1])).collect();
    Ok(Outcome { curve, megabytes: run.megabytes, ending: ending.to_owned() })
}

fn failed(error: impl ToString) -> NoResult {
    NoResult::Failed(error.to_string())
}

fn run_scs(planted: &Planted, file: &Path, seconds: f64, limits: Limits) -> Result<Outcome, NoResult> {
    let ((n, k), answer) = (planted.x.shape(), file.with_extension("txt"));
    if n > SCS_SIZES[0] || n * n * planted.qmp.m() > SCS_SIZES[1] {
        return Err(NoResult::NotRun("too large for a dense solver"));
    }
    io::write_problem(file, &planted.qmp.clone().into(), None).map_err(failed)?;
    let mut command = scs::command(file);
    command.args(["--tol", &TOLERANCE.to_string(), "--time-limit", &seconds.to_string(), "--out"]).arg(&answer);
    let run = launch::run(&command, limits)?;
    scs::check_installed(run.code)?;
    let [taken] = numbers(&run.stdout)[..] else { return Err(run.failure()) };
    let ending = if taken >= seconds { CUT_OFF } else { "finished" }.to_owned();
    let upper = scs::read_solution(&answer).map_err(failed)?;
    let x = DMatrix::from_fn(n, k, |row, col| upper.get(&(row, n + col)).copied().unwrap_or(f64::NAN));
    match (x - &planted.x).norm_squared() {
        distance if distance.is_nan() => Err(run.failure()),
        distance => Ok(Outcome { curve: vec![(taken, distance)], megabytes: run.megabytes, ending }),
    }
}

/// Prints the curve. The time that it takes to measure a distance is left out.
struct Recorder<'a> {
    planted: &'a DMatrix<f64>,
    started: Instant,
    /// The last point.
    seconds: f64,
    distance: f64,
}

impl Recorder<'_> {
    fn record(&mut self, x: impl FnOnce() -> Option<DMatrix<f64>>) {
        let now = Instant::now();
        if let Some(x) = x() {
            // A wider factor's further columns should vanish.
            let planted = self.planted.iter().chain(std::iter::repeat(&0.0));
            self.distance = x.iter().zip(planted).map(|(x, planted)| (x - planted).powi(2)).sum();
            self.seconds = (now - self.started).as_secs_f64();
            println!("{} {:e}", self.seconds, self.distance);
        }
        self.started += now.elapsed();
    }
}

/// The child's side of [`run`]: it prints the curve, and how the run ended. Every method starts from X = 0, and the
/// clock starts after reading.
pub fn serve(method: Method, file: &Path, seconds: f64) -> Fallible<()> {
    let (file, limit) = (io::read_problem(file)?, Some(Duration::from_secs_f64(seconds)));
    let (Problem::Qmp(qmp), Some(planted)) = (&file.problem, &file.planted) else {
        return Err("the instance is not a QMP with its X*".into());
    };
    let mut recorder = Recorder { planted, started: Instant::now(), seconds: 0.0, distance: planted.norm_squared() };
    let (monitor, mut watch) = (Monitor::new(limit, None, None), |x| recorder.record(|| Some(x)));
    let ended = match method {
        Method::Cssdp => cssdp::solve(qmp, usize::MAX, &monitor, &mut watch),
        Method::SketchyCgal => {
            let sketch = if qmp.k() == 1 { Sketch::Nystrom } else { Sketch::TopRight };
            let trace_bound = 2.0 * (planted.norm_squared() + qmp.k() as f64);
            sketchy_cgal::solve(qmp, sketch, trace_bound, usize::MAX, &monitor, &mut watch)
        }
        Method::Scs => return Err("SCS runs through its script".into()),
        Method::Default | Method::Paper | Method::BurerMonteiro => {
            let mut settings = Settings::default();
            (settings.tolerance, settings.time_limit, settings.backend) = (TOLERANCE, limit, BackendKind::Cpu);
            settings.method = match method {
                Method::Paper => certsdp::Method::Paper,
                Method::BurerMonteiro => certsdp::Method::BurerMonteiro,
                _ => certsdp::Method::Auto,
            };
            let run = Run::new().watch(|progress| {
                if recorder.started.elapsed().as_secs_f64() > 1.02 * recorder.seconds {
                    recorder.record(|| progress.x());
                }
            });
            let solution = Solver::new(settings).solve_with(&file.problem, run)?;
            recorder.record(|| Some(solution.point.x));
            println!("{}", solution.status);
            return Ok(());
        }
    };
    if let Err(Halt::Failed(error)) = ended {
        return Err(error.into());
    }
    println!("{} {:e}\n{CUT_OFF}", recorder.started.elapsed().as_secs_f64(), recorder.distance);
    Ok(())
}
