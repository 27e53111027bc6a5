//! A Cholesky factor on the host, as the preconditioner of either minimiser.

use std::sync::Arc;

use super::DEFAULTS;
use crate::linalg::{Analysis, Cholesky, Tall, worst};
use crate::run::{Monitor, Step};

/// In multiplications of a sparse product.
pub fn factorisation_cost(analysis: &Analysis) -> f64 {
    analysis.flops / DEFAULTS.dense_speed + DEFAULTS.entry_cost * analysis.entries
}

/// Of applying a factor to this many columns.
pub fn solve_cost(analysis: &Analysis, columns: usize) -> f64 {
    analysis.entries * (6 + 2 * columns) as f64
}

/// What the last matrix needed on its diagonal to be positive definite.
#[derive(Default)]
pub struct Shift(f64);

impl Shift {
    /// Factors the matrix of these values plus a diagonal, with a shift of at least `least`.
    pub fn factor(
        &mut self,
        analysis: &Arc<Analysis>,
        (values, diagonal): (&[f64], &[f64]),
        least: f64,
        monitor: &Monitor<'_>,
    ) -> Step<Option<Cholesky>> {
        let size = worst(values.iter().chain(diagonal).map(|value| value.abs()));
        let mut shift = least.max(self.0 / DEFAULTS.shift_fall).max(DEFAULTS.shift_limits.0 * size);
        while shift > 0.0 && shift <= DEFAULTS.shift_limits.1 * size.max(least) {
            monitor.check()?;
            monitor.counters.count_other(factorisation_cost(analysis));
            if let Some(factor) = analysis.factor_shifted(values, |row| shift + diagonal.get(row).unwrap_or(&0.0)) {
                self.0 = self.0.min(shift);
                return Ok(Some(factor));
            }
            shift *= DEFAULTS.shift_growth;
            self.0 = shift;
        }
        Ok(None)
    }
}

/// Replaces each column of a block by the inverse times it.
pub fn solve_columns(factor: &Cholesky, block: &mut Tall) {
    if !block.is_ragged() {
        return factor.solve(&mut block.values);
    }
    for col in 0..block.width {
        let mut column: Vec<f64> =
            (0..block.height()).map(|row| block.row(row).get(col).copied().unwrap_or(0.0)).collect();
        factor.solve(&mut column);
        for (row, value) in column.into_iter().enumerate() {
            block.row_mut(row).get_mut(col).into_iter().for_each(|own| *own = value);
        }
    }
}
