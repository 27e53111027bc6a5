//! The command, as a script or a server runs it.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::common::*;

fn folder_with_problem(n: usize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), &format!("generate distance-qmp --n {n} --seed 3 --out p.npz"), 0);
    folder
}

#[test]
fn solve_reports_every_fixed_key_and_verify_agrees() {
    let folder = folder_with_problem(300);
    let output = run(folder.path(), "solve p.npz --json --tol 1e-13 --out s.npz --trace t.csv --plot t.svg", 0);
    let report = json(&output);
    assert_eq!(
        (&report["status"], &report["backend"], &report["precision"]),
        (&"optimal".into(), &"cpu".into(), &"f64".into())
    );
    assert!(
        report["strictly_complementary"] == true
            && report["rank"] == 10
            && report["adapter"].is_null()
            && report["method"] == "reduced-dual"
    );
    assert!(report["distance_squared"].as_f64().unwrap() <= PAPER_DISTANCE);
    for key in [
        "/objective",
        "/bound",
        "/max_violation",
        "/lambda_min",
        "/seconds/read",
        "/seconds/solve",
        "/work/products",
        "/work/dispatches",
        "/work/readbacks",
        "/work/bytes_uploaded",
        "/work/bytes_downloaded",
    ] {
        assert!(report.pointer(key).unwrap().is_number(), "{key}");
    }
    let log = String::from_utf8(output.stderr).unwrap();
    let widths: Vec<usize> = log.lines().skip(1).map(str::len).collect();
    assert!(
        widths.len() > 5 && widths.iter().all(|&width| width == widths[0]) && !log.contains(['\r', '\x1b']),
        "{log}"
    );

    let trace = std::fs::read_to_string(folder.path().join("t.csv")).unwrap();
    let last: Vec<&str> = trace.lines().last().unwrap().split(',').collect();
    assert!(trace.lines().count() > 5 && last[2] == "certificate" && last[9].parse::<f64>().unwrap() <= PAPER_DISTANCE);
    let plot = std::fs::read_to_string(folder.path().join("t.svg")).unwrap();
    assert!(plot.contains("<polyline") && plot.contains("phase: reduced-dual"));

    assert_eq!(json(&run(folder.path(), "verify p.npz s.npz --tol 1e-13 --json", 0))["objective"], report["objective"]);
    run(folder.path(), "solve p.npz --tol 1e-3 --out rough.npz", 0);
    assert_eq!(json(&run(folder.path(), "verify p.npz rough.npz --json", 1))["status"], "refused");
    assert!(
        json(&run(folder.path(), "solve p.npz --warm-start rough.npz --json", 0))["work"]["iterations"].as_u64()
            < json(&run(folder.path(), "solve p.npz --json", 0))["work"]["iterations"].as_u64()
    );
}

#[test]
fn faults_get_their_exit_status_and_a_message_before_any_solve() {
    let folder = folder_with_problem(20);
    std::fs::write(folder.path().join("bad.dat-s"), "1\n1\n2\n1.0\n0 1 1 2 nan\n").unwrap();
    std::fs::write(folder.path().join("huge.dat-s"), "1\n1\n2000000000\n1.0\n1 1 1 1 1.0\n").unwrap();
    let cases = [
        ("solve missing.npz", 2, "missing.npz"),
        ("solve bad.dat-s", 2, "line 5"),
        ("solve huge.dat-s -q", 2, "huge.dat-s"),
        ("solve p.npz --out no/folder/s.npz", 2, "no/folder"),
        ("solve p.npz --out s.g2o", 2, "s.g2o"),
        ("solve p.npz --out p.npz", 2, "own file"),
        ("solve p.npz --tol 2", 2, "between 0 and 1"),
        ("solve p.npz --rotations-only", 2, "pose graph"),
        ("solve p.npz --method guaranteed", 2, "--regularity"),
        ("generate distance-qmp --n 0 --out q.npz", 2, "at least 1"),
        ("solve p.npz -q --backend gpu --adapter nothing", 3, "no adapter matches"),
        ("solve p.npz -q --backend gpu --gpu-memory 0", 3, "out of GPU memory"),
    ];
    for (line, status, words) in cases {
        let output = run(folder.path(), line, status);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(words) && !message.contains("iter ") && output.stdout.is_empty(), "{line}: {message}");
    }
    let without_adapters = |line| command(folder.path(), line).env("WGPU_BACKEND", "noop").output().unwrap();
    let output = without_adapters("solve p.npz --backend gpu");
    assert!(output.status.code() == Some(3) && String::from_utf8(output.stderr).unwrap().contains("no GPU adapter"));
    assert!(without_adapters("demo --n 50000").status.success());
}

#[cfg(unix)]
#[test]
fn a_signal_or_the_time_limit_leaves_a_point_to_resume_from() {
    let folder = folder_with_problem(20_000);
    for (signal, status) in [("INT", "interrupted"), ("TERM", "interrupted"), ("", "time_limit")] {
        let limit = if signal.is_empty() { "--time-limit 0.3" } else { "" };
        let line = format!("solve p.npz --method paper --tol 1e-13 --json --out {status}{signal}.npz {limit}");
        let mut child = command(folder.path(), &line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // Dropping the reader also closes the log's pipe.
        assert!(BufReader::new(child.stderr.take().unwrap()).lines().nth(1).is_some());
        if !signal.is_empty() {
            assert!(
                Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success()
            );
        }
        let output = child.wait_with_output().unwrap();
        assert!(
            output.status.code() == Some(1) && json(&output)["status"] == status && json(&output)["advice"].is_string()
        );
        run(folder.path(), &format!("solve p.npz --warm-start {status}{signal}.npz"), 0);
    }
}

#[test]
fn a_closed_pipe_loses_neither_the_file_nor_the_status() {
    let folder = folder_with_problem(2000);
    let mut child = command(folder.path(), "solve p.npz --out s.npz")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop((child.stdout.take(), child.stderr.take()));
    assert!(child.wait().unwrap().success());
    run(folder.path(), "verify p.npz s.npz", 0);
}

#[test]
fn written_poses_verify() {
    let folder = tempfile::tempdir().unwrap();
    let edge = |from: usize, to: usize, angle: f64| format!("EDGE_SE2 {from} {to} 1 0.1 {angle} 10 0 0 10 0 20\n");
    std::fs::write(folder.path().join("g.g2o"), edge(0, 5, 2.0) + &edge(5, 9, 2.1) + &edge(9, 0, 2.2)).unwrap();
    for flag in ["", "--rotations-only"] {
        run(folder.path(), &format!("solve g.g2o --time-limit 0 --out early.g2o {flag}"), 1);
        run(folder.path(), &format!("solve g.g2o --warm-start early.g2o {flag}"), 0);
        let solved = json(&run(folder.path(), &format!("solve g.g2o --json --out poses.g2o {flag}"), 0));
        let checked = json(&run(folder.path(), &format!("verify g.g2o poses.g2o --json {flag}"), 0));
        assert_near(checked["objective"].as_f64().unwrap(), solved["objective"].as_f64().unwrap(), 1e-9);
    }
}

#[test]
fn the_numpy_snippet_of_the_docs_runs() {
    let (folder, page) = (tempfile::tempdir().unwrap(), include_str!("../../docs/formats.md"));
    let snippet = page.split("```python").nth(1).unwrap().split("```").next().unwrap();
    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_certsdp")).parent().unwrap().to_owned();
    let path = std::env::join_paths(
        std::iter::once(binaries).chain(std::env::split_paths(&std::env::var_os("PATH").unwrap())),
    )
    .unwrap();
    let python = std::env::var("CERTSDP_PYTHON").unwrap_or_else(|_| "python3".to_owned());
    let output = Command::new(python).args(["-c", snippet]).env("PATH", path).current_dir(&folder).output().unwrap();
    assert!(
        output.status.success(),
        "it needs NumPy and SciPy, which .ci/test installs: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(snippet.contains("assert") && folder.path().join("solution.npz").exists());
}
