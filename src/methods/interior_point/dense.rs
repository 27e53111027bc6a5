//! Dense kernels on column-major matrices. Large ones are cut into tiles at places that depend on the
//! sizes alone, with a sequential kernel inside, so that results do not depend on the number of threads.

use std::ops::Range;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef};
use rayon::prelude::*;

use super::tile::{Real, Skip};
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{axpy, lane_dot};
use crate::run::{Monitor, Step};

/// The most columns in a tile: enough to hide faer's packing of the other operand.
pub const TILE: usize = 192;

/// A multiplication in a loop of our own takes about as long as this many in a matrix product.
pub const LOOP_COST: usize = 8;

/// Up to this order, plain loops beat a call to faer.
const TINY: usize = 5;

/// Up to this order, a triangular matrix is too small for faer's recursion to pay.
const UNBLOCKED: usize = 24;

/// Multiplications on each thread between two looks at the monitor: about a tenth of a second.
const WAVE: usize = 1 << 30;

/// Below this many multiplications, waking another thread costs more than it saves.
const WORTH_A_THREAD: usize = 1 << 21;

/// The monitor on the solve's own thread, and nothing within a short task on another.
pub type Watch<'a, 'b> = Option<&'a Monitor<'b>>;

/// Runs independent tasks, each given with its multiplications, in waves with a look at the monitor between them.
pub fn run_tasks<T: Send>(
    watch: Watch,
    tasks: impl IntoIterator<Item = (usize, T)>,
    run: impl Fn(T) + Sync,
) -> Step<()> {
    let (mut tasks, threads) = (tasks.into_iter().peekable(), rayon::current_num_threads());
    while tasks.peek().is_some() {
        let (mut wave, mut work) = (Vec::new(), 0);
        while let Some((cost, task)) = tasks.next_if(|_| work / threads < WAVE || wave.len() < threads) {
            work += cost;
            wave.push(task);
        }
        if work < WORTH_A_THREAD || threads == 1 || wave.len() == 1 {
            wave.into_iter().for_each(&run);
        } else {
            wave.into_par_iter().for_each(&run);
        }
        watch.map_or(Ok(()), Monitor::check)?;
    }
    Ok(())
}

pub fn view<T>(values: &[T], rows: usize) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows.max(1))
}

pub fn view_mut<T>(values: &mut [T], rows: usize) -> MatMut<'_, T> {
    let cols = values.len() / rows.max(1);
    MatMut::from_column_major_slice_mut(values, rows, cols)
}

/// Nearly equal runs of at most `most` columns, each with the index of its first.
fn tiles<T>(matrix: MatMut<'_, T>, most: usize) -> impl Iterator<Item = (usize, MatMut<'_, T>)> {
    let cols = matrix.ncols();
    let width = cols.div_ceil(cols.div_ceil(most).max(1)).next_multiple_of(8).max(1);
    let mut rest = Some(matrix);
    (0..cols).step_by(width).filter_map(move |first| {
        let (tile, others) = rest.take()?.split_at_col_mut(width.min(cols - first));
        rest = Some(others);
        Some((first, tile))
    })
}

pub fn dot<T: Real>(x: &[T], y: &[T]) -> T {
    vectorised!(lane_dot(x, y))
}

pub fn norm<T: Real>(x: &[T]) -> f64 {
    dot(x, x).rounded().sqrt()
}

/// out += scale · x.
pub fn add<T: Real>(out: &mut [T], scale: impl Into<T>, x: &[T]) {
    let scale = scale.into();
    vectorised!(axpy(out, scale, x));
}

pub fn scaled<T: Real>(scale: impl Into<T>, x: &[T]) -> Vec<T> {
    let mut out = vec![T::ZERO; x.len()];
    add(&mut out, scale, x);
    out
}

/// out = a b, on this thread.
pub fn multiply_here<T: Real>(out: MatMut<T>, a: MatRef<T>, b: MatRef<T>) {
    T::multiply(out, Accum::Replace, 1.0, a, b, Skip::Nothing);
}

/// out += scale · a b.
pub fn add_product<T: Real>(out: MatMut<T>, scale: f64, a: MatRef<T>, b: MatRef<T>, watch: Watch) -> Step<()> {
    let tasks = tiles(out, TILE).map(|tile| (T::COST * a.nrows() * a.ncols() * tile.1.ncols(), tile));
    run_tasks(watch, tasks, |(first, tile)| {
        let b = b.subcols(first, tile.ncols());
        T::multiply(tile, Accum::Add, scale, a, b, Skip::Nothing);
    })
}

/// The lower trapezium of out += scale · a bᵀ.
pub fn add_lower_product<T: Real>(out: MatMut<T>, scale: f64, a: MatRef<T>, b: MatRef<T>, watch: Watch) -> Step<()> {
    let tasks = tiles(out, TILE).map(|tile| (T::COST * (a.nrows() - tile.0) * a.ncols() * tile.1.ncols(), tile));
    run_tasks(watch, tasks, |(first, tile)| {
        let width = tile.ncols();
        let (corner, below) = tile.get_mut(first.., ..).split_at_row_mut(width);
        let b = b.subrows(first, width).transpose();
        T::multiply(corner, Accum::Add, scale, a.subrows(first, width), b, Skip::UpperResult);
        T::multiply(below, Accum::Add, scale, a.get(first + width.., ..), b, Skip::Nothing);
    })
}

/// out += a b for square matrices, by the nonzero entries of b where those are few.
pub fn add_square_product<T: Real>(out: &mut [T], a: &[T], b: &[T], n: usize, watch: Watch) -> Step<()> {
    let by_entries = |out: &mut [T], b: &[T]| {
        vectorised!({
            for (out, b) in out.chunks_exact_mut(n).zip(b.chunks_exact(n)) {
                for (col, &scale) in b.iter().enumerate().filter(|entry| entry.1.rounded() != 0.0) {
                    axpy(out, scale, &a[col * n..][..n]);
                }
            }
        });
    };
    if n <= TINY {
        by_entries(out, b);
        return Ok(());
    }
    let work = LOOP_COST * b.iter().filter(|value| value.rounded() != 0.0).count();
    if work > n * n {
        return add_product(view_mut(out, n), 1.0, view(a, n), view(b, n), watch);
    }
    let tasks = out.chunks_mut(n * TILE).zip(b.chunks(n * TILE)).map(|tile| (T::COST * work * TILE.min(n), tile));
    run_tasks(watch, tasks, |(out, b)| by_entries(out, b))
}

/// Calls `visit(row, col)` for row > col, in an order that keeps an entry and its mirror image in the cache.
#[inline(always)]
pub fn for_lower(n: usize, mut visit: impl FnMut(usize, usize)) {
    const PATCH: usize = 16;
    for first in (0..n).step_by(PATCH) {
        for top in (first..n).step_by(PATCH) {
            for col in first..n.min(first + PATCH) {
                (top.max(col + 1)..n.min(top + PATCH)).for_each(|row| visit(row, col));
            }
        }
    }
}

/// Replaces a matrix by the mean of itself and its transpose.
pub fn symmetrise<T: Real>(matrix: &mut [T], n: usize) {
    for_lower(n, |row, col| {
        let mean = (matrix[col * n + row] + matrix[row * n + col]).times(0.5);
        (matrix[col * n + row], matrix[row * n + col]) = (mean, mean);
    });
}

/// Copies the lower triangle to the upper.
pub fn mirror<T: Real>(matrix: &mut [T], n: usize) {
    for_lower(n, |row, col| matrix[row * n + col] = matrix[col * n + row]);
}

/// Replaces the lower triangle by L with L Lᵀ = matrix. False if that is not positive definite.
pub fn cholesky<T: Real>(matrix: &mut [T], n: usize, watch: Watch) -> Step<bool> {
    eliminate(matrix, n, 0..n, 1.0, watch)
}

/// Replaces these columns of a lower triangle by L, and takes sign · L Lᵀ off the later ones. False unless their own
/// block is definite, with that sign.
pub fn eliminate<T: Real>(matrix: &mut [T], n: usize, own: Range<usize>, sign: f64, watch: Watch) -> Step<bool> {
    if sign < 0.0 {
        matrix[own.start * n..own.end * n].iter_mut().for_each(|value| *value = -*value);
    }
    if n - own.start <= UNBLOCKED || own.is_empty() {
        return Ok(own.is_empty() || eliminate_unblocked(matrix, n, own, sign));
    }
    for first in own.clone().step_by(TILE) {
        let (width, rest) = (TILE.min(own.end - first), view_mut(matrix, n).get_mut(first.., first..));
        let (mut corner, _, mut panel, trailing) = rest.split_at_mut(width, width);
        if !T::factor(corner.rb_mut()) {
            return Ok(false);
        }
        let slabs = tiles(panel.rb_mut().transpose_mut(), TILE);
        let tasks = slabs.map(|(_, rows)| (T::COST * width * width * rows.ncols(), rows));
        run_tasks(watch, tasks, |rows| T::solve(corner.rb(), rows))?;
        let (panel, left) = (panel.rb(), own.end - first - width);
        let (inside, beyond) = trailing.split_at_col_mut(left);
        add_lower_product(inside, -1.0, panel, panel, watch)?;
        add_lower_product(beyond.get_mut(left.., ..), -sign, panel.get(left.., ..), panel.get(left.., ..), watch)?;
    }
    Ok(own.into_iter().all(|col| matrix[col * (n + 1)].rounded().is_normal()))
}

/// The same by plain loops, for columns that have been multiplied by the sign.
pub fn eliminate_unblocked<T: Real>(matrix: &mut [T], n: usize, own: Range<usize>, sign: f64) -> bool {
    vectorised!({
        for col in own.start..n {
            let (done, rest) = matrix.split_at_mut(col * n);
            let (column, is_added) = (&mut rest[col..n], col >= own.end && sign < 0.0);
            for earlier in done[own.start * n..col.min(own.end) * n].chunks_exact(n) {
                axpy(column, if is_added { earlier[col] } else { -earlier[col] }, &earlier[col..]);
            }
            if col < own.end {
                if !(column[0].rounded() > 0.0 && column[0].rounded().is_normal()) {
                    return false;
                }
                let inverse = T::from(1.0) / column[0].sqrt();
                column.iter_mut().for_each(|value| *value = T::ZERO.plus_product(*value, inverse));
            }
        }
        true
    })
}

/// x ← L⁻¹x, for an x that is zero before `first`. The columns that L lacks are those of the identity.
#[inline(always)]
pub fn solve_lower<T: Real>(lower: &[T], x: &mut [T], first: usize) {
    for (col, column) in lower.chunks_exact(x.len().max(1)).enumerate().skip(first) {
        let value = x[col] / column[col];
        x[col] = value;
        axpy(&mut x[col + 1..], -value, &column[col + 1..]);
    }
}

/// x ← L⁻ᵀx.
#[inline(always)]
pub fn solve_upper<T: Real>(lower: &[T], x: &mut [T]) {
    for (col, column) in lower.chunks_exact(x.len().max(1)).enumerate().rev() {
        x[col] = (x[col] - lane_dot(&column[col + 1..], &x[col + 1..])) / column[col];
    }
}

/// Sets a matrix of zeros to (L Lᵀ)⁻¹. It is formed as WᵀW with W = L⁻¹, which rounding leaves semidefinite.
pub fn invert<T: Real>(out: &mut [T], lower: &[T], n: usize, watch: Watch) -> Step<()> {
    out.iter_mut().step_by(n + 1).for_each(|value| *value = T::from(1.0));
    if n <= UNBLOCKED {
        vectorised!({
            for (col, column) in out.chunks_exact_mut(n).enumerate() {
                solve_lower(lower, column, col);
            }
            for col in 0..n {
                for row in col..n {
                    out[col * n + row] = lane_dot(&out[row * n..][row..n], &out[col * n..][row..n]);
                }
            }
        });
    } else {
        // Narrow tiles skip more of the zeros above the diagonal.
        let (mut inverse, width) = (out.to_vec(), TILE / 2);
        let cost = |first: usize| T::COST * (n - first).pow(2) * width / 2;
        run_tasks(watch, tiles(view_mut(&mut inverse, n), width).map(|tile| (cost(tile.0), tile)), |(first, tile)| {
            T::solve(view(lower, n).get(first.., first..), tile.get_mut(first.., ..));
        })?;
        run_tasks(watch, tiles(view_mut(out, n), width).map(|tile| (cost(tile.0), tile)), |(first, tile)| {
            let w = view(&inverse, n).get(first.., first..);
            let columns = w.subcols(0, tile.ncols());
            T::multiply(tile.get_mut(first.., ..), Accum::Replace, 1.0, w.transpose(), columns, Skip::LowerZeros);
        })?;
    }
    mirror(out, n);
    Ok(())
}
