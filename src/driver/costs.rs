//! What the methods would cost, in the units of [`effort_of`](crate::methods::effort_of).

use super::DEFAULTS;
use super::plan::second_form_limit;
use crate::methods::interior_point::{Cost, InteriorPoint};
use crate::presolve::{Form, Model, Reformulation};
use crate::problem::ConeProgram;
use crate::run::check_memory;
use crate::structure::Structure;

/// A dense matrix of this order is within the limit on memory.
fn fits(order: usize) -> bool {
    order as u64 <= (DEFAULTS.most_bytes / 16).isqrt()
}

fn affordable(cost: Cost) -> Option<f64> {
    let is_affordable = cost.bytes <= DEFAULTS.most_bytes && cost.multiplications <= DEFAULTS.most_multiplications;
    (is_affordable && check_memory(cost.bytes, "").is_ok()).then_some(cost.multiplications / DEFAULTS.dense_speed)
}

/// The effort of the interior-point method, if the problem can afford it.
pub fn interior_point(structure: &Structure) -> Option<f64> {
    // A large problem does not even pay for the estimate.
    let is_small = fits(structure.qmp.m()) && fits(structure.blocks().order(structure.blocks().largest));
    affordable(is_small.then(|| InteriorPoint::estimate(structure))?)
}

/// At most its effort on the dual, which has a constraint for each entry of Y that no equality determines.
fn least_on_the_dual(structure: &Structure) -> Option<f64> {
    let (qmp, blocks) = (&structure.qmp, structure.blocks());
    let entries: usize = (0..blocks.count()).map(|block| blocks.order(block) * (blocks.order(block) + 1) / 2).sum();
    let equalities = qmp.constraints().filter(|function| !function.inequality).count();
    affordable(Cost::of(&[], entries.saturating_sub(equalities), 0, 0))
}

/// The same on the dual of a user's SDP, if that is no more than `most`.
pub fn dual_form(model: &Model<'_>, most: f64) -> Option<f64> {
    let sdp = model.kind.sdp().filter(|sdp| sdp.factored.terms().next().is_none())?;
    least_on_the_dual(&model.structure).filter(|&least| least <= most)?;
    interior_point(&Structure::new(&Reformulation::dual_of(&sdp.factored).sdp.factored)).filter(|&cost| cost <= most)
}

/// The forms in which to solve a cone program, each to be certified as it stands: the cheaper one, and then the other if
/// it is worth a try after a stall.
pub fn cheapest_forms(program: &ConeProgram) -> Vec<Reformulation> {
    let costs = |form: &Reformulation| {
        let structure = Structure::new(&form.sdp.factored);
        let cost = InteriorPoint::estimate(&structure);
        let weight = if structure.pairs().is_empty() { 1.0 } else { DEFAULTS.with_free_variables };
        let effort = weight * cost.multiplications / DEFAULTS.dense_speed;
        (effort, affordable(cost).is_some(), structure.qmp.m() + structure.pairs().len(), least_on_the_dual(&structure))
    };
    let primal = Reformulation::new(program, Form::Primal);
    let (own, is_affordable, size, least) = costs(&primal);
    if is_affordable && least.is_none_or(|least| least > second_form_limit(own)) {
        return vec![primal];
    }
    let dual = Reformulation::new(program, Form::Dual);
    let (other, is_dual_affordable, dual_size, _) = costs(&dual);
    let is_dual_small = dual_size * DEFAULTS.low_rank_worth < size;
    let is_dual_first = match is_dual_affordable && !program.has_only_matrix_variables() {
        true => other * DEFAULTS.dual_margin < own,
        false => is_dual_small,
    };
    let (first, second, is_worth_a_try) = match is_dual_first {
        true => (dual, primal, !is_dual_small || own <= second_form_limit(other)),
        false => (primal, dual, is_dual_affordable && other <= second_form_limit(own)),
    };
    std::iter::once(first).chain(is_worth_a_try.then_some(second)).collect()
}
