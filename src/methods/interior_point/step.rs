//! Chooses a move by Mehrotra's predictor and corrector.
//!
//! An infeasible method jams when the solution is much larger than the iterate, or does not exist. The homogeneous
//! self-dual model does not: it lets τ fall, which enlarges the iterate. Written at τ = 1 and κ = μ, its direction is
//! the ordinary one plus Δτ times one more solution of the same equations, and its last equation reads
//! (⟨Y, Z⟩ + μ) Δτ = Δγᵀr − θ tr ΔY. That solution is computed only while the right side is markedly negative.

use super::DEFAULTS;
use super::cone::{Cone, add_identity, trace};
use super::dense::{add, dot, scaled};
use super::iterate::{Iterate, Move, slack};
use super::newton::{Direction, Linearisation};
use super::system::SchurSystem;
use super::tile::Real;
use crate::run::Step;

/// What a step is asked to do.
pub struct Aim<'a, T> {
    /// r = b − 𝒜(Y) − Fu.
    pub residual: &'a [T],
    /// An error in r, over what is acceptable.
    pub excess: &'a dyn Fn(&[T]) -> f64,
    /// The least σ. At 1 the step only centres.
    pub least_centring: f64,
    /// r may stay at this many times σ r.
    pub spare: f64,
}

/// The equations at one iterate.
struct Equations<'a, 'b, T> {
    at: &'a Linearisation<'a, 'b, T>,
    system: &'a SchurSystem<T>,
    iterate: &'a Iterate<T>,
    aim: &'a Aim<'a, T>,
    /// θ sym(Y Z⁻¹), or nothing if θ = 0.
    shifted: Vec<T>,
    /// ⟨Y, Z⟩.
    gap: f64,
    mu: f64,
}

impl<T: Real> Equations<'_, '_, T> {
    /// The ΔY for Δγ = 0 that removes this fraction of θ and `shrink` times Y, and aims at σμ.
    fn base(&self, dual: f64, shrink: f64, centring: f64) -> Direction<T> {
        let mut direction = Direction { y: scaled(-shrink, self.at.y), gamma: vec![T::ZERO; self.aim.residual.len()] };
        add(&mut direction.y, centring * self.mu, self.at.inverse);
        add(&mut direction.y, dual, &self.shifted);
        direction
    }

    fn solve(&self, direction: Direction<T>, primal: f64) -> Step<Direction<T>> {
        self.at.solve(self.system, direction, &scaled(primal, self.aim.residual), self.aim.excess)
    }

    /// Δγᵀr − θ tr ΔY.
    fn pull(&self, direction: &Direction<T>) -> f64 {
        dot(&direction.gamma, self.aim.residual).rounded()
            - self.iterate.theta * trace(&self.at.program.blocks, &direction.y)
    }

    /// Adds to a solution its Δτ times the `scaling` solution, and forms ΔZ, which removes `dual` times θ.
    fn finish(&self, mut direction: Direction<T>, dual: f64, scaling: Option<&Direction<T>>) -> Step<Move<T>> {
        let (Iterate { y, z, gamma, theta, .. }, mut tau) = (self.iterate, 0.0);
        if let Some(scaling) = scaling {
            tau = self.pull(&direction) / (self.gap + self.mu - self.pull(scaling));
            add(&mut direction.y, tau, &scaling.y);
            add(&mut direction.gamma, tau, &scaling.gamma);
        }
        let base = scaled(tau, &z.matrix);
        let z = slack(self.at.program, base, &direction.gamma, -(dual + tau) * theta, self.at.monitor)?;
        if scaling.is_some() {
            add(&mut direction.y, tau, &y.matrix);
            add(&mut direction.gamma, tau, gamma);
        }
        Ok(Move { y: direction.y, z, gamma: direction.gamma, tau, to_feasible: 1.0 / dual })
    }

    /// How far each side can go, up to `limit`.
    fn distances(&self, cone: Cone<T>, along: &Move<T>, limit: f64) -> Step<[f64; 2]> {
        let limit = if along.tau < 0.0 { limit.min(-1.0 / along.tau) } else { limit };
        Ok([self.iterate.y.distance(cone, &along.y, limit)?, self.iterate.z.distance(cone, &along.z, limit)?])
    }
}

/// A move, with its primal and its dual length.
pub fn choose<T: Real>(
    at: &Linearisation<T>,
    system: &SchurSystem<T>,
    iterate: &Iterate<T>,
    aim: &Aim<T>,
) -> Step<(Move<T>, [f64; 2])> {
    let cone = Cone { blocks: &at.program.blocks, monitor: at.monitor };
    let (y, z, mut shifted) = (at.y, &iterate.z.matrix[..], Vec::new());
    if iterate.theta > 0.0 {
        let mut shift = vec![T::ZERO; y.len()];
        add_identity(cone.blocks, &mut shift, iterate.theta);
        shifted = cone.sandwich(y, &shift, at.inverse)?;
    }
    let dot = |a: &[T], b: &[T]| dot(a, b).rounded();
    let gap = dot(y, z);
    let equations = Equations { at, system, iterate, aim, shifted, gap, mu: gap / at.program.order().max(1) as f64 };

    let only_centres = aim.least_centring >= 1.0;
    let predictor = equations.solve(equations.base(1.0, 1.0, f64::from(only_centres)), 1.0)?;
    let is_homogeneous = !only_centres && equations.pull(&predictor) < -DEFAULTS.least_shrinking * gap;
    let scaling = is_homogeneous.then(|| equations.solve(equations.base(1.0, 2.0, 0.0), 1.0)).transpose()?;
    let predictor = equations.finish(predictor, 1.0, scaling.as_ref())?;
    let [primal, dual] = equations.distances(cone, &predictor, 1.0)?;
    let left =
        gap + primal * dot(&predictor.y, z) + dual * (dot(y, &predictor.z) + primal * dot(&predictor.y, &predictor.z));
    let shorter = primal.min(dual);
    let power = (DEFAULTS.centring_power * shorter * shorter).max(1.0);
    let centring = (left / gap).clamp(0.0, 1.0).powf(power).max(aim.least_centring);

    // The fractions of the two residuals to remove. The homogeneous model lets them fall only as fast as μ.
    let removed = if is_homogeneous { [1.0 - centring; 2] } else { [1.0 - (aim.spare * centring).min(1.0), 1.0] };
    let mut corrector = equations.base(removed[1], 1.0, centring);
    add(&mut corrector.y, -1.0, &cone.sandwich(&predictor.y, &predictor.z, at.inverse)?);
    drop(predictor);
    let corrector = equations.finish(equations.solve(corrector, removed[0])?, removed[1], scaling.as_ref())?;
    let limit = corrector.to_feasible.min(DEFAULTS.longest_dual_step) / DEFAULTS.step_fraction.0;
    let reach = DEFAULTS.step_fraction.0 + (DEFAULTS.step_fraction.1 - DEFAULTS.step_fraction.0) * shorter;
    let [primal, dual] = equations.distances(cone, &corrector, limit)?.map(|distance| reach * distance);
    let is_feasible = iterate.theta > 0.0 && dual >= corrector.to_feasible * (1.0 - f64::EPSILON);
    let lengths = [primal.min(1.0), if is_feasible { corrector.to_feasible } else { dual.min(1.0) }];
    Ok((corrector, lengths))
}
