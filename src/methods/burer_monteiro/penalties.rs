//! The penalties σ, and the rule that moves them.

use super::DEFAULTS;
use crate::linalg::worst;

/// What the rule needs to know of a round.
pub struct Violations {
    /// Each function's distance from holding, or for an inequality from being slack or tight as its multiplier says.
    pub each: Vec<f64>,
    /// One number for them all, and its ratio to what the gradient that is left would explain.
    pub size: f64,
    pub lead: f64,
    /// A round should leave at most this share of it. If not, the penalties move by the factor.
    pub pace: (f64, f64),
}

/// An entry for each function, which is zero where it is not penalised.
#[derive(Default)]
pub struct Penalties {
    pub values: Vec<f64>,
    /// Where they started. They never fall below that.
    pub base: Vec<f64>,
    last_violation: Option<f64>,
}

impl Penalties {
    pub fn rescale(&mut self, factors: impl Iterator<Item = f64>) {
        self.values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
    }

    /// A new start, where each penalty is at least what it was.
    pub fn raise_to(&mut self, base: Vec<f64>) {
        self.values.resize(base.len(), 0.0);
        self.values.iter_mut().zip(&base).for_each(|(old, &own)| *old = if own > 0.0 { old.max(own) } else { 0.0 });
        self.base = base;
    }

    /// They grow on the constraints that lag behind the gradient, and fall where the gradient lags far behind.
    pub fn update(&mut self, &Violations { ref each, size, lead, pace: (share, factor) }: &Violations) {
        let is_slow = self.last_violation.replace(size).is_some_and(|last| size > share * last);
        if lead < DEFAULTS.far_behind {
            self.values.iter_mut().zip(&self.base).for_each(|(value, base)| *value = (*value / factor).max(*base));
        } else if is_slow && lead > 1.0 {
            let level = DEFAULTS.lagging_share * worst(each.iter().copied());
            self.rescale(each.iter().map(|&own| if own >= level { factor } else { 1.0 }));
        }
    }
}
