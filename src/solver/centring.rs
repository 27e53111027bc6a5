//! The paper's centring term, for multipliers that are not unique.
//!
//! The augmented Lagrangian tends to end on the edge of the optimal face, where A(γ) is singular.
//! Taking τ‖X − X*‖²/2 off the objective leaves the gradient at X* as it is and lowers A(γ) by τI. If
//! X* is still optimal then, its new multipliers have A(γ) ⪰ τI in the original problem.

use std::sync::Arc;

use super::auxiliary::Auxiliary;
use super::context::{Certified, Context};
use super::dual::lagrangian::{self, Outcome, Start};
use crate::certificate::Measured;
use crate::linalg::{add_row, norm};
use crate::monitor::Step;
use crate::problem::function::{Entry, Linear, merged};
use crate::problem::stiefel::Stiefel;
use crate::{Phase, Qmp};

fn pulled(qmp: &Qmp, optimum: &Measured, tau: f64) -> Qmp {
    let mut functions = qmp.functions.to_vec();
    let objective = &mut functions[0];
    objective.matrix =
        merged(objective.matrix.iter().copied().chain((0..qmp.n).map(|row| Entry::new(row, row, -tau))).collect());
    let mut linear: Vec<f64> = optimum.x.values.iter().map(|value| tau * value).collect();
    objective
        .linear
        .entries(qmp.k)
        .for_each(|entry| linear[entry.row as usize * qmp.k + entry.col as usize] += entry.value);
    objective.linear = Linear::Dense(Arc::new(linear));
    Qmp::from_tidy(qmp.n, qmp.k, functions)
}

/// The same optimum with A(γ) ≻ 0, if a bounded search finds such multipliers.
pub fn centre(context: &Context<'_>, found: &Certified) -> Step<Option<Certified>> {
    let (qmp, optimum) = (context.qmp(), &found.point);
    // The multipliers of a manifold are unique.
    let may_move = optimum.x.width == qmp.k && Stiefel::find(qmp, qmp.k).constraints.len() < qmp.m();
    if found.certificate.strictly_complementary || !may_move || qmp.is_homogeneous() || qmp.objective().is_constant() {
        return Ok(None);
    }
    let scales = &optimum.residuals.scales;
    let allowance = 2.0 * context.monitor().products.get() + 5000.0;
    let mut centred = None;
    for level in [0.1, 1e-2, 1e-3, 1e-5] {
        context.budget.set(context.monitor().products.get() + allowance);
        let start = Some((&optimum.x, optimum.gamma()));
        let problem = Auxiliary {
            qmp: pulled(qmp, optimum, level * scales.gradient / scales.x),
            phase: Phase::Centring,
            tolerance: 1e-3 * level,
            start,
            needs_rank_k: false,
        };
        let (mut x, gamma) = problem.solve(context)?;
        (0..qmp.n).for_each(|row| add_row(x.row_mut(row), -1.0, optimum.x.row(row)));
        if norm(&x.values) <= 1e-2 * scales.x {
            context.budget.set(context.monitor().products.get() + allowance);
            if let Outcome::Certified(certified) = lagrangian::solve(context, Start::From(&optimum.x, &gamma))?
                && certified.certificate.strictly_complementary
            {
                centred = Some(certified);
                break;
            }
        }
    }
    context.budget.set(f64::INFINITY);
    Ok(centred)
}
