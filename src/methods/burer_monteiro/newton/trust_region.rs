//! Trust-region Newton on the augmented Lagrangian, over the manifold.
//!
//! The gradient of φ is the Lagrangian's at γ̂ = Π(γ + σq). Changes of φ are formed from the step, so they stay accurate
//! far below the rounding of φ itself.

use std::rc::Rc;

use super::local::Local;
use super::passes::Passes;
use super::precondition::Preconditioning;
use super::system::System;
use super::{DEFAULTS, Retraction, Split};
use crate::backend::{Backend, Vector};
use crate::certificate::{Arithmetic, FAILED_CHECK, Measured, Scales, matrix_size};
use crate::linalg::{CgLimits, CgOutcome, Random, Shape, Tall, add_row, dot, norm, widened, worst};
use crate::methods::{Budget, Context, Line, Search, effort_of, turned_to_objective};
use crate::operators::Operators;
use crate::problem::ExactBlock;
use crate::run::Step;
use crate::{Error, Phase};

/// A step that has been evaluated and not yet taken.
struct Trial {
    x: Tall,
    changes: Vec<f64>,
    fall: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Converged,
    /// Out of steps, or at the limit of the arithmetic.
    Stuck,
    /// X grew without bound.
    Diverged,
}

pub struct TrustRegion<'a> {
    context: &'a Context<'a>,
    split: &'a Split<'a>,
    retraction: &'a Retraction<'a>,
    /// The penalised constraints' operators, on the host and on the back end.
    penalised: Option<[&'a Operators<'a>; 2]>,
    phase: Phase,
    /// Of the values and the gradient.
    pub arithmetic: Arithmetic,
    /// γ and σ, with an entry for each function.
    pub multipliers: Vec<f64>,
    pub penalties: Vec<f64>,
    pub local: Local,
    /// Steps in the last call of `minimise`.
    pub count: usize,
    radius: Option<f64>,
    /// The Hessian is damped by this times ‖R‖/‖X‖.
    damping: f64,
    system: System<'a>,
    pub preconditioning: Preconditioning<'a>,
}

impl<'a> TrustRegion<'a> {
    pub fn new<'s: 'a>(
        search: &Search<'s>,
        (split, retraction, penalised): (&'a Split<'a>, &'a Retraction<'a>, Option<[&'a Operators<'a>; 2]>),
        phase: Phase,
        shape: &Shape,
        weights: &[f64],
    ) -> Self {
        let context = search.context;
        let empty = || Vector::from_host(Vec::new());
        let zeros = || vec![0.0; weights.len()];
        let matrix = context.certifier.host.assembled(weights);
        Self {
            context,
            split,
            retraction,
            penalised,
            phase,
            arithmetic: search.arithmetic,
            multipliers: weights.to_vec(),
            penalties: zeros(),
            local: Local {
                x: empty(),
                shape: shape.clone(),
                values: zeros(),
                weights: weights.to_vec(),
                penalties: zeros(),
                matrix,
                size: 0.0,
                gradient: empty(),
                gradient_norm: 0.0,
            },
            count: 0,
            radius: None,
            damping: DEFAULTS.first_damping,
            system: System::new(context, split, penalised.map(|both| both[1]), shape),
            preconditioning: Preconditioning::new(context.device.layout, split, retraction, context.monitor()),
        }
    }

    pub fn width(&self) -> usize {
        self.local.shape.width
    }

    pub fn x(&self) -> Tall {
        self.local.tall()
    }

    /// Runs a test that assembles A by itself, with this copy of it released meanwhile.
    pub fn without_matrix<R>(&mut self, test: impl FnOnce() -> R) -> R {
        self.local.matrix.values = Vector::from_host(Vec::new());
        let result = test();
        self.local.matrix = self.context.certifier.host.assembled(&self.local.weights);
        result
    }

    /// Moves to X, which may have another width.
    pub fn place(&mut self, mut x: Tall) {
        let is_new = x.shape() != self.local.shape;
        self.preconditioning.forget_columns(is_new);
        if is_new {
            self.local.shape = x.shape();
            self.local.gradient = Vector::from_host(Vec::new());
            self.system.reshape(&self.local.shape);
        }
        self.retraction.apply(&mut x);
        self.evaluate(x);
    }

    pub fn measure(&mut self, search: &mut Search<'_>) -> Rc<Measured> {
        let point = search.measure_solution(self.x(), &self.local.weights[1..]);
        // Where the rounding of f64 shows in the residuals, it limits Newton's steps too.
        self.arithmetic = point.arithmetic;
        point
    }

    /// γ ← γ̂, with these penalties. It forgets the trust region.
    pub fn update_multipliers(&mut self, penalties: &[f64]) {
        self.multipliers.clone_from(&self.local.weights);
        self.penalties.copy_from_slice(penalties);
        self.radius = None;
        self.evaluate(self.x());
    }

    fn evaluate(&mut self, x: Tall) {
        let certifier = self.context.certifier;
        if self.penalised.is_some() && self.arithmetic == Arithmetic::Twofold {
            self.local.values = certifier.model.qmp.exact().values(&x);
        } else if let Some([host, _]) = self.penalised {
            let half = self.local.block(x.values.iter().map(|value| value / 2.0).collect());
            let mut values = host.new_weights();
            host.slopes(&mut values, &half, &x.clone().into_vector());
            self.local.values = values.into_host();
            add_row(&mut self.local.values, 1.0, &host.layout.qmp.functions.constants);
        }
        self.split.keep_penalised(&mut self.local.values);
        self.settle(&self.passes(None), x);
        self.local.size = matrix_size(&self.context.certifier.host, &self.local.matrix);
    }

    fn passes<'p>(&self, device: Option<&'p dyn Backend>) -> Passes<'p>
    where
        'a: 'p,
    {
        Passes::new(&self.context.certifier.host, self.penalised.map(|both| both[0]), self.split, device)
    }

    /// Takes X, whose `values` are known, and forms the multipliers, the matrix and the gradient.
    fn settle(&mut self, passes: &Passes<'_>, x: Tall) {
        let (certifier, qmp, local) = (self.context.certifier, self.context.qmp(), &mut self.local);
        let (host, manifold) = (&certifier.host, self.split.manifold);
        // With all constraints on the manifold, turning the columns changes only ⟨B₀, X⟩.
        let can_turn = self.penalised.is_none() && !qmp.objective().linear.is_zero() && !x.is_ragged();
        let turned = can_turn.then(|| turned_to_objective(qmp, &x)).flatten();
        local.x = turned.unwrap_or(x).into_vector();
        for index in (0..local.weights.len()).filter(|&index| self.split.is_penalised[index]) {
            let estimate = self.multipliers[index] + self.penalties[index] * local.values[index];
            let slack = qmp.functions.inequalities[index] && estimate <= 0.0;
            (local.weights[index], local.penalties[index]) =
                if slack { (0.0, 0.0) } else { (estimate, self.penalties[index]) };
        }
        let mut weights = Vector::from_host(local.weights.clone());
        if self.penalised.is_some() {
            host.assemble(&mut local.matrix, &weights);
        }
        if self.arithmetic == Arithmetic::Twofold {
            let effort = effort_of(host.layout, 1.0, local.shape.width as f64);
            host.monitor.counters.count_other(DEFAULTS.twice_the_digits * effort);
            let x = ExactBlock { shape: local.shape.clone(), values: widened(local.x.host()) };
            local.gradient =
                certifier.model.qmp.exact().lagrangian(&x, &widened(&local.weights)).gradient.into_vector();
        } else {
            let room = std::mem::replace(&mut local.gradient, Vector::from_host(Vec::new()));
            local.gradient = passes.gradient(local, room);
        }
        if !manifold.is_empty() {
            manifold.absorb_normal_part(&local.shape, local.x.host(), local.gradient.host_mut(), &mut local.weights);
            weights.host_mut().copy_from_slice(&local.weights);
            host.assemble(&mut local.matrix, &weights);
        }
        local.gradient_norm = norm(local.gradient.host());
    }

    /// φ(X) − φ(X′) for the retraction X′ of X + length·direction.
    fn try_step(&self, passes: &Passes<'_>, direction: &[f64], length: f64) -> Trial {
        let (qmp, local) = (self.context.qmp(), &self.local);
        let mut x = self.x();
        let mut step: Vec<f64> = direction.iter().map(|value| length * value).collect();
        add_row(&mut x.values, 1.0, &step);
        if !self.split.manifold.is_empty() {
            self.retraction.apply(&mut x);
            step.iter_mut().zip(x.values.iter().zip(local.x.host())).for_each(|(step, (new, old))| *step = new - old);
        }
        let step = local.block(step);
        let (curvature, mut changes) = passes.along(local, &step, self.penalised.is_some());
        let mut rise = dot(local.gradient.host(), step.host()) + curvature / 2.0;
        if self.penalised.is_some() {
            self.split.keep_penalised(&mut changes);
            // What the penalty adds to the Lagrangian's own change.
            for (index, &change) in changes.iter().enumerate().filter(|pair| self.split.is_penalised[pair.0]) {
                let sigma = self.penalties[index];
                let before = self.multipliers[index] + sigma * local.values[index];
                let after = before + sigma * change;
                rise += match qmp.functions.inequalities[index] && before.min(after) <= 0.0 {
                    false => sigma * change * change / 2.0,
                    true => {
                        (after.max(0.0).powi(2) - before.max(0.0).powi(2)) / (2.0 * sigma) - before.max(0.0) * change
                    }
                };
            }
        }
        Trial { x, changes, fall: -rise }
    }

    fn take(&mut self, passes: &Passes<'_>, trial: Trial) {
        add_row(&mut self.local.values, 1.0, &trial.changes);
        self.settle(passes, trial.x);
    }

    /// Moves to an X with room for it, and descends along a vector of negative curvature in each row's first
    /// new column, or else in its last.
    pub fn escape(&mut self, opened: Tall, vector: &[f64], random: &mut Random) {
        let (old, new) = (self.local.shape.clone(), opened.shape());
        let column = |row: usize| old.width_of(row).min(new.width_of(row) - 1);
        self.place(opened);
        let noise = Tall::random(&new, DEFAULTS.escape_noise / (vector.len() as f64).sqrt(), random);
        let direction = Tall::filled(&new, |row, out| {
            out[column(row)..].copy_from_slice(&noise.row(row)[column(row)..]);
            out[column(row)] = vector[row];
        });
        let mut length = norm(self.local.x.host()).max(self.context.model().structure.sizes.typical);
        let (mut best, passes) = (None::<Trial>, &self.passes(None));
        for _ in 0..DEFAULTS.escape_halvings {
            let trial = self.try_step(passes, &direction.values, length);
            if best.as_ref().is_some_and(|best| trial.fall <= best.fall) {
                break;
            }
            (best, length) = (Some(trial).filter(|trial| trial.fall > 0.0), length / 2.0);
        }
        let Some(best) = best else { return };
        self.radius = self.radius.map(|radius| radius.max(DEFAULTS.after_an_escape * best.fall.sqrt()));
        self.take(passes, best);
    }

    fn solve(&mut self, gradient: Option<&[f64]>, damping: f64, limits: CgLimits) -> Step<(Vec<f64>, CgOutcome)> {
        let gradient = gradient.unwrap_or(self.local.gradient.host());
        let factor = self.preconditioning.factor.as_ref();
        let (step, outcome) = self.system.solve(&self.local, gradient, factor, damping, limits)?;
        self.preconditioning.record(&self.local.shape, outcome.steps);
        Ok((step, outcome))
    }

    /// The second-order correction of a step: it takes back what the constraints' curvature added to
    /// their linear change. Without it a large penalty confines Newton to tiny steps along a curved valley.
    fn correction(
        &mut self,
        passes: &Passes,
        (trial, linear): (&Trial, &[f64]),
        damping: f64,
        limits: CgLimits,
    ) -> Step<Vec<f64>> {
        let gradient = passes.of_excess(&self.local, &self.local.block(linear.to_vec()), &trial.changes);
        let limits = CgLimits { reduction: DEFAULTS.correction_forcing, radius: 0.0, ..limits };
        Ok(self.solve(Some(gradient.host()), damping, limits)?.0)
    }

    /// One Newton step, shortened if need be. Returns whether φ fell.
    fn step(&mut self, passes: &Passes<'_>, damping: f64, limits: CgLimits) -> Step<bool> {
        let (direction, outcome) = self.solve(None, damping, limits)?;
        let slope = -dot(self.local.gradient.host(), &direction);
        for length in DEFAULTS.step_lengths {
            let predicted = length * slope - length * length * (slope - outcome.decrease);
            let linear: Vec<f64> = direction.iter().map(|value| length * value).collect();
            let (mut trial, mut path) = (self.try_step(passes, &linear, 1.0), linear.clone());
            for _ in 0..DEFAULTS.corrections {
                if !(self.penalised.is_some() && trial.fall < DEFAULTS.uncorrected_agreement * predicted) {
                    break;
                }
                add_row(&mut path, 1.0, &self.correction(passes, (&trial, &linear), damping, limits)?);
                match self.try_step(passes, &path, 1.0) {
                    corrected if corrected.fall > trial.fall => trial = corrected,
                    _ => break,
                }
            }
            let agreement = trial.fall / predicted;
            if trial.fall > 0.0 && agreement > DEFAULTS.least_agreement {
                let reached = length * outcome.step_length;
                self.radius = Some(match agreement {
                    _ if agreement < DEFAULTS.poor_agreement => DEFAULTS.shrunk_radius * reached,
                    _ if length < 1.0 => reached,
                    _ if agreement < DEFAULTS.good_agreement => limits.radius,
                    _ => limits.radius.max(DEFAULTS.widened_radius * reached),
                });
                let change = if agreement < DEFAULTS.fair_agreement || length < 1.0 {
                    DEFAULTS.damping_change.0
                } else if outcome.converged && agreement > DEFAULTS.excellent_agreement {
                    DEFAULTS.damping_change.1
                } else {
                    1.0
                };
                self.damping = (self.damping * change).clamp(DEFAULTS.damping_limits.0, DEFAULTS.damping_limits.1);
                log::trace!("{outcome:?}, length {length}, agreement {agreement:.2}");
                self.take(passes, trial);
                return Ok(true);
            }
        }
        self.radius = Some(DEFAULTS.collapsed_radius * outcome.step_length).filter(|radius| radius.is_normal());
        Ok(false)
    }

    /// Steps until ‖R‖ ≤ target. `scales` only serve the progress lines. The host checks a device's last gradient.
    pub fn minimise(&mut self, search: &Search<'_>, target: f64, scales: &Scales, budget: &mut Budget) -> Step<Ending> {
        let (certifier, mut has_failed) = (self.context.certifier, false);
        certifier.on_device_or_host(|site| {
            if std::mem::replace(&mut has_failed, true) {
                self.evaluate(self.x());
            }
            let is_due = self.local.gradient_norm > target && self.arithmetic == Arithmetic::Double;
            let passes = &mut self.passes(is_due.then(|| site.device()).flatten());
            let ending = self.take_steps(passes, search, (target, scales), budget)?;
            if !passes.is_on_host && ending != Ending::Diverged {
                let local = &self.local;
                let mut error = self.passes(None).gradient(local, Vector::from_host(Vec::new())).into_host();
                add_row(&mut error, -1.0, local.gradient.host());
                let size = matrix_size(&certifier.host, &local.matrix) * norm(local.x.host()) + local.gradient_norm;
                if worst([norm(&error)]) > DEFAULTS.device_error * (size + scales.gradient) {
                    return Err(Error::device(FAILED_CHECK).into());
                }
            }
            Ok(ending)
        })
    }

    fn take_steps(
        &mut self,
        passes: &mut Passes,
        search: &Search,
        (target, scales): (f64, &Scales),
        budget: &mut Budget,
    ) -> Step<Ending> {
        let context = self.context;
        let (sizes, first_norm) = (&context.model().structure.sizes, self.local.gradient_norm);
        let (mut record, mut futile) = (first_norm, 0);
        self.count = 0;
        while self.local.gradient_norm > target {
            let (gradient_norm, x_norm) = (self.local.gradient_norm, norm(self.local.x.host()).max(sizes.typical));
            if !(sizes.is_in_range(x_norm, context.qmp().n) && gradient_norm.is_finite()) {
                return Ok(Ending::Diverged);
            }
            let is_stuck = self.count >= DEFAULTS.newton_steps || futile >= DEFAULTS.futile_steps;
            if is_stuck || budget.is_spent(context.effort()) {
                return Ok(Ending::Stuck);
            }
            // Damping keeps the step bounded along flat directions, and vanishes with the gradient.
            let damping = self.damping * gradient_norm / x_norm;
            self.preconditioning.refresh(&self.local, damping)?;
            let radius = *self.radius.get_or_insert((gradient_norm * x_norm).sqrt());
            let forcing = (gradient_norm / first_norm).sqrt().clamp(DEFAULTS.forcing.0, DEFAULTS.forcing.1);
            let steps = self.preconditioning.step_limit();
            let reduction = forcing.max(DEFAULTS.target_share * target / gradient_norm);
            let limits = CgLimits { radius, ..CgLimits::new(reduction, steps) };
            self.system.load(&self.local, damping, self.preconditioning.factor.is_none());
            let taken = self.step(passes, damping, limits)?;
            passes.check()?;
            self.count += 1;
            let at_rounding = self.local.gradient_norm <= DEFAULTS.roundings * f64::EPSILON * self.local.size * x_norm;
            futile = if !taken || (at_rounding && self.local.gradient_norm > 0.5 * record) { futile + 1 } else { 0 };
            record = record.min(self.local.gradient_norm);

            let errors =
                scales.errors(context.qmp(), &self.local.values, &self.local.weights[1..], self.local.gradient_norm);
            let objective = self.objective();
            budget.renew(context.effort(), errors.worst());
            let (phase, rank, x) = (self.phase, self.width(), &|| Some(self.x()));
            search.report(Line { phase, rank, objective: Some(objective), errors: Some(errors), x })?;
        }
        Ok(Ending::Converged)
    }

    /// q₀ from what is at hand: q(γ̂, X) = ⟨R + B(γ̂), X⟩/2 + c(γ̂).
    fn objective(&self) -> f64 {
        let (host, local) = (&self.context.certifier.host, &self.local);
        let mut sum = local.block(local.gradient.host().to_vec());
        host.add_linear(&mut sum, &Vector::from_host(local.weights.clone()));
        let terms = self.context.qmp().functions.constants.iter().zip(&local.values).zip(&local.weights);
        let constant: f64 = terms.map(|((constant, value), weight)| (constant - value) * weight).sum();
        dot(sum.host(), local.x.host()) / 2.0 + constant
    }
}
