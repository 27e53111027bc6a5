//! The paper's family away from its usual shape, and by the paper's own method.

use certsdp::generate::DistanceQmp;

use crate::Bench;
use crate::common::Fallible;
use crate::scaling::case;
use crate::solvers::Solver;
use crate::summary::{Figures, Summary, ratio};
use crate::targets::Targets;

const TOLERANCE: f64 = 1e-13;

/// The method for the dual's Hessian changes between 32 and 33.
const CONSTRAINTS: [usize; 6] = [16, 32, 33, 50, 100, 200];

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let (mut table, wants) = (Summary::default(), |name: &str| bench.selection.wants(name));
    let usual = DistanceQmp::new(if bench.quick { 1000 } else { 100_000 });
    let changed = |m: usize, mu: f64| {
        let mut family = usual.clone();
        (family.m, family.mu) = (m, mu);
        case(bench, &family)
    };
    if wants("shape-mu") {
        let solvers = [Solver::Cpu, Solver::Earlier { method: "auto" }];
        let [ours, earlier] = table.race(bench, "m = 10", &case(bench, &usual)?, TOLERANCE, solvers);
        targets.at_most("m = 10", 15.0, "% on the host", ours.map(|run| run.host_percent));
        targets.at_least(
            "m = 10",
            1.0,
            "times the speed of the earlier build",
            ratio([earlier, ours], |run| run.seconds),
        );
        let [near, _] = table.race(bench, "μ* = 0.001", &changed(usual.m, 1e-3)?, TOLERANCE, solvers);
        targets.at_most("μ* = 0.001", 10.0, "times the time at 0.1", ratio([near, ours], |run| run.seconds));
    }
    let mut runs: Vec<(usize, Option<Figures>)> = Vec::new();
    for m in CONSTRAINTS.into_iter().filter(|_| wants("shape-constraints")) {
        let name = format!("m = {m}");
        let [run] = table.race(bench, &name, &changed(m, usual.mu)?, TOLERANCE, [Solver::Cpu]);
        if let Some(&(fewer, before)) = runs.iter().find(|earlier| 2 * earlier.0 + 1 >= m) {
            targets.at_most(
                &name,
                3.0,
                &format!("times the time at m = {fewer}"),
                ratio([run, before], |run| run.seconds),
            );
        }
        runs.push((m, run));
    }
    if wants("shape-paper") {
        let (name, solvers) = ("`--method paper`", [Solver::Paper, Solver::Earlier { method: "paper" }]);
        let [ours, earlier] = table.race(bench, "m = 10", &case(bench, &usual)?, TOLERANCE, solvers);
        targets.at_least(name, 3.0, "times the speed of the earlier build", ratio([earlier, ours], |run| run.seconds));
        targets.at_most(name, 500.0, "MB", ours.map(|run| run.megabytes));
    }
    table.print(&format!("The paper's family in other shapes, n = {}", usual.n));
    Ok(())
}
