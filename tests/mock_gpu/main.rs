//! The command on a mock of a discrete card: the automatic choices, memory, and every way to fail.
#![cfg(all(target_os = "linux", feature = "cli"))]

mod card;
mod doubles;
#[allow(dead_code)]
#[path = "../../benches/common/families.rs"]
mod families;

use card::Card;
use certsdp::io;

const SMALL: &str = "generate distance-qmp --n 40 --k 2 --m 3 --mu 0.7 --out problem.npz";

/// The driver's setting, the count that it refers to, and what the user is told.
const FAULTS: [(&str, &str, &str); 4] = [
    ("MOCK_LOSE_AT_WAIT", "waits", "the GPU was lost"),
    ("MOCK_LOSE_AT_SUBMIT", "submissions", "the GPU was lost"),
    ("MOCK_SKIP_SUBMIT", "submissions", "stale data"),
    ("MOCK_FULL_AT_BUFFER", "buffers", "out of GPU memory"),
];

/// The buffers that wgpu and the back end make before a solve has any point to save.
const BUFFERS_TO_OPEN: u64 = 10;

/// How many times each fault strikes each method. `CERTSDP_FAULTS` asks for a denser sweep.
fn strikes() -> u64 {
    std::env::var("CERTSDP_FAULTS").map_or(6, |text| text.parse().expect("CERTSDP_FAULTS is a number"))
}

/// Strikes from the first call to near the last, most densely in the set-up, under `--backend gpu` and `auto` in turn.
fn survives_every_fault(options: &str, precision: &str) {
    let card = Card::new();
    card.run(SMALL, &[]).exits(0);
    let problem = io::read_problem(card.path("problem.npz")).unwrap().problem;
    let solve = |backend: &str| {
        format!("solve problem.npz --json --quiet --out out.npz --adapter mock --backend {backend} {options}")
    };
    let clean = card.run(&solve("gpu"), &[]).solved_on("gpu", precision);
    for (turn, (fault, calls, cause)) in (0..).zip(FAULTS) {
        let first = if calls == "buffers" { BUFFERS_TO_OPEN + 1 } else { 1 };
        // The last few calls come after the last read-back, and cannot harm the answer.
        let last = clean.count(calls) * 9 / 10;
        for strike in 0..strikes() {
            let at = first + (last - first) * strike.pow(2) / (strikes() - 1).max(1).pow(2);
            std::fs::remove_file(card.path("out.npz")).unwrap();
            let insists = (turn + strike) % 2 == 0;
            let ran = card.run(&solve(if insists { "gpu" } else { "auto" }), &[(fault, &at)]);
            // A fault in the work in f64 alone leaves the rest on the card.
            let ran = if ran.text().contains("the host took over") && !ran.log().contains("carrying on") {
                ran.solved_on("gpu", precision)
            } else if insists {
                ran.exits(3).says("the last good point is in out.npz")
            } else {
                ran.solved_on("cpu", "f64").says("carrying on with the CPU")
            };
            let ran = ran.says(cause);
            let point = io::read_solution(card.path("out.npz"), &problem).expect(&ran.what);
            assert!(strike + 1 < strikes() || point.x.norm() > 0.0, "{} lost its progress", ran.what);
        }
    }
}

#[test]
fn the_default_method_survives_every_fault() {
    survives_every_fault("", "mixed");
}

#[test]
fn burer_monteiro_survives_every_fault() {
    survives_every_fault("--method burer-monteiro", "mixed");
}

#[test]
fn the_papers_method_survives_every_fault() {
    survives_every_fault("--method paper --precision f64 --tol 1e-4", "f64");
}

#[test]
fn a_card_that_fails_as_it_opens_is_passed_over() {
    let card = Card::new();
    for at in 1..=BUFFERS_TO_OPEN {
        card.run("demo --n 50 --json --quiet --adapter mock", &[("MOCK_FULL_AT_BUFFER", &at)]).solved_on("cpu", "f64");
    }
}

#[test]
fn only_a_large_problem_takes_the_card_and_it_leaves_when_the_memory_or_the_budget_runs_out() {
    let card = Card::new();
    assert_eq!(card.run("demo --n 500 --json --quiet", &[]).solved_on("cpu", "f64").log(), "");
    for setting in ["MOCK_MEMORY_MB", "MOCK_BUDGET_MB"] {
        let ran = card.run("demo --n 40000 --json --quiet --threads 2", &[(setting, &40)]);
        let peak = ran.solved_on("cpu", "f64").says("out of GPU memory").count("peak");
        assert!((1_000_000..40_000_000).contains(&peak), "{peak} bytes with {setting}");
    }
}

/// Arrays come and go in this solve.
#[test]
fn the_memory_limit_counts_the_bytes_that_the_driver_holds() {
    let card = Card::new();
    card.run("generate distance-qmp --n 6000 --k 8 --m 3 --out problem.npz", &[]).exits(0);
    let solve = "solve problem.npz --json --quiet --backend gpu --method burer-monteiro --tol 1e-5";
    let needed = card.run(solve, &[]).solved_on("gpu", "mixed").count("peak").div_ceil(1_000_000);
    let within = |limit: u64| {
        let ran = card.run(&format!("{solve} --gpu-memory {limit}"), &[]);
        assert!(ran.count("peak") <= limit * 1_000_000, "{}: {}", ran.what, ran.log());
        ran
    };
    within(needed + 1).solved_on("gpu", "mixed");
    within(needed / 2).solved_on("gpu", "mixed").says("the host took over");
    within(needed / 4).exits(3).says("out of GPU memory");
    // Either outcome is right here, since dropped arrays can be freed sooner.
    within(needed - 1);
}

#[test]
fn a_run_that_falls_short_in_mixed_precision_is_made_again_on_the_card_in_f64() {
    let card = Card::new();
    card.run(SMALL, &[]).exits(0);
    let solve = "solve problem.npz --json --quiet --backend gpu --method burer-monteiro --tol 1e-18";
    let [auto, double] = ["auto", "f64"].map(|precision| card.run(&format!("{solve} --precision {precision}"), &[]));
    let [auto, double] = [auto, double].map(|ran| ran.exits(1).report());
    for key in ["status", "backend", "precision", "objective"] {
        assert_eq!(auto[key], double[key]);
    }
    assert!(auto["work"]["products"].as_u64() > double["work"]["products"].as_u64());
}

/// The condition number is beyond f32, where mixed precision makes slow progress or none.
#[test]
fn mixed_precision_gets_only_a_short_trial_on_a_small_problem() {
    let card = Card::new();
    card.run("generate distance-qmp --n 30 --k 1 --m 2 --mu 1e-9 --out problem.npz", &[]).exits(0);
    let [auto, double] = ["auto", "f64"].map(|precision| {
        let line = format!("solve problem.npz --json --quiet --backend gpu --precision {precision}");
        let report = card.run(&line, &[]).exits(0).report();
        assert_eq!(report["backend"], "gpu");
        report["work"]["dispatches"].as_u64().unwrap()
    });
    assert!(auto <= double + 20_010, "{auto} dispatches against {double}");
}

/// The first width of this graph does not repay a card. A bipartite one needs no more, and a random one does.
#[test]
fn auto_moves_to_the_card_when_the_rank_grows() {
    let (card, n, random) = (Card::new(), 12_000, &mut certsdp::internals::Random::new(1));
    for (stride, backend) in [(2, "cpu"), (1, "gpu")] {
        let edge = |at: usize| (at % n, (at + 1 + stride * random.below((n - 1) / stride)) % n);
        let edges: String = (0..4 * n).map(edge).map(|(i, j)| format!("{} {} 1\n", i + 1, j + 1)).collect();
        std::fs::write(card.path("graph.txt"), format!("{n} {}\n{edges}", 4 * n)).unwrap();
        card.run("maxcut graph.txt --json --quiet --tol 1e-3 --threads 2", &[]).solved_on(backend, "mixed");
    }
}

#[test]
fn auto_leaves_to_the_host_what_the_interior_point_method_will_solve() {
    let card = Card::new();
    card.run("generate phase-retrieval --n 390 --out problem.npz", &[]).exits(0);
    let report = card.run("solve problem.npz --json --quiet --time-limit 0.5", &[]).report();
    assert_eq!(report["backend"], "cpu");
}

/// Its memory is too small for the solve, so a warning shows whether it was tried.
#[test]
fn an_integrated_gpu_is_taken_against_one_thread_and_not_against_sixteen() {
    let card = Card::new();
    for (threads, is_tried) in [(1, true), (16, false)] {
        let line = format!("demo --n 40000 --json --quiet --threads {threads}");
        let ran = card.run(&line, &[("MOCK_INTEGRATED", &1), ("MOCK_MEMORY_MB", &40)]).solved_on("cpu", "f64");
        assert_eq!(ran.log().contains("out of GPU memory"), is_tried, "{}", ran.log());
    }
}

#[test]
fn an_adapter_is_chosen_by_its_number_or_by_a_number_in_its_name() {
    let (card, name) = (Card::new(), [("MOCK_NAME", &"Mock 4191" as &dyn ToString)]);
    assert!(card.run("devices", &name).exits(0).text().contains("number 0"));
    for adapter in ["0", "4191"] {
        card.run(&format!("demo --n 50 --json --quiet --adapter {adapter}"), &name).solved_on("gpu", "mixed");
    }
    card.run("demo --n 50 --quiet --backend gpu --adapter 2", &name).exits(3).says("0: Mock 4191");
}

#[test]
fn the_pipeline_cache_is_kept_and_a_damaged_one_is_replaced() {
    let (card, demo) = (Card::new(), "demo --n 50 --json --quiet --backend gpu");
    card.run(demo, &[("CERTSDP_CACHE", &"")]).solved_on("gpu", "mixed");
    assert!(!card.path("cache").exists());
    card.run(demo, &[]).solved_on("gpu", "mixed");
    let file = std::fs::read_dir(card.path("cache")).unwrap().next().unwrap().unwrap().path();
    let whole = std::fs::read(&file).unwrap();
    std::fs::write(&file, &whole[..whole.len() / 2]).unwrap();
    card.run(demo, &[]).solved_on("gpu", "mixed");
    assert!(std::fs::read(&file).unwrap().len() > whole.len() / 2);
    card.run(demo, &[("CERTSDP_CACHE", &file.display())]).solved_on("gpu", "mixed");
}

#[test]
fn a_card_with_fast_f64_uses_it() {
    let demo = "demo --n 50 --json --quiet --backend gpu";
    Card::new().run(demo, &[("MOCK_NAME", &"NVIDIA A100-SXM4-80GB")]).solved_on("gpu", "f64");
}

#[test]
fn the_benchmark_has_a_row_for_the_cpu_and_for_each_precision_of_the_card() {
    let table = Card::new().run("devices --bench --time-limit 0", &[]).exits(0).text();
    let rows: Vec<Vec<&str>> = table.lines().skip(4).map(|row| row.split('|').map(str::trim).collect()).collect();
    assert_eq!(rows.len(), 3, "{table}");
    for (row, (name, precision)) in rows.iter().zip([("CPU", "f64"), ("Mock card", "mixed"), ("Mock card", "f64")]) {
        assert!(row[1].starts_with(name) && row[2] == precision, "{table}");
        assert!(row[4..6].iter().all(|cell| cell.ends_with("products, time_limit")), "{table}");
    }
    assert!(rows[..2].iter().all(|row| row[3].parse::<f64>().is_ok()), "{table}");
}
