//! The quadratic matrix program: the one form that the solver works on.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Entry, Exact, Function, FunctionRef, Functions, Linear, QmpBuilder, RankOne, summed};
use crate::{Error, Result};

/// Minimise q₀(X) over n×k matrices X, subject to qᵢ(X) = 0 or qᵢ(X) ≤ 0, where
/// qᵢ(X) = tr(XᵀAᵢX)/2 + ⟨Bᵢ, X⟩ + cᵢ.
///
/// Build one with [`Qmp::builder`], or read one with [`io::read_problem`](crate::io::read_problem).
/// A clone shares the data.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "pickle", derive(serde::Serialize, serde::Deserialize))]
pub struct Qmp {
    pub(crate) n: usize,
    /// Zero for a semidefinite program, whose X is a factor of any width.
    pub(crate) k: usize,
    /// The objective, then the constraints. Sparse entries are sorted, distinct and nonzero.
    pub(crate) functions: Arc<Functions>,
    /// What rounding took from the first few functions, where sums or products gave their entries.
    pub(crate) remainder: Option<Arc<Self>>,
}

/// Problems are equal if their entries are, as f64 holds them and as a file does.
impl PartialEq for Qmp {
    fn eq(&self, other: &Self) -> bool {
        (self.n, self.k, &self.functions) == (other.n, other.k, &other.functions)
    }
}

impl Qmp {
    /// The most rows, constraints, or entries of X.
    pub(crate) const MAX_SIZE: usize = (1 << 31) - 1;

    /// Starts a problem whose X has `n` rows and `k` columns.
    pub fn builder(n: usize, k: usize) -> QmpBuilder {
        QmpBuilder::new(n, k)
    }

    /// The height of X.
    pub fn n(&self) -> usize {
        self.n
    }

    /// The width of X.
    pub fn k(&self) -> usize {
        self.k
    }

    /// The number of constraints.
    pub fn m(&self) -> usize {
        self.functions.count() - 1
    }

    pub(crate) fn check_size(n: usize, k: usize, functions: usize, entries: usize) -> Result<()> {
        if n == 0 || functions == 0 {
            return Err(Error::input("a problem needs an objective and at least one row"));
        }
        if n.saturating_mul(k.max(1)).max(functions).max(entries) > Self::MAX_SIZE {
            let most = Self::MAX_SIZE;
            return Err(Error::input(format!("n·k, m and the number of entries may each be at most {most}")));
        }
        Ok(())
    }

    /// Checks and tidies functions that came from outside. The first is the objective.
    pub(crate) fn new(n: usize, k: usize, mut functions: Vec<Function>) -> Result<Self> {
        Self::check_size(n, k, functions.len(), functions.iter().map(|function| function.matrix.len()).sum())?;
        let tidied = functions.par_iter_mut().enumerate().filter_map(|(index, function)| match tidy(function, n, k) {
            Ok(lost) => (!lost.view().is_constant()).then_some(Ok((index, lost))),
            Err(cause) => Some(Err(Error::input_at(format!("function {index}"), cause))),
        });
        let lost = tidied.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        Ok(Self::from_tidy(n, k, functions).with_remainder(lost))
    }

    /// Wraps functions that already keep the invariants.
    pub(crate) fn from_tidy(n: usize, k: usize, functions: impl Into<Functions>) -> Self {
        Self { n, k, functions: Arc::new(functions.into()), remainder: None }
    }

    /// With what rounding took from some functions, by increasing number.
    pub(crate) fn with_remainder(self, lost: impl IntoIterator<Item = (usize, Function)>) -> Self {
        let mut functions = Functions::default();
        for (index, function) in lost.into_iter().filter(|(_, function)| function.view() != FunctionRef::ZERO) {
            (functions.count()..index).for_each(|_| functions.push(FunctionRef::ZERO));
            functions.push(function.view());
        }
        let remainder = (functions.count() > 0).then(|| Arc::new(Self::from_tidy(self.n, self.k, functions)));
        Self { remainder, ..self }
    }

    /// The remainder of each function that may have one, with its number.
    pub(crate) fn remainders(&self) -> impl Iterator<Item = (usize, FunctionRef<'_>)> {
        self.remainder.iter().flat_map(|remainder| remainder.functions.iter().enumerate())
    }

    /// The data as they were given.
    pub(crate) fn exact(&self) -> Exact<'_> {
        Exact { qmp: self, remainder: self.remainder.as_deref() }
    }

    pub(crate) fn objective(&self) -> FunctionRef<'_> {
        self.functions.get(0)
    }

    pub(crate) fn constraints(&self) -> impl ExactSizeIterator<Item = FunctionRef<'_>> + Clone {
        self.functions.range(1..self.functions.count())
    }

    /// The weights that pick one function.
    pub(crate) fn unit_weights(&self, function: usize) -> Vec<f64> {
        (0..=self.m()).map(|index| f64::from(index == function)).collect()
    }

    /// The same constraints with another objective, which must keep the invariants.
    pub(crate) fn with_objective(&self, objective: FunctionRef<'_>) -> Self {
        let mut functions =
            Functions::with_capacity(self.m() + 1, self.functions.entries().len() + objective.matrix.len());
        std::iter::once(objective).chain(self.constraints()).for_each(|function| functions.push(function));
        Self::from_tidy(self.n, self.k, functions)
    }

    /// Every rank-one term, with the number of its function.
    pub(crate) fn terms(&self) -> impl Iterator<Item = (usize, &RankOne)> {
        self.functions.terms()
    }

    /// No function has a linear term, so X and XQ are alike for every orthogonal Q.
    pub(crate) fn is_homogeneous(&self) -> bool {
        !self.functions.has_linear()
    }

    /// The semidefinite relaxation, as a problem in V = [X; I]: B moves into the last k columns of
    /// A, and k(k+1)/2 further constraints, row by row, fix the corner of VVᵀ to the identity.
    pub(crate) fn lifted(&self) -> Self {
        self.with_corner(self.n, |function| function.lifted(self.n, self.k))
    }

    /// The same on its last k rows alone, where the problem's own functions are constants.
    pub(crate) fn corner(&self) -> Self {
        self.with_corner(0, |function| function.constant_part())
    }

    /// The Euclidean norm of the constraints' violations, from the values of all the functions.
    pub(crate) fn violation(&self, values: &[f64]) -> f64 {
        let squares = self.constraints().zip(&values[1..]).map(|(function, &value)| function.violation(value).powi(2));
        squares.sum::<f64>().sqrt()
    }

    /// These functions, and then those that fix the Gram matrix of the k rows from `first` on.
    fn with_corner(&self, first: usize, change: impl Fn(FunctionRef<'_>) -> Function + Sync + Send) -> Self {
        let end = first + self.k;
        let corner = (first..end)
            .into_par_iter()
            .flat_map_iter(|row| (row..end).map(move |col| Function::gram_entry(row, col, f64::from(row == col))));
        Self::from_tidy(end, 0, self.functions.par_iter().map(change).chain(corner).collect::<Functions>())
    }
}

impl Function {
    /// The constraint ⟨x_row, x_col⟩ = value on two rows of X, with row ≤ col.
    pub fn gram_entry(row: usize, col: usize, value: f64) -> Self {
        let matrix = vec![Entry::new(row, col, if row == col { 2.0 } else { 1.0 })];
        Self { matrix, constant: -value, ..Self::default() }
    }
}

/// Gives a function the invariants. Returns what rounding took from the sums of its repeated entries.
pub(super) fn tidy(function: &mut Function, n: usize, k: usize) -> Result<Function, String> {
    let mut lost = Function { matrix: tidy_entries(&mut function.matrix, "A", n, n)?, ..Function::default() };
    match &mut function.linear {
        Linear::Sparse(entries) => lost.linear = Linear::Sparse(tidy_entries(entries, "B", n, k)?),
        Linear::Dense(values) => {
            if values.len() != n * k {
                return Err(format!("B has {} entries, but X is {n}×{k}", values.len()));
            }
            if let Some(at) = values.iter().position(|value| !value.is_finite()) {
                return Err(format!("entry ({}, {}) of B is {}", at / k, at % k, values[at]));
            }
            if values.iter().all(|&value| value == 0.0) {
                function.linear = Linear::default();
            }
        }
    }
    for term in &mut function.rank_one {
        let mut column: Vec<Entry> = term.vector.iter().map(|&(row, value)| Entry { row, col: 0, value }).collect();
        tidy_entries(&mut column, "a rank-one vector", n, 1)?;
        term.vector = column.iter().map(|entry| (entry.row, entry.value)).collect();
        if !term.weight.is_finite() {
            return Err(format!("the weight of a rank-one term is {}", term.weight));
        }
    }
    function.rank_one.retain(|term| term.weight != 0.0 && !term.vector.is_empty());
    if function.constant.is_finite() { Ok(lost) } else { Err(format!("c is {}", function.constant)) }
}

fn tidy_entries(entries: &mut Vec<Entry>, name: &str, rows: usize, cols: usize) -> Result<Vec<Entry>, String> {
    let lost;
    [*entries, lost] = summed(std::mem::take(entries));
    for entry in entries.iter() {
        let (row, col) = entry.at();
        if row >= rows || col >= cols {
            return Err(format!("entry ({row}, {col}) lies outside {name}, which is {rows}×{cols}"));
        }
        if !entry.value.is_finite() {
            return Err(format!("entry ({row}, {col}) of {name} is {}", entry.value));
        }
    }
    Ok(lost)
}
