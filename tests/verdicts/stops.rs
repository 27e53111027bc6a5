//! What a solve that is stopped returns.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Method, Point, Problem, Progress, Qmp, Quadratic, Run, Settings, Solution, Solver, Status, verify};

use crate::common::*;
use crate::files::read;

/// Cancels once `when` holds.
pub fn stopped(problem: &Problem, settings: &Settings, mut when: impl FnMut(&Progress<'_>) -> bool + Send) -> Solution {
    let flag = Arc::new(AtomicBool::new(false));
    let run = Run::new().cancel_on(Arc::clone(&flag)).watch(|progress| {
        flag.fetch_or(when(progress), Ordering::Relaxed);
    });
    Solver::new(settings.clone()).solve_with(problem, run).unwrap()
}

/// `verify` has no clock, so its bound does not depend on the machine.
fn bound_of(problem: &Problem, solution: &Solution) -> f64 {
    verify(problem, &solution.point, 1e-8).unwrap().bound.unwrap()
}

#[test]
fn max_cut_has_a_feasible_point_and_a_valid_bound_at_every_iteration() {
    let random = &mut Random::new(6);
    let problem = sdp(&symmetric(60, random), &(0..60).map(|i| (entry(60, i, i), 1.0)).collect::<Vec<_>>()).into();
    let full = expect(Status::Optimal, &problem, &cpu(1e-10));
    // A bound can be sharp to the last digit, and the point is feasible only once it is scaled by its violation.
    let attained = full.certificate.objective / (1.0 + full.certificate.max_violation);
    let mut last = f64::NAN;
    for at in 1..full.work.iterations - 1 {
        let solution = stopped(&problem, &cpu(1e-10), |progress| progress.iteration == at);
        last = bound_of(&problem, &solution);
        assert!(
            solution.certificate.max_violation < 1e-12
                && solution.certificate.objective <= full.certificate.bound.unwrap()
        );
        assert!(solution.certificate.bound.unwrap_or(last).min(last) >= attained, "iteration {at}");
    }
    assert_near(last, full.certificate.objective, 1e-3);
}

#[test]
fn a_convex_objective_gives_a_bound_by_shrinking_the_multipliers() {
    let random = &mut Random::new(2);
    let truth = normal(20, 2, random);
    let known = (0..10).flat_map(|i| (10..20).map(move |j| (i, j))).filter(|(i, j)| (i * 7 + j * 3) % 5 < 3);
    let constraints: Vec<_> = known.map(|(i, j)| (entry(20, i, j), truth.row(i).dot(&truth.row(j)))).collect();
    let problem = sdp(&-DMatrix::identity(20, 20), &constraints).into();
    let optimum = expect(Status::Optimal, &problem, &cpu(1e-9)).certificate.objective;
    for at in [3, 10, 20] {
        let bound = bound_of(&problem, &stopped(&problem, &cpu(1e-9), |progress| progress.iteration == at));
        assert!(optimum * (1.0 + 1e-9) <= bound && bound <= 0.0, "{bound} at iteration {at}");
    }
}

#[test]
fn a_loose_pose_graph_keeps_the_best_poses_that_it_has_seen() {
    let problem = read("noisy-walk.g2o");
    let Problem::PoseGraph(graph) = &problem else { panic!("not a pose graph") };
    for later in [1, 30] {
        let (mut seen, mut wider) = (f64::INFINITY, 0);
        let solution = stopped(&problem, &cpu(1e-8), |progress| {
            seen = if progress.rank == graph.dimension() { progress.objective.unwrap() } else { seen };
            wider += usize::from(progress.rank > graph.dimension());
            wider == later
        });
        assert_eq!(solution.status, Status::Interrupted);
        assert!(solution.certificate.objective <= seen * (1.0 + 1e-9) && solution.certificate.max_violation < 1e-12);
        assert!(bound_of(&problem, &solution) <= 968.517);
    }
}

#[test]
fn a_stopped_qmp_is_feasible_where_a_retraction_makes_it_so() {
    let solution = stopped(&read("ranges.npz"), &cpu(1e-8), |progress| progress.iteration == 5);
    assert!(
        solution.status == Status::Interrupted && solution.certificate.max_violation < 1e-12,
        "{:?}",
        solution.certificate
    );
}

#[test]
fn no_bound_lies_beyond_a_point_that_passes_as_feasible() {
    // Minimise x² with x = 1 and x = 1 + 2⁻⁵⁰, whose difference gives a bound of any size.
    let equal_to = |value: f64| Quadratic::new().linear(&DMatrix::repeat(1, 1, 1.0)).constant(-value);
    let square = Quadratic::new().matrix(&sparse(&DMatrix::repeat(1, 1, 2.0)).to_csr::<usize>());
    let builder = Qmp::builder(1, 1).minimise(square).equal_to_zero(equal_to(1.0));
    let problem: Problem = builder.equal_to_zero(equal_to(1.0 + 0.5_f64.powi(50))).build().unwrap().into();
    let huge = 2.0_f64.powi(60);
    let start = Point::new(DMatrix::repeat(1, 1, 1.0), DVector::from_vec(vec![huge, -huge]));
    let checked = verify(&problem, &start, 1e-8).unwrap();
    assert!(checked.feasibility < 1e-14 && checked.gap > 0.5 && checked.bound == Some(1.0), "{checked:?}");

    let mut settings = cpu(1e-8);
    (settings.method, settings.max_iterations) = (Method::Paper, Some(1));
    let solution = Solver::new(settings).solve_with(&problem, Run::new().warm_start(&start)).unwrap();
    assert_eq!(solution.certificate.bound, Some(solution.certificate.objective));
    assert!(solution.advice.unwrap().contains("infeasible at the level of rounding"));
}
