//! A small convex quadratic program with lower bounds, by the primal active-set method.

use nalgebra::{DMatrix, DVector};

/// Maximises gᵀδ − δᵀHδ/2 over δ ≥ lower, where lower ≤ 0. `None` if H is not positive definite.
pub fn bounded_step(hessian: &DMatrix<f64>, gradient: &DVector<f64>, lower: &[f64]) -> Option<DVector<f64>> {
    let len = gradient.len();
    let mut step = DVector::zeros(len);
    let mut held: Vec<bool> = (0..len).map(|i| lower[i] == 0.0 && gradient[i] <= 0.0).collect();
    for _ in 0..10 * len {
        let free: Vec<usize> = (0..len).filter(|&i| !held[i]).collect();
        let slope = gradient - hessian * &step;
        let newton = hessian.select_rows(&free).select_columns(&free).cholesky()?.solve(&slope.select_rows(&free));
        let room = free.iter().zip(&newton).filter(|(_, change)| **change < 0.0);
        let blocking = room.map(|(&i, change)| ((lower[i] - step[i]) / change, i)).min_by(|a, b| a.0.total_cmp(&b.0));
        let blocking = blocking.filter(|&(length, _)| length < 1.0);
        free.iter().zip(&newton).for_each(|(&i, change)| step[i] += blocking.map_or(1.0, |b| b.0) * change);
        if let Some((_, i)) = blocking {
            (step[i], held[i]) = (lower[i], true);
            continue;
        }
        let slope = gradient - hessian * &step;
        match (0..len).filter(|&i| held[i] && slope[i] > 0.0).max_by(|&a, &b| slope[a].total_cmp(&slope[b])) {
            Some(i) => held[i] = false,
            None => break,
        }
    }
    Some(step)
}
