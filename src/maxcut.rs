//! Maximum cuts and QUBOs: each has an ordinary [`Sdp`](crate::Sdp) as its relaxation, whose factor is rounded.

use crate::{Assignment, Cut, Graph, Qubo, Result, Run, Solution, Solver};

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

    /// The same for a QUBO. No assignment is better than the certificate's bound. See [`Qubo`] for an example.
    ///
    /// # Errors
    /// As [`Solver::solve_with`].
    pub fn qubo(&mut self, qubo: &Qubo, run: Run<'_>) -> Result<(Solution, Assignment)> {
        let solution = self.solve_with(&qubo.relaxation()?.into(), run)?;
        let assignment = qubo.round_after(solution.status, &solution.point.x, self.settings().seed)?;
        Ok((solution, assignment))
    }
}
