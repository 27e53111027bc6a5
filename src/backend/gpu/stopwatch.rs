//! Times kernels by the device's own clock, for the benchmarks.

use super::Gpu;
use crate::Result;
use crate::backend::Backend;

/// Stamps the start of the first compute pass and the end of the last.
pub struct Stopwatch {
    queries: wgpu::QuerySet,
    started: bool,
}

impl Stopwatch {
    pub(super) fn next_pass(&mut self) -> wgpu::ComputePassTimestampWrites<'_> {
        let first = !std::mem::replace(&mut self.started, true);
        wgpu::ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: first.then_some(0),
            end_of_pass_write_index: Some(1),
        }
    }
}

impl Gpu {
    /// The seconds that the kernels enqueued by `kernels` take on the device, or `None`, without
    /// running them, if it has no timestamp queries.
    pub fn device_seconds(&self, kernels: impl FnOnce()) -> Result<Option<f64>> {
        let (device, queue) = self.handles();
        if !device.features().contains(wgpu::Features::TIMESTAMP_QUERY) {
            return Ok(None);
        }
        let descriptor = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        let queries = device.create_query_set(&descriptor);
        let usage = wgpu::BufferUsages::QUERY_RESOLVE | wgpu::BufferUsages::COPY_SRC;
        let resolved =
            device.create_buffer(&wgpu::BufferDescriptor { label: None, size: 16, usage, mapped_at_creation: false });
        self.read_scalars()?;
        self.queue.borrow_mut().stopwatch = Some(Stopwatch { queries: queries.clone(), started: false });
        kernels();
        self.read_scalars()?;
        let mut recorder = self.queue.borrow_mut();
        recorder.stopwatch = None;
        let mut stamps = [0_u64; 2];
        let resolve = |encoder: &mut wgpu::CommandEncoder| encoder.resolve_query_set(&queries, 0..2, &resolved, 0);
        recorder.download(&[(&resolved, 0..16)], resolve, |bytes| stamps = bytemuck::pod_read_unaligned(bytes))?;
        Ok(Some(stamps[1].saturating_sub(stamps[0]) as f64 * f64::from(queue.get_timestamp_period()) * 1e-9))
    }
}
