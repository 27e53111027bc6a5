//! certsdp against itself on the paper's family: sizes, threads and back ends.

use certsdp::generate::DistanceQmp;
use certsdp::io;

use crate::Bench;
use crate::common::launch::{Limits, NoResult};
use crate::common::table::{self, rounded};
use crate::common::{Fallible, machine};
use crate::race::{self, Row, Score, race};
use crate::solvers::{self, Case, Entry, Solver};
use crate::targets::Targets;

const GPUS: [Solver; 2] = [Solver::Gpu { precision: "f64" }, Solver::Gpu { precision: "mixed" }];

/// A large problem is slow to draw, so its file is kept for the next run.
pub fn case(bench: &Bench, family: &DistanceQmp) -> Fallible<Case> {
    let file = bench.scratch.join(format!("distance-{}-{}-{}.npz", family.n, family.m, family.mu));
    if !file.exists() {
        let planted = family.generate()?;
        io::write_problem(&file, &planted.qmp.into(), Some(&planted.x))?;
    }
    let planted = io::read_problem(&file)?.planted.ok_or("the generated file has no X*")?;
    Ok(Case { file, order: family.n, optimum: planted.norm_squared() / 2.0 })
}

fn reported(score: &Score, path: &str) -> f64 {
    solvers::reported(&score.run, path)
}

fn ratio(rows: [&Row<'_>; 2], measure: impl Fn(&Score) -> f64) -> Option<f64> {
    Some(measure(rows[0].score.as_ref().ok()?) / measure(rows[1].score.as_ref().ok()?))
}

fn print(title: &str, rows: &[Row<'_>]) {
    println!("### {title}, `.npz`\n");
    race::print(rows);
    let cells = |score: &Score| {
        let [read, solve, host] = ["read", "solve", "host"].map(|key| reported(score, &format!("/seconds/{key}")));
        let work = |key: &str| reported(score, &format!("/work/{key}"));
        let counts = ["iterations", "products", "dispatches", "readbacks"].map(|key| work(key).to_string());
        let traffic = ["bytes_uploaded", "bytes_downloaded", "bytes_moved"].map(|key| rounded(work(key) / 1e6));
        let times = [rounded(read), rounded(solve), format!("{} ({:.0}%)", rounded(host), 100.0 * host / solve)];
        times.into_iter().chain(counts).chain(traffic).collect()
    };
    let header = "solver | tolerance | threads | read (s) | solve (s) | host's share (s) | outer iterations | products \
                  | dispatches | read-backs | uploaded (MB) | downloaded (MB) | moved (MB)";
    table::print(header, rows.iter().map(|row| row.cells(cells)));
}

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let [wants_small, wants_large] = ["scaling-small", "scaling-large"].map(|name| bench.selection.wants(name));
    if !wants_small && !wants_large {
        return Ok(());
    }
    let (n, threads) = (if bench.quick { 2000 } else { 100_000 }, machine::threads());
    // Shaders may have to be compiled first, however small the problem.
    let limits = Limits { seconds: bench.limits.seconds.max(20.0), ..bench.limits };
    let small = case(bench, &DistanceQmp::new(n))?;
    let cpu = Entry { case: &small, solver: Solver::Cpu, tolerance: None, threads };
    let mut entries = vec![cpu];
    if wants_small {
        entries.extend([Entry { tolerance: Some(1e-13), ..cpu }, Entry { threads: 1, ..cpu }]);
        entries.extend((threads != 2).then_some(Entry { threads: 2, ..cpu }));
        entries.extend(GPUS.map(|solver| Entry { solver, ..cpu }));
    }
    let (rows, title) = (race(bench, limits, entries), format!("paper's family, n = {n}"));
    print(&title, &rows);
    if wants_small {
        cpu_targets(targets, &title, &rows);
        for gpu in &rows[rows.len() - GPUS.len()..] {
            gpu_targets(bench, targets, n, gpu, &rows[0]);
        }
    }
    if wants_large {
        let (large, title) = (case(bench, &DistanceQmp::new(10 * n))?, format!("paper's family, n = {}", 10 * n));
        let entries = [Solver::Cpu].into_iter().chain(GPUS).map(|solver| Entry { case: &large, solver, ..cpu });
        let large_rows = race(bench, Limits { seconds: 10.0 * limits.seconds, ..limits }, entries);
        print(&title, &large_rows);
        for row in &large_rows {
            let measured = match &row.score {
                Ok(score) => Some((format!("{} s, {:.0} MB", rounded(score.run.seconds), score.run.megabytes), true)),
                Err(NoResult::Missing(_) | NoResult::NotRun(_)) => None,
                Err(reason) => Some((reason.to_string(), false)),
            };
            targets.add(&format!("{title}, {}", row.entry.solver.name()), "solves", measured);
        }
        let pair = [&large_rows[0], &rows[0]];
        targets.at_most(&title, 20.0, &format!("times the time of n = {n}"), ratio(pair, |score| score.run.seconds));
        targets.at_most(
            &title,
            11.0,
            &format!("times the memory of n = {n}"),
            ratio(pair, |score| score.run.megabytes),
        );
    }
    Ok(())
}

fn cpu_targets(targets: &mut Targets, title: &str, rows: &[Row<'_>]) {
    for (row, work) in rows.iter().zip([title.to_owned(), format!("{title}, `--tol 1e-13`")]) {
        let score = row.score.as_ref().ok();
        targets.at_most(&work, 200.0, "block products", score.map(|score| reported(score, "/work/products")));
        targets.at_most(&work, 300.0, "MB", score.map(|score| score.run.megabytes));
    }
    let on = |threads| rows.iter().find(|row| row.entry.threads == threads)?.score.as_ref().ok();
    let (work, pair) = (format!("{title}, two threads against one"), on(1).zip(on(2)));
    let speed_up = pair.map(|(one, two)| {
        let (whole, [one, two]) =
            (one.run.seconds / two.run.seconds, [one, two].map(|run| reported(run, "/seconds/solve")));
        (format!("{} ({} without reading)", rounded(whole), rounded(one / two)), whole >= 1.6)
    });
    targets.add(&work, "1.6 times as fast", speed_up);
    let same = pair.map(|(one, two)| one.fingerprint == two.fingerprint);
    let described = |same| (if same { "identical" } else { "different" }.to_owned(), same);
    targets.add(&work, "byte-identical solution files", same.map(described));
}

fn gpu_targets(bench: &Bench, targets: &mut Targets, n: usize, gpu: &Row<'_>, cpu: &Row<'_>) {
    let software = bench.adapter.as_ref().is_some_and(certsdp::Adapter::is_software);
    let work = format!("{}, n = {n}{}", gpu.entry.solver.name(), if software { ", software adapter" } else { "" });
    let (score, slowdown) = (gpu.score.as_ref().ok(), ratio([gpu, cpu], |score| reported(score, "/seconds/solve")));
    targets.at_most(&work, 10.0, "times the CPU back end's solve time", slowdown);
    targets.at_most(&work, 150.0, "read-backs", score.map(|score| reported(score, "/work/readbacks")));
    let downloads = score.map(|score| {
        let real = if gpu.entry.solver == GPUS[0] { 8 } else { 4 };
        let blocks = reported(score, "/work/bytes_downloaded") / (real * n * DistanceQmp::new(n).k) as f64;
        let [iterations, products] = ["/work/iterations", "/work/products"].map(|path| reported(score, path));
        (format!("{blocks:.1} blocks in {iterations} outer iterations and {products} products"), blocks < iterations)
    });
    targets.add(&work, "no n×k transfer inside an iteration: fewer blocks downloaded than outer iterations", downloads);
}
