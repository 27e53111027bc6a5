//! The method's input: minimise ⟨C, Y⟩ + cᵀu subject to 𝒜(Y) + Fu = b, for a block-diagonal Y ⪰ 0 and a free u.
//!
//! The dual maximises −bᵀγ subject to Z = C + 𝒜*(γ) ⪰ 0 and c + Fᵀγ = 0. A block-diagonal matrix is one
//! flat vector of full, column-major blocks. The nonnegative variables are its blocks of order one.

use std::ops::Range;

use super::dense::{add_lower_product, add_product, lane_dot, mirror, view, view_mut};
use crate::linalg::row_dot;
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
pub struct Part {
    pub constraint: usize,
    pub pairs: Range<usize>,
}

/// A constraint's term weight · g gᵀ.
pub struct RankOne {
    pub constraint: usize,
    pub weight: f64,
}

#[derive(Default)]
pub struct Block {
    pub order: usize,
    offset: usize,
    /// The longest first, once the program is finished.
    pub parts: Vec<Part>,
    pub pairs: Vec<Pair>,
    /// By increasing constraint.
    pub rank_ones: Vec<RankOne>,
    /// The g of each rank-one term, as a column.
    pub vectors: Vec<f64>,
}

impl Block {
    /// The block's place in a flat block-diagonal matrix.
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.order * self.order
    }

    pub fn pairs_of(&self, part: &Part) -> &[Pair] {
        &self.pairs[part.pairs.clone()]
    }

    /// The matrix times every g.
    pub fn times_vectors(&self, matrix: &[f64], monitor: &Monitor) -> Step<Vec<f64>> {
        let (mut out, n) = (vec![0.0; self.vectors.len()], self.order);
        if !out.is_empty() {
            add_product(view_mut(&mut out, n), 1.0, view(matrix, n), view(&self.vectors, n), Some(monitor))?;
        }
        Ok(out)
    }

    /// Each part and each rank-one term, as its constraint and its squared Frobenius norm.
    pub fn squares(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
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

pub struct Program {
    pub blocks: Vec<Block>,
    pub free: Vec<FreeColumn>,
    /// C.
    pub cost: Vec<f64>,
    /// Is added to both values.
    pub constant: f64,
    /// b.
    pub sides: Vec<f64>,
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
            _ => block.parts.push(Part { constraint, pairs: end - 1..end }),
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
            target.rank_ones.push(RankOne { constraint, weight });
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

    /// The number of constraints.
    pub fn m(&self) -> usize {
        self.sides.len()
    }

    /// The order of Y.
    pub fn order(&self) -> usize {
        self.blocks.iter().map(|block| block.order).sum()
    }

    /// cᵀu.
    pub fn free_cost(&self, u: &[f64]) -> f64 {
        self.free.iter().zip(u).map(|(column, u)| column.cost * u).sum()
    }

    /// 𝒜(matrix), for a symmetric matrix.
    pub fn apply(&self, matrix: &[f64], monitor: &Monitor) -> Step<Vec<f64>> {
        let mut out = vec![0.0; self.m()];
        for block in &self.blocks {
            let (matrix, n) = (&matrix[block.range()], block.order);
            for part in &block.parts {
                let term = |pair: &Pair| pair.value * matrix[pair.row as usize * n + pair.col as usize];
                out[part.constraint] += 2.0 * block.pairs_of(part).iter().map(term).sum::<f64>();
            }
            let images = block.times_vectors(matrix, monitor)?;
            for (index, term) in block.rank_ones.iter().enumerate() {
                let column = index * n..(index + 1) * n;
                out[term.constraint] += term.weight * lane_dot(&block.vectors[column.clone()], &images[column]);
            }
        }
        Ok(out)
    }

    /// Adds 𝒜*(weights) to a symmetric matrix.
    pub fn add_adjoint(&self, matrix: &mut [f64], weights: &[f64], monitor: &Monitor) -> Step<()> {
        for block in &self.blocks {
            let (matrix, n) = (&mut matrix[block.range()], block.order);
            for part in &block.parts {
                for pair in block.pairs_of(part) {
                    let ((row, col), value) = (pair.at(), weights[part.constraint] * pair.value);
                    matrix[row * n + col] += value;
                    matrix[col * n + row] += value;
                }
            }
            if !block.rank_ones.is_empty() {
                let mut scaled = block.vectors.clone();
                for (g, term) in scaled.chunks_exact_mut(n).zip(&block.rank_ones) {
                    g.iter_mut().for_each(|value| *value *= term.weight * weights[term.constraint]);
                }
                add_lower_product(view_mut(matrix, n), 1.0, view(&scaled, n), view(&block.vectors, n), Some(monitor))?;
                mirror(matrix, n);
            }
        }
        Ok(())
    }
}
