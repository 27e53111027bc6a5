//! The constraints that can be held exactly: any mix of unit rows, orthonormal groups of rows, and fixed traces.

use std::collections::HashMap;
use std::sync::Arc;

use crate::Qmp;
use crate::backend::Csr;
use crate::linalg::{Shape, Tall, add_row, components, row_dot};
use crate::problem::{Entry, FunctionRef};

/// The most rows in one block. Larger ones are left to the penalty.
const MAX_BLOCK: usize = 8;

/// Σ‖xᵣ‖² = ρ² over some rows, by a function that has this value in its A.
#[derive(Clone)]
pub struct Trace {
    pub rows: Vec<u32>,
    pub radius_squared: f64,
    pub function: usize,
    pub value: f64,
}

/// Blocks b with X_b X_bᵀ = ρ²I, and traces on other rows.
#[derive(Clone)]
pub struct Manifold {
    /// Block diagonal: each row lists the rows of its block, in increasing order.
    pub pattern: Arc<Csr>,
    /// The same entries as pairs of rows.
    pub pairs: Arc<Vec<[u32; 2]>>,
    /// ρ² for each row, or zero for a row in no block.
    pub radius_squared: Vec<f64>,
    /// For each entry of the pattern with row ≤ column: (the entry, its function, that function's value in A).
    pub constraints: Vec<(usize, usize, f64)>,
    pub widest: usize,
    pub traces: Vec<Trace>,
}

/// The entries of an equality that has nothing else but a constant.
fn plain_entries(function: FunctionRef<'_>) -> &[Entry] {
    if function.rank_one.is_empty() && function.linear.is_zero() && !function.inequality {
        function.matrix
    } else {
        &[]
    }
}

impl Manifold {
    /// The blocks that a factor of `width` columns can meet.
    pub fn find(qmp: &Qmp, width: usize) -> Self {
        let mut diagonal = vec![None; qmp.n];
        let mut radius_squared = vec![0.0; qmp.n];
        let mut zeros = Vec::new();
        for (index, function) in (1..).zip(qmp.constraints()) {
            let &[entry] = plain_entries(function) else { continue };
            let (row, col) = entry.at();
            if row == col && function.constant / entry.value < 0.0 && diagonal[row].is_none() {
                (diagonal[row], radius_squared[row]) =
                    (Some((index, entry.value)), -2.0 * function.constant / entry.value);
            } else if row != col && function.constant == 0.0 {
                zeros.push(((row, col), (index, entry.value)));
            }
        }
        zeros.retain(|&((row, col), _)| diagonal[row].is_some() && radius_squared[row] == radius_squared[col]);
        // Of several constraints on one entry, the first counts.
        let orthogonal: HashMap<_, _> = zeros.into_iter().rev().collect();
        let parts = components(qmp.n, orthogonal.keys().copied());
        let mut members: HashMap<usize, Vec<usize>> = HashMap::new();
        for row in (0..qmp.n).filter(|&row| !orthogonal.is_empty() && diagonal[row].is_some()) {
            members.entry(parts[row]).or_default().push(row);
        }
        let is_block = |rows: &Vec<usize>| {
            rows.len() <= width.min(MAX_BLOCK)
                && rows.iter().all(|&a| rows.iter().all(|&b| a >= b || orthogonal.contains_key(&(a, b))))
        };
        members.retain(|_, rows| is_block(rows));

        let mut pattern = Csr { width: qmp.n, starts: vec![0], columns: Vec::new() };
        let (mut pairs, mut constraints, mut widest) = (Vec::new(), Vec::new(), 0);
        for row in 0..qmp.n {
            if let Some(own) = diagonal[row] {
                let alone = [row];
                let block = members.get(&parts[row]).map_or(&alone[..], Vec::as_slice);
                widest = widest.max(block.len());
                for &col in block {
                    let constraint = if col == row { Some(own) } else { orthogonal.get(&(row, col)).copied() };
                    constraints.extend(constraint.map(|(function, value)| (pairs.len(), function, value)));
                    pairs.push([row as u32, col as u32]);
                    pattern.columns.push(col as u32);
                }
            }
            pattern.starts.push(pairs.len() as u32);
        }
        Self {
            pattern: Arc::new(pattern),
            pairs: Arc::new(pairs),
            radius_squared,
            constraints,
            widest,
            traces: Vec::new(),
        }
    }

    /// The same with the traces that the free rows allow. Of two that share a row, the first counts.
    pub fn with_traces(mut self, qmp: &Qmp) -> Self {
        let mut is_free: Vec<bool> = self.radius_squared.iter().map(|&square| square == 0.0).collect();
        for (function, own) in (1..).zip(qmp.constraints()) {
            let entries @ &[Entry { value, .. }, ..] = plain_entries(own) else { continue };
            let fits = |entry: &Entry| entry.row == entry.col && entry.value == value && is_free[entry.at().0];
            let radius_squared = -2.0 * own.constant / value;
            if radius_squared > 0.0 && entries.iter().all(fits) {
                entries.iter().for_each(|entry| is_free[entry.at().0] = false);
                self.traces.push(Trace {
                    rows: entries.iter().map(|e| e.row).collect(),
                    radius_squared,
                    function,
                    value,
                });
            }
        }
        self
    }

    /// The numbers of the functions that it holds.
    pub fn functions(&self) -> impl Iterator<Item = usize> {
        self.constraints.iter().map(|constraint| constraint.1).chain(self.traces.iter().map(|trace| trace.function))
    }

    /// The rows of each block.
    pub fn groups(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.radius_squared.len())
            .filter_map(|row| Some(self.block(row)).filter(|own| own.first() == Some(&(row as u32))))
    }

    /// The rows of this row's block. There are none for a row outside the manifold.
    pub fn block(&self, row: usize) -> &[u32] {
        &self.pattern.columns[self.pattern.row(row)]
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty() && self.traces.is_empty()
    }

    /// Moves X onto the manifold by Gram–Schmidt in each block, which keeps a square block's orientation.
    pub fn retract(&self, x: &mut Tall) {
        for Trace { rows, radius_squared, .. } in &self.traces {
            let square: f64 = rows.iter().map(|&row| row_dot(x.row(row as usize), x.row(row as usize))).sum();
            let scale = (radius_squared / square.max(f64::MIN_POSITIVE)).sqrt();
            rows.iter().for_each(|&row| x.row_mut(row as usize).iter_mut().for_each(|value| *value *= scale));
        }
        let shape = x.shape();
        for row in (0..x.height()).filter(|&row| self.radius_squared[row] > 0.0) {
            let (width, (earlier, rest)) = (shape.width_of(row), x.values.split_at_mut(shape.start(row)));
            let (own, radius_squared) = (&mut rest[..width], self.radius_squared[row]);
            let others = self.block(row).iter().map(|&other| other as usize).filter(|&other| other < row);
            // A row in the span of the earlier ones is replaced by coordinate vectors in turn.
            for axis in 0..=width {
                let before = row_dot(own, own);
                for other in others.clone().chain(others.clone()).map(|other| &earlier[shape.span(other)]) {
                    add_row(own, -row_dot(own, other) / radius_squared, other);
                }
                let after = row_dot(own, own);
                if after > 1e-12 * before {
                    let scale = (radius_squared / after).sqrt();
                    own.iter_mut().for_each(|value| *value *= scale);
                    break;
                }
                own.iter_mut().enumerate().for_each(|(at, value)| *value = f64::from(at == axis));
            }
        }
    }

    /// Adds to the weights the multipliers that cancel the normal part of a gradient G at X, which
    /// is ΛX with Λ_b = sym(G_b X_bᵀ)/ρ², and takes that part off the gradient.
    pub fn absorb_normal_part(&self, shape: &Shape, x: &[f64], gradient: &mut [f64], weights: &mut [f64]) {
        let span = |row: u32| shape.span(row as usize);
        for Trace { rows, radius_squared, function, value } in &self.traces {
            let lambda =
                rows.iter().map(|&row| row_dot(&gradient[span(row)], &x[span(row)])).sum::<f64>() / radius_squared;
            weights[*function] -= lambda / value;
            rows.iter().for_each(|&row| add_row(&mut gradient[span(row)], -lambda, &x[span(row)]));
        }
        let multiplier = |&[a, b]: &[u32; 2]| {
            let sum = row_dot(&gradient[span(a)], &x[span(b)]) + row_dot(&gradient[span(b)], &x[span(a)]);
            sum / (2.0 * self.radius_squared[a as usize])
        };
        let lambda: Vec<f64> = self.pairs.iter().map(multiplier).collect();
        self.constraints.iter().for_each(|&(entry, function, value)| weights[function] -= lambda[entry] / value);
        let pairs = self.pairs.iter().zip(lambda);
        pairs.for_each(|(&[a, b], lambda)| add_row(&mut gradient[span(a)], -lambda, &x[span(b)]));
    }
}
