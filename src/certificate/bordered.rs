//! Shows that A = S + Σ wₜgₜgₜᵀ is positive definite by one sparse factorisation, of any size.
//!
//! A is the Schur complement of K = [S G; Gᵀ −W⁻¹]. So it is definite exactly when K is nonsingular and has one
//! negative eigenvalue for each positive weight. The pivots of K = LDLᵀ count those. Without pivoting L may grow, so
//! its rounding is bounded from the factor itself, and must be within what was taken off the diagonal beforehand.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::{Certifier, DEFAULTS};
use crate::backend::Csr;
use crate::linalg::{Analysis, Ldl, UNIT};
use crate::operators::{Assembled, Layout};
use crate::run::{Monitor, Step};

/// How often a request to stop is looked for while the rows are being ordered.
const POLL: Duration = Duration::from_millis(20);

pub struct Bordered {
    factor: Ldl,
    /// Of A, and of K.
    orders: [usize; 2],
}

impl Bordered {
    /// Replaces a row-major block by A⁻¹ times it.
    pub fn solve(&self, block: &mut [f64]) {
        let mut whole = block.to_vec();
        whole.resize(block.len() / self.orders[0] * self.orders[1], 0.0);
        self.factor.solve(&mut whole);
        block.copy_from_slice(&whole[..block.len()]);
    }
}

/// The pattern of S, and then a row for each term, with its diagonal entry last.
fn pattern(layout: &Layout) -> Csr {
    let mut csr = Csr::clone(&layout.pattern);
    for (_, term) in layout.qmp.terms() {
        csr.columns.extend(term.vector.iter().map(|g| g.0).chain([csr.width as u32]));
        csr.starts.push(csr.columns.len() as u32);
        csr.width += 1;
    }
    csr
}

/// The ordering cannot be interrupted, so it runs on a thread of its own, which a stop leaves to end by itself.
fn analyse(pattern: Csr, monitor: &Monitor<'_>) -> Step<Option<Arc<Analysis>>> {
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().spawn(move || drop(sender.send(Analysis::of_any_size(&pattern))));
    thread.map_err(|error| crate::Error::system(format!("cannot start a thread: {error}")))?;
    loop {
        match receiver.recv_timeout(POLL) {
            Err(mpsc::RecvTimeoutError::Timeout) => monitor.check()?,
            received => return Ok(received.ok().flatten()),
        }
    }
}

/// A factor, if it shows that A + diag(shift) ≻ 0.
pub fn factor(certifier: &Certifier<'_>, matrix: &Assembled, shift: impl Fn(usize) -> f64) -> Step<Option<Bordered>> {
    let (layout, monitor, weights) = (certifier.host.layout, certifier.host.monitor, matrix.term_weights.host());
    let analysis = match certifier.bordered.get() {
        Some(known) => known,
        None => {
            let found = analyse(pattern(layout), monitor)?;
            certifier.bordered.get_or_init(|| found)
        }
    };
    let Some(analysis) = analysis else { return Ok(None) };
    let (n, mut values) = (layout.qmp.n, matrix.values.host().to_vec());
    for ((_, term), &weight) in layout.qmp.terms().zip(weights) {
        // A term without weight is left out, by a row of the identity.
        let (scale, diagonal) = if weight == 0.0 { (0.0, 1.0) } else { (1.0, -weight.recip()) };
        values.extend(term.vector.iter().map(|g| scale * g.1).chain([diagonal]));
    }
    let shift = |row: usize| if row < n { shift(row) } else { 0.0 };
    // The division by D, and that by the weights, at most double the roundings of a Cholesky factor.
    let counts = analysis.rounding_counts();
    let rounding = |squares: Vec<f64>| counts.iter().zip(squares).map(|(count, square)| 2.0 * UNIT * count * square);
    let mut allowed: Vec<f64> =
        rounding(analysis.diagonal(&values, shift)).map(|error| DEFAULTS.rounding_growth * error.abs()).collect();
    for _ in 0..DEFAULTS.bordered_tries {
        let Some(factor) = Ldl::new(analysis, &values, |row| shift(row) - allowed[row], monitor)? else { break };
        if factor.negative_pivots != weights.iter().filter(|&&weight| weight > 0.0).count() {
            break;
        }
        let errors: Vec<f64> = rounding(factor.row_squares()).collect();
        if errors.iter().zip(&allowed).all(|(error, allowed)| error <= allowed) {
            return Ok(Some(Bordered { factor, orders: [n, n + weights.len()] }));
        }
        allowed = allowed.iter().zip(errors).map(|(old, error)| old.max(DEFAULTS.rounding_growth * error)).collect();
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::Qmp;
    use crate::linalg::Random;
    use crate::problem::{Entry, Function, RankOne};

    #[test]
    fn it_tells_the_sign_of_the_least_eigenvalue_and_solves_with_terms_of_both_signs() {
        let (n, random) = (500, &mut Random::new(2));
        // A graph's Laplacian, which the first term must raise along the ones.
        let mut matrix = Vec::from_iter((0..n).map(|row| Entry::new(row, row, -0.05)));
        for (a, b) in (0..6 * n).map(|at| (at % n, (at % n + 1 + random.below(n - 1)) % n)) {
            matrix.extend([Entry::new(a, a, 1.0), Entry::new(b, b, 1.0), Entry::new(a, b, -1.0).upper()]);
        }
        let terms = [(0.01, vec![1.0; n]), (-0.5, random.unit_vector(n)), (2.0, random.unit_vector(n))];
        let mut dense = DMatrix::zeros(n, n);
        terms.iter().for_each(|(weight, g)| dense += *weight * DMatrix::from_fn(n, n, |row, col| g[row] * g[col]));
        let rank_one = terms.map(|(weight, g)| RankOne { weight, vector: (0..).zip(g).collect() }).into();
        let function = Function { matrix, rank_one, ..Function::default() };
        function.view().both_triangles().for_each(|(row, col, value)| dense[(row, col)] += value);
        let least = dense.symmetric_eigenvalues().min();
        crate::testing::certified(Qmp::new(n, 1, vec![function]).unwrap(), 1e-8, |certifier| {
            let shifted = |shift: f64| factor(certifier, &certifier.host.assembled(&[1.0]), |_| shift).unwrap();
            assert!(least > 0.1 && shifted(1e-5 - least).is_some() && shifted(-1e-12 - least).is_none());
            let side = DVector::from(random.unit_vector(n));
            let mut solution = side.clone();
            shifted(0.0).unwrap().solve(solution.as_mut_slice());
            assert!((&dense * solution - side).norm() < 1e-6);
        });
    }
}
