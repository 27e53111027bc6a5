//! A weighted graph, its cuts and its relaxation.

mod conditions;
mod rounding;
mod search;

use std::sync::Arc;

use sprs::SparseMat;

use crate::linalg::{exact_sum, two_sum};
use crate::problem::{Entry, Function, summed, symmetric_upper};
use crate::run::check_memory;
use crate::{Block, Error, Qmp, Result, Sdp};
pub use conditions::Conditions;

/// An undirected graph, with weights of either sign, whose heaviest cut is wanted.
///
/// ```
/// use certsdp::{Graph, Run, Solver, sprs::TriMat};
///
/// let triangle = Graph::new(&TriMat::from_triplets((3, 3), vec![0, 1, 0], vec![1, 2, 2], vec![1.0; 3]))?;
/// let (solution, cut) = Solver::default().maxcut(&triangle, Run::new())?;
/// assert!((solution.certificate.bound.unwrap() - 2.25).abs() < 1e-6);
/// assert_eq!((cut.weight, cut.sides.len()), (2.0, 3));
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Graph {
    vertices: usize,
    /// Sorted, distinct and nonzero, with row < col.
    edges: Vec<Entry>,
    /// The rounding errors of the weights that were summed from repeats.
    remainders: Vec<Entry>,
    ids: Option<Arc<VertexIds>>,
}

/// What a file calls each vertex, where it does not simply count them from 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub enum VertexIds {
    /// Increasing.
    Numbers(Vec<i64>),
    /// In the order in which the file first gives them.
    Names(Vec<String>),
}

/// A split of a graph's vertices in two.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cut {
    /// The total weight of the edges whose ends are on different sides.
    pub weight: f64,
    /// 1 or −1 for each vertex.
    pub sides: Vec<i8>,
    /// The graph's [ids](Graph::ids).
    pub ids: Option<Arc<VertexIds>>,
}

/// The entries of a matrix that must be square and finite.
pub fn square_entries<'a, M>(matrix: &'a M) -> Result<Vec<Entry>>
where
    M: SparseMat,
    &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
{
    let (rows, cols) = (matrix.rows(), matrix.cols());
    if rows != cols {
        return Err(Error::input(format!("the matrix of weights is {rows}×{cols}, but it must be square")));
    }
    if let Some((weight, place)) = matrix.into_iter().find(|(weight, _)| !weight.is_finite()) {
        return Err(Error::input(format!("the weight at {place:?} is {weight}")));
    }
    Ok(matrix.into_iter().map(|(&weight, (row, col))| Entry::new(row, col, weight)).collect())
}

impl Graph {
    /// A graph from its matrix of weights, a `CsMat<f64>` or a `TriMat<f64>`. The matrix is symmetric,
    /// or has entries in one triangle only. Its diagonal is ignored, since no loop is ever cut.
    ///
    /// # Errors
    /// A matrix that is not square, a weight that is not finite or triangles that differ are refused.
    pub fn new<'a, M>(weights: &'a M) -> Result<Self>
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        Self::from_edges(weights.rows(), Self::edges_of_matrix(square_entries(weights)?).map_err(Error::input)?)
    }

    /// Each edge once, from a matrix that is symmetric or triangular.
    pub(crate) fn edges_of_matrix(mut entries: Vec<Entry>) -> Result<Vec<Entry>, String> {
        entries.retain(|entry| entry.row != entry.col && entry.value != 0.0);
        let one_triangle = entries.windows(2).all(|pair| (pair[0].row < pair[0].col) == (pair[1].row < pair[1].col));
        if one_triangle { Ok(entries) } else { symmetric_upper(entries) }
    }

    /// From edges in either direction, with ends below `vertices`. Repeats add up, and loops are dropped.
    pub(crate) fn from_edges(vertices: usize, mut edges: Vec<Entry>) -> Result<Self> {
        if vertices == 0 || vertices.saturating_add(edges.len()) > Qmp::MAX_SIZE / 2 {
            let most = Qmp::MAX_SIZE / 2;
            return Err(Error::input(format!("a graph needs a vertex, and at most {most} vertices and edges in all")));
        }
        edges.retain_mut(|edge| {
            *edge = edge.upper();
            edge.row != edge.col
        });
        // Then no cut overflows, nor the difference of two.
        if !edges.iter().map(|edge| 2.0 * edge.value.abs()).sum::<f64>().is_finite() {
            return Err(Error::input("the sum of the weights overflows; rescale them"));
        }
        let [edges, remainders] = summed(edges);
        Ok(Self { vertices, edges, remainders, ids: None })
    }

    pub(crate) fn with_ids(self, ids: VertexIds) -> Self {
        Self { ids: Some(Arc::new(ids)), ..self }
    }

    /// What an edge list calls the vertices. Other graphs have no ids: their vertex i is a file's i + 1.
    pub fn ids(&self) -> Option<&VertexIds> {
        self.ids.as_deref()
    }

    pub(crate) fn has_the_edges_of(&self, other: &Self) -> bool {
        self.edges == other.edges
    }

    /// The number of vertices.
    pub fn vertices(&self) -> usize {
        self.vertices
    }

    /// The number of pairs of vertices that have a weight other than zero.
    pub fn edges(&self) -> usize {
        self.edges.len()
    }

    /// Maximise Σ wᵢⱼ(1 − Yᵢⱼ)/2 over the edges, subject to Yᵢᵢ = 1 and Y ⪰ 0. Row i of Y is vertex i, and
    /// F₀ is a quarter of the Laplacian.
    ///
    /// # Errors
    /// The problem must fit in memory.
    pub fn relaxation(&self) -> Result<Sdp> {
        let n = self.vertices;
        let bytes = 2 * (n * size_of::<Function>() + self.edges.len() * size_of::<Entry>());
        check_memory(bytes as u64, &format!("the relaxation of a graph of {n} vertices"))?;
        // In a factor of Y the objective has A = −2F₀. Half a subnormal weight may round, and then it does so upwards.
        let halved = |edge: &Entry| {
            let half = edge.value / 2.0;
            Entry { value: if 2.0 * half < edge.value { half.next_up() } else { half }, ..*edge }
        };
        // Each degree is kept exactly: as a double-double, and in further entries if that is not enough.
        let (mut degrees, mut further) = (vec![[0.0; 2]; n], Vec::from_iter(self.remainders.iter().map(halved)));
        for edge in self.edges.iter().chain(&self.remainders).map(halved) {
            for vertex in [edge.row as usize, edge.col as usize] {
                let mut carried = -edge.value;
                degrees[vertex].iter_mut().for_each(|part| (*part, carried) = two_sum(*part, carried));
                further.extend((carried != 0.0).then(|| Entry::new(vertex, vertex, carried)));
            }
        }
        let (mut matrix, mut edges) = (Vec::with_capacity(n + self.edges.len()), self.edges.iter().peekable());
        for (vertex, degree) in degrees.into_iter().enumerate() {
            matrix.extend(degree.into_iter().filter(|&part| part != 0.0).map(|part| Entry::new(vertex, vertex, part)));
            matrix.extend(std::iter::from_fn(|| edges.next_if(|edge| edge.row as usize == vertex)).map(halved));
        }
        matrix.extend(further);
        let unit_rows = (0..n).map(|vertex| Function::gram_entry(vertex, vertex, 1.0));
        let functions = std::iter::once(Function { matrix, ..Function::default() }).chain(unit_rows);
        Ok(Sdp::maximising(vec![Block::Matrix(n)], Qmp::new(n, 0, functions.collect())?))
    }

    /// Weighs the cut that has these sides.
    ///
    /// # Errors
    /// There must be a side for each vertex, and each must be 1 or −1.
    pub fn cut(&self, sides: Vec<i8>) -> Result<Cut> {
        if sides.len() != self.vertices {
            let (len, n) = (sides.len(), self.vertices);
            return Err(Error::input(format!("there are {len} sides, but the graph has {n} vertices")));
        }
        if let Some(at) = sides.iter().position(|side| side.unsigned_abs() != 1) {
            return Err(Error::input(format!("side {at} is neither 1 nor -1")));
        }
        Ok(self.weighed(sides))
    }

    fn weighed(&self, sides: Vec<i8>) -> Cut {
        let crosses = |edge: &Entry| sides[edge.row as usize] != sides[edge.col as usize];
        let weights = self.edges.iter().chain(&self.remainders).filter(|edge| crosses(edge)).map(|edge| edge.value);
        Cut { weight: exact_sum(weights).0, sides, ids: self.ids.clone() }
    }
}
