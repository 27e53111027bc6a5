//! The iteration log: aligned lines, and on a terminal also a live line below them.

use std::io::IsTerminal;
use std::time::Duration;

use certsdp::bindings::Log;
use certsdp::{Problem, Progress};
use indicatif::{ProgressBar, ProgressStyle};

use super::print_error;

pub struct Display {
    live: Option<ProgressBar>,
    log: Log,
    /// The latest line, if it has not been logged.
    pending: Option<String>,
}

impl Display {
    pub fn new(problem: &Problem) -> Self {
        print_error(&Log::heading(problem));
        let live = std::io::stderr().is_terminal().then(|| {
            let style = ProgressStyle::with_template("{spinner}{wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner());
            let bar = ProgressBar::new_spinner().with_style(style);
            bar.enable_steady_tick(Duration::from_millis(150));
            bar
        });
        Self { live, log: Log::default(), pending: None }
    }

    pub fn show(&mut self, progress: &Progress<'_>) {
        let (line, is_due) = self.log.line(progress);
        if is_due {
            self.pending = None;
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
