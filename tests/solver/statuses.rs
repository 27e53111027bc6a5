//! True answers outside the k-exact class.

use certsdp::nalgebra::{DMatrix, DVector, dmatrix};
use certsdp::{Qmp, Ray, Solver, Status};

use crate::common::*;

fn zeros(n: usize) -> DMatrix<f64> {
    DMatrix::zeros(n, 1)
}

fn triangle() -> DMatrix<f64> {
    DMatrix::from_fn(3, 3, |i, j| f64::from(i != j))
}

#[test]
fn a_loose_relaxation_gives_a_bound_and_a_rounded_point() {
    // Signs on a triangle: the least Σ xᵢxⱼ is −1, and the relaxation's is −1.5.
    let signs = (0..3).map(|i| Dense::new(entry(3, i, i) * 2.0, zeros(3), -1.0));
    let functions: Vec<Dense> = std::iter::once(Dense::new(triangle(), zeros(3), 0.0)).chain(signs).collect();
    for settings in everywhere(1e-8) {
        let solution = expect(Status::RelaxationOnly, &qmp(&functions).into(), &settings);
        assert_near(solution.certificate.bound.unwrap(), -1.5, 1e-7);
        assert_near(solution.certificate.objective, -1.0, 1e-7);
        assert_eq!((solution.point.x.ncols(), solution.point.relaxed.unwrap().ncols()), (1, 2));
        assert!(!solution.certificate.strictly_complementary);
    }
}

#[test]
fn an_sdp_of_higher_rank_is_solved_at_that_rank() {
    let solution = optimal(sdp(&-triangle(), &(0..3).map(|i| (entry(3, i, i), 1.0)).collect::<Vec<_>>()));
    assert_near(solution.certificate.objective, 3.0, 1e-8);
    assert_eq!((solution.point.x.ncols(), solution.certificate.strictly_complementary), (2, false));
}

#[test]
fn the_trust_region_hard_case_is_optimal_but_not_unique() {
    // x = (±√0.75, −0.5)
    let objective = Dense::new(dmatrix![-1.0, 0.0; 0.0, 1.0], dmatrix![0.0; 1.0], 0.0);
    let solution = optimal(qmp(&[objective, Dense::new(DMatrix::identity(2, 2), zeros(2), -0.5).at_most()]));
    assert_near(solution.certificate.objective, -0.75, 1e-8);
    assert!(!solution.certificate.strictly_complementary);
}

#[test]
fn problems_without_constraints_or_without_an_objective_are_solved() {
    let solution = optimal(qmp(&[Dense::new(dmatrix![2.0, 1.0; 1.0, 2.0], dmatrix![-3.0; -3.0], 1.0)]));
    assert!((solution.point.x - dmatrix![1.0; 1.0]).norm() < 1e-8);
    let nothing = Dense::new(DMatrix::zeros(2, 2), zeros(2), 5.0);
    let solution = optimal(qmp(&[nothing, Dense::new(DMatrix::identity(2, 2), dmatrix![1.0; 0.0], -4.0)]));
    assert!(solution.certificate.objective == 5.0 && solution.certificate.max_violation < 1e-7);
    assert_eq!(optimal(Qmp::builder(3, 2).build().unwrap()).certificate.objective, 0.0);
    assert_near(
        optimal(sdp(&DMatrix::zeros(3, 3), &[(triangle(), 2.0), (DMatrix::identity(3, 3), 4.0)])).certificate.objective,
        0.0,
        0.0,
    );
}

#[test]
fn infeasibility_comes_with_weights_that_show_it() {
    let disc = |centre: f64| {
        Dense::new(DMatrix::identity(2, 2), dmatrix![-centre; 0.0], (centre * centre - 1.0) / 2.0).at_most()
    };
    let norm = Dense::new(DMatrix::identity(2, 2), zeros(2), 0.0);
    let line = |c: f64| Dense::new(DMatrix::zeros(2, 2), dmatrix![1.0; 1.0], c);
    let constant = Dense::new(DMatrix::zeros(2, 2), zeros(2), 1.0);
    for constraints in
        [vec![disc(0.0), disc(3.0)], vec![Dense { c: 1.0, ..norm.clone() }], vec![line(1.0), line(2.0)], vec![constant]]
    {
        let problem = qmp(&[vec![norm.clone()], constraints.clone()].concat()).into();
        let point = expect(Status::Infeasible, &problem, &cpu(1e-8)).point;
        let Some(Ray::Infeasible(weights)) = point.ray else { panic!("no ray") };
        for probe in [dmatrix![0.0; 0.0], dmatrix![1.5; 0.0], dmatrix![-40.0; 7.0]] {
            assert!(
                constraints.iter().zip(&weights).map(|(function, weight)| weight * function.value(&probe)).sum::<f64>()
                    > 0.0
            );
        }
    }
    let too_correlated =
        sdp(&entry(2, 0, 1), &[(entry(2, 0, 0), 1.0), (entry(2, 1, 1), 1.0), (entry(2, 0, 1), 2.0)]).into();
    for settings in everywhere(1e-8).into_iter().take(4) {
        let Some(Ray::Infeasible(y)) = expect(Status::Infeasible, &too_correlated, &settings).point.ray else {
            panic!("no ray")
        };
        assert!(y.dot(&DVector::from_vec(vec![1.0, 1.0, 2.0])) < 0.0);
        assert!(dmatrix![y[0], y[2] / 2.0; y[2] / 2.0, y[1]].symmetric_eigenvalues().min() >= -1e-8 * y.norm());
    }
}

#[test]
fn unboundedness_comes_with_a_direction_that_shows_it() {
    let strip = Dense::new(entry(2, 0, 0), zeros(2), -0.5);
    let (concave, sloped) =
        (Dense::new(-entry(2, 1, 1), zeros(2), 0.0), Dense::new(entry(2, 0, 0), dmatrix![0.0; 1.0], 0.0));
    for functions in
        [vec![concave.clone()], vec![sloped.clone()], vec![concave, strip.clone().at_most()], vec![sloped, strip]]
    {
        let point = expect(Status::Unbounded, &qmp(&functions).into(), &cpu(1e-8)).point;
        let Some(Ray::Unbounded(direction)) = point.ray else { panic!("no ray") };
        let far = point.x + direction.normalize() * 1e3;
        assert!(functions[0].value(&far) < -900.0 && functions[1..].iter().all(|function| function.value(&far) < 0.1));
    }
    expect(Status::Unbounded, &sdp(&entry(2, 1, 1), &[(entry(2, 0, 0), 1.0)]).into(), &cpu(1e-8));
}

#[test]
fn no_ray_is_claimed_where_there_is_none() {
    // Unbounded only along a parabola, and infeasible only in the limit.
    let parabola = sdp(&entry(2, 0, 1), &[(entry(2, 0, 0), 1.0)]);
    let weakly_infeasible = sdp(&DMatrix::zeros(2, 2), &[(entry(2, 0, 0), 0.0), (entry(2, 0, 1), 1.0)]);
    for problem in [parabola, weakly_infeasible] {
        let solution = Solver::new(cpu(1e-8)).solve(&problem.into()).unwrap();
        assert!(solution.status == Status::Stalled && solution.point.ray.is_none(), "{solution:?}");
        assert!(solution.advice.is_some());
    }
    let unreachable = Solver::new(cpu(1e-19)).solve(&family(50, 2, 3, 0).qmp.into()).unwrap();
    assert!(unreachable.status == Status::NearOptimal && unreachable.certificate.stationarity < 1e-13);
}
