//! Seeded properties: what must not change the answer.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Problem, Run, Solver, Status};

use crate::common::*;

#[test]
fn units_order_and_redundancy_do_not_change_x() {
    for seed in 0..25 {
        let random = &mut Random::new(seed);
        let (n, k) = (6 + random.below(12), 1 + random.below(3));
        let (functions, x) = planted_functions(n, k, 2 + random.below(4), random);
        let check = |functions: &[Dense], back: &DMatrix<f64>| {
            let solution = optimal(qmp(functions));
            assert!((back * solution.point.x - &x).norm() <= 1e-5 * x.norm(), "seed {seed}");
            assert!(
                solution.certificate.bound.unwrap()
                    <= functions[0].value(&back.clone().lu().solve(&x).unwrap())
                        + 1e-12 * solution.certificate.objective.abs()
            );
        };
        let identity = DMatrix::identity(n, n);
        check(&functions, &identity);
        check(
            &functions
                .iter()
                .map(|function| function.times(10.0_f64.powf(20.0 * random.uniform() - 10.0)))
                .collect::<Vec<_>>(),
            &identity,
        );
        check(&[&functions[..], &functions[1..]].concat(), &identity);

        // X = TX′, for a shuffle of the rows with new units.
        let size = 10.0_f64.powf(12.0 * random.uniform() - 6.0);
        let mut change =
            DMatrix::from_diagonal(&DVector::from_fn(n, |_, _| size * 10.0_f64.powf(2.0 * random.uniform())));
        (1..n).for_each(|row| change.swap_rows(row, random.below(row + 1)));
        let mut changed: Vec<Dense> = functions
            .iter()
            .map(|f| Dense { a: change.tr_mul(&f.a) * &change, b: change.tr_mul(&f.b), ..*f })
            .collect();
        changed[1..].reverse();
        check(&changed, &change);
    }
}

#[test]
fn the_same_seed_gives_the_same_bits_on_any_number_of_threads() {
    let cut = sdp(&symmetric(150, &mut Random::new(1)), &(0..150).map(|i| (entry(150, i, i), 1.0)).collect::<Vec<_>>());
    for problem in [Problem::from(family(8000, 10, 10, 0).qmp), cut.into()] {
        for mut settings in everywhere(1e-8).into_iter().take(4) {
            let points = [1, 3].map(|threads| {
                settings.threads = Some(threads);
                expect(Status::Optimal, &problem, &settings).point
            });
            assert!(points[0] == points[1], "{settings:?}");
        }
    }
}

#[test]
fn a_warm_start_takes_fewer_steps_on_a_slightly_changed_problem() {
    let random = &mut Random::new(4);
    let (objective, diagonal): (_, Vec<_>) = (symmetric(60, random), (0..60).map(|i| (entry(60, i, i), 1.0)).collect());
    let cuts = [0.0, 1e-3].map(|change| Problem::from(sdp(&(&objective + symmetric(60, random) * change), &diagonal)));
    let pair = |functions: Vec<Dense>| {
        [0.0, 1e-3].map(|change| {
            Problem::from(qmp(&functions
                .iter()
                .map(|f| Dense { c: f.c * (1.0 + change), ..f.clone() })
                .collect::<Vec<_>>()))
        })
    };
    for [before, after] in
        [cuts, pair(planted_functions(40, 2, 6, random).0), pair(planted_functions(40, 3, 50, random).0)]
    {
        let mut solver = Solver::new(cpu(1e-8));
        let (old, cold) = (solver.solve(&before).unwrap(), solver.solve(&after).unwrap());
        let warm = solver.solve_with(&after, Run::new().warm_start(&old.point)).unwrap();
        assert!(
            warm.status == Status::Optimal && warm.work.iterations < cold.work.iterations,
            "{:?} {:?}",
            warm.work,
            cold.work
        );
        assert_eq!(solver.solve_with(&before, Run::new().warm_start(&old.point)).unwrap().work.iterations, 0);
    }
}
