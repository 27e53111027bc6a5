//! Records dispatches, submits them in short batches, and moves data to and from the device.
//!
//! Bind groups are cached, so a loop builds them in its first iteration only. They are built at the submission, so that
//! its new kernels are compiled side by side.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use super::buffer::{Buffer, Memory, Window, pieces};
use super::device::{Device, LOST};
use super::pipelines::{Job, Pipelines};
use super::shader::{Kernel, SEQUENCE};
use crate::backend::Factor;
use crate::backend::traffic::Traffic;
use crate::{Error, Result};

/// Bytes for the parameters of one dispatch.
const PARAMS_STRIDE: usize = 256;

/// The most dispatches in one submission, the one that advances the sequence number included.
const SUBMISSION_DISPATCHES: usize = 512;

/// Transfers go in pieces of this many elements, so that staging memory stays small. A piece of a
/// download costs a wait, and one of an upload does not.
const UPLOAD: usize = 1 << 20;
const DOWNLOAD: usize = 1 << 22;

/// The host waits for the device once it has staged this many bytes. Many cards let it write to only
/// 256 MB of their memory.
const MAX_STAGED: usize = 1 << 25;

/// The host waits for the device once dropped arrays hold this many bytes.
const MAX_RETIRED: u64 = 1 << 28;

/// A read-back begins with this many bytes, which hold the sequence number.
const HEADER: u64 = 8;

/// The host's side of `Params` in `common.wgsl`.
#[derive(Default)]
pub struct Params {
    factors: Vec<Factor>,
    pub words: [usize; 4],
    pub items: Range<usize>,
    pub partial: usize,
    pub reals: usize,
}

impl Params {
    /// At most four coefficients and four integers, which the shader's own comment explains.
    pub fn new(factors: &[Factor], words: &[usize]) -> Self {
        let words = std::array::from_fn(|at| words.get(at).copied().unwrap_or(0));
        Self { factors: factors.to_vec(), words, ..Self::default() }
    }

    pub fn over(self, items: Range<usize>) -> Self {
        Self { items, ..self }
    }
}

/// A kernel with its arrays: the buffer, the offset and the bytes of each.
struct Binding {
    job: Arc<Job>,
    windows: Vec<(wgpu::Buffer, u64, u64)>,
    built: OnceLock<(wgpu::ComputePipeline, wgpu::BindGroup)>,
}

/// By the [`Window::key`] of each array.
type Bindings = HashMap<Vec<(u64, usize, usize)>, Arc<Binding>>;

/// What a queue has in common with its twin.
pub struct Shared {
    pub memory: Memory,
    pub traffic: Traffic,
    pub pipelines: Arc<Pipelines>,
}

pub struct Queue {
    pub device: Device,
    pub memory: Memory,
    pub traffic: Traffic,
    /// The host's scalars, then the sequence number.
    pub scalars: Arc<Buffer>,
    pub submissions: u64,
    pub workgroups: u64,
    /// The count of dispatches at which the device is made to fail.
    pub dispatch_limit: Option<u64>,
    submission_bytes: usize,
    pub pipelines: Arc<Pipelines>,
    /// To compile while the host first waits for a result, each in f64 or not.
    pub ahead: Vec<(Kernel, bool)>,
    bindings: HashMap<Kernel, Bindings>,
    params: Buffer,
    staging: Option<wgpu::Buffer>,
    staged_bytes: usize,
    /// With their workgroups.
    recorded: Vec<(Arc<Binding>, u32)>,
    recorded_params: Vec<u8>,
    recorded_bytes: usize,
    #[cfg(feature = "internals")]
    pub stopwatch: Option<super::stopwatch::Stopwatch>,
}

/// What `sequence.wgsl` leaves after this many submissions: exact in f32, and 0 only before the first.
fn sequence_number(submissions: u64) -> f64 {
    submissions.checked_sub(1).map_or(0.0, |earlier| (earlier % (1 << f32::MANTISSA_DIGITS) + 1) as f64)
}

fn encode(bytes: &mut Vec<u8>, wide: bool, values: impl Iterator<Item = f64>) {
    if wide {
        bytes.extend(values.flat_map(f64::to_le_bytes));
    } else {
        bytes.extend(values.flat_map(|value| (value as f32).to_le_bytes()));
    }
}

fn decode(values: &mut Vec<f64>, wide: bool, bytes: &[u8]) {
    if wide {
        values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)));
    } else {
        values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from(f32::from_le_bytes(word))));
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.pipelines.settle();
    }
}

impl Queue {
    pub fn new(device: Device, shared: Shared, submission_bytes: usize) -> Result<Self> {
        let Shared { mut memory, traffic, pipelines } = shared;
        let real_bytes = traffic.real_bytes();
        let mut allocate = |len, bytes, usage| memory.allocate(&device, len, bytes, usage).map_err(Error::device);
        let params = allocate(SUBMISSION_DISPATCHES, PARAMS_STRIDE, wgpu::BufferUsages::UNIFORM)?;
        let scalars = Arc::new(allocate(SEQUENCE + 1, real_bytes, wgpu::BufferUsages::STORAGE)?);
        Ok(Self {
            device,
            memory,
            traffic,
            scalars,
            submissions: 0,
            workgroups: 0,
            dispatch_limit: None,
            submission_bytes,
            pipelines,
            ahead: Vec::new(),
            bindings: HashMap::new(),
            params,
            staging: None,
            staged_bytes: 0,
            recorded: Vec::new(),
            recorded_params: Vec::new(),
            recorded_bytes: 0,
            #[cfg(feature = "internals")]
            stopwatch: None,
        })
    }

    /// For a twin whose reals have this many bytes.
    pub fn shared(&self, real_bytes: usize) -> Shared {
        let pipelines = Arc::clone(&self.pipelines);
        Shared { memory: self.memory.shared(), traffic: self.traffic.shared(real_bytes), pipelines }
    }

    fn is_wide(&self) -> bool {
        self.scalars.element_bytes == 8
    }

    /// Forgets the bind groups that hold dropped arrays.
    pub fn collect_garbage(&mut self) {
        let dropped = self.memory.collect();
        if !dropped.is_empty() {
            for bindings in self.bindings.values_mut() {
                bindings.retain(|windows, _| !windows.iter().any(|window| dropped.contains(&window.0)));
            }
        }
    }

    /// A zeroed array.
    pub fn allocate(&mut self, len: usize, element_bytes: usize) -> Buffer {
        self.collect_garbage();
        if self.memory.retired >= MAX_RETIRED {
            self.drain();
        }
        while !self.device.has_failed() {
            match self.memory.allocate(&self.device, len, element_bytes, wgpu::BufferUsages::STORAGE) {
                Ok(buffer) => return buffer,
                Err(_) if self.memory.retired > 0 => self.drain(),
                Err(cause) => self.device.fail(cause),
            }
        }
        self.scalars.stand_in(len, element_bytes)
    }

    /// A new array that holds these indices.
    pub fn indices<T: bytemuck::Pod>(&mut self, values: &[T]) -> Buffer {
        let buffer = self.allocate(values.len(), size_of::<T>());
        for piece in pieces(0..values.len(), UPLOAD) {
            self.upload(&buffer, piece.start, bytemuck::cast_slice(&values[piece]));
        }
        buffer
    }

    pub fn write(&mut self, buffer: &Buffer, scale: f64, values: &[f64]) {
        let (wide, mut bytes) = (self.is_wide(), Vec::new());
        for piece in pieces(0..values.len(), UPLOAD) {
            let (at, values) = (piece.start, &values[piece]);
            if wide && scale == 1.0 {
                self.upload(buffer, at, bytemuck::cast_slice(values));
            } else {
                bytes.clear();
                self.traffic.timed(|| encode(&mut bytes, wide, values.iter().map(|value| scale * value)));
                self.upload(buffer, at, &bytes);
            }
        }
    }

    fn upload(&mut self, buffer: &Buffer, at: usize, bytes: &[u8]) {
        // A write lands before the next submission, so what was recorded earlier has to go first.
        if self.staged_bytes >= MAX_STAGED {
            self.drain();
        } else if !self.recorded.is_empty() {
            self.submit(|_| {});
        }
        self.stage(&buffer.raw, at * buffer.element_bytes, bytes);
        self.staged_bytes += bytes.len();
    }

    fn stage(&self, buffer: &wgpu::Buffer, offset: usize, bytes: &[u8]) {
        let write = |_: &wgpu::Device| self.device.queue.write_buffer(buffer, offset as u64, bytes);
        if self.traffic.timed(|| self.device.run(write)).is_some() {
            self.traffic.update(|work| work.bytes_uploaded += bytes.len() as u64);
        }
    }

    /// `bytes` is what it reads and writes if no cache serves any of it.
    pub fn dispatch(&mut self, kernel: &Kernel, windows: &[Window<'_>], params: &Params, groups: usize, bytes: usize) {
        if groups == 0 {
            return;
        }
        let is_full =
            self.recorded.len() + 1 == SUBMISSION_DISPATCHES || self.recorded_bytes + bytes > self.submission_bytes;
        if is_full && !self.recorded.is_empty() {
            self.submit(|_| {});
        }
        self.record(kernel, windows, params, groups);
        self.recorded_bytes += bytes;
        if self.is_spent() && !self.device.has_failed() {
            self.drain();
            self.device.fail("the GPU has made all the dispatches that it was allowed");
        }
    }

    pub fn is_spent(&self) -> bool {
        self.dispatch_limit.is_some_and(|limit| self.traffic.work().dispatches >= limit)
    }

    fn record(&mut self, kernel: &Kernel, windows: &[Window<'_>], params: &Params, groups: usize) {
        if self.device.has_failed() {
            return;
        }
        let wide = self.is_wide();
        let new = || {
            let (job, windows) = (self.pipelines.request(kernel, wide), windows.iter().map(Window::bound).collect());
            Arc::new(Binding { job, windows, built: OnceLock::new() })
        };
        let key = windows.iter().map(Window::key).collect();
        let binding = self.bindings.entry(kernel.clone()).or_default().entry(key).or_insert_with(new);
        self.recorded.push((Arc::clone(binding), groups as u32));
        self.record_params(params, windows);
        self.traffic.update(|work| work.dispatches += 1);
        self.workgroups += groups as u64;
    }

    /// Nothing, if the device has failed.
    fn build(&self, Binding { job, windows, .. }: &Binding) -> Option<(wgpu::ComputePipeline, wgpu::BindGroup)> {
        let pipeline =
            self.device.run(|_| self.pipelines.finish(job))?.map_err(|cause| self.device.fail(cause)).ok()?;
        let params = (self.params.raw.clone(), 0, PARAMS_STRIDE as u64);
        let entries = (0..).zip(std::iter::once(&params).chain(windows)).map(|(binding, (buffer, offset, bytes))| {
            let part = wgpu::BufferBinding { buffer, offset: *offset, size: wgpu::BufferSize::new(*bytes) };
            wgpu::BindGroupEntry { binding, resource: wgpu::BindingResource::Buffer(part) }
        });
        let entries = &Vec::from_iter(entries);
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout: &pipeline.layout, entries };
        Some((pipeline.raw, self.device.run(|device| device.create_bind_group(&descriptor))?))
    }

    fn record_params(&mut self, params: &Params, windows: &[Window<'_>]) {
        let (wide, bytes) = (self.is_wide(), &mut self.recorded_params);
        let factors: [Factor; 4] = std::array::from_fn(|i| params.factors.get(i).copied().unwrap_or(0.0.into()));
        encode(bytes, wide, factors.iter().map(|factor| factor.scale));
        let slots = factors.iter().map(|factor| factor.slot.map_or(u32::MAX as usize, |slot| slot as usize));
        let header = slots.chain([params.items.start, params.items.end, params.partial, params.reals]);
        let words = header.chain(params.words).chain(windows.iter().map(|window| window.base));
        bytes.extend(words.flat_map(|word| (word as u32).to_le_bytes()));
        bytes.resize(self.recorded.len() * PARAMS_STRIDE, 0);
    }

    /// Submits what was recorded, then `sequence.wgsl`, then the commands of `after`.
    fn submit(&mut self, after: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let factors = [self.submissions, self.submissions + 1].map(|count| sequence_number(count).into());
        let scalars = Arc::clone(&self.scalars);
        self.record(&Kernel::new("sequence", 1, &[]), &[scalars.whole()], &Params::new(&factors, &[]), 1);
        // The other threads have begun with the first.
        for (binding, _) in self.recorded.iter().rev().filter(|(binding, _)| binding.built.get().is_none()) {
            self.build(binding).into_iter().for_each(|built| drop(binding.built.set(built)));
        }
        self.stage(&self.params.raw, 0, &self.recorded_params);
        let submit = |device: &wgpu::Device| {
            let mut encoder = device.create_command_encoder(&wgpu::CommandEncoderDescriptor::default());
            let descriptor = wgpu::ComputePassDescriptor {
                #[cfg(feature = "internals")]
                timestamp_writes: self.stopwatch.as_mut().map(super::stopwatch::Stopwatch::next_pass),
                ..Default::default()
            };
            let mut pass = encoder.begin_compute_pass(&descriptor);
            let built = self.recorded.iter().filter_map(|(binding, groups)| Some((binding.built.get()?, *groups)));
            for (offset, ((pipeline, bind_group), groups)) in (0..).step_by(PARAMS_STRIDE).zip(built) {
                pass.set_pipeline(pipeline);
                pass.set_bind_group(0, bind_group, &[offset]);
                pass.dispatch_workgroups(groups, 1, 1);
            }
            drop(pass);
            after(&mut encoder);
            self.device.queue.submit([encoder.finish()]);
        };
        self.traffic.timed(|| self.device.run(submit));
        self.submissions += 1;
        self.recorded.clear();
        self.recorded_params.clear();
        self.recorded_bytes = 0;
    }

    /// Waits for all that was submitted. Nothing may have been recorded or staged since.
    fn wait(&mut self) {
        self.collect_garbage();
        self.traffic.timed(|| self.device.wait());
        self.memory.release();
        self.staged_bytes = 0;
    }

    /// Finishes all the work so far, which frees staging memory and dropped arrays.
    pub fn drain(&mut self) {
        self.submit(|_| {});
        self.wait();
    }

    /// Pieces of several arrays share a download as far as they fit.
    pub fn read_all(&mut self, buffers: &[&Buffer]) -> Result<Vec<Vec<f64>>> {
        let (wide, real) = (self.is_wide(), self.scalars.element_bytes);
        let mut all: Vec<Vec<f64>> = buffers.iter().map(|buffer| Vec::with_capacity(buffer.len)).collect();
        let own_pieces = |at: usize| pieces(0..buffers[at].len, DOWNLOAD).map(move |piece| (at, piece));
        let mut left = (0..buffers.len()).flat_map(own_pieces).peekable();
        while left.peek().is_some() {
            let (mut capacity, mut parts) = (DOWNLOAD, Vec::new());
            while let Some(part) = left.next_if(|(_, piece)| piece.len() <= capacity) {
                capacity -= part.1.len();
                parts.push(part);
            }
            let sources: Vec<_> =
                parts.iter().map(|(at, piece)| (&buffers[*at].raw, piece.start * real..piece.end * real)).collect();
            let take = |mut bytes: &[u8]| {
                for (at, piece) in &parts {
                    let (own, rest) = bytes.split_at(piece.len() * real);
                    decode(&mut all[*at], wide, own);
                    bytes = rest;
                }
            };
            self.download(&sources, |_| {}, take)?;
        }
        self.device.check().map(|()| all)
    }

    /// Runs what was recorded and the commands of `prepare`, and shows `take` these bytes of `sources`, end to end.
    pub fn download(
        &mut self,
        sources: &[(&wgpu::Buffer, Range<usize>)],
        prepare: impl FnOnce(&mut wgpu::CommandEncoder),
        take: impl FnOnce(&[u8]),
    ) -> Result<()> {
        let size: usize = sources.iter().map(|(_, bytes)| bytes.len()).sum();
        let (whole, usage) = (HEADER + size as u64, wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST);
        let descriptor = wgpu::BufferDescriptor { label: None, size: whole, usage, mapped_at_creation: false };
        let kept = self.staging.take().filter(|staging| staging.size() >= whole);
        let Some(staging) = kept.or_else(|| self.device.run(|device| device.create_buffer(&descriptor))) else {
            return self.device.check();
        };
        let (scalars, real) = (self.scalars.raw.clone(), self.scalars.element_bytes);
        self.submit(|encoder| {
            prepare(encoder);
            let mut at = HEADER;
            for (source, bytes) in sources {
                encoder.copy_buffer_to_buffer(source, bytes.start as u64, &staging, at, bytes.len() as u64);
                at += bytes.len() as u64;
            }
            encoder.copy_buffer_to_buffer(&scalars, (SEQUENCE * real) as u64, &staging, 0, real as u64);
        });
        self.ahead.drain(..).for_each(|(kernel, wide)| drop(self.pipelines.request(&kernel, wide)));
        let (sender, receiver) = mpsc::channel();
        self.device.run(|_| staging.map_async(wgpu::MapMode::Read, 0..whole, move |mapped| drop(sender.send(mapped))));
        self.wait();
        let mut expected = Vec::new();
        encode(&mut expected, self.is_wide(), std::iter::once(sequence_number(self.submissions)));
        let unpack = |_: &wgpu::Device| {
            // Another thread that polls the same device may be the one to run the callback.
            receiver.recv_timeout(Duration::from_secs(10)).ok().and_then(Result::ok).ok_or(LOST)?;
            let bytes = staging.get_mapped_range(0..whole).map_err(|_| LOST)?;
            if !bytes.starts_with(&expected) {
                return Err("the GPU dropped some of its work, and returned stale data");
            }
            take(&bytes[HEADER as usize..]);
            drop(bytes);
            staging.unmap();
            Ok(())
        };
        match self.traffic.timed(|| self.device.run(unpack)) {
            Some(Ok(())) => self.traffic.update(|work| {
                work.readbacks += 1;
                work.bytes_downloaded += whole;
            }),
            Some(Err(cause)) => self.device.fail(cause),
            None => {}
        }
        self.staging = Some(staging);
        self.device.check()
    }
}
