//! How a method ends.

use std::rc::Rc;

use crate::certificate::Measured;
use crate::{Certificate, Status};

/// A point at which a method has nothing left to do. Its certificate holds, or lacks only the bound.
#[derive(Clone)]
pub struct Candidate {
    pub point: Rc<Measured>,
    pub certificate: Certificate,
    /// If the bound is lacking, how far below the Lagrangian it may be.
    pub allowed_gap: f64,
}

impl Candidate {
    /// The relaxation at least is solved.
    pub fn is_proved(&self) -> bool {
        self.certificate.proves.is_some()
    }

    pub fn is_optimal(&self) -> bool {
        self.certificate.proves == Some(Status::Optimal)
    }
}

/// Why a method hands over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Its errors no longer fall, or it has spent its budget.
    Stalled,
    /// X grew without bound.
    Diverged,
    /// The end of the path has k columns, so the problem looks k-exact.
    LooksOfRankK,
    /// The point is as good as can be, and the dual has no interior from which any method could prove that.
    Unprovable,
    /// The interior-point method has a ray, which is yet to be checked.
    HasARay,
}

pub enum Outcome {
    Converged(Candidate),
    /// With the point to go on from.
    HandOver(Rc<Measured>, Reason),
}

impl Outcome {
    /// For a method that ends with a certificate or leaves this point.
    pub fn or_stalled(found: Option<Candidate>, point: &Rc<Measured>) -> Self {
        found.map_or_else(|| Self::HandOver(Rc::clone(point), Reason::Stalled), Self::Converged)
    }

    pub fn point(&self) -> &Rc<Measured> {
        match self {
            Self::Converged(Candidate { point, .. }) | Self::HandOver(point, _) => point,
        }
    }
}
