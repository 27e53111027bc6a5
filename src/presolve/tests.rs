//! A round trip through each transform.

use super::reformulation::{dual, lift, substitution};
use super::*;
use crate::linalg::{Random, Shape, dot};
use crate::problem::{Cone, ConeProgram, Entry, Function, RankOne};
use crate::{Block, LinearForm};

/// Undoes a random point of the new problem, and rays. Each must come back from a further trip as it was. Returns the
/// Lagrangians of the two problems at the point.
fn round_trip(old: &Qmp, new: &Qmp, stack: &Stack, width: usize) -> [f64; 2] {
    let (shape, random) = (Shape::uniform(new.n, width), &mut Random::new(1));
    let point = PrimalDual::owned(Tall::random(&shape, 1.0, random), random.unit_vector(new.m()));
    for role in [Role::Solution, Role::PrimalRay, Role::DualRay] {
        let undone = stack.undo(PrimalDual { role, ..point.clone() });
        let again = stack.undo(stack.forward(undone.clone()));
        let [a, b] = [&undone, &again].map(|own| [&own.x.values[..], &own.multipliers].concat());
        assert_eq!((undone.x.height(), undone.multipliers.len(), undone.role), (old.n, old.m(), again.role));
        assert!(a.len() == b.len() && a.iter().zip(&b).all(|(a, b)| (a - b).abs() <= 1e-12 * (1.0 + a.abs())));
    }
    let lagrangian =
        |qmp: &Qmp, at: &PrimalDual| dot(&qmp.exact().values(&at.x), &[&[1.0], &at.multipliers[..]].concat());
    [lagrangian(old, &stack.undo(point.clone())), lagrangian(new, &point)]
}

/// The QMP that a transform makes of another, which must have the same Lagrangian.
fn transformed(sdp: Option<&Sdp>, old: &Qmp, transform: fn(&mut Presolve), width: usize) -> Qmp {
    let mut presolve = Presolve { sdp, qmp: old.clone(), stack: Stack::default(), data_error: 0.0, is_hinted: false };
    transform(&mut presolve);
    let [before, after] = round_trip(old, &presolve.qmp, &presolve.stack, width);
    assert!((before / after - 1.0).abs() < 1e-12, "{before} became {after}");
    presolve.qmp
}

/// With a fixed corner of order 2, two free variables, a dense g gᵀ, and a constraint three times over.
fn sdp() -> Sdp {
    let entry = |row, col, value| LinearForm::new().entry(0, row, col, value);
    let sum = |sign: f64| entry(1, 4, sign).entry(0, 3, 3, 1e5 * sign).entry(1, 0, 0, 2.0 * sign);
    let ones = (0..64).fold(LinearForm::new(), |form, at| form.entry(0, 1 + at / 8, 1 + at % 8, 1.0));
    let builder = Sdp::builder(&[Block::Matrix(9), Block::Free(2)]).minimise(entry(0, 5, 3.0).entry(1, 1, 1, 1.0));
    let builder = builder.equal(entry(0, 0, 1.0), 2.0).equal(entry(0, 1, 1.0), 0.5).equal(entry(1, 1, 1.0), 3.0);
    builder.equal(sum(1.0), 1.0).at_most(ones, 4.0).equal(sum(-1.0), -1.0).equal(sum(1.0), 1.0).build().unwrap()
}

#[test]
fn duplicates_free_variables_and_a_known_block() {
    let (sdp, size) = (sdp(), |qmp: Qmp| (qmp.n, qmp.k, qmp.m()));
    assert_eq!(size(transformed(Some(&sdp), &sdp.factored, drop_duplicates, 3)), (13, 0, 5));
    assert_eq!(size(transformed(Some(&sdp), &sdp.factored, free_variables::linearise, 1)), (11, 1, 7));
    assert_eq!(size(transformed(Some(&sdp), &sdp.factored, known_block::eliminate, 3)), (11, 2, 4));
}

#[test]
fn rank_one_terms() {
    let sdp = sdp();
    assert_eq!(transformed(Some(&sdp), &sdp.factored, rank_one::compact, 2).terms().count(), 1);
    let rank_one = vec![RankOne { weight: 0.3, vector: vec![(0, 0.1), (2, -7.0)] }];
    let qmp = Qmp::from_tidy(3, 2, vec![Function { rank_one, ..Function::scaled_norm(3, 1.0, 0.0) }]);
    assert_eq!(transformed(None, &qmp, rank_one::expand, 2).objective().matrix[1], Entry::new(0, 2, -0.21));
}

#[test]
fn scaling() {
    let (old, mut stack) = (sdp().factored, Stack::default());
    let (scaling, new, _) = Scaling::equilibrate(&old);
    let unit = scaling.functions[0];
    stack.push(Arc::new(scaling));
    let [before, after] = round_trip(&old, &new, &stack, 2);
    assert!(old != new && (unit * before / after - 1.0).abs() < 1e-12);
}

#[test]
fn lifts_duals_and_substitutions() {
    let cones = [Cone::Free(3), Cone::Semidefinite(2), Cone::Hermitian(2), Cone::SecondOrder(4), Cone::Nonnegative(2)];
    let random = &mut Random::new(2);
    let row = |at: usize| ([at % 3, 3 + at, 9 + at].map(|column| (column, random.normal())), 1.0, at > 3);
    let program = ConeProgram::from_rows(cones.to_vec(), (0..7).map(row));
    let [mut of_lift, mut of_dual, mut of_substitution] = [(); 3].map(|()| Stack::default());
    let [before, after] = round_trip(&program.linear, &lift::lift(&program, &mut of_lift).factored, &of_lift, 4);
    assert!((before / after - 1.0).abs() < 1e-12);
    let dual = dual::dualise(program.clone(), &mut of_dual);
    assert_eq!((dual.linear.n, dual.linear.m()), (11 + 6, 16));
    round_trip(&program.linear, &dual.linear, &of_dual, 1);
    let reduced = substitution::substitute(program.clone(), &mut of_substitution);
    assert!(reduced.linear.m() == 3 && !reduced.cones.iter().any(|cone| matches!(cone, Cone::Free(_))));
    round_trip(&program.linear, &reduced.linear, &of_substitution, 1);
}
