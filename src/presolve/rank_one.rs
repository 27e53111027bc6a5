//! Stores each rank-one matrix in the cheaper way. Points stay as they are, so there is nothing to undo.

use rayon::prelude::*;

use super::Presolve;
use crate::Qmp;
use crate::problem::{FunctionRef, Functions};
use crate::structure::known_block::{RANK_ONE_ROUNDING, as_rank_one};

/// A term of at most the first number of rows is stored as entries, and one of at least the second as a vector.
const FEW_ROWS: usize = 4;
const MANY_ROWS: usize = 8;

/// Multiplies out the terms on a few rows, since a sparse factorisation can take entries.
pub fn expand(presolve: &mut Presolve<'_>) {
    let qmp = &presolve.qmp;
    let is_small = |function: FunctionRef<'_>| {
        !function.rank_one.is_empty() && function.rank_one.iter().all(|term| term.vector.len() <= FEW_ROWS)
    };
    let expand = |(index, function): (usize, FunctionRef<'_>)| {
        let earlier = qmp.exact().remainder(index).unwrap_or(FunctionRef::ZERO);
        if !is_small(function) {
            return (function.owned(), earlier.owned());
        }
        let parts = [function.matrix, earlier.matrix].concat();
        let [matrix, lost] = FunctionRef { matrix: &parts, ..function }.exactly_expanded_matrix();
        (FunctionRef { rank_one: &[], ..function }.with_matrix(matrix), earlier.with_matrix(lost))
    };
    if presolve.sdp.is_none() && qmp.functions.iter().any(is_small) {
        let (rounded, lost): (Vec<_>, Vec<_>) = qmp.functions.par_iter().enumerate().map(expand).unzip();
        presolve.qmp = Qmp::from_tidy(qmp.n, qmp.k, rounded).with_remainder(lost.into_iter().enumerate());
    }
}

/// Stores an SDP's dense g gᵀ as g, which is cheaper and does not cancel near gᵀV = 0.
pub fn compact(presolve: &mut Presolve<'_>) {
    let (qmp, term_of) = (&presolve.qmp, |function: FunctionRef<'_>| as_rank_one(function.matrix, MANY_ROWS));
    if presolve.sdp.is_none() || qmp.functions.iter().all(|function| term_of(function).is_none()) {
        return;
    }
    let (mut is_exact, mut keeps_remainder) = (true, true);
    let compact = |(index, function): (usize, FunctionRef<'_>)| {
        let Some(term) = term_of(function) else { return function.owned() };
        is_exact &= term.vector.iter().all(|g| g.1.abs() == 1.0) && term.entries().eq(function.matrix.iter().copied());
        keeps_remainder &= qmp.exact().remainder(index).is_none_or(FunctionRef::is_constant);
        let mut compact = function.with_matrix(Vec::new());
        compact.rank_one.push(term);
        compact
    };
    let functions: Functions = qmp.functions.iter().enumerate().map(compact).collect();
    let remainder = qmp.remainder.clone().filter(|_| keeps_remainder);
    presolve.data_error += f64::from(!is_exact) * 2.0 * RANK_ONE_ROUNDING + f64::from(!keeps_remainder) * f64::EPSILON;
    presolve.qmp = Qmp { remainder, ..Qmp::from_tidy(qmp.n, qmp.k, functions) };
}
