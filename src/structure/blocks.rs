//! The blocks of a QMP: the sets of rows that no entry couples. Each may have a factor of its own width.

use crate::Qmp;
use crate::linalg::{Tall, add_row, components, row_dot};
use crate::problem::{Entry, RankOne};

/// With at most one row in this many outside the largest block, all take its width. Little is wasted, and
/// the kernels for one width are the faster.
const FEW_OUTSIDE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockKind {
    /// A semidefinite matrix, whose factor can be turned freely.
    Semidefinite,
    /// The same, but some B holds its first k columns in place.
    Bordered,
    /// One row, of which the functions see only the squared norm.
    Nonnegative,
    /// One row, in which the functions are linear.
    Free,
    /// One row, on which no function depends.
    Unused,
}

pub struct Blocks {
    of_row: Vec<u32>,
    /// The rows, block by block, and where each block's begin.
    rows: Vec<u32>,
    starts: Vec<u32>,
    kinds: Vec<BlockKind>,
    k: usize,
    pub largest: usize,
}

impl Blocks {
    /// The further terms count as if a function had them.
    pub fn new(qmp: &Qmp, further: &[RankOne]) -> Self {
        let all_terms = || qmp.terms().map(|(_, term)| term).chain(further);
        let terms = all_terms().flat_map(|term| term.vector.windows(2));
        let terms = terms.map(|pair| (pair[0].0 as usize, pair[1].0 as usize));
        let links = qmp.functions.entries().iter().map(Entry::at).chain(terms);
        let of_row: Vec<u32> = components(qmp.n, links).into_iter().map(|block| block as u32).collect();
        let count = of_row.iter().max().map_or(0, |&last| last as usize + 1);
        let mut starts = vec![0; count + 1];
        of_row.iter().for_each(|&block| starts[block as usize + 1] += 1);
        let largest = (0..count).max_by_key(|&block| starts[block + 1]).unwrap_or(0);
        let kind = |&order: &u32| if order == 1 { BlockKind::Nonnegative } else { BlockKind::Semidefinite };
        let mut kinds: Vec<BlockKind> = starts[1..].iter().map(kind).collect();
        (0..count).for_each(|block| starts[block + 1] += starts[block]);
        let mut rows: Vec<u32> = (0..qmp.n as u32).collect();
        rows.sort_by_key(|&row| of_row[row as usize]);

        let mut is_curved = vec![false; count];
        // One entry settles a single block.
        let entries = qmp.functions.entries().iter().take(if count == 1 { 1 } else { usize::MAX });
        entries.for_each(|entry| is_curved[of_row[entry.row as usize] as usize] = true);
        all_terms().for_each(|term| is_curved[of_row[term.vector[0].0 as usize] as usize] = true);
        (0..count).filter(|&block| !is_curved[block]).for_each(|block| kinds[block] = BlockKind::Unused);
        let mut left = count;
        for entry in qmp.functions.iter().flat_map(|function| function.linear.entries(qmp.k)) {
            let block = of_row[entry.row as usize] as usize;
            let kind = if is_curved[block] { BlockKind::Bordered } else { BlockKind::Free };
            left -= usize::from(std::mem::replace(&mut kinds[block], kind) != kind);
            if left == 0 {
                break;
            }
        }
        Self { of_row, rows, starts, kinds, k: qmp.k, largest }
    }

    pub fn count(&self) -> usize {
        self.kinds.len()
    }

    pub fn of(&self, row: usize) -> usize {
        self.of_row[row] as usize
    }

    /// In increasing order.
    pub fn rows(&self, block: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.rows[self.starts[block] as usize..self.starts[block + 1] as usize].iter().map(|&row| row as usize)
    }

    pub fn first_row(&self, block: usize) -> usize {
        self.rows[self.starts[block] as usize] as usize
    }

    pub fn order(&self, block: usize) -> usize {
        self.rows(block).len()
    }

    pub fn kind(&self, block: usize) -> BlockKind {
        self.kinds[block]
    }

    /// The leading columns that cannot be turned.
    pub fn held(&self, block: usize) -> usize {
        if matches!(self.kinds[block], BlockKind::Bordered | BlockKind::Free) { self.k } else { 0 }
    }

    /// The part of X that some B holds in place, with k columns or one of zeros. Wherever A(γ) ⪰ 0, the
    /// Lagrangian is least with the rest at zero.
    pub fn held_part(&self, x: &Tall) -> Tall {
        Tall::from_rows(x.height(), self.k.max(1), |row, out| add_row(out, 1.0, &x.row(row)[..self.held(self.of(row))]))
    }

    pub fn share_a_width(&self) -> bool {
        FEW_OUTSIDE * (self.rows.len() - self.order(self.largest)) <= self.rows.len()
    }

    /// Turns each block's free columns into order of decreasing weight, where row r counts `weights[r]` times.
    pub fn sort_columns(&self, x: &mut Tall, weights: &[f64]) {
        for block in 0..self.count() {
            let (held, first) = (self.held(block), self.first_row(block));
            let free = x.row(first).len().saturating_sub(held);
            if free > 1 && self.order(block) == 1 {
                let own = &mut x.row_mut(first)[held..];
                own[0] = row_dot(own, own).sqrt();
                own[1..].fill(0.0);
            } else if free > 1 {
                let mut own = Tall::new(free, Vec::with_capacity(self.order(block) * free));
                self.rows(block).for_each(|row| own.values.extend(x.row(row)[held..].iter().map(|v| v * weights[row])));
                let Some(eigen) = own.gram().try_symmetric_eigen(f64::EPSILON, 100 * free) else { continue };
                let mut order: Vec<usize> = (0..free).collect();
                order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
                let turned = own.times(&eigen.eigenvectors.select_columns(&order));
                for (at, row) in self.rows(block).enumerate() {
                    x.row_mut(row)[held..].iter_mut().zip(turned.row(at)).for_each(|(out, v)| *out = v / weights[row]);
                }
            }
        }
    }
}
