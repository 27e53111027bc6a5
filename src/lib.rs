//! Solves large, low-rank semidefinite programs to full precision, and proves the answer.
//!
//! This is CertSDP (Wang and Kılınç-Karzan), on any GPU through `wgpu` or on the CPU. A [`Problem`]
//! is a quadratic matrix program ([`Qmp`]), a semidefinite program ([`Sdp`]) or a [`PoseGraph`]. A
//! [`Solver`] returns a [`Solution`], whose [`Status`] is `Optimal` only if a [`Certificate`], computed
//! in f64 on the host, says so. [`verify`] applies the same test to a point from anywhere.
//!
//! "Proved" means that a matrix was shown to be positive definite, either by a Cholesky factorisation with its worst
//! rounding allowed for, or by a randomised Lanczos test that errs with probability at most 10⁻⁹ and whose allowance
//! for rounding is assumed; [`Proof`] says which, and [`ProofMode::Cholesky`] allows only the first. Of `wgpu`'s back
//! ends only Vulkan and OpenGL have been run, on software adapters.
//!
//! ```
//! use certsdp::nalgebra::{self, dmatrix};
//! use certsdp::sprs::CsMat;
//! use certsdp::{Qmp, Quadratic, Solver, Status};
//!
//! // The point of the unit circle that is nearest to (3, 4).
//! let identity = CsMat::eye(2);
//! let qmp = Qmp::builder(2, 1)
//!     .minimise(Quadratic::new().matrix(&identity).linear(&dmatrix![-3.0; -4.0]))
//!     .equal_to_zero(Quadratic::new().matrix(&identity).constant(-0.5))
//!     .build()?;
//! let solution = Solver::default().solve(&qmp.into())?;
//! assert_eq!(solution.status, Status::Optimal);
//! assert!(solution.certificate.strictly_complementary);
//! assert!((solution.point.x - dmatrix![0.6; 0.8]).norm() < 1e-7);
//! # Ok::<(), certsdp::Error>(())
//! ```
//!
//! The library never prints or exits, and bad input is an [`Error`]. It logs through the `log` crate.
//! Turn off the default feature `cli` to leave out the command's dependencies. The versions of
//! `nalgebra`, `sprs` and `wgpu` that the interface uses are re-exported.

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]

mod backend;
mod certificate;
mod driver;
pub mod generate;
pub mod io;
mod linalg;
mod maxcut;
mod methods;
mod operators;
mod presolve;
mod problem;
mod run;
mod solver;
mod structure;
#[cfg(test)]
mod testing;

pub use backend::gpu::{Adapter, adapters};
pub use backend::self_test::KernelCheck;
pub use certificate::{verify, verify_with};
pub use methods::certsdp::minimax::{Minimax, MinimaxSolution};
pub use problem::{
    Assignment, Block, BlockValue, Cut, EdgeFit, Graph, LinearForm, Loss, Measurement, Node, Pose, PoseGraph, Problem,
    Qmp, QmpBuilder, Quadratic, Qubo, Sdp, SdpBuilder, VertexIds,
};
pub use run::{
    BackendKind, Certificate, Error, Method, Phase, Point, Precision, Progress, Proof, ProofKind, ProofMode,
    ProofPlace, Ray, Regularity, Result, Run, Settings, Solution, Status, VerifyOptions, Work,
};
pub use solver::Solver;
pub use {nalgebra, sprs, wgpu};

/// The kernels and their helpers, for this repository's tests and benchmarks. They may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;

/// What this repository's command and Python package share with the library. They may change in any release.
#[doc(hidden)]
pub mod bindings {
    pub use crate::driver::cheapest_forms;
    pub use crate::presolve::{Form, Reformulation};
    pub use crate::problem::ConeProgram;
    #[cfg(feature = "pickle")]
    pub use crate::problem::pickle::{from_bytes, to_bytes};
    pub use crate::run::Log;
}
