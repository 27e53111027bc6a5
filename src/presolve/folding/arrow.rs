//! The variables of a cost on the size of some residuals.
//!
//! An arrow has a *hub* row h and *leaves*. Leaf l is in one constraint, as bY(h, l), and its own square costs μmY(l, l)/2.
//! Then Y(h, l) = −θwb/m for that constraint's multiplier w, where the *ratio* θ is Y(h, h)/μ. So the constraint has the
//! compliance θb²/m. The *size* ω of the multipliers has ω² = Σ w²b²/m.

use crate::linalg::row_dot;

/// Newton's method on 1/ω rises to its root, and gains all the digits in fewer steps than this.
const MOST_STEPS: usize = 30;

pub struct Leaf {
    pub row: usize,
    pub function: usize,
    /// b and m.
    pub value: f64,
    pub weight: f64,
}

#[derive(Clone, Copy)]
pub enum Price {
    /// μ = 1 and the hub is fixed, so the cost is a sum of squares.
    Squares,
    /// μ = 1 and the hub has a cost too, so the cost is a norm. The multipliers lie in the ball ω ≤ radius.
    Norm { radius: f64 },
    /// μ is the multiplier of this function, which says that θω ≤ radius.
    Bound { function: usize, radius: f64 },
}

pub struct Arrow {
    pub hub: usize,
    /// The constraint that fixes the hub, and its entry.
    pub fixed: Option<(usize, f64)>,
    /// The hub's entry in the objective, if it has nothing but the arrow and so is folded too.
    pub hub_cost: Option<f64>,
    /// Y(h, h), unless the cost is a norm.
    pub square: f64,
    pub price: Price,
    pub leaves: Vec<Leaf>,
}

impl Leaf {
    pub fn compliance(&self, ratio: f64) -> f64 {
        ratio * self.value * self.value / self.weight
    }
}

impl Arrow {
    pub fn size(&self, weights: &[f64]) -> f64 {
        self.leaves.iter().map(|leaf| leaf.compliance(weights[leaf.function].powi(2))).sum::<f64>().sqrt()
    }

    /// θ at a point whose hub has this row.
    pub fn ratio_at(&self, hub: &[f64], weights: &[f64]) -> f64 {
        match self.price {
            Price::Squares => self.square,
            Price::Norm { .. } => row_dot(hub, hub),
            Price::Bound { function, .. } => {
                Some(self.square / weights[function]).filter(|own| own.is_normal()).unwrap_or(0.0)
            }
        }
    }

    /// Y(h, h) and μ.
    pub fn hub_and_multiplier(&self, ratio: f64, size: f64) -> (f64, f64) {
        match self.price {
            Price::Squares => (self.square, 1.0),
            Price::Norm { radius } => (ratio * size / radius, 1.0),
            Price::Bound { radius, .. } => (self.square, size * self.square / radius),
        }
    }

    /// What its rows add to the objective.
    pub fn cost(&self, ratio: f64, size: f64) -> f64 {
        match self.price {
            Price::Squares => ratio * size * size / 2.0,
            Price::Norm { radius } => ratio * size * radius,
            Price::Bound { .. } => 0.0,
        }
    }

    /// How far θ is from its best, relatively. `scale` is that of the objective.
    pub fn error(&self, ratio: f64, size: f64, scale: f64) -> f64 {
        let (share, terms) = match self.price {
            Price::Squares => return 0.0,
            Price::Norm { radius } => (size / radius, ratio * size * radius),
            Price::Bound { radius, .. } => (ratio * size / radius, size * radius),
        };
        (share - 1.0).max((1.0 - share) * (terms / scale).min(1.0))
    }

    /// The next θ, after a round that ended with these multipliers. `stiffness` has each function's σ/(1 + σ · compliance).
    pub fn next_ratio(&self, ratio: f64, weights: &[f64], stiffness: &[f64]) -> f64 {
        match self.price {
            Price::Squares => ratio,
            Price::Bound { radius, .. } => {
                Some(radius / self.size(weights)).filter(|own| own.is_finite()).unwrap_or(ratio)
            }
            // The projection onto the ball: each w becomes w/(1 + (θ′ − θ)·stiffness·b²/m).
            Price::Norm { radius } => {
                let mut next = 0.0;
                for _ in 0..MOST_STEPS {
                    let (mut square, mut slope) = (0.0, 0.0);
                    for leaf in &self.leaves {
                        let rate = leaf.compliance(stiffness[leaf.function]);
                        let divisor = (1.0 + (next - ratio) * rate).max(f64::EPSILON);
                        let part = leaf.compliance((weights[leaf.function] / divisor).powi(2));
                        (square, slope) = (square + part, slope + part * rate / divisor);
                    }
                    let step = (square.sqrt() / radius - 1.0) * square / slope;
                    if !(step.is_finite() && step > f64::EPSILON * next) {
                        break;
                    }
                    next += step;
                }
                next
            }
        }
    }
}
