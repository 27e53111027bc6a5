//! The ball around γ on which A stays positive definite, and CautiousAGD inside it.

use std::rc::Rc;

use super::cautious_agd::{CautiousAgd, Curvature};
use super::prox::ProxMethod;
use crate::backend::{Recurrence, Vector};
use crate::certificate::Measured;
use crate::linalg::{Lanczos, Tall, norm};
use crate::methods::context::{Certified, Context, Tried};
use crate::methods::region::{Region, signed_weights};
use crate::problem::function::FunctionRef;
use crate::run::monitor::Step;
use crate::run::stall::Stall;

/// Beyond this condition number CautiousAGD would take too many steps to be of use.
const MAX_CONDITION: f64 = 1e6;

/// Once a point is proved, further digits can only show it to be unique, and may take this many steps to halve.
const ONCE_PROVED: usize = 8;

/// The finisher gives up after this many balls in a row that leave this share of the error.
const MOST_MISSES: usize = 3;
const NEARER: f64 = 0.9;

/// λ_min is known well enough at a residual of this share of it, or after this many Lanczos steps.
const SHARP: f64 = 0.02;
const MOST_STEPS: usize = 3000;

/// Linear constraints have ρ = 0, and any radius would do. It is at most this multiple of 1 + ‖γ‖.
const WIDEST: f64 = 1e4;

/// Estimates of λ_min and λ_max of A(γ), from outside the Ritz values, by Lanczos on the back end.
/// The certificate does not rely on them. The run ends early when A(γ) is seen not to be definite.
pub fn extremes(context: &Context<'_>, gamma: &[f64]) -> Step<Curvature> {
    let matrix = context.device.assembled(&[&[1.0], gamma].concat());
    let mut operator = |out: &mut Vector, x: &Vector, then| context.device.apply(out, 0.0, &matrix, x, then);
    let mut lanczos = Lanczos::from_random(context.backend(), context.qmp().n, &mut context.random.borrow_mut());
    loop {
        lanczos.extend(&mut operator, 32.max(lanczos.steps() / 4), context.monitor())?;
        let (low, high) = (&lanczos.matrix, lanczos.matrix.negated());
        if low.lowest() <= 0.0
            || low.residual() <= SHARP * low.lowest()
            || lanczos.exhausted
            || lanczos.steps() >= MOST_STEPS
        {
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
pub fn sensitivity(context: &Context<'_>) -> Step<f64> {
    let (qmp, host) = (context.qmp(), context.judge.host.backend);
    let (mut image, mut touched) = (vec![0.0; qmp.n], Vec::new());
    let mut operator = |out: &mut Vector, x: &Vector, then: Option<Recurrence>| {
        context.monitor().count_product(2, qmp.k);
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
    let mut lanczos = Lanczos::from_random(host, qmp.n, &mut context.random.borrow_mut());
    lanczos.extend(&mut operator, 40, context.monitor())?;
    let negated = lanczos.matrix.negated();
    Ok((negated.residual() - negated.lowest()).max(0.0).sqrt())
}

/// The largest ball around γ on which the condition number of A at most doubles, with μ and L on it.
fn ball_around(context: &Context<'_>, gamma: &[f64], rho: f64) -> Step<Option<(Region, Curvature)>> {
    let gamma = &signed_weights(context.qmp(), gamma)[1..];
    let Curvature { least, greatest } = extremes(context, gamma)?;
    let margin = greatest * least / (2.0 * greatest + least);
    let region = Region::ball(context.qmp(), gamma, (margin / rho).min(WIDEST * (1.0 + norm(gamma))));
    Ok((least * MAX_CONDITION > greatest.abs())
        .then_some((region, Curvature { least: least - margin, greatest: greatest + margin })))
}

pub enum Attempt {
    Certified(Certified),
    /// The violation does not fall to zero, so γ* is not in the ball. This is where CautiousAGD ended.
    Missed(Rc<Measured>),
    /// A(γ) is not positive definite.
    NoBall,
}

/// Runs CautiousAGD from X on the ball around γ, until the certificate holds or progress ends.
pub fn attempt(context: &Context<'_>, x: &Tall, gamma: &[f64], rho: f64) -> Step<Attempt> {
    let Some((region, curvature)) = ball_around(context, gamma, rho)? else { return Ok(Attempt::NoBall) };
    let start = context.measure(x.with_width(context.qmp().k), &region.centre[1..]);
    let mut agd = CautiousAgd::new(context, start, region, curvature, ProxMethod::Thrifty);
    let result = descend(context, &mut agd);
    agd.iterate.salvage(result)
}

fn descend(context: &Context<'_>, agd: &mut CautiousAgd<'_>) -> Step<Attempt> {
    let (mut stall, mut steps) = (Stall::new(0.5), 1);
    loop {
        let errors = agd.iterate.errors();
        let error = errors.worst();
        let patience = if context.seen.proved().is_some() { agd.window().min(ONCE_PROVED) } else { agd.window() };
        let wants_anchor = agd.iterate.wants_anchor(error);
        // A violation that is within the target, or beyond the anchor's digits, shows nothing.
        let has_missed = !wants_anchor && errors.feasibility > context.target() && agd.has_missed();
        let stuck =
            stall.update(error, steps) > patience || has_missed || !error.is_finite() || context.is_over_budget();
        if stuck || wants_anchor {
            let anchor = agd.iterate.measure()?;
            match context.certify(&anchor)? {
                Tried::Certified(certified) => return Ok(Attempt::Certified(certified)),
                Tried::Refused(_) if stuck => return Ok(Attempt::Missed(anchor)),
                Tried::Refused(_) => agd.recentre(anchor),
            }
        }
        steps = agd.advance()?;
    }
}

/// CertSDP as a finisher. After a miss the multipliers lie on the side of the ball that faces γ*,
/// so the next ball is centred there, for as long as that helps.
pub fn finish(context: &Context<'_>, mut point: Rc<Measured>) -> Step<Option<Certified>> {
    if context.qmp().k == 0 {
        return Ok(None);
    }
    let rho = sensitivity(context)?;
    let (mut stall, mut misses) = (Stall::new(NEARER), 0);
    while misses < MOST_MISSES && !context.is_over_budget() {
        match attempt(context, &point.x, point.gamma(), rho)? {
            Attempt::Certified(certified) => return Ok(Some(certified)),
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
        with_planted(|context, planted, gamma| {
            let (origin, rho) = (Tall::zeros(60, 3), sensitivity(context).unwrap());
            let radius = |factor| ball_around(context, &scaled(gamma, factor), rho).unwrap().unwrap().0.reach();
            let run = |factor| attempt(context, &origin, &scaled(gamma, factor), rho).unwrap();

            assert!(0.01 * norm(gamma) < radius(0.99));
            let Attempt::Certified(found) = run(0.99) else { panic!("a ball that holds γ* was refused") };
            assert!((found.point.x.to_matrix() - &planted.x).norm_squared() < 1e-20);

            for factor in [0.0, 0.5, 0.8] {
                assert!((1.0 - factor) * norm(gamma) > radius(factor));
                assert!(matches!(run(factor), Attempt::Missed(_)), "a ball without γ* was accepted");
            }
            let before = context.monitor().iterations.get();
            let window = 4.0 / ball_around(context, &scaled(gamma, 0.8), rho).unwrap().unwrap().1.alpha();
            run(0.8);
            assert!(((context.monitor().iterations.get() - before) as f64) < window, "a miss was only waited out");
            assert!(matches!(run(1.5), Attempt::NoBall));
        });
    }

    #[test]
    fn rho_is_the_root_of_the_largest_eigenvalue_of_the_summed_squares() {
        with_planted(|context, planted, _| {
            let mut sum = nalgebra::DMatrix::<f64>::zeros(60, 60);
            for function in planted.qmp.constraints() {
                let mut a = nalgebra::DMatrix::zeros(60, 60);
                function.both_triangles().for_each(|(row, col, value)| a[(row, col)] = value);
                sum += &a * &a;
            }
            let (exact, rho) = (sum.symmetric_eigenvalues().max().sqrt(), sensitivity(context).unwrap());
            assert!(exact * (1.0 - 1e-12) <= rho && rho <= 1.01 * exact, "{rho} against {exact}");
        });
    }
}
