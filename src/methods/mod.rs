//! The methods, each written once over [`Backend`](crate::backend::Backend).

pub mod budget;
pub mod certsdp;
pub mod context;
pub mod first_order;
pub mod interior_point;
mod iterate;
pub mod low_rank;
pub mod outcome;
pub mod rank;
pub mod reduced_dual;
mod region;
pub mod seen;
