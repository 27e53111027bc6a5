//! BFGS's estimate of the dual's curvature.
//!
//! A run takes far fewer steps than there are multipliers, so most directions keep the first guess. That has the
//! Hessian's shape, but its size changes with γ. So the part that is still guessed is resized at every step.

use nalgebra::{DMatrix, DVector};

use super::DEFAULTS;

pub struct Hessian {
    pub matrix: DMatrix<f64>,
    /// What the updates have left of the first guess. The rest of the matrix is semidefinite too.
    guessed: DMatrix<f64>,
    /// A step has given the guess its size.
    is_sized: bool,
}

/// PᵀMP with P = I − step·normalᵀ, which has no curvature along the step if ⟨step, normal⟩ = 1.
fn flatten(matrix: &mut DMatrix<f64>, step: &DVector<f64>, normal: &DVector<f64>) {
    let mut image = &*matrix * step;
    image -= normal * (step.dot(&image) / 2.0);
    matrix.ger(-1.0, normal, &image, 1.0);
    matrix.ger(-1.0, &image, normal, 1.0);
}

impl Hessian {
    pub fn new(guess: DMatrix<f64>) -> Self {
        Self { matrix: guess.clone(), guessed: guess, is_sized: false }
    }

    /// Blames the guess for the error along a step as far as the prediction rested on it.
    fn resize(&mut self, step: &DVector<f64>, fall: &DVector<f64>) {
        let [predicted, guessed] = [&self.matrix, &self.guessed].map(|matrix| step.dot(&(matrix * step)));
        let ratio = step.dot(fall) / predicted;
        if ratio > 0.0 && ratio.is_finite() {
            let ratio = if self.is_sized { ratio.max(DEFAULTS.kept_curvature) } else { ratio };
            let factor = ratio.powf((guessed / predicted).clamp(0.0, 1.0));
            self.matrix -= &self.guessed;
            self.guessed *= factor;
            self.matrix += &self.guessed;
            self.is_sized = true;
        }
    }

    /// Learns from a step and the fall of the gradient over it.
    pub fn update(&mut self, step: &DVector<f64>, fall: &DVector<f64>) {
        self.resize(step, fall);
        let image = &self.matrix * step;
        let (old, new) = (step.dot(&image), step.dot(fall));
        if old > 0.0 {
            let kept = DEFAULTS.kept_curvature;
            let share = if new >= kept * old { 1.0 } else { (1.0 - kept) * old / (old - new) };
            let (fall, normal) = (fall * share + &image * (1.0 - share), image / old);
            [&mut self.matrix, &mut self.guessed].into_iter().for_each(|matrix| flatten(matrix, step, &normal));
            self.matrix.ger(step.dot(&fall).recip(), &fall, &fall, 1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_resizes_the_directions_that_no_step_has_tried_and_no_others() {
        let mut hessian = Hessian::new(DMatrix::identity(3, 3));
        let mut learn = |axis: usize, curvature: f64| {
            let step = DVector::from_fn(3, |at, _| if at == axis { 0.5 } else { 0.0 });
            hessian.update(&step, &(&step * curvature));
            hessian.matrix.clone()
        };
        for (axis, curvature, expected) in [(0, 0.01, [0.01; 3]), (1, 3.0, [0.01, 3.0, 3.0]), (0, 7.0, [7.0, 3.0, 3.0])]
        {
            let error = learn(axis, curvature) - DMatrix::from_diagonal(&DVector::from_column_slice(&expected));
            assert!(error.amax() < 1e-13, "{error}");
        }
    }
}
