//! Newton's method as the minimiser, for small problems and for the last digits.
//!
//! The host measures every round. Columns are added along a negative eigenvector of A(γ), and dropped when they vanish.

mod coupled;
mod free_rows;
mod local;
mod passes;
mod precondition;
mod system;
mod tangent;
mod trust_region;

use std::rc::Rc;

pub use coupled::has_room_for_hessian;
pub use free_rows::{FreeRows, Retraction};
use trust_region::{Ending, TrustRegion};

use super::penalties::{Penalties, Violations};
use super::rounds::{self, Minimiser, Round};
use super::split::Split;
use super::{BurerMonteiro, DEFAULTS};
use crate::Phase;
use crate::certificate::{Effort, Errors, Measured, Spectrum};
use crate::linalg::{Tall, norm, worst};
use crate::methods::{Budget, Context, Outcome, Ranks, Reason, Search, Tried, starting_row_norm};
use crate::run::Step;

/// Where to begin, with which multipliers.
pub enum Start {
    Random(Vec<f64>),
    /// A good guess.
    From(Tall, Vec<f64>),
    /// A guess whose width is kept. The search ends at a stationary point, certified or not.
    Local(Tall, Vec<f64>),
}

impl Start {
    pub fn at(point: &Measured) -> Self {
        Self::From(point.x.clone(), point.gamma().to_vec())
    }
}

struct Newton<'s> {
    context: &'s Context<'s>,
    split: &'s Split<'s>,
    steps: TrustRegion<'s>,
    ranks: Ranks<'s>,
    /// The last point that was measured.
    point: Rc<Measured>,
    is_local: bool,
    /// It has taken over an ill-conditioned problem at its rank, with large penalties. Their errors then show as eigenvalues,
    /// and faint columns hold much.
    is_stiff: bool,
    /// The nominal size of each function's gradient, and of the objective's curvature.
    slopes: Vec<f64>,
    curvature: f64,
    /// The relative gradient at which a round ends, and the least that it is ever asked to be.
    accuracy: f64,
    finest: f64,
    /// The most that the next round may gain, if this one converged.
    gain: Option<f64>,
    /// Shrinks the weight below which columns are dropped, each time that one had to come back.
    caution: f64,
    has_dropped: bool,
    /// One has just come back, and has a round to grow.
    came_back: bool,
    has_escaped: bool,
    rounds_left: usize,
    /// Since the last update of the multipliers.
    step_count: usize,
}

/// Traces are penalised: each is one rank-one term of the Hessian, which costs CG a step and has no sparse coordinates.
pub(super) fn run(
    search: &mut Search,
    start: Start,
    phase: Phase,
    state: &mut BurerMonteiro,
    budget: &mut Budget,
) -> Step<Outcome> {
    let (penalties, given_width) = (&mut state.penalties, state.newtons_width.take());
    let (context, is_local) = (search.context, matches!(start, Start::Local(..)));
    let (model, width) = (context.model(), if let Start::Local(x, _) = &start { x.width } else { usize::MAX });
    let retraction = Retraction::new(&model.structure, width);
    let (split, ranks) =
        (Split::new(&model.qmp, &retraction.manifold), Ranks::new(context, Some(&retraction.manifold)));
    let (x, gamma) = match start {
        Start::Local(x, gamma) => (x, gamma),
        Start::From(x, gamma) => match given_width {
            Some(width) => (ranks.trimmed(x, 0.0).reshaped(&ranks.at_width(width)), gamma),
            None => (ranks.fitted(x), gamma),
        },
        Start::Random(gamma) => {
            let row_norm = if split.manifold.is_empty() { starting_row_norm(model) } else { 1.0 };
            (Tall::random(&ranks.for_a_random_start(), row_norm, &mut search.random), gamma)
        }
    };
    // Each penalty has a curvature some times the objective's, whatever the functions' units.
    let (sizes, root_n) = (&model.structure.sizes, (x.height() as f64).sqrt());
    let row_norm = norm(&x.values).max(sizes.typical) / root_n;
    let slopes = sizes.norms.iter().map(|norms| (norms.matrix * row_norm).hypot(norms.linear));
    let slopes: Vec<f64> = slopes.map(|slope| if slope > 0.0 { slope } else { 1.0 }).collect();
    let curvature = slopes[0] / (row_norm * root_n);
    let mut base: Vec<f64> = slopes.iter().map(|slope| DEFAULTS.first_penalty * curvature / (slope * slope)).collect();
    split.keep_penalised(&mut base);
    penalties.raise_to(base);
    if given_width.is_some() {
        penalties.rescale(std::iter::repeat(DEFAULTS.newtons_boost));
    }

    let on_host = split.operators(&context.certifier.host);
    let twin = on_host.as_ref().filter(|_| context.runs_on_host()).map(|host| host.twin(context.backend()));
    let on_device = twin.or_else(|| split.operators(context.device));
    let operators = [on_host.as_ref().unwrap_or(&context.certifier.host), on_device.as_ref().unwrap_or(context.device)];
    let (parts, weights) =
        ((&split, &retraction, split.has_penalties.then_some(operators)), [vec![1.0], gamma].concat());
    let mut steps = TrustRegion::new(search, parts, phase, &x.shape(), &weights);
    if given_width.is_some() {
        steps.preconditioning.expect_slow_solves();
    }
    steps.penalties.clone_from(&penalties.values);
    steps.place(x);
    let point = steps.measure(search);
    let mut newton = Newton {
        context,
        split: &split,
        steps,
        ranks,
        is_local,
        is_stiff: given_width.is_some(),
        slopes,
        curvature,
        accuracy: DEFAULTS.first_accuracy.min(point.error()),
        finest: DEFAULTS.finest_share * search.target,
        gain: None,
        caution: 1.0,
        has_dropped: false,
        came_back: false,
        has_escaped: false,
        rounds_left: DEFAULTS.max_rounds,
        step_count: 0,
        point,
    };
    rounds::run(&mut newton, search, penalties, budget)
}

impl Newton<'_> {
    fn gradient_scale(&self) -> f64 {
        let scales = &self.point.residuals.scales;
        if scales.gradient > 0.0 { scales.gradient } else { self.curvature * scales.x }
    }

    /// Drops the columns that are negligible at this error. Returns whether there were any.
    fn trim(&mut self) -> bool {
        if self.is_local || std::mem::take(&mut self.came_back) || self.ranks.is_least(&self.steps.local.shape) {
            return false;
        }
        let faint =
            (DEFAULTS.faint_per_error * self.point.error()).clamp(DEFAULTS.faint_limits.0, DEFAULTS.faint_limits.1);
        let softness = DEFAULTS.stiff * self.gradient_scale() / (self.steps.local.size * self.point.residuals.scales.x);
        let x = self
            .ranks
            .trimmed(self.steps.x(), faint * self.caution * if self.is_stiff { softness.min(1.0) } else { 1.0 });
        let is_narrower = x.values.len() < self.steps.local.x.len;
        if is_narrower {
            self.has_dropped = true;
            self.steps.place(x);
        }
        is_narrower
    }

    fn violations(&self, converged: bool) -> Violations {
        let (TrustRegion { local, multipliers, penalties, .. }, errors) = (&self.steps, self.point.residuals.errors);
        let violation = |i: usize| {
            let slack = self.context.qmp().functions.inequalities[i] && local.penalties[i] == 0.0;
            (if slack { multipliers[i] / penalties[i] } else { local.values[i] }).abs() / self.slopes[i]
        };
        let each =
            Vec::from_iter((0..penalties.len()).map(|i| if self.split.is_penalised[i] { violation(i) } else { 0.0 }));
        let lead = match errors.feasibility.max(errors.gap) {
            primal if primal <= self.finest => 1.0,
            _ if converged => f64::INFINITY,
            primal => primal / errors.stationarity,
        };
        let size = worst(each.iter().copied());
        Violations { size, each, lead: lead.max(1.0), pace: DEFAULTS.newton_pace }
    }

    /// Whether the point is worth certifying. An objective far smaller than its terms gets more digits
    /// than the certificate asks, for as long as they come easily.
    fn is_ready(&mut self, target: f64, last_error: f64, converged: bool) -> bool {
        let (residuals, error) = (&self.point.residuals, self.point.error());
        let share = (residuals.values[0].abs() / residuals.scales.gap).clamp(DEFAULTS.extra_accuracy, 1.0);
        let is_slowing = !converged || (error > DEFAULTS.tightening.1 * last_error && self.accuracy <= self.finest);
        self.finest = self.finest.min(DEFAULTS.finest_share * share * target);
        error <= if is_slowing { self.context.certifier.tolerance } else { share * target }
    }
}

impl Minimiser for Newton<'_> {
    fn minimise(&mut self, search: &mut Search<'_>, _: &mut Penalties, budget: &mut Budget) -> Step<Round> {
        let certifier = self.context.certifier;
        let ended =
            |point, reason| Ok(Round { point: Some(Rc::clone(point)), ending: Some(reason), ..Round::default() });
        let (last_error, converged) = loop {
            let Some(left) = self.rounds_left.checked_sub(1) else { return ended(&self.point, Reason::Stalled) };
            let target = self.accuracy.max(self.finest).max(f64::EPSILON) * self.gradient_scale();
            let ending = self.steps.minimise(search, target, &self.point.residuals.scales, budget)?;
            if ending == Ending::Diverged {
                // With a feasible dual, any penalty bounds the augmented Lagrangian.
                return ended(&self.point, Reason::Diverged);
            }
            let last_error = std::mem::replace(&mut self.point, self.steps.measure(search)).error();
            (self.rounds_left, self.step_count) = (left, self.step_count + self.steps.count);
            log::debug!("{ending:?} after {} steps: {:?}", self.step_count, self.point.residuals.errors);
            if !self.trim() {
                break (last_error, ending == Ending::Converged);
            }
        };
        // A first guess whose spare columns all vanished is very likely right, and is tested at the end.
        let is_narrow = !self.has_escaped && self.ranks.is_least(&self.steps.local.shape);
        let is_quick = self.step_count <= DEFAULTS.few_steps;
        let is_trusted = self.is_local || (!self.split.has_penalties && is_narrow && (self.has_dropped || is_quick));
        self.gain =
            converged.then_some(if is_trusted && is_quick { DEFAULTS.newtons_gain } else { DEFAULTS.tightening.0 });
        let is_ready = self.is_ready(search.target, last_error, converged);
        let (local, residuals) = (&self.steps.local, &self.point.residuals);
        let violation = if self.is_stiff { residuals.errors.feasibility.min(1.0) } else { 0.0 };
        Ok(Round {
            is_ready,
            error: self.point.error(),
            objective: residuals.values[0],
            point: Some(Rc::clone(&self.point)),
            violations: Some(self.violations(converged)),
            is_worth_a_look: !is_trusted,
            noise: DEFAULTS.eigenvalue_per_drift * local.gradient_norm / residuals.scales.x
                + DEFAULTS.eigenvalue_per_violation * local.size * violation,
            harmless: search.target * certifier.curvature_scale(residuals),
            work: 1,
            patience: DEFAULTS.idle_rounds,
            ending: None,
        })
    }

    fn measure(&mut self, search: &mut Search<'_>) -> Step<Rc<Measured>> {
        Ok(self.steps.measure(search))
    }

    fn certify(&mut self, search: &mut Search<'_>, point: &Rc<Measured>) -> Step<Tried> {
        let tried = self.steps.without_matrix(|| search.certify(point));
        self.steps.arithmetic = search.arithmetic;
        tried
    }

    fn sharpen(&mut self, _: &Search<'_>, point: &Measured) -> bool {
        // The next round must take a step, which new multipliers see to if the fault is theirs.
        let Errors { feasibility, stationarity, .. } = point.residuals.errors;
        let reached = if self.is_stiff { stationarity.max(feasibility) } else { stationarity };
        self.finest = DEFAULTS.sharper_share * self.finest.min(reached.max(f64::EPSILON));
        self.accuracy = self.finest;
        true
    }

    fn spectrum(&mut self, search: &mut Search<'_>, level: f64) -> Step<Spectrum> {
        search.spectrum(&self.steps.local.matrix, level, Effort::Glance)
    }

    /// It leaves a false minimum along the vector that shows it up. A step's cost is cubic in the width, so that grows
    /// as little as it may.
    fn widen(&mut self, search: &mut Search<'_>, spectrum: Spectrum, _: f64) -> Step<bool> {
        let Some(mut vector) = spectrum.descent else { return Ok(false) };
        if self.is_local {
            self.rounds_left = 0;
            return Ok(false);
        }
        let Some(opened) = self.ranks.opened(self.steps.x(), vector.host_mut(), DEFAULTS.growth.0) else {
            return Ok(false);
        };
        if opened.values.len() > self.steps.local.x.len && std::mem::take(&mut self.has_dropped) {
            (self.caution, self.came_back) = (self.caution / DEFAULTS.faint_fall, self.is_stiff);
        }
        self.steps.escape(opened, vector.host(), &mut search.random);
        // The next round must see the new column grow, and need not finish at a rank that may still be short.
        let gradient = self.steps.local.gradient_norm / self.gradient_scale();
        self.accuracy = (DEFAULTS.sharper_share * gradient).min(DEFAULTS.first_accuracy);
        self.finest = self.finest.min(DEFAULTS.sharper_share * gradient).max(f64::EPSILON);
        self.has_escaped = true;
        Ok(true)
    }

    fn update_multipliers(&mut self, penalties: &Penalties) {
        if let Some(gain) = self.gain {
            let (least, most) = (gain * self.accuracy, DEFAULTS.tightening.1 * self.accuracy);
            self.accuracy = (DEFAULTS.tightening.0 * self.point.residuals.errors.feasibility).clamp(least, most);
        }
        self.step_count = 0;
        if self.split.has_penalties {
            self.steps.update_multipliers(&penalties.values);
        }
    }
}
