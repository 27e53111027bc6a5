//! Where long work in f64 is done: on the solve's GPU if that has f64, and on the host if not or if it fails.

use std::cell::OnceCell;

use super::Certifier;
use crate::Error;
use crate::backend::Backend;
use crate::run::{Halt, Step};

pub const FAILED_CHECK: &str = "the GPU's arithmetic in f64 failed the host's check";

pub struct Site<'a> {
    device: Option<&'a dyn Backend>,
    twin: OnceCell<Option<Box<dyn Backend>>>,
}

impl Site<'_> {
    /// The GPU's kernels in f64, which are set up on first use.
    pub fn device(&self) -> Option<&dyn Backend> {
        self.twin.get_or_init(|| self.device?.twin_in_f64()).as_deref()
    }
}

impl Certifier<'_> {
    /// Runs `work`, and if the site's device fails it, again without one. That device then gets no more such work.
    pub fn on_device_or_host<R>(&self, mut work: impl FnMut(&Site<'_>) -> Step<R>) -> Step<R> {
        let device = self.device.filter(|_| self.device_fault().is_none());
        let site = Site { device, twin: OnceCell::new() };
        let is_the_twins =
            || site.twin.get().is_some_and(Option::is_some) && device.is_some_and(|own| own.read_scalars().is_ok());
        match work(&site) {
            Err(Halt::Failed(Error::Device { cause, .. })) if is_the_twins() => {
                drop(site);
                self.device_fault.get_or_init(|| cause);
                self.on_device_or_host(work)
            }
            result => result,
        }
    }

    /// Why the host has taken over the device's work in f64, if it has.
    pub fn device_fault(&self) -> Option<&str> {
        self.device_fault.get().map(String::as_str)
    }
}
