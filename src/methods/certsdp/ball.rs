//! The ball around γ on which A stays positive definite, and CautiousAGD inside it.

use std::rc::Rc;

use super::DEFAULTS;
use super::cautious_agd::{CautiousAgd, Curvature};
use super::prox::ProxMethod;
use crate::backend::{Recurrence, Vector};
use crate::certificate::Measured;
use crate::linalg::{Lanczos, Tall, norm};
use crate::methods::{Budget, Candidate, Region, Search, Tried, signed_weights};
use crate::problem::FunctionRef;
use crate::run::{Stall, Step};

/// Estimates of λ_min and λ_max of A(γ), from outside the Ritz values, by Lanczos on the back end.
/// The certificate does not rely on them. The run ends early when A(γ) is seen not to be definite.
pub fn extremes(search: &mut Search<'_>, gamma: &[f64]) -> Step<Curvature> {
    let context = search.context;
    let matrix = context.device.assembled(&[&[1.0], gamma].concat());
    let mut operator = context.device.operator(&matrix);
    let mut lanczos = Lanczos::from_random(context.backend(), context.qmp().n, &mut search.random);
    loop {
        lanczos.extend(&mut operator, 32.max(lanczos.steps() / 4), context.monitor())?;
        let (low, high) = (&lanczos.matrix, lanczos.matrix.negated());
        let is_sharp = low.residual() <= DEFAULTS.eigenvalue_accuracy * low.lowest();
        if low.lowest() <= 0.0 || is_sharp || lanczos.has_ended(DEFAULTS.most_lanczos_steps) {
            return Ok(Curvature { least: low.lowest() - low.residual(), greatest: high.residual() - high.lowest() });
        }
    }
}

/// Hands the terms of A x, for a single vector, to `add` with their rows.
fn add_product(function: FunctionRef<'_>, x: &[f64], mut add: impl FnMut(usize, f64)) {
    function.both_triangles().for_each(|(row, col, value)| add(row, value * x[col]));
    for term in function.rank_one {
        let along: f64 = term.vector.iter().map(|&(row, value)| value * x[row as usize]).sum();
        term.vector.iter().for_each(|&(row, value)| add(row as usize, term.weight * along * value));
    }
}

/// ρ ≥ ‖Σ γᵢAᵢ‖₂ for all unit γ, from ρ² = λ_max(Σ Aᵢ²).
pub fn sensitivity(search: &mut Search<'_>) -> Step<f64> {
    let context = search.context;
    let (qmp, host) = (context.qmp(), context.certifier.host.backend);
    let (mut image, mut touched) = (vec![0.0; qmp.n], Vec::new());
    let mut operator = |out: &mut Vector, x: &Vector, then: Option<Recurrence>| {
        context.monitor().counters.count_product(2, qmp.k);
        let sum = out.host_mut();
        sum.fill(0.0);
        for function in qmp.constraints() {
            add_product(function, x.host(), |row, value| {
                image[row] += value;
                touched.push(row);
            });
            add_product(function, &image, |row, value| sum[row] += value);
            touched.drain(..).for_each(|row| image[row] = 0.0);
        }
        then.into_iter().for_each(|recurrence| host.dot(x, out, recurrence));
    };
    let mut lanczos = Lanczos::from_random(host, qmp.n, &mut search.random);
    lanczos.extend(&mut operator, 40, context.monitor())?;
    let negated = lanczos.matrix.negated();
    Ok((negated.residual() - negated.lowest()).max(0.0).sqrt())
}

/// The largest ball around γ on which the condition number of A at most doubles, with μ and L on it.
fn ball_around(search: &mut Search<'_>, gamma: &[f64], rho: f64) -> Step<Option<(Region, Curvature)>> {
    let gamma = &signed_weights(search.context.qmp(), gamma)[1..];
    let Curvature { least, greatest } = extremes(search, gamma)?;
    let margin = greatest * least / (2.0 * greatest + least);
    let radius = (margin / rho).min(DEFAULTS.widest_ball * (1.0 + norm(gamma)));
    let curvature = Curvature { least: least - margin, greatest: greatest + margin };
    let is_of_use = least * DEFAULTS.max_condition > greatest.abs();
    Ok(is_of_use.then(|| (Region::ball(search.context.qmp(), gamma, radius), curvature)))
}

pub enum Attempt {
    Converged(Candidate),
    /// The violation does not fall to zero, so γ* is not in the ball. This is where CautiousAGD ended.
    Missed(Rc<Measured>),
    /// A(γ) is not positive definite.
    NoBall,
}

/// Runs CautiousAGD from X on the ball around γ, until the certificate holds or progress ends.
pub fn attempt(search: &mut Search<'_>, x: &Tall, gamma: &[f64], rho: f64, budget: &mut Budget) -> Step<Attempt> {
    let Some((region, curvature)) = ball_around(search, gamma, rho)? else { return Ok(Attempt::NoBall) };
    let start = search.measure(x.with_width(search.context.qmp().k), &region.centre[1..]);
    let mut agd = CautiousAgd::new(search, start, region, curvature, ProxMethod::Thrifty);
    let result = descend(search, &mut agd, budget);
    agd.iterate.salvage(search, result)
}

fn descend(search: &mut Search<'_>, agd: &mut CautiousAgd<'_>, budget: &mut Budget) -> Step<Attempt> {
    let (context, mut stall, mut steps) = (search.context, Stall::HALVING, 1);
    loop {
        let errors = agd.iterate.errors();
        let error = errors.worst();
        let patience =
            if search.incumbent.proved.is_some() { agd.window().min(DEFAULTS.steps_once_proved) } else { agd.window() };
        let wants_anchor = agd.iterate.wants_anchor(search.target);
        // A violation that is within the target, or beyond the anchor's digits, shows nothing.
        let has_missed = !wants_anchor && errors.feasibility > search.target && agd.has_missed();
        let is_stalled = stall.update(error, steps) > patience || !error.is_finite();
        let stuck = is_stalled || has_missed || budget.is_spent(context.effort());
        if stuck || wants_anchor {
            let anchor = agd.iterate.measure(search)?;
            match search.certify(&anchor)? {
                Tried::Accepted(candidate) => return Ok(Attempt::Converged(candidate)),
                Tried::Refused(_) if stuck => return Ok(Attempt::Missed(anchor)),
                Tried::Refused(_) => agd.recentre(anchor),
            }
        }
        steps = agd.advance(search)?;
        budget.renew(context.effort(), agd.iterate.errors().worst());
    }
}

/// CertSDP as a finisher, for a problem with a known block. After a miss the multipliers lie on the side of the ball
/// that faces γ*, so the next ball is centred there, for as long as that helps.
pub fn finish(search: &mut Search<'_>, mut point: Rc<Measured>, budget: &mut Budget) -> Step<Option<Candidate>> {
    let rho = sensitivity(search)?;
    let (mut stall, mut misses) = (Stall::new(DEFAULTS.gain_of_a_ball), 0);
    while misses < DEFAULTS.most_misses && !budget.is_spent(search.context.effort()) {
        match attempt(search, &point.x, point.gamma(), rho, budget)? {
            Attempt::Converged(candidate) => return Ok(Some(candidate)),
            Attempt::Missed(end) => point = end,
            Attempt::NoBall => break,
        }
        misses = stall.update(point.error(), 1);
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::certsdp::testing::{scaled, with_planted};

    #[test]
    fn only_a_ball_that_holds_the_optimal_multipliers_is_accepted() {
        with_planted(|search, planted, gamma| {
            let (origin, rho) = (Tall::zeros(60, 3), sensitivity(search).unwrap());
            let ball =
                |search: &mut Search<'_>, factor| ball_around(search, &scaled(gamma, factor), rho).unwrap().unwrap();
            let run = |search: &mut Search<'_>, factor| {
                attempt(search, &origin, &scaled(gamma, factor), rho, &mut { Budget::UNLIMITED }).unwrap()
            };

            assert!(0.01 * norm(gamma) < ball(search, 0.99).0.reach());
            let Attempt::Converged(found) = run(search, 0.99) else { panic!("a ball that holds γ* was refused") };
            assert!((found.point.x.to_matrix() - &planted.x).norm_squared() < 1e-20);

            for factor in [0.0, 0.5, 0.8] {
                assert!((1.0 - factor) * norm(gamma) > ball(search, factor).0.reach());
                assert!(matches!(run(search, factor), Attempt::Missed(_)), "a ball without γ* was accepted");
            }
            let counters = &search.context.monitor().counters;
            let (before, window) = (counters.work().iterations, 4.0 / ball(search, 0.8).1.alpha());
            run(search, 0.8);
            assert!(((counters.work().iterations - before) as f64) < window, "a miss was only waited out");
            assert!(matches!(run(search, 1.5), Attempt::NoBall));
        });
    }

    #[test]
    fn rho_is_the_root_of_the_largest_eigenvalue_of_the_summed_squares() {
        with_planted(|search, planted, _| {
            let mut sum = nalgebra::DMatrix::<f64>::zeros(60, 60);
            for function in planted.qmp.constraints() {
                let mut a = nalgebra::DMatrix::zeros(60, 60);
                function.both_triangles().for_each(|(row, col, value)| a[(row, col)] = value);
                sum += &a * &a;
            }
            let (exact, rho) = (sum.symmetric_eigenvalues().max().sqrt(), sensitivity(search).unwrap());
            assert!(exact * (1.0 - 1e-12) <= rho && rho <= 1.01 * exact, "{rho} against {exact}");
        });
    }
}
