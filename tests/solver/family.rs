//! The paper's two families, against their planted solutions.

use certsdp::generate::{DistanceQmp, PhaseRetrieval, Planted};
use certsdp::{Method, Phase, Precision, Problem, Settings, Solution, Solver, Status, io};

use crate::common::*;

#[track_caller]
fn recover(planted: &Planted, settings: &Settings, distance: f64) -> Solution {
    let solution = expect(Status::Optimal, &planted.qmp.clone().into(), settings);
    let found = (&solution.point.x - &planted.x).norm_squared();
    assert!(found <= distance, "‖X − X*‖² = {found:e} with {settings:?}");
    assert!(solution.certificate.strictly_complementary);
    solution
}

#[test]
fn height_100000_reaches_full_precision_within_200_products() {
    for seed in 0..3 {
        let planted = family(100_000, 10, 10, seed);
        let on_gpu = if seed == 0 { gpus(1e-13) } else { Vec::new() };
        for settings in std::iter::once(&cpu(1e-13)).chain(on_gpu.iter().take(2)) {
            let solution = recover(&planted, settings, PAPER_DISTANCE);
            assert!(solution.work.products <= 200 && solution.work.readbacks <= 150, "{:?}", solution.work);
            // Blocks come back only to be re-centred.
            assert!(solution.work.bytes_downloaded <= 5 * 8_000_000);
            assert!((0.05..=0.1).contains(&solution.certificate.lambda_min.unwrap()));
        }
    }
}

#[test]
fn every_back_end_reaches_it_at_height_10000() {
    let planted = family(10_000, 10, 10, 1);
    for settings in everywhere(1e-13) {
        assert!(recover(&planted, &settings, PAPER_DISTANCE).work.products <= 250);
    }
}

#[test]
fn any_shape_is_solved() {
    for (n, k, m) in [(1, 1, 1), (2, 5, 1), (37, 1, 3), (50, 17, 2), (300, 3, 40)] {
        let planted = family(n, k, m, 3);
        for settings in everywhere(1e-12) {
            recover(&planted, &settings, 1e-17 * planted.x.norm_squared().max(1.0));
        }
    }
}

#[test]
fn the_papers_method_reaches_it_on_both_back_ends() {
    for (index, mut settings) in everywhere(1e-13).into_iter().take(4).enumerate() {
        settings.method = Method::Paper;
        let planted = if index < 2 { family(1000, 10, 10, 0) } else { family(80, 2, 3, 0) };
        let phases = recover(&planted, &settings, PAPER_DISTANCE).phases;
        assert!(phases.contains(&Phase::Accelegrad) && phases.contains(&Phase::CautiousAgd) && phases.len() == 2);
    }
}

fn phase_retrieval(n: usize, seed: u64) -> Planted {
    let mut family = PhaseRetrieval::new(n);
    family.seed = seed;
    family.generate().unwrap()
}

/// A guess that grows without evidence shows as millions of products.
#[test]
fn the_papers_method_recovers_a_signal_within_counted_work() {
    let mut settings = cpu(1e-10);
    (settings.method, settings.max_iterations) = (Method::Paper, Some(10_000));
    for (n, seed) in [(30, 0), (30, 9), (60, 4), (100, 1), (100, 2), (100, 3)] {
        let work = recover(&phase_retrieval(n, seed), &settings, 1e-18).work;
        assert!(work.products <= 150_000, "n = {n}, seed {seed}: {work:?}");
    }
}

/// With a few more constraints than unknowns, the dual is nearly flat in some directions.
#[test]
fn the_papers_method_crosses_a_flat_dual() {
    let mut settings = cpu(1e-8);
    (settings.method, settings.max_iterations) = (Method::Paper, Some(10_000));
    for seed in 1..=4 {
        let mut family = DistanceQmp::new(30);
        (family.k, family.m, family.mu, family.seed) = (3, 100, 0.2, seed);
        recover(&family.generate().unwrap(), &settings, 1e-12);
    }
}

/// Two poses see a landmark 0.3 apart, so each of three measurements is off by 0.1.
#[test]
fn the_papers_method_leaves_a_first_ball_without_a_feasible_point() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("graph.g2o");
    let graph = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2_XY 0 2 2.3 0 1 0 1\nEDGE_SE2_XY 1 2 1 0 1 0 1\n";
    std::fs::write(&path, graph).unwrap();
    let answer = json(&run(folder.path(), "solve graph.g2o --method paper --backend cpu --json", 0));
    assert_eq!(answer["status"], "optimal");
    assert_near(answer["objective"].as_f64().unwrap(), 0.03, 1e-7);
}

#[test]
fn the_papers_method_reads_back_once_in_four_products_at_most() {
    let mut settings = gpus(1e-10).into_iter().find(|settings| settings.precision == Precision::Mixed).unwrap();
    settings.method = Method::Paper;
    let whole = recover(&family(300, 10, 10, 1), &settings, 1e-16).work;
    settings.max_iterations = Some(400);
    let begun = Solver::new(settings).solve(&phase_retrieval(30, 1).qmp.into()).unwrap().work;
    for work in [whole, begun] {
        assert!(0 < work.readbacks && 4 * work.readbacks <= work.products, "{work:?}");
    }
}

#[test]
fn the_papers_method_keeps_b_dense_on_the_device() {
    let (planted, mut settings) = (family(2000, 10, 10, 0), gpus(1e-13).swap_remove(0));
    let mut uploaded = |method| {
        (settings.method, settings.max_iterations) = (method, Some(1));
        Solver::new(settings.clone()).solve(&planted.qmp.clone().into()).unwrap().work.bytes_uploaded
    };
    // As sparse entries, each number of B would come four times, with its indices.
    assert!(uploaded(Method::Paper) < 2 * uploaded(Method::Auto));
}

#[test]
fn burer_monteiro_runs_alone() {
    for mut settings in everywhere(1e-13) {
        settings.method = Method::BurerMonteiro;
        assert_eq!(recover(&family(400, 4, 10, 2), &settings, PAPER_DISTANCE).phases, [Phase::Lagrangian]);
    }
}

#[test]
fn a_small_mu_stays_with_the_reduced_dual_and_its_deflation() {
    for (seed, mu, m) in [(0, 1e-3, 10), (1, 1e-3, 10), (2, 1e-4, 4), (3, 1e-2, 40)] {
        let mut family = DistanceQmp::new(2000);
        (family.mu, family.seed, family.m) = (mu, seed, m);
        let planted = family.generate().unwrap();
        for settings in everywhere(1e-12).into_iter().take(if seed == 0 { 4 } else { 1 }) {
            let solution = recover(&planted, &settings, 1e-14);
            assert_eq!(solution.phases, [Phase::ReducedDual], "seed {seed} with {settings:?}");
            assert!(solution.work.products <= 1000, "{:?}", solution.work);
        }
    }
}

#[test]
fn a_wall_that_was_crossed_unseen_is_crossed_back() {
    // Among this many rows, CG converges at multipliers with a negative eigenvalue.
    let mut family = DistanceQmp::new(100_000);
    (family.mu, family.seed) = (1e-3, 3);
    let solution = recover(&family.generate().unwrap(), &cpu(1e-13), 1e-18);
    assert!(solution.phases == [Phase::ReducedDual] && solution.work.products <= 600, "{:?}", solution.work);
}

#[test]
fn more_walls_than_columns_do_not_jam_the_reduced_dual() {
    for seed in 0..4 {
        let mut family = DistanceQmp::new(400);
        (family.k, family.m, family.mu, family.seed) = (2, 24, 5e-3, seed);
        assert_eq!(recover(&family.generate().unwrap(), &cpu(1e-12), 1e-13).phases, [Phase::ReducedDual]);
    }
}

#[test]
fn two_hundred_constraints_take_about_the_products_of_ten() {
    for (seed, precision) in [(0, Precision::F64), (1, Precision::F64), (0, Precision::Mixed), (1, Precision::Mixed)] {
        let mut settings = cpu(1e-12);
        settings.precision = precision;
        let solution = recover(&family(3000, 10, 200, seed), &settings, 1e-18);
        assert!(solution.work.products <= 240, "{:?}", solution.work);
    }
}

#[test]
fn a_tolerance_near_the_rounding_of_the_values_is_still_proved() {
    let planted = family(1000, 10, 100, 0);
    for tolerance in [4e-13, 2e-13, 1e-13, 5e-14, 2e-14, 1e-14] {
        assert_eq!(recover(&planted, &cpu(tolerance), PAPER_DISTANCE).phases, [Phase::ReducedDual]);
    }
}

#[test]
fn the_sdpa_form_gives_the_same_x_at_the_same_cost() {
    let (folder, planted) = (tempfile::tempdir().unwrap(), family(2000, 10, 10, 4));
    let path = folder.path().join("family.dat-s");
    io::write_problem(&path, &planted.qmp.clone().into(), None).unwrap();
    let sdp: Problem = io::read_problem(&path).unwrap().problem;
    let (from_sdp, from_qmp) =
        (expect(Status::Optimal, &sdp, &cpu(1e-13)), recover(&planted, &cpu(1e-13), PAPER_DISTANCE));
    assert!((from_sdp.point.x.rows(0, 2000) - &planted.x).norm_squared() <= PAPER_DISTANCE);
    assert!(from_sdp.certificate.strictly_complementary && from_sdp.work.products <= from_qmp.work.products + 15);
    assert_near(from_sdp.certificate.objective, -from_qmp.certificate.objective, 1e-12);
}

#[test]
fn phase_retrieval_is_centred_and_exact() {
    recover(&PhaseRetrieval::new(100).generate().unwrap(), &cpu(1e-13), 1e-20);
    let small = PhaseRetrieval::new(12).generate().unwrap();
    for mut settings in everywhere(1e-12).into_iter().take(4) {
        recover(&small, &settings, 1e-20);
        if settings.adapter.is_some() {
            continue;
        }
        // With 59 constraints the prox-map runs in operator form.
        settings.method = Method::Paper;
        recover(&small, &settings, 1e-20);
    }
}
