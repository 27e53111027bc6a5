//! What the tests share.

use std::path::Path;
use std::process::{Command, Output};

use certsdp::generate::{DistanceQmp, Planted};
use certsdp::internals::Random;
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::sprs::TriMat;
use certsdp::{BackendKind, Precision, Problem, Qmp, Quadratic, Sdp, Settings, Solution, Solver, Status};

/// The squared distance to X* that the paper's best runs reach.
pub const PAPER_DISTANCE: f64 = 1.9e-22;

pub fn cpu(tolerance: f64) -> Settings {
    let mut settings = Settings::default();
    (settings.backend, settings.tolerance) = (BackendKind::Cpu, tolerance);
    settings
}

/// Every adapter in every precision that it has. There must be one, and in CI both software ones.
pub fn gpus(tolerance: f64) -> Vec<Settings> {
    let adapters = certsdp::adapters();
    assert!(!adapters.is_empty(), "no adapter: run .ci/test, which installs the software ones");
    if std::env::var_os("CI").is_some() {
        assert!(adapters.iter().any(|adapter| adapter.has_f64()) && adapters.iter().any(|adapter| !adapter.has_f64()));
    }
    let mut all = Vec::new();
    for adapter in adapters {
        for precision in [Precision::F64, Precision::Mixed].into_iter().skip(usize::from(!adapter.has_f64())) {
            let mut settings = cpu(tolerance);
            (settings.backend, settings.precision) = (BackendKind::Gpu, precision);
            settings.adapter = Some(format!("{} on {}", adapter.name(), adapter.api()));
            all.push(settings);
        }
    }
    all
}

/// The CPU in both precisions, then the adapters.
pub fn everywhere(tolerance: f64) -> Vec<Settings> {
    let mut mixed = cpu(tolerance);
    mixed.precision = Precision::Mixed;
    [vec![cpu(tolerance), mixed], gpus(tolerance)].concat()
}

/// Solves, and checks the status, the place that really ran, and that `verify` agrees.
#[track_caller]
pub fn expect(status: Status, problem: &Problem, settings: &Settings) -> Solution {
    let solution = Solver::new(settings.clone()).solve(problem).unwrap();
    assert_eq!(solution.status, status, "{:?} with {settings:?}", solution.certificate);
    assert_eq!(solution.backend, settings.backend, "{:?}", solution.advice);
    assert!([Precision::Auto, solution.precision].contains(&settings.precision), "{:?}", solution.advice);
    assert_eq!(
        certsdp::verify(problem, &solution.point, settings.tolerance).unwrap().proves,
        Some(status),
        "{:?}",
        solution.certificate
    );
    solution
}

#[track_caller]
pub fn optimal(problem: impl Into<Problem>) -> Solution {
    expect(Status::Optimal, &problem.into(), &cpu(1e-9))
}

#[track_caller]
pub fn assert_near(found: f64, wanted: f64, relative: f64) {
    assert!((found - wanted).abs() <= relative * wanted.abs().max(f64::from(wanted == 0.0)), "{found} is not {wanted}");
}

pub fn family(n: usize, k: usize, m: usize, seed: u64) -> Planted {
    let mut family = DistanceQmp::new(n);
    (family.k, family.m, family.seed) = (k, m, seed);
    family.generate().unwrap()
}

pub fn sparse(matrix: &DMatrix<f64>) -> TriMat<f64> {
    let mut triplets = TriMat::new(matrix.shape());
    for (at, &value) in matrix.iter().enumerate().filter(|(_, value)| **value != 0.0) {
        triplets.add_triplet(at % matrix.nrows(), at / matrix.nrows(), value);
    }
    triplets
}

pub fn normal(rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    DMatrix::from_fn(rows, cols, |_, _| random.normal())
}

pub fn symmetric(n: usize, random: &mut Random) -> DMatrix<f64> {
    let matrix = normal(n, n, random);
    (&matrix + matrix.transpose()) / 2.0
}

/// The F with ⟨F, Y⟩ = Y_ij.
pub fn entry(n: usize, i: usize, j: usize) -> DMatrix<f64> {
    DMatrix::from_fn(n, n, |row, col| (f64::from((row, col) == (i, j)) + f64::from((col, row) == (i, j))) / 2.0)
}

pub fn sdp(objective: &DMatrix<f64>, constraints: &[(DMatrix<f64>, f64)]) -> Sdp {
    let constraints: Vec<_> = constraints.iter().map(|(matrix, side)| (sparse(matrix), *side)).collect();
    Sdp::new(&sparse(objective), &constraints).unwrap()
}

/// A function in dense form, which the tests evaluate by themselves.
#[derive(Clone, Debug)]
pub struct Dense {
    pub a: DMatrix<f64>,
    pub b: DMatrix<f64>,
    pub c: f64,
    pub inequality: bool,
}

impl Dense {
    pub fn new(a: DMatrix<f64>, b: DMatrix<f64>, c: f64) -> Self {
        Self { a, b, c, inequality: false }
    }

    pub fn at_most(self) -> Self {
        Self { inequality: true, ..self }
    }

    pub fn value(&self, x: &DMatrix<f64>) -> f64 {
        (&self.a * x).dot(x) / 2.0 + self.b.dot(x) + self.c
    }

    pub fn times(&self, factor: f64) -> Self {
        Self { a: &self.a * factor, b: &self.b * factor, c: self.c * factor, ..*self }
    }
}

/// The first function is the objective.
pub fn qmp(functions: &[Dense]) -> Qmp {
    let quadratic = |f: &Dense| Quadratic::new().matrix(&sparse(&f.a)).linear(&f.b).constant(f.c);
    let builder = Qmp::builder(functions[0].b.nrows(), functions[0].b.ncols()).minimise(quadratic(&functions[0]));
    let add = |builder: certsdp::QmpBuilder, f: &Dense| {
        if f.inequality { builder.at_most_zero(quadratic(f)) } else { builder.equal_to_zero(quadratic(f)) }
    };
    functions[1..].iter().fold(builder, add).build().unwrap()
}

/// A random problem with an indefinite objective, whose first constraint bounds X. Some point is feasible.
pub fn random_functions(n: usize, k: usize, m: usize, random: &mut Random) -> (Vec<Dense>, DMatrix<f64>) {
    let feasible = normal(n, k, random);
    let mut function = |index: usize| {
        let mut function = Dense::new(
            if index == 1 { DMatrix::identity(n, n) } else { symmetric(n, random) },
            normal(n, k, random),
            0.0,
        );
        function.inequality = index > 0 && random.uniform() < 0.4;
        function.c = -function.value(&feasible) - if function.inequality { random.uniform() } else { 0.0 };
        function
    };
    ((0..=m).map(&mut function).collect(), feasible)
}

/// A k-exact problem with an indefinite objective, and its optimum. Of the inequalities, which come
/// last, one is tight and one is slack.
pub fn planted_functions(n: usize, k: usize, m: usize, random: &mut Random) -> (Vec<Dense>, DMatrix<f64>) {
    let x = normal(n, k, random);
    let mut gamma = DVector::from_fn(m, |_, _| random.normal());
    (gamma[m - 2], gamma[m - 1]) = (1.0, 0.0);
    let mut objective = Dense::new(DMatrix::identity(n, n), -&x, 0.0);
    let mut constraints = Vec::new();
    for (index, gamma) in gamma.iter().enumerate() {
        let mut function = Dense::new(symmetric(n, random), normal(n, k, random), 0.0);
        (function.c, function.inequality) = (-function.value(&x) - f64::from(index == m - 1), index >= m - 2);
        objective.a -= *gamma * &function.a;
        objective.b -= *gamma * &function.b;
        constraints.push(function);
    }
    ([vec![objective], constraints].concat(), x)
}

pub fn command(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_certsdp"));
    command.current_dir(folder).args(line.split_whitespace()).env_remove("RUST_LOG");
    command
}

/// Runs the command in a folder, and checks its exit status.
#[track_caller]
pub fn run(folder: &Path, line: &str, status: i32) -> Output {
    let output = command(folder, line).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "certsdp {line}: {}", String::from_utf8_lossy(&output.stderr));
    output
}

pub fn json(output: &Output) -> serde_json::Value {
    serde_json::from_slice(&output.stdout).unwrap()
}
