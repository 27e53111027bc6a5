//! Maximum cuts: a graph's relaxation is an ordinary [`Sdp`](crate::Sdp), and its factor rounds to a cut.

mod graph;
mod rounding;
mod search;

use crate::{Result, Run, Solution, Solver};
pub use graph::{Cut, Graph};

impl Solver {
    /// Solves a graph's [relaxation](Graph::relaxation), and [rounds](Graph::round_after) the point at which
    /// that ends, whatever its status. No cut is heavier than the certificate's bound.
    ///
    /// A cut needs few digits: the command uses a tolerance of 10⁻⁴. See [`Graph`] for an example.
    ///
    /// # Errors
    /// As [`Solver::solve_with`].
    pub fn maxcut(&mut self, graph: &Graph, run: Run<'_>) -> Result<(Solution, Cut)> {
        let solution = self.solve_with(&graph.relaxation()?.into(), run)?;
        let cut = graph.round_after(solution.status, &solution.point.x, self.settings().seed)?;
        Ok((solution, cut))
    }
}
