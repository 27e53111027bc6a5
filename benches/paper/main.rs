//! Redoes the paper's six tables, and its convergence and memory figures.

#[path = "../baselines/mod.rs"]
mod baselines;
#[path = "../common/mod.rs"]
mod common;
mod figures;
mod methods;
mod quoted;
mod results;

use std::path::PathBuf;

use certsdp::generate::{DistanceQmp, PhaseRetrieval, Planted};
use clap::{Parser, ValueEnum};
use common::{Fallible, Selection, launch, machine};
use methods::Method;
use quoted::{Family, Table};
use results::{Results, Series};

/// Our methods run to their end. This only catches one that has none.
const TO_THE_END_SECONDS: f64 = 3600.0;

/// Redoes the paper's six tables, and its convergence and memory figures.
#[derive(Parser)]
#[command(after_help = "Cases: distance-qmp-1000, -10000 and -100000; phase-retrieval-30, -100 and -300.")]
struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Instances for the default method. The paper has 10
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..))]
    instances: u64,
    /// How many of them the other methods run
    #[arg(long, value_name = "N", default_value_t = 1)]
    baseline_instances: u64,
    /// The least seconds for a baseline. It gets as long as `--method paper` took on the instance, if that is more
    #[arg(long, value_name = "SECONDS", default_value_t = 2.0)]
    time_limit: f64,
    /// Where the figures go [default: a folder under the build directory]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Be the process of one run: this method, on `--instance`
    #[arg(long, hide = true)]
    child: Option<Method>,
    #[arg(long, hide = true)]
    instance: Option<PathBuf>,
}

fn generate(table: &Table, seed: u64) -> certsdp::Result<Planted> {
    let (mut distance, mut phase) = (DistanceQmp::new(table.n), PhaseRetrieval::new(table.n));
    (distance.seed, phase.seed) = (seed, seed);
    match table.family {
        Family::Distance => distance.generate(),
        Family::Phase => phase.generate(),
    }
}

fn measure(args: &Args, table: &'static Table) -> Fallible<Results> {
    let file = common::scratch("paper")?.join("instance.npz");
    let mut all: Vec<_> = Method::value_variants().iter().map(|&method| Series { method, runs: Vec::new() }).collect();
    for seed in 0..args.instances {
        let planted = generate(table, seed)?;
        certsdp::io::write_problem(&file, &planted.qmp.clone().into(), Some(&planted.x))?;
        let mut for_baselines = args.time_limit;
        for Series { method, runs } in &mut all {
            if *method == Method::Default || seed < args.baseline_instances {
                let limit = if method.is_ours() { TO_THE_END_SECONDS } else { for_baselines };
                let run = methods::run(*method, &planted, &file, limit);
                if let (Method::Paper, Ok(outcome)) = (*method, &run) {
                    for_baselines = outcome.curve.iter().fold(for_baselines, |most, point| most.max(point.0));
                }
                runs.push(run);
            }
        }
    }
    Ok(Results { quoted: table, series: all })
}

fn main() -> Fallible<()> {
    launch::serve_if_launcher();
    let args = Args::parse();
    if let (Some(method), Some(file)) = (args.child, &args.instance) {
        return methods::serve(method, file, args.time_limit);
    }
    args.selection.exit_unless_benchmarking();
    let out = args.out.clone().map_or_else(|| common::scratch("paper"), Ok)?;
    std::fs::create_dir_all(&out)?;
    machine::print_header("The paper's experiments", &[]);
    println!(
        "Every method runs on the CPU at tolerance 1e-13, and ours run to their end. A baseline is cut off once it has \
         had as long as the paper's method took, and at least {} s; SCS looks at its clock rarely, and may take \
         longer. A method with no estimate by then is scored at X = 0. Entries are means ± standard deviations. Time \
         leaves out reading, and the peak is that of the run's whole process, with the problem's data. The quoted \
         columns are the paper's own: ten instances, in Julia, on an AMD Opteron 4184, with memory as the growth of \
         the virtual size.\n",
        args.time_limit
    );
    let mut all = Vec::new();
    for table in quoted::TABLES.iter().filter(|table| args.selection.wants(&table.name())) {
        let results = measure(&args, table)?;
        results.print();
        all.push(results);
    }
    results::print_summary(&all);
    for family in [Family::Distance, Family::Phase] {
        let tables: Vec<&Results> = all.iter().filter(|results| results.quoted.family == family).collect();
        if !tables.is_empty() {
            figures::convergence(&out.join(format!("{}-convergence.svg", family.name())), &tables)?;
            figures::memory(&out.join(format!("{}-memory.svg", family.name())), &tables)?;
        }
    }
    eprintln!("the figures are in {}", out.display());
    Ok(())
}
