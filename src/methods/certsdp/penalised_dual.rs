//! The dual of the relaxation, with its cone as an exact penalty.
//!
//! With z = (1, γ, T) and the slack matrix M(z) of the factor [X; sI], it is
//!
//!   f(z) = c(z) + penalty · min(0, λ_min(M(z)))/2,
//!
//! and has the dual's maximisers once the penalty exceeds tr(Y*) = ‖X*‖² + ks². Where there are more multipliers than X
//! can determine, c(z) includes the paper's centring term, a multiple of min(0, λ_min(A(γ)) − level).

use std::sync::Arc;

use super::DEFAULTS;
use super::tracker::Tracker;
use crate::Qmp;
use crate::backend::{Backend, Recurrence, Scalars, Slot, Vector};
use crate::linalg::{Random, dot};
use crate::methods::Context;
use crate::operators::{Operators, SlackMatrix};
use crate::run::Step;

struct Centring<'a> {
    tracker: Tracker<'a>,
    level: f64,
    /// Each has an entry for each of the QMP's own functions: 1 and γ, the supergradient, and (1, 0, …, 0).
    weights: Vector,
    slopes: Vector,
    objective: Vector,
}

/// The two parts of f at a point.
pub struct Parts {
    /// c(z).
    pub gain: f64,
    /// −min(0, λ_min(M(z)))/2.
    pub infeasibility: f64,
}

impl Parts {
    pub fn value(&self, penalty: f64) -> f64 {
        self.gain - penalty * self.infeasibility
    }
}

pub struct PenalisedDual<'a> {
    backend: &'a dyn Backend,
    /// Its functions are those of the relaxation, with their signs, and their constants for s = 1.
    pub relaxation: &'a Qmp,
    /// Where T begins in z.
    pub first_of_corner: usize,
    pub penalty: f64,
    slack: Tracker<'a>,
    centring: Option<Centring<'a>>,
    constants: Vec<f64>,
    device_constants: Vector,
}

impl<'a> PenalisedDual<'a> {
    /// With s = 1.
    pub fn new(context: &'a Context<'a>, of_corner: &'a Operators<'a>, penalty: f64, random: &mut Random) -> Self {
        let (own, qmp, relaxation) = (context.device, context.qmp(), &of_corner.layout.qmp);
        let backend = own.backend;
        let centring = (qmp.m() > qmp.n * qmp.k).then(|| Centring {
            tracker: Tracker::new(SlackMatrix::new(own, None), DEFAULTS.centring_depth, random),
            level: DEFAULTS.centring_level * context.model().structure.sizes.norms[0].largest,
            weights: own.new_weights(),
            slopes: own.new_weights(),
            objective: backend.constant(&Arc::new(qmp.unit_weights(0))),
        });
        let constants: Vec<f64> = relaxation.functions.iter().map(|function| function.constant).collect();
        let slack = Tracker::new(SlackMatrix::new(own, Some(of_corner)), DEFAULTS.lanczos_depth, random);
        let (first_of_corner, device_constants) = (qmp.m() + 1, backend.constant(&Arc::new(constants.clone())));
        Self { backend, relaxation, first_of_corner, penalty, slack, centring, device_constants, constants }
    }

    /// s². It times T is the T of the factor [X; I].
    pub fn squared_side(&self) -> f64 {
        self.slack.matrix.side.powi(2)
    }

    /// Multiplies the penalty and s² by a factor, as befits an X* whose square is that much larger. `point` stays the
    /// same point of the dual.
    pub fn stretch(&mut self, factor: f64, point: &mut [f64]) {
        self.penalty *= factor;
        self.slack.matrix.side *= factor.sqrt();
        point[self.first_of_corner..].iter_mut().for_each(|t| *t /= factor);
        self.constants[self.first_of_corner..].iter_mut().for_each(|constant| *constant *= factor);
        self.backend.write(&mut self.device_constants, 1.0, &self.constants);
    }

    /// Makes the supergradients more exact.
    pub fn sharpen(&mut self) {
        self.slack.deepen();
    }

    /// Enqueues g, with f ≤ ⟨g, ·⟩ everywhere however rough the eigenvectors, and about equality at z.
    pub fn supergradient(&mut self, z: &Vector, out: &mut Vector) {
        let backend = self.backend;
        if let Some(Centring { tracker, level, weights, slopes, objective }) = &mut self.centring {
            let weight = DEFAULTS.centring_weight * self.penalty;
            backend.add_columns(weights, 0.0, z, 1);
            tracker.follow(weights, *level, slopes);
            let less_level = (Slot::IsBelow.times(-weight * *level), &*objective);
            backend.combine(slopes, Slot::IsBelow.times(weight), &[less_level], None);
        }
        // gᵢ = cᵢ + penalty · vᵀMᵢv/2 where λ_min < 0.
        self.slack.follow(z, 0.0, out);
        backend.combine(out, Slot::IsBelow.times(self.penalty / 2.0), &[(1.0.into(), &self.device_constants)], None);
        if let Some(centring) = &self.centring {
            backend.add_columns(out, 1.0, &centring.slopes, 1);
        }
        backend.dot(z, &self.device_constants, Recurrence::Store(Slot::First));
    }

    /// The penalty's part h of a mean of supergradients. Every z that pays no penalty has ⟨h, z⟩ ≥ 0.
    pub fn cut(&self, supergradient: &[f64]) -> Vec<f64> {
        supergradient.iter().zip(&self.constants).map(|(slope, constant)| slope - constant).collect()
    }

    /// About f at the point of the last supergradient, without the centring term.
    pub fn last_value(&self, scalars: &Scalars) -> f64 {
        scalars[Slot::First] + self.penalty * scalars[Slot::Ritz].min(0.0) / 2.0
    }

    /// With sharp eigenvalues, at a point that is both on the device and on the host.
    pub fn parts(&mut self, z: &Vector, on_host: &[f64]) -> Step<Parts> {
        let mut gain = dot(&self.constants, on_host);
        if let Some(Centring { tracker, level, weights, .. }) = &mut self.centring {
            self.backend.add_columns(weights, 0.0, z, 1);
            gain += DEFAULTS.centring_weight * self.penalty * (tracker.least(weights)? - *level).min(0.0);
        }
        Ok(Parts { gain, infeasibility: (-self.slack.least(z)?).max(0.0) / 2.0 })
    }
}
