//! Hermitian blocks.

use certsdp::internals::Random;
use certsdp::nalgebra::{Complex, DMatrix, DVector};
use certsdp::sprs::{CsVec, TriMat};
use certsdp::{Block, BlockValue, LinearForm, Method, Sdp, Status};

use crate::common::*;

fn complex_normal(rows: usize, cols: usize, random: &mut Random) -> DMatrix<Complex<f64>> {
    DMatrix::from_fn(rows, cols, |_, _| Complex::new(random.normal(), random.normal()))
}

fn triplets(matrix: &DMatrix<Complex<f64>>) -> TriMat<Complex<f64>> {
    let (n, places) = (matrix.nrows(), 0..matrix.len());
    let (rows, cols) = places.map(|at| (at % n, at / n)).unzip();
    TriMat::from_triplets((n, n), rows, cols, matrix.as_slice().to_vec())
}

#[test]
fn each_method_gives_an_eigenvector_of_rank_one_and_its_slack() {
    let (n, random) = (12, &mut Random::new(1));
    let (half, g) = (complex_normal(n, n, random), complex_normal(n, 1, random));
    let (matrix, term) = (&half + half.adjoint(), CsVec::new(n, (0..n).collect(), g.as_slice().to_vec()));
    let whole = &matrix - &g * g.adjoint() * Complex::from(0.5);
    let trace = (0..n).fold(LinearForm::new(), |form, at| form.entry(0, at, at, 1.0));
    let cost = LinearForm::new().hermitian(0, &triplets(&matrix)).complex_rank_one(0, -0.5, &term);
    let sdp = Sdp::builder(&[Block::Hermitian(n)]).minimise(cost).equal(trace, 1.0).build().unwrap();
    let least = whole.symmetric_eigenvalues().min();
    for method in [Method::InteriorPoint, Method::BurerMonteiro] {
        let mut settings = cpu(1e-8);
        settings.method = method;
        let solution = expect(Status::Optimal, &sdp.clone().into(), &settings);
        assert_near(solution.certificate.objective, least, 1e-7);
        let blocks = sdp.by_block(&solution.point).unwrap();
        let BlockValue::Hermitian { factor, slack, slack_terms, .. } = &blocks[0] else { panic!("{blocks:?}") };
        let expected = &whole - DMatrix::identity(n, n) * Complex::from(least);
        assert!(factor.ncols() == 1 && (&expected * factor).norm() < 1e-5, "{method:?}: {factor}");
        let mut found = DMatrix::from_fn(n, n, |row, col| slack.get(row, col).copied().unwrap_or_default());
        for (weight, g) in slack_terms {
            let g = DVector::from_column_slice(g.data());
            found += &g * g.adjoint() * Complex::from(weight);
        }
        assert!((found - expected).norm() < 1e-5);
    }
}

#[test]
fn angles_are_synchronised_at_rank_one_on_every_back_end() {
    let (n, random) = (600, &mut Random::new(2));
    let angles = 3.0 * normal(n, 1, random);
    let mut agreement = LinearForm::new();
    for (i, j) in (0..n).flat_map(|i| [7, 31, 101, 211].map(|step| (i, (step * i + step) % n))).filter(|(i, j)| i != j)
    {
        let (sin, cos) = (angles[i] - angles[j] + 0.2 * random.normal()).sin_cos();
        agreement = agreement.entry(0, i, j, cos).imaginary_entry(0, i, j, sin);
    }
    let builder = Sdp::builder(&[Block::Hermitian(n)]).maximise(agreement);
    let sdp = (0..n)
        .fold(builder, |builder, at| builder.equal(LinearForm::new().entry(0, at, at, 1.0), 1.0))
        .build()
        .unwrap();
    let truth = angles.map(|angle| Complex::new(angle.cos(), angle.sin()));
    for mut settings in everywhere(1e-7) {
        settings.method = Method::BurerMonteiro;
        let blocks = sdp.by_block(&expect(Status::Optimal, &sdp.clone().into(), &settings).point).unwrap();
        let BlockValue::Hermitian { factor, .. } = &blocks[0] else { panic!("{blocks:?}") };
        assert!(factor.ncols() == 1 && factor.dotc(&truth).norm_sqr() > 0.98 * (n * n) as f64);
    }
}

#[test]
fn complex_terms_need_a_hermitian_block_and_a_hermitian_matrix() {
    let refusal = |block, form| Sdp::builder(&[block]).minimise(form).build().unwrap_err().to_string();
    let (skew, form) = (triplets(&DMatrix::from_element(2, 2, Complex::I)), LinearForm::new);
    assert!(refusal(Block::Hermitian(2), form().hermitian(0, &skew)).contains("not Hermitian"));
    assert!(refusal(Block::Matrix(2), form().hermitian(0, &skew)).contains("a complex matrix does not fit"));
    assert!(refusal(Block::Matrix(2), form().imaginary_entry(0, 0, 1, 1.0)).contains("imaginary entry (0, 1)"));
    assert!(refusal(Block::SecondOrder(2), form().entry(0, 0, 1, 1.0)).contains("entry (0, 1) does not fit"));
}
