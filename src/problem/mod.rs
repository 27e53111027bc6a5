//! The three kinds of problem that users pose.

mod binary;
mod builder;
mod by_block;
mod cone;
mod conic;
mod exact;
mod function;
mod functions;
mod graph;
mod kind;
mod linear_form;
mod loss;
#[cfg(feature = "pickle")]
pub mod pickle;
mod pose_graph;
mod qmp;
mod qubo;
mod sdp;
mod sdp_builder;

use std::borrow::Cow;
use std::ops::RangeInclusive;

use nalgebra::DVector;

use crate::{Error, Point, Ray, Result};
pub use builder::{QmpBuilder, Quadratic};
pub use by_block::BlockValue;
pub use cone::{Block, Coordinate, block_starts};
pub use conic::ConeProgram;
pub use exact::{Exact, ExactBlock, Lagrangian, rounding, rows_per_thread};
pub use function::{
    Entry, Function, FunctionRef, Linear, LinearRef, RankOne, merged, merged_exactly, split_exactly, summed,
    symmetric_upper,
};
pub use functions::Functions;
pub use graph::{Cut, Graph, VertexIds};
pub use kind::{Kind, Posed};
pub use linear_form::{LinearForm, hermitian_terms};
pub use loss::Loss;
pub use pose_graph::{Edge, EdgeFit, Line, Measurement, Node, Pose, PoseGraph};
pub use qmp::Qmp;
pub use qubo::{Assignment, Qubo};
pub use sdp::Sdp;
pub use sdp_builder::SdpBuilder;

/// Anything that [`Solver`](crate::Solver) solves. Each kind converts with `into()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub enum Problem {
    /// A quadratic matrix program.
    Qmp(Qmp),
    /// A semidefinite program.
    Sdp(Sdp),
    /// A pose graph.
    PoseGraph(PoseGraph),
}

impl Problem {
    /// The shape of X. An SDP's factor may have any width, and gets 1 here.
    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Qmp(qmp) => (qmp.n, qmp.k),
            Self::Sdp(sdp) => (sdp.order(), 1),
            Self::PoseGraph(graph) => (graph.height(), graph.dimension),
        }
    }

    fn constraint_count(&self) -> usize {
        match self {
            Self::Qmp(qmp) => qmp.m(),
            Self::Sdp(sdp) => sdp.m(),
            Self::PoseGraph(graph) => graph.constraint_count(),
        }
    }

    /// A warm start with a multiplier for each constraint. New constraints come last, and start at zero. Nothing tells
    /// which ones were removed, so then all do.
    pub(crate) fn fitted<'a>(&self, start: &'a Point) -> Cow<'a, Point> {
        let (given, m) = (start.multipliers.len(), self.constraint_count());
        if given == m || (given == 0 && matches!(self, Self::PoseGraph(_))) {
            return Cow::Borrowed(start);
        }
        let multipliers =
            DVector::from_fn(m, |at, _| if at < given && given < m { start.multipliers[at] } else { 0.0 });
        Cow::Owned(Point { multipliers, ray: None, ..start.clone() })
    }

    /// Refuses a point of another shape, or with a value that is not finite.
    pub(crate) fn check_point(&self, point: &Point) -> Result<()> {
        let names = ["x", "multipliers", "relaxed", "ray", "ray"].map(|name| format!("the point's `{name}`"));
        self.check_named(point, names)
    }

    /// The names are those of X, the multipliers, the relaxed factor and the two kinds of ray.
    pub(crate) fn check_named(&self, point: &Point, names: [String; 5]) -> Result<()> {
        let [x, multipliers, relaxed, infeasible, unbounded] = names;
        let ((n, k), m) = (self.shape(), self.constraint_count());
        let widths = k..=if matches!(self, Self::Sdp(_)) { usize::MAX } else { k };
        let fits = |name: String, values: &[f64], (rows, cols), height: usize, widths: &RangeInclusive<usize>| {
            let cause = if rows != height || !widths.contains(&cols) {
                let least = widths.start();
                let width = if least == widths.end() { least.to_string() } else { format!("r with r ≥ {least}") };
                format!("it is {rows}×{cols}, but this problem needs {height}×{width}")
            } else if let Some(value) = values.iter().find(|value| !value.is_finite()) {
                format!("it has an entry that is {value}")
            } else {
                return Ok(());
            };
            Err(Error::input_at(name, cause))
        };
        fits(x, point.x.as_slice(), point.x.shape(), n, &widths)?;
        // The multipliers of a pose graph can be recovered from its poses.
        if !(point.multipliers.is_empty() && matches!(self, Self::PoseGraph(_))) {
            fits(multipliers, point.multipliers.as_slice(), point.multipliers.shape(), m, &(1..=1))?;
        }
        if let Some(factor) = &point.relaxed {
            fits(relaxed, factor.as_slice(), factor.shape(), n, &(k..=usize::MAX))?;
        }
        match &point.ray {
            Some(Ray::Infeasible(weights)) => fits(infeasible, weights.as_slice(), weights.shape(), m, &(1..=1)),
            Some(Ray::Unbounded(direction)) => fits(unbounded, direction.as_slice(), direction.shape(), n, &widths),
            None => Ok(()),
        }
    }
}

/// Its kind and its sizes.
impl std::fmt::Display for Problem {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Qmp(qmp) => write!(out, "QMP with n = {}, k = {} and m = {}", qmp.n, qmp.k, qmp.m()),
            Self::Sdp(sdp) => write!(out, "SDP of order {} with m = {}", sdp.order(), sdp.m()),
            Self::PoseGraph(graph) => write!(out, "{}-D graph of {} poses", graph.dimension, graph.ids.len()),
        }
    }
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
