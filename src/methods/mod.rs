//! The methods, each written once over [`Backend`](crate::backend::Backend).
//!
//! Each takes the [`Search`](search::Search), a point and a [`Budget`](budget::Budget), and returns an
//! [`Outcome`](outcome::Outcome). One that needs more than its point to go on is a struct, which keeps that.

pub mod budget;
pub mod certsdp;
pub mod context;
pub mod first_order;
pub mod incumbent;
pub mod interior_point;
mod iterate;
pub mod low_rank;
pub mod outcome;
mod parameters;
pub mod rank;
pub mod reduced_dual;
mod region;
pub mod search;
