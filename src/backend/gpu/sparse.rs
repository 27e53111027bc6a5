//! Plans the dispatches of the kernels that gather rows, over arrays that may span several bindings.

use std::ops::Range;
use std::sync::Arc;

use super::buffer::{Buffer, pieces};
use super::queue::Params;
use super::shader::{Kernel, LANES, LONG_ROW};
use super::{Gpu, array};
use crate::backend::{Backend, Csr, Product, Recurrence, Vector};

/// A pattern on the device, with its long rows cut into segments.
pub struct DevicePattern {
    pub csr: Arc<Csr>,
    starts: Buffer,
    columns: Buffer,
    /// (first entry, end entry).
    segments: (Vec<[u32; 2]>, Buffer),
    /// (row, first segment, end segment, 0).
    long_rows: (Vec<[u32; 4]>, Buffer),
}

/// Cuts `0..count` into runs of at least one item, each as long as `fits` allows.
fn runs(count: usize, fits: impl Fn(Range<usize>) -> bool) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    while start < count {
        let (mut low, mut high) = (start + 1, count);
        while low < high {
            let middle = (low + high).div_ceil(2);
            if fits(start..middle) { low = middle } else { high = middle - 1 }
        }
        runs.push(start..low);
        start = low;
    }
    runs
}

/// The widest load that divides a row.
fn pack(width: usize) -> usize {
    1 << width.trailing_zeros().min(2)
}

impl Gpu {
    pub(super) fn upload_pattern(&self, csr: &Arc<Csr>) -> DevicePattern {
        let (mut segments, mut long_rows) = (Vec::new(), Vec::new());
        for row in (0..csr.height()).filter(|&row| csr.row(row).len() > LONG_ROW) {
            // At most 4096 segments in a row, so that the second step's loop stays short too.
            let size = (csr.row(row).len() / 4096).max(64 * LANES).min(self.tuning.window);
            let first = segments.len() as u32;
            segments.extend(pieces(csr.row(row), size).map(|entries| [entries.start as u32, entries.end as u32]));
            long_rows.push([row as u32, first, segments.len() as u32, 0]);
        }
        let queue = &mut *self.queue.borrow_mut();
        let (segment_buffer, row_buffer) = (queue.indices(&segments), queue.indices(&long_rows));
        DevicePattern {
            csr: Arc::clone(csr),
            starts: queue.indices(&csr.starts),
            columns: queue.indices(&csr.columns),
            segments: (segments, segment_buffer),
            long_rows: (long_rows, row_buffer),
        }
    }

    /// The rows of a block, in windows. An empty block has one empty window.
    fn row_windows(&self, height: usize, width: usize) -> Vec<Range<usize>> {
        pieces(0..height.max(1), self.tuning.window / width).map(|rows| rows.start..rows.end.min(height)).collect()
    }

    pub(super) fn multiply(&self, out: &Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>) {
        let (pattern, width) = (product.pattern.0.get::<DevicePattern>(), product.width);
        let (csr, window) = (&pattern.csr, self.tuning.window);
        let block_windows = self.row_windows(csr.width, width);
        let fused = then.is_some() && block_windows.len() == 1 && pattern.long_rows.0.is_empty();
        let packs = width / pack(width);
        let tile = packs.div_ceil(packs.div_ceil(self.tuning.tile));
        let tiles = packs.div_ceil(tile);
        let entries = |rows: &Range<usize>| csr.starts[rows.start] as usize..csr.starts[rows.end] as usize;
        let items = self.tuning.rows_per_lane;
        let slabs = runs(csr.height(), |rows| {
            entries(&rows).len().max(rows.len() * width + 1) <= window && self.can_launch(rows.len() * tiles, items)
        });
        let groups = |rows: &Range<usize>| (rows.len() * tiles).div_ceil(LANES * items);
        let sums = if fused { slabs.iter().map(groups).sum() } else { 0 };
        let partials = self.partials(sums);
        for (pass, block_rows) in block_windows.iter().enumerate() {
            let keep = if pass == 0 { keep } else { 1.0 };
            let constants = [
                ("WIDTH", packs),
                ("TILE", tile),
                ("KEEP", usize::from(keep != 0.0)),
                ("DOT", usize::from(fused)),
                ("WINDOWED", usize::from(block_windows.len() > 1)),
            ];
            let kernel = Kernel::new("product", items, &constants).packed(pack(width));
            let words = [block_rows.start, block_rows.end, 0, 0];
            let mut params = Params { factors: vec![keep.into(), scale.into()], words, ..Params::default() };
            for rows in &slabs {
                // Only a long row, which this kernel skips, can have more entries than a window.
                let entries = entries(rows).start..entries(rows).end.min(entries(rows).start + window);
                params.items = rows.start * tiles..rows.end * tiles;
                let windows = [
                    pattern.starts.window(rows.start..rows.end + 1),
                    pattern.columns.window(entries.clone()),
                    array(product.values).window(entries),
                    array(product.block).rows(block_rows, width),
                    array(out).rows(rows, width),
                    partials.window(0..sums),
                ];
                params.partial += self.launch(&kernel, &windows, &params);
            }
            self.add_long_rows(out, scale, product, block_rows);
        }
        match then {
            Some(recurrence) if fused => self.finish(sums, recurrence),
            Some(recurrence) => self.dot(product.block, out, recurrence),
            None => {}
        }
    }

    fn add_long_rows(&self, out: &Vector, scale: f64, product: Product<'_>, block_rows: &Range<usize>) {
        let (pattern, width, window) = (product.pattern.0.get::<DevicePattern>(), product.width, self.tuning.window);
        let ((segments, segment_buffer), (long_rows, row_buffer)) = (&pattern.segments, &pattern.long_rows);
        if segments.is_empty() {
            return;
        }
        let partials = self.partials(segments.len() * width);
        let words = [block_rows.start, block_rows.end, 0, 0];
        let mut params = Params { factors: vec![0.0.into(), scale.into()], words, ..Params::default() };

        let windowed = usize::from(block_rows.len() < pattern.csr.width);
        let kernel = Kernel::new("product_long", 1, &[("WIDTH", width), ("WINDOWED", windowed)]);
        let entries = |run: &Range<usize>| segments[run.start][0] as usize..segments[run.end - 1][1] as usize;
        for run in runs(segments.len(), |run| entries(&run).len().max(2 * run.len() * width) <= window) {
            let windows = [
                self.scalars.whole(),
                segment_buffer.window(run.clone()),
                pattern.columns.window(entries(&run)),
                array(product.values).window(entries(&run)),
                array(product.block).rows(block_rows, width),
                partials.rows(&run, width),
            ];
            for items in pieces(run.start * width..run.end * width, self.max_groups) {
                params.items = items;
                self.queue.borrow_mut().dispatch(&kernel, &windows, &params, params.items.len());
            }
        }

        let kernel = Kernel::new("product_gather", 1, &[("WIDTH", width)]);
        let rows = |run: &Range<usize>| long_rows[run.start][0] as usize..long_rows[run.end - 1][0] as usize + 1;
        let parts = |run: &Range<usize>| long_rows[run.start][1] as usize..long_rows[run.end - 1][2] as usize;
        let fits = |run: Range<usize>| {
            (rows(&run).len().max(parts(&run).len()) * width).max(4 * run.len()) <= window
                && self.can_launch(run.len() * width, 1)
        };
        for run in runs(long_rows.len(), fits) {
            params.items = run.start * width..run.end * width;
            let windows = [
                row_buffer.window(run.clone()),
                partials.rows(&parts(&run), width),
                array(out).rows(&rows(&run), width),
            ];
            self.launch(&kernel, &windows, &params);
        }
    }

    pub(super) fn sample_pairs(&self, out: &Vector, pairs: &Buffer, x: &Vector, y: &Vector, width: usize) {
        let row_windows = self.row_windows(x.len / width, width);
        let items = self.tuning.rows_per_lane;
        let kernel = Kernel::new(
            "pair_dots",
            items,
            &[("WIDTH", width / pack(width)), ("WINDOWED", usize::from(row_windows.len() > 1))],
        )
        .packed(pack(width));
        for slab in pieces(0..pairs.len, self.slab(items).min(self.tuning.window / 2)) {
            for (first, second) in
                row_windows.iter().flat_map(|first| row_windows.iter().map(move |second| (first, second)))
            {
                let windows = [
                    pairs.window(slab.clone()),
                    array(x).rows(first, width),
                    array(y).rows(first, width),
                    array(x).rows(second, width),
                    array(y).rows(second, width),
                    array(out).window(slab.clone()),
                ];
                let words = [first.start, first.end, second.start, second.end];
                self.launch(&kernel, &windows, &Params { items: slab.clone(), words, ..Params::default() });
            }
        }
    }
}
