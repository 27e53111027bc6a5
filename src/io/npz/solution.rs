//! Reads and writes a point, and checks it against its problem both ways.

use std::path::Path;

use nalgebra::DVector;

use super::archive::Archive;
use super::array::Array;
use super::writer::write_archive;
use crate::io::source::Source;
use crate::{Error, Point, Problem, Ray, Result};

const RELAXED: &str = "relaxed_factor";
const INFEASIBLE: &str = "infeasibility_ray";
const UNBOUNDED: &str = "unbounded_ray";

/// The names of the primal and the dual array.
fn names(problem: &Problem) -> (&'static str, &'static str) {
    if matches!(problem, Problem::Sdp(_)) { ("factor", "y") } else { ("X", "gamma") }
}

fn check(problem: &Problem, point: &Point) -> Result<()> {
    let (primal, dual) = names(problem);
    problem.check_named(point, [primal, dual, RELAXED, INFEASIBLE, UNBOUNDED].map(|name| format!("array `{name}`")))
}

pub fn read_solution(source: &Source, problem: &Problem) -> Result<Point> {
    let mut archive = Archive::open(source)?;
    let (primal, dual) = names(problem);
    if !archive.has(primal) && archive.has("c") {
        return Err(Error::input("the file looks like a problem, and not a solution"));
    }
    let vector = |array: Array| array.vector(array.len())?.numbers().map(DVector::from_vec);
    let x = archive.required(primal)?.matrix()?;
    let multipliers = match problem {
        Problem::PoseGraph(_) if !archive.has(dual) => DVector::zeros(0),
        _ => vector(archive.required(dual)?)?,
    };
    let relaxed = archive.optional(RELAXED)?.map(|array| array.matrix()).transpose()?;
    let ray = match (archive.optional(INFEASIBLE)?, archive.optional(UNBOUNDED)?) {
        (Some(_), Some(second)) => return Err(second.refuse(format!("the file also has `{INFEASIBLE}`; give one ray"))),
        (Some(weights), None) => Some(Ray::Infeasible(vector(weights)?)),
        (None, Some(direction)) => Some(Ray::Unbounded(direction.matrix()?)),
        (None, None) => None,
    };
    let point = Point { relaxed, ray, ..Point::new(x, multipliers) };
    check(problem, &point).map(|()| point)
}

pub fn write_solution(path: &Path, problem: &Problem, point: &Point) -> Result<()> {
    check(problem, point)?;
    let (primal, dual) = names(problem);
    let poses = if let Problem::PoseGraph(graph) = problem { Some((graph, graph.poses(point)?)) } else { None };
    write_archive(path, |out| {
        out.matrix(primal, &point.x)?;
        out.array(dual, &[point.multipliers.len()], point.multipliers.iter().copied())?;
        if let Some(relaxed) = &point.relaxed {
            out.matrix(RELAXED, relaxed)?;
        }
        match &point.ray {
            Some(Ray::Infeasible(weights)) => out.array(INFEASIBLE, &[weights.len()], weights.iter().copied())?,
            Some(Ray::Unbounded(direction)) => out.matrix(UNBOUNDED, direction)?,
            None => {}
        }
        let Some((graph, poses)) = &poses else { return Ok(()) };
        let (count, d) = (poses.len(), graph.dimension);
        let rotations = poses.iter().flat_map(|pose| (0..d * d).map(|at| pose.rotation[(at / d, at % d)]));
        out.array("ids", &[count], graph.ids.iter().copied())?;
        out.array("rotations", &[count, d, d], rotations)?;
        out.array("translations", &[count, d], poses.iter().flat_map(|pose| pose.translation.iter().copied()))
    })
}
