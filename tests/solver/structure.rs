//! Known blocks, synchronisation and pose graphs.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Measurement, Phase, Pose, PoseGraph, Solver, Status, io};

use crate::common::*;
use crate::sign_sync::SignSync;

type Constraints = Vec<(DMatrix<f64>, f64)>;

/// An SDP whose only optimum is Y = VVᵀ, and whose constraints include UᵀYU = Z for the basis U.
fn planted_sdp(basis: &DMatrix<f64>, random: &mut Random) -> (DMatrix<f64>, Constraints, DMatrix<f64>) {
    let (n, k) = basis.shape();
    let factor = normal(n, k, random);
    let (y, frame) = (&factor * factor.transpose(), factor.qr().q());
    let pairs = (0..k).flat_map(|a| (a..k).map(move |b| basis * entry(k, a, b) * basis.transpose()));
    let matrices: Vec<_> = (0..4).map(|_| symmetric(n, random)).chain(pairs).collect();
    let slack = DMatrix::identity(n, n) - &frame * frame.transpose();
    let objective = matrices.iter().fold(-slack, |sum, f| sum + 0.02 * random.normal() * f);
    (objective, matrices.into_iter().map(|f| (f.clone(), f.dot(&y))).collect(), y)
}

#[track_caller]
fn assert_exact(sdp: certsdp::Sdp, y: &DMatrix<f64>, rank: usize) {
    let solution = optimal(sdp);
    assert!((&solution.point.x * solution.point.x.transpose() - y).norm() <= 1e-6 * y.norm());
    assert_eq!((solution.point.x.ncols(), solution.certificate.strictly_complementary), (rank, true));
}

#[test]
fn any_fixed_principal_submatrix_is_found() {
    for (seed, rows) in [vec![0], vec![7], vec![2, 9], vec![11, 4, 5]].into_iter().enumerate() {
        let basis = DMatrix::from_fn(12, rows.len(), |row, a| f64::from(row == rows[a]) * (1.0 + a as f64));
        let (objective, mut constraints, y) = planted_sdp(&basis, &mut Random::new(seed as u64));
        constraints.push(constraints.last().unwrap().clone());
        constraints.reverse();
        assert_exact(sdp(&objective, &constraints), &y, rows.len());
    }
}

#[test]
fn a_fixed_direction_is_found_and_a_subspace_can_be_given() {
    let random = &mut Random::new(9);
    for support in [2, 12] {
        let g = DMatrix::from_fn(12, 1, |row, _| if row < support { random.normal() } else { 0.0 });
        let (objective, constraints, y) = planted_sdp(&g, random);
        assert_exact(sdp(&objective, &constraints), &y, 1);
    }
    let basis = normal(12, 3, random);
    let (objective, constraints, y) = planted_sdp(&basis, random);
    let z = basis.transpose() * &y * &basis;
    assert_exact(sdp(&objective, &constraints).with_known_subspace(basis.clone(), z.clone()).unwrap(), &y, 3);

    // A mistaken subspace costs time, but not the truth.
    let misled = optimal(sdp(&objective, &constraints).with_known_subspace(normal(12, 3, random), z).unwrap());
    assert_near(misled.certificate.objective, objective.dot(&y), 1e-7);
}

#[test]
fn signs_are_recovered_with_a_certificate() {
    let folder = tempfile::tempdir().unwrap();
    for (n, places) in [(100_000, vec![cpu(1e-8)]), (2000, everywhere(1e-8))] {
        let (sync, path) = (SignSync::new(n, 1), folder.path().join("signs.dat-s"));
        sync.write(&path).unwrap();
        let problem = io::read_problem(&path).unwrap().problem;
        for settings in places {
            let solution = expect(Status::Optimal, &problem, &settings);
            assert_eq!((solution.point.x.ncols(), solution.certificate.strictly_complementary), (1, true));
            let agreement: f64 = solution.point.x.iter().zip(&sync.signs).map(|(x, sign)| x * sign).sum();
            assert_near(agreement.abs(), n as f64, 1e-9);
            assert_near(solution.certificate.objective, sync.optimum(), 1e-9);
        }
    }
}

fn random_pose(d: usize, turn: f64, random: &mut Random) -> Pose {
    let skew = normal(d, d, random) * turn;
    let (skew, identity) = (&skew - skew.transpose(), DMatrix::identity(d, d));
    Pose {
        rotation: (&identity - &skew).try_inverse().unwrap() * (identity + skew),
        translation: DVector::from_fn(d, |_, _| turn * random.normal()),
    }
}

/// A ring with chords, whose ids have gaps.
fn ring(d: usize, noise: f64, random: &mut Random) -> (Vec<Pose>, Vec<Measurement>) {
    let poses: Vec<Pose> = (0..25).map(|_| random_pose(d, 2.0, random)).collect();
    let measure = |(i, j): (usize, usize)| {
        let (from, to, error) = (&poses[i], &poses[j % 25], random_pose(d, noise, random));
        let translation = from.rotation.tr_mul(&(&to.translation - &from.translation)) + error.translation;
        Measurement::new(
            3 * i as i64,
            3 * (j % 25) as i64,
            Pose { rotation: from.rotation.tr_mul(&to.rotation) * error.rotation, translation },
        )
    };
    let measurements = (0..25).flat_map(|i| [(i, i + 1), (i, i + 7)]).map(measure).collect();
    (poses, measurements)
}

fn cost(poses: &[Pose], measurements: &[Measurement]) -> f64 {
    let term = |edge: &Measurement| {
        let (from, to) = (&poses[edge.from as usize / 3], &poses[edge.to as usize / 3]);
        (&to.rotation - &from.rotation * &edge.relative.rotation).norm_squared()
            + (&to.translation - &from.translation - &from.rotation * &edge.relative.translation).norm_squared()
    };
    measurements.iter().map(term).sum()
}

#[test]
fn pose_graphs_get_proper_rotations_and_a_true_status_at_any_noise() {
    let mut loose = 0;
    for (seed, (d, noise)) in
        [2, 3].into_iter().flat_map(|d| [0.0, 0.02, 0.1, 0.6, 3.0].map(|noise| (d, noise))).enumerate()
    {
        let (truth, measurements) = ring(d, noise, &mut Random::new(seed as u64));
        let graph = PoseGraph::new(measurements.clone()).unwrap();
        let solution = Solver::new(cpu(1e-8)).solve(&graph.clone().into()).unwrap();
        let poses = graph.poses(&solution.point).unwrap();
        assert!(poses.iter().all(|pose| (pose.rotation.determinant() - 1.0).abs() < 1e-9));
        let (found, bound) = (cost(&poses, &measurements), solution.certificate.bound.unwrap());
        assert!((found - solution.certificate.objective).abs() <= 1e-9 * (1.0 + found));
        assert!(bound <= found.min(cost(&truth, &measurements)) + 1e-9);
        if solution.status == Status::Optimal {
            assert!(found - bound <= 1e-7 * (1.0 + found));
        } else {
            assert!(
                solution.status == Status::RelaxationOnly && noise > 0.1 && solution.phases.contains(&Phase::Rounding)
            );
            loose += 1;
        }
    }
    assert!(loose >= 2);
}
