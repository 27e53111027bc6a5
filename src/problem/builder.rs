//! Builds a [`Qmp`] from `sprs` and `nalgebra` values.

use std::sync::Arc;

use nalgebra::DMatrix;
use sprs::{CsVec, SparseMat};

use super::{Entry, Function, Linear, Qmp, RankOne, symmetric_upper};
use crate::{Error, Result};

/// A function q(X) = tr(XᵀAX)/2 + ⟨B, X⟩ + c. Each part is zero until it is given.
///
/// Sparse arguments are `&CsMat<f64>` or `&TriMat<f64>`. With many constraints prefer `TriMat`,
/// whose size does not grow with n.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Quadratic {
    function: Function,
    matrix_shapes: Vec<(usize, usize)>,
    linear_shape: Option<(usize, usize)>,
}

pub(super) fn entries_of<'a>(matrix: impl IntoIterator<Item = (&'a f64, (usize, usize))>) -> Vec<Entry> {
    matrix.into_iter().map(|(&value, (row, col))| Entry::new(row, col, value)).collect()
}

impl Quadratic {
    /// The zero function.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a symmetric n×n matrix, with both of its triangles, to A.
    pub fn matrix<'a, M>(mut self, a: &'a M) -> Self
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        self.matrix_shapes.push((a.rows(), a.cols()));
        self.function.matrix.extend(entries_of(a));
        self
    }

    /// Adds weight · g gᵀ to A, and stores only g.
    pub fn rank_one(mut self, weight: f64, g: &CsVec<f64>) -> Self {
        self.matrix_shapes.push((g.dim(), g.dim()));
        let vector = g.iter().map(|(row, &value)| (row as u32, value)).collect();
        self.function.rank_one.push(RankOne { weight, vector });
        self
    }

    /// Sets B to a dense n×k matrix.
    pub fn linear(mut self, b: &DMatrix<f64>) -> Self {
        self.linear_shape = Some(b.shape());
        self.function.linear = Linear::Dense(Arc::new(b.transpose().data.into()));
        self
    }

    /// Sets B to a sparse n×k matrix.
    pub fn sparse_linear<'a, M>(mut self, b: &'a M) -> Self
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        self.linear_shape = Some((b.rows(), b.cols()));
        self.function.linear = Linear::Sparse(entries_of(b));
        self
    }

    /// Sets c.
    pub fn constant(mut self, c: f64) -> Self {
        self.function.constant = c;
        self
    }

    fn into_function(self, n: usize, k: usize) -> Result<Function, String> {
        if let Some((rows, cols)) = self.matrix_shapes.iter().find(|&&shape| shape != (n, n)) {
            return Err(format!("A is {rows}×{cols}, but it must be {n}×{n}"));
        }
        if let Some((rows, cols)) = self.linear_shape.filter(|&shape| shape != (n, k)) {
            return Err(format!("B is {rows}×{cols}, but X is {n}×{k}"));
        }
        Ok(Function { matrix: symmetric_upper(self.function.matrix)?, ..self.function })
    }
}

/// Collects the functions of a [`Qmp`]. Constraints keep the order in which they are given.
///
/// ```
/// use certsdp::{Qmp, Quadratic, nalgebra::DMatrix, sprs::CsMat};
///
/// // Minimise x₀ + x₁ over the unit disc.
/// let qmp = Qmp::builder(2, 1)
///     .minimise(Quadratic::new().linear(&DMatrix::from_element(2, 1, 1.0)))
///     .at_most_zero(Quadratic::new().matrix(&CsMat::eye(2)).constant(-0.5))
///     .build()?;
/// assert_eq!(qmp.m(), 1);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct QmpBuilder {
    n: usize,
    k: usize,
    functions: Vec<Quadratic>,
}

impl QmpBuilder {
    pub(super) fn new(n: usize, k: usize) -> Self {
        Self { n, k, functions: vec![Quadratic::new()] }
    }

    /// Sets the objective q₀.
    pub fn minimise(mut self, objective: Quadratic) -> Self {
        self.functions[0] = objective;
        self
    }

    /// Adds the constraint q(X) = 0.
    pub fn equal_to_zero(mut self, constraint: Quadratic) -> Self {
        self.functions.push(constraint);
        self
    }

    /// Adds the constraint q(X) ≤ 0.
    pub fn at_most_zero(self, mut constraint: Quadratic) -> Self {
        constraint.function.inequality = true;
        self.equal_to_zero(constraint)
    }

    /// Checks the data and returns the problem.
    ///
    /// # Errors
    /// A wrong shape, a value that is not finite or an A that is not symmetric is refused, with the
    /// number of its function. The objective is function 0.
    pub fn build(self) -> Result<Qmp> {
        let (n, k) = (self.n, self.k);
        if k == 0 {
            return Err(Error::input("X needs at least one column"));
        }
        let functions = self.functions.into_iter().enumerate().map(|(index, quadratic)| {
            quadratic.into_function(n, k).map_err(|cause| Error::input_at(format!("function {index}"), cause))
        });
        Qmp::new(n, k, functions.collect::<Result<_>>()?)
    }
}
