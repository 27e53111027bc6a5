//! What belongs to any solve: its settings, outcome, progress, limits and errors.

pub mod buffer;
pub mod counters;
pub mod error;
pub mod limits;
pub mod monitor;
pub mod outcome;
mod parameters;
pub mod progress;
pub mod settings;
pub mod stall;

pub(crate) use parameters::parameters;
