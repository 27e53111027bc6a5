//! The paper's centring term, for multipliers that are not unique, where the central path costs more.
//!
//! The augmented Lagrangian tends to end on the boundary of the optimal face, where A(γ) is singular.
//! Taking τ‖X − X*‖²/2 off the objective leaves the gradient at X* as it is and lowers A(γ) by τI. If
//! X* is still optimal then, its new multipliers have A(γ) ⪰ τI in the original problem.

use std::rc::Rc;
use std::sync::Arc;

use super::auxiliary::{Auxiliary, By, allowance, within};
use crate::certificate::Measured;
use crate::driver::DEFAULTS;
use crate::linalg::{Tall, add_row, norm};
use crate::methods::burer_monteiro::{self, Start};
use crate::methods::{Budget, Candidate, Outcome, Search};
use crate::presolve::Model;
use crate::problem::{Entry, Linear, merged};
use crate::run::Step;
use crate::structure::BlockKind;
use crate::{Phase, Qmp};

/// The problem with τ‖X − X*‖²/2 taken off the objective, on some rows. X* has its first k columns.
fn centred(qmp: &Qmp, optimum: &Tall, tau: f64, is_centred: impl Fn(usize) -> bool) -> Qmp {
    let (mut objective, rows) = (qmp.objective().owned(), || (0..qmp.n).filter(|&row| is_centred(row)));
    objective.matrix =
        merged(objective.matrix.iter().copied().chain(rows().map(|row| Entry::new(row, row, -tau))).collect());
    if qmp.k > 0 {
        let mut linear = Tall::zeros(qmp.n, qmp.k);
        rows().for_each(|row| add_row(linear.row_mut(row), tau, optimum.row(row)));
        qmp.objective().linear.add_to(&mut linear);
        objective.linear = Linear::Dense(Arc::new(linear.values));
    }
    qmp.with_objective(objective.view())
}

fn applies(model: &Model<'_>) -> bool {
    let (qmp, blocks) = (&model.qmp, || model.structure.blocks());
    // The multipliers of a manifold are unique, and a free variable's row of A(γ) is zero.
    let has_free = || (0..blocks().count()).any(|block| blocks().kind(block) == BlockKind::Free);
    let is_trivial = qmp.is_homogeneous() || qmp.objective().is_constant() || qmp.m() == 0;
    !is_trivial && model.structure.covering().is_none() && !has_free()
}

/// The first k columns of an optimum that other multipliers might show to be unique.
pub fn optimum_to_centre(search: &Search<'_>, found: &Candidate) -> Option<Measured> {
    let context = search.context;
    if found.certificate.strictly_complementary || !applies(context.model()) {
        return None;
    }
    // Columns that are all but zero often remain where the multipliers are on the boundary.
    let optimum = search.evaluate(found.point.x.with_width(context.qmp().k), found.point.gamma());
    (optimum.error() <= 1e3 * context.certifier.tolerance.max(1e-8)).then_some(optimum)
}

/// The same optimum with A(γ) ≻ 0. It tries ever smaller τ, each within an allowance, until X* stays optimal.
pub fn centre(search: &mut Search<'_>, optimum: &Measured, budget: Budget) -> Step<Option<Candidate>> {
    let (context, scales, mut gamma) = (search.context, &optimum.residuals.scales, optimum.gamma().to_vec());
    let allowance = allowance(context, DEFAULTS.centring_products, optimum.x.width);
    for level in DEFAULTS.centring_levels.into_iter().take_while(|_| !budget.is_spent(context.effort())) {
        let qmp = centred(context.qmp(), &optimum.x, level * scales.gradient / scales.x, |_| true);
        let (tolerance, by) = (DEFAULTS.centring_accuracy * level, By::Newton(Some((&optimum.x, &gamma))));
        let problem = Auxiliary { qmp, phase: Phase::Centring, tolerance, by };
        let (mut x, found) = problem.solve(search, within(context, budget, allowance))?;
        (0..x.height()).for_each(|row| add_row(x.row_mut(row), -1.0, optimum.x.row(row)));
        // Too large a τ can leave the problem unbounded, and its answer not a number.
        let stays = norm(&x.values) <= DEFAULTS.centring_move * scales.x;
        if !(stays && search.evaluate(optimum.x.clone(), &found).error().is_finite()) {
            continue;
        }
        // Even if these are not yet central, they are the better start for the next τ.
        gamma = found;
        let start = Start::Local(optimum.x.clone(), gamma.clone());
        if let Outcome::Converged(candidate) =
            burer_monteiro::solve(search, start, Phase::Centring, within(context, budget, allowance))?
            && candidate.certificate.strictly_complementary
        {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}

/// Multipliers that are strictly dual feasible, for a solution of any rank that has no bound (Jansson's
/// method). τ is so small that the solution hardly moves, and that the bound loses a part of the gap allowed.
pub fn strictly_feasible(search: &mut Search<'_>, found: &Candidate, budget: Budget) -> Step<Option<Rc<Measured>>> {
    let (context, certifier, Candidate { point, allowed_gap, .. }) = (search.context, search.context.certifier, found);
    let (scales, blocks) = (&point.residuals.scales, certifier.model.structure.blocks());
    // A lone row may be a free variable or half of one, which any τ would make unbounded.
    let tau = 0.3 * (allowed_gap / scales.x).min(certifier.tolerance * scales.gradient) / scales.x;
    let tolerance = (0.5 * tau / certifier.curvature_scale(&point.residuals)).min(search.target);
    if blocks.order(blocks.largest) <= 1 || tolerance.is_nan() || tolerance < f64::EPSILON {
        return Ok(None);
    }
    let qmp = centred(context.qmp(), &point.x, tau, |row| blocks.order(blocks.of(row)) > 1);
    let problem = Auxiliary { qmp, phase: Phase::Centring, tolerance, by: By::Newton(Some((&point.x, point.gamma()))) };
    let (x, gamma) = problem
        .solve(search, within(context, budget, allowance(context, DEFAULTS.centring_products, point.x.width)))?;
    Ok(Some(search.measure(x, &gamma)))
}
