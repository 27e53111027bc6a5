//! A point of an [`Sdp`], block by block.

use nalgebra::{Complex, DMatrix, DMatrixView, DVector, Scalar};
use sprs::{CsMat, CsVec, TriMat};

use super::{Block, Coordinate, Entry, Problem, Sdp, block_starts, merged};
use crate::{Point, Result};

/// One block of Y, with the same block of the dual slack. At an optimum the slack lies in the block's cone,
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
    /// Of any other real block.
    #[non_exhaustive]
    Vector {
        /// The variables.
        values: DVector<f64>,
        /// Their reduced costs.
        slack: DVector<f64>,
    },
    /// Of a [`Block::Hermitian`].
    #[non_exhaustive]
    Hermitian {
        /// V with Y = VV*, without the columns that are zero in this block.
        factor: DMatrix<Complex<f64>>,
        /// With both triangles, and without the rank-one terms.
        slack: CsMat<Complex<f64>>,
        /// (weight, g) for each further term weight · g g* of the slack.
        slack_terms: Vec<(f64, CsVec<Complex<f64>>)>,
    },
}

/// A Hermitian block's factor, from its rows of the real one.
fn complex(rows: DMatrixView<'_, f64>) -> DMatrix<Complex<f64>> {
    DMatrix::from_fn(rows.nrows() / 2, rows.ncols(), |row, col| {
        Complex::new(rows[(2 * row, col)], rows[(2 * row + 1, col)])
    })
}

fn used_columns(rows: DMatrixView<'_, f64>) -> DMatrix<f64> {
    rows.select_columns(&Vec::from_iter((0..rows.ncols()).filter(|&col| rows.column(col).amax() > 0.0)))
}

/// A matrix from entries in any order, whose repeats add up.
fn sparse<T: Scalar + std::ops::Add<Output = T>>(
    order: usize,
    entries: impl Iterator<Item = (usize, usize, T)>,
) -> CsMat<T> {
    let mut matrix = TriMat::new((order, order));
    entries.for_each(|(row, col, value)| matrix.add_triplet(row, col, value));
    matrix.to_csr()
}

/// A part of a complex column, from its row of the real one.
fn part(row: usize, value: f64) -> Complex<f64> {
    if row.is_multiple_of(2) { Complex::new(value, 0.0) } else { Complex::new(0.0, value) }
}

impl BlockValue {
    /// From the block's rows of the factor, and the upper triangle and the rank-one terms of its real slack.
    fn new(block: Block, rows: DMatrixView<'_, f64>, upper: &[Entry], slack_terms: Vec<(f64, CsVec<f64>)>) -> Self {
        let (order, lower) = (block.order(), upper.iter().filter(|entry| entry.row != entry.col));
        let both =
            upper.iter().map(|e| (e.at().0, e.at().1, e.value)).chain(lower.map(|e| (e.at().1, e.at().0, e.value)));
        match block {
            Block::Matrix(_) => Self::Matrix { factor: used_columns(rows), slack: sparse(order, both), slack_terms },
            // The odd columns of the real slack, and every second term, repeat the others times i.
            Block::Hermitian(_) => {
                let even = both.filter(|entry| entry.1.is_multiple_of(2));
                let slack = sparse(order, even.map(|(row, col, value)| (row / 2, col / 2, part(row, value))));
                let term = |(weight, g): &(f64, CsVec<f64>)| {
                    let parts = Vec::from_iter(g.iter().map(|(row, &value)| (row / 2, part(row, value))));
                    let sums = parts
                        .chunk_by(|a, b| a.0 == b.0)
                        .map(|own| (own[0].0, own.iter().map(|part| part.1).sum::<Complex<f64>>()));
                    let (rows, values) = sums.unzip();
                    (*weight, CsVec::new(order, rows, values))
                };
                let slack_terms = slack_terms.iter().step_by(2).map(term).collect();
                Self::Hermitian { factor: complex(used_columns(rows).as_view()), slack, slack_terms }
            }
            _ => {
                let value = |at: usize, _| block.value(Coordinate::real(at, at), |a, b| rows.row(a).dot(&rows.row(b)));
                let cost = |at: usize, _| {
                    let term = block.terms(Coordinate::real(at, at)).next();
                    let found =
                        term.and_then(|term| Some((term, upper.binary_search_by_key(&term.key(), Entry::key).ok()?)));
                    found.map_or(0.0, |(term, at)| {
                        upper[at].value * if term.row == term.col { 1.0 } else { 2.0 } / term.value
                    })
                };
                Self::Vector { values: DVector::from_fn(order, value), slack: DVector::from_fn(order, cost) }
            }
        }
    }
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
        let value_of = |((&block, &start), terms): ((&Block, &usize), _)| {
            let first = |row: usize| entries.partition_point(|entry| (entry.row as usize) < row);
            let own = entries[first(start)..first(start + block.size())].iter();
            let own =
                Vec::from_iter(own.map(|entry| Entry::new(entry.at().0 - start, entry.at().1 - start, entry.value)));
            BlockValue::new(block, point.x.rows(start, block.size()), &own, terms)
        };
        Ok(self.blocks.iter().zip(&starts).zip(terms).map(value_of).collect())
    }

    /// The factor with each Hermitian block at its complex rank, if that is less than some block has. The real factor
    /// may have both v and iv. A column is dropped if its squares are below this share of each row's, or of a typical one's.
    pub(crate) fn at_complex_rank(&self, x: &DMatrix<f64>, share: f64) -> Option<DMatrix<f64>> {
        let mut new = None;
        for (block, start) in
            self.blocks.iter().zip(block_starts(&self.blocks)).filter(|own| matches!(own.0, Block::Hermitian(_)))
        {
            let factor = complex(used_columns(x.rows(start, block.size())).as_view());
            let (width, typical) = (factor.ncols(), factor.norm_squared() / block.order() as f64);
            let Some(eigen) =
                (width > 1).then(|| factor.ad_mul(&factor).try_symmetric_eigen(f64::EPSILON, 100 * width)).flatten()
            else {
                continue;
            };
            let turned = &factor * &eigen.eigenvectors;
            let levels = Vec::from_iter(turned.row_iter().map(|row| share * row.norm_squared().max(typical)));
            let counts =
                |col: &usize| turned.column(*col).iter().zip(&levels).any(|(value, &level)| value.norm_sqr() > level);
            let mut kept = Vec::from_iter((0..width).filter(counts));
            kept.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
            if kept.len() < width {
                let value = |row: usize, col: usize| {
                    kept.get(col).map_or(0.0, |&col| [turned[(row / 2, col)].re, turned[(row / 2, col)].im][row % 2])
                };
                new.get_or_insert_with(|| x.clone()).rows_mut(start, block.size()).copy_from(&DMatrix::from_fn(
                    block.size(),
                    x.ncols(),
                    value,
                ));
            }
        }
        new.map(|new| used_columns(new.as_view())).filter(|new| new.ncols() > 0)
    }
}
