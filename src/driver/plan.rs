//! The plan: which method runs next, with what budget, and where. It is a function of the problem's [`Profile`] and of
//! the [`History`] of the solve.
//!
//! The interior-point method's cost is known beforehand, and that of the low-rank methods is not. So those have a
//! *trial*: they run until they have spent about what it would, which at worst doubles the better one's time.

use super::payback::Load;
use super::{DEFAULTS, costs};
use crate::certificate::Certifier;
use crate::methods::burer_monteiro::first_order;
use crate::methods::{Budget, Reason, effort_of, reduced_dual};
use crate::{Method, Regularity};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// Accelegrad and CautiousAGD, as the paper's experiments run them, or as its theorem does.
    Paper,
    Guaranteed(Regularity),
    /// BFGS on the dual function.
    ReducedDual,
    /// Gradient steps on a low-rank factor.
    FirstOrder,
    /// Newton's method on the augmented Lagrangian of a low-rank factor.
    Newton,
    /// CautiousAGD on the ball around the multipliers at hand.
    Ball,
    InteriorPoint,
    /// Newton's method on the factor at the end of the central path.
    Refinement,
    /// The interior-point method on the dual problem.
    DualForm,
}

/// What the caller gave to start from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Cold,
    /// A point of at most k columns, or of more.
    Narrow,
    Wide,
    /// Multipliers, for CertSDP to finish.
    Multipliers,
}

/// What the plan knows before any method has run.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub method: Method,
    pub start: Start,
    pub tolerance: f64,
    /// k > 0, which CertSDP needs.
    pub has_known_block: bool,
    /// A manifold holds all the constraints.
    pub is_on_a_manifold: bool,
    pub needs_factors: bool,
    pub suits_reduced_dual: bool,
    pub suits_first_order: bool,
    /// The effort of a pass over the data with a narrow factor, and the multiplications in a product with one column.
    pub pass: f64,
    pub product: usize,
    /// The effort of the interior-point method on the problem and on its dual, where `auto` may turn to those.
    pub interior_point: Option<f64>,
    pub dual_form: Option<f64>,
    pub runs_on_host: bool,
}

impl Profile {
    /// For a solve on the host. A limit on the rank rules the interior-point method out.
    pub fn new(certifier: &Certifier<'_>, method: Method, start: Start, max_rank: Option<usize>) -> Self {
        let (model, layout) = (certifier.model, certifier.host.layout);
        let may_switch = method == Method::Auto && max_rank.is_none();
        let interior_point = may_switch.then(|| costs::interior_point(&model.structure)).flatten();
        Self {
            method,
            start,
            tolerance: certifier.tolerance,
            has_known_block: model.qmp.k > 0,
            is_on_a_manifold: model.structure.covering().is_some(),
            needs_factors: model.kind.needs_factors(),
            suits_reduced_dual: reduced_dual::applies(model),
            suits_first_order: first_order::applies(certifier, max_rank),
            pass: effort_of(layout, 1.0, model.qmp.k as f64 + 2.0),
            product: layout.product_cost(),
            interior_point,
            dual_form: may_switch
                .then(|| costs::dual_form(model, interior_point.map_or(f64::INFINITY, second_form_limit)))
                .flatten(),
            runs_on_host: true,
        }
    }
}

/// What has happened since.
#[derive(Clone, Debug)]
pub struct History {
    pub stages: Vec<Stage>,
    /// How the last stage ended: why, at what error, and with what left of its budget.
    pub reason: Reason,
    pub error: f64,
    pub budget: Budget,
    /// The effort before the first stage, and now.
    pub began: f64,
    pub effort: f64,
    /// The least error on the central path.
    pub path_error: f64,
    /// Some point's certificate holds.
    pub is_proved: bool,
}

impl History {
    pub fn new(effort: f64) -> Self {
        let (reason, budget, error) = (Reason::Stalled, Budget::UNLIMITED, f64::INFINITY);
        Self { stages: Vec::new(), reason, error, budget, began: effort, effort, path_error: error, is_proved: false }
    }

    /// The multipliers at hand are those of the central path.
    pub fn is_central(&self) -> bool {
        matches!(
            self.stages[..],
            [.., Stage::InteriorPoint | Stage::Refinement] | [.., Stage::InteriorPoint, Stage::Ball]
        )
    }
}

/// The most that a second form of the problem may cost, where the first costs this much.
pub fn second_form_limit(cost: f64) -> f64 {
    DEFAULTS.second_form * cost.max(DEFAULTS.least_trial)
}

fn trial_of(profile: &Profile, cost: f64) -> f64 {
    cost.max(DEFAULTS.least_trial) * if profile.runs_on_host { 1.0 } else { DEFAULTS.trial_on_a_device }
}

/// The interior-point method on the cheaper form that has not been tried, and the trial that comes before it.
fn untried_form(profile: &Profile, history: &History) -> Option<(Stage, f64)> {
    let dual = profile.dual_form.map(|cost| cost.max(DEFAULTS.least_trial) / DEFAULTS.dual_first);
    let forms = [(Stage::InteriorPoint, profile.interior_point), (Stage::DualForm, dual)];
    let untried = forms.into_iter().filter(|form| !history.stages.contains(&form.0));
    untried.filter_map(|(stage, cost)| Some((stage, trial_of(profile, cost?)))).min_by(|a, b| a.1.total_cmp(&b.1))
}

/// The same stage, unless the point at hand is as accurate as f64 allows.
pub fn fallback(profile: &Profile, history: &History) -> Option<Stage> {
    let is_at_limit = (profile.tolerance..DEFAULTS.rounding).contains(&history.error);
    untried_form(profile, history).filter(|_| !is_at_limit).map(|form| form.0)
}

/// With dense data the whole central path costs less than a start of the low-rank methods.
fn in_place_of_a_trial(profile: &Profile, history: &History) -> Option<Stage> {
    let may_skip = profile.start == Start::Cold && profile.runs_on_host && !profile.is_on_a_manifold;
    let passes = if profile.suits_first_order { DEFAULTS.fewest_passes.0 } else { DEFAULTS.fewest_passes.1 };
    let is_short = |form: &(Stage, f64)| may_skip && form.1 < passes * profile.pass;
    untried_form(profile, history).filter(is_short).map(|form| form.0)
}

fn first(profile: &Profile, history: &History) -> Option<Stage> {
    match profile.method {
        Method::Paper => profile.has_known_block.then_some(Stage::Paper),
        Method::Guaranteed(constants) => profile.has_known_block.then_some(Stage::Guaranteed(constants)),
        Method::InteriorPoint => Some(Stage::InteriorPoint),
        _ if profile.start == Start::Multipliers && profile.has_known_block => Some(Stage::Ball),
        // With few constraints the dual is smooth and small, unless the start already needs more columns.
        Method::Auto if profile.suits_reduced_dual && profile.start != Start::Wide => Some(Stage::ReducedDual),
        // On a large problem, cheap steps find the rank and the first digits.
        _ => in_place_of_a_trial(profile, history).or(Some(if profile.suits_first_order {
            Stage::FirstOrder
        } else {
            Stage::Newton
        })),
    }
}

/// The stage that takes over from one that ended with no certificate, or from the start.
pub fn next(profile: &Profile, history: &History) -> Option<Stage> {
    let (is_auto, fallback) = (profile.method == Method::Auto, fallback(profile, history));
    let is_spent = history.budget.is_spent(history.effort);
    match history.stages[..] {
        [] => first(profile, history),
        _ if history.reason == Reason::HasARay => None,
        // Central multipliers have the widest ball.
        [.., Stage::InteriorPoint] if is_auto && history.reason == Reason::LooksOfRankK => Some(Stage::Ball),
        [.., Stage::InteriorPoint] | [.., Stage::InteriorPoint, Stage::Ball] => Some(Stage::Refinement),
        // The central path needs an interior on both sides, and the augmented Lagrangian does not.
        [.., Stage::Refinement | Stage::DualForm] if is_auto && !history.is_proved => fallback.or(Some(Stage::Newton)),
        [.., Stage::Refinement | Stage::DualForm] => None,
        _ if is_spent && fallback.is_some() => fallback,
        // The problem may not be k-exact, or the last digits may need second derivatives.
        [Stage::ReducedDual] => in_place_of_a_trial(profile, history).or(Some(Stage::Newton)),
        [Stage::Ball | Stage::FirstOrder] => Some(Stage::Newton),
        // CautiousAGD needs no second derivatives, and so no well-conditioned ones.
        [.., Stage::Newton] if is_auto && profile.has_known_block && history.error < DEFAULTS.worth_a_ball => {
            Some(Stage::Ball)
        }
        _ => fallback,
    }
}

/// A trial from this effort on, and more while the method converges steadily.
fn one_trial(from: f64, trial: f64) -> Budget {
    Budget::until(from + trial).or_while_gaining(DEFAULTS.trials_to_halve.0 * trial, DEFAULTS.converging)
}

/// What the low-rank methods may still spend. Without an interior-point method to turn to, it is unlimited.
pub fn low_rank_budget(profile: &Profile, history: &History) -> Budget {
    match (profile.interior_point, untried_form(profile, history)) {
        (Some(cost), _) if history.stages.contains(&Stage::InteriorPoint) => {
            let (trial, least) = (trial_of(profile, cost), DEFAULTS.least_last_resort);
            let level = DEFAULTS.converging.max(history.path_error);
            Budget::until(history.effort + trial.max(least))
                .or_while_gaining((DEFAULTS.trials_to_halve.1 * trial).max(least), level)
        }
        (_, Some((_, trial))) => one_trial(history.began, trial),
        _ => Budget::UNLIMITED,
    }
}

/// The budget of the stage that is about to run.
pub fn budget(profile: &Profile, history: &History, stage: Stage) -> Budget {
    let from_now =
        |cost: Option<f64>| cost.map_or(Budget::UNLIMITED, |cost| one_trial(history.effort, trial_of(profile, cost)));
    match stage {
        Stage::FirstOrder | Stage::Newton => low_rank_budget(profile, history),
        // Other stages come after these, so they must be quick.
        Stage::Ball if history.is_central() => from_now(profile.interior_point),
        Stage::DualForm => from_now(profile.dual_form),
        Stage::InteriorPoint | Stage::Refinement => from_now(profile.interior_point),
        Stage::Ball | Stage::Paper | Stage::Guaranteed(_) | Stage::ReducedDual => history.budget,
    }
}

/// Whether a search that is stuck at a point this nearly feasible and stationary may have no optimum to find.
pub fn may_have_a_ray(profile: &Profile, history: &History, error: f64) -> bool {
    let (of_the_path, of_a_point) = DEFAULTS.has_an_optimum;
    match (profile.method, history.reason) {
        (method, _) if method.needs_a_known_block() => false,
        (_, Reason::HasARay) => true,
        (Method::InteriorPoint, _) => false,
        (_, reason) => history.path_error > of_the_path && (reason == Reason::Diverged || error > of_a_point),
    }
}

/// What a GPU could take over, if anything.
pub fn load(profile: &Profile) -> Option<Load> {
    let products = match first(profile, &History::new(0.0))? {
        // Factorisations stay on the host.
        _ if profile.needs_factors => return None,
        Stage::InteriorPoint | Stage::Refinement | Stage::DualForm => return None,
        Stage::Newton => DEFAULTS.likely_products.1,
        Stage::Paper | Stage::Guaranteed(_) | Stage::ReducedDual | Stage::FirstOrder | Stage::Ball => {
            DEFAULTS.likely_products.0
        }
    };
    Some(Load { product: profile.product, products })
}

#[cfg(test)]
mod tests {
    use super::Stage::*;
    use super::*;

    const SMALL: Profile = Profile {
        method: Method::Auto,
        start: Start::Cold,
        tolerance: 1e-8,
        has_known_block: true,
        is_on_a_manifold: false,
        needs_factors: false,
        suits_reduced_dual: false,
        suits_first_order: false,
        pass: 1e4,
        product: 1000,
        interior_point: Some(1e8),
        dual_form: None,
        runs_on_host: true,
    };

    /// The stages, if each stalls at this error after this effort.
    fn stages(profile: Profile, error: f64, effort: f64) -> Vec<Stage> {
        let mut history = History::new(0.0);
        while let Some(stage) = next(&profile, &history) {
            history.budget = budget(&profile, &history, stage);
            (history.error, history.effort) = (error, history.effort + effort);
            history.stages.push(stage);
        }
        history.stages
    }

    #[test]
    fn stalls_lead_through_each_method_and_form_and_then_end() {
        assert_eq!(stages(SMALL, 1e-5, 0.0), [Newton, Ball, InteriorPoint, Refinement, Newton, Ball]);
        let both = Profile { dual_form: Some(2e8), suits_reduced_dual: true, ..SMALL };
        assert_eq!(stages(both, 1.0, 0.0), [ReducedDual, Newton, InteriorPoint, Refinement, DualForm, Newton]);
        let large = Profile { interior_point: None, suits_first_order: true, ..SMALL };
        assert_eq!(stages(large, 1.0, 1e30), [FirstOrder, Newton]);
        assert_eq!(stages(Profile { method: Method::Paper, has_known_block: false, ..large }, 1.0, 0.0), []);
    }

    #[test]
    fn the_cheaper_form_bounds_a_trial_or_takes_its_place() {
        let first_order = Profile { suits_first_order: true, ..SMALL };
        assert_eq!(budget(&first_order, &History::new(5.0), FirstOrder).end, 5.0 + 1e8);
        assert_eq!(stages(first_order, 1.0, 2e8)[..2], [FirstOrder, InteriorPoint]);
        let dense = Profile { pass: 1e6, interior_point: Some(1e9), ..SMALL };
        assert_eq!(stages(dense, 1.0, 0.0)[0], InteriorPoint);
        assert_eq!(stages(Profile { dual_form: Some(1e8), ..dense }, 1.0, 0.0)[..2], [DualForm, InteriorPoint]);
        assert_eq!(stages(Profile { start: Start::Narrow, ..dense }, 1.0, 0.0)[0], Newton);
    }

    #[test]
    fn a_gpu_follows_the_first_stage() {
        let profiles = [SMALL, Profile { suits_first_order: true, ..SMALL }, Profile { pass: 1e6, ..SMALL }];
        assert_eq!(profiles.each_ref().map(|own| Some(load(own)?.products)), [Some(70.0), Some(300.0), None]);
    }
}
