//! No verdict is false, and every stop has a point and a bound.

#[allow(dead_code)]
#[path = "../solver/common.rs"]
mod common;
mod exact_answers;
mod files;
mod given_numbers;
mod limits;
mod no_interior;
mod proofs;
mod stops;
