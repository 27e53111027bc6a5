//! A lower bound on λ_min from a Lanczos run with a random start. A run on a device counts only once the host has checked it.

use super::normalised::Normalised;
use super::slack::Slack;
use super::{Certifier, FAILED_CHECK};
use crate::backend::{Backend, Vector};
use crate::linalg::{Lanczos, Operator, Witness};
use crate::run::{Step, zeroed};
use crate::{Error, ProofPlace};

/// Lanczos runs on this many random columns at once. They need under half the steps of one, and a step waits
/// mostly for its rows, whatever their width.
pub const COLUMNS: usize = 4;

pub struct RandomRun<'a> {
    certifier: &'a Certifier<'a>,
    slack: &'a Slack<'a>,
    pub matrix: Normalised,
    operator: Box<Operator<'a>>,
    pub lanczos: Lanczos<'a>,
    witness: Option<Witness<'a>>,
    /// That its bound is wrong.
    chance: f64,
}

impl<'a> RandomRun<'a> {
    pub fn new(
        certifier: &'a Certifier,
        slack: &'a Slack,
        matrix: Normalised,
        device: Option<&'a dyn Backend>,
    ) -> Self {
        let (host, (mut random, chance)) = (&certifier.host, certifier.random_test());
        let mut start = zeroed(slack.layout.qmp.n * COLUMNS);
        random.fill_with_normals(&mut start);
        let (lanczos, witness) = match device {
            Some(device) => {
                let (lanczos, witness) = Witness::new(device, start, random);
                (lanczos, Some(witness))
            }
            None => {
                let mut lanczos = Lanczos::new(host.backend, start.len(), 0);
                lanczos.start = Vector::from_host(start);
                (lanczos, None)
            }
        };
        Self { certifier, slack, operator: matrix.operator(host, slack, device), matrix, lanczos, witness, chance }
    }

    pub fn place(&self) -> ProofPlace {
        if self.witness.is_some() { ProofPlace::Device } else { ProofPlace::Host }
    }

    pub fn extend(&mut self, steps: usize) -> Step<()> {
        let monitor = self.certifier.host.monitor;
        match &mut self.witness {
            Some(witness) => witness.extend(&mut self.lanczos, &mut self.operator, steps, monitor),
            None => self.lanczos.extend(&mut self.operator, steps, monitor),
        }
    }

    /// What rounding may have done to the run so far, for a matrix of this size.
    pub fn rounding(&self, size: f64) -> f64 {
        let of_device = if self.witness.is_some() { Witness::rounding(self.lanczos.steps(), size) } else { 0.0 };
        4.0 * f64::EPSILON * size + of_device
    }

    /// At most λ_min but for that, if the run passes its check.
    pub fn lower_bound(&self) -> f64 {
        // With Σ ⟨u, qⱼ⟩² up to s in place of 1, the start must be as good as one of s times the rows.
        let squares = self.witness.as_ref().map_or(1.0, Witness::most_squares).ceil() as usize;
        self.lanczos.matrix.lower_bound(self.slack.layout.qmp.n * squares, COLUMNS, self.chance)
    }

    /// An error if the run was on a device, and does not hold for the matrix of this size on the host.
    pub fn check(&self, size: f64) -> crate::Result<()> {
        let Some(witness) = &self.witness else { return Ok(()) };
        let mut on_host = self.matrix.operator(&self.certifier.host, self.slack, None);
        match witness.confirms(&self.lanczos, &mut on_host, size)? {
            true => Ok(()),
            false => Err(Error::device(FAILED_CHECK)),
        }
    }
}
