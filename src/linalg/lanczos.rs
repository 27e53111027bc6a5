//! The Lanczos process, with its scalars on the device.

use std::ops::Range;

use super::{Operator, Random, Tridiagonal};
use crate::backend::{Backend, HISTORY_STEPS, Recurrence, Scalars, Slot, Vector};
use crate::run::{Monitor, Step};

/// The Krylov space counts as invariant once β_j ≤ this · (|α_j| + β_{j−1}).
const BREAKDOWN: f64 = 1e-18;

pub struct Lanczos<'a> {
    backend: &'a dyn Backend,
    /// The vector that the next run starts from, of any nonzero length.
    pub start: Vector,
    ring: Vec<Vector>,
    weights: Vector,
    pub matrix: Tridiagonal,
    /// The Krylov space is invariant, so no further step exists.
    pub exhausted: bool,
}

impl<'a> Lanczos<'a> {
    /// Stores the basis of `kept` steps. The Ritz vector of a longer run costs a second pass.
    pub fn new(backend: &'a dyn Backend, len: usize, kept: usize) -> Self {
        let ring: Vec<Vector> = (0..kept.max(2) + 1).map(|_| backend.zeros(len)).collect();
        let (start, weights) = (backend.zeros(len), backend.zeros(ring.len()));
        Self { backend, start, ring, weights, matrix: Tridiagonal::default(), exhausted: false }
    }

    /// Ready to run from a uniformly random vector.
    pub fn from_random(backend: &'a dyn Backend, len: usize, random: &mut Random) -> Self {
        let mut lanczos = Self::new(backend, len, 0);
        backend.write(&mut lanczos.start, 1.0, &random.unit_vector(len));
        lanczos
    }

    pub fn steps(&self) -> usize {
        self.matrix.alpha.len()
    }

    /// Basis vector j is at j modulo the length, until a later one takes its place.
    pub fn ring(&self) -> &[Vector] {
        &self.ring
    }

    /// It has taken this many steps, or can take no more.
    pub fn has_ended(&self, steps: usize) -> bool {
        self.exhausted || self.steps() >= steps
    }

    /// Forgets the run, so that the next step begins at `start`.
    pub fn restart(&mut self) {
        (self.matrix, self.exhausted) = (Tridiagonal::default(), false);
    }

    /// The same from noise that is made on the back end. No proof may rest on such a start.
    pub fn restart_from_noise(&mut self, random: &mut Random) {
        self.backend.noise(&mut self.start, 1.0, random.seed() as u32);
        self.restart();
    }

    fn begin(&mut self) {
        self.backend.dot(&self.start, &self.start, Recurrence::LanczosStart);
        self.backend.combine(&mut self.ring[0], 0.0.into(), &[(Slot::Inverse.times(1.0), &self.start)], None);
    }

    /// β_j v_{j+1} = A v_j − α_j v_j − β_{j−1} v_{j−1}
    fn enqueue(&mut self, operator: &mut Operator<'_>, steps: Range<usize>) {
        let (backend, len) = (self.backend, self.ring.len());
        for step in steps {
            let [next, current, previous] = (self.ring)
                .get_disjoint_mut([(step + 1) % len, step % len, (step + len - 1) % len])
                .expect("the ring holds at least three vectors");
            operator(next, current, Some(Recurrence::LanczosDiagonal));
            let terms = [(Slot::Alpha.times(-1.0), &*current), (Slot::Beta.times(-1.0), &*previous)];
            backend.combine(next, 1.0.into(), &terms[..2.min(step + 1)], Some(Recurrence::LanczosOffDiagonal));
            backend.combine(next, Slot::Inverse.times(1.0), &[], None);
        }
    }

    /// Takes `steps` more steps, or fewer if the space is exhausted.
    pub fn extend(&mut self, operator: &mut Operator<'_>, steps: usize, monitor: &Monitor<'_>) -> Step<()> {
        let (backend, goal) = (self.backend, self.steps() + steps);
        if self.steps() == 0 {
            self.begin();
        }
        while self.steps() < goal && !self.exhausted {
            monitor.check()?;
            let batch = (goal - self.steps()).min(backend.batch(30 * self.start.len)).min(HISTORY_STEPS);
            let beta = self.matrix.beta.last().copied().unwrap_or(0.0);
            backend.write_scalars(&Scalars::with(&[(Slot::Beta, beta), (Slot::Reduction, BREAKDOWN)]));
            self.enqueue(operator, self.steps()..self.steps() + batch);
            let scalars = backend.read_scalars()?;
            self.matrix.extend(&scalars);
            self.exhausted = scalars[Slot::Stop] != 0.0;
            backend.write_scalars(&Scalars::default());
        }
        Ok(())
    }

    /// A whole run that the host does not wait for, of as many steps as are kept or fewer. `out` receives the unit
    /// Ritz vector, and the scalars what [`Backend::ritz`] says. `matrix` is left as it was.
    pub fn run_unread(&mut self, operator: &mut Operator<'_>, steps: usize, level: f64, out: &mut Vector) {
        let backend = self.backend;
        self.begin();
        self.enqueue(operator, 0..steps);
        backend.ritz(&mut self.weights, level);
        self.sum_of_basis(steps, out);
        // The basis loses its orthogonality as the vector converges.
        backend.dot(out, out, Recurrence::LanczosStart);
        backend.combine(out, Slot::Inverse.times(1.0), &[], None);
    }

    fn sum_of_basis(&self, steps: usize, out: &mut Vector) {
        self.backend.add(out, 0.0, &[]);
        self.backend.accumulate(out, &self.ring[..steps].iter().collect::<Vec<_>>(), &self.weights);
    }

    /// Sets `out` to the Ritz vector of the least Ritz value.
    pub fn lowest_vector(&mut self, operator: &mut Operator<'_>, out: &mut Vector, monitor: &Monitor<'_>) -> Step<()> {
        self.combine(self.matrix.lowest_pair().1, operator, out, monitor)
    }

    /// Sets `out` to this combination of the basis.
    pub fn combine(
        &mut self,
        mut weights: Vec<f64>,
        operator: &mut Operator,
        out: &mut Vector,
        monitor: &Monitor,
    ) -> Step<()> {
        let (backend, len) = (self.backend, self.ring.len());
        if self.steps() < len {
            weights.resize(len, 0.0);
            backend.write(&mut self.weights, 1.0, &weights);
            self.sum_of_basis(self.steps(), out);
            return Ok(());
        }
        backend.add(out, 0.0, &[]);
        self.restart();
        for (step, weight) in weights.into_iter().enumerate() {
            self.extend(operator, 1, monitor)?;
            backend.add(out, 1.0, &[(weight, &self.ring[step % len])]);
        }
        Ok(())
    }
}
