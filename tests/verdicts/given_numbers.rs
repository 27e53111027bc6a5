//! A bound is for the numbers that the user gave, however their sums round. These are judged in whole numbers.

use certsdp::internals::Random;
use certsdp::nalgebra::DMatrix;
use certsdp::sprs::TriMat;
use certsdp::{Block, Graph, LinearForm, Problem, Qmp, Quadratic, Run, Sdp, Solver, Status, io, verify};

use crate::common::*;
use crate::files::path;

/// A whole number that f64 holds, of a size up to 2^(20 + spread).
fn weight(spread: usize, random: &mut Random) -> i128 {
    (random.below(1 << 21) as i128 - (1 << 20)) << random.below(spread + 1)
}

#[test]
fn no_cut_is_heavier_than_the_bound_in_exact_arithmetic() {
    let mut optimal = 0;
    for seed in 0..300 {
        let random = &mut Random::new(seed);
        let (n, spread, unit) =
            (3 + random.below(5), random.below(70), [1.0, 1e-300_f64.log2().round().exp2()][random.below(2)]);
        // The heavy edges are mostly negative, so that the optimum is far below them. Some edges repeat.
        let edge = |_| {
            let (from, weight) = (random.below(n - 1), weight(spread, random));
            let is_heavy = weight.abs() > 1 << 30 && random.below(8) > 0;
            (from, from + 1 + random.below(n - 1 - from), if is_heavy { -weight.abs() } else { weight })
        };
        let edges: Vec<(usize, usize, i128)> = (0..2 * n).map(edge).collect();
        let mut weights = TriMat::new((n, n));
        edges.iter().for_each(|&(from, to, weight)| weights.add_triplet(from, to, weight as f64 * unit));
        let cut = |side: &dyn Fn(usize) -> bool| edges.iter().filter(|e| side(e.0) != side(e.1)).map(|e| e.2).sum();
        let heaviest: i128 = (0..1 << n).map(|sides| cut(&|vertex| sides >> vertex & 1 == 1)).max().unwrap();

        let (graph, mut settings) = (Graph::new(&weights).unwrap(), cpu(10.0_f64.powi(-2 - random.below(11) as i32)));
        (settings.threads, settings.max_iterations) = (Some(1), Some(300));
        let (solution, found) = Solver::new(settings.clone()).maxcut(&graph, Run::new()).unwrap();
        assert_eq!(found.weight / unit, cut(&|vertex| found.sides[vertex] > 0) as f64, "seed {seed}");
        let again = verify(&graph.relaxation().unwrap().into(), &solution.point, settings.tolerance).unwrap();
        for bound in [solution.certificate.bound, again.bound].into_iter().flatten() {
            assert!((bound / unit).floor() as i128 >= heaviest, "seed {seed}: {:e} against {heaviest}", bound / unit);
        }
        optimal += usize::from(solution.status == Status::Optimal);
    }
    assert!(optimal >= 200, "{optimal}");
}

#[test]
fn degrees_that_round_and_subnormal_weights_get_their_answers() {
    for (name, tolerance) in [("heavy-edge.txt", 1e-4), ("negative-triangle.txt", 1e-4), ("subnormal.txt", 1e-8)] {
        let graph = io::read_graph(path(name)).unwrap().graph;
        let (solution, cut) = Solver::new(cpu(tolerance)).maxcut(&graph, Run::new()).unwrap();
        assert!(solution.status == Status::Optimal && solution.certificate.bound >= Some(cut.weight), "{name}");
        assert!(name != "heavy-edge.txt" || cut.weight == 0.1);
    }
}

/// Sums of these in f64 lose the quarter, which is all that the problems below have for an optimum.
const PARTS: [f64; 2] = [4e15, -0.25];

#[track_caller]
fn assert_bounded(problem: impl Into<Problem>, optimum: f64) {
    let certificate = Solver::new(cpu(1e-6)).solve(&problem.into()).unwrap().certificate;
    // The certificate's floor is 6·10⁻¹⁴ of the terms.
    assert!(certificate.bound.is_some_and(|bound| (-1e4..=optimum).contains(&bound)), "{certificate:?}");
}

#[test]
fn repeated_entries_of_an_sdp_count_exactly() {
    let form = LinearForm::new;
    let repeated = |row| PARTS.iter().fold(form(), |form, &part| form.entry(0, row, row, part));
    // The known block is in the repeated row or the other, and is an identity or not.
    for (row, side) in [(0, 1.0), (1, 1.0), (0, 4.0), (1, 9.0)] {
        let objective = || repeated(row).entry(0, 1 - row, 1 - row, -PARTS[0]);
        let fixed = |builder: certsdp::SdpBuilder, at| builder.equal(form().entry(0, at, at, 1.0), side);
        let builder = (0..2).fold(Sdp::builder(&[Block::Matrix(2)]), fixed);
        assert_bounded(builder.clone().minimise(objective()).build().unwrap(), side * PARTS[1]);
        assert_bounded(builder.build().unwrap().with_objective(objective()).unwrap(), side * PARTS[1]);
    }
    // In a constraint: t = (4·10¹⁵ − 1/4)·Y₀₀ − 4·10¹⁵.
    let sdp = Sdp::builder(&[Block::Matrix(1), Block::Free(1)])
        .minimise(form().entry(1, 0, 0, 1.0))
        .equal(form().entry(0, 0, 0, 1.0), 1.0)
        .equal(repeated(0).entry(1, 0, 0, -1.0), PARTS[0]);
    let certificate = Solver::new(cpu(1e-6)).solve(&sdp.build().unwrap().into()).unwrap().certificate;
    assert!(certificate.bound.is_none_or(|bound| bound <= PARTS[1]), "{certificate:?}");
}

#[test]
fn repeated_entries_of_a_qmp_count_exactly() {
    let parts =
        |factor: f64| TriMat::from_triplets((1, 1), vec![0; 2], vec![0; 2], PARTS.map(|part| factor * part).into());
    let at_one = Quadratic::new().linear(&DMatrix::repeat(1, 1, 1.0)).constant(-1.0);
    let square = TriMat::from_triplets((1, 1), vec![0], vec![0], vec![2.0]);
    for objective in [
        Quadratic::new().matrix(&parts(2.0)).constant(-PARTS[0]),
        Quadratic::new().matrix(&square).sparse_linear(&parts(1.0)).constant(-PARTS[0] - 1.0),
    ] {
        assert_bounded(Qmp::builder(1, 1).minimise(objective).equal_to_zero(at_one.clone()).build().unwrap(), PARTS[1]);
    }
}
