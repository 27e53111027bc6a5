//! A factor of each block of Y, with its largest columns first, and the rank that complementarity shows.

use super::DEFAULTS;
use super::dense::{add_lower_product, view, view_mut};
use super::program::Block;
use super::tile::Real;
use crate::linalg::{axpy, row_dot, to_f64s};
use crate::run::Monitor;

/// The columns that are found between two updates of the rest of the matrix.
const PANEL: usize = 64;

/// After a request to stop, a factor takes at most this many multiplications, and may then lack columns.
const PARTING_WORK: usize = 1 << 32;

/// A factor for each block, column by column.
pub type Factors = Vec<Vec<f64>>;

pub fn factors<T: Real>(blocks: &[Block<T>], y: &[T], monitor: &Monitor) -> Factors {
    blocks.iter().map(|block| to_f64s(&pivoted_factor(&y[block.range()], block.order, monitor))).collect()
}

/// Without the columns that vanish along the path, and the square below which those are, which is near `divide`.
pub fn truncated<T>(blocks: &[Block<T>], factors: Factors, divide: f64) -> (Factors, f64) {
    let sizes = blocks.iter().zip(&factors).flat_map(|(block, factor)| column_sizes(factor, block.order));
    let least = widest_gap(sizes, divide);
    (cut(blocks, factors, least), least)
}

/// Keeps each block's columns up to its last whose square is at least `least`.
pub fn cut<T>(blocks: &[Block<T>], mut factors: Factors, least: f64) -> Factors {
    for (block, factor) in blocks.iter().zip(&mut factors) {
        let rank = column_sizes(factor, block.order).rposition(|size| size >= least).map_or(0, |last| last + 1);
        factor.truncate(rank * block.order);
    }
    factors
}

/// The columns of V with V Vᵀ = matrix to rounding, by Cholesky's method with the largest pivot first.
fn pivoted_factor<T: Real>(matrix: &[T], n: usize, monitor: &Monitor) -> Vec<T> {
    let (mut rest, mut columns) = (matrix.to_vec(), Vec::new());
    let mut pivots: Vec<T> = matrix.iter().step_by(n + 1).copied().collect();
    let (mut applied, mut parting_work) = (0, 0);
    loop {
        let is_left = |&row: &usize| pivots[row].rounded() > n as f64 * T::EPSILON * matrix[row * (n + 1)].rounded();
        let largest = (0..n).filter(is_left).max_by(|&a, &b| pivots[a].rounded().total_cmp(&pivots[b].rounded()));
        let Some(pivot) = largest else { break };
        let mut column: Vec<T> = (0..n).map(|row| rest[row.min(pivot) * n + row.max(pivot)]).collect();
        columns[applied..].chunks_exact(n).for_each(|earlier: &[T]| axpy(&mut column, -earlier[pivot], earlier));
        let root = pivots[pivot].sqrt();
        for (value, left) in column.iter_mut().zip(&mut pivots) {
            *value = if *left > T::ZERO { *value / root } else { T::ZERO };
            *left -= *value * *value;
        }
        (column[pivot], pivots[pivot]) = (root, T::ZERO);
        columns.extend(column);
        if columns.len() - applied == PANEL * n {
            parting_work += usize::from(monitor.check().is_err()) * T::COST * PANEL * n * n;
            let panel = view(&columns[applied..], n);
            let rest = view_mut(&mut rest, n);
            if parting_work > PARTING_WORK || add_lower_product(rest, -1.0, panel, panel, None).is_err() {
                break;
            }
            applied = columns.len();
        }
    }
    columns
}

/// The squared norm of each column.
fn column_sizes(columns: &[f64], n: usize) -> impl DoubleEndedIterator<Item = f64> + ExactSizeIterator {
    columns.chunks_exact(n).map(|column| row_dot(column, column))
}

/// A size in the widest gap that `sizes` leave near `divide`.
fn widest_gap(sizes: impl Iterator<Item = f64>, divide: f64) -> f64 {
    let (low, high) = (divide / DEFAULTS.rank_window, divide * DEFAULTS.rank_window);
    let mut near: Vec<f64> = sizes.filter(|size| (low..high).contains(size)).chain([low, high]).collect();
    near.sort_by(f64::total_cmp);
    let widest = near.windows(2).max_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
    widest.map_or(divide, |gap| gap[0].sqrt() * gap[1].sqrt())
}
