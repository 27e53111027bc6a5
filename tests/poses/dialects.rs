//! Files in the forms that other programs write, through the command.

use std::path::Path;

use crate::common::*;

const SQUARE: f64 = 0.125_002_438_4;

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/poses/data").read_dir().unwrap().flatten() {
        std::fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    folder
}

fn says(output: &std::process::Output, words: &str) -> bool {
    String::from_utf8_lossy(&output.stderr).contains(words)
}

#[test]
fn each_file_gives_its_answer_and_verifies() {
    let folder = folder();
    for (input, optimum, digits, warning) in [
        ("params.g2o", SQUARE, 1e-8, None),
        ("unused-vertex.g2o", SQUARE, 1e-8, Some("line 9: pose 8430738502437568512 has no edge")),
        ("prior.g2o", SQUARE, 1e-8, None),
        ("landmark.g2o", 0.03, 1e-8, None),
        ("position-only.g2o", 0.126_396, 1e-5, None),
        ("rotations.g2o --rotations-only", 0.0, 1e-8, None),
        ("plane.g2o --ignore-unknown", SQUARE, 1e-8, Some("4 `EDGE_SE3_PLANE`, 1 `VERTEX_PLANE`")),
        ("xyz-prior.g2o", 0.0, 1e-8, None),
        ("toro.graph", 0.02, 1e-8, Some("joined again")),
    ] {
        let solved = run(folder.path(), &format!("solve {input} --json --quiet --out out.g2o --plot out.svg"), 0);
        assert!(warning.map_or(!says(&solved, "warning"), |words| says(&solved, words)), "{input}: {solved:?}");
        let again = input.replace(input.split(' ').next().unwrap(), "out.g2o");
        for line in [format!("verify {input} out.g2o --json"), format!("solve {again} --json")] {
            assert_near(json(&run(folder.path(), &line, 0))["objective"].as_f64().unwrap(), optimum, digits);
        }
        assert_near(json(&solved)["bound"].as_f64().unwrap(), optimum, digits);
    }
}

#[test]
fn a_refusal_names_the_flag_that_helps() {
    let folder = folder();
    let plane = run(folder.path(), "solve plane.g2o", 2);
    assert!(says(&plane, "plane.g2o: line 5: `VERTEX_PLANE` is not modelled; --ignore-unknown drops the 5"));
    let rotations = run(folder.path(), "solve rotations.g2o", 2);
    assert!(["rotations.g2o: ", "pose 1 is free", "--rotations-only"].iter().all(|words| says(&rotations, words)));
}

#[test]
fn the_plot_ranks_a_false_loop_closure_first() {
    let folder = tempfile::tempdir().unwrap();
    let edge = |from: i32, to: i32, x: i32| format!("EDGE_SE2 {from} {to} {x} 0 0 1 0 0 1 0 100\n");
    let chain = (0..20).flat_map(|from| (1..=3).map(move |step| edge(from, from + step, step)));
    std::fs::write(folder.path().join("g.g2o"), chain.collect::<String>() + &edge(7, 12, 3)).unwrap();
    run(folder.path(), "solve g.g2o --plot g.svg", 0);
    let svg = std::fs::read_to_string(folder.path().join("g.svg")).unwrap();
    assert!(svg.contains("the solved trajectory") && svg.contains("stationarity"));
    assert!(svg.lines().any(|line| line.starts_with("1. ") && line.ends_with("7 → 12")), "{svg}");
}
