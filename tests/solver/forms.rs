//! Duplicate rows and the dual form, for callers who pose an SDP themselves.

use certsdp::bindings::{ConeProgram, Form, Reformulation};
use certsdp::internals::Random;
use certsdp::nalgebra::dmatrix;
use certsdp::{Block, LinearForm, Phase, Problem, Sdp};

use crate::common::*;

#[test]
fn copies_of_a_constraint_share_its_multiplier() {
    let objective = symmetric(12, &mut Random::new(1));
    let mut constraints = Vec::from_iter((0..12).map(|i| (entry(12, i, i), 1.0)));
    let once = optimal(sdp(&objective, &constraints));
    constraints.extend([(entry(12, 0, 0), 1.0), (-entry(12, 0, 0), -1.0), (0.0 * entry(12, 0, 0), 0.0)]);
    let thrice = optimal(sdp(&objective, &constraints));
    assert_eq!((once.certificate.objective, once.work.products), (thrice.certificate.objective, thrice.work.products));
    let (third, y) = (once.point.multipliers[0] / 3.0, thrice.point.multipliers);
    assert_eq!([y[0], y[12], y[13], y[14]], [third, third, -third, 0.0]);
}

#[test]
fn an_inequality_in_few_variables_is_solved_through_its_dual() {
    // The least t with tI − A ⪰ 0, by an equation for each entry of that matrix.
    let (n, blocks) = (150, [Block::Matrix(150), Block::Free(1)]);
    let a = symmetric(n, &mut Random::new(2));
    let mut builder = Sdp::builder(&blocks).minimise(LinearForm::new().entry(1, 0, 0, 1.0));
    for (i, j) in (0..n).flat_map(|i| (i..n).map(move |j| (i, j))) {
        builder = builder.equal(LinearForm::new().entry(0, i, j, 1.0).entry(1, 0, 0, -f64::from(i == j)), -a[(i, j)]);
    }
    let solution = optimal(builder.build().unwrap());
    assert_near(solution.certificate.objective, a.symmetric_eigenvalues().max(), 1e-8);
    assert!(solution.phases.contains(&Phase::InteriorPoint), "too large for that method in its own form");
}

#[test]
fn both_forms_give_the_point_and_the_multipliers_of_a_program_over_every_cone() {
    // The least t + tr H + tr S with t ≥ ‖(3, u)‖, u = 4, Im H₀₁ = 2, S₀₁ = −1 and u ≤ v, for v ≥ 0 and a free u.
    let cones = vec![Block::SecondOrder(3), Block::Hermitian(2), Block::Matrix(2), Block::Free(1), Block::Diagonal(1)];
    let rows: [&[(usize, f64)]; 7] = [
        &[(0, 1.0), (3, 1.0), (5, 1.0), (7, 1.0), (9, 1.0), (11, 0.5)],
        &[(1, 1.0), (12, -3.0)],
        &[(2, 1.0), (10, -1.0)],
        &[(10, 1.0), (12, -4.0)],
        &[(6, 1.0), (12, -2.0)],
        &[(8, 1.0), (12, 1.0)],
        &[(10, 1.0), (11, -1.0)],
    ];
    let starts = (0..=7).map(|count| rows[..count].iter().map(|row| row.len()).sum()).collect();
    let (columns, values) = rows.concat().into_iter().unzip();
    let program =
        ConeProgram::new(cones, (starts, columns, values), &[false, false, false, false, false, true]).unwrap();
    for form in [Form::Primal, Form::Dual] {
        let posed = Reformulation::new(&program, form);
        let point = posed.undo(&optimal(Problem::from(posed.sdp())).point);
        let x = dmatrix![5.0; 3.0; 4.0; 2.0; 0.0; 2.0; 2.0; 1.0; -1.0; 1.0; 4.0; 4.0];
        let multipliers = dmatrix![-0.6; -0.8; -1.3; -2.0; 2.0; 0.5];
        assert!((&point.x - x).amax() < 1e-3 && (&point.multipliers - multipliers).amax() < 1e-3, "{point:?}");
    }
}
