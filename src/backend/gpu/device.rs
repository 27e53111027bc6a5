//! A device whose failures are values, never panics.
//!
//! Every wgpu call runs inside error scopes, so a caller's own handlers are left alone. Scopes do not
//! report a lost device, and `wgpu::Device::poll` panics on one, so wgpu-core is asked directly.

use std::cell::OnceCell;

use crate::{Error, Result};

pub const LOST: &str = "the GPU was lost";

pub struct Device {
    pub raw: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The first failure. Nothing is submitted after it.
    failure: OnceCell<String>,
}

fn describe(error: &dyn std::error::Error) -> String {
    format!("the GPU failed: {}", error.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
}

fn is_lost(device: &wgpu::Device) -> bool {
    device.as_core().is_some_and(|core| !core.is_valid())
}

/// Runs wgpu calls on any thread, and returns what went wrong in them.
pub fn attempt<R>(device: &wgpu::Device, calls: impl FnOnce(&wgpu::Device) -> R) -> Result<R, String> {
    use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
    let scopes = [Internal, Validation, OutOfMemory].map(|filter| device.push_error_scope(filter));
    let result = calls(device);
    let errors: Vec<_> = scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
    match errors.first() {
        Some(wgpu::Error::OutOfMemory { .. }) => Err("out of GPU memory: the driver has no more".to_owned()),
        _ if is_lost(device) => Err(LOST.to_owned()),
        Some(error) => Err(describe(error)),
        None => Ok(result),
    }
}

impl Device {
    pub fn new(raw: wgpu::Device, queue: wgpu::Queue) -> Self {
        Self { raw, queue, failure: OnceCell::new() }
    }

    pub fn fail(&self, cause: impl Into<String>) {
        self.failure.get_or_init(|| cause.into());
    }

    pub fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    pub fn check(&self) -> Result<()> {
        if is_lost(&self.raw) {
            self.fail(LOST);
        }
        self.failure.get().map_or(Ok(()), |cause| Err(Error::device(cause)))
    }

    /// Runs wgpu calls unless the device has failed, and keeps their failure.
    pub fn run<R>(&self, calls: impl FnOnce(&wgpu::Device) -> R) -> Option<R> {
        if self.has_failed() {
            return None;
        }
        attempt(&self.raw, calls).map_err(|cause| self.fail(cause)).ok()
    }

    /// Waits for all that was submitted, which completes the mappings and frees what was dropped.
    pub fn wait(&self) {
        let waited = self.run(|device| match device.as_core() {
            Some(core) => core.poll(wgpu::wgt::PollType::wait_indefinitely()).map_err(|error| describe(&error)),
            None => device.poll(wgpu::PollType::wait_indefinitely()).map_err(|error| describe(&error)),
        });
        if let Some(Err(cause)) = waited {
            self.fail(cause);
        }
    }
}
