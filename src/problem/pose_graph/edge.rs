//! Poses, and the terms of a pose graph's cost.

use nalgebra::{DMatrix, DVector, Vector3};

/// A rigid motion in two or three dimensions.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Pose {
    /// A d×d rotation matrix.
    #[cfg_attr(feature = "pickle", serde(with = "crate::problem::pickle::matrix"))]
    pub rotation: DMatrix<f64>,
    /// A d-vector.
    #[cfg_attr(feature = "pickle", serde(with = "crate::problem::pickle::matrix"))]
    pub translation: DVector<f64>,
}

impl Pose {
    /// The motion that changes nothing.
    pub fn identity(dimension: usize) -> Self {
        Self::at(DVector::zeros(dimension))
    }

    /// A point, as a pose with the identity as its rotation.
    pub(crate) fn at(translation: DVector<f64>) -> Self {
        Self { rotation: DMatrix::identity(translation.len(), translation.len()), translation }
    }

    pub(crate) fn then(&self, other: &Self) -> Self {
        let translation = &self.translation + &self.rotation * &other.translation;
        Self { rotation: &self.rotation * &other.rotation, translation }
    }

    /// This pose as seen from another. The translations are subtracted first, since both may be far off.
    pub(super) fn seen_from(&self, origin: &Self) -> Self {
        let translation = origin.rotation.tr_mul(&(&self.translation - &origin.translation));
        Self { rotation: origin.rotation.tr_mul(&self.rotation), translation }
    }

    /// The translation, with a zero for z in 2-D.
    pub(crate) fn position(&self) -> Vector3<f64> {
        Vector3::from_fn(|axis, _| self.translation.get(axis).copied().unwrap_or(0.0))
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
    /// κ ≥ 0. It is 0 where the rotation was not measured.
    pub rotation_weight: f64,
    /// τ ≥ 0. It is 0 where the translation was not measured.
    pub translation_weight: f64,
}

impl Measurement {
    /// A measurement with κ = τ = 1.
    pub fn new(from: i64, to: i64, relative: Pose) -> Self {
        Self { from, to, relative, rotation_weight: 1.0, translation_weight: 1.0 }
    }
}

/// An end of an edge in a [`PoseGraph`](super::PoseGraph).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub enum Node {
    /// The frame of the priors. A prior is an edge from it.
    World,
    /// The pose of this id.
    Pose(i64),
    /// The point landmark of this id.
    Landmark(i64),
}

impl std::fmt::Display for Node {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::World => write!(out, "the priors' frame"),
            Self::Pose(id) => write!(out, "pose {id}"),
            Self::Landmark(id) => write!(out, "landmark {id}"),
        }
    }
}

/// How well one edge agrees with a solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EdgeFit {
    /// The pose that measured, or [`Node::World`] for a prior.
    pub from: Node,
    /// What it measured.
    pub to: Node,
    /// The edge's term of the objective.
    pub cost: f64,
}

/// A measurement, a sighting or a prior: κ‖Rⱼ − RᵢRᵢⱼ‖² + τ‖tⱼ + Rⱼp − tᵢ − Rᵢtᵢⱼ‖².
///
/// `from` is never a landmark and `to` never the world. An edge to a landmark has κ = 0 and p = 0.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Edge {
    pub from: Node,
    pub to: Node,
    pub relative: Pose,
    /// The lever arm p: the point of pose j whose position was measured.
    #[cfg_attr(feature = "pickle", serde(with = "crate::problem::pickle::matrix"))]
    pub lever: Vector3<f64>,
    pub rotation_weight: f64,
    pub translation_weight: f64,
}

impl From<Measurement> for Edge {
    fn from(Measurement { from, to, relative, rotation_weight, translation_weight }: Measurement) -> Self {
        let (from, to) = (Node::Pose(from), Node::Pose(to));
        Self { from, to, relative, lever: Vector3::zeros(), rotation_weight, translation_weight }
    }
}

impl Edge {
    pub(crate) fn fault(&self, dimension: usize) -> Option<String> {
        let weights = [self.rotation_weight, self.translation_weight];
        if !self.relative.is_rigid(dimension) {
            Some(format!("it is not a finite rigid motion in {dimension} dimensions"))
        } else if !weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0) {
            Some(format!("its weights are {weights:?}, but they must be positive or zero"))
        } else {
            (self.from == self.to).then(|| format!("the edge joins {} to itself", self.from))
        }
    }
}
