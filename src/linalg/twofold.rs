//! Double-double arithmetic, which has twice the digits of f64, for the sums of a proof.

/// The unevaluated sum of two f64s, the larger first.
pub type Twofold = faer::fx128;

/// The unit roundoff of f64, and a bound on the relative error of one operation in [`Twofold`].
pub const UNIT: f64 = f64::EPSILON / 2.0;
pub const TWOFOLD_UNIT: f64 = 4.0 * f64::EPSILON * f64::EPSILON;

/// a + b, rounded, and its rounding error (Knuth).
#[inline(always)]
pub fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}

/// a·b, rounded, and its rounding error.
pub fn two_product(a: f64, b: f64) -> [f64; 2] {
    [a * b, a.mul_add(b, -(a * b))]
}

/// sum + a·b. The operators are not inlined across crates, so inner loops use this.
#[inline(always)]
pub fn add_product(sum: Twofold, a: Twofold, b: Twofold) -> Twofold {
    let product = a.0 * b.0;
    let (total, lost) = two_sum(sum.0, product);
    let (high, low) = two_sum(total, lost + sum.1 + (a.0.mul_add(b.0, -product) + (a.0 * b.1 + a.1 * b.0)));
    bytemuck::cast([high, low])
}

#[inline(always)]
pub fn twofold(value: f64) -> Twofold {
    bytemuck::cast([value, 0.0])
}

pub fn widened(values: &[f64]) -> Vec<Twofold> {
    values.iter().copied().map(twofold).collect()
}

pub fn narrowed(values: &[Twofold]) -> Vec<f64> {
    values.iter().map(|value| value.0).collect()
}

pub fn twofold_sum(terms: impl IntoIterator<Item = Twofold>) -> Twofold {
    terms.into_iter().reduce(|sum, term| sum + term).unwrap_or(Twofold::ZERO)
}

/// The exact sum, rounded to twice the digits, however much cancels (Shewchuk's expansions).
pub fn exact_sum(terms: impl IntoIterator<Item = f64>) -> Twofold {
    let (mut smaller, mut total) = (Vec::new(), 0.0);
    for mut term in terms {
        smaller.retain_mut(|part| {
            (term, *part) = two_sum(term, *part);
            *part != 0.0
        });
        let lost;
        (total, lost) = two_sum(total, term);
        if !total.is_finite() {
            return twofold(total);
        }
        smaller.extend((lost != 0.0).then_some(lost));
    }
    twofold_sum(smaller.into_iter().chain([total]).map(twofold))
}

#[inline(always)]
pub fn twofold_dot(x: &[Twofold], y: &[Twofold]) -> Twofold {
    let mut sum = Twofold::ZERO;
    for (&x, &y) in x.iter().zip(y) {
        sum = add_product(sum, x, y);
    }
    sum
}

/// ⟨x, y⟩ of two rows in f64. For n entries its error is about n²u²·Σ|xᵢyᵢ| at most
/// (Ogita, Rump and Oishi).
#[inline(always)]
pub fn compensated_dot(x: &[f64], y: &[f64]) -> Twofold {
    let (mut sum, mut lost) = (0.0, 0.0);
    for (&x, &y) in x.iter().zip(y) {
        let (total, more) = two_sum(sum, x * y);
        (sum, lost) = (total, lost + (more + x.mul_add(y, -(x * y))));
    }
    let (high, low) = two_sum(sum, lost);
    bytemuck::cast([high, low])
}

/// The greatest f64 that is at most `value`.
pub fn rounded_down(value: Twofold) -> f64 {
    if value.1 < 0.0 { value.0.next_down() } else { value.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_keeps_what_three_scales_of_cancellation_leave() {
        let sum = exact_sum([1e90, 1.0, 1e60, 1e-20, 1e30, -1e60, -1e90, -1e30]);
        assert_eq!((sum.0, sum.1), (1.0, 1e-20));
    }
}
