//! The compiled kernels of one device, in both precisions. Idle threads compile them before they are needed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::cache::Cache;
use super::device::attempt;
use super::shader::Kernel;

#[derive(Clone)]
pub struct Pipeline {
    pub raw: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

/// A kernel, in f64 if `wide`. Whichever thread comes first compiles it.
pub struct Job {
    kernel: Kernel,
    wide: bool,
    /// `None` if it was called off.
    compiled: OnceLock<Option<Result<Pipeline, String>>>,
}

pub struct Pipelines {
    device: wgpu::Device,
    cache: Option<Cache>,
    jobs: Mutex<HashMap<(Kernel, bool), Arc<Job>>>,
}

impl Pipelines {
    pub fn new(device: &wgpu::Device) -> Arc<Self> {
        Arc::new(Self { device: device.clone(), cache: Cache::open(device), jobs: Mutex::default() })
    }

    fn jobs(&self) -> MutexGuard<'_, HashMap<(Kernel, bool), Arc<Job>>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Offers a kernel to the other threads, unless it is known.
    pub fn request(self: &Arc<Self>, kernel: &Kernel, wide: bool) -> Arc<Job> {
        let start = || {
            let job = Arc::new(Job { kernel: kernel.clone(), wide, compiled: OnceLock::new() });
            // OpenGL has one context, and wgpu panics if a thread waits long for it.
            if self.device.adapter_info().backend != wgpu::Backend::Gl {
                let (pipelines, job) = (Arc::downgrade(self), Arc::downgrade(&job));
                rayon::spawn(move || {
                    if let Some(job) = job.upgrade() {
                        job.compiled.get_or_init(|| Some(pipelines.upgrade()?.compile(&job)));
                    }
                });
            }
            job
        };
        Arc::clone(self.jobs().entry((kernel.clone(), wide)).or_insert_with(start))
    }

    fn compile(&self, Job { kernel, wide, .. }: &Job) -> Result<Pipeline, String> {
        attempt(&self.device, |device| kernel.compile(device, *wide, self.cache.as_ref().map(|cache| &cache.raw)))?
    }

    /// Compiles it, or waits for the thread that does.
    pub fn finish(&self, job: &Job) -> Result<Pipeline, String> {
        job.compiled.get_or_init(|| Some(self.compile(job))).clone().unwrap_or_else(|| self.compile(job))
    }

    /// Calls off what no thread has begun, and waits for the rest. No driver may be at work when the process ends.
    pub fn settle(&self) {
        let mut jobs = self.jobs();
        jobs.retain(|_, job| job.compiled.get_or_init(|| None).as_ref().is_some_and(Result::is_ok));
        self.cache.iter().for_each(|cache| cache.save(jobs.len()));
    }
}
