//! What this repository's tests and benchmarks use beyond the public interface.

pub use crate::backend::cpu::Cpu;
pub use crate::backend::gpu::{Gpu, Tuning};
pub use crate::backend::self_test::check_kernels;
pub use crate::backend::*;
pub use crate::linalg::*;
