//! Solves large, low-rank semidefinite programs to full precision, and proves the answer.

#![warn(missing_docs)]

mod backend;
mod error;
pub mod io;
mod limits;
mod linalg;
mod problem;
mod progress;
mod settings;
mod solution;

pub use error::{Error, Result};
pub use problem::{Block, Measurement, Pose, PoseGraph, Problem, Qmp, QmpBuilder, Quadratic, Sdp};
pub use progress::{Phase, Progress, Run};
pub use settings::{BackendKind, Method, Precision, Regularity, Settings};
pub use solution::{Certificate, Point, Ray, Solution, Status, Work};
pub use {nalgebra, sprs, wgpu};
