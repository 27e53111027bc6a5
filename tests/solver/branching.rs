//! What branch and bound and cutting planes need: a cutoff, bounds on the way, and starts from other constraints.

use certsdp::generate::PhaseRetrieval;
use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Block, LinearForm, Method, Point, Problem, Run, Sdp, Solver, Status, io};

use crate::common::*;
use crate::families::Family;

/// Unit rows, and this many triangle inequalities.
fn relaxation(n: usize, cuts: usize, maximises: bool) -> Problem {
    let (mut random, entry) = (Random::new(4), |i, j| LinearForm::new().entry(0, i, j, 1.0));
    let objective =
        (0..5 * n).fold(LinearForm::new(), |sum, at| sum.entry(0, at % n, (at * at / 7) % n, random.normal()));
    let builder = Sdp::builder(&[Block::Matrix(n)]);
    let builder = if maximises { builder.maximise(objective) } else { builder.minimise(objective) };
    let builder = (0..n).fold(builder, |builder, at| builder.equal(entry(at, at), 1.0));
    let triangle = |at| entry(at, at + 1).entry(0, at + 1, at + 2, 1.0).entry(0, at, at + 2, 1.0);
    (0..cuts).fold(builder, |builder, at| builder.at_least(triangle(at), -1.0)).build().unwrap().into()
}

#[test]
fn a_cutoff_ends_the_solve_early_and_only_with_a_bound_beyond_it() {
    for (n, cuts, method, sign) in [
        (40, 20, Method::InteriorPoint, 1.0),
        (60, 0, Method::Auto, -1.0),
        (1500, 0, Method::Auto, -1.0),
        (300, 50, Method::BurerMonteiro, 1.0),
    ] {
        let (problem, mut settings) = (relaxation(n, cuts, sign < 0.0), cpu(1e-7));
        settings.method = method;
        let whole = expect(Status::Optimal, &problem, &settings);
        let optimum = whole.certificate.objective;
        let cutoff = optimum - sign * 0.03 * optimum.abs();
        settings.cutoff = Some(cutoff);
        let early = Solver::new(settings.clone()).solve(&problem).unwrap();
        let bound = early.certificate.bound.unwrap();
        assert!(
            early.status == Status::Cutoff && sign * cutoff <= sign * bound && sign * bound <= sign * optimum + 1e-6
        );
        assert!(early.work.iterations < whole.work.iterations, "{n}: {:?} against {:?}", early.work, whole.work);
        settings.cutoff = Some(optimum + sign * 1e-5 * optimum.abs());
        expect(Status::Optimal, &problem, &settings);
    }
}

#[test]
fn a_watcher_sees_true_bounds_where_they_are_cheap() {
    for method in [Method::Auto, Method::InteriorPoint, Method::BurerMonteiro] {
        let (mut bounds, mut settings) = (Vec::new(), cpu(1e-8));
        settings.method = method;
        let run = Run::new().watch(|progress| bounds.extend(progress.bound));
        let solution = Solver::new(settings).solve_with(&relaxation(50, 10, false), run).unwrap();
        bounds.dedup();
        assert!(solution.status == Status::Optimal && bounds.len() > 1 && bounds.is_sorted(), "{method}: {bounds:?}");
        assert!(bounds.iter().all(|&bound| bound <= solution.certificate.objective + 1e-6));
    }
}

#[test]
fn a_watcher_adds_little_work() {
    let phases = PhaseRetrieval::new(30).generate().unwrap().qmp.into();
    let poses = io::read_problem("tests/verdicts/data/world-100km.g2o").unwrap().problem;
    let unbounded = io::read_problem("tests/released/frozen/files/unbounded.dat-s").unwrap().problem;
    for (problem, tolerance) in [(phases, 1e-13), (poses, 1e-8), (unbounded, 1e-8), (relaxation(100, 0, true), 1e-8)] {
        let [plain, watched] = [Run::new(), Run::new().watch(|_| {})]
            .map(|run| Solver::new(cpu(tolerance)).solve_with(&problem, run).unwrap().work.products);
        assert!(2 * watched <= 3 * plain, "{watched} against {plain}");
    }
}

#[test]
fn a_watcher_of_a_long_solve_sees_a_bound_where_no_factor_is_cheap() {
    let (problem, mut bounds) = (Family::ThreeCut.draw(3000, 0).into(), Vec::new());
    let run = Run::new().watch(|progress| bounds.push(progress.bound));
    let solution = Solver::new(cpu(1e-5)).solve_with(&problem, run).unwrap();
    let midway = bounds[bounds.len() / 2].unwrap();
    assert!(solution.status == Status::Optimal && (1.0..1.1).contains(&(midway / solution.certificate.objective)));
}

#[test]
fn a_start_may_come_from_other_constraints() {
    let problems = [0, 30].map(|cuts| relaxation(80, cuts, true));
    let solutions = problems.each_ref().map(|problem| expect(Status::Optimal, problem, &cpu(1e-7)));
    for (problem, (own, other)) in problems.iter().zip(solutions.iter().zip(solutions.iter().rev())) {
        for start in [other.point.clone(), Point::new(DMatrix::clone(&other.point.x), DVector::zeros(0))] {
            let warm = Solver::new(cpu(1e-7)).solve_with(problem, Run::new().warm_start(&start)).unwrap();
            assert_eq!(warm.status, Status::Optimal);
            assert_near(warm.certificate.objective, own.certificate.objective, 1e-6);
        }
    }
}
