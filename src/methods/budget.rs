//! How much more work a method may do before it hands over. Work is counted, and never timed.

use crate::run::Stall;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// The [effort](super::context::Context::effort) that ends it.
    pub end: f64,
    /// The effort that is allowed anew each time the error halves.
    renewal: Option<(f64, Stall)>,
}

impl Budget {
    pub const UNLIMITED: Self = Self::until(f64::INFINITY);

    pub const fn until(end: f64) -> Self {
        Self { end, renewal: None }
    }

    /// The same, or until an allowance has passed without the error halving, once that is below `level`.
    pub fn or_while_gaining(self, allowance: f64, level: f64) -> Self {
        let mut stall = Stall::HALVING;
        stall.update(2.0 * level, 0);
        Self { renewal: Some((allowance, stall)), ..self }
    }

    /// A method calls this with its effort so far, and the error that it has reached.
    pub fn renew(&mut self, effort: f64, error: f64) {
        if let Some((allowance, stall)) = &mut self.renewal
            && stall.update(error, 1) == 0
        {
            self.end = self.end.max(effort + *allowance);
        }
    }

    pub fn is_spent(&self, effort: f64) -> bool {
        effort > self.end
    }
}

#[cfg(test)]
mod tests {
    use super::Budget;

    #[test]
    fn only_an_error_that_halves_below_the_level_renews_the_allowance() {
        let (mut budget, mut fixed) = (Budget::until(111.0).or_while_gaining(10.0, 1.0), Budget::until(5.0));
        let steps = [(50.0, 101.0, 111.0), (2.0, 104.0, 111.0), (0.4, 108.0, 118.0), (0.3, 115.0, 118.0)];
        for (error, effort, end) in steps {
            budget.renew(effort, error);
            assert_eq!(budget.end, end);
        }
        fixed.renew(4.0, 1e-9);
        assert_eq!(fixed.end, 5.0);
    }
}
