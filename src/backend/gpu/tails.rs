//! The entries of a product's rows beyond the first [`SEGMENT`].
//!
//! A lane sums at most that many of anything. So a tail is cut into segments, each of which leaves a row of partial
//! sums, and those are added up in a tree. The workgroups follow the entries, whatever the lengths of the rows.

use std::ops::Range;

use super::queue::Queue;
use super::shader::{Kernel, LANES, SEGMENT};
use super::sparse::pack;
use super::{Buffer, DevicePattern, Gpu, Params, Window, array, pieces};
use crate::backend::{Csr, Product, Shape, Vector, runs};

/// The most segments for one lane, however short they are.
const TURNS: usize = 16;

/// One step of the tree. Its segments are as in `product_tail.wgsl` if it is the first, and else as in `product_fold.wgsl`.
pub struct Level {
    segments: Vec<[u32; 4]>,
    buffer: Buffer,
    /// The rows of partial sums that the segments before each one leave, and that all do.
    rows_before: Vec<u32>,
    /// The same for the terms that they add up.
    terms_before: Vec<u32>,
}

/// There are none if no row is long.
pub fn levels(csr: &Csr, queue: &mut Queue) -> Vec<Level> {
    let tails = (0..csr.height()).map(|row| (row, csr.row(row).start + SEGMENT..csr.row(row).end));
    let (mut left, mut levels) = (Vec::from_iter(tails.filter(|tail| !tail.1.is_empty())), Vec::new());
    while !left.is_empty() {
        let (mut segments, mut rows_before, mut terms_before) = (Vec::new(), vec![0], vec![0]);
        let (mut rows, mut all_terms) = (0, 0);
        left.retain_mut(|(row, terms)| {
            let (first, goes_on) = (rows, levels.is_empty() || terms.len() > SEGMENT);
            for part in pieces(terms.clone(), SEGMENT) {
                (rows, all_terms) = (rows + usize::from(goes_on), all_terms + part.len());
                segments.push([part.start, part.end, *row, if goes_on { rows } else { 0 }].map(|word| word as u32));
                rows_before.push(rows as u32);
                terms_before.push(all_terms as u32);
            }
            *terms = first..rows;
            goes_on
        });
        levels.push(Level { buffer: queue.indices(&segments), segments, rows_before, terms_before });
    }
    levels
}

impl Level {
    /// From the first of these segments to the last, in the words at these places.
    fn span(&self, run: &Range<usize>, [first, last]: [usize; 2]) -> Range<usize> {
        self.segments[run.start][first] as usize..self.segments[run.end - 1][last] as usize + usize::from(first == last)
    }

    /// What these segments read: entries, or rows of partial sums.
    fn sources(&self, run: &Range<usize>) -> Range<usize> {
        self.span(run, [0, 1])
    }

    /// Their rows of the product.
    fn rows(&self, run: &Range<usize>) -> Range<usize> {
        self.span(run, [2, 2])
    }

    /// Their rows of partial sums.
    fn results(&self, run: &Range<usize>) -> Range<usize> {
        self.rows_before[run.start] as usize..self.rows_before[run.end] as usize
    }

    fn terms(&self, run: &Range<usize>) -> usize {
        (self.terms_before[run.end] - self.terms_before[run.start]) as usize
    }

    /// A lane takes about [`SEGMENT`] terms.
    fn groups(&self, run: &Range<usize>, packs: usize) -> usize {
        (self.terms(run).div_ceil(SEGMENT).max(run.len().div_ceil(TURNS)) * packs).div_ceil(LANES)
    }
}

impl Gpu {
    /// out = keep · out + scale · (the tail's part of S X) on each long row, with these rows of X alone.
    pub(super) fn multiply_tails(
        &self,
        (out, [keep, scale]): (&Vector, [f64; 2]),
        product: Product<'_>,
        [shape, of_block]: [&Shape; 2],
        block_rows: &Range<usize>,
    ) {
        let (pattern, width) = (product.pattern.0.get::<DevicePattern>(), shape.width);
        let Some((first, others)) = self.tails(pattern).split_first() else { return };
        let is_ragged = shape != &Shape::uniform(shape.height, of_block.width) || of_block.is_ragged();
        let pack = if is_ragged { 1 } else { pack(width) };
        let kernel =
            |name| Kernel::new(name, 1, &[("WIDTH", width / pack), ("RAGGED", usize::from(is_ragged))]).packed(pack);
        let [out_starts, block_starts] = [shape, of_block].map(|shape| is_ragged.then(|| self.row_starts(shape)));
        let room =
            |at: usize, level: &Level| self.scratch(at % 2, level.results(&(0..level.segments.len())).end * width);
        let params = || Params::new(&[keep.into(), scale.into()], &[block_rows.start, block_rows.end]);

        let mut partials = room(0, first);
        self.run_level((first, self.entry_bytes(width)), (&kernel("product_tail"), params()), &|_| 0, |run| {
            [
                self.columns(pattern).window(first.sources(run)),
                array(product.values).window(first.sources(run)),
                self.starts_of(block_starts.as_deref(), block_rows),
                array(product.block).window(of_block.spans(block_rows)),
                partials.rows(&first.results(run), width),
            ]
        });
        for (at, level) in (1..).zip(others) {
            let next = room(at, level);
            let reach = |run: &Range<usize>| (level.terms(run) * width).max(shape.spans(&level.rows(run)).len());
            self.run_level((level, width * self.real_bytes()), (&kernel("product_fold"), params()), &reach, |run| {
                [
                    partials.rows(&level.sources(run), width),
                    next.rows(&level.results(run), width),
                    self.starts_of(out_starts.as_deref(), &level.rows(run)),
                    array(out).window(shape.spans(&level.rows(run))),
                ]
            });
            // A partial row is written and read. So is a row of the product, once more than a short one is.
            let (all, traffic) = (0..level.segments.len(), &self.queue.borrow().traffic);
            let ended = all.len() - level.results(&all).len();
            traffic.add(2 * (level.terms(&all) + ended) * width, 4 * (level.terms(&all) + ended));
            partials = next;
        }
    }

    fn starts_of<'w>(&'w self, starts: Option<&'w Buffer>, rows: &Range<usize>) -> Window<'w> {
        starts.map_or(self.unused.whole(), |starts| starts.window(rows.start..rows.end + 1))
    }

    /// Dispatches a level whose terms move these bytes each. `reach` is the longest further window that a run needs.
    fn run_level<'w, const N: usize>(
        &self,
        (level, term_bytes): (&'w Level, usize),
        (kernel, mut params): (&Kernel, Params),
        reach: &dyn Fn(&Range<usize>) -> usize,
        windows: impl Fn(&Range<usize>) -> [Window<'w>; N],
    ) {
        let packs = kernel.constants[0].1;
        let width = packs * kernel.pack;
        let bytes = |run: &Range<usize>| level.terms(run) * term_bytes + run.len() * width * self.real_bytes();
        let fits = |run: Range<usize>| {
            level.sources(&run).len().max(run.len() * width.max(4)).max(reach(&run)) < self.tuning.window
                && level.groups(&run, packs) <= self.max_groups
                && bytes(&run) <= self.tuning.submission_bytes
        };
        for run in runs(level.segments.len(), fits) {
            let groups = level.groups(&run, packs);
            (params.items, params.words[2]) = (run.start * packs..run.end * packs, groups * LANES);
            let windows = Vec::from_iter(std::iter::once(level.buffer.window(run.clone())).chain(windows(&run)));
            self.dispatch(kernel, &windows, &params, groups, Some(bytes(&run)));
        }
    }
}
