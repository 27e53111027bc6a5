//! Presolve: a stack of transforms, each of which can be undone for a whole primal-dual point or ray.
//!
//! The transforms of [`Model`] bring the user's problem to the scaled QMP that the methods see. They leave the
//! Lagrangian the same function, digit for digit, so a bound on it is a bound on the user's own. Only the known block
//! and a dense g gᵀ may round the data, and they say by how much. Any other transform belongs in [`reformulation`]
//! or [`standard`], whose points are undone before the certificate sees them.

mod duplicates;
pub mod folding;
mod free_variables;
mod homogeneous;
mod known_block;
mod rank_one;
mod reformulation;
mod scaling;
pub mod standard;
#[cfg(test)]
mod tests;
mod transform;

pub use homogeneous::Homogeneous;
pub use reformulation::{Form, Reformulation};
pub use transform::{Inverse, PrimalDual, Role, Stack, Transform};

use std::borrow::Cow;
use std::sync::Arc;

use nalgebra::DMatrix;
use scaling::Scaling;

use crate::linalg::Tall;
use crate::problem::{FunctionRef, Kind, LinearRef, Posed};
use crate::structure::{Norms, Sizes, Structure};
use crate::{Error, Point, Problem, Qmp, Result, Sdp};

/// How much to do to a problem before solving it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preparation {
    Full,
    /// Keep the variables and the constraints, as the evidence of a ray does.
    Unreduced,
    /// Keep the constraints and the units, since the user's constants refer to them.
    Unscaled,
}

impl Preparation {
    /// The transforms that come before the scaling, in order. Each leaves alone a problem that it does not apply to.
    fn transforms(self) -> &'static [fn(&mut Presolve<'_>)] {
        use rank_one::{compact, expand};
        match self {
            Self::Full => &[drop_duplicates, expand, compact, known_block::eliminate, free_variables::linearise],
            Self::Unreduced => &[expand, compact],
            Self::Unscaled => &[expand, compact, known_block::eliminate],
        }
    }
}

/// A problem on its way through the transforms.
struct Presolve<'a> {
    /// The user's problem, if that is an SDP.
    sdp: Option<&'a Sdp>,
    qmp: Qmp,
    stack: Stack,
    data_error: f64,
    is_hinted: bool,
}

fn drop_duplicates(presolve: &mut Presolve<'_>) {
    if let Some(qmp) = duplicates::remove(&presolve.qmp, &mut presolve.stack) {
        presolve.qmp = qmp;
    }
}

/// A user's problem, and the scaled QMP that stands for it.
pub struct Model<'a> {
    pub problem: &'a Problem,
    pub kind: Box<dyn Kind + 'a>,
    pub qmp: Qmp,
    pub structure: Structure,
    /// From the problem's own QMP to the scaled one. The scaling is the last.
    pub stack: Stack,
    pub scaling: Arc<Scaling>,
    /// How far the data may be from the problem's own, relative to their terms. It is infinite where they rest on an
    /// assumption, and then no bound is proved.
    pub data_error: f64,
    /// The QMP rests on a subspace that the caller gave.
    pub is_hinted: bool,
}

/// Refuses a problem whose merged pattern, maps and blocks would not fit in memory.
fn check_memory(qmp: &Qmp) -> Result<()> {
    let bytes = |function: FunctionRef<'_>| {
        let terms: usize = function.rank_one.iter().map(|term| term.vector.len()).sum();
        let linear = if let LinearRef::Sparse(entries) = function.linear { entries.len() } else { 0 };
        112 * function.matrix.len() + 64 * (terms + linear) + 200
    };
    let total = qmp.functions.iter().map(bytes).sum::<usize>() + 8 * qmp.n * (16 + 12 * qmp.k.max(3));
    crate::run::check_memory(total as u64, "the solver's work space")
}

impl<'a> Model<'a> {
    pub fn new(problem: &'a Problem, preparation: Preparation) -> Result<Self> {
        let Posed { qmp, kind } = problem.posed(preparation != Preparation::Unscaled)?;
        check_memory(&qmp)?;
        let mut presolve =
            Presolve { sdp: kind.sdp(), qmp, stack: Stack::default(), data_error: 0.0, is_hinted: false };
        preparation.transforms().iter().for_each(|transform| transform(&mut presolve));
        let Presolve { qmp, mut stack, data_error, is_hinted, .. } = presolve;
        let (scaling, qmp, sizes) = match preparation {
            Preparation::Unscaled => (Scaling::none(&qmp), qmp.clone(), Sizes::of(&qmp)),
            Preparation::Full | Preparation::Unreduced => Scaling::equilibrate(&qmp),
        };
        let finite = |norms: &Norms| (norms.matrix + norms.linear).is_finite();
        if !sizes.norms.iter().all(finite) || !qmp.functions.constants.iter().all(|constant| constant.is_finite()) {
            return Err(Error::input("the magnitudes in the data span more than f64 can hold"));
        }
        let (structure, scaling) = (Structure::with_sizes(&qmp, sizes), Arc::new(scaling));
        stack.push(Arc::clone(&scaling));
        Ok(Self { problem, kind, qmp, structure, stack, scaling, data_error, is_hinted })
    }

    /// X is a point of the problem itself, and not only of its relaxation.
    pub fn is_a_point(&self, x: &Tall) -> bool {
        let admits = || if x.is_ragged() { self.kind.admits(&x.with_width(x.width)) } else { self.kind.admits(x) };
        self.kind.sdp().is_some() || (x.width == self.qmp.k && admits())
    }

    /// A value of the scaled objective, in the problem's own sign and units.
    pub fn objective(&self, scaled: f64) -> f64 {
        // Adding zero turns −0 into 0.
        self.kind.sign() * scaled / self.scaling.functions[0] + 0.0
    }

    /// The same for a lower bound, which stays one where it is too small for f64 to hold all its digits.
    pub fn bound(&self, scaled: f64) -> f64 {
        match self.objective(scaled) {
            own if self.scaled_objective(own) <= scaled => own,
            own => self.kind.sign() * (self.kind.sign() * own).next_down(),
        }
    }

    /// The scaled objective of a value in the problem's own sign and units.
    pub fn scaled_objective(&self, own: f64) -> f64 {
        self.kind.sign() * own * self.scaling.functions[0]
    }

    /// The factor by which each row of the problem's own X exceeds the scaled one.
    pub fn own_row_units(&self) -> Vec<f64> {
        self.stack.undo_row_units(vec![1.0; self.qmp.n], self.structure.sizes.least)
    }

    /// The scaled X, of at least k columns, and the multipliers, from the problem's own.
    pub fn forward(&self, x: &DMatrix<f64>, multipliers: &[f64]) -> (Tall, Vec<f64>) {
        let posed = self.kind.posed_x(Tall::from_matrix(x));
        let point = self.stack.forward(PrimalDual::owned(posed, multipliers.to_vec()));
        (point.x.into_owned(), point.multipliers)
    }

    /// The problem's own X, or factor of Y, and its multipliers if these are given.
    pub fn undo(&self, x: &Tall, gamma: &[f64]) -> (Tall, Vec<f64>) {
        let PrimalDual { x, multipliers, .. } = self.stack.undo(PrimalDual::new(Cow::Borrowed(x), gamma));
        let x = x.into_owned();
        (if self.kind.sdp().is_some() { x } else { self.kind.own_x(x.padded()) }, multipliers)
    }

    /// That X alone.
    pub fn own_x(&self, x: &Tall) -> DMatrix<f64> {
        self.undo(x, &[]).0.to_matrix()
    }

    /// The same for a direction, which another origin does not move.
    pub fn own_direction(&self, direction: Tall) -> DMatrix<f64> {
        self.stack.undo(PrimalDual::owned(direction, Vec::new())).x.to_matrix()
    }

    /// The point as the user sees it. A QMP's X gets exactly k columns, and a wider factor goes to `relaxed`.
    pub fn point(&self, x: &Tall, gamma: &[f64]) -> Point {
        let (own, multipliers) = self.undo(x, gamma);
        let mut point = Point::new(own.to_matrix(), multipliers.into());
        if self.kind.sdp().is_none() && own.width > self.qmp.k {
            point.relaxed = Some(std::mem::replace(&mut point.x, own.with_width(self.qmp.k).to_matrix()));
        }
        point
    }
}
