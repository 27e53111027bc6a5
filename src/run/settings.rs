//! What the user may choose.

use std::time::Duration;

use crate::{Error, Result};

/// Where the kernels run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum BackendKind {
    /// A hardware GPU when there is one and the problem repays it, else the CPU. If the device
    /// fails, the solve carries on with the CPU.
    #[default]
    Auto,
    /// Any adapter, a software one included.
    Gpu,
    /// Threads and vector instructions.
    Cpu,
}

/// The arithmetic of the kernels. Both reach the same accuracy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Precision {
    /// Mixed on a GPU that is slow in f64 or lacks it, and for the stages that f32 speeds up on the CPU. Else f64.
    #[default]
    Auto,
    /// f64 throughout.
    F64,
    /// f32 kernels, re-centred on residuals that the host forms in f64.
    Mixed,
}

/// Which tests a bound may rest on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum ProofMode {
    /// A factorisation where that is cheap, and otherwise Lanczos from a random start.
    #[default]
    Auto,
    /// Only a factorisation, whatever it costs. Where none shows a bound, or fits in memory, there is no bound.
    Cholesky,
}

/// The algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// CertSDP with the fastest dual source that applies, and another when that one jams.
    #[default]
    Auto,
    /// CertSDP as the paper's experiments run it: Accelegrad, then CautiousAGD.
    Paper,
    /// The augmented Lagrangian on a low-rank factor, alone.
    BurerMonteiro,
    /// CertSDP as the paper's theorem states it, with the user's constants.
    Guaranteed(Regularity),
    /// The primal-dual interior-point method, alone. It runs on the host, and its memory is quadratic in the order of each
    /// block, or of each clique of a sparse one, and in the number of constraints that share it.
    InteriorPoint,
}

impl Method {
    /// It is one of the paper's, which solve only k-exact problems.
    pub(crate) fn needs_a_known_block(self) -> bool {
        matches!(self, Self::Paper | Self::Guaranteed(_))
    }
}

/// The constants of the paper's regularity assumption, in the units of the QMP.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Regularity {
    /// μ̂ > 0, with μ̂I ⪯ A(γ*).
    pub mu: f64,
    /// L̂ ≥ μ̂, with A(γ*) ⪯ L̂I.
    pub smoothness: f64,
    /// R̂ₚ ≥ ‖X*‖.
    pub primal_radius: f64,
    /// R̂_d ≥ ‖γ*‖.
    pub dual_radius: f64,
    /// ρ̂, at least μ̂/R̂_d, and ‖Σ γᵢAᵢ‖₂ and ‖Σ γᵢBᵢ‖/R̂ₚ for every unit γ.
    pub rho: f64,
}

impl Regularity {
    /// Takes μ̂, L̂, R̂ₚ, R̂_d and ρ̂.
    ///
    /// # Errors
    /// Each must be positive and finite, with μ̂ ≤ L̂ and ρ̂ ≥ μ̂/R̂_d.
    pub fn new(mu: f64, smoothness: f64, primal_radius: f64, dual_radius: f64, rho: f64) -> Result<Self> {
        let constants = Self { mu, smoothness, primal_radius, dual_radius, rho };
        constants.check().map(|()| constants)
    }

    fn check(&self) -> Result<()> {
        let all = [self.mu, self.smoothness, self.primal_radius, self.dual_radius, self.rho];
        let cause = if !all.iter().all(|value| value.is_finite() && *value > 0.0) {
            "each must be positive and finite"
        } else if self.mu > self.smoothness {
            "mu exceeds the smoothness L"
        } else if self.rho < self.mu / self.dual_radius {
            "rho is below mu divided by the dual radius"
        } else {
            return Ok(());
        };
        Err(Error::input_at("regularity constants", cause))
    }
}

/// The choices of a [`Solver`](crate::Solver). Start from the default and set fields.
///
/// ```
/// let mut settings = certsdp::Settings::default();
/// settings.tolerance = 1e-12;
/// settings.backend = certsdp::BackendKind::Cpu;
/// let solver = certsdp::Solver::new(settings);
/// assert_eq!(solver.settings().tolerance, 1e-12);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The relative tolerance of the certificate, between 0 and 1. The default is 1e-8, and f64
    /// seldom allows less than 1e-14.
    pub tolerance: f64,
    /// Stop after this long, with the best point so far.
    pub time_limit: Option<Duration>,
    /// Where the kernels run.
    pub backend: BackendKind,
    /// Their arithmetic.
    pub precision: Precision,
    /// Take only the adapter at this place in [`adapters`](crate::adapters), counted from 0. Any other text, or a larger
    /// number, must be a part of its name or interface, in any case.
    pub adapter: Option<String>,
    /// The algorithm.
    pub method: Method,
    /// Host threads, from 1 to 1024. The default is one for each core. Results on one back end do not depend on it.
    pub threads: Option<usize>,
    /// Seeds every random choice. The same seed, back end and adapter give the same bits.
    pub seed: u64,
    /// The most GPU memory that the solver's arrays may hold at once, in bytes.
    pub gpu_memory: Option<u64>,
    /// The most columns of the factor, at least 1. A known block or an orthonormal one of more rows still
    /// gets its own. If the optimum needs more, the solve stalls, with a bound where one can be had.
    /// A limit rules out the interior-point method.
    pub max_rank: Option<usize>,
    /// Stop after this many outer iterations, at least 1, with the best point so far.
    pub max_iterations: Option<u64>,
    /// Which tests the bound may rest on.
    pub proof: ProofMode,
    /// End with [`Status::Cutoff`](crate::Status::Cutoff) as soon as a proved bound shows that no point is better than
    /// this value, which has the objective's own sign.
    pub cutoff: Option<f64>,
}

/// The choices of [`verify_with`](crate::verify_with). Start from the default and set fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// As [`Settings::tolerance`].
    pub tolerance: f64,
    /// Which tests the bound may rest on.
    pub proof: ProofMode,
    /// Seeds the random tests. Without one each call draws a fresh seed, against which no point can have been built.
    pub seed: Option<u64>,
}

impl Default for VerifyOptions {
    fn default() -> Self {
        Self { tolerance: Settings::default().tolerance, proof: ProofMode::Auto, seed: None }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerance: 1e-8,
            time_limit: None,
            backend: BackendKind::Auto,
            precision: Precision::Auto,
            adapter: None,
            method: Method::Auto,
            threads: None,
            seed: 0,
            gpu_memory: None,
            max_rank: None,
            max_iterations: None,
            proof: ProofMode::Auto,
            cutoff: None,
        }
    }
}

pub fn check_tolerance(tolerance: f64) -> Result<()> {
    if tolerance > 0.0 && tolerance < 1.0 {
        return Ok(());
    }
    Err(Error::input(format!("the tolerance is {tolerance}, but it must lie between 0 and 1")))
}

impl Settings {
    pub(crate) fn check(&self) -> Result<()> {
        check_tolerance(self.tolerance)?;
        if let Some(threads) = self.threads.filter(|threads| !(1..=1024).contains(threads)) {
            return Err(Error::input(format!("{threads} threads were asked for, but 1 to 1024 are allowed")));
        }
        if self.max_rank == Some(0) || self.max_iterations == Some(0) {
            return Err(Error::input("a limit on the rank or the iterations must be at least 1"));
        }
        if self.cutoff.is_some_and(f64::is_nan) {
            return Err(Error::input("the cutoff is NaN"));
        }
        match self.method {
            Method::Guaranteed(constants) => constants.check(),
            Method::InteriorPoint if self.max_rank.is_some() => {
                Err(Error::input("the interior-point method works at full rank, so the rank cannot be limited"))
            }
            _ => Ok(()),
        }
    }
}
