//! Deflation of the small eigenvalues of A(γ), for an optimum near the boundary of the set on which A(γ) ≻ 0.
//!
//! There the dual function has a pole for each small eigenvalue, which no quadratic model can follow. So X is minimised
//! exactly along a basis V of such eigenvectors. BFGS learns only the curvature of the rest.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::DEFAULTS;
use super::projection::{Projected, Projection, Quadratic};
use crate::Result;
use crate::backend::{Csr, Vector};
use crate::linalg::{Lanczos, Random, Sparse, add_row, dot, norm};
use crate::methods::{Context, Iterate};
use crate::operators::Gradients;
use crate::run::Step;

/// The matrix that has these rows.
fn stacked(rows: &[Vec<f64>]) -> Sparse {
    Sparse::new(Csr::full(rows.len(), rows[0].len()), rows.concat())
}

pub struct Subspace<'a> {
    context: &'a Context<'a>,
    /// Orthonormal, on the host and on the back end.
    basis: Vec<Vec<f64>>,
    vectors: Vec<Vector>,
    pub projection: Projection,
    gradients: Gradients<'a>,
    lanczos: Lanczos<'a>,
    /// The mean eigenvalue of A(γ) at the start.
    pub mean: f64,
}

impl<'a> Subspace<'a> {
    pub fn new(context: &'a Context<'a>, weights: &[f64]) -> Self {
        let qmp = context.qmp();
        let trace: f64 = qmp.functions.iter().zip(weights).map(|(function, weight)| weight * function.trace()).sum();
        let (projection, gradients) = (Projection::new(qmp.m(), qmp.k), Gradients::new(context.device));
        let (lanczos, mean) = (Lanczos::new(context.backend(), qmp.n, DEFAULTS.lanczos_steps), trace / qmp.n as f64);
        Self { context, basis: Vec::new(), vectors: Vec::new(), projection, gradients, lanczos, mean }
    }

    /// Forms the rows of each Wᵢ from `first` on, with the gradients as they stand.
    fn project_gradients(&mut self, first: usize) -> Result<()> {
        let (backend, k, count) = (self.context.backend(), self.context.qmp().k, self.basis.len() - first);
        if count == 0 {
            return Ok(());
        }
        let (rows, mut out) = (stacked(&self.basis[first..]).on(backend), backend.zeros(count * k));
        for (function, gradient) in self.projection.functions[1..].iter_mut().zip(self.gradients.last()) {
            backend.product(&mut out, 0.0, 1.0, rows.times(gradient, k), None);
            function.slope.rows_mut(first, count).copy_from(&DMatrix::from_row_slice(count, k, &backend.read(&out)?));
        }
        Ok(())
    }

    fn add(&mut self, mut vector: Vec<f64>) -> Result<()> {
        let (device, backend, last) = (self.context.device, self.context.backend(), self.basis.len());
        for other in &self.basis {
            let along = dot(&vector, other);
            add_row(&mut vector, -along, other);
        }
        let length = norm(&vector);
        vector.iter_mut().for_each(|value| *value /= length);
        self.vectors.push(backend.constant(&Arc::new(vector.clone())));
        self.basis.push(vector);
        for Projected { matrix, slope } in &mut self.projection.functions {
            matrix.resize_mut(last + 1, last + 1, 0.0);
            slope.resize_vertically_mut(last + 1, 0.0);
        }
        let mut forms = device.new_weights();
        for (at, other) in self.vectors.iter().enumerate() {
            device.bilinear(&mut forms, &self.vectors[last], other);
            for (Projected { matrix, .. }, form) in self.projection.functions.iter_mut().zip(backend.read(&forms)?) {
                (matrix[(last, at)], matrix[(at, last)]) = (form, form);
            }
        }
        self.project_gradients(last)
    }

    /// A vector that shows an eigenvalue of A(weights) below `level`, if a short run finds one.
    fn look_below(&mut self, weights: &[f64], level: f64, random: &mut Random) -> Step<Option<Vec<f64>>> {
        let (context, lanczos) = (self.context, &mut self.lanczos);
        let (backend, matrix) = (context.backend(), context.device.assembled(weights));
        let mut operator = context.device.operator(&matrix);
        lanczos.restart_from_noise(random);
        while !lanczos.has_ended(DEFAULTS.lanczos_steps) {
            lanczos.extend(&mut operator, DEFAULTS.lanczos_stride, context.monitor())?;
            let lead = level - lanczos.matrix.lowest();
            if lead > 0.0 && lanczos.matrix.residual() <= DEFAULTS.eigenvector_accuracy * lead {
                break;
            }
        }
        if lanczos.matrix.lowest() >= level {
            return Ok(None);
        }
        let mut vector = backend.zeros(context.qmp().n);
        lanczos.lowest_vector(&mut operator, &mut vector, context.monitor())?;
        Ok(Some(backend.read(&vector)?))
    }

    /// The best step from the iterate, after adding to V each eigenvector that it would make too small. `None` if there are too many.
    pub fn step(&mut self, iterate: &Iterate, rest: &Quadratic, random: &mut Random) -> Step<Option<DVector<f64>>> {
        self.gradients.at(&iterate.x);
        self.project_gradients(0)?;
        while self.basis.len() <= DEFAULTS.most_vectors {
            let here = self.projection.combined(&iterate.weights).matrix;
            let Some((step, there)) = self.projection.maximise(&here, rest) else { break };
            let least = if here.is_empty() { self.mean } else { there.symmetric_eigenvalues().min() };
            // A step that hardly changes a low eigenvalue of M will not bring down one outside it either.
            let share = DEFAULTS.trusted_share;
            if least < share * self.mean && (&there - here).amax() <= (1.0 - share) * least {
                return Ok(Some(step));
            }
            let mut weights = iterate.weights.clone();
            add_row(&mut weights[1..], 1.0, step.as_slice());
            match self.look_below(&weights, DEFAULTS.trusted_share * least, random)? {
                Some(vector) => self.add(vector)?,
                None => return Ok(Some(step)),
            }
        }
        Ok(None)
    }

    /// The preconditioner I + UUᵀ, which takes the small eigenvalues of A(weights) to about the mean, if V shows any.
    pub fn deflation(&self, weights: &[f64]) -> Option<impl FnMut(&mut Vector, &Vector) -> Result<()> + use<'a>> {
        let (backend, qmp) = (self.context.backend(), self.context.qmp());
        let eigen =
            Some(self.projection.combined(weights).matrix).filter(|matrix| !matrix.is_empty())?.symmetric_eigen();
        let pairs = eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter());
        let range = f64::MIN_POSITIVE..DEFAULTS.deflated_share * self.mean;
        let small = pairs.filter(|(value, _)| range.contains(*value)).map(|(value, vector)| {
            let (mut row, scale) = (vec![0.0; qmp.n], (self.mean / value).sqrt());
            self.basis.iter().zip(&vector).for_each(|(own, weight)| add_row(&mut row, scale * weight, own));
            row
        });
        let rows = Some(small.collect::<Vec<_>>()).filter(|rows| !rows.is_empty())?;
        let (forward, mut along) = (stacked(&rows), backend.zeros(rows.len() * qmp.k));
        let (back, forward) = (forward.transposed().on(backend), forward.on(backend));
        Some(move |out: &mut Vector, residual: &Vector| {
            backend.product(&mut along, 0.0, 1.0, forward.times(residual, qmp.k), None);
            backend.add(out, 0.0, &[(1.0, residual)]);
            backend.product(out, 1.0, 1.0, back.times(&along, qmp.k), None);
            Ok(())
        })
    }
}
