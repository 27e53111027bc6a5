//! Measures how fast an adapter streams through its memory.

use std::time::{Duration, Instant};

use super::{Adapter, Gpu};
use crate::backend::Backend;
use crate::{Precision, Result};

/// The f32 in each of three arrays of 128 MB, which together outgrow any GPU's cache.
const LEN: usize = 1 << 25;

/// The passes double until they take this long, which hides the cost of a submission and a read-back.
const LONG_ENOUGH: Duration = Duration::from_millis(100);

impl Adapter {
    /// The bytes a second that the solver's own kernel for a = b + s·c moves in the adapter's memory.
    /// It takes about a second, and 400 MB there.
    ///
    /// # Errors
    /// The device may fail to open or to run.
    pub fn bandwidth(&self) -> Result<f64> {
        let (device, queue) = self.open()?;
        let gpu = Gpu::new(device, queue, Precision::Mixed, None)?;
        // Some GPUs compress memory that holds one value throughout.
        let values: Vec<f64> = (0..LEN).map(|at| (at as f64).sqrt()).collect();
        let [mut a, mut b, mut c] = [(); 3].map(|()| gpu.zeros(LEN));
        gpu.write(&mut b, 1.0, &values);
        gpu.write(&mut c, -0.7, &values);
        let mut time = |passes: usize| {
            let started = Instant::now();
            (0..passes).for_each(|_| gpu.add(&mut a, 0.0, &[(1.0, &b), (3.0, &c)]));
            gpu.read_scalars().map(|_| started.elapsed())
        };
        // This one compiles the shader.
        time(1)?;
        let (mut passes, mut taken) = (1, time(1)?);
        while taken < LONG_ENOUGH {
            passes *= 2;
            taken = time(passes)?;
        }
        Ok((passes * 3 * LEN * size_of::<f32>()) as f64 / taken.as_secs_f64())
    }
}
