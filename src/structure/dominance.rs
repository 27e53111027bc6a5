//! Bounds on the trace that no one constraint gives: Y1 = 1 with Y ≥ 0, or Yᵢᵢ ≤ t with t ≤ 1.
//!
//! Constraints are added to a sum Σ wᵢAᵢ that stays diagonally dominant. Each must raise a new row. Its other entries are
//! cancelled by a constraint on that entry alone, or paid for by rows that are raised already.

use std::cell::OnceCell;
use std::collections::HashMap;

use super::confining::diagonal;
use crate::Qmp;
use crate::problem::{Entry, FunctionRef};

/// Each sweep raises rows by less than the last, so longer chains give no useful bound.
const SWEEPS: usize = 4;

/// The share of a row's margin that one sweep may spend.
const SPENT: f64 = 0.5;

/// The constraints with one entry off the diagonal, by its place and by the sign that they can give it, with its value.
type Singles = HashMap<(usize, usize, bool), (usize, f64)>;

/// What a unit of one constraint does to the sum.
#[derive(Default)]
struct Addition {
    /// (function, weight), its own first.
    weights: Vec<(usize, f64)>,
    /// (row, the change of its margin).
    changes: Vec<(usize, f64)>,
}

fn off_diagonal(function: FunctionRef<'_>) -> impl Iterator<Item = Entry> + '_ {
    let of_terms = function.rank_one.iter().flat_map(|term| term.entries());
    function.matrix.iter().copied().chain(of_terms).filter(|entry| entry.row != entry.col)
}

fn signs(function: FunctionRef<'_>) -> impl Iterator<Item = f64> + use<> {
    [1.0, -1.0].into_iter().take(if function.inequality { 1 } else { 2 })
}

fn singles(qmp: &Qmp) -> Singles {
    let mut singles = Singles::new();
    for (index, function) in (1..).zip(qmp.constraints()) {
        let mut entries = off_diagonal(function);
        let (Some(entry), None) = (entries.next(), entries.next()) else { continue };
        for sign in signs(function).filter(|sign| diagonal(function).all(|(_, value)| sign * value >= 0.0)) {
            singles.insert((entry.at().0, entry.at().1, sign * entry.value > 0.0), (index, entry.value));
        }
    }
    singles
}

fn addition(qmp: &Qmp, index: usize, sign: f64, margins: &[f64], known: &OnceCell<Singles>) -> Option<Addition> {
    let (function, singles) = (qmp.functions.get(index), || known.get_or_init(|| singles(qmp)));
    let new = || diagonal(function).filter(|&(row, _)| margins[row] == 0.0);
    let largest = new().map(|(_, value)| sign * value).reduce(f64::max)?;
    // A term's entries are not listed unless they might all be cancelled.
    let is_short = || function.rank_one.iter().all(|term| term.vector.len().pow(2) <= 4 * singles().len());
    if !(new().all(|(_, value)| sign * value > 0.0) && is_short()) {
        return None;
    }
    let (weight, mut addition) = (sign / largest, Addition::default());
    addition.weights.push((index, weight));
    for entry in off_diagonal(function) {
        let ((row, col), value) = (entry.at(), weight * entry.value);
        match singles().get(&(row, col, value < 0.0)).filter(|single| single.0 != index) {
            Some(&(single, own)) => addition.weights.push((single, -value / own)),
            None if margins[row].min(margins[col]) > 0.0 => {
                addition.changes.extend([row, col].map(|at| (at, -value.abs())))
            }
            None => return None,
        }
    }
    addition.changes.extend(diagonal(function).map(|(row, value)| (row, weight * value)));
    Some(addition)
}

/// These weights, whose sum is semidefinite, with more that raise further rows. `None` if there are no such.
pub fn extended(qmp: &Qmp, given: &[f64]) -> Option<Vec<f64>> {
    let (mut weights, mut margins, singles) = (given.to_vec(), vec![0.0; qmp.n], OnceCell::new());
    for (function, weight) in qmp.functions.iter().zip(given).filter(|(_, weight)| **weight != 0.0) {
        if off_diagonal(function).next().is_none() {
            diagonal(function).for_each(|(row, value)| margins[row] += weight * value);
        }
    }
    for _ in 0..SWEEPS {
        let of_one = |index: usize| {
            signs(qmp.functions.get(index)).find_map(|sign| addition(qmp, index, sign, &margins, &singles))
        };
        let is_whole = !margins.contains(&0.0);
        let additions = Vec::from_iter((1..=qmp.m()).take_while(|_| !is_whole).filter_map(of_one));
        if additions.is_empty() {
            break;
        }
        let mut debts = vec![0.0; qmp.n];
        additions.iter().flat_map(|own| &own.changes).for_each(|&(row, change)| debts[row] += (-change).max(0.0));
        let shares = Vec::from_iter(margins.iter().zip(debts).map(|(margin, debt)| (SPENT * margin / debt).min(1.0)));
        for Addition { weights: parts, changes } in additions {
            let share = changes.iter().filter(|own| own.1 < 0.0).map(|own| shares[own.0]).fold(1.0, f64::min);
            parts.iter().for_each(|&(function, weight)| weights[function] += share * weight);
            changes.iter().for_each(|&(row, change)| margins[row] += share * change);
        }
    }
    (weights != given).then_some(weights)
}
