//! Drops each constraint that repeats an earlier one, as an equality may with either sign, or that always holds.
//!
//! Such rows have no unique multipliers, and a repeat of a manifold's constraint would have to be penalised.

use std::collections::HashMap;
use std::sync::Arc;

use super::{PrimalDual, Stack, Transform};
use crate::Qmp;
use crate::problem::{Entry, FunctionRef, Functions, LinearRef};

struct Duplicates {
    /// For each old constraint, the new one and the sign that relates them, unless it always holds.
    originals: Vec<Option<(u32, f64)>>,
    /// For each new constraint, how many old ones it stands for.
    copies: Vec<u32>,
}

/// A hash that is the same for a function and its negative. A long one is sampled.
fn fingerprint(function: FunctionRef<'_>) -> u64 {
    const SAMPLES: usize = 16;
    fn sampled<T>(items: &[T]) -> impl Iterator<Item = &T> {
        items.iter().step_by(1 + items.len() / SAMPLES)
    }
    let (sparse, dense): (&[Entry], &[f64]) = match function.linear {
        LinearRef::Sparse(entries) => (entries, &[]),
        LinearRef::Dense(values) => (&[], values),
    };
    let entries = sampled(function.matrix).chain(sampled(sparse)).map(|entry| (entry.key(), entry.value));
    let terms = function.rank_one.iter().flat_map(|term| sampled(&term.vector)).map(|&(row, g)| (row.into(), g));
    let values = sampled(dense).chain([&function.constant]).map(|&value| (function.inequality.into(), value));
    let mix = |hash: u64, word: u64| (hash.rotate_left(26) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    entries.chain(terms).chain(values).fold(0, |hash, (place, value)| mix(mix(hash, place), value.abs().to_bits()))
}

/// The s with function = s · original, if the two are the same constraint.
fn sign_between(function: FunctionRef<'_>, original: FunctionRef<'_>) -> Option<f64> {
    let is_opposite = || !function.inequality && function.negated().view() == original;
    if function == original { Some(1.0) } else { is_opposite().then_some(-1.0) }
}

/// The problem without them, if it has any.
pub fn remove(qmp: &Qmp, stack: &mut Stack) -> Option<Qmp> {
    let always_holds =
        |function: FunctionRef<'_>| function.is_constant() && function.violation(function.constant) == 0.0;
    let mut fingerprints: Vec<u64> = qmp.constraints().map(fingerprint).collect();
    fingerprints.sort_unstable();
    if fingerprints.windows(2).all(|pair| pair[0] != pair[1]) && !qmp.constraints().any(always_holds) {
        return None;
    }
    let (mut kept, mut copies, mut firsts) = (vec![0], Vec::new(), HashMap::<u64, usize>::new());
    let original = |(index, function): (usize, FunctionRef<'_>)| {
        // A constraint whose entries were rounded may differ from its twin in what that lost.
        let is_exact = qmp.exact().remainder(index).is_none_or(FunctionRef::is_constant);
        if is_exact && always_holds(function) {
            return None;
        }
        let first = if is_exact { *firsts.entry(fingerprint(function)).or_insert(kept.len()) } else { kept.len() };
        let sign = kept.get(first).and_then(|&other| sign_between(function, qmp.functions.get(other)));
        if sign.is_none() {
            kept.push(index);
            copies.push(0);
        }
        let number = if sign.is_some() { first - 1 } else { copies.len() - 1 };
        copies[number] += 1;
        Some((number as u32, sign.unwrap_or(1.0)))
    };
    let originals: Vec<_> = (1..).zip(qmp.constraints()).map(original).collect();
    (copies.len() < qmp.m()).then(|| {
        stack.push(Arc::new(Duplicates { originals, copies }));
        let lost = kept.iter().map_while(|&index| qmp.exact().remainder(index)).map(FunctionRef::owned);
        let functions: Functions = kept.iter().map(|&index| qmp.functions.get(index)).collect();
        Qmp::from_tidy(qmp.n, qmp.k, functions).with_remainder(lost.enumerate())
    })
}

impl Transform for Duplicates {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let mut multipliers = vec![0.0; if point.multipliers.is_empty() { 0 } else { self.copies.len() }];
        for (original, multiplier) in self.originals.iter().zip(&point.multipliers) {
            original.iter().for_each(|&(number, sign)| multipliers[number as usize] += sign * multiplier);
        }
        PrimalDual { multipliers, ..point }
    }

    /// The copies share the multiplier equally, so a symmetric model gets a symmetric dual.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        if point.multipliers.len() < self.copies.len() {
            return point;
        }
        let share =
            |(at, sign): (u32, f64)| sign * point.multipliers[at as usize] / f64::from(self.copies[at as usize]);
        let multipliers = self.originals.iter().map(|original| original.map_or(0.0, share)).collect();
        PrimalDual { multipliers, ..point }
    }
}
