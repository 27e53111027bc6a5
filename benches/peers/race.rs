//! Times several entries in turns, so that a change in the machine's speed affects them alike.

use std::hash::{DefaultHasher, Hasher};
use std::path::Path;

use crate::Bench;
use crate::common::launch::{self, Finished, Limits, NoResult};
use crate::common::machine;
use crate::common::table::{self, rounded, scientific};
use crate::solvers::{Entry, Solver};

/// A run of more seconds than this is not repeated.
pub const LONG_RUN: f64 = 15.0;

pub struct Score {
    /// The fastest run.
    pub run: Finished,
    pub objective_error: f64,
    pub violation: Option<f64>,
    /// A hash of the answer file's bytes.
    pub fingerprint: u64,
}

impl Score {
    /// The larger of the two errors.
    pub fn error(&self) -> f64 {
        certsdp::internals::worst([self.objective_error, self.violation.unwrap_or(0.0)])
    }
}

pub struct Row<'a> {
    pub entry: Entry<'a>,
    pub score: Result<Score, NoResult>,
}

pub fn run_once(bench: &Bench, entry: &Entry<'_>, limits: Limits, answer: Option<&Path>) -> Result<Finished, NoResult> {
    entry.check(launch::run(&entry.command(bench, answer)?, limits)?)
}

fn score(bench: &Bench, entry: &Entry<'_>, limits: Limits, run: Finished) -> Result<Score, NoResult> {
    let answer = bench.scratch.join("answer").with_extension(entry.answer_extension());
    let _ = std::fs::remove_file(&answer);
    if entry.solver != Solver::Lorads {
        // Writing takes time of its own.
        run_once(bench, entry, Limits { seconds: 2.0 * limits.seconds, ..limits }, Some(&answer))?;
    }
    let values = entry.values(&run.stdout, &answer).map_err(|error| NoResult::Failed(error.to_string()))?;
    let mut hasher = DefaultHasher::new();
    hasher.write(&std::fs::read(&answer).unwrap_or_default());
    let objective_error = (values.objective / entry.case.optimum - 1.0).abs();
    Ok(Score { run, objective_error, violation: values.violation, fingerprint: hasher.finish() })
}

/// An entry's fastest run.
pub type Timed<'a> = (Entry<'a>, Result<Finished, NoResult>);

pub fn time<'a>(bench: &Bench, limits: Limits, entries: impl IntoIterator<Item = Entry<'a>>) -> Vec<Timed<'a>> {
    let mut runs: Vec<_> = entries.into_iter().map(|entry| (entry, run_once(bench, &entry, limits, None))).collect();
    // Round 0 tries the peers on all threads.
    for round in 0..bench.repeats {
        for (entry, best) in &mut runs {
            let Ok(best) = best else { continue };
            let again = match round {
                0 if !entry.solver.is_ours() && machine::threads() > 1 => {
                    Entry { threads: machine::threads(), ..*entry }
                }
                1.. if best.seconds <= LONG_RUN => *entry,
                _ => continue,
            };
            // A run that is already slower than the best is of no use.
            if let Ok(run) = run_once(bench, &again, Limits { seconds: best.seconds, ..limits }, None) {
                (*entry, *best) = (again, run);
            }
        }
    }
    runs
}

/// The same, with the errors of each answer.
pub fn race<'a>(bench: &Bench, limits: Limits, entries: impl IntoIterator<Item = Entry<'a>>) -> Vec<Row<'a>> {
    let finish =
        |(entry, best): Timed<'a>| Row { entry, score: best.and_then(|run| score(bench, &entry, limits, run)) };
    time(bench, limits, entries).into_iter().map(finish).collect()
}

impl Row<'_> {
    pub fn seconds(&self) -> Option<f64> {
        self.score.as_ref().ok().map(|score| score.run.seconds)
    }

    /// The solver, its tolerance and its threads, then `cells` or the reason why there are none.
    pub fn cells(&self, cells: impl FnOnce(&Score) -> Vec<String>) -> Vec<String> {
        let Entry { solver, tolerance, threads, .. } = self.entry;
        let tolerance = tolerance.map_or("default".to_owned(), |value| format!("{value:e}"));
        let rest = self.score.as_ref().map_or_else(|reason| vec![reason.to_string()], cells);
        [vec![solver.name(), tolerance, threads.to_string()], rest].concat()
    }
}

pub fn print(rows: &[Row<'_>]) {
    let cells = |score: &Score| {
        let violation = score.violation.map_or("unknown: only the objective is printed".to_owned(), scientific);
        vec![rounded(score.run.seconds), rounded(score.run.megabytes), scientific(score.objective_error), violation]
    };
    let header = "solver | tolerance | threads | time (s) | peak (MB) | objective error | violation";
    table::print(header, rows.iter().map(|row| row.cells(cells)));
}
