//! Chooses the back end and its precision, and falls back when either fails.

use super::payback::{Card, Load};
use super::plan::{self, Profile};
use super::{Answer, DEFAULTS};
use crate::backend::gpu::tuning::prefers_mixed;
use crate::backend::gpu::{Adapter, Gpu, may_have_hardware};
use crate::backend::{Backend, Cpu};
use crate::methods::Placement;
use crate::run::{Halt, Kernels, Monitor, Step};
use crate::{BackendKind, Error, Method, MinimaxSolution, Point, Precision, Result, Settings, Status};

/// Where a solve ran.
pub struct Place {
    pub adapter: Option<String>,
    pub precision: Precision,
}

/// What the choice needs to know of a solve.
#[derive(Clone, Copy)]
pub struct Workload {
    /// What a GPU could take over, and the width at which most of that will be done.
    load: Option<Load>,
    likely_width: usize,
    /// The least width to start with, once a narrower factor has been outgrown.
    first_width: usize,
    max_rank: Option<usize>,
    /// In the user's own units, numbers may be out of f32's range.
    pub is_scaled: bool,
    /// f32 is worth a try on the CPU too.
    suits_f32: bool,
}

impl Workload {
    pub(super) fn new(profile: &Profile, likely_width: usize, max_rank: Option<usize>) -> Self {
        let is_scaled = !matches!(profile.method, Method::Guaranteed(_));
        let suits_f32 = profile.method == Method::Paper && profile.product * likely_width >= DEFAULTS.worth_f32;
        Self { load: plan::load(profile), likely_width, first_width: 0, max_rank, is_scaled, suits_f32 }
    }

    fn least_width(&self, card: Card) -> Option<usize> {
        self.load?.least_width(card, rayon::current_num_threads())
    }

    fn repays(&self, card: Card) -> bool {
        self.least_width(card).is_some_and(|least| self.likely_width.max(self.first_width) >= least)
    }
}

/// What a run on a back end returns.
pub trait Finished {
    fn status(&self) -> Status;
}

impl Finished for Answer {
    fn status(&self) -> Status {
        self.status
    }
}

impl Finished for MinimaxSolution {
    fn status(&self) -> Status {
        self.status
    }
}

fn was_stopped(status: Status) -> bool {
    matches!(status, Status::TimeLimit | Status::IterationLimit | Status::Interrupted)
}

/// A run that ended so might end better with more digits.
fn fell_short(status: Status) -> bool {
    !(matches!(status, Status::Optimal | Status::Infeasible | Status::Unbounded) || was_stopped(status))
}

type Handles = (wgpu::Device, wgpu::Queue);

enum Choice {
    Device(Handles),
    /// With the width at which to think again.
    Host(Option<usize>),
}

/// One call of a [`Solver`](crate::Solver).
pub struct Session<'a> {
    pub settings: &'a Settings,
    pub given_device: Option<&'a (wgpu::Device, wgpu::Queue)>,
    /// Opened on first use, and dropped when it fails.
    pub gpu: &'a mut Option<Gpu>,
    pub monitor: &'a Monitor<'a>,
    /// What the user should be told.
    pub notes: Vec<String>,
}

impl Session<'_> {
    pub(super) fn note(&mut self, note: String) {
        log::warn!("{note}");
        self.notes.push(note);
    }

    /// The caller has asked for a device, whatever the problem.
    fn is_chosen(&self) -> bool {
        self.settings.backend == BackendKind::Gpu || self.settings.adapter.is_some() || self.given_device.is_some()
    }

    fn placement<'b>(&self, backend: Option<&'b dyn Backend>, workload: Workload) -> Placement<'b> {
        let Workload { max_rank, first_width, .. } = workload;
        let may_use_f32 = backend.is_none() && self.settings.precision == Precision::Auto;
        Placement { backend, may_use_f32, max_rank, first_width, gpu_width: None }
    }

    /// Opens the device. Unless it was asked for, it must be hardware, and the work must repay it.
    fn choose(&mut self, workload: Workload) -> Result<Choice> {
        let (settings, chosen) = (self.settings, self.is_chosen());
        self.gpu.take_if(|gpu| gpu.has_failed());
        let refusal =
            |card: Card| (!chosen && !workload.repays(card)).then(|| Choice::Host(workload.least_width(card)));
        let open = self.gpu.as_ref().filter(|gpu| chosen || !gpu.is_software()).map(Gpu::handles);
        if settings.backend == BackendKind::Cpu || !(chosen || may_have_hardware()) {
            return Ok(Choice::Host(None));
        } else if let Some(handles) = open.or_else(|| self.given_device.cloned()) {
            return Ok(refusal(Card::of(&handles.0.adapter_info(), true)).unwrap_or(Choice::Device(handles)));
        } else if let Some(refused) = refusal(Card::AT_BEST) {
            return Ok(refused);
        }
        match Adapter::choose(settings.adapter.as_deref(), settings.precision == Precision::F64) {
            Ok(adapter) if chosen || !adapter.is_software() => refusal(Card::of(&adapter.inner.get_info(), false))
                .map_or_else(|| adapter.open().map(Choice::Device), Ok),
            Err(error) if chosen => Err(error),
            _ => Ok(Choice::Host(None)),
        }
    }

    /// The kernels are kept from the last run, if that had the same precision.
    fn on_device<R>(
        &mut self,
        (device, queue): Handles,
        precision: Precision,
        dispatches: Option<u64>,
        work: impl Fn(&dyn Backend) -> Result<R>,
    ) -> Result<(R, Place)> {
        let kept = self.gpu.take().filter(|gpu| gpu.precision() == precision);
        let gpu = self.gpu.insert(kept.map_or_else(|| Gpu::new(device, queue, precision, None), Ok)?);
        log::info!("running on {} in {precision} precision", gpu.name());
        gpu.limit_memory(self.settings.gpu_memory);
        gpu.limit_dispatches(dispatches);
        let before = gpu.spent();
        let result = work(gpu);
        self.monitor.counters.count_kernels_since(before, Kernels::Chosen, gpu.spent());
        gpu.trim();
        Ok((result?, Place { adapter: Some(gpu.name()), precision }))
    }

    /// Where mixed precision is only our choice for speed, it never costs an answer: a run that falls
    /// short in it is made again in f64, from the same start.
    fn on_gpu<R: Finished>(
        &mut self,
        handles: Handles,
        workload: Workload,
        work: impl Fn(&dyn Backend) -> Result<R>,
    ) -> Result<(R, Place)> {
        let has_f64 = handles.0.features().contains(wgpu::Features::SHADER_F64);
        let tries_mixed = prefers_mixed(&handles.0.adapter_info()) && workload.is_scaled;
        match self.settings.precision {
            Precision::Auto if !has_f64 => return self.on_device(handles, Precision::Mixed, None, work),
            Precision::Auto if !tries_mixed => return self.on_device(handles, Precision::F64, None, work),
            Precision::Auto => {}
            precision => return self.on_device(handles, precision, None, work),
        }
        let trial = (!workload.repays(Card::AT_BEST)).then_some(DEFAULTS.mixed_trial);
        let mixed = match self.on_device(handles.clone(), Precision::Mixed, trial, &work) {
            Ok(mixed) if fell_short(mixed.0.status()) => Some(mixed),
            Err(Error::Device { .. }) if self.gpu.as_ref().is_some_and(Gpu::is_spent) => None,
            ended => return ended,
        };
        log::info!("mixed precision did not reach a proof; starting again in f64");
        let double = self.on_device(handles, Precision::F64, None, &work)?;
        Ok(mixed.filter(|_| was_stopped(double.0.status())).unwrap_or(double))
    }

    /// Runs `work` on the GPU if that is the place, and on the CPU if not or if the GPU fails and
    /// the settings allow. Its second argument is then the last good point. If the factor outgrows
    /// the CPU, the work starts again at that width.
    pub(super) fn on_best_backend<R: Finished>(
        &mut self,
        workload: Workload,
        work: impl Fn(Placement<'_>, Option<&Point>) -> Step<R>,
    ) -> Result<(R, Place)> {
        let (on_host, mut last) = (self.placement(None, workload), None);
        let on = |gpu: &dyn Backend| Ok(work(Placement { backend: Some(gpu), may_use_f32: false, ..on_host }, None)?);
        let tried = match self.choose(workload) {
            Ok(Choice::Host(gpu_width)) => Ok(gpu_width),
            Ok(Choice::Device(handles)) => match self.on_gpu(handles, workload, on) {
                Ok(done) => return Ok(done),
                Err(error) => Err(error),
            },
            Err(error) => Err(error),
        };
        let gpu_width = match tried {
            Err(Error::Device { cause, last_point }) => {
                *self.gpu = None;
                if self.settings.backend == BackendKind::Gpu {
                    return Err(Error::Device { cause, last_point });
                }
                self.note(format!("{cause}; carrying on with the CPU"));
                last = last_point;
                None
            }
            other => other?,
        };
        let tries_single = self.settings.precision == Precision::Auto && workload.is_scaled && workload.suits_f32;
        let single = (tries_single || self.settings.precision == Precision::Mixed).then(Cpu::<f32>::default);
        let placement = self.placement(single.as_ref().map(|cpu| cpu as &dyn Backend), workload);
        let result = work(Placement { gpu_width, ..placement }, last.as_deref());
        single.iter().for_each(|cpu| self.monitor.counters.count_kernels(Kernels::Chosen, cpu.spent()));
        let (result, precision) = match result {
            Err(Halt::Outgrown(first_width)) => {
                return self.on_best_backend(Workload { first_width, ..workload }, work);
            }
            Ok(short) if tries_single && fell_short(short.status()) => {
                (work(on_host, last.as_deref())?, Precision::F64)
            }
            result => (result?, single.map_or(Precision::F64, |cpu| cpu.precision())),
        };
        Ok((result, Place { adapter: None, precision }))
    }

    /// The same, and if f32 kernels stall, goes on from their last point in f64.
    pub(super) fn with_enough_digits(
        &mut self,
        workload: Workload,
        work: impl Fn(Placement<'_>, Option<&Point>) -> Step<Answer>,
    ) -> Result<(Answer, Place)> {
        let (answer, place) = self.on_best_backend(workload, &work)?;
        if !answer.is_stuck() || place.precision != Precision::Mixed || self.settings.method.needs_a_known_block() {
            return Ok((answer, place));
        }
        self.note("f32 kernels stalled on this problem; carrying on in f64 with the CPU".to_owned());
        let answer = work(self.placement(None, workload), Some(&answer.point))?;
        Ok((answer, Place { adapter: None, precision: Precision::F64 }))
    }
}
