//! What a kind of problem hands to the solver, which knows nothing else of it.

use super::binary::Binary;
use super::{Function, Problem, Qmp, Sdp};
use crate::Result;
use crate::linalg::Tall;

/// A problem as a QMP.
pub struct Posed<'a> {
    pub qmp: Qmp,
    pub kind: Box<dyn Kind + 'a>,
}

pub type Objective<'a> = Box<dyn Fn(&Tall) -> f64 + 'a>;

/// How the QMP's points relate to the problem's own. The defaults suit a QMP itself.
pub trait Kind: Sync {
    /// The factor that turns the QMP's objective into the reported one.
    fn sign(&self) -> f64 {
        1.0
    }

    /// The problem, if X is a factor of any width and may have a known block.
    fn sdp(&self) -> Option<&Sdp> {
        None
    }

    /// The problem's own X, from the QMP's.
    fn own_x(&self, x: Tall) -> Tall {
        x
    }

    /// The QMP's X, from the problem's own.
    fn posed_x(&self, own: Tall) -> Tall {
        own
    }

    /// How far the problem's own origin is from the QMP's. Its X is rounded at that size.
    fn distance_to_origin(&self) -> f64 {
        0.0
    }

    /// The objective as a function of the problem's own X, where that is not simply q₀.
    fn own_objective(&self) -> Option<Objective<'_>> {
        None
    }

    /// Whether an X of k columns that meets the constraints also meets what they cannot express.
    fn admits(&self, _x: &Tall) -> bool {
        true
    }

    /// An admitted X near this one of k columns.
    fn rounded(&self, x: Tall) -> Tall {
        x
    }

    /// A good feasible X from the problem's own factor, if its variables are discrete. A stop hurries the search.
    fn assignment(&self, _relaxed: &dyn Fn() -> Tall, _seed: u64, _is_hurried: bool) -> Option<Tall> {
        None
    }

    /// A convex function and some rows. Its minimiser over those rows, rounded, is a good start.
    fn start(&self) -> Option<(Function, Vec<bool>)> {
        None
    }

    /// A(γ) is too ill-conditioned for anything but a factorisation.
    fn needs_factors(&self) -> bool {
        false
    }
}

struct Plain;

impl Kind for Plain {}

impl Kind for &Sdp {
    fn sign(&self) -> f64 {
        Sdp::sign(self)
    }

    fn sdp(&self) -> Option<&Sdp> {
        Some(self)
    }
}

impl Problem {
    /// `may_move` allows a QMP another origin.
    pub(crate) fn posed(&self, may_move: bool) -> Result<Posed<'_>> {
        match self {
            Self::Qmp(qmp) => {
                let moved = may_move.then(|| Binary::posed(qmp)).flatten();
                Ok(moved.unwrap_or_else(|| Posed { qmp: qmp.clone(), kind: Box::new(Plain) }))
            }
            Self::Sdp(sdp) => Ok(Posed { qmp: sdp.factored.clone(), kind: Box::new(sdp) }),
            Self::PoseGraph(graph) => graph.posed(),
        }
    }
}
