//! Against CSDP, an interior-point solver that `.ci/test` installs.

use std::process::Command;

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Phase, Problem, Run, Solver, Status, io};

use crate::common::*;

/// CSDP's exit status, its objective in SDPA's sign, and its y.
fn csdp(problem: &Problem, tolerance: f64) -> (i32, f64, DVector<f64>) {
    let folder = tempfile::tempdir().unwrap();
    io::write_problem(folder.path().join("problem.dat-s"), problem, None).unwrap();
    std::fs::write(
        folder.path().join("param.csdp"),
        format!("axtol={tolerance}\natytol={tolerance}\nobjtol={tolerance}\n"),
    )
    .unwrap();
    let output = Command::new("csdp").args(["problem.dat-s", "solution"]).current_dir(&folder).output();
    let output = output.expect("csdp is missing: run .ci/test, which installs it");
    let text = String::from_utf8_lossy(&output.stdout);
    let objective = text
        .lines()
        .find_map(|line| line.strip_prefix("Primal objective value:"))
        .map_or(f64::NAN, |value| value.trim().parse().unwrap());
    let solution = std::fs::read_to_string(folder.path().join("solution")).unwrap();
    let y: Vec<f64> = solution.lines().next().unwrap().split_whitespace().map(|value| value.parse().unwrap()).collect();
    (output.status.code().unwrap(), objective, y.into())
}

fn agree(found: f64, wanted: f64, seed: u64) {
    assert!((found - wanted).abs() <= 2e-6 * (1.0 + wanted.abs()), "seed {seed}: {found} against CSDP's {wanted}");
}

#[test]
fn random_qmps_agree_whether_tight_or_not() {
    let (mut tight, mut loose) = (0, 0);
    for seed in 0..120 {
        let random = &mut Random::new(seed);
        let (functions, feasible) =
            random_functions(2 + random.below(10), 1 + random.below(2), 1 + random.below(9), random);
        let problem = qmp(&functions).into();
        let (0, objective, _) = csdp(&problem, 1e-8) else { continue };
        let solution = Solver::new(cpu(1e-8)).solve(&problem).unwrap();
        let bound = solution.certificate.bound.unwrap_or_else(|| panic!("seed {seed}: {solution:?}"));
        agree(bound, -objective, seed);
        assert!(bound <= functions[0].value(&feasible) + 1e-9);
        assert_eq!(
            certsdp::verify(&problem, &solution.point, 1e-8).unwrap().proves,
            Some(solution.status),
            "seed {seed}"
        );
        if solution.status == Status::Optimal {
            agree(functions[0].value(&solution.point.x), -objective, seed);
            let violation =
                |f: &Dense| if f.inequality { f.value(&solution.point.x) } else { f.value(&solution.point.x).abs() };
            assert!(functions[1..].iter().all(|function| violation(function) <= 1e-5));
            tight += 1;
        } else {
            assert_eq!(solution.status, Status::RelaxationOnly);
            loose += 1;
        }
    }
    assert!(tight >= 30 && loose >= 15, "{tight} tight and {loose} not");
}

#[test]
fn random_sdps_agree_on_status_and_value() {
    let mut seen = [0; 3];
    for seed in 0..120 {
        let random = &mut Random::new(seed);
        let (n, m) = (3 + random.below(8), 1 + random.below(6));
        let split = random.below(n);
        let blocked = |random: &mut Random| {
            symmetric(n, random).map_with_location(|i, j, value| if (i < split) == (j < split) { value } else { 0.0 })
        };
        let mut constraints: Vec<_> = (0..m).map(|_| blocked(random)).map(|f| (f.clone(), f.trace())).collect();
        match seed % 3 {
            0 => constraints.push((DMatrix::identity(n, n), n as f64)),
            1 => constraints.push((DMatrix::identity(n, n), 0.2 * random.uniform())),
            _ => {}
        }
        let problem = sdp(&blocked(random), &constraints).into();
        let (code @ 0..=2, objective, _) = csdp(&problem, 1e-8) else { continue };
        let solution = Solver::new(cpu(1e-8)).solve(&problem).unwrap();
        assert_eq!(
            solution.status,
            [Status::Optimal, Status::Infeasible, Status::Unbounded][code as usize],
            "seed {seed}"
        );
        assert_eq!(
            certsdp::verify(&problem, &solution.point, 1e-8).unwrap().proves,
            Some(solution.status),
            "seed {seed}"
        );
        if code == 0 {
            agree(solution.certificate.objective, objective, seed);
        }
        seen[code as usize] += 1;
    }
    assert!(seen.iter().all(|&count| count >= 10), "{seen:?}");
}

#[test]
fn the_finisher_makes_a_rough_dual_of_csdp_exact() {
    let planted = family(150, 3, 6, 7);
    let problem = planted.qmp.into();
    let rough = csdp(&problem, 1e-3).2.rows(0, 6).into_owned();
    assert!((&rough - planted.gamma.unwrap()).norm() > 1e-7, "CSDP's dual was not rough");
    let solution = Solver::new(cpu(1e-13)).finish(&problem, &rough, Run::new()).unwrap();
    assert_eq!((solution.status, &solution.phases[..]), (Status::Optimal, &[Phase::CautiousAgd][..]));
    assert!((solution.point.x - planted.x).norm_squared() <= PAPER_DISTANCE);
}
