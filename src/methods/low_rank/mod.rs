//! The augmented Lagrangian on a low-rank factor (Burer and Monteiro), for many constraints.
//!
//! A factor of more than k columns is the same QMP with zero columns added to every Bᵢ. Columns are
//! added along a negative eigenvector of A(γ), and dropped when they vanish.

mod coupled;
pub mod free_rows;
mod local;
mod newton;
mod parameters;
mod precondition;
mod split;
mod system;
mod tangent;

use std::rc::Rc;

use newton::{Ending, Newton};
use parameters::DEFAULTS;
pub use split::Retraction;
use split::Split;

use crate::Phase;
use crate::certificate::{Effort, Errors, Measured, Spectrum};
use crate::linalg::{Tall, norm, worst};
use crate::methods::{Budget, Context, Outcome, Ranks, Reason, Search, Tried, starting_row_norm};
use crate::operators::Operators;
use crate::run::{Stall, Step};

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

struct Lagrangian<'s, 'a> {
    search: &'s mut Search<'a>,
    context: &'a Context<'a>,
    split: &'s Split<'s>,
    newton: Newton<'s>,
    ranks: Ranks<'a>,
    is_local: bool,
    /// The nominal size of each function's gradient.
    slopes: Vec<f64>,
    /// The nominal size of the objective's curvature.
    curvature: f64,
    /// The relative gradient at which the next round ends, and the least that it is ever asked to be.
    accuracy: f64,
    finest: f64,
    /// Shrinks the weight below which columns are dropped, each time that one had to come back.
    caution: f64,
    has_dropped: bool,
    has_escaped: bool,
    error_record: Stall,
    last_violation: f64,
}

/// The method between two runs.
#[derive(Default)]
pub struct LowRank {
    /// Those of the last run, if its budget cut it short.
    penalties: Option<Vec<f64>>,
}

/// A run on its own. `phase` names the progress lines.
pub fn solve(search: &mut Search<'_>, start: Start, phase: Phase, mut budget: Budget) -> Step<Outcome> {
    LowRank::default().run(search, start, phase, &mut budget)
}

impl LowRank {
    pub fn run(&mut self, search: &mut Search<'_>, start: Start, phase: Phase, budget: &mut Budget) -> Step<Outcome> {
        let (context, is_local) = (search.context, matches!(start, Start::Local(..)));
        let width = if let Start::Local(x, _) = &start { x.width } else { usize::MAX };
        let split = Split::new(&context.model().structure, width);
        let manifold = &*split.retraction.manifold;
        let ranks = Ranks::new(context, Some(manifold));
        let (x, gamma) = match start {
            Start::Local(x, gamma) => (x, gamma),
            Start::From(x, gamma) => (ranks.fitted(x), gamma),
            Start::Random(gamma) => {
                let row_norm = if manifold.is_empty() { starting_row_norm(context.model()) } else { 1.0 };
                (Tall::random(&ranks.for_a_random_start(), row_norm, &mut search.random), gamma)
            }
        };
        let on = |backend| split.penalised.as_ref().map(|layout| Operators::new(backend, layout, context.monitor()));
        let on_host = on(context.certifier.host.backend);
        let twin = on_host.as_ref().filter(|_| context.runs_on_host()).map(|host| host.twin(context.backend()));
        let on_device = twin.or_else(|| on(context.backend()));
        let operators =
            [on_host.as_ref().unwrap_or(&context.certifier.host), on_device.as_ref().unwrap_or(context.device)];
        let penalised = split.has_penalties.then_some(operators);
        let mut method = Lagrangian {
            context,
            split: &split,
            newton: Newton::new(search, &split, penalised, phase, &x.shape(), &[vec![1.0], gamma].concat()),
            ranks,
            is_local,
            slopes: Vec::new(),
            curvature: 0.0,
            accuracy: DEFAULTS.first_accuracy,
            finest: DEFAULTS.finest_share * search.target,
            caution: 1.0,
            has_dropped: false,
            has_escaped: false,
            error_record: Stall::HALVING,
            last_violation: f64::INFINITY,
            search,
        };
        method.set_penalties(&x);
        self.penalties.take().into_iter().for_each(|earlier| method.newton.penalties = earlier);
        method.newton.place(x);
        let outcome = method.run(budget);
        if outcome.is_err() {
            method.measure();
        }
        self.penalties = budget.is_spent(context.effort()).then_some(method.newton.penalties);
        outcome
    }
}

impl Lagrangian<'_, '_> {
    /// Gives each penalty a curvature some times the objective's, whatever the functions' units.
    fn set_penalties(&mut self, x: &Tall) {
        let (sizes, root_n) = (&self.context.model().structure.sizes, (x.height() as f64).sqrt());
        let row_norm = norm(&x.values).max(sizes.typical) / root_n;
        let slopes = sizes.norms.iter().map(|norms| (norms.matrix * row_norm).hypot(norms.linear));
        self.slopes = slopes.map(|slope| if slope > 0.0 { slope } else { 1.0 }).collect();
        self.curvature = self.slopes[0] / (row_norm * root_n);
        let penalty = |(slope, &penalised): (&f64, &bool)| {
            if penalised { DEFAULTS.first_penalty * self.curvature / (slope * slope) } else { 0.0 }
        };
        self.newton.penalties = self.slopes.iter().zip(&self.split.is_penalised).map(penalty).collect();
    }

    /// With a constant objective the optimal multipliers are zero, and the method's own are only a means.
    fn measure(&mut self) -> Rc<Measured> {
        let is_constant = self.context.qmp().objective().is_constant();
        let gamma: Vec<f64> =
            self.newton.local.weights[1..].iter().map(|&own| if is_constant { 0.0 } else { own }).collect();
        let point = self.search.measure(self.newton.x(), &gamma);
        // Where the rounding of f64 shows in the residuals, it limits Newton's steps too.
        self.newton.arithmetic = point.arithmetic;
        point
    }

    fn gradient_scale(&self, point: &Measured) -> f64 {
        let scales = &point.residuals.scales;
        if scales.gradient > 0.0 { scales.gradient } else { self.curvature * scales.x }
    }

    /// Drops the columns that are negligible at this error. Returns whether there were any.
    fn trim(&mut self, error: f64) -> bool {
        if self.is_local || self.ranks.is_least(&self.newton.local.shape) {
            return false;
        }
        let faint = (DEFAULTS.faint_per_error * error).clamp(DEFAULTS.faint_limits.0, DEFAULTS.faint_limits.1);
        let x = self.ranks.trimmed(self.newton.x(), faint * self.caution);
        let is_narrower = x.values.len() < self.newton.local.x.len;
        if is_narrower {
            self.has_dropped = true;
            self.newton.place(x);
        }
        is_narrower
    }

    /// Leaves a false minimum along the vector that shows it up. Returns whether there was one.
    fn escape(&mut self, point: &Rc<Measured>, spectrum: Option<Spectrum>) -> bool {
        let Some(Spectrum { descent: Some(mut vector), estimate, .. }) = spectrum else { return false };
        self.search.incumbent.note_eigenvalue(self.context.certifier, point, estimate);
        let Some(opened) = self.ranks.opened(self.newton.x(), vector.host_mut()) else {
            return false;
        };
        if opened.values.len() > self.newton.local.x.len && std::mem::take(&mut self.has_dropped) {
            self.caution /= DEFAULTS.faint_fall;
        }
        log::debug!("eigenvalue {estimate:.1e} at rank {}", self.newton.width());
        self.newton.escape(opened, vector.host(), &mut self.search.random);
        // The next round must see the new column grow, and need not finish at a rank that may still be short.
        let gradient = self.newton.local.gradient_norm / self.gradient_scale(point);
        self.accuracy = (DEFAULTS.sharper_share * gradient).min(DEFAULTS.first_accuracy);
        self.finest = self.finest.min(DEFAULTS.sharper_share * gradient).max(f64::EPSILON);
        (self.error_record, self.has_escaped) = (Stall::HALVING, true);
        true
    }

    /// An eigenvalue of A(γ) this small may be the gradient's doing.
    fn eigenvalue_noise(&self, point: &Measured) -> f64 {
        DEFAULTS.eigenvalue_per_drift * self.newton.local.gradient_norm / point.residuals.scales.x
    }

    /// Each constraint's distance from holding, or for an inequality from being slack or tight as its
    /// multiplier says, in units of X.
    fn violations(&self) -> Vec<f64> {
        let Newton { local, multipliers, penalties, .. } = &self.newton;
        let violation = |i: usize| {
            let slack = self.context.qmp().functions.inequalities[i] && local.penalties[i] == 0.0;
            (if slack { multipliers[i] / penalties[i] } else { local.values[i] }).abs() / self.slopes[i]
        };
        (0..penalties.len()).map(|i| if self.split.is_penalised[i] { violation(i) } else { 0.0 }).collect()
    }

    /// γ ← γ̂, with larger penalties on the constraints that lag.
    fn update_multipliers(&mut self, errors: Errors, converged: bool) {
        let violations = self.violations();
        let (violation, primal) = (worst(violations.iter().copied()), errors.feasibility.max(errors.gap));
        self.newton.multipliers.clone_from(&self.newton.local.weights);
        let rate = violation / std::mem::replace(&mut self.last_violation, violation);
        if rate > DEFAULTS.slow_rate && primal > self.finest && (converged || errors.stationarity < primal) {
            let penalties = self.newton.penalties.iter_mut().zip(&violations);
            let lagging = penalties.filter(|(_, own)| **own >= DEFAULTS.lagging_share * violation);
            lagging.for_each(|(penalty, _)| *penalty *= DEFAULTS.penalty_growth);
        }
        self.newton.refresh();
    }

    /// Whether a point is worth certifying. An objective far smaller than its terms gets more digits
    /// than the certificate asks, for as long as they come easily.
    fn is_ready(&mut self, point: &Measured, last_error: f64, converged: bool) -> bool {
        let share = (point.residuals.values[0].abs() / point.residuals.scales.gap).clamp(DEFAULTS.extra_accuracy, 1.0);
        let is_slowing =
            !converged || (point.error() > DEFAULTS.tightening.1 * last_error && self.accuracy <= self.finest);
        self.finest = self.finest.min(DEFAULTS.finest_share * share * self.search.target);
        point.error() <= if is_slowing { self.context.certifier.tolerance } else { share * self.search.target }
    }

    fn run(&mut self, budget: &mut Budget) -> Step<Outcome> {
        let (context, certifier) = (self.context, self.context.certifier);
        let mut point = self.measure();
        self.accuracy = self.accuracy.min(point.error());
        // Since the last update of the multipliers.
        let mut steps = 0;
        for _ in 0..DEFAULTS.max_rounds {
            let target = self.accuracy.max(self.finest).max(f64::EPSILON) * self.gradient_scale(&point);
            let ending = self.newton.minimise(self.search, target, &point.residuals.scales, budget)?;
            if ending == Ending::Diverged {
                // With a feasible dual, any penalty bounds the augmented Lagrangian.
                return Ok(Outcome::HandOver(point, Reason::Diverged));
            }
            let (last_error, converged) = (point.error(), ending == Ending::Converged);
            point = self.measure();
            steps += self.newton.steps;
            log::debug!("{ending:?} after {steps} steps at rank {}: {:?}", point.x.width, point.residuals.errors);
            // Without a manifold a bound may take longer than the whole budget.
            let may_bound = budget.end.is_infinite() || context.model().structure.covering().is_some();
            if self.search.auxiliary().is_none() && may_bound {
                self.search.incumbent.track_bound(certifier, &point)?;
            }
            if self.trim(point.error()) {
                continue;
            }

            let is_manifold = !self.split.has_penalties;
            // A first guess whose spare columns all vanished is very likely right, and is tested at the end.
            let is_narrow = !self.has_escaped && self.ranks.is_least(&self.newton.local.shape);
            let is_quick = steps <= DEFAULTS.few_steps;
            let is_trusted = self.is_local || (is_manifold && is_narrow && (self.has_dropped || is_quick));
            let spectrum = if self.is_ready(&point, last_error, converged) {
                let tried = self.newton.without_matrix(|| self.search.certify(&point))?;
                self.newton.arithmetic = self.search.arithmetic;
                let spectrum = match tried {
                    Tried::Accepted(candidate) => return Ok(Outcome::Converged(candidate)),
                    Tried::Refused(spectrum) => spectrum.filter(|spectrum| {
                        spectrum.descent.is_some() && spectrum.estimate < -self.eigenvalue_noise(&point)
                    }),
                };
                if spectrum.is_none() {
                    self.finest =
                        DEFAULTS.sharper_share * self.finest.min(point.residuals.errors.stationarity.max(f64::EPSILON));
                    self.accuracy = self.finest;
                } else if self.is_local {
                    break;
                }
                spectrum
            } else if is_trusted {
                None
            } else {
                let slack =
                    self.eigenvalue_noise(&point).max(self.search.target * certifier.curvature_scale(&point.residuals));
                Some(self.search.spectrum(&self.newton.local.matrix, slack, Effort::Glance)?)
            };
            if self.escape(&point, spectrum) && !budget.is_spent(context.effort()) {
                continue;
            }

            if converged {
                let quick = if is_trusted && is_quick { DEFAULTS.newtons_gain } else { DEFAULTS.tightening.0 };
                let (least, most) = (quick * self.accuracy, DEFAULTS.tightening.1 * self.accuracy);
                self.accuracy = (DEFAULTS.tightening.0 * point.residuals.errors.feasibility).clamp(least, most);
            }
            steps = 0;
            if !is_manifold {
                self.update_multipliers(point.residuals.errors, converged);
            }
            if self.error_record.update(point.error(), 1) > DEFAULTS.idle_rounds || budget.is_spent(context.effort()) {
                break;
            }
        }
        Ok(Outcome::HandOver(point, Reason::Stalled))
    }
}
