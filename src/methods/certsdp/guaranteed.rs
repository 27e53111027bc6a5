//! CertSDP as the paper's theorem states it (Algorithm 2), in the QMP's own units.

use std::rc::Rc;

use super::DEFAULTS;
use super::accelegrad::{DualBounds, with_accelegrad};
use super::ball::extremes;
use super::cautious_agd::{CautiousAgd, Curvature};
use super::prox::ProxMethod;
use crate::certificate::Measured;
use crate::linalg::{Tall, norm};
use crate::methods::{Budget, Candidate, Region, Search, Tried, signed_weights};
use crate::run::Step;
use crate::{Phase, Regularity};

/// δ, the accuracy in the minimax problem, and η, the feasibility that makes its answer ε-optimal.
fn thresholds(constants: &Regularity, epsilon: f64) -> (f64, f64) {
    let &Regularity { mu, primal_radius, dual_radius, rho, .. } = constants;
    let epsilon = epsilon.min(9.0 * rho * dual_radius * primal_radius.powi(2));
    (mu * (epsilon / (9.0 * rho * dual_radius * primal_radius)).powi(2), 4.0 * epsilon / (9.0 * dual_radius))
}

/// The five-term radius around the multipliers of a point with X = 0, whose gradient is B(γ).
fn radius(search: &mut Search<'_>, constants: &Regularity, origin: &Measured) -> Step<f64> {
    let &Regularity { mu, smoothness, primal_radius, dual_radius, rho } = constants;
    let Curvature { least, greatest } = extremes(search, origin.gamma())?;
    let terms = [
        mu / (2.0 * rho),
        2.0 * dual_radius - norm(origin.gamma()),
        (least - mu / 2.0) / rho,
        (2.0 * smoothness - greatest) / rho,
        (2.0 * smoothness * primal_radius - origin.residuals.gradient_norm) / (rho * primal_radius),
    ];
    Ok(terms.into_iter().fold(f64::INFINITY, f64::min))
}

/// CautiousAGD from X = 0 on that ball, if its radius is positive, with the theorem's μ, L and gap₀.
fn in_ball<'a>(search: &mut Search<'a>, constants: &Regularity, origin: Rc<Measured>) -> Step<Option<CautiousAgd<'a>>> {
    let radius = radius(search, constants, &origin)?;
    Ok((radius > 0.0).then(|| {
        let region = Region::ball(search.context.qmp(), origin.gamma(), radius);
        let curvature = Curvature { least: constants.mu / 2.0, greatest: 2.0 * constants.smoothness };
        let mut agd = CautiousAgd::new(search, origin, region, curvature, ProxMethod::ExcessiveGap);
        agd.first_gap = curvature.least * (curvature.condition() * constants.primal_radius).powi(2) / 2.0;
        agd
    }))
}

pub fn solve(search: &mut Search, start: &Measured, given: &Regularity, budget: &Budget) -> Step<Option<Candidate>> {
    // The theorem takes both radii to be at least 1.
    let (primal_radius, dual_radius) = (given.primal_radius.max(1.0), given.dual_radius.max(1.0));
    let constants = &Regularity { primal_radius, dual_radius, ..*given };
    // tr(Y*) = k + ‖X*‖². The radius still grows if T* needs it.
    let penalty = 2.0 * (search.context.qmp().k as f64 + primal_radius.powi(2));
    let bounds = DualBounds { radius: 2.0 * dual_radius, penalty };
    with_accelegrad(search, start, Some(bounds), |search, dual| {
        let (context, qmp) = (search.context, search.context.qmp());
        for step in (0..=DEFAULTS.max_dual_steps).take_while(|_| !budget.is_spent(context.effort())) {
            if step == 0 || step.is_power_of_two() {
                let origin =
                    search.measure(Tall::zeros(qmp.n, qmp.k), &signed_weights(qmp, &dual.output()?[1..=qmp.m()])[1..]);
                if let Some(mut agd) = in_ball(search, constants, origin)? {
                    let result = test_ball(search, &mut agd, constants);
                    if let Some(candidate) = agd.iterate.salvage(search, result)? {
                        return Ok(Some(candidate));
                    }
                }
            }
            dual.step(search)?;
        }
        Ok(None)
    })
}

/// Runs CautiousAGD until its guarantee reaches δ, and accepts the point if it is η-feasible. ε is
/// absolute and the certificate relative, so ε shrinks if the certificate is not yet content.
fn test_ball(search: &mut Search<'_>, agd: &mut CautiousAgd<'_>, constants: &Regularity) -> Step<Option<Candidate>> {
    for epsilon in [1.0, 1e-2, 1e-4].map(|factor| factor * search.context.certifier.tolerance) {
        let (delta, eta) = thresholds(constants, epsilon);
        while agd.guarantee() > delta {
            agd.step()?;
            agd.iterate.report(search, Phase::CautiousAgd)?;
            let error = agd.iterate.errors().worst();
            if !error.is_finite() {
                return Ok(None);
            }
            if agd.steps.is_multiple_of(agd.window()) {
                agd.recentre(agd.iterate.measure(search)?);
            }
        }
        let point =
            search.measure(agd.current_x()?, &signed_weights(search.context.qmp(), &agd.iterate.weights[1..])[1..]);
        if search.context.qmp().violation(&point.residuals.values) > eta {
            break;
        }
        if let Tried::Accepted(candidate) = search.certify(&point)? {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::Planted;
    use crate::methods::certsdp::testing::{scaled, with_planted};

    /// ‖Aᵢ‖₂ = ‖Bᵢ‖ = 1, so ρ̂ = √m is valid, and ‖A(γ*)‖₂ ≤ 1 + ρ̂‖γ*‖.
    fn constants(planted: &Planted, gamma: &[f64]) -> Regularity {
        Regularity::new(0.0999, 1.0 + 2.0 * norm(gamma), planted.x.norm().max(1.0), norm(gamma).max(1.0), 2.0).unwrap()
    }

    #[test]
    fn the_five_term_ball_holds_the_optimum_once_its_centre_is_near() {
        with_planted(|search, planted, gamma| {
            let constants = constants(planted, gamma);
            let near = constants.mu / (4.0 * constants.rho);
            let mut radius_at = |factor| {
                let origin = search.measure(Tall::zeros(60, 3), &scaled(gamma, factor));
                radius(search, &constants, &origin).unwrap()
            };
            for distance in [-near, 0.0, near] {
                let radius = radius_at(1.0 + distance / norm(gamma));
                assert!(radius >= distance.abs() && radius <= constants.mu / (2.0 * constants.rho));
            }
            assert!(radius_at(1.1) < 0.0);
        });
    }

    #[test]
    fn a_delta_optimal_point_is_eta_feasible_and_epsilon_optimal_only_in_a_ball_with_the_optimum() {
        with_planted(|search, planted, gamma| {
            let (constants, epsilon) = (constants(planted, gamma), 1e-4);
            let (delta, eta) = thresholds(&constants, epsilon);
            for (factor, holds_optimum) in [(0.995, true), (0.9, false)] {
                let origin = search.measure(Tall::zeros(60, 3), &scaled(gamma, factor));
                let mut agd = in_ball(search, &constants, origin).unwrap().unwrap();
                let optimum = planted.x.norm_squared() / 2.0;
                while agd.guarantee() > delta {
                    agd.step().unwrap();
                    let values = search.evaluate(agd.current_x().unwrap(), gamma).residuals.values;
                    let value = crate::linalg::dot(&agd.region.maximiser(&values), &values);
                    // Without γ* in the ball its optimum is lower, so this holds in both cases.
                    assert!(value - optimum <= agd.guarantee() + 1e-14);
                }
                let values = search.evaluate(agd.current_x().unwrap(), gamma).residuals.values;
                assert_eq!(norm(&values[1..]) <= eta, holds_optimum);
                assert!(values[0] <= optimum + epsilon);
            }
        });
    }
}
