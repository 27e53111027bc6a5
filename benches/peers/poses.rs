//! The cost of poses on a g2o graph, computed without the solver's reader.

use std::path::Path;

use certsdp::internals::worst;
use certsdp::nalgebra::{DMatrix, DVector, Quaternion, Rotation2, UnitQuaternion};

use crate::common::{Fallible, numbers};
use crate::measure::Values;

pub struct Pose {
    rotation: DMatrix<f64>,
    translation: DVector<f64>,
}

/// The pose at the start of a record's numbers, and the numbers after it.
fn split_pose<'a>(record: &str, values: &'a [f64]) -> (Pose, &'a [f64]) {
    let (dimension, used, rotation) = if record.contains("SE3") {
        let quaternion = UnitQuaternion::new_normalize(Quaternion::new(values[6], values[3], values[4], values[5]));
        (3, 7, quaternion.to_rotation_matrix().matrix().as_slice().to_vec())
    } else {
        (2, 3, Rotation2::new(values[2]).matrix().as_slice().to_vec())
    };
    let translation = DVector::from_column_slice(&values[..dimension]);
    (Pose { rotation: DMatrix::from_vec(dimension, dimension, rotation), translation }, &values[used..])
}

/// The vertices of a g2o file that numbers them from zero, in order.
pub fn read_vertices(path: &Path) -> Fallible<Vec<Pose>> {
    let text = std::fs::read_to_string(path)?;
    Ok(text
        .lines()
        .filter(|line| line.starts_with("VERTEX"))
        .map(|line| split_pose(line, &numbers(line)[1..]).0)
        .collect())
}

/// SE-Sync's matrix [t₁ … tₙ | R₁ … Rₙ].
pub fn read_matrix(path: &Path) -> Fallible<Vec<Pose>> {
    let text = std::fs::read_to_string(path)?;
    let (d, values) = (text.lines().count().max(1), numbers(&text));
    let (matrix, n) = (DMatrix::from_row_slice(d, values.len() / d, &values), values.len() / (d * (d + 1)));
    let pose = |i| Pose { rotation: matrix.columns(n + d * i, d).into(), translation: matrix.column(i).into() };
    Ok((0..n).map(pose).collect())
}

/// Σ κ‖Rⱼ − RᵢRᵢⱼ‖² + τ‖tⱼ − tᵢ − Rᵢtᵢⱼ‖² with SE-Sync's weights, and the distance from RᵀR = I, det R = 1.
pub fn measure(graph: &Path, poses: &[Pose]) -> Fallible<Values> {
    let mut objective = 0.0;
    for line in std::fs::read_to_string(graph)?.lines().filter(|line| line.starts_with("EDGE")) {
        let values = numbers(line);
        let [from, to] = [0, 1].map(|end| poses.get(values[end] as usize).ok_or("the answer lacks a pose"));
        let (from, to, (relative, upper)) = (from?, to?, split_pose(line, &values[2..]));
        let d = relative.translation.len();
        let order = d * (d + 1) / 2;
        let packed = |i: usize, j: usize| upper[i * order - i * (i + 1) / 2 + j];
        let information = DMatrix::from_fn(order, order, |i, j| packed(i.min(j), i.max(j)));
        let variance = |start: usize, len: usize| {
            let inverse = information.view((start, start), (len, len)).into_owned().try_inverse();
            inverse.map_or(f64::INFINITY, |inverse| inverse.trace())
        };
        let (kappa, tau) = (if d == 3 { 1.5 } else { 1.0 } / variance(d, order - d), d as f64 / variance(0, d));
        objective += kappa * (&to.rotation - &from.rotation * relative.rotation).norm_squared()
            + tau * (&to.translation - &from.translation - &from.rotation * relative.translation).norm_squared();
    }
    let violations = poses.iter().flat_map(|Pose { rotation, .. }| {
        [
            (rotation.tr_mul(rotation) - DMatrix::identity(rotation.nrows(), rotation.nrows())).amax(),
            (rotation.determinant() - 1.0).abs(),
        ]
    });
    Ok(Values { objective, violation: Some(worst(violations)) })
}

/// Copies a graph with unit quaternions. SE-Sync takes them as they are, and would solve another problem.
pub fn copy_normalised(graph: &Path, copy: &Path) -> Fallible<()> {
    let normalised = |line: &str| {
        let mut words: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
        if line.starts_with("EDGE_SE3:QUAT") {
            let quaternion = DVector::from_column_slice(&numbers(line)[5..9]).normalize();
            words.splice(6..10, quaternion.iter().map(f64::to_string));
        }
        words.join(" ") + "\n"
    };
    Ok(std::fs::write(copy, std::fs::read_to_string(graph)?.lines().map(normalised).collect::<String>())?)
}
