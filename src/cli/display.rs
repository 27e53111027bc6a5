//! The iteration log: aligned lines, and on a terminal also a live line below them.

use std::io::IsTerminal;
use std::time::Duration;

use certsdp::{Phase, Problem, Progress};
use indicatif::{ProgressBar, ProgressStyle};

use super::print_error;

/// Every iteration is logged up to this one. After it, a line goes out for each new phase and each
/// [`INTERVAL`] seconds.
const OPENING: u64 = 40;
const INTERVAL: f64 = 1.0;

pub struct Display {
    live: Option<ProgressBar>,
    seen: Vec<Phase>,
    last_logged: f64,
    /// The latest line, if it has not been logged.
    pending: Option<String>,
}

fn describe(problem: &Problem) -> String {
    match problem {
        Problem::Qmp(qmp) => format!("QMP with n = {}, k = {} and m = {}", qmp.n(), qmp.k(), qmp.m()),
        Problem::Sdp(sdp) => format!("SDP of order {} with m = {}", sdp.order(), sdp.m()),
        Problem::PoseGraph(graph) => format!("{}-D graph of {} poses", graph.dimension(), graph.ids().len()),
        _ => "problem".to_owned(),
    }
}

impl Display {
    pub fn new(problem: &Problem) -> Self {
        print_error(&format!("certsdp {}: {}", env!("CARGO_PKG_VERSION"), describe(problem)));
        print_error(
            "  iter  phase         rank          objective  feasibility  stationarity      gap  products   seconds",
        );
        let live = std::io::stderr().is_terminal().then(|| {
            let style = ProgressStyle::with_template("{spinner}{wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner());
            let bar = ProgressBar::new_spinner().with_style(style);
            bar.enable_steady_tick(Duration::from_millis(150));
            bar
        });
        Self { live, seen: Vec::new(), last_logged: 0.0, pending: None }
    }

    pub fn show(&mut self, progress: &Progress<'_>) {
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
        if is_new || iteration <= OPENING || seconds >= self.last_logged + INTERVAL {
            (self.last_logged, self.pending) = (seconds, None);
            match &self.live {
                Some(bar) => {
                    bar.set_message("");
                    bar.suspend(|| print_error(&line));
                }
                None => print_error(&line),
            }
        } else {
            self.live.iter().for_each(|bar| bar.set_message(line.strip_prefix(' ').unwrap_or(&line).to_owned()));
            self.pending = Some(line);
        }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.live.iter().for_each(ProgressBar::finish_and_clear);
        self.pending.iter().for_each(|line| print_error(line));
    }
}
