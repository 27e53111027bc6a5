//! The two floating-point types that the CPU kernels run in.

use std::sync::Arc;

use faer::traits::RealField;
use faer::traits::num_traits::Float;

use crate::Precision;

pub trait Real: Float + RealField + bytemuck::Pod + Send + Sync {
    const PRECISION: Precision;
    const ZERO: Self;

    fn of(value: f64) -> Self;

    fn wide(self) -> f64;

    /// The values in this type, without a copy if they already are.
    fn share(values: &Arc<Vec<f64>>) -> Arc<Vec<Self>>;
}

impl Real for f64 {
    const PRECISION: Precision = Precision::F64;
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn wide(self) -> f64 {
        self
    }

    fn share(values: &Arc<Vec<f64>>) -> Arc<Vec<Self>> {
        Arc::clone(values)
    }
}

impl Real for f32 {
    const PRECISION: Precision = Precision::Mixed;
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn wide(self) -> f64 {
        f64::from(self)
    }

    fn share(values: &Arc<Vec<f64>>) -> Arc<Vec<Self>> {
        Arc::new(values.iter().map(|&value| value as f32).collect())
    }
}
