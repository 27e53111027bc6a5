//! Gives each free variable of an SDP one row of X, in which the functions are linear.
//!
//! The problem has it as t = ‖u‖² − ‖v‖², for two rows of the factor. Those have no unique optimum, and no slope at
//! t = 0. An SDP that declares none keeps its pairs: in files they are often dependent, and the squares keep them small.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Presolve, PrimalDual, Transform};
use crate::linalg::{Shape, Tall, add_row, row_dot};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, LinearRef, RankOne, merged};
use crate::structure::{Pair, opposite_pairs};
use crate::{Block, Qmp, Sdp};

struct FreeVariables {
    /// For each old row, its new one, and the sign of its square in t, or zero for any other row.
    rows: Vec<(u32, f64)>,
    /// For each new row, its old one, or the rows u and v.
    sources: Vec<(usize, Option<usize>)>,
}

pub fn linearise(presolve: &mut Presolve<'_>) {
    let (qmp, blocks) = (&presolve.qmp, presolve.sdp.map_or(&[][..], Sdp::blocks));
    let is_declared = blocks.iter().any(|block| matches!(block, Block::Free(_)));
    let mut pairs = if is_declared { opposite_pairs(qmp) } else { Vec::new() };
    pairs.retain(Pair::is_a_plain_difference);
    let Some(free) = (!pairs.is_empty()).then(|| FreeVariables::new(qmp.n, &pairs)) else { return };
    let functions: Option<Functions> = qmp.functions.iter().map(|function| free.linearised(function, qmp.k)).collect();
    let lost = qmp.remainders().map(|(index, lost)| Some((index, free.linearised(lost, qmp.k)?)));
    if let Some((functions, lost)) = functions.zip(lost.collect::<Option<Vec<_>>>()) {
        presolve.qmp = Qmp::from_tidy(free.sources.len(), qmp.k.max(1), functions).with_remainder(lost);
        presolve.stack.push(Arc::new(free));
    }
}

impl FreeVariables {
    fn new(n: usize, pairs: &[Pair]) -> Self {
        let mut sources: Vec<_> = (0..n).map(|row| Some((row, None))).collect();
        for &Pair { rows: [u, v], .. } in pairs {
            (sources[u.min(v)], sources[u.max(v)]) = (Some((u.min(v), Some(u.max(v)))), None);
        }
        let (sources, mut rows): (Vec<_>, _) = (sources.into_iter().flatten().collect(), vec![(0, 0.0); n]);
        for (new, &(u, v)) in (0..).zip(&sources) {
            rows[u] = (new, f64::from(v.is_some()));
            v.into_iter().for_each(|v| rows[v] = (new, -1.0));
        }
        Self { rows, sources }
    }

    /// `None` unless the function sees each pair exactly as a difference.
    fn linearised(&self, function: FunctionRef<'_>, k: usize) -> Option<Function> {
        let plain = |row: u32| Some(self.rows[row as usize]).filter(|row| row.1 == 0.0).map(|row| row.0);
        let (mut matrix, mut of_u, mut of_v) = (Vec::new(), Vec::new(), Vec::new());
        for &Entry { row, col, value } in function.matrix {
            match self.rows[row as usize] {
                (row, 0.0) => matrix.push(Entry { row, col: plain(col)?, value }),
                (row, 1.0) => of_u.push(Entry { row, col: 0, value: value / 2.0 }),
                (row, _) => of_v.push(Entry { row, col: 0, value: -value / 2.0 }),
            }
        }
        let mut slopes = Some(merged(of_v)).filter(|of_v| *of_v == of_u)?;
        for entry in function.linear.entries(k) {
            slopes.push(Entry { row: plain(entry.row)?, ..entry });
        }
        let renumbered = |term: &RankOne| {
            let vector = term.vector.iter().map(|&(row, g)| Some((plain(row)?, g))).collect::<Option<_>>()?;
            Some(RankOne { weight: term.weight, vector })
        };
        let linear = if let LinearRef::Dense(_) = function.linear {
            let mut dense = Tall::zeros(self.sources.len(), k);
            LinearRef::Sparse(&slopes).add_to(&mut dense);
            Linear::Dense(Arc::new(dense.values))
        } else {
            Linear::Sparse(merged(slopes))
        };
        let FunctionRef { constant, inequality, .. } = function;
        let rank_one = function.rank_one.iter().map(renumbered).collect::<Option<_>>()?;
        Some(Function { matrix, rank_one, linear, constant, inequality })
    }
}

impl Transform for FreeVariables {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (old, square) = (&*point.x, |row: usize| row_dot(point.x.row(row), point.x.row(row)));
        let shape = Shape::of_widths(self.sources.iter().map(|source| old.row(source.0).len()));
        let x = Tall::filled(&shape, |row, out| match self.sources[row] {
            (u, Some(v)) => out[0] = square(u) - square(v),
            (own, None) => add_row(out, 1.0, old.row(own)),
        });
        PrimalDual { x: Cow::Owned(x), ..point }
    }

    /// u = √t or v = √−t.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let new = |row: usize| point.x.row(self.rows[row].0 as usize);
        let shape = Shape::of_widths((0..self.rows.len()).map(|row| new(row).len()));
        let x = Tall::filled(&shape, |row, out| match self.rows[row].1 {
            0.0 => out.copy_from_slice(new(row)),
            sign => out[0] = (sign * new(row)[0]).max(0.0).sqrt(),
        });
        PrimalDual { x: Cow::Owned(x), ..point }
    }

    fn undo_row_units(&self, units: Vec<f64>, size: f64) -> Vec<f64> {
        let unit = |&(row, sign): &(u32, f64)| match sign {
            0.0 => units[row as usize],
            _ => (units[row as usize] / size).sqrt(),
        };
        self.rows.iter().map(unit).collect()
    }
}
