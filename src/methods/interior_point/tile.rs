//! The dense kernels of one thread: faer's in f64, and plain loops with twice the digits, where faer has none.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::Reborrow;
use faer::{Accum, MatMut, MatRef, Par};

use super::dense::{eliminate_unblocked, solve_lower};
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{Scalar, Twofold, add_product};

/// What a product may skip.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Skip {
    Nothing,
    /// The result above its diagonal, which may then hold anything.
    UpperResult,
    /// The zeros below the diagonal of the first factor.
    LowerZeros,
}

pub trait Real: Scalar {
    /// A multiplication in a matrix product takes about as long as this many in f64.
    const COST: usize;

    /// out = scale · a b, or out += that.
    fn multiply(out: MatMut<Self>, accum: Accum, scale: f64, a: MatRef<Self>, b: MatRef<Self>, skip: Skip);

    /// Replaces the lower triangle by its Cholesky factor, if it has one.
    fn factor(tile: MatMut<Self>) -> bool;

    /// sides ← L⁻¹ sides.
    fn solve(lower: MatRef<Self>, sides: MatMut<Self>);
}

impl Real for f64 {
    const COST: usize = 1;

    fn multiply(out: MatMut<f64>, accum: Accum, scale: f64, a: MatRef<f64>, b: MatRef<f64>, skip: Skip) {
        let full = BlockStructure::Rectangular;
        let (of_out, of_a) = match skip {
            Skip::Nothing => return matmul(out, accum, a, b, scale, Par::Seq),
            Skip::UpperResult => (BlockStructure::TriangularLower, full),
            Skip::LowerZeros => (full, BlockStructure::TriangularUpper),
        };
        triangular::matmul(out, of_out, accum, a, of_a, b, full, scale, Par::Seq);
    }

    fn factor(tile: MatMut<f64>) -> bool {
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(tile.nrows(), Par::Seq, Default::default()));
        cholesky_in_place(tile, Default::default(), Par::Seq, MemStack::new(&mut memory), Default::default()).is_ok()
    }

    fn solve(lower: MatRef<f64>, sides: MatMut<f64>) {
        solve_lower_triangular_in_place(lower, sides, Par::Seq);
    }
}

fn by_columns(matrix: MatRef<Twofold>) -> Vec<Twofold> {
    matrix.col_iter().flat_map(|column| column.iter().copied()).collect()
}

fn store(matrix: MatMut<Twofold>, columns: Vec<Twofold>) {
    matrix.col_iter_mut().flat_map(|column| column.iter_mut()).zip(columns).for_each(|(out, value)| *out = value);
}

impl Real for Twofold {
    const COST: usize = 16;

    fn multiply(out: MatMut<Self>, accum: Accum, scale: f64, a: MatRef<Self>, b: MatRef<Self>, skip: Skip) {
        // With the high and the low parts apart, the loop needs no shuffles.
        let (high, low): (Vec<f64>, Vec<f64>) = by_columns(a).iter().map(|value| (value.0, value.1)).unzip();
        let (n, pair) = (a.nrows(), |high: f64, low: f64| bytemuck::cast::<_, Self>([high, low]));
        let (mut sums, mut lost) = (vec![0.0; n], vec![0.0; n]);
        for (col, out) in out.col_iter_mut().enumerate() {
            let first = if skip == Skip::UpperResult { col } else { 0 };
            vectorised!({
                for (at, &weight) in b.col(col).iter().enumerate().filter(|entry| entry.1.0 != 0.0) {
                    let rows = first..if skip == Skip::LowerZeros { n.min(at + 1) } else { n };
                    let column = high[at * n..][rows.clone()].iter().zip(&low[at * n..][rows.clone()]);
                    for ((sum, lost), (&high, &low)) in sums[rows.clone()].iter_mut().zip(&mut lost[rows]).zip(column) {
                        let total = add_product(pair(*sum, *lost), weight, pair(high, low));
                        (*sum, *lost) = (total.0, total.1);
                    }
                }
                for (out, (sum, lost)) in out.iter_mut().zip(sums.iter_mut().zip(&mut lost)) {
                    let own = pair(std::mem::take(sum), std::mem::take(lost));
                    *out = add_product(if accum == Accum::Add { *out } else { Self::ZERO }, own, pair(scale, 0.0));
                }
            });
        }
    }

    fn factor(tile: MatMut<Self>) -> bool {
        let (n, mut columns) = (tile.nrows(), by_columns(tile.rb()));
        let is_definite = eliminate_unblocked(&mut columns, n, 0..n, 1.0);
        store(tile, columns);
        is_definite
    }

    fn solve(lower: MatRef<Self>, sides: MatMut<Self>) {
        let (n, lower, mut columns) = (lower.nrows(), by_columns(lower), by_columns(sides.rb()));
        vectorised!({
            for column in columns.chunks_exact_mut(n) {
                solve_lower(&lower, column, column.iter().position(|value| value.0 != 0.0).unwrap_or(n));
            }
        });
        store(sides, columns);
    }
}
