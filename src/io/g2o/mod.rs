//! Pose graphs in g2o's text format, and in TORO's.

mod read;
mod records;
mod toro;
mod types;
mod write;

pub use read::{read_problem, read_solution};
pub use write::write;
