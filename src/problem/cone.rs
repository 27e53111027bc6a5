//! The cones of a problem's variables, and how each is stored in a block of Y.

use nalgebra::DMatrix;

use super::Entry;

/// One diagonal block of Y.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Block {
    /// A positive semidefinite matrix of this order.
    Matrix(usize),
    /// This many nonnegative numbers.
    Diagonal(usize),
    /// This many numbers of either sign. Each takes two adjacent rows of Y, and is the first
    /// diagonal entry less the second.
    Free(usize),
}

impl Block {
    /// The number of rows of Y in this block.
    pub fn size(self) -> usize {
        match self {
            Self::Matrix(size) | Self::Diagonal(size) => size,
            Self::Free(count) => count.saturating_mul(2),
        }
    }

    /// The order of the matrix, or the number of variables.
    pub(crate) fn order(self) -> usize {
        let (Self::Matrix(order) | Self::Diagonal(order) | Self::Free(order)) = self;
        order
    }

    /// The rows of Y that one row of the matrix, or one variable, takes.
    pub(crate) fn stride(self) -> usize {
        if let Self::Free(_) = self { 2 } else { 1 }
    }

    /// The value of an entry or a variable, from the inner products of this block's rows of the factor.
    pub(crate) fn value(self, (row, col): (usize, usize), dot: impl Fn(usize, usize) -> f64) -> f64 {
        if let Self::Free(_) = self { dot(2 * row, 2 * row) - dot(2 * row + 1, 2 * row + 1) } else { dot(row, col) }
    }

    /// Appends the term value · X(row, col) of this block, which starts at row `start` of Y, to the
    /// upper triangle of a matrix.
    pub(crate) fn push_term(self, start: usize, term: Entry, upper: &mut Vec<Entry>) {
        let ((row, col), value) = (term.upper().at(), term.value);
        if let Self::Free(_) = self {
            let positive = start + 2 * row;
            upper.extend([Entry::new(positive, positive, value), Entry::new(positive + 1, positive + 1, -value)]);
        } else {
            upper.push(Entry::new(start + row, start + col, if row == col { value } else { value / 2.0 }));
        }
    }
}

/// The first row of each block, and then the order of Y.
pub fn block_starts(blocks: &[Block]) -> Vec<usize> {
    let mut starts = vec![0_usize];
    blocks.iter().for_each(|block| starts.push(starts[starts.len() - 1].saturating_add(block.size())));
    starts
}

/// A cone of vectors. But for `Free`, each is its own dual, in the inner product of [`Cone::weights`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cone {
    /// This many numbers of either sign.
    Free(usize),
    /// This many nonnegative ones.
    Nonnegative(usize),
    /// The upper triangle, row by row, of a semidefinite matrix of this order.
    Semidefinite(usize),
    /// For a semidefinite R + iS of this order, the upper triangle of R and then that of S, without its diagonal.
    Hermitian(usize),
    /// This many numbers, of which the first is at least the norm of the others.
    SecondOrder(usize),
}

/// The places of an upper triangle, row by row, from this far right of the diagonal.
fn triangle(order: usize, offset: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(move |row| (row + offset..order).map(move |col| (row, col)))
}

impl Cone {
    pub(crate) fn dimension(self) -> usize {
        match self {
            Self::Free(count) | Self::Nonnegative(count) | Self::SecondOrder(count) => count,
            Self::Semidefinite(order) => order * (order + 1) / 2,
            Self::Hermitian(order) => order * order,
        }
    }

    /// Its coordinates are independent of each other.
    pub(crate) fn is_scalar(self) -> bool {
        matches!(self, Self::Free(_) | Self::Nonnegative(_))
    }

    pub(crate) fn is_matrix(self) -> bool {
        matches!(self, Self::Semidefinite(_) | Self::Hermitian(_))
    }

    /// The block of which the cone is a linear image.
    pub(crate) fn block(self) -> Block {
        match self {
            Self::Free(count) => Block::Free(count),
            Self::Nonnegative(count) => Block::Diagonal(count),
            Self::Semidefinite(order) => Block::Matrix(order),
            Self::Hermitian(order) => Block::Matrix(2 * order),
            Self::SecondOrder(count) => Block::Matrix(if count <= 2 { count } else { count - 1 }),
        }
    }

    /// That image: each coordinate is a sum of terms value · Y(row, col). They come by increasing coordinate.
    pub(crate) fn terms(self) -> Vec<(usize, Entry)> {
        let plain = |(row, col)| Entry::new(row, col, 1.0);
        match self {
            Self::Free(count) | Self::Nonnegative(count) => (0..count).map(|at| (at, plain((at, at)))).collect(),
            Self::Semidefinite(order) => triangle(order, 0).map(plain).enumerate().collect(),
            // The mean of Y and its turn by a right angle is [R −S; S R], so Y itself needs no such pattern.
            Self::Hermitian(n) => {
                let real = triangle(n, 0).map(|(i, j)| [Entry::new(i, j, 0.5), Entry::new(i + n, j + n, 0.5)]);
                let imaginary = triangle(n, 1).map(|(i, j)| [Entry::new(j, i + n, 0.5), Entry::new(i, j + n, -0.5)]);
                real.chain(imaginary).enumerate().flat_map(|(at, both)| both.map(|term| (at, term))).collect()
            }
            // For Y = [a wᵀ; w D] the coordinates are a + tr D, a − tr D and 2w.
            Self::SecondOrder(count) => {
                let sign = |at: usize, row: usize| if at * row == 0 { 1.0 } else { -1.0 };
                let trace = |at| (0..self.block().order()).map(move |row| (at, Entry::new(row, row, sign(at, row))));
                let traces = (0..count.min(2)).flat_map(trace);
                traces.chain((2..count).map(|at| (at, Entry::new(0, at - 1, 2.0)))).collect()
            }
        }
    }

    /// For each coordinate. An entry off a matrix's diagonal counts twice.
    pub(crate) fn weights(self) -> Vec<f64> {
        let mut weights = vec![1.0; self.dimension()];
        let doubled = self.terms().into_iter().filter(|term| self.is_matrix() && term.1.row != term.1.col);
        doubled.for_each(|term| weights[term.0] = 2.0);
        weights
    }

    /// A Y with these coordinates, by its upper triangle, for a cone that is not scalar.
    pub(crate) fn matrix(self, x: &[f64]) -> DMatrix<f64> {
        let order = self.block().order();
        if let (Self::SecondOrder(_), [t, u, v @ ..]) = (self, x) {
            let a = ((t + u) / 2.0).max(f64::MIN_POSITIVE);
            let column = |row: usize| if row == 0 { a } else { v.get(row - 1).map_or(0.0, |v| v / 2.0) };
            let mut matrix = DMatrix::from_fn(order, order, |row, col| column(row) / a * column(col));
            matrix[(1, 1)] += t - matrix.trace();
            return matrix;
        }
        let mut matrix = DMatrix::zeros(order, order);
        self.terms().iter().for_each(|(at, term)| matrix[term.at()] = term.value.signum() * x[*at]);
        matrix
    }
}
