//! A point inside the cone, and the moves from it.
//!
//! The slack is always formed anew as Z = C + 𝒜*(γ) + θI. So the whole dual residual is the number θ, a full dual
//! step makes it exactly zero, and from then on the factorisation of Z shows that γ is strictly feasible.

use super::DEFAULTS;
use super::boundary::distance;
use super::cone::{Cone, add_identity};
use super::free::Elimination;
use super::program::Program;
use crate::linalg::{norm, worst};
use crate::run::{Monitor, Step};

/// A positive definite matrix with its Cholesky factor.
pub struct Definite {
    pub matrix: Vec<f64>,
    pub lower: Vec<f64>,
}

impl Definite {
    fn new(cone: Cone, matrix: Vec<f64>) -> Step<Option<Self>> {
        Ok(cone.factor(&matrix)?.map(|lower| Self { matrix, lower }))
    }

    /// About the largest t ≤ `limit` with matrix + t · direction ⪰ 0.
    pub fn distance(&self, cone: Cone, direction: &[f64], limit: f64) -> Step<f64> {
        distance(cone, &self.matrix, &self.lower, direction, limit)
    }
}

pub struct Iterate {
    pub y: Definite,
    /// 𝒜(Y).
    pub image: Vec<f64>,
    pub z: Definite,
    pub gamma: Vec<f64>,
    pub theta: f64,
}

/// A direction of the homogeneous model: a length α leads to (Y + α ΔY)/(1 + α Δτ), and likewise for γ and Z.
pub struct Move {
    pub y: Vec<f64>,
    pub z: Vec<f64>,
    pub gamma: Vec<f64>,
    pub tau: f64,
    /// The length at which the dual residual vanishes.
    pub to_feasible: f64,
}

impl Move {
    fn from(&self, start: &[f64], length: f64, change: &[f64]) -> Vec<f64> {
        let scale = 1.0 / (1.0 + length * self.tau);
        start.iter().zip(change).map(|(start, change)| scale * (start + length * change)).collect()
    }
}

/// What `attempt` gives at the first of `length` and its shortenings at which it gives something.
fn backtrack<T>(mut length: f64, attempt: impl Fn(f64) -> Step<Option<T>>) -> Step<Option<T>> {
    for _ in 0..DEFAULTS.backtrack.1 {
        if let Some(found) = attempt(length)? {
            return Ok(Some(found));
        }
        length *= DEFAULTS.backtrack.0;
    }
    Ok(None)
}

/// base + 𝒜*(γ) + θI.
pub fn slack(program: &Program, mut base: Vec<f64>, gamma: &[f64], theta: f64, monitor: &Monitor) -> Step<Vec<f64>> {
    program.add_adjoint(&mut base, gamma, monitor)?;
    add_identity(&program.blocks, &mut base, theta);
    Ok(base)
}

impl Iterate {
    /// Multiples of the identity, nearly. `None` if the data overflow.
    pub fn start(program: &Program, free: &Elimination, monitor: &Monitor) -> Step<Option<Self>> {
        let (blocks, mut gamma) = (&program.blocks[..], vec![0.0; program.m()]);
        free.complete(&mut gamma, program);
        let mut z = slack(program, program.cost.clone(), &gamma, 0.0, monitor)?;
        // Each of these is at least the block's largest eigenvalue.
        let size = |values: &[f64], order: usize| {
            let rows = worst(values.chunks_exact(order).map(|row| row.iter().map(|value| value.abs()).sum()));
            rows.min(norm(values))
        };
        let theta =
            DEFAULTS.start_margin * worst(blocks.iter().map(|block| size(&z[block.range()], block.order))).max(1.0);
        add_identity(blocks, &mut z, theta);
        let side = worst(program.sides.iter().zip(&program.norms).map(|(side, norm)| side.abs() / norm)).max(1.0);
        let (mut y, cone) = (vec![0.0; z.len()], Cone { blocks, monitor });
        for block in blocks {
            add_identity([block], &mut y, DEFAULTS.start_margin * side * (block.order as f64).sqrt());
        }
        let image = program.apply(&y, monitor)?;
        let pair = Definite::new(cone, y)?.zip(Definite::new(cone, z)?);
        Ok(pair.map(|(y, z)| Self { y, image, z, gamma, theta }))
    }

    /// Moves each side by its length, or by less if that leaves the cone. False if neither can move.
    pub fn take(
        &mut self,
        (program, free): (&Program, &Elimination),
        along: &Move,
        [primal, dual]: [f64; 2],
        monitor: &Monitor,
    ) -> Step<bool> {
        let cone = Cone { blocks: &program.blocks, monitor };
        let new_y = backtrack(primal, |length| Definite::new(cone, along.from(&self.y.matrix, length, &along.y)))?;
        let new_z = backtrack(dual, |length| {
            let theta = self.theta * (1.0 - length / along.to_feasible) / (1.0 + length * along.tau);
            let mut gamma = along.from(&self.gamma, length, &along.gamma);
            free.complete(&mut gamma, program);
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
