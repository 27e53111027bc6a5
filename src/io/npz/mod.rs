//! Problems and solutions as NumPy archives.

mod archive;
mod array;
mod header;
mod read_problem;
mod solution;
mod write_problem;
mod writer;

pub use read_problem::read_problem;
pub use solution::{Rounding, read_assignment, read_cut, read_sense, read_solution, write_solution};
pub use write_problem::write_problem;

/// The `format_version` that is written, and the highest that is read.
const FORMAT_VERSION: i64 = 1;

/// The arrays of the sparse A and B: function, row, column and value.
const SPARSE_A: [&str; 4] = ["A_index", "A_row", "A_col", "A_value"];
const SPARSE_B: [&str; 4] = ["B_index", "B_row", "B_col", "B_value"];
