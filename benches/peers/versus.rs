//! The cases that the peers run too.

use std::path::PathBuf;

use certsdp::generate::DistanceQmp;
use certsdp::io;

use crate::common::launch::NoResult;
use crate::common::sign_sync::SignSync;
use crate::common::table::{self, rounded, scientific};
use crate::common::{Fallible, machine};
use crate::race::{self, Row, race};
use crate::solvers::{Case, Entry, Solver};
use crate::targets::Targets;
use crate::{Bench, poses};

const LOW_RANK_PEERS: [Solver; 2] = [Solver::Sdplr, Solver::Lorads];
const SDP_PEERS: [Solver; 4] = [Solver::Sdplr, Solver::Lorads, Solver::Csdp, Solver::Scs];

/// Orders and known optima, as SDPLIB 1.2 publishes them.
const MAX_CUTS: [(&str, usize, f64); 2] = [("mcp250-1", 250, 317.2643), ("maxG11", 800, 629.1648)];

/// The last digit of those optima.
const PUBLISHED_DIGIT: f64 = 1e-4;

/// Known optima, certified by SE-Sync at tight tolerances.
const GRAPHS: [(&str, f64); 3] = [("sphere2500", 1687.005814), ("parking-garage", 1.262524427), ("intel", 52.34822729)];

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let (quick, wants) = (bench.quick, |name: &str| bench.selection.wants(name));
    // The size, and the factor by which we aim to beat the low-rank peers.
    let sizes = |small, full: [(usize, Option<f64>); 2]| if quick { vec![small] } else { full.to_vec() };
    for (n, factor) in sizes((100, Some(15.0)), [(1000, None), (10_000, Some(15.0))]) {
        let name = format!("distance-{n}");
        if wants(&name) {
            let (planted, file) = (DistanceQmp::new(n).generate()?, bench.scratch.join(format!("{name}.dat-s")));
            let case = Case { file, order: n + planted.qmp.k(), optimum: -planted.x.norm_squared() / 2.0 };
            io::write_problem(&case.file, &planted.qmp.into(), None)?;
            at_defaults(bench, targets, &format!("paper's family, n = {n}"), &case, Some(1e-13), factor);
        }
    }
    for (n, factor) in sizes((200, Some(20.0)), [(10_000, Some(20.0)), (100_000, None)]) {
        let name = format!("sign-{n}");
        if wants(&name) {
            let (problem, file) = (SignSync::new(n, 0), bench.scratch.join(format!("{name}.dat-s")));
            problem.write(&file)?;
            let case = Case { file, order: n, optimum: problem.optimum() };
            at_defaults(bench, targets, &format!("sign synchronisation, n = {n}"), &case, None, factor);
        }
    }
    for (name, order, optimum) in MAX_CUTS.into_iter().take(if quick { 1 } else { 2 }).filter(|case| wants(case.0)) {
        if let Some(file) = data_file(targets, name, &format!("sdplib/{name}.dat-s")) {
            at_equal_error(bench, targets, name, &Case { file, order, optimum });
        }
    }
    for (name, optimum) in GRAPHS.into_iter().skip(if quick { 2 } else { 0 }).filter(|case| wants(case.0)) {
        if let Some(original) = data_file(targets, name, &format!("g2o/{name}.g2o")) {
            let case = Case { file: bench.scratch.join(format!("{name}.g2o")), order: 0, optimum };
            poses::copy_normalised(&original, &case.file)?;
            let rows = race(bench, bench.limits, ours(&case, None).chain([peer(&case, Solver::SeSync, None)]));
            println!("### {name}, full poses\n\nBoth solvers read a copy with normalised quaternions.\n");
            race::print(&rows);
            targets.add(name, "no slower than SE-Sync", speed_up(&rows, &[Solver::SeSync], 1.0, |_| true));
        }
    }
    Ok(())
}

fn data_file(targets: &mut Targets, name: &str, path: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("CERTSDP_DATA").map(PathBuf::from);
    let file = folder.as_ref().and_then(|folder| folder.join(path).canonicalize().ok());
    if file.is_none() {
        let reason = folder.map_or("is not set".to_owned(), |_| format!("has no {path}"));
        println!("### {name}\n\nNot run: CERTSDP_DATA {reason}.\n");
        targets.add(name, "no slower than the peers", None);
    }
    file
}

/// On all threads, and on one.
fn ours(case: &Case, tolerance: Option<f64>) -> impl Iterator<Item = Entry<'_>> {
    let counts = [machine::threads(), 1].into_iter().take(machine::threads());
    counts.map(move |threads| Entry { case, solver: Solver::Cpu, tolerance, threads })
}

fn peer(case: &Case, solver: Solver, tolerance: Option<f64>) -> Entry<'_> {
    Entry { case, solver, tolerance, threads: 1 }
}

fn fastest(rows: &[Row<'_>], counts: impl Fn(&Row<'_>) -> bool) -> Option<f64> {
    rows.iter().filter(|row| counts(row)).filter_map(Row::seconds).reduce(f64::min)
}

fn our_fastest(rows: &[Row<'_>], threads: usize, counts: impl Fn(&Row<'_>) -> bool) -> Option<f64> {
    fastest(rows, |row| row.entry.solver.is_ours() && row.entry.threads == threads && counts(row))
}

/// Our speed over that of the fastest of `peers`, among the rows that count, and whether it reaches `factor`.
fn speed_up(
    rows: &[Row<'_>],
    peers: &[Solver],
    factor: f64,
    counts: impl Fn(&Row<'_>) -> bool,
) -> Option<(String, bool)> {
    let is_peer = |row: &Row<'_>| peers.contains(&row.entry.solver);
    let reasons = || rows.iter().filter(|row| is_peer(row)).filter_map(|row| row.score.as_ref().err());
    let limit = reasons().find_map(|reason| if let NoResult::TimedOut(limit) = reason { Some(*limit) } else { None });
    let finished = fastest(rows, |row| is_peer(row) && counts(row));
    let (theirs, bound) = (finished.or(limit)?, if finished.is_some() { "" } else { "over " });
    let Some(all) = our_fastest(rows, machine::threads(), &counts) else {
        return Some(("certsdp has no result".to_owned(), false));
    };
    let one = our_fastest(rows, 1, &counts).map_or("no result".to_owned(), |one| rounded(theirs / one));
    let absent =
        if reasons().any(|reason| matches!(reason, NoResult::Missing(_))) { "; a peer is missing" } else { "" };
    let text = format!("{bound}{} times as fast ({one} on one thread){absent}", rounded(theirs / all));
    Some((text, theirs / all >= factor))
}

fn at_defaults(
    bench: &Bench,
    targets: &mut Targets,
    title: &str,
    case: &Case,
    tolerance: Option<f64>,
    factor: Option<f64>,
) {
    let rows = race(bench, bench.limits, ours(case, tolerance).chain(SDP_PEERS.map(|solver| peer(case, solver, None))));
    println!("### {title}, `.dat-s`\n");
    race::print(&rows);
    if let Some(factor) = factor {
        let target = format!("{factor} times the faster of SDPLR and LoRADS at their defaults");
        targets.add(title, &target, speed_up(&rows, &LOW_RANK_PEERS, factor, |_| true));
    }
}

/// Each solver means something else by its tolerance, so they are compared by the error that they reach.
fn at_equal_error(bench: &Bench, targets: &mut Targets, name: &str, case: &Case) {
    // The low-rank peers' default is 1e-5.
    let ladder = [Some(1e-1), Some(1e-2), Some(1e-3), Some(1e-4), None, Some(1e-6), Some(1e-7), Some(1e-8)];
    let entries = (ladder.into_iter().flat_map(|tolerance| ours(case, tolerance.or(Some(1e-5)))))
        .chain(LOW_RANK_PEERS.into_iter().flat_map(|solver| ladder.map(|tolerance| peer(case, solver, tolerance))))
        .chain([Solver::Csdp, Solver::Scs].map(|solver| peer(case, solver, None)));
    let rows = race(bench, bench.limits, entries);
    let resolution = PUBLISHED_DIGIT / case.optimum;
    println!("### {name}\n\nThe published optimum resolves objective errors down to {}.\n", scientific(resolution));
    race::print(&rows);

    let defaults =
        rows.iter().filter(|row| row.entry.tolerance.is_none() && LOW_RANK_PEERS.contains(&row.entry.solver));
    let mut levels: Vec<(f64, String)> = defaults
        .filter_map(|row| Some((row.score.as_ref().ok()?.error(), format!(" ({}'s default)", row.entry.solver.name()))))
        .map(|(error, note)| (error.max(resolution), note))
        .chain([1e-3, 1e-4, 1e-5, 1e-6].map(|level| (level, String::new())))
        .collect();
    levels.sort_by(|a, b| b.0.total_cmp(&a.0));
    let compare = |(level, note): (f64, String)| {
        let reaches = |row: &Row<'_>| row.score.as_ref().is_ok_and(|score| score.error() <= level);
        let label = scientific(level) + &note;
        let measured = speed_up(&rows, &LOW_RANK_PEERS, 1.0, reaches);
        targets.add(&format!("{name} at error {label}"), "no slower than the faster of SDPLR and LoRADS", measured);
        let times = ([machine::threads(), 1].map(|threads| our_fastest(&rows, threads, reaches)).into_iter())
            .chain(SDP_PEERS.map(|solver| fastest(&rows, |row| row.entry.solver == solver && reaches(row))));
        std::iter::once(label).chain(times.map(|time| time.map_or("no run".to_owned(), rounded))).collect()
    };
    println!("Seconds of the fastest run whose objective error and violation, where known, are within each level:\n");
    let header = "error | certsdp | certsdp, one thread | SDPLR | LoRADS | CSDP | SCS";
    table::print(header, levels.into_iter().map(compare));
}
