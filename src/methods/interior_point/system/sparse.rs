//! A sparse Schur matrix, in which two constraints meet only if they share a block.
//!
//! The free variables form a border, as in [M + FDFᵀ, F; Fᵀ, 0]. Any D gives the same step, and one of M's size keeps the
//! first block definite. A long column is left out of that block, and a nonnegative variable that has one joins the border
//! with −z/y on the diagonal. Each column of the border is eliminated after all its constraints, so no pivot is small.

use std::sync::Arc;

use super::super::Cost;
use super::super::dense::for_lower;
use super::fronts::{Assembly, Fronts};
use super::{Element, Elimination, Factorisation, Linearisation, Program, Real};
use crate::backend::Csr;
use crate::linalg::{CliqueTree, median, worst};
use crate::run::Step;

/// A column is long if it has more entries than this, and this many times the median.
const LONG: (f64, f64) = (64.0, 8.0);

#[derive(Clone, Copy)]
enum Column {
    Free(usize),
    /// A block of order one.
    Nonnegative(usize),
}

/// What an element is.
#[derive(Clone, Copy)]
enum Kind {
    /// A block's part of M, which begins here among the halves.
    Block {
        block: usize,
        start: usize,
    },
    /// A column of the border with its part of FDFᵀ, or one entry of a long one.
    Short {
        column: usize,
    },
    Entry {
        column: usize,
        index: usize,
    },
}

struct Pattern {
    elements: Csr,
    kinds: Vec<Kind>,
    /// Each with whether it is long.
    border: Vec<(Column, bool)>,
}

/// The analysis of a sparse Schur matrix.
pub struct Sparsity {
    pattern: Arc<Pattern>,
    assembly: Arc<Assembly>,
    pub cost: Cost,
}

impl Pattern {
    fn new(blocks: &Csr, is_scalar: impl Fn(usize) -> bool, free: &Csr) -> Self {
        let lengths = [blocks, free].into_iter().flat_map(|own| own.starts.windows(2)).map(|ends| ends[1] - ends[0]);
        let typical = median(lengths.filter(|&length| length > 1).map(f64::from).collect()).unwrap_or(0.0);
        let is_long = |rows: &[u32]| rows.len() as f64 > LONG.0.max(LONG.1 * typical.min(LONG.0));
        let elements = Csr { width: blocks.width, starts: vec![0], columns: Vec::new() };
        let (mut own, mut start) = (Self { elements, kinds: Vec::new(), border: Vec::new() }, 0);
        for (block, rows) in (0..blocks.height()).map(|block| (block, blocks.columns_of(block))) {
            if is_scalar(block) && is_long(rows) {
                own.add_column(Column::Nonnegative(block), rows, true);
            } else {
                own.elements.push(rows.iter().copied());
                own.kinds.push(Kind::Block { block, start });
                start += rows.len() * rows.len();
            }
        }
        for (variable, rows) in (0..free.height()).map(|variable| (variable, free.columns_of(variable))) {
            own.add_column(Column::Free(variable), rows, is_long(rows));
        }
        own
    }

    fn add_column(&mut self, source: Column, rows: &[u32], is_long: bool) {
        let (column, own) = (self.border.len(), self.elements.width as u32);
        if is_long {
            rows.iter().for_each(|&row| self.elements.push([row, own]));
            self.kinds.extend((0..rows.len()).map(|index| Kind::Entry { column, index }));
        } else {
            self.elements.push(rows.iter().copied().chain([own]));
            self.kinds.push(Kind::Short { column });
        }
        self.border.push((source, is_long));
        self.elements.width += 1;
    }

    /// Each block that has an element, with its constraints and where its half begins.
    fn blocks(&self) -> impl Iterator<Item = (usize, &[u32], usize)> {
        self.kinds.iter().enumerate().filter_map(|(at, kind)| match *kind {
            Kind::Block { block, start } => Some((block, self.elements.columns_of(at), start)),
            Kind::Short { .. } | Kind::Entry { .. } => None,
        })
    }
}

impl Sparsity {
    /// From the sorted constraints of each block and of each free variable. `None` if it would cost more than `most`.
    pub fn new(blocks: &Csr, is_scalar: impl Fn(usize) -> bool, free: &Csr, most: Cost) -> Option<Self> {
        let (m, pattern) = (blocks.width, Pattern::new(blocks, is_scalar, free));
        let orders = || pattern.elements.starts.windows(2).map(|ends| f64::from(ends[1] - ends[0]));
        let of_elements: Cost = orders().map(Cost::of_element).sum();
        // The analysis takes about as long as a step, and the widest element is a dense matrix already.
        (of_elements + Cost::of_dense_system(worst(orders()) as usize, 0)).is_within(most).then_some(())?;
        let tree =
            CliqueTree::new(&pattern.elements, m, most.bytes / 8.0, |size| Cost::of_front(size).multiplications)?;
        let cost = of_elements + tree.sizes().map(Cost::of_front).sum();
        let assembly = cost.is_within(most).then(|| Arc::new(Assembly::new(tree, &pattern.elements, m)))?;
        Some(Self { pattern: Arc::new(pattern), assembly, cost })
    }

    /// Gives each constraint its slot in each block's element.
    pub(super) fn number<T: Real>(&self, program: &mut Program<T>) -> Vec<Element> {
        let number = |(index, rows, _): (usize, &[u32], _)| {
            let (block, slot) = (&mut program.blocks[index], |own| rows.partition_point(|&row| (row as usize) < own));
            block.parts.iter_mut().for_each(|part| part.slot = slot(part.constraint));
            block.rank_ones.iter_mut().for_each(|term| term.slot = slot(term.constraint));
            Element { blocks: index..index + 1, order: rows.len() }
        };
        self.pattern.blocks().map(number).collect()
    }
}

pub struct Sparse<T> {
    pattern: Arc<Pattern>,
    /// The (constraint, value) in each column of the border. A dependent one has only zeros.
    columns: Vec<Vec<(usize, f64)>>,
    fronts: Fronts<T>,
}

impl<T: Real> Sparse<T> {
    pub fn new(sparsity: &Sparsity, program: &Program<T>, free: &Elimination<T>) -> Self {
        let entries = |&(column, _): &(Column, bool)| {
            let mut entries: Vec<(usize, f64)> = match column {
                Column::Free(at) => {
                    let counts = f64::from(free.is_independent[at]);
                    program.free[at].entries.iter().map(|&(row, value)| (row, counts * value)).collect()
                }
                Column::Nonnegative(at) => {
                    let block = &program.blocks[at];
                    let value = |part| block.pairs_of(part).iter().map(|pair| 2.0 * pair.value).sum();
                    block.parts.iter().map(|part| (part.constraint, value(part))).collect()
                }
            };
            entries.sort_by_key(|entry| entry.0);
            entries
        };
        let (pattern, fronts) = (Arc::clone(&sparsity.pattern), Fronts::new(&sparsity.assembly));
        Self { columns: pattern.border.iter().map(entries).collect(), pattern, fronts }
    }

    /// The diagonal that is added to the elements, and D.
    fn diagonals(&self, half: &[T], damping: f64, at: &Linearisation<T>) -> (Vec<T>, Vec<f64>) {
        let mut own = vec![0.0; at.program.m()];
        for (_, rows, start) in self.pattern.blocks() {
            let diagonal = half[start..].iter().step_by(rows.len() + 1);
            rows.iter().zip(diagonal).for_each(|(&row, value)| own[row as usize] += 2.0 * value.size());
        }
        let typical = median(own.iter().copied().filter(|&size| size > 0.0).collect()).unwrap_or(1.0);
        let ratio = |block: usize| at.program.blocks[block].range().fold(T::ZERO, |_, own| at.y[own] * at.inverse[own]);
        let border = || self.pattern.border.iter().zip(&self.columns);
        let weights = Vec::from_iter(border().map(|(&(column, _), entries)| match column {
            Column::Nonnegative(block) => ratio(block).rounded(),
            Column::Free(_) => {
                let largest = Some(worst(entries.iter().map(|entry| own[entry.0]))).filter(|&size| size > 0.0);
                largest.unwrap_or(typical)
                    / worst(entries.iter().map(|entry| entry.1 * entry.1)).max(f64::MIN_POSITIVE.sqrt())
            }
        }));
        let mut sizes = own.clone();
        for ((&(_, is_long), entries), weight) in border().zip(&weights) {
            for &(row, value) in entries {
                sizes[row] += weight * value * value;
                own[row] += if is_long { 0.0 } else { weight * value * value };
            }
        }
        let shift = |row: usize| damping * if sizes[row] > 0.0 { sizes[row] } else { 1.0 };
        let of_border = border().map(|(&(column, _), entries)| {
            let size: f64 = entries.iter().map(|&(row, value)| value * value / (own[row] + shift(row))).sum();
            match column {
                Column::Nonnegative(block) => -T::from(1.0) / ratio(block) - T::from(damping * size),
                Column::Free(_) => T::from(if size > 0.0 { -damping * size } else { -1.0 }),
            }
        });
        ((0..own.len()).map(|row| T::from(shift(row))).chain(of_border).collect(), weights)
    }
}

impl<T: Real> Factorisation<T> for Sparse<T> {
    fn factor(&mut self, half: &[T], damping: f64, at: &Linearisation<T>) -> Step<bool> {
        let (diagonal, weights) = self.diagonals(half, damping, at);
        let (pattern, columns) = (&*self.pattern, &self.columns);
        let add_element = |element: usize, places: &[u32], front: &mut [T], n: usize| {
            let mut add = |a: usize, b: usize, value: T| {
                front[places[a].min(places[b]) as usize * n + places[a].max(places[b]) as usize] += value;
            };
            match pattern.kinds[element] {
                Kind::Block { start, .. } => {
                    let (half, order) = (&half[start..], places.len());
                    for_lower(order, |row, col| add(row, col, half[col * order + row] + half[row * order + col]));
                    (0..order).for_each(|row| add(row, row, half[row * (order + 1)] + half[row * (order + 1)]));
                }
                Kind::Short { column } => {
                    for (row, &(_, value)) in columns[column].iter().enumerate() {
                        let weighted = T::from(value).times(weights[column]);
                        (0..=row).for_each(|col| add(row, col, weighted.times(columns[column][col].1)));
                        add(row, places.len() - 1, T::from(value));
                    }
                }
                Kind::Entry { column, index } => add(0, 1, T::from(columns[column][index].1)),
            }
        };
        self.fronts.factor(&diagonal, &add_element, at.monitor)
    }

    fn solve(&self, residual: &mut [T]) {
        let mut all = [residual, &vec![T::ZERO; self.columns.len()][..]].concat();
        self.fronts.solve(&mut all);
        residual.copy_from_slice(&all[..residual.len()]);
    }
}
