//! Gives each free variable of an SDP one row of X, in which the functions are linear.
//!
//! The problem has it as t = ‖u‖² − ‖v‖², for two adjacent rows of the factor. Those have no unique optimum,
//! and no slope at t = 0.

use std::sync::Arc;

use crate::Qmp;
use crate::linalg::{Shape, Tall, add_row, row_dot};
use crate::problem::function::{Entry, Function, FunctionRef, Linear, LinearRef, RankOne, merged};
use crate::problem::functions::Functions;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Plain,
    Positive,
    Negative,
}

pub struct FreeVariables {
    /// For each old row, its new one and its role.
    rows: Vec<(u32, Role)>,
    /// For each new row, its first old one.
    sources: Vec<u32>,
}

impl FreeVariables {
    /// For the pairs that begin at these rows. `None` if there are none, or if they are not plain pairs.
    pub fn new(qmp: &Qmp, firsts: impl IntoIterator<Item = usize>) -> Option<(Self, Qmp)> {
        let mut roles = vec![Role::Plain; qmp.n];
        for first in firsts {
            roles.get_mut(first..first + 2)?.copy_from_slice(&[Role::Positive, Role::Negative]);
        }
        let sources: Vec<u32> =
            (0..).zip(&roles).filter(|(_, role)| **role != Role::Negative).map(|row| row.0).collect();
        let numbers = roles.iter().scan(0, |count, role| {
            *count += u32::from(*role != Role::Negative);
            Some(*count - 1)
        });
        let free = Some(Self { rows: numbers.zip(roles.iter().copied()).collect(), sources })
            .filter(|free| free.sources.len() < qmp.n)?;
        let functions = qmp.functions.iter().map(|function| free.linearised(function, qmp.k));
        let linear = Qmp::from_tidy(free.sources.len(), qmp.k.max(1), functions.collect::<Option<Functions>>()?);
        let lost = qmp.remainders().map(|(index, lost)| Some((index, free.linearised(lost, qmp.k)?)));
        let linear = linear.with_remainder(lost.collect::<Option<Vec<_>>>()?);
        Some((free, linear))
    }

    fn role(&self, row: u32) -> Role {
        self.rows[row as usize].1
    }

    fn linearised(&self, function: FunctionRef<'_>, k: usize) -> Option<Function> {
        let plain = |row: u32| (self.role(row) == Role::Plain).then(|| self.rows[row as usize].0);
        let (mut matrix, mut slopes, mut entries) = (Vec::new(), Vec::new(), function.matrix.iter());
        while let Some(&Entry { row, col, value }) = entries.next() {
            if self.role(row) == Role::Positive && row == col {
                entries.next().filter(|next| **next == Entry { row: row + 1, col: col + 1, value: -value })?;
                slopes.push(Entry { row: self.rows[row as usize].0, col: 0, value: value / 2.0 });
            } else {
                matrix.push(Entry { row: plain(row)?, col: plain(col)?, value });
            }
        }
        for entry in function.linear.entries(k) {
            slopes.push(Entry { row: plain(entry.row)?, ..entry });
        }
        let renumbered = |term: &RankOne| {
            let vector = term.vector.iter().map(|&(row, g)| Some((plain(row)?, g))).collect::<Option<_>>()?;
            Some(RankOne { weight: term.weight, vector })
        };
        let linear = if let LinearRef::Dense(_) = function.linear {
            let mut dense = Tall::zeros(self.sources.len(), k);
            slopes.iter().for_each(|entry| dense.row_mut(entry.at().0)[entry.at().1] = entry.value);
            Linear::Dense(Arc::new(dense.values))
        } else {
            Linear::Sparse(merged(slopes))
        };
        let FunctionRef { constant, inequality, .. } = function;
        let rank_one = function.rank_one.iter().map(renumbered).collect::<Option<_>>()?;
        Some(Function { matrix, rank_one, linear, constant, inequality })
    }

    /// The old rows, with u = √t or v = √−t.
    pub fn paired(&self, x: &Tall) -> Tall {
        let shape = Shape::of_widths(self.rows.iter().map(|&(row, _)| x.row(row as usize).len()));
        Tall::filled(&shape, |row, out| match (x.row(self.rows[row].0 as usize), self.rows[row].1) {
            (own, Role::Plain) => out.copy_from_slice(own),
            (own, Role::Positive) => out[0] = own[0].max(0.0).sqrt(),
            (own, Role::Negative) => out[0] = (-own[0]).max(0.0).sqrt(),
        })
    }

    /// The new rows.
    pub fn unpaired(&self, old: &Tall) -> Tall {
        let square = |row: usize| row_dot(old.row(row), old.row(row));
        let shape = Shape::of_widths(self.sources.iter().map(|&row| old.row(row as usize).len()));
        Tall::filled(&shape, |row, out| match self.sources[row] as usize {
            first if self.rows[first].1 == Role::Positive => out[0] = square(first) - square(first + 1),
            own => add_row(out, 1.0, old.row(own)),
        })
    }

    /// A factor for each old row from those of the new ones, where X has about this size.
    pub fn spread_factors(&self, factors: &[f64], size: f64) -> Vec<f64> {
        let of = |&(row, role): &(u32, Role)| match role {
            Role::Plain => factors[row as usize],
            Role::Positive | Role::Negative => (factors[row as usize] / size).sqrt(),
        };
        self.rows.iter().map(of).collect()
    }
}
