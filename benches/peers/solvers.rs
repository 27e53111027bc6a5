//! How to start each solver, and how to read its answer.

use std::path::{Path, PathBuf};
use std::process::Command;

use certsdp::nalgebra::DMatrix;
use serde_json::Value;

use crate::common::launch::{Finished, NoResult};
use crate::common::{Fallible, numbers, scs};
use crate::measure::{self, Values};
use crate::poses;

/// CSDP and SCS factorise dense matrices of the problem's order at every step.
const DENSE_ORDER: usize = 3000;

#[derive(Clone, Copy, PartialEq)]
pub enum Solver {
    Cpu,
    /// The same with `--method paper`.
    Paper,
    /// Another build, on the CPU.
    Earlier {
        method: &'static str,
    },
    Gpu {
        precision: &'static str,
    },
    Sdplr,
    Lorads,
    Csdp,
    Scs,
    SeSync,
}

impl Solver {
    pub fn name(self) -> String {
        match self {
            Self::Gpu { precision } => return format!("certsdp, GPU, {precision}"),
            Self::Earlier { method } => return format!("the earlier build, {method}"),
            Self::Cpu => "certsdp",
            Self::Paper => "certsdp, paper",
            Self::Sdplr => "SDPLR",
            Self::Lorads => "LoRADS",
            Self::Csdp => "CSDP",
            Self::Scs => "SCS",
            Self::SeSync => "SE-Sync",
        }
        .to_owned()
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Cpu | Self::Paper | Self::Earlier { .. } | Self::Gpu { .. })
    }
}

/// A problem file and its known optimum.
pub struct Case {
    pub file: PathBuf,
    /// The order of Y, where a dense solver might be asked.
    pub order: usize,
    pub optimum: f64,
}

/// One solver, with its settings, on one case.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub case: &'a Case,
    pub solver: Solver,
    /// `None` for the solver's default, which is all that CSDP, SCS and SE-Sync are run at.
    pub tolerance: Option<f64>,
    pub threads: usize,
}

fn named_by(variable: &str) -> Result<Command, NoResult> {
    let path = std::env::var_os(variable).ok_or_else(|| NoResult::Missing(format!("{variable} is not set")))?;
    // The run has another working directory.
    Ok(Command::new(std::fs::canonicalize(&path).unwrap_or(path.into())))
}

/// The first number after the last `label`.
fn number_after(text: &str, label: &str) -> Option<f64> {
    numbers(text.rsplit_once(label)?.1.lines().next()?).first().copied()
}

pub fn own_report(run: &Finished) -> Value {
    serde_json::from_str(&run.stdout).unwrap_or_default()
}

/// A number from `--json`, by a path like `/work/products`.
pub fn reported(run: &Finished, path: &str) -> f64 {
    own_report(run).pointer(path).and_then(Value::as_f64).unwrap_or(f64::NAN)
}

impl Entry<'_> {
    fn is_graph(&self) -> bool {
        self.case.file.extension().is_some_and(|extension| extension == "g2o")
    }

    pub fn answer_extension(&self) -> &'static str {
        match self.solver.is_ours() {
            true if self.is_graph() => "g2o",
            true => "npz",
            false => "txt",
        }
    }

    pub fn command(&self, bench: &crate::Bench, answer: Option<&Path>) -> Result<Command, NoResult> {
        let (file, threads) = (&self.case.file, self.threads.to_string());
        let tolerance =
            |flag: &str| self.tolerance.map(|value| [flag.to_owned(), format!("{value:e}")]).into_iter().flatten();
        let out = answer.into_iter().flat_map(|answer| [Path::new("--out"), answer]);
        let mut command;
        match self.solver {
            Solver::Cpu | Solver::Paper | Solver::Earlier { .. } | Solver::Gpu { .. } => {
                let own = || Command::new(env!("CARGO_BIN_EXE_certsdp"));
                let method;
                (command, method) = match self.solver {
                    Solver::Earlier { method } => (named_by("CERTSDP_EARLIER")?, method),
                    Solver::Paper => (own(), "paper"),
                    _ => (own(), "auto"),
                };
                command.arg("solve").arg(file).args(["--json", "--quiet", "--threads", &threads, "--method", method]);
                command.args(tolerance("--tol")).args(out);
                if let Solver::Gpu { precision } = self.solver {
                    let adapter = bench.adapter.as_ref().ok_or(NoResult::Missing("no adapter".to_owned()))?;
                    if precision == "f64" && !adapter.has_f64() {
                        return Err(NoResult::NotRun("the adapter has no f64"));
                    }
                    let name = format!("{} on {}", adapter.name(), adapter.api());
                    command.args(["--backend", "gpu", "--precision", precision, "--adapter", &name]);
                } else {
                    command.args(["--backend", "cpu"]);
                }
            }
            Solver::Csdp | Solver::Scs if self.case.order > DENSE_ORDER => {
                return Err(NoResult::NotRun("too large for a dense solver"));
            }
            Solver::Csdp => {
                command = Command::new("csdp");
                command.arg(file).args(answer);
            }
            Solver::Scs => {
                command = scs::command(file);
                command.args(out);
            }
            Solver::Sdplr => {
                // Settings that the file leaves out keep their defaults.
                let settings = self.tolerance.map(|value| format!("Feasibility tolerance : {value:e}\n"));
                std::fs::write(bench.scratch.join("sdplr.params"), settings.unwrap_or_default())
                    .map_err(|error| NoResult::Failed(error.to_string()))?;
                command = named_by("CERTSDP_SDPLR")?;
                command.arg(file).arg("sdplr.params");
                command.args(answer.into_iter().flat_map(|answer| [Path::new("no-warm-start"), answer]));
            }
            Solver::Lorads => {
                command = named_by("CERTSDP_LORADS")?;
                command.arg(file).args(tolerance("--phase2Tol"));
            }
            Solver::SeSync => {
                command = named_by("CERTSDP_SESYNC")?;
                command.arg(file).envs(answer.map(|answer| ("SESYNC_POSES", answer)));
            }
        }
        let variables = ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "SESYNC_THREADS"];
        command.envs(variables.map(|name| (name, &threads))).current_dir(&bench.scratch);
        Ok(command)
    }

    /// Whether the run ended with an answer. SDPLR and LoRADS exit with 0 even when it did not.
    pub fn check(&self, run: Finished) -> Result<Finished, NoResult> {
        let answered = match self.solver {
            Solver::Cpu | Solver::Paper | Solver::Earlier { .. } | Solver::Gpu { .. } => {
                match own_report(&run)["status"].as_str() {
                    Some(status) if status != "optimal" => return Err(NoResult::Failed(status.to_owned())),
                    status => status.is_some(),
                }
            }
            Solver::Sdplr => run.stdout.contains("DIMACS error measures"),
            Solver::Lorads | Solver::SeSync => self.printed_objective(&run.stdout).is_some(),
            // 3 is CSDP's success at reduced accuracy.
            Solver::Csdp => [0, 3].contains(&run.code),
            Solver::Scs => scs::check_installed(run.code).map(|()| run.code == 0)?,
        };
        if answered { Ok(run) } else { Err(run.failure()) }
    }

    pub fn printed_objective(&self, stdout: &str) -> Option<f64> {
        match self.solver {
            // It minimises ⟨−F₀, Y⟩.
            Solver::Lorads => number_after(stdout, "1.Primal Objective").map(|value| -value),
            _ => number_after(stdout, "rounded pose estimates F(x):"),
        }
    }

    /// Recomputes the objective and the violation from the answer file, if the solver wrote one.
    pub fn values(&self, stdout: &str, answer: &Path) -> Fallible<Values> {
        let file = &self.case.file;
        match self.solver {
            Solver::Cpu | Solver::Paper | Solver::Earlier { .. } | Solver::Gpu { .. } if self.is_graph() => {
                poses::measure(file, &poses::read_vertices(answer)?)
            }
            Solver::Cpu | Solver::Paper | Solver::Earlier { .. } | Solver::Gpu { .. } => measure::own(file, answer),
            Solver::Csdp | Solver::Scs => {
                let upper = scs::read_solution(answer)?;
                measure::sdp(file, |i, j| upper.get(&(i, j)).copied().unwrap_or(0.0))
            }
            Solver::Sdplr => {
                // After this label come the block's number, order, largest rank and rank, then R by columns.
                let text = std::fs::read_to_string(answer)?;
                let values = numbers(text.split_once("primal variable").ok_or("SDPLR wrote no factor")?.1);
                let (order, rank) = (values[1] as usize, values[3] as usize);
                measure::factored_sdp(file, &DMatrix::from_column_slice(order, rank, &values[4..4 + order * rank]))
            }
            Solver::SeSync if answer.exists() => poses::measure(file, &poses::read_matrix(answer)?),
            Solver::SeSync | Solver::Lorads => {
                Ok(Values { objective: self.printed_objective(stdout).ok_or("no objective")?, violation: None })
            }
        }
    }
}
