//! Problems that tempt a solver to a false verdict.

use std::path::{Path, PathBuf};

use certsdp::nalgebra::{DMatrix, DVector, dvector};
use certsdp::{Certificate, Measurement, Pose, PoseGraph, Problem, Solver, Status, io, verify};

use crate::common::*;

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/verdicts/data").join(name)
}

pub fn read(name: &str) -> Problem {
    io::read_problem(path(name)).unwrap().problem
}

/// The status and the certificates of `solve` and of `verify`.
fn both(name: &str) -> (Status, [Certificate; 2]) {
    let problem = read(name);
    let solution = Solver::new(cpu(1e-8)).solve(&problem).unwrap();
    (solution.status, [solution.certificate, verify(&problem, &solution.point, 1e-8).unwrap()])
}

#[test]
fn each_gets_its_answer_or_claims_nothing_false() {
    // The optimum, and how well it is known.
    let files = [
        ("far-well.dat-s", 90_000.000_01, 1e-5),
        ("faint-saddle.npz", -101.0, 1e-12),
        ("rounded-bound.dat-s", 10_000.000_4, 1e-6),
        ("huge-cost.dat-s", -4.4, 1e-15),
        ("bounded-chain.npz", -1e9, 0.0),
        ("bounded-moments.dat-s", 1e12, 0.0),
        ("feasible-chain.npz", 1e10, 0.0),
        ("nearly-feasible.dat-s", -900_000_001.0, 1e-2),
    ];
    for (name, optimum, doubt) in files {
        let (sign, (status, certificates)) = (if name.ends_with("dat-s") { -1.0 } else { 1.0 }, both(name));
        let is_out_of_reach = ["far-well.dat-s", "feasible-chain.npz", "nearly-feasible.dat-s"].contains(&name);
        let fell_short = [Status::Stalled, Status::NearOptimal].contains(&status);
        assert!(status == Status::Optimal || (is_out_of_reach && fell_short), "{name}: {status}");
        assert!(certificates.iter().all(|certificate| certificate.proves.is_some() || is_out_of_reach), "{name}");
        for certificate in certificates {
            assert!(certificate.bound.is_none_or(|bound| sign * (bound - optimum) <= doubt), "{name}: {certificate:?}");
            assert!([None, Some(Status::Optimal)].contains(&certificate.proves), "{name}: {certificate:?}");
            // An ill-posed problem has nearly feasible points of any value, so only its bound can be trusted.
            if certificate.proves.is_some() && name != "nearly-feasible.dat-s" {
                assert_near(certificate.objective, optimum, 2e-8);
            }
        }
    }
}

#[test]
fn an_unused_cost_does_not_loosen_the_gap() {
    let certificate = expect(Status::Optimal, &read("huge-cost.dat-s"), &cpu(1e-8)).certificate;
    assert_near(certificate.bound.unwrap(), -4.4, 1e-8);
}

#[test]
fn several_minimisers_are_not_called_unique() {
    for (name, optimum) in [
        ("two-minimisers.npz", -1.0),
        ("twisted-ring.g2o", 2.435_854_96),
        ("flat.npz", -1.0),
        ("hard-case.npz", -1.084_017_708_508_5),
    ] {
        for certificate in both(name).1 {
            assert_eq!(
                (certificate.proves, certificate.strictly_complementary),
                (Some(Status::Optimal), false),
                "{name}"
            );
            assert_near(certificate.objective, optimum, 2e-8);
        }
    }
    let flat = read("flat.npz");
    let certificate = verify(&flat, &io::read_solution(path("flat-solution.npz"), &flat).unwrap(), 1e-8).unwrap();
    assert_eq!((certificate.proves, certificate.strictly_complementary), (Some(Status::Optimal), false));
}

const WORLD_OPTIMUM: f64 = 0.169_086_422_8;

#[test]
fn a_far_world_frame_costs_no_accuracy() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["world-100km.g2o", "world-utm.g2o"] {
        let (problem, written) = (read(name), folder.path().join("poses.g2o"));
        let solution = expect(Status::Optimal, &problem, &cpu(1e-8));
        io::write_solution(&written, &problem, &solution.point).unwrap();
        let again = verify(&problem, &io::read_solution(&written, &problem).unwrap(), 1e-8).unwrap();
        for certificate in [solution.certificate, again] {
            assert_eq!((certificate.proves, certificate.strictly_complementary), (Some(Status::Optimal), true));
            assert_near(certificate.objective, WORLD_OPTIMUM, 1e-8);
            assert_near(certificate.bound.unwrap(), WORLD_OPTIMUM, 1e-8);
        }
    }
}

#[test]
fn the_world_pose_may_have_any_id_and_any_distance() {
    let edge = |from, to, translation: DVector<f64>, weight| {
        let mut edge = Measurement::new(from, to, Pose { rotation: DMatrix::identity(2, 2), translation });
        (edge.rotation_weight, edge.translation_weight) = (weight, weight);
        edge
    };
    let corners = [dvector![0.0, 0.0], dvector![2.0, 0.0], dvector![2.0, 2.0], dvector![0.0, 2.0]];
    for (world, distance) in [0, 9].into_iter().flat_map(|world| [0.0, 1e2, 1e4, 1e7].map(|distance| (world, distance)))
    {
        let mut edges = Vec::new();
        for (at, corner) in (0..).zip(&corners) {
            let error = dvector![if at == 3 { 0.1 } else { 0.0 }, 0.0];
            edges.push(edge(at + 1, (at + 1) % 4 + 1, &corners[(at as usize + 1) % 4] - corner + error, 100.0));
            edges.push(edge(world, at + 1, corner + dvector![distance / 8.0, distance], 1.0));
        }
        let graph = PoseGraph::new(edges.clone()).unwrap();
        let solution = expect(Status::Optimal, &graph.clone().into(), &cpu(1e-8));
        assert_near(solution.certificate.bound.unwrap(), WORLD_OPTIMUM, 1e-8);
        let poses = graph.poses(&solution.point).unwrap();
        let cost = edges.iter().map(|edge| {
            let [from, to] = [edge.from, edge.to].map(|id| &poses[graph.ids().binary_search(&id).unwrap()]);
            let miss = &to.translation - &from.translation - &from.rotation * &edge.relative.translation;
            edge.rotation_weight * ((&to.rotation - &from.rotation).norm_squared() + miss.norm_squared())
        });
        assert_near(cost.sum(), solution.certificate.objective, 1e-8);
    }
}
