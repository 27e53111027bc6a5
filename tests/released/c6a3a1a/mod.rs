pub mod built;
#[cfg(feature = "cli")]
mod command;
mod interface;
mod programs;
