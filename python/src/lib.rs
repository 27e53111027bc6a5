//! `certsdp._native`: carries arrays to and from the library. The Python package gives it its interface.

mod build;
mod convert;
mod forms;
mod graph;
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
    use crate::graph::{Graph, Qubo};
    #[pymodule_export]
    use crate::problem::{Problem, read};
    #[pymodule_export]
    use crate::solve::{Solver, verify};
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
