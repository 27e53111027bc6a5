//! What a run will cost, from counts alone.

use super::schur::reading_costs;
use crate::linalg::{CliqueSize, triangle};

/// The steps of a typical run.
const STEPS: f64 = 20.0;

/// A step's products, factorisations and inverse of a block take this many times its order cubed.
const BLOCK_PRODUCTS: f64 = 6.0;

/// A step's passes over a block, and over the Schur matrix, cost this many multiplications for each entry.
const BLOCK_PASSES: f64 = 2000.0;
const SCHUR_PASSES: f64 = 100.0;

/// A front of a sparse factor costs this many whatever its order.
const FRONT_OVERHEAD: f64 = 1e4;

/// A step multiplies a block by the vectors of its rank-one terms this many times.
const VECTOR_PRODUCTS: f64 = 8.0;

/// The most block-diagonal matrices that are held at once.
const MATRICES: f64 = 18.0;

/// The bytes for each sparse entry and for each block, with the lists that lead to them.
const ENTRY_BYTES: f64 = 64.0;
const BLOCK_BYTES: f64 = 400.0;

/// The estimated cost of a whole run, or of a part of each step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    /// As in a dense matrix product: slower work is weighted to match.
    pub multiplications: f64,
    pub bytes: f64,
}

/// One block's order, and what the constraints have in it.
#[derive(Clone, Copy, Default)]
pub struct BlockCounts {
    pub order: usize,
    /// The constraints that have sparse entries here, and those entries.
    pub parts: usize,
    pub entries: usize,
    pub rank_ones: usize,
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { multiplications: self.multiplications + other.multiplications, bytes: self.bytes + other.bytes }
    }
}

impl std::iter::Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), |sum, cost| sum + cost)
    }
}

impl Cost {
    /// From the multiplications in each step, and the numbers that are held.
    fn new(step: f64, numbers: f64) -> Self {
        Self { multiplications: STEPS * step, bytes: 8.0 * numbers }
    }

    pub fn of_a_step(self) -> f64 {
        self.multiplications / STEPS
    }

    pub fn is_within(self, most: Self) -> bool {
        self.multiplications <= most.multiplications && self.bytes <= most.bytes
    }

    /// A block's own arithmetic, and its terms of the Schur matrix.
    pub fn of_block(block: BlockCounts) -> Self {
        let [n, parts, entries, terms] = [block.order, block.parts, block.entries, block.rank_ones].map(|c| c as f64);
        let [formed, direct] = reading_costs(n, n.min(2.0 * entries / parts.max(1.0)), entries / 2.0);
        let [_, mixed] = reading_costs(n, 1.0, entries);
        let own = n * n * (BLOCK_PRODUCTS * n + BLOCK_PASSES) + parts * formed.min(direct);
        let numbers = n * (MATRICES * n + 4.0 * terms) + (ENTRY_BYTES * entries + BLOCK_BYTES) / 8.0;
        Self::new(own + terms * (n * (VECTOR_PRODUCTS * n + terms) + mixed), numbers)
    }

    /// A dense Schur matrix of this order, with some free variables.
    pub fn of_dense_system(m: usize, free: usize) -> Self {
        let (m, basic) = (m as f64, free.min(m) as f64);
        Self::new(m * m * (m / 6.0 + basic + SCHUR_PASSES) + m * basic * basic, m * (2.0 * m + 4.0 * basic))
    }

    /// An element of a sparse one.
    pub fn of_element(order: f64) -> Self {
        Self::new(SCHUR_PASSES / 2.0 * order * order, order * order)
    }

    /// A front of its factor.
    pub fn of_front(CliqueSize { own, separator, below }: CliqueSize) -> Self {
        let order = own + separator;
        let passes = SCHUR_PASSES * (own * order + (triangle(order) + below) / 2.0);
        Self::new(
            FRONT_OVERHEAD + (order.powi(3) - separator.powi(3)) / 6.0 + passes,
            own * order + triangle(separator),
        )
    }

    /// About all that a clique of a decomposed block costs, with this many of the problem's constraints for each row.
    pub fn of_clique(CliqueSize { own, separator, below }: CliqueSize, constraints: f64) -> Self {
        let (order, shared) = (own + separator, triangle(separator));
        let own = constraints * own + below.min(2.0 * triangle(order));
        let parts = (own + shared) as usize;
        let block = Self::of_block(BlockCounts { order: order as usize, parts, entries: parts, rank_ones: 0 });
        block + Self::of_element(own + shared) + Self::of_front(CliqueSize { own, separator: shared, below: 0.0 })
    }
}
