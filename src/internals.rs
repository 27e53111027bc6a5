//! What this repository's tests and benchmarks use beyond the public interface.

use crate::Qmp;
pub use crate::backend::gpu::{Gpu, Tuning};
pub use crate::backend::self_test::check_kernels;
pub use crate::backend::*;
pub use crate::certificate::{Criteria, with_certifier};
pub use crate::driver::with_search;
pub use crate::linalg::*;
pub use crate::methods::certsdp::accelegrad::{Accelegrad, DualBounds, with_accelegrad};
pub use crate::methods::{Placement, Ranks, with_context};
pub use crate::operators::{Assembled, Layout, Operators};
pub use crate::presolve::{Model, Preparation};
pub use crate::problem::FunctionRef;
pub use crate::run::{Halt, Monitor, Reserve, Step, zeroed};

/// The objective, then the constraints.
pub fn functions(qmp: &Qmp) -> Vec<FunctionRef<'_>> {
    qmp.functions.iter().collect()
}

/// The semidefinite relaxation, as a problem in V = [X; I].
pub fn lifted(qmp: &Qmp) -> Qmp {
    qmp.lifted()
}
