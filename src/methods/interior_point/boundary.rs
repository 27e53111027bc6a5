//! How far a positive definite matrix can move before it leaves the cone.

use super::DEFAULTS;
use super::cone::Cone;
use super::dense::{cholesky, scaled, solve_lower, solve_upper};
use super::tile::Real;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{Random, Tridiagonal, axpy, from_f64s, lane_dot};
use crate::run::{Monitor, Step};

/// About the largest t ≤ `limit` with matrix + t · direction ⪰ 0, where matrix = L Lᵀ.
pub fn distance<T: Real>(cone: Cone<T>, matrix: &[T], lower: &[T], direction: &[T], mut limit: f64) -> Step<f64> {
    let mut trial = Vec::new();
    for block in cone.blocks {
        let (n, matrix, direction) = (block.order, &matrix[block.range()], &direction[block.range()]);
        if n == 1 {
            if matrix[0].rounded() + limit * direction[0].rounded() < 0.0 {
                limit = -matrix[0].rounded() / direction[0].rounded();
            }
            continue;
        }
        if n <= DEFAULTS.trial_order {
            trial.clear();
            trial.extend(
                matrix.iter().zip(direction).map(|(value, &change)| value.plus_product(change, T::from(limit))),
            );
            if cholesky(&mut trial, n, None)? {
                continue;
            }
        }
        let least = least_eigenvalue(&lower[block.range()], direction, n, -1.0 / limit, cone.monitor)?;
        if least * limit < -1.0 {
            limit = -1.0 / least;
        }
    }
    Ok(limit)
}

/// A lower estimate of λ_min(L⁻¹ D L⁻ᵀ), which may be rough where it is above the negative number `matters`.
fn least_eigenvalue<T: Real>(lower: &[T], direction: &[T], n: usize, matters: f64, monitor: &Monitor) -> Step<f64> {
    let (mut basis, mut tridiagonal) = (from_f64s::<T>(&Random::new(0).unit_vector(n)), Tridiagonal::default());
    let (mut image, mut next) = (vec![T::ZERO; n], vec![T::ZERO; n]);
    loop {
        monitor.check()?;
        let (alpha, beta) = vectorised!({
            let last = &basis[basis.len() - n..];
            image.copy_from_slice(last);
            solve_upper(lower, &mut image);
            for (out, column) in next.iter_mut().zip(direction.chunks_exact(n)) {
                *out = lane_dot(column, &image);
            }
            solve_lower(lower, &mut next, 0);
            let alpha = lane_dot(last, &next);
            for earlier in basis.chunks_exact(n).rev() {
                let along = lane_dot(earlier, &next);
                axpy(&mut next, -along, earlier);
            }
            (alpha.rounded(), lane_dot(&next, &next).rounded().sqrt())
        });
        if !(alpha + beta).is_finite() {
            return Ok(f64::NEG_INFINITY);
        }
        tridiagonal.alpha.push(alpha);
        tridiagonal.beta.push(beta);
        let steps = tridiagonal.alpha.len();
        let is_last = steps == n.min(DEFAULTS.most_lanczos_steps) || beta <= f64::EPSILON.sqrt() * matters.abs();
        if is_last || (steps > DEFAULTS.lanczos_stride && steps % DEFAULTS.lanczos_stride == 0) {
            let (ritz, error) = (tridiagonal.lowest(), tridiagonal.residual());
            let is_clear = ritz - DEFAULTS.clear_of_the_limit * error > matters;
            if is_last || is_clear || error <= -DEFAULTS.boundary_accuracy * ritz {
                return Ok(ritz - error);
            }
        }
        basis.extend(scaled(1.0 / beta, &next));
    }
}
