//! Records dispatches, submits them in short batches, and moves data to and from the device.
//!
//! Pipelines and bind groups are cached, so a loop builds them in its first iteration only. Every
//! wgpu call runs inside error scopes: a caller's own error handlers are left alone.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender};

use super::buffer::{Buffer, QUAD, Window, pieces};
use super::shader::Kernel;
use crate::backend::Factor;
use crate::backend::traffic::Traffic;
use crate::{Error, Result};

/// Bytes for the parameters of one dispatch.
const PARAMS_STRIDE: usize = 256;

/// The most dispatches, and the most bound bytes, in one submission. At 20 GB/s, an integrated
/// GPU's bandwidth, that is some tens of milliseconds: far below a desktop's watchdog.
const SUBMISSION_DISPATCHES: usize = 512;
const SUBMISSION_BYTES: usize = 1 << 29;

/// Transfers go in pieces of this many elements, so that staging memory stays small.
const TRANSFER: usize = 1 << 22;

/// The host's side of `Params` in `common.wgsl`.
#[derive(Clone, Default)]
pub struct Params {
    pub factors: Vec<Factor>,
    pub items: Range<usize>,
    pub partial: usize,
    pub reals: usize,
    pub words: [usize; 4],
}

struct Pipeline {
    raw: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    bind_groups: HashMap<Vec<(u64, usize, usize)>, wgpu::BindGroup>,
}

struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    groups: u32,
}

pub struct Queue {
    device: wgpu::Device,
    queue: wgpu::Queue,
    wide: bool,
    pub traffic: Traffic,
    pipelines: HashMap<Kernel, Pipeline>,
    params: wgpu::Buffer,
    staging: Option<wgpu::Buffer>,
    recorded: Vec<Dispatch>,
    recorded_params: Vec<u8>,
    recorded_bytes: usize,
    buffers_made: u64,
    dropped: (Sender<u64>, Receiver<u64>),
    /// The first failure. Nothing is submitted after it.
    failure: Option<String>,
    #[cfg(feature = "internals")]
    pub stopwatch: Option<super::stopwatch::Stopwatch>,
}

/// Runs wgpu calls, and keeps the first error that they raise.
fn guarded<R>(device: &wgpu::Device, failure: &mut Option<String>, calls: impl FnOnce() -> R) -> R {
    use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
    let scopes = [Internal, Validation, OutOfMemory].map(|filter| device.push_error_scope(filter));
    let result = calls();
    for scope in scopes.into_iter().rev() {
        if let Some(error) = pollster::block_on(scope.pop()) {
            let words = error.to_string();
            failure.get_or_insert_with(|| words.split_whitespace().collect::<Vec<_>>().join(" "));
        }
    }
    result
}

fn raw_buffer(device: &wgpu::Device, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    let usage = usage | wgpu::BufferUsages::COPY_DST;
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}

impl Queue {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue, wide: bool) -> Self {
        let mut failure = None;
        let params = guarded(&device, &mut failure, || {
            raw_buffer(&device, SUBMISSION_DISPATCHES * PARAMS_STRIDE, wgpu::BufferUsages::UNIFORM)
        });
        Self {
            device,
            queue,
            wide,
            traffic: Traffic::new(if wide { 8 } else { 4 }),
            pipelines: HashMap::new(),
            params,
            staging: None,
            recorded: Vec::new(),
            recorded_params: Vec::new(),
            recorded_bytes: 0,
            buffers_made: 0,
            dropped: mpsc::channel(),
            failure,
            #[cfg(feature = "internals")]
            stopwatch: None,
        }
    }

    pub fn real_bytes(&self) -> usize {
        if self.wide { 8 } else { 4 }
    }

    pub fn fail(&mut self, cause: String) {
        self.failure.get_or_insert(cause);
    }

    pub fn check(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |cause| Err(Error::device(format!("the GPU failed: {cause}"))))
    }

    /// Frees what dropped buffers still hold.
    pub fn collect_garbage(&mut self) {
        let dropped: Vec<u64> = self.dropped.1.try_iter().collect();
        if !dropped.is_empty() {
            for pipeline in self.pipelines.values_mut() {
                pipeline.bind_groups.retain(|windows, _| !windows.iter().any(|window| dropped.contains(&window.0)));
            }
        }
    }

    /// A zeroed array.
    pub fn allocate(&mut self, len: usize, element_bytes: usize) -> Buffer {
        self.collect_garbage();
        let (bytes, most) = (len.max(1).next_multiple_of(QUAD) * element_bytes, self.device.limits().max_buffer_size);
        if bytes as u64 > most || len > i32::MAX as usize {
            self.fail(format!("out of memory: an array needs {bytes} bytes, and the device allows {most} in one"));
        }
        let bytes = if self.failure.is_some() { element_bytes } else { bytes };
        let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
        let raw = guarded(&self.device, &mut self.failure, || raw_buffer(&self.device, bytes, usage));
        self.buffers_made += 1;
        Buffer { raw, id: self.buffers_made, len, element_bytes, dropped: self.dropped.0.clone() }
    }

    /// A new array that holds these indices.
    pub fn indices<T: bytemuck::Pod>(&mut self, values: &[T]) -> Buffer {
        let buffer = self.allocate(values.len(), size_of::<T>());
        for piece in pieces(0..values.len(), TRANSFER) {
            self.upload(&buffer, piece.start, bytemuck::cast_slice(&values[piece]));
        }
        buffer
    }

    fn push_reals(&self, bytes: &mut Vec<u8>, values: impl Iterator<Item = f64>) {
        if self.wide {
            bytes.extend(values.flat_map(f64::to_le_bytes));
        } else {
            bytes.extend(values.flat_map(|value| (value as f32).to_le_bytes()));
        }
    }

    pub fn write(&mut self, buffer: &Buffer, scale: f64, values: &[f64]) {
        let mut bytes = Vec::new();
        for piece in pieces(0..values.len(), TRANSFER) {
            if self.wide && scale == 1.0 {
                self.upload(buffer, piece.start, bytemuck::cast_slice(&values[piece]));
            } else {
                bytes.clear();
                self.push_reals(&mut bytes, values[piece.clone()].iter().map(|value| scale * value));
                self.upload(buffer, piece.start, &bytes);
            }
        }
    }

    fn upload(&mut self, buffer: &Buffer, at: usize, bytes: &[u8]) {
        // A write lands before the next submission, so what was recorded earlier has to go first.
        self.flush();
        if self.failure.is_none() {
            self.traffic.update(|work| work.bytes_uploaded += bytes.len() as u64);
            guarded(&self.device, &mut self.failure, || {
                self.queue.write_buffer(&buffer.raw, (at * buffer.element_bytes) as u64, bytes);
                if bytes.len() >= TRANSFER {
                    // Lets wgpu release the staging memory of the earlier pieces.
                    self.queue.submit([]);
                }
            });
        }
    }

    pub fn dispatch(&mut self, kernel: &Kernel, windows: &[Window<'_>], params: &Params, groups: usize) {
        if self.failure.is_some() || groups == 0 {
            return;
        }
        let (device, failure) = (&self.device, &mut self.failure);
        if !self.pipelines.contains_key(kernel) {
            let (raw, layout) = guarded(device, failure, || kernel.compile(device, self.wide));
            self.pipelines.insert(kernel.clone(), Pipeline { raw, layout, bind_groups: HashMap::new() });
        }
        let Some(Pipeline { raw, layout, bind_groups }) = self.pipelines.get_mut(kernel) else { return };
        let bind_group = bind_groups.entry(windows.iter().map(Window::key).collect()).or_insert_with(|| {
            let size = wgpu::BufferSize::new(PARAMS_STRIDE as u64);
            let params = wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.params, offset: 0, size });
            let entries: Vec<wgpu::BindGroupEntry<'_>> = (0..)
                .zip(std::iter::once(params).chain(windows.iter().map(Window::resource)))
                .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
                .collect();
            let descriptor = wgpu::BindGroupDescriptor { label: Some(kernel.name), layout, entries: &entries };
            guarded(device, failure, || device.create_bind_group(&descriptor))
        });
        self.recorded.push(Dispatch { pipeline: raw.clone(), bind_group: bind_group.clone(), groups: groups as u32 });
        self.record_params(params, windows);
        self.traffic.update(|work| work.dispatches += 1);
        self.recorded_bytes += windows.iter().map(|window| window.len * window.buffer.element_bytes).sum::<usize>();
        if self.recorded.len() == SUBMISSION_DISPATCHES || self.recorded_bytes >= SUBMISSION_BYTES {
            self.flush();
        }
    }

    fn record_params(&mut self, params: &Params, windows: &[Window<'_>]) {
        let mut bytes = std::mem::take(&mut self.recorded_params);
        let factors: [Factor; 4] = std::array::from_fn(|i| params.factors.get(i).copied().unwrap_or(0.0.into()));
        self.push_reals(&mut bytes, factors.iter().map(|factor| factor.scale));
        let slots = factors.iter().map(|factor| factor.slot.map_or(u32::MAX as usize, |slot| slot as usize));
        let words = slots
            .chain([params.items.start, params.items.end, params.partial, params.reals])
            .chain(params.words)
            .chain(windows.iter().map(|window| window.base));
        bytes.extend(words.flat_map(|word| (word as u32).to_le_bytes()));
        bytes.resize(self.recorded.len() * PARAMS_STRIDE, 0);
        self.recorded_params = bytes;
    }

    fn flush(&mut self) {
        if !self.recorded.is_empty() {
            self.submit(|_| {});
        }
    }

    /// Submits what was recorded, followed by the commands of `after`.
    fn submit(&mut self, after: impl FnOnce(&mut wgpu::CommandEncoder)) {
        if self.failure.is_none() {
            self.traffic.update(|work| work.bytes_uploaded += self.recorded_params.len() as u64);
            guarded(&self.device, &mut self.failure, || {
                let mut encoder = self.device.create_command_encoder(&wgpu::CommandEncoderDescriptor::default());
                if !self.recorded.is_empty() {
                    self.queue.write_buffer(&self.params, 0, &self.recorded_params);
                    let descriptor = wgpu::ComputePassDescriptor {
                        #[cfg(feature = "internals")]
                        timestamp_writes: self.stopwatch.as_mut().map(super::stopwatch::Stopwatch::next_pass),
                        ..Default::default()
                    };
                    let mut pass = encoder.begin_compute_pass(&descriptor);
                    for (offset, dispatch) in (0..).step_by(PARAMS_STRIDE).zip(&self.recorded) {
                        pass.set_pipeline(&dispatch.pipeline);
                        pass.set_bind_group(0, &dispatch.bind_group, &[offset]);
                        pass.dispatch_workgroups(dispatch.groups, 1, 1);
                    }
                }
                after(&mut encoder);
                self.queue.submit([encoder.finish()]);
            });
        }
        self.recorded.clear();
        self.recorded_params.clear();
        self.recorded_bytes = 0;
    }

    pub fn read(&mut self, buffer: &Buffer) -> Result<Vec<f64>> {
        let (wide, mut values) = (self.wide, Vec::with_capacity(buffer.len));
        for piece in pieces(0..buffer.len, TRANSFER) {
            let [offset, size] = [piece.start, piece.len()].map(|elements| (elements * buffer.element_bytes) as u64);
            let copy = |encoder: &mut wgpu::CommandEncoder, staging: &wgpu::Buffer| {
                encoder.copy_buffer_to_buffer(&buffer.raw, offset, staging, 0, size);
            };
            self.download(size, copy, |bytes| match wide {
                true => values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word))),
                false => values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from(f32::from_le_bytes(word)))),
            })?;
        }
        self.check().map(|()| values)
    }

    /// Lets `copy` fill the staging buffer with `size` bytes, waits, and shows them to `take`.
    pub fn download(
        &mut self,
        size: u64,
        copy: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer),
        take: impl FnOnce(&[u8]),
    ) -> Result<()> {
        let staging = self.staging.take().filter(|staging| staging.size() >= size).unwrap_or_else(|| {
            let usage = wgpu::BufferUsages::MAP_READ;
            guarded(&self.device, &mut self.failure, || raw_buffer(&self.device, size as usize, usage))
        });
        self.submit(|encoder| copy(encoder, &staging));
        self.check()?;
        let outcome = guarded(&self.device, &mut self.failure, || -> Result<(), String> {
            let (sender, receiver) = mpsc::channel();
            staging.map_async(wgpu::MapMode::Read, 0..size, move |mapped| drop(sender.send(mapped)));
            self.device.poll(wgpu::PollType::wait_indefinitely()).map_err(|error| error.to_string())?;
            // Another thread that polls the same device may be the one to run the callback.
            let mapped = receiver.recv_timeout(std::time::Duration::from_secs(10));
            mapped.ok().and_then(Result::ok).ok_or("the device was lost")?;
            take(&staging.get_mapped_range(0..size).map_err(|error| error.to_string())?);
            staging.unmap();
            Ok(())
        });
        self.staging = Some(staging);
        self.traffic.update(|work| {
            work.readbacks += 1;
            work.bytes_downloaded += size;
        });
        outcome.unwrap_or_else(|cause| self.fail(cause));
        self.check()
    }
}
