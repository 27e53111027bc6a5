//! A QMP's relaxation as a [`Program`], and the way back. No other file here knows how a [`Qmp`] is stored.
//!
//! Y stands for V Vᵀ with V = [X; I], so that q = ⟨[A B; Bᵀ 0], Y⟩/2 + c. The QMP's constraints keep their
//! numbers and their multipliers, and those that fix the corner of Y come after them.

use super::cost::{BlockCounts, Cost};
use super::factor::triangulate;
use super::program::{Owner, Program};
use crate::Qmp;
use crate::linalg::{Tall, row_dot};
use crate::problem::{FunctionRef, LinearRef};
use crate::run::{Monitor, Step};
use crate::structure::{BlockKind, Pair, Structure};

/// B counts as a multiple of g if each entry is within this fraction of it, which is the rounding of a few products.
const MULTIPLE: f64 = 8.0 * f64::EPSILON;

/// Completing a square cancels digits where it adds to g entries that are this many times longer.
const LONGEST_SHIFT: f64 = 1e3;

/// What a row of V has become.
#[derive(Clone, Copy)]
enum Place {
    /// This row of this block.
    Block { block: usize, row: usize },
    /// No A touches it, and its k entries are the free variables from this one on.
    Free(usize),
    /// One of two nonnegative variables whose sum, with these weights, is a free one.
    Paired { variable: usize, weight: f64 },
    /// No function depends on it.
    Unused,
}

pub struct Relaxation {
    n: usize,
    k: usize,
    places: Vec<Place>,
    /// The orders of the blocks that hold rows of V. The slacks follow them.
    orders: Vec<usize>,
    free: usize,
    inequalities: Vec<bool>,
}

/// The s with B = w g sᵀ, for a function whose one rank-one term is w g gᵀ. Then
/// w‖Xᵀg‖²/2 + ⟨B, X⟩ = w‖Vᵀ(g, s)‖²/2 − w‖s‖²/2, which is rank one in Y.
fn completing_shift(function: FunctionRef<'_>, k: usize) -> Option<Vec<f64>> {
    let [term] = function.rank_one else { return None };
    let &(row, largest) = term.vector.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    let mut shift = vec![0.0; k];
    for entry in function.linear.entries(k).filter(|entry| entry.row == row) {
        shift[entry.col as usize] = entry.value / largest / term.weight;
    }
    let columns = || (0..).zip(&shift).filter(|(_, s)| **s != 0.0);
    let mut expected = term.vector.iter().flat_map(|&(row, g)| columns().map(move |(col, s)| (row, col, g * s)));
    let agrees = function.linear.entries(k).all(|entry| {
        expected.next().is_some_and(|(row, col, value)| {
            (row, col) == (entry.row, entry.col) && (term.weight * value / entry.value - 1.0).abs() <= MULTIPLE
        })
    });
    let is_exact = agrees && expected.next().is_none();
    (is_exact && shift.iter().all(|s| s.abs() <= LONGEST_SHIFT * largest.abs())).then_some(shift)
}

impl Relaxation {
    /// The layout alone, so nothing quadratic is allocated yet. The corner comes first in block 0, and then all the rows
    /// that a B couples to it.
    pub fn new(structure: &Structure) -> Self {
        let (qmp, blocks) = (&structure.qmp, structure.blocks());
        let (n, k) = (qmp.n, qmp.k);
        let corner = (0..k).map(|row| Place::Block { block: 0, row });
        let mut places: Vec<Place> = std::iter::repeat_n(Place::Unused, n).chain(corner).collect();
        let (mut orders, mut free) = (Vec::from_iter((k > 0).then_some(k)), 0);
        let mut numbers: Vec<_> =
            (0..blocks.count()).map(|block| (blocks.kind(block) == BlockKind::Bordered).then_some(0)).collect();
        // Left as two nonnegative variables, a pair would leave the dual no interior.
        let first_pair = k * (0..blocks.count()).filter(|&block| blocks.kind(block) == BlockKind::Free).count();
        for (variable, Pair { rows, weights }) in (first_pair..).zip(structure.pairs()) {
            rows.iter().zip(weights).for_each(|(&row, &weight)| places[row] = Place::Paired { variable, weight });
        }
        for (row, place) in places[..n].iter_mut().enumerate().filter(|(_, place)| matches!(place, Place::Unused)) {
            match blocks.kind(blocks.of(row)) {
                BlockKind::Unused => {}
                BlockKind::Free => (*place, free) = (Place::Free(free), free + k),
                _ => {
                    let block = *numbers[blocks.of(row)].get_or_insert(orders.len());
                    orders.resize(orders.len().max(block + 1), 0);
                    *place = Place::Block { block, row: orders[block] };
                    orders[block] += 1;
                }
            }
        }
        let inequalities = qmp.constraints().map(|function| function.inequality).collect();
        Self { n, k, places, orders, free: free + structure.pairs().len(), inequalities }
    }

    fn constraint_count(&self) -> usize {
        self.inequalities.len() + self.k * (self.k + 1) / 2
    }

    fn slack_count(&self) -> usize {
        self.inequalities.iter().filter(|is| **is).count()
    }

    /// The cost of a run, in time and memory that are linear in the data.
    pub fn cost(&self, qmp: &Qmp) -> Cost {
        let mut blocks: Vec<_> = self.orders.iter().map(|&order| BlockCounts { order, ..Default::default() }).collect();
        let mut last_seen = vec![usize::MAX; blocks.len()];
        let block_of =
            |row: u32| if let Place::Block { block, .. } = self.places[row as usize] { Some(block) } else { None };
        for (index, function) in qmp.constraints().enumerate() {
            let border = match function.linear {
                _ if self.k == 0 || completing_shift(function, self.k).is_some() => 0,
                LinearRef::Sparse(entries) => entries.len(),
                LinearRef::Dense(values) => values.len(),
            };
            let entries = function.matrix.iter().filter_map(|entry| Some((block_of(entry.row)?, 1)));
            for (block, count) in entries.chain((border > 0).then_some((0, border))) {
                blocks[block].parts += usize::from(std::mem::replace(&mut last_seen[block], index) != index);
                blocks[block].entries += count;
            }
            for block in function.rank_one.iter().filter_map(|term| block_of(term.vector[0].0)) {
                blocks[block].rank_ones += 1;
            }
        }
        blocks.resize(blocks.len() + self.slack_count(), BlockCounts { order: 1, parts: 1, entries: 1, rank_ones: 0 });
        Cost::of(&blocks, self.constraint_count(), self.free, self.n)
    }

    pub fn program(&self, qmp: &Qmp, monitor: &Monitor) -> Step<Program> {
        let orders = [self.orders.clone(), vec![1; self.slack_count()]].concat();
        let (mut program, mut slack) = (Program::new(&orders, self.free, self.constraint_count()), self.orders.len());
        program.constant = qmp.objective().constant;
        self.add_function(&mut program, Owner::Objective, qmp.objective(), monitor)?;
        for (index, function) in qmp.constraints().enumerate() {
            let (owner, shift) = (Owner::Constraint(index), completing_shift(function, self.k));
            let completion = shift.as_ref().map_or(0.0, |s| function.rank_one[0].weight * row_dot(s, s) / 2.0);
            program.sides[index] = completion - function.constant;
            self.add_function(&mut program, owner, function, monitor)?;
            if function.inequality {
                program.add_entry(owner, slack, (0, 0), 1.0);
                slack += 1;
            }
        }
        let corner = (0..self.k).flat_map(|row| (row..self.k).map(move |col| (row, col)));
        for (index, (row, col)) in (self.inequalities.len()..).zip(corner) {
            program.add_entry(Owner::Constraint(index), 0, (row, col), 1.0);
            program.sides[index] = f64::from(row == col);
        }
        Ok(program.finish())
    }

    fn add_function(&self, program: &mut Program, owner: Owner, function: FunctionRef, monitor: &Monitor) -> Step<()> {
        let shift = matches!(owner, Owner::Constraint(_)).then(|| completing_shift(function, self.k)).flatten();
        let places = &self.places;
        let add = |program: &mut Program, (first, second): (usize, usize), value| match (places[first], places[second])
        {
            (Place::Block { block, row }, Place::Block { row: col, .. }) => {
                program.add_entry(owner, block, (row, col), value / 2.0);
            }
            (Place::Free(variable), _) => program.add_free(owner, variable + second - self.n, value),
            (Place::Paired { variable, weight }, _) if weight > 0.0 => {
                program.add_free(owner, variable, value / weight / 2.0);
            }
            _ => {}
        };
        function.matrix.iter().for_each(|entry| add(program, entry.at(), entry.value));
        if shift.is_none() {
            for entry in function.linear.entries(self.k) {
                add(program, (entry.row as usize, self.n + entry.col as usize), entry.value);
            }
        }
        for term in function.rank_one {
            monitor.check()?;
            let Place::Block { block, .. } = self.places[term.vector[0].0 as usize] else {
                term.entries().for_each(|entry| add(program, entry.at(), entry.value));
                continue;
            };
            let local = term.vector.iter().filter_map(|&(row, value)| match self.places[row as usize] {
                Place::Block { row, .. } => Some((row, value)),
                _ => None,
            });
            let corner = shift.iter().flatten().copied().enumerate().filter(|entry| entry.1 != 0.0);
            program.add_rank_one(owner, block, term.weight / 2.0, &corner.chain(local).collect::<Vec<_>>());
        }
        monitor.check()
    }

    /// For each block that holds rows of V, how many of its first rows are the corner's.
    pub fn corners(&self) -> impl Iterator<Item = usize> {
        (0..self.orders.len()).map(|block| if block == 0 { self.k } else { 0 })
    }

    /// The QMP's multipliers among the program's. Only an infeasible iterate has a sign to mend.
    pub fn multipliers(&self, gamma: &[f64]) -> Vec<f64> {
        let signed = gamma.iter().zip(&self.inequalities);
        signed.map(|(&gamma, &signed)| if signed { gamma.max(0.0) } else { gamma }).collect()
    }

    /// [`rows`](Self::rows) from factors whose corner has been turned away from [I 0].
    pub fn upright_rows(&self, mut factors: Vec<Vec<f64>>, free: &[f64]) -> Tall {
        if self.k > 0 {
            triangulate(&mut factors[0], self.orders[0], self.k);
        }
        self.rows(&factors, free)
    }

    /// The QMP's rows, from the columns of each block's factor and the free variables. The blocks share columns.
    pub fn rows(&self, factors: &[Vec<f64>], free: &[f64]) -> Tall {
        let widths = factors.iter().zip(&self.orders).map(|(columns, order)| columns.len() / order);
        Tall::from_rows(self.n, widths.fold(self.k.max(1), usize::max), |index, out| match self.places[index] {
            Place::Block { block, row } => {
                let values = factors[block].iter().skip(row).step_by(self.orders[block]);
                out.iter_mut().zip(values).for_each(|(out, value)| *out = *value);
            }
            Place::Free(first) => out[..self.k].copy_from_slice(&free[first..][..self.k]),
            Place::Paired { variable, weight } => out[0] = (free[variable] / weight).max(0.0).sqrt(),
            Place::Unused => {}
        })
    }
}
