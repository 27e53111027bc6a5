//! Solves large, low-rank semidefinite programs to full precision, and proves the answer.

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]

mod backend;
mod buffer;
mod certificate;
mod error;
pub mod generate;
pub mod io;
mod limits;
mod linalg;
mod monitor;
mod operators;
mod problem;
mod progress;
mod session;
mod settings;
mod solution;
mod solver;

pub use backend::gpu::{Adapter, adapters};
pub use backend::self_test::KernelCheck;
pub use certificate::verify;
pub use error::{Error, Result};
pub use problem::{Block, Measurement, Pose, PoseGraph, Problem, Qmp, QmpBuilder, Quadratic, Sdp};
pub use progress::{Phase, Progress, Run};
pub use session::Solver;
pub use settings::{BackendKind, Method, Precision, Regularity, Settings};
pub use solution::{Certificate, Point, Ray, Solution, Status, Work};
pub use solver::minimax::{Minimax, MinimaxSolution};
pub use {nalgebra, sprs, wgpu};

/// The kernels and their helpers, for this repository's tests and benchmarks. They may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
