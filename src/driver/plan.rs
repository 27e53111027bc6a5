//! The plan: which method runs next, with what budget, and where. It is a function of the problem's [`Profile`] and of
//! the [`History`] of the solve.
//!
//! The interior-point method's cost is known beforehand, and that of the low-rank methods is not. So those have a
//! *trial*: they run until they have spent about what it would, which at worst doubles the better one's time.

use super::DEFAULTS;
use super::payback::Load;
use crate::certificate::Certifier;
use crate::methods::burer_monteiro::first_order;
use crate::methods::interior_point::Form;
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
    InteriorPoint(Form),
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
#[derive(Clone, Copy)]
pub struct Profile<'a> {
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
    /// The effort of the interior-point method in a stage, if `auto` may turn to that.
    pub cost: &'a dyn Fn(Stage) -> Option<f64>,
    pub runs_on_host: bool,
    /// An earlier attempt followed the central path to a ray that did not hold.
    pub has_left_the_path: bool,
}

impl<'a> Profile<'a> {
    /// For a solve on the host.
    pub fn new(
        certifier: &Certifier<'_>,
        (method, start): (Method, Start),
        max_rank: Option<usize>,
        cost: &'a dyn Fn(Stage) -> Option<f64>,
    ) -> Self {
        let (model, layout) = (certifier.model, certifier.host.layout);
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
            cost,
            runs_on_host: true,
            has_left_the_path: false,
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
            [.., Stage::InteriorPoint(_) | Stage::Refinement] | [.., Stage::InteriorPoint(_), Stage::Ball]
        )
    }

    /// The central path has come near an end.
    pub fn has_an_optimum(&self) -> bool {
        self.path_error <= DEFAULTS.has_an_optimum.0
    }

    /// The first stage that has followed the problem's own central path.
    pub fn first_path(&self) -> Option<Stage> {
        self.stages.iter().copied().find(|stage| matches!(stage, Stage::InteriorPoint(_)))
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
    let with_cost = |stage: Stage| Some((stage, (profile.cost)(stage)?.max(DEFAULTS.least_trial)));
    let weighted =
        |&(stage, cost): &(Stage, f64)| if stage == Stage::DualForm { cost / DEFAULTS.dual_first } else { cost };
    // The form on the faces costs what the whole one does, and so comes after it.
    let forms = [Form::Decomposed, Form::Whole, Form::OnFaces].map(Stage::InteriorPoint);
    let untried = forms
        .into_iter()
        .chain([Stage::DualForm])
        .filter(|stage| !(profile.has_left_the_path || history.stages.contains(stage)));
    let (stage, cost) = untried.filter_map(with_cost).min_by(|a, b| weighted(a).total_cmp(&weighted(b)))?;
    Some((stage, trial_of(profile, cost)))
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
    let is_short = |form: &(Stage, f64)| form.1 < passes * profile.pass;
    may_skip.then(|| untried_form(profile, history))?.filter(is_short).map(|form| form.0)
}

fn first(profile: &Profile, history: &History) -> Option<Stage> {
    match profile.method {
        Method::Paper => profile.has_known_block.then_some(Stage::Paper),
        Method::Guaranteed(constants) => profile.has_known_block.then_some(Stage::Guaranteed(constants)),
        Method::InteriorPoint => Some(Stage::InteriorPoint(Form::Whole)),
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
    let (is_auto, fallback) = (profile.method == Method::Auto, || fallback(profile, history));
    let is_spent = history.budget.is_spent(history.effort);
    match history.stages[..] {
        [] => first(profile, history),
        _ if matches!(history.reason, Reason::HasARay | Reason::Unprovable) => None,
        // Central multipliers have the widest ball.
        [.., Stage::InteriorPoint(_)] if is_auto && history.reason == Reason::LooksOfRankK => Some(Stage::Ball),
        [.., Stage::InteriorPoint(_)] | [.., Stage::InteriorPoint(_), Stage::Ball] => Some(Stage::Refinement),
        // The central path needs an interior on both sides, and the augmented Lagrangian does not.
        [.., Stage::Refinement | Stage::DualForm] if is_auto && !history.is_proved => {
            fallback().or(Some(Stage::Newton))
        }
        [.., Stage::Refinement | Stage::DualForm] => None,
        _ if is_spent && fallback().is_some() => fallback(),
        // The problem may not be k-exact, or the last digits may need second derivatives.
        [Stage::ReducedDual] => in_place_of_a_trial(profile, history).or(Some(Stage::Newton)),
        [Stage::Ball | Stage::FirstOrder] => Some(Stage::Newton),
        // CautiousAGD needs no second derivatives, and so no well-conditioned ones.
        [.., Stage::Newton] if is_auto && profile.has_known_block && history.error < DEFAULTS.worth_a_ball => {
            Some(Stage::Ball)
        }
        _ => fallback(),
    }
}

/// A trial from this effort on, and more while the method converges steadily.
fn one_trial(from: f64, trial: f64) -> Budget {
    Budget::until(from + trial).or_while_gaining(DEFAULTS.trials_to_halve.0 * trial, DEFAULTS.converging)
}

/// What the low-rank methods may still spend. Without an interior-point method to turn to, it is unlimited.
pub fn low_rank_budget(profile: &Profile, history: &History) -> Budget {
    let earlier = profile.has_left_the_path.then_some(Stage::InteriorPoint(Form::Whole));
    match history.first_path().or(earlier).and_then(profile.cost) {
        Some(cost) => {
            let (trial, least) = (trial_of(profile, cost), DEFAULTS.least_last_resort);
            let level = DEFAULTS.converging.max(history.path_error);
            Budget::until(history.effort + trial.max(least))
                .or_while_gaining((DEFAULTS.trials_to_halve.1 * trial).max(least), level)
        }
        None => untried_form(profile, history).map_or(Budget::UNLIMITED, |form| one_trial(history.began, form.1)),
    }
}

/// The budget of the stage that is about to run.
pub fn budget(profile: &Profile, history: &History, stage: Stage) -> Budget {
    let from_now =
        |cost: Option<f64>| cost.map_or(Budget::UNLIMITED, |cost| one_trial(history.effort, trial_of(profile, cost)));
    match stage {
        Stage::FirstOrder | Stage::Newton => low_rank_budget(profile, history),
        // Other stages come after these, so they must be quick.
        Stage::Ball if history.is_central() => from_now(history.first_path().and_then(profile.cost)),
        Stage::InteriorPoint(_) | Stage::DualForm => from_now((profile.cost)(stage)),
        Stage::Refinement => from_now(history.first_path().and_then(profile.cost)),
        Stage::Ball | Stage::Paper | Stage::Guaranteed(_) | Stage::ReducedDual => history.budget,
    }
}

/// Whether a search that is stuck at a point this nearly feasible and stationary may have no optimum to find.
pub fn may_have_a_ray(profile: &Profile, history: &History, error: f64) -> bool {
    match (profile.method, history.reason) {
        (method, _) if method.needs_a_known_block() => false,
        (_, Reason::HasARay) => true,
        (Method::InteriorPoint, _) => false,
        (_, reason) => !history.has_an_optimum() && (reason == Reason::Diverged || error > DEFAULTS.has_an_optimum.1),
    }
}

/// What a GPU could take over, if anything.
pub fn load(profile: &Profile) -> Option<Load> {
    let products = match first(profile, &History::new(0.0))? {
        // Factorisations stay on the host.
        _ if profile.needs_factors => return None,
        Stage::InteriorPoint(_) | Stage::Refinement | Stage::DualForm => return None,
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

    const WHOLE: Stage = InteriorPoint(Form::Whole);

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
        cost: &|stage| (stage == WHOLE).then_some(1e8),
        runs_on_host: true,
        has_left_the_path: false,
    };

    fn costs(whole: f64, dual: Option<f64>) -> impl Fn(Stage) -> Option<f64> {
        move |stage| if stage == DualForm { dual } else { (stage == WHOLE).then_some(whole) }
    }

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
        assert_eq!(stages(SMALL, 1e-5, 0.0), [Newton, Ball, WHOLE, Refinement, Newton, Ball]);
        let both = Profile { cost: &costs(1e8, Some(2e8)), suits_reduced_dual: true, ..SMALL };
        assert_eq!(stages(both, 1.0, 0.0), [ReducedDual, Newton, WHOLE, Refinement, DualForm, Newton]);
        let large = Profile { cost: &|_| None, suits_first_order: true, ..SMALL };
        assert_eq!(stages(large, 1.0, 1e30), [FirstOrder, Newton]);
        assert_eq!(stages(Profile { method: Method::Paper, has_known_block: false, ..large }, 1.0, 0.0), []);
    }

    #[test]
    fn the_cheaper_form_bounds_a_trial_or_takes_its_place() {
        let first_order = Profile { suits_first_order: true, ..SMALL };
        assert_eq!(budget(&first_order, &History::new(5.0), FirstOrder).end, 5.0 + 1e8);
        assert_eq!(stages(first_order, 1.0, 2e8)[..2], [FirstOrder, WHOLE]);
        let dense = Profile { pass: 1e6, cost: &costs(1e9, None), ..SMALL };
        assert_eq!(stages(dense, 1.0, 0.0)[0], WHOLE);
        assert_eq!(stages(Profile { cost: &costs(1e9, Some(1e8)), ..dense }, 1.0, 0.0)[..2], [DualForm, WHOLE]);
        assert_eq!(stages(Profile { start: Start::Narrow, ..dense }, 1.0, 0.0)[0], Newton);
    }

    #[test]
    fn the_cliques_come_first_and_the_faces_last() {
        let [decomposed, on_faces] = [Form::Decomposed, Form::OnFaces].map(InteriorPoint);
        let cost = &|stage| (stage != DualForm).then_some(if stage == decomposed { 1e8 } else { 1e10 });
        let expected = [decomposed, Refinement, WHOLE, Refinement, on_faces, Refinement, Newton];
        assert_eq!(stages(Profile { cost, pass: 1e6, ..SMALL }, 1.0, 0.0), expected);
    }

    #[test]
    fn a_gpu_follows_the_first_stage() {
        let profiles = [SMALL, Profile { suits_first_order: true, ..SMALL }, Profile { pass: 1e6, ..SMALL }];
        assert_eq!(profiles.each_ref().map(|own| Some(load(own)?.products)), [Some(70.0), Some(300.0), None]);
    }
}
