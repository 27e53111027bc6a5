//! SDPA's sparse format, `.dat-s`.

mod entries;
mod header;
mod read;
mod write;

pub use header::{Likeness, likeness};
pub use read::read;
pub use write::{write, write_relaxation};
