//! A small convex quadratic program with lower bounds, by the primal active-set method.

use nalgebra::{DMatrix, DVector};

/// Maximises gᵀδ − δᵀHδ/2 over δ ≥ lower, where lower ≤ 0. `None` if H is not positive definite.
pub fn bounded_step(hessian: &DMatrix<f64>, gradient: &DVector<f64>, lower: &[f64]) -> Option<DVector<f64>> {
    let len = gradient.len();
    let mut step = DVector::zeros(len);
    let mut active: Vec<bool> = (0..len).map(|i| lower[i] == 0.0 && gradient[i] <= 0.0).collect();
    for _ in 0..10 * len {
        let free: Vec<usize> = (0..len).filter(|&i| !active[i]).collect();
        let ascent = gradient - hessian * &step;
        let newton = hessian.select_rows(&free).select_columns(&free).cholesky()?.solve(&ascent.select_rows(&free));
        let falling = free.iter().zip(&newton).filter(|(_, change)| **change < 0.0);
        let blocking =
            falling.map(|(&i, change)| ((lower[i] - step[i]) / change, i)).min_by(|a, b| a.0.total_cmp(&b.0));
        let blocking = blocking.filter(|&(length, _)| length < 1.0);
        free.iter().zip(&newton).for_each(|(&i, change)| step[i] += blocking.map_or(1.0, |b| b.0) * change);
        if let Some((_, i)) = blocking {
            (step[i], active[i]) = (lower[i], true);
            continue;
        }
        let ascent = gradient - hessian * &step;
        match (0..len).filter(|&i| active[i] && ascent[i] > 0.0).max_by(|&a, &b| ascent[a].total_cmp(&ascent[b])) {
            Some(i) => active[i] = false,
            None => break,
        }
    }
    Some(step)
}
