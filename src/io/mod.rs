//! Reads and writes problems and solutions: NumPy's `.npz`, SDPA's `.dat-s` and `.g2o`. Also reads
//! MATLAB's `.mat`, the Conic Benchmark Format, TORO's pose graphs, QUBOs, and graphs in the usual formats.
//!
//! `docs/formats.md` describes the formats, their rules and their limits. Large files are read on
//! the current `rayon` pool, and the result does not depend on its size. Every writer is atomic.

mod cbf;
mod content;
mod format;
mod g2o;
mod graph;
mod mat;
mod npz;
mod output;
mod rounded;
mod sdpa;
mod source;
mod text;

pub use graph::GraphFormat;
pub use output::destination;
pub use rounded::{read_assignment, read_cut, sense_of_assignment, write_assignment, write_cut};

use std::path::Path;

use nalgebra::DMatrix;

use crate::{Error, Graph, Point, Problem, Qubo, Result};
use content::{AsGraph, Content, Kind};
use format::Format;

/// Choices for [`read_problem_with`], [`read_graph_with`] and [`read_any_with`]. The default is that of [`read_problem`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Drop a pose graph's lines of types that are not modelled, with a warning that counts them.
    pub ignore_unknown: bool,
    /// Read text as a graph of this format, and not by its content.
    pub graph_format: Option<GraphFormat>,
}

/// What a problem file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProblemFile {
    /// The problem.
    pub problem: Problem,
    /// The planted solution `X_star`, when the file has one.
    pub planted: Option<DMatrix<f64>>,
    /// What the reader ignored or settled by a rule. Show these to the user.
    pub warnings: Vec<String>,
}

/// What a graph's file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GraphFile {
    /// The graph.
    pub graph: Graph,
    /// What the reader ignored or settled by a rule. Show these to the user.
    pub warnings: Vec<String>,
}

/// What a QUBO's file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QuboFile {
    /// The QUBO.
    pub qubo: Qubo,
    /// What the reader settled by a rule. Show these to the user.
    pub warnings: Vec<String>,
}

/// What [`read_any`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "there is one for a whole file")]
pub enum AnyFile {
    /// What [`read_problem`] reads.
    Problem(ProblemFile),
    /// What [`read_graph`] reads.
    Graph(GraphFile),
}

/// Reads a QMP (`.npz`), an SDP (`.dat-s`, `.mat` or `.cbf`) or a pose graph (`.g2o` or TORO's), gzipped or not.
///
/// The content decides the format where it can, and otherwise the extension, in any case.
///
/// ```
/// use certsdp::{Problem, io};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("small.dat-s");
/// // Maximise 2·Y₁₂ subject to tr Y = 1.
/// std::fs::write(&path, "1\n1\n2\n1.0\n0 1 1 2 1.0\n1 1 1 1 1.0\n1 1 2 2 1.0\n")?;
/// let file = io::read_problem(&path)?;
/// assert!(matches!(file.problem, Problem::Sdp(sdp) if sdp.order() == 2 && sdp.m() == 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Input`], with the file, the line or array, and the cause, when the file is missing,
/// unreadable, not valid or too large for the memory there is.
pub fn read_problem(path: impl AsRef<Path>) -> Result<ProblemFile> {
    read_problem_with(path, &ReadOptions::default())
}

/// [`read_problem`] with options.
///
/// # Errors
/// As [`read_problem`].
pub fn read_problem_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<ProblemFile> {
    read(path.as_ref(), |content| problem_in(content, options))
}

/// Reads a graph from an edge list, or a CSV, DIMACS, METIS or Matrix Market file, gzipped or not.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("path.txt");
/// std::fs::write(&path, "3 2\n1 2 1\n2 3 -0.5\n")?;
/// let graph = certsdp::io::read_graph(&path)?.graph;
/// assert_eq!(graph.cut(vec![1, -1, 1])?.weight, 0.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// As [`read_problem`].
pub fn read_graph(path: impl AsRef<Path>) -> Result<GraphFile> {
    read_graph_with(path, &ReadOptions::default())
}

/// [`read_graph`] with options.
///
/// # Errors
/// As [`read_problem`].
pub fn read_graph_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<GraphFile> {
    let (path, format) = (path.as_ref(), options.graph_format);
    read_as(path, format.map_or(AsGraph::Unknown, |_| AsGraph::All), |content| match content {
        Content::Text(Kind::Graph, text) => graph::read(path, &text, format),
        other => Err(other.mistaken("a graph is a list of edges or neighbours, and a problem is for `certsdp solve`")),
    })
}

/// Reads a problem or a graph, whichever the file holds. It is opened once, so it may be a pipe.
///
/// # Errors
/// As [`read_problem`].
pub fn read_any(path: impl AsRef<Path>) -> Result<AnyFile> {
    read_any_with(path, &ReadOptions::default())
}

/// [`read_any`] with options.
///
/// # Errors
/// As [`read_problem`].
pub fn read_any_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<AnyFile> {
    let (path, format) = (path.as_ref(), options.graph_format);
    read_as(path, format.map_or(AsGraph::None, |_| AsGraph::All), |content| match content {
        Content::Text(Kind::Graph, text) => graph::read(path, &text, format).map(AnyFile::Graph),
        content => problem_in(content, options).map(AnyFile::Problem),
    })
}

/// Reads a QUBO: the numbers of variables and entries, and then lines `i j q`, each of which stands for both triangles.
///
/// # Errors
/// As [`read_problem`].
pub fn read_qubo(path: impl AsRef<Path>, maximise: bool) -> Result<QuboFile> {
    read_as(path.as_ref(), AsGraph::Unknown, |content| match content {
        Content::Text(Kind::Graph, text) => graph::gset::read_qubo(&text, maximise),
        other => Err(other.mistaken("a QUBO has the numbers of its variables and entries, and then lines `i j q`")),
    })
}

/// Opens a file for `parse`, and names it in any error.
fn read_as<T>(path: &Path, as_graph: AsGraph, parse: impl FnOnce(Content) -> Result<T>) -> Result<T> {
    Content::of(path, as_graph).and_then(parse).map_err(|error| error.in_file(path))
}

fn read<T>(path: &Path, parse: impl FnOnce(Content) -> Result<T>) -> Result<T> {
    read_as(path, AsGraph::None, parse)
}

fn problem_in(content: Content, options: &ReadOptions) -> Result<ProblemFile> {
    match &content {
        Content::Npz(source) => npz::read_problem(source),
        Content::Mat(bytes) => mat::read(bytes),
        Content::Text(Kind::Sdpa, text) => sdpa::read(text),
        Content::Text(Kind::Cbf, text) => cbf::read(text),
        Content::Text(Kind::G2o, text) => g2o::read_problem(text, options),
        Content::Text(Kind::Graph, _) => {
            Err(content.mistaken("`certsdp maxcut` finds its heaviest cut, and `certsdp qubo` reads it as a QUBO"))
        }
    }
}

/// Writes a problem in the format that the extension names. The text formats also take `.gz`.
///
/// | problem | extension |
/// | --- | --- |
/// | [`Qmp`](crate::Qmp) | `.npz`, or `.dat-s` for its relaxation, whose optimum has the opposite sign |
/// | [`Sdp`](crate::Sdp) | `.dat-s`, in which the optimum of one that [minimises](crate::Sdp::minimises) has the opposite sign |
/// | [`PoseGraph`](crate::PoseGraph) | `.g2o` |
///
/// Only `.npz` has a place for `planted`; the other formats leave it out. No format records an SDP's
/// known subspace, or that a graph is [`rotations_only`](crate::PoseGraph::rotations_only).
///
/// ```
/// use certsdp::{Problem, Qmp, Quadratic, io, sprs::CsMat};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("problem.npz");
/// let qmp = Qmp::builder(3, 1).minimise(Quadratic::new().matrix(&CsMat::eye(3))).build()?;
/// io::write_problem(&path, &qmp.clone().into(), None)?;
/// assert!(matches!(io::read_problem(&path)?.problem, Problem::Qmp(read) if read == qmp));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Input`] when the format cannot hold the problem, and [`Error::System`] when the write fails.
pub fn write_problem(path: impl AsRef<Path>, problem: &Problem, planted: Option<&DMatrix<f64>>) -> Result<()> {
    let path = path.as_ref();
    let written = match (problem, Format::named_by(path)) {
        (Problem::Qmp(qmp), Some(Format::Npz)) => npz::write_problem(path, qmp, planted),
        (Problem::Qmp(qmp), Some(Format::Sdpa)) => sdpa::write_relaxation(path, qmp),
        (Problem::Sdp(sdp), Some(Format::Sdpa)) => sdpa::write(path, sdp),
        (Problem::PoseGraph(graph), Some(Format::G2o)) => g2o::write(path, graph, None),
        (Problem::Qmp(_), _) => Err(Error::input("a QMP is written as .npz, .dat-s or .dat-s.gz")),
        (Problem::Sdp(_), _) => Err(Error::input("an SDP is written as .dat-s or .dat-s.gz")),
        (Problem::PoseGraph(_), _) => Err(Error::input("a pose graph is written as .g2o or .g2o.gz")),
    };
    written.map_err(|error| error.in_file(path))
}

/// Reads a point of `problem` from `.npz` or, for a pose graph, from the vertices of a `.g2o` file.
///
/// See [`write_solution`] for an example.
///
/// # Errors
/// [`Error::Input`] when the file is missing or not valid, when a shape does not fit the problem,
/// or when a value is not finite.
pub fn read_solution(path: impl AsRef<Path>, problem: &Problem) -> Result<Point> {
    read_point(path.as_ref(), problem, false)
}

/// The same for a [warm start](crate::Run::warm_start), which may have no multipliers, or those of other constraints.
///
/// # Errors
/// As [`read_solution`].
pub fn read_start(path: impl AsRef<Path>, problem: &Problem) -> Result<Point> {
    read_point(path.as_ref(), problem, true)
}

fn read_point(path: &Path, problem: &Problem, is_start: bool) -> Result<Point> {
    read(path, |content| match (content, problem) {
        (Content::Npz(source), _) => npz::read_solution(&source, problem, is_start),
        (Content::Text(Kind::G2o, text), Problem::PoseGraph(graph)) => g2o::read_solution(&text, graph),
        (Content::Text(Kind::G2o, _), _) => {
            Err(Error::input("the file holds poses, but the problem is not a pose graph"))
        }
        (other, _) => Err(other.mistaken("a solution is .npz")),
    })
}

/// Writes a point of `problem` as `.npz` or, for a pose graph, as a whole `.g2o` graph at those poses.
///
/// ```
/// use certsdp::nalgebra::{DMatrix, DVector};
/// use certsdp::{Point, Problem, Qmp, io};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("solution.npz");
/// let problem = Problem::from(Qmp::builder(3, 2).build()?);
/// let point = Point::new(DMatrix::identity(3, 2), DVector::zeros(0));
/// io::write_solution(&path, &problem, &point)?;
/// assert_eq!(io::read_solution(&path, &problem)?, point);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Input`] when the point does not fit the problem or the format cannot hold it, and
/// [`Error::System`] when the write fails.
pub fn write_solution(path: impl AsRef<Path>, problem: &Problem, point: &Point) -> Result<()> {
    let path = path.as_ref();
    let write = || match (Format::for_solution(path, problem)?, problem) {
        (Format::G2o, Problem::PoseGraph(graph)) => g2o::write(path, graph, Some(point)),
        _ => npz::write_solution(path, problem, point, None),
    };
    write().map_err(|error| error.in_file(path))
}

/// Checks, before a long solve, that `path` can be written and can hold a solution of `problem`.
/// It leaves no file behind and changes none.
///
/// ```
/// let error = certsdp::io::check_output("no/such/folder/solution.npz", None).unwrap_err();
/// assert!(error.to_string().contains("does not exist"));
/// ```
///
/// # Errors
/// [`Error::Input`] for a missing folder, a directory, a lack of permission or the wrong extension.
pub fn check_output(path: impl AsRef<Path>, problem: Option<&Problem>) -> Result<()> {
    let path = path.as_ref();
    let check = || {
        output::probe(path).map_err(|error| Error::input(format!("cannot be written: {error}")))?;
        problem.map_or(Ok(()), |problem| Format::for_solution(path, problem).map(drop))
    };
    check().map_err(|error| error.in_file(path))
}

/// Writes `bytes` so that a reader sees the old file or the whole new one, and never a part.
///
/// A symbolic link is followed. A device or a pipe is written to, and not replaced.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("trace.csv");
/// certsdp::io::write_atomically(&path, b"step,gap\n")?;
/// assert_eq!(std::fs::read_to_string(&path)?, "step,gap\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::System`] when the write fails. The old file is then as it was.
pub fn write_atomically(path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
    output::write(path.as_ref(), |file| std::io::Write::write_all(file, bytes))
}
