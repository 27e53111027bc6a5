//! A round trip through each transform.

use super::reformulation::{dual, lift, rotation, substitution};
use super::standard::chordal::Decomposition;
use super::standard::dependent::{Effort, drop_constraints, drop_free_variables};
use super::standard::{faces, null_rows, relaxation};
use super::*;
use crate::linalg::{Random, Shape, dot};
use crate::problem::{ConeProgram, Entry, Function, RankOne};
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
    let cones = [Block::Free(3), Block::Matrix(2), Block::Hermitian(2), Block::SecondOrder(4), Block::Diagonal(2)];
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
    assert!(reduced.linear.m() == 3 && !reduced.cones.iter().any(|cone| matches!(cone, Block::Free(_))));
    round_trip(&program.linear, &reduced.linear, &of_substitution, 1);
}

#[test]
fn a_sum_of_squares_becomes_a_rotated_cone_with_no_cost_on_its_constant() {
    let rows = [vec![(0, 1.0)], vec![(0, 3.0), (1, -3.0)], vec![(1, 0.5), (2, 2.0)]];
    let program = ConeProgram::from_rows(vec![Block::SecondOrder(4)], rows.into_iter().map(|row| (row, -2.0, false)));
    let mut stack = Stack::default();
    let rotated = rotation::rotate(program.clone(), &mut stack);
    assert_eq!(
        (&rotated.cones[..], rotated.rows().next().unwrap().0.count()),
        (&[Block::RotatedSecondOrder(4)][..], 1)
    );
    let [before, after] = round_trip(&program.linear, &rotated.linear, &stack, 1);
    assert!((before / after - 1.0).abs() < 1e-12);
}

type Term = (usize, usize, usize, f64);

const EFFORT: Effort = Effort { tolerance: 1e-8, allowance: 1e9 };

/// The standard form of an SDP from the (block, row, column, value) and the side of each form.
fn standard(blocks: &[Block], forms: &[(&[Term], f64)]) -> Qmp {
    let form =
        |at: usize| forms[at].0.iter().fold(LinearForm::new(), |form, own| form.entry(own.0, own.1, own.2, own.3));
    let builder =
        (1..forms.len()).fold(Sdp::builder(blocks).minimise(form(0)), |own, at| own.equal(form(at), forms[at].1));
    relaxation::relax(&Structure::new(&builder.build().unwrap().factored), &mut Stack::default())
}

#[test]
fn a_relaxation_has_the_values_of_its_qmp_but_for_the_slacks() {
    let (sdp, mut stack) = (sdp(), Stack::default());
    let old = transformed(Some(&sdp), &sdp.factored, known_block::eliminate, 3);
    let new = relaxation::relax(&Structure::new(&old), &mut stack);
    let point =
        PrimalDual::owned(Tall::random(&Shape::uniform(old.n, 3), 0.1, &mut Random::new(1)), vec![1.0; old.m()]);
    let relaxed = stack.forward(point.clone());
    let undone = stack.undo(relaxed.clone());
    let values = [old.exact().values(&point.x), old.exact().values(&undone.x), new.exact().values(&relaxed.x)];
    assert_eq!((new.m(), undone.multipliers), (old.m() + 3, point.multipliers));
    for (at, function) in old.functions.iter().enumerate() {
        let (own, met) = (values[0][at], if function.inequality { values[0][at].max(0.0) } else { values[0][at] });
        assert!(
            (values[1][at] - own).abs().max((values[2][at] - met).abs()) <= 1e-12 * (1.0 + own.abs()),
            "{values:?}"
        );
    }
}

#[test]
fn cliques_that_were_turned_apart_are_put_together() {
    // A band, and a last row that meets all the others.
    let (n, random, mut stack) = (60, &mut Random::new(3), Stack::default());
    let link = |row: usize| {
        [(row + 1).min(n - 1), (row + 3).min(n - 1), n - 1].map(|col| Entry::new(row, col, random.normal()))
    };
    let functions =
        (0..n).map(link).map(|own| Function { matrix: crate::problem::merged(own.to_vec()), ..Function::default() });
    let old = Qmp::from_tidy(n, 1, functions.collect::<Vec<_>>());
    let new = Decomposition::find(&old, 1e6, |_| 0.0).unwrap().apply(&old, &mut stack);
    let x = Tall::random(&Shape::uniform(n, 3), 1.0, random);
    let (mut copies, blocks) =
        (stack.forward(PrimalDual::owned(x.clone(), vec![])).x.into_owned(), Structure::new(&new));
    assert!(blocks.blocks().count() > 40 && blocks.blocks().order(blocks.blocks().largest) < 8);
    (0..new.n).for_each(|row| copies.row_mut(row).rotate_left(blocks.blocks().of(row) % 3));
    let (wanted, undone) = (old.exact().values(&x), stack.undo(PrimalDual::owned(copies.clone(), vec![0.0; new.m()])));
    assert_eq!((undone.x.width, undone.multipliers.len()), (3, old.m()));
    for values in [old.exact().values(&undone.x), new.exact().values(&copies)] {
        let wanted = wanted.iter().chain(std::iter::repeat(&0.0));
        assert!(values.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 1e-12));
    }
}

#[test]
fn a_dependent_row_is_dropped_unless_it_contradicts_the_others() {
    let third = 0.333_333_333_3;
    let (first, second) = ([(0, 0, 0, 1.0), (0, 0, 1, 1.0)], [(0, 0, 1, 2.0), (0, 1, 1, 1.0)]);
    for (side, left) in [(2.0 * third, 2), (0.7, 3)] {
        let sum = [(0, 0, 0, third), (0, 0, 1, 1.0), (0, 1, 1, third)];
        let qmp = standard(&[Block::Matrix(2)], &[(&first, 0.0), (&first, 1.0), (&second, 1.0), (&sum, side)]);
        assert_eq!(drop_constraints(&qmp, EFFORT, &mut Stack::default()).unwrap_or(qmp).m(), left);
    }
    for (cost, is_dropped) in [(third, true), (0.3, false)] {
        let rows =
            [[(1, 0, 0, 1.0), (1, 1, 1, cost)], [(1, 0, 0, 3.0), (1, 1, 1, 1.0)], [(1, 0, 0, 1.0), (1, 1, 1, third)]];
        let qmp = standard(&[Block::Matrix(1), Block::Free(2)], &[(&rows[0], 0.0), (&rows[1], 1.0), (&rows[2], 1.0)]);
        assert_eq!(drop_free_variables(&qmp, EFFORT, &mut Stack::default()).is_some(), is_dropped);
    }
}

#[test]
fn a_null_vector_of_every_slack_costs_a_row_and_one_that_turns_does_not() {
    let blocks = [Block::Matrix(3), Block::Free(2)];
    let rows_left = |qmp: Qmp| {
        let left = null_rows::drop_null_rows(&qmp, EFFORT, &mut Stack::default()).unwrap_or(qmp);
        left.functions
            .iter()
            .flat_map(|function| function.curved_rows())
            .collect::<std::collections::BTreeSet<_>>()
            .len()
    };
    // The moments of (1, x, y), with x = 1 in its first and second moments.
    let one = [(0, 0, 0, 1.0), (1, 0, 0, -1.0), (1, 1, 1, -1.0)];
    let (x, square, rest) = ([(0, 0, 1, 2.0), (1, 0, 0, 1.0)], [(0, 1, 1, 1.0), (1, 1, 1, 1.0)], [(0, 2, 2, 1.0)]);
    let with_y = |y: &[_], xy: &[_]| {
        standard(&blocks, &[(&one, 0.0), (&x, 0.0), (&square, 0.0), (&rest, 1.0), (y, 0.0), (xy, 0.0)])
    };
    assert_eq!(rows_left(with_y(&[(0, 0, 2, 2.0), (0, 1, 2, 2.0)], &rest)), 2);
    assert_eq!(rows_left(with_y(&[(0, 0, 2, 2.0)], &[(0, 1, 2, 2.0)])), 3);
    assert_eq!(rows_left(standard(&blocks, &[(&rest, 0.0), (&[(0, 0, 2, 1.0)], 0.0), (&[(0, 1, 2, 1.0)], 0.0)])), 3);
}

#[test]
fn a_face_comes_back_with_a_definite_slack_and_a_stationary_point() {
    // Y₀₀ + Y₀₁ + Y₁₁ = 0 leaves Y₂₂ = 1 alone, and an indefinite matrix exposes nothing.
    let (cost, unit) = ([(0, 0, 2, 1.0), (0, 1, 1, -5.0)], [(0, 2, 2, 1.0)]);
    let with = |off: f64| {
        standard(
            &[Block::Matrix(3)],
            &[(&cost, 0.0), (&[(0, 0, 0, 1.0), (0, 0, 1, off), (0, 1, 1, 1.0)], 0.0), (&unit, 1.0)],
        )
    };
    let (old, mut stack) = (with(1.0), Stack::default());
    assert!(faces::sieve(&with(2.0), 1e-10, &mut stack).is_none());
    assert_eq!(faces::sieve(&old, 1e-10, &mut stack).unwrap().m(), 1);
    let just_definite = 1e-9 * old.functions.get(2).matrix[0].value.signum();
    let point = stack.undo(PrimalDual::owned(Tall::new(1, vec![0.0, 0.0, 1.0]), vec![just_definite]));
    let mut slack = DMatrix::<f64>::zeros(3, 3);
    for (function, weight) in old.functions.iter().zip([1.0].iter().chain(&point.multipliers)) {
        function.both_triangles().for_each(|(row, col, value)| slack[(row, col)] += weight * value);
    }
    assert!((&slack * point.x.to_matrix()).amax() < 1e-8 && slack.cholesky().is_some());
}
