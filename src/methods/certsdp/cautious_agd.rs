//! CautiousAGD, the paper's Algorithm 1: minimises Q(X) = max over γ ∈ U of q(γ, X), given
//! μI ⪯ A(γ) ⪯ LI on U, with inexact prox-maps.

use std::rc::Rc;

use super::prox::{Prox, ProxMethod};
use crate::Result;
use crate::backend::{Recurrence, Slot, Vector};
use crate::certificate::Measured;
use crate::linalg::{Tall, add_row};
use crate::methods::context::Context;
use crate::methods::iterate::Iterate;
use crate::methods::region::Region;
use crate::run::monitor::Step;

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
}

/// At least Q(X) − Opt, since Opt ≥ q(γ, X) − ‖∇q(γ, X)‖²/(2μ) for any γ in U.
pub fn minimax_gap(point: &Measured, region: &Region, curvature: Curvature) -> f64 {
    region.ascent(&point.residuals.values, &point.weights).max(0.0)
        + point.residuals.gradient_norm.powi(2) / (2.0 * curvature.least)
}

impl<'a> CautiousAgd<'a> {
    /// From a point whose multipliers lie in the region.
    pub fn new(
        context: &'a Context<'a>,
        start: Rc<Measured>,
        region: Region,
        curvature: Curvature,
        method: ProxMethod,
    ) -> Self {
        let [momentum, stride] = [(); 2].map(|()| context.backend().zeros(start.x.values.len()));
        Self {
            context,
            first_gap: minimax_gap(&start, &region, curvature),
            iterate: Iterate::new(context, start),
            region,
            curvature,
            steps: 0,
            prox: Prox::new(context, method, curvature.greatest),
            momentum,
            stride,
        }
    }

    /// The theorem's bound on Q(X_t) − Opt.
    pub fn guarantee(&self) -> f64 {
        4.0 * self.first_gap * (1.0 - self.curvature.alpha() / 2.0).powf(self.steps as f64)
    }

    /// The steps in which the theorem's bound falls by a factor of e².
    pub fn window(&self) -> usize {
        (4.0 / self.curvature.alpha()).ceil() as usize
    }

    fn extrapolation(&self) -> f64 {
        (1.0 - self.curvature.alpha()) / (1.0 + self.curvature.alpha())
    }

    pub fn step(&mut self) -> Step<()> {
        let (backend, alpha, beta) = (self.context.backend(), self.curvature.alpha(), self.extrapolation());
        let share = if self.steps == 0 { 1.0 - alpha / 2.0 } else { alpha / 2.0 };
        let accuracy = self.guarantee() / (4.0 * self.curvature.condition()) * share;
        let delta = self.prox.solve(&self.iterate, &self.region, accuracy)?;
        let iterate = &mut self.iterate;
        iterate.move_dual(&delta);

        // X_{t+1} = Ξ_t − R/L and Ξ_{t+1} = X_{t+1} + β(X_{t+1} − X_t)
        let descent = ((-1.0 / self.curvature.greatest).into(), &iterate.gradient);
        backend.combine(&mut self.momentum, beta.into(), &[descent], None);
        backend.combine(
            &mut self.stride,
            0.0.into(),
            &[descent, (beta.into(), &self.momentum)],
            Some(Recurrence::Store(Slot::Second)),
        );
        self.context.device.apply(&mut iterate.gradient, 1.0, &iterate.matrix, &self.stride, None);
        iterate.move_primal(1.0, &self.stride)?;
        self.steps += 1;
        let length = iterate.unit * iterate.update_gradient_norm()?[Slot::Second].sqrt();
        self.prox.moved += length / iterate.anchor.residuals.scales.x;
        Ok(())
    }

    /// Re-centres without losing the momentum.
    pub fn recentre(&mut self, anchor: Rc<Measured>) {
        let unit = self.iterate.unit;
        self.iterate.recentre(anchor);
        self.context.backend().combine(&mut self.momentum, (unit / self.iterate.unit).into(), &[], None);
    }

    /// Downloads X_t, the point that the theorem speaks of.
    pub fn current_x(&self) -> Result<Tall> {
        let mut x = self.iterate.current_x()?;
        add_row(
            &mut x.values,
            -self.extrapolation() * self.iterate.unit,
            &self.context.backend().read(&self.momentum)?,
        );
        Ok(x)
    }
}
