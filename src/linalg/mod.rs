//! Linear algebra that knows nothing of the problem.

mod bounded_qp;
mod cg;
mod cholesky;
mod clique_tree;
mod echelon;
mod graph;
mod lanczos;
mod lbfgs;
mod ldl;
mod least_norm;
mod random;
mod scalar;
mod sparse;
mod tall;
mod tridiagonal;
mod turn;
mod twofold;
mod witness;

pub use bounded_qp::bounded_step;
pub use cg::{Cg, CgLimits, CgOutcome, Preconditioner};
pub use cholesky::{Analysis, Cholesky, is_worth_ordering};
pub use clique_tree::{CliqueSize, CliqueTree, triangle};
pub use echelon::Echelon;
pub use graph::{breadth_first, components};
pub use lanczos::Lanczos;
pub use lbfgs::{Lbfgs, Products};
pub use ldl::Ldl;
pub use least_norm::least_norm;
pub use random::Random;
pub use scalar::{Scalar, axpy, from_f64s, lane_dot, to_f64s};
pub use sparse::{DeviceSparse, Sparse};
pub use tall::Tall;
pub use tridiagonal::Tridiagonal;
pub use turn::Turn;
pub use twofold::{
    TWOFOLD_UNIT, Twofold, UNIT, add_product, compensated_dot, exact_sum, narrowed, rounded_down, two_product, two_sum,
    twofold, twofold_dot, twofold_sum, widened,
};
pub use witness::Witness;

pub use crate::backend::Shape;
use crate::backend::{Recurrence, Vector};

/// A symmetric operator: `(out, x, then)` sets out = A x and gives ⟨x, out⟩ to `then`.
pub type Operator<'a> = dyn FnMut(&mut Vector, &Vector, Option<Recurrence>) + 'a;

/// ⟨x, y⟩ on the host.
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    crate::backend::cpu::stream::long_dot(x, y)
}

pub fn norm(x: &[f64]) -> f64 {
    dot(x, x).sqrt()
}

/// ⟨x, y⟩ of two short rows.
#[inline]
pub fn row_dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// out += scale · x on a short row.
#[inline]
pub fn add_row(out: &mut [f64], scale: f64, x: &[f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out += scale * x);
}

/// The largest of some errors and zero. Unlike with `f64::max`, a NaN among them counts as infinite.
pub fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().fold(0.0, |worst, error| if error.is_nan() { f64::INFINITY } else { worst.max(error) })
}

/// The power of two nearest to `factor`, or 1 if that is within `band` of it.
pub fn power_of_two(factor: f64, band: f64) -> f64 {
    if !factor.is_normal() || (1.0 / band..=band).contains(&factor) {
        return 1.0;
    }
    2.0_f64.powi(factor.log2().round().clamp(-1000.0, 1000.0) as i32)
}

/// `None` unless it is positive.
pub fn mean(values: &[f64]) -> Option<f64> {
    Some(values.iter().sum::<f64>() / values.len() as f64).filter(|mean| *mean > 0.0)
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}
