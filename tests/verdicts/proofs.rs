//! A bound says how it was proved, and a gap is shown only with one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use certsdp::internals::Random;
use certsdp::nalgebra::DMatrix;
use certsdp::sprs::{CsVec, TriMat};
use certsdp::{
    Graph, Phase, Problem, ProofKind, ProofMode, Qmp, Quadratic, Run, Solver, Status, VerifyOptions, verify_with,
};

use crate::common::*;
use crate::files::{path, read};

pub fn random_graph(n: usize) -> Graph {
    let (random, mut weights) = (&mut Random::new(1), TriMat::new((n, n)));
    for (a, b) in (0..3 * n).map(|_| (random.below(n), random.below(n))) {
        weights.add_triplet(a.min(b), a.max(b), 1.0);
    }
    Graph::new(&weights).unwrap()
}

/// The proofs of `auto` and of `cholesky`, which must both end as optimal at one value.
#[track_caller]
fn kinds(problem: &Problem, tolerance: f64) -> [ProofKind; 2] {
    let found = [ProofMode::Auto, ProofMode::Cholesky].map(|mode| {
        let (mut settings, mut options) = (cpu(tolerance), VerifyOptions::default());
        (settings.proof, options.proof, options.tolerance) = (mode, mode, tolerance);
        let solution = Solver::new(settings).solve(problem).unwrap();
        let again = verify_with(problem, &solution.point, &options).unwrap();
        for certificate in [&solution.certificate, &again] {
            let proof = certificate.proof.unwrap();
            assert_eq!((certificate.proves, proof.zero_tolerance), (Some(Status::Optimal), 0.0));
            assert_eq!(proof.failure_probability, if proof.kind == ProofKind::Cholesky { 0.0 } else { 1e-9 });
            assert!(certificate.proved_gap().unwrap() <= tolerance);
            assert!(mode == ProofMode::Auto || proof.kind == ProofKind::Cholesky);
        }
        solution.certificate
    });
    assert_near(found[0].bound.unwrap(), found[1].bound.unwrap(), 2.0 * tolerance);
    assert_eq!(found[0].strictly_complementary, found[1].strictly_complementary);
    found.map(|certificate| certificate.proof.unwrap().kind)
}

#[test]
fn a_large_fill_is_factored_only_on_request() {
    assert_eq!(kinds(&family(5000, 3, 10, 0).qmp.into(), 1e-9), [ProofKind::Lanczos, ProofKind::Cholesky]);
    assert_eq!(
        kinds(&random_graph(11_000).relaxation().unwrap().into(), 1e-3),
        [ProofKind::Lanczos, ProofKind::Cholesky]
    );
}

#[test]
fn a_cheap_factor_is_taken_unasked_also_beside_dense_terms() {
    // A trust region on a path, which Lanczos would settle in a few steps.
    let (n, random) = (5000, &mut Random::new(3));
    let mut path = TriMat::new((n, n));
    (1..n).flat_map(|row| [(row, row - 1), (row - 1, row)]).for_each(|(row, col)| path.add_triplet(row, col, 1.0));
    let ball = Quadratic::new().matrix(&certsdp::sprs::CsMat::eye(n)).constant(-0.5);
    let mut objective = Quadratic::new().matrix(&path).linear(&normal(n, 1, random));
    for weight in [0.0, 30.0, -20.0] {
        objective = objective.rank_one(weight, &CsVec::new(n, (0..n).collect(), random.unit_vector(n)));
        let qmp = Qmp::builder(n, 1).minimise(objective.clone()).at_most_zero(ball.clone()).build().unwrap();
        assert_eq!(kinds(&qmp.into(), 1e-9), [ProofKind::Cholesky; 2]);
    }
}

#[test]
fn a_long_factorisation_can_be_interrupted() {
    // The solve takes a fraction of a second, and the factor minutes.
    let (problem, mut settings) = (family(40_000, 1, 10, 0).qmp.into(), cpu(1e-6));
    (settings.proof, settings.threads) = (ProofMode::Cholesky, Some(1));
    let flag = Arc::new(AtomicBool::new(false));
    let solution = std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(Duration::from_secs(3));
            flag.store(true, Ordering::Relaxed);
        });
        Solver::new(settings).solve_with(&problem, Run::new().cancel_on(Arc::clone(&flag))).unwrap()
    });
    assert_eq!((solution.status, solution.certificate.bound), (Status::Interrupted, None));
}

#[test]
fn an_eigenvalue_that_counts_as_zero_is_declared() {
    // (x − y)²/2 + (x − y) is least along a whole line, and no multiplier can raise its matrix.
    let flat = Quadratic::new().matrix(&sparse(&DMatrix::from_row_slice(2, 2, &[1.0, -1.0, -1.0, 1.0])));
    let problem = Qmp::builder(2, 1).minimise(flat.linear(&DMatrix::from_row_slice(2, 1, &[1.0, -1.0]))).build();
    let proof = optimal(problem.unwrap()).certificate.proof.unwrap();
    assert!(0.0 < proof.zero_tolerance && proof.zero_tolerance < 1e-14, "{proof:?}");
}

#[test]
fn verify_draws_a_fresh_seed_unless_it_is_given_one() {
    let problem = family(5000, 3, 10, 0).qmp.into();
    let (point, mut options) = (expect(Status::Optimal, &problem, &cpu(1e-8)).point, VerifyOptions::default());
    let mut twice = |seed| {
        options.seed = seed;
        [(); 2].map(|()| verify_with(&problem, &point, &options).unwrap().lambda_min.unwrap())
    };
    let (fresh, given) = (twice(None), twice(Some(7)));
    assert!(fresh[0] != fresh[1] && given[0] == given[1]);
}

#[test]
fn verify_gives_a_number_for_a_bound_or_none() {
    // The known block is no identity, so the bound is corrected by the point's own values, which overflow.
    let problem = sdp(&-entry(3, 0, 1), &[0, 1, 2].map(|row| (entry(3, row, row), 3.0))).into();
    let mut point = expect(Status::Optimal, &problem, &cpu(1e-8)).point;
    for size in [1e150, 1e300, f64::MAX] {
        for at in 0..3 {
            let old = std::mem::replace(&mut point.multipliers[at], size);
            let certificate = certsdp::verify(&problem, &point, 1e-8).unwrap();
            assert!(certificate.bound.is_none_or(|bound| bound >= 3.0 && bound.is_finite()), "{certificate:?}");
            assert_eq!(certificate.bound.is_some(), certificate.proof.is_some());
            point.multipliers[at] = old;
        }
    }
}

#[test]
fn the_summary_shows_only_the_gap_to_a_proved_bound() {
    let folder = tempfile::tempdir().unwrap();
    let text = |line: &str| String::from_utf8(run(folder.path(), line, 1).stdout).unwrap();
    std::fs::write(folder.path().join("open.dat-s"), "1\n1\n2\n1\n0 1 1 2 0.5\n1 1 1 1 1\n").unwrap();
    let without_a_bound = text("solve open.dat-s --quiet");
    assert!(
        !without_a_bound.lines().any(|line| line.contains("gap") || line.starts_with("bound")),
        "{without_a_bound}"
    );

    let loose = format!("solve {} --quiet", path("ranges.npz").display());
    let report = json(&run(folder.path(), &format!("{loose} --json --proof cholesky"), 1));
    let [objective, bound, gap] = ["objective", "bound", "proved_gap"].map(|key| report[key].as_f64().unwrap());
    assert!(report["status"] == "relaxation_only" && gap > 1e-3);
    assert_near(gap, (objective - bound) / objective, 1e-12);
    let proof =
        serde_json::json!({"kind": "cholesky", "failure_probability": 0.0, "zero_tolerance": 0.0, "ran_on": "host"});
    assert_eq!(report["proof"], proof);
    let summary = text(&loose);
    assert!(summary.matches("gap").count() == 1 && summary.contains(&format!("{gap:.1e}")), "{summary}");
}

#[test]
fn the_source_is_the_phase_that_found_the_point() {
    let later = ["faint-saddle.npz", "bounded-chain.npz", "bounded-moments.dat-s", "rounded-bound.dat-s"].map(read);
    let mut is_ever_later = false;
    for problem in later.into_iter().chain([certsdp::generate::PhaseRetrieval::new(100).generate().unwrap().qmp.into()])
    {
        let mut last = None;
        let run =
            Run::new().watch(|progress| last = Some(progress.phase).filter(|&now| now != Phase::Centring).or(last));
        let solution = Solver::new(cpu(1e-12)).solve_with(&problem, run).unwrap();
        if solution.status == Status::Optimal {
            assert_eq!(solution.source, last);
            is_ever_later |= solution.phases.contains(&Phase::InteriorPoint) && last != Some(Phase::InteriorPoint);
        }
    }
    assert!(is_ever_later);
}
