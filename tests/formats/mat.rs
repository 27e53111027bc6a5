//! SeDuMi's and SDPT3's variables in MATLAB files.

use std::f64::consts::SQRT_2;

use certsdp::nalgebra::{DMatrix, dmatrix};
use certsdp::{Block, Solver, Status};
use rand::RngExt;

use super::mat_writer::{Style, Value, row};
use super::round_trips::for_each_seed;
use super::*;

type Variables = Vec<(&'static str, Value)>;

fn read_variables(variables: &[(&str, Value)]) -> Result<ProblemFile> {
    read("p.mat", Style::default().file(variables))
}

/// The file minimises, and has these blocks and the negated data of this SDPA text.
#[track_caller]
fn assert_reads_as(file: ProblemFile, blocks: &[Block], sdpa: &str) {
    let found = sdp(file);
    assert!(found.minimises());
    assert_eq!(found.blocks(), blocks);
    let text = |sdp| String::from_utf8(written("p.dat-s", sdp)).unwrap();
    assert_eq!(text(found), text(sdp(read("p.dat-s", sdpa).unwrap())));
}

/// Minimise ⟨[2 1; 1 2], X⟩ subject to tr X = 1, with some variables replaced or added.
fn sedumi(changes: Variables) -> Variables {
    let cone = Value::Struct(vec![("s", row(&[2.0]))]);
    changed(
        vec![("A", row(&[1.0, 0.0, 0.0, 1.0])), ("b", row(&[1.0])), ("c", row(&[2.0, 1.0, 1.0, 2.0])), ("K", cone)],
        changes,
    )
}

/// The same problem.
fn sdpt3(changes: Variables) -> Variables {
    let (blk, cost) = (vec![Value::Letter('s'), row(&[2.0])], Value::Dense(dmatrix![2.0, 1.0; 1.0, 2.0]));
    changed(
        vec![("blk", Value::Cells(1, blk)), ("At", row(&[1.0, 0.0, 1.0])), ("C", cost), ("b", row(&[1.0]))],
        changes,
    )
}

const TRACE: &str = "1\n1\n2\n-1\n0 1 1 1 -2\n0 1 1 2 -1\n0 1 2 2 -2\n1 1 1 1 -1\n1 1 2 2 -1\n";

fn changed(mut variables: Variables, changes: Variables) -> Variables {
    variables.retain(|(name, _)| changes.iter().all(|change| change.0 != *name));
    [variables, changes].concat()
}

fn cone_with(name: &'static str, value: Value) -> Variables {
    sedumi(vec![("K", Value::Struct(changed(vec![("s", row(&[2.0]))], vec![(name, value)])))])
}

#[test]
fn scipy_files_of_both_forms_hold_one_problem() {
    let expected = "3\n4\n-2 -1 2 1\n1 -2 -0.5\n\
        0 1 1 1 -1\n0 1 2 2 1\n0 2 1 1 -2\n0 3 1 1 -2\n0 3 1 2 -1\n0 3 2 2 -2\n0 4 1 1 -3\n\
        1 1 1 1 -1\n1 1 2 2 1\n1 2 1 1 -1\n2 3 1 1 -1\n2 3 2 2 -1\n3 3 1 2 -0.5\n3 4 1 1 -1\n";
    for name in ["sedumi", "sedumi-struct", "sdpt3", "sdpt3-struct"] {
        let file = io::read_problem(fixture(&format!("matlab/{name}.mat"))).unwrap();
        assert!(file.warnings.is_empty(), "{name}: {:?}", file.warnings);
        assert_reads_as(file, &[Block::Free(1), Block::Diagonal(1), Block::Matrix(2), Block::Matrix(1)], expected);
    }
}

/// `make_mat.py` states the problem.
#[test]
fn the_solution_has_the_signs_and_the_layout_of_the_file() {
    let solution = Solver::default().solve(&io::read_problem(fixture("matlab/sedumi.mat")).unwrap().problem).unwrap();
    assert_eq!(solution.status, Status::Optimal);
    let (certificate, factor, y) = (solution.certificate, solution.point.x, solution.point.multipliers);
    let whole = &factor * factor.transpose();
    for (found, expected) in [
        (certificate.objective, 4.0),
        (certificate.bound.unwrap(), 4.0),
        (whole[(0, 0)] - whole[(1, 1)], -1.0),
        (whole[(3, 4)], 0.5),
        (y[0], 1.0),
        (y[1], 2.0),
        (y[2], 2.0),
    ] {
        assert!((found - expected).abs() < 1e-5, "{found} is not {expected}");
    }
}

#[test]
fn the_spellings_that_the_solvers_take_are_read() {
    let identity = || Value::Dense(DMatrix::identity(2, 2));
    for variables in [
        sedumi(vec![("c", row(&[2.0, 2.0, 0.0, 2.0]))]),
        sedumi(vec![("A", Value::Logical(dmatrix![1.0; 0.0; 0.0; 1.0]))]),
        cone_with("q", row(&[0.0])),
        cone_with("f", Value::Unset),
        [sedumi(vec![("b", row(&[7.0]))]), vec![("b", row(&[1.0]))]].concat(),
        sdpt3(vec![]),
        sdpt3(vec![("At", Value::Cells(1, vec![identity()]))]),
    ] {
        assert_reads_as(read_variables(&variables).unwrap(), &[Block::Matrix(2)], TRACE);
    }
    let zeros = read_variables(&sedumi(vec![("c", row(&[0.0]))])).unwrap();
    assert_reads_as(zeros, &[Block::Matrix(2)], "1\n1\n2\n-1\n1 1 1 1 -1\n1 1 2 2 -1\n");
}

#[test]
fn the_name_of_a_square_matrix_says_which_way_it_lies() {
    let (a, cone) = (dmatrix![1.0, 2.0; 0.0, 3.0], Value::Struct(vec![("l", row(&[2.0]))]));
    for matrix in [("A", Value::Dense(a.clone())), ("At", Value::Dense(a.transpose()))] {
        let file = read_variables(&[matrix, ("b", row(&[0.0])), ("c", row(&[0.0])), ("K", cone.clone())]).unwrap();
        assert_reads_as(file, &[Block::Diagonal(2)], "2\n1\n-2\n0 0\n1 1 1 1 -1\n1 1 2 2 -2\n2 1 2 2 -3\n");
    }
}

fn complex(real: &[f64], imaginary: &[f64]) -> Value {
    let [real, imaginary] = [real, imaginary].map(|part| DMatrix::from_row_slice(1, part.len(), part));
    Value::Complex(real, imaginary)
}

#[track_caller]
fn assert_solves_to(variables: &[(&str, Value)], blocks: &[Block], optimum: f64) {
    let found = sdp(read_variables(variables).unwrap());
    assert_eq!(found.blocks(), blocks);
    let solution = Solver::default().solve(&found.into()).unwrap();
    assert_eq!(solution.status, Status::Optimal);
    assert!((solution.certificate.objective - optimum).abs() < 1e-6, "{}", solution.certificate.objective);
}

#[test]
fn second_order_cones_come_after_the_nonnegative_variables() {
    // The least s + t + u + v with s = 1, t ≥ ‖(3, 4)‖ and 2uv ≥ 2².
    let pick = |at: &[usize], n| Value::Dense(DMatrix::from_fn(at.len(), n, |row, col| f64::from(at[row] == col)));
    let cone = Value::Struct(vec![("r", row(&[3.0])), ("q", row(&[3.0])), ("l", row(&[1.0]))]);
    let (cost, sides) = (row(&[1.0, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0]), row(&[1.0, 3.0, 4.0, 2.0]));
    let blocks = [Block::Diagonal(1), Block::SecondOrder(3), Block::RotatedSecondOrder(3)];
    assert_solves_to(
        &[("A", pick(&[0, 2, 3, 6], 7)), ("b", sides), ("c", cost), ("K", cone)],
        &blocks,
        6.0 + 8f64.sqrt(),
    );
    let blk = Value::Cells(1, vec![Value::Letter('q'), row(&[3.0])]);
    let variables = [("blk", blk), ("At", pick(&[1, 2], 3)), ("b", row(&[3.0, 4.0])), ("C", row(&[1.0, 0.0, 0.0]))];
    assert_solves_to(&variables, &blocks[1..2], 5.0);
}

#[test]
fn complex_data_are_conjugated_as_their_solvers_do() {
    // The least tr(CX) for C = [2 i; −i 2] with X₀₁ = 3 + 4i is 2·10 + 2·4.
    let cone = || Value::Struct(vec![("s", row(&[2.0])), ("scomplex", row(&[1.0])), ("ycomplex", row(&[1.0]))]);
    let (cost, blocks) = (|| complex(&[2.0, 0.0, 0.0, 2.0], &[0.0, -1.0, 1.0, 0.0]), [Block::Hermitian(2)]);
    // i·X₀₁ = −4 + 3i, as a row of A and as a column of A*.
    let of_row = ("A", complex(&[0.0; 4], &[0.0, 0.0, 1.0, 0.0]));
    let of_column = ("At", Value::Complex(DMatrix::zeros(4, 1), dmatrix![0.0; 0.0; -1.0; 0.0]));
    for matrix in [of_row, of_column] {
        assert_solves_to(&[matrix, ("b", complex(&[-4.0], &[3.0])), ("c", cost()), ("K", cone())], &blocks, 28.0);
    }
    let cost = Value::Complex(dmatrix![2.0, 0.0; 0.0, 2.0], dmatrix![0.0, 1.0; -1.0, 0.0]);
    let parts = Value::Complex(
        dmatrix![0.0, 0.0; 1.0, 0.0; 0.0, 0.0] / SQRT_2,
        dmatrix![0.0, 0.0; 0.0, 1.0; 0.0, 0.0] / SQRT_2,
    );
    assert_solves_to(&sdpt3(vec![("C", cost), ("At", parts), ("b", row(&[3.0, 4.0]))]), &blocks, 28.0);
}

#[test]
fn what_is_ignored_is_named() {
    assert_warns(&read_variables(&sedumi(vec![("x", complex(&[1.0], &[1.0]))])).unwrap(), "problem: `x`");
    assert_warns(&read_variables(&cone_with("rank", row(&[1.0]))).unwrap(), "`K.rank`");
    let bounded = Value::Struct(sdpt3(vec![("L", row(&[0.0])), ("U", Value::Unset)]));
    assert_warns(&read_variables(&[("model", bounded)]).unwrap(), "problem: `model.L`");
}

#[test]
fn faults_are_refused_by_variable() {
    let blk = |cells: Vec<Value>| sdpt3(vec![("blk", Value::Cells(1, cells))]);
    let nested = |variables| Value::Struct(variables);
    for (variables, cause) in [
        (cone_with("q", row(&[3.0])), "variable `A`: it is 1×4, but it must be m×7 or 7×m"),
        (vec![("p", nested(cone_with("xcomplex", row(&[1.0]))))], "variable `p.K.xcomplex`: complex scalars"),
        (cone_with("scomplex", row(&[2.0])), "variable `K.scomplex`: it lists 2, but there are 1 blocks in K.s"),
        (cone_with("ycomplex", row(&[2.0])), "variable `K.ycomplex`: it lists 2, but there are 1 constraints"),
        (
            sedumi(vec![("c", complex(&[2.0, 1.0, 1.0, 2.0], &[0.0, 1.0, -1.0, 0.0]))]),
            "entry (1, 2) has an imaginary part",
        ),
        (cone_with("s", complex(&[2.0], &[1.0])), "variable `K.s`: it must be real"),
        (sdpt3(vec![("C", Value::Complex(DMatrix::identity(2, 2), dmatrix![0.0, 1.0; 1.0, 0.0]))]), "not Hermitian"),
        (cone_with("e", row(&[1.0])), "exponential and power cones"),
        (cone_with("s", row(&[1.5])), "variable `K.s`: 1.5 is not a size"),
        (cone_with("l", row(&[-1.0])), "variable `K.l`: -1.0 is not a size"),
        (cone_with("l", row(&[1.0, 1.0])), "must be one number"),
        (cone_with("s", row(&[2e9; 5])), "variable `A`: it is 1×4"),
        (cone_with("l", row(&[1.0])), "variable `A`: it is 1×4, but it must be m×5 or 5×m"),
        (sedumi(vec![("K", row(&[2.0]))]), "variable `K`: it must be one struct"),
        (sedumi(vec![("b", row(&[1.0, 2.0]))]), "variable `b`: it is 1×2, but it must be a vector of 1 entries"),
        (sedumi(vec![("c", row(&[1.0]))]), "variable `c`: it is 1×1"),
        (sedumi(vec![("c", row(&[1.0, f64::NAN, 0.0, 0.0]))]), "variable `c`: entry (1, 2) is NaN"),
        (sedumi(vec![("b", complex(&[1.0], &[1.0]))]), "list the complex constraints in K.ycomplex"),
        (sedumi(vec![("b", Value::Letter('1'))]), "variable `b`: it must be an array of numbers"),
        (sedumi(vec![])[1..].to_vec(), "the file has no variable `At` or `A`"),
        (sedumi(vec![])[..3].to_vec(), "the file has `A`, `b`, `c`"),
        (vec![("p", nested(sedumi(vec![]))), ("q", nested(sdpt3(vec![])))], "the structs `p`, `q` each hold"),
        (blk(vec![Value::Letter('q'), row(&[3.0])]), "variable `C`: it is 2×2, but it must be 3×1"),
        (blk(vec![Value::Letter('x'), row(&[3.0])]), "'x' is not one of the kinds"),
        (blk(vec![Value::Letter('s'), row(&[2.0]), row(&[1.0])]), "variable `blk{1,3}`: constraints in low-rank form"),
        (blk(vec![Value::Letter('s'), row(&[1.0, 1.0])]), "variable `C`: entry (1, 2) lies outside the blocks"),
        (blk(vec![Value::Letter('s'), row(&[2e9, 2e9])]), "at most 2147483646"),
        (sdpt3(vec![("C", Value::Dense(dmatrix![2.0, 1.0; 0.0, 2.0]))]), "not symmetric: entry (1, 2) is 1"),
        (sdpt3(vec![("At", row(&[1.0, 0.0, 0.0, 1.0]))]), "variable `At`: it is 1×4, but it must be 3×1"),
    ] {
        assert_refused(read_variables(&variables), cause);
    }
}

#[test]
fn other_versions_are_refused_with_what_to_do() {
    let newer = [format!("{:<124}", "MATLAB 7.3 MAT-file").as_bytes(), b"\0\x02IM"].concat();
    let older = std::fs::read(fixture("matlab/version-4.mat")).unwrap();
    for bytes in [&newer[..], &older, b"# Created by Octave 9.2.0\n# name: b\n# type: scalar\n1\n"] {
        assert_refused(read("p.mat", bytes), "save(file, '-v7')");
    }
}

#[test]
fn a_cut_or_damaged_file_is_never_another_problem() {
    for name in ["sedumi-struct", "sdpt3"] {
        let whole = std::fs::read(fixture(&format!("matlab/{name}.mat"))).unwrap();
        let original = sdp(read("p.mat", &whole).unwrap());
        for at in 120..whole.len() {
            assert_refused(read("p.mat", &whole[..at]), "p.mat");
            let mut damaged = whole.clone();
            damaged[at] ^= 0x10;
            assert!(read("p.mat", damaged).ok().is_none_or(|file| sdp(file) == original), "{name}, byte {at}");
        }
    }
}

#[test]
fn a_size_is_believed_only_as_far_as_there_is_data() {
    let style = Style::default();
    // The first variable's length is at byte 132, and its number of rows at byte 160.
    let claim = |variables: &Variables, at: usize| {
        let mut bytes = style.file(variables);
        bytes[at..at + 4].copy_from_slice(&i32::MAX.to_le_bytes());
        bytes
    };
    assert_refused(read("p.mat", claim(&sedumi(vec![]), 132)), "byte 128: the variable that starts here is damaged");
    assert_refused(read("p.mat", claim(&sdpt3(vec![]), 160)), "variable `blk`: it is damaged");
    let long = claim(&sdpt3(vec![]), 132);
    assert_refused(read("p.mat", [&long[..128], &style.packed(&long[128..])].concat()), "more than it can hold");
}

/// DIMACS has such files, which are nearly all zeros.
#[test]
fn a_gzipped_file_may_unpack_to_far_more_than_text_may() {
    const MEBIBYTES: usize = 65;
    let last = Style::default().file(&sedumi(vec![])).len();
    let mut bytes = Style::default().file(&sedumi(vec![("x", row(&[0.0]))]));
    let len = (bytes.len() - last - 8 + (MEBIBYTES << 20)) as u32;
    bytes[last + 4..last + 8].copy_from_slice(&len.to_le_bytes());
    let packed = [files::gzip(&bytes), files::gzip(&vec![0; 1 << 20]).repeat(MEBIBYTES)].concat();
    assert_reads_as(read("p.mat.gz", packed).unwrap(), &[Block::Matrix(2)], TRACE);
}

/// Random problems come back with the same bits from both forms, however they are stored.
#[test]
fn round_trips() {
    for_each_seed(|random| {
        let (m, free, linear) = (random.random_range(1..4), random.random_range(1..3), random.random_range(1..3));
        let orders: Vec<usize> = (0..random.random_range(1..4)).map(|_| random.random_range(1..5)).collect();
        let order: usize = orders.iter().sum();
        // Signed powers of two, which survive svec's factor √2.
        let mut value = || f64::from(random.random_range(-1..2)) * 2_f64.powi(random.random_range(-2..4));
        let b: Vec<f64> = (0..m).map(|_| value()).collect();
        let words = |values: Vec<String>| values.join(" ");
        let (sizes, sides) = (orders.iter().map(usize::to_string), b.iter().map(|side| (-side).to_string()));
        let (sizes, sides) = (words(sizes.collect()), words(sides.collect()));
        let mut sdpa = format!("{m}\n{}\n-{} -{linear} {sizes}\n{sides}\n", 2 + orders.len(), 2 * free);

        // For each function its scalars, its semidefinite part, and that as vec and as svec.
        let mut functions = Vec::new();
        for function in 0..=m {
            let mut entry = |block: usize, i: usize, j: usize, value: f64| {
                sdpa += &format!("{function} {block} {} {} {}\n", i + 1, j + 1, -value);
            };
            let scalars: Vec<f64> = (0..free + linear).map(|_| value()).collect();
            (0..2 * free).for_each(|i| entry(1, i, i, scalars[i / 2] * [1.0, -1.0][i % 2]));
            (0..linear).for_each(|i| entry(2, i, i, scalars[free + i]));
            let (mut whole, mut vec, mut svec, mut start) = (DMatrix::zeros(order, order), scalars.clone(), vec![], 0);
            for (block, &n) in orders.iter().enumerate() {
                for (i, j) in (0..n).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                    let value = value();
                    (whole[(start + i, start + j)], whole[(start + j, start + i)]) = (value, value);
                    entry(3 + block, i, j, value);
                    svec.push(if i == j { value } else { SQRT_2 * value });
                }
                vec.extend(whole.view((start, start), (n, n)).iter());
                start += n;
            }
            let column = |values: &[f64]| DMatrix::from_column_slice(values.len(), 1, values);
            functions.push([column(&scalars[..free]), column(&scalars[free..]), whole, column(&svec), column(&vec)]);
        }
        let stacked = |part: usize| DMatrix::from_fn(functions[0][part].len(), m, |i, j| functions[1 + j][part][i]);
        let stored = if random.random() { Value::Sparse } else { Value::Dense };
        let plain = |functions: &[[DMatrix<f64>; 5]]| {
            Value::Cells(3, functions.iter().flat_map(|parts| parts[..3].iter().cloned().map(stored)).collect())
        };
        let sizes =
            [&[free][..], &[linear], &orders].map(|sizes| row(&sizes.iter().map(|&n| n as f64).collect::<Vec<_>>()));
        let cone = Value::Struct(["f", "l", "s"].into_iter().zip(sizes.clone()).collect());
        let blk = Value::Cells(3, [['u', 'l', 's'].map(Value::Letter), sizes].concat());
        let a = if random.random() { ("At", stored(stacked(4))) } else { ("A", stored(stacked(4).transpose())) };
        let at = match random.random() {
            true => Value::Cells(3, [0, 1, 3].map(|part| stored(stacked(part))).to_vec()),
            false => plain(&functions[1..]),
        };
        let mut blocks = vec![Block::Free(free), Block::Diagonal(linear)];
        blocks.extend(orders.into_iter().map(Block::Matrix));
        for mut variables in [
            vec![a, ("b", row(&b)), ("c", stored(functions[0][4].clone())), ("K", cone)],
            vec![("blk", blk), ("At", at), ("C", plain(&functions[..1])), ("b", row(&b))],
        ] {
            if random.random() {
                variables = vec![("problem", Value::Struct(variables))];
            }
            let bytes = Style { big_endian: random.random(), compressed: random.random() }.file(&variables);
            let file = if random.random() { read("p.mat.gz", files::gzip(&bytes)) } else { read("unnamed", bytes) };
            assert_reads_as(file.unwrap(), &blocks, &sdpa);
        }
    });
}
