//! Dense kernels on column-major matrices. Large ones are cut into tiles at places that depend on the
//! sizes alone, with sequential faer inside, so that results do not depend on the number of threads.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::backend::cpu::machine::vectorised;
use crate::linalg::add_row;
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

pub fn view(values: &[f64], rows: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows.max(1))
}

pub fn view_mut(values: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let cols = values.len() / rows.max(1);
    MatMut::from_column_major_slice_mut(values, rows, cols)
}

/// Nearly equal runs of at most `most` columns, each with the index of its first.
fn tiles(matrix: MatMut<'_, f64>, most: usize) -> impl Iterator<Item = (usize, MatMut<'_, f64>)> {
    let cols = matrix.ncols();
    let width = cols.div_ceil(cols.div_ceil(most).max(1)).next_multiple_of(8).max(1);
    let mut rest = Some(matrix);
    (0..cols).step_by(width).filter_map(move |first| {
        let (tile, others) = rest.take()?.split_at_col_mut(width.min(cols - first));
        rest = Some(others);
        Some((first, tile))
    })
}

/// ⟨x, y⟩ with enough separate sums to fill the vector units.
#[inline(always)]
pub fn lane_dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        sums = std::array::from_fn(|lane| sums[lane] + x[lane] * y[lane]);
    }
    x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f64>() + sums.iter().sum::<f64>()
}

/// out = scale · a b, or out += that, on this thread.
pub fn multiply_here(out: MatMut<f64>, accum: Accum, scale: f64, a: MatRef<f64>, b: MatRef<f64>) {
    matmul(out, accum, a, b, scale, Par::Seq);
}

/// out += scale · a b.
pub fn add_product(out: MatMut<f64>, scale: f64, a: MatRef<f64>, b: MatRef<f64>, watch: Watch) -> Step<()> {
    let tasks = tiles(out, TILE).map(|tile| (a.nrows() * a.ncols() * tile.1.ncols(), tile));
    run_tasks(watch, tasks, |(first, tile)| {
        let b = b.subcols(first, tile.ncols());
        multiply_here(tile, Accum::Add, scale, a, b);
    })
}

/// The lower triangle of out += scale · a bᵀ.
pub fn add_lower_product(out: MatMut<f64>, scale: f64, a: MatRef<f64>, b: MatRef<f64>, watch: Watch) -> Step<()> {
    let tasks = tiles(out, TILE).map(|tile| ((a.nrows() - tile.0) * a.ncols() * tile.1.ncols(), tile));
    run_tasks(watch, tasks, |(first, tile)| {
        let (width, full) = (tile.ncols(), BlockStructure::Rectangular);
        let (corner, below) = tile.get_mut(first.., ..).split_at_row_mut(width);
        let (top, b) = (a.subrows(first, width), b.subrows(first, width).transpose());
        triangular::matmul(corner, BlockStructure::TriangularLower, Accum::Add, top, full, b, full, scale, Par::Seq);
        multiply_here(below, Accum::Add, scale, a.get(first + width.., ..), b);
    })
}

/// out += a b for square matrices, by the nonzero entries of b where those are few.
pub fn add_square_product(out: &mut [f64], a: &[f64], b: &[f64], n: usize, watch: Watch) -> Step<()> {
    let by_entries = |out: &mut [f64], b: &[f64]| {
        vectorised!({
            for (out, b) in out.chunks_exact_mut(n).zip(b.chunks_exact(n)) {
                for (col, &scale) in b.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                    add_row(out, scale, &a[col * n..][..n]);
                }
            }
        });
    };
    if n <= TINY {
        by_entries(out, b);
        return Ok(());
    }
    let work = LOOP_COST * b.iter().filter(|value| **value != 0.0).count();
    if work > n * n {
        return add_product(view_mut(out, n), 1.0, view(a, n), view(b, n), watch);
    }
    let tasks = out.chunks_mut(n * TILE).zip(b.chunks(n * TILE)).map(|tile| (work * TILE.min(n), tile));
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
pub fn symmetrise(matrix: &mut [f64], n: usize) {
    for_lower(n, |row, col| {
        let mean = 0.5 * (matrix[col * n + row] + matrix[row * n + col]);
        (matrix[col * n + row], matrix[row * n + col]) = (mean, mean);
    });
}

/// Copies the lower triangle to the upper.
pub fn mirror(matrix: &mut [f64], n: usize) {
    for_lower(n, |row, col| matrix[row * n + col] = matrix[col * n + row]);
}

/// Replaces the lower triangle by L with L Lᵀ = matrix. False if that is not positive definite.
pub fn cholesky(matrix: &mut [f64], n: usize, watch: Watch) -> Step<bool> {
    if n <= UNBLOCKED {
        return Ok(unblocked_cholesky(matrix, n));
    }
    let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(TILE, Par::Seq, Default::default()));
    let mut rest = view_mut(matrix, n);
    while rest.nrows() > 0 {
        let width = rest.nrows().min(TILE);
        let (mut corner, _, mut panel, mut trailing) = rest.split_at_mut(width, width);
        let stack = MemStack::new(&mut memory);
        if cholesky_in_place(corner.rb_mut(), Default::default(), Par::Seq, stack, Default::default()).is_err() {
            return Ok(false);
        }
        let tasks = tiles(panel.rb_mut().transpose_mut(), TILE).map(|(_, rows)| (width * width * rows.ncols(), rows));
        run_tasks(watch, tasks, |rows| solve_lower_triangular_in_place(corner.rb(), rows, Par::Seq))?;
        add_lower_product(trailing.rb_mut(), -1.0, panel.rb(), panel.rb(), watch)?;
        rest = trailing;
    }
    Ok(matrix.iter().step_by(n + 1).all(|pivot| pivot.is_normal()))
}

fn unblocked_cholesky(matrix: &mut [f64], n: usize) -> bool {
    for col in 0..n {
        let (done, rest) = matrix.split_at_mut(col * n);
        let column = &mut rest[col..n];
        done.chunks_exact(n).for_each(|earlier| add_row(column, -earlier[col], &earlier[col..]));
        let root = column[0].sqrt();
        if !root.is_normal() {
            return false;
        }
        column.iter_mut().for_each(|value| *value /= root);
    }
    true
}

/// x ← L⁻¹x, for an x that is zero before `first`.
#[inline(always)]
pub fn solve_lower(lower: &[f64], x: &mut [f64], first: usize) {
    let n = x.len();
    for col in first..n {
        let column = &lower[col * n..][..n];
        let value = x[col] / column[col];
        x[col] = value;
        add_row(&mut x[col + 1..], -value, &column[col + 1..]);
    }
}

/// x ← L⁻ᵀx.
#[inline(always)]
pub fn solve_upper(lower: &[f64], x: &mut [f64]) {
    let n = x.len();
    for col in (0..n).rev() {
        let column = &lower[col * n..][..n];
        x[col] = (x[col] - lane_dot(&column[col + 1..], &x[col + 1..])) / column[col];
    }
}

/// Sets a matrix of zeros to (L Lᵀ)⁻¹. It is formed as WᵀW with W = L⁻¹, which rounding leaves semidefinite.
pub fn invert(out: &mut [f64], lower: &[f64], n: usize, watch: Watch) -> Step<()> {
    out.iter_mut().step_by(n + 1).for_each(|value| *value = 1.0);
    if n <= UNBLOCKED {
        out.chunks_exact_mut(n).enumerate().for_each(|(col, column)| solve_lower(lower, column, col));
        for col in 0..n {
            for row in col..n {
                out[col * n + row] = lane_dot(&out[row * n..][row..n], &out[col * n..][row..n]);
            }
        }
    } else {
        // Narrow tiles skip more of the zeros above the diagonal.
        let (mut inverse, width) = (out.to_vec(), TILE / 2);
        let cost = |first: usize| (n - first).pow(2) * width / 2;
        run_tasks(watch, tiles(view_mut(&mut inverse, n), width).map(|tile| (cost(tile.0), tile)), |(first, tile)| {
            solve_lower_triangular_in_place(view(lower, n).get(first.., first..), tile.get_mut(first.., ..), Par::Seq);
        })?;
        run_tasks(watch, tiles(view_mut(out, n), width).map(|tile| (cost(tile.0), tile)), |(first, tile)| {
            let (w, full) = (view(&inverse, n).get(first.., first..), BlockStructure::Rectangular);
            let (columns, upper) = (w.subcols(0, tile.ncols()), BlockStructure::TriangularUpper);
            let out = tile.get_mut(first.., ..);
            triangular::matmul(out, full, Accum::Replace, w.transpose(), upper, columns, full, 1.0, Par::Seq);
        })?;
    }
    mirror(out, n);
    Ok(())
}
