//! The model of the dual function that is exact along a few orthonormal vectors V.
//!
//! With M = VᵀAV and Wᵢ = VᵀGᵢ, a step δ gains gᵀδ − δᵀHδ/2 − ⟨W(δ), M(γ + δ)⁻¹W(δ)⟩/2, where H is the curvature of
//! the rest.

use nalgebra::{DMatrix, DVector};

use super::DEFAULTS;
use crate::linalg::{add_row, bounded_step};

/// gᵀδ − δᵀHδ/2, for δ ≥ lower.
pub struct Quadratic<'a> {
    pub gradient: &'a DVector<f64>,
    pub hessian: &'a DMatrix<f64>,
    pub lower: &'a [f64],
}

/// M and W for each function, or for one combination of them.
#[derive(Clone)]
pub struct Projected {
    pub matrix: DMatrix<f64>,
    pub slope: DMatrix<f64>,
}

/// The part of the model along V, at one step.
struct Value {
    gain: f64,
    /// M(γ + δ), its Cholesky factor, and M⁻¹W(δ).
    matrix: DMatrix<f64>,
    root: DMatrix<f64>,
    shift: DMatrix<f64>,
}

impl Value {
    fn log_determinant(&self) -> f64 {
        self.root.diagonal().iter().map(|pivot| 2.0 * pivot.ln()).sum()
    }
}

pub struct Projection {
    /// The objective first. Its slope is not used.
    pub functions: Vec<Projected>,
}

impl Projection {
    /// On no vectors yet.
    pub fn new(m: usize, k: usize) -> Self {
        Self { functions: vec![Projected { matrix: DMatrix::zeros(0, 0), slope: DMatrix::zeros(0, k) }; m + 1] }
    }

    /// Σ wᵢMᵢ and Σ wᵢWᵢ, where the weights end with the constraints'.
    pub fn combined(&self, weights: &[f64]) -> Projected {
        let (count, k) = self.functions[0].slope.shape();
        let mut sum = Projected { matrix: DMatrix::zeros(count, count), slope: DMatrix::zeros(count, k) };
        for (function, &weight) in self.functions.iter().rev().zip(weights.iter().rev()) {
            add_row(sum.matrix.as_mut_slice(), weight, function.matrix.as_slice());
            add_row(sum.slope.as_mut_slice(), weight, function.slope.as_slice());
        }
        sum
    }

    /// `None` if the step leaves M indefinite.
    fn value(&self, here: &DMatrix<f64>, step: &DVector<f64>) -> Option<Value> {
        let Projected { matrix, slope } = self.combined(step.as_slice());
        let matrix = matrix + here;
        let factor = matrix.clone().cholesky()?;
        let shift = factor.solve(&slope);
        Some(Value { gain: -slope.dot(&shift) / 2.0, matrix, root: factor.unpack(), shift })
    }

    fn gradient(&self, at: &Value) -> DVector<f64> {
        let of = |own: &Projected| (&own.matrix * &at.shift / 2.0 - &own.slope).dot(&at.shift);
        DVector::from_iterator(self.functions.len() - 1, self.functions[1..].iter().map(of))
    }

    /// What V adds to the dual's gradient, over a step that has led to these weights.
    pub fn change_over(&self, step: &DVector<f64>, weights: &[f64]) -> Option<DVector<f64>> {
        let before = self.combined(weights).matrix - self.combined(step.as_slice()).matrix;
        self.value(&before, step).map(|at| self.gradient(&at))
    }

    /// If M is indefinite at these weights and definite at `inside`, the share of the way there that takes it as far
    /// inside as it is out.
    pub fn way_back(&self, weights: &[f64], inside: &[f64]) -> Option<f64> {
        let here = Some(self.combined(weights).matrix).filter(|here| here.clone().cholesky().is_none())?;
        let root = self.combined(inside).matrix.cholesky()?.unpack();
        let relative = root.solve_lower_triangular(&root.solve_lower_triangular(&here)?.transpose())?;
        let depth = (-relative.symmetric_eigenvalues().min()).max(f64::EPSILON.sqrt());
        Some((2.0 * depth / (1.0 + depth)).min(1.0))
    }

    /// The gradient, and minus the Hessian, of the part along V plus barrier · log det M.
    fn derivatives(&self, at: &Value, barrier: f64) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let inverse = at.root.solve_lower_triangular(&DMatrix::identity(at.root.nrows(), at.root.nrows()))?;
        let (mut gradient, transposed) = (self.gradient(at), inverse.transpose());
        let mut roots = DMatrix::zeros(at.shift.len() + at.matrix.len(), gradient.len());
        for ((own, mut root), slope) in self.functions[1..].iter().zip(roots.column_iter_mut()).zip(&mut gradient) {
            let relative = &inverse * &own.matrix * &transposed;
            *slope += barrier * relative.trace();
            let (of_gain, of_barrier) = root.as_mut_slice().split_at_mut(at.shift.len());
            of_gain.copy_from_slice((&inverse * (&own.slope - &own.matrix * &at.shift)).as_slice());
            add_row(of_barrier, barrier.sqrt(), relative.as_slice());
        }
        Some((gradient, roots.transpose() * roots))
    }

    /// The step that gains most from M = `here`, with its M. No step of Newton's method halves an eigenvalue of M.
    pub fn maximise(&self, here: &DMatrix<f64>, rest: &Quadratic<'_>) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let gain = |step: &DVector<f64>, at: &Value| at.gain + step.dot(&(rest.gradient - rest.hessian * step / 2.0));
        let mut step = DVector::zeros(rest.lower.len());
        let mut at = self.value(here, &step)?;
        for _ in 0..DEFAULTS.most_model_steps {
            let barrier = DEFAULTS.barrier_share * gain(&step, &at).max(0.0) / here.nrows().max(1) as f64;
            let (gradient, hessian) = self.derivatives(&at, barrier)?;
            let gradient = gradient + rest.gradient - rest.hessian * &step;
            let room: Vec<f64> = rest.lower.iter().zip(&step).map(|(lower, step)| (lower - step).min(0.0)).collect();
            let newton = bounded_step(&(hessian + rest.hessian), &gradient, &room)?;
            if gradient.dot(&newton) <= DEFAULTS.model_accuracy * gain(&step, &at) {
                break;
            }
            let shorter = (0..f64::MANTISSA_DIGITS as i32).map(|halvings| &step + &newton * 0.5_f64.powi(halvings));
            let mut inside = shorter.filter_map(|next| Some((self.value(here, &next)?, next)));
            let is_good = |(there, next): &(Value, DVector<f64>)| {
                gain(next, there) - gain(&step, &at) >= barrier * (at.log_determinant() - there.log_determinant())
                    && (&there.matrix - &at.matrix / 2.0).cholesky().is_some()
            };
            let Some(next) = inside.find(is_good) else { break };
            (at, step) = next;
        }
        Some((step, at.matrix))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// M = 1 − γ.
    fn one_eigenvalue(slope: f64) -> Projection {
        let own =
            |matrix, slope| Projected { matrix: DMatrix::repeat(1, 1, matrix), slope: DMatrix::repeat(1, 1, slope) };
        Projection { functions: vec![own(1.0, 0.0), own(-1.0, slope)] }
    }

    /// The best δ for the gain δ − slope²δ²/(2(1 − δ)), with a little more curvature.
    fn best_step(slope: f64) -> f64 {
        let projection = one_eigenvalue(slope);
        let (gradient, hessian) = (&DVector::repeat(1, 1.0), &DMatrix::repeat(1, 1, 1e-6));
        let rest = Quadratic { gradient, hessian, lower: &[f64::NEG_INFINITY] };
        projection.maximise(&projection.combined(&[1.0, 0.0]).matrix, &rest).unwrap().0[0]
    }

    #[test]
    fn the_way_back_mirrors_the_multipliers_in_the_boundary() {
        let way_back = |gamma: f64| one_eigenvalue(1.0).way_back(&[1.0, gamma], &[1.0, 0.0]);
        assert!((1.25 * (1.0 - way_back(1.25).unwrap()) - 0.75).abs() < 1e-15);
        assert_eq!([way_back(0.99), way_back(5.0)], [None, Some(1.0)]);
    }

    #[test]
    fn a_step_is_near_the_models_greatest_value_but_never_on_the_boundary() {
        assert!((best_step(1.0) - (1.0 - 3.0_f64.sqrt().recip())).abs() < 0.01);
        // With no slope the pole does not show in the gain, and the barrier alone holds the step back.
        assert!((best_step(0.0) - 1.0 / (1.0 + DEFAULTS.barrier_share)).abs() < 0.005);
    }
}
