//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use certsdp::io::{GraphFormat, ReadOptions};
use certsdp::{BackendKind, Method, Precision, ProofMode, Regularity, Settings};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};

use super::Failure;
use super::devices::DeviceOptions;

/// Solves large, low-rank semidefinite programs to full precision on any GPU or the CPU, and proves the answer.
#[derive(Debug, Parser)]
#[command(
    version,
    after_help = "Examples:
  certsdp demo                                    the paper's instance of height 100000
  certsdp solve theta.dat-s --out answer.npz      solve an SDPA file
  certsdp verify theta.dat-s answer.npz           check that answer again
  certsdp maxcut G14.txt                          a heavy cut of a graph, and a bound on all its cuts
  certsdp devices --test                          check every kernel on every GPU

Exit status: 0 optimal, 1 any other status, 2 bad input or usage, 3 device or system failure."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Solve a QMP (.npz), an SDP (.dat-s, .cbf, or SeDuMi's or SDPT3's .mat) or a pose graph (.g2o, or TORO's)
    #[command(after_help = "Examples:
  certsdp solve problem.npz --tol 1e-13 --out solution.npz
  certsdp solve graph.g2o --out poses.g2o --plot trajectory.svg
  certsdp solve big.dat-s.gz --backend gpu --time-limit 600 --json --out best.npz
  certsdp solve big.dat-s.gz --warm-start best.npz --plot convergence.svg")]
    Solve {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Find a heavy cut of a graph, and prove a bound on all its cuts
    #[command(after_help = "Examples:
  certsdp maxcut G14.txt
  certsdp maxcut mesh.mtx.gz --time-limit 60 --json --out cut.npz
  certsdp verify mesh.mtx.gz cut.npz")]
    Maxcut {
        /// An edge list, or a CSV, DIMACS, METIS or Matrix Market file, with weights of either sign
        graph: PathBuf,
        /// How to read the file [default: by its content]
        #[arg(long, value_parser = one_of(FORMATS))]
        format: Option<GraphFormat>,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Find binary x with a large x'Qx, and prove a bound on all of them
    #[command(after_help = "Examples:
  certsdp qubo bqp500.txt
  certsdp qubo energy.txt --minimise --json --out best.npz")]
    Qubo {
        /// The numbers of variables and entries, then lines `i j q`, each of which stands for both triangles
        file: PathBuf,
        /// Make x'Qx least
        #[arg(long, alias = "minimize")]
        minimise: bool,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Check a solution from any source, in f64 on the CPU
    #[command(after_help = "Example:\n  certsdp verify problem.npz solution.npz --tol 1e-10")]
    Verify {
        #[command(flatten)]
        input: Input,
        /// The solution: .npz, or .g2o for a pose graph
        solution: PathBuf,
        /// Read the problem as a graph of this format
        #[arg(long, value_parser = one_of(FORMATS))]
        format: Option<GraphFormat>,
        /// The relative tolerance of the certificate [default: 1e-8, or 1e-4 for a graph or a QUBO]
        #[arg(long, value_parser = tolerance)]
        tol: Option<f64>,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        /// Which tests the bound may rest on
        #[arg(long, value_parser = one_of(PROOFS), default_value = "auto")]
        proof: ProofMode,
        /// Seeds the random tests [default: a fresh seed]
        #[arg(long, value_name = "N")]
        seed: Option<u64>,
    },
    /// Write one of the paper's random problems, as .npz with its solution or as .dat-s
    #[command(after_help = "Examples:
  certsdp generate distance-qmp --n 10000 --seed 1 --out problem.npz
  certsdp generate phase-retrieval --n 100 --out problem.npz")]
    Generate {
        #[command(subcommand)]
        family: Family,
    },
    /// Generate the paper's problem, solve it, and print the distance to the planted solution
    #[command(after_help = "Example:\n  certsdp demo --n 10000 --backend gpu --precision mixed --tol 1e-13")]
    Demo {
        /// The height of X
        #[arg(long, default_value_t = 100_000)]
        n: usize,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// List the GPU adapters
    Devices(DeviceOptions),
}

#[derive(Clone, Debug, Args)]
pub struct Input {
    /// The problem
    pub file: PathBuf,
    /// Drop a pose graph's translations
    #[arg(long)]
    pub rotations_only: bool,
    /// Drop a pose graph's lines of types that are not modelled, and count them
    #[arg(long)]
    pub ignore_unknown: bool,
}

impl Input {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.ignore_unknown = self.ignore_unknown;
        options
    }
}

#[derive(Debug, Subcommand)]
pub enum Family {
    /// The least norm under random quadratic constraints
    DistanceQmp {
        /// The height of X
        #[arg(long)]
        n: usize,
        /// Its width
        #[arg(long, default_value_t = 10)]
        k: usize,
        /// The number of constraints
        #[arg(long, default_value_t = 10)]
        m: usize,
        /// The least eigenvalue of A at the optimum, between 0 and 1
        #[arg(long, default_value_t = 0.1)]
        mu: f64,
        /// Nonzero entries in each constraint's matrix [default: n]
        #[arg(long)]
        nnz: Option<usize>,
        #[command(flatten)]
        target: Target,
    },
    /// A signal from the squares of 5n Gaussian measurements
    PhaseRetrieval {
        /// The length of the signal. Its last entry is known, so X has n - 1 rows
        #[arg(long)]
        n: usize,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Debug, Args)]
pub struct Target {
    /// The same seed gives the same problem
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// The file to write: .npz, .dat-s or .dat-s.gz
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

/// The names that a flag takes, each with its value and its help.
type Choices<T> = &'static [(&'static str, T, &'static str)];

const BACKENDS: Choices<BackendKind> = &[
    ("auto", BackendKind::Auto, "A hardware GPU when there is one and the problem repays it, else the CPU"),
    ("gpu", BackendKind::Gpu, "Any adapter, a software one included"),
    ("cpu", BackendKind::Cpu, "Threads and vector instructions"),
];

const PRECISIONS: Choices<Precision> = &[
    ("auto", Precision::Auto, "Mixed where that is faster or there is no f64, else f64"),
    ("f64", Precision::F64, "f64 kernels"),
    ("mixed", Precision::Mixed, "f32 kernels, re-centred in f64, to the same accuracy"),
];

/// `None` is the method that takes its constants from `--regularity`. Without the alias, clap would read the
/// `Option` as a flag that may be absent.
type MethodChoice = Option<Method>;

const METHODS: Choices<MethodChoice> = &[
    ("auto", Some(Method::Auto), "CertSDP with the fastest dual source that applies"),
    ("paper", Some(Method::Paper), "Accelegrad, then CautiousAGD, as in the paper's experiments"),
    ("burer-monteiro", Some(Method::BurerMonteiro), "The augmented Lagrangian on a low-rank factor, alone"),
    (
        "interior-point",
        Some(Method::InteriorPoint),
        "The primal-dual interior-point method, alone; for small or sparse problems",
    ),
    ("guaranteed", None, "The variant of the paper's theorem; needs --regularity"),
];

const PROOFS: Choices<ProofMode> = &[
    ("auto", ProofMode::Auto, "A factorisation where that is cheap, else Lanczos from a random start"),
    ("cholesky", ProofMode::Cholesky, "Only a factorisation, whatever it costs; without one there is no bound"),
];

const FORMATS: Choices<GraphFormat> = &[
    ("gset", GraphFormat::Gset, "The numbers of vertices and edges, then edges between vertices that count from 1"),
    ("edges", GraphFormat::Edges, "Edges between any ids, with no header; both directions count once"),
    ("csv", GraphFormat::Csv, "The same after a line that names the columns"),
    ("directed", GraphFormat::Directed, "Either of those, where every line counts"),
    ("dimacs", GraphFormat::Dimacs, "Lines `e` after a line `p`"),
    ("metis", GraphFormat::Metis, "The numbers of vertices and edges, then the neighbours of each vertex"),
];

fn one_of<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let names = PossibleValuesParser::new(choices.iter().map(|&(name, _, help)| PossibleValue::new(name).help(help)));
    names.map(|name| choices.iter().find(|choice| choice.0 == name).expect("clap has checked the name").1)
}

#[derive(Debug, Args)]
pub struct SolveOptions {
    /// Write the solution: .npz, or .g2o for a pose graph
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// The relative tolerance of the certificate [default: 1e-8, or 1e-4 for a graph or a QUBO]
    #[arg(long, value_parser = tolerance)]
    tol: Option<f64>,
    /// Stop after this long, reading included, with the best point so far
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// Stop as soon as a proved bound shows that no point is better than this
    #[arg(long, value_name = "VALUE", value_parser = number, allow_hyphen_values = true)]
    cutoff: Option<f64>,
    /// Where the kernels run
    #[arg(long, value_parser = one_of(BACKENDS), default_value = "auto")]
    backend: BackendKind,
    /// Their arithmetic
    #[arg(long, value_parser = one_of(PRECISIONS), default_value = "auto")]
    precision: Precision,
    /// Use the adapter with this number in `devices`, or whose name or interface contains this text
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    /// The most that the solver's arrays may hold on the GPU at once
    #[arg(long, value_name = "MB")]
    gpu_memory: Option<u64>,
    /// The algorithm
    #[arg(long, value_parser = one_of(METHODS), default_value = "auto")]
    method: MethodChoice,
    /// The constants of --method guaranteed
    #[arg(long, value_name = "MU,L,R_PRIMAL,R_DUAL,RHO", value_parser = regularity)]
    regularity: Option<Regularity>,
    /// Which tests the bound may rest on
    #[arg(long, value_parser = one_of(PROOFS), default_value = "auto")]
    proof: ProofMode,
    /// Host threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Seeds every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Start from a saved solution
    #[arg(long, value_name = "SOLUTION")]
    pub warm_start: Option<PathBuf>,
    /// Write every iteration as a line of CSV
    #[arg(long, value_name = "FILE.csv")]
    pub trace: Option<PathBuf>,
    /// Draw the errors against time, and a pose graph's trajectory with the edges that fit worst
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Show no iteration log
    #[arg(long, short)]
    pub quiet: bool,
}

/// A cut or an assignment falls short of its bound by far more than 10⁻⁴, so further digits are seldom of use.
pub fn default_tolerance(is_rounded: bool) -> f64 {
    if is_rounded { 1e-4 } else { 1e-8 }
}

fn number(text: &str) -> Result<f64, String> {
    text.trim().parse().map_err(|_| format!("`{text}` is not a number"))
}

fn tolerance(text: &str) -> Result<f64, String> {
    let value = number(text)?;
    if value > 0.0 && value < 1.0 { Ok(value) } else { Err("it must lie between 0 and 1".to_owned()) }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let value = number(text)?;
    if value >= 0.0 { Ok(Duration::from_secs_f64(value.min(1e12))) } else { Err("it must be zero or more".to_owned()) }
}

fn regularity(text: &str) -> Result<Regularity, String> {
    match text.split(',').map(number).collect::<Result<Vec<f64>, String>>()?[..] {
        [mu, smoothness, primal, dual, rho] => {
            Regularity::new(mu, smoothness, primal, dual, rho).map_err(|error| error.to_string())
        }
        _ => Err("give five numbers, separated by commas".to_owned()),
    }
}

impl SolveOptions {
    /// The settings, but for the time limit, of which reading takes a part.
    pub fn settings(&self, is_rounded: bool) -> Result<Settings, Failure> {
        let mut settings = Settings::default();
        settings.tolerance = self.tol.unwrap_or(default_tolerance(is_rounded));
        (settings.backend, settings.precision) = (self.backend, self.precision);
        settings.method = match (self.method, self.regularity) {
            (Some(method), None) => method,
            (None, Some(constants)) => Method::Guaranteed(constants),
            _ => return Err(Failure::usage("--method guaranteed and --regularity go together")),
        };
        settings.adapter.clone_from(&self.adapter);
        settings.gpu_memory = self.gpu_memory.map(|megabytes| megabytes.saturating_mul(1_000_000));
        settings.threads = self.threads.map(usize::from);
        (settings.seed, settings.proof, settings.cutoff) = (self.seed, self.proof, self.cutoff);
        Ok(settings)
    }
}
