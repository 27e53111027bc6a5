//! Linear algebra that knows nothing of the problem.

mod graph;
mod random;

pub use graph::components;
pub use random::Random;
