//! What belongs to any solve: its settings, outcome, progress, limits and errors.

mod buffer;
mod counters;
mod error;
mod limits;
mod log;
mod monitor;
mod outcome;
mod parameters;
mod progress;
mod settings;
mod stall;

pub use buffer::{HUGE_PAGE, with_capacity, zeroed};
pub use counters::{Kernels, Spent};
pub use error::{Error, Result};
pub use limits::{check_memory, room_for};
pub use log::Log;
pub use monitor::{Halt, Monitor, Reserve, Step, unless_stopped};
pub use outcome::{Certificate, Point, Proof, ProofKind, ProofPlace, Ray, Solution, Status, Work};
pub use progress::{Phase, Progress, Run};
pub use settings::{BackendKind, Method, Precision, ProofMode, Regularity, Settings, VerifyOptions, check_tolerance};
pub use stall::Stall;

pub(crate) use parameters::parameters;
