//! The `product` kernel, for a sparse or a full matrix and a uniform or a ragged block.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::Real;
use super::machine::{AHEAD, NEAR_BYTES, TILE, prefetch, sum_chunks, sum_pieces, vectorised, with_width};
use super::stream::{dot, row_dot, update};
use crate::backend::{Csr, Shape, runs};

/// A row of more entries than this is summed four at a time, and in segments.
const LONG_ROW: usize = 48;

/// Entries summed in the kernel's own precision before the sum moves to f64.
const SEGMENT: usize = 256;

/// A wider block goes in tiles of whole packs, of at most this many bytes: half of AVX2's registers.
const PACK: usize = 8;
const WIDE_BYTES: usize = 256;

/// The rows of a piece of a dense product: enough to repay faer's packing of the block.
pub const DENSE_ROWS: usize = 96;

/// A pattern, cut between rows into pieces of about equal work.
pub struct Rows {
    pub csr: Arc<Csr>,
    cuts: Vec<usize>,
    /// For each piece: its rows have one entry each, as in most of the map that assembles A(γ).
    is_single: Vec<bool>,
    is_dense: bool,
    /// It has every entry, and at most [`TILE`] columns.
    is_narrow: bool,
}

impl Rows {
    pub fn new(csr: &Arc<Csr>) -> Self {
        const PIECE: usize = 2048;
        // A piece ends with the row at which its entries and rows reach that number.
        let work = |rows: Range<usize>| csr.entries(&rows).len() + rows.len();
        let pieces = runs(csr.height(), |rows| work(rows.start..rows.end - 1) < PIECE);
        let cuts: Vec<usize> = pieces.iter().map(|rows| rows.start).chain([csr.height()]).collect();
        let is_single = |rows: &[usize]| csr.starts[rows[0]..=rows[1]].windows(2).all(|ends| ends[0] + 1 == ends[1]);
        let (is_single, is_dense) = (cuts.windows(2).map(is_single).collect(), csr.is_dense());
        let is_narrow = (1..=TILE).contains(&csr.width) && csr.is_full();
        Self { csr: Arc::clone(csr), is_single, cuts, is_dense, is_narrow }
    }
}

/// out = keep · out + scale · S X.
pub struct Multiply<'a, T> {
    pub rows: &'a Rows,
    pub values: &'a [T],
    pub block: &'a [T],
    pub width: usize,
    pub keep: f64,
    pub scale: f64,
}

impl<T: Real> Multiply<'_, T> {
    /// Returns ⟨X, out⟩ if `with_dot`.
    pub fn run(&self, out: &mut [T], ragged: Option<[Shape; 2]>, with_dot: bool) -> f64 {
        match ragged {
            Some(shapes) => self.run_ragged(out, shapes.each_ref(), with_dot),
            None if self.rows.is_dense => self.run_dense(out, with_dot),
            None => self.run_sparse(out, with_dot),
        }
    }

    /// out = keep · out.
    fn scale_old(&self, out: &mut [T]) {
        update(out, (self.keep != 0.0).then_some(T::of(self.keep)), &[]);
    }

    fn run_ragged(&self, out: &mut [T], [shape, of_block]: [&Shape; 2], with_dot: bool) -> f64 {
        let (csr, cuts) = (&*self.rows.csr, &self.rows.cuts);
        let work = 4 * (csr.columns.len() + out.len());
        sum_pieces(out, 0..cuts.len() - 1, work, &|piece| shape.start(cuts[piece]), &|piece, out| {
            let (rows, mut sums) = (cuts[piece]..cuts[piece + 1], vec![0.0; shape.width]);
            let mut rest = &mut *out;
            for row in rows.clone() {
                let (own, later) = rest.split_at_mut(shape.width_of(row));
                let sums = &mut sums[..own.len()];
                for (&column, value) in csr.columns[csr.row(row)].iter().zip(&self.values[csr.row(row)]) {
                    let gathered = &self.block[of_block.span(column as usize)];
                    sums.iter_mut().zip(gathered).for_each(|(sum, x)| *sum += value.wide() * x.wide());
                }
                for (own, sum) in own.iter_mut().zip(sums) {
                    let kept = if self.keep == 0.0 { 0.0 } else { self.keep * own.wide() };
                    *own = T::of(kept + self.scale * std::mem::take(sum));
                }
                rest = later;
            }
            if with_dot { dot(out, &self.block[shape.spans(&rows)]) } else { 0.0 }
        })
    }

    fn run_dense(&self, out: &mut [T], with_dot: bool) -> f64 {
        let (depth, width) = (self.rows.csr.width, self.width);
        let len = self.rows.csr.height() * width;
        let block = MatRef::from_row_major_slice(&self.block[..depth * width], depth, width);
        sum_chunks(&mut out[..len], (len, DENSE_ROWS * width, depth / 4), |range, out| {
            let (first, count) = (range.start / width, range.len() / width);
            let matrix = MatRef::from_row_major_slice(&self.values[first * depth..][..count * depth], count, depth);
            self.scale_old(out);
            let target = MatMut::from_row_major_slice_mut(out, count, width);
            matmul(target, Accum::Add, matrix, block, T::of(self.scale), Par::Seq);
            if with_dot { dot(out, &self.block[range]) } else { 0.0 }
        })
    }

    fn run_sparse(&self, out: &mut [T], with_dot: bool) -> f64 {
        let (Rows { csr, cuts, is_single, is_narrow, .. }, width) = (self.rows, self.width);
        let (out, work) = (&mut out[..csr.height() * width], (csr.columns.len() + csr.height()) * (width + 3) / 2);
        sum_pieces(out, 0..cuts.len() - 1, work, &|piece| cuts[piece] * width, &|piece, out| {
            let rows = cuts[piece]..cuts[piece + 1];
            let entries = csr.entries(&rows);
            if entries.is_empty() {
                self.scale_old(out);
            } else if width == 1 && *is_narrow {
                with_width!(csr.width, K => self.narrow_rows::<K>(out, &self.values[entries]));
            } else if width == 1 && self.keep == 0.0 && is_single[piece] {
                let (scale, own) = (T::of(self.scale), csr.columns[entries.clone()].iter().zip(&self.values[entries]));
                for (out, (&column, &value)) in out.iter_mut().zip(own) {
                    *out = scale * (value * self.block[column as usize]);
                }
            } else {
                let mut first = 0;
                while first < width {
                    first += self.next_tile(out, rows.clone(), first);
                }
            }
            if with_dot { dot(out, &self.block[rows.start * width..rows.end * width]) } else { 0.0 }
        })
    }

    /// Some rows of `K` entries each, times one vector.
    fn narrow_rows<const K: usize>(&self, out: &mut [T], values: &[T]) {
        let (keep, scale, vector) =
            (T::of(self.keep), T::of(self.scale), std::array::from_fn::<T, K, _>(|at| self.block[at]));
        vectorised!({
            for (out, row) in out.iter_mut().zip(values.as_chunks::<K>().0) {
                *out = scale * row_dot(row, &vector) + if self.keep == 0.0 { T::ZERO } else { keep * *out };
            }
        });
    }

    /// Takes as many columns from `first` on as one pass can, and returns their number.
    fn next_tile(&self, out: &mut [T], rows: Range<usize>, first: usize) -> usize {
        let left = self.width - first;
        match (left / PACK * PACK).min(WIDE_BYTES / size_of::<T>()) {
            24 => self.wide_tile::<24>(out, rows, first),
            32 => self.wide_tile::<32>(out, rows, first),
            40 => self.wide_tile::<40>(out, rows, first),
            48 => self.wide_tile::<48>(out, rows, first),
            56 => self.wide_tile::<56>(out, rows, first),
            64 => self.wide_tile::<64>(out, rows, first),
            _ => with_width!(TILE.min(left), W => {
                self.tile::<W>(out, rows, first);
                W
            }),
        }
    }

    fn wide_tile<const W: usize>(&self, out: &mut [T], rows: Range<usize>, first: usize) -> usize {
        vectorised!(self.tile_rows::<W, true>(out, rows, first, self.width));
        W
    }

    fn tile<const W: usize>(&self, out: &mut [T], rows: Range<usize>, first: usize) {
        let far = size_of_val(self.block) > NEAR_BYTES;
        vectorised!(match (self.width == W, far) {
            (true, false) => self.tile_rows::<W, false>(out, rows, 0, W),
            (true, true) => self.tile_rows::<W, true>(out, rows, 0, W),
            (false, _) => self.tile_rows::<W, true>(out, rows, first, self.width),
        });
    }

    #[inline(always)]
    fn tile_rows<const W: usize, const FAR: bool>(
        &self,
        out: &mut [T],
        rows: Range<usize>,
        first: usize,
        stride: usize,
    ) {
        let (keep, scale, overwrite) = (T::of(self.keep), T::of(self.scale), self.keep == 0.0);
        let Csr { starts, columns, .. } = &*self.rows.csr;
        let (values, block) = (&self.values[..columns.len()], self.block.get(first..).unwrap_or_default());
        for (ends, out) in starts[rows.start..=rows.end].windows(2).zip(out.chunks_exact_mut(stride)) {
            let (begin, end) = (ends[0] as usize, ends[1] as usize);
            let sum: [T; W] = if end - begin <= LONG_ROW {
                gather::<T, W, FAR>(columns, values, begin..end, block, stride)
            } else {
                let mut total = [0.0; W];
                for from in (begin..end).step_by(SEGMENT) {
                    let part =
                        gather_by_fours::<T, W, FAR>(columns, values, from..end.min(from + SEGMENT), block, stride);
                    (0..W).for_each(|c| total[c] += part[c].wide());
                }
                total.map(T::of)
            };
            let out = &mut out[first..first + W];
            for c in 0..W {
                out[c] = if overwrite { scale * sum[c] } else { keep * out[c] + scale * sum[c] };
            }
        }
    }
}

/// The prefetch distance. It is shorter for wide rows, which take longer each and fill the cache sooner.
const fn ahead(width: usize) -> usize {
    if width > TILE { AHEAD / 2 } else { AHEAD }
}

/// Σ values[e] · (W columns of row columns[e] of the block).
#[inline(always)]
fn gather<T: Real, const W: usize, const FAR: bool>(
    columns: &[u32],
    values: &[T],
    entries: Range<usize>,
    block: &[T],
    stride: usize,
) -> [T; W] {
    let mut sum = [T::ZERO; W];
    let own = columns[entries.clone()].iter().zip(&values[entries.clone()]);
    let later = columns.get(entries.start + ahead(W)..entries.end + ahead(W)).unwrap_or(&columns[entries]);
    for ((&column, &value), &later) in own.zip(later) {
        if FAR {
            prefetch(block, later as usize * stride, W);
        }
        let at = column as usize * stride;
        let row = &block[at..at + W];
        for c in 0..W {
            sum[c] += value * row[c];
        }
    }
    sum
}

/// [`gather`] four entries at a time. That shortens the chain of dependent additions, whose latency limits a long row.
#[inline(always)]
fn gather_by_fours<T: Real, const W: usize, const FAR: bool>(
    columns: &[u32],
    values: &[T],
    entries: Range<usize>,
    block: &[T],
    stride: usize,
) -> [T; W] {
    let whole = entries.start..entries.end - entries.len() % 4;
    let mut sum = gather::<T, W, FAR>(columns, values, whole.end..entries.end, block, stride);
    let fours = columns[whole.clone()].as_chunks::<4>().0.iter().zip(values[whole.clone()].as_chunks::<4>().0);
    for (entry, (at, v)) in whole.step_by(4).zip(fours) {
        if FAR && let Some(later) = columns.get(entry + ahead(W)..entry + ahead(W) + 4) {
            later.iter().for_each(|&column| prefetch(block, column as usize * stride, W));
        }
        let row = |i: usize| &block[at[i] as usize * stride..at[i] as usize * stride + W];
        let r = [row(0), row(1), row(2), row(3)];
        for c in 0..W {
            sum[c] += (v[0] * r[0][c] + v[1] * r[1][c]) + (v[2] * r[2][c] + v[3] * r[3][c]);
        }
    }
    sum
}
