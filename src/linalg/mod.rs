//! Linear algebra that knows nothing of the problem.

mod bounded_qp;
mod cg;
mod cholesky;
mod graph;
mod lanczos;
mod random;
mod sparse;
mod tall;
mod tridiagonal;

pub use bounded_qp::bounded_step;
pub use cg::{Cg, CgLimits, CgOutcome};
pub use cholesky::{Analysis, Cholesky};
pub use graph::components;
pub use lanczos::Lanczos;
pub use random::Random;
pub use sparse::{DeviceSparse, Sparse};
pub use tall::Tall;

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

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}
