//! The field's large problems, from `benches/families.py`.

use crate::Bench;
use crate::common::{Fallible, python};
use crate::solvers::{Case, Solver};
use crate::summary::{Figures, Summary, ratio};
use crate::targets::Targets;

const EARLIER: Solver = Solver::Earlier { method: "auto" };
const DEFAULT_TOLERANCE: f64 = 1e-8;

/// A large problem is slow to draw, so its file is kept for the next run.
pub fn case(bench: &Bench, family: &str, n: usize) -> Fallible<(String, Case)> {
    let name = format!("{family}-{n}");
    let extension = match family {
        "theta-cube" => "npz",
        "pose-grid" => "g2o",
        _ => "dat-s",
    };
    let [file, partial] = ["", "partial-"].map(|prefix| bench.scratch.join(format!("{prefix}{name}.{extension}")));
    if !file.exists() {
        let output = python("families.py").args([family, "--n", &n.to_string(), "--out"]).arg(&partial).output()?;
        if !output.status.success() {
            return Err(format!("cannot write {name}: {}", String::from_utf8_lossy(&output.stderr)).into());
        }
        std::fs::rename(partial, &file)?;
    }
    Ok((name, Case { file, order: n, optimum: f64::NAN }))
}

pub fn run(bench: &Bench, targets: &mut Targets) -> Fallible<()> {
    let (mut table, wants) = (Summary::default(), |name: &str| bench.selection.wants(name));
    let (n, seconds) = (if bench.quick { 500 } else { 10_000 }, |run: Figures| run.seconds);
    for (family, tolerance) in [("maxcut-mesh", 1e-4), ("maxcut-random", 1e-3)].into_iter().filter(|own| wants(own.0)) {
        let (name, small) = case(bench, family, n)?;
        let [ours, lorads] = table.race(bench, &name, &small, 1e-4, [Solver::Cpu, Solver::Lorads]);
        targets.at_least(&name, 10.0, "times the speed of LoRADS", ratio([lorads, ours], seconds));
        let (name, large) = case(bench, family, 10 * n)?;
        let [ours] = table.race(bench, &name, &large, tolerance, [Solver::Cpu]);
        targets.at_most(&name, 1500.0, "products", ours.map(|run| run.products));
        targets.at_most(&name, 30.0, "% on the host", ours.map(|run| run.host_percent));
        if family == "maxcut-mesh" {
            let [rough] = table.race(bench, &name, &large, 1e-3, [Solver::Cpu]);
            let (name, huge) = case(bench, family, 100 * n)?;
            let [ours] = table.race(bench, &name, &huge, 1e-3, [Solver::Cpu]);
            targets.at_most(&name, 15.0, "times the time of a tenth the size", ratio([ours, rough], seconds));
            targets.at_most(&name, 3000.0, "MB", ours.map(|run| run.megabytes));
        }
    }
    if wants("completion") {
        let (name, small) = case(bench, "completion", n)?;
        let [ours, earlier, _] =
            table.race(bench, &name, &small, DEFAULT_TOLERANCE, [Solver::Cpu, EARLIER, Solver::Lorads]);
        targets.at_least(&name, 3.0, "times the speed of the earlier build", ratio([earlier, ours], seconds));
        let (name, large) = case(bench, "completion", 10 * n)?;
        let [large] = table.race(bench, &name, &large, DEFAULT_TOLERANCE, [Solver::Cpu]);
        targets.solves(&name, large.is_some());
    }
    if wants("theta-cube") {
        let (dimensions, mut runs) = (if bench.quick { [8, 10] } else { [15, 17] }, [None; 2]);
        for (dimension, run) in dimensions.into_iter().zip(&mut runs) {
            let (name, cube) = case(bench, "theta-cube", 1 << dimension)?;
            [*run] = table.race(bench, &name, &cube, DEFAULT_TOLERANCE, [Solver::Cpu]);
        }
        let [few, many] = dimensions.map(|dimension| f64::from(dimension << dimension));
        let growth = ratio([runs[1], runs[0]], seconds).map(|growth| growth * few / many);
        targets.at_most("theta-cube, four times the vertices", 1.5, "times the time for each edge", growth);
    }
    if wants("signs") {
        let (name, signs) = case(bench, "signs", 10 * n)?;
        let [ours, earlier] = table.race(bench, &name, &signs, DEFAULT_TOLERANCE, [Solver::Cpu, EARLIER]);
        targets.at_least(
            &name,
            1.5,
            "times the speed of the earlier build's solve",
            ratio([earlier, ours], |run| run.solve),
        );
        targets.at_most(&name, 50.0, "% on the host", ours.map(|run| run.host_percent));
    }
    if wants("pose-grid") {
        let (name, grid) = case(bench, "pose-grid", 27 * n / 10)?;
        let [ours, earlier] = table.race(bench, &name, &grid, DEFAULT_TOLERANCE, [Solver::Cpu, EARLIER]);
        targets.at_least(&name, 3.0, "times the speed of the earlier build", ratio([earlier, ours], seconds));
        let (name, grid) = case(bench, "pose-grid", 10 * n)?;
        let [ours] = table.race(bench, &name, &grid, DEFAULT_TOLERANCE, [Solver::Cpu]);
        targets.solves(&name, ours.is_some());
    }
    table.print("Large problems");
    Ok(())
}
