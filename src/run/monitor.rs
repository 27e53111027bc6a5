//! The clock, the counters and the stop requests of one solve.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::{Error, Phase, Point, Progress, Status, Work};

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
    /// The factor has become so wide that a GPU is the better place.
    Outgrown,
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
        !matches!(self, Self::Failed(_) | Self::Outgrown)
    }

    /// The status of a solve that was asked to stop, or the error of one that failed.
    pub fn into_status(self, last_point: impl FnOnce() -> Option<Point>) -> Result<Status, Error> {
        match self {
            Self::TimeLimit => Ok(Status::TimeLimit),
            Self::IterationLimit => Ok(Status::IterationLimit),
            Self::Interrupted => Ok(Status::Interrupted),
            Self::Failed(Error::Device { cause, .. }) => {
                Err(Error::Device { cause, last_point: last_point().map(Box::new) })
            }
            other => Err(other.into()),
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

/// A back end's totals.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub work: Work,
    pub seconds: f64,
}

/// The work so far, counted so that it is the same on any machine.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// The passes over the sparse data, and the sum of their widths.
    pub passes: f64,
    pub columns: f64,
    /// Other work, in multiplications of such a pass.
    pub other: f64,
}

pub struct Monitor<'a> {
    started: Instant,
    time_limit: Option<Duration>,
    iteration_limit: Option<u64>,
    /// The part of the time limit that the methods must leave for the last point and its bound.
    reserve: Cell<Duration>,
    least_reserve: Cell<Duration>,
    /// That last work has begun.
    winding_down: Cell<bool>,
    /// When it must end, after a signal.
    grace_ends: Cell<Option<Duration>>,
    cancel: Option<Arc<AtomicBool>>,
    watcher: Option<&'a dyn Fn(&Progress<'_>)>,
    /// Block products so far.
    pub products: Cell<f64>,
    pub tally: Cell<Tally>,
    pub iterations: Cell<u64>,
    pub phases: RefCell<Vec<Phase>>,
    /// The last of them that looks for the optimum itself.
    pub source: Cell<Option<Phase>>,
    /// The random tests that proofs have begun.
    pub random_tests: Cell<u64>,
    /// A stage has run its kernels in f32, whatever the back end's own precision.
    pub has_used_f32: Cell<bool>,
    /// The width that the first-order steps last grew to, and that at which they should leave their back end.
    pub width: Cell<usize>,
    pub leaves_at_width: Cell<Option<usize>>,
    kernel_seconds: Cell<f64>,
    /// The kernels' work on the default back end, and on another.
    kernel_work: Cell<[Work; 2]>,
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
        Self {
            started: Instant::now(),
            time_limit,
            iteration_limit: None,
            reserve: Cell::default(),
            least_reserve: Cell::default(),
            winding_down: Cell::default(),
            grace_ends: Cell::default(),
            cancel,
            watcher,
            products: Cell::default(),
            tally: Cell::default(),
            iterations: Cell::default(),
            phases: RefCell::default(),
            source: Cell::default(),
            random_tests: Cell::default(),
            has_used_f32: Cell::default(),
            width: Cell::default(),
            leaves_at_width: Cell::default(),
            kernel_seconds: Cell::default(),
            kernel_work: Cell::default(),
        }
    }

    pub fn with_iteration_limit(self, iteration_limit: Option<u64>) -> Self {
        Self { iteration_limit, ..self }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Every loop calls this, so that a stop request takes effect soon.
    pub fn check(&self) -> Step<()> {
        if self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            let now = self.started.elapsed();
            self.grace_ends.set(self.grace_ends.get().or(Some(now + GRACE)));
            if !self.winding_down.get() || self.grace_ends.get().is_some_and(|end| now >= end) {
                return Err(Halt::Interrupted);
            }
        }
        let reserve = self.reserve.get().max(self.least_reserve.get());
        let reserve = reserve.mul_f64(if self.winding_down.get() { LAST_SHARE } else { 1.0 });
        match self.time_limit {
            Some(limit) if self.started.elapsed() + reserve >= limit => Err(Halt::TimeLimit),
            _ => Ok(()),
        }
    }

    /// Stops the methods this long before the time limit, or a share of it if that is less.
    pub fn reserve(&self, seconds: f64) {
        let most = self.time_limit.map_or(0.0, |limit| RESERVED_SHARE * limit.as_secs_f64());
        self.reserve.set(Duration::from_secs_f64(seconds.min(most)));
    }

    /// The same for the work that no stop can spare, whatever its share of the limit.
    pub fn reserve_at_least(&self, time: Duration) {
        self.least_reserve.set(time);
    }

    /// Runs `work` in the time that was reserved, or for a moment after a signal.
    pub fn wind_down<R>(&self, work: impl FnOnce() -> R) -> R {
        let outer = self.winding_down.replace(true);
        let result = work();
        self.winding_down.set(outer);
        result
    }

    /// Counts a pass over the sparse data with `width` columns, where a full block has `k`.
    pub fn count_product(&self, width: usize, k: usize) {
        self.products.set(self.products.get() + (width as f64 / k.max(1) as f64).min(1.0));
        self.tally.update(|old| Tally { passes: old.passes + 1.0, columns: old.columns + width as f64, ..old });
    }

    /// Counts work that is no such pass.
    pub fn count_other(&self, multiplications: f64) {
        self.tally.update(|old| Tally { other: old.other + multiplications, ..old });
    }

    /// Adds what a back end's totals have grown by since `before`. The default one is the CPU in f64.
    pub fn add_work(&self, is_default: bool, after: Spent, before: Spent) {
        self.kernel_seconds.set(self.kernel_seconds.get() + after.seconds - before.seconds);
        let (mut both, after, before) = (self.kernel_work.get(), after.work, before.work);
        let work = &mut both[usize::from(!is_default)];
        work.dispatches += after.dispatches - before.dispatches;
        work.readbacks += after.readbacks - before.readbacks;
        work.bytes_uploaded += after.bytes_uploaded - before.bytes_uploaded;
        work.bytes_downloaded += after.bytes_downloaded - before.bytes_downloaded;
        work.bytes_moved += after.bytes_moved - before.bytes_moved;
        self.kernel_work.set(both);
    }

    /// Notes that the first-order steps are about to take this width.
    pub fn widen(&self, width: usize) -> Step<()> {
        self.width.set(width);
        if self.is_outgrown() { Err(Halt::Outgrown) } else { Ok(()) }
    }

    pub fn is_outgrown(&self) -> bool {
        self.leaves_at_width.get().is_some_and(|least| self.width.get() >= least)
    }

    /// The totals. The kernels counted are the default back end's only if no other ran.
    pub fn work(&self) -> Work {
        let [default, other] = self.kernel_work.get();
        let kernels = if other == Work::default() { default } else { other };
        Work { products: self.products.get().ceil() as u64, iterations: self.iterations.get(), ..kernels }
    }

    /// The time so far, less that inside the kernels which any back end could run.
    pub fn host_seconds(&self) -> f64 {
        (self.seconds() - self.kernel_seconds.get()).max(0.0)
    }

    /// Counts an outer iteration, shows it to the watcher, and checks for a stop request.
    pub fn report(&self, mut progress: Progress<'_>) -> Step<()> {
        self.iterations.set(self.iterations.get() + 1);
        if !self.phases.borrow().contains(&progress.phase) {
            self.phases.borrow_mut().push(progress.phase);
        }
        if !matches!(progress.phase, Phase::Centring | Phase::Rounding | Phase::RaySearch) {
            self.source.set(Some(progress.phase));
        }
        if let Some(watcher) = self.watcher {
            progress.iteration = self.iterations.get();
            progress.seconds = self.seconds();
            progress.products = self.products.get().ceil() as u64;
            watcher(&progress);
        }
        if self.iteration_limit.is_some_and(|limit| self.iterations.get() >= limit) {
            return Err(Halt::IterationLimit);
        }
        self.check()
    }
}
