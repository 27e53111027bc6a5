//! The methods, each written once over [`Backend`](crate::backend::Backend).
//!
//! Each takes the [`Search`](search::Search), a point and a [`Budget`](budget::Budget), and returns an
//! [`Outcome`](outcome::Outcome). One that needs more than its point to go on is a struct, which keeps that.

mod bounds;
mod budget;
pub mod burer_monteiro;
pub mod certsdp;
mod context;
mod incumbent;
pub mod interior_point;
mod iterate;
mod outcome;
mod parameters;
mod rank;
pub mod reduced_dual;
mod region;
mod search;

pub use budget::Budget;
pub use context::{Context, Placement, effort_of, with_context};
use incumbent::Incumbent;
pub use iterate::Iterate;
pub use outcome::{Candidate, Outcome, Reason};
use parameters::DEFAULTS;
pub use rank::{Ranks, enough_columns, sort_columns, starting_row_norm, turned_to_objective};
pub use region::{Region, signed_weights};
pub use search::{Goal, Line, Search, Tried};
