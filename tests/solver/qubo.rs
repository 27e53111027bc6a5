//! Binary variables: QUBOs, and QMPs that pose them.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::sprs::{CsVec, TriMat};
use certsdp::{Qmp, QmpBuilder, Quadratic, Qubo, Ray, Run, Solver, Status};

use crate::common::*;

fn value_at(q: &DMatrix<f64>, x: impl Fn(usize) -> f64) -> f64 {
    let x = DVector::from_fn(q.nrows(), |at, _| x(at));
    x.dot(&(q * &x))
}

/// The least xᵀQx, where each of the first `count` variables has one of two values.
fn two_valued(q: &DMatrix<f64>, count: usize, [low, high]: [f64; 2]) -> QmpBuilder {
    let n = q.nrows();
    let builder = Qmp::builder(n, 1).minimise(Quadratic::new().matrix(&sparse(&(q + q.transpose()))));
    let binary = |at| {
        let slope = DMatrix::from_fn(n, 1, |row, _| -(low + high) * f64::from(row == at));
        Quadratic::new()
            .matrix(&TriMat::from_triplets((n, n), vec![at], vec![at], vec![2.0]).to_csr::<usize>())
            .linear(&slope)
            .constant(low * high)
    };
    (0..count).map(binary).fold(builder, QmpBuilder::equal_to_zero)
}

fn as_qmp(q: &DMatrix<f64>) -> Qmp {
    two_valued(q, q.nrows(), [0.0, 1.0]).build().unwrap()
}

fn sparse_costs(n: usize, seed: u64) -> DMatrix<f64> {
    let mut random = Random::new(seed);
    DMatrix::from_fn(n, n, |_, _| if random.uniform() < 6.0 / n as f64 { random.normal() } else { 0.0 })
}

/// Σ wᵢxᵢ − side.
fn weighted(n: usize, weight: impl Fn(usize) -> f64, side: f64) -> Quadratic {
    Quadratic::new().linear(&DMatrix::from_fn(n, 1, |row, _| weight(row))).constant(-side)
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
    let q = sparse_costs(300, 3);
    let (relaxed, found) = Solver::new(cpu(1e-4)).qubo(&Qubo::minimise(&sparse(&q)).unwrap(), Run::new()).unwrap();
    let solution = expect(Status::RelaxationOnly, &as_qmp(&q).into(), &cpu(1e-4));
    assert!(solution.point.x.iter().all(|value| value.min(1.0 - value).abs() < 1e-12));
    assert_near(solution.certificate.objective, found.value, 5e-3);
    assert_near(solution.certificate.bound.unwrap(), relaxed.certificate.objective, 1e-3);
    assert!(solution.work.products < 5 * relaxed.work.products, "{:?} against {:?}", solution.work, relaxed.work);
}

#[test]
fn small_binary_qmps_with_constraints_get_their_optimum_for_any_two_values() {
    let (n, mut random) = (12, Random::new(5));
    for values in [[0.0, 1.0], [-1.0, 1.0], [1.0, 2.0], [0.1, 0.7]] {
        let (q, weights, [low, high]) = (normal(n, n, &mut random), normal(n, 1, &mut random).abs(), values);
        let (count, room) = (8.0 * low + 4.0 * high, weights.sum() * (3.0 * low + high) / 4.0);
        let groups = |builder: QmpBuilder, group| {
            builder.equal_to_zero(weighted(n, |at| f64::from(at / 3 == group), 2.0 * low + high))
        };
        let builder = || two_valued(&q, n, values);
        let value = |set: u32, at: usize| values[(set >> at & 1) as usize];
        let cases: [(_, &dyn Fn(u32) -> bool); 3] = [
            (builder().equal_to_zero(weighted(n, |_| 1.0, count)), &|set| set.count_ones() == 4),
            (builder().at_most_zero(weighted(n, |at| weights[at], room)), &|set| {
                (0..n).map(|at| weights[at] * value(set, at)).sum::<f64>() <= room
            }),
            ((0..4).fold(builder(), groups), &|set| (0..4).all(|group| (set >> (3 * group) & 7).count_ones() == 1)),
        ];
        for (case, (builder, allows)) in cases.into_iter().enumerate() {
            let allowed = (0..1 << n).filter(|&set| allows(set));
            let least = allowed.map(|set| value_at(&q, |at| value(set, at))).fold(f64::INFINITY, f64::min);
            let solution = Solver::new(cpu(1e-7)).solve(&builder.build().unwrap().into()).unwrap();
            let (found, x) = (solution.certificate, solution.point.x);
            let error =
                (found.objective - least).abs() + (value_at(&q, |at| x[at]) - least).abs() + found.max_violation;
            assert!(error < 1e-5 && found.bound.unwrap() <= least + 1e-12, "{values:?}, {case}: {least}, {found:?}");
        }
    }
}

#[test]
fn a_count_costs_little_more_as_a_sum_or_as_a_square_and_a_stop_meets_it() {
    let (n, count) = (600, 150.0);
    let (q, ones) = (sparse_costs(n, 6), CsVec::new(n, (0..n).collect(), vec![1.0; n]));
    let square = weighted(n, |_| -2.0 * count, -count * count).rank_one(2.0, &ones);
    let problems = [weighted(n, |_| 1.0, count), square]
        .map(|constraint| two_valued(&q, n, [0.0, 1.0]).equal_to_zero(constraint).build().unwrap().into());
    let mut stopping = cpu(1e-4);
    stopping.max_iterations = Some(8);
    for problem in &problems {
        let solution = expect(Status::RelaxationOnly, problem, &cpu(1e-4));
        let stopped = Solver::new(stopping.clone()).solve(problem).unwrap();
        assert!(solution.work.products < 4000 && stopped.status == Status::IterationLimit, "{:?}", solution.work);
        for found in [&solution, &stopped] {
            let share = found.certificate.objective / solution.certificate.bound.unwrap();
            assert!((found.point.x.sum() - count).abs() < 1e-9 && (0.8..1.0).contains(&share), "{share}");
        }
    }
}

#[test]
fn the_ray_of_a_free_variable_leaves_the_binary_ones_alone() {
    let q = DMatrix::from_diagonal(&DVector::from_vec(vec![1.0, 1.0, -1.0]));
    let solution = expect(Status::Unbounded, &two_valued(&q, 2, [0.0, 1.0]).build().unwrap().into(), &cpu(1e-8));
    assert!(matches!(&solution.point.ray, Some(Ray::Unbounded(ray)) if ray.rows(0, 2).norm() < 1e-12 * ray.norm()));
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
