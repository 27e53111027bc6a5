//! The subcommand, the flags and the JSON keys that commit c6a3a1a added. Later keys may join them.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const KEYS: &str = "status objective bound max_violation strictly_complementary lambda_min rank errors/feasibility \
    errors/stationarity errors/gap errors/dual_feasibility distance_squared backend adapter precision method phases \
    seconds/read seconds/solve seconds/host work advice";
const WORK: &str = "work/products work/dispatches work/readbacks work/bytes_uploaded work/bytes_downloaded \
    work/bytes_moved work/iterations";
const CUT: &str = "cut seconds/cut";

/// A folder with a copy of some stored files.
fn folder_with(names: &[&str]) -> TempDir {
    let (folder, files) = (tempfile::tempdir().unwrap(), "tests/released/c6a3a1a/files");
    for name in names {
        std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join(files).join(name), folder.path().join(name)).unwrap();
    }
    folder
}

#[track_caller]
fn run(folder: &TempDir, line: &str, exit: i32) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_certsdp"));
    let output = command.args(line.split_whitespace()).current_dir(folder).output().unwrap();
    assert_eq!(output.status.code(), Some(exit), "{line}: {output:?}");
    output
}

/// The report of a run that ends as `optimal`, which has these keys.
#[track_caller]
fn optimal(folder: &TempDir, line: &str, keys: &[&str]) -> Value {
    let report: Value = serde_json::from_slice(&run(folder, &format!("{line} --json"), 0).stdout).unwrap();
    assert_eq!(report["status"], "optimal");
    for key in keys.iter().flat_map(|keys| keys.split_whitespace()) {
        assert!(report.pointer(&format!("/{key}")).is_some(), "{line}: no {key} in {report}");
    }
    report
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn maxcut_writes_a_cut_that_verify_weighs() {
    let folder = folder_with(&["ring.txt", "wheel.mtx"]);
    for (graph, weight) in [("ring.txt", 5.5), ("wheel.mtx", 6.0)] {
        let report = optimal(&folder, &format!("maxcut {graph} --out cut.npz"), &[KEYS, WORK, CUT]);
        assert!(number(&report["cut"]) == weight && number(&report["bound"]) >= weight, "{report}");
        assert!(number(&report["seconds"]["cut"]) >= 0.0);
        // Both have a graph's default tolerance.
        assert_eq!(optimal(&folder, &format!("verify {graph} cut.npz"), &[KEYS, CUT])["cut"], weight);
    }
    run(&folder, "solve ring.txt", 2);
}

#[test]
fn maxcut_takes_the_flags_of_solve() {
    let folder = folder_with(&["ring.txt", "ring.txt.solution.npz"]);
    let line = "maxcut ring.txt --tol 1e-7 --time-limit 600 --backend cpu --precision f64 --gpu-memory 100 \
        --method burer-monteiro --threads 1 --seed 3 --warm-start ring.txt.solution.npz --trace steps.csv \
        --plot steps.svg --quiet";
    let report = optimal(&folder, line, &[KEYS, WORK, CUT]);
    assert_eq!([&report["backend"], &report["precision"], &report["method"]], ["cpu", "f64", "burer-monteiro"]);
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let columns = "iteration,seconds,phase,products,rank,objective,feasibility,stationarity,gap,distance_squared";
    assert!(read("steps.csv").starts_with(columns) && read("steps.svg").contains("<svg"));
    run(&folder, "maxcut ring.txt --adapter name --method guaranteed --regularity 0.1,2,1,1,1 -q --help", 0);
}

#[test]
fn the_interior_point_method_solves_matlab_files() {
    let folder = folder_with(&["sedumi.mat", "sdpt3.mat"]);
    for file in ["sedumi.mat", "sdpt3.mat"] {
        let report = optimal(&folder, &format!("solve {file} --method interior-point --out y.npz"), &[KEYS, WORK]);
        assert_eq!(report["method"], "interior-point");
        assert!(report["phases"].as_array().unwrap().contains(&"interior-point".into()));
        assert!((number(&report["objective"]) - 4.0).abs() < 1e-6);
        optimal(&folder, &format!("verify {file} y.npz"), &[KEYS]);
    }
}

#[test]
fn unknown_lines_are_dropped_on_request() {
    let folder = folder_with(&["landmarks.g2o"]);
    let known = std::fs::read_to_string(folder.path().join("landmarks.g2o")).unwrap();
    std::fs::write(folder.path().join("more.g2o"), known + "EDGE_OF_ANOTHER_KIND 0 1 2\n").unwrap();
    run(&folder, "solve more.g2o", 2);
    let report = optimal(&folder, "solve more.g2o --ignore-unknown --out poses.npz --plot walk.svg", &[KEYS, WORK]);
    assert!(folder.path().join("walk.svg").is_file());
    run(&folder, "verify more.g2o poses.npz", 2);
    for line in ["verify more.g2o poses.npz --ignore-unknown", "verify landmarks.g2o poses.npz"] {
        assert!((number(&optimal(&folder, line, &[KEYS])["objective"]) - number(&report["objective"])).abs() < 1e-9);
    }
}

/// The bench takes too long to run here. A flag that is not known is refused before `--help` is seen.
#[test]
fn devices_takes_the_flags_of_its_bench() {
    let folder = folder_with(&[]);
    run(&folder, "devices --bench --time-limit 5 --help", 0);
    run(&folder, "devices --no-such-flag --help", 2);
}
