//! Chooses the back end and its precision, and falls back when either fails.

use super::answer::Answer;
use super::choice::is_for_the_path;
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::tuning::prefers_mixed;
use crate::backend::gpu::{Adapter, Gpu, may_have_hardware};
use crate::methods::{first_order, reduced_dual};
use crate::model::Model;
use crate::run::monitor::{Monitor, Spent};
use crate::{BackendKind, Error, Method, MinimaxSolution, Point, Precision, Result, Settings, Status};

/// The multiplications in one block product from which a hardware GPU repays its start-up.
const WORTH_A_GPU: usize = 4_000_000;

/// From this many the data outgrow the CPU's cache, and the paper's method takes half the time in f32.
const WORTH_F32: usize = 1_000_000;

/// Newton's method forms its gradients and trial steps on the host, so it takes this many times more.
const WITH_NEWTON: usize = 4;

/// The dispatches after which mixed precision is given up, on a problem too small to repay a GPU. There
/// f32 saves little, and on ill-conditioned data it can take 30 times the steps. A card makes these in
/// a fraction of a second.
const MIXED_TRIAL: u64 = 20_000;

/// Where a solve ran.
pub struct Place {
    pub adapter: Option<String>,
    pub precision: Precision,
}

/// What a run on a back end returns.
pub trait Finished {
    /// Whether the run scales the problem. In the user's own units, numbers may be out of f32's range.
    fn is_scaled(method: Method) -> bool;

    fn status(&self) -> Status;
}

impl Finished for Answer {
    fn is_scaled(method: Method) -> bool {
        !matches!(method, Method::Guaranteed(_))
    }

    fn status(&self) -> Status {
        self.status
    }
}

impl Finished for MinimaxSolution {
    fn is_scaled(_: Method) -> bool {
        false
    }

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

/// The multiplications in a product with one column.
fn pass_size(model: &Model<'_>) -> usize {
    let qmp = &model.qmp;
    2 * (qmp.functions.entries().len() + qmp.terms().map(|(_, term)| term.vector.len()).sum::<usize>()) + qmp.n
}

/// The least width of the factor at which a hardware GPU repays its start-up, if any does.
fn width_for_a_gpu(model: &Model<'_>, method: Method) -> Option<usize> {
    let (qmp, pass) = (&model.qmp, pass_size(model));
    let steps_stay = match method {
        Method::Paper | Method::Guaranteed(_) => true,
        _ => first_order::suits(model) || (method == Method::Auto && reduced_dual::applies(model)),
    };
    // Factorisations stay on the host.
    let is_hosts = method == Method::InteriorPoint
        || model.kind.needs_factors()
        || (method == Method::Auto
            && !reduced_dual::applies(model)
            && is_for_the_path(model, (pass * (qmp.k + 3)) as f64));
    (!is_hosts).then(|| (WORTH_A_GPU * if steps_stay { 1 } else { WITH_NEWTON }).div_ceil(pass))
}

type Handles = (wgpu::Device, wgpu::Queue);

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
    fn note(&mut self, note: String) {
        log::warn!("{note}");
        self.notes.push(note);
    }

    fn repays_a_gpu(&self, model: &Model<'_>) -> bool {
        let width = first_order::likely_width(model).max(self.monitor.width.get());
        width_for_a_gpu(model, self.settings.method).is_some_and(|least| width >= least)
    }

    /// Opens the device, unless the settings or the problem say that the CPU is the place.
    fn device(&mut self, model: &Model<'_>) -> Result<Option<Handles>> {
        let settings = self.settings;
        let chosen = settings.backend == BackendKind::Gpu || settings.adapter.is_some() || self.given_device.is_some();
        if settings.backend == BackendKind::Cpu || !(chosen || may_have_hardware()) {
            return Ok(None);
        } else if !chosen && !self.repays_a_gpu(model) {
            self.monitor.leaves_at_width.set(width_for_a_gpu(model, settings.method));
            return Ok(None);
        }
        self.gpu.take_if(|gpu| gpu.has_failed());
        Ok(match (self.gpu.as_ref(), self.given_device) {
            (Some(gpu), _) => (chosen || !gpu.is_software()).then(|| gpu.handles()),
            (None, Some(given)) => Some(given.clone()),
            (None, None) => match Adapter::choose(settings.adapter.as_deref(), settings.precision == Precision::F64) {
                Ok(adapter) if chosen || !adapter.is_software() => Some(adapter.open()?),
                Err(error) if chosen => return Err(error),
                _ => None,
            },
        })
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
        self.monitor.add_work(false, gpu.spent(), before);
        gpu.trim();
        Ok((result?, Place { adapter: Some(gpu.name()), precision }))
    }

    /// Where mixed precision is only our choice for speed, it never costs an answer: a run that falls
    /// short in it is made again in f64, from the same start.
    fn on_gpu<R: Finished>(
        &mut self,
        handles: Handles,
        model: &Model<'_>,
        work: impl Fn(&dyn Backend) -> Result<R>,
    ) -> Result<(R, Place)> {
        let has_f64 = handles.0.features().contains(wgpu::Features::SHADER_F64);
        let tries_mixed = prefers_mixed(&handles.0.adapter_info()) && R::is_scaled(self.settings.method);
        match self.settings.precision {
            Precision::Auto if !has_f64 => return self.on_device(handles, Precision::Mixed, None, work),
            Precision::Auto if !tries_mixed => return self.on_device(handles, Precision::F64, None, work),
            Precision::Auto => {}
            precision => return self.on_device(handles, precision, None, work),
        }
        let trial = (!self.repays_a_gpu(model)).then_some(MIXED_TRIAL);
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
        model: &Model<'_>,
        work: impl Fn(Option<&dyn Backend>, Option<&Point>) -> Result<R>,
    ) -> Result<(R, Place)> {
        let on_gpu = self.device(model).and_then(|handles| {
            handles.map(|handles| self.on_gpu(handles, model, |gpu| work(Some(gpu), None))).transpose()
        });
        let mut last = None;
        match on_gpu {
            Ok(Some(done)) => return Ok(done),
            Ok(None) => {}
            Err(Error::Device { cause, last_point }) => {
                *self.gpu = None;
                if self.settings.backend == BackendKind::Gpu {
                    return Err(Error::Device { cause, last_point });
                }
                self.note(format!("{cause}; carrying on with the CPU"));
                last = last_point;
            }
            Err(error) => return Err(error),
        }
        let tries_single = self.settings.precision == Precision::Auto
            && self.settings.method == Method::Paper
            && R::is_scaled(Method::Paper)
            && pass_size(model) * model.qmp.k >= WORTH_F32;
        let single = (tries_single || self.settings.precision == Precision::Mixed).then(Cpu::<f32>::default);
        let result = work(single.as_ref().map(|cpu| cpu as &dyn Backend), last.as_deref());
        single.iter().for_each(|cpu| self.monitor.add_work(false, cpu.spent(), Spent::default()));
        let is_outgrown = self.monitor.is_outgrown();
        self.monitor.leaves_at_width.set(None);
        if is_outgrown {
            return self.on_best_backend(model, work);
        }
        let (result, precision) = match result? {
            short if tries_single && fell_short(short.status()) => (work(None, last.as_deref())?, Precision::F64),
            result => (result, single.map_or(Precision::F64, |cpu| cpu.precision())),
        };
        Ok((result, Place { adapter: None, precision }))
    }

    /// The same, and if f32 kernels stall, goes on from their last point in f64.
    pub(super) fn with_enough_digits(
        &mut self,
        model: &Model<'_>,
        work: impl Fn(Option<&dyn Backend>, Option<&Point>) -> Result<Answer>,
    ) -> Result<(Answer, Place)> {
        let (answer, place) = self.on_best_backend(model, &work)?;
        let can_resume = !matches!(self.settings.method, Method::Paper | Method::Guaranteed(_));
        if !(answer.is_stuck() && place.precision == Precision::Mixed && can_resume) {
            return Ok((answer, place));
        }
        self.note("f32 kernels stalled on this problem; carrying on in f64 with the CPU".to_owned());
        Ok((work(None, Some(&answer.point))?, Place { adapter: None, precision: Precision::F64 }))
    }
}
