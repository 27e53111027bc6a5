//! A primal–dual interior-point method for a QMP's relaxation, in f64 on the host.
//!
//! It follows the central path from an infeasible start, by the HKM direction with Mehrotra's corrector.
//! Its memory is quadratic in the number of constraints and in the order of each block.

mod boundary;
mod cone;
mod cost;
mod dense;
mod evaluation;
mod factor;
mod free;
mod iterate;
mod newton;
mod parameters;
mod path;
mod program;
mod refine;
mod relaxation;
mod schur;
mod stages;
mod step;
#[cfg(test)]
mod tests;

pub use cost::Cost;
pub use evaluation::Measures;
use evaluation::Primal;
use factor::{column_sizes, pivoted_factor, widest_gap};
use parameters::DEFAULTS;
pub use path::Stop;
use path::{Path, Report};
use refine::Factors;
use relaxation::Relaxation;

use crate::linalg::Tall;
use crate::run::{Monitor, Step, check_memory};
use crate::structure::Structure;

/// The best iterate, in the QMP's own variables.
pub struct Answer {
    /// Strictly dual feasible if `measures.dual_error` is zero.
    pub gamma: Vec<f64>,
    /// A factor of Y at its numerical rank, with the largest columns first. For k > 0 it is [X R], where
    /// the relaxation's factor is [X R; I 0].
    pub full: Tall,
    /// The same without the columns that vanish along the path.
    pub truncated: Tall,
    /// That leaves only the k columns of X, as on a k-exact problem.
    pub is_of_rank_k: bool,
    pub measures: Measures,
}

pub struct InteriorPoint {
    relaxation: Relaxation,
    path: Path,
    /// The path was left early, at a point that looked k-exact.
    is_rough: bool,
}

impl InteriorPoint {
    /// What a run would cost. This takes time and memory that are linear in the data.
    pub fn estimate(structure: &Structure) -> Cost {
        Relaxation::new(structure).cost(&structure.qmp)
    }

    /// Sets the method up, if it fits in memory.
    pub fn new(structure: &Structure, monitor: &Monitor) -> Step<Self> {
        let (relaxation, qmp) = (Relaxation::new(structure), &structure.qmp);
        check_memory(relaxation.cost(qmp).bytes, "the interior-point method")?;
        let path = Path::new(relaxation.program(qmp, monitor)?, monitor)?;
        Ok(Self { relaxation, path, is_rough: false })
    }

    /// Steps until the errors are within `tolerance` or no longer fall, and shows each iterate to `report`.
    ///
    /// However it ends, [`answer`](Self::answer) has the best iterate, and another call goes on from the last.
    pub fn run(&mut self, tolerance: f64, monitor: &Monitor, report: Report) -> Step<Stop> {
        self.path.follow(tolerance, monitor, report)
    }

    /// Takes a step towards the central path. True if the result, within `tolerance`, is the new best iterate.
    ///
    /// Off the path, the range of Y and the null space of Z differ by about the square root of the gap. One or two
    /// such steps after [`Stop::Converged`] bring that, and so the truncated factor's error, down to about the gap.
    pub fn centre(&mut self, tolerance: f64, monitor: &Monitor) -> Step<bool> {
        self.path.centre(tolerance, monitor)
    }

    /// Those of the best iterate, if the run has come as far as its start.
    pub fn measures(&self) -> Option<Measures> {
        self.path.best.as_ref().map(|best| best.measures)
    }

    /// The best iterate, likewise. A request to stop only hurries this.
    pub fn answer(&self, monitor: &Monitor) -> Option<Answer> {
        let (best, corners) = (self.path.best.as_ref()?, self.corners());
        let mut factors = self.factors(&best.primal, &corners, monitor);
        let full = self.relaxation.rows(&factors, &best.primal.u);
        self.truncate(&mut factors, &corners, best.divide);
        // The slacks of inequalities come last, and have no corner.
        let own = self.path.program.blocks.iter().zip(&factors).zip(self.relaxation.corners());
        let is_narrow = own.into_iter().all(|((block, factor), corner)| factor.len() == corner * block.order);
        let (gamma, truncated) =
            (self.relaxation.multipliers(&best.gamma), self.relaxation.rows(&factors, &best.primal.u));
        let is_of_rank_k = is_narrow && corners.first().is_some_and(|&k| k > 0);
        Some(Answer { gamma, full, truncated, is_of_rank_k, measures: best.measures })
    }

    /// After [`Stop::Infeasible`], weights with Σ wᵢqᵢ ≥ 1 everywhere, nearly.
    pub fn infeasible_ray(&self) -> Option<Vec<f64>> {
        self.path.dual_ray.as_ref().map(|(_, ray)| self.relaxation.multipliers(ray))
    }

    /// After [`Stop::Unbounded`], a D such that the objective falls along Y + t·DDᵀ. For k > 0, the rows that
    /// no A touches move by t·D.
    pub fn unbounded_ray(&self, monitor: &Monitor) -> Option<Tall> {
        let ((_, ray), corners) = (self.path.primal_ray.as_ref()?, vec![0; self.path.program.blocks.len()]);
        let mut factors = self.factors(ray, &corners, monitor);
        let largest = crate::linalg::worst(ray.y.iter().chain(&ray.u).map(|value| value.abs()));
        self.cut(&mut factors, &corners, DEFAULTS.ray_remnant * largest);
        Some(self.relaxation.rows(&factors, &ray.u))
    }

    /// The best iterate's factors, cut near this share of where complementarity says, and the square at the cut.
    fn truncated(&self, share: f64, monitor: &Monitor) -> Option<(Factors, f64)> {
        let (best, corners) = (self.path.best.as_ref()?, self.corners());
        let mut factors = self.factors(&best.primal, &corners, monitor);
        let least = self.truncate(&mut factors, &corners, share * best.divide);
        Some((factors, least))
    }

    /// For each block, its first columns, which are X's and are always kept.
    fn corners(&self) -> Vec<usize> {
        self.relaxation.corners().chain(std::iter::repeat(0)).take(self.path.program.blocks.len()).collect()
    }

    fn factors(&self, primal: &Primal, corners: &[usize], monitor: &Monitor) -> Factors {
        let blocks = self.path.program.blocks.iter().zip(corners);
        blocks.map(|(block, &corner)| pivoted_factor(&primal.y[block.range()], block.order, corner, monitor)).collect()
    }

    /// Drops the columns that vanish along the path, and returns the square below which they are.
    fn truncate(&self, factors: &mut Factors, corners: &[usize], divide: f64) -> f64 {
        let blocks = self.path.program.blocks.iter().zip(&*factors);
        let least = widest_gap(blocks.flat_map(|(block, factor)| column_sizes(factor, block.order)), divide);
        self.cut(factors, corners, least);
        least
    }

    /// Keeps each block's columns up to its last whose square is at least `least`.
    fn cut(&self, factors: &mut Factors, corners: &[usize], least: f64) {
        for ((block, factor), &corner) in self.path.program.blocks.iter().zip(factors).zip(corners) {
            let rank = column_sizes(factor, block.order).rposition(|size| size >= least).map_or(0, |last| last + 1);
            factor.truncate(rank.max(corner) * block.order);
        }
    }
}
