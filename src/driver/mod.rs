//! A solve from its start to its answer.
//!
//! `plan` says which method runs next, `attempt` runs it, and `place` chooses the back end. `session` joins them.

mod advice;
mod answer;
mod attempt;
mod costs;
mod derived;
mod ending;
mod parameters;
mod payback;
mod place;
mod plan;
mod session;

use answer::Answer;
pub use attempt::Request;
pub use costs::cheapest_forms;
#[cfg(feature = "internals")]
pub use derived::auxiliary::with_search;
use parameters::DEFAULTS;
pub use place::Session;
