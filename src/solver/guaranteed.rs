//! CertSDP as the paper's theorem states it (Algorithm 2), in the QMP's own units.

use std::rc::Rc;

use super::ball::extremes;
use super::cautious_agd::{CautiousAgd, Curvature};
use super::context::{Certified, Context, Tried};
use super::dual::accelegrad::{Accelegrad, DualBounds};
use super::paper::MAX_DUAL_STEPS;
use super::prox::ProxMethod;
use super::region::{Region, signed_weights};
use crate::certificate::Measured;
use crate::linalg::{Tall, norm};
use crate::monitor::Step;
use crate::operators::{Layout, Operators};
use crate::{Phase, Regularity};

/// δ, the accuracy in the minimax problem, and η, the feasibility that makes its answer ε-optimal.
fn thresholds(constants: &Regularity, epsilon: f64) -> (f64, f64) {
    let &Regularity { mu, primal_radius, dual_radius, rho, .. } = constants;
    let epsilon = epsilon.min(9.0 * rho * dual_radius * primal_radius.powi(2));
    (mu * (epsilon / (9.0 * rho * dual_radius * primal_radius)).powi(2), 4.0 * epsilon / (9.0 * dual_radius))
}

/// The five-term radius around the multipliers of a point with X = 0, whose gradient is B(γ).
fn radius(context: &Context<'_>, constants: &Regularity, origin: &Measured) -> Step<f64> {
    let &Regularity { mu, smoothness, primal_radius, dual_radius, rho } = constants;
    let Curvature { least, greatest } = extremes(context, origin.gamma())?;
    let terms = [
        mu / (2.0 * rho),
        2.0 * dual_radius - norm(origin.gamma()),
        (least - mu / 2.0) / rho,
        (2.0 * smoothness - greatest) / rho,
        (2.0 * smoothness * primal_radius - origin.residuals.gradient_norm) / (rho * primal_radius),
    ];
    Ok(terms.into_iter().fold(f64::INFINITY, f64::min))
}

pub fn solve(context: &Context<'_>, start: &Rc<Measured>, constants: &Regularity) -> Step<Option<Certified>> {
    // The theorem takes both radii to be at least 1.
    let constants = &Regularity {
        primal_radius: constants.primal_radius.max(1.0),
        dual_radius: constants.dual_radius.max(1.0),
        ..*constants
    };
    let (qmp, monitor) = (context.qmp(), context.monitor());
    let layout = monitor.on_host(|| Layout::new(&qmp.lifted()));
    let lifted = Operators::new(context.backend(), &layout, monitor);
    // tr(Y*) = k + ‖X*‖². The radius still grows if T* needs it.
    let bounds = DualBounds {
        radius: 2.0 * constants.dual_radius,
        penalty: 2.0 * (qmp.k as f64 + constants.primal_radius.powi(2)),
    };
    let mut dual = Accelegrad::new(context, &lifted, start, Some(bounds));
    for step in 0..=MAX_DUAL_STEPS {
        if step == 0 || step.is_power_of_two() {
            let origin =
                context.measure(Tall::zeros(qmp.n, qmp.k), &signed_weights(qmp, &dual.output()?[1..=qmp.m()])[1..]);
            let radius = radius(context, constants, &origin)?;
            if radius > 0.0 {
                let region = Region::ball(qmp, origin.gamma(), radius);
                let curvature = Curvature { least: constants.mu / 2.0, greatest: 2.0 * constants.smoothness };
                let mut agd = CautiousAgd::new(context, origin, region, curvature, ProxMethod::ExcessiveGap);
                agd.first_gap = curvature.least * (curvature.condition() * constants.primal_radius).powi(2) / 2.0;
                let result = test_ball(context, &mut agd, constants);
                if let Some(certified) = agd.iterate.salvage(result)? {
                    return Ok(Some(certified));
                }
            }
        }
        dual.step()?;
    }
    Ok(None)
}

/// Runs CautiousAGD until its guarantee reaches δ, and accepts the point if it is η-feasible. ε is
/// absolute and the certificate relative, so ε shrinks if the certificate is not yet content.
fn test_ball(context: &Context<'_>, agd: &mut CautiousAgd<'_>, constants: &Regularity) -> Step<Option<Certified>> {
    for epsilon in [1.0, 1e-2, 1e-4].map(|factor| factor * context.judge.tolerance) {
        let (delta, eta) = thresholds(constants, epsilon);
        while agd.guarantee() > delta {
            agd.step()?;
            agd.iterate.report(Phase::CautiousAgd)?;
            let error = agd.iterate.errors().worst();
            if !error.is_finite() {
                return Ok(None);
            }
            if agd.steps.is_multiple_of(agd.window()) {
                agd.recentre(agd.iterate.measure()?);
            }
        }
        let point = context.measure(agd.current_x()?, &signed_weights(context.qmp(), &agd.iterate.weights[1..])[1..]);
        let constraints = context.qmp().constraints().iter().zip(&point.residuals.values[1..]);
        if norm(&constraints.map(|(function, &value)| function.violation(value)).collect::<Vec<_>>()) > eta {
            break;
        }
        if let Tried::Certified(certified) = context.certify(&point)? {
            return Ok(Some(certified));
        }
    }
    Ok(None)
}
