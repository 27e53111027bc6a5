//! The solver, through the library and the command.

mod bad_input;
mod blocks;
mod branching;
mod certificate;
mod command;
mod common;
mod complex;
mod csdp;
mod degenerate;
mod devices;
#[path = "../../benches/common/families.rs"]
mod families;
mod family;
mod first_order;
mod forms;
mod interior_point;
mod known_answers;
mod losses;
mod maxcut;
mod patterns;
mod properties;
mod qubo;
#[path = "../../benches/common/sign_sync.rs"]
mod sign_sync;
mod sparse;
mod statuses;
mod structure;
mod theory;
