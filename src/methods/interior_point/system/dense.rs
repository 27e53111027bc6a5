//! The Cholesky factor of a dense NᵀMN.

use super::super::dense::{
    add_lower_product, add_product, cholesky, for_lower, mirror, solve_lower, solve_upper, view, view_mut,
};
use super::{Elimination, Factorisation, Linearisation, Real};
use crate::backend::cpu::machine::vectorised;
use crate::run::{Monitor, Step};

pub struct Dense<T> {
    m: usize,
    lower: Vec<T>,
    basic: Vec<usize>,
    /// The rows of E = I − N at the basic constraints, one after another.
    rows: Vec<T>,
}

impl<T: Real> Dense<T> {
    pub fn new(m: usize, free: &Elimination<T>) -> Self {
        let row = |basic: usize| {
            let mut row = vec![T::ZERO; m];
            row[basic] = T::from(-1.0);
            free.reduce(&mut row);
            row[basic] = T::from(1.0);
            row
        };
        let (basic, rows) = (free.basic_rows().collect(), free.basic_rows().flat_map(row).collect());
        Self { m, lower: vec![T::ZERO; m * m], basic, rows }
    }

    /// Replaces the lower triangle of M by that of NᵀMN, with the identity on the basic rows.
    ///
    /// With B the basic columns, NᵀMN = M − EᵀHᵀ − H E for H = M_B − EᵀM_BB/2.
    fn reduce(&mut self, monitor: &Monitor) -> Step<()> {
        let (m, matrix) = (self.m, &mut self.lower);
        mirror(matrix, m);
        let (rows, watch) = (view(&self.rows, m), Some(monitor));
        let mut h: Vec<T> = self.basic.iter().flat_map(|basic| &matrix[basic * m..][..m]).copied().collect();
        let corner: Vec<T> = h.chunks_exact(m).flat_map(|column| self.basic.iter().map(|&at| column[at])).collect();
        add_product(view_mut(&mut h, m), -0.5, rows, view(&corner, self.basic.len()), watch)?;
        add_lower_product(view_mut(matrix, m), -1.0, rows, view(&h, m), watch)?;
        add_lower_product(view_mut(matrix, m), -1.0, view(&h, m), rows, watch)?;
        for &basic in &self.basic {
            (0..m).for_each(|other| matrix[basic.min(other) * m + basic.max(other)] = f64::from(other == basic).into());
        }
        Ok(())
    }
}

impl<T: Real> Factorisation<T> for Dense<T> {
    fn factor(&mut self, half: &[T], damping: f64, at: &Linearisation<T>) -> Step<bool> {
        let m = self.m;
        for_lower(m, |row, col| self.lower[col * m + row] = half[col * m + row] + half[row * m + col]);
        let diagonal = || (0..m).map(|row| row * (m + 1));
        diagonal().for_each(|entry| self.lower[entry] = half[entry] + half[entry]);
        if !self.basic.is_empty() {
            self.reduce(at.monitor)?;
        }
        for entry in diagonal() {
            let size = self.lower[entry].size().max(2.0 * half[entry].size());
            self.lower[entry] += T::from(damping * if size > 0.0 { size } else { 1.0 });
        }
        cholesky(&mut self.lower, m, Some(at.monitor))
    }

    fn solve(&self, residual: &mut [T]) {
        vectorised!({
            solve_lower(&self.lower, residual, 0);
            solve_upper(&self.lower, residual);
        });
    }
}
