//! The file formats, through the public interface.

mod cbf;
mod edge_lists;
mod files;
mod g2o;
mod graphs;
mod mat;
mod mat_writer;
mod npz;
mod round_trips;
mod sdpa;

use std::path::{Path, PathBuf};

use certsdp::io::{self, ProblemFile};
use certsdp::{Error, PoseGraph, Problem, Qmp, Result, Sdp};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

/// Runs `action` on a path of this name in a fresh folder.
fn with_path<T>(name: &str, action: impl FnOnce(&Path) -> T) -> T {
    action(&tempfile::tempdir().unwrap().path().join(name))
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Result<ProblemFile> {
    with_path(name, |path| {
        std::fs::write(path, bytes).unwrap();
        io::read_problem(path)
    })
}

/// The bytes that `write_problem` gives.
fn written(name: &str, problem: impl Into<Problem>) -> Vec<u8> {
    with_path(name, |path| {
        io::write_problem(path, &problem.into(), None).unwrap();
        std::fs::read(path).unwrap()
    })
}

/// Bad input must name its file, and say `expected`.
#[track_caller]
fn assert_refused<T>(result: Result<T>, expected: &str) {
    let Err(error) = result else { panic!("accepted, but expected: {expected}") };
    assert!(matches!(error, Error::Input { path: Some(_), .. }), "{error:?}");
    assert!(error.to_string().contains(expected), "`{error}` lacks `{expected}`");
}

#[track_caller]
fn assert_warns(file: &ProblemFile, expected: &str) {
    assert!(matches!(&file.warnings[..], [only] if only.contains(expected)), "{:?}", file.warnings);
}

fn qmp(file: ProblemFile) -> Qmp {
    if let Problem::Qmp(qmp) = file.problem { qmp } else { panic!("not a QMP") }
}

fn sdp(file: ProblemFile) -> Sdp {
    if let Problem::Sdp(sdp) = file.problem { sdp } else { panic!("not an SDP") }
}

fn graph(file: ProblemFile) -> PoseGraph {
    if let Problem::PoseGraph(graph) = file.problem { graph } else { panic!("not a pose graph") }
}
