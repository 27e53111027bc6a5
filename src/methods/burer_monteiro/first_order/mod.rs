//! First-order steps, which find the rank and most of the digits of a large problem.
//!
//! X stays on the back end, and so do the Lanczos runs that say whether it needs more columns. Where every row lies on
//! a sphere and nothing is penalised, `spheres` has a fused step. Anything else takes `quasi_newton`.

mod descent;
mod form;
mod function;
mod precondition;
mod quasi_newton;
mod schedule;
mod spheres;
mod unit_rows;

use std::cell::LazyCell;
use std::rc::Rc;

use form::Form;
use quasi_newton::QuasiNewton;
use spheres::Spheres;

use super::{BurerMonteiro, DEFAULTS, rounds};
use crate::Qmp;
use crate::backend::{Backend, Cpu, SphereStep};
use crate::certificate::{Certifier, Measured};
use crate::methods::{Budget, Context, Outcome, Reason, Search};
use crate::operators::Operators;
use crate::presolve::folding::Folded;
use crate::presolve::{Homogeneous, Model};
use crate::run::{Kernels, Step};
use crate::structure::Manifold;

fn on_spheres<'m>(model: &'m Model<'_>) -> Option<&'m Manifold> {
    let has_one_anchor = model.qmp.k <= 1 || model.qmp.is_homogeneous();
    model.structure.covering().filter(|manifold| has_one_anchor && manifold.widest == 1 && model.qmp.m() == model.qmp.n)
}

/// The width at which most of the work on this problem will be done, as far as can be told before it.
pub fn likely_width(model: &Model<'_>) -> usize {
    let width = if on_spheres(model).is_some() { spheres::generous_width(model.qmp.n) } else { DEFAULTS.first_width };
    width.max(model.qmp.k)
}

/// Newton's method is better on a small problem, on few constraints, which add few eigenvalues to the Hessian, and on a
/// chain, where it factors that for the cost of a few steps. But it cannot fold costs on residuals.
pub fn applies(certifier: &Certifier<'_>, max_rank: Option<usize>) -> bool {
    let (model, layout) = (certifier.model, certifier.host.layout);
    let (n, m, product) = (model.qmp.n, model.qmp.m(), layout.product_cost() as f64);
    let homogeneous = LazyCell::new(|| Homogeneous::new(&model.qmp));
    let is_in_reach = || certifier.tolerance >= DEFAULTS.reach_with_nulls || homogeneous.null_vectors.is_empty();
    let is_large = n.min(m) >= DEFAULTS.least_rows;
    let is_a_chain = || {
        let is_narrow = layout.terms.is_none() && layout.likely_factor_cost() <= DEFAULTS.chain.1 * product;
        is_narrow && layout.analysis().is_some_and(|analysis| analysis.flops <= DEFAULTS.chain.0 * product)
    };
    let has_many_losses = || {
        let soft = |qmp: &Qmp| Folded::new(qmp, &mut []).soft_constraints();
        is_large && soft(homogeneous.qmp.as_ref().unwrap_or(&model.qmp)) >= DEFAULTS.least_rows
    };
    match on_spheres(model) {
        Some(_) => is_large && max_rank.is_none_or(|most| most >= SphereStep::PACK),
        None if model.kind.needs_factors() => false,
        None => {
            ((m >= DEFAULTS.least_constraints || (is_large && is_in_reach())) && !is_a_chain()) || has_many_losses()
        }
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

pub(super) fn run(
    search: &mut Search,
    start: Rc<Measured>,
    state: &mut BurerMonteiro,
    budget: &mut Budget,
) -> Step<Outcome> {
    let (context, BurerMonteiro { penalties, newtons_width }) = (search.context, state);
    if let Some(manifold) = on_spheres(context.model()) {
        return in_f32(context, |backend| {
            rounds::run(&mut Spheres::new(search, backend, manifold, &start.x), search, penalties, budget)
        });
    }
    Form::with(context, |form| {
        let mut steps = 0;
        let mut run_on =
            |backend: &dyn Backend, search: &mut Search<'_>, start: Rc<Measured>, budget: &mut Budget| -> Step<_> {
                let is_same =
                    std::ptr::eq(form.layout, context.device.layout) && std::ptr::addr_eq(backend, context.backend());
                let own = (!is_same).then(|| Operators::new(backend, form.layout, context.monitor()));
                let mut inner = QuasiNewton::new(search, form, own.as_ref().unwrap_or(context.device), &start, steps);
                let outcome = rounds::run(&mut inner, search, penalties, budget);
                (steps, *newtons_width) = (inner.steps(), inner.newtons_width());
                Ok((outcome?, context.placement.may_use_f32 && newtons_width.is_none()))
            };
        match in_f32(context, |backend| run_on(backend, search, start, budget))? {
            (Outcome::HandOver(point, Reason::Stalled), true) if !budget.is_spent(context.effort()) => {
                Ok(run_on(context.backend(), search, point, budget)?.0)
            }
            (outcome, _) => Ok(outcome),
        }
    })
}
