//! Gathers the coefficients of either form into an [`Sdp`].

use super::Array;
use crate::problem::{Entry, Function, block_starts};
use crate::run::check_memory;
use crate::{Block, Error, Qmp, Result, Sdp};

/// What to do about a second-order cone.
pub const ARROW_FORM: &str = "second-order cones are not modelled; \
    write each t >= norm(x) as a semidefinite block [t, x'; x, t*I], or use a solver that has them";

pub struct Assembly {
    blocks: Vec<Block>,
    /// The first row of each block in Y.
    starts: Vec<usize>,
    /// The upper triangles of C, A₁ … A_m.
    matrices: Vec<Vec<Entry>>,
    rhs: Vec<f64>,
}

impl Assembly {
    /// Checks that `m` constraints, and the coefficients that `data` holds, fit in memory.
    pub fn new<'a>(blocks: Vec<Block>, m: usize, data: impl IntoIterator<Item = &'a Array<'a>>) -> Result<Self> {
        let starts = block_starts(&blocks);
        let order = starts[blocks.len()];
        if order == 0 || order.max(m) >= Qmp::MAX_SIZE {
            let most = Qmp::MAX_SIZE - 1;
            return Err(Error::input(format!(
                "the blocks have {order} rows and there are {m} constraints, but there must be a row, and at most {most} of each"
            )));
        }
        let count = data.into_iter().map(Array::count_nonzeros).sum::<Result<usize>>()?;
        // A coefficient gives up to two entries, in a list that grows by doubling.
        let bytes = 32 * order + 2 * m * size_of::<Function>() + 4 * count * size_of::<Entry>();
        check_memory(bytes as u64, &format!("a problem of order {order} with {m} constraints"))?;
        Ok(Self { blocks, starts, matrices: vec![Vec::new(); m + 1], rhs: vec![0.0; m] })
    }

    /// Adds value · X(row, col), of one block, to the objective (0) or to a constraint (1 … m).
    pub fn add(&mut self, function: usize, block: usize, (row, col): (usize, usize), value: f64) {
        self.blocks[block].push_term(self.starts[block], Entry::new(row, col, value), &mut self.matrices[function]);
    }

    /// `b` is a vector with an entry for each constraint, or has none that is not zero.
    pub fn finish(mut self, b: &Array<'_>) -> Result<Sdp> {
        b.for_each_nonzero(|row, col, value| {
            self.rhs[row + col] += value;
            Ok(())
        })?;
        Sdp::minimising(self.blocks, self.matrices, &self.rhs)
    }
}

/// Consecutive runs of positions, such as those of the blocks in a vector of all the variables.
pub struct Runs {
    /// The first position of each run, and then their total.
    starts: Vec<usize>,
}

impl Runs {
    pub fn of(lengths: impl IntoIterator<Item = usize>) -> Self {
        let mut starts = vec![0_usize];
        lengths.into_iter().for_each(|len| starts.push(starts[starts.len() - 1].saturating_add(len)));
        Self { starts }
    }

    pub fn total(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// The run in which a position lies, and the position within it.
    pub fn locate(&self, position: usize) -> (usize, usize) {
        let run = self.starts.partition_point(|&start| start <= position) - 1;
        (run, position - self.starts[run])
    }
}
