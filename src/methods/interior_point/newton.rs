//! The Newton equations of the HKM direction: 𝒜(ΔY) = r, where ΔY falls by sym(Y 𝒜*(Δγ) Z⁻¹).

use super::DEFAULTS;
use super::cone::Cone;
use super::dense::{cholesky, for_lower, solve_lower, solve_upper};
use super::free::Elimination;
use super::program::Program;
use super::schur::Schur;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{add_row, row_dot};
use crate::run::{Monitor, Step};

#[derive(Clone)]
pub struct Direction {
    pub y: Vec<f64>,
    pub gamma: Vec<f64>,
}

/// The factored Schur matrix. Redundant rows and degeneracy make it singular, so it is damped, and
/// serves as a preconditioner.
pub struct SchurSystem {
    schur: Schur,
    half: Vec<f64>,
    lower: Vec<f64>,
    damping: f64,
}

/// The iterate at which the equations are taken.
pub struct Linearisation<'a, 'b> {
    pub program: &'a Program,
    pub free: &'a Elimination,
    pub y: &'a [f64],
    /// Z⁻¹.
    pub inverse: &'a [f64],
    pub monitor: &'a Monitor<'b>,
}

impl SchurSystem {
    pub fn new(program: &Program) -> Self {
        let square = || vec![0.0; program.m() * program.m()];
        Self { schur: Schur::new(program), half: square(), lower: square(), damping: DEFAULTS.least_damping }
    }

    /// Forgets the damping that earlier iterates needed.
    pub fn reset(&mut self) {
        self.damping = DEFAULTS.least_damping;
    }

    /// Forms and factors the matrix. False if no damping makes it positive definite.
    pub fn factor(&mut self, at: &Linearisation) -> Step<bool> {
        let m = at.program.m();
        self.schur.form(&mut self.half, at.program, [at.y, at.inverse], at.monitor)?;
        let (half, lower) = (&self.half, &mut self.lower);
        while self.damping <= DEFAULTS.most_damping {
            for_lower(m, |row, col| lower[col * m + row] = half[col * m + row] + half[row * m + col]);
            let diagonal = || (0..m).map(|row| row * (m + 1));
            diagonal().for_each(|entry| lower[entry] = 2.0 * half[entry]);
            at.free.reduce_matrix(lower, m, at.monitor)?;
            for entry in diagonal() {
                let size = lower[entry].abs().max(2.0 * half[entry].abs());
                lower[entry] += self.damping * if size > 0.0 { size } else { 1.0 };
            }
            if cholesky(lower, m, Some(at.monitor))? {
                return Ok(true);
            }
            self.damping *= DEFAULTS.damping_growth;
        }
        Ok(false)
    }

    /// About N (NᵀMN)⁻¹ times a reduced residual.
    pub fn precondition(&self, free: &Elimination, residual: &[f64]) -> Vec<f64> {
        let mut step = residual.to_vec();
        vectorised!({
            solve_lower(&self.lower, &mut step, 0);
            solve_upper(&self.lower, &mut step);
        });
        free.complete_step(&mut step);
        step
    }

    /// Moves `direction` until 𝒜(ΔY) = `wanted`, or until `excess` of the difference is at most 1.
    ///
    /// This is preconditioned CG. Each correction is added to ΔY as it comes, so that its rounding is
    /// relative to the correction: ΔY formed anew from the sum of the Δγ would lose the gain.
    pub fn solve(
        &self,
        at: &Linearisation,
        mut direction: Direction,
        wanted: &[f64],
        excess: impl Fn(&[f64]) -> f64,
    ) -> Step<Direction> {
        let Linearisation { program, free, y, inverse, monitor } = *at;
        let cone = Cone { blocks: &program.blocks, monitor };
        let mut residual = program.apply(&direction.y, monitor)?;
        add_row(&mut residual, -1.0, wanted);
        free.reduce(&mut residual);
        let (mut best, mut least, mut idle) = (None, f64::INFINITY, 0);
        let mut previous: Option<(Vec<f64>, Vec<f64>)> = None;
        for count in 0..DEFAULTS.most_cg_steps {
            let mut step = self.precondition(free, &residual);
            if let Some((last, image)) = &previous {
                let along = row_dot(&step, image) / row_dot(last, image);
                add_row(&mut step, -along, last);
            }
            let mut slack = vec![0.0; y.len()];
            program.add_adjoint(&mut slack, &step, monitor)?;
            let change = cone.sandwich(y, &slack, inverse)?;
            let mut image = program.apply(&change, monitor)?;
            free.reduce(&mut image);
            // The first step is the damped solution itself, which is long where the rows contradict each other.
            let curvature = row_dot(&step, &image);
            let length = if count == 0 { 1.0 } else { row_dot(&step, &residual) / curvature };
            if count > 0 && !(curvature > 0.0 && length.is_finite()) {
                break;
            }
            add_row(&mut direction.y, -length, &change);
            add_row(&mut direction.gamma, length, &step);
            add_row(&mut residual, -length, &image);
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
