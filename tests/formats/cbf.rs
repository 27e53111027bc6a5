//! The Conic Benchmark Format.

use certsdp::{Solver, Status};

use super::*;

/// The sections of a file, with `|` for the end of a line.
fn file(sense: &str, sections: &str) -> String {
    format!("# a comment\nVER\n3\n\nOBJSENSE\n{sense}\n\n{}\n", sections.replace('|', "\n"))
}

#[test]
fn each_cone_has_its_meaning() {
    for (sense, sections, optimum) in [
        // The least 2·Y₁₂ with a trace of 1.
        ("MIN", "PSDVAR|1|2|CON|1 1|L= 1|OBJFCOORD|1|0 1 0 1|FCOORD|2|0 0 0 0 1|0 0 1 1 1|BCOORD|1|0 -1", -1.0),
        // The greatest x + 10 with [1 x; x 4] ⪰ 0.
        (
            "MAX",
            "VAR|1 1|F 1|PSDCON|1|2|OBJACOORD|1|0 1|OBJBCOORD|10|HCOORD|1|0 0 1 0 1|DCOORD|2|0 0 0 1|0 1 1 4",
            12.0,
        ),
        // The least t ≥ ‖(3, 4)‖, as a constraint and as variables.
        ("MIN", "VAR|1 1|F 1|CON|3 1|Q 3|OBJACOORD|1|0 1|ACOORD|1|0 0 1|BCOORD|2|1 3|2 4", 5.0),
        ("MIN", "VAR|3 1|Q 3|CON|2 1|L= 2|OBJACOORD|1|0 1|ACOORD|2|0 1 1|1 2 1|BCOORD|2|0 -3|1 -4", 5.0),
        // The least t with 2·t·2 ≥ 6².
        ("MIN", "VAR|1 1|L+ 1|CON|3 1|QR 3|OBJACOORD|1|0 1|ACOORD|1|0 0 1|BCOORD|2|1 2|2 6", 9.0),
        // The least x − y with −3 ≤ x ≤ 0 and 0 ≤ y ≤ 2.
        (
            "MIN",
            "VAR|2 2|L- 1|L+ 1|CON|3 3|L+ 1|L- 1|F 1|OBJACOORD|2|0 1|1 -1|ACOORD|3|0 0 1|1 1 1|2 0 1|BCOORD|2|0 3|1 -2",
            -5.0,
        ),
    ] {
        let text = file(sense, sections);
        let problem = read("p.cbf", &text).unwrap().problem;
        let solution = Solver::default().solve(&problem).unwrap();
        assert_eq!(solution.status, Status::Optimal, "{sections}");
        assert!((solution.certificate.objective - optimum).abs() < 1e-6, "{sections}: {solution:?}");
        for variant in files::variants(&text) {
            assert_eq!(format!("{:?}", read("p.cbf", variant).unwrap().problem), format!("{problem:?}"));
        }
    }
}

#[test]
fn what_is_not_modelled_is_refused_by_name() {
    for (sections, cause) in [
        ("VAR|1 1|F 1|INT|1|0", "line 11: the section `INT` declares integer variables"),
        ("VAR|3 1|EXP 3", "line 10: `EXP` is not modelled"),
        ("VAR|2 1|F 1", "line 9: this gives 2 numbers, but the cones have 1"),
        ("VAR|1 1|F 1|OBJACOORD|2|0 1", "cut short"),
        ("VAR|1 1|F 1|OBJACOORD|1|1 1", "line 13: there is no variable 1"),
        ("PSDVAR|1|2|OBJFCOORD|1|0 2 0 1", "line 13: there is no row 2"),
    ] {
        assert_refused(read("p.cbf", file("MIN", sections)), cause);
    }
}
