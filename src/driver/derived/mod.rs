//! Stages that pose a problem of their own, and give it to another method.

pub mod auxiliary;
pub mod centring;
pub mod complex_rank;
pub mod dual_form;
pub mod rays;
pub mod rounding;
