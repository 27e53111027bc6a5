//! The lines of the iteration log, for the command and for Python.

use crate::{Phase, Problem, Progress};

/// Every iteration is logged up to this one. After it, a line goes out for each new phase and each
/// [`INTERVAL`] seconds.
const OPENING: u64 = 40;
const INTERVAL: f64 = 1.0;

/// Says which iterations get a line.
#[derive(Default)]
pub struct Log {
    seen: Vec<Phase>,
    last_logged: f64,
}

impl Log {
    /// A line on the problem, and the names of the columns.
    pub fn heading(problem: &Problem) -> String {
        let columns =
            "  iter  phase         rank          objective  feasibility  stationarity      gap  products   seconds";
        format!("certsdp {}: {problem}\n{columns}", env!("CARGO_PKG_VERSION"))
    }

    /// This iteration's line, and whether it is due. The caller prints the last line of a solve in any case.
    pub fn line(&mut self, progress: &Progress<'_>) -> (String, bool) {
        let cell = |value: Option<f64>, digits: usize| {
            value.map_or_else(|| "-".to_owned(), |value| format!("{value:.digits$e}"))
        };
        let Progress { iteration, phase, rank, products, seconds, .. } = *progress;
        let [feasibility, stationarity, gap] =
            [progress.feasibility, progress.stationarity, progress.gap].map(|error| cell(error, 1));
        let gap = if progress.gap.is_some() && progress.bound.is_none() { format!("~{gap}") } else { gap };
        let objective = cell(progress.objective, 10);
        let line = format!(
            "{iteration:>6}  {phase:<13}{rank:>5}{objective:>19}{feasibility:>13}{stationarity:>14}{gap:>9}{products:>10}{seconds:>10.3}"
        );
        let is_new = !self.seen.contains(&phase);
        self.seen.extend(is_new.then_some(phase));
        let is_due = is_new || iteration <= OPENING || seconds >= self.last_logged + INTERVAL;
        self.last_logged = if is_due { seconds } else { self.last_logged };
        (line, is_due)
    }
}
