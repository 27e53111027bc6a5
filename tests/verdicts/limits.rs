//! Odd shapes and tight limits end in an answer or a clear error, and lose nothing.

use std::time::Duration;

use certsdp::internals::{Monitor, Reserve};
use certsdp::{Method, Run, Solver, Status, io};

use crate::common::*;
use crate::files::read;
use crate::proofs::random_graph;

#[test]
fn an_x_far_wider_than_tall_is_solved_or_refused() {
    for name in ["wide.npz", "very-wide.npz"] {
        assert_near(expect(Status::Optimal, &read(name), &cpu(1e-8)).certificate.objective, -1.0, 1e-8);
    }
    let mut settings = cpu(1e-8);
    settings.method = Method::Paper;
    let refusal = Solver::new(settings).solve(&read("very-wide.npz")).unwrap_err();
    assert!(refusal.to_string().contains("of order 30000, needs"), "{refusal}");
}

#[test]
fn a_poor_point_is_bounded_without_the_polish() {
    let folder = tempfile::tempdir().unwrap();
    for (n, is_polished) in [(400, false), (20, true)] {
        let problem = random_graph(n).relaxation().unwrap().into();
        let mut solution = expect(Status::Optimal, &problem, &cpu(1e-4));
        solution.point.multipliers *= 0.99;
        io::write_problem(folder.path().join("p.dat-s"), &problem, None).unwrap();
        io::write_solution(folder.path().join("s.npz"), &problem, &solution.point).unwrap();
        let output = command(folder.path(), "verify p.dat-s s.npz --json").env("RUST_LOG", "certsdp=debug").output();
        let output = output.unwrap();
        assert_near(json(&output)["bound"].as_f64().unwrap(), solution.certificate.objective, 1e-2);
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("the polish has"), is_polished);
    }
}

#[test]
fn the_methods_leave_the_time_that_the_ending_was_measured_to_need() {
    let monitor = Monitor::new(Some(Duration::from_secs(1000)), None, None);
    assert!(monitor.reserving(Reserve { seconds: 1e6, ..Reserve::default() }).check().is_ok());
    let monitor = monitor.reserving(Reserve { least: Duration::from_secs(1000), ..Reserve::default() });
    assert!(monitor.check().is_err() && monitor.winding_down().check().is_ok());
}

#[test]
fn a_large_graph_that_is_stopped_is_not_annealed() {
    let (graph, mut settings) = (random_graph(600_000), cpu(1e-4));
    settings.time_limit = Some(Duration::ZERO);
    let (solution, cut) = Solver::new(settings).maxcut(&graph, Run::new()).unwrap();
    assert!(solution.status == Status::TimeLimit && 2.0 * cut.weight > graph.edges() as f64);
    assert!(cut.weight < graph.round(&solution.point.x, 0).unwrap().weight);
}

#[cfg(target_os = "linux")]
#[test]
fn memory_that_runs_out_ends_in_a_stop_with_its_point_or_a_clear_error() {
    let (folder, n, random) = (tempfile::tempdir().unwrap(), 50_000, &mut certsdp::internals::Random::new(0));
    let edges: String = (0..3 * n).map(|at| format!("{} {}\n", 1 + at % n, 1 + random.below(n))).collect();
    std::fs::write(folder.path().join("g.txt"), format!("{n} {}\n{edges}", 3 * n)).unwrap();
    let mut answers = 0;
    for kilobytes in [60_000, 90_000, 120_000, 150_000, 220_000] {
        let line = format!(
            "ulimit -v {kilobytes}; exec \"$0\" maxcut g.txt -q --threads 2 --time-limit 2 --out {kilobytes}.npz"
        );
        let mut shell = std::process::Command::new("sh");
        let output = shell.args(["-c", &line, env!("CARGO_BIN_EXE_certsdp")]).current_dir(&folder).output().unwrap();
        let (errors, has_answer) = (String::from_utf8_lossy(&output.stderr), output.status.code() == Some(1));
        assert_eq!(folder.path().join(format!("{kilobytes}.npz")).exists(), has_answer, "{output:?}");
        assert!(
            has_answer || (matches!(output.status.code(), Some(2 | 3)) && errors.contains("error: ")),
            "{output:?}"
        );
        answers += usize::from(has_answer);
    }
    assert!(answers >= 2);
}

#[test]
fn no_output_may_replace_another() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), "generate distance-qmp --n 20 --out p.npz", 0);
    run(folder.path(), "solve p.npz --out s.npz", 0);
    for (flags, words) in [
        ("--out a.npz --trace ./a.npz", "also the file of --out"),
        ("--trace a.csv --plot a.csv", "also the file of --trace"),
        ("--warm-start s.npz --trace s.npz", "the warm start"),
    ] {
        let refusal = run(folder.path(), &format!("solve p.npz {flags}"), 2).stderr;
        assert!(String::from_utf8_lossy(&refusal).contains(words), "{flags}");
    }
    run(folder.path(), "solve p.npz --warm-start s.npz --out s.npz", 0);
    #[cfg(unix)]
    {
        for (link, target) in [("first", "second"), ("second", "new.npz")] {
            std::os::unix::fs::symlink(target, folder.path().join(link)).unwrap();
        }
        let refusal = run(folder.path(), "solve p.npz --out new.npz --trace first", 2).stderr;
        assert!(String::from_utf8_lossy(&refusal).contains("also the file of --out"));
    }
}
