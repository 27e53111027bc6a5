//! The Newton equations of the HKM direction: 𝒜(ΔY) = r, where ΔY falls by sym(Y 𝒜*(Δγ) Z⁻¹).

use super::DEFAULTS;
use super::cone::Cone;
use super::dense::{add, dot};
use super::free::Elimination;
use super::program::Program;
use super::system::SchurSystem;
use super::tile::Real;
use crate::run::{Monitor, Step};

#[derive(Clone)]
pub struct Direction<T> {
    pub y: Vec<T>,
    pub gamma: Vec<T>,
}

/// The iterate at which the equations are taken.
pub struct Linearisation<'a, 'b, T> {
    pub program: &'a Program<T>,
    pub free: &'a Elimination<T>,
    pub y: &'a [T],
    /// Z⁻¹.
    pub inverse: &'a [T],
    pub monitor: &'a Monitor<'b>,
}

impl<T: Real> Linearisation<'_, '_, T> {
    /// Moves `direction` until 𝒜(ΔY) = `wanted`, or until `excess` of the difference is at most 1.
    ///
    /// This is preconditioned CG. Each correction is added to ΔY as it comes, so that its rounding is
    /// relative to the correction: ΔY formed anew from the sum of the Δγ would lose the gain.
    pub fn solve(
        &self,
        system: &SchurSystem<T>,
        mut direction: Direction<T>,
        wanted: &[T],
        excess: impl Fn(&[T]) -> f64,
    ) -> Step<Direction<T>> {
        let Linearisation { program, free, y, inverse, monitor } = *self;
        let cone = Cone { blocks: &program.blocks, monitor };
        let mut residual = program.apply(&direction.y, monitor)?;
        add(&mut residual, -1.0, wanted);
        free.reduce(&mut residual);
        let (mut best, mut least, mut idle) = (None, f64::INFINITY, 0);
        let mut previous: Option<(Vec<T>, Vec<T>)> = None;
        for count in 0..DEFAULTS.most_cg_steps {
            let mut step = system.precondition(free, &residual);
            if let Some((last, image)) = &previous {
                let along = dot(&step, image) / dot(last, image);
                add(&mut step, -along, last);
            }
            let mut slack = vec![T::ZERO; y.len()];
            program.add_adjoint(&mut slack, &step, monitor)?;
            let change = cone.sandwich(y, &slack, inverse)?;
            let mut image = program.apply(&change, monitor)?;
            free.reduce(&mut image);
            // The first step is the damped solution itself, which is long where the rows contradict each other.
            let curvature = dot(&step, &image);
            let length = if count == 0 { T::from(1.0) } else { dot(&step, &residual) / curvature };
            if count > 0 && !(curvature > T::ZERO && length.rounded().is_finite()) {
                break;
            }
            add(&mut direction.y, -length, &change);
            add(&mut direction.gamma, length, &step);
            add(&mut residual, -length, &image);
            let error = excess(&residual);
            if error <= 1.0 {
                return Ok(direction);
            }
            idle = if error < least / 2.0 { 0 } else { idle + 1 };
            if error < least || count == 0 {
                (best, least) = (Some(direction.clone()), error);
            }
            if idle >= DEFAULTS.idle_cg_steps {
                break;
            }
            previous = (count > 0).then_some((step, image));
        }
        Ok(best.unwrap_or(direction))
    }
}
