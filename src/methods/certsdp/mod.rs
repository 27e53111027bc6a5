//! The paper's algorithms.

pub mod accelegrad;
pub mod ball;
mod cautious_agd;
pub mod guaranteed;
pub mod minimax;
pub mod paper;
mod parameters;
mod penalised_dual;
mod prox;
#[cfg(test)]
mod testing;
mod tracker;

use parameters::DEFAULTS;
