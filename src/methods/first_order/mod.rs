//! First-order steps on a low-rank factor, which find the rank and the first digits of a large problem.
//!
//! X stays on the back end, and so do the Lanczos runs that say whether it needs more columns. The host
//! sees it for the proof.

mod descent;
mod parameters;
mod penalties;
mod spheres;
mod unit_rows;

use std::ops::ControlFlow;
use std::rc::Rc;

use descent::{Descent, Estimate};
use parameters::DEFAULTS;
use penalties::{Penalties, Resumption};
use spheres::Spheres;

use super::budget::Budget;
use super::context::Context;
use super::outcome::{Outcome, Reason};
use super::rank::Ranks;
use super::search::{Line, Search, Tried};
use crate::backend::{Backend, Cpu, SphereStep};
use crate::certificate::Measured;
use crate::linalg::Tall;
use crate::operators::Operators;
use crate::presolve::Model;
use crate::run::{Halt, Kernels, Step};
use crate::structure::Stiefel;
use crate::{Phase, Precision};

fn on_spheres<'m>(model: &'m Model<'_>) -> Option<&'m Stiefel> {
    let has_one_anchor = model.qmp.k <= 1 || model.qmp.is_homogeneous();
    model.structure.covering().filter(|manifold| has_one_anchor && manifold.widest == 1 && model.qmp.m() == model.qmp.n)
}

/// The width at which most of the work on this problem will be done, as far as can be told before it.
pub fn likely_width(model: &Model<'_>) -> usize {
    let width = if on_spheres(model).is_some() { spheres::generous_width(model.qmp.n) } else { DEFAULTS.first_width };
    width.max(model.qmp.k)
}

pub fn applies(model: &Model<'_>, max_rank: Option<usize>) -> bool {
    match on_spheres(model) {
        Some(_) => model.qmp.n >= DEFAULTS.least_rows && max_rank.is_none_or(|most| most >= SphereStep::PACK),
        None if model.qmp.m() < DEFAULTS.least_penalised => false,
        None => model.structure.covering().is_none() && !model.kind.needs_factors(),
    }
}

/// Runs `work` on the CPU in f32 if the settings allow that, and else on the context's back end.
fn in_f32<R>(context: &Context<'_>, work: impl FnOnce(&dyn Backend) -> R) -> R {
    let single = context.placement.may_use_f32.then(Cpu::<f32>::default);
    let result = work(single.as_ref().map_or(context.backend(), |cpu| cpu));
    if let Some(cpu) = single {
        context.monitor().counters.count_kernels(Kernels::HostInF32, cpu.spent());
    }
    result
}

/// It hands over its last point, or the origin if that was of no use.
pub fn solve(search: &mut Search<'_>, start: Rc<Measured>, budget: &mut Budget) -> Step<Outcome> {
    let (context, spheres) = (search.context, on_spheres(search.context.model()));
    let ranks = &Ranks::new(context, spheres);
    let mut steering = Steering { search, ranks, budget, reach: DEFAULTS.reach_of_f32 };
    if let Some(manifold) = spheres {
        return in_f32(context, |backend| {
            let mut spheres = Spheres::new(context, backend, manifold, &start.x, &mut steering.search.random);
            steering.run(&mut spheres)
        });
    }
    drop(start);
    let mut resumption = None;
    if context.placement.may_use_f32 {
        let first = in_f32(context, |backend| {
            let operators = Operators::new(backend, context.device.layout, context.monitor());
            let mut penalties = Penalties::new(context, &operators, ranks, None, &mut steering.search.random);
            steering.prelude(&mut penalties)
        });
        match first? {
            ControlFlow::Break(outcome) => return Ok(outcome),
            ControlFlow::Continue(state) => resumption = Some(state),
        }
    }
    steering.reach = if context.backend().precision() == Precision::F64 { 0.0 } else { DEFAULTS.reach_of_f32 };
    let mut penalties = Penalties::new(context, context.device, ranks, resumption, &mut steering.search.random);
    steering.run(&mut penalties)
}

/// Decides on the width and on the end of a descent.
struct Steering<'s, 'a> {
    search: &'s mut Search<'a>,
    ranks: &'s Ranks<'s>,
    budget: &'s mut Budget,
    /// The least error that is asked of the steps.
    reach: f64,
}

impl Steering<'_, '_> {
    /// The current point on the host, without the columns that have all but vanished.
    fn measure(&mut self, descent: &mut dyn Descent, error: f64) -> Step<Rc<Measured>> {
        descent.release_room();
        let mut x = self.ranks.without_faint_columns(descent.x()?, error.min(DEFAULTS.faint_column));
        let gamma = descent.multipliers(&mut x)?;
        Ok(self.search.measure(x, &gamma))
    }

    /// Passes a result on. If it is a request to stop, the current point is measured first.
    fn salvage<R>(&mut self, descent: &mut dyn Descent, result: Step<R>) -> Step<R> {
        if result.as_ref().is_err_and(Halt::is_a_request) {
            self.measure(descent, 0.0)?;
        }
        result
    }

    fn run(&mut self, descent: &mut dyn Descent) -> Step<Outcome> {
        let result = self.steer(descent);
        self.salvage(descent, result)
    }

    /// Goes as far as f32 does, and gives the state that f64 goes on from if the tolerance is beyond that.
    fn prelude(&mut self, descent: &mut Penalties<'_>) -> Step<ControlFlow<Outcome, Resumption>> {
        if self.search.context.certifier.tolerance >= self.reach {
            return self.run(descent).map(ControlFlow::Break);
        }
        let result = self.approach(descent, self.reach, &mut { f64::INFINITY });
        let estimate = self.salvage(descent, result)?;
        Ok(if estimate.errors.worst() < descent.useful_error() {
            ControlFlow::Continue(descent.suspended()?)
        } else {
            ControlFlow::Break(Outcome::HandOver(self.search.origin(), Reason::Stalled))
        })
    }

    /// Returns whether the limits on the rank let X gain columns.
    fn take_width(&mut self, descent: &mut dyn Descent, width: usize) -> Step<bool> {
        let Some(shape) = descent.wider(self.ranks.at_width(width)) else { return Ok(false) };
        if self.search.context.placement.gpu_width.is_some_and(|least| shape.width >= least) {
            return Err(Halt::Outgrown(shape.width));
        }
        descent.widen(&shape, &mut self.search.random);
        Ok(true)
    }

    fn report(&self, descent: &dyn Descent, estimate: &Estimate) -> Step<()> {
        let x = || -> Option<Tall> { descent.x().ok() };
        let (objective, errors) = (Some(estimate.objective), Some(estimate.errors));
        self.search.report(Line { phase: Phase::FirstOrder, rank: descent.width(), objective, errors, x: &x })
    }

    /// Gives X more columns if A(γ) has an eigenvalue below what the steps so far and the tolerance allow.
    fn widen(&mut self, descent: &mut dyn Descent, estimate: &Estimate, known: Option<f64>) -> Step<bool> {
        let harmless = estimate.eigenvalue_per_error * self.search.target.max(self.reach);
        let (level, width) = (estimate.expected.max(harmless), descent.width());
        let steps = ((DEFAULTS.steering_effort * (estimate.size / level).sqrt()) as usize)
            .clamp(DEFAULTS.steering_steps.0, DEFAULTS.steering_steps.1);
        if estimate.is_too_narrow {
            let width = descent.least_useful_width();
            return self.take_width(descent, width);
        }
        let lowest = known.map_or_else(|| descent.lowest_eigenvalue(steps, &mut self.search.random), Ok)?;
        log::debug!("eigenvalue {lowest:.1e} against {level:.1e} at rank {width}, {:?}", estimate.errors);
        let growth = (-lowest / harmless).sqrt().clamp(DEFAULTS.width_growth.0, DEFAULTS.width_growth.1);
        let wanted =
            ((growth * width as f64) as usize).next_multiple_of(SphereStep::PACK).max(descent.least_useful_width());
        Ok(lowest < -level && self.take_width(descent, wanted)?)
    }

    /// Steps until the error is within `goal`, or falls no more though X has all the columns that help.
    /// `last_stall` is the error at the last stall.
    fn approach(&mut self, descent: &mut dyn Descent, goal: f64, last_stall: &mut f64) -> Step<Estimate> {
        loop {
            let estimate = descent.advance()?;
            let error = estimate.errors.worst();
            self.report(descent, &estimate)?;
            let effort = self.search.context.effort();
            self.budget.renew(effort, error);
            if error <= goal || self.budget.is_spent(effort) {
                return Ok(estimate);
            } else if estimate.is_stalled {
                let has_helped = error < DEFAULTS.gain_of_columns * std::mem::replace(last_stall, error);
                if !(has_helped && self.widen(descent, &estimate, None)?) {
                    return Ok(estimate);
                }
            } else if estimate.is_worth_a_look {
                self.widen(descent, &estimate, None)?;
            }
        }
    }

    fn steer(&mut self, descent: &mut dyn Descent) -> Step<Outcome> {
        let (mut goal, mut last_stall) = (self.search.target.max(self.reach), f64::INFINITY);
        loop {
            let estimate = self.approach(descent, goal, &mut last_stall)?;
            let error = estimate.errors.worst();
            if error > goal {
                let is_of_use = error < descent.useful_error();
                let point = if is_of_use { self.measure(descent, error)? } else { self.search.origin() };
                return Ok(Outcome::HandOver(point, Reason::Stalled));
            }
            let point = self.measure(descent, error)?;
            let lowest = match self.search.certify(&point)? {
                Tried::Accepted(candidate) => return Ok(Outcome::Converged(candidate)),
                Tried::Refused(spectrum) => spectrum.map(|spectrum| spectrum.estimate),
            };
            if lowest.is_some() && self.widen(descent, &estimate, lowest)? {
                continue;
            }
            goal = error * (0.5 * self.search.target / point.error()).min(0.5);
            if goal < 0.1 * self.reach || goal.is_nan() {
                return Ok(Outcome::HandOver(point, Reason::Stalled));
            }
        }
    }
}
