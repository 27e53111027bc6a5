//! `product` for rows of different widths. However many widths there are, it is one
//! dispatch, unless a row is long or an array spans several bindings.

use std::ops::Range;
use std::sync::Arc;

use super::{Buffer, DevicePattern, Gpu, Kernel, LANES, Params, array};
use crate::backend::{Product, Shape, Vector, runs};

/// The shapes that stay on the device: those of a factor, its first columns, its rank-one terms and its manifold, and a spare.
const KEPT_SHAPES: usize = 5;

impl Gpu {
    /// Where each row begins, on the device.
    pub(super) fn row_starts(&self, shape: &Shape) -> Arc<Buffer> {
        let shapes = &mut *self.shapes.borrow_mut();
        let known = shapes.iter().position(|known| known.0 == *shape).map(|at| shapes.remove(at).1);
        let starts = known.unwrap_or_else(|| {
            let starts: Vec<u32> = (0..=shape.height).map(|row| shape.start(row) as u32).collect();
            Arc::new(self.queue.borrow_mut().indices(&starts))
        });
        shapes.insert(0, (shape.clone(), Arc::clone(&starts)));
        shapes.truncate(KEPT_SHAPES);
        starts
    }

    /// The rows of a block, in windows.
    pub(super) fn ragged_windows(&self, shape: &Shape) -> Vec<Range<usize>> {
        runs(shape.height, |rows| shape.spans(&rows).len() < self.tuning.window)
    }

    pub(super) fn multiply_ragged(&self, out: &Vector, keep: f64, scale: f64, product: Product, shapes: [&Shape; 2]) {
        let (pattern, [shape, of_block]) = (product.pattern.0.get::<DevicePattern>(), shapes);
        let (csr, window, [out_starts, block_starts]) =
            (&pattern.csr, self.tuning.window, shapes.map(|shape| self.row_starts(shape)));
        let bytes = |rows: &Range<usize>| {
            let width = shape.spans(rows).len().div_ceil(rows.len());
            let each = self.entry_bytes(width) + self.fetch_bytes(1);
            Self::head_bytes(pattern, rows, each) + rows.len() * each
        };
        let slabs = runs(csr.height(), |rows| {
            pattern.heads(&rows).len().max(shape.spans(&rows).len() + 1) <= window
                && shape.spans(&rows).len() <= self.max_groups * LANES
                && bytes(&rows) <= self.tuning.submission_bytes
        });
        for (pass, block_rows) in self.ragged_windows(of_block).into_iter().enumerate() {
            let keep = if pass == 0 { keep } else { 1.0 };
            self.multiply_tails((out, [keep, scale]), product, shapes, &block_rows);
            let kernel = Kernel::new("ragged_product", 1, &[("KEEP", usize::from(keep != 0.0))]);
            for rows in &slabs {
                let windows = [
                    pattern.starts.window(rows.start..rows.end + 1),
                    self.columns(pattern).window(pattern.heads(rows)),
                    array(product.values).window(pattern.heads(rows)),
                    block_starts.window(block_rows.start..block_rows.end + 1),
                    array(product.block).window(of_block.spans(&block_rows)),
                    out_starts.window(rows.clone()),
                    array(out).window(shape.spans(rows)),
                ];
                let words = [block_rows.start, block_rows.end, rows.start, rows.end];
                let params = Params::new(&[keep.into(), scale.into()], &words).over(shape.spans(rows));
                self.launch(&kernel, &windows, &params, Some(bytes(rows)));
            }
        }
    }
}
