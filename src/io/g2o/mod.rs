//! Pose graphs in g2o's text format.

mod read;
mod record;
mod write;

pub use read::{read_problem, read_solution};
pub use write::write;

/// The tags of a vertex and of an edge, in 2 or 3 dimensions.
const fn tags(dimension: usize) -> (&'static str, &'static str) {
    if dimension == 2 { ("VERTEX_SE2", "EDGE_SE2") } else { ("VERTEX_SE3:QUAT", "EDGE_SE3:QUAT") }
}
