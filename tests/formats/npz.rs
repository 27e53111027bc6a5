//! NumPy archives. `tests/data/make_npz.py` writes the fixtures under `numpy/`.

use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::sprs::{CsVec, TriMat};
use certsdp::{Point, Quadratic, Ray};

use super::*;

pub fn sample_qmp() -> Qmp {
    let a0 = TriMat::from_triplets((3, 3), vec![0, 0, 1], vec![0, 1, 0], vec![2.0, -1.0, -1.0]);
    let a1 = TriMat::from_triplets((3, 3), vec![2], vec![2], vec![4.0]);
    let (b0, b2) = (
        DMatrix::from_row_slice(3, 2, &[1., 2., 3., 4., 5., -6.]),
        DMatrix::from_row_slice(3, 2, &[0., 0., 0.5, 0., 0., 0.]),
    );
    let (g0, g2) = (CsVec::new(3, vec![1], vec![1.0]), CsVec::new(3, vec![0, 2], vec![1.0, -2.0]));
    Qmp::builder(3, 2)
        .minimise(Quadratic::new().matrix(&a0).rank_one(1.0, &g0).linear(&b0).constant(0.25))
        .equal_to_zero(Quadratic::new().matrix(&a1).constant(-1.0))
        .at_most_zero(Quadratic::new().rank_one(3.0, &g2).linear(&b2).constant(-2.0))
        .build()
        .unwrap()
}

fn sample_x() -> DMatrix<f64> {
    DMatrix::from_row_slice(3, 2, &[1., 2., 3., 4., 5., 6.])
}

fn numpy(name: &str) -> Result<ProblemFile> {
    io::read_problem(fixture(&format!("numpy/{name}.npz")))
}

#[test]
fn every_way_of_saving_gives_the_same_problem() {
    let extended = cfg!(target_arch = "x86_64").then_some("longdouble");
    for name in
        ["stored", "compressed", "column-major", "big-endian", "narrow", "all-float"].into_iter().chain(extended)
    {
        let file = numpy(name).unwrap();
        assert_eq!((&file.planted, file.warnings.len()), (&Some(sample_x()), 0), "{name}");
        assert_eq!(qmp(file), sample_qmp(), "{name}");
    }
    // Sparse and dense storage differ in memory, and agree once written out.
    assert_eq!(written("p.dat-s", numpy("sparse").unwrap().problem), written("p.dat-s", sample_qmp()));
    assert_warns(&numpy("extra").unwrap(), "ignored: `note`");
    let linear = Qmp::builder(3, 2).minimise(Quadratic::new().linear(&DMatrix::from_row_slice(
        3,
        2,
        &[1., 2., 3., 4., 5., -6.],
    )));
    assert_eq!(qmp(numpy("linear").unwrap()), linear.build().unwrap());
}

#[test]
fn faulty_arrays_are_refused_by_name() {
    for (name, cause) in [
        ("bad-object", "array `extra`: it holds pickled Python objects"),
        ("bad-complex", "array `c`: its type is '<c16'"),
        ("bad-asymmetric", "A_0: the matrix is not symmetric"),
        ("bad-nan", "array `A_value`: entry 1 is NaN"),
        ("bad-index", "array `A_row`: entry 0 is 3.0, but it must be a whole number, at least 0 and below 3"),
        ("bad-fraction", "array `A_row`: entry 0 is 1.5"),
        ("bad-length", "array `A_col`: it has 2 entries, but `A_index` has 5"),
        ("bad-missing", "the array `A_col` is missing"),
        ("bad-shape", "array `B`: its shape is (2, 3, 2), but it must be (3, n, k)"),
        ("bad-version", "the file has version 2"),
        ("bad-claim", "array `B`: its header claims 4800000128 bytes"),
        ("bad-overflow", "array `B`: its header does not describe a plain array"),
        ("solution", "looks like a solution"),
    ] {
        assert_refused(numpy(name), cause);
    }
}

#[test]
fn damage_to_any_byte_is_refused_or_changes_nothing() {
    for name in ["stored", "compressed"] {
        let bytes = std::fs::read(fixture(&format!("numpy/{name}.npz"))).unwrap();
        assert_refused(read("p.npz", &bytes[..bytes.len() / 2]), "damaged or cut short");
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << (at % 8);
            if let Ok(file) = read("p.npz", damaged) {
                assert_eq!(qmp(file), sample_qmp(), "{name}, byte {at}");
            }
        }
    }
}

#[test]
fn a_large_array_is_read_in_parts_under_one_checksum() {
    let part = |seed: usize| DMatrix::from_fn(100_000, 3, |row, col| (seed + 3 * row + col) as f64);
    let linear = |seed| Quadratic::new().linear(&part(seed));
    let large = Qmp::builder(100_000, 3).minimise(linear(1)).equal_to_zero(linear(2)).build().unwrap();
    with_path("p.npz", |path| {
        io::write_problem(path, &large.clone().into(), Some(&part(3))).unwrap();
        let file = io::read_problem(path).unwrap();
        assert!(file.planted == Some(part(3)) && qmp(file) == large);
        let mut bytes = std::fs::read(path).unwrap();
        bytes[4_000_000] ^= 1;
        assert_refused(read("p.npz", bytes), "array `B`: its data is damaged: the checksum is wrong");
    });
}

fn full_point() -> Point {
    let mut point = Point::new(sample_x(), DVector::from_vec(vec![0.1, -7.0]));
    point.relaxed = Some(DMatrix::from_fn(3, 5, |row, col| (row * 5 + col) as f64));
    point.ray = Some(Ray::Infeasible(DVector::from_vec(vec![-1.0, 0.5])));
    point
}

/// These two files are never written again: every later release must open them.
#[test]
fn files_of_format_version_1_open_whole() {
    let file = io::read_problem(fixture("problem-v1.npz")).unwrap();
    assert_eq!(io::read_solution(fixture("solution-v1.npz"), &file.problem).unwrap(), full_point());
    assert_eq!((&file.planted, file.warnings.len()), (&Some(sample_x()), 0));
    assert_eq!(qmp(file), sample_qmp());
}

#[test]
fn solutions_are_checked_against_the_problem() {
    let (path, problem) = (fixture("numpy/solution.npz"), Problem::from(sample_qmp()));
    assert_eq!(io::read_solution(&path, &problem).unwrap(), Point::new(sample_x(), DVector::from_vec(vec![1.0, 0.0])));
    let against = |n, k| io::read_solution(&path, &Qmp::builder(n, k).build().unwrap().into());
    assert_refused(against(2, 3), "array `X`: it is 3×2, but this problem needs 2×3");
    assert_refused(against(3, 2), "array `gamma`: it is 2×1, but this problem needs 0×1");
    let plain = io::read_problem(fixture("plain.dat-s")).unwrap().problem;
    assert_refused(io::read_solution(&path, &plain), "the array `factor` is missing");
    assert_refused(io::read_solution(fixture("numpy/stored.npz"), &problem), "looks like a problem");
    with_path("s.npz", |path| {
        let broken = Point::new(sample_x() * f64::NAN, DVector::zeros(2));
        assert_refused(io::write_solution(path, &problem, &broken), "array `X`: it has an entry that is NaN");
        let mut point = Point::new(DMatrix::identity(5, 4), DVector::from_vec(vec![1.0, 2.0, 3.0]));
        point.ray = Some(Ray::Unbounded(DMatrix::identity(5, 1)));
        for (problem, point) in [(&plain, point), (&problem, full_point())] {
            io::write_solution(path, problem, &point).unwrap();
            assert_eq!(io::read_solution(path, problem).unwrap(), point);
        }
    });
}
