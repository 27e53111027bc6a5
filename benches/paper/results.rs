//! One table's measurements, and how they are printed beside the paper's.

use std::collections::BTreeSet;

use crate::common::launch::NoResult;
use crate::common::table::{self, rounded, scientific};
use crate::methods::{Method, Outcome};
use crate::quoted::Table;

/// One method's runs, an instance each.
pub struct Series {
    pub method: Method,
    pub runs: Vec<Result<Outcome, NoResult>>,
}

pub struct Results {
    pub quoted: &'static Table,
    /// The default method is first.
    pub series: Vec<Series>,
}

impl Series {
    /// The seconds, the distance and the memory of each run that ended.
    fn samples(&self) -> Vec<[f64; 3]> {
        let sample = |run: &Outcome| run.curve.last().map(|&(seconds, distance)| [seconds, distance, run.megabytes]);
        self.runs.iter().flatten().filter_map(sample).collect()
    }

    /// The mean and the sample standard deviation of each of those. One run has no deviation.
    pub fn statistics(&self) -> Option<[(f64, Option<f64>); 3]> {
        let samples = self.samples();
        let (count, column) = (samples.len() as f64, |index: usize| samples.iter().map(move |sample| sample[index]));
        (count > 0.0).then(|| {
            std::array::from_fn(|index| {
                let mean = column(index).sum::<f64>() / count;
                let squares: f64 = column(index).map(|value| (value - mean).powi(2)).sum();
                (mean, (count > 1.0).then(|| (squares / (count - 1.0)).sqrt()))
            })
        })
    }

    fn cells(&self) -> [String; 5] {
        let failure = self.runs.iter().find_map(|run| run.as_ref().err());
        let Some([seconds, distance, memory]) = self.statistics() else {
            let cause = failure.map(NoResult::to_string).unwrap_or_default();
            return ["0", &cause, "", "", ""].map(str::to_owned);
        };
        let count = self.samples().len();
        let runs = failure.map_or(count.to_string(), |failure| format!("{count} of {} ({failure})", self.runs.len()));
        let endings: BTreeSet<&str> = self.runs.iter().flatten().map(|run| run.ending.as_str()).collect();
        let endings = Vec::from_iter(endings).join(", ");
        [runs, endings, spread(seconds, rounded), spread(distance, scientific), spread(memory, rounded)]
    }
}

fn spread((mean, deviation): (f64, Option<f64>), show: fn(f64) -> String) -> String {
    deviation.map_or_else(|| show(mean), |deviation| format!("{} ± {}", show(mean), show(deviation)))
}

impl Results {
    pub fn print(&self) {
        let Table { family, n, time_limit, rows } = self.quoted;
        let quoted = |name: Option<&str>| {
            let figures = rows.iter().filter(|row| Some(row.0) == name).flat_map(|row| row.1.chunks(2));
            figures.map(|pair| spread((pair[0], Some(pair[1])), scientific)).collect::<Vec<_>>()
        };
        let row = |series: &Series| {
            let (name, in_paper) = series.method.names();
            [vec![name.to_owned()], series.cells().to_vec(), quoted(in_paper)].concat()
        };
        let only_quoted =
            [["ProxSDP", "0", "quoted only", "", "", ""].map(str::to_owned).to_vec(), quoted(Some("ProxSDP"))];
        println!("### {}, n = {n}\n\nThe paper's time limit was {time_limit} s.\n", family.name());
        let header = "method | instances | ended | time (s) | ‖X − X*‖² | peak (MB) \
                      | quoted time (s) | quoted ‖X − X*‖² | quoted memory (MB)";
        table::print(header, self.series.iter().map(row).chain([only_quoted.concat()]));
    }
}

/// Whether the default method is at least as accurate as the paper's best entry.
pub fn print_summary(all: &[Results]) {
    let row = |Results { quoted, series }: &Results| {
        let (best, figures) = quoted.rows.iter().min_by(|a, b| a.1[2].total_cmp(&b.1[2])).expect("a table has rows");
        let mean = series[0].statistics().map_or(f64::NAN, |statistics| statistics[1].0);
        let worst = series[0].samples().iter().map(|sample| sample[1]).fold(f64::NAN, f64::max);
        let met = mean <= figures[2] && series[0].runs.iter().all(Result::is_ok);
        let (best, verdict) = (format!("{} ({best})", scientific(figures[2])), if met { "yes" } else { "**no**" });
        vec![quoted.name(), scientific(mean), scientific(worst), best, verdict.to_owned()]
    };
    println!("### Accuracy of the default method\n");
    let header = "table | mean ‖X − X*‖² | worst | the paper's best mean, quoted | at least as accurate";
    table::print(header, all.iter().map(row));
}
