//! Low-rank problems with every pattern of constraints. Ours are solved through the library, since no file of an SDP
//! holds a rank-one term as such.

use std::time::{Duration, Instant};

use certsdp::internals::Random;
use certsdp::{BackendKind, Problem, Settings, Solution, Status, io};

use crate::common::Fallible;
use crate::common::families::{self, Family};
use crate::common::launch::{Limits, NoResult};
use crate::common::table::{self, rounded, scientific};
use crate::solvers::{Case, Entry, Solver};
use crate::summary::PATIENCE;
use crate::targets::Targets;
use crate::{Bench, race};

/// The name, the family, its size, the tolerance, and the most products.
const CASES: [(&str, Family, usize, f64, f64); 11] = [
    ("bisection", Family::Bisection, 10_000, 1e-4, 2000.0),
    ("bisection", Family::Bisection, 100_000, 1e-3, f64::INFINITY),
    ("3-cut", Family::ThreeCut, 3000, 1e-4, 2500.0),
    ("3-cut", Family::ThreeCut, 30_000, 1e-4, 2500.0),
    ("rotations", Family::Rotations, 10_000, 1e-4, 2000.0),
    ("theta-random", Family::ThetaRandom, 5000, 1e-4, 8000.0),
    ("theta-mesh", Family::ThetaMesh, 5000, 1e-2, 30_000.0),
    ("theta-hamming", Family::ThetaHamming, 1024, 1e-6, 2000.0),
    ("k-means", Family::KMeans, 300, 1e-3, 15_000.0),
    ("unfolding", Family::Unfolding, 2000, 1e-2, 30_000.0),
    ("sensors", Family::Sensors, 3000, 1e-4, 3000.0),
];

/// LoRADS is stopped at this multiple of our time.
const LEAD: f64 = 10.0;

/// `.dat-s` lists every entry of 11ᵀ, which beyond this order takes more than a gigabyte.
const DENSE_ORDER: usize = 10_000;

fn solve(bench: &Bench, problem: &Problem, tolerance: f64, seed: u64) -> Fallible<Solution> {
    let mut settings = Settings::default();
    (settings.backend, settings.threads, settings.tolerance) = (BackendKind::Cpu, Some(1), tolerance);
    settings.seed = seed;
    settings.time_limit = Some(Duration::from_secs_f64(PATIENCE * bench.limits.seconds));
    Ok(certsdp::Solver::new(settings).solve(problem)?)
}

/// How LoRADS fares, and whether ours leads. For reading the file, it is allowed the time that writing it took.
fn versus_lorads(bench: &Bench, name: &str, problem: &Problem, ours: &Solution) -> Fallible<Option<(String, bool)>> {
    let case = Case { file: bench.scratch.join(format!("{name}.dat-s")), order: 0, optimum: f64::NAN };
    let (entry, started) = (Entry { case: &case, solver: Solver::Lorads, tolerance: None, threads: 1 }, Instant::now());
    if entry.command(bench, None).is_err() {
        return Ok(None);
    }
    io::write_problem(&case.file, problem, None)?;
    let seconds = LEAD * ours.seconds + started.elapsed().as_secs_f64();
    let run = race::run_once(bench, &entry, Limits { seconds, ..bench.limits }, None);
    std::fs::remove_file(&case.file)?;
    Ok(Some(match run {
        Ok(run) => {
            // The file maximises, whatever the problem does.
            let share =
                entry.printed_objective(&run.stdout).zip(ours.certificate.bound).map(|(own, bound)| own / bound);
            let error = scientific(share.map_or(f64::NAN, |share| (share.abs() - 1.0).abs()));
            (format!("{} s, and {error} from our bound", rounded(run.seconds)), false)
        }
        Err(NoResult::TimedOut(limit)) => (format!("not ended at {} s", rounded(limit)), true),
        Err(reason) => (reason.to_string(), true),
    }))
}

/// The least and the greatest.
fn range(values: impl Iterator<Item = f64> + Clone, show: fn(f64) -> String) -> String {
    let [least, most] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick).map_or(String::new(), show));
    if least == most { least } else { format!("{least} to {most}") }
}

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let (mut rows, seeds) = (Vec::new(), bench.repeats.into());
    for (name, family, n, tolerance, most) in CASES {
        let n = if bench.quick { n / 16 } else { n };
        let (name, mut runs, mut lorads) = (format!("{name}-{n}"), Vec::new(), None);
        if !bench.selection.wants(&format!("pattern-{name}")) {
            continue;
        }
        for seed in 0..seeds {
            let problem = family.draw(n, seed).into();
            // The Hamming graph is not random, so there the start varies.
            let solution = solve(bench, &problem, tolerance, if family == Family::ThetaHamming { seed } else { 0 })?;
            if family == Family::Sensors {
                let error =
                    families::position_error(&families::sensors(n, &mut Random::new(seed)).1, &solution.point.x);
                let measured = Some((scientific(error), error < 1e-6));
                targets.add(&format!("{name}, seed {seed}"), "a median position error under 1e-6", measured);
            }
            if seed == 0 && solution.status == Status::Optimal && (family != Family::Bisection || n <= DENSE_ORDER) {
                lorads = versus_lorads(bench, &name, &problem, &solution)?;
                targets.add(&name, &format!("{LEAD} times the speed of LoRADS"), lorads.clone());
            }
            runs.push((solution.status == Status::Optimal, solution.work.products as f64, solution.seconds));
        }
        let (solved, products) = (runs.iter().filter(|run| run.0).count(), runs.iter().map(|run| run.1));
        let count = format!("{solved} of {seeds}");
        targets.add(&name, "`optimal` on every seed", Some((count.clone(), solved == runs.len())));
        if most.is_finite() {
            targets.at_most(&name, most, "products", products.clone().reduce(f64::max));
        }
        let (products, seconds) =
            (range(products, |own| format!("{own:.0}")), range(runs.iter().map(|run| run.2), rounded));
        let lorads = lorads.map_or("not run".to_owned(), |own| own.0);
        rows.push(vec![name, format!("{tolerance:e}"), count, products, seconds, lorads]);
    }
    if !rows.is_empty() {
        println!(
            "### Patterns of constraints\n\nEach repeat draws another problem, and LoRADS has the first. Both have one thread.\n"
        );
        table::print("problem | tolerance | `optimal` | products | time (s) | LoRADS", rows);
    }
    Ok(())
}
