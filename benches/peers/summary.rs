//! Runs that are too large to check entry by entry. Ours are judged by their own certificates.

use crate::Bench;
use crate::common::launch::{Finished, Limits};
use crate::common::machine;
use crate::common::table::{self, rounded, scientific};
use crate::race;
use crate::solvers::{Case, Entry, Solver, reported};

/// These runs may take this many times the limit of the others.
pub const PATIENCE: f64 = 5.0;

/// What the targets ask of one run.
#[derive(Clone, Copy)]
pub struct Figures {
    pub seconds: f64,
    pub megabytes: f64,
    pub solve: f64,
    pub host_percent: f64,
    pub products: f64,
}

/// The rows of one table.
#[derive(Default)]
pub struct Summary(Vec<Vec<String>>);

fn figures(run: &Finished) -> Figures {
    let [solve, host, products] = ["/seconds/solve", "/seconds/host", "/work/products"].map(|path| reported(run, path));
    Figures { seconds: run.seconds, megabytes: run.megabytes, solve, host_percent: 100.0 * host / solve, products }
}

impl Summary {
    /// Times these solvers in turns, on all threads. The tolerance is for ours, and the peers keep their defaults.
    pub fn race<const N: usize>(
        &mut self,
        bench: &Bench,
        name: &str,
        case: &Case,
        tolerance: f64,
        solvers: [Solver; N],
    ) -> [Option<Figures>; N] {
        let entry = |solver: Solver| match solver.is_ours() {
            true => Entry { case, solver, tolerance: Some(tolerance), threads: machine::threads() },
            false => Entry { case, solver, tolerance: None, threads: 1 },
        };
        let runs =
            race::time(bench, Limits { seconds: PATIENCE * bench.limits.seconds, ..bench.limits }, solvers.map(entry));
        let bound = runs[0].1.as_ref().map_or(f64::NAN, |run| reported(run, "/bound"));
        for (entry, run) in &runs {
            let cells = run.as_ref().map_or_else(
                |reason| vec![reason.to_string()],
                |run| {
                    let Figures { seconds, megabytes, host_percent, products, .. } = figures(run);
                    let (objective, own) = match entry.solver.is_ours() {
                        true => {
                            (reported(run, "/objective"), vec![products.to_string(), format!("{host_percent:.0}%")])
                        }
                        false => (entry.printed_objective(&run.stdout).unwrap_or(f64::NAN), Vec::new()),
                    };
                    [vec![rounded(seconds), rounded(megabytes), scientific((objective / bound - 1.0).abs())], own]
                        .concat()
                },
            );
            let tolerance = entry.tolerance.map_or("default".to_owned(), |value| format!("{value:e}"));
            self.0.push([vec![name.to_owned(), entry.solver.name(), tolerance], cells].concat());
        }
        std::array::from_fn(|at| runs[at].1.as_ref().ok().map(figures))
    }

    pub fn print(self, title: &str) {
        if !self.0.is_empty() {
            println!("### {title}\n");
            let header =
                "problem | solver | tolerance | time (s) | peak (MB) | from our bound | products | host's share";
            table::print(header, self.0);
        }
    }
}

/// One figure over another, if both runs have a result.
pub fn ratio(runs: [Option<Figures>; 2], figure: impl Fn(Figures) -> f64) -> Option<f64> {
    Some(figure(runs[0]?) / figure(runs[1]?))
}
