//! The dual sources: each makes a sequence γ → γ*.

pub mod accelegrad;
pub mod lagrangian;
pub mod reduced;
