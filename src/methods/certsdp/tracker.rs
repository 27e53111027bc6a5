//! The least eigenvector of a slack matrix that changes a little at a time.

use std::sync::Arc;

use super::DEFAULTS;
use crate::backend::{HISTORY_STEPS, Vector};
use crate::linalg::{Lanczos, Random};
use crate::operators::SlackMatrix;
use crate::run::Step;

pub struct Tracker<'a> {
    pub matrix: SlackMatrix<'a>,
    lanczos: Lanczos<'a>,
    /// The Lanczos steps of a run.
    depth: usize,
    vector: Vector,
    /// The eigenvalues cluster at the optimum, so the last vector alone would hide its neighbours.
    disturbances: Vec<Vector>,
    turn: usize,
}

impl<'a> Tracker<'a> {
    /// The cluster's vectors have much of their weight in the border's rows.
    pub fn new(matrix: SlackMatrix<'a>, depth: usize, random: &mut Random) -> Self {
        let (backend, corner) = (matrix.operators.backend, matrix.border_rows());
        let n = matrix.operators.layout.qmp.n + corner;
        let disturbance = |_| {
            let mut values = random.unit_vector(n);
            values[n - corner..].copy_from_slice(&random.unit_vector(corner));
            backend.constant(&Arc::new(values))
        };
        let (disturbances, depth) = ((0..2 * corner + 5).map(disturbance).collect(), depth.min(n));
        let lanczos = Lanczos::new(backend, n, depth);
        Self { matrix, lanczos, depth, vector: backend.zeros(n), disturbances, turn: 0 }
    }

    fn greatest_depth(&self) -> usize {
        HISTORY_STEPS.min(self.vector.len)
    }

    /// Doubles the steps of a run.
    pub fn deepen(&mut self) {
        if self.depth < self.greatest_depth() {
            self.depth = self.greatest_depth().min(2 * self.depth);
            self.lanczos = Lanczos::new(self.matrix.operators.backend, self.vector.len, self.depth);
        }
    }

    fn turn_to(&mut self, weights: &Vector) {
        self.matrix.assemble(weights);
        self.turn += 1;
        let disturbance = &self.disturbances[self.turn % self.disturbances.len()];
        let terms = [(1.0.into(), &self.vector), (DEFAULTS.disturbance.into(), disturbance)];
        self.matrix.operators.backend.combine(&mut self.lanczos.start, 0.0.into(), &terms, None);
    }

    /// Enqueues a run on M(weights), which leaves its Ritz value in the scalars and compares it with `level`.
    /// `forms` receives vᵀMᵢv for its vector.
    pub fn follow(&mut self, weights: &Vector, level: f64, forms: &mut Vector) {
        self.turn_to(weights);
        let matrix = &self.matrix;
        self.lanczos.run_unread(&mut |out, x, then| matrix.apply(out, x, then), self.depth, level, &mut self.vector);
        self.matrix.forms(forms, &self.vector);
    }

    /// λ_min(M(weights)) from below: the Ritz value of a long run, less its residual.
    pub fn least(&mut self, weights: &Vector) -> Step<f64> {
        self.turn_to(weights);
        let (matrix, steps) = (&self.matrix, self.greatest_depth());
        self.lanczos.restart();
        self.lanczos.extend(&mut |out, x, then| matrix.apply(out, x, then), steps, matrix.operators.monitor)?;
        Ok(self.lanczos.matrix.lowest() - self.lanczos.matrix.residual())
    }
}
