//! A number in f64 or with twice the digits, for algorithms that are written once for both.

use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use super::{Twofold, add_product};

pub trait Scalar:
    Copy
    + Send
    + Sync
    + PartialOrd
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
    + 'static
{
    const ZERO: Self;
    const EPSILON: f64;

    fn rounded(self) -> f64;

    fn sqrt(self) -> Self;

    /// self + a·b.
    fn plus_product(self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * Self::from(factor)
    }

    fn size(self) -> f64 {
        self.rounded().abs()
    }

    fn total(terms: impl IntoIterator<Item = Self>) -> Self {
        terms.into_iter().fold(Self::ZERO, Add::add)
    }
}

impl Scalar for f64 {
    const ZERO: Self = 0.0;
    const EPSILON: f64 = f64::EPSILON;

    #[inline(always)]
    fn rounded(self) -> f64 {
        self
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        self + a * b
    }
}

impl Scalar for Twofold {
    const ZERO: Self = Twofold::ZERO;
    const EPSILON: f64 = f64::EPSILON * f64::EPSILON;

    #[inline(always)]
    fn rounded(self) -> f64 {
        self.0
    }

    fn sqrt(self) -> Self {
        Twofold::sqrt(self)
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        add_product(self, a, b)
    }
}

/// out += scale · x.
#[inline(always)]
pub fn axpy<T: Scalar>(out: &mut [T], scale: T, x: &[T]) {
    for (out, &x) in out.iter_mut().zip(x) {
        *out = out.plus_product(scale, x);
    }
}

/// ⟨x, y⟩ with enough separate sums to fill the vector units.
#[inline(always)]
pub fn lane_dot<T: Scalar>(x: &[T], y: &[T]) -> T {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let (mut sums, mut rest) = ([T::ZERO; 8], T::ZERO);
    for (x, y) in x.iter().zip(y) {
        for lane in 0..8 {
            sums[lane] = sums[lane].plus_product(x[lane], y[lane]);
        }
    }
    for (&x, &y) in x_rest.iter().zip(y_rest) {
        rest = rest.plus_product(x, y);
    }
    if x.is_empty() { rest } else { rest + T::total(sums) }
}

pub fn from_f64s<T: Scalar>(values: &[f64]) -> Vec<T> {
    values.iter().map(|&value| T::from(value)).collect()
}

pub fn to_f64s<T: Scalar>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.rounded()).collect()
}
