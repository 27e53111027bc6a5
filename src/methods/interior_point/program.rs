//! The method's input: minimise ⟨C, Y⟩ + cᵀu subject to 𝒜(Y) + Fu = b, for a block-diagonal Y ⪰ 0 and a free u.
//!
//! The dual maximises −bᵀγ subject to Z = C + 𝒜*(γ) ⪰ 0 and c + Fᵀγ = 0. A block-diagonal matrix is one
//! flat vector of full, column-major blocks. The nonnegative variables are its blocks of order one.

use std::ops::Range;

use super::dense::{add_lower_product, add_product, dot, mirror, view, view_mut};
use super::tile::Real;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{Twofold, row_dot, widened};
use crate::run::{Monitor, Step};

/// The matrix value · (e_row e_colᵀ + e_col e_rowᵀ), with row ≤ col. On the diagonal it has twice the value.
#[derive(Clone, Copy)]
pub struct Pair {
    pub row: u32,
    pub col: u32,
    pub value: f64,
}

impl Pair {
    pub fn at(&self) -> (usize, usize) {
        (self.row as usize, self.col as usize)
    }
}

/// One constraint's sparse terms in one block.
#[derive(Clone)]
pub struct Part {
    pub constraint: usize,
    /// The constraint's place in the block's element of the Schur matrix.
    pub slot: usize,
    pub pairs: Range<usize>,
}

/// A constraint's term weight · g gᵀ.
#[derive(Clone)]
pub struct RankOne {
    pub constraint: usize,
    pub slot: usize,
    pub weight: f64,
}

#[derive(Default)]
pub struct Block<T = f64> {
    pub order: usize,
    offset: usize,
    /// The longest first, once the program is finished.
    pub parts: Vec<Part>,
    pub pairs: Vec<Pair>,
    /// By increasing constraint.
    pub rank_ones: Vec<RankOne>,
    /// The g of each rank-one term, as a column.
    pub vectors: Vec<T>,
}

impl<T: Real> Block<T> {
    /// The block's place in a flat block-diagonal matrix.
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.order * self.order
    }

    pub fn pairs_of(&self, part: &Part) -> &[Pair] {
        &self.pairs[part.pairs.clone()]
    }

    /// The matrix times every g.
    pub fn times_vectors(&self, matrix: &[T], monitor: &Monitor) -> Step<Vec<T>> {
        let (mut out, n) = (vec![T::ZERO; self.vectors.len()], self.order);
        if !out.is_empty() {
            add_product(view_mut(&mut out, n), 1.0, view(matrix, n), view(&self.vectors, n), Some(monitor))?;
        }
        Ok(out)
    }
}

impl Block {
    /// Each part and each rank-one term, as its constraint and its squared Frobenius norm.
    fn squares(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        let square = |pair: &Pair| pair.value * pair.value * if pair.row == pair.col { 4.0 } else { 2.0 };
        let parts = self.parts.iter().map(move |part| (part.constraint, self.pairs_of(part).iter().map(square).sum()));
        let terms = self.rank_ones.iter().zip(self.vectors.chunks_exact(self.order));
        parts.chain(terms.map(|(term, g)| (term.constraint, (term.weight * row_dot(g, g)).powi(2))))
    }

    fn sort_parts(&mut self) {
        self.parts.sort_by_key(|part| std::cmp::Reverse(part.pairs.len()));
        let mut pairs = Vec::with_capacity(self.pairs.len());
        for part in &mut self.parts {
            let start = pairs.len();
            pairs.extend_from_slice(&self.pairs[part.pairs.clone()]);
            part.pairs = start..pairs.len();
        }
        self.pairs = pairs;
    }
}

/// A free variable's cost, and its column of F as (constraint, value).
#[derive(Clone, Default)]
pub struct FreeColumn {
    pub cost: f64,
    pub entries: Vec<(usize, f64)>,
}

/// The objective or a constraint.
#[derive(Clone, Copy)]
pub enum Owner {
    Objective,
    Constraint(usize),
}

pub struct Program<T = f64> {
    pub blocks: Vec<Block<T>>,
    pub free: Vec<FreeColumn>,
    /// C.
    pub cost: Vec<T>,
    /// Is added to both values.
    pub constant: f64,
    /// b.
    pub sides: Vec<T>,
    /// About the norm of each constraint's coefficients, and 1 where it has none.
    pub norms: Vec<f64>,
}

impl Program {
    /// A program of zeros. Add to it constraint by constraint, then [`finish`](Self::finish) it.
    pub fn new(orders: &[usize], free: usize, constraints: usize) -> Self {
        let mut len = 0;
        let block = |&order: &usize| {
            len += order * order;
            Block { order, offset: len - order * order, ..Block::default() }
        };
        let (blocks, free) = (orders.iter().map(block).collect(), vec![FreeColumn::default(); free]);
        let (sides, norms) = (vec![0.0; constraints], vec![0.0; constraints]);
        Self { blocks, free, cost: vec![0.0; len], constant: 0.0, sides, norms }
    }

    /// Adds to an entry of a block and to its mirror image.
    pub fn add_entry(&mut self, owner: Owner, block: usize, (row, col): (usize, usize), value: f64) {
        let (block, value) = (&mut self.blocks[block], if row == col { value / 2.0 } else { value });
        let Owner::Constraint(constraint) = owner else {
            self.cost[block.offset + row * block.order + col] += value;
            self.cost[block.offset + col * block.order + row] += value;
            return;
        };
        block.pairs.push(Pair { row: row.min(col) as u32, col: row.max(col) as u32, value });
        let end = block.pairs.len();
        match block.parts.last_mut() {
            Some(part) if part.constraint == constraint => part.pairs.end = end,
            _ => block.parts.push(Part { constraint, slot: constraint, pairs: end - 1..end }),
        }
    }

    /// Adds weight · g gᵀ to a block, for the g with these (row, value). It stays rank one where that is cheaper.
    pub fn add_rank_one(&mut self, owner: Owner, block: usize, weight: f64, g: &[(usize, f64)]) {
        let target = &mut self.blocks[block];
        if let Owner::Constraint(constraint) = owner
            && g.len() * g.len() > 4 * target.order
        {
            let start = target.vectors.len();
            target.vectors.resize(start + target.order, 0.0);
            g.iter().for_each(|&(row, value)| target.vectors[start + row] = value);
            target.rank_ones.push(RankOne { constraint, slot: constraint, weight });
            return;
        }
        for (first, &(row, left)) in g.iter().enumerate() {
            g[first..].iter().for_each(|&(col, right)| self.add_entry(owner, block, (row, col), weight * left * right));
        }
    }

    pub fn add_free(&mut self, owner: Owner, variable: usize, value: f64) {
        match owner {
            Owner::Objective => self.free[variable].cost += value,
            Owner::Constraint(constraint) => self.free[variable].entries.push((constraint, value)),
        }
    }

    pub fn finish(mut self) -> Self {
        self.blocks.iter_mut().for_each(Block::sort_parts);
        let free = self.free.iter().flat_map(|column| &column.entries).map(|&(row, value)| (row, value * value));
        self.blocks.iter().flat_map(Block::squares).chain(free).for_each(|(row, square)| self.norms[row] += square);
        self.norms.iter_mut().for_each(|norm| *norm = if *norm > 0.0 { norm.sqrt() } else { 1.0 });
        self
    }

    /// The same for work with twice the digits.
    pub fn widened(&self) -> Program<Twofold> {
        let block = |block: &Block| {
            let (parts, pairs, rank_ones) = (block.parts.clone(), block.pairs.clone(), block.rank_ones.clone());
            Block {
                order: block.order,
                offset: block.offset,
                parts,
                pairs,
                rank_ones,
                vectors: widened(&block.vectors),
            }
        };
        let (blocks, free, norms) = (self.blocks.iter().map(block).collect(), self.free.clone(), self.norms.clone());
        Program { blocks, free, cost: widened(&self.cost), constant: self.constant, sides: widened(&self.sides), norms }
    }
}

impl<T: Real> Program<T> {
    /// The number of constraints.
    pub fn m(&self) -> usize {
        self.sides.len()
    }

    /// The order of Y.
    pub fn order(&self) -> usize {
        self.blocks.iter().map(|block| block.order).sum()
    }

    /// cᵀu.
    pub fn free_cost(&self, u: &[T]) -> T {
        T::total(self.free.iter().zip(u).map(|(column, u)| u.times(column.cost)))
    }

    /// 𝒜(matrix), for a symmetric matrix.
    pub fn apply(&self, matrix: &[T], monitor: &Monitor) -> Step<Vec<T>> {
        let mut out = vec![T::ZERO; self.m()];
        vectorised!({
            for block in &self.blocks {
                let (matrix, n) = (&matrix[block.range()], block.order);
                for part in &block.parts {
                    let mut sum = T::ZERO;
                    for pair in block.pairs_of(part) {
                        sum = sum.plus_product(T::from(2.0 * pair.value), matrix[pair.at().0 * n + pair.at().1]);
                    }
                    out[part.constraint] += sum;
                }
            }
        });
        for block in self.blocks.iter().filter(|block| !block.rank_ones.is_empty()) {
            let (images, n) = (block.times_vectors(&matrix[block.range()], monitor)?, block.order);
            for (term, (g, image)) in block.rank_ones.iter().zip(block.vectors.chunks(n).zip(images.chunks(n))) {
                out[term.constraint] += dot(g, image).times(term.weight);
            }
        }
        Ok(out)
    }

    /// Adds 𝒜*(weights) to a symmetric matrix.
    pub fn add_adjoint(&self, matrix: &mut [T], weights: &[T], monitor: &Monitor) -> Step<()> {
        vectorised!({
            for block in &self.blocks {
                let (matrix, n) = (&mut matrix[block.range()], block.order);
                for part in &block.parts {
                    for pair in block.pairs_of(part) {
                        let ((row, col), weight, value) = (pair.at(), weights[part.constraint], T::from(pair.value));
                        matrix[row * n + col] = matrix[row * n + col].plus_product(weight, value);
                        matrix[col * n + row] = matrix[col * n + row].plus_product(weight, value);
                    }
                }
            }
        });
        for block in self.blocks.iter().filter(|block| !block.rank_ones.is_empty()) {
            let (matrix, n, mut scaled) = (&mut matrix[block.range()], block.order, block.vectors.clone());
            for (g, term) in scaled.chunks_exact_mut(n).zip(&block.rank_ones) {
                let weight = weights[term.constraint].times(term.weight);
                g.iter_mut().for_each(|value| *value *= weight);
            }
            add_lower_product(view_mut(matrix, n), 1.0, view(&scaled, n), view(&block.vectors, n), Some(monitor))?;
            mirror(matrix, n);
        }
        Ok(())
    }
}
