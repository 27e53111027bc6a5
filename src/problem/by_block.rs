//! A point of an [`Sdp`], block by block.

use nalgebra::{DMatrix, DVector};
use sprs::{CsMat, CsVec, TriMat};

use super::{Block, Problem, Sdp, block_starts, merged};
use crate::{Point, Result};

/// One block of Y, with the same block of the dual slack. At an optimum the slack is positive semidefinite,
/// its product with Y is zero, and it vanishes on free variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum BlockValue {
    /// Of a [`Block::Matrix`].
    #[non_exhaustive]
    Matrix {
        /// V with Y = VVᵀ, without the columns that are zero in this block.
        factor: DMatrix<f64>,
        /// With both triangles, and without the rank-one terms.
        slack: CsMat<f64>,
        /// (weight, g) for each further term weight · g gᵀ of the slack.
        slack_terms: Vec<(f64, CsVec<f64>)>,
    },
    /// Of a [`Block::Diagonal`] or a [`Block::Free`].
    #[non_exhaustive]
    Vector {
        /// The variables.
        values: DVector<f64>,
        /// Their reduced costs.
        slack: DVector<f64>,
    },
}

impl Sdp {
    /// Each block's factor or values, and its slack.
    ///
    /// # Errors
    /// The point must have this problem's shape.
    pub fn by_block(&self, point: &Point) -> Result<Vec<BlockValue>> {
        Problem::Sdp(self.clone()).check_point(point)?;
        let (starts, functions) = (block_starts(&self.blocks), &self.factored.functions);
        // The factored problem has each matrix doubled.
        let weight = |index: usize| if index == 0 { 0.5 } else { point.multipliers[index - 1] / 2.0 };
        let weighted = functions.iter().enumerate().map(|(index, function)| (weight(index), function));
        let entries =
            weighted.flat_map(|(weight, function)| function.matrix.iter().map(move |entry| entry.times(weight)));
        let (entries, mut terms) = (merged(entries.collect()), vec![Vec::new(); self.blocks.len()]);
        for (index, term) in functions.terms() {
            let block = starts.partition_point(|&start| start <= term.vector[0].0 as usize) - 1;
            let (rows, values) = term.vector.iter().map(|&(row, g)| (row as usize - starts[block], g)).unzip();
            terms[block].push((weight(index) * term.weight, CsVec::new(self.blocks[block].size(), rows, values)));
        }
        let value_of = |((&block, &start), slack_terms): ((&Block, &usize), _)| {
            let first = |row: usize| entries.partition_point(|entry| (entry.row as usize) < row);
            let own = entries[first(start)..first(start + block.size())].iter();
            let own = own.map(|entry| (entry.at().0 - start, entry.at().1 - start, entry.value));
            let (rows, order) = (point.x.rows(start, block.size()), block.order());
            if let Block::Matrix(_) = block {
                let mut slack = TriMat::new((order, order));
                for (row, col, value) in own {
                    slack.add_triplet(row, col, value);
                    if row != col {
                        slack.add_triplet(col, row, value);
                    }
                }
                let used: Vec<usize> = (0..rows.ncols()).filter(|&col| rows.column(col).amax() > 0.0).collect();
                return BlockValue::Matrix { factor: rows.select_columns(&used), slack: slack.to_csr(), slack_terms };
            }
            let (stride, mut slack) = (block.stride(), DVector::zeros(order));
            own.filter(|entry| entry.0 % stride == 0).for_each(|(row, _, value)| slack[row / stride] = value);
            let value = |at: usize, _| block.value((at, at), |a, b| rows.row(a).dot(&rows.row(b)));
            BlockValue::Vector { values: DVector::from_fn(order, value), slack }
        };
        Ok(self.blocks.iter().zip(&starts).zip(terms).map(value_of).collect())
    }
}
