//! The Schur matrix M_ij = ⟨A_i, Y A_j Z⁻¹⟩, by each constraint's sparsity (Fujisawa, Kojima and Nakata).
//!
//! In each block the rank-one terms come first, then the sparse parts from the longest down. Each term
//! meets only itself and those after it, and writes to its own constraint's column. So the columns are
//! independent tasks, and M is the result plus its transpose.
//!
//! M is a sum of dense *elements*, each for some blocks and the constraints that they have. A dense M has only one.

use std::ops::Range;

use super::dense::{LOOP_COST, multiply_here, run_tasks, view, view_mut};
use super::program::{Block, Pair, Part, Program};
use super::tile::Real;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::axpy;
use crate::run::{Monitor, Step};

/// The most columns in a piece: enough rank-one terms for an efficient matrix product.
const PIECE_COLUMNS: usize = 96;

/// A piece takes no further column beyond this many multiplications, and a task no further piece beyond the second number.
const PIECE_WORK: usize = 1 << 28;
const TASK_WORK: usize = 1 << 20;

/// A multiplication by an entry that must be looked up takes about as long as this many in a matrix product.
const LOOKUP_COST: usize = 2 * LOOP_COST;

/// What a call to faer costs before it multiplies anything.
const CALL_COST: usize = 2000;

/// Matrices that are read more often than they have entries are interleaved, so that one look-up serves this many.
const LANES: usize = 8;

/// With Y A Z⁻¹ = U Tᵀ of this width, the costs of `reads` look-ups: by forming it, and from U and T.
pub fn reading_costs(order: f64, width: f64, reads: f64) -> [f64; 2] {
    let [call, entry, lookup] = [CALL_COST, LOOP_COST, LOOKUP_COST].map(|cost| cost as f64);
    let formed = call + order * order * (width + entry) + lookup * reads;
    [formed, 4.0 * entry * order * width + reads * (2.0 * lookup + entry * width)]
}

/// Some blocks, and the number of their constraints. Those are numbered by their slots.
pub struct Element {
    pub blocks: Range<usize>,
    pub order: usize,
}

/// Columns of one element that are formed together.
struct Piece {
    multiplications: usize,
    element: usize,
    columns: Range<usize>,
    /// (block, part) for these constraints, in that order.
    parts: Vec<(usize, usize)>,
}

pub struct Schur {
    elements: Vec<Element>,
    pieces: Vec<Piece>,
    /// The blocks that have rank-one terms.
    with_rank_ones: Vec<usize>,
}

/// One piece's columns, and a task's work space.
struct Worker<'a, T> {
    out: &'a mut [T],
    first: usize,
    m: usize,
    /// The rows that a part touches, and one more than each row's place among them.
    support: Vec<usize>,
    places: Vec<usize>,
    /// U, T and U Tᵀ.
    left: Vec<T>,
    right: Vec<T>,
    full: Vec<T>,
    /// The parts that wait in the lanes of `batch`, which has G_rc + G_cr for each.
    waiting: Vec<usize>,
    batch: Vec<[T; LANES]>,
}

/// Cuts an element's columns into pieces.
fn add_pieces<T: Real>(pieces: &mut Vec<Piece>, program: &Program<T>, element: usize, own: &Element) {
    let (mut costs, first) = (vec![own.order; own.order], pieces.len());
    for block in &program.blocks[own.blocks.clone()] {
        for part in &block.parts {
            let (width, reads) = (block.order.min(2 * part.pairs.len()), block.pairs.len() - part.pairs.start);
            let [formed, direct] = reading_costs(block.order as f64, width as f64, reads as f64);
            costs[part.slot] += formed.min(direct) as usize;
        }
        for term in &block.rank_ones {
            costs[term.slot] += block.vectors.len() + 2 * LOOKUP_COST * block.pairs.len();
        }
    }
    for (column, cost) in costs.into_iter().map(|cost| T::COST * cost).enumerate() {
        match pieces[first..].last_mut() {
            Some(piece) if piece.multiplications < PIECE_WORK && piece.columns.len() < PIECE_COLUMNS => {
                (piece.multiplications, piece.columns.end) = (piece.multiplications + cost, column + 1);
            }
            _ => pieces.push(Piece { multiplications: cost, element, columns: column..column + 1, parts: Vec::new() }),
        }
    }
    for index in own.blocks.clone() {
        for (place, part) in program.blocks[index].parts.iter().enumerate() {
            let piece = first + pieces[first..].partition_point(|piece| piece.columns.end <= part.slot);
            pieces[piece].parts.push((index, place));
        }
    }
}

impl Schur {
    pub fn new<T: Real>(program: &Program<T>, elements: Vec<Element>) -> Self {
        let mut pieces = Vec::new();
        elements.iter().enumerate().for_each(|(index, element)| add_pieces(&mut pieces, program, index, element));
        let with_rank_ones = (0..program.blocks.len()).filter(|&at| !program.blocks[at].rank_ones.is_empty()).collect();
        Self { elements, pieces, with_rank_ones }
    }

    /// The numbers in all the elements.
    pub fn size(&self) -> usize {
        self.elements.iter().map(|element| element.order * element.order).sum()
    }

    /// Sets `half` to a square H for each element in turn, which is H + Hᵀ.
    pub fn form<T: Real>(&self, half: &mut [T], program: &Program<T>, pair: [&[T]; 2], monitor: &Monitor) -> Step<()> {
        let images = self.with_rank_ones.iter().map(|&index| {
            let block = &program.blocks[index];
            let times = |matrix: &[T]| block.times_vectors(&matrix[block.range()], monitor);
            Ok((block, [times(pair[0])?, times(pair[1])?]))
        });
        let images = images.collect::<Step<Vec<_>>>()?;
        let size = |piece: &Piece| piece.columns.len() * self.elements[piece.element].order;
        let (mut rest, mut pieces) = (half, &self.pieces[..]);
        let tasks = std::iter::from_fn(|| {
            let (mut count, mut cost) = (0, 0);
            while let Some(piece) = pieces.get(count).filter(|_| cost < TASK_WORK) {
                (count, cost) = (count + 1, cost + piece.multiplications);
            }
            let own = pieces.split_off(..count).filter(|own| !own.is_empty())?;
            Some((cost, (own, rest.split_off_mut(..own.iter().map(size).sum())?)))
        });
        run_tasks(Some(monitor), tasks, |(pieces, mut rest)| {
            rest.fill(T::ZERO);
            let (out, first, m, support, places, left, right, full, waiting, batch) = Default::default();
            let mut worker = Worker { out, first, m, support, places, left, right, full, waiting, batch };
            for piece in pieces {
                let Element { blocks, order } = &self.elements[piece.element];
                (worker.first, worker.m) = (piece.columns.start, *order);
                worker.out = rest.split_off_mut(..size(piece)).unwrap_or_default();
                for parts in piece.parts.chunk_by(|a, b| a.0 == b.0) {
                    let block = &program.blocks[parts[0].0];
                    let matrices = pair.map(|matrix| &matrix[block.range()]);
                    parts.iter().for_each(|&(_, place)| worker.add_part(block, place, matrices));
                    worker.read_batch(block);
                }
                // So far the diagonal has only the products of parts with themselves, which Hᵀ repeats.
                let diagonal = worker.out.iter_mut().skip(piece.columns.start).step_by(order + 1);
                diagonal.for_each(|value| *value = value.times(0.5));
                let [start, end] =
                    [blocks.start, blocks.end].map(|at| self.with_rank_ones.partition_point(|&block| block < at));
                for (block, images) in &images[start..end] {
                    add_rank_ones(worker.out, piece.columns.clone(), block, images);
                }
            }
        })
    }
}

/// Adds to each part's entry of `column` its inner product with a matrix G, where `read` gives G_rc + G_cr.
#[inline(always)]
fn add_readings<T: Real>(column: &mut [T], block: &Block<T>, parts: &[Part], read: impl Fn(usize, usize) -> T) {
    for part in parts {
        let mut sum = T::ZERO;
        for pair in block.pairs_of(part) {
            sum = sum.plus_product(T::from(pair.value), read(pair.row as usize, pair.col as usize));
        }
        column[part.slot] += sum;
    }
}

/// sum + uᵣt꜀ + u꜀tᵣ.
#[inline(always)]
fn add_crossed<T: Real>(sum: T, [u_r, t_r]: [T; 2], [u_c, t_c]: [T; 2]) -> T {
    sum.plus_product(u_r, t_c).plus_product(u_c, t_r)
}

impl<T: Real> Worker<'_, T> {
    /// The products of a part with itself and the later ones. They may wait for [`read_batch`](Self::read_batch).
    fn add_part(&mut self, block: &Block<T>, place: usize, [y, inverse]: [&[T]; 2]) {
        let (n, parts) = (block.order, &block.parts[place..]);
        let (pairs, start) = (block.pairs_of(&parts[0]), (parts[0].slot - self.first) * self.m);
        if n == 1 {
            let both = T::total(pairs.iter().map(|pair| T::from(4.0 * pair.value))) * y[0] * inverse[0];
            return add_readings(&mut self.out[start..], block, parts, |_, _| both);
        }
        self.split(pairs, n, [y, inverse]);
        let (width, reads) = (self.support.len(), block.pairs.len() - parts[0].pairs.start);
        let [formed, direct] = reading_costs(n as f64, width as f64, reads as f64);
        let (u, t, full, column) = (&self.left[..], &self.right[..], &mut self.full, &mut self.out[start..]);
        let read = |sum: T, r: usize, c: usize| add_crossed(sum, [u[r], t[r]], [u[c], t[c]]);
        if formed < direct {
            full.resize(n * n, T::ZERO);
            multiply_here(view_mut(full, n), view(u, n), view(t, n).transpose());
            if reads <= n * n {
                return add_readings(column, block, parts, |r, c| full[r * n + c] + full[c * n + r]);
            }
            let (batch, lane) = (&mut self.batch, self.waiting.len());
            batch.resize(n * n, [T::ZERO; LANES]);
            (0..n).for_each(|r| (r..n).for_each(|c| batch[r * n + c][lane] = full[r * n + c] + full[c * n + r]));
            self.waiting.push(place);
            if self.waiting.len() == LANES {
                self.read_batch(block);
            }
        } else if width == 1 {
            add_readings(column, block, parts, |r, c| read(T::ZERO, r, c));
        } else if width == 2 {
            add_readings(column, block, parts, |r, c| read(read(T::ZERO, r, c), n + r, n + c));
        } else {
            // The rows of U and of T, each contiguous and padded to whole vectors.
            let chunks = width.div_ceil(4);
            full.clear();
            full.resize(8 * chunks * n, T::ZERO);
            let rows = full.as_chunks_mut::<4>().0.as_chunks_mut::<2>().0;
            for (at, (u, t)) in u.chunks_exact(n).zip(t.chunks_exact(n)).enumerate() {
                for (row, (u, t)) in rows.chunks_exact_mut(chunks).zip(u.iter().zip(t)) {
                    (row[at / 4][0][at % 4], row[at / 4][1][at % 4]) = (*u, *t);
                }
            }
            add_readings(column, block, parts, |r, c| {
                let mut sums = [T::ZERO; 4];
                for ([u_r, t_r], [u_c, t_c]) in rows[r * chunks..][..chunks].iter().zip(&rows[c * chunks..][..chunks]) {
                    sums = std::array::from_fn(|at| add_crossed(sums[at], [u_r[at], t_r[at]], [u_c[at], t_c[at]]));
                }
                (sums[0] + sums[2]) + (sums[1] + sums[3])
            });
        }
    }

    /// The products of the waiting parts with themselves and the later ones.
    fn read_batch(&mut self, block: &Block<T>) {
        let Some(&earliest) = self.waiting.first() else { return };
        vectorised!({
            for (place, part) in block.parts.iter().enumerate().skip(earliest) {
                let mut sums = [T::ZERO; LANES];
                for pair in block.pairs_of(part) {
                    let entry = &self.batch[pair.row as usize * block.order + pair.col as usize];
                    axpy(&mut sums, T::from(pair.value), entry);
                }
                for (&owner, sum) in self.waiting.iter().zip(sums).take_while(|(owner, _)| **owner <= place) {
                    self.out[(block.parts[owner].slot - self.first) * self.m + part.slot] += sum;
                }
            }
        });
        self.waiting.clear();
    }

    /// Y A Z⁻¹ = U Tᵀ, where U and T are the columns of Y and of Z⁻¹A that A touches.
    fn split(&mut self, pairs: &[Pair], n: usize, [y, inverse]: [&[T]; 2]) {
        let Self { support, places, left, right, full, .. } = self;
        support.drain(..).for_each(|row| places[row] = 0);
        places.resize(places.len().max(n), 0);
        for row in pairs.iter().flat_map(|pair| [pair.row as usize, pair.col as usize]) {
            if places[row] == 0 {
                support.push(row);
                places[row] = support.len();
            }
        }
        let gather = |out: &mut Vec<T>, matrix: &[T]| {
            out.clear();
            support.iter().for_each(|row| out.extend_from_slice(&matrix[row * n..][..n]));
        };
        let width = support.len();
        right.clear();
        right.resize(n * width, T::ZERO);
        if 2 * LOOP_COST * pairs.len() * n > CALL_COST + width * width * (n + LOOP_COST) + LOOP_COST * width * n {
            full.clear();
            full.resize(width * width, T::ZERO);
            for pair in pairs {
                let (row, col) = (places[pair.row as usize] - 1, places[pair.col as usize] - 1);
                full[row * width + col] += T::from(pair.value);
                full[col * width + row] += T::from(pair.value);
            }
            gather(left, inverse);
            multiply_here(view_mut(right, n), view(left, n), view(full, width));
        } else {
            vectorised!({
                for pair in pairs {
                    let (row, col) = pair.at();
                    axpy(&mut right[(places[row] - 1) * n..][..n], T::from(pair.value), &inverse[col * n..][..n]);
                    axpy(&mut right[(places[col] - 1) * n..][..n], T::from(pair.value), &inverse[row * n..][..n]);
                }
            });
        }
        gather(left, y);
    }
}

/// The products of these columns' rank-one terms with the later ones, (GᵀY G) ∘ (GᵀZ⁻¹G), and with every part.
fn add_rank_ones<T: Real>(out: &mut [T], columns: Range<usize>, block: &Block<T>, images: &[Vec<T>; 2]) {
    let (n, m, terms) = (block.order, out.len() / columns.len(), &block.rank_ones);
    let [start, end] = [columns.start, columns.end].map(|at| terms.partition_point(|term| term.slot < at));
    for first in (start..end).step_by(PIECE_COLUMNS) {
        let (count, later) = (PIECE_COLUMNS.min(end - first), &terms[first..]);
        let [by_y, by_inverse] = images.each_ref().map(|image| {
            let (mut gram, vectors) = (vec![T::ZERO; later.len() * count], view(&block.vectors[first * n..], n));
            let image = view(&image[first * n..][..count * n], n);
            multiply_here(view_mut(&mut gram, later.len()), vectors.transpose(), image);
            gram
        });
        for (index, term) in later[..count].iter().enumerate() {
            let column = &mut out[(term.slot - columns.start) * m..][..m];
            for (other, partner) in later.iter().enumerate().skip(index) {
                let (at, share) = (index * later.len() + other, if other == index { 0.5 } else { 1.0 });
                column[partner.slot] += (by_y[at] * by_inverse[at]).times(share * term.weight).times(partner.weight);
            }
            let [u, t] = images.each_ref().map(|image| &image[(first + index) * n..][..n]);
            let read = |r: usize, c: usize| add_crossed(T::ZERO, [u[r], t[r]], [u[c], t[c]]).times(term.weight);
            add_readings(column, block, &block.parts, read);
        }
    }
}
