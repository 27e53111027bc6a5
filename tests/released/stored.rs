//! The files that each release wrote open whole, and mean what they meant.

use std::fs::File;

use certsdp::io::{self, GraphFile};
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Cut, Point, Pose, Problem, Ray, verify};

use crate::released;

const FOLDERS: [&str; 2] = ["frozen/files", "c6a3a1a/files"];

/// Far above the 10⁻¹¹ that the files were solved to, and far below what a lost entry would cost.
const TOLERANCE: f64 = 1e-8;

/// A line of an index: a solve by a release, and what it reported.
struct Stored {
    problem: String,
    solution: String,
    status: String,
    objective: Option<f64>,
    cut: Option<f64>,
}

fn index() -> Vec<Stored> {
    let lines_of = |folder: &str| {
        let parse = |line: &str| {
            let words: Vec<&str> = line.split(' ').collect();
            let [problem, solution] = [words[0], words[1]].map(|name| format!("{folder}/{name}"));
            let (objective, cut) = (words[3].parse().ok(), words.get(4).map(|cut| cut.parse().unwrap()));
            Stored { problem, solution, status: words[2].to_owned(), objective, cut }
        };
        std::fs::read_to_string(released(folder).join("index.txt")).unwrap().lines().map(parse).collect::<Vec<_>>()
    };
    FOLDERS.into_iter().flat_map(lines_of).collect()
}

struct Opened {
    problem: Problem,
    planted: Option<DMatrix<f64>>,
    point: Point,
    cut: Option<Cut>,
}

/// A problem with no extension is one that no format holds, and is built.
fn open(name: &str, solution: &str) -> Opened {
    let (path, solution) = (released(name), released(solution));
    let with_point = |problem, planted| {
        let point = io::read_solution(&solution, &problem).unwrap();
        Opened { problem, planted, point, cut: None }
    };
    if path.extension().is_none() {
        return with_point(crate::c6a3a1a::built::problem(path.file_name().unwrap().to_str().unwrap()), None);
    }
    let (opened, warnings) = if let Ok(GraphFile { graph, warnings, .. }) = io::read_graph(&path) {
        let problem = graph.relaxation().unwrap().into();
        let (point, cut) = io::read_cut(&solution, &graph, &problem).unwrap();
        (Opened { problem, planted: None, point, cut }, warnings)
    } else {
        let file = io::read_problem(&path).unwrap();
        (with_point(file.problem, file.planted), file.warnings)
    };
    assert!(warnings.is_empty(), "{name}: {warnings:?}");
    opened
}

/// An array's numbers, row by row, read without the library.
fn array<T: npyz::Deserialize>(file: &str, name: &str) -> Option<Vec<T>> {
    let mut archive = zip::ZipArchive::new(File::open(released(file)).unwrap()).unwrap();
    let member = archive.by_name(&format!("{name}.npy")).ok()?;
    Some(npyz::NpyFile::new(member).unwrap().into_vec().unwrap())
}

fn by_rows(matrix: &DMatrix<f64>) -> Vec<f64> {
    matrix.transpose().as_slice().to_vec()
}

#[test]
fn every_stored_array_arrives_to_the_bit() {
    for Stored { problem, solution, .. } in index().iter().filter(|stored| stored.solution.ends_with(".npz")) {
        let Opened { problem: kind, planted, point, cut } = open(problem, solution);
        let (primal, dual) = if matches!(kind, Problem::Sdp(_)) { ("factor", "y") } else { ("X", "gamma") };
        let (weights, direction) = match &point.ray {
            Some(Ray::Infeasible(weights)) => (Some(weights.as_slice().to_vec()), None),
            Some(Ray::Unbounded(direction)) => (None, Some(by_rows(direction))),
            _ => (None, None),
        };
        for (name, read) in [
            (primal, Some(by_rows(&point.x))),
            (dual, Some(point.multipliers.as_slice().to_vec())),
            ("relaxed_factor", point.relaxed.as_ref().map(by_rows)),
            ("infeasibility_ray", weights),
            ("unbounded_ray", direction),
        ] {
            assert_eq!(read, array(solution, name), "{solution}: {name}");
        }
        let sides = cut.map(|cut| cut.sides.into_iter().map(i64::from).collect());
        assert_eq!(sides, array(solution, "sides"), "{solution}");
        if problem.ends_with(".npz") {
            assert_eq!(planted.as_ref().map(by_rows), array(problem, "X_star"), "{problem}");
        }
    }
}

#[test]
fn every_stored_solution_proves_what_it_did() {
    for Stored { problem, solution, status, objective, cut } in index() {
        // A `.g2o` solution is also a whole problem.
        let is_graph = !solution.ends_with(".npz");
        for problem in std::iter::once(&problem).chain(is_graph.then_some(&solution)) {
            let opened = open(problem, &solution);
            let certificate = verify(&opened.problem, &opened.point, TOLERANCE).unwrap();
            let place = format!("{solution} of {problem}: {certificate:?}");
            assert_eq!(certificate.proves.map(|status| status.to_string()).as_ref(), Some(&status), "{place}");
            assert!(objective.is_none_or(|value| (certificate.objective - value).abs() <= TOLERANCE), "{place}");
            assert_eq!(opened.cut.map(|cut| cut.weight), cut, "{place}");
        }
    }
}

#[test]
fn a_pose_graphs_solutions_give_the_poses_that_were_written() {
    for Stored { problem, solution, .. } in index() {
        let written = format!("{problem}.solution.npz");
        let Some(ids) = array::<i64>(&written, "ids") else { continue };
        let Opened { problem: Problem::PoseGraph(graph), point, .. } = open(&problem, &solution) else {
            panic!("{problem} is not a pose graph")
        };
        assert_eq!(graph.ids(), ids);
        assert_eq!(graph.landmark_ids(), array::<i64>(&written, "landmark_ids").unwrap_or_default());
        let poses = graph.poses(&point).unwrap();
        let of_poses = |numbers: fn(&Pose) -> Vec<f64>| poses.iter().flat_map(numbers).collect();
        for (name, read) in [
            ("rotations", of_poses(|pose| by_rows(&pose.rotation))),
            ("translations", of_poses(|pose| pose.translation.as_slice().to_vec())),
            ("landmarks", graph.landmarks(&point).unwrap().iter().flatten().copied().collect()),
        ] {
            let error = DVector::from_vec(read) - DVector::from_vec(array(&written, name).unwrap_or_default());
            assert!(error.amax() <= TOLERANCE, "{solution}: {name}");
        }
    }
}
