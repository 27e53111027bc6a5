//! One call of a [`Solver`](crate::Solver): chooses the back end, and falls back when it fails.

use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Adapter, Gpu};
use crate::monitor::Monitor;
use crate::operators::FEW_CONSTRAINTS;
use crate::problem::function::{Function, Linear};
use crate::problem::model::{Model, Preparation};
use crate::solver::{self, Answer, Request};
use crate::{
    BackendKind, Error, Method, Minimax, MinimaxSolution, Point, Precision, Problem, Qmp, Result, Settings, Solution,
    Status, Work,
};

/// The multiplications in one block product from which a hardware GPU repays its start-up.
const WORTH_A_GPU: usize = 4_000_000;

pub struct Session<'a> {
    pub settings: &'a Settings,
    pub given_device: Option<&'a (wgpu::Device, wgpu::Queue)>,
    /// Opened on first use, and dropped when it fails.
    pub gpu: &'a mut Option<Gpu>,
    pub monitor: &'a Monitor<'a>,
    /// What the user should be told.
    pub notes: Vec<String>,
}

/// Where a solve ran.
struct Place {
    adapter: Option<String>,
    precision: Precision,
}

/// About the bytes that a solve keeps on the GPU: the data and its maps, and the blocks of CG and
/// CautiousAGD. A factor whose rank has to grow needs more.
fn gpu_bytes(qmp: &Qmp, real: usize) -> u64 {
    let block = qmp.n * qmp.k.max(3);
    let function = |function: &Function| {
        let terms: usize = function.rank_one.iter().map(|term| term.vector.len()).sum();
        let linear = match &function.linear {
            Linear::Dense(values) => values.len() * real,
            Linear::Sparse(entries) => 2 * entries.len() * (4 + real),
        };
        function.matrix.len() * (36 + 8 * real) + 2 * terms * (4 + real) + linear + 16 * real
    };
    let gradients = if qmp.m() <= FEW_CONSTRAINTS { qmp.m() } else { 0 };
    (qmp.functions.iter().map(function).sum::<usize>() + (8 + gradients) * block * real) as u64
}

impl Session<'_> {
    fn prepare<'p>(&self, problem: &'p Problem, preparation: Preparation, start: Option<&Point>) -> Result<Model<'p>> {
        start.map_or(Ok(()), |start| problem.check_point(start))?;
        self.monitor.on_host(|| Model::new(problem, preparation))
    }

    fn note(&mut self, note: String) {
        log::warn!("{note}");
        self.notes.push(note);
    }

    /// Opens the GPU, unless the settings or the problem say that the CPU is the place.
    fn open_gpu(&mut self, model: &Model<'_>) -> Result<bool> {
        let (settings, qmp) = (self.settings, &model.qmp);
        let chosen = settings.backend == BackendKind::Gpu || settings.adapter.is_some() || self.given_device.is_some();
        let entries: usize = qmp.functions.iter().map(|function| 2 * function.matrix.len()).sum();
        // A pose graph's time goes into factorisations, which stay on the host.
        let repays = (entries + qmp.n) * qmp.k.max(3) >= WORTH_A_GPU && !matches!(model.problem, Problem::PoseGraph(_));
        if settings.backend == BackendKind::Cpu || !(chosen || repays) {
            return Ok(false);
        }
        if self.gpu.is_none() {
            let (device, queue) = match self.given_device {
                Some(given) => given.clone(),
                None => match Adapter::choose(settings.adapter.as_deref(), settings.precision == Precision::F64) {
                    Ok(adapter) if chosen || !adapter.is_software() => adapter.open()?,
                    Err(error) if chosen => return Err(error),
                    _ => return Ok(false),
                },
            };
            *self.gpu = Some(Gpu::new(device, queue, settings.precision, None)?);
        }
        let Some(gpu) = self.gpu.as_ref().filter(|gpu| chosen || !gpu.is_software()) else { return Ok(false) };
        let needed = gpu_bytes(qmp, if gpu.precision() == Precision::F64 { 8 } else { 4 });
        log::info!("about {} MB on {}", needed.div_ceil(1_000_000), gpu.name());
        match settings.gpu_memory {
            Some(limit) if needed > limit => Err(Error::device(format!(
                "out of GPU memory: the problem needs about {needed} bytes, and the limit is {limit}"
            ))),
            _ => Ok(true),
        }
    }

    /// Runs `work` on the GPU if that is the place, and on the CPU if not or if the GPU fails and
    /// the settings allow. Its second argument is then the last good point.
    fn on_best_backend<R>(
        &mut self,
        model: &Model<'_>,
        work: impl Fn(Option<&dyn Backend>, Option<&Point>) -> Result<R>,
    ) -> Result<(R, Place)> {
        let on_gpu = self.open_gpu(model).and_then(|open| {
            let Some(gpu) = self.gpu.as_ref().filter(|_| open) else { return Ok(None) };
            let before = gpu.work();
            let result = work(Some(gpu), None);
            self.monitor.add_work(false, gpu.work(), before);
            gpu.trim();
            Ok(Some((result?, Place { adapter: Some(gpu.name()), precision: gpu.precision() })))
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
        let single = (self.settings.precision == Precision::Mixed).then(Cpu::<f32>::default);
        let result = work(single.as_ref().map(|cpu| cpu as &dyn Backend), last.as_deref());
        single.iter().for_each(|cpu| self.monitor.add_work(false, cpu.work(), Work::default()));
        Ok((result?, Place { adapter: None, precision: single.map_or(Precision::F64, |cpu| cpu.precision()) }))
    }

    pub fn minimax(&mut self, minimax: &Minimax, start: Option<&Point>) -> Result<MinimaxSolution> {
        let (settings, monitor, problem) = (self.settings, self.monitor, Problem::Qmp(minimax.qmp.clone()));
        let model = self.prepare(&problem, Preparation::Unscaled, start)?;
        let solve = |backend: Option<&dyn Backend>, _: Option<&Point>| {
            solver::with_context(&model, backend, settings.tolerance, settings.seed, monitor, |context| {
                minimax.solve(context, start)
            })
        };
        self.on_best_backend(&model, solve).map(|(solution, _)| solution)
    }

    pub fn solve(&mut self, problem: &Problem, request: Request<'_>) -> Result<Solution> {
        let (settings, monitor) = (self.settings, self.monitor);
        let preparation =
            if let Method::Guaranteed(_) = request.method { Preparation::Unscaled } else { Preparation::Full };
        let model = self.prepare(problem, preparation, request.start)?;
        let run = |backend: Option<&dyn Backend>, last: Option<&Point>| {
            solver::solve(&model, backend, settings, Request { start: last.or(request.start), ..request }, monitor)
        };
        let (mut answer, mut place) = self.on_best_backend(&model, run)?;
        let can_retry = matches!(request.method, Method::Auto | Method::BurerMonteiro);
        if answer.status == Status::Stalled && place.precision == Precision::Mixed && can_retry {
            self.note("f32 kernels stalled on this problem; carrying on in f64 with the CPU".to_owned());
            (answer, place) = (run(None, Some(&answer.point))?, Place { adapter: None, precision: Precision::F64 });
        }
        self.notes.extend(advice(&answer, &model, request.method));
        let Answer { status, point, certificate } = answer;
        Ok(Solution {
            status,
            point,
            certificate,
            advice: (!self.notes.is_empty()).then(|| self.notes.join(". ")),
            backend: if place.adapter.is_some() { BackendKind::Gpu } else { BackendKind::Cpu },
            work: monitor.work(),
            adapter: place.adapter,
            precision: place.precision,
            phases: monitor.phases.take(),
            seconds: monitor.seconds(),
            host_seconds: monitor.host_seconds.get(),
        })
    }
}

fn advice(answer: &Answer, model: &Model<'_>, method: Method) -> Option<String> {
    let certificate = &answer.certificate;
    let error = certificate.feasibility.max(certificate.stationarity).max(certificate.gap);
    let k_exact_only = matches!(method, Method::Paper | Method::Guaranteed(_));
    Some(match answer.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded => return None,
        Status::RelaxationOnly => "no point of rank k was found that meets the relaxation's bound; redundant constraints can tighten it".to_owned(),
        Status::TimeLimit => "the time ran out; warm-start from this point, or allow more time".to_owned(),
        Status::Interrupted => "the solve was interrupted; warm-start from this point to resume".to_owned(),
        Status::Stalled if k_exact_only && model.qmp.k == 0 => "this method needs a known block of Y, and none was found; try the method auto".to_owned(),
        Status::Stalled if k_exact_only => "no ball around the multipliers held the optimum, so the problem may not be k-exact; try the method auto".to_owned(),
        Status::Stalled if error < 1e-3 => format!("progress ended at a relative residual of {error:.1e}; try a looser tolerance, another seed, or an interior-point solver"),
        Status::Stalled => "progress ended far from an optimum, and no ray was found; check that the problem is feasible and bounded, or try an interior-point solver".to_owned(),
    })
}
