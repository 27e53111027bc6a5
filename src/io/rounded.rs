//! Solutions of a relaxation that come with their rounding: a graph's cut, or a QUBO's assignment.

use std::path::Path;

use super::content::Content;
use super::format::Format;
use super::npz::{self, Rounding};
use super::read;
use super::source::Source;
use crate::{Assignment, Cut, Graph, Point, Problem, Qubo, Result};

/// Writes a point of a graph's [relaxation](Graph::relaxation) as `.npz`, with the `sides` of a cut.
///
/// ```
/// use certsdp::{Graph, Run, Solver, io, sprs::TriMat};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("cut.npz");
/// let graph = Graph::new(&TriMat::from_triplets((2, 2), vec![0], vec![1], vec![3.0]))?;
/// let (solution, cut) = Solver::default().maxcut(&graph, Run::new())?;
/// let relaxation = graph.relaxation()?.into();
/// io::write_cut(&path, &relaxation, &solution.point, &cut)?;
/// assert_eq!(io::read_cut(&path, &graph, &relaxation)?, (solution.point, Some(cut)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// As [`write_solution`](super::write_solution).
pub fn write_cut(path: impl AsRef<Path>, relaxation: &Problem, point: &Point, cut: &Cut) -> Result<()> {
    write(path.as_ref(), relaxation, point, Rounding::Cut(cut))
}

/// The same for a QUBO, with the `x` of an assignment, and the sense.
///
/// # Errors
/// As [`write_solution`](super::write_solution).
pub fn write_assignment(
    path: impl AsRef<Path>,
    qubo: &Qubo,
    relaxation: &Problem,
    point: &Point,
    assignment: &Assignment,
) -> Result<()> {
    write(path.as_ref(), relaxation, point, Rounding::Assignment(assignment, qubo.maximises()))
}

fn write(path: &Path, relaxation: &Problem, point: &Point, rounding: Rounding<'_>) -> Result<()> {
    let write = |_| npz::write_solution(path, relaxation, point, Some(rounding));
    Format::for_solution(path, relaxation).and_then(write).map_err(|error| error.in_file(path))
}

/// Reads a point of a graph's relaxation and, if the file has `sides`, their cut, which is weighed afresh.
///
/// # Errors
/// As [`read_solution`](super::read_solution).
pub fn read_cut(path: impl AsRef<Path>, graph: &Graph, relaxation: &Problem) -> Result<(Point, Option<Cut>)> {
    in_archive(path.as_ref(), |source| {
        Ok((npz::read_solution(source, relaxation, false)?, npz::read_cut(source, graph)?))
    })
}

/// The same for a QUBO, and the `x` of an assignment.
///
/// # Errors
/// As [`read_solution`](super::read_solution).
pub fn read_assignment(
    path: impl AsRef<Path>,
    qubo: &Qubo,
    relaxation: &Problem,
) -> Result<(Point, Option<Assignment>)> {
    in_archive(path.as_ref(), |source| {
        Ok((npz::read_solution(source, relaxation, false)?, npz::read_assignment(source, qubo)?))
    })
}

/// If this is a file that [`write_assignment`] wrote, whether its QUBO is maximised. A pipe is left unread.
pub fn sense_of_assignment(path: impl AsRef<Path>) -> Option<bool> {
    path.as_ref().is_file().then(|| in_archive(path.as_ref(), npz::read_sense).ok()?)?
}

fn in_archive<T>(path: &Path, parse: impl FnOnce(&Source) -> Result<T>) -> Result<T> {
    read(path, |content| match content {
        Content::Npz(source) => parse(&source),
        other => Err(other.mistaken("a solution is .npz")),
    })
}
