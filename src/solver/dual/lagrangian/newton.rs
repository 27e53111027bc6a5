//! Trust-region Newton on the augmented Lagrangian, over the manifold.
//!
//! It minimises φ(X) = q₀ + Σ γᵢqᵢ + σᵢqᵢ²/2 over the penalised constraints, where an inequality's
//! term is flat once γᵢ + σᵢqᵢ < 0. The gradient is the Lagrangian's at γ̂ = γ + σq. Changes of φ are
//! formed from the step, so they stay accurate far below the rounding of φ itself.

use super::knob;
use super::precondition::{Preconditioning, SLOW_SOLVE};
use super::rank::turned_to_objective;
use super::split::Split;
use super::system::System;
use crate::Phase;
use crate::backend::Vector;
use crate::certificate::residuals::Scales;
use crate::certificate::spectrum::matrix_size;
use crate::linalg::{CgLimits, Tall, add_row, dot, norm};
use crate::monitor::Step;
use crate::operators::{Assembled, Operators};
use crate::solver::context::{Context, Line};

/// The state at one X, on the host.
pub struct Local {
    pub x: Vector,
    /// The penalised constraints' values, and zero for the other functions.
    pub values: Vec<f64>,
    /// 1, then γ̂ and the manifold's multipliers.
    pub weights: Vec<f64>,
    /// σ for the constraints whose penalty is active, else zero.
    pub penalties: Vec<f64>,
    pub matrix: Assembled,
    /// At least ‖A‖₂.
    pub size: f64,
    pub gradient: Vector,
    pub gradient_norm: f64,
}

impl Local {
    pub fn tall(&self, width: usize) -> Tall {
        Tall { width, values: self.x.host().to_vec() }
    }
}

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

pub struct Newton<'a> {
    context: &'a Context<'a>,
    split: &'a Split,
    /// The penalised constraints' operators, on the host and on the back end.
    penalised: Option<[&'a Operators<'a>; 2]>,
    pub phase: Phase,
    /// γ and σ, with an entry for each function.
    pub multipliers: Vec<f64>,
    pub penalties: Vec<f64>,
    pub local: Local,
    /// Steps in the last call of `minimise`.
    pub steps: usize,
    radius: Option<f64>,
    system: System<'a>,
    pub preconditioning: Preconditioning,
}

impl<'a> Newton<'a> {
    pub fn new(
        context: &'a Context<'a>,
        split: &'a Split,
        penalised: Option<[&'a Operators<'a>; 2]>,
        width: usize,
        weights: &[f64],
    ) -> Self {
        let empty = || Vector::from_host(Vec::new());
        let zeros = || vec![0.0; weights.len()];
        let matrix = context.judge.host.assembled(weights);
        Self {
            context,
            split,
            penalised,
            phase: Phase::Lagrangian,
            multipliers: weights.to_vec(),
            penalties: zeros(),
            local: Local {
                x: empty(),
                values: zeros(),
                weights: weights.to_vec(),
                penalties: zeros(),
                matrix,
                size: 0.0,
                gradient: empty(),
                gradient_norm: 0.0,
            },
            steps: 0,
            radius: None,
            system: System::new(context, split, penalised.map(|both| both[1]), width),
            preconditioning: Preconditioning::default(),
        }
    }

    pub fn width(&self) -> usize {
        self.system.width
    }

    pub fn x(&self) -> Tall {
        self.local.tall(self.width())
    }

    /// Moves to X, which may have another width.
    pub fn place(&mut self, mut x: Tall) {
        self.preconditioning.forget_columns(x.width != self.width());
        if x.width != self.width() {
            self.system = System::new(self.context, self.split, self.penalised.map(|both| both[1]), x.width);
        }
        self.split.manifold.retract(&mut x);
        self.evaluate(x);
    }

    /// Evaluates everything afresh, after a change of γ or σ.
    pub fn refresh(&mut self) {
        self.evaluate(self.x());
    }

    fn evaluate(&mut self, x: Tall) {
        if let Some([host, _]) = self.penalised {
            let half = Vector::from_host(x.values.iter().map(|value| value / 2.0).collect());
            let mut values = host.new_weights();
            host.slopes(&mut values, &half, &Vector::from_host(x.values.clone()));
            self.local.values = values
                .host()
                .iter()
                .zip(host.layout.qmp.functions.iter())
                .map(|(value, function)| value + function.constant)
                .collect();
        }
        self.settle(x);
    }

    /// Takes X, whose `values` are known, and forms the multipliers, the matrix and the gradient.
    fn settle(&mut self, x: Tall) {
        let (host, qmp, local) = (&self.context.judge.host, self.context.qmp(), &mut self.local);
        host.monitor.on_host(|| {
            let turned = self.split.can_turn.then(|| turned_to_objective(qmp, &x)).flatten();
            local.x = Vector::from_host(turned.unwrap_or(x).values);
            for index in (0..local.weights.len()).filter(|&index| self.split.is_penalised[index]) {
                let estimate = self.multipliers[index] + self.penalties[index] * local.values[index];
                let slack = qmp.functions[index].inequality && estimate <= 0.0;
                (local.weights[index], local.penalties[index]) =
                    if slack { (0.0, 0.0) } else { (estimate, self.penalties[index]) };
            }
            let mut weights = Vector::from_host(local.weights.clone());
            if self.penalised.is_some() {
                host.assemble(&mut local.matrix, &weights);
            }
            if local.gradient.len != local.x.len {
                local.gradient = host.backend.zeros(local.x.len);
            }
            host.apply(&mut local.gradient, 0.0, &local.matrix, &local.x, None);
            host.add_linear(&mut local.gradient, &weights);
            if !self.split.manifold.is_empty() {
                self.split.manifold.absorb_normal_part(local.x.host(), local.gradient.host_mut(), &mut local.weights);
                weights.host_mut().copy_from_slice(&local.weights);
                host.assemble(&mut local.matrix, &weights);
            }
            local.gradient_norm = norm(local.gradient.host());
            local.size = matrix_size(host, &local.matrix);
        });
    }

    /// φ(X) − φ(X′) for the retraction X′ of X + length·direction.
    fn try_step(&self, direction: &[f64], length: f64) -> Trial {
        let (host, qmp, local) = (&self.context.judge.host, self.context.qmp(), &self.local);
        host.monitor.on_host(|| {
            let mut x = self.x();
            let mut step: Vec<f64> = direction.iter().map(|value| length * value).collect();
            add_row(&mut x.values, 1.0, &step);
            if !self.split.manifold.is_empty() {
                self.split.manifold.retract(&mut x);
                step.iter_mut()
                    .zip(x.values.iter().zip(local.x.host()))
                    .for_each(|(step, (new, old))| *step = new - old);
            }
            let (step, mut image) = (Vector::from_host(step), host.backend.zeros(x.values.len()));
            host.apply(&mut image, 0.0, &local.matrix, &step, None);
            let mut rise = dot(local.gradient.host(), step.host()) + dot(image.host(), step.host()) / 2.0;
            let mut changes = host.new_weights();
            if let Some([penalised, _]) = self.penalised {
                host.backend.combine(&mut image, 0.0.into(), &[(1.0.into(), &local.x), (0.5.into(), &step)], None);
                penalised.slopes(&mut changes, &image, &step);
                // What the penalty adds to the Lagrangian's own change.
                for (index, &change) in
                    changes.host().iter().enumerate().filter(|(index, _)| self.split.is_penalised[*index])
                {
                    let sigma = self.penalties[index];
                    let before = self.multipliers[index] + sigma * local.values[index];
                    let after = before + sigma * change;
                    rise += match qmp.functions[index].inequality && before.min(after) <= 0.0 {
                        false => sigma * change * change / 2.0,
                        true => {
                            (after.max(0.0).powi(2) - before.max(0.0).powi(2)) / (2.0 * sigma)
                                - before.max(0.0) * change
                        }
                    };
                }
            }
            Trial { x, changes: changes.host().to_vec(), fall: -rise }
        })
    }

    fn take(&mut self, trial: Trial) {
        add_row(&mut self.local.values, 1.0, &trial.changes);
        self.settle(trial.x);
    }

    /// Adds `columns` columns, and descends along a unit vector of negative curvature in the first.
    pub fn escape(&mut self, vector: &[f64], columns: usize) {
        let (old, width) = (self.width(), self.width() + columns);
        self.place(self.x().with_width(width));
        // The other new columns get a faint start, since zero is stationary for them.
        let mut direction = Tall::random(
            vector.len(),
            width,
            0.03 / (vector.len() as f64).sqrt(),
            &mut self.context.random.borrow_mut(),
        );
        for (row, &value) in vector.iter().enumerate() {
            direction.row_mut(row)[..old].fill(0.0);
            direction.row_mut(row)[old] = value;
        }
        for faint in [true, false] {
            let mut length = norm(self.local.x.host()).max(self.context.judge.model.sizes.typical);
            let mut best: Option<Trial> = None;
            for _ in 0..30 {
                let trial = self.try_step(&direction.values, length);
                match &best {
                    Some(best) if trial.fall <= best.fall => break,
                    _ => best = Some(trial).filter(|trial| trial.fall > 0.0),
                }
                length /= 2.0;
            }
            if let Some(trial) = best {
                self.radius = self.radius.map(|radius| radius.max(3.0 * trial.fall.sqrt()));
                return self.take(trial);
            }
            if faint {
                (0..vector.len())
                    .for_each(|row| direction.row_mut(row)[old + 1..].iter_mut().for_each(|value| *value *= 1e-5));
            }
        }
    }

    /// Steps until ‖R‖ ≤ target. `scales` only serve the progress lines.
    pub fn minimise(&mut self, target: f64, max_steps: usize, scales: &Scales) -> Step<Ending> {
        let (context, host) = (self.context, &self.context.judge.host);
        let (sizes, first_norm) = (&context.judge.model.sizes, self.local.gradient_norm);
        let (mut record, mut futile) = (first_norm, 0);
        self.steps = 0;
        while self.local.gradient_norm > target {
            let (gradient_norm, x_norm) = (self.local.gradient_norm, norm(self.local.x.host()).max(sizes.typical));
            if !(x_norm <= 1e7 * sizes.greatest * (context.qmp().n as f64).sqrt() && gradient_norm.is_finite()) {
                return Ok(Ending::Diverged);
            }
            if self.steps >= max_steps || futile >= 4 || context.monitor().products.get() > context.budget.get() {
                return Ok(Ending::Stuck);
            }
            // Damping keeps the step bounded along flat directions, and vanishes with the gradient.
            let damping = knob("DAMP", 1.0) * gradient_norm / x_norm;
            host.monitor.on_host(|| self.preconditioning.refresh(host, self.split, &self.local, damping))?;
            let radius = *self.radius.get_or_insert((gradient_norm * x_norm).sqrt());
            let forcing = (gradient_norm / first_norm).sqrt().clamp(knob("FMIN", 0.01), knob("FMAX", 0.1));
            let steps = if self.preconditioning.is_wanted { knob("CGMAX", 500.0) as usize } else { SLOW_SOLVE };
            let limits =
                CgLimits { reduction: forcing.max(0.3 * target / gradient_norm), radius, steps, ..CgLimits::default() };
            let (direction, outcome) = self.system.solve(&self.local, &self.preconditioning, damping, limits)?;
            let width = self.width();
            self.preconditioning.record(host, self.split, width, outcome.steps);
            self.steps += 1;

            let slope = -dot(self.local.gradient.host(), &direction);
            let mut taken = false;
            for length in [1.0, 0.4, 0.1, 0.02] {
                let trial = self.try_step(&direction, length);
                let agreement = trial.fall / (length * slope - length * length * (slope - outcome.decrease));
                if trial.fall > 0.0 && agreement > 0.01 {
                    let reached = length * outcome.step_length;
                    self.radius = Some(if length < 1.0 {
                        reached
                    } else if agreement < 0.25 {
                        reached / 2.0
                    } else if agreement > 0.7 {
                        radius.max(2.5 * reached)
                    } else {
                        radius
                    });
                    log::trace!(
                        "cg {} {} {} len {length} agree {agreement:.2} radius {radius:.1e} factor {}",
                        outcome.steps,
                        outcome.converged,
                        outcome.negative_curvature,
                        self.preconditioning.factor.is_some()
                    );
                    self.take(trial);
                    taken = true;
                    break;
                }
            }
            if !taken {
                self.radius = Some(0.005 * outcome.step_length).filter(|radius| radius.is_normal());
            }
            let at_rounding = self.local.gradient_norm <= 30.0 * f64::EPSILON * self.local.size * x_norm;
            futile = if !taken || (at_rounding && self.local.gradient_norm > 0.5 * record) { futile + 1 } else { 0 };
            record = record.min(self.local.gradient_norm);

            let errors =
                scales.errors(context.qmp(), &self.local.values, &self.local.weights[1..], self.local.gradient_norm);
            let objective = self.objective();
            context.report(Line {
                phase: self.phase,
                rank: self.width(),
                objective: Some(objective),
                errors: Some(errors),
                x: &|| Some(self.x()),
            })?;
        }
        Ok(Ending::Converged)
    }

    /// q₀ from what is at hand: q(γ̂, X) = ⟨R + B(γ̂), X⟩/2 + c(γ̂).
    fn objective(&self) -> f64 {
        let (host, local) = (&self.context.judge.host, &self.local);
        let mut sum = Vector::from_host(local.gradient.host().to_vec());
        host.add_linear(&mut sum, &Vector::from_host(local.weights.clone()));
        let constants =
            self.context.qmp().functions.iter().zip(&local.values).map(|(function, value)| function.constant - value);
        dot(sum.host(), local.x.host()) / 2.0
            + constants.zip(&local.weights).map(|(constant, weight)| constant * weight).sum::<f64>()
    }

    /// Forgets the trust region, after a change of the function.
    pub fn reset_radius(&mut self) {
        self.radius = None;
    }
}
