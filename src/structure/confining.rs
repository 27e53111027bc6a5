//! Weights w with Σ wᵢAᵢ ⪰ 0: a fixed diagonal or trace, a ball, orthonormal blocks, a convex objective.
//!
//! Moving γ along them raises A(γ). They are only a guess, since the moved A(γ) is tested in any case.

use super::dominance;
use crate::Qmp;
use crate::problem::FunctionRef;

/// A function whose A is semidefinite.
struct Confining {
    index: usize,
    /// Makes A positive, with a largest diagonal entry of 1.
    weight: f64,
    /// What a unit of that weight takes from the bound, for each row that it raises.
    cost: f64,
    /// A row that is coupled to others may still lie in the null space, so only a diagonal A settles it.
    is_diagonal: bool,
}

/// The rows in which A has a diagonal entry, with its parts.
pub(super) fn diagonal(function: FunctionRef<'_>) -> impl Iterator<Item = (usize, f64)> + '_ {
    let entries = function.matrix.iter().filter(|entry| entry.row == entry.col);
    let terms =
        function.rank_one.iter().flat_map(|term| term.vector.iter().map(|&(row, g)| (row, term.weight * g * g)));
    entries.map(|entry| (entry.row, entry.value)).chain(terms).map(|(row, value)| (row as usize, value))
}

/// `scratch` has a zero for each row, before and after.
fn confining(index: usize, function: FunctionRef<'_>, k: usize, scratch: &mut [f64]) -> Option<Confining> {
    let sign = diagonal(function).next()?.1.signum();
    let may_be_negative = !function.inequality;
    if diagonal(function).any(|(_, value)| value.signum() != sign) || (sign < 0.0 && !may_be_negative) {
        return None;
    }
    diagonal(function).for_each(|(row, value)| scratch[row] += value.abs());
    // Every 2×2 minor must hold. That does not make A semidefinite, but it is so for most that pass.
    let holds = function.matrix.iter().all(|e| e.value.powi(2) <= (1.0 + 1e-9) * scratch[e.at().0] * scratch[e.at().1]);
    let centre = function.linear.entries(k).filter(|e| scratch[e.at().0] > 0.0);
    let depth = centre.map(|e| e.value * e.value / (2.0 * scratch[e.at().0])).sum::<f64>() - sign * function.constant;
    let (mut largest, mut trace) = (0.0_f64, 0.0);
    for (row, _) in diagonal(function) {
        let size = std::mem::take(&mut scratch[row]);
        (largest, trace) = (largest.max(size), trace + size);
    }
    let is_diagonal = function.rank_one.is_empty() && function.matrix.iter().all(|entry| entry.row == entry.col);
    holds.then_some(Confining { index, weight: sign / largest, cost: depth.max(0.0) / trace, is_diagonal })
}

/// The directions worth trying, each with a weight for every function: the constraints that raise the
/// rows most cheaply, those together with the objective if it raises others, and constraints that raise others only
/// together.
pub fn directions(qmp: &Qmp) -> Vec<Vec<f64>> {
    let mut scratch = vec![0.0; qmp.n];
    let mut found: Vec<Confining> =
        (1..).zip(qmp.constraints()).filter_map(|(index, f)| confining(index, f, qmp.k, &mut scratch)).collect();
    found.sort_by(|a, b| b.is_diagonal.cmp(&a.is_diagonal).then(a.cost.total_cmp(&b.cost)));
    let (mut weights, mut raised, mut all) = (vec![0.0; qmp.m() + 1], vec![false; qmp.n], Vec::new());
    let mut take = |weights: &mut [f64], Confining { index, weight, is_diagonal, .. }: Confining| {
        let function = qmp.functions.get(index);
        let is_new = diagonal(function).any(|(row, _)| !raised[row]);
        diagonal(function).for_each(|(row, _)| raised[row] |= is_diagonal);
        weights[index] = if is_new { weight } else { 0.0 };
        is_new
    };
    if found.into_iter().filter_map(|next| take(&mut weights, next).then_some(())).count() > 0 {
        all.push(weights.clone());
    }
    let together = dominance::extended(qmp, &weights);
    if confining(0, qmp.objective(), qmp.k, &mut scratch).is_some_and(|objective| take(&mut weights, objective)) {
        all.push(weights);
    }
    all.extend(together);
    all
}
