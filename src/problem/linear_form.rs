//! A linear function of an SDP's blocks.

use nalgebra::Complex;
use sprs::{CsVec, SparseMat};

use super::builder::entries_of;
use super::qmp::tidy;
use super::{Block, Coordinate, Entry, Function, RankOne, symmetric_upper};

#[derive(Clone, Debug)]
enum Term {
    Coordinate(Coordinate, f64),
    /// The shape, and the real and the imaginary parts of both triangles.
    Matrix((usize, usize), Vec<Entry>, Vec<Entry>),
    Vector(CsVec<f64>),
    RankOne(f64, CsVec<f64>),
    ComplexRankOne(f64, CsVec<Complex<f64>>),
}

/// A linear function of an SDP's blocks, which are numbered from 0. It is zero until terms are added.
///
/// ```
/// use certsdp::nalgebra::Complex;
/// use certsdp::{Block, BlockValue, LinearForm, Sdp, Solver};
///
/// // The Hermitian Y with a unit diagonal whose Im Y₀₁ is greatest.
/// let entry = |at| LinearForm::new().entry(0, at, at, 1.0);
/// let sdp = Sdp::builder(&[Block::Hermitian(2)])
///     .maximise(LinearForm::new().imaginary_entry(0, 0, 1, 1.0))
///     .equal(entry(0), 1.0)
///     .equal(entry(1), 1.0)
///     .build()?;
/// let solution = Solver::default().solve(&sdp.clone().into())?;
/// let BlockValue::Hermitian { factor, .. } = &sdp.by_block(&solution.point)?[0] else { unreachable!() };
/// assert_eq!(factor.ncols(), 1);
/// assert!((factor[0] * factor[1].conj() - Complex::I).norm_sqr() < 1e-12);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LinearForm(Vec<(usize, Term)>);

impl LinearForm {
    /// The zero function.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, block: usize, term: Term) -> Self {
        self.0.push((block, term));
        self
    }

    /// Adds ⟨A, Y⟩ for a real or Hermitian matrix block Y, where A is a symmetric `CsMat` or `TriMat` with both triangles.
    pub fn matrix<'a, M>(self, block: usize, a: &'a M) -> Self
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        self.with(block, Term::Matrix((a.rows(), a.cols()), entries_of(a), Vec::new()))
    }

    /// Adds tr(AY) for a Hermitian block Y, where A is a Hermitian `CsMat` or `TriMat` with both triangles.
    pub fn hermitian<'a, M>(self, block: usize, a: &'a M) -> Self
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a Complex<f64>, (usize, usize))>,
    {
        let parts =
            a.into_iter().map(|(value, (row, col))| (Entry::new(row, col, value.re), Entry::new(row, col, value.im)));
        let (real, imaginary) = parts.unzip();
        self.with(block, Term::Matrix((a.rows(), a.cols()), real, imaginary))
    }

    /// Adds weight · gᵀYg for a real or Hermitian matrix block Y, and stores only g.
    pub fn rank_one(self, block: usize, weight: f64, g: &CsVec<f64>) -> Self {
        self.with(block, Term::RankOne(weight, g.clone()))
    }

    /// Adds weight · g*Yg for a Hermitian block Y, and stores only g.
    pub fn complex_rank_one(self, block: usize, weight: f64, g: &CsVec<Complex<f64>>) -> Self {
        self.with(block, Term::ComplexRankOne(weight, g.clone()))
    }

    /// Adds weight · Y(row, col), or its real part, once. Variable i of a vector block is its entry (i, i).
    pub fn entry(self, block: usize, row: usize, col: usize, weight: f64) -> Self {
        self.with(block, Term::Coordinate(Coordinate::real(row, col), weight))
    }

    /// Adds weight · Im Y(row, col) for a Hermitian block Y.
    pub fn imaginary_entry(self, block: usize, row: usize, col: usize, weight: f64) -> Self {
        self.with(block, Term::Coordinate(Coordinate::imaginary(row, col), weight))
    }

    /// Adds aᵀx, where x is a vector block, or the diagonal of a matrix block.
    pub fn vector(self, block: usize, a: &CsVec<f64>) -> Self {
        self.with(block, Term::Vector(a.clone()))
    }

    /// `sign` times this, as a function of a factor of Y, and what rounding took from that.
    pub(super) fn factored(self, blocks: &[Block], starts: &[usize], sign: f64) -> Result<[Function; 2], String> {
        let mut function = Function::default();
        for (index, term) in self.0 {
            let block = *blocks
                .get(index)
                .ok_or_else(|| format!("there is no block {index}, as there are {}", blocks.len()))?;
            if let Some(misfit) = term.misfit(block) {
                return Err(format!("{misfit} does not fit block {index}, which is {block:?}"));
            }
            term.add_to(&mut function, block, starts[index], 2.0 * sign)
                .map_err(|cause| format!("in block {index}, {cause}"))?;
        }
        tidy(&mut function, starts[blocks.len()], 0).map(|lost| [function, lost])
    }
}

impl Term {
    /// What it is, if the block cannot have it.
    fn misfit(&self, block: Block) -> Option<String> {
        let (order, is_complex) = (block.order(), matches!(block, Block::Hermitian(_)));
        match self {
            Self::Coordinate(Coordinate { row, col, is_imaginary }, _) => {
                let fits = *row.max(col) < order && (block.is_matrix() || row == col) && (is_complex || !is_imaginary);
                (!fits).then(|| format!("the {}entry ({row}, {col})", if *is_imaginary { "imaginary " } else { "" }))
            }
            Self::Vector(a) => (a.dim() != order).then(|| format!("a vector of length {}", a.dim())),
            Self::Matrix(_, _, imaginary) if !is_complex && !imaginary.is_empty() => Some("a complex matrix".into()),
            Self::Matrix((rows, cols), ..) => {
                (!block.is_matrix() || (*rows, *cols) != (order, order)).then(|| format!("a {rows}×{cols} matrix"))
            }
            Self::RankOne(_, g) => {
                (!block.is_matrix() || g.dim() != order).then(|| format!("a rank-one term of order {}", g.dim()))
            }
            Self::ComplexRankOne(_, g) => {
                (!is_complex || g.dim() != order).then(|| format!("a complex rank-one term of order {}", g.dim()))
            }
        }
    }

    fn add_to(self, function: &mut Function, block: Block, start: usize, scale: f64) -> Result<(), String> {
        let mut add = |at: Coordinate, value: f64| block.push_term(start, at, scale * value, &mut function.matrix);
        let placed = |row: usize, value: f64| ((start + row) as u32, value);
        match self {
            Self::Coordinate(at, value) => add(at, value),
            Self::Vector(a) => a.iter().for_each(|(at, &value)| add(Coordinate::real(at, at), value)),
            Self::Matrix(_, real, imaginary) => {
                hermitian_terms(real, imaginary)?.for_each(|(at, value)| add(at, value));
            }
            Self::RankOne(weight, g) if matches!(block, Block::Hermitian(_)) => {
                let g = CsVec::new(g.dim(), g.indices().into(), g.data().iter().map(Complex::from).collect());
                return Self::ComplexRankOne(weight, g).add_to(function, block, start, scale);
            }
            Self::RankOne(weight, g) => {
                let vector = g.iter().map(|(row, &value)| placed(row, value)).collect();
                function.rank_one.push(RankOne { weight: scale * weight, vector });
            }
            // |g*v|² is the sum of the squares of its two parts, which are the real products of v with g and with ig.
            Self::ComplexRankOne(weight, g) => {
                for part in [|g: Complex<f64>| [g.re, g.im], |g: Complex<f64>| [-g.im, g.re]] {
                    let vector = g.iter().flat_map(|(row, &g)| [0, 1].map(|at| placed(2 * row + at, part(g)[at])));
                    function.rank_one.push(RankOne { weight: scale * weight, vector: vector.collect() });
                }
            }
        }
        Ok(())
    }
}

/// The terms of tr(AY), from the parts of both triangles of a Hermitian A.
pub fn hermitian_terms(
    real: Vec<Entry>,
    imaginary: Vec<Entry>,
) -> Result<impl Iterator<Item = (Coordinate, f64)>, String> {
    const ROUNDING: f64 = 1e-12;
    let largest = real.iter().chain(&imaginary).fold(0.0, |largest, entry| entry.value.abs().max(largest));
    // Only the Hermitian part has an effect, so the rest need only be small.
    let mirrored = super::merged(imaginary.iter().map(|entry| entry.upper()).collect());
    if let Some(entry) = mirrored.iter().find(|entry| entry.value.is_nan() || entry.value.abs() > ROUNDING * largest) {
        let (row, col) = entry.at();
        return Err(format!(
            "the matrix is not Hermitian: the imaginary parts of entries ({row}, {col}) and ({col}, {row}) are not opposite; list both triangles"
        ));
    }
    let twice = |e: Entry| (Coordinate::real(e.at().0, e.at().1), if e.row == e.col { e.value } else { 2.0 * e.value });
    let once = |e: Entry| (Coordinate::imaginary(e.at().0, e.at().1), e.value);
    Ok(symmetric_upper(real)?.into_iter().map(twice).chain(imaginary.into_iter().map(once)))
}
