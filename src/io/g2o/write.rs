//! Writes a pose graph, with or without its poses, as a g2o file.

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Rotation3, UnitQuaternion};

use super::tags;
use crate::io::output::write_text;
use crate::{Error, Measurement, Pose, PoseGraph, Result};

/// Without `poses`, the only vertex written is one that sets the frame.
pub fn write(path: &Path, graph: &PoseGraph, poses: Option<&[Pose]>) -> Result<()> {
    let (vertex_tag, edge_tag) = tags(graph.dimension);
    let fixed = (graph.frame != (0, Pose::identity(graph.dimension))).then(|| graph.ids[graph.frame.0]);
    let vertices: Vec<(i64, Vec<f64>)> = match poses {
        Some(poses) => graph.ids.iter().copied().zip(poses.iter().map(pose_numbers)).collect(),
        None => fixed.map(|id| (id, pose_numbers(&graph.frame.1))).into_iter().collect(),
    };
    if let Some((id, _)) = vertices.iter().find(|(_, numbers)| !numbers.iter().all(|value| value.is_finite())) {
        return Err(Error::input(format!("pose {id} is not finite")));
    }
    write_text(path, |out| {
        for (id, numbers) in &vertices {
            write!(out, "{vertex_tag} {id}")?;
            finish_line(out, numbers)?;
        }
        if let Some(id) = fixed {
            writeln!(out, "FIX {id}")?;
        }
        for edge in &graph.measurements {
            write!(out, "{edge_tag} {} {}", edge.from, edge.to)?;
            match &edge.g2o_numbers {
                Some(numbers) => finish_line(out, numbers)?,
                None => finish_line(out, &[pose_numbers(&edge.relative), information(edge)].concat())?,
            }
        }
        Ok(())
    })
}

fn finish_line(out: &mut dyn Write, numbers: &[f64]) -> io::Result<()> {
    numbers.iter().try_for_each(|value| write!(out, " {value:?}"))?;
    writeln!(out)
}

/// x y θ, or x y z qx qy qz qw.
fn pose_numbers(Pose { rotation, translation }: &Pose) -> Vec<f64> {
    let mut numbers = translation.as_slice().to_vec();
    if translation.len() == 2 {
        numbers.push((rotation[(1, 0)] - rotation[(0, 1)]).atan2(rotation.trace()));
    } else {
        let rotation = Rotation3::from_matrix_unchecked(rotation.fixed_view::<3, 3>(0, 0).into_owned());
        numbers.extend(&UnitQuaternion::from_rotation_matrix(&rotation).coords.normalize());
    }
    numbers
}

/// The upper triangle of the diagonal information matrix that gives the edge's weights.
fn information(edge: &Measurement) -> Vec<f64> {
    let (tau, kappa) = (edge.translation_weight, edge.rotation_weight);
    let planar = edge.relative.translation.len() == 2;
    let diagonal = if planar { vec![tau, tau, kappa] } else { [[tau; 3], [2.0 * kappa; 3]].concat() };
    let row = |(at, &value)| std::iter::once(value).chain(std::iter::repeat_n(0.0, diagonal.len() - 1 - at));
    diagonal.iter().enumerate().flat_map(row).collect()
}
