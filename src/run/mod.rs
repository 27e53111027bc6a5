//! What belongs to any solve: its settings, outcome, progress, limits and errors.

pub mod buffer;
pub mod error;
pub mod limits;
pub mod monitor;
pub mod outcome;
pub mod progress;
pub mod settings;
pub mod stall;
