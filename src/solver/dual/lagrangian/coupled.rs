//! The Hessian A ⊗ I + Σ σᵢ vec(Gᵢ) vec(Gᵢ)ᵀ as one sparse matrix of order n·r, for a preconditioner.
//!
//! Constraints enter in order of the number of rows that they touch, up to a fixed size. Those left
//! out only add a few large eigenvalues, or are too many for a factorisation to pay.

use std::rc::Rc;

use crate::backend::Csr;
use crate::certificate::residuals::project;
use crate::linalg::{Analysis, Tall, add_row};
use crate::operators::Layout;
use crate::problem::function::{Entry, Function, merged};

/// The most stored entries, and the most terms added into them.
const MAX_ENTRIES: usize = 6_000_000;
const MAX_TERMS: usize = 20_000_000;

pub struct Coupled {
    width: usize,
    /// The lower triangle's r×r blocks.
    blocks: Csr,
    /// The first entry of each of the n·r rows.
    starts: Vec<u32>,
    /// The constraints taken in, each with the rows that it touches.
    members: Vec<(usize, Vec<u32>)>,
    pub analysis: Rc<Analysis>,
    /// The terms that one assembly adds.
    pub terms: usize,
}

fn support(function: &Function, k: usize) -> Vec<u32> {
    let entries = function.matrix.iter().flat_map(|entry| [entry.row, entry.col]);
    let terms = function.rank_one.iter().flat_map(|term| term.vector.iter().map(|g| g.0));
    let mut rows: Vec<u32> = entries.chain(terms).chain(function.linear.entries(k).map(|entry| entry.row)).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

impl Coupled {
    pub fn new(layout: &Layout, width: usize) -> Option<Self> {
        let (qmp, pattern, area) = (&layout.qmp, &layout.pattern, width * width);
        if (pattern.columns.len() / 2 + qmp.n) * area > MAX_ENTRIES {
            return None;
        }
        let mut members: Vec<(usize, Vec<u32>)> =
            (1..).zip(qmp.constraints().iter().map(|function| support(function, qmp.k))).collect();
        members.sort_by_key(|member| member.1.len());
        let cost = |rows: &Vec<u32>| rows.len() * (rows.len() + 1) / 2 * area;
        let mut terms = 0;
        members.retain(|(_, rows)| {
            let fits = rows.len() * width <= 1200 && terms + cost(rows) <= MAX_TERMS;
            terms += if fits { cost(rows) } else { 0 };
            fits
        });
        if 2 * members.len() < qmp.m() {
            return None;
        }

        let mut lower: Vec<Vec<u32>> = (0..qmp.n)
            .map(|row| {
                pattern.columns[pattern.row(row)]
                    .iter()
                    .copied()
                    .chain([row as u32])
                    .filter(|&col| col as usize <= row)
                    .collect()
            })
            .collect();
        for (_, rows) in &members {
            for (at, &row) in rows.iter().enumerate() {
                lower[row as usize].extend(&rows[..at]);
            }
        }
        let mut blocks = Csr { width: qmp.n, starts: vec![0], columns: Vec::new() };
        for mut row in lower {
            row.sort_unstable();
            row.dedup();
            blocks.columns.append(&mut row);
            blocks.starts.push(blocks.columns.len() as u32);
        }
        if blocks.columns.len() * area > MAX_ENTRIES {
            return None;
        }
        let mut scalars = Csr { width: qmp.n * width, starts: vec![0], columns: Vec::new() };
        for row in 0..qmp.n * width {
            let columns = blocks.columns[blocks.row(row / width)]
                .iter()
                .flat_map(|&block| block * width as u32..(block + 1) * width as u32);
            scalars.columns.extend(columns);
            scalars.starts.push(scalars.columns.len() as u32);
        }
        Some(Self { width, analysis: Analysis::new(&scalars)?, blocks, starts: scalars.starts, members, terms })
    }

    /// The values at X, given those of A on the merged pattern, the weights and the penalties.
    pub fn values(&self, layout: &Layout, matrix: &[f64], x: &Tall, weights: &[f64], penalties: &[f64]) -> Vec<f64> {
        let (qmp, width) = (&layout.qmp, self.width);
        let mut values = vec![0.0; self.blocks.columns.len() * width * width];
        let offset = |row: u32, col: u32| {
            self.blocks.columns[self.blocks.row(row as usize)].partition_point(|&other| other < col) * width
        };
        let start = |row: u32, column: usize| self.starts[row as usize * width + column] as usize;
        let mut add_identity = |row: u32, col: u32, value: f64| {
            let offset = offset(row, col);
            (0..width).for_each(|column| values[start(row, column) + offset + column] += value);
        };
        for row in 0..qmp.n as u32 {
            let entries = layout.pattern.row(row as usize).map(|at| (layout.pattern.columns[at], matrix[at]));
            entries.filter(|entry| entry.0 <= row).for_each(|(col, value)| add_identity(row, col, value));
        }
        for &(index, _) in &self.members {
            let terms = merged(qmp.functions[index].rank_one.iter().flat_map(|term| term.entries()).collect());
            terms.into_iter().for_each(|Entry { row, col, value }| add_identity(col, row, weights[index] * value));
        }

        let mut gradient = Tall::zeros(qmp.n, width);
        for (index, rows) in self.members.iter().filter(|member| penalties[member.0] > 0.0) {
            let function = &qmp.functions[*index];
            for entry in &function.matrix {
                let (row, col) = entry.at();
                add_row(gradient.row_mut(row), entry.value, x.row(col));
                add_row(gradient.row_mut(col), if row == col { 0.0 } else { entry.value }, x.row(row));
            }
            for term in &function.rank_one {
                let along = project(term, x);
                term.vector
                    .iter()
                    .for_each(|&(row, value)| add_row(gradient.row_mut(row as usize), term.weight * value, &along));
            }
            function
                .linear
                .entries(qmp.k)
                .for_each(|entry| gradient.row_mut(entry.row as usize)[entry.col as usize] += entry.value);
            for (at, &row) in rows.iter().enumerate() {
                for &col in &rows[..=at] {
                    let offset = offset(row, col);
                    for (column, left) in gradient.row(row as usize).iter().enumerate() {
                        add_row(
                            &mut values[start(row, column) + offset..][..width],
                            penalties[*index] * left,
                            gradient.row(col as usize),
                        );
                    }
                }
            }
            rows.iter().for_each(|&row| gradient.row_mut(row as usize).fill(0.0));
        }
        values
    }
}
