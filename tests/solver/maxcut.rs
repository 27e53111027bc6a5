//! Cuts of graphs, from the library and from the command.

use certsdp::internals::Random;
use certsdp::nalgebra::DMatrix;
use certsdp::sprs::TriMat;
use certsdp::{Graph, Run, Solver, Status, io};

use crate::common::*;

fn random_weights(n: usize, density: f64, random: &mut Random) -> DMatrix<f64> {
    let upper = DMatrix::from_fn(n, n, |i, j| if i < j && random.uniform() < density { random.normal() } else { 0.0 });
    &upper + upper.transpose()
}

fn weight_of(weights: &DMatrix<f64>, side: impl Fn(usize) -> bool) -> f64 {
    weights.map_with_location(|i, j, weight| if side(i) && !side(j) { weight } else { 0.0 }).sum()
}

#[test]
fn small_graphs_get_their_heaviest_cut_and_a_bound_on_it() {
    let mut random = Random::new(1);
    for n in [2, 5, 8, 11, 12] {
        let weights = random_weights(n, 0.6, &mut random);
        let heaviest = (0..1 << n).map(|set| weight_of(&weights, |i| set >> i & 1 == 1)).fold(0.0, f64::max);
        let graph = Graph::new(&sparse(&weights)).unwrap();
        let (solution, cut) = Solver::new(cpu(1e-6)).maxcut(&graph, Run::new()).unwrap();
        assert_eq!(solution.status, Status::Optimal);
        assert_near(cut.weight, heaviest, 1e-12);
        assert_near(weight_of(&weights, |i| cut.sides[i] == 1), heaviest, 1e-12);
        assert!(solution.certificate.bound.unwrap() >= heaviest - 1e-12);
    }
}

/// The hub's row is far heavier than the rest, so the preconditioner's rounding turns X unless it is shifted.
#[test]
fn a_graph_with_a_hub_gets_its_last_digits() {
    let n = 1800;
    for seed in [1_usize, 3] {
        let stream = std::iter::successors(Some(seed), |state| Some(state * 48271 % 2_147_483_647));
        let ends: Vec<_> = stream.skip(1).take(3 * n).map(|state| state % n).collect();
        let mut weights = DMatrix::zeros(n, n);
        for (i, j) in ends.chunks(2).map(|pair| (pair[0], pair[1])).chain((1..n).map(|j| (0, j))) {
            (weights[(i, j)], weights[(j, i)]) = (f64::from(i != j), f64::from(i != j));
        }
        let mut settings = cpu(1e-11);
        settings.max_iterations = Some(120);
        let (solution, _) = Solver::new(settings).maxcut(&Graph::new(&sparse(&weights)).unwrap(), Run::new()).unwrap();
        assert_eq!(solution.status, Status::Optimal, "seed {seed}");
    }
}

#[test]
fn any_factor_rounds_to_a_cut_that_no_move_improves() {
    let (n, mut random) = (150, Random::new(2));
    let weights = random_weights(n, 0.05, &mut random);
    let graph = Graph::new(&sparse(&weights).to_csr::<usize>()).unwrap();
    for factor in [DMatrix::zeros(n, 1), normal(n, 3, &mut random), DMatrix::from_element(n, 2, f64::NAN)] {
        let cut = graph.round(&factor, 7).unwrap();
        assert_eq!(cut, graph.round(&factor, 7).unwrap());
        for moved in 0..n {
            assert!(weight_of(&weights, |i| (cut.sides[i] == 1) != (i == moved)) <= cut.weight + 1e-9);
        }
    }
}

/// Moves of single vertices leave a long ring with many uncut edges, so this needs the factor.
#[test]
fn an_exact_factor_rounds_to_its_own_cut() {
    let n = 2000;
    let ring =
        TriMat::from_triplets((n, n), (0..n - 1).chain([0]).collect(), (1..n).chain([n - 1]).collect(), vec![1.0; n]);
    let factor = DMatrix::from_fn(n, 2, |i, j| [0.6, 0.8][j] * [1.0, -1.0][i % 2]);
    assert_eq!(Graph::new(&ring).unwrap().round(&factor, 0).unwrap().weight, n as f64);
}

#[test]
fn bad_graphs_and_cuts_are_refused() {
    let graph = |shape, weights| Graph::new(&TriMat::from_triplets(shape, vec![0, 1], vec![1, 0], weights));
    let edge = graph((2, 2), vec![1.0, 1.0]).unwrap();
    for (error, cause) in [
        (graph((2, 3), vec![1.0, 1.0]).unwrap_err(), "must be square"),
        (graph((2, 2), vec![1.0, 2.0]).unwrap_err(), "not symmetric"),
        (graph((2, 2), vec![1.0, f64::NAN]).unwrap_err(), "the weight at (1, 0) is NaN"),
        (Graph::new(&TriMat::new((0, 0))).unwrap_err(), "needs a vertex"),
        (edge.round(&DMatrix::zeros(3, 1), 0).unwrap_err(), "the factor has 3 rows"),
        (edge.cut(vec![1]).unwrap_err(), "there are 1 sides"),
        (edge.cut(vec![1, 0]).unwrap_err(), "side 1 is neither"),
    ] {
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn the_command_reports_a_cut_that_verify_weighs_again() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("triangle.txt"), "3 3\n1 2 1\n2 3 1\n1 3 1\n").unwrap();
    let report = json(&run(folder, "maxcut triangle.txt --json --out cut.npz", 0));
    assert_near(report["bound"].as_f64().unwrap(), 2.25, 1e-4);
    assert_eq!(report["cut"], 2.0);
    assert_eq!(json(&run(folder, "verify triangle.txt cut.npz --json", 0))["cut"], 2.0);
    run(folder, "maxcut triangle.txt --warm-start cut.npz", 0);

    // The weight comes from the graph and the sides, and a solution needs no sides.
    let graph = io::read_graph(folder.join("triangle.txt")).unwrap().graph;
    let relaxation = graph.relaxation().unwrap().into();
    let (point, cut) = io::read_cut(folder.join("cut.npz"), &graph, &relaxation).unwrap();
    let mut cut = cut.unwrap();
    for (sides, status, weight) in [(vec![1, 1, 1], 0, Some(0.0)), (vec![1, 0, 1], 2, None)] {
        cut.sides = sides;
        io::write_cut(folder.join("other.npz"), &relaxation, &point, &cut).unwrap();
        let output = run(folder, "verify triangle.txt other.npz --json", status);
        assert_eq!((status == 0).then(|| json(&output)["cut"].as_f64().unwrap()), weight);
    }
    io::write_solution(folder.join("bare.npz"), &relaxation, &point).unwrap();
    assert!(json(&run(folder, "verify triangle.txt bare.npz --json", 0))["cut"].is_null());

    let stopped = json(&run(folder, "maxcut triangle.txt --json --time-limit 0", 1));
    assert!(stopped["status"] == "time_limit" && stopped["cut"] == 2.0);
    assert!(String::from_utf8(run(folder, "solve triangle.txt", 2).stderr).unwrap().contains("certsdp maxcut"));
}
