//! A factor of each block of Y, with its largest columns first, and the rank that complementarity shows.

use super::DEFAULTS;
use super::dense::{add_lower_product, view, view_mut};
use crate::linalg::{add_row, row_dot};
use crate::run::Monitor;

/// The columns that are found between two updates of the rest of the matrix.
const PANEL: usize = 64;

/// After a request to stop, a factor takes at most this many multiplications, and may then lack columns.
const PARTING_WORK: usize = 1 << 32;

/// The columns of V with V Vᵀ = matrix to rounding, by Cholesky's method with the largest pivot first.
///
/// The first `leading` rows are the first pivots, so that V is lower triangular on them.
pub fn pivoted_factor(matrix: &[f64], n: usize, leading: usize, monitor: &Monitor) -> Vec<f64> {
    let (mut rest, mut columns) = (matrix.to_vec(), Vec::new());
    let mut pivots: Vec<f64> = matrix.iter().step_by(n + 1).copied().collect();
    let (mut applied, mut parting_work) = (0, 0);
    for col in 0..n {
        let is_left = |&row: &usize| pivots[row] > n as f64 * f64::EPSILON * matrix[row * (n + 1)];
        let largest = || (0..n).filter(is_left).max_by(|&a, &b| pivots[a].total_cmp(&pivots[b]));
        let Some(pivot) = (col < leading).then_some(col).filter(is_left).or_else(largest) else { break };
        let mut column: Vec<f64> = (0..n).map(|row| rest[row.min(pivot) * n + row.max(pivot)]).collect();
        columns[applied..].chunks_exact(n).for_each(|earlier: &[f64]| add_row(&mut column, -earlier[pivot], earlier));
        let root = pivots[pivot].sqrt();
        for (value, left) in column.iter_mut().zip(&mut pivots) {
            *value = if *left > 0.0 { *value / root } else { 0.0 };
            *left -= *value * *value;
        }
        (column[pivot], pivots[pivot]) = (root, 0.0);
        columns.extend(column);
        if columns.len() - applied == PANEL * n {
            parting_work += usize::from(monitor.check().is_err()) * PANEL * n * n;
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
pub fn column_sizes(columns: &[f64], n: usize) -> impl DoubleEndedIterator<Item = f64> + ExactSizeIterator {
    columns.chunks_exact(n).map(|column| row_dot(column, column))
}

/// A size in the widest gap that `sizes` leave near `divide`.
pub fn widest_gap(sizes: impl Iterator<Item = f64>, divide: f64) -> f64 {
    let (low, high) = (divide / DEFAULTS.rank_window, divide * DEFAULTS.rank_window);
    let mut near: Vec<f64> = sizes.filter(|size| (low..high).contains(size)).chain([low, high]).collect();
    near.sort_by(f64::total_cmp);
    let widest = near.windows(2).max_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
    widest.map_or(divide, |gap| gap[0].sqrt() * gap[1].sqrt())
}

/// Turns the columns of V until it is lower triangular on its first `leading` rows. V Vᵀ stays as it is.
pub fn triangulate(columns: &mut [f64], n: usize, leading: usize) {
    for row in 0..leading.min(columns.len() / n) {
        let (own, later) = columns[row * n..].split_at_mut(n);
        for other in later.chunks_exact_mut(n) {
            let (sin, cos) = other[row].atan2(own[row]).sin_cos();
            own.iter_mut().zip(other).for_each(|(a, b)| (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a));
        }
    }
}
