//! CautiousAGD, the paper's Algorithm 1: minimises Q(X) = max over γ ∈ U of q(γ, X), given
//! μI ⪯ A(γ) ⪯ LI on U, with inexact prox-maps.

use std::rc::Rc;

use super::DEFAULTS;
use super::prox::{Prox, ProxMethod};
use crate::backend::{Recurrence, Slot, Vector};
use crate::certificate::Measured;
use crate::linalg::{Tall, add_row};
use crate::methods::{Context, Iterate, Region, Search};
use crate::run::Step;
use crate::{Phase, Result};

/// μ and L.
#[derive(Clone, Copy, Debug)]
pub struct Curvature {
    pub least: f64,
    pub greatest: f64,
}

impl Curvature {
    pub fn condition(self) -> f64 {
        self.greatest / self.least
    }

    /// α = (μ̃/L̃)^½, with μ̃ = μ/2 and L̃ = L − μ/2.
    pub fn alpha(self) -> f64 {
        (2.0 * self.condition() - 1.0).sqrt().recip()
    }
}

pub struct CautiousAgd<'a> {
    context: &'a Context<'a>,
    /// Ξ_t, with the last prox-map's multipliers.
    pub iterate: Iterate<'a>,
    pub region: Region,
    curvature: Curvature,
    /// At least Q(X₀) − Opt.
    pub first_gap: f64,
    pub steps: usize,
    prox: Prox<'a>,
    /// X_t − X_{t−1}, in the iterate's unit.
    momentum: Vector,
    stride: Vector,
    /// The length of the way so far, which stands in for ‖X‖ after a start from zero.
    travelled: f64,
    /// The last step's length, over ‖X‖.
    pace: f64,
}

/// At least Q(X) − Opt, since Opt ≥ q(γ, X) − ‖∇q(γ, X)‖²/(2μ) for any γ in U.
fn gap_at(values: &[f64], weights: &[f64], gradient_norm: f64, region: &Region, curvature: Curvature) -> f64 {
    region.ascent(values, weights).max(0.0) + gradient_norm.powi(2) / (2.0 * curvature.least)
}

pub fn minimax_gap(point: &Measured, region: &Region, curvature: Curvature) -> f64 {
    gap_at(&point.residuals.values, &point.weights, point.residuals.gradient_norm, region, curvature)
}

impl<'a> CautiousAgd<'a> {
    /// From a point whose multipliers lie in the region.
    pub fn new(
        search: &mut Search<'a>,
        start: Rc<Measured>,
        region: Region,
        curvature: Curvature,
        method: ProxMethod,
    ) -> Self {
        let context = search.context;
        let [momentum, stride] = [(); 2].map(|()| context.backend().zeros(start.x.values.len()));
        let (first_gap, iterate) = (minimax_gap(&start, &region, curvature), Iterate::new(context, start));
        let prox = Prox::new(context, method, curvature.greatest, &mut search.random);
        let (steps, travelled, pace) = (0, 0.0, f64::INFINITY);
        Self { context, first_gap, iterate, region, curvature, steps, prox, momentum, stride, travelled, pace }
    }

    /// The theorem's bound on Q(X_t) − Opt.
    pub fn guarantee(&self) -> f64 {
        4.0 * self.first_gap * (1.0 - self.curvature.alpha() / 2.0).powf(self.steps as f64)
    }

    /// The steps in which the theorem's bound falls by a factor of e².
    pub fn window(&self) -> usize {
        (4.0 / self.curvature.alpha()).ceil() as usize
    }

    /// The minimiser of Q is infeasible, so U holds no γ*. It lies within (2·gap/μ)^½ of the iterate, and over that
    /// distance the constraints change by less than their violation.
    pub fn has_missed(&self) -> bool {
        let Iterate { values, weights, gradient_norm, unit, .. } = &self.iterate;
        let gap = gap_at(values, weights, unit * gradient_norm, &self.region, self.curvature);
        let reach = (self.prox.squared_jacobian() * 2.0 * gap / self.curvature.least).sqrt();
        self.steps > 0 && self.context.qmp().violation(values) > reach
    }

    fn extrapolation(&self) -> f64 {
        (1.0 - self.curvature.alpha()) / (1.0 + self.curvature.alpha())
    }

    /// One step, with its prox-map solved to the accuracy that the theorem asks.
    pub fn step(&mut self) -> Step<()> {
        self.round(1, |_| Ok(()))
    }

    /// As many steps as can do without the host, each of which is reported. Returns their number.
    pub fn advance(&mut self, search: &Search<'_>) -> Step<usize> {
        let steps = self.prox.steps_alike(self.pace).clamp(1, DEFAULTS.longest_round.min(self.window()));
        self.round(steps, |iterate| iterate.report(search, Phase::CautiousAgd))?;
        self.iterate.report(search, Phase::CautiousAgd).map(|()| steps)
    }

    /// The host watches the first prox-map. The others repeat its inner iterations, and are not read back.
    fn round(&mut self, steps: usize, between: impl Fn(&Iterate<'_>) -> Step<()>) -> Step<()> {
        let alpha = self.curvature.alpha();
        let share = if self.steps == 0 { 1.0 - alpha / 2.0 } else { alpha / 2.0 };
        let accuracy = self.guarantee() / (4.0 * self.curvature.condition()) * share;
        self.prox.solve(&self.iterate, &self.region, accuracy)?;
        self.follow_prox();
        let ending = (1..steps).try_for_each(|_| {
            between(&self.iterate)?;
            self.prox.repeat(&self.iterate).map(|()| self.follow_prox())
        });
        let length = self.iterate.unit * self.iterate.catch_up()?[Slot::Second].sqrt();
        self.travelled += steps as f64 * length;
        self.pace = length / self.iterate.scales.x.max(self.travelled);
        self.prox.moved += steps as f64 * self.pace;
        ending
    }

    /// X_{t+1} = Ξ_t − R/L and Ξ_{t+1} = X_{t+1} + β(X_{t+1} − X_t), for the R of the prox-map's multipliers.
    fn follow_prox(&mut self) {
        let (backend, beta, iterate) = (self.context.backend(), self.extrapolation(), &mut self.iterate);
        iterate.enqueue_dual(&self.prox.delta);
        let descent = ((-1.0 / self.curvature.greatest).into(), &iterate.gradient);
        backend.combine(&mut self.momentum, beta.into(), &[descent], None);
        let terms = [descent, (beta.into(), &self.momentum)];
        backend.combine(&mut self.stride, 0.0.into(), &terms, Some(Recurrence::Store(Slot::Second)));
        iterate.enqueue_primal(&self.stride);
        self.steps += 1;
    }

    /// Re-centres without losing the momentum.
    pub fn recentre(&mut self, anchor: Rc<Measured>) {
        let unit = self.iterate.unit;
        self.iterate.recentre(anchor);
        self.context.backend().add(&mut self.momentum, unit / self.iterate.unit, &[]);
    }

    /// Downloads X_t, the point that the theorem speaks of.
    pub fn current_x(&self) -> Result<Tall> {
        let mut x = self.iterate.current_x()?;
        let momentum = self.context.backend().read(&self.momentum)?;
        add_row(&mut x.values, -self.extrapolation() * self.iterate.unit, &momentum);
        Ok(x)
    }
}
