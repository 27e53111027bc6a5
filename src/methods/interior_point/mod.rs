//! A primal–dual interior-point method for a QMP's relaxation, on the host, in f64 or with twice the digits.
//!
//! It follows the central path from an infeasible start, by the HKM direction with Mehrotra's corrector.
//! Its memory is quadratic in the order of each block, and in the number of constraints that share one.

mod boundary;
mod cone;
mod cost;
mod dense;
mod end;
mod evaluation;
mod factor;
mod form;
mod free;
mod inner;
mod iterate;
mod newton;
mod outline;
mod parameters;
mod path;
mod program;
mod refine;
mod restoration;
mod schur;
mod stages;
mod step;
mod system;
#[cfg(test)]
mod tests;
mod tile;
mod twofold;

pub use cost::Cost;
pub use evaluation::Measures;
use factor::{cut, factors, truncated};
pub use form::Form;
use form::Posed;
use inner::Inner;
use parameters::DEFAULTS;
pub use path::Stop;
use path::{Path, Report};
use tile::Real;

use crate::Error;
use crate::linalg::{Tall, to_f64s, worst};
use crate::presolve::Role;
use crate::run::{Monitor, Step, check_memory};
use crate::structure::Structure;

/// The best iterate, in the QMP's own variables.
pub struct Answer {
    /// Strictly dual feasible if `measures.dual_error` is zero.
    pub gamma: Vec<f64>,
    /// A factor of Y at its numerical rank. For k > 0 it is [X R], where the relaxation's factor is [X R; I 0].
    pub full: Tall,
    /// The same without the columns that vanish along the path.
    pub truncated: Tall,
    pub measures: Measures,
}

pub struct InteriorPoint {
    posed: Posed,
    path: Path,
    /// The path was left early, at a point that looked k-exact.
    is_rough: bool,
}

impl InteriorPoint {
    /// Sets the method up on the cheapest form, if that fits in memory.
    pub fn new(structure: &Structure, monitor: &Monitor) -> Step<Self> {
        let ((form, estimate), fits) =
            (Form::cheapest(structure), |cost: Cost| check_memory(cost.bytes as u64, "the interior-point method"));
        fits(estimate)?;
        let posed = Posed::new(structure, form, 0.0);
        let (posed, qmp) = posed.ok_or_else(|| Error::system("the interior-point method found no form"))?;
        fits(posed.outline.cost)?;
        Self::on(posed, &qmp, monitor)
    }

    /// The same on a given form, for this tolerance, if the problem has that form and `affords` its cost.
    pub fn in_form(
        structure: &Structure,
        (form, tolerance): (Form, f64),
        affords: impl Fn(Cost) -> bool,
        monitor: &Monitor,
    ) -> Step<Option<Self>> {
        let posed = Posed::new(structure, form, tolerance).filter(|(posed, _)| affords(posed.outline.cost));
        posed.map(|(posed, qmp)| Self::on(posed, &qmp, monitor)).transpose()
    }

    fn on(posed: Posed, qmp: &crate::Qmp, monitor: &Monitor) -> Step<Self> {
        let (outline, sparsity) = (&posed.outline, posed.outline.sparsity.as_ref());
        let (program, kind) = (outline.program(qmp, monitor)?, if sparsity.is_some() { "sparse" } else { "dense" });
        let (blocks, m, free) = (program.blocks.len(), program.m(), program.free.len());
        log::debug!("{blocks} blocks, {free} free variables, a {kind} Schur matrix of order {m}: {:.1?}", outline.cost);
        let mut path = Path::new(program, sparsity, monitor)?;
        path.is_eager = posed.form == Form::Decomposed;
        Ok(Self { path, posed, is_rough: false })
    }

    /// Steps until the errors are within `tolerance` or no longer fall, and shows each iterate to `report`.
    ///
    /// However it ends, [`answer`](Self::answer) has the best iterate, and another call goes on from the last.
    pub fn run(&mut self, tolerance: f64, monitor: &Monitor, report: Report) -> Step<Stop> {
        self.path.follow(tolerance, monitor, report)
    }

    /// Those of the best iterate, if the run has come as far as its start.
    pub fn measures(&self) -> Option<Measures> {
        self.path.best.as_ref().map(|best| best.measures)
    }

    /// The best iterate, likewise. A request to stop only hurries this.
    pub fn answer(&self, monitor: &Monitor) -> Option<Answer> {
        self.answer_of(&self.path, monitor)
    }

    fn answer_of<T: Real>(&self, path: &Path<T>, monitor: &Monitor) -> Option<Answer> {
        let (best, blocks) = (path.best.as_ref()?, &path.program.blocks);
        let (whole, u) = (factors(blocks, &best.primal.y, monitor), to_f64s(&best.primal.u));
        let (full, gamma) = self.posed.undo((&whole, &u), to_f64s(&best.gamma), Role::Solution);
        let kept = truncated(blocks, whole, best.divide).0;
        let truncated = self.posed.undo((&kept, &u), to_f64s(&best.gamma), Role::Solution).0;
        Some(Answer { gamma, full, truncated, measures: best.measures })
    }

    /// The problem's own multipliers.
    fn multipliers<T: Real>(&self, gamma: &[T], role: Role) -> Vec<f64> {
        let (blocks, free) = (self.path.program.blocks.len(), self.path.program.free.len());
        self.posed.undo((&vec![Vec::new(); blocks], &vec![0.0; free]), to_f64s(gamma), role).1
    }

    fn inner<T: Real>(&self, path: &Path<T>) -> Option<Inner> {
        path.inner
            .as_ref()
            .map(|(gamma, value)| Inner { gamma: self.multipliers(gamma, Role::Solution), value: *value })
    }

    /// After [`Stop::Infeasible`], weights with Σ wᵢqᵢ ≥ 1 everywhere, nearly.
    pub fn infeasible_ray(&self) -> Option<Vec<f64>> {
        self.path.dual_ray.as_ref().map(|(_, ray)| self.multipliers(ray, Role::DualRay))
    }

    /// After [`Stop::Unbounded`], a D such that the objective falls along Y + t·DDᵀ, and the same without its faint columns.
    /// For k > 0, the rows that no A touches move by t·D.
    pub fn unbounded_rays(&self, monitor: &Monitor) -> Vec<Tall> {
        self.rays_of(&self.path, monitor)
    }

    fn rays_of<T: Real>(&self, path: &Path<T>, monitor: &Monitor) -> Vec<Tall> {
        let Some((error, ray)) = &path.primal_ray else { return Vec::new() };
        let (blocks, u) = (&path.program.blocks, to_f64s(&ray.u));
        let (whole, largest) =
            (factors(blocks, &ray.y, monitor), worst(ray.y.iter().chain(&ray.u).map(|own| own.size())));
        let direction = |share: f64| {
            self.posed.undo((&cut(blocks, whole.clone(), share * largest), &u), Vec::new(), Role::PrimalRay).0
        };
        [DEFAULTS.ray_remnant * T::EPSILON, error.sqrt()].map(direction).into()
    }
}
