//! The clock and the stop requests of one solve.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::counters::Counters;
use crate::{Error, Point, Progress, Status};

/// The most of a time limit that is kept for the last point and its bound.
const RESERVED_SHARE: f64 = 0.3;

/// The share of that which is left for the steps that cannot be stopped.
const LAST_SHARE: f64 = 0.25;

/// The time for them after a signal.
const GRACE: Duration = Duration::from_millis(300);

/// Why work ended early.
#[derive(Debug)]
pub enum Halt {
    TimeLimit,
    IterationLimit,
    Interrupted,
    Cutoff,
    /// The factor needs this many columns, for which a GPU is the better place.
    Outgrown(usize),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Failed(error) => error,
            _ => Self::system("the work was stopped before it had a result"),
        }
    }
}

impl Halt {
    /// The work was asked to stop, and has not failed.
    pub fn is_a_request(&self) -> bool {
        !matches!(self, Self::Failed(_) | Self::Outgrown(_))
    }

    /// The status of a solve that was asked to stop, or the error of one that failed.
    pub fn into_status(self, last_point: impl FnOnce() -> Option<Point>) -> Step<Status> {
        match self {
            Self::TimeLimit => Ok(Status::TimeLimit),
            Self::IterationLimit => Ok(Status::IterationLimit),
            Self::Interrupted => Ok(Status::Interrupted),
            Self::Cutoff => Ok(Status::Cutoff),
            Self::Failed(Error::Device { cause, .. }) => {
                Err(Error::Device { cause, last_point: last_point().map(Box::new) }.into())
            }
            other => Err(other),
        }
    }
}

/// The result of work that can be halted.
pub type Step<T> = Result<T, Halt>;

/// The result, unless a request to stop cut the work short.
pub fn unless_stopped<T>(result: Step<T>) -> Step<Option<T>> {
    match result {
        Err(halt) if halt.is_a_request() => Ok(None),
        other => other.map(Some),
    }
}

/// The time that the methods must leave, within the limit, for the last point and its bound.
#[derive(Clone, Copy, Default)]
pub struct Reserve {
    /// For the work that no stop can spare, whatever its share of the limit.
    pub least: Duration,
    /// For the bound, and for each column of the widest factor so far.
    pub seconds: f64,
    pub seconds_per_column: f64,
}

/// A clone shares the counters.
#[derive(Clone)]
pub struct Monitor<'a> {
    started: Instant,
    time_limit: Option<Duration>,
    iteration_limit: Option<u64>,
    reserve: Reserve,
    /// When the work on the last point began, if this is the monitor of that work.
    winding_down: Option<Instant>,
    cancel: Option<Arc<AtomicBool>>,
    watcher: Option<&'a dyn Fn(&Progress<'_>)>,
    /// The watcher is to see bounds, where they are cheap.
    pub shows_bounds: bool,
    /// In the problem's own sign and units.
    pub cutoff: Option<f64>,
    pub counters: Rc<Counters>,
}

impl Default for Monitor<'_> {
    fn default() -> Self {
        Self::new(None, None, None)
    }
}

impl<'a> Monitor<'a> {
    pub fn new(
        time_limit: Option<Duration>,
        cancel: Option<Arc<AtomicBool>>,
        watcher: Option<&'a dyn Fn(&Progress<'_>)>,
    ) -> Self {
        let (iteration_limit, reserve, winding_down, shows_bounds, cutoff, counters) = Default::default();
        Self {
            started: Instant::now(),
            time_limit,
            iteration_limit,
            reserve,
            winding_down,
            cancel,
            watcher,
            shows_bounds,
            cutoff,
            counters,
        }
    }

    pub fn with_iteration_limit(self, iteration_limit: Option<u64>) -> Self {
        Self { iteration_limit, ..self }
    }

    /// A monitor that stops the methods this much before the time limit.
    pub fn reserving(&self, reserve: Reserve) -> Self {
        Self { reserve, ..self.clone() }
    }

    /// A monitor for work in the time that was reserved, or for a moment after a signal.
    pub fn winding_down(&self) -> Self {
        Self { winding_down: Some(Instant::now()), ..self.clone() }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Every loop calls this, so that a stop request takes effect soon.
    pub fn check(&self) -> Step<()> {
        let is_cancelled = self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed));
        if is_cancelled && self.winding_down.is_none_or(|began| began.elapsed() >= GRACE) {
            return Err(Halt::Interrupted);
        }
        let Some(limit) = self.time_limit.map(|limit| limit.as_secs_f64()) else { return Ok(()) };
        let Reserve { least, seconds, seconds_per_column } = self.reserve;
        let wanted = seconds + seconds_per_column * self.counters.tally().widest as f64;
        let reserve = wanted.min(RESERVED_SHARE * limit).max(least.as_secs_f64());
        let share = if self.winding_down.is_some() { LAST_SHARE } else { 1.0 };
        if self.seconds() + share * reserve >= limit { Err(Halt::TimeLimit) } else { Ok(()) }
    }

    /// Counts an outer iteration, shows it to the watcher, and checks for a stop request.
    pub fn report(&self, progress: Progress<'_>) -> Step<()> {
        let iteration = self.counters.count_iteration(progress.phase);
        if let Some(watcher) = self.watcher {
            let (seconds, products) = (self.seconds(), self.counters.work().products);
            watcher(&Progress { iteration, seconds, products, ..progress });
        }
        if self.iteration_limit.is_some_and(|limit| iteration >= limit) {
            return Err(Halt::IterationLimit);
        }
        self.check()
    }
}
