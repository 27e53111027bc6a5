//! What the multipliers may be.

use super::Slack;
use crate::Qmp;
use crate::backend::DualSet;

/// Each function's multiplier w lies between two limits. The function's *excess* is q − compliance · w. It must be zero,
/// unless w is at its lower limit and the excess is negative, or at its upper limit and positive.
#[derive(Clone, Default)]
pub struct DualSets {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// Empty if all are zero.
    pub compliance: Vec<f64>,
}

impl DualSets {
    /// Those of equalities and inequalities.
    pub fn of(qmp: &Qmp) -> Self {
        let lower =
            qmp.functions.inequalities.iter().map(|&is_signed| if is_signed { 0.0 } else { -DualSet::UNBOUNDED });
        Self { lower: lower.collect(), upper: vec![DualSet::UNBOUNDED; qmp.m() + 1], compliance: Vec::new() }
    }

    /// The slack's cost in the Lagrangian may not be negative.
    pub(super) fn narrow(&mut self, slack: &Slack) {
        let (lower, upper) = (&mut self.lower[slack.function], &mut self.upper[slack.function]);
        if slack.value > 0.0 { *lower = lower.max(slack.limit()) } else { *upper = upper.min(slack.limit()) }
    }

    /// Whether this multiplier lets the excess be negative, and positive.
    pub fn at_limits(&self, function: usize, weight: f64) -> [bool; 2] {
        [weight <= self.lower[function], weight >= self.upper[function]]
    }

    /// The part of an excess that this multiplier allows.
    pub fn room(&self, function: usize, weight: f64, excess: f64) -> f64 {
        if self.at_limits(function, weight)[usize::from(excess > 0.0)] { excess } else { 0.0 }
    }

    /// The sets that make each excess stay what these multipliers allow: zero, or of one sign.
    pub fn held_at(&self, weights: &[f64]) -> Self {
        let limits = |side: usize, far: f64| {
            Vec::from_iter(
                weights.iter().enumerate().map(|(at, &w)| if self.at_limits(at, w)[side] { 0.0 } else { far }),
            )
        };
        Self { lower: limits(0, -DualSet::UNBOUNDED), upper: limits(1, DualSet::UNBOUNDED), compliance: Vec::new() }
    }

    /// Takes compliance · w off each value.
    pub fn give_way(&self, values: &mut [f64], weights: &[f64]) {
        values.iter_mut().zip(&self.compliance).zip(weights).for_each(|((value, own), weight)| *value -= own * weight);
    }
}
