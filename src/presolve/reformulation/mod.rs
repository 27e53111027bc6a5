//! Poses a problem as another SDP, which may be cheaper or easier to solve.
//!
//! These transforms may round. Their points are undone before any certificate of the first problem, so none of them needs
//! an analysis of its error.

pub(super) mod dual;
pub(super) mod lift;
pub(super) mod rotation;
pub(super) mod substitution;

use super::duplicates;
use super::transform::{PrimalDual, Role, Stack, Transform};
use crate::linalg::Tall;
use crate::problem::ConeProgram;
use crate::{Point, Qmp, Ray, Sdp};

/// Which of a pair of dual problems to pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The variable is the problem's own.
    Primal,
    /// It is the slack of the multipliers, and the problem's own variables are its multipliers.
    Dual,
}

impl Form {
    /// The transforms, in order.
    fn transforms(self) -> &'static [fn(ConeProgram, &mut Stack) -> ConeProgram] {
        match self {
            Self::Primal => &[drop_duplicates, substitution::substitute, rotation::rotate],
            Self::Dual => &[drop_duplicates, dual::dualise, substitution::substitute, rotation::rotate],
        }
    }
}

fn drop_duplicates(program: ConeProgram, stack: &mut Stack) -> ConeProgram {
    ConeProgram { linear: duplicates::remove(&program.linear, stack).unwrap_or(program.linear), ..program }
}

/// An SDP that stands for another problem.
pub struct Reformulation {
    /// Which one it is.
    pub form: Form,
    /// Its objective may have a constant.
    pub(crate) sdp: Sdp,
    pub(crate) stack: Stack,
}

impl Reformulation {
    /// The program in this form.
    pub fn new(program: &ConeProgram, form: Form) -> Self {
        Self::on(Stack::default(), program.clone(), form)
    }

    /// The dual of an SDP in its factor, which has no rank-one terms.
    pub(crate) fn dual_of(factored: &Qmp) -> Self {
        let mut stack = Stack::default();
        let program = lift::coordinates(factored, &mut stack);
        Self::on(stack, program, Form::Dual)
    }

    fn on(mut stack: Stack, program: ConeProgram, form: Form) -> Self {
        let program = form.transforms().iter().fold(program, |program, transform| transform(program, &mut stack));
        Self { form, sdp: lift::lift(&program, &mut stack), stack }
    }

    /// The SDP, without the constant of its objective, which no file could hold.
    pub fn sdp(&self) -> Sdp {
        let mut sdp = self.sdp.clone();
        std::sync::Arc::make_mut(&mut sdp.factored.functions).constants[0] = 0.0;
        sdp
    }

    /// The program's objective, from a value of the SDP's.
    pub fn value(&self, own: f64) -> f64 {
        let minimised = self.sdp.sign() * own + self.sdp.factored.objective().constant;
        if self.form == Form::Dual { -minimised } else { minimised }
    }

    /// A point of the SDP, in the first problem's variables. Where it has a ray, only the ray is meaningful.
    pub fn undo(&self, point: &Point) -> Point {
        let (x, multipliers, role) = match &point.ray {
            Some(Ray::Infeasible(weights)) => (&point.x, weights, Role::DualRay),
            Some(Ray::Unbounded(direction)) => (direction, &point.multipliers, Role::PrimalRay),
            None => (&point.x, &point.multipliers, Role::Solution),
        };
        let given = PrimalDual::owned(Tall::ragged_from(x), multipliers.as_slice().to_vec());
        let own = self.stack.undo(PrimalDual { role, ..given });
        let mut point = Point::new(own.x.to_matrix(), own.multipliers.into());
        point.ray = match own.role {
            Role::DualRay => Some(Ray::Infeasible(point.multipliers.clone())),
            Role::PrimalRay => Some(Ray::Unbounded(point.x.clone())),
            Role::Solution => None,
        };
        point
    }
}
