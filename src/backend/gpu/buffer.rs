//! Device arrays, their allocation within the user's limit, and the windows of them that a kernel binds.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};

use super::device::{Device, attempt};

/// Windows start at a multiple of this many elements, which is at least 256 bytes.
pub const ALIGNMENT: usize = 64;

/// Arrays and windows are padded to a multiple of this many elements, so that kernels can move vec4s.
pub const QUAD: usize = 4;

/// An array on the device.
pub struct Buffer {
    pub raw: wgpu::Buffer,
    id: u64,
    pub len: usize,
    pub element_bytes: usize,
    /// Where to report the drop, so that its bytes and its bind groups are given up. A stand-in has none.
    owner: Option<Sender<Dropped>>,
}

struct Dropped {
    id: u64,
    bytes: u64,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(owner) = &self.owner {
            // The queue may be gone already, and its bind groups with it.
            let _ = owner.send(Dropped { id: self.id, bytes: self.raw.size() });
        }
    }
}

/// The part of a buffer that one binding shows.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    pub buffer: &'a Buffer,
    /// The index of its first element.
    pub base: usize,
    pub len: usize,
}

impl Buffer {
    /// Takes the place of an array that could not be made. The device has failed, so nothing uses it.
    pub fn stand_in(&self, len: usize, element_bytes: usize) -> Self {
        Self { raw: self.raw.clone(), id: 0, len, element_bytes, owner: None }
    }

    /// A window that holds `range`. It is never empty, since a binding may not be.
    pub fn window(&self, range: Range<usize>) -> Window<'_> {
        let base = range.start.min(self.len.saturating_sub(1)) / ALIGNMENT * ALIGNMENT;
        Window { buffer: self, base, len: range.end.saturating_sub(base).max(1).next_multiple_of(QUAD) }
    }

    /// The window of these rows of a block.
    pub fn rows(&self, rows: &Range<usize>, width: usize) -> Window<'_> {
        self.window(rows.start * width..rows.end * width)
    }

    pub fn whole(&self) -> Window<'_> {
        self.window(0..self.len)
    }
}

impl Window<'_> {
    pub fn key(&self) -> (u64, usize, usize) {
        (self.buffer.id, self.base, self.len)
    }

    pub fn bytes(&self) -> usize {
        self.len * self.buffer.element_bytes
    }

    /// The buffer, and the offset and the length in bytes.
    pub fn bound(&self) -> (wgpu::Buffer, u64, u64) {
        (self.buffer.raw.clone(), (self.base * self.buffer.element_bytes) as u64, self.bytes() as u64)
    }
}

/// Counts the bytes of the arrays against the limit.
pub struct Memory {
    pub limit: Option<u64>,
    /// The bytes of the arrays in use, and of the retired ones. Twins share this.
    held: Arc<AtomicU64>,
    /// The bytes of dropped arrays, which the device holds until the work that was recorded is done.
    pub retired: u64,
    /// This one's part of `held`.
    own: u64,
    made: u64,
    dropped: (Sender<Dropped>, Receiver<Dropped>),
}

impl Drop for Memory {
    fn drop(&mut self) {
        self.held.fetch_sub(self.own, Relaxed);
    }
}

impl Memory {
    pub fn new() -> Self {
        Self { limit: None, held: Arc::default(), retired: 0, own: 0, made: 0, dropped: mpsc::channel() }
    }

    /// One whose arrays count against the same limit.
    pub fn shared(&self) -> Self {
        let mut twin = Self::new();
        (twin.limit, twin.held) = (self.limit, Arc::clone(&self.held));
        twin
    }

    /// The device is done with the retired arrays.
    pub fn release(&mut self) {
        self.held.fetch_sub(self.retired, Relaxed);
        self.own -= std::mem::take(&mut self.retired);
    }

    /// Retires the arrays dropped since the last call, and returns their ids.
    pub fn collect(&mut self) -> Vec<u64> {
        let retire = |Dropped { id, bytes }| {
            self.retired += bytes;
            id
        };
        self.dropped.1.try_iter().map(retire).collect()
    }

    /// A zeroed array, or the reason that it does not fit.
    pub fn allocate(
        &mut self,
        device: &Device,
        len: usize,
        element_bytes: usize,
        usage: wgpu::BufferUsages,
    ) -> Result<Buffer, String> {
        let bytes = (len.max(1).next_multiple_of(QUAD) * element_bytes) as u64;
        let most = device.raw.limits().max_buffer_size.min(i32::MAX as u64 * element_bytes as u64);
        if bytes > most {
            return Err(format!(
                "out of GPU memory: an array needs {bytes} bytes, and the device allows {most} in one"
            ));
        }
        let needed = self.held.load(Relaxed) + bytes;
        if let Some(limit) = self.limit.filter(|&limit| needed > limit) {
            return Err(format!(
                "out of GPU memory: the solve needs at least {needed} bytes, and the limit is {limit}"
            ));
        }
        let usage = usage | wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::COPY_SRC;
        let descriptor = wgpu::BufferDescriptor { label: None, size: bytes, usage, mapped_at_creation: false };
        let raw = attempt(&device.raw, |device| device.create_buffer(&descriptor))?;
        self.held.fetch_add(bytes, Relaxed);
        self.own += bytes;
        self.made += 1;
        Ok(Buffer { raw, id: self.made, len, element_bytes, owner: Some(self.dropped.0.clone()) })
    }
}

/// `range` in pieces of at most `most`.
pub fn pieces(range: Range<usize>, most: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let most = most.max(1);
    range.clone().step_by(most).map(move |start| start..range.end.min(start + most))
}
