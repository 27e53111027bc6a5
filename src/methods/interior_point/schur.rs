//! The Schur matrix M_ij = ⟨A_i, Y A_j Z⁻¹⟩, by each constraint's sparsity (Fujisawa, Kojima and Nakata).
//!
//! In each block the rank-one terms come first, then the sparse parts from the longest down. Each term
//! meets only itself and those after it, and writes to its own constraint's column. So the columns are
//! independent tasks, and M is the result plus its transpose.

use std::ops::Range;

use faer::Accum;

use super::dense::{LOOP_COST, multiply_here, run_tasks, view, view_mut};
use super::program::{Block, Pair, Part, Program};
use crate::backend::cpu::machine::vectorised;
use crate::linalg::add_row;
use crate::run::{Monitor, Step};

/// The most columns in a task: enough rank-one terms for an efficient matrix product.
const TASK_COLUMNS: usize = 96;

/// A task takes no further column beyond this many multiplications.
const TASK_WORK: usize = 1 << 28;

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

/// Columns that are formed together.
struct Task {
    multiplications: usize,
    columns: Range<usize>,
    /// (block, part) for these constraints, in that order.
    parts: Vec<(usize, usize)>,
}

pub struct Schur {
    tasks: Vec<Task>,
    /// The blocks that have rank-one terms.
    with_rank_ones: Vec<usize>,
}

/// One task's columns and work space.
#[derive(Default)]
struct Worker<'a> {
    out: &'a mut [f64],
    first: usize,
    m: usize,
    /// The rows that a part touches, and one more than each row's place among them.
    support: Vec<usize>,
    places: Vec<usize>,
    /// U, T and U Tᵀ.
    left: Vec<f64>,
    right: Vec<f64>,
    full: Vec<f64>,
    /// The parts that wait in the lanes of `batch`, which has G_rc + G_cr for each.
    waiting: Vec<usize>,
    batch: Vec<[f64; LANES]>,
}

impl Schur {
    pub fn new(program: &Program) -> Self {
        let m = program.m();
        let mut costs = vec![m; m];
        for block in &program.blocks {
            for part in &block.parts {
                let (width, reads) = (block.order.min(2 * part.pairs.len()), block.pairs.len() - part.pairs.start);
                let [formed, direct] = reading_costs(block.order as f64, width as f64, reads as f64);
                costs[part.constraint] += formed.min(direct) as usize;
            }
            for term in &block.rank_ones {
                costs[term.constraint] += block.vectors.len() + 2 * LOOKUP_COST * block.pairs.len();
            }
        }
        let mut tasks: Vec<Task> = Vec::new();
        for (column, cost) in costs.into_iter().enumerate() {
            match tasks.last_mut() {
                Some(task) if task.multiplications < TASK_WORK && task.columns.len() < TASK_COLUMNS => {
                    (task.multiplications, task.columns.end) = (task.multiplications + cost, column + 1);
                }
                _ => tasks.push(Task { multiplications: cost, columns: column..column + 1, parts: Vec::new() }),
            }
        }
        for (index, block) in program.blocks.iter().enumerate() {
            for (place, part) in block.parts.iter().enumerate() {
                let task = tasks.partition_point(|task| task.columns.end <= part.constraint);
                tasks[task].parts.push((index, place));
            }
        }
        let with_rank_ones = (0..program.blocks.len()).filter(|&at| !program.blocks[at].rank_ones.is_empty()).collect();
        Self { tasks, with_rank_ones }
    }

    /// Sets `half` to an m×m matrix H with M = H + Hᵀ.
    pub fn form(&self, half: &mut [f64], program: &Program, [y, inverse]: [&[f64]; 2], monitor: &Monitor) -> Step<()> {
        let m = program.m();
        let images = self.with_rank_ones.iter().map(|&index| {
            let block = &program.blocks[index];
            let times = |matrix: &[f64]| block.times_vectors(&matrix[block.range()], monitor);
            Ok((block, [times(y)?, times(inverse)?]))
        });
        let images = images.collect::<Step<Vec<_>>>()?;
        let mut rest = half;
        let tasks = self.tasks.iter().map(|task| {
            let (out, later) = std::mem::take(&mut rest).split_at_mut(task.columns.len() * m);
            rest = later;
            (task.multiplications, (task, out))
        });
        run_tasks(Some(monitor), tasks, |(task, out)| {
            out.fill(0.0);
            let mut worker = Worker { out, first: task.columns.start, m, ..Worker::default() };
            for parts in task.parts.chunk_by(|a, b| a.0 == b.0) {
                let block = &program.blocks[parts[0].0];
                let matrices = [&y[block.range()], &inverse[block.range()]];
                parts.iter().for_each(|&(_, place)| worker.add_part(block, place, matrices));
                worker.read_batch(block);
            }
            // So far the diagonal has only the products of parts with themselves, which Hᵀ repeats.
            worker.out.iter_mut().skip(task.columns.start).step_by(m + 1).for_each(|value| *value /= 2.0);
            images.iter().for_each(|(block, images)| add_rank_ones(worker.out, task.columns.clone(), block, images));
        })
    }
}

/// Adds to each part's entry of `column` its inner product with a matrix G, where `read` gives G_rc + G_cr.
#[inline(always)]
fn add_readings(column: &mut [f64], block: &Block, parts: &[Part], read: impl Fn(usize, usize) -> f64) {
    for part in parts {
        let mut sum = 0.0;
        for pair in block.pairs_of(part) {
            sum += pair.value * read(pair.row as usize, pair.col as usize);
        }
        column[part.constraint] += sum;
    }
}

impl Worker<'_> {
    /// The products of a part with itself and the later ones. They may wait for [`read_batch`](Self::read_batch).
    fn add_part(&mut self, block: &Block, place: usize, [y, inverse]: [&[f64]; 2]) {
        let (n, parts) = (block.order, &block.parts[place..]);
        let (pairs, start) = (block.pairs_of(&parts[0]), (parts[0].constraint - self.first) * self.m);
        if n == 1 {
            let both = 4.0 * pairs.iter().map(|pair| pair.value).sum::<f64>() * y[0] * inverse[0];
            return add_readings(&mut self.out[start..], block, parts, |_, _| both);
        }
        self.split(pairs, n, [y, inverse]);
        let (width, reads) = (self.support.len(), block.pairs.len() - parts[0].pairs.start);
        let [formed, direct] = reading_costs(n as f64, width as f64, reads as f64);
        let (u, t, full, column) = (&self.left[..], &self.right[..], &mut self.full, &mut self.out[start..]);
        let read = |shift: usize, r: usize, c: usize| u[shift + r] * t[shift + c] + u[shift + c] * t[shift + r];
        if formed < direct {
            full.resize(n * n, 0.0);
            multiply_here(view_mut(full, n), Accum::Replace, 1.0, view(u, n), view(t, n).transpose());
            if reads <= n * n {
                return add_readings(column, block, parts, |r, c| full[r * n + c] + full[c * n + r]);
            }
            let (batch, lane) = (&mut self.batch, self.waiting.len());
            batch.resize(n * n, [0.0; LANES]);
            (0..n).for_each(|r| (r..n).for_each(|c| batch[r * n + c][lane] = full[r * n + c] + full[c * n + r]));
            self.waiting.push(place);
            if self.waiting.len() == LANES {
                self.read_batch(block);
            }
        } else if width == 1 {
            add_readings(column, block, parts, |r, c| read(0, r, c));
        } else if width == 2 {
            add_readings(column, block, parts, |r, c| read(0, r, c) + read(n, r, c));
        } else {
            // The rows of U and of T, each contiguous and padded to whole vectors.
            let chunks = width.div_ceil(4);
            full.clear();
            full.resize(8 * chunks * n, 0.0);
            let rows = full.as_chunks_mut::<4>().0.as_chunks_mut::<2>().0;
            for (at, (u, t)) in u.chunks_exact(n).zip(t.chunks_exact(n)).enumerate() {
                for (row, (u, t)) in rows.chunks_exact_mut(chunks).zip(u.iter().zip(t)) {
                    (row[at / 4][0][at % 4], row[at / 4][1][at % 4]) = (*u, *t);
                }
            }
            add_readings(column, block, parts, |r, c| {
                let mut sums = [0.0; 4];
                for ([u_r, t_r], [u_c, t_c]) in rows[r * chunks..][..chunks].iter().zip(&rows[c * chunks..][..chunks]) {
                    sums = std::array::from_fn(|at| sums[at] + (u_r[at] * t_c[at] + u_c[at] * t_r[at]));
                }
                (sums[0] + sums[2]) + (sums[1] + sums[3])
            });
        }
    }

    /// The products of the waiting parts with themselves and the later ones.
    fn read_batch(&mut self, block: &Block) {
        let Some(&earliest) = self.waiting.first() else { return };
        vectorised!({
            for (place, part) in block.parts.iter().enumerate().skip(earliest) {
                let mut sums = [0.0; LANES];
                for pair in block.pairs_of(part) {
                    let entry = &self.batch[pair.row as usize * block.order + pair.col as usize];
                    sums = std::array::from_fn(|lane| sums[lane] + pair.value * entry[lane]);
                }
                for (&owner, sum) in self.waiting.iter().zip(sums).take_while(|(owner, _)| **owner <= place) {
                    self.out[(block.parts[owner].constraint - self.first) * self.m + part.constraint] += sum;
                }
            }
        });
        self.waiting.clear();
    }

    /// Y A Z⁻¹ = U Tᵀ, where U and T are the columns of Y and of Z⁻¹A that A touches.
    fn split(&mut self, pairs: &[Pair], n: usize, [y, inverse]: [&[f64]; 2]) {
        let Self { support, places, left, right, full, .. } = self;
        support.drain(..).for_each(|row| places[row] = 0);
        places.resize(places.len().max(n), 0);
        for row in pairs.iter().flat_map(|pair| [pair.row as usize, pair.col as usize]) {
            if places[row] == 0 {
                support.push(row);
                places[row] = support.len();
            }
        }
        let gather = |out: &mut Vec<f64>, matrix: &[f64]| {
            out.clear();
            support.iter().for_each(|row| out.extend_from_slice(&matrix[row * n..][..n]));
        };
        let width = support.len();
        right.clear();
        right.resize(n * width, 0.0);
        if 2 * LOOP_COST * pairs.len() * n > CALL_COST + width * width * (n + LOOP_COST) + LOOP_COST * width * n {
            full.clear();
            full.resize(width * width, 0.0);
            for pair in pairs {
                let (row, col) = (places[pair.row as usize] - 1, places[pair.col as usize] - 1);
                full[row * width + col] += pair.value;
                full[col * width + row] += pair.value;
            }
            gather(left, inverse);
            multiply_here(view_mut(right, n), Accum::Replace, 1.0, view(left, n), view(full, width));
        } else {
            vectorised!({
                for pair in pairs {
                    let (row, col) = pair.at();
                    add_row(&mut right[(places[row] - 1) * n..][..n], pair.value, &inverse[col * n..][..n]);
                    add_row(&mut right[(places[col] - 1) * n..][..n], pair.value, &inverse[row * n..][..n]);
                }
            });
        }
        gather(left, y);
    }
}

/// The products of these columns' rank-one terms with the later ones, (GᵀY G) ∘ (GᵀZ⁻¹G), and with every part.
fn add_rank_ones(out: &mut [f64], columns: Range<usize>, block: &Block, images: &[Vec<f64>; 2]) {
    let (n, m, terms) = (block.order, out.len() / columns.len(), &block.rank_ones);
    let [start, end] = [columns.start, columns.end].map(|at| terms.partition_point(|term| term.constraint < at));
    for first in (start..end).step_by(TASK_COLUMNS) {
        let (count, later) = (TASK_COLUMNS.min(end - first), &terms[first..]);
        let [by_y, by_inverse] = images.each_ref().map(|image| {
            let (mut gram, vectors) = (vec![0.0; later.len() * count], view(&block.vectors[first * n..], n));
            let image = view(&image[first * n..][..count * n], n);
            multiply_here(view_mut(&mut gram, later.len()), Accum::Replace, 1.0, vectors.transpose(), image);
            gram
        });
        for (index, term) in later[..count].iter().enumerate() {
            let column = &mut out[(term.constraint - columns.start) * m..][..m];
            for (other, partner) in later.iter().enumerate().skip(index) {
                let (at, share) = (index * later.len() + other, if other == index { 0.5 } else { 1.0 });
                column[partner.constraint] += share * term.weight * partner.weight * by_y[at] * by_inverse[at];
            }
            let [u, t] = images.each_ref().map(|image| &image[(first + index) * n..][..n]);
            add_readings(column, block, &block.parts, |r, c| term.weight * (u[r] * t[c] + u[c] * t[r]));
        }
    }
}
