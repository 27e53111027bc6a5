//! What a solve returns.

use nalgebra::{DMatrix, DVector};

use crate::{BackendKind, Precision};

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The point is feasible and stationary within the tolerance, and a proved bound is that near to
    /// its objective.
    Optimal,
    /// The semidefinite relaxation is solved but not tight: the bound holds, and the point is only
    /// a rounding of the relaxed solution.
    RelaxationOnly,
    /// A checked ray shows that no point meets the constraints.
    Infeasible,
    /// A checked ray from a feasible point improves the objective without end.
    Unbounded,
    /// The time ran out. The point is the best so far.
    TimeLimit,
    /// The solve was cancelled. The point is the best so far.
    Interrupted,
    /// No method made further progress. The point is the best so far.
    Stalled,
    /// No method made further progress, and the errors are within the square root of the tolerance.
    /// The proof of `Optimal` is out of reach. The bound, if there is one, is proved.
    NearOptimal,
    /// The iterations that the settings allow ran out. The point is the best so far.
    IterationLimit,
    /// The proved bound shows that no point is better than [`Settings::cutoff`](crate::Settings::cutoff).
    /// The point is the best so far.
    Cutoff,
}

/// A primal and dual point, in the problem's own variables. This is what a solution file holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// X for a QMP or a pose graph. For an SDP, a factor whose product with its transpose has the
    /// blocks of Y on its diagonal.
    pub x: DMatrix<f64>,
    /// γ, with the Lagrangian q₀ + Σ γᵢqᵢ. For an SDP, y with Σ yᵢFᵢ − F₀ ⪰ 0.
    pub multipliers: DVector<f64>,
    /// The relaxation's solution, of more than k columns, when it is not X.
    pub relaxed: Option<DMatrix<f64>>,
    /// The evidence for `infeasible` or `unbounded`.
    pub ray: Option<Ray>,
}

impl Point {
    /// A point with no ray and no relaxed solution.
    pub fn new(x: DMatrix<f64>, multipliers: DVector<f64>) -> Self {
        Self { x, multipliers, relaxed: None, ray: None }
    }
}

/// Evidence that a problem has no optimum.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Ray {
    /// Weights w with Σ wᵢqᵢ > 0 everywhere, least at the point's `x`. For an SDP, Σ wᵢFᵢ ⪰ 0 and
    /// bᵀw < 0.
    Infeasible(DVector<f64>),
    /// A direction D for which X + tD, or for an SDP Y + t·DDᵀ, stays feasible for all t ≥ 0 while
    /// the objective improves without end.
    Unbounded(DMatrix<f64>),
}

/// What showed that A(γ) is positive definite, for a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum ProofKind {
    /// A factorisation, with the worst case of its rounding taken off first.
    Cholesky,
    /// A Lanczos run from a random start, with an assumed allowance for its rounding.
    Lanczos,
}

/// Where the work of a proof was done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum ProofPlace {
    /// On the CPU, in f64 or with twice the digits.
    Host,
    /// On the GPU in f64. The host has checked every step of the run against its own copy of the matrix.
    Device,
}

/// How a bound was proved.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Proof {
    /// The test behind it.
    pub kind: ProofKind,
    /// At least the chance that any random test of the whole solve was wrong, or 0 for a factorisation.
    pub failure_probability: f64,
    /// 0, unless the dual has no interior and an eigenvalue within this share of its terms was counted as zero.
    pub zero_tolerance: f64,
    /// Where the test ran.
    pub ran_on: ProofPlace,
}

/// What the host established about a point, in f64 from the problem's data.
///
/// The four errors are relative to their own function's scale, and are compared with the tolerance.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Certificate {
    /// What is proved: `Optimal`, `RelaxationOnly`, `Infeasible`, `Unbounded`, or nothing.
    pub proves: Option<Status>,
    /// The objective at the point, in the problem's own sign and units.
    pub objective: f64,
    /// A proved bound on the optimum, rounding included, when one was found.
    pub bound: Option<f64>,
    /// How `bound` was proved, when there is one.
    pub proof: Option<Proof>,
    /// The largest constraint violation, in the problem's own units.
    pub max_violation: f64,
    /// A(γ) ≻ 0 was established at an optimal point, by more than the error in γ could explain: the
    /// optimum is unique and has rank k.
    pub strictly_complementary: bool,
    /// A lower bound on λ_min(A(γ)), when one was established.
    pub lambda_min: Option<f64>,
    /// The largest relative constraint violation.
    pub feasibility: f64,
    /// The relative size of the Lagrangian's gradient.
    pub stationarity: f64,
    /// The relative distance between the objective and the bound, or with no bound the Lagrangian.
    pub gap: f64,
    /// The share of the gap that went into moving γ until it was dual feasible, when that was tried. It is
    /// infinite if no move served. `NearOptimal` with no bound has an estimate from λ_min(A(γ)).
    pub dual_feasibility: Option<f64>,
}

/// Counted work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Passes over the sparse data with an n×k block, on the device or the host. A pass with a
    /// single vector counts as 1/k of one.
    pub products: u64,
    /// Kernel launches.
    pub dispatches: u64,
    /// Times that the host waited for the GPU.
    pub readbacks: u64,
    /// Bytes sent to the GPU.
    pub bytes_uploaded: u64,
    /// Bytes fetched from the GPU.
    pub bytes_downloaded: u64,
    /// Bytes that the back end's kernels read and wrote, if no cache served any of them.
    pub bytes_moved: u64,
    /// Outer iterations, of all phases.
    pub iterations: u64,
}

/// The outcome of a solve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// The answer, or the best point so far.
    pub point: Point,
    /// What is established about that point.
    pub certificate: Certificate,
    /// What happened and what to try, when there is something to say.
    pub advice: Option<String>,
    /// The back end that finished the solve: `Gpu` or `Cpu`.
    pub backend: BackendKind,
    /// The adapter's name, on a GPU.
    pub adapter: Option<String>,
    /// The precision that ran: `F64` or `Mixed`.
    pub precision: Precision,
    /// The phases that ran, in the order in which they first did.
    pub phases: Vec<crate::Phase>,
    /// The phase that found the point, if it is not the start and comes with no ray.
    pub source: Option<crate::Phase>,
    /// Wall time, with set-up and certification.
    pub seconds: f64,
    /// `seconds` less the time inside the back end's kernels. This work stays on the host whatever the
    /// back end: set-up, f64 residuals, factorisations and the certificate.
    pub host_seconds: f64,
    /// Counted work.
    pub work: Work,
}
