//! Between a cone program, whose variables are coordinates, and an SDP, whose variable is a factor of Y.

use std::borrow::Cow;
use std::sync::Arc;

use crate::linalg::{Tall, add_row, row_dot};
use crate::presolve::{Inverse, PrimalDual, Stack, Transform};
use crate::problem::{ConeProgram, Entry, Function, FunctionRef, Functions, block_starts, merged};
use crate::structure::{Blocks, Pair, opposite_pairs};
use crate::{Block, Qmp, Sdp};

struct Lift {
    cones: Vec<Block>,
    /// The factor's row for each row of the cones' blocks, taken in order.
    rows: Vec<usize>,
}

/// The SDP whose blocks hold the cones. Its functions are the program's, and so are their multipliers.
pub fn lift(program: &ConeProgram, stack: &mut Stack) -> Sdp {
    let blocks: Vec<_> = program.cones.iter().map(|cone| cone.stored()).collect();
    let (starts, mut firsts, mut upper) = (block_starts(&blocks), Vec::new(), Vec::new());
    for (cone, &start) in program.cones.iter().zip(&starts) {
        for at in cone.coordinates() {
            firsts.push(upper.len());
            cone.push_term(start, at, 1.0, &mut upper);
        }
    }
    firsts.push(upper.len());
    let function = |(terms, constant, inequality): (_, f64, bool)| {
        let scaled =
            |(at, weight): (usize, f64)| upper[firsts[at]..firsts[at + 1]].iter().map(move |e| e.times(2.0 * weight));
        let entries = Iterator::flat_map(terms, scaled);
        Function { matrix: merged(entries.collect()), constant, inequality, ..Function::default() }
    };
    let factored = Qmp::from_tidy(starts[blocks.len()], 0, program.rows().map(function).collect::<Functions>());
    stack.push(Arc::new(Lift { cones: program.cones.clone(), rows: (0..factored.n).collect() }));
    Sdp { minimises: true, is_at_least: vec![false; factored.m()], ..Sdp::maximising(blocks, factored) }
}

/// The way back, for an SDP in its factor with no rank-one terms. The cones are those that its entries show.
pub fn coordinates(factored: &Qmp, stack: &mut Stack) -> ConeProgram {
    let (blocks, mut pairs) = (Blocks::new(factored, &[]), opposite_pairs(factored));
    pairs.retain(Pair::is_a_plain_difference);
    let (mut cones, mut rows, mut is_paired) = (Vec::new(), Vec::new(), vec![false; factored.n]);
    for block in (0..blocks.count()).filter(|&block| blocks.order(block) > 1) {
        cones.push(Block::Matrix(blocks.order(block)));
        rows.extend(blocks.rows(block));
    }
    pairs.iter().flat_map(|pair| pair.rows).for_each(|row| is_paired[row] = true);
    let lone: Vec<usize> =
        (0..factored.n).filter(|&row| blocks.order(blocks.of(row)) == 1 && !is_paired[row]).collect();
    cones.extend([Block::Diagonal(lone.len()), Block::Free(pairs.len())]);
    rows.extend(lone.into_iter().chain(pairs.iter().flat_map(|pair| pair.rows)));

    // The variable on each row's diagonal, and the row's place in its block. A pair's second row has none.
    let (mut places, mut first, mut start) = (vec![None; factored.n], 0, 0);
    for cone in &cones {
        for (at, own) in cone.coordinates().enumerate().filter(|own| own.1.row == own.1.col) {
            places[rows[start + own.row * (cone.size() / cone.order())]] = Some((first + at, own.row));
        }
        (first, start) = (first + cone.dimension(), start + cone.size());
    }
    let row = |function: FunctionRef<'_>| {
        let term = |entry: &Entry| {
            let ((diagonal, row), (_, col)) = (places[entry.at().0]?, places[entry.at().1]?);
            Some((diagonal + col - row, if row == col { entry.value / 2.0 } else { entry.value }))
        };
        let mut terms: Vec<_> = function.matrix.iter().filter_map(term).collect();
        terms.sort_by_key(|term| term.0);
        (terms, function.constant, function.inequality)
    };
    let program = ConeProgram::from_rows(cones, factored.functions.iter().map(row));
    stack.push(Arc::new(Inverse(Lift { cones: program.cones.clone(), rows })));
    program
}

impl Transform for Lift {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let mut rest = &point.x.values[..];
        let factor =
            |cone: &Block| Tall::from_matrix(&cone.factor(rest.split_off(..cone.dimension()).unwrap_or_default()));
        let factors: Vec<Tall> = self.cones.iter().map(factor).collect();
        let mut x = Tall::zeros(self.rows.len(), factors.iter().map(|factor| factor.width).max().unwrap_or(1));
        let rows = factors.iter().flat_map(|factor| factor.values.chunks_exact(factor.width));
        self.rows.iter().zip(rows).for_each(|(&row, own)| add_row(x.row_mut(row), 1.0, own));
        PrimalDual { x: Cow::Owned(x), ..point }
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (mut x, mut rows) = (Vec::new(), &self.rows[..]);
        for cone in &self.cones {
            let own = rows.split_off(..cone.size()).unwrap_or_default();
            let dot = |a: usize, b: usize| row_dot(point.x.row(own[a]), point.x.row(own[b]));
            x.extend(cone.coordinates().map(|at| cone.value(at, dot)));
        }
        PrimalDual { x: Cow::Owned(Tall::new(1, x)), ..point }
    }
}
