//! A point inside the cone, and the moves from it.
//!
//! The slack is always formed anew as Z = C + 𝒜*(γ) + θI. So the whole dual residual is the number θ, a full dual
//! step makes it exactly zero, and from then on the factorisation of Z shows that γ is strictly feasible.

use super::DEFAULTS;
use super::boundary::distance;
use super::cone::{Cone, add_identity};
use super::dense::{add, norm, scaled};
use super::evaluation::Snapshot;
use super::free::Elimination;
use super::program::Program;
use super::tile::Real;
use crate::linalg::{from_f64s, worst};
use crate::run::{Monitor, Step};

/// A positive definite matrix with its Cholesky factor.
pub struct Definite<T> {
    pub matrix: Vec<T>,
    pub lower: Vec<T>,
}

impl<T: Real> Definite<T> {
    fn new(cone: Cone<T>, matrix: Vec<T>) -> Step<Option<Self>> {
        Ok(cone.factor(&matrix)?.map(|lower| Self { matrix, lower }))
    }

    /// About the largest t ≤ `limit` with matrix + t · direction ⪰ 0.
    pub fn distance(&self, cone: Cone<T>, direction: &[T], limit: f64) -> Step<f64> {
        distance(cone, &self.matrix, &self.lower, direction, limit)
    }
}

pub struct Iterate<T> {
    pub y: Definite<T>,
    /// 𝒜(Y).
    pub image: Vec<T>,
    pub z: Definite<T>,
    pub gamma: Vec<T>,
    pub theta: f64,
}

/// A direction of the homogeneous model: a length α leads to (Y + α ΔY)/(1 + α Δτ), and likewise for γ and Z.
pub struct Move<T> {
    pub y: Vec<T>,
    pub z: Vec<T>,
    pub gamma: Vec<T>,
    pub tau: f64,
    /// The length at which the dual residual vanishes.
    pub to_feasible: f64,
}

impl<T: Real> Move<T> {
    fn from(&self, start: &[T], length: f64, change: &[T]) -> Vec<T> {
        let (one, mut moved) = (T::from(1.0), start.to_vec());
        add(&mut moved, length, change);
        if self.tau == 0.0 { moved } else { scaled(one / one.plus_product(length.into(), self.tau.into()), &moved) }
    }
}

/// What `attempt` gives at the first of `length` and its shortenings at which it gives something.
fn backtrack<R>(mut length: f64, attempt: impl Fn(f64) -> Step<Option<R>>) -> Step<Option<R>> {
    for _ in 0..DEFAULTS.backtrack.1 {
        if let Some(found) = attempt(length)? {
            return Ok(Some(found));
        }
        length *= DEFAULTS.backtrack.0;
    }
    Ok(None)
}

/// base + 𝒜*(γ) + θI.
pub fn slack<T: Real>(
    program: &Program<T>,
    mut base: Vec<T>,
    gamma: &[T],
    theta: f64,
    monitor: &Monitor,
) -> Step<Vec<T>> {
    program.add_adjoint(&mut base, gamma, monitor)?;
    add_identity(&program.blocks, &mut base, theta);
    Ok(base)
}

impl<T: Real> Iterate<T> {
    /// Multiples of the identity, nearly. `None` if the data overflow.
    pub fn start(program: &Program<T>, free: &Elimination<T>, monitor: &Monitor) -> Step<Option<Self>> {
        let (blocks, mut gamma) = (&program.blocks[..], vec![T::ZERO; program.m()]);
        free.complete(&mut gamma);
        let z = slack(program, program.cost.clone(), &gamma, 0.0, monitor)?;
        // Each of these is at least the block's largest eigenvalue.
        let size = |values: &[T], order: usize| {
            let rows = worst(values.chunks_exact(order).map(|row| row.iter().map(|value| value.size()).sum()));
            rows.min(norm(values))
        };
        let theta =
            DEFAULTS.start_margin * worst(blocks.iter().map(|block| size(&z[block.range()], block.order))).max(1.0);
        let side = worst(program.sides.iter().zip(&program.norms).map(|(side, norm)| side.size() / norm)).max(1.0);
        let mut y = vec![T::ZERO; z.len()];
        for block in blocks {
            add_identity([block], &mut y, DEFAULTS.start_margin * side * (block.order as f64).sqrt());
        }
        Self::new(program, y, gamma, theta, monitor)
    }

    /// One that was kept in f64. `None` if only rounding made that look definite.
    pub fn resume(
        program: &Program<T>,
        free: &Elimination<T>,
        kept: &Snapshot<f64>,
        monitor: &Monitor,
    ) -> Step<Option<Self>> {
        let mut gamma = from_f64s(&kept.gamma);
        free.complete(&mut gamma);
        Self::new(program, from_f64s(&kept.primal.y), gamma, kept.theta, monitor)
    }

    fn new(program: &Program<T>, y: Vec<T>, gamma: Vec<T>, theta: f64, monitor: &Monitor) -> Step<Option<Self>> {
        let (cone, image) = (Cone { blocks: &program.blocks, monitor }, program.apply(&y, monitor)?);
        let z = slack(program, program.cost.clone(), &gamma, theta, monitor)?;
        let pair = Definite::new(cone, y)?.zip(Definite::new(cone, z)?);
        Ok(pair.map(|(y, z)| Self { y, image, z, gamma, theta }))
    }

    /// Moves each side by its length, or by less if that leaves the cone. False if neither can move.
    pub fn take(
        &mut self,
        (program, free): (&Program<T>, &Elimination<T>),
        along: &Move<T>,
        [primal, dual]: [f64; 2],
        monitor: &Monitor,
    ) -> Step<bool> {
        let cone = Cone { blocks: &program.blocks, monitor };
        let new_y = backtrack(primal, |length| Definite::new(cone, along.from(&self.y.matrix, length, &along.y)))?;
        let new_z = backtrack(dual, |length| {
            let theta = self.theta * (1.0 - length / along.to_feasible) / (1.0 + length * along.tau);
            let mut gamma = along.from(&self.gamma, length, &along.gamma);
            free.complete(&mut gamma);
            let z = Definite::new(cone, slack(program, program.cost.clone(), &gamma, theta, monitor)?)?;
            Ok(z.map(|z| (z, gamma, theta)))
        })?;
        let has_moved = new_y.is_some() || new_z.is_some();
        if let Some(y) = new_y {
            (self.image, self.y) = (program.apply(&y.matrix, monitor)?, y);
        }
        if let Some(dual) = new_z {
            (self.z, self.gamma, self.theta) = dual;
        }
        Ok(has_moved)
    }
}
