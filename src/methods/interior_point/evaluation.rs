//! What an iterate is worth: as a solution, and as a ray of either kind.

use super::DEFAULTS;
use super::dense::{dot, norm, scaled};
use super::free::Elimination;
use super::iterate::Iterate;
use super::program::Program;
use super::tile::Real;
use crate::linalg::worst;

/// So many units in the last place of a primal error are the rounding of its own terms, and do not count.
const ROUNDING: f64 = 16.0;

/// The measures of one iterate. The errors are relative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measures {
    pub primal_value: f64,
    pub dual_value: f64,
    pub primal_error: f64,
    /// Exactly zero if γ is strictly feasible.
    pub dual_error: f64,
    /// The larger of ⟨Y, Z⟩ and the difference of the values.
    pub gap: f64,
}

impl Measures {
    pub fn error(&self) -> f64 {
        worst([self.primal_error, self.dual_error, self.gap])
    }
}

/// The primal variables.
pub struct Primal<T> {
    pub y: Vec<T>,
    pub u: Vec<T>,
}

/// An iterate that is kept.
pub struct Snapshot<T> {
    pub primal: Primal<T>,
    pub gamma: Vec<T>,
    pub theta: f64,
    pub measures: Measures,
    pub mu: f64,
    /// Complementarity puts the eigenvalues of Y that last above this, and those that vanish below.
    pub divide: f64,
    /// ‖Y‖·‖Z‖, which grows without end where one side has no interior.
    pub size: f64,
}

pub struct Evaluation<'a, T> {
    program: &'a Program<T>,
    free: &'a Elimination<T>,
    iterate: &'a Iterate<T>,
    pub measures: Measures,
    /// ⟨Y, Z⟩, relative as the gap is.
    pub complementarity: f64,
    /// b − 𝒜(Y) − Fu.
    pub residual: Vec<T>,
    u: Vec<T>,
    /// ⟨C, Y⟩.
    cone_value: T,
    /// What the primal error, the dual error and the gap are relative to.
    sides: f64,
    costs: f64,
    values: f64,
}

/// The norm of a vector of the constraints' values, with each constraint at unit norm.
fn row_norm<T: Real>(program: &Program<T>, values: &[T]) -> f64 {
    values.iter().zip(&program.norms).map(|(value, norm)| (value.rounded() / norm).powi(2)).sum::<f64>().sqrt()
}

impl<'a, T: Real> Evaluation<'a, T> {
    /// The gap is relative to the objective's size plus `least_value`.
    pub fn new(program: &'a Program<T>, free: &'a Elimination<T>, iterate: &'a Iterate<T>, least_value: f64) -> Self {
        let mut residual: Vec<T> =
            program.sides.iter().zip(&iterate.image).map(|(&side, &value)| side - value).collect();
        let u = free.absorb(&mut residual);
        let cone_value = dot(&program.cost, &iterate.y.matrix);
        let (primal_value, dual_value) = (cone_value + program.free_cost(&u), -dot(&program.sides, &iterate.gamma));
        let difference = (primal_value - dual_value).size();
        let [primal_value, dual_value] = [primal_value, dual_value].map(T::rounded);
        let sides = 1.0 + row_norm(program, &program.sides);
        let costs = 1.0 + norm(&program.cost) + worst(program.free.iter().map(|column| column.cost.abs()));
        // The constant may cancel the values, but cannot excuse a gap.
        let values = [primal_value, dual_value].map(|value| value.abs().min((value + program.constant).abs()));
        let values = least_value + values[0].min(values[1]);
        let complementarity = dot(&iterate.y.matrix, &iterate.z.matrix).rounded() / values;
        let measures = Measures {
            primal_value: primal_value + program.constant,
            dual_value: dual_value + program.constant,
            primal_error: worst([row_norm(program, &residual) / sides - ROUNDING * T::EPSILON]),
            dual_error: iterate.theta / costs,
            gap: worst([complementarity, difference / values]),
        };
        Self { program, free, iterate, measures, complementarity, residual, u, cone_value, sides, costs, values }
    }

    /// What a primal residual adds to the primal error, and to the gap.
    pub fn effects(&self, residual: &[T]) -> [f64; 2] {
        [row_norm(self.program, residual) / self.sides, dot(residual, &self.iterate.gamma).size() / self.values]
    }

    pub fn keep(&self) -> Snapshot<T> {
        // On the path the eigenvalues pair up as yz = μ, and y lasts if y/‖Y‖ > z/‖Z‖.
        let Iterate { y, z, gamma, theta, .. } = self.iterate;
        let mu = self.complementarity * self.values / self.program.order().max(1) as f64;
        let [y_size, z_size] =
            [(y, self.sides), (z, self.costs)].map(|(a, data)| norm(&a.matrix).max(DEFAULTS.least_size * data));
        let primal = Primal { y: y.matrix.clone(), u: self.u.clone() };
        let divide = (mu * y_size / z_size).sqrt();
        Snapshot {
            primal,
            gamma: gamma.clone(),
            theta: *theta,
            measures: self.measures,
            mu,
            divide,
            size: y_size * z_size,
        }
    }

    /// A w with 𝒜*(w) ⪰ 0, Fᵀw = 0 and bᵀw = −1, after its error, if that is below `record`.
    ///
    /// A feasible Y has ⟨C + θI, Y⟩ ≥ −bᵀγ, so a huge dual value leaves none of a sensible size.
    pub fn dual_ray(&self, record: f64) -> Option<(f64, Vec<T>)> {
        let value = -dot(&self.program.sides, &self.iterate.gamma).rounded();
        let error = (self.costs + self.iterate.theta) * self.sides / value;
        (value > 0.0 && error < record).then(|| {
            let mut ray = scaled(1.0 / value, &self.iterate.gamma);
            self.free.complete_step(&mut ray);
            (error, ray)
        })
    }

    /// A (Y, u) with 𝒜(Y) + Fu = 0 and a cost of −1, after its error, if that is below `record`.
    pub fn primal_ray(&self, record: f64) -> Option<(f64, Primal<T>)> {
        let mut drift = self.iterate.image.clone();
        let opposite = self.free.absorb(&mut drift);
        let descent = (self.program.free_cost(&opposite) - self.cone_value).rounded();
        let error = (self.sides + row_norm(self.program, &drift)) * self.costs / descent;
        let ray = || Primal { y: scaled(1.0 / descent, &self.iterate.y.matrix), u: scaled(-1.0 / descent, &opposite) };
        (descent > 0.0 && error < record).then(|| (error, ray()))
    }
}
