//! Reads and writes a point, and checks it against its problem both ways.

use std::borrow::Cow;
use std::path::Path;

use nalgebra::DVector;

use super::archive::Archive;
use super::array::Array;
use super::writer::{Writer, write_archive};
use crate::io::source::Source;
use crate::{Assignment, Cut, Error, Graph, Point, Problem, Qubo, Ray, Result, VertexIds};

const ASSIGNMENT: &str = "x";
const MAXIMISE: &str = "maximise";
const RELAXED: &str = "relaxed_factor";
const INFEASIBLE: &str = "infeasibility_ray";
const SIDES: &str = "sides";
const UNBOUNDED: &str = "unbounded_ray";

#[derive(Clone, Copy)]
pub enum Rounding<'a> {
    Cut(&'a Cut),
    /// With whether the QUBO is maximised.
    Assignment(&'a Assignment, bool),
}

/// The names of the primal and the dual array.
fn names(problem: &Problem) -> (&'static str, &'static str) {
    if matches!(problem, Problem::Sdp(_)) { ("factor", "y") } else { ("X", "gamma") }
}

fn check(problem: &Problem, point: &Point) -> Result<()> {
    let (primal, dual) = names(problem);
    problem.check_named(point, [primal, dual, RELAXED, INFEASIBLE, UNBOUNDED].map(|name| format!("array `{name}`")))
}

pub fn read_solution(source: &Source, problem: &Problem, is_start: bool) -> Result<Point> {
    let mut archive = Archive::open(source)?;
    let (primal, dual) = names(problem);
    if !archive.has(primal) && archive.has("c") {
        return Err(Error::input("the file looks like a problem, and not a solution"));
    }
    let vector = |array: Array| array.vector(array.len())?.numbers().map(DVector::from_vec);
    let x = archive.required(primal)?.matrix()?;
    let is_spared = !archive.has(dual) && (is_start || matches!(problem, Problem::PoseGraph(_)));
    let multipliers = if is_spared { DVector::zeros(0) } else { vector(archive.required(dual)?)? };
    let relaxed = archive.optional(RELAXED)?.map(|array| array.matrix()).transpose()?;
    let ray = match (archive.optional(INFEASIBLE)?, archive.optional(UNBOUNDED)?) {
        (Some(_), Some(second)) => return Err(second.refuse(format!("the file also has `{INFEASIBLE}`; give one ray"))),
        (Some(weights), None) => Some(Ray::Infeasible(vector(weights)?)),
        (None, Some(direction)) => Some(Ray::Unbounded(direction.matrix()?)),
        (None, None) => None,
    };
    let mut point = Point { relaxed, ray, ..Point::new(x, multipliers) };
    if is_start && let Cow::Owned(fitted) = problem.fitted(&point) {
        point = fitted;
    }
    check(problem, &point).map(|()| point)
}

/// The cut that a solution of the graph's relaxation comes with, weighed afresh.
pub fn read_cut(source: &Source, graph: &Graph) -> Result<Option<Cut>> {
    let Some(array) = Archive::open(source)?.optional(SIDES)? else { return Ok(None) };
    let sides = array.vector(graph.vertices())?.numbers()?;
    if let Some(at) = sides.iter().position(|side| side.abs() != 1.0) {
        return Err(array.refuse(format!("entry {at} is {}, but a side is 1 or -1", sides[at])));
    }
    graph.cut(sides.into_iter().map(|side| side as i8).collect()).map(Some)
}

/// The same for a QUBO.
pub fn read_assignment(source: &Source, qubo: &Qubo) -> Result<Option<Assignment>> {
    let Some(array) = Archive::open(source)?.optional(ASSIGNMENT)? else { return Ok(None) };
    let x = array.vector(qubo.variables())?.numbers()?;
    if let Some(at) = x.iter().position(|&value| value != 0.0 && value != 1.0) {
        return Err(array.refuse(format!("entry {at} is {}, but a variable is 0 or 1", x[at])));
    }
    qubo.assignment(x.into_iter().map(|value| value as u8).collect()).map(Some)
}

pub fn read_sense(source: &Source) -> Result<Option<bool>> {
    Archive::open(source)?.optional(MAXIMISE)?.map(|array| Ok(array.vector(1)?.numbers()?[0] != 0.0)).transpose()
}

pub fn write_solution(path: &Path, problem: &Problem, point: &Point, rounding: Option<Rounding<'_>>) -> Result<()> {
    check(problem, point)?;
    let (primal, dual) = names(problem);
    let rows = point.x.nrows();
    match rounding {
        Some(Rounding::Cut(Cut { sides, .. })) if sides.len() != rows => {
            return Err(Error::input(format!("the cut has {} sides, but `{primal}` has {rows} rows", sides.len())));
        }
        Some(Rounding::Assignment(Assignment { x, .. }, _)) if x.len() + 1 != rows => {
            return Err(Error::input(format!(
                "the assignment has {} values, but the QUBO has {} variables",
                x.len(),
                rows - 1
            )));
        }
        _ => {}
    }
    let poses = match problem {
        Problem::PoseGraph(graph) => Some((graph, graph.poses(point)?, graph.landmarks(point)?)),
        _ => None,
    };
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
        rounding.map_or(Ok(()), |rounding| write_rounding(out, rounding))?;
        let Some((graph, poses, landmarks)) = &poses else { return Ok(()) };
        let (count, d) = (poses.len(), graph.dimension);
        let rotations = poses.iter().flat_map(|pose| (0..d * d).map(|at| pose.rotation[(at / d, at % d)]));
        out.array("ids", &[count], graph.ids.iter().copied())?;
        out.array("rotations", &[count, d, d], rotations)?;
        out.array("translations", &[count, d], poses.iter().flat_map(|pose| pose.translation.iter().copied()))?;
        if !landmarks.is_empty() {
            out.array("landmark_ids", &[landmarks.len()], graph.landmark_ids().iter().copied())?;
            out.array("landmarks", &[landmarks.len(), d], landmarks.iter().flatten().copied())?;
        }
        Ok(())
    })
}

/// The integers are wide, so that NumPy's sums and products of them do not wrap.
fn write_rounding(out: &mut Writer<'_, '_>, rounding: Rounding<'_>) -> std::io::Result<()> {
    match rounding {
        Rounding::Cut(Cut { sides, ids, .. }) => {
            out.array(SIDES, &[sides.len()], sides.iter().copied().map(i64::from))?;
            match ids.as_deref() {
                Some(VertexIds::Numbers(ids)) => out.array("ids", &[ids.len()], ids.iter().copied()),
                Some(VertexIds::Names(names)) => out.words("ids", names),
                None => out.array("ids", &[sides.len()], 1..=sides.len() as i64),
            }
        }
        Rounding::Assignment(Assignment { x, .. }, maximises) => {
            out.array(ASSIGNMENT, &[x.len()], x.iter().copied().map(i64::from))?;
            out.array(MAXIMISE, &[1], [i64::from(maximises)])
        }
    }
}
