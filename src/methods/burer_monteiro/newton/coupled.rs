//! The whole Hessian, A ⊗ I + Σ σᵢ vec(Gᵢ) vec(Gᵢ)ᵀ in tangent coordinates, as one sparse matrix for
//! a preconditioner.
//!
//! Penalised constraints enter in order of the coordinates that they touch, up to a fixed size. A few
//! left out only add as many large eigenvalues.

use std::sync::Arc;

use super::local::Local;
use super::tangent::{Basis, Nodes};
use super::{DEFAULTS, Split};
use crate::backend::Csr;
use crate::linalg::{Analysis, Shape, add_row};
use crate::operators::{Layout, Row, RowGradient};
use crate::problem::{FunctionRef, RankOne};

/// A penalised constraint, with the nodes that it touches.
struct Member {
    function: usize,
    nodes: Vec<u32>,
    coordinates: usize,
    /// About the multiplications that adding it takes.
    cost: usize,
}

pub struct Coupled {
    nodes: Nodes,
    /// The lower triangle's blocks, by node, and where each begins within a row of coordinates.
    blocks: Csr,
    offsets: Vec<u32>,
    /// The first entry of each row of coordinates.
    starts: Vec<u32>,
    members: Vec<Member>,
    pub analysis: Arc<Analysis>,
    /// About the multiplications of one assembly.
    pub terms: usize,
}

fn distinct(values: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut values: Vec<u32> = values.collect();
    values.sort_unstable();
    values.dedup();
    values
}

impl Member {
    fn new(index: usize, function: FunctionRef<'_>, k: usize, all: &Nodes) -> Self {
        let rows = function.curved_rows().chain(function.linear.entries(k).map(|entry| entry.row as usize));
        let nodes = distinct(rows.map(|row| all.of_row[row]));
        let coordinates: usize = nodes.iter().map(|&node| all.span(node).len()).sum();
        let expanded: usize = function.rank_one.iter().map(|term| term.vector.len().pow(2)).sum();
        Self { function: index, nodes, coordinates, cost: coordinates.pow(2) / 2 + 20 * expanded }
    }
}

/// About the entries of the lower triangle, with this many coordinates for each row.
fn entries(layout: &Layout, per_row: f64) -> f64 {
    (layout.pattern.columns.len() / 2 + layout.qmp.n) as f64 * per_row * per_row
}

/// Whether the Hessian at this width is likely to have a factor, judging by that of A.
pub fn has_room_for_hessian(layout: &Layout, width: usize) -> bool {
    let fits = entries(layout, width as f64) <= DEFAULTS.hessian_max_entries as f64;
    fits && layout.analysis().is_some_and(|alone| alone.allows_blocks(width))
}

impl Coupled {
    /// `None` if the matrix or its factor would be too large.
    pub fn new(layout: &Layout, split: &Split, shape: &Shape) -> Option<Self> {
        let (qmp, pattern) = (&layout.qmp, &layout.pattern);
        let nodes = Nodes::new(split.manifold, shape);
        let per_row = nodes.dimension() as f64 / qmp.n as f64;
        if nodes.dimension() == 0 || entries(layout, per_row) > DEFAULTS.hessian_max_entries as f64 {
            return None;
        }
        let penalised = (0..=qmp.m()).filter(|&index| split.is_penalised[index]);
        let mut members: Vec<Member> =
            penalised.map(|index| Member::new(index, qmp.functions.get(index), qmp.k, &nodes)).collect();
        members.sort_by_key(|member| member.coordinates);
        let (wanted, mut terms) = (members.len(), 0);
        members.retain(|member| {
            let fits =
                member.coordinates <= DEFAULTS.hessian_max_support && terms + member.cost <= DEFAULTS.hessian_max_terms;
            terms += if fits { member.cost } else { 0 };
            fits
        });
        if wanted - members.len() > 20 {
            return None;
        }

        let mut lower: Vec<Vec<u32>> = (0..nodes.count() as u32).map(|node| vec![node]).collect();
        for (row, &node) in nodes.of_row.iter().enumerate() {
            let others = pattern.columns[pattern.row(row)].iter().map(|&col| nodes.of_row[col as usize]);
            lower[node as usize].extend(others.filter(|&other| other < node));
        }
        for member in &members {
            member.nodes.iter().enumerate().for_each(|(at, &node)| lower[node as usize].extend(&member.nodes[..at]));
        }
        let (mut blocks, mut offsets) =
            (Csr { width: nodes.count(), starts: vec![0], columns: Vec::new() }, Vec::new());
        let mut scalars = Csr { width: nodes.dimension(), starts: vec![0], columns: Vec::new() };
        for (node, others) in (0..).zip(lower) {
            let others = distinct(others.into_iter());
            let mut columns: Vec<u32> = Vec::new();
            for &other in &others {
                offsets.push(columns.len() as u32);
                columns.extend(nodes.span(other).map(|column| column as u32));
            }
            blocks.columns.extend(others);
            blocks.starts.push(blocks.columns.len() as u32);
            for _ in nodes.span(node) {
                scalars.columns.extend(&columns);
                scalars.starts.push(scalars.columns.len() as u32);
            }
            if scalars.columns.len() > 2 * DEFAULTS.hessian_max_entries {
                return None;
            }
        }
        let (terms, analysis) = (terms + 2 * shape.width * scalars.columns.len(), Analysis::new(&scalars)?);
        Some(Self { nodes, blocks, offsets, starts: scalars.starts, members, analysis, terms })
    }

    /// Where each row of the block (node, other) begins, for other ≤ node.
    fn block_rows(&self, node: u32, other: u32) -> impl Iterator<Item = usize> + '_ {
        let own = self.blocks.row(node as usize);
        let offset = self.offsets[own.start + self.blocks.columns[own].partition_point(|&column| column < other)];
        self.starts[self.nodes.span(node)].iter().map(move |start| (start + offset) as usize)
    }

    /// Adds entry (row, col) of A, if it lies in a stored block.
    fn add_entry(&self, values: &mut [f64], basis: &Basis, (row, col, value): (usize, usize, f64)) {
        let (node, other) = (self.nodes.of_row[row], self.nodes.of_row[col]);
        if other > node {
            return;
        }
        let (rows, len) = (self.block_rows(node, other), self.nodes.span(other).len());
        match (basis.vectors(row), basis.vectors(col)) {
            (Some(vectors), _) => rows
                .zip(vectors)
                .for_each(|(at, vector)| basis.add_coordinates(&mut values[at..][..len], value, col, vector)),
            (None, None) => rows.enumerate().for_each(|(axis, at)| values[at + axis] += value),
            (None, Some(vectors)) => {
                for (axis, at) in rows.enumerate() {
                    values[at..].iter_mut().zip(vectors.clone()).for_each(|(out, vector)| *out += value * vector[axis]);
                }
            }
        }
    }

    /// The basis at `local`, and the matrix's values in it.
    pub fn assemble(&self, layout: &Layout, split: &Split, local: &Local) -> (Basis, Vec<f64>) {
        let (qmp, x, matrix) = (&layout.qmp, local.tall(), local.matrix.values.host());
        let basis = Basis::new(&self.nodes, split.manifold, &x);
        let mut values = vec![0.0; self.starts[self.nodes.dimension()] as usize];
        for row in 0..qmp.n {
            let entries = layout.pattern.row(row).map(|at| (row, layout.pattern.columns[at] as usize, matrix[at]));
            entries.for_each(|entry| self.add_entry(&mut values, &basis, entry));
        }
        let (mut gradient, mut coordinates) = (RowGradient::default(), vec![0.0; self.nodes.dimension()]);
        let active = self.members.iter().filter(|member| local.penalties[member.function] > 0.0);
        for Member { function: index, nodes, .. } in active {
            let function = qmp.functions.get(*index);
            for RankOne { weight, vector } in function.rank_one {
                for (left, right) in vector.iter().flat_map(|left| vector.iter().map(move |right| (left, right))) {
                    let value = local.weights[*index] * weight * left.1 * right.1;
                    self.add_entry(&mut values, &basis, (left.0 as usize, right.0 as usize, value));
                }
            }
            gradient.load(function, qmp.k, &x);
            for Row { index: row, gradient: slope, .. } in gradient.rows() {
                basis.add_coordinates(&mut coordinates[self.nodes.span(self.nodes.of_row[row])], 1.0, row, slope);
            }
            for (at, &node) in nodes.iter().enumerate() {
                for &other in &nodes[..=at] {
                    for (start, left) in self.block_rows(node, other).zip(&coordinates[self.nodes.span(node)]) {
                        let right = &coordinates[self.nodes.span(other)];
                        add_row(&mut values[start..], local.penalties[*index] * left, right);
                    }
                }
            }
            nodes.iter().for_each(|&node| coordinates[self.nodes.span(node)].fill(0.0));
        }
        (basis, values)
    }
}
