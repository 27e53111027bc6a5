//! Solves large, low-rank semidefinite programs to full precision, and proves the answer.

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]

mod backend;
mod error;
pub mod io;
mod limits;
mod linalg;
mod problem;
mod progress;
mod settings;
mod solution;

pub use backend::gpu::{Adapter, adapters};
pub use backend::self_test::KernelCheck;
pub use error::{Error, Result};
pub use problem::{Block, Measurement, Pose, PoseGraph, Problem, Qmp, QmpBuilder, Quadratic, Sdp};
pub use progress::{Phase, Progress, Run};
pub use settings::{BackendKind, Method, Precision, Regularity, Settings};
pub use solution::{Certificate, Point, Ray, Solution, Status, Work};
pub use {nalgebra, sprs, wgpu};

/// The kernels and their helpers, for this repository's tests and benchmarks. They may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::backend::cpu::Cpu;
    pub use crate::backend::gpu::{Gpu, Tuning};
    pub use crate::backend::self_test::check_kernels;
    pub use crate::backend::*;
    pub use crate::linalg::*;
}
