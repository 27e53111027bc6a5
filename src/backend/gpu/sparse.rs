//! Plans the dispatches of the kernels that gather rows, over arrays that may span several bindings.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::shader::{Kernel, LANES, LONG_ROW};
use super::{Buffer, Gpu, Params, array, pieces};
use crate::backend::{Backend, Csr, Product, Recurrence, Shape, Vector, runs};

/// The fewest bytes that a GPU fetches from its memory at once.
const SECTOR: usize = 32;

/// The entries in a segment of a long row, unless the row is very long: enough to repay a workgroup's sum.
const SEGMENT: usize = 64 * LANES;

/// One lane may have to sum a whole dense row, and Mesa's adapters end a loop at twice this.
const LONGEST_DENSE_ROW: usize = 1 << 15;

/// A pattern on the device, with its long rows cut into segments.
pub struct DevicePattern {
    pub csr: Arc<Csr>,
    pub starts: Buffer,
    /// Uploaded on first use, since a dense product needs none.
    columns: OnceLock<Buffer>,
    is_dense: bool,
    /// (first entry, end entry).
    segments: (Vec<[u32; 2]>, Buffer),
    /// (row, first segment, end segment, 0).
    long_rows: (Vec<[u32; 4]>, Buffer),
}

impl DevicePattern {
    pub fn long_rows_among(&self, rows: &Range<usize>) -> impl Iterator<Item = usize> + Clone {
        let place = |row: usize| self.long_rows.0.partition_point(|long| (long[0] as usize) < row);
        self.long_rows.0[place(rows.start)..place(rows.end)].iter().map(|long| long[0] as usize)
    }
}

/// The widest load that divides a row.
fn pack(width: usize) -> usize {
    1 << width.trailing_zeros().min(2)
}

/// The size of the parts, when `count` is cut into the fewest of at most `most`, as evenly as can be.
fn even_share(count: usize, most: usize) -> usize {
    count.div_ceil(count.div_ceil(most))
}

impl Gpu {
    pub(super) fn upload_pattern(&self, csr: &Arc<Csr>) -> DevicePattern {
        let (mut segments, mut long_rows) = (Vec::new(), Vec::new());
        for row in (0..csr.height()).filter(|&row| csr.row(row).len() > LONG_ROW) {
            // One workgroup must be able to add up the segments of a row.
            let most = LANES * self.tuning.sums_per_lane;
            let size = csr.row(row).len().div_ceil(most).max(SEGMENT).min(self.tuning.window);
            let first = segments.len() as u32;
            segments.extend(pieces(csr.row(row), size).map(|entries| [entries.start as u32, entries.end as u32]));
            long_rows.push([row as u32, first, segments.len() as u32, 0]);
        }
        let queue = &mut *self.queue.borrow_mut();
        let (segment_buffer, row_buffer) = (queue.indices(&segments), queue.indices(&long_rows));
        let (starts, is_dense) = (queue.indices(&csr.starts), csr.width <= LONGEST_DENSE_ROW && csr.is_dense());
        let (segments, long_rows) = ((segments, segment_buffer), (long_rows, row_buffer));
        DevicePattern { csr: Arc::clone(csr), starts, columns: OnceLock::new(), is_dense, segments, long_rows }
    }

    pub(super) fn columns<'p>(&self, pattern: &'p DevicePattern) -> &'p Buffer {
        pattern.columns.get_or_init(|| self.queue.borrow_mut().indices(&pattern.csr.columns))
    }

    /// The rows of a block, in windows. An empty block has one empty window.
    fn row_windows(&self, height: usize, width: usize) -> Vec<Range<usize>> {
        pieces(0..height.max(1), self.tuning.window / width).map(|rows| rows.start..rows.end.min(height)).collect()
    }

    /// The bytes moved to fetch `width` reals from a random place.
    pub(super) fn fetch_bytes(&self, width: usize) -> usize {
        (width * self.real_bytes()).max(SECTOR)
    }

    /// The bytes moved for one entry of a product: its column, its value, and a row of the block.
    pub(super) fn entry_bytes(&self, width: usize) -> usize {
        size_of::<u32>() + self.real_bytes() + self.fetch_bytes(width)
    }

    pub(super) fn multiply(&self, out: &Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>) {
        let (pattern, width) = (product.pattern.0.get::<DevicePattern>(), product.width);
        let (csr, window) = (&pattern.csr, self.tuning.window);
        let block_windows = self.row_windows(csr.width, width);
        if pattern.is_dense && block_windows.len() == 1 {
            self.multiply_dense(out, keep, scale, product, csr);
            return then.into_iter().for_each(|recurrence| self.dot(product.block, out, recurrence));
        }
        let fused = then.is_some() && block_windows.len() == 1 && pattern.long_rows.0.is_empty();
        let packs = width / pack(width);
        let tile = even_share(packs, self.tuning.tile);
        let tiles = packs.div_ceil(tile);
        let items = self.tuning.rows_per_lane;
        let groups = |rows: &Range<usize>| (rows.len() * tiles).div_ceil(LANES * items);
        // A row of `out` is read and written, and one of the block is read for the sum.
        let row_bytes = size_of::<u32>() + 3 * width * self.real_bytes();
        let bytes = |rows: &Range<usize>| csr.entries(rows).len() * self.entry_bytes(width) + rows.len() * row_bytes;
        let slabs = runs(csr.height(), |rows| {
            csr.entries(&rows).len().max(rows.len() * width + 1) <= window
                && groups(&rows) <= self.max_groups
                && bytes(&rows) <= self.tuning.submission_bytes
        });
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
            let mut params = Params::new(&[keep.into(), scale.into()], &[block_rows.start, block_rows.end]);
            for rows in &slabs {
                // Only a long row, which this kernel skips, can have more entries than a window.
                let entries = csr.entries(rows).start..csr.entries(rows).end.min(csr.entries(rows).start + window);
                params.items = rows.start * tiles..rows.end * tiles;
                let windows = [
                    pattern.starts.window(rows.start..rows.end + 1),
                    self.columns(pattern).window(entries.clone()),
                    array(product.values).window(entries),
                    array(product.block).rows(block_rows, width),
                    array(out).rows(rows, width),
                    partials.window(0..sums),
                ];
                params.partial += self.launch(&kernel, &windows, &params, Some(bytes(rows)));
            }
            self.add_long_rows(out, scale, product, block_rows);
        }
        match then {
            Some(recurrence) if fused => self.finish(sums, recurrence),
            Some(recurrence) => self.dot(product.block, out, recurrence),
            None => {}
        }
    }

    fn multiply_dense(&self, out: &Vector, keep: f64, scale: f64, product: Product<'_>, csr: &Csr) {
        let (depth, width, tuning) = (csr.width, product.width, &self.tuning);
        let packs = width / pack(width);
        let constants = [("WIDTH", packs), ("KEEP", usize::from(keep != 0.0))];
        let kernel = Kernel::new("dense_product", 1, &constants).packed(pack(width)).in_teams(tuning.team);
        let row_bytes = depth * (packs + width) * self.real_bytes();
        let most = (tuning.window / depth.max(width))
            .min(self.max_groups * kernel.items_per_group() / packs)
            .min(tuning.submission_bytes / row_bytes);
        for rows in pieces(0..csr.height(), most.max(1)) {
            let [values, block, out] = [product.values, product.block, out].map(array);
            let windows = [values.rows(&rows, depth), block.rows(&(0..depth), width), out.rows(&rows, width)];
            let params = Params::new(&[keep.into(), scale.into()], &[depth]).over(rows.start * packs..rows.end * packs);
            self.launch(&kernel, &windows, &params, Some(rows.len() * row_bytes));
        }
    }

    fn add_long_rows(&self, out: &Vector, scale: f64, product: Product<'_>, block_rows: &Range<usize>) {
        let (pattern, width, window) = (product.pattern.0.get::<DevicePattern>(), product.width, self.tuning.window);
        let ((segments, segment_buffer), (long_rows, row_buffer)) = (&pattern.segments, &pattern.long_rows);
        if segments.is_empty() {
            return;
        }
        let partials = self.partials(segments.len() * width);
        let mut params = Params::new(&[0.0.into(), scale.into()], &[block_rows.start, block_rows.end]);

        let windowed = usize::from(block_rows.len() < pattern.csr.width);
        let kernel = Kernel::new("product_long", 1, &[("WIDTH", width), ("WINDOWED", windowed)]);
        let entries = |run: &Range<usize>| segments[run.start][0] as usize..segments[run.end - 1][1] as usize;
        // Each column of the block has workgroups of its own, which all read the entries.
        let bytes = |run: &Range<usize>| entries(run).len() * width * self.entry_bytes(1);
        let most = self.tuning.submission_bytes;
        let fits = |run: Range<usize>| entries(&run).len().max(2 * run.len() * width) <= window && bytes(&run) <= most;
        for run in runs(segments.len(), fits) {
            let item_bytes = bytes(&run) / (run.len() * width);
            let windows = [
                segment_buffer.window(run.clone()),
                self.columns(pattern).window(entries(&run)),
                array(product.values).window(entries(&run)),
                array(product.block).rows(block_rows, width),
                partials.rows(&run, width),
            ];
            for items in pieces(run.start * width..run.end * width, self.max_groups.min(most / item_bytes)) {
                let groups = items.len();
                params.items = items;
                self.dispatch(&kernel, &windows, &params, groups, Some(groups * item_bytes));
            }
        }

        let most_segments = long_rows.iter().map(|row| (row[2] - row[1]) as usize).max().unwrap_or(1);
        let team = most_segments.div_ceil(self.tuning.sums_per_lane).next_power_of_two().min(LANES);
        let kernel = Kernel::new("product_gather", 1, &[("WIDTH", width)]).in_teams(team);
        let rows = |run: &Range<usize>| long_rows[run.start][0] as usize..long_rows[run.end - 1][0] as usize + 1;
        let parts = |run: &Range<usize>| long_rows[run.start][1] as usize..long_rows[run.end - 1][2] as usize;
        let fits = |run: Range<usize>| {
            (rows(&run).len().max(parts(&run).len()) * width).max(4 * run.len()) <= window
                && kernel.groups(run.len() * width) <= self.max_groups
        };
        for run in runs(long_rows.len(), fits) {
            params.items = run.start * width..run.end * width;
            let (parts_of_run, out) = (partials.rows(&parts(&run), width), array(out).rows(&rows(&run), width));
            let windows = [row_buffer.window(run.clone()), parts_of_run, out];
            self.launch(&kernel, &windows, &params, None);
        }
    }

    /// A dispatch takes the pairs whose rows lie in one pair of windows.
    pub(super) fn sample_pairs(&self, out: &Vector, pairs: &Buffer, x: &Vector, y: &Vector, width: usize) {
        let shape = x.ragged.clone().unwrap_or_else(|| Shape::uniform(x.len / width, width));
        let starts = shape.is_ragged().then(|| self.row_starts(&shape));
        // A ragged row costs one more fetch, of its start.
        let (row_windows, kernel, fetches) = if shape.is_ragged() {
            (self.ragged_windows(&shape), Kernel::new("ragged_pair_dots", 1, &[]), 6)
        } else {
            let row_windows = self.row_windows(shape.height, width);
            let kernel = self.by_teams("pair_dots", width, &[("WINDOWED", usize::from(row_windows.len() > 1))]);
            (row_windows, kernel, 4)
        };
        let pair_bytes = pairs.element_bytes + self.real_bytes() + fetches * self.fetch_bytes(shape.width);
        let most = (self.max_groups * kernel.items_per_group()).min(self.tuning.submission_bytes / pair_bytes);
        for slab in pieces(0..pairs.len, most.min(self.tuning.window / 2)) {
            for (i, j) in row_windows.iter().flat_map(|i| row_windows.iter().map(move |j| (i, j))) {
                let mut windows = vec![pairs.window(slab.clone())];
                windows.extend([(x, i), (y, i), (x, j), (y, j)].map(|(v, rows)| array(v).window(shape.spans(rows))));
                windows.push(array(out).window(slab.clone()));
                windows.extend(starts.as_deref().map(Buffer::whole));
                let params = Params::new(&[], &[i.start, i.end, j.start, j.end]).over(slab.clone());
                self.launch(&kernel, &windows, &params, Some(slab.len() * pair_bytes));
            }
        }
    }

    /// A kernel in which a team of lanes shares the packs of each row. `WIDTH` is its first constant.
    pub(super) fn by_teams(&self, name: &'static str, width: usize, constants: &[(&'static str, usize)]) -> Kernel {
        let packs = width / pack(width);
        let kernel = Kernel::new(name, self.tuning.rows_per_lane, &[&[("WIDTH", packs)], constants].concat());
        kernel.packed(pack(width)).in_teams(even_share(packs, self.tuning.team))
    }
}
