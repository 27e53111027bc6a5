//! Runs certsdp and its peers as whole processes on the same files, and checks the speed targets.

#[allow(dead_code)]
#[path = "../../tests/mock_gpu/card.rs"]
mod card;
mod ceiling;
#[path = "../common/mod.rs"]
mod common;
mod large;
mod measure;
mod patterns;
mod poses;
mod race;
mod scaling;
mod shapes;
mod solvers;
mod summary;
mod targets;
mod versus;

use std::path::PathBuf;

use clap::Parser;
use common::launch::{self, Limits};
use common::{Fallible, Selection, machine};
use targets::Targets;

/// Runs certsdp and its peers on the same files, and checks the speed targets.
#[derive(Parser)]
#[command(after_help = "Cases: distance-1000, distance-10000, sign-10000, sign-100000, mcp250-1, maxG11, sphere2500, \
parking-garage, intel, maxcut-mesh, maxcut-random, completion, theta-cube, signs, pose-grid, pattern-NAME (bisection, \
3-cut, rotations, theta, k-means, unfolding, sensors), shape-mu, shape-constraints (files of 5 GB), \
shape-paper, scaling-small (n = 10^5), scaling-large (n = 10^6, a file of 1.2 GB), ceiling-NAME (maxcut, 3-cut, theta, \
completion, distance, paper; on the mock card, which needs what .ci/test installs).

CERTSDP_SDPLR, CERTSDP_LORADS and CERTSDP_SESYNC name those peers' binaries, and CERTSDP_EARLIER a build of certsdp \
to compare with; the targets mean commit 5706717, and c6a3a1a for pose-grid. CSDP is `csdp` on the PATH, and SCS is \
Python's `scs`. CERTSDP_DATA names a folder with sdplib/*.dat-s and g2o/*.g2o. SE-Sync's example program is given \
SESYNC_THREADS and SESYNC_POSES (a file for its answer); a build that ignores them is judged by the cost it prints.")]
struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Small sizes and one repeat, in under a minute. The targets are not meant for these sizes
    #[arg(long)]
    quick: bool,
    /// Report the best of this many runs [default: 3]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: Option<u32>,
    /// Seconds for each run, five times as many for the large and the shape cases, and ten for scaling-large [default: 60]
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    /// Resident memory for each run [default: three quarters of the machine's]
    #[arg(long, value_name = "MB")]
    memory_cap: Option<f64>,
    /// Use the adapter whose name or interface contains this text
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
}

/// What every case needs.
struct Bench {
    selection: Selection,
    quick: bool,
    repeats: u32,
    limits: Limits,
    adapter: Option<certsdp::Adapter>,
    scratch: PathBuf,
}

fn main() -> Fallible<()> {
    launch::serve_if_launcher();
    ceiling::serve_if_ordered()?;
    let Args { selection, quick, repeats, time_limit, memory_cap, adapter } = Args::parse();
    selection.exit_unless_benchmarking();
    let wanted = adapter.unwrap_or_default().to_lowercase();
    let bench = Bench {
        selection,
        quick,
        repeats: repeats.unwrap_or(if quick { 1 } else { 3 }),
        limits: Limits {
            seconds: time_limit.unwrap_or(if quick { 3.0 } else { 60.0 }),
            megabytes: memory_cap.unwrap_or(0.75 * machine::memory_megabytes()),
        },
        adapter: certsdp::adapters().into_iter().find(|found| machine::label(found).to_lowercase().contains(&wanted)),
        scratch: common::scratch("peers")?,
    };
    machine::print_header("certsdp and its peers", bench.adapter.as_slice());
    println!(
        "Times are of whole processes, reading included: the best of {} interleaved runs that write no answer, or one \
         run where it fails or takes over {} s. Each run is limited to {} s and {:.0} MB. A peer that finishes on one \
         thread is also tried on all, and the faster is shown. The errors are recomputed from the answer of one more \
         run: the objective's is relative to the known optimum, and the violation is in the file's units. \
         SCS's figures include the Python interpreter.\n",
        bench.repeats,
        race::LONG_RUN,
        bench.limits.seconds,
        bench.limits.megabytes
    );
    let mut targets = Targets::default();
    versus::run(&bench, &mut targets)?;
    large::run(&bench, &mut targets)?;
    patterns::run(&bench, &mut targets)?;
    shapes::run(&bench, &mut targets)?;
    scaling::run(&bench, &mut targets)?;
    ceiling::run(&bench, &mut targets)?;
    targets.print(quick);
    Ok(())
}
