//! What this repository's tests and benchmarks use beyond the public interface.

use crate::Qmp;
pub use crate::backend::cpu::Cpu;
pub use crate::backend::gpu::{Gpu, Tuning};
pub use crate::backend::self_test::check_kernels;
pub use crate::backend::*;
pub use crate::buffer::zeroed;
pub use crate::linalg::*;
pub use crate::monitor::{Halt, Monitor, Step};
pub use crate::operators::{Assembled, Layout, Operators};
pub use crate::problem::function::Function;
pub use crate::problem::model::{Model, Preparation};
pub use crate::solver::dual::accelegrad::{Accelegrad, DualBounds};
pub use crate::solver::with_context;

/// The objective, then the constraints.
pub fn functions(qmp: &Qmp) -> &[Function] {
    &qmp.functions
}

/// The semidefinite relaxation, as a problem in V = [X; I].
pub fn lifted(qmp: &Qmp) -> Qmp {
    qmp.lifted()
}
