//! The time in kernels and the bytes that they read and write, counted in the same way for every back end.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Csr, Vector};
use crate::Work;

/// The running totals of one back end.
pub struct Traffic {
    real_bytes: usize,
    totals: Arc<Mutex<(Work, Duration)>>,
}

impl Traffic {
    pub fn new(real_bytes: usize) -> Self {
        Self { real_bytes, totals: Arc::default() }
    }

    /// One that adds to the same totals, for kernels with reals of this size.
    pub fn shared(&self, real_bytes: usize) -> Self {
        Self { real_bytes, totals: Arc::clone(&self.totals) }
    }

    pub fn real_bytes(&self) -> usize {
        self.real_bytes
    }

    fn totals(&self) -> MutexGuard<'_, (Work, Duration)> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn work(&self) -> Work {
        self.totals().0
    }

    pub fn seconds(&self) -> f64 {
        self.totals().1.as_secs_f64()
    }

    /// Adds the wall time of `work`, once even if a part of it is timed again.
    pub fn timed<R>(&self, work: impl FnOnce() -> R) -> R {
        let (before, started) = (self.totals().1, Instant::now());
        let result = work();
        self.totals().1 = before + started.elapsed();
        result
    }

    pub fn update(&self, change: impl FnOnce(&mut Work)) {
        change(&mut self.totals().0);
    }

    pub fn add(&self, reals: usize, indices: usize) {
        self.update(|work| work.bytes_moved += (reals * self.real_bytes + indices * 4) as u64);
    }

    /// `passes` reads or writes of a vector as long as `like`.
    pub fn stream(&self, passes: usize, like: &Vector) {
        self.add(passes * like.len, 0);
    }

    /// Every entry fetches a row of the block, of the mean width.
    pub fn product(&self, csr: &Csr, out: &Vector, out_passes: usize) {
        let (entries, width) = (csr.columns.len(), out.len.div_ceil(csr.height().max(1)));
        self.add(entries * (width + 1) + out_passes * out.len, entries + csr.height());
    }

    pub fn pair_dots(&self, pairs: usize, x: &Vector, width: usize) {
        let width = x.ragged.as_ref().map_or(width, |shape| x.len.div_ceil(shape.height));
        self.add(pairs * (4 * width + 1), 2 * pairs);
    }
}
