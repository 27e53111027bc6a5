//! How much more work a method may do before it hands over. Work is counted, and never timed.

use crate::run::stall::Stall;

#[derive(Clone, Copy)]
pub struct Budget {
    /// The totals of products, and of [`effort`](super::context::Context::effort), that end it.
    pub products: f64,
    pub effort: f64,
    /// The effort that is allowed anew each time the error halves.
    renewal: Option<(f64, Stall)>,
}

impl Budget {
    pub const UNLIMITED: Self = Self { products: f64::INFINITY, effort: f64::INFINITY, renewal: None };

    /// Until the effort reaches this total.
    pub fn until(effort: f64) -> Self {
        Self { effort, ..Self::UNLIMITED }
    }

    /// The same, or until an allowance has passed without the error halving, once that is below `level`.
    pub fn or_while_gaining(self, allowance: f64, level: f64) -> Self {
        let mut stall = Stall::new(0.5);
        stall.update(2.0 * level, 0);
        Self { renewal: Some((allowance, stall)), ..self }
    }

    pub fn with_products(self, products: f64) -> Self {
        Self { products, ..self }
    }

    /// The budget once a method has shown this error, with the effort so far.
    pub fn after(mut self, error: f64, effort: impl FnOnce() -> f64) -> Self {
        if let Some((allowance, stall)) = &mut self.renewal
            && stall.update(error, 1) == 0
        {
            self.effort = self.effort.max(effort() + *allowance);
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::Budget;

    #[test]
    fn only_an_error_that_halves_below_the_level_renews_the_allowance() {
        let mut budget = Budget::until(111.0).or_while_gaining(10.0, 1.0);
        for (error, effort, end) in
            [(50.0, 101.0, 111.0), (2.0, 104.0, 111.0), (0.4, 108.0, 118.0), (0.3, 115.0, 118.0)]
        {
            budget = budget.after(error, || effort);
            assert_eq!(budget.effort, end);
        }
        assert_eq!(Budget::until(5.0).after(1e-9, || 4.0).effort, 5.0);
    }
}
