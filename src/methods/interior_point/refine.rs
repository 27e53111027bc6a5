//! Newton's method on the truncated factor V and on γ, for the digits that the path cannot give.
//!
//! It solves 𝒜(VVᵀ) = b and Z(γ)V = tT. T is the part of ZV along the eigenvalues of Z that vanish on the path,
//! so that with t > 0 the slack stays definite and γ still proves a bound. With W = (Z + δI)⁻¹ in place of the
//! Hessian's inverse, the equations for Δγ have the path's own Schur matrix, which is factored once.

use super::Path;
use super::cone::{Cone, add_identity};
use super::dense::{add_product, symmetrise, view, view_mut};
use super::evaluation::Snapshot;
use super::factor::Factors;
use super::iterate::slack;
use super::newton::Linearisation;
use super::program::Block;
use crate::linalg::{add_row, row_dot};
use crate::run::{Monitor, Step};

/// What holds the steps back where the solution is not unique, or barely so.
#[derive(Clone, Copy)]
pub struct Damping {
    /// δ, as a multiple of the eigenvalue of Z at the cut. It keeps V in place.
    pub primal: f64,
    /// How many times the columns that were cut off count in the Schur matrix. It keeps γ in place.
    pub dual: f64,
}

impl Damping {
    pub const LIGHT: Self = Self { primal: 1.0, dual: 3.0 };
    pub const HEAVY: Self = Self { primal: 1e2, dual: 1e3 };
}

pub struct Refinement<'a> {
    path: &'a Path,
    monitor: &'a Monitor<'a>,
    /// W.
    inverse: Vec<f64>,
    target: Factors,
    pub factors: Factors,
    pub gamma: Vec<f64>,
}

/// scale · matrix · V.
fn times(blocks: &[Block], scale: f64, matrix: &[f64], factors: &Factors, monitor: &Monitor) -> Step<Factors> {
    let product = |(block, factor): (&Block, &Vec<f64>)| {
        let (mut out, n) = (vec![0.0; factor.len()], block.order);
        if n == 1 {
            add_row(&mut out, scale * matrix[block.range().start], factor);
        } else {
            add_product(view_mut(&mut out, n), scale, view(&matrix[block.range()], n), view(factor, n), Some(monitor))?;
        }
        Ok(out)
    };
    blocks.iter().zip(factors).map(product).collect()
}

/// The symmetric part of U Vᵀ.
fn outer(blocks: &[Block], left: &Factors, right: &Factors, monitor: &Monitor) -> Step<Vec<f64>> {
    let mut matrix = vec![0.0; blocks.last().map_or(0, |block| block.range().end)];
    for (block, (left, right)) in blocks.iter().zip(left.iter().zip(right)) {
        let (out, n) = (&mut matrix[block.range()], block.order);
        if n == 1 {
            out[0] = row_dot(left, right);
        } else {
            add_product(view_mut(out, n), 1.0, view(left, n), view(right, n).transpose(), Some(monitor))?;
            symmetrise(out, n);
        }
    }
    Ok(matrix)
}

fn add(out: &mut Factors, scale: f64, other: &Factors) {
    out.iter_mut().zip(other).for_each(|(out, other)| add_row(out, scale, other));
}

fn inner(left: &Factors, right: &Factors) -> f64 {
    left.iter().zip(right).map(|(left, right)| row_dot(left, right)).sum()
}

/// (Z + δI)⁻¹, unless rounding leaves that indefinite.
fn damped_inverse(cone: Cone<f64>, mut z: Vec<f64>, delta: f64) -> Step<Option<Vec<f64>>> {
    add_identity(cone.blocks, &mut z, delta);
    cone.factor(&z)?.map(|lower| cone.inverse(&lower)).transpose()
}

impl<'a> Refinement<'a> {
    /// From the best iterate, whose factors are cut at columns of the squared norm `least`. `None` if rounding
    /// leaves the equations no digits.
    pub fn new(
        path: &'a mut Path,
        (factors, least): (Factors, f64),
        damping: Damping,
        monitor: &'a Monitor<'a>,
    ) -> Step<Option<Self>> {
        let Path { program, free, system, best: Some(Snapshot { primal, gamma, theta, mu, .. }), .. } = path else {
            return Ok(None);
        };
        let (blocks, delta) = (&program.blocks[..], damping.primal * *mu / least);
        let (cone, z) = (Cone { blocks, monitor }, slack(program, program.cost.clone(), gamma, *theta, monitor)?);
        let Some(inverse) = damped_inverse(cone, z.clone(), delta)? else { return Ok(None) };
        // Without a dual interior no γ has ZV = T.
        let scale = if *theta > 0.0 { 0.0 } else { delta };
        let target = times(blocks, scale, &inverse, &times(blocks, 1.0, &z, &factors, monitor)?, monitor)?;

        let mut y = outer(blocks, &factors, &factors, monitor)?;
        y.iter_mut().zip(&primal.y).for_each(|(kept, whole)| *kept += damping.dual * (whole - *kept));
        system.reset();
        let is_factored = system.factor(&Linearisation { program, free, y: &y, inverse: &inverse, monitor })?;
        system.reset();
        let gamma = gamma.clone();
        Ok(is_factored.then_some(Self { path, monitor, inverse, target, factors, gamma }))
    }

    /// What T adds to the gap, and to the norm of the gradient.
    pub fn cost_of_target(&self) -> [f64; 2] {
        [inner(&self.target, &self.factors), 2.0 * inner(&self.target, &self.target).sqrt()]
    }

    /// b − 𝒜(sym(U Vᵀ)).
    fn residual(&self, left: &Factors) -> Step<Vec<f64>> {
        let program = &self.path.program;
        let image = program.apply(&outer(&program.blocks, left, &self.factors, self.monitor)?, self.monitor)?;
        Ok(program.sides.iter().zip(image).map(|(side, value)| side - value).collect())
    }

    /// The free variables that go with V.
    pub fn free_variables(&self) -> Step<Vec<f64>> {
        let is_needed = !self.path.program.free.is_empty();
        Ok(if is_needed { self.path.free.absorb(&mut self.residual(&self.factors)?) } else { Vec::new() })
    }

    /// ΔV = −W(ZV − tT + 𝒜*(Δγ)V), with the Δγ at which V + ΔV is feasible to first order.
    pub fn step(&mut self, t: f64) -> Step<()> {
        let (Path { program, free, system, .. }, monitor) = (self.path, self.monitor);
        let product =
            |scale, matrix: &[f64], factors: &Factors| times(&program.blocks, scale, matrix, factors, monitor);
        let z = slack(program, program.cost.clone(), &self.gamma, 0.0, monitor)?;
        let mut gradient = product(1.0, &z, &self.factors)?;
        add(&mut gradient, -t, &self.target);
        let (descent, mut ahead) = (product(-1.0, &self.inverse, &gradient)?, self.factors.clone());
        add(&mut ahead, 2.0, &descent);
        let mut residual = self.residual(&ahead)?;
        free.reduce(&mut residual);
        let step = system.precondition(free, &residual);

        let change = slack(program, vec![0.0; z.len()], &step, 0.0, monitor)?;
        let mut correction = product(0.5, &self.inverse, &product(1.0, &change, &self.factors)?)?;
        add(&mut correction, 1.0, &descent);
        add(&mut self.factors, 1.0, &correction);
        add_row(&mut self.gamma, -0.5, &step);
        free.complete(&mut self.gamma);
        Ok(())
    }
}
