//! Uses what commit c6a3a1a added to the library, on problems whose answers are known.

use certsdp::generate::DistanceQmp;
use certsdp::io::{self, AnyFile, ReadOptions};
use certsdp::nalgebra::{self, DMatrix, DVector, dmatrix, dvector};
use certsdp::sprs::{CsMat, CsVec, TriMat};
use certsdp::{
    BackendKind, Block, BlockValue, Error, Graph, LinearForm, Method, Node, Phase, Problem, Run, Sdp, Settings,
    Solution, Solver, Status,
};

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn solver(change: impl FnOnce(&mut Settings)) -> Solver {
    let mut settings = Settings::default();
    (settings.backend, settings.tolerance) = (BackendKind::Cpu, 1e-10);
    change(&mut settings);
    Solver::new(settings)
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    let is_near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4);
    assert!(is_near, "{found:?} is not {expected:?}");
}

#[track_caller]
fn assert_optimum(solution: &Solution, optimum: f64) {
    assert_eq!(solution.status, Status::Optimal);
    assert_near(&[solution.certificate.objective, solution.certificate.bound.unwrap()], &[optimum; 2]);
}

fn entry(row: usize, col: usize) -> LinearForm {
    LinearForm::new().entry(0, row, col, 1.0)
}

fn pentagon() -> certsdp::Result<Graph> {
    Graph::new(&TriMat::from_triplets((5, 5), vec![0, 1, 2, 3, 0], vec![1, 2, 3, 4, 4], vec![1.0; 5]))
}

/// The optimum of the pentagon's relaxation, (25 + 5√5)/8.
const PENTAGON: f64 = 4.522542485937369;

#[test]
fn an_sdp_of_three_blocks_is_built_solved_and_changed() -> Outcome {
    // Minimise tr Y + u + 2s subject to (Y₀₀ + 2Y₀₁ + Y₁₁) ≥ 2, u + s = −3 and Y₀₀ ≤ 9, with u free and s ≥ 0.
    let blocks = [Block::Matrix(2), Block::Free(1), Block::Diagonal(1)];
    let (one, ones) = (CsVec::new(1, vec![0], vec![1.0]), CsVec::new(2, vec![0, 1], vec![1.0; 2]));
    let objective = LinearForm::default().matrix(0, &CsMat::eye(2)).vector(1, &one).entry(2, 0, 0, 2.0);
    let sdp = Sdp::builder(&blocks)
        .minimise(objective.clone())
        .at_least(LinearForm::new().rank_one(0, 1.0, &ones), 2.0)
        .equal(LinearForm::new().vector(1, &one).vector(2, &one), -3.0)
        .at_most(entry(0, 0), 9.0)
        .build()?;
    assert!(sdp.minimises());
    assert_eq!((sdp.blocks(), sdp.order(), sdp.m(), blocks[1].size()), (&blocks[..], 5, 3, 2));

    let mut solver = solver(|_| {});
    let solution = solver.solve(&sdp.clone().into())?;
    assert_optimum(&solution, -2.0);
    assert_near(solution.point.multipliers.as_slice(), &[0.5, 1.0, 0.0]);
    let values = sdp.by_block(&solution.point)?;
    let BlockValue::Matrix { factor, slack, slack_terms, .. } = &values[0] else { panic!("{values:?}") };
    assert_near((factor * factor.transpose()).as_slice(), &[0.5; 4]);
    let mut dense = DMatrix::from_fn(2, 2, |row, col| slack.get(row, col).copied().unwrap_or(0.0));
    assert_eq!(slack_terms.len(), 1);
    for (weight, g) in slack_terms {
        let g = DVector::from_fn(2, |row, _| g.get(row).copied().unwrap_or(0.0));
        dense += *weight * &g * g.transpose();
    }
    assert_near(dense.as_slice(), &[0.5, -0.5, -0.5, 0.5]);
    for (block, expected) in values[1..].iter().zip([[-3.0, 0.0], [0.0, 1.0]]) {
        let BlockValue::Vector { values, slack, .. } = block else { panic!("{block:?}") };
        assert_near(&[values[0], slack[0]], &expected);
    }

    let warm = || Run::new().warm_start(&solution.point);
    assert_optimum(&solver.solve_with(&sdp.with_sides(&[4.0, 1.0, 9.0])?.into(), warm())?, 3.0);
    assert_optimum(&solver.solve_with(&sdp.with_objective(objective.vector(0, &ones))?.into(), warm())?, -1.0);
    assert!(matches!(sdp.with_sides(&[1.0]), Err(Error::Input { .. })));
    assert!(matches!(Sdp::builder(&blocks).minimise(entry(0, 2)).build(), Err(Error::Input { .. })));
    Ok(())
}

#[test]
fn the_interior_point_method_solves_a_maximum() -> Outcome {
    let builder = Sdp::builder(&[Block::Matrix(2)]).maximise(entry(0, 1));
    let sdp = builder.equal(entry(0, 0), 1.0).at_most(entry(1, 1), 4.0).build()?;
    assert!(!sdp.minimises());
    let solution = solver(|settings| settings.method = Method::InteriorPoint).solve(&sdp.into())?;
    assert_optimum(&solution, 2.0);
    assert_near(solution.point.multipliers.as_slice(), &[1.0, 0.25]);
    assert!(solution.phases.contains(&Phase::InteriorPoint));
    Ok(())
}

#[test]
fn a_solve_keeps_to_its_limits() -> Outcome {
    assert_eq!((Settings::default().max_iterations, Settings::default().max_rank), (None, None));
    let problem = DistanceQmp::new(100).generate()?.qmp.into();
    let stopped = solver(|settings| settings.max_iterations = Some(1)).solve(&problem)?;
    assert_eq!((stopped.status, stopped.work.iterations), (Status::IterationLimit, 1));

    let narrow = solver(|settings| settings.max_rank = Some(2)).solve(&pentagon()?.relaxation()?.into())?;
    assert!(narrow.point.x.ncols() <= 2);
    assert!(matches!(solver(|settings| settings.max_rank = Some(0)).solve(&problem), Err(Error::Input { .. })));
    Ok(())
}

#[test]
fn a_graph_is_cut_and_its_cut_is_stored() -> Outcome {
    let (graph, mut bounds) = (pentagon()?, Vec::new());
    assert_eq!((graph.vertices(), graph.edges()), (5, 5));
    let (solution, cut) = solver(|_| {}).maxcut(&graph, Run::new().watch(|progress| bounds.push(progress.bound)))?;
    assert_optimum(&solution, PENTAGON);
    assert!(!bounds.is_empty() && bounds.iter().flatten().all(|&bound| bound >= PENTAGON - 1e-12));
    assert_eq!((cut.weight, &graph.cut(cut.sides.clone())?), (4.0, &cut));
    assert_eq!(graph.round(&solution.point.x, 0)?, cut);
    assert_eq!(graph.cut(vec![1, -1, -1, -1, -1])?.weight, 2.0);
    assert!(matches!(graph.cut(vec![1, 0, 1, 1, 1]), Err(Error::Input { .. })));

    let folder = tempfile::tempdir()?;
    let (path, relaxation) = (folder.path().join("cut.npz"), Problem::from(graph.relaxation()?));
    io::write_cut(&path, &relaxation, &solution.point, &cut)?;
    assert_eq!(io::read_cut(&path, &graph, &relaxation)?, (solution.point.clone(), Some(cut)));
    io::write_solution(&path, &relaxation, &solution.point)?;
    assert_eq!(io::read_cut(&path, &graph, &relaxation)?, (solution.point, None));
    Ok(())
}

#[test]
fn a_graph_is_read_with_its_warnings() -> Outcome {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pentagon");
    std::fs::write(&path, "5 6\n1 2\n2 3\n3 4\n4 5\n5 1\n2 2\n")?;
    let file = io::read_graph(&path)?;
    assert_eq!((file.graph, file.warnings.len()), (pentagon()?, 1));
    assert!(matches!(io::read_any(&path)?, AnyFile::Graph(file) if file.graph == pentagon()?));
    assert!(matches!(io::read_problem(&path), Err(Error::Input { .. })));
    Ok(())
}

#[test]
fn a_pose_graph_has_a_prior_and_a_landmark() -> Outcome {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("walk.g2o");
    let lines = "EDGE_PRIOR_SE2 0 5 5 0 1 0 0 1 0 1\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n\
        EDGE_SE2_XY 0 7 2.3 0 1 0 1\nEDGE_SE2_XY 1 7 1 0 1 0 1\nEDGE_OF_ANOTHER_KIND 0 1 2\n";
    std::fs::write(&path, lines)?;
    let mut options = ReadOptions::default();
    assert!(matches!(io::read_problem_with(&path, &options), Err(Error::Input { .. })));
    options.ignore_unknown = true;
    assert!(matches!(io::read_any_with(&path, &options)?, AnyFile::Problem(_)));
    let file = io::read_problem_with(&path, &options)?;
    assert_eq!(file.warnings.len(), 1);

    // The loop is 0.3 too long, and its three edges share that.
    let solution = solver(|_| {}).solve(&file.problem)?;
    assert_optimum(&solution, 0.03);
    let Problem::PoseGraph(graph) = file.problem else { panic!("not a pose graph") };
    assert_eq!((graph.ids(), graph.landmark_ids()), (&[0, 1][..], &[7][..]));
    assert!((&graph.landmarks(&solution.point)?[0] - dvector![7.2, 5.0]).amax() < 1e-4);
    assert!((&graph.poses(&solution.point)?[1].rotation - dmatrix![1.0, 0.0; 0.0, 1.0]).amax() < 1e-4);
    let fits = graph.edge_fits(&solution.point)?;
    let (first, second, landmark) = (Node::Pose(0), Node::Pose(1), Node::Landmark(7));
    let ends: Vec<_> = fits.iter().map(|fit| (fit.from, fit.to)).collect();
    assert_eq!(ends, [(Node::World, first), (first, second), (first, landmark), (second, landmark)]);
    assert_near(&fits.iter().map(|fit| fit.cost).collect::<Vec<_>>(), &[0.0, 0.01, 0.01, 0.01]);
    Ok(())
}

#[test]
fn an_adapter_has_a_driver_and_a_bandwidth() -> Outcome {
    if let Some(adapter) = certsdp::adapters().first() {
        assert!(!adapter.driver().contains('\n'));
        assert!(adapter.bandwidth()? > 0.0);
    }
    Ok(())
}
