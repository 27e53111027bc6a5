//! Threads and vector instructions. Work is cut at places that depend on the data alone
//! and summed pairwise, so results do not depend on the number of threads.

use std::ops::Range;

use rayon::prelude::*;

/// Elements in one piece of a streaming kernel; a few such pieces fit in the L2 cache.
pub const CHUNK: usize = 4096;

/// Below this many elementary operations, waking another thread costs more than it saves.
pub const WORTH_A_THREAD: usize = 1 << 15;

/// The threads for work in which each scans all the entries for its own, so that many gain nothing.
pub fn scanning_threads() -> usize {
    rayon::current_num_threads().min(8)
}

/// The bound makes the closure `FnOnce` alone. Any other is called through a shim, which loses the wide instructions.
#[inline(always)]
pub fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(kernel)
}

/// Evaluates an expression with the widest vector instructions that this processor has. What it calls must be
/// `#[inline(always)]`.
macro_rules! vectorised {
    ($kernel:expr) => {
        $crate::backend::cpu::machine::dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}

/// Something that can be cut in two, like a mutable slice.
pub trait Divisible: Sized + Send {
    fn divide(self, at: usize) -> (Self, Self);
}

impl<T: Send> Divisible for &mut [T] {
    fn divide(self, at: usize) -> (Self, Self) {
        self.split_at_mut(at)
    }
}

impl<A: Divisible, B: Divisible> Divisible for (A, B) {
    fn divide(self, at: usize) -> (Self, Self) {
        let ((a, b), (c, d)) = (self.0.divide(at), self.1.divide(at));
        ((a, c), (b, d))
    }
}

impl Divisible for () {
    fn divide(self, _: usize) -> (Self, Self) {
        ((), ())
    }
}

/// Σ kernel(piece, its part of `out`). Piece i begins at `start(i)`, and all of them cost `work`.
pub fn sum_pieces<D: Divisible>(
    out: D,
    pieces: Range<usize>,
    work: usize,
    start: &(dyn Fn(usize) -> usize + Sync),
    kernel: &(dyn Fn(usize, D) -> f64 + Sync),
) -> f64 {
    if pieces.len() <= 1 {
        return if pieces.is_empty() { 0.0 } else { kernel(pieces.start, out) };
    }
    let middle = pieces.start + pieces.len() / 2;
    let (low, high) = out.divide(start(middle) - start(pieces.start));
    let low = || sum_pieces(low, pieces.start..middle, work / 2, start, kernel);
    let high = || sum_pieces(high, middle..pieces.end, work / 2, start, kernel);
    let (low, high) = if work >= WORTH_A_THREAD { rayon::join(low, high) } else { (low(), high()) };
    low + high
}

/// [`sum_pieces`] for equal pieces of `chunk` elements out of `len`, each element costing `cost`.
pub fn sum_chunks<D: Divisible>(
    out: D,
    (len, chunk, cost): (usize, usize, usize),
    kernel: impl Fn(Range<usize>, D) -> f64 + Sync,
) -> f64 {
    let kernel = |piece: usize, out: D| kernel(piece * chunk..len.min((piece + 1) * chunk), out);
    sum_pieces(out, 0..len.div_ceil(chunk), len * cost, &|piece| piece * chunk, &kernel)
}

/// [`sum_chunks`] for a kernel that has no sum.
pub fn for_chunks<D: Divisible>(out: D, sizes: (usize, usize, usize), kernel: impl Fn(Range<usize>, D) + Sync) {
    sum_chunks(out, sizes, |range, out| {
        kernel(range, out);
        0.0
    });
}

/// The results of a kernel on the pieces of `0..len`, each of which is worth a thread.
pub fn map_chunks<R: Send>(len: usize, kernel: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
    let piece = |at: usize| kernel(at * WORTH_A_THREAD..len.min((at + 1) * WORTH_A_THREAD));
    (0..len.div_ceil(WORTH_A_THREAD)).into_par_iter().map(piece).collect()
}

/// A gather prefetches this many entries ahead, from a block of more than [`NEAR_BYTES`].
pub const AHEAD: usize = 40;
pub const NEAR_BYTES: usize = 1 << 20;

/// Prefetches `len` values from `at` on. They may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(values: &[T], at: usize, len: usize) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        const LINE_BYTES: usize = 64;
        let first = values.as_ptr().wrapping_add(at);
        // SAFETY: a prefetch is a hint that reads nothing, at any address.
        let ask = |offset: usize| unsafe { _mm_prefetch::<_MM_HINT_T1>(first.wrapping_add(offset).cast()) };
        (0..len.div_ceil(LINE_BYTES / size_of::<T>())).for_each(|line| ask(line * (LINE_BYTES / size_of::<T>())));
        // A row that starts at a multiple of 16 bytes may reach into one more line. A short one seldom does.
        let bytes = len * size_of::<T>();
        if bytes > LINE_BYTES / 2 && !(1..=16).contains(&(bytes % LINE_BYTES)) {
            ask(len - 1);
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, at, len);
}

/// Each width up to this one has a kernel of its own.
pub const TILE: usize = 16;

/// Calls `$call` with the constant `$W` equal to `$width`, which is at most [`TILE`].
macro_rules! with_width {
    ($width:expr, $W:ident => $call:expr) => {
        $crate::backend::cpu::machine::with_width!($width, $W, $call, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    };
    ($width:expr, $W:ident, $call:expr, $($each:literal)*) => {
        match $width {
            $($each => { const $W: usize = $each; $call })*
            _ => unreachable!("a tile has 1 to 16 columns"),
        }
    };
}

pub(crate) use {vectorised, with_width};
