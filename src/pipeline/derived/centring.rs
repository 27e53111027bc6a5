//! The paper's centring term, for multipliers that are not unique, where the central path costs more.
//!
//! The augmented Lagrangian tends to end on the edge of the optimal face, where A(γ) is singular.
//! Taking τ‖X − X*‖²/2 off the objective leaves the gradient at X* as it is and lowers A(γ) by τI. If
//! X* is still optimal then, its new multipliers have A(γ) ⪰ τI in the original problem.

use std::rc::Rc;
use std::sync::Arc;

use super::auxiliary::Auxiliary;
use crate::certificate::Measured;
use crate::linalg::{Tall, add_row, norm};
use crate::methods::context::{Certified, Context};
use crate::methods::low_rank::{self, Start};
use crate::methods::outcome::Outcome;
use crate::model::Model;
use crate::model::blocks::Cone;
use crate::problem::function::{Entry, Linear, merged};
use crate::run::monitor::Step;
use crate::{Phase, Qmp};

/// The values of τ, as shares of the objective's curvature. Each problem is solved to a share of its own.
const LEVELS: [f64; 4] = [0.1, 1e-2, 1e-3, 1e-5];
const ROUGH: f64 = 0.1;

/// X* is still optimal, as far as a rough solve shows, if the answer is within this share of its norm.
const STAYS: f64 = 0.3;

/// A tiny problem's own solve is too short a measure for its search.
const MORE_PRODUCTS: f64 = 15_000.0;

/// The problem with τ‖X − X*‖²/2 taken off the objective, on some rows. X* has its first k columns.
fn pulled(qmp: &Qmp, optimum: &Tall, tau: f64, is_pulled: impl Fn(usize) -> bool) -> Qmp {
    let (mut objective, rows) = (qmp.objective().owned(), || (0..qmp.n).filter(|&row| is_pulled(row)));
    objective.matrix =
        merged(objective.matrix.iter().copied().chain(rows().map(|row| Entry::new(row, row, -tau))).collect());
    if qmp.k > 0 {
        let mut linear = Tall::zeros(qmp.n, qmp.k);
        rows().for_each(|row| add_row(linear.row_mut(row), tau, optimum.row(row)));
        qmp.objective()
            .linear
            .entries(qmp.k)
            .for_each(|entry| linear.row_mut(entry.at().0)[entry.at().1] += entry.value);
        objective.linear = Linear::Dense(Arc::new(linear.values));
    }
    qmp.with_objective(objective.view())
}

fn applies(model: &Model<'_>) -> bool {
    let (qmp, blocks) = (&model.qmp, || model.blocks());
    // The multipliers of a manifold are unique, and a free variable's row of A(γ) is zero.
    !qmp.is_homogeneous()
        && !qmp.objective().is_constant()
        && qmp.m() > 0
        && model.covering().is_none()
        && (0..blocks().count()).all(|block| blocks().cone(block) != Cone::Free)
}

/// The same optimum with A(γ) ≻ 0. It tries ever smaller τ, each within a budget, until X* stays optimal.
pub fn centre(context: &Context<'_>, optimum: &Measured) -> Step<Option<Certified>> {
    let allowance = allowance(context);
    let (qmp, scales) = (context.qmp(), &optimum.residuals.scales);
    let mut gamma = optimum.gamma().to_vec();
    for level in LEVELS {
        if context.is_over_budget() {
            break;
        }
        let tau = level * scales.gradient / scales.x;
        let start = Some((&optimum.x, &gamma[..]));
        let problem = Auxiliary {
            qmp: pulled(qmp, &optimum.x, tau, |_| true),
            phase: Phase::Centring,
            tolerance: ROUGH * level,
            start,
            needs_rank_k: false,
            by_path: false,
        };
        let (mut x, found) = context.within(allowance, || problem.solve(context))?;
        (0..qmp.n).for_each(|row| add_row(x.row_mut(row), -1.0, optimum.x.row(row)));
        // Too large a τ can leave the problem unbounded, and its answer not a number.
        let is_usable =
            norm(&x.values) <= STAYS * scales.x && context.judge.measure(optimum.x.clone(), &found).error().is_finite();
        if !is_usable {
            continue;
        }
        // Even if these are not yet central, they are the better start for the next τ.
        gamma = found;
        let polish = || low_rank::solve(context, Start::Local(optimum.x.clone(), gamma.clone()), Phase::Centring);
        if let Outcome::Certified(certified) = context.within(allowance, polish)?
            && certified.certificate.strictly_complementary
        {
            return Ok(Some(certified));
        }
    }
    Ok(None)
}

/// A search may spend as many products again as the solve has so far, and some more.
fn allowance(context: &Context<'_>) -> f64 {
    context.monitor().products.get() + MORE_PRODUCTS
}

/// The first k columns of an optimum that other multipliers might show to be unique.
pub fn candidate(context: &Context<'_>, found: &Certified) -> Option<Measured> {
    if found.certificate.strictly_complementary || !applies(context.judge.model) {
        return None;
    }
    // Columns that are all but zero often remain where the multipliers are on the edge.
    let optimum = context.judge.measure(found.point.x.with_width(context.qmp().k), found.point.gamma());
    (optimum.error() <= 1e3 * context.judge.tolerance.max(1e-8)).then_some(optimum)
}

/// Multipliers that are strictly dual feasible, for a solution of any rank that has no bound (Jansson's
/// method). τ is so small that the solution hardly moves, and that the bound loses a part of its budget.
pub fn inside(context: &Context<'_>, found: &Certified) -> Step<Option<Rc<Measured>>> {
    let (qmp, judge, Certified { point, budget, .. }) = (context.qmp(), context.judge, found);
    let (scales, blocks) = (&point.residuals.scales, judge.model.blocks());
    // A lone row may be a free variable or half of one, which any τ would make unbounded.
    let tau = 0.3 * (budget / scales.x).min(judge.tolerance * scales.gradient) / scales.x;
    let tolerance = (0.5 * tau / judge.curvature_scale(&point.residuals)).min(context.target());
    if blocks.order(blocks.largest) <= 1 || tolerance.is_nan() || tolerance < f64::EPSILON {
        return Ok(None);
    }
    let qmp = pulled(qmp, &point.x, tau, |row| blocks.order(blocks.of(row)) > 1);
    let start = Some((&point.x, point.gamma()));
    let problem = Auxiliary { qmp, phase: Phase::Centring, tolerance, start, needs_rank_k: false, by_path: false };
    let (x, gamma) = context.within(allowance(context), || problem.solve(context))?;
    Ok(Some(context.measure(x, &gamma)))
}
