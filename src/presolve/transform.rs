//! A transform of a problem, and a stack of them.

use std::borrow::Cow;
use std::sync::Arc;

use crate::linalg::Tall;

/// What a primal-dual pair stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Solution,
    /// X is a direction in which the objective falls without end, so the constants play no part.
    PrimalRay,
    /// The multipliers show that no point is feasible, so the objective has the weight 0.
    DualRay,
}

/// A point and its multipliers, or a ray. Empty multipliers are unknown, and stay so.
#[derive(Clone, Debug)]
pub struct PrimalDual<'a> {
    pub x: Cow<'a, Tall>,
    pub multipliers: Vec<f64>,
    pub role: Role,
}

impl<'a> PrimalDual<'a> {
    pub fn new(x: Cow<'a, Tall>, multipliers: &[f64]) -> Self {
        Self { x, multipliers: multipliers.to_vec(), role: Role::Solution }
    }

    pub fn owned(x: Tall, multipliers: Vec<f64>) -> Self {
        Self { x: Cow::Owned(x), multipliers, role: Role::Solution }
    }

    /// What multiplies the constants of the constraints.
    pub fn constant_weight(&self) -> f64 {
        f64::from(self.role != Role::PrimalRay)
    }

    /// The objective's weight in the Lagrangian.
    pub fn objective_weight(&self) -> f64 {
        f64::from(self.role != Role::DualRay)
    }
}

/// The maps between the points of a problem and those of an equivalent one.
pub trait Transform: Send + Sync {
    /// Into the new problem, as for a warm start.
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a>;

    /// Back into the old one.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a>;

    /// The units of the old rows of X, from those of the new. Rows have about `size` of their units.
    fn undo_row_units(&self, units: Vec<f64>, _size: f64) -> Vec<f64> {
        units
    }
}

/// A transform run backwards.
pub struct Inverse<T>(pub T);

impl<T: Transform> Transform for Inverse<T> {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.0.undo(point)
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.0.forward(point)
    }
}

/// Transforms in the order in which they were applied.
#[derive(Default)]
pub struct Stack(Vec<Arc<dyn Transform>>);

impl Stack {
    pub fn push(&mut self, transform: Arc<impl Transform + 'static>) {
        self.0.push(transform);
    }
}

impl Transform for Stack {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.0.iter().fold(point, |point, transform| transform.forward(point))
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.0.iter().rfold(point, |point, transform| transform.undo(point))
    }

    fn undo_row_units(&self, units: Vec<f64>, size: f64) -> Vec<f64> {
        self.0.iter().rfold(units, |units, transform| transform.undo_row_units(units, size))
    }
}
