//! The paper's two storage-optimal comparators, on the solver's own kernels, for QMPs of equalities.
//!
//! Both work on the relaxation in Y = [X; I][X; I]ᵀ, where qᵢ = ⟨Aᵢ, Y⟩/2 + cᵢ for the lifted Aᵢ.
//! Neither has a stopping test: each runs for its steps, or until the monitor halts it.

pub mod cssdp;
pub mod sketchy_cgal;

/// Is given each estimate of X.
pub type Watcher<'a> = &'a mut dyn FnMut(certsdp::nalgebra::DMatrix<f64>);
