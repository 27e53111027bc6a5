//! Eliminates the free variables, once, so that their equations c + Fᵀγ = 0 hold at every iterate.
//!
//! Gauss–Jordan elimination gives T Fᵀ = E, where each row of E has a one for a basic constraint that the
//! other rows lack. The steps in γ are then N w, where N fills in the basic entries so that E N = 0.

use super::dense::{add_lower_product, add_product, mirror, view, view_mut};
use super::program::Program;
use crate::linalg::{add_row, row_dot, worst};
use crate::run::{Monitor, Step};

/// What elimination leaves of a number counts as zero below this fraction of the terms that it came from.
const CANCELLED: f64 = 1e-12;

pub struct Elimination {
    basic: Vec<usize>,
    /// The rows of E, one after another, and those of T.
    rows: Vec<f64>,
    transform: Vec<f64>,
    variables: usize,
    /// A u with Fu = 0 and cᵀu < 0, which leaves the dual no feasible point.
    pub ray: Option<Vec<f64>>,
}

impl Elimination {
    pub fn new(program: &Program, monitor: &Monitor) -> Step<Self> {
        let (m, variables) = (program.m(), program.free.len());
        let size = |row: &[f64], at: usize| row[at].abs() / program.norms[at];
        // Each row is [Fᵀ I], with the size of the largest term that has gone into it.
        let mut table: Vec<(Vec<f64>, f64)> = Vec::with_capacity(variables);
        for (variable, column) in program.free.iter().enumerate() {
            let mut row = vec![0.0; m + variables];
            column.entries.iter().for_each(|&(at, value)| row[at] += value);
            row[m + variable] = 1.0;
            let largest = worst((0..m).map(|at| size(&row, at)));
            table.push((row, largest));
        }
        let (mut pivots, mut ray) = (Vec::new(), None);
        for index in 0..variables {
            monitor.check()?;
            let (mut row, terms) = std::mem::take(&mut table[index]);
            let largest = (0..m).max_by(|&a, &b| size(&row, a).total_cmp(&size(&row, b)));
            let Some(at) = largest.filter(|&at| size(&row, at) > CANCELLED * terms) else {
                let costs = row[m..].iter().zip(&program.free).map(|(weight, column)| weight * column.cost);
                let slope: f64 = costs.clone().sum();
                if slope.abs() > CANCELLED * worst(costs.map(f64::abs)) {
                    ray = Some(row[m..].iter().map(|weight| -weight / slope).collect());
                }
                continue;
            };
            let pivot = row[at];
            row.iter_mut().for_each(|value| *value /= pivot);
            for (other, terms) in table.iter_mut().filter(|(other, _)| other.get(at).is_some_and(|v| *v != 0.0)) {
                *terms = terms.max(size(other, at));
                let multiple = other[at];
                add_row(other, -multiple, &row);
            }
            table[index].0 = row;
            pivots.push((index, at));
        }
        let rows = pivots.iter().flat_map(|&(index, _)| &table[index].0[..m]).copied().collect();
        let transform = pivots.iter().flat_map(|&(index, _)| &table[index].0[m..]).copied().collect();
        Ok(Self { basic: pivots.iter().map(|pivot| pivot.1).collect(), rows, transform, variables, ray })
    }

    fn rows(&self, m: usize) -> impl Iterator<Item = (usize, &[f64])> {
        self.basic.iter().copied().zip(self.rows.chunks_exact(m.max(1)))
    }

    fn transforms(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.basic.iter().copied().zip(self.transform.chunks_exact(self.variables.max(1)))
    }

    /// Sets the basic entries of a step so that Fᵀγ stays as it is: w ← N w.
    pub fn complete_step(&self, step: &mut [f64]) {
        for (basic, row) in self.rows(step.len()) {
            step[basic] = 0.0;
            step[basic] = -row_dot(row, step);
        }
    }

    /// Sets the basic multipliers so that c + Fᵀγ = 0.
    pub fn complete(&self, gamma: &mut [f64], program: &Program) {
        self.complete_step(gamma);
        for (basic, row) in self.transforms() {
            gamma[basic] -= program.free_cost(row);
        }
    }

    /// The u that meets the basic rows of Fu = residual.
    pub fn variables(&self, residual: &[f64]) -> Vec<f64> {
        let mut u = vec![0.0; self.variables];
        self.transforms().for_each(|(basic, row)| add_row(&mut u, residual[basic], row));
        u
    }

    /// Takes from a residual what those variables absorb: r ← Nᵀr.
    pub fn reduce(&self, residual: &mut [f64]) {
        for (basic, row) in self.rows(residual.len()) {
            add_row(residual, -residual[basic], row);
        }
    }

    /// Replaces the lower triangle of M by that of NᵀMN, with the identity on the basic rows.
    ///
    /// With B the basic columns, NᵀMN = M − EᵀHᵀ − H E for H = M_B − EᵀM_BB/2.
    pub fn reduce_matrix(&self, matrix: &mut [f64], m: usize, monitor: &Monitor) -> Step<()> {
        if self.basic.is_empty() {
            return Ok(());
        }
        mirror(matrix, m);
        let (rows, watch) = (view(&self.rows, m), Some(monitor));
        let mut h: Vec<f64> = self.basic.iter().flat_map(|basic| &matrix[basic * m..][..m]).copied().collect();
        let corner: Vec<f64> = h.chunks_exact(m).flat_map(|column| self.basic.iter().map(|&at| column[at])).collect();
        add_product(view_mut(&mut h, m), -0.5, rows, view(&corner, self.basic.len()), watch)?;
        add_lower_product(view_mut(matrix, m), -1.0, rows, view(&h, m), watch)?;
        add_lower_product(view_mut(matrix, m), -1.0, view(&h, m), rows, watch)?;
        for &basic in &self.basic {
            (0..m).for_each(|other| matrix[basic.min(other) * m + basic.max(other)] = f64::from(other == basic));
        }
        Ok(())
    }
}
