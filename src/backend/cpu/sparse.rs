//! The kernels that gather rows: `product` and `pair_dots`, specialised on the block's width.

use std::ops::Range;
use std::sync::Arc;

use super::machine::{TILE, prefetch, sum_chunks, sum_pieces, vectorised, with_width};
use super::real::Real;
use super::stream::{dot, row_dot, update};
use crate::backend::Csr;

/// A row of more entries than this is summed four at a time, and in segments.
const LONG_ROW: usize = 48;

/// Entries summed in the kernel's own precision before the sum moves to f64.
const SEGMENT: usize = 256;

/// How many entries ahead a gather is announced, for a block larger than [`NEAR_BYTES`].
const AHEAD: usize = 40;
const NEAR_BYTES: usize = 1 << 20;

/// A wider block goes in tiles of whole packs, of at most this many bytes: half of AVX2's registers.
const PACK: usize = 8;
const WIDE_BYTES: usize = 256;

/// A pattern, cut between rows into pieces of about equal work.
pub struct Rows {
    pub csr: Arc<Csr>,
    pub cuts: Vec<usize>,
    /// For each piece: its rows have one entry each, as in most of the map that assembles A(γ).
    is_single: Vec<bool>,
    pub is_dense: bool,
    /// It has every entry, and at most [`TILE`] columns.
    is_narrow: bool,
}

impl Rows {
    pub fn new(csr: &Arc<Csr>) -> Self {
        const PIECE: usize = 2048;
        let (height, mut cuts) = (csr.height(), vec![0]);
        while let Some(&first) = cuts.last().filter(|&&first| first < height || cuts.len() == 1) {
            // The first row at which the entries and rows since `first` fill a piece.
            let (mut low, mut high) = ((first + 1).min(height), (first + PIECE).min(height));
            while low < high {
                let middle = (low + high) / 2;
                let work = (csr.starts[middle] - csr.starts[first]) as usize + middle - first;
                if work >= PIECE { high = middle } else { low = middle + 1 }
            }
            cuts.push(low);
        }
        let is_single = |rows: &[usize]| csr.starts[rows[0]..=rows[1]].windows(2).all(|ends| ends[0] + 1 == ends[1]);
        Self {
            csr: Arc::clone(csr),
            is_single: cuts.windows(2).map(is_single).collect(),
            cuts,
            is_dense: csr.is_dense(),
            is_narrow: (1..=TILE).contains(&csr.width) && csr.is_full(),
        }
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
    pub fn run(&self, out: &mut [T], with_dot: bool) -> f64 {
        let (Rows { csr, cuts, is_single, is_narrow, .. }, width) = (self.rows, self.width);
        let work = (csr.columns.len() + csr.height()) * (width + 3) / 2;
        sum_pieces(
            &mut out[..csr.height() * width],
            0..cuts.len() - 1,
            work,
            &|piece| cuts[piece] * width,
            &|piece, out| {
                let rows = cuts[piece]..cuts[piece + 1];
                let entries = csr.starts[rows.start] as usize..csr.starts[rows.end] as usize;
                if entries.is_empty() {
                    update(out, (self.keep != 0.0).then_some(T::of(self.keep)), &[]);
                } else if width == 1 && *is_narrow {
                    with_width!(csr.width, K => self.narrow_rows::<K>(out, &self.values[entries]));
                } else if width == 1 && self.keep == 0.0 && is_single[piece] {
                    let (scale, own) =
                        (T::of(self.scale), csr.columns[entries.clone()].iter().zip(&self.values[entries]));
                    out.iter_mut()
                        .zip(own)
                        .for_each(|(out, (&column, &value))| *out = scale * (value * self.block[column as usize]));
                } else {
                    let mut first = 0;
                    while first < width {
                        first += self.next_tile(out, rows.clone(), first);
                    }
                }
                if with_dot { dot(out, &self.block[rows.start * width..rows.end * width]) } else { 0.0 }
            },
        )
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
        vectorised(
            #[inline(always)]
            || self.tile_rows::<W, true>(out, rows, first, self.width),
        );
        W
    }

    fn tile<const W: usize>(&self, out: &mut [T], rows: Range<usize>, first: usize) {
        let far = size_of_val(self.block) > NEAR_BYTES;
        vectorised(
            #[inline(always)]
            || match (self.width == W, far) {
                (true, false) => self.tile_rows::<W, false>(out, rows, 0, W),
                (true, true) => self.tile_rows::<W, true>(out, rows, 0, W),
                (false, _) => self.tile_rows::<W, true>(out, rows, first, self.width),
            },
        );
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

/// Wide rows take longer each, and fill the cache sooner.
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

/// The same with a quarter of the chain of additions, whose latency bounds a long row.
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

/// out[e] = ⟨x_i, y_j⟩ + ⟨x_j, y_i⟩.
pub fn pair_dots<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], width: usize) {
    sum_chunks(out, (pairs.len(), 1024, 2 * width), |range, out| {
        let pairs = &pairs[range];
        if width <= TILE {
            with_width!(width, W => narrow_pair_dots::<T, W>(out, pairs, x.as_chunks().0, y.as_chunks().0));
        } else {
            wide_pair_dots(out, pairs, x, y, width);
        }
        0.0
    });
}

fn narrow_pair_dots<T: Real, const W: usize>(out: &mut [T], pairs: &[[u32; 2]], x: &[[T; W]], y: &[[T; W]]) {
    let (far, y) = (size_of_val(x) > NEAR_BYTES, &y[..x.len()]);
    vectorised(
        #[inline(always)]
        || {
            for (pair, (out, &[i, j])) in out.iter_mut().zip(pairs).enumerate() {
                if far && let Some(&[_, later]) = pairs.get(pair + AHEAD / 2) {
                    prefetch(x.as_flattened(), later as usize * W, W);
                    prefetch(y.as_flattened(), later as usize * W, W);
                }
                let (xi, xj, yi, yj) = (&x[i as usize], &x[j as usize], &y[i as usize], &y[j as usize]);
                let mut lanes: [T; 4] =
                    std::array::from_fn(|c| if c < W { xi[c] * yj[c] + xj[c] * yi[c] } else { T::ZERO });
                for c in 4..W {
                    lanes[c % 4] += xi[c] * yj[c] + xj[c] * yi[c];
                }
                *out = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
            }
        },
    );
}

fn wide_pair_dots<T: Real>(out: &mut [T], pairs: &[[u32; 2]], x: &[T], y: &[T], width: usize) {
    let span = |row: u32| row as usize * width..(row as usize + 1) * width;
    vectorised(
        #[inline(always)]
        || {
            for (pair, (out, &[i, j])) in out.iter_mut().zip(pairs).enumerate() {
                if let Some(&[_, later]) = pairs.get(pair + AHEAD / 4) {
                    prefetch(x, span(later).start, width);
                    prefetch(y, span(later).start, width);
                }
                *out = row_dot(&x[span(i)], &y[span(j)]) + row_dot(&x[span(j)], &y[span(i)]);
            }
        },
    );
}
