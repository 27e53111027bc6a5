//! Writes a pose graph, with or without its poses, as a g2o file.

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Rotation3, UnitQuaternion};

use super::types::{Role, Type, Value};
use crate::io::output::write_text;
use crate::problem::{Edge, Line};
use crate::{Error, Node, Point, Pose, PoseGraph, Result};

/// Without a point, the only vertex written is one that sets the frame.
pub fn write(path: &Path, graph: &PoseGraph, point: Option<&Point>) -> Result<()> {
    let line =
        |role, value, ids, numbers| Line { tag: Type::plain(graph.dimension, role, value).tag.into(), ids, numbers };
    let vertex = |id: i64, pose: &Pose| line(Role::Vertex, Value::Pose, vec![id], pose_numbers(pose));
    let fixed = (graph.frame != (0, Pose::identity(graph.dimension))).then(|| graph.ids[graph.frame.0]);
    let mut vertices = Vec::new();
    if let Some(point) = point {
        vertices.extend(graph.ids.iter().zip(graph.poses(point)?).map(|(&id, pose)| vertex(id, &pose)));
        let landmarks = graph.landmark_ids().iter().zip(graph.landmarks(point)?);
        vertices.extend(landmarks.map(|(&id, at)| line(Role::Vertex, Value::Point, vec![id], at.as_slice().to_vec())));
    } else {
        vertices.extend(fixed.map(|id| vertex(id, &graph.frame.1)));
    }
    if let Some(vertex) = vertices.iter().find(|vertex| !vertex.numbers.iter().all(|value| value.is_finite())) {
        return Err(Error::input(format!("vertex {} is not finite", vertex.ids[0])));
    }
    // The offsets come before the edges in `lines`, and g2o writes them before the vertices too.
    let (offsets, edges) = graph.lines.split_at(graph.lines.len().saturating_sub(graph.edges.len()));
    write_text(path, |out| {
        offsets.iter().chain(&vertices).try_for_each(|line| write_line(out, line))?;
        if let Some(id) = fixed {
            writeln!(out, "FIX {id}")?;
        }
        edges.iter().try_for_each(|line| write_line(out, line))?;
        // A graph that was built in memory has no lines, and only edges between poses.
        for edge in graph.edges.iter().filter(|_| edges.is_empty()) {
            if let (Node::Pose(from), Node::Pose(to)) = (edge.from, edge.to) {
                let numbers = [pose_numbers(&edge.relative), information(edge)].concat();
                write_line(out, &line(Role::Between, Value::Pose, vec![from, to], numbers))?;
            }
        }
        Ok(())
    })
}

fn write_line(out: &mut dyn Write, Line { tag, ids, numbers }: &Line) -> io::Result<()> {
    write!(out, "{tag}")?;
    ids.iter().try_for_each(|id| write!(out, " {id}"))?;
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
fn information(edge: &Edge) -> Vec<f64> {
    let (tau, kappa) = (edge.translation_weight, edge.rotation_weight);
    let planar = edge.relative.translation.len() == 2;
    let diagonal = if planar { vec![tau, tau, kappa] } else { [[tau; 3], [2.0 * kappa; 3]].concat() };
    let row = |(at, &value)| std::iter::once(value).chain(std::iter::repeat_n(0.0, diagonal.len() - 1 - at));
    diagonal.iter().enumerate().flat_map(row).collect()
}
