//! The three kinds of problem, and their reductions to a quadratic matrix program.

mod builder;
pub(crate) mod function;
mod pose_graph;
mod qmp;
mod sdp;

pub use builder::{QmpBuilder, Quadratic};
pub use pose_graph::{Measurement, Pose, PoseGraph};
pub use qmp::Qmp;
pub use sdp::{Block, Sdp};

/// Anything that [`Solver`](crate::Solver) solves. Each kind converts with `into()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Problem {
    /// A quadratic matrix program.
    Qmp(Qmp),
    /// A semidefinite program.
    Sdp(Sdp),
    /// A pose graph.
    PoseGraph(PoseGraph),
}

impl From<Qmp> for Problem {
    fn from(qmp: Qmp) -> Self {
        Self::Qmp(qmp)
    }
}

impl From<Sdp> for Problem {
    fn from(sdp: Sdp) -> Self {
        Self::Sdp(sdp)
    }
}

impl From<PoseGraph> for Problem {
    fn from(graph: PoseGraph) -> Self {
        Self::PoseGraph(graph)
    }
}
