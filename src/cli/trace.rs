//! Records every iteration, for `--trace` and `--plot`.

use std::fmt::Write;

use certsdp::nalgebra::DMatrix;
use certsdp::{Progress, Solution};

use super::report::distance_squared;

const HEADER: &str = "iteration,seconds,phase,products,rank,objective,feasibility,stationarity,gap,distance_squared";

pub struct Row {
    iteration: u64,
    pub seconds: f64,
    pub phase: String,
    products: u64,
    rank: usize,
    objective: Option<f64>,
    /// Feasibility, stationarity, gap and ‖X − X*‖².
    pub errors: [Option<f64>; 4],
}

pub struct Trace<'a> {
    planted: Option<&'a DMatrix<f64>>,
    pub rows: Vec<Row>,
    pub title: String,
}

impl<'a> Trace<'a> {
    pub fn new(planted: Option<&'a DMatrix<f64>>) -> Self {
        Self { planted, rows: Vec::new(), title: String::new() }
    }

    pub fn record(&mut self, progress: &Progress<'_>) {
        let Progress { iteration, seconds, phase, products, rank, objective, feasibility, stationarity, gap, .. } =
            *progress;
        let distance = self.planted.and_then(|planted| distance_squared(&progress.x()?, planted));
        let errors = [feasibility, stationarity, gap, distance];
        self.rows.push(Row { iteration, seconds, phase: phase.to_string(), products, rank, objective, errors });
    }

    /// The last row has the certificate's own figures.
    pub fn finish(&mut self, solution: &Solution) {
        let Solution { status, certificate, point, work, .. } = solution;
        let distance = self.planted.and_then(|planted| distance_squared(&point.x, planted));
        let place = solution.adapter.as_deref().unwrap_or("the CPU");
        self.title = format!("{status} after {} block products on {place}", work.products);
        self.rows.push(Row {
            iteration: work.iterations,
            seconds: solution.seconds,
            phase: "certificate".to_owned(),
            products: work.products,
            rank: point.x.ncols(),
            objective: Some(certificate.objective),
            errors: [Some(certificate.feasibility), Some(certificate.stationarity), Some(certificate.gap), distance],
        });
    }

    pub fn csv(&self) -> String {
        let mut text = format!("{HEADER}\n");
        for Row { iteration, seconds, phase, products, rank, objective, errors } in &self.rows {
            let _ = write!(text, "{iteration},{seconds:.6},{phase},{products},{rank}");
            for value in std::iter::once(objective).chain(errors) {
                text += &value.map_or(",".to_owned(), |value| format!(",{value:e}"));
            }
            text.push('\n');
        }
        text
    }
}
