//! Costs on residuals, and second-order cones.

use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Block, BlockValue, LinearForm, Loss, Method, Phase, Problem, Sdp, Settings, Status, io};

use crate::common::*;

const SIDE: usize = 30;

/// The places and the values of 600 noisy entries of a matrix of rank 2.
fn seen() -> Vec<(usize, usize, f64)> {
    let random = &mut Random::new(3);
    let whole = normal(SIDE, 2, random) * normal(2, SIDE, random) + 0.1 * normal(SIDE, SIDE, random);
    let places = (0..SIDE * SIDE).map(|at| (at / SIDE, at % SIDE)).filter(|(i, j)| (i + j + i * j / 7) % 3 > 0);
    places.map(|(i, j)| (i, SIDE + j, whole[(i, j)])).collect()
}

fn half_trace(sign: f64) -> LinearForm {
    (0..2 * SIDE).fold(LinearForm::new(), |form, at| form.entry(0, at, at, sign / 2.0))
}

fn completion(loss: Loss) -> Sdp {
    let residuals = seen().into_iter().map(|(i, j, value)| (LinearForm::new().entry(0, i, j, 1.0), value));
    Sdp::builder(&[Block::Matrix(2 * SIDE)]).minimise(half_trace(1.0)).penalise(loss, residuals).build().unwrap()
}

/// The objective, from the first block alone.
fn cost(loss: Loss, x: &DMatrix<f64>) -> f64 {
    let residuals = DVector::from_vec(seen().iter().map(|&(i, j, value)| x.row(i).dot(&x.row(j)) - value).collect());
    let of_loss = match loss {
        Loss::Squares(weight) => weight * residuals.norm_squared(),
        Loss::Absolute(weight) => weight * residuals.abs().sum(),
        Loss::Hinge(weight) => weight * residuals.map(|own| own.max(0.0)).sum(),
        Loss::Norm(weight) => weight * residuals.norm(),
        Loss::NormAtMost(radius) if residuals.norm() < radius * (1.0 + 1e-5) => 0.0,
        _ => f64::INFINITY,
    };
    x.rows(0, 2 * SIDE).norm_squared() / 2.0 + of_loss
}

const LOSSES: [Loss; 6] = [
    Loss::Squares(0.3),
    Loss::Absolute(0.12),
    Loss::Hinge(0.3),
    Loss::Norm(3.0),
    Loss::NormAtMost(4.0),
    // The residuals vanish.
    Loss::Norm(100.0),
];

#[test]
fn each_loss_is_folded_and_has_the_optimum_of_the_interior_point_method() {
    for loss in LOSSES {
        let (problem, mut settings): (Problem, Settings) = (completion(loss).into(), cpu(1e-6));
        settings.method = Method::InteriorPoint;
        let central = expect(Status::Optimal, &problem, &settings);
        settings.method = Method::BurerMonteiro;
        let folded = expect(Status::Optimal, &problem, &settings);
        assert_eq!(folded.phases, [Phase::FirstOrder], "{loss:?}");
        for solution in [&central, &folded] {
            assert_near(cost(loss, &solution.point.x), central.certificate.objective, 2e-5);
        }
    }
}

#[test]
fn the_losses_are_folded_on_a_device_too() {
    for (loss, mut settings) in [LOSSES[0], LOSSES[1], LOSSES[4]].into_iter().zip(gpus(1e-6).into_iter().rev().cycle())
    {
        settings.method = Method::BurerMonteiro;
        let solution = expect(Status::Optimal, &completion(loss).into(), &settings);
        assert_eq!(solution.phases, [Phase::FirstOrder], "{loss:?}");
        assert_near(cost(loss, &solution.point.x), solution.certificate.objective, 2e-5);
    }
}

#[test]
fn losses_mix_with_constraints_and_outlive_a_change_of_the_data() {
    // The greatest −(x₀ − 3)² − 2|x₁ − 1| − 5·max(1 − x₂, 0) − x₁ − x₂ with x₀ ≤ 2 and |x₃ − 4| ≤ 1 is at x = (2, 1, 1, ·).
    let x = |at: usize, weight: f64| LinearForm::new().entry(0, at, at, weight);
    let builder =
        Sdp::builder(&[Block::Free(4)]).penalise(Loss::Squares(1.0), [(x(0, 1.0), 3.0)]).at_most(x(0, 1.0), 2.0);
    let builder =
        builder.penalise(Loss::Absolute(2.0), [(x(1, 1.0), 1.0)]).penalise(Loss::Hinge(5.0), [(x(2, -1.0), -1.0)]);
    let builder = builder.penalise(Loss::NormAtMost(1.0), [(x(3, 1.0), 4.0)]).penalise(Loss::Norm(1.0), []);
    let sdp = builder.maximise(x(1, -1.0).entry(0, 2, 2, -1.0)).build().unwrap();
    assert_near(optimal(sdp.clone()).certificate.objective, -3.0, 1e-7);
    assert_near(optimal(sdp.with_sides(&[5.0, 2.0, 1.0, -1.0, 4.0]).unwrap()).certificate.objective, -11.0, 1e-7);
    assert_near(optimal(sdp.with_objective(x(3, 1.0)).unwrap()).certificate.objective, 4.0, 1e-7);
    for weight in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        let error = Sdp::builder(&[Block::Free(1)]).penalise(Loss::Squares(weight), [(x(0, 1.0), 0.0)]).build();
        assert!(error.unwrap_err().to_string().contains("must be positive"));
    }
}

#[test]
fn second_order_cones_give_their_values_and_reduced_costs_and_can_be_saved() {
    // The least t + u + 2v with t ≥ ‖(3, 4)‖ and 2uv ≥ 4².
    let x = |block: usize, at: usize| LinearForm::new().entry(block, at, at, 1.0);
    let builder = Sdp::builder(&[Block::SecondOrder(3), Block::RotatedSecondOrder(3)]);
    let builder = builder.minimise(x(0, 0).entry(1, 0, 0, 1.0).entry(1, 1, 1, 2.0));
    let sdp = builder.equal(x(0, 1), 3.0).equal(x(0, 2), 4.0).equal(x(1, 2), 4.0).build().unwrap();
    let expected = [([5.0, 3.0, 4.0], [1.0, -0.6, -0.8]), ([4.0, 2.0, 4.0], [1.0, 2.0, -2.0])];
    for (block, (value, cost)) in sdp.by_block(&optimal(sdp.clone()).point).unwrap().iter().zip(expected) {
        let BlockValue::Vector { values, slack, .. } = block else { panic!("{block:?}") };
        assert!(
            values.iter().chain(slack).zip(value.iter().chain(&cost)).all(|(a, b)| (a - b).abs() < 1e-3),
            "{block:?}"
        );
    }
    let path = tempfile::tempdir().unwrap();
    io::write_problem(path.path().join("cones.dat-s"), &sdp.into(), None).unwrap();
    assert_near(
        optimal(io::read_problem(path.path().join("cones.dat-s")).unwrap().problem).certificate.objective,
        -13.0,
        1e-7,
    );
}

#[test]
fn a_cone_too_long_for_a_dense_block_takes_the_interior_point_method() {
    let (n, mut settings) = (20_000, cpu(1e-8));
    let (sides, x) = (normal(n, 1, &mut Random::new(1)), |at: usize| LinearForm::new().entry(0, at, at, 1.0));
    let builder = Sdp::builder(&[Block::SecondOrder(n + 1)]).minimise(x(0));
    let sdp = (0..n).fold(builder, |builder, at| builder.equal(x(at + 1), sides[at])).build().unwrap();
    settings.method = Method::InteriorPoint;
    assert_near(expect(Status::Optimal, &sdp.into(), &settings).certificate.objective, sides.norm(), 1e-8);
}
