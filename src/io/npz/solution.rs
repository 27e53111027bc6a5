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
    // A factor of an SDP may have any width.
    let (n, k, m) = match problem {
        Problem::Qmp(qmp) => (qmp.n, Some(qmp.k), qmp.m()),
        Problem::Sdp(sdp) => (sdp.order(), None, sdp.m()),
        Problem::PoseGraph(graph) => {
            let (free, d) = (graph.ids.len() - 1, graph.dimension);
            (free * graph.stride(), Some(d), free * d * (d + 1) / 2)
        }
    };
    let fits = |name, values: &[f64], (rows, cols), height, width: Option<usize>| {
        let cause = if rows != height || width.map_or(cols == 0, |width| cols != width) {
            let width = width.map_or("r with r ≥ 1".to_owned(), |width| width.to_string());
            format!("it is {rows}×{cols}, but this problem needs {height}×{width}")
        } else if let Some(value) = values.iter().find(|value| !value.is_finite()) {
            format!("it has an entry that is {value}")
        } else {
            return Ok(());
        };
        Err(Error::input_at(format!("array `{name}`"), cause))
    };
    let (primal, dual) = names(problem);
    fits(primal, point.x.as_slice(), point.x.shape(), n, k)?;
    // The multipliers of a pose graph can be recovered from its poses.
    if !(point.multipliers.is_empty() && matches!(problem, Problem::PoseGraph(_))) {
        fits(dual, point.multipliers.as_slice(), point.multipliers.shape(), m, Some(1))?;
    }
    if let Some(relaxed) = &point.relaxed {
        let lifted = n + k.unwrap_or(0);
        fits(RELAXED, relaxed.as_slice(), relaxed.shape(), if relaxed.nrows() == lifted { lifted } else { n }, None)?;
    }
    match &point.ray {
        Some(Ray::Infeasible(weights)) => fits(INFEASIBLE, weights.as_slice(), weights.shape(), m, Some(1)),
        Some(Ray::Unbounded(direction)) => fits(UNBOUNDED, direction.as_slice(), direction.shape(), n, k),
        None => Ok(()),
    }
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
