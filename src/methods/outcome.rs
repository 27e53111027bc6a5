//! How a method ends.

use std::rc::Rc;

use super::context::Certified;
use crate::certificate::Measured;

/// Why a method hands over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Its errors no longer fall, or it has spent its budget.
    Stalled,
    /// X grew without bound.
    Diverged,
    /// The end of the path has k columns, so the problem looks k-exact.
    LooksOfRankK,
    /// The interior-point method has a ray, which is yet to be checked.
    HasARay,
}

pub enum Outcome {
    Certified(Certified),
    /// With the point to go on from.
    HandOver(Rc<Measured>, Reason),
}

impl Outcome {
    /// For a method that ends with a certificate or leaves this point.
    pub fn or_stalled(found: Option<Certified>, point: &Rc<Measured>) -> Self {
        found.map_or_else(|| Self::HandOver(Rc::clone(point), Reason::Stalled), Self::Certified)
    }

    pub fn point(self) -> Rc<Measured> {
        match self {
            Self::Certified(Certified { point, .. }) | Self::HandOver(point, _) => point,
        }
    }
}
