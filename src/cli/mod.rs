//! The commands. Results go to standard output, and progress and logs to standard error.

mod allocator;
mod args;
mod devices;
mod display;
mod input;
mod plot;
mod process;
mod report;
mod solve;
mod trace;
mod trajectory;

use std::process::ExitCode;
use std::time::Instant;

use args::{Cli, Command, Family, default_tolerance};
use certsdp::generate::{DistanceQmp, PhaseRetrieval};
use certsdp::{Error, Status, VerifyOptions, io};
use clap::Parser;
use input::{Loaded, Origin};
use process::print_error;
use report::Report;

/// An error's message and exit status.
#[derive(Debug)]
pub struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    fn usage(message: impl Into<String>) -> Self {
        Self { message: message.into(), status: 2 }
    }

    fn system(message: impl Into<String>) -> Self {
        Self { message: message.into(), status: 3 }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let failure = if matches!(error, Error::Input { .. }) { Self::usage } else { Self::system };
        failure(error.to_string())
    }
}

pub fn run() -> ExitCode {
    match dispatch(Cli::parse().command) {
        Ok(holds) => ExitCode::from(u8::from(!holds)),
        Err(Failure { message, status }) => {
            print_error(&format!("error: {message}"));
            ExitCode::from(status)
        }
    }
}

/// Whether the answer is `optimal`, or for the other commands whether all went well.
fn dispatch(command: Command) -> Result<bool, Failure> {
    let threads = match &command {
        Command::Solve { options, .. }
        | Command::Maxcut { options, .. }
        | Command::Qubo { options, .. }
        | Command::Demo { options, .. } => options.threads,
        _ => None,
    };
    process::prepare(threads)?;
    match command {
        Command::Solve { input, options } => solve::solve(&options, &Origin::Problem(input)),
        Command::Maxcut { graph, format, options } => solve::solve(&options, &Origin::Graph(graph, format)),
        Command::Qubo { file, minimise, options } => solve::solve(&options, &Origin::Qubo(file, !minimise)),
        Command::Demo { n, options } => {
            let mut family = DistanceQmp::new(n);
            family.seed = options.seed;
            solve::solve(&options, &Origin::Generated(family))
        }
        Command::Verify { input, solution, format, tol, json, proof, seed } => {
            let started = Instant::now();
            let (loaded, key) = Loaded::to_verify(&input, format, &solution)?;
            let (point, rounded) = loaded.read_solution(&solution)?;
            let read_seconds = started.elapsed().as_secs_f64();
            let mut options = VerifyOptions::default();
            (options.tolerance, options.proof, options.seed) =
                (tol.unwrap_or(default_tolerance(key.is_some())), proof, seed);
            let certificate =
                certsdp::verify_with(&loaded.problem, &point, &options).map_err(|error| error.in_file(&input.file))?;
            let seconds = [read_seconds, started.elapsed().as_secs_f64() - read_seconds];
            let report = Report::of_verdict(&certificate, &point, loaded.planted.as_ref(), seconds);
            report.with_rounding(key, rounded.as_ref(), None).print(json)?;
            Ok(certificate.proves == Some(Status::Optimal))
        }
        Command::Generate { family } => generate(&family).map(|()| true),
        Command::Devices(options) => devices::devices(&options).map(|()| true),
    }
}

fn generate(family: &Family) -> Result<(), Failure> {
    let (Family::DistanceQmp { target, .. } | Family::PhaseRetrieval { target, .. }) = family;
    io::check_output(&target.out, None)?;
    let planted = match *family {
        Family::DistanceQmp { n, k, m, mu, nnz, .. } => {
            let mut family = DistanceQmp::new(n);
            (family.k, family.m, family.mu, family.nnz, family.seed) = (k, m, mu, nnz.unwrap_or(n), target.seed);
            family.generate()?
        }
        Family::PhaseRetrieval { n, .. } => {
            let mut family = PhaseRetrieval::new(n);
            family.seed = target.seed;
            family.generate()?
        }
    };
    Ok(io::write_problem(&target.out, &planted.qmp.into(), Some(&planted.x))?)
}
