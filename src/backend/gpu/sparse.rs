//! Plans the dispatches of the kernels that gather rows, over arrays that may span several bindings.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::shader::{Kernel, LANES, SEGMENT};
use super::tails::{self, Level};
use super::{Buffer, Gpu, Params, array, pieces};
use crate::backend::{Backend, Csr, Product, Recurrence, Shape, Vector, runs};

/// The fewest bytes that a GPU fetches from its memory at once.
const SECTOR: usize = 32;

/// One lane may have to sum a whole dense row, and Mesa's adapters end a loop at twice this.
const LONGEST_DENSE_ROW: usize = 1 << 15;

/// A dense matrix that is more than this many times as wide as high has too few rows to fill a card with.
const FLATTEST_DENSE: usize = 8;

pub struct DevicePattern {
    pub csr: Arc<Csr>,
    pub starts: Buffer,
    /// These are sent on first use, since a dense product needs neither.
    columns: OnceLock<Buffer>,
    tails: OnceLock<Vec<Level>>,
    is_dense: bool,
}

impl DevicePattern {
    /// From the first entry of these rows to the last that is not in the last row's tail.
    pub fn heads(&self, rows: &Range<usize>) -> Range<usize> {
        let last = self.csr.row(rows.end - 1);
        self.csr.row(rows.start).start..last.end.min(last.start + SEGMENT)
    }
}

/// The widest load that divides a row.
pub fn pack(width: usize) -> usize {
    1 << width.trailing_zeros().min(2)
}

/// The size of the parts, when `count` is cut into the fewest of at most `most`, as evenly as can be.
fn even_share(count: usize, most: usize) -> usize {
    count.div_ceil(count.div_ceil(most))
}

impl Gpu {
    pub(super) fn upload_pattern(&self, csr: &Arc<Csr>) -> DevicePattern {
        let is_dense = csr.width <= LONGEST_DENSE_ROW.min(FLATTEST_DENSE * csr.height()) && csr.is_dense();
        let starts = self.queue.borrow_mut().indices(&csr.starts);
        DevicePattern { csr: Arc::clone(csr), starts, columns: OnceLock::new(), tails: OnceLock::new(), is_dense }
    }

    pub(super) fn tails<'p>(&self, pattern: &'p DevicePattern) -> &'p [Level] {
        pattern.tails.get_or_init(|| tails::levels(&pattern.csr, &mut self.queue.borrow_mut()))
    }

    /// At least the bytes that the first entries of these rows move, at this many for each.
    pub(super) fn head_bytes(pattern: &DevicePattern, rows: &Range<usize>, each: usize) -> usize {
        pattern.heads(rows).len().min(rows.len() * SEGMENT) * each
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

    /// The packs of a row that one lane sums.
    fn tile(&self, width: usize) -> usize {
        even_share(width / pack(width), self.tuning.tile)
    }

    /// `product.wgsl`, with its flags `KEEP`, `DOT` and `WINDOWED`.
    pub(super) fn multiplying(&self, width: usize, flags: [bool; 3]) -> Kernel {
        let ([keep, dot, windowed], sizes) =
            (flags.map(usize::from), [("WIDTH", width / pack(width)), ("TILE", self.tile(width))]);
        let constants = [&sizes[..], &[("KEEP", keep), ("DOT", dot), ("WINDOWED", windowed)]].concat();
        Kernel::new("product", self.tuning.rows_per_lane, &constants).packed(pack(width))
    }

    pub(super) fn multiply(&self, out: &Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>) {
        let (pattern, width) = (product.pattern.0.get::<DevicePattern>(), product.width);
        let (csr, window) = (&pattern.csr, self.tuning.window);
        let block_windows = self.row_windows(csr.width, width);
        if pattern.is_dense && block_windows.len() == 1 {
            self.multiply_dense(out, keep, scale, product, csr);
            return then.into_iter().for_each(|recurrence| self.dot(product.block, out, recurrence));
        }
        let fused = then.is_some() && block_windows.len() == 1;
        let (tiles, items) = ((width / pack(width)).div_ceil(self.tile(width)), self.tuning.rows_per_lane);
        let groups = |rows: &Range<usize>| (rows.len() * tiles).div_ceil(LANES * items);
        // A row of `out` is read and written, and one of the block is read for the sum.
        let row_bytes = size_of::<u32>() + 3 * width * self.real_bytes();
        let bytes =
            |rows: &Range<usize>| Self::head_bytes(pattern, rows, self.entry_bytes(width)) + rows.len() * row_bytes;
        let slabs = runs(csr.height(), |rows| {
            pattern.heads(&rows).len().max(rows.len() * width + 1) <= window
                && groups(&rows) <= self.max_groups
                && bytes(&rows) <= self.tuning.submission_bytes
        });
        let sums = if fused { slabs.iter().map(groups).sum() } else { 0 };
        let shapes = [csr.height(), csr.width].map(|height| Shape::uniform(height, width));
        for (pass, block_rows) in block_windows.iter().enumerate() {
            let keep = if pass == 0 { keep } else { 1.0 };
            self.multiply_tails((out, [keep, scale]), product, shapes.each_ref(), block_rows);
            let partials = self.partials(sums);
            let kernel = self.multiplying(width, [keep != 0.0, fused, block_windows.len() > 1]);
            let mut params = Params::new(&[keep.into(), scale.into()], &[block_rows.start, block_rows.end]);
            for rows in &slabs {
                params.items = rows.start * tiles..rows.end * tiles;
                let windows = [
                    pattern.starts.window(rows.start..rows.end + 1),
                    self.columns(pattern).window(pattern.heads(rows)),
                    array(product.values).window(pattern.heads(rows)),
                    array(product.block).rows(block_rows, width),
                    array(out).rows(rows, width),
                    partials.window(0..sums),
                ];
                params.partial += self.launch(&kernel, &windows, &params, Some(bytes(rows)));
            }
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
