//! The most that any GPU could gain: the CPU back end's solve, over the host's part of a solve on the mock card.

use std::path::Path;

use certsdp::{BackendKind, Method, Problem, Settings, Solver, Status, generate::DistanceQmp, io};

use crate::card::Card;
use crate::common::Fallible;
use crate::common::families::Family;
use crate::common::table::{self, rounded};
use crate::targets::Targets;
use crate::{Bench, large, race};

/// Makes this program solve one problem. It has the case's number, its size, the back end and any file, a line each.
const ORDER: &str = "CERTSDP_CEILING_CASE";

enum Source {
    /// A family of `benches/families.py`.
    File(&'static str),
    Drawn(Family),
    Distance(Method),
}

/// The name, the problem, its size, the tolerance, and the least ratio.
const CASES: [(&str, Source, usize, f64, f64); 6] = [
    ("maxcut-random", Source::File("maxcut-random"), 100_000, 1e-3, 10.0),
    ("3-cut", Source::Drawn(Family::ThreeCut), 30_000, 1e-4, 10.0),
    ("theta-random", Source::Drawn(Family::ThetaRandom), 5000, 1e-4, 10.0),
    ("completion", Source::File("completion"), 10_000, 1e-8, 5.0),
    ("distance", Source::Distance(Method::Auto), 100_000, 1e-13, 4.0),
    ("paper", Source::Distance(Method::Paper), 100_000, 1e-13, 15.0),
];

/// Each solve has a process of its own, so that it pays for loading the driver.
pub fn serve_if_ordered() -> Fallible<()> {
    let Ok(order) = std::env::var(ORDER) else { return Ok(()) };
    let [case, n, backend, file] = Vec::from_iter(order.split('\n'))[..] else { return Err(order.into()) };
    let ((_, source, _, tolerance, _), n, mut settings) =
        (&CASES[case.parse::<usize>()?], n.parse()?, Settings::default());
    (settings.tolerance, settings.backend) =
        (*tolerance, if backend == "gpu" { BackendKind::Gpu } else { BackendKind::Cpu });
    let problem: Problem = match *source {
        Source::File(_) => io::read_problem(file)?.problem,
        Source::Drawn(family) => family.draw(n, 0).into(),
        Source::Distance(method) => {
            settings.method = method;
            DistanceQmp::new(n).generate()?.qmp.into()
        }
    };
    let solution = Solver::new(settings).solve(&problem)?;
    println!("{} {} {}", solution.seconds, solution.host_seconds, solution.work.products);
    std::process::exit(i32::from(solution.status != Status::Optimal))
}

/// The seconds, the host's part of them, and the products.
fn solve(card: &Card, order: String) -> Fallible<[f64; 3]> {
    let output = card.command(&std::env::current_exe()?).env(ORDER, &order).output()?;
    let numbers = Vec::from_iter(String::from_utf8_lossy(&output.stdout).split_whitespace().flat_map(str::parse));
    let failure = || format!("{order:?} is not `optimal`: {}", String::from_utf8_lossy(&output.stderr)).into();
    numbers.try_into().ok().filter(|_| output.status.success()).ok_or_else(failure)
}

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let (card, mut rows) = (std::cell::LazyCell::new(Card::new), Vec::new());
    for (case, (name, source, n, tolerance, least)) in CASES.into_iter().enumerate() {
        let n = if bench.quick { n / 50 } else { n };
        let name = format!("ceiling-{name}-{n}");
        if !(cfg!(target_os = "linux") && bench.selection.wants(&name)) {
            continue;
        }
        let file = if let Source::File(family) = source { Some(large::case(bench, family, n)?.1.file) } else { None };
        let on = |backend| {
            solve(&card, format!("{case}\n{n}\n{backend}\n{}", file.as_deref().unwrap_or(Path::new("")).display()))
        };
        let (mut cpu, mut gpu) = (Vec::new(), Vec::<[f64; 3]>::new());
        for _ in 0..bench.repeats {
            cpu.push(on("cpu")?);
            if gpu.first().is_none_or(|first| first[0] <= race::LONG_RUN) {
                gpu.push(on("gpu")?);
            }
        }
        let best = |runs: &[[f64; 3]], at: usize| runs.iter().map(|run| run[at]).fold(f64::INFINITY, f64::min);
        let (solve, host) = (best(&cpu, 0), best(&gpu, 1));
        targets.at_least(&name, least, "times the host's part beside a card", Some(solve / host));
        let products = format!("{}; {}", cpu[0][2], gpu[0][2]);
        rows.push(vec![name, format!("{tolerance:e}"), products, rounded(solve), rounded(host), rounded(solve / host)]);
    }
    if !rows.is_empty() {
        println!("### The most that a GPU could gain\n\nThis is a ceiling, and no GPU's time.\n");
        table::print(
            "problem | tolerance | products: CPU; card | CPU's solve (s) | host, beside the card (s) | ceiling",
            rows,
        );
    }
    Ok(())
}
