//! What the methods would cost, in the units of [`effort_of`](crate::methods::effort_of).

use std::cell::OnceCell;

use super::DEFAULTS;
use super::plan::{Stage, second_form_limit};
use crate::Method;
use crate::certificate::Certifier;
use crate::linalg::is_worth_ordering;
use crate::methods::interior_point::{self, Cost, Form::*};
use crate::presolve::folding::Folded;
use crate::presolve::{Form, Model, Reformulation};
use crate::problem::{ConeProgram, FunctionRef};
use crate::run::check_memory;
use crate::structure::Structure;

/// A dense matrix of this order is within the limit on memory.
fn fits(order: usize) -> bool {
    Cost::of_dense_system(order, 0).bytes <= DEFAULTS.most_bytes
}

/// The effort of a run, if a problem with this many entries can afford it.
pub fn affordable(cost: Cost, entries: usize) -> Option<f64> {
    let bytes = DEFAULTS.most_bytes.max(DEFAULTS.bytes_per_entry * entries as f64);
    let is_affordable = cost.is_within(Cost { multiplications: DEFAULTS.most_multiplications, bytes });
    (is_affordable && check_memory(cost.bytes as u64, "").is_ok())
        .then_some(cost.multiplications / DEFAULTS.dense_speed)
}

pub fn entries(structure: &Structure) -> usize {
    structure.qmp.functions.entries().len()
}

/// The effort of the interior-point method on the problem's own blocks, if it can afford that.
fn whole(structure: &Structure) -> Option<f64> {
    let blocks = structure.blocks();
    let order = blocks.order(blocks.largest);
    let meets_it = |function: &FunctionRef<'_>| function.curved_rows().any(|row| blocks.of(row) == blocks.largest);
    let is_crowded = || (1..).zip(structure.qmp.constraints().filter(meets_it)).any(|(count, _)| !fits(count));
    // A large problem does not even pay for the estimate.
    let is_small = fits(order) && (order == 1 || !is_crowded());
    affordable(is_small.then(|| interior_point::Form::whole_cost(structure))?, entries(structure))
}

/// The same on its cliques, if that is much less.
fn decomposed(structure: &Structure, whole: Option<f64>) -> Option<f64> {
    let whole = whole.map_or(f64::INFINITY, |effort| effort * DEFAULTS.dense_speed);
    affordable(interior_point::Form::decomposed_cost(structure, whole)?, entries(structure))
}

/// The effort of the interior-point method on each form of a problem. Each is estimated when the plan first asks.
pub struct Costs<'a> {
    certifier: &'a Certifier<'a>,
    /// `auto` may turn to that method. A limit on the rank rules it out.
    may_switch: bool,
    estimates: [OnceCell<Option<f64>>; 3],
}

impl<'a> Costs<'a> {
    pub fn new(certifier: &'a Certifier<'a>, method: Method, max_rank: Option<usize>) -> Self {
        Self { certifier, may_switch: method == Method::Auto && max_rank.is_none(), estimates: Default::default() }
    }

    /// `None` if the stage is out of reach.
    pub fn of(&self, stage: Stage) -> Option<f64> {
        let (model, [own, decomposed, dual]) = (self.certifier.model, &self.estimates);
        let whole = || *own.get_or_init(|| whole(&model.structure));
        match stage {
            _ if !self.may_switch => None,
            Stage::InteriorPoint(Whole | OnFaces) => whole(),
            Stage::InteriorPoint(Decomposed) => *decomposed.get_or_init(|| self.decomposed(whole())),
            Stage::DualForm => *dual.get_or_init(|| {
                let primal = self.of(Stage::InteriorPoint(Decomposed)).or_else(whole);
                dual_form(model, primal.map_or(f64::INFINITY, second_form_limit))
            }),
            _ => None,
        }
    }

    /// On a manifold the low-rank method needs no such help, and is over before an ordering would be.
    fn decomposed(&self, whole: Option<f64>) -> Option<f64> {
        let structure = &self.certifier.model.structure;
        let may_be = structure.covering().is_none() && is_worth_ordering(&self.certifier.host.layout.pattern);
        may_be.then(|| decomposed(structure, whole))?
    }
}

/// At most its effort on the dual, which has a constraint for each entry of Y that no equality determines.
fn least_on_the_dual(structure: &Structure) -> Option<f64> {
    let (qmp, blocks) = (&structure.qmp, structure.blocks());
    let entries: usize = (0..blocks.count()).map(|block| blocks.order(block) * (blocks.order(block) + 1) / 2).sum();
    let equalities = qmp.constraints().filter(|function| !function.inequality).count();
    affordable(Cost::of_dense_system(entries.saturating_sub(equalities), 0), 0)
}

/// The same on the dual of a user's SDP, if that is no more than `most`.
fn dual_form(model: &Model<'_>, most: f64) -> Option<f64> {
    let sdp = model.kind.sdp().filter(|sdp| sdp.factored.terms().next().is_none())?;
    least_on_the_dual(&model.structure).filter(|&least| least <= most)?;
    whole(&Structure::new(&Reformulation::dual_of(&sdp.factored).sdp.factored)).filter(|&cost| cost <= most)
}

/// The forms in which to solve a cone program, each to be certified as it stands: the cheaper one, and then the other if
/// it is worth a try after a stall.
pub fn cheapest_forms(program: &ConeProgram) -> Vec<Reformulation> {
    let costs = |form: &Reformulation| {
        let structure = Structure::new(&form.sdp.factored);
        let (whole, m, free) = (whole(&structure), structure.qmp.m(), structure.pairs().len());
        let effort = decomposed(&structure, whole).or(whole);
        let weight = if free == 0 { 1.0 } else { DEFAULTS.with_free_variables };
        // The low-rank method meets a constraint that has a price at no cost.
        let size = free + m.saturating_sub(Folded::new(&structure.qmp, &mut []).soft_constraints());
        (weight * effort.unwrap_or(f64::INFINITY), effort.is_some(), size, least_on_the_dual(&structure))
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
