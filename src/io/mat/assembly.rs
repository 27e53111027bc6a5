//! Gathers the coefficients of either form into an [`Sdp`].

use super::Array;
use crate::problem::{Coordinate, Entry, Function, block_starts};
use crate::run::check_memory;
use crate::{Block, Error, Qmp, Result, Sdp};

pub struct Assembly {
    blocks: Vec<Block>,
    /// The first row of each block in Y.
    starts: Vec<usize>,
    /// The upper triangles of C, A₁ … A_m.
    matrices: Vec<Vec<Entry>>,
    pub sides: Vec<f64>,
    /// The entries that traces have taken, and how many they were when the memory was last checked.
    in_traces: usize,
    checked: usize,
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
        Ok(Self {
            blocks,
            starts,
            matrices: vec![Vec::new(); m + 1],
            sides: vec![0.0; m],
            in_traces: 0,
            checked: count,
        })
    }

    /// Adds a multiple of a coordinate of one block to the objective (0) or to a constraint (1 … m).
    pub fn add(&mut self, function: usize, block: usize, at: Coordinate, value: f64) -> Result<()> {
        let (block, start) = (self.blocks[block], self.starts[block]);
        // The first number of a second-order cone is a trace.
        if !block.is_matrix() && at.row < 2 {
            self.in_traces += block.terms(at).count();
            if self.in_traces > 2 * self.checked {
                self.checked = self.in_traces;
                check_memory((4 * self.in_traces * size_of::<Entry>()) as u64, "the second-order cones")?;
            }
        }
        block.push_term(start, at, value, &mut self.matrices[function]);
        Ok(())
    }

    pub fn finish(self) -> Result<Sdp> {
        Sdp::minimising(self.blocks, self.matrices, &self.sides)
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

    pub fn count(&self) -> usize {
        self.starts.len() - 1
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
