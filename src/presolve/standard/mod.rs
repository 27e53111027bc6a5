//! The problem as the interior-point method takes it: a *standard form*, and transforms from one such form to another.
//!
//! A standard form is a QMP of one column whose constraints are all equalities. The functions are linear in some rows,
//! which are the free variables, and see the others only through Y = XXᵀ. These transforms may round, so their points are
//! undone before any certificate.

pub mod chordal;
pub mod dependent;
pub mod faces;
pub mod null_rows;
pub mod relaxation;
mod restriction;
