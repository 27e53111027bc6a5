//! Pose graphs, and their form as a QMP.

use nalgebra::{DMatrix, DVector, Matrix3};
use rayon::prelude::*;

use super::Qmp;
use super::function::{Entry, Function, Linear, merged};
use crate::linalg::Tall;
use crate::{Error, Point, Result};

/// A rigid motion in two or three dimensions.
#[derive(Clone, Debug, PartialEq)]
pub struct Pose {
    /// A d×d rotation matrix.
    pub rotation: DMatrix<f64>,
    /// A d-vector.
    pub translation: DVector<f64>,
}

impl Pose {
    /// The motion that changes nothing.
    pub fn identity(dimension: usize) -> Self {
        Self { rotation: DMatrix::identity(dimension, dimension), translation: DVector::zeros(dimension) }
    }

    fn then(&self, other: &Self) -> Self {
        Self {
            rotation: &self.rotation * &other.rotation,
            translation: &self.translation + &self.rotation * &other.translation,
        }
    }

    fn inverse(&self) -> Self {
        Self { rotation: self.rotation.transpose(), translation: -self.rotation.tr_mul(&self.translation) }
    }

    fn is_rigid(&self, dimension: usize) -> bool {
        self.rotation.shape() == (dimension, dimension)
            && self.translation.len() == dimension
            && self.rotation.iter().chain(&self.translation).all(|value| value.is_finite())
            && self.rotation.tr_mul(&self.rotation).is_identity(1e-6)
            && self.rotation.determinant() > 0.0
    }
}

/// Pose `to` as seen from pose `from`. It costs κ‖Rⱼ − RᵢRᵢⱼ‖² + τ‖tⱼ − tᵢ − Rᵢtᵢⱼ‖².
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The id of pose i.
    pub from: i64,
    /// The id of pose j.
    pub to: i64,
    /// Rᵢⱼ and tᵢⱼ.
    pub relative: Pose,
    /// κ > 0.
    pub rotation_weight: f64,
    /// τ > 0.
    pub translation_weight: f64,
    /// The pose and the information matrix as a g2o file gave them, to be written back unchanged.
    pub(crate) g2o_numbers: Option<Box<[f64]>>,
}

impl Measurement {
    /// A measurement with κ = τ = 1.
    pub fn new(from: i64, to: i64, relative: Pose) -> Self {
        Self { from, to, relative, rotation_weight: 1.0, translation_weight: 1.0, g2o_numbers: None }
    }

    fn fault(&self, dimension: usize) -> Option<String> {
        let weights = [self.rotation_weight, self.translation_weight];
        if !self.relative.is_rigid(dimension) {
            Some(format!("it is not a finite rigid motion in {dimension} dimensions"))
        } else if !weights.iter().all(|weight| weight.is_finite() && *weight > 0.0) {
            Some(format!("its weights are {weights:?}, but they must be positive"))
        } else {
            (self.from == self.to).then(|| "it joins a pose to itself".to_owned())
        }
    }
}

/// The leading d×d block of row-major values, in the corner of an identity.
fn padded(values: &[f64], d: usize) -> Matrix3<f64> {
    Matrix3::from_fn(|row, col| if row.max(col) < d { values[row * d + col] } else { f64::from(row == col) })
}

/// Find the poses that agree best with their relative measurements.
///
/// As a QMP, the pose of the lowest id is held at the origin, and X stacks Rᵀ and then tᵀ for each
/// of the others by increasing id. [`PoseGraph::poses`] reads them out.
#[derive(Clone, Debug, PartialEq)]
pub struct PoseGraph {
    pub(crate) dimension: usize,
    /// Increasing.
    pub(crate) ids: Vec<i64>,
    pub(crate) measurements: Vec<Measurement>,
    pub(crate) rotations_only: bool,
    /// Poses are reported in the frame in which the pose of this index has this value.
    pub(crate) frame: (usize, Pose),
}

impl PoseGraph {
    /// The graph of these measurements. Its poses are the ids that they name.
    ///
    /// # Errors
    /// The measurements must be rigid motions of one dimension, 2 or 3, with positive weights, and
    /// they must connect all the poses.
    pub fn new(measurements: Vec<Measurement>) -> Result<Self> {
        let dimension = measurements.first().map_or(0, |first| first.relative.rotation.nrows());
        if !(2..=3).contains(&dimension) {
            return Err(Error::input("a pose graph needs a measurement in 2 or 3 dimensions"));
        }
        for measurement in &measurements {
            if let Some(cause) = measurement.fault(dimension) {
                return Err(Error::input_at(
                    format!("the edge from {} to {}", measurement.from, measurement.to),
                    cause,
                ));
            }
        }
        let mut ids: Vec<i64> = measurements.iter().flat_map(|edge| [edge.from, edge.to]).collect();
        ids.sort_unstable();
        ids.dedup();
        let graph = Self { dimension, ids, measurements, rotations_only: false, frame: (0, Pose::identity(dimension)) };
        let links = graph.measurements.iter().map(|edge| (graph.index(edge.from), graph.index(edge.to)));
        let parts = crate::linalg::components(graph.ids.len(), links);
        match parts.iter().position(|&part| part != parts[0]) {
            None => Ok(graph),
            Some(apart) => Err(Error::input(format!(
                "the graph is disconnected: no chain of edges joins pose {} to pose {}; solve each of its {} parts alone",
                graph.ids[0],
                graph.ids[apart],
                parts.iter().max().map_or(0, |last| last + 1)
            ))),
        }
    }

    /// Drops the translations from the cost: rotation averaging.
    #[must_use]
    pub fn rotations_only(mut self) -> Self {
        self.rotations_only = true;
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

    /// The poses at a point, in the order of [`PoseGraph::ids`]. Without translations in the cost,
    /// every translation is the same.
    ///
    /// # Errors
    /// The point must have the shape of this graph's X.
    pub fn poses(&self, point: &Point) -> Result<Vec<Pose>> {
        let (d, height) = (self.dimension, self.height());
        if point.x.shape() != (height, d) {
            let (rows, cols) = point.x.shape();
            return Err(Error::input(format!("X is {rows}×{cols}, but this graph's is {height}×{d}")));
        }
        let free = (0..height).step_by(self.stride()).map(|row| Pose {
            rotation: point.x.rows(row, d).transpose(),
            translation: if self.rotations_only { DVector::zeros(d) } else { point.x.row(row + d).transpose() },
        });
        let poses: Vec<Pose> = std::iter::once(Pose::identity(d)).chain(free).collect();
        let shift = self.frame.1.then(&poses[self.frame.0].inverse());
        Ok(poses.iter().map(|pose| shift.then(pose)).collect())
    }

    /// The point of these poses, one for each id and in any frame. Its multipliers are left empty:
    /// the certificate recovers them from X.
    pub(crate) fn point(&self, poses: &[Pose]) -> Point {
        let (d, origin) = (self.dimension, poses[0].inverse());
        let mut x = DMatrix::zeros(self.height(), d);
        for (pose, row) in poses[1..].iter().zip((0..).step_by(self.stride())) {
            let pose = origin.then(pose);
            x.rows_mut(row, d).tr_copy_from(&pose.rotation);
            if !self.rotations_only {
                x.row_mut(row + d).tr_copy_from(&pose.translation);
            }
        }
        Point::new(x, DVector::zeros(0))
    }

    fn index(&self, id: i64) -> usize {
        self.ids.partition_point(|&other| other < id)
    }

    /// The rows of X that one pose takes.
    pub(crate) fn stride(&self) -> usize {
        self.dimension + usize::from(!self.rotations_only)
    }

    pub(crate) fn height(&self) -> usize {
        (self.ids.len() - 1) * self.stride()
    }

    /// Whether no block of X, which has d columns, is a reflection.
    pub(crate) fn has_proper_rotations(&self, x: &Tall) -> bool {
        let d = self.dimension;
        x.values.chunks_exact(self.stride() * d).all(|pose| padded(pose, d).determinant() > 0.0)
    }

    /// X, of d columns, with each block replaced by the nearest rotation.
    pub(crate) fn nearest_rotations(&self, mut x: Tall) -> Tall {
        let d = self.dimension;
        x.values.par_chunks_exact_mut(self.stride() * d).with_min_len(256).for_each(|pose| {
            let nearest = if d == 2 {
                let (sin, cos) = (pose[2] - pose[1]).atan2(pose[0] + pose[3]).sin_cos();
                Matrix3::new(cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)
            } else {
                let svd = padded(pose, d).try_svd(true, true, f64::EPSILON, 500);
                let (mut u, v_t) =
                    svd.and_then(|svd| svd.u.zip(svd.v_t)).unwrap_or((Matrix3::identity(), Matrix3::identity()));
                let orientation = (u * v_t).determinant().signum();
                u.column_mut(2).scale_mut(orientation);
                u * v_t
            };
            (0..d * d).for_each(|at| pose[at] = nearest[(at / d, at % d)]);
        });
        x
    }

    /// The cost as a function of X, from the first `axes` rows of each pose: d for the rotations alone.
    pub(crate) fn cost(&self, axes: usize) -> Function {
        let (d, stride) = (self.dimension, self.stride());
        let mut cost = Function::default();
        let mut linear = Vec::new();
        // Adds weight · ‖Σ coefficient · row‖². Rows count from the fixed pose, whose own are [I; 0].
        let mut add_square = |weight: f64, terms: &[(usize, f64)]| {
            for &(row, left) in terms {
                for &(col, right) in terms {
                    let value = 2.0 * weight * left * right;
                    if row >= stride && col >= row {
                        cost.matrix.push(Entry::new(row - stride, col - stride, value));
                    } else if row >= stride && col < d {
                        linear.push(Entry::new(row - stride, col, value));
                    } else if row == col && row < d {
                        cost.constant += value / 2.0;
                    }
                }
            }
        };
        let mut terms = Vec::new();
        for edge in &self.measurements {
            let (from, to) = (self.index(edge.from) * stride, self.index(edge.to) * stride);
            for axis in 0..axes {
                let Pose { rotation, translation } = &edge.relative;
                terms.clear();
                terms.push((to + axis, 1.0));
                if axis < d {
                    terms.extend((0..d).map(|a| (from + a, -rotation[(a, axis)])));
                    add_square(edge.rotation_weight, &terms);
                } else {
                    terms.extend((0..d).map(|a| (from + a, -translation[a])).chain([(from + d, -1.0)]));
                    add_square(edge.translation_weight, &terms);
                }
            }
        }
        Function { matrix: merged(cost.matrix), linear: Linear::Sparse(merged(linear)), ..cost }
    }

    /// The cost over X, subject to RᵀR = I for each pose.
    pub(crate) fn to_qmp(&self) -> Result<Qmp> {
        let (d, stride) = (self.dimension, self.stride());
        let mut functions = vec![self.cost(stride)];
        for first in (0..self.height()).step_by(stride) {
            for row in first..first + d {
                functions.extend((row..first + d).map(|col| Function::gram_entry(row, col, f64::from(row == col))));
            }
        }
        Qmp::new(self.height(), d, functions)
    }
}
