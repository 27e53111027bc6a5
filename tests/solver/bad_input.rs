//! The library's refusals.

use certsdp::nalgebra::{DMatrix, DVector, dmatrix};
use certsdp::sprs::{CsMat, CsVec};
use certsdp::{BackendKind, Error, Point, Qmp, Quadratic, Regularity, Run, Solver, Status, verify};

use crate::common::*;

#[track_caller]
fn refuses<T: std::fmt::Debug>(result: certsdp::Result<T>, words: &[&str]) {
    let error = result.unwrap_err();
    assert!(
        matches!(error, Error::Input { .. }) && words.iter().all(|word| error.to_string().contains(word)),
        "{error}"
    );
}

#[test]
fn a_bad_function_is_named_with_its_fault() {
    let second =
        |function: Quadratic| Qmp::builder(2, 1).equal_to_zero(Quadratic::new()).equal_to_zero(function).build();
    refuses(second(Quadratic::new().matrix(&CsMat::eye(3))), &["function 2", "3×3", "2×2"]);
    refuses(second(Quadratic::new().linear(&DMatrix::zeros(2, 2))), &["function 2", "B is 2×2"]);
    refuses(second(Quadratic::new().matrix(&sparse(&dmatrix![1.0, 2.0; 0.0, 1.0]))), &["function 2", "not symmetric"]);
    refuses(second(Quadratic::new().matrix(&sparse(&dmatrix![1.0, f64::NAN; 3.0, 1.0]))), &["function 2", "NaN"]);
    refuses(second(Quadratic::new().matrix(&sparse(&dmatrix![1.0, 0.0; f64::INFINITY, 1.0]))), &["function 2", "inf"]);
    refuses(second(Quadratic::new().linear(&dmatrix![0.0; f64::NAN])), &["function 2", "(1, 0)", "NaN"]);
    refuses(second(Quadratic::new().constant(f64::INFINITY)), &["function 2", "inf"]);
    refuses(second(Quadratic::new().rank_one(1.0, &CsVec::new(5, vec![4], vec![1.0]))), &["function 2", "5×5"]);
    refuses(Qmp::builder(0, 1).build(), &["one row"]);
    refuses(Qmp::builder(1, 0).build(), &["one column"]);
}

#[test]
fn bad_points_and_settings_are_refused() {
    let problem = family(5, 2, 3, 0).qmp.into();
    let point = |rows, m, value| Point::new(DMatrix::from_element(rows, 2, value), DVector::zeros(m));
    refuses(verify(&problem, &point(4, 3, 0.0), 1e-8), &["4×2", "5×2"]);
    refuses(verify(&problem, &point(5, 3, f64::NAN), 1e-8), &["NaN"]);
    refuses(verify(&problem, &point(5, 3, 0.0), 0.0), &["tolerance"]);
    assert_eq!(verify(&problem, &point(5, 3, 1e300), 1e-8).unwrap().proves, None);
    refuses(Solver::default().solve_with(&problem, Run::new().warm_start(&point(4, 3, 0.0))), &["4×2"]);
    refuses(Solver::default().finish(&problem, &DVector::zeros(7), Run::new()), &["multipliers"]);
    refuses(Solver::new(cpu(f64::NAN)).solve(&problem), &["tolerance"]);
    refuses(Regularity::new(2.0, 1.0, 1.0, 1.0, 5.0), &["mu"]);
    // A warm start that overflows is no worse than none.
    let solution = Solver::default().solve_with(&problem, Run::new().warm_start(&point(5, 3, 1e300))).unwrap();
    assert_eq!(solution.status, Status::Optimal);
}

#[test]
fn a_missing_adapter_is_a_device_error_that_lists_those_there_are() {
    let mut settings = cpu(1e-8);
    (settings.backend, settings.adapter) = (BackendKind::Gpu, Some("no such card".to_owned()));
    let error = Solver::new(settings).solve(&family(5, 1, 1, 0).qmp.into()).unwrap_err();
    assert!(matches!(error, Error::Device { .. }) && error.to_string().contains(&certsdp::adapters()[0].name()));
}
