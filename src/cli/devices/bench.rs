//! `devices --bench`: a table to paste, of each adapter's speed beside the CPU's.

use std::hint::black_box;
use std::time::{Duration, Instant};

use certsdp::generate::DistanceQmp;
use certsdp::sprs::TriMat;
use certsdp::{Adapter, BackendKind, Graph, Precision, Problem, Sdp, Settings, Solver, Status};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::label;
use crate::cli::Failure;
use crate::cli::process::print;

/// The height of `certsdp demo`'s problem.
const DEMO_HEIGHT: usize = 100_000;

/// The max-cut's random graph, which two cores solve in seconds.
const VERTICES: usize = 10_000;
const EDGES: usize = 3 * VERTICES;

/// A software adapter says nothing of a GPU, so other rows get this many times its share of the time.
const HARDWARE_SHARE: u32 = 3;

fn max_cut() -> certsdp::Result<Sdp> {
    let (mut random, mut weights) = (Xoshiro256PlusPlus::seed_from_u64(0), TriMat::new((VERTICES, VERTICES)));
    for _ in 0..EDGES {
        let i = random.random_range(0..VERTICES);
        let j = (i + random.random_range(1..VERTICES)) % VERTICES;
        weights.add_triplet(i.min(j), i.max(j), 1.0);
    }
    Graph::new(&weights)?.relaxation()
}

/// The bytes a second of a = b + s·c on all threads, over arrays as large as [`Adapter::bandwidth`]'s.
fn host_bandwidth() -> f64 {
    let [mut a, b, c] = [1.0_f32, 2.0, 3.0].map(|value| vec![value; 1 << 25]);
    let pass = |_| {
        let started = Instant::now();
        (black_box(&mut a), &b, &c).into_par_iter().for_each(|(a, b, c)| *a = b + 3.0 * c);
        (3 * size_of_val(b.as_slice())) as f64 / started.elapsed().as_secs_f64()
    };
    (0..3).map(pass).fold(0.0, f64::max)
}

/// A line of the table: an adapter, or the CPU, in one precision.
struct Row<'a> {
    adapter: Option<&'a Adapter>,
    precision: Precision,
}

impl Row<'_> {
    fn share(&self) -> u32 {
        if self.adapter.is_some_and(Adapter::is_software) { 1 } else { HARDWARE_SHARE }
    }

    fn name(&self) -> String {
        self.adapter.map_or("CPU".to_owned(), |adapter| {
            let kind = if adapter.is_software() { " (software)" } else { "" };
            format!("{}{kind}, {}", label(adapter), adapter.driver())
        })
    }

    fn solve(&self, problem: &Problem, tolerance: f64, limit: Duration) -> certsdp::Result<String> {
        let mut settings = Settings::default();
        (settings.tolerance, settings.time_limit, settings.precision) = (tolerance, Some(limit), self.precision);
        settings.backend = if self.adapter.is_some() { BackendKind::Gpu } else { BackendKind::Cpu };
        let backend = settings.backend;
        let mut solver = match self.adapter.map(Adapter::open).transpose()? {
            Some((device, queue)) => Solver::with_device(settings, device, queue),
            None => Solver::new(settings),
        };
        let solution = solver.solve(problem)?;
        let mut cell = format!("{:.2} s, {} products", solution.seconds, solution.work.products);
        if solution.status != Status::Optimal {
            cell += &format!(", {}", solution.status);
        }
        if solution.backend != backend {
            cell += ", ended on the CPU";
        }
        Ok(cell)
    }
}

/// Each solve is cut off at its share of the time that is left, and what it does not use passes on.
pub fn bench(adapters: &[Adapter], limit: Duration) -> Result<(), Failure> {
    let started = Instant::now();
    let demo = (DistanceQmp::new(DEMO_HEIGHT).generate()?.qmp.into(), Settings::default().tolerance);
    let cases: [(Problem, f64); 2] = [demo, (max_cut()?.into(), 1e-4)];
    let mut rows = vec![Row { adapter: None, precision: Precision::F64 }];
    for adapter in adapters {
        rows.push(Row { adapter: Some(adapter), precision: Precision::Mixed });
        rows.extend(adapter.has_f64().then_some(Row { adapter: Some(adapter), precision: Precision::F64 }));
    }
    let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
    print(&format!(
        "certsdp {version} on {} {}, {threads} threads. Times include compiling the shaders.\n\n\
         | device | precision | GB/s | demo, n = {DEMO_HEIGHT} | max-cut, n = {VERTICES} |\n\
         | --- | --- | --- | --- | --- |",
        std::env::consts::OS,
        std::env::consts::ARCH,
    ))?;
    let mut shares: u32 = rows.iter().map(|row| row.share() * cases.len() as u32).sum();
    let mut failures = Vec::new();
    for row in &rows {
        let bandwidth = match (row.adapter, row.precision) {
            (None, _) => Some(Ok(host_bandwidth())),
            (Some(adapter), Precision::Mixed) => Some(adapter.bandwidth()),
            (Some(_), _) => None,
        };
        let mut cells = vec![bandwidth.map_or(Ok(String::new()), |rate| rate.map(|rate| format!("{:.1}", rate / 1e9)))];
        for (problem, tolerance) in &cases {
            cells.push(row.solve(problem, *tolerance, limit.saturating_sub(started.elapsed()) / shares * row.share()));
            shares -= row.share();
        }
        failures
            .extend(cells.iter().find_map(|cell| cell.as_ref().err()).map(|error| format!("{}: {error}", row.name())));
        let cells: Vec<&str> = cells.iter().map(|cell| cell.as_deref().unwrap_or("failed")).collect();
        print(&format!("| {} | {} | {} |", row.name(), row.precision, cells.join(" | ")))?;
    }
    if failures.is_empty() { Ok(()) } else { Err(Failure::system(failures.join("; "))) }
}
