//! Keeps multipliers strictly feasible, by moving them a little of the way to the path's first that were.
//!
//! Near the optimum the least eigenvalues of A(γ) sink into rounding. The move raises them at a cost within the target.

use super::DEFAULTS;
use crate::certificate::{Measured, relative};
use crate::linalg::worst;
use crate::methods::Search;

pub struct Inner {
    /// In the problem's own terms, with their dual value.
    pub gamma: Vec<f64>,
    pub value: f64,
}

impl Inner {
    /// The share of the way that multipliers near this point's may go.
    pub fn share(&self, search: &Search<'_>, point: &Measured) -> f64 {
        let there = search.evaluate(point.x.clone(), &self.gamma).residuals;
        let error = worst([there.errors.stationarity, relative(there.values[0] - self.value, there.scales.gap).abs()]);
        (DEFAULTS.interior_share * search.target / error).min(1.0)
    }

    pub fn moved(&self, gamma: &[f64], share: f64) -> Vec<f64> {
        gamma.iter().zip(&self.gamma).map(|(own, inner)| own + share * (inner - own)).collect()
    }
}
