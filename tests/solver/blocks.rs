//! Problems of several blocks, the SDP builder, and the limits on the rank and the iterations.

use certsdp::internals::{
    Criteria, Model, Monitor, Placement, Preparation, Random, Ranks, with_certifier, with_context,
};
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::sprs::{CsMat, CsVec};
use certsdp::{Block, BlockValue, LinearForm, Method, Problem, Run, Sdp, Settings, Solver, Status, io};

use crate::common::*;

fn form() -> LinearForm {
    LinearForm::new()
}

fn dense_vector(values: &[f64]) -> CsVec<f64> {
    CsVec::new(values.len(), (0..values.len()).collect(), values.to_vec())
}

fn low_rank(mut settings: Settings) -> Settings {
    settings.method = Method::BurerMonteiro;
    settings
}

/// Minimises Σ ⟨C_b, Y_b⟩ + cᵀx subject to tr Y_b = 1 for each b, Σ x = 1 and t = x₀ − 3, where t is free.
/// Returns the problem, the C_b and the optimum.
fn eigenvalues(orders: &[usize], variables: usize, random: &mut Random) -> (Sdp, Vec<DMatrix<f64>>, f64) {
    let costs: Vec<DMatrix<f64>> = orders.iter().map(|&order| symmetric(order, random)).collect();
    let prices: Vec<f64> = (0..variables).map(|at| if at == 0 { -1.0 } else { random.uniform() }).collect();
    let (x, t) = (orders.len(), orders.len() + 1);
    let matrices = orders.iter().map(|&order| Block::Matrix(order));
    let blocks: Vec<Block> = matrices.chain([Block::Diagonal(variables), Block::Free(1)]).collect();
    let objective = (0..x).fold(form().vector(x, &dense_vector(&prices)), |sum, b| sum.matrix(b, &sparse(&costs[b])));
    let builder = (0..x).fold(Sdp::builder(&blocks).minimise(objective), |builder, b| {
        builder.equal(form().matrix(b, &CsMat::eye(orders[b])), 1.0)
    });
    let builder = builder.equal(form().vector(x, &dense_vector(&vec![1.0; variables])), 1.0);
    let sdp = builder.equal(form().entry(x, 0, 0, 1.0).entry(t, 0, 0, -1.0), 3.0).build().unwrap();
    let optimum = costs.iter().map(|cost| cost.symmetric_eigenvalues().min()).sum::<f64>() - 1.0;
    (sdp, costs, optimum)
}

#[test]
fn each_block_gets_its_own_factor_and_slack_on_every_back_end() {
    let (sdp, costs, optimum) = eigenvalues(&[40, 2, 5, 9], 30, &mut Random::new(1));
    for settings in everywhere(1e-8).into_iter().map(low_rank).chain([cpu(1e-8)]) {
        let solution = expect(Status::Optimal, &sdp.clone().into(), &settings);
        assert_near(solution.certificate.objective, optimum, 1e-8);
        let blocks = sdp.by_block(&solution.point).unwrap();
        for (block, cost) in blocks.iter().zip(&costs) {
            let BlockValue::Matrix { factor, slack, .. } = block else { panic!("{block:?} is no matrix") };
            let least = cost.symmetric_eigenvalues().min();
            let slack = DMatrix::from_fn(cost.nrows(), cost.nrows(), |i, j| *slack.get(i, j).unwrap());
            assert!((slack - cost + DMatrix::identity(cost.nrows(), cost.nrows()) * least).amax() < 1e-6);
            assert_near((cost * factor).dot(factor), least, 1e-6);
        }
        let [BlockValue::Vector { values: x, slack, .. }, BlockValue::Vector { values: t, slack: none, .. }] =
            &blocks[4..]
        else {
            panic!("{blocks:?} does not end in two vectors")
        };
        assert!((x - DVector::from_fn(30, |at, _| f64::from(at == 0))).amax() < 1e-6 && (t[0] + 2.0).abs() < 1e-6);
        assert!(slack[0].abs() < 1e-6 && slack.rows(1, 29).min() > 0.9 && none[0].abs() < 1e-6);
    }
}

#[test]
fn a_nonnegative_or_free_variable_is_one_number_at_any_rank() {
    let problem = eigenvalues(&[50, 3], 5000, &mut Random::new(2)).0.into();
    let model = Model::new(&problem, Preparation::Full).unwrap();
    let shape = with_certifier(&model, Criteria::new(1e-8, 0), &Monitor::default(), |certifier| {
        with_context(certifier, Placement::default(), |context| Ranks::new(context, None).at_width(5))
    });
    assert_eq!(shape.size(), 50 * 5 + 3 * 4 + 5000 + 1);
}

#[test]
fn dispatches_do_not_grow_with_the_number_of_blocks() {
    let per_product = [10, 1000].map(|count| {
        let orders: Vec<usize> = (0..count).map(|block| 2 + block % 5).collect();
        let (sdp, _, optimum) = eigenvalues(&orders, 10, &mut Random::new(3));
        let solution = expect(Status::Optimal, &sdp.into(), &low_rank(gpus(1e-8).remove(0)));
        assert_near(solution.certificate.objective, optimum, 1e-8);
        solution.work.dispatches as f64 / solution.work.products as f64
    });
    assert!(per_product[1] < 2.0 * per_product[0].max(10.0), "{per_product:?}");
}

/// Maximises gᵀYg subject to Yᵢᵢ ≤ bᵢ² and Y₀₁ ≥ −100, with the optimum (Σ |gᵢ|bᵢ)².
fn boxed(g: &[f64], b: &[f64]) -> Sdp {
    let builder = Sdp::builder(&[Block::Matrix(g.len())]).maximise(form().rank_one(0, 1.0, &dense_vector(g)));
    let builder = (0..g.len()).fold(builder, |builder, i| builder.at_most(form().entry(0, i, i, 1.0), b[i] * b[i]));
    builder.at_least(form().entry(0, 0, 1, 1.0), -100.0).build().unwrap()
}

#[test]
fn inequalities_and_rank_one_terms_are_solved_written_and_changed() {
    let sdp = boxed(&[1.0, -2.0, 3.0, 0.5, 1.0], &[1.0, 2.0, 1.0, 2.0, 1.0]);
    let first = optimal(sdp.clone());
    assert_near(first.certificate.objective, 100.0, 1e-8);
    assert!(first.point.multipliers.min() >= 0.0 && first.point.multipliers[5] < 1e-7);
    let BlockValue::Matrix { slack_terms, .. } = &sdp.by_block(&first.point).unwrap()[0] else { panic!() };
    assert_eq!(slack_terms[..], [(-1.0, dense_vector(&[1.0, -2.0, 3.0, 0.5, 1.0]))]);

    let folder = tempfile::tempdir().unwrap();
    io::write_problem(folder.path().join("boxed.dat-s"), &sdp.clone().into(), None).unwrap();
    assert_near(
        optimal(io::read_problem(folder.path().join("boxed.dat-s")).unwrap().problem).certificate.objective,
        100.0,
        1e-8,
    );

    let wider = sdp.with_sides(&[1.0, 4.0, 1.21, 4.0, 1.0, -100.0]).unwrap();
    let steeper = sdp.with_objective(form().rank_one(0, 1.0, &dense_vector(&[1.0, -2.0, 3.5, 0.5, 1.0]))).unwrap();
    for (changed, optimum) in [(wider, 10.3 * 10.3), (steeper, 10.5 * 10.5)] {
        let (problem, mut solver) = (Problem::from(changed), Solver::new(low_rank(cpu(1e-9))));
        let warm = solver.solve_with(&problem, Run::new().warm_start(&first.point)).unwrap();
        assert_eq!(warm.status, Status::Optimal);
        assert_near(warm.certificate.objective, optimum, 1e-8);
        assert!(warm.work.iterations < solver.solve(&problem).unwrap().work.iterations);
    }
}

#[test]
fn an_inequality_never_fixes_a_known_block() {
    let g = dense_vector(&[1.0, 1.0, 1.0]);
    let trace = || form().matrix(0, &CsMat::eye(3));
    let builder = || Sdp::builder(&[Block::Matrix(3)]).minimise(trace());
    let slack = builder().at_most(form().entry(0, 0, 0, 1.0), 5.0).at_most(form().rank_one(0, 1.0, &g), 9.0);
    assert_near(optimal(slack.at_least(trace(), 1.0).build().unwrap()).certificate.objective, 1.0, 1e-8);
    let fixed = optimal(builder().equal(form().rank_one(0, 1.0, &g), 9.0).build().unwrap());
    assert_near(fixed.certificate.objective, 3.0, 1e-8);
    assert_near(fixed.point.multipliers[0], 1.0 / 3.0, 1e-7);
    assert!(fixed.certificate.strictly_complementary);
}

#[test]
fn the_builder_names_the_function_and_the_cause() {
    let builder = || Sdp::builder(&[Block::Matrix(2), Block::Free(3)]).equal(form().entry(0, 0, 0, 1.0), 1.0);
    let lopsided = sparse(&DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 0.0, 1.0]));
    for (form, side, cause) in [
        (form().entry(2, 0, 0, 1.0), 0.0, "no block 2"),
        (form().entry(0, 0, 2, 1.0), 0.0, "(0, 2) does not fit block 0"),
        (form().entry(1, 0, 1, 1.0), 0.0, "(0, 1) does not fit block 1"),
        (form().vector(1, &dense_vector(&[1.0])), 0.0, "length 1"),
        (form().rank_one(1, 1.0, &dense_vector(&[1.0; 3])), 0.0, "rank-one term"),
        (form().matrix(0, &lopsided), 0.0, "not symmetric"),
        (form().entry(0, 0, 0, f64::NAN), 0.0, "NaN"),
        (form(), f64::INFINITY, "side is inf"),
    ] {
        let message = builder().at_most(form, side).build().unwrap_err().to_string();
        assert!(message.contains("function 2") && message.contains(cause), "{message}");
    }
    assert!(Sdp::builder(&[]).build().is_err() && Sdp::builder(&[Block::Free(0)]).build().is_err());
    assert!(Sdp::builder(&[Block::Free(usize::MAX)]).equal(form().entry(0, 5, 5, 1.0), 1.0).build().is_err());
    assert!(builder().build().unwrap().with_sides(&[]).is_err());
}

#[test]
fn the_rank_and_the_iterations_can_be_capped() {
    let (n, random) = (60, &mut Random::new(4));
    let diagonal: Vec<_> = (0..n).map(|i| (entry(n, i, i), 1.0)).collect();
    let problem = sdp(&symmetric(n, random), &diagonal).into();
    let free = expect(Status::Optimal, &problem, &low_rank(cpu(1e-8)));
    assert!(free.point.x.ncols() > 2);

    let (mut settings, mut widest) = (cpu(1e-8), 0);
    settings.max_rank = Some(2);
    let capped =
        Solver::new(settings).solve_with(&problem, Run::new().watch(|line| widest = widest.max(line.rank))).unwrap();
    assert_eq!((capped.status, capped.point.x.ncols(), widest), (Status::Stalled, 2, 2));
    assert!(capped.certificate.objective < free.certificate.objective);
    assert!(capped.certificate.bound.unwrap() >= free.certificate.objective);

    let mut settings = cpu(1e-8);
    settings.max_iterations = Some(3);
    let cut = Solver::new(settings).solve(&problem).unwrap();
    assert_eq!((cut.status, cut.work.iterations), (Status::IterationLimit, 3));
    assert!(cut.certificate.bound.unwrap() >= free.certificate.objective);
}
