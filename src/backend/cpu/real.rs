//! The two floating-point types that the CPU kernels run in.

use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::Precision;

pub trait Real:
    bytemuck::Pod
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
{
    const PRECISION: Precision;
    const ZERO: Self;

    fn of(value: f64) -> Self;

    fn wide(self) -> f64;

    fn abs(self) -> Self;

    fn sqrt(self) -> Self;

    /// out += scale · a b, on the calling thread.
    fn add_product(out: MatMut<'_, Self>, scale: Self, a: MatRef<'_, Self>, b: MatRef<'_, Self>);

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

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn add_product(out: MatMut<'_, Self>, scale: Self, a: MatRef<'_, Self>, b: MatRef<'_, Self>) {
        matmul(out, Accum::Add, a, b, scale, Par::Seq);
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

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn add_product(out: MatMut<'_, Self>, scale: Self, a: MatRef<'_, Self>, b: MatRef<'_, Self>) {
        matmul(out, Accum::Add, a, b, scale, Par::Seq);
    }

    fn share(values: &Arc<Vec<f64>>) -> Arc<Vec<Self>> {
        Arc::new(values.iter().map(|&value| value as f32).collect())
    }
}
