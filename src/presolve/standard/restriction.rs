//! Sets some rows of a standard form to zero, and leaves out some constraints.

use std::borrow::Cow;
use std::sync::Arc;

use crate::Qmp;
use crate::linalg::{Tall, add_row};
use crate::presolve::{PrimalDual, Stack, Transform};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, RankOne};

struct Restriction {
    keeps_row: Vec<bool>,
    keeps_constraint: Vec<bool>,
}

/// The rows keep their numbers. `None` if all is kept.
pub fn restrict(qmp: &Qmp, keeps_row: Vec<bool>, keeps_constraint: Vec<bool>, stack: &mut Stack) -> Option<Qmp> {
    keeps_row.iter().chain(&keeps_constraint).find(|keeps| !**keeps)?;
    let keeps = |row: u32| keeps_row[row as usize];
    let restricted = |function: FunctionRef<'_>| {
        let matrix = function.matrix.iter().filter(|entry| keeps(entry.row) && keeps(entry.col)).copied().collect();
        let linear: Vec<Entry> = function.linear.entries(1).filter(|entry| keeps(entry.row)).collect();
        let term = |term: &RankOne| RankOne {
            weight: term.weight,
            vector: term.vector.iter().filter(|g| keeps(g.0)).copied().collect(),
        };
        let rank_one = function.rank_one.iter().map(term).filter(|term| !term.vector.is_empty()).collect();
        Function { matrix, rank_one, linear: Linear::Sparse(linear), ..function.constant_part() }
    };
    let kept = qmp.functions.iter().zip([true].iter().chain(&keeps_constraint)).filter(|own| *own.1);
    let functions: Functions = kept.map(|own| restricted(own.0)).collect();
    stack.push(Arc::new(Restriction { keeps_row, keeps_constraint }));
    Some(Qmp::from_tidy(qmp.n, 1, functions))
}

impl Restriction {
    fn kept_rows(&self, x: &Tall) -> Cow<'static, Tall> {
        Cow::Owned(Tall::filled(&x.shape(), |row, out| add_row(out, f64::from(self.keeps_row[row]), x.row(row))))
    }
}

impl Transform for Restriction {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let kept = point.multipliers.iter().zip(&self.keeps_constraint).filter(|own| *own.1);
        PrimalDual { x: self.kept_rows(&point.x), multipliers: kept.map(|own| *own.0).collect(), role: point.role }
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let mut kept = point.multipliers.iter().copied();
        let multipliers = self.keeps_constraint.iter().map_while(|&keeps| if keeps { kept.next() } else { Some(0.0) });
        PrimalDual { x: self.kept_rows(&point.x), multipliers: multipliers.collect(), role: point.role }
    }
}
