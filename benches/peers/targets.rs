//! The summary: each target, what was measured, and whether it is met.

use crate::common::table;

#[derive(Default)]
pub struct Targets(Vec<Vec<String>>);

impl Targets {
    /// `measured` is a description and the verdict, or `None` if a run that it needs has no result.
    pub fn add(&mut self, work: &str, target: &str, measured: Option<(String, bool)>) {
        let (text, verdict) = match measured {
            Some((text, met)) => (text, if met { "met" } else { "**not met**" }),
            None => ("no result".to_owned(), "**not measured**"),
        };
        self.0.push(vec![work.to_owned(), target.to_owned(), text, verdict.to_owned()]);
    }

    pub fn solves(&mut self, work: &str, is_solved: bool) {
        self.add(work, "solves", Some((if is_solved { "yes" } else { "no" }.to_owned(), is_solved)));
    }

    fn bounded(&mut self, work: &str, target: &str, value: Option<f64>, is_met: impl Fn(f64) -> bool) {
        let show = |value: f64| if value.fract() == 0.0 { value.to_string() } else { table::rounded(value) };
        self.add(work, target, value.map(|value| (show(value), is_met(value))));
    }

    pub fn at_most(&mut self, work: &str, limit: f64, unit: &str, value: Option<f64>) {
        self.bounded(work, &format!("at most {limit} {unit}"), value, |value| value <= limit);
    }

    pub fn at_least(&mut self, work: &str, limit: f64, unit: &str, value: Option<f64>) {
        self.bounded(work, &format!("at least {limit} {unit}"), value, |value| value >= limit);
    }

    pub fn print(self, quick: bool) {
        println!("### Targets{}\n", if quick { " (at the quick sizes, for which they are not meant)" } else { "" });
        table::print("work | target | measured | verdict", self.0);
    }
}
