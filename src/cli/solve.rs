//! `solve`, `maxcut`, `qubo` and `demo`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use certsdp::{Error, Problem, Run, Solution, Solver, Status, io};

use super::args::SolveOptions;
use super::display::Display;
use super::trace::Trace;
use super::{Failure, Loaded, Origin, Report, plot, process};

/// How long reading may go on after a request to stop, so that a small problem still gets a point.
const GRACE: Duration = Duration::from_millis(500);

/// Loads on a thread of its own, which is left behind if a stop is asked for and it does not finish.
fn load_or_stop(origin: Origin, stop: impl Fn() -> Option<Status>) -> Result<Result<Loaded, Status>, Failure> {
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().spawn(move || drop(sender.send(origin.load())));
    thread.map_err(|error| Failure::system(format!("cannot start a thread: {error}")))?;
    loop {
        let status = stop();
        match (receiver.recv_timeout(if status.is_some() { GRACE } else { GRACE / 10 }), status) {
            (Ok(loaded), _) => return loaded.map(Ok),
            (Err(mpsc::RecvTimeoutError::Disconnected), _) => return Err(Failure::system("reading failed")),
            (Err(mpsc::RecvTimeoutError::Timeout), Some(status)) => return Ok(Err(status)),
            (Err(mpsc::RecvTimeoutError::Timeout), None) => {}
        }
    }
}

fn stop_request(flag: &AtomicBool, started: Instant, limit: Option<Duration>) -> Option<Status> {
    let late = limit.is_some_and(|limit| started.elapsed() >= limit);
    flag.load(Ordering::Relaxed).then_some(Status::Interrupted).or(late.then_some(Status::TimeLimit))
}

/// Each output must be writable, and may replace neither another nor an input. Only `--out` may replace the warm start.
fn check_outputs(options: &SolveOptions, problem: Option<&Path>) -> Result<(), Failure> {
    let named = [
        (problem, "the problem's own file"),
        (options.out.as_deref(), "also the file of --out"),
        (options.trace.as_deref(), "also the file of --trace"),
        (options.plot.as_deref(), ""),
    ];
    for (at, path) in named.iter().enumerate().skip(1).filter_map(|(at, (path, _))| Some((at, (*path)?))) {
        io::check_output(path, None)?;
        // A pipe or a terminal can take several.
        let own = io::destination(path).filter(|_| path.is_file() || !path.exists());
        let warm_start = (options.warm_start.as_deref().filter(|_| at > 1), "the warm start");
        let is_same = |other: Option<&Path>| own.is_some() && other.and_then(io::destination) == own;
        if let Some((_, role)) = named[..at].iter().chain([&warm_start]).find(|(other, _)| is_same(*other)) {
            return Err(Failure::usage(format!("{}: this is {role}; write to another", path.display())));
        }
    }
    Ok(())
}

pub fn solve(options: &SolveOptions, origin: &Origin) -> Result<bool, Failure> {
    let (file, key) = (origin.file(), origin.rounding());
    let (started, flag, mut settings) = (Instant::now(), process::stop_flag()?, options.settings(key.is_some())?);
    check_outputs(options, file)?;
    let loaded = match load_or_stop(origin.clone(), || stop_request(&flag, started, options.time_limit))? {
        Ok(loaded) => loaded,
        Err(status) => {
            let report = Report::of_stopped_read(status, started.elapsed().as_secs_f64());
            return report.with_rounding(key, None, None).print(options.json).map(|()| false);
        }
    };
    let Loaded { problem, planted, discrete } = &loaded;
    options.out.iter().try_for_each(|path| io::check_output(path, Some(problem)))?;
    let start = options.warm_start.as_ref().map(|path| io::read_start(path, problem)).transpose()?;
    let read = started.elapsed();
    settings.time_limit = options.time_limit.map(|limit| limit.saturating_sub(read));
    let method = settings.method;

    let mut display = (!options.quiet).then(|| Display::new(problem));
    let mut trace = (options.trace.is_some() || options.plot.is_some()).then(|| Trace::new(planted.as_ref()));
    let mut run = Run::new().cancel_on(Arc::clone(&flag)).without_bounds().watch(|progress| {
        display.iter_mut().for_each(|display| display.show(progress));
        trace.iter_mut().for_each(|trace| trace.record(progress));
    });
    if let Some(start) = &start {
        run = run.warm_start(start);
    }
    let result = Solver::new(settings).solve_with(problem, run);
    drop(display);
    if let (Err(error @ Error::Device { last_point: Some(point), .. }), Some(path)) = (&result, &options.out) {
        io::write_solution(path, problem, point)?;
        let path = path.display();
        return Err(Failure::system(format!("{error}; the last good point is in {path}, for --warm-start")));
    }
    let solution = result.map_err(|error| match file {
        Some(file) => error.in_file(file),
        None => error,
    })?;

    // The result is printed even if there is no memory to round it, or a file cannot be written.
    let rounding = Instant::now();
    let rounded = discrete.as_ref().map(|own| own.round(&solution, options.seed));
    let (found, seconds) = (rounded.as_ref().and_then(|own| own.as_ref().ok()), rounding.elapsed().as_secs_f64());
    let saved = options.out.iter().try_for_each(|path| loaded.write_solution(path, &solution.point, found));
    let traced = trace.map_or(Ok(()), |trace| write_trace(trace, options, problem, &solution));
    let report = Report::of_solution(&solution, method, planted.as_ref(), read.as_secs_f64());
    report.with_rounding(key, found, Some(seconds)).print(options.json)?;
    saved.and(rounded.transpose())?;
    traced.map(|()| solution.status == Status::Optimal)
}

/// The plot is written even if the CSV cannot be.
fn write_trace(
    mut trace: Trace,
    options: &SolveOptions,
    problem: &Problem,
    solution: &Solution,
) -> Result<(), Failure> {
    trace.finish(solution);
    let write = |path, text: String| Ok(io::write_atomically(path, text.as_bytes())?);
    let csv = options.trace.iter().try_for_each(|path| write(path, trace.csv()));
    csv.and(options.plot.iter().try_for_each(|path| write(path, plot::draw(&trace, problem, &solution.point)?)))
}
