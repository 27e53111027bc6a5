//! The smallest step that meets some sparse linear equations.

use sprs::CsMat;

use super::{Analysis, Sparse, Tall, add_row, norm, row_dot};
use crate::backend::Csr;
use crate::run::{Monitor, Step};

/// Keeps JJᵀ, which has a unit diagonal, definite when equations repeat.
const RIDGE: f64 = 1e-13;

/// The most multiplications that forming JJᵀ may take, which nothing can interrupt, and its most entries. Without it, CG
/// takes as many.
const MAX_WORK: f64 = 1e8;
const MAX_ENTRIES: f64 = 4e6;

/// A dense product makes this many multiplications while a sparse one makes one.
const DENSE_SPEED: f64 = 16.0;

/// CG's steps with a factor of JJᵀ and without, and the reduction of the residual at which it stops.
const STEPS_WITH_FACTOR: usize = 12;
const STEPS_WITHOUT: usize = 300;
const REDUCTION: f64 = 1e-14;

/// δ of least norm with Jδ = rhs, or as near to that as CG on JJᵀ gets.
pub fn least_norm(jacobian: &Sparse, rhs: &[f64], monitor: &Monitor<'_>) -> Step<Vec<f64>> {
    let (csr, mut values, mut residual) = (&*jacobian.csr, jacobian.values.to_vec(), rhs.to_vec());
    for (row, target) in residual.iter_mut().enumerate() {
        let size = row_dot(&values[csr.row(row)], &values[csr.row(row)]).sqrt();
        let scale = if size.is_normal() { 1.0 / size } else { 0.0 };
        values[csr.row(row)].iter_mut().chain([target]).for_each(|value| *value *= scale);
    }
    let entries = |row: usize| csr.row(row).map(|at| (csr.columns[at] as usize, values[at]));
    let factor =
        normal_matrix(csr, &values).and_then(|normal| Analysis::new(&normal.csr)?.factor(&normal.values, RIDGE));

    let (mut step, mut best) = (vec![0.0; csr.width], (norm(&residual), vec![0.0; csr.width]));
    let (mut direction, mut last, wanted) = (vec![0.0; csr.width], f64::INFINITY, REDUCTION * best.0);
    let affordable = (MAX_WORK as usize / (values.len() + 1)).clamp(STEPS_WITH_FACTOR, STEPS_WITHOUT);
    for _ in 0..if factor.is_some() { STEPS_WITH_FACTOR } else { affordable } {
        monitor.check()?;
        let mut multipliers = residual.clone();
        factor.iter().for_each(|factor| factor.solve(&mut multipliers));
        let product = row_dot(&multipliers, &residual);
        direction.iter_mut().for_each(|value| *value *= product / last);
        for (row, multiplier) in multipliers.iter().enumerate() {
            entries(row).for_each(|(col, value)| direction[col] += multiplier * value);
        }
        // With a factor each step is all but exact, and a full one cannot amplify an inconsistency.
        let length = if factor.is_some() { 1.0 } else { product / row_dot(&direction, &direction) };
        last = if factor.is_some() { f64::INFINITY } else { product };
        add_row(&mut step, length, &direction);
        for (row, residual) in residual.iter_mut().enumerate() {
            *residual -= length * entries(row).map(|(col, value)| value * direction[col]).sum::<f64>();
        }
        let size = norm(&residual);
        if size < best.0 {
            best = (size, step.clone());
        }
        if size <= wanted || !size.is_finite() {
            break;
        }
    }
    Ok(best.1)
}

/// JJᵀ, unless that is too much work.
fn normal_matrix(csr: &Csr, values: &[f64]) -> Option<Sparse> {
    let mut counts = vec![0.0_f64; csr.width];
    csr.columns.iter().for_each(|&col| counts[col as usize] += 1.0);
    let work = row_dot(&counts, &counts);
    if csr.height() == 0 || work > MAX_WORK || work.min((csr.height() as f64).powi(2)) > MAX_ENTRIES {
        return None;
    } else if work * DENSE_SPEED > (csr.height().pow(2) * csr.width) as f64 {
        let mut columns = Tall::zeros(csr.width, csr.height());
        for row in 0..csr.height() {
            csr.row(row).for_each(|at| columns.row_mut(csr.columns[at] as usize)[row] += values[at]);
        }
        return Some(Sparse::new(Csr::full(csr.height(), csr.height()), columns.gram().data.into()));
    }
    let [starts, columns] = [&csr.starts, &csr.columns].map(|list| list.iter().map(|&at| at as usize).collect());
    let matrix = CsMat::new_from_unsorted((csr.height(), csr.width), starts, columns, values.to_vec()).ok()?;
    let normal = &matrix * &matrix.transpose_view().to_csr();
    let rows =
        normal.outer_iterator().map(|row| row.iter().map(|(col, &value)| (col as u32, value)).collect::<Vec<_>>());
    Some(Sparse::from_rows(csr.height(), rows))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_and_empty_equations_do_not_disturb_the_step() {
        let rows = [vec![(0, 1.0), (1, 1.0)], vec![(0, 1e6), (1, 1e6)], vec![], vec![(2, 1e-9)]];
        let step = least_norm(&Sparse::from_rows(4, rows), &[2.0, 2e6, 5.0, 3e-9], &Monitor::default()).unwrap();
        let errors = step.iter().zip([1.0, 1.0, 3.0, 0.0]).map(|(found, wanted)| (found - wanted).abs());
        assert!(crate::linalg::worst(errors) < 1e-12, "{step:?}");
    }
}
