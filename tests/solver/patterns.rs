//! The low-rank method on every pattern of constraints. Counts of products have room for another machine's rounding.

use certsdp::internals::Random;
use certsdp::sprs::{CsMat, CsVec};
use certsdp::{
    BackendKind, Block, LinearForm, Method, Phase, Precision, Problem, Run, Sdp, Settings, Solution, Solver, Status,
};

use crate::common::*;
use crate::families::{self, Family};

/// With the size, the tolerance and the most products.
const CASES: [(Family, usize, f64, u64); 8] = [
    (Family::Bisection, 2000, 1e-4, 3000),
    (Family::ThreeCut, 600, 1e-4, 2500),
    (Family::Rotations, 500, 1e-4, 2500),
    (Family::ThetaRandom, 1000, 1e-4, 8000),
    (Family::ThetaMesh, 1000, 1e-2, 15_000),
    (Family::ThetaHamming, 512, 1e-6, 4000),
    (Family::KMeans, 120, 1e-3, 15_000),
    (Family::Unfolding, 600, 1e-2, 30_000),
];

fn low_rank(mut settings: Settings) -> Settings {
    settings.method = Method::BurerMonteiro;
    settings
}

fn stopped_after(iterations: u64, problem: &Problem, tolerance: f64) -> Solution {
    let mut settings = low_rank(cpu(tolerance));
    settings.max_iterations = Some(iterations);
    let solution = Solver::new(settings).solve(problem).unwrap();
    assert_eq!(solution.status, Status::IterationLimit);
    solution
}

/// The work on theta and k-means varies by a factor of three with the rounding, so the warm starts are judged together.
#[test]
fn each_family_is_solved_and_a_warm_start_is_not_much_slower() {
    let mut ratios = Vec::new();
    for (family, n, tolerance, most) in CASES {
        let (problem, settings) = (family.draw(n, 7).into(), low_rank(cpu(tolerance)));
        let cold = expect(Status::Optimal, &problem, &settings);
        assert!(cold.phases[0] == Phase::FirstOrder && cold.work.products <= most, "{family:?}: {:?}", cold.work);
        for share in [2, 10] {
            let start = stopped_after(cold.work.iterations.div_ceil(share), &problem, tolerance).point;
            let warm = Solver::new(settings.clone()).solve_with(&problem, Run::new().warm_start(&start)).unwrap();
            assert_eq!(warm.status, Status::Optimal, "{family:?}");
            ratios.push(warm.work.products as f64 / cold.work.products as f64);
        }
    }
    assert!(ratios.iter().sum::<f64>() <= 1.4 * ratios.len() as f64, "{ratios:?}");
}

#[test]
fn null_vectors_inequalities_groups_and_traces_are_held_on_every_device() {
    for (family, n) in
        [(Family::Bisection, 510), (Family::ThreeCut, 510), (Family::Rotations, 170), (Family::ThetaRandom, 500)]
    {
        let problem = family.draw(n, 1).into();
        let optimum = expect(Status::Optimal, &problem, &low_rank(cpu(1e-5))).certificate.objective;
        for settings in everywhere(1e-3) {
            let solution = expect(Status::Optimal, &problem, &low_rank(settings));
            assert_eq!(solution.phases, [Phase::FirstOrder]);
            assert_near(solution.certificate.objective, optimum, 3e-3);
            assert!(
                solution.backend == BackendKind::Cpu || solution.work.bytes_moved > solution.work.bytes_uploaded * 100
            );
        }
    }
}

/// Between them they have a trace, spheres with inequalities, orthonormal groups and a null vector.
#[test]
fn first_order_steps_in_f32_reach_the_last_digits_by_recentring() {
    for (family, n, tolerance) in [
        (Family::ThetaHamming, 512, 1e-9),
        (Family::ThreeCut, 510, 1e-8),
        (Family::Rotations, 170, 1e-9),
        (Family::Bisection, 510, 1e-6),
    ] {
        let (problem, mut settings) = (family.draw(n, 1).into(), low_rank(cpu(tolerance)));
        let double = expect(Status::Optimal, &problem, &settings);
        settings.precision = Precision::Mixed;
        let mixed = expect(Status::Optimal, &problem, &settings);
        assert_eq!((mixed.phases, mixed.advice), (vec![Phase::FirstOrder], None), "{family:?}");
        assert!(mixed.work.products <= 3 * double.work.products, "{family:?}: {:?}, {:?}", mixed.work, double.work);
    }
}

#[test]
fn a_null_vector_is_no_obstacle_to_the_default_tolerance() {
    let problem = families::bisection(520, &families::mesh(520, &mut Random::new(0))).into();
    let (fine, rough) = (expect(Status::Optimal, &problem, &cpu(1e-8)), expect(Status::Optimal, &problem, &cpu(1e-4)));
    assert_near(rough.certificate.objective, fine.certificate.objective, 1e-4);
}

#[test]
fn sensors_are_found_where_they_are() {
    let (sdp, positions) = (Family::Sensors.draw(600, 3), families::sensors(600, &mut Random::new(3)).1);
    let solution = Solver::new(low_rank(cpu(1e-4))).solve(&sdp.into()).unwrap();
    assert!([Status::Optimal, Status::NearOptimal].contains(&solution.status), "{:?}", solution.certificate);
    assert!(families::position_error(&positions, &solution.point.x) < 1e-5);
}

#[test]
fn a_stop_has_a_point_near_the_constraints_and_a_bound() {
    let problem = Family::ThetaMesh.draw(1000, 0).into();
    let optimum = expect(Status::Optimal, &problem, &cpu(1e-2)).certificate;
    for iterations in [3, 10, 30] {
        let certificate = stopped_after(iterations, &problem, 1e-8).certificate;
        assert!(
            certificate.max_violation < 0.01 && certificate.bound.unwrap() >= 0.99 * optimum.objective,
            "{certificate:?}"
        );
    }
}

#[test]
fn a_chain_of_blocks_is_no_worse_for_more_steps() {
    let (sdp, optimum) = families::chain(2000, &mut Random::new(0));
    let (problem, mut last) = (sdp.into(), f64::INFINITY);
    for iterations in [10, 20, 40] {
        let certificate = stopped_after(iterations, &problem, 1e-12).certificate;
        let error = certificate.max_violation.max((certificate.objective / optimum - 1.0).abs());
        assert!(error <= last && certificate.bound.unwrap() <= optimum, "{certificate:?}");
        last = error;
    }
}

#[test]
fn a_trace_that_only_inequalities_bound_gives_a_bound_at_any_stop() {
    let (n, random) = (30, &mut Random::new(4));
    let (cost, at) = (symmetric(n, random), |i, j| LinearForm::new().entry(0, i, j, 1.0));
    let start = || {
        Sdp::builder(&[Block::Matrix(n), Block::Matrix(1)])
            .maximise(LinearForm::new().matrix(0, &sparse(&cost).to_csr::<usize>()))
    };
    let pairs = || (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
    let nonnegative = || pairs().fold(start(), |builder, (i, j)| builder.at_least(at(i, j), 0.0));
    let row_sum = |i: usize| (0..n).fold(LinearForm::new(), |form, j| form.entry(0, i, j, 1.0));
    let (ones, t) = (CsVec::new(n, (0..n).collect(), vec![1.0; n]), || LinearForm::new().entry(1, 0, 0, 1.0));
    let builders = [
        start().at_most(LinearForm::new().matrix(0, &CsMat::eye(n)), 1.0),
        (0..n).fold(nonnegative(), |builder, i| builder.equal(row_sum(i), 1.0)),
        nonnegative().at_most(LinearForm::new().rank_one(0, 1.0, &ones), 1.0),
        (0..n).fold(start().at_most(t(), 1.0), |builder, i| builder.at_least(t().entry(0, i, i, -1.0), 0.0)),
    ];
    for (case, builder) in builders.into_iter().enumerate() {
        let problem = builder.build().unwrap().into();
        let optimum = expect(Status::Optimal, &problem, &cpu(1e-6)).certificate.objective;
        for iterations in [1, 3] {
            let bound = stopped_after(iterations, &problem, 1e-8).certificate.bound;
            assert!(bound.is_some_and(|bound| bound >= optimum * (1.0 - 1e-5)), "case {case}: {bound:?}, {optimum}");
        }
    }
}
