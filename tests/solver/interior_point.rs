//! The interior-point method, alone and within `auto`.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use certsdp::generate::PhaseRetrieval;
use certsdp::internals::Random;
use certsdp::nalgebra::DMatrix;
use certsdp::{Method, Phase, Problem, Run, Settings, Solver, Status, io};

use crate::common::*;

fn read(name: &str) -> Problem {
    io::read_problem(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/solver/data").join(name)).unwrap().problem
}

fn alone(tolerance: f64) -> Settings {
    let mut settings = cpu(tolerance);
    settings.method = Method::InteriorPoint;
    settings
}

#[test]
fn auto_hands_the_central_multipliers_to_cautious_agd() {
    let planted = PhaseRetrieval::new(40).generate().unwrap();
    let solution = expect(Status::Optimal, &planted.qmp.into(), &cpu(1e-12));
    assert_eq!(solution.phases, [Phase::InteriorPoint, Phase::CautiousAgd]);
    assert!(solution.certificate.strictly_complementary);
    assert!((solution.point.x - planted.x).norm_squared() < 1e-20);
}

#[test]
fn the_multipliers_of_the_path_are_small_enough_for_thirteen_digits() {
    let planted = PhaseRetrieval::new(300).generate().unwrap();
    let solution = expect(Status::Optimal, &planted.qmp.into(), &cpu(1e-13));
    assert_eq!(solution.phases, [Phase::InteriorPoint, Phase::CautiousAgd]);
    assert!((solution.point.x - planted.x).norm_squared() < 1e-26);
}

/// No feasible Y is definite, so the path falls short, and the multiplier of 1ᵀY1 = 0 is huge.
#[test]
fn graph_partitioning_is_proved_though_it_has_no_interior() {
    use certsdp::sprs::CsVec;
    use certsdp::{Block, LinearForm, Sdp};
    for (seed, n, edges) in [(0, 60, 150), (1, 124, 600), (2, 124, 1300), (3, 250, 600)] {
        let (random, mut objective) = (&mut Random::new(seed), LinearForm::new());
        for _ in 0..edges {
            let (i, j) = (random.below(n), random.below(n));
            objective = objective.entry(0, i, i, 0.25).entry(0, j, j, 0.25).entry(0, i, j, -0.5);
        }
        let balance = LinearForm::new().rank_one(0, 1.0, &CsVec::new(n, (0..n).collect(), vec![1.0; n]));
        let builder = Sdp::builder(&[Block::Matrix(n)]).minimise(objective).equal(balance, 0.0);
        let builder = (0..n).fold(builder, |builder, i| builder.equal(LinearForm::new().entry(0, i, i, 1.0), 1.0));
        let solution = expect(Status::Optimal, &builder.build().unwrap().into(), &cpu(1e-8));
        assert!(!solution.phases.contains(&Phase::Centring), "the first bound fell short");
    }
}

#[test]
fn small_hard_problems_are_solved_on_every_seed() {
    // CSDP's values.
    let optima = [("bell", -0.250_939_73), ("power-flow-10", -2_499.509_7), ("stable-lyapunov", -1_600_770.0)];
    for seed in 0..5 {
        let mut settings = cpu(1e-8);
        settings.seed = seed;
        for (name, optimum) in optima {
            let solution = expect(Status::Optimal, &read(&format!("{name}.dat-s")), &settings);
            assert_near(solution.certificate.objective, optimum, 1e-7);
        }
        expect(Status::Infeasible, &read("unstable-lyapunov.dat-s"), &settings);
    }
}

#[test]
fn the_switch_does_not_depend_on_the_threads() {
    let [one, three] = [1, 3].map(|threads| {
        let mut settings = cpu(1e-8);
        settings.threads = Some(threads);
        expect(Status::Optimal, &read("power-flow-10.dat-s"), &settings)
    });
    assert!(one.phases.starts_with(&[Phase::Lagrangian, Phase::InteriorPoint]), "{:?}", one.phases);
    assert_eq!((one.work.iterations, one.point.x), (three.work.iterations, three.point.x));
}

#[test]
fn alone_it_reaches_full_precision_with_inequalities() {
    for seed in 0..5 {
        let (functions, x) = planted_functions(8, 2, 6, &mut Random::new(seed));
        let solution = expect(Status::Optimal, &qmp(&functions).into(), &alone(1e-12));
        assert_eq!(solution.phases, [Phase::InteriorPoint]);
        assert!(solution.certificate.strictly_complementary && (solution.point.x - x).norm() < 1e-10);
    }
}

#[test]
fn the_factor_has_the_rank_of_the_solution() {
    // Lovász's theta of the five-cycle is √5, at a Y of rank 3.
    let edges = (0..5).map(|node| (entry(5, node, (node + 1) % 5), 0.0));
    let constraints: Vec<_> = edges.chain([(DMatrix::identity(5, 5), 1.0)]).collect();
    let problem = sdp(&DMatrix::from_element(5, 5, 1.0), &constraints).into();
    for tolerance in [1e-4, 1e-8, 1e-11] {
        let solution = expect(Status::Optimal, &problem, &alone(tolerance));
        assert_near(solution.certificate.objective, 5.0_f64.sqrt(), tolerance);
        assert_eq!(solution.point.x.ncols(), 3);
    }
}

#[test]
fn alone_it_finds_rays_of_both_kinds() {
    expect(Status::Infeasible, &read("unstable-lyapunov.dat-s"), &alone(1e-8));
    let unbounded = sdp(&entry(3, 0, 0), &[(entry(3, 0, 0) - entry(3, 1, 1) + entry(3, 2, 2), 1.0)]);
    expect(Status::Unbounded, &unbounded.into(), &alone(1e-8));
}

#[test]
fn a_limit_on_the_rank_rules_it_out() {
    let problem = PhaseRetrieval::new(20).generate().unwrap().qmp.into();
    let mut settings = cpu(1e-8);
    assert!(expect(Status::Optimal, &problem, &settings).phases.contains(&Phase::InteriorPoint));
    settings.max_rank = Some(10);
    assert!(!expect(Status::Optimal, &problem, &settings).phases.contains(&Phase::InteriorPoint));
    settings.method = Method::InteriorPoint;
    assert!(Solver::new(settings).solve(&problem).unwrap_err().to_string().contains("rank cannot be limited"));
}

#[test]
fn a_problem_too_large_for_it_is_refused_before_any_allocation() {
    let problem = family(300_000, 1, 5, 0).qmp.into();
    let error = Solver::new(alone(1e-8)).solve(&problem).unwrap_err().to_string();
    assert!(error.contains("the interior-point method needs"), "{error}");
}

#[test]
fn a_stop_on_the_path_leaves_a_bound_and_a_point_to_resume_from() {
    let (problem, flag) = (read("bell.dat-s"), Arc::new(AtomicBool::new(false)));
    let run = Run::new()
        .cancel_on(Arc::clone(&flag))
        .watch(|progress| flag.store(progress.gap.is_some_and(|gap| gap < 1e-4), Ordering::Relaxed));
    let stopped = Solver::new(alone(1e-8)).solve_with(&problem, run).unwrap();
    assert_eq!(stopped.status, Status::Interrupted);
    let (bound, optimum) = (stopped.certificate.bound.unwrap(), -0.250_939_73);
    assert!((optimum..optimum + 1e-2).contains(&bound), "{bound}");
    let resumed = Solver::new(cpu(1e-8)).solve_with(&problem, Run::new().warm_start(&stopped.point)).unwrap();
    assert_eq!(resumed.status, Status::Optimal);
}
