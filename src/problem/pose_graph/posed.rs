//! A pose graph as a QMP: a sum of squares over the edges, subject to RᵀR = I for each pose.
//!
//! An edge's residual is tⱼ − tᵢ − Rᵢtᵢⱼ. Where all the edges from a pose are long, as those from a
//! world frame are, its terms would cancel once multiplied out. The QMP therefore has tᵢ + Rᵢoᵢ − o₀
//! in place of tᵢ, for a point oᵢ of the pose's own frame near the ends of those edges. A landmark
//! has no frame, and its oᵢ is zero.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::{Edge, PoseGraph};
use crate::linalg::{Tall, Twofold, add_row, twofold, twofold_sum, worst};
use crate::problem::{Function, Kind, Linear, Posed, merged_exactly, split_exactly};
use crate::{Qmp, Result};

/// Enough to repay a task.
const EDGES_IN_A_TASK: usize = 256;

/// An offset is taken if it shortens a pose's edges by this factor. A smaller gain does not repay the
/// entries that it adds.
const WORTH_AN_OFFSET: f64 = 100.0;

/// Where all the positions lie in a plane, they say nothing of the axis across it. This share of the
/// diagonal keeps the start's least squares definite, and is well above the rounding of a factorisation.
const RIDGE: f64 = 1e-12;

/// (row, coefficient) for the residual Σ coefficient · row. Rows count from the held frame, whose own are [I; 0].
type Residual = [(usize, Twofold)];

struct Centred<'a> {
    graph: &'a PoseGraph,
    /// oᵢ for each node.
    offsets: Vec<Vector3<f64>>,
}

/// The leading d×d block of row-major values, in the corner of an identity.
pub(super) fn padded(values: &[f64], d: usize) -> Matrix3<f64> {
    Matrix3::from_fn(|row, col| if row.max(col) < d { values[row * d + col] } else { f64::from(row == col) })
}

impl PoseGraph {
    pub(crate) fn posed(&self) -> Result<Posed<'_>> {
        self.check_determined()?;
        let (d, stride, kind) = (self.dimension, self.stride(), Centred { graph: self, offsets: self.offsets() });
        let [cost, remainder] = kind.cost(stride);
        let mut functions = vec![cost];
        for first in (0..self.pose_rows()).step_by(stride) {
            for row in first..first + d {
                functions.extend((row..first + d).map(|col| Function::gram_entry(row, col, f64::from(row == col))));
            }
        }
        Ok(Posed { qmp: Qmp::new(self.height(), d, functions)?.with_remainder([(0, remainder)]), kind: Box::new(kind) })
    }

    /// For each node, the weighted mean of the points of its frame that the edges hold, if that is far from it.
    fn offsets(&self) -> Vec<Vector3<f64>> {
        let mut moments = vec![(0.0, Vector3::zeros(), 0.0); self.nodes()];
        for edge in self.edges.iter().filter(|edge| self.holds_position(edge)) {
            for (node, held) in [(edge.from, edge.relative.position()), (edge.to, edge.lever)] {
                let (weight, first, second) = &mut moments[self.index(node)];
                *weight += edge.translation_weight;
                *first += edge.translation_weight * held;
                *second += edge.translation_weight * held.norm_squared();
            }
        }
        let offset = |(index, (weight, first, second)): (usize, (f64, Vector3<f64>, f64))| {
            let spread = second - first.norm_squared() / weight;
            // The world's offset adds no entries.
            let is_free = index == 0 && self.has_world && weight > 0.0;
            if is_free || WORTH_AN_OFFSET.powi(2) * spread < second { first / weight } else { Vector3::zeros() }
        };
        moments.into_iter().enumerate().map(offset).collect()
    }

    /// The cost of the poses of X, summed over the edges.
    fn cost_at(&self, own: &Tall) -> f64 {
        let costs = self.edges.par_iter().with_min_len(EDGES_IN_A_TASK).map(|edge| twofold(self.edge_cost(edge, own)));
        twofold_sum(costs.collect::<Vec<_>>()).0
    }

    pub(super) fn edge_cost(&self, edge: &Edge, own: &Tall) -> f64 {
        let stride = self.stride();
        let entry = |row: usize, col: usize| match row.checked_sub(stride) {
            Some(row) => own.row(row)[col],
            None => f64::from(row == col && row < self.dimension),
        };
        let mut sum = 0.0;
        let add_square = |weight: f64, terms: &Residual| {
            let residual = |col| twofold_sum(terms.iter().map(|&(row, scale)| scale * twofold(entry(row, col)))).0;
            sum += weight * (0..own.width).map(|col| residual(col).powi(2)).sum::<f64>();
        };
        self.squares(edge, stride, |_, _| 0.0, add_square);
        sum
    }

    /// Hands `visit` the weight and the residual of each square of an edge, for the first `axes` rows of
    /// each pose: d for the rotations alone.
    fn squares(
        &self,
        edge: &Edge,
        axes: usize,
        offset: impl Fn(usize, usize) -> f64,
        mut visit: impl FnMut(f64, &Residual),
    ) {
        let (d, (i, j)) = (self.dimension, self.ends(edge));
        let (from, to, mut terms) = (self.first_row(i), self.first_row(j), Vec::with_capacity(2 * d + 2));
        for axis in (0..d).filter(|_| edge.rotation_weight > 0.0) {
            terms.clear();
            terms.push((to + axis, Twofold::ONE));
            terms.extend((0..d).map(|a| (from + a, twofold(-edge.relative.rotation[(a, axis)]))));
            visit(edge.rotation_weight, &terms);
        }
        if axes > d && edge.translation_weight > 0.0 {
            terms.clear();
            terms.extend([(self.position_row(j), Twofold::ONE), (self.position_row(i), -Twofold::ONE)]);
            terms.extend((0..d).map(|a| (from + a, twofold(offset(i, a)) - twofold(edge.relative.translation[a]))));
            let levers = (0..d).map(|a| (to + a, twofold(edge.lever[a]) - twofold(offset(j, a))));
            terms.extend(levers.filter(|term| term.1.0 != 0.0));
            visit(edge.translation_weight, &terms);
        }
    }
}

impl Centred<'_> {
    /// The cost as rounded, and what that rounding lost.
    fn cost(&self, axes: usize) -> [Function; 2] {
        let (graph, d, stride) = (self.graph, self.graph.dimension, self.graph.stride());
        let of_edges = |edges: &[_]| {
            let (mut matrix, mut linear, mut constant) = (Vec::new(), Vec::new(), Twofold::ZERO);
            let mut add_square = |weight: f64, terms: &Residual| {
                for &(row, left) in terms {
                    let (scale, own) = (twofold(2.0 * weight) * left, row.wrapping_sub(stride) as u32);
                    for &(col, right) in terms {
                        if row >= stride && col >= row {
                            matrix.push((own, (col - stride) as u32, scale * right));
                        } else if row >= stride && col < d {
                            linear.push((own, col as u32, scale * right));
                        } else if row == col && row < d {
                            constant += twofold(weight) * left * right;
                        }
                    }
                }
            };
            let offset = |pose: usize, axis: usize| self.offsets[pose][axis];
            edges.iter().for_each(|edge| graph.squares(edge, axes, offset, &mut add_square));
            (merged_exactly(matrix), (linear, constant))
        };
        let (matrices, (linears, constants)): (Vec<_>, (Vec<_>, Vec<_>)) =
            graph.edges.par_chunks(EDGES_IN_A_TASK).map(of_edges).unzip();
        let ([matrix, lost_matrix], [linear, lost_linear]) =
            (split_exactly(matrices.concat()), split_exactly(linears.concat()));
        let constant = twofold_sum(constants);
        [(matrix, linear, constant.0), (lost_matrix, lost_linear, constant.1)].map(|(matrix, linear, constant)| {
            Function { matrix, linear: Linear::Sparse(linear), constant, ..Function::default() }
        })
    }

    /// Adds sign · (Rᵢoᵢ − o₀) to each position.
    fn moved(&self, mut x: Tall, sign: f64) -> Tall {
        let (d, width) = (self.graph.dimension, x.width);
        let (poses, landmarks) = x.values.split_at_mut(self.graph.pose_rows() * width);
        landmarks.chunks_exact_mut(width).for_each(|row| add_row(row, -sign, &self.offsets[0].as_slice()[..d]));
        let poses = poses.chunks_exact_mut(self.graph.stride() * width).zip(&self.offsets[1..]);
        for (pose, offset) in poses.filter(|_| !self.graph.rotations_only) {
            let (rotation, translation) = pose.split_at_mut(d * width);
            add_row(translation, -sign, &self.offsets[0].as_slice()[..d]);
            rotation.chunks_exact(width).zip(offset).for_each(|(row, &along)| add_row(translation, sign * along, row));
        }
        x
    }
}

impl Kind for Centred<'_> {
    fn own_x(&self, x: Tall) -> Tall {
        self.moved(x, -1.0)
    }

    fn posed_x(&self, own: Tall) -> Tall {
        self.moved(own, 1.0)
    }

    fn distance_to_origin(&self) -> f64 {
        worst(self.offsets.iter().map(Vector3::norm)) + self.graph.frame.1.translation.norm()
    }

    fn own_objective(&self) -> Option<Box<dyn Fn(&Tall) -> f64 + '_>> {
        Some(Box::new(|own| self.graph.cost_at(own)))
    }

    /// No rotation is a reflection.
    fn admits(&self, x: &Tall) -> bool {
        let d = self.graph.dimension;
        let poses = &x.values[..self.graph.pose_rows() * d];
        poses.chunks_exact(self.graph.stride() * d).all(|pose| padded(pose, d).determinant() > 0.0)
    }

    /// Each block is replaced by the nearest rotation. The scaling leaves these rows alone.
    fn rounded(&self, mut x: Tall) -> Tall {
        let d = self.graph.dimension;
        let poses = &mut x.values[..self.graph.pose_rows() * d];
        poses.par_chunks_exact_mut(self.graph.stride() * d).with_min_len(EDGES_IN_A_TASK).for_each(|pose| {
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

    /// The chordal estimate: least squares for the rotations, with their constraints dropped. Where the
    /// edges on rotation do not join all the poses, the positions take part.
    fn start(&self) -> Option<(Function, Vec<bool>)> {
        let graph = self.graph;
        let is_rotation = |row: usize| row < graph.pose_rows() && row % graph.stride() < graph.dimension;
        if graph.loose_rotation().is_none() && graph.pose_rows() > 0 {
            let [cost, _] = self.cost(graph.dimension);
            return Some((cost, (0..graph.height()).map(is_rotation).collect()));
        }
        let [mut cost, _] = self.cost(graph.stride());
        let is_ridged = |row: u32, col: u32| row == col && is_rotation(row as usize);
        let ridged = cost.matrix.iter_mut().filter(|entry| is_ridged(entry.row, entry.col));
        ridged.for_each(|entry| entry.value *= 1.0 + RIDGE);
        Some((cost, vec![true; graph.height()]))
    }

    fn needs_factors(&self) -> bool {
        true
    }
}
