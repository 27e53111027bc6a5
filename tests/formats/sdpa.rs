//! SDPA files: their variants, the rule for repeats, and faults.

use certsdp::nalgebra::DMatrix;
use certsdp::sprs::{CsMat, CsVec, TriMat};
use certsdp::{Block, Quadratic};

use super::*;

/// Four lines, for one constraint on a block of order 2 and a diagonal block of 2.
const HEADER: &str = "1\n2\n2 -2\n1\n";

fn with_entries(entries: &str) -> Result<ProblemFile> {
    read("p.dat-s", format!("{HEADER}{entries}"))
}

#[test]
fn entries_mean_what_the_format_says() {
    let file = read("p.dat-s", "1\n1\n2\n3\n0 1 1 2 1.5\n1 1 2 2 -4\n").unwrap();
    assert!(file.warnings.is_empty());
    let objective = TriMat::from_triplets((2, 2), vec![0, 1], vec![1, 0], vec![1.5, 1.5]);
    let constraint = TriMat::from_triplets((2, 2), vec![1], vec![1], vec![-4.0]);
    assert_eq!(sdp(file), Sdp::new(&objective, &[(constraint, 3.0)]).unwrap());
}

#[test]
fn decorations_change_nothing() {
    let plain = sdp(io::read_problem(fixture("plain.dat-s")).unwrap());
    assert_eq!(plain.blocks(), [Block::Matrix(2), Block::Diagonal(1), Block::Diagonal(2)]);
    assert_eq!(sdp(io::read_problem(fixture("decorated.dat-s")).unwrap()), plain);
    let text = std::fs::read_to_string(fixture("plain.dat-s")).unwrap();
    for (from, to) in [
        ("2 -1 -2", "(2, -1,\n -2)=sizes"),
        ("0 1 1 2 1.5", "{0, +1, 1.0e+00, 2, 15d-1} * a note"),
        ("\n", " # a note\n\n"),
        (" ", " \t "),
    ] {
        assert_eq!(sdp(read("p.dat-s", text.replace(from, to)).unwrap()), plain, "{to}");
    }
    let open_ended = read("p.dat-s", text.trim_end()).unwrap();
    assert_warns(&open_ended, "no line end");
    assert_eq!(sdp(open_ended), plain);
}

#[test]
fn indices_of_every_length_are_read_exactly() {
    let rows = [9, 10, 987, 1234, 90_909, 123_456, 9_999_999, 10_000_000];
    let text = format!("0\n1\n10000000\n\n{}", rows.map(|row| format!("0 1 1 {row} 1.0\n")).concat());
    assert_eq!(written("p.dat-s", read("p.dat-s", &text).unwrap().problem), text.as_bytes());
}

#[test]
fn a_mirrored_pair_counts_once_with_a_warning() {
    let both = with_entries("1 1 2 1 3\n1 1 1 1 1\n1 1 1 2 3\n").unwrap();
    assert_warns(&both, "lines 5 and 7: one entry of matrix 1 is given in both triangles");
    assert_eq!(sdp(both), sdp(with_entries("1 1 1 1 1\n1 1 1 2 3\n").unwrap()));
}

#[test]
fn other_repeats_are_refused_with_their_lines() {
    for (entries, lines) in [
        ("1 1 1 2 3\n1 1 1 2 3\n", "lines 5 and 6"),
        ("1 1 1 2 3\n1 1 2 1 4\n", "lines 5 and 6"),
        ("1 1 1 2 3\n1 1 2 1 0\n", "lines 5 and 6"),
        ("1 1 1 2 3\n1 1 2 1 3\n1 1 1 2 3\n", "lines 5 and 6 and 7"),
        ("0 1 1 2 3\n0 1 2 1 3\n1 2 1 1 1\n1 2 1 1 1\n", "lines 7 and 8"),
    ] {
        assert_refused(with_entries(entries), &format!("{lines}: one entry of matrix 1 is given more than once"));
    }
}

#[test]
fn faulty_entries_are_refused_by_line() {
    for (entry, cause) in [
        ("2 1 1 1 1\n", "matrix 2 is out of range"),
        ("-1 1 1 1 1\n", "matrix -1 is out of range"),
        ("1 3 1 1 1\n", "block 3 is out of range"),
        ("1 1 0 1 1\n", "entry (0, 1) is out of range"),
        ("1 1 1 4294967297 1\n", "entry (1, 4294967297) is out of range"),
        ("1 1 1 18446744073709551617 1\n", "`18446744073709551617` is not a 64-bit integer"),
        ("1 2 1 2 1\n", "entry (1, 2) is off the diagonal"),
        ("1 1 1 1.5 1\n", "`1.5` is not a 64-bit integer"),
        ("1 1 1 1 nan\n", "`nan` is not a finite number"),
        ("1 1 1 1 1e999\n", "`1e999` is not a finite number"),
        ("1 1 1 1 1e308\n", "the value 1e308 is too large"),
        ("1 1 1 1 2.5e", "`2.5e` is not a finite number"),
        ("1 1 1 1 1,5\n", "an entry is one line of five numbers"),
        ("1 1 1\n1 1\n", "an entry is one line of five numbers"),
        ("1 1 1 1 1 1 1 2 2 1\n", "an entry is one line of five numbers"),
        ("*INTEGER\n*1\n", "integer and rank constraints are not modelled"),
    ] {
        assert_refused(with_entries(&format!("0 1 1 1 1\n{entry}")), &format!("p.dat-s: line 6: {cause}"));
    }
}

#[test]
fn faulty_headers_are_refused_by_line() {
    for (text, cause) in [
        ("-1\n1\n2\n", "line 1: in the number of constraints, -1 is not from 0"),
        ("1\n0\n", "line 2: in the number of blocks"),
        ("1\n1\n0\n1\n", "line 3: in the list of block sizes, a block has size 0"),
        ("1\n2\n2000000000 -9223372036854775808\n1\n", "total at most 2147483647"),
        ("1\n1\n2 2\n1\n", "line 3: the list of block sizes must be 1 number"),
        ("2\n1\n2\n1\n0 1 1 1 1\n", "line 4: the right-hand side b must be 2 number"),
        ("1\n1\n2\ninf\n", "line 4: in the right-hand side b, `inf`"),
        ("2000000000\n1\n2\n1 1\n", "line 4: the file ends after 2 of the 2000000000 numbers"),
    ] {
        assert_refused(read("p.dat-s", text), cause);
    }
}

#[test]
fn a_cut_file_is_refused() {
    for entries in ["", "0 1 1 1 1\n", "0 1 1 1 1.2", "0 1 1 1 1\n1 1 1"] {
        assert_refused(with_entries(entries), "cut short");
    }
}

#[test]
fn problems_without_constraints_or_with_empty_ones_are_read() {
    for sides in ["", "\n", "{}\n"] {
        assert_eq!(sdp(read("p.dat-s", format!("0\n1\n2\n{sides}0 1 1 1 -1\n")).unwrap()).m(), 0);
    }
    assert_warns(&read("p.dat-s", "2\n1\n2\n5 1\n2 1 1 1 1\n").unwrap(), "constraint 1 has no entries");
}

#[test]
fn a_long_file_reads_alike_on_any_pool_and_reports_its_first_fault() {
    let order = 60_000;
    let line = |row: usize| format!("{} 1 {row} {row} {row}.5\n", row % 2);
    let mut lines: Vec<String> = (1..=order).rev().map(line).collect();
    let on = |threads, lines: &[String]| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| read("p.dat-s", format!("1\n1\n{order}\n1\n{}", lines.concat())))
    };
    let diagonal = |parity| {
        let rows: Vec<usize> = (0..order).filter(|row| (row + 1) % 2 == parity).collect();
        let values = rows.iter().map(|&row| row as f64 + 1.5).collect();
        TriMat::from_triplets((order, order), rows.clone(), rows, values)
    };
    let expected = Sdp::new(&diagonal(0), &[(diagonal(1), 1.0)]).unwrap();
    assert!([1, 3].into_iter().all(|threads| sdp(on(threads, &lines).unwrap()) == expected));
    (lines[25_000], lines[59_000]) = ("oops\n".into(), "oops\n".into());
    assert_refused(on(3, &lines), "line 25005:");
}

#[test]
fn a_qmp_is_written_as_its_relaxation() {
    let objective = Quadratic::new().matrix(&CsMat::eye(2)).linear(&DMatrix::from_row_slice(2, 1, &[0.0, 3.0]));
    let limit = Quadratic::new().rank_one(2.0, &CsVec::new(2, vec![0, 1], vec![1.0, -3.0])).constant(-4.0);
    let qmp = Qmp::builder(2, 1).minimise(objective.constant(5.0)).at_most_zero(limit).build().unwrap();
    let expected = "2\n2\n3 -1\n0.0 1.0\n\
        0 1 1 1 -0.5\n0 1 2 2 -0.5\n0 1 2 3 -1.5\n0 1 3 3 -5.0\n\
        1 1 1 1 1.0\n1 1 1 2 -3.0\n1 1 2 2 9.0\n1 1 3 3 -4.0\n1 2 1 1 1.0\n\
        2 1 3 3 1.0\n";
    assert_eq!(String::from_utf8(written("p.dat-s", qmp)).unwrap(), expected);
}
