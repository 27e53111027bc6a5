//! The semidefinite program in SDPA's form.

use nalgebra::DMatrix;
use sprs::SparseMat;

use super::builder::entries_of;
use super::{Block, Entry, Function, Qmp, block_starts, symmetric_upper};
use crate::{Error, Result};

/// Maximise ⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = bᵢ and Y ⪰ 0. One that is read from a MATLAB file
/// [`minimises`](Sdp::minimises) instead, and one from [`Sdp::builder`] may also have inequalities.
///
/// ```
/// use certsdp::{Sdp, Solver, Status, sprs::TriMat};
///
/// // Maximise 2·Y₀₁ subject to Y₀₀ = 1 and Y₁₁ = 4.
/// let entry = |i, j| TriMat::from_triplets((2, 2), vec![i, j], vec![j, i], vec![0.5, 0.5]);
/// let objective = TriMat::from_triplets((2, 2), vec![0, 1], vec![1, 0], vec![1.0, 1.0]);
/// let sdp = Sdp::new(&objective, &[(entry(0, 0), 1.0), (entry(1, 1), 4.0)])?;
/// let solution = Solver::default().solve(&sdp.into())?;
/// assert_eq!(solution.status, Status::Optimal);
/// assert!((solution.certificate.objective - 4.0).abs() < 1e-7);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Sdp {
    pub(crate) blocks: Vec<Block>,
    /// The problem in a factor V of Y: A₀ = −2F₀, Aᵢ = 2Fᵢ, cᵢ = −bᵢ and k = 0. Its γ is SDPA's y.
    /// Its objective is minimised, whatever the sense.
    pub(crate) factored: Qmp,
    /// The user's objective is −⟨F₀, Y⟩, which is that of `factored`.
    pub(crate) minimises: bool,
    /// For each constraint, if there are inequalities: it is ⟨A, Y⟩ ≥ b, which `factored` has negated.
    pub(crate) is_at_least: Vec<bool>,
    /// How many of the last blocks, and of the last constraints, pose losses.
    pub(crate) of_losses: (usize, usize),
    /// (U, Z) with UᵀYU = Z, when the caller gave it. Python cannot.
    #[cfg_attr(feature = "pickle", serde(skip))]
    pub(crate) known: Option<(DMatrix<f64>, DMatrix<f64>)>,
}

impl Sdp {
    /// A problem of one block, from F₀ and the pairs (Fᵢ, bᵢ). The matrices are `CsMat<f64>` or
    /// `TriMat<f64>`, with both triangles. Further blocks need no declaration: leave them uncoupled.
    ///
    /// # Errors
    /// A wrong shape, a value that is not finite or a matrix that is not symmetric is refused.
    pub fn new<'a, M>(objective: &'a M, constraints: &'a [(M, f64)]) -> Result<Self>
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        let order = objective.rows();
        let matrices = std::iter::once(objective).chain(constraints.iter().map(|(matrix, _)| matrix));
        let upper = matrices.enumerate().map(|(index, matrix)| {
            let refuse = |cause| Error::input_at(format!("F_{index}"), cause);
            let (rows, cols) = (matrix.rows(), matrix.cols());
            if (rows, cols) != (order, order) {
                return Err(refuse(format!("the matrix is {rows}×{cols}, but it must be {order}×{order}")));
            }
            symmetric_upper(entries_of(matrix)).map_err(refuse)
        });
        let sides: Vec<f64> = constraints.iter().map(|(_, side)| *side).collect();
        Self::from_upper(vec![Block::Matrix(order)], upper.collect::<Result<_>>()?, &sides)
    }

    /// From the upper triangles of F₀ … F_m, indexed across all the blocks, and b₁ … b_m.
    pub(crate) fn from_upper(blocks: Vec<Block>, matrices: Vec<Vec<Entry>>, sides: &[f64]) -> Result<Self> {
        let constants = std::iter::once(0.0).chain(sides.iter().map(|side| -side));
        let functions = matrices.into_iter().zip(constants).enumerate().map(|(index, (mut matrix, constant))| {
            let factor = if index == 0 { -2.0 } else { 2.0 };
            matrix.iter_mut().for_each(|entry| entry.value *= factor);
            Function { matrix, constant, ..Function::default() }
        });
        let order = block_starts(&blocks)[blocks.len()];
        Ok(Self::maximising(blocks, Qmp::new(order, 0, functions.collect())?))
    }

    pub(crate) fn maximising(blocks: Vec<Block>, factored: Qmp) -> Self {
        Self { blocks, factored, minimises: false, is_at_least: Vec::new(), of_losses: (0, 0), known: None }
    }

    /// Minimise ⟨C, Y⟩ subject to ⟨Aᵢ, Y⟩ = bᵢ, from the upper triangles of C, A₁ … A_m. Each Fᵢ is −Aᵢ, so
    /// that Σ yᵢFᵢ − F₀ is C − Σ yᵢAᵢ and y is that of SeDuMi and SDPT3.
    pub(crate) fn minimising(blocks: Vec<Block>, mut matrices: Vec<Vec<Entry>>, sides: &[f64]) -> Result<Self> {
        matrices.iter_mut().flatten().for_each(|entry| entry.value = -entry.value);
        let sides: Vec<f64> = sides.iter().map(|side| -side).collect();
        Ok(Self { minimises: true, ..Self::from_upper(blocks, matrices, &sides)? })
    }

    /// States that the optimal Y has UᵀYU = Z, for an N×k `basis` U and a positive definite k×k `z`.
    ///
    /// The solver looks for such a subspace by itself; give one when no constraint shows it. The
    /// statement only guides the search: the answer is certified against the constraints alone.
    ///
    /// # Errors
    /// The shapes must agree, U must have full column rank and Z must be positive definite.
    pub fn with_known_subspace(mut self, basis: DMatrix<f64>, z: DMatrix<f64>) -> Result<Self> {
        let (order, k) = (self.order(), basis.ncols());
        if basis.nrows() != order || k == 0 || k > order || z.shape() != (k, k) {
            let (rows, (height, width)) = (basis.nrows(), z.shape());
            let given = format!("the basis is {rows}×{k} and Z is {height}×{width}");
            return Err(Error::input(format!("{given}, but they must be {order}×k and k×k with 1 ≤ k ≤ {order}")));
        }
        if !basis.iter().chain(&z).all(|value| value.is_finite()) {
            return Err(Error::input("the basis or Z has an entry that is not finite"));
        }
        if (&z - z.transpose()).amax() > 1e-12 * z.amax() || z.clone().cholesky().is_none() {
            return Err(Error::input("Z is not symmetric and positive definite"));
        }
        let singular = basis.singular_values();
        if singular.min() <= 1e-10 * singular.max() {
            return Err(Error::input("the columns of the basis are not independent"));
        }
        self.known = Some((basis, z));
        Ok(self)
    }

    /// Whether the problem is to minimise ⟨C, Y⟩ subject to ⟨Aᵢ, Y⟩ = bᵢ, as in SeDuMi and SDPT3. Its
    /// objective and bound then have that sign, and its multipliers have C − Σ yᵢAᵢ ⪰ 0.
    pub fn minimises(&self) -> bool {
        self.minimises
    }

    /// The factor that turns the objective of `factored` into the one that is reported.
    pub(crate) fn sign(&self) -> f64 {
        if self.minimises { 1.0 } else { -1.0 }
    }

    /// The order N of Y, over all its blocks.
    pub fn order(&self) -> usize {
        self.factored.n
    }

    /// The number of constraints.
    pub fn m(&self) -> usize {
        self.factored.m()
    }

    /// The diagonal blocks of Y, in order.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }
}
