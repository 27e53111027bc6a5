//! `certsdp._native`: carries arrays to and from the library. The Python package gives it its interface.

mod build;
mod convert;
mod forms;
mod problem;
mod solve;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::build::{pose_graph, qmp, sdp};
    #[pymodule_export]
    use crate::forms::{Posed, forms};
    #[pymodule_export]
    use crate::problem::{Graph, Problem, read};
    #[pymodule_export]
    use crate::solve::{Solver, verify};
}
