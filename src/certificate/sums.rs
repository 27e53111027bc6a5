//! Sums over a function's terms at a point, each with the sum of those terms' sizes.
//!
//! These read the problem's own lists of entries in f64, and share no code with the sparse kernels.

use std::ops::Range;

use crate::Qmp;
use crate::backend::cpu::machine::{TILE, prefetch, sum_pieces, vectorised, with_width};
use crate::backend::cpu::stream::{self, combine};
use crate::linalg::{Tall, add_row, row_dot, two_sum};
use crate::problem::{Entry, FunctionRef, LinearRef, rows_per_thread};
use crate::run::zeroed;

/// How many entries ahead a row of X is asked of the cache.
const AHEAD: usize = 24;

/// The terms that are added in turn, and those whose two halves go to two threads.
const LEAF: usize = 256;
const WORTH_A_THREAD: usize = 8192;

/// Pairwise sums of (value, what its rounding lost, size) over `range`, on several threads where it is long.
fn pairwise(range: Range<usize>, leaf: &(impl Fn(Range<usize>) -> [f64; 3] + Sync)) -> [f64; 3] {
    if range.len() <= LEAF {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (low, high) = (|| pairwise(range.start..middle, leaf), || pairwise(middle..range.end, leaf));
    let (low, high) = if range.len() > WORTH_A_THREAD { rayon::join(low, high) } else { (low(), high()) };
    let (sum, lost) = two_sum(low[0], high[0]);
    [sum, lost + low[1] + high[1], low[2] + high[2]]
}

#[inline(always)]
fn in_turn(range: Range<usize>, term: &impl Fn(usize) -> [f64; 2]) -> [f64; 3] {
    let [mut sum, mut lost, mut sizes] = [0.0; 3];
    for at in range {
        let [value, size] = term(at);
        let (total, more) = two_sum(sum, value);
        (sum, lost, sizes) = (total, lost + more, sizes + size);
    }
    [sum, lost, sizes]
}

/// The compensated sum of some values, and the sum of their sizes.
fn sum_terms(count: usize, term: impl Fn(usize) -> [f64; 2] + Sync) -> [f64; 2] {
    // Most constraints of a large problem have an entry or two, and a call would cost more than those.
    let leaf = |range| vectorised!(in_turn(range, &term));
    let [sum, lost, sizes] = if count <= LEAF { in_turn(0..count, &term) } else { pairwise(0..count, &leaf) };
    [sum + lost, sizes]
}

/// Calls `$call` with the constant `$W` equal to a narrow block's width, or else to zero.
macro_rules! specialised {
    ($width:expr, $W:ident => $call:expr) => {
        if (1..=TILE).contains(&$width) {
            with_width!($width, $W => $call)
        } else {
            const $W: usize = 0;
            $call
        }
    };
}

/// The width of every row, or zero if they differ.
fn common_width(x: &Tall) -> usize {
    if x.is_ragged() { 0 } else { x.width }
}

/// A row whose length the compiler knows, unless `W` is zero.
#[inline(always)]
fn row_of<const W: usize>(x: &Tall, row: usize) -> &[f64] {
    if W == 0 { x.row(row) } else { &x.values[row * W..][..W] }
}

#[inline(always)]
fn prefetch_row<const W: usize>(x: &Tall, row: u32) {
    let width = if W == 0 { common_width(x) } else { W };
    // One column fits in the cache.
    if W != 1 {
        prefetch(&x.values, row as usize * width, width);
    }
}

/// ⟨x, y⟩ of two rows of any width. A single chain of additions would bound a long one.
#[inline(always)]
fn dot_of<const W: usize>(x: &[f64], y: &[f64]) -> f64 {
    if (1..4).contains(&W) || x.len() != y.len() { row_dot(x, y) } else { stream::row_dot(x, y) }
}

fn sparse_bilinear<const W: usize>(matrix: &[Entry], [x, y]: [&Tall; 2], [x_norms, y_norms]: [&[f64]; 2]) -> [f64; 2] {
    let symmetric = std::ptr::eq(x, y);
    sum_terms(
        matrix.len(),
        #[inline(always)]
        |at| {
            if let Some(later) = matrix.get(at + AHEAD) {
                prefetch_row::<W>(x, later.row);
                prefetch_row::<W>(y, later.col);
            }
            let (value, (row, col)) = (matrix[at].value, matrix[at].at());
            let weight = if row == col { value / 2.0 } else { value };
            let above = dot_of::<W>(row_of::<W>(x, row), row_of::<W>(y, col));
            let below = if symmetric { above } else { row_dot(x.row(col), y.row(row)) };
            [weight * (above + below), weight.abs() * (x_norms[row] * y_norms[col] + x_norms[col] * y_norms[row])]
        },
    )
}

/// `K` is zero, or the width of both B and X.
fn dense_linear<const K: usize>(values: &[f64], k: usize, x: &Tall, norms: &[f64]) -> [f64; 2] {
    sum_terms(
        x.height(),
        #[inline(always)]
        |row| {
            let k = if K == 0 { k } else { K };
            let own = &values[row * k..][..k];
            [dot_of::<K>(own, row_of::<K>(x, row)), dot_of::<K>(own, own).sqrt() * norms[row]]
        },
    )
}

/// Adds weight · AX to `out`, which holds these rows.
fn add_sparse_product<const W: usize>(out: &mut [f64], rows: &Range<usize>, matrix: &[Entry], weight: f64, x: &Tall) {
    // The entries are sorted by row, and none has a column before its row.
    let matrix = &matrix[..matrix.partition_point(|entry| (entry.row as usize) < rows.end)];
    if W == 0 {
        add_any_product(out, rows, matrix, weight, x);
    } else if matrix.len() <= AHEAD {
        add_narrow_product::<W>(out, rows, matrix, weight, x);
    } else {
        vectorised!(add_narrow_product::<W>(out, rows, matrix, weight, x));
    }
}

fn add_any_product(out: &mut [f64], rows: &Range<usize>, matrix: &[Entry], weight: f64, x: &Tall) {
    let offset = x.span(rows.start).start;
    for (at, entry) in matrix.iter().enumerate() {
        if let Some(later) = matrix.get(at + AHEAD) {
            prefetch_row::<0>(x, later.col);
            if rows.contains(&(later.col as usize)) {
                prefetch(out, x.span(later.col as usize).start - offset, common_width(x));
            }
        }
        let (row, col) = entry.at();
        for &(row, col) in [(col, row), (row, col)][usize::from(row == col)..].iter().filter(|e| rows.contains(&e.0)) {
            add_row(&mut out[x.span(row).start - offset..], weight * entry.value, x.row(col));
        }
    }
}

#[inline(always)]
fn add_narrow_product<const W: usize>(out: &mut [f64], rows: &Range<usize>, matrix: &[Entry], weight: f64, x: &Tall) {
    let (first, rows) = (rows.start, rows.len());
    let own_rows = &matrix[matrix.partition_point(|entry| (entry.row as usize) < first)..];
    for (at, entry) in own_rows.iter().enumerate() {
        if let Some(later) = own_rows.get(at + AHEAD).filter(|_| W > 1) {
            prefetch_row::<W>(x, later.col);
            prefetch(out, (later.row as usize - first) * W, W);
        }
        let (row, col) = entry.at();
        add_row(&mut out[(row - first) * W..][..W], weight * entry.value, row_of::<W>(x, col));
    }
    // The mirror images that fall in these rows are picked out first, since a branch on each could not be predicted.
    let mut picked = [0_u8; LEAF];
    for batch in matrix.chunks(LEAF) {
        let mut count = 0;
        for (at, entry) in batch.iter().enumerate() {
            picked[count % LEAF] = at as u8;
            count += usize::from(((entry.col as usize).wrapping_sub(first) < rows) & (entry.row != entry.col));
        }
        let entry = |at: &u8| batch[usize::from(*at)];
        let ask = |later: Entry, out: &[f64]| {
            prefetch_row::<W>(x, later.row);
            prefetch(out, (later.col as usize - first) * W, W);
        };
        let picked = &picked[..count];
        picked.iter().take(if W > 1 { AHEAD } else { 0 }).for_each(|later| ask(entry(later), out));
        for (at, own) in picked.iter().map(entry).enumerate() {
            picked.get(at + AHEAD).filter(|_| W > 1).into_iter().for_each(|later| ask(entry(later), out));
            let (row, col) = own.at();
            add_row(&mut out[(col - first) * W..][..W], weight * own.value, row_of::<W>(x, row));
        }
    }
}

/// ⟨AX, Y⟩, and the size of its terms if the rows of X and Y have these norms.
pub fn bilinear(function: FunctionRef<'_>, [x, y]: [&Tall; 2], [x_norms, y_norms]: [&[f64]; 2]) -> [f64; 2] {
    let [mut value, mut size] = specialised!(common_width(x).min(common_width(y)), W => sparse_bilinear::<W>(function.matrix, [x, y], [x_norms, y_norms]));
    for term in function.rank_one {
        value += term.weight * row_dot(&term.along(x), &term.along(y));
        size += term.weight.abs() * term.reach(x_norms) * term.reach(y_norms);
    }
    [value, size]
}

/// The size of the terms of ⟨AX, X⟩, if the rows of X have these norms.
pub fn form_size(function: FunctionRef<'_>, norms: &[f64]) -> f64 {
    let of_entry = |at: usize| {
        let (value, (row, col)) = (function.matrix[at].value, function.matrix[at].at());
        [0.0, if row == col { 1.0 } else { 2.0 } * value.abs() * norms[row] * norms[col]]
    };
    let of_terms = function.rank_one.iter().map(|term| term.weight.abs() * term.reach(norms).powi(2));
    of_terms.fold(sum_terms(function.matrix.len(), of_entry)[1], |sum, own| sum + own)
}

/// ⟨B, X⟩, and the size of its terms if the rows of X have these norms.
pub fn linear(function: FunctionRef<'_>, k: usize, x: &Tall, norms: &[f64]) -> [f64; 2] {
    match function.linear {
        LinearRef::Sparse(entries) => sum_terms(entries.len(), |at| {
            let (value, (row, col)) = (entries[at].value, entries[at].at());
            [value * x.row(row)[col], value.abs() * norms[row]]
        }),
        LinearRef::Dense(values) => {
            specialised!(if x.has_width(k) { k } else { 0 }, K => dense_linear::<K>(values, k, x, norms))
        }
    }
}

/// Σ wᵢ(AᵢX + Bᵢ). Each thread scans all the entries and adds those of its own rows.
pub fn gradient(qmp: &Qmp, x: &Tall, weights: &[f64]) -> Tall {
    let shape = x.shape();
    let functions = || qmp.functions.iter().zip(weights.iter().copied()).filter(|(_, weight)| *weight != 0.0);
    let dense = functions().filter_map(|(function, weight)| match function.linear {
        LinearRef::Dense(values) => Some((weight, values.as_slice())),
        LinearRef::Sparse(_) => None,
    });
    let dense: Vec<(f64, &[f64])> = dense.collect();
    let mut sum =
        if dense.is_empty() { Tall::of_shape(&shape, zeroed(shape.size())) } else { Tall::zeros(qmp.n, qmp.k) };
    combine(&mut sum.values, None, &dense, false);
    if sum.shape() != shape {
        sum = sum.reshaped(&shape);
    }
    let is_origin = x.is_zero();
    let projections: Vec<Vec<f64>> =
        functions().flat_map(|(function, _)| function.rank_one).map(|term| term.along(x)).collect();
    let share = rows_per_thread(qmp.n);
    let start = |part: usize| shape.start(part * share);
    sum_pieces(&mut sum.values[..], 0..qmp.n.div_ceil(share), usize::MAX, &start, &|part, out| {
        let (rows, mut projections) = (part * share..qmp.n.min((part + 1) * share), projections.iter());
        for (function, weight) in functions() {
            if !is_origin {
                specialised!(common_width(x), W => add_sparse_product::<W>(out, &rows, function.matrix, weight, x));
            }
            let mut add = |row: u32, from: usize, weight: f64, values: &[f64]| {
                if rows.contains(&(row as usize)) {
                    let span = shape.span(row as usize);
                    add_row(&mut out[span.start - start(part) + from..span.end - start(part)], weight, values);
                }
            };
            for (term, projection) in function.rank_one.iter().zip(&mut projections) {
                term.vector.iter().for_each(|&(row, value)| add(row, 0, weight * term.weight * value, projection));
            }
            if let LinearRef::Sparse(entries) = function.linear {
                entries.iter().for_each(|entry| add(entry.row, entry.col as usize, weight, &[entry.value]));
            }
        }
        0.0
    });
    sum
}

/// |A||x| + |B| row by row, for rows of these norms.
pub fn gradient_sizes(function: FunctionRef<'_>, k: usize, norms: &[f64]) -> Vec<f64> {
    let mut sizes = vec![0.0; norms.len()];
    function.linear.entries(k).for_each(|entry| sizes[entry.row as usize] += entry.value * entry.value);
    sizes.iter_mut().for_each(|size| *size = size.sqrt());
    for own in function.matrix.chunk_by(|a, b| a.row == b.row) {
        let (row, mut sum) = (own[0].row as usize, 0.0);
        for entry in own {
            let (col, size) = (entry.col as usize, entry.value.abs());
            sum += size * norms[col];
            sizes[col] += if row == col { 0.0 } else { size * norms[row] };
        }
        sizes[row] += sum;
    }
    for term in function.rank_one {
        let reach = term.weight.abs() * term.reach(norms);
        term.vector.iter().for_each(|&(row, value)| sizes[row as usize] += reach * value.abs());
    }
    sizes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::DistanceQmp;
    use crate::linalg::{Random, Shape, widened};
    use crate::problem::{Exact, ExactBlock};

    #[test]
    fn the_sums_agree_with_twice_the_digits_at_any_width_and_on_any_threads() {
        for (k, width) in [(1, 1), (3, 3), (5, 7), (2, 20)] {
            let qmp = DistanceQmp { k, m: 2, ..DistanceQmp::new(5000) }.generate().unwrap().qmp;
            let (x, weights) =
                (Tall::random(&Shape::uniform(qmp.n, width), 1.0, &mut Random::new(3)), [1.0, -0.5, 2.0]);
            let (exact, norms) = (Exact { qmp: &qmp, remainder: None }, x.row_norms());
            for (function, expected) in qmp.functions.iter().zip(exact.values(&x)) {
                let (square, slope) = (bilinear(function, [&x, &x], [&norms, &norms]), linear(function, k, &x, &norms));
                let error = square[0] / 2.0 + slope[0] + function.constant - expected;
                assert!(error.abs() < 1e-15 * (square[1] + slope[1]), "{error:e} at width {width}");
            }
            let [one, three] = crate::testing::on_threads(|| gradient(&qmp, &x, &weights));
            let expected = exact.lagrangian(&ExactBlock::new(&x), &widened(&weights)).gradient;
            assert!(one == three && one.values.iter().zip(&expected.values).all(|(a, b)| (a - b).abs() < 1e-14));
        }
    }
}
