//! Chordal decomposition (Fukuda, Kojima, Murota and Nakata): a sparse block becomes one block for each clique of its
//! filled pattern, and further constraints make the cliques agree where they overlap.
//!
//! A(γ) is the sum of the cliques' slacks, so it is definite whenever they are. The way back turns each clique's factor to
//! fit its parent's, which gives a factor of the whole block that is no wider than the widest of theirs.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use nalgebra::DMatrix;

use crate::Qmp;
use crate::backend::Csr;
use crate::linalg::{CliqueSize, CliqueTree, Shape, Tall, add_row, triangle};
use crate::presolve::{PrimalDual, Stack, Transform};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, RankOne, merged};
use crate::structure::Blocks;

/// A block up to this order costs too little to split.
const SMALL: usize = 16;

/// Nor is one split that has this share of its triangle, in entries or in one rank-one term.
const DENSE: f64 = 0.5;

/// The cliques of the sparse blocks. Any other row is a clique of its own, and is coupled as before.
pub struct Decomposition {
    pub tree: CliqueTree,
    pub blocks: Blocks,
    /// For each block.
    pub is_split: Vec<bool>,
    /// The first new row of each clique, and the number of rows.
    starts: Vec<usize>,
    /// The old constraints, which come first, and those of the overlaps.
    counts: [usize; 2],
}

impl Decomposition {
    /// Cliques are merged where that lowers their `cost`. `None` if no block is sparse, or if they would have more than
    /// `most_entries`.
    pub fn find(qmp: &Qmp, most_entries: f64, cost: impl Fn(CliqueSize) -> f64) -> Option<Self> {
        let blocks = Blocks::new(qmp, &[]);
        let (mut entries, block_of) = (vec![0.0; blocks.count()], |row: u32| blocks.of(row as usize));
        let edges = || qmp.functions.entries().iter().filter(|entry| entry.row != entry.col);
        let mut places: Vec<u64> = edges().map(Entry::key).collect();
        places.sort_unstable();
        places.dedup();
        places.iter().for_each(|&key| entries[block_of(key as u32)] += 1.0);
        qmp.terms().for_each(|(_, own)| entries[block_of(own.vector[0].0)] += triangle(own.vector.len() as f64));
        let is_sparse = |(block, entries): (usize, &f64)| {
            blocks.order(block) > SMALL && *entries < DENSE * triangle(blocks.order(block) as f64)
        };
        let is_split: Vec<bool> = entries.iter().enumerate().map(is_sparse).collect();
        let split_entries: f64 = entries.iter().zip(&is_split).filter(|own| *own.1).map(|own| own.0).sum();
        if split_entries == 0.0 || split_entries > most_entries {
            return None;
        }
        let pairs = places.iter().map(|&key| [(key >> 32) as u32, key as u32]);
        let mut elements = Csr::from_rows(qmp.n, pairs.filter(|pair| is_split[block_of(pair[0])]));
        for (_, term) in qmp.terms().filter(|(_, term)| is_split[block_of(term.vector[0].0)]) {
            elements.push(term.vector.iter().map(|g| g.0));
        }
        let tree = CliqueTree::new(&elements, qmp.n, most_entries, cost)?;
        let mut starts = vec![0];
        tree.cliques.iter().for_each(|clique| starts.push(starts[starts.len() - 1] + clique.rows.len()));
        let overlaps = tree.sizes().map(|size| triangle(size.separator)).sum::<f64>() as usize;
        (overlaps > 0).then_some(Self { tree, blocks, is_split, starts, counts: [qmp.m(), overlaps] })
    }

    pub fn apply(self, qmp: &Qmp, stack: &mut Stack) -> Qmp {
        let mut functions: Functions = qmp.functions.iter().map(|function| self.moved(function)).collect();
        for parent in 0..self.tree.cliques.len() {
            // An entry passes from one child to the next, so that no clique meets all the others.
            let mut holders = HashMap::new();
            for &child in &self.tree.cliques[parent].children {
                let separator = self.tree.cliques[child].separator();
                for (row, col) in (0..separator.len()).flat_map(|at| (at..separator.len()).map(move |to| (at, to))) {
                    let entry = Entry { row: separator[row], col: separator[col], value: 1.0 + f64::from(row == col) };
                    let holder = holders.insert(entry.key(), child).unwrap_or(parent);
                    let copies = [self.entry_in(child, entry), self.entry_in(holder, entry.times(-1.0))];
                    functions
                        .push_in_place(0.0, |matrix| matrix.extend(merged(copies.into_iter().flatten().collect())));
                }
            }
        }
        let height = self.starts[self.tree.cliques.len()];
        stack.push(Arc::new(self));
        Qmp::from_tidy(height, 1, functions)
    }

    fn row_in(&self, clique: usize, row: u32) -> Option<u32> {
        Some((self.starts[clique] + self.tree.position(clique, row)?) as u32)
    }

    fn entry_in(&self, clique: usize, entry: Entry) -> Option<Entry> {
        Some(Entry { row: self.row_in(clique, entry.row)?, col: self.row_in(clique, entry.col)?, ..entry }.upper())
    }

    /// A row in the clique that owns it.
    fn at_home(&self, row: u32) -> u32 {
        self.tree.home([row]).and_then(|home| self.row_in(home, row)).unwrap_or(row)
    }

    /// A function lies in one clique as far as it can, so that it couples few.
    fn moved(&self, function: FunctionRef<'_>) -> Function {
        let is_split = |row: &u32| self.is_split[self.blocks.of(*row as usize)];
        let first = self.tree.home(function.curved_rows().map(|row| row as u32).filter(is_split));
        let entry = |&entry: &Entry| {
            let inside = |clique: Option<usize>| self.entry_in(clique?, entry);
            let unsplit = || Entry { row: self.at_home(entry.row), col: self.at_home(entry.col), ..entry }.upper();
            inside(first).or_else(|| inside(self.tree.home([entry.row, entry.col]))).unwrap_or_else(unsplit)
        };
        let term = |term: &RankOne| {
            let home = self.tree.home(term.vector.iter().map(|g| g.0));
            let row = |row: u32| home.and_then(|home| self.row_in(home, row)).unwrap_or_else(|| self.at_home(row));
            let mut vector: Vec<_> = term.vector.iter().map(|&(old, g)| (row(old), g)).collect();
            vector.sort_by_key(|g| g.0);
            RankOne { weight: term.weight, vector }
        };
        let linear = function.linear.entries(1).map(|entry| Entry { row: self.at_home(entry.row), ..entry });
        Function {
            matrix: merged(function.matrix.iter().map(entry).collect()),
            rank_one: function.rank_one.iter().map(term).collect(),
            linear: Linear::Sparse(merged(linear.collect())),
            ..function.constant_part()
        }
    }
}

/// The Q with orthonormal rows that brings `own` Q nearest to `target`.
fn alignment(own: &DMatrix<f64>, target: &DMatrix<f64>) -> DMatrix<f64> {
    let (cross, shape) = (own.transpose() * target, (own.ncols(), target.ncols()));
    let is_finite = cross.iter().all(|value| value.is_finite());
    let svd = is_finite.then(|| cross.try_svd(true, true, f64::EPSILON, 100 * shape.1)).flatten();
    svd.and_then(|svd| Some(svd.u? * svd.v_t?)).unwrap_or_else(|| DMatrix::identity(shape.0, shape.1))
}

impl Transform for Decomposition {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let sources = Vec::from_iter(self.tree.cliques.iter().flat_map(|clique| &clique.rows));
        let old = |row: usize| point.x.row(*sources[row] as usize);
        let shape = Shape::of_widths((0..sources.len()).map(|row| old(row).len()));
        let x = Tall::filled(&shape, |row, out| add_row(out, 1.0, old(row)));
        let overlaps = vec![0.0; if point.multipliers.len() == self.counts[0] { self.counts[1] } else { 0 }];
        PrimalDual { x: Cow::Owned(x), multipliers: [point.multipliers, overlaps].concat(), ..point }
    }

    fn undo<'a>(&self, mut point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (cliques, new) = (&self.tree.cliques, &*point.x);
        let block_of = |clique: usize| self.blocks.of(cliques[clique].rows[0] as usize);
        let width_of =
            |clique: usize| (self.starts[clique]..self.starts[clique + 1]).map(|row| new.row(row).len()).max();
        let mut widths = vec![1; self.blocks.count()];
        (0..cliques.len()).for_each(|at| widths[block_of(at)] = widths[block_of(at)].max(width_of(at).unwrap_or(1)));
        let height = cliques.iter().map(|clique| clique.own).sum();
        let shape = Shape::of_widths((0..height).map(|row| widths[self.blocks.of(row)]));
        let mut x = Tall::of_shape(&shape, vec![0.0; shape.size()]);
        for (at, clique) in cliques.iter().enumerate().rev() {
            let (separator, width) = (clique.separator(), width_of(at).unwrap_or(1));
            let rows = |first: usize, count: usize| {
                let value = |row, col| new.row(self.starts[at] + first + row).get(col).copied().unwrap_or(0.0);
                DMatrix::from_fn(count, width, value)
            };
            let mut own = rows(0, clique.own);
            if !separator.is_empty() {
                let value = |row: usize, col: usize| x.row(separator[row] as usize)[col];
                let target = DMatrix::from_fn(separator.len(), widths[block_of(at)], value);
                own = &own * alignment(&rows(clique.own, separator.len()), &target);
            }
            for (&row, values) in clique.rows.iter().zip(own.row_iter()) {
                x.row_mut(row as usize).iter_mut().zip(&values).for_each(|(out, value)| *out = *value);
            }
        }
        point.multipliers.truncate(self.counts[0]);
        PrimalDual { x: Cow::Owned(x), ..point }
    }
}
