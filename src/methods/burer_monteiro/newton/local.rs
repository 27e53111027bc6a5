//! What Newton's method knows at one X, on the host.

use crate::backend::Vector;
use crate::linalg::{Shape, Tall};
use crate::operators::Assembled;

pub struct Local {
    pub x: Vector,
    pub shape: Shape,
    /// The penalised constraints' values, and zero for the other functions.
    pub values: Vec<f64>,
    /// 1, then γ̂ and the manifold's multipliers.
    pub weights: Vec<f64>,
    /// σ for the constraints whose penalty is active, else zero.
    pub penalties: Vec<f64>,
    pub matrix: Assembled,
    /// At least ‖A‖₂, when the round began.
    pub size: f64,
    pub gradient: Vector,
    pub gradient_norm: f64,
}

impl Local {
    pub fn tall(&self) -> Tall {
        Tall::of_shape(&self.shape, self.x.host().to_vec())
    }

    /// These values as a block like X.
    pub fn block(&self, values: Vec<f64>) -> Vector {
        Tall::of_shape(&self.shape, values).into_vector()
    }
}
