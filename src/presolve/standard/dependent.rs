//! Drops the constraints, and the free variables, that are combinations of others.
//!
//! Either kind makes the Newton equations singular. If it was rounded it contradicts the others a little, and sends the
//! other side's variables towards infinity. One that contradicts them by more stays, and shows that there is no solution.

use std::collections::HashMap;

use super::restriction::restrict;
use crate::Qmp;
use crate::backend::Csr;
use crate::linalg::{Echelon, Sparse, worst};
use crate::presolve::Stack;
use crate::problem::FunctionRef;

/// How hard to look.
#[derive(Clone, Copy)]
pub struct Effort {
    /// What is left of a vector counts as zero below this share of its terms.
    pub tolerance: f64,
    /// The multiplications after which the rest are taken as independent.
    pub allowance: f64,
}

/// The echelon form of a matrix's rows, and whether each is needed. A row of no entries and no side counts as needed.
fn eliminate(rows: &Sparse, sides: impl Fn(usize) -> f64, effort: Effort) -> (Echelon<f64>, Vec<bool>) {
    let (csr, mut largest) = (&rows.csr, vec![f64::MIN_POSITIVE; rows.csr.width]);
    let size = |row: usize| worst(rows.values[csr.row(row)].iter().map(|value| value.abs()));
    for (row, size) in (0..csr.height()).map(|row| (row, size(row))) {
        rows.terms(row).for_each(|(col, value)| largest[col] = largest[col].max(value.abs() / size));
    }
    let scales = largest.iter().map(|size| size.recip()).collect();
    let mut echelon = Echelon::new(scales, csr.columns.iter().map(|&col| col as usize), effort.tolerance);
    let is_needed = |row: usize| {
        let is_skipped = csr.row(row).is_empty() || echelon.work > effort.allowance;
        is_skipped
            || echelon.push(&Vec::from_iter(rows.terms(row)), sides(row)).is_none_or(|own| own.mismatch.is_some())
    };
    let needed = (0..csr.height()).map(is_needed).collect();
    (echelon, needed)
}

/// The equations c + Fᵀγ = 0 in echelon form, and whether each row of X is needed.
pub(super) fn free_equations(qmp: &Qmp, effort: Effort) -> (Echelon<f64>, Vec<bool>) {
    let terms = qmp.constraints().map(|function| function.linear.entries(1).map(|entry| (entry.row, entry.value)));
    let mut costs = vec![0.0; qmp.n];
    qmp.objective().linear.entries(1).for_each(|entry| costs[entry.row as usize] = entry.value);
    eliminate(&Sparse::from_rows(qmp.n, terms).transposed(), |row| costs[row], effort)
}

pub fn drop_free_variables(qmp: &Qmp, effort: Effort, stack: &mut Stack) -> Option<Qmp> {
    let keeps_row = qmp.functions.has_linear().then(|| free_equations(qmp, effort).1)?;
    restrict(qmp, keeps_row, vec![true; qmp.m()], stack)
}

/// Whether each row may be part of a dependency. One that has a column to itself is not, and then neither are some more.
fn core(pattern: &Csr) -> Vec<bool> {
    let (of_column, mut is_left) = (pattern.transposed(), vec![true; pattern.height()]);
    let mut counts: Vec<usize> = (0..pattern.width).map(|col| of_column.row(col).len()).collect();
    let mut private: Vec<usize> = (0..pattern.width).filter(|&col| counts[col] == 1).collect();
    while let Some(col) = private.pop() {
        let Some(&row) = of_column.columns_of(col).iter().find(|&&row| is_left[row as usize]) else { continue };
        is_left[row as usize] = false;
        for &other in pattern.columns_of(row as usize) {
            counts[other as usize] -= 1;
            private.extend((counts[other as usize] == 1).then_some(other as usize));
        }
    }
    is_left
}

/// A constraint with a rank-one term is taken as independent.
pub fn drop_constraints(qmp: &Qmp, effort: Effort, stack: &mut Stack) -> Option<Qmp> {
    let mut columns = HashMap::new();
    let mut terms = |function: FunctionRef<'_>| {
        let linear = function.linear.entries(1).map(|entry| (!entry.key(), entry.value));
        let all = function.matrix.iter().map(|entry| (entry.key(), entry.value)).chain(linear);
        let numbered = all.filter(|_| function.rank_one.is_empty()).map(|(key, value)| {
            let next = columns.len() as u32;
            (*columns.entry(key).or_insert(next), value)
        });
        numbered.collect::<Vec<_>>()
    };
    let rows: Vec<_> = qmp.constraints().map(&mut terms).collect();
    let is_left = core(&Csr::from_rows(columns.len(), rows.iter().map(|row| row.iter().map(|term| term.0))));
    let left = rows.into_iter().zip(is_left).map(|(row, is_left)| if is_left { row } else { Vec::new() });
    let mut keeps =
        eliminate(&Sparse::from_rows(columns.len(), left), |row| qmp.functions.constants[row + 1], effort).1;
    for (keeps, function) in keeps.iter_mut().zip(qmp.constraints()) {
        *keeps &= !(function.is_constant() && function.constant == 0.0);
    }
    restrict(qmp, vec![true; qmp.n], keeps, stack)
}
