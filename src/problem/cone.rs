//! The cones of a problem's variables, and how each is stored in a real block of Y.

use nalgebra::DMatrix;

use super::Entry;

/// One variable of an SDP. It is a linear image of a diagonal block of Y, whose order is [`Block::size`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub enum Block {
    /// A positive semidefinite matrix of this order.
    Matrix(usize),
    /// This many nonnegative numbers.
    Diagonal(usize),
    /// This many numbers of either sign. Each takes two adjacent rows of Y, and is the first
    /// diagonal entry less the second.
    Free(usize),
    /// A Hermitian positive semidefinite matrix VV* of this order. Row i of V has its real part in row 2i of the
    /// block's factor, and its imaginary part in the next.
    Hermitian(usize),
    /// This many numbers with x₀ ≥ ‖(x₁, x₂, …)‖. They are x₀ = tr Y and xᵢ = 2Y₀ᵢ.
    SecondOrder(usize),
    /// This many numbers with 2x₀x₁ ≥ ‖(x₂, x₃, …)‖² and x₀, x₁ ≥ 0. They are x₀ = Y₀₀, x₁ = (tr Y − Y₀₀)/2 and xᵢ₊₁ = Y₀ᵢ.
    RotatedSecondOrder(usize),
}

/// A real number of a block: the real or the imaginary part of an entry. Variable i of a vector is its entry (i, i).
#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    pub row: usize,
    pub col: usize,
    pub is_imaginary: bool,
}

impl Coordinate {
    pub fn real(row: usize, col: usize) -> Self {
        Self { row, col, is_imaginary: false }
    }

    pub fn imaginary(row: usize, col: usize) -> Self {
        Self { row, col, is_imaginary: true }
    }
}

impl Block {
    /// The number of rows of Y in this block.
    pub fn size(self) -> usize {
        match self {
            Self::Matrix(size) | Self::Diagonal(size) | Self::SecondOrder(size) => size,
            Self::Free(count) | Self::Hermitian(count) => count.saturating_mul(2),
            Self::RotatedSecondOrder(count) => count - usize::from(count > 2),
        }
    }

    /// The order of the matrix, or the number of variables.
    pub fn order(self) -> usize {
        use Block::*;
        let (Matrix(n) | Diagonal(n) | Free(n) | Hermitian(n) | SecondOrder(n) | RotatedSecondOrder(n)) = self;
        n
    }

    /// Its variables are independent of each other.
    pub(crate) fn is_scalar(self) -> bool {
        matches!(self, Self::Free(_) | Self::Diagonal(_))
    }

    pub(crate) fn is_matrix(self) -> bool {
        matches!(self, Self::Matrix(_) | Self::Hermitian(_))
    }

    /// The block with the same rows whose entries are Y's own.
    pub(crate) fn stored(self) -> Self {
        if self.is_scalar() { self } else { Self::Matrix(self.size()) }
    }

    /// The number of its [`coordinates`](Self::coordinates).
    pub(crate) fn dimension(self) -> usize {
        match self {
            Self::Matrix(order) => order * (order + 1) / 2,
            Self::Hermitian(order) => order * order,
            vector => vector.order(),
        }
    }

    /// A matrix has its upper triangle row by row, and then any imaginary parts above the diagonal.
    pub(crate) fn coordinates(self) -> impl Iterator<Item = Coordinate> {
        let (order, complex) = (self.order(), if let Self::Hermitian(order) = self { order } else { 0 });
        let real =
            move |row| (row..if self.is_matrix() { order } else { row + 1 }).map(move |col| Coordinate::real(row, col));
        let imaginary = move |row| (row + 1..order).map(move |col| Coordinate::imaginary(row, col));
        (0..order).flat_map(real).chain((0..complex).flat_map(imaginary))
    }

    /// Those of the inner product in which each cone but `Free` is its own dual. An entry off the diagonal counts twice.
    pub(crate) fn weights(self) -> impl Iterator<Item = f64> {
        self.coordinates().map(|at| if at.row == at.col { 1.0 } else { 2.0 })
    }

    /// A coordinate is a sum of terms value · Y(row, col).
    pub(crate) fn terms(self, Coordinate { row, col, is_imaginary }: Coordinate) -> impl Iterator<Item = Entry> {
        let (none, one) = ([None; 2], |row, col, value| [Some(Entry::new(row, col, value)), None]);
        let two = |first: (usize, usize), second: (usize, usize), sign| {
            [Entry::new(first.0, first.1, 1.0), Entry::new(second.0, second.1, sign)].map(Some)
        };
        let (entries, trace, share) = match self {
            Self::Hermitian(_) if is_imaginary && row != col => {
                (two((2 * row + 1, 2 * col), (2 * row, 2 * col + 1), -1.0), 0..0, 0.0)
            }
            _ if is_imaginary => (none, 0..0, 0.0),
            Self::Matrix(_) | Self::Diagonal(_) => (one(row, col, 1.0), 0..0, 0.0),
            Self::Free(_) => (two((2 * row, 2 * row), (2 * row + 1, 2 * row + 1), -1.0), 0..0, 0.0),
            Self::Hermitian(_) => (two((2 * row, 2 * col), (2 * row + 1, 2 * col + 1), 1.0), 0..0, 0.0),
            Self::SecondOrder(size) if row == 0 => (none, 0..size, 1.0),
            Self::SecondOrder(_) => (one(0, row, 2.0), 0..0, 0.0),
            Self::RotatedSecondOrder(_) if row == 1 => (none, 1..self.size(), 0.5),
            Self::RotatedSecondOrder(_) => (one(0, row.saturating_sub(1), 1.0), 0..0, 0.0),
        };
        entries.into_iter().flatten().map(Entry::upper).chain(trace.map(move |at| Entry::new(at, at, share)))
    }

    /// The value of a coordinate, from the inner products of this block's rows of the factor.
    pub(crate) fn value(self, at: Coordinate, dot: impl Fn(usize, usize) -> f64) -> f64 {
        self.terms(at).map(|term| term.value * dot(term.at().0, term.at().1)).sum()
    }

    /// Appends a multiple of a coordinate of this block, which starts at row `start` of Y, to the upper triangle of a matrix.
    pub(crate) fn push_term(self, start: usize, at: Coordinate, multiple: f64, upper: &mut Vec<Entry>) {
        upper.extend(self.terms(at).map(|term| {
            let share = if term.row == term.col { term.value } else { term.value / 2.0 };
            Entry::new(start + term.at().0, start + term.at().1, multiple * share)
        }));
    }

    /// A factor of a Y that has these coordinates, or is near if they lie outside the cone.
    pub(crate) fn factor(self, x: &[f64]) -> DMatrix<f64> {
        let (size, root) = (self.size(), |value: f64| value.max(0.0).sqrt());
        // Y₀₀, the rest of the trace, and the rest of the first row.
        let (first, others, row, share) = match (self, x) {
            (Self::Diagonal(_), _) | (Self::SecondOrder(1) | Self::RotatedSecondOrder(1), _) => {
                return DMatrix::from_fn(size, 1, |at, _| root(x[at]));
            }
            (Self::Free(_), _) => return DMatrix::from_fn(size, 1, |at, _| root([x[at / 2], -x[at / 2]][at % 2])),
            (Self::SecondOrder(_), [t, row @ ..]) => (t / 2.0, t / 2.0, row, 0.5),
            (Self::RotatedSecondOrder(_), [first, second, row @ ..]) => (*first, 2.0 * second, row, 1.0),
            _ => return self.matrix_factor(x),
        };
        let (mut factor, head) = (DMatrix::zeros(size, 2), root(first));
        factor[(0, 0)] = head;
        (1..).zip(row).filter(|_| head > 0.0).for_each(|(at, value)| factor[(at, 0)] = share * value / head);
        factor[(1, 1)] = root(others - factor.view((1, 0), (size - 1, 1)).norm_squared());
        factor
    }

    /// The largest columns come first.
    fn matrix_factor(self, x: &[f64]) -> DMatrix<f64> {
        let (size, copies) = (self.size(), (self.size() / self.order()) as f64);
        let mut upper = faer::Mat::<f64>::zeros(size, size);
        for (at, value) in self.coordinates().zip(x) {
            self.terms(at).for_each(|term| upper[term.at()] = term.value * value / copies);
        }
        let Ok(eigen) = upper.self_adjoint_eigen(faer::Side::Upper) else { return DMatrix::zeros(size, 1) };
        let rank = (0..size).filter(|&col| eigen.S()[col] > 0.0).count().max(1);
        let scaled = |row, col: usize| eigen.U()[(row, col)] * eigen.S()[col].max(0.0).sqrt();
        DMatrix::from_fn(size, rank, |row, col| scaled(row, size - 1 - col))
    }
}

/// The first row of each block, and then the order of Y.
pub fn block_starts(blocks: &[Block]) -> Vec<usize> {
    let mut starts = vec![0_usize];
    blocks.iter().for_each(|block| starts.push(starts[starts.len() - 1].saturating_add(block.size())));
    starts
}
