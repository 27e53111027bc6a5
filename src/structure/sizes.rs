//! The norms of the data, and what they say of ‖X‖.

use rayon::prelude::*;

use crate::Qmp;
use crate::linalg::{median, norm};
use crate::problem::{FunctionRef, LinearRef, RankOne};

/// The sizes of one function's parts.
#[derive(Clone, Copy, Debug)]
pub struct Norms {
    /// The largest entry of A, or the norm of a rank-one term.
    pub largest: f64,
    /// About ‖A‖_F.
    pub matrix: f64,
    /// ‖B‖_F.
    pub linear: f64,
}

/// What the data say of ‖X‖ before any solve: each function has a size of X at which its parts balance.
#[derive(Clone, Debug)]
pub struct Sizes {
    pub norms: Vec<Norms>,
    pub least: f64,
    pub typical: f64,
    pub greatest: f64,
}

/// A norm in this range comes from squares that neither overflow nor vanish.
const SAFE_NORMS: std::ops::Range<f64> = 1e-100..1e100;

/// The largest size, and the 2-norm, safe from overflow.
fn careful_norms(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let add = |(largest, sum): (f64, f64), value: f64| {
        (if value.abs() > largest { value.abs() } else { largest }, sum + value * value)
    };
    match values.clone().fold((0.0, 0.0), add) {
        (_, sum) if sum.is_nan() => (f64::INFINITY, sum),
        (largest, sum) if largest == 0.0 || SAFE_NORMS.contains(&largest) => (largest, sum.sqrt()),
        (largest, _) => (largest, largest * values.map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()),
    }
}

fn careful_norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    careful_norms(values).1
}

impl Norms {
    fn of(function: FunctionRef<'_>) -> Self {
        let term_norm = |term: &RankOne| term.weight.abs() * careful_norm(term.vector.iter().map(|g| g.1)).powi(2);
        let terms: Vec<f64> = function.rank_one.iter().map(term_norm).collect();
        let parts = function.matrix.iter().map(|entry| entry.value.abs()).chain(terms.iter().copied());
        let linear = match function.linear {
            LinearRef::Sparse(entries) => careful_norm(entries.iter().map(|entry| entry.value)),
            LinearRef::Dense(values) => Some(norm(values))
                .filter(|norm| SAFE_NORMS.contains(norm))
                .unwrap_or_else(|| careful_norm(values.iter().copied())),
        };
        let (largest, matrix) = careful_norms(parts);
        Self { largest, matrix, linear }
    }

    /// The ξ with ‖A‖ξ²/2 + ‖B‖ξ = |c|, or with no c the ξ with ‖A‖ξ = ‖B‖.
    pub fn balance(&self, constant: f64) -> f64 {
        let c = constant.abs();
        match c {
            0.0 => self.linear / self.largest,
            _ => 2.0 * c / (self.linear + self.linear.hypot((2.0 * self.largest).sqrt() * c.sqrt())),
        }
    }
}

/// X has diverged when a typical row is this many times the largest that the data suggest.
const DIVERGENCE: f64 = 1e7;

impl Sizes {
    /// An X of this norm and height has not diverged.
    pub fn is_in_range(&self, norm: f64, height: usize) -> bool {
        norm <= DIVERGENCE * self.greatest * (height as f64).sqrt()
    }

    pub fn of(qmp: &Qmp) -> Self {
        let norms: Vec<Norms> = qmp.functions.par_iter().map(Norms::of).collect();
        let (mut all, mut binding) = (Vec::new(), Vec::new());
        for (index, (norms, function)) in norms.iter().zip(qmp.functions.iter()).enumerate() {
            let size = norms.balance(if index == 0 { 0.0 } else { function.constant });
            if size.is_normal() {
                all.push(size);
                // An inequality that X = 0 meets may be far from binding.
                binding.extend((!function.inequality || function.constant > 0.0).then_some(size));
            }
        }
        let least = all.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let greatest = all.iter().copied().reduce(f64::max).unwrap_or(1.0);
        Self { norms, least, typical: median(binding).unwrap_or(least), greatest }
    }
}
