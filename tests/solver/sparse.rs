//! Problems whose Schur matrix, or whose one block, is sparse.

use certsdp::internals::Random;
use certsdp::nalgebra::DMatrix;
use certsdp::{Block, LinearForm, Method, Phase, Problem, Sdp, Status};

use crate::common::*;

fn with_matrix(form: LinearForm, block: usize, matrix: &DMatrix<f64>) -> LinearForm {
    let n = matrix.nrows();
    (0..n * n).fold(form, |form, at| form.entry(block, at / n, at % n, matrix[at]))
}

#[test]
fn a_chain_of_more_blocks_than_a_dense_schur_matrix_could_hold() {
    let (count, random, identity) = (12_000, &mut Random::new(1), DMatrix::identity(3, 3));
    let costs = Vec::from_iter((0..count).map(|_| symmetric(3, random)));
    let objective = costs.iter().enumerate().fold(LinearForm::new(), |form, (at, cost)| with_matrix(form, at, cost));
    let trace = |form, block| with_matrix(form, block, &identity);
    let builder =
        Sdp::builder(&vec![Block::Matrix(3); count]).minimise(objective).equal(trace(LinearForm::new(), 0), 1.0);
    let builder =
        (1..count).fold(builder, |builder, at| builder.equal(trace(trace(LinearForm::new(), at - 1), at), 2.0));
    let solution = expect(Status::Optimal, &builder.build().unwrap().into(), &cpu(1e-8));
    assert_near(
        solution.certificate.objective,
        costs.iter().map(|cost| cost.symmetric_eigenvalues().min()).sum(),
        1e-8,
    );
    assert_eq!(solution.phases, [Phase::InteriorPoint]);
}

#[test]
fn a_banded_program_may_have_free_variables_and_dense_columns() {
    // Each row has two variables of its own, a neighbour's, one that all share, and a free one for each four.
    let (m, random) = (9000, &mut Random::new(2));
    let (y, mut costs) = (normal(m, 1, random), [vec![0.0; 2 * m + 1], vec![0.0; m / 4]]);
    let mut builder = Sdp::builder(&[Block::Diagonal(2 * m + 1), Block::Free(m / 4)]);
    let mut optimum = 0.0;
    for row in 0..m {
        let own = [
            (0, 2 * row, f64::from(row % 4 > 0)),
            (0, 2 * row + 1, 0.0),
            (0, (2 * row + 3) % (2 * m), 0.0),
            (0, 2 * m, 0.0),
            (1, row / 4, -2.0),
        ];
        let (mut form, mut side) = (LinearForm::new(), 0.0);
        for (block, at, value) in own {
            let weight = 0.5 + random.uniform();
            (form, side) = (form.entry(block, at, at, weight), side + weight * value);
            costs[block][at] += weight * y[row];
        }
        (builder, optimum) = (builder.equal(form, side), optimum + side * y[row]);
    }
    (0..=2 * m).filter(|at| at % 2 == 1 || at % 8 == 0).for_each(|at| costs[0][at] += 0.1 + random.uniform());
    let terms = costs.iter().enumerate().flat_map(|(block, own)| own.iter().enumerate().map(move |cost| (block, cost)));
    let objective = terms.fold(LinearForm::new(), |form, (block, (at, &cost))| form.entry(block, at, at, cost));
    let mut settings = cpu(1e-8);
    settings.method = Method::InteriorPoint;
    let solution = expect(Status::Optimal, &builder.minimise(objective).build().unwrap().into(), &settings);
    assert_near(solution.certificate.objective, optimum, 1e-7);
}

/// The flows of least loss in a ladder whose voltages lie in a range, with a weight of up to 100 on each line.
fn ladder(n: usize, seed: u64) -> Problem {
    let (random, entry) = (&mut Random::new(seed), |at: usize| LinearForm::new().entry(0, at, at, 1.0));
    let (mut builder, mut loss) = (Sdp::builder(&[Block::Matrix(n)]), LinearForm::new());
    let voltages = Vec::from_iter((0..n).map(|_| 0.95 + 0.1 * random.uniform()));
    for (from, to) in (2..n).flat_map(|at| [(at - 2, at), (at - 1 - random.below(2), at)]).collect::<Vec<_>>() {
        let weight = 100_f64.powf(random.uniform());
        loss = loss.entry(0, from, from, weight).entry(0, to, to, weight).entry(0, from, to, -2.0 * weight);
    }
    for at in (1..n).step_by(3) {
        builder = builder.equal(entry(at).entry(0, at - 1, at, -1.0), voltages[at] * (voltages[at] - voltages[at - 1]));
    }
    (0..n)
        .fold(builder, |own, at| own.at_most(entry(at), 1.21).at_least(entry(at), 0.81))
        .minimise(loss)
        .build()
        .unwrap()
        .into()
}

#[test]
fn a_block_too_large_to_hold_is_solved_by_its_cliques_and_comes_back_narrow() {
    let mut settings = cpu(1e-6);
    settings.method = Method::InteriorPoint;
    let solution = expect(Status::Optimal, &ladder(9000, 3), &settings);
    assert!(solution.point.x.nrows() == 9000 && solution.point.x.ncols() < 20, "{:?}", solution.point.x.shape());
}

#[test]
fn the_cliques_do_not_depend_on_the_threads() {
    let [one, three] = [1, 3].map(|threads| {
        let mut settings = cpu(1e-8);
        (settings.threads, settings.method) = (Some(threads), Method::InteriorPoint);
        expect(Status::Optimal, &ladder(600, 4), &settings).point
    });
    assert_eq!((one.x, one.multipliers), (three.x, three.multipliers));
}
