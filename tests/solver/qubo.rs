//! Binary variables: QUBOs, and QMPs that pose them.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Qmp, Quadratic, Qubo, Run, Solver, Status};

use crate::common::*;

fn value_at(q: &DMatrix<f64>, x: impl Fn(usize) -> f64) -> f64 {
    let x = DVector::from_fn(q.nrows(), |at, _| x(at));
    x.dot(&(q * &x))
}

/// The least xᵀQx with xᵢ² = xᵢ.
fn as_qmp(q: &DMatrix<f64>) -> Qmp {
    let n = q.nrows();
    let builder = Qmp::builder(n, 1).minimise(Quadratic::new().matrix(&sparse(&(q + q.transpose()))));
    let binary = |at| {
        let slope = DMatrix::from_fn(n, 1, |row, _| -f64::from(row == at));
        Quadratic::new().matrix(&sparse(&(2.0 * entry(n, at, at)))).linear(&slope)
    };
    (0..n).map(binary).fold(builder, |builder, own| builder.equal_to_zero(own)).build().unwrap()
}

#[test]
fn small_qubos_get_their_optimum_and_a_bound_on_it_in_either_sense() {
    let mut random = Random::new(2);
    for n in [1, 2, 7, 12] {
        let q = normal(n, n, &mut random);
        let values = || (0..1 << n).map(|set: u32| value_at(&q, |at| f64::from(set >> at & 1)));
        let (least, most) = (values().fold(0.0, f64::min), values().fold(0.0, f64::max));
        for (qubo, best, sign) in [(Qubo::minimise(&sparse(&q)), least, 1.0), (Qubo::maximise(&sparse(&q)), most, -1.0)]
        {
            let (solution, found) = Solver::new(cpu(1e-6)).qubo(&qubo.unwrap(), Run::new()).unwrap();
            assert_eq!(solution.status, Status::Optimal);
            assert!((found.value - best).abs() + (value_at(&q, |at| found.x[at].into()) - best).abs() < 1e-12);
            assert!(sign * (best - solution.certificate.bound.unwrap()) >= -1e-12);
        }
        let solution = Solver::new(cpu(1e-8)).solve(&as_qmp(&q).into()).unwrap();
        assert!(matches!(solution.status, Status::Optimal | Status::RelaxationOnly), "{solution:?}");
        assert!(
            (solution.certificate.objective - least).abs() < 1e-7
                && solution.certificate.bound.unwrap() <= least + 1e-12
        );
    }
}

#[test]
fn a_qmp_of_binary_variables_costs_and_rounds_as_its_qubo() {
    let (n, mut random) = (300, Random::new(3));
    let q = DMatrix::from_fn(n, n, |_, _| if random.uniform() < 0.02 { random.normal() } else { 0.0 });
    let (relaxed, found) = Solver::new(cpu(1e-4)).qubo(&Qubo::minimise(&sparse(&q)).unwrap(), Run::new()).unwrap();
    let solution = expect(Status::RelaxationOnly, &as_qmp(&q).into(), &cpu(1e-4));
    assert!(solution.point.x.iter().all(|value| value.min(1.0 - value).abs() < 1e-12));
    assert_near(solution.certificate.objective, found.value, 5e-3);
    assert_near(solution.certificate.bound.unwrap(), relaxed.certificate.objective, 1e-3);
    assert!(solution.work.products < 5 * relaxed.work.products, "{:?} against {:?}", solution.work, relaxed.work);
}

#[test]
fn a_binary_qmp_whose_optimum_is_zero_is_optimal() {
    let solution = optimal(as_qmp(&DMatrix::from_fn(6, 6, |i, j| if i == j { 1.3 } else { 0.1 })));
    assert!(solution.point.x.norm() < 1e-8 && solution.certificate.objective.abs() < 1e-8);
}

#[test]
fn the_command_writes_an_assignment_that_verify_weighs() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("q.txt"), "3 4\n1 1 3\n2 2 -1\n1 2 2\n3 2 -4\n").unwrap();
    for (flag, value) in [("", 6.0), ("--minimise", -9.0)] {
        let report = json(&run(folder.path(), &format!("qubo q.txt --json --out x.npz {flag}"), 0));
        let verdict = json(&run(folder.path(), "verify q.txt x.npz --json", 0));
        assert!(report["value"] == value && verdict["value"] == value, "{report} {verdict}");
        assert!(report["bound"].as_f64().unwrap() / value >= 1.0);
    }
    assert_eq!(json(&run(folder.path(), "qubo q.txt --json --minimise --cutoff -20", 1))["status"], "cutoff");
}

#[test]
fn the_advice_tells_of_an_infeasible_rounding() {
    // Three signs cannot sum to zero, though three unit vectors can.
    let unit = |at| Quadratic::new().matrix(&sparse(&(2.0 * entry(3, at, at)))).constant(-1.0);
    let builder = Qmp::builder(3, 1).equal_to_zero(Quadratic::new().matrix(&sparse(&DMatrix::repeat(3, 3, 1.0))));
    let qmp = (0..3).map(unit).fold(builder, |builder, own| builder.equal_to_zero(own)).build().unwrap();
    let solution = Solver::new(cpu(1e-6)).solve(&qmp.into()).unwrap();
    assert_eq!(solution.status, Status::RelaxationOnly);
    assert!(solution.advice.unwrap().contains("an infeasible rounding"));
}
