//! The scalars that inner loops keep on the device, and the recurrences that update them.
//!
//! `shaders/recurrence.wgsl` does on the GPU what [`Scalars::apply`] does here.

use std::ops::{Index, IndexMut};

/// The Lanczos steps that the history holds between two reads.
pub const HISTORY_STEPS: usize = 64;

/// A named scalar. Norms of CG's vectors are in the preconditioner's metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    /// Zero while a loop runs, then one of the [`stop`] codes.
    Stop,
    /// The stop code that takes effect once the current CG step is complete.
    Pending,
    Steps,
    Alpha,
    Beta,
    /// 1/β, in Lanczos.
    Inverse,
    /// CG's ⟨r, z⟩.
    Residual,
    /// CG stops when ⟨r, z⟩ falls to this.
    Target,
    /// The start raises the target to this fraction of the first ⟨r, z⟩. In Lanczos, the relative
    /// size below which β counts as zero.
    Reduction,
    /// The square of the trust region's radius, or zero for none.
    RadiusSquared,
    /// ‖x‖².
    StepSquared,
    /// ⟨x, p⟩.
    StepAlong,
    /// ‖p‖².
    DirectionSquared,
    /// ⟨b, x⟩ − ⟨x, Ax⟩/2.
    Decrease,
    /// CG stops at a decrease beyond this, unless it is zero.
    MaxDecrease,
    /// t and F of [`Backend::project`](super::Backend::project).
    BallScale,
    BallFree,
    /// The least Ritz value of the last Lanczos run.
    Ritz,
    /// 1 if that is below the caller's level, or else 0.
    IsBelow,
    /// AdaGrad's Σ ‖g‖², and its step length: one over the root of that.
    Squares,
    Length,
    /// Free for the caller's own sums.
    First,
    Second,
    Third,
    /// The first of 2 · [`HISTORY_STEPS`] values: α and β of each Lanczos step.
    History,
}

/// Why a loop on the device stopped.
pub mod stop {
    pub const CONVERGED: f64 = 1.0;
    pub const NEGATIVE_CURVATURE: f64 = 2.0;
    pub const BOUNDARY: f64 = 3.0;
}

/// A coefficient: `scale`, times a scalar on the device if there is a slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Factor {
    pub scale: f64,
    pub slot: Option<Slot>,
}

impl From<f64> for Factor {
    fn from(scale: f64) -> Self {
        Self { scale, slot: None }
    }
}

impl Slot {
    pub fn times(self, scale: f64) -> Factor {
        Factor { scale, slot: Some(self) }
    }
}

/// What the device does with the sum that a kernel has just reduced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Recurrence {
    Store(Slot),
    /// The sum is the first ⟨r, z⟩.
    CgStart,
    /// The sum is ⟨p, Ap⟩: choose the step α, cut short at the trust region's boundary.
    CgCurvature,
    /// The sum is the new ⟨r, z⟩: test it and choose β.
    CgResidual,
    /// The sum is the squared length of a run's first vector.
    LanczosStart,
    /// The sum is α = ⟨v, Av⟩.
    LanczosDiagonal,
    /// The sum is β².
    LanczosOffDiagonal,
    /// The sum is positive if the last step went uphill, and Nesterov's β then starts again from 0.
    Momentum,
    /// The sum is ‖g‖².
    AdaGrad,
}

/// The host's copy of all the scalars.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalars(pub [f64; Scalars::LEN]);

impl Default for Scalars {
    fn default() -> Self {
        Self([0.0; Self::LEN])
    }
}

impl Index<Slot> for Scalars {
    type Output = f64;

    fn index(&self, slot: Slot) -> &f64 {
        &self.0[slot as usize]
    }
}

impl IndexMut<Slot> for Scalars {
    fn index_mut(&mut self, slot: Slot) -> &mut f64 {
        &mut self.0[slot as usize]
    }
}

impl Scalars {
    pub const LEN: usize = Slot::History as usize + 2 * HISTORY_STEPS;

    /// Zero but for the given slots.
    pub fn with(values: &[(Slot, f64)]) -> Self {
        let mut scalars = Self::default();
        values.iter().for_each(|&(slot, value)| scalars[slot] = value);
        scalars
    }

    pub fn value(&self, factor: Factor) -> f64 {
        factor.slot.map_or(factor.scale, |slot| factor.scale * self[slot])
    }

    /// Where α of a Lanczos step is kept; its β follows.
    fn history_index(step: usize) -> usize {
        Slot::History as usize + 2 * (step % HISTORY_STEPS)
    }

    /// α and β of the Lanczos steps since the count was last zero.
    pub fn history(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..self[Slot::Steps] as usize).map(Self::history_index).map(|at| (self.0[at], self.0[at + 1]))
    }

    pub fn apply(&mut self, recurrence: Recurrence, sum: f64) {
        use Slot::*;
        let inverse_root = |square: f64| if square > 0.0 { square.sqrt().recip() } else { 0.0 };
        match recurrence {
            Recurrence::Store(slot) => self[slot] = sum,
            Recurrence::CgStart => {
                self[Residual] = sum;
                self[DirectionSquared] = sum;
                self[Target] = self[Target].max(self[Reduction] * sum);
                if sum <= self[Target] {
                    self[Stop] = stop::CONVERGED;
                }
            }
            Recurrence::CgCurvature => {
                let (xx, xp, pp) = (self[StepSquared], self[StepAlong], self[DirectionSquared]);
                let slack = (self[RadiusSquared] - xx).max(0.0);
                // The positive root of ‖x + αp‖² = radius².
                let to_boundary = if slack > 0.0 { slack / (xp + (xp * xp + pp * slack).sqrt()) } else { 0.0 };
                let mut alpha = to_boundary;
                if sum <= 0.0 {
                    self[Pending] = stop::NEGATIVE_CURVATURE;
                } else if self[RadiusSquared] > 0.0 && self[Residual] >= to_boundary * sum {
                    self[Pending] = stop::BOUNDARY;
                } else {
                    alpha = self[Residual] / sum;
                }
                self[Alpha] = alpha;
                self[Decrease] += alpha * (self[Residual] - 0.5 * alpha * sum);
                self[StepSquared] = xx + alpha * (2.0 * xp + alpha * pp);
                self[Steps] += 1.0;
            }
            Recurrence::CgResidual => {
                let beta = sum / self[Residual];
                self[Beta] = beta;
                self[StepAlong] = beta * (self[StepAlong] + self[Alpha] * self[DirectionSquared]);
                self[DirectionSquared] = sum + beta * beta * self[DirectionSquared];
                self[Residual] = sum;
                if self[Pending] != 0.0 {
                    self[Stop] = self[Pending];
                } else if sum <= self[Target] {
                    self[Stop] = stop::CONVERGED;
                } else if self[MaxDecrease] > 0.0 && self[Decrease] > self[MaxDecrease] {
                    self[Stop] = stop::BOUNDARY;
                }
            }
            Recurrence::Momentum => {
                self[Steps] = if sum > 0.0 { 0.0 } else { self[Steps] + 1.0 };
                self[Beta] = self[Steps] / (self[Steps] + 3.0);
            }
            Recurrence::AdaGrad => {
                self[Squares] += sum;
                self[Length] = inverse_root(self[Squares]);
            }
            Recurrence::LanczosStart => (self[Steps], self[Beta], self[Inverse]) = (0.0, 0.0, inverse_root(sum)),
            Recurrence::LanczosDiagonal => {
                self[Alpha] = sum;
                self.0[Self::history_index(self[Steps] as usize)] = sum;
            }
            Recurrence::LanczosOffDiagonal => {
                let beta = sum.sqrt();
                self.0[Self::history_index(self[Steps] as usize) + 1] = beta;
                self[Steps] += 1.0;
                if beta <= self[Reduction] * (self[Alpha].abs() + self[Beta]) {
                    self[Stop] = stop::CONVERGED;
                } else {
                    self[Inverse] = 1.0 / beta;
                }
                self[Beta] = beta;
            }
        }
    }
}
