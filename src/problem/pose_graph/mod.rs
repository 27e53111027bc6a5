//! Pose graphs.

mod edge;
mod freedom;
mod posed;

use nalgebra::{DMatrix, DVector};

use crate::linalg::{Tall, components};
use crate::{Error, Point, Result};
pub use edge::{Edge, EdgeFit, Measurement, Node, Pose};

/// A line of a g2o file, kept to be written back with the same numbers.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Line {
    pub tag: std::borrow::Cow<'static, str>,
    pub ids: Vec<i64>,
    pub numbers: Vec<f64>,
}

/// Find the poses that agree best with their relative measurements. A graph from a file may also have
/// priors and point landmarks.
///
/// As a QMP, the pose of the lowest id is held at the origin, and X stacks Rᵀ and then tᵀ for each
/// of the others by increasing id. With priors no pose is held, and X has them all. A row for each
/// landmark follows. [`PoseGraph::poses`] and [`PoseGraph::landmarks`] read them out.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct PoseGraph {
    pub(crate) dimension: usize,
    /// Increasing.
    pub(crate) ids: Vec<i64>,
    /// Increasing.
    landmark_ids: Vec<i64>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) rotations_only: bool,
    /// A prior is in the cost, so the frame that is held is the world's, and it comes before the poses.
    pub(crate) has_world: bool,
    /// Poses are reported so that the frame of this index has this value.
    pub(crate) frame: (usize, Pose),
    /// The offsets and the edges of the file that the graph came from, if it did.
    pub(crate) lines: Vec<Line>,
}

impl PoseGraph {
    /// The graph of these measurements. Its poses are the ids that they name.
    ///
    /// # Errors
    /// The measurements must be rigid motions of one dimension, 2 or 3, with no negative weight, and
    /// they must connect all the poses. If weights of zero leave a pose free, solving is refused.
    pub fn new(measurements: Vec<Measurement>) -> Result<Self> {
        let dimension = measurements.first().map_or(0, |first| first.relative.rotation.nrows());
        if !(2..=3).contains(&dimension) {
            return Err(Error::input("a pose graph needs a measurement in 2 or 3 dimensions"));
        }
        let checked = |measurement: Measurement| {
            let (from, to, edge) = (measurement.from, measurement.to, Edge::from(measurement));
            match edge.fault(dimension) {
                Some(cause) => Err(Error::input_at(format!("the edge from {from} to {to}"), cause)),
                None => Ok(edge),
            }
        };
        Self::of_edges(dimension, measurements.into_iter().map(checked).collect::<Result<_>>()?)
    }

    /// For edges that have no fault.
    pub(crate) fn of_edges(dimension: usize, edges: Vec<Edge>) -> Result<Self> {
        let (mut ids, mut landmark_ids) = (Vec::new(), Vec::new());
        for node in edges.iter().flat_map(|edge| [edge.from, edge.to]) {
            match node {
                Node::World => {}
                Node::Pose(id) => ids.push(id),
                Node::Landmark(id) => landmark_ids.push(id),
            }
        }
        for ids in [&mut ids, &mut landmark_ids] {
            ids.sort_unstable();
            ids.dedup();
        }
        if ids.is_empty() {
            return Err(Error::input("the graph has no pose"));
        }
        let (has_world, frame) = (edges.iter().any(|edge| edge.from == Node::World), (0, Pose::identity(dimension)));
        let graph =
            Self { dimension, ids, landmark_ids, edges, rotations_only: false, has_world, frame, lines: Vec::new() };
        let parts = graph.components(|_| true);
        match parts.iter().position(|&part| part != 0) {
            None => Ok(graph),
            Some(apart) => Err(Error::input(format!(
                "the graph is disconnected: no chain of edges joins {} to {}; solve each of its {} parts alone",
                graph.node(0),
                graph.node(apart),
                parts.iter().max().map_or(0, |last| last + 1)
            ))),
        }
    }

    /// Drops the translations from the cost, and with them the landmarks: rotation averaging.
    #[must_use]
    pub fn rotations_only(mut self) -> Self {
        self.rotations_only = true;
        self.has_world = self.edges.iter().any(|edge| edge.from == Node::World && edge.rotation_weight > 0.0);
        self.landmark_ids.clear();
        self
    }

    /// 2 or 3.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The ids of the poses, in increasing order.
    pub fn ids(&self) -> &[i64] {
        &self.ids
    }

    /// The ids of the landmarks, in increasing order.
    pub fn landmark_ids(&self) -> &[i64] {
        &self.landmark_ids
    }

    /// The poses at a point, in the order of [`PoseGraph::ids`]. Without translations in the cost,
    /// every translation is the same.
    ///
    /// # Errors
    /// The point must have the shape of this graph's X.
    pub fn poses(&self, point: &Point) -> Result<Vec<Pose>> {
        self.reported(point, usize::from(self.has_world)..self.frames())
    }

    /// The landmarks at a point, in the order of [`PoseGraph::landmark_ids`] and the frame of the poses.
    ///
    /// # Errors
    /// As [`PoseGraph::poses`].
    pub fn landmarks(&self, point: &Point) -> Result<Vec<DVector<f64>>> {
        Ok(self.reported(point, self.frames()..self.nodes())?.into_iter().map(|place| place.translation).collect())
    }

    /// The cost of each edge at a point, in the order given. A bad loop closure is often among the largest.
    /// An edge that measures nothing that is in the cost is left out.
    ///
    /// # Errors
    /// As [`PoseGraph::poses`].
    pub fn edge_fits(&self, point: &Point) -> Result<Vec<EdgeFit>> {
        self.check_shape(point)?;
        let x = Tall::from_matrix(&point.x);
        let edges = self.edges.iter().filter(|edge| edge.rotation_weight > 0.0 || self.holds_position(edge));
        Ok(edges.map(|edge| EdgeFit { from: edge.from, to: edge.to, cost: self.edge_cost(edge, &x) }).collect())
    }

    fn check_shape(&self, point: &Point) -> Result<()> {
        let ((rows, cols), height, d) = (point.x.shape(), self.height(), self.dimension);
        let misfit = || Error::input(format!("X is {rows}×{cols}, but this graph's is {height}×{d}"));
        if (rows, cols) == (height, d) { Ok(()) } else { Err(misfit()) }
    }

    /// Where some nodes are, in the frame in which they are reported.
    fn reported(&self, point: &Point, indices: std::ops::Range<usize>) -> Result<Vec<Pose>> {
        self.check_shape(point)?;
        let d = self.dimension;
        let place = |index: usize| match self.first_row(index).checked_sub(self.stride()) {
            None => Pose::identity(d),
            Some(row) if index >= self.frames() => Pose::at(point.x.row(row).transpose()),
            Some(row) => Pose {
                rotation: point.x.rows(row, d).transpose(),
                translation: if self.rotations_only { DVector::zeros(d) } else { point.x.row(row + d).transpose() },
            },
        };
        let origin = place(self.frame.0);
        Ok(indices.map(|index| self.frame.1.then(&place(index).seen_from(&origin))).collect())
    }

    /// The point at which each node has this place, in any frame if there are no priors. Its multipliers
    /// are left empty: the certificate recovers them from X.
    pub(crate) fn point(&self, mut place: impl FnMut(Node) -> Result<Pose>) -> Result<Point> {
        let d = self.dimension;
        let mut x = DMatrix::zeros(self.height(), d);
        let origin = if self.has_world { Pose::identity(d) } else { place(self.node(0))? };
        for index in 1..self.nodes() {
            let place = place(self.node(index))?.seen_from(&origin);
            if index < self.frames() {
                x.rows_mut(self.first_row(index) - self.stride(), d).tr_copy_from(&place.rotation);
            }
            if !self.rotations_only {
                x.row_mut(self.position_row(index) - self.stride()).tr_copy_from(&place.translation);
            }
        }
        Ok(Point::new(x, DVector::zeros(0)))
    }

    pub(crate) fn has(&self, node: Node) -> bool {
        self.index(node) < self.nodes() && self.node(self.index(node)) == node
    }

    fn holds_position(&self, edge: &Edge) -> bool {
        edge.translation_weight > 0.0 && !self.rotations_only
    }

    /// The component of each node, through the edges that are chosen.
    fn components(&self, chosen: impl Fn(&Edge) -> bool) -> Vec<usize> {
        components(self.nodes(), self.edges.iter().filter(|edge| chosen(edge)).map(|edge| self.ends(edge)))
    }

    /// The nodes that have a rotation. They come first, and the very first is held at the origin.
    fn frames(&self) -> usize {
        usize::from(self.has_world) + self.ids.len()
    }

    fn nodes(&self) -> usize {
        self.frames() + self.landmark_ids.len()
    }

    pub(crate) fn index(&self, node: Node) -> usize {
        match node {
            Node::World => 0,
            Node::Pose(id) => usize::from(self.has_world) + self.ids.partition_point(|&other| other < id),
            Node::Landmark(id) => self.frames() + self.landmark_ids.partition_point(|&other| other < id),
        }
    }

    fn node(&self, index: usize) -> Node {
        match index.checked_sub(self.frames()) {
            Some(landmark) => Node::Landmark(self.landmark_ids[landmark]),
            None => index.checked_sub(usize::from(self.has_world)).map_or(Node::World, |at| Node::Pose(self.ids[at])),
        }
    }

    fn ends(&self, edge: &Edge) -> (usize, usize) {
        (self.index(edge.from), self.index(edge.to))
    }

    /// The rows of X that one pose takes.
    fn stride(&self) -> usize {
        self.dimension + usize::from(!self.rotations_only)
    }

    /// Rows count from the held frame, whose own are [I; 0] and are not in X.
    fn first_row(&self, index: usize) -> usize {
        index.min(self.frames()) * self.stride() + index.saturating_sub(self.frames())
    }

    fn position_row(&self, index: usize) -> usize {
        self.first_row(index + 1) - 1
    }

    /// The rows of X before the landmarks.
    fn pose_rows(&self) -> usize {
        (self.frames() - 1) * self.stride()
    }

    pub(crate) fn height(&self) -> usize {
        self.pose_rows() + self.landmark_ids.len()
    }

    /// The entries of RᵀR = I, for each pose in X.
    pub(crate) fn constraint_count(&self) -> usize {
        (self.frames() - 1) * self.dimension * (self.dimension + 1) / 2
    }
}
