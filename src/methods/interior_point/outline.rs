//! The blocks and the free variables of a standard form, before anything quadratic is allocated. It makes the
//! [`Program`], and no other file here knows how a [`Qmp`] is stored.

use super::DEFAULTS;
use super::cost::{BlockCounts, Cost};
use super::program::{Owner, Program};
use super::system::Sparsity;
use crate::Qmp;
use crate::backend::Csr;
use crate::linalg::{Shape, Tall};
use crate::run::{Monitor, Step, room_for};
use crate::structure::{BlockKind, Blocks};

/// What a row of the standard form is.
#[derive(Clone, Copy)]
enum Place {
    Block { block: usize, row: usize },
    Free(usize),
    Unused,
}

pub struct Outline {
    places: Vec<Place>,
    orders: Vec<usize>,
    free: usize,
    /// `None` if a dense Schur matrix is about as cheap.
    pub sparsity: Option<Sparsity>,
    pub cost: Cost,
}

impl Outline {
    pub fn new(qmp: &Qmp) -> Self {
        let (blocks, mut places, mut orders, mut free) = (Blocks::new(qmp, &[]), vec![Place::Unused; qmp.n], vec![], 0);
        for own in 0..blocks.count() {
            match blocks.kind(own) {
                BlockKind::Unused => {}
                BlockKind::Free => (places[blocks.first_row(own)], free) = (Place::Free(free), free + 1),
                _ => {
                    let block = orders.len();
                    blocks.rows(own).enumerate().for_each(|(row, at)| places[at] = Place::Block { block, row });
                    orders.push(blocks.order(own));
                }
            }
        }
        let outline = Self { places, orders, free, sparsity: None, cost: Cost::default() };
        let (counts, [of_blocks, of_free]) = outline.count(qmp);
        let dense = Cost::of_dense_system(qmp.m(), free);
        let multiplications = dense.multiplications / DEFAULTS.sparse_margin;
        let most = Cost { multiplications, bytes: room_for(dense.bytes.min(DEFAULTS.most_sparse_bytes) as u64) as f64 };
        let is_scalar = |block: usize| outline.orders[block] == 1;
        let sparse = || Sparsity::new(&of_blocks.transposed(), is_scalar, &of_free.transposed(), most);
        let sparsity = (qmp.m() > DEFAULTS.always_dense).then(sparse).flatten();
        // A sparse matrix has counted the terms of the nonnegative variables, which may be in its border.
        let parts = |own: &BlockCounts| if own.order == 1 && sparsity.is_some() { 0 } else { own.parts };
        let of_blocks: Cost = counts.iter().map(|own| Cost::of_block(BlockCounts { parts: parts(own), ..*own })).sum();
        let cost = of_blocks + sparsity.as_ref().map_or(dense, |own| own.cost);
        Self { sparsity, cost, ..outline }
    }

    fn block_of(&self, row: u32) -> Option<usize> {
        if let Place::Block { block, .. } = self.places[row as usize] { Some(block) } else { None }
    }

    fn variable_of(&self, row: u32) -> Option<usize> {
        if let Place::Free(variable) = self.places[row as usize] { Some(variable) } else { None }
    }

    /// What the constraints have in each block, and the blocks and the free variables of each constraint.
    fn count(&self, qmp: &Qmp) -> (Vec<BlockCounts>, [Csr; 2]) {
        let mut counts = Vec::from_iter(self.orders.iter().map(|&order| BlockCounts { order, ..Default::default() }));
        let mut last_seen = vec![usize::MAX; counts.len()];
        let blocks = qmp.constraints().enumerate().map(|(index, function)| {
            let (mut met, mut is_new) = (Vec::new(), |at: usize| std::mem::replace(&mut last_seen[at], index) != index);
            for block in function.matrix.iter().filter_map(|entry| self.block_of(entry.row)) {
                counts[block].entries += 1;
                if is_new(block) {
                    counts[block].parts += 1;
                    met.push(block as u32);
                }
            }
            for block in function.rank_one.iter().filter_map(|term| self.block_of(term.vector[0].0)) {
                counts[block].rank_ones += 1;
                met.extend(is_new(block).then_some(block as u32));
            }
            met
        });
        let blocks = Csr::from_rows(self.orders.len(), blocks);
        let variables = qmp.constraints().map(|function| {
            function.linear.entries(1).filter_map(|entry| self.variable_of(entry.row)).map(|variable| variable as u32)
        });
        (counts, [blocks, Csr::from_rows(self.free, variables)])
    }

    pub fn program(&self, qmp: &Qmp, monitor: &Monitor) -> Step<Program> {
        let mut program = Program::new(&self.orders, self.free, qmp.m());
        program.constant = qmp.objective().constant;
        program.sides = qmp.constraints().map(|function| -function.constant).collect();
        let local = |row: u32| if let Place::Block { row, .. } = self.places[row as usize] { row } else { 0 };
        for (index, function) in qmp.functions.iter().enumerate() {
            let owner = index.checked_sub(1).map_or(Owner::Objective, Owner::Constraint);
            for (entry, block) in function.matrix.iter().filter_map(|own| Some((own, self.block_of(own.row)?))) {
                program.add_entry(owner, block, (local(entry.row), local(entry.col)), entry.value / 2.0);
            }
            for (term, block) in function.rank_one.iter().filter_map(|own| Some((own, self.block_of(own.vector[0].0)?)))
            {
                monitor.check()?;
                let g = Vec::from_iter(term.vector.iter().map(|&(row, g)| (local(row), g)));
                program.add_rank_one(owner, block, term.weight / 2.0, &g);
            }
            for (entry, variable) in
                function.linear.entries(1).filter_map(|own| Some((own, self.variable_of(own.row)?)))
            {
                program.add_free(owner, variable, entry.value);
            }
        }
        monitor.check()?;
        Ok(program.finish())
    }

    /// The standard form's rows, from the columns of each block's factor and the free variables.
    pub fn rows(&self, factors: &[Vec<f64>], free: &[f64]) -> Tall {
        let width =
            |row: usize| self.block_of(row as u32).map_or(1, |own| (factors[own].len() / self.orders[own]).max(1));
        Tall::filled(&Shape::of_widths((0..self.places.len()).map(width)), |index, out| match self.places[index] {
            Place::Block { block, row } => {
                let values = factors[block].iter().skip(row).step_by(self.orders[block]);
                out.iter_mut().zip(values).for_each(|(out, value)| *out = *value);
            }
            Place::Free(variable) => out[0] = free[variable],
            Place::Unused => {}
        })
    }
}
