//! What the methods would cost, in the units of [`effort_of`](crate::methods::context::effort_of).

use crate::methods::interior_point::InteriorPoint;
use crate::run::limits::check_memory;
use crate::structure::Structure;

/// A problem that would need more than this, a few minutes of one core, keeps its linear memory.
const MOST_BYTES: u64 = 1 << 30;
const MOST_MULTIPLICATIONS: f64 = 2e12;

/// The multiplications of a dense product that take as long as a unit of effort.
const DENSE_SPEED: f64 = 12.0;

/// A dense matrix of this order is within the limit on memory.
fn fits(order: usize) -> bool {
    order as u64 <= (MOST_BYTES / 16).isqrt()
}

/// The effort of the interior-point method, if the problem can afford it.
pub fn interior_point(structure: &Structure) -> Option<f64> {
    // A large problem does not even pay for the estimate.
    let is_small = fits(structure.qmp.m()) && fits(structure.blocks().order(structure.blocks().largest));
    let cost = is_small.then(|| InteriorPoint::estimate(structure))?;
    let is_affordable = cost.bytes <= MOST_BYTES && cost.multiplications <= MOST_MULTIPLICATIONS;
    (is_affordable && check_memory(cost.bytes, "").is_ok()).then_some(cost.multiplications / DENSE_SPEED)
}
