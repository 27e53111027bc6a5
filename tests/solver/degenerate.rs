//! Problems with no interior, and what is said of those that get no proof.

use std::process::Command;

use certsdp::internals::Random;
use certsdp::{Block, LinearForm, Sdp, Solver, Status, io};

use crate::common::*;

#[test]
fn polynomial_problems_with_equalities_have_one_value_in_every_form() {
    let folder = tempfile::tempdir().unwrap();
    let python = std::env::var_os("CERTSDP_PYTHON").unwrap_or("python3".into());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/polynomials.py");
    assert!(Command::new(python).args(["-B", script]).arg(folder.path()).status().unwrap().success());
    for kind in 0..4 {
        let read =
            |form: &str| io::read_problem(folder.path().join(format!("{form}-4-4-{kind}.dat-s"))).unwrap().problem;
        let optimum = expect(Status::Optimal, &read("moment"), &cpu(1e-8)).certificate.objective;
        for (form, sign) in [("rounded", 1.0), ("squares", 1.0), ("gram", -1.0)] {
            let solution = Solver::new(cpu(1e-8)).solve(&read(form)).unwrap();
            assert!(
                matches!(solution.status, Status::Optimal | Status::NearOptimal),
                "{form} {kind}: {}",
                solution.status
            );
            assert_near(sign * solution.certificate.objective, optimum, 1e-6);
        }
    }
}

#[test]
fn no_unstable_system_has_a_lyapunov_function() {
    // P = I + Y₀ and AᵀP + PA = −I − Y₁.
    for (seed, n) in [2, 3, 4].into_iter().enumerate() {
        let mut a = normal(n, n, &mut Random::new(seed as u64));
        let growth = a.complex_eigenvalues().iter().map(|value| value.re).fold(f64::MIN, f64::max);
        (0..n).for_each(|at| a[(at, at)] += 0.1 - growth);
        let trace = (0..n).fold(LinearForm::new(), |form, at| form.entry(0, at, at, 1.0));
        let mut builder = Sdp::builder(&[Block::Matrix(n); 2]).minimise(trace);
        for (i, j) in (0..n).flat_map(|i| (i..n).map(move |j| (i, j))) {
            let add = |form: LinearForm, k| form.entry(0, k, j, a[(k, i)]).entry(0, i, k, a[(k, j)]);
            let form = (0..n).fold(LinearForm::new().entry(1, i, j, 1.0), add);
            builder = builder.equal(form, -f64::from(i == j) - a[(i, j)] - a[(j, i)]);
        }
        expect(Status::Infeasible, &builder.build().unwrap().into(), &cpu(1e-8));
    }
}

#[test]
fn a_problem_whose_dual_is_infeasible_gets_its_value_and_advice_that_fits() {
    let solution = Solver::new(cpu(1e-8)).solve(&sdp(&entry(2, 0, 1), &[(entry(2, 0, 0), 0.0)]).into()).unwrap();
    assert_eq!((solution.status, solution.certificate.bound), (Status::NearOptimal, None));
    assert!(solution.certificate.objective.abs() < 1e-8 && solution.certificate.max_violation < 1e-8);
    let advice = solution.advice.unwrap();
    assert!(advice.contains("the point is feasible") && advice.contains("the dual may have no solution"), "{advice}");
}

#[test]
fn data_of_order_one_are_not_told_to_move() {
    let constraints = Vec::from_iter((0..9).map(|at| (entry(9, at, at), 1.0)));
    let solution =
        Solver::new(cpu(1e-17)).solve(&sdp(&symmetric(9, &mut Random::new(1)), &constraints).into()).unwrap();
    let advice = solution.advice.unwrap();
    assert!(advice.contains("ask for that tolerance") && !advice.contains("origin"), "{advice}");
}
