//! Linear algebra that knows nothing of the problem.

mod graph;

pub use graph::components;
