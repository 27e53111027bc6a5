//! Quadratic functions of binary variables, as cuts of a graph.
//!
//! With one more vertex, xᵢ says whether vertex i is cut off from that, and 2xᵢxⱼ = xᵢ + xⱼ − cut(i, j).

use nalgebra::DMatrix;
use sprs::SparseMat;

use super::{Entry, Functions, Graph, Sdp};
use crate::{Error, Qmp, Result, Status};

/// Minimise or maximise xᵀQx over x in {0, 1}ⁿ.
///
/// ```
/// use certsdp::{Qubo, Run, Solver, sprs::TriMat};
///
/// // The least x₀ − 2x₁ − 3x₀x₁.
/// let qubo = Qubo::minimise(&TriMat::from_triplets((2, 2), vec![0, 1, 0], vec![0, 1, 1], vec![1.0, -2.0, -3.0]))?;
/// let (solution, assignment) = Solver::default().qubo(&qubo, Run::new())?;
/// assert_eq!((assignment.value, assignment.x), (-4.0, vec![1, 1]));
/// assert!(solution.certificate.bound.unwrap() <= -4.0);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Qubo {
    /// Its cuts weigh xᵀQx, or the negative of that if it is minimised. The further vertex is the last.
    graph: Graph,
    maximises: bool,
}

/// A value for each variable of a [`Qubo`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Assignment {
    /// xᵀQx.
    pub value: f64,
    /// 0 or 1 for each variable.
    pub x: Vec<u8>,
}

impl Qubo {
    /// The least xᵀQx, for a `CsMat<f64>` or a `TriMat<f64>`. Q need not be symmetric.
    ///
    /// # Errors
    /// Q must be square, and its entries finite.
    pub fn minimise<'a, M>(q: &'a M) -> Result<Self>
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        Self::from_entries(q.rows(), super::graph::square_entries(q)?, false)
    }

    /// The greatest.
    ///
    /// # Errors
    /// As [`Qubo::minimise`].
    pub fn maximise<'a, M>(q: &'a M) -> Result<Self>
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        Self::from_entries(q.rows(), super::graph::square_entries(q)?, true)
    }

    pub(crate) fn from_entries(n: usize, entries: Vec<Entry>, maximises: bool) -> Result<Self> {
        if n == 0 {
            return Err(Error::input("a QUBO needs a variable"));
        }
        let edges = |entry: Entry| {
            let ((i, j), half) = (entry.at(), if maximises { entry.value } else { -entry.value } / 2.0);
            [Entry::new(i, n, half), Entry::new(j, n, half), Entry::new(i, j, -half)]
        };
        Ok(Self { graph: Graph::from_edges(n + 1, entries.into_iter().flat_map(edges).collect())?, maximises })
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.graph.vertices() - 1
    }

    /// Whether xᵀQx is made greatest.
    pub fn maximises(&self) -> bool {
        self.maximises
    }

    /// The relaxation, whose objective and bound have the QUBO's own sign and units. Y has a unit diagonal, and
    /// xᵢ stands for (1 − Y(i, n))/2.
    ///
    /// # Errors
    /// The problem must fit in memory.
    pub fn relaxation(&self) -> Result<Sdp> {
        let sdp = self.graph.relaxation()?;
        if self.maximises {
            return Ok(sdp);
        }
        // The same function is minimised, and the multipliers take the sign of that sense.
        let Qmp { n, k, remainder, .. } = sdp.factored.clone();
        let constraints = sdp.factored.constraints().map(|function| function.negated());
        let functions: Functions = std::iter::once(sdp.factored.objective().owned()).chain(constraints).collect();
        Ok(Sdp { minimises: true, factored: Qmp { remainder, ..Qmp::from_tidy(n, k, functions) }, ..sdp })
    }

    /// A good assignment from a factor of the relaxation, as [`Graph::round_after`] finds a cut.
    ///
    /// # Errors
    /// The factor must have a row for each variable, and one more.
    pub fn round_after(&self, status: Status, factor: &DMatrix<f64>, seed: u64) -> Result<Assignment> {
        let sides = self.graph.round_after(status, factor, seed)?.sides;
        let last = sides[self.variables()];
        self.assignment(sides[..self.variables()].iter().map(|&side| u8::from(side != last)).collect())
    }

    /// Evaluates these values of the variables.
    ///
    /// # Errors
    /// There must be a 0 or a 1 for each.
    pub fn assignment(&self, x: Vec<u8>) -> Result<Assignment> {
        if x.len() != self.variables() || x.iter().any(|&value| value > 1) {
            return Err(Error::input(format!("x must have a 0 or a 1 for each of the {} variables", self.variables())));
        }
        let weight = self.graph.cut(x.iter().chain([&0]).map(|&value| 1 - 2 * value as i8).collect())?.weight;
        Ok(Assignment { value: if self.maximises { weight } else { 0.0 - weight }, x })
    }
}
