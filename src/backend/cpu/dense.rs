//! `product` for a matrix that has every entry.

use faer::{MatMut, MatRef};

use super::machine::{sum_chunks, vectorised};
use super::real::Real;
use super::sparse::Multiply;
use super::stream::{dot, row_dot, update};

/// The rows of a piece: enough to repay faer's packing of the block.
const ROWS: usize = 96;

impl<T: Real> Multiply<'_, T> {
    /// Some rows of `K` entries each, times one vector.
    pub(super) fn narrow_rows<const K: usize>(&self, out: &mut [T], values: &[T]) {
        let (keep, scale, vector) =
            (T::of(self.keep), T::of(self.scale), std::array::from_fn::<T, K, _>(|at| self.block[at]));
        vectorised(
            #[inline(always)]
            || {
                for (out, row) in out.iter_mut().zip(values.as_chunks::<K>().0) {
                    *out = scale * row_dot(row, &vector) + if self.keep == 0.0 { T::ZERO } else { keep * *out };
                }
            },
        );
    }

    /// Returns ⟨X, out⟩ if `with_dot`.
    pub fn run_dense(&self, out: &mut [T], with_dot: bool) -> f64 {
        let (depth, width) = (self.rows.csr.width, self.width);
        let len = self.rows.csr.height() * width;
        let block = MatRef::from_row_major_slice(&self.block[..depth * width], depth, width);
        sum_chunks(&mut out[..len], (len, ROWS * width, depth / 4), |range, out| {
            let (first, count) = (range.start / width, range.len() / width);
            let matrix = MatRef::from_row_major_slice(&self.values[first * depth..][..count * depth], count, depth);
            update(out, (self.keep != 0.0).then_some(T::of(self.keep)), &[]);
            T::add_product(MatMut::from_row_major_slice_mut(out, count, width), T::of(self.scale), matrix, block);
            if with_dot { dot(out, &self.block[range]) } else { 0.0 }
        })
    }
}
