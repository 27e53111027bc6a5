//! The first penalties and the preconditioner, from the constraints' gradients at a point.
//!
//! The Hessian is A(w) ⊗ I + Σ σᵢ∇qᵢ∇qᵢᵀ. The preconditioner is a size for each row, or where that describes it poorly
//! and the fill is small, a Cholesky factor. Where squares are a cost, the second term dominates, and the columns get sizes too.

use rayon::prelude::*;

use super::DEFAULTS;
use super::form::Form;
use crate::backend::{Backend, Csr, Pattern, Vector};
use crate::linalg::{Cholesky, Random, Shape, Tall, dot, mean, median, row_dot, worst};
use crate::methods::burer_monteiro::factor::{Shift, factorisation_cost, solve_columns, solve_cost};
use crate::operators::RowGradient;
use crate::problem::FunctionRef;
use crate::run::Step;

/// The squared gradients of the penalised constraints.
#[derive(Default)]
pub struct Slopes {
    /// Lists of (function, row, the row's share of that function's). With dense terms they are as long as the data.
    shares: Vec<Vec<(u32, u32, f32)>>,
    /// ‖∇qᵢ‖², but no less than a share of a typical one's for its size.
    pub squares: Vec<f64>,
}

impl Slopes {
    pub fn at(form: &Form<'_>, v: &Tall, row_norms: &[f64]) -> Self {
        let (qmp, norms, is_penalised) = (form.qmp(), &form.structure.sizes.norms, &form.split.is_penalised);
        let mut squares = vec![0.0; qmp.m() + 1];
        let share = squares.len().div_ceil(rayon::current_num_threads().min(DEFAULTS.most_threads));
        let of_part = |(part, squares): (usize, &mut [f64])| {
            let (mut gradient, mut shares) = (RowGradient::default(), Vec::new());
            for (index, square) in (part * share..).zip(squares).filter(|(index, _)| is_penalised[*index]) {
                let function = qmp.functions.get(index);
                // Most constraints of a large problem are one entry off the diagonal, whose slopes are two rows of V.
                if let ([entry], []) = (function.matrix, function.rank_one)
                    && entry.row != entry.col
                {
                    let parts = [entry.col, entry.row]
                        .map(|row| (entry.value * row_norms[row as usize]).powi(2) + f64::MIN_POSITIVE);
                    *square = parts[0] + parts[1];
                    shares.extend(
                        [entry.row, entry.col]
                            .into_iter()
                            .zip(parts)
                            .map(|(row, part)| (index as u32, row, (part / *square) as f32)),
                    );
                    continue;
                }
                gradient.load(function, qmp.k, v);
                let parts =
                    || gradient.rows().map(|row| (row.index, row_dot(row.gradient, row.gradient) + f64::MIN_POSITIVE));
                *square = parts().map(|part| part.1).sum();
                shares.extend(parts().map(|(row, part)| (index as u32, row as u32, (part / *square) as f32)));
                // An ellipsoid's slope is taken where it holds. Otherwise its penalty would fall as V strays.
                if semidefinite_trace(function).is_some_and(|trace| trace * function.constant < 0.0) {
                    let form: f64 = gradient.rows().map(|row| row_dot(row.gradient, v.row(row.index))).sum();
                    *square *=
                        Some(-2.0 * function.constant / form).filter(|ratio| ratio.is_normal()).map_or(1.0, f64::abs);
                }
            }
            shares
        };
        let mut shares: Vec<_> = squares.par_chunks_mut(share).enumerate().map(of_part).collect();
        let per_size = squares.iter().zip(norms).map(|(square, norms)| square / norms.matrix.powi(2));
        let floor = DEFAULTS.faint_slope * median(per_size.filter(|own| own.is_normal()).collect()).unwrap_or(1.0);
        for (square, norms) in squares.iter_mut().zip(norms).filter(|(square, _)| **square > 0.0) {
            *square = square.max(floor * norms.matrix.powi(2));
        }
        for null in &form.nulls {
            shares.push(null.term.vector.iter().map(|&(row, g)| (null.function as u32, row, (g * g) as f32)).collect());
            squares[null.function] = 1.0;
        }
        Self { shares, squares }
    }

    fn shares(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.shares.iter().flatten().map(|&(function, row, share)| (function as usize, row as usize, share.into()))
    }

    /// For each row, Σ weight(i) times its share of function i.
    fn by_row(&self, height: usize, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; height];
        self.shares().for_each(|(function, row, share)| sums[row] += weight(function) * share);
        sums
    }

    /// Penalties that add about its own curvature to each row. The constraints that meet in a row share that.
    pub fn penalties(&self, form: &Form<'_>, curvatures: &[f64]) -> Vec<f64> {
        let mean = mean(curvatures).unwrap_or(1.0);
        let (load, mut loaded) = (self.by_row(curvatures.len(), |_| 1.0), vec![0.0; self.squares.len()]);
        let sharers = Vec::from_iter(load.iter().map(|load| load.max(1.0).powf(DEFAULTS.sharing_power)));
        for (function, row, share) in self.shares() {
            let curvature = curvatures[row].max(DEFAULTS.faint_curvature * mean);
            loaded[function] += share * curvature / sharers[row];
        }
        let penalty = |(loaded, square): (&f64, &f64)| if *loaded > 0.0 { loaded / square } else { 0.0 };
        let mut penalties = Vec::from_iter(loaded.iter().zip(&self.squares).map(penalty));
        // A residual that is constant still has its part in a norm.
        let stiffest = worst(form.folded.functions().iter().map(|&at| penalties[at]));
        form.folded.functions().iter().filter(|&&at| self.squares[at] == 0.0).for_each(|&at| penalties[at] = stiffest);
        form.nulls.iter().for_each(|null| penalties[null.function] = 2.0 * mean);
        penalties
    }
}

pub struct Preconditioner {
    /// One over each row's size, or each entry's in a ragged block.
    diagonal: Vector,
    pub factor: Option<Cholesky>,
    /// The graph has little fill, as a mesh has.
    pub may_factor: bool,
    columns: Option<Columns>,
    shift: Shift,
    /// The steps of the rounds that were cut short, since a factor was last found needless. Another may cost as much.
    pub slow_steps: usize,
    /// The mean size.
    pub size: f64,
    /// The mean of Σ σ‖∇q‖² over the rows.
    stiffness: f64,
}

/// A square matrix that multiplies a block from the right, the pattern of the block, and room for it.
struct Columns {
    matrix: Vector,
    pattern: Pattern,
    room: Vector,
}

/// The trace of an A that looks semidefinite: it is one term, or has tr(A)² ≥ ‖A‖².
fn semidefinite_trace(function: FunctionRef<'_>) -> Option<f64> {
    let square: f64 = function.both_triangles().map(|entry| entry.2 * entry.2).sum();
    Some(function.trace())
        .filter(|trace| function.rank_one.len() <= usize::from(square == 0.0) && trace * trace > (1.0 - 1e-9) * square)
}

impl Preconditioner {
    pub fn new(backend: &dyn Backend) -> Self {
        Self {
            diagonal: backend.zeros(0),
            factor: None,
            may_factor: false,
            columns: None,
            stiffness: 0.0,
            shift: Shift::default(),
            slow_steps: DEFAULTS.round_steps,
            size: 0.0,
        }
    }

    /// For these weights and penalties.
    pub fn refresh(
        &mut self,
        (form, backend, shape): (&Form<'_>, &dyn Backend, &Shape),
        slopes: &Slopes,
        [weights, penalties, curvatures]: [&[f64]; 3],
    ) -> Step<()> {
        let (layout, manifold) = (form.layout, form.split.manifold);
        let stiffness = |function: usize| DEFAULTS.penalty_share * penalties[function] * slopes.squares[function];
        let mut sizes = slopes.by_row(shape.height, stiffness);
        self.stiffness = mean(&sizes).unwrap_or(0.0) / DEFAULTS.penalty_share;
        crate::linalg::add_row(&mut sizes, 1.0, curvatures);
        self.size = mean(&sizes).unwrap_or(1.0);
        // A group shares one size, so that scaling by it keeps a block tangent.
        let floor = DEFAULTS.faint_row * self.size;
        let size = |row: usize| {
            worst(manifold.block(row).iter().map(|&other| sizes[other as usize])).max(sizes[row]).max(floor)
        };
        let own = if shape.is_ragged() { shape.clone() } else { Shape::uniform(shape.height, 1) };
        self.diagonal = backend.constant(&Tall::filled(&own, |row, out| out.fill(size(row).recip())).values.into());

        self.factor = None;
        let step = form.split.step_cost(layout, shape);
        let is_likely = self.slow_steps > 0 && layout.likely_factor_cost() <= DEFAULTS.steps_per_factor * step;
        // The search for a shift takes several factorisations, which is too much to risk on a large one.
        let Some(analysis) = is_likely.then(|| layout.analysis()).flatten().filter(|own| own.is_small()) else {
            return Ok(());
        };
        self.may_factor = true;
        if factorisation_cost(analysis) > self.slow_steps as f64 * step
            || solve_cost(analysis, shape.width) > DEFAULTS.without_factor * step
        {
            return Ok(());
        }
        // For a semidefinite Aᵢ, ∇qᵢ∇qᵢᵀ has the range of Aᵢ and the same couplings. Any other goes on the diagonal.
        let (mut weights, mut is_coupled) = (weights.to_vec(), vec![false; weights.len()]);
        for (index, function) in form.qmp().functions.iter().enumerate().filter(|(index, _)| penalties[*index] > 0.0) {
            if let Some(trace) = semidefinite_trace(function).filter(|_| function.rank_one.is_empty()) {
                (weights[index], is_coupled[index]) =
                    (weights[index].abs() * trace.signum() + stiffness(index) / trace, true);
            }
        }
        form.nulls.iter().for_each(|null| is_coupled[null.function] = true);
        let diagonal =
            slopes.by_row(shape.height, |function| if is_coupled[function] { 0.0 } else { stiffness(function) });
        let (matrix, least) = (form.host.assembled(&weights), DEFAULTS.least_shift * self.size);
        let factor =
            self.shift.factor(analysis, (&matrix.factor_values(layout), &diagonal), least, form.context.monitor())?;
        self.factor = factor.filter(|factor| condition(factor, &sizes) > DEFAULTS.ill_conditioned);
        if self.factor.is_none() {
            self.slow_steps = 0;
        }
        Ok(())
    }

    /// The penalties stiffen each principal direction of V by its share of ‖V‖², and A(w) has this curvature in all.
    pub fn weigh_columns(&mut self, backend: &dyn Backend, v: &Tall, curvature: f64) {
        let (old, may_weigh) = (self.columns.take(), !v.is_ragged() && self.factor.is_none());
        let Some(mut eigen) = may_weigh.then(|| v.gram().try_symmetric_eigen(f64::EPSILON, 100 * v.width)).flatten()
        else {
            return;
        };
        let (total, largest) = (eigen.eigenvalues.sum(), eigen.eigenvalues.max());
        let size = |weight: f64| curvature + self.stiffness * weight.max(DEFAULTS.faint_column * largest) / total;
        eigen.eigenvalues.apply(|weight| *weight = size(largest) / size(*weight));
        if !(DEFAULTS.uneven_columns..f64::MAX).contains(&eigen.eigenvalues.max()) {
            return;
        }
        let matrix = backend.constant(&eigen.recompose().as_slice().to_vec().into());
        self.columns = Some(match old.filter(|old| old.room.len == v.values.len()) {
            Some(old) => Columns { matrix, ..old },
            None => Columns {
                matrix,
                pattern: backend.pattern(&Csr::full(v.height(), v.width).into()),
                room: backend.zeros(v.values.len()),
            },
        });
    }

    pub fn keeps_tangent(&self) -> bool {
        self.factor.is_none() && self.columns.is_none()
    }

    /// out = this times a block.
    pub fn apply(
        &mut self,
        backend: &dyn Backend,
        out: &mut Vector,
        block: &Vector,
        shape: &Shape,
    ) -> crate::Result<()> {
        let Some(factor) = &self.factor else {
            match &mut self.columns {
                Some(Columns { matrix, pattern, room }) => {
                    backend.product(room, 0.0, 1.0, pattern.times(block, matrix, shape.width), None);
                    backend.scale_rows(out, &self.diagonal, room);
                }
                None => backend.scale_rows(out, &self.diagonal, block),
            }
            return Ok(());
        };
        let mut values = Tall::of_shape(shape, backend.read(block)?);
        solve_columns(factor, &mut values);
        backend.write(out, 1.0, &values.values);
        Ok(())
    }
}

/// About the harmonic mean of the eigenvalues of a diagonal over the matrix that was factored, weighted to the large.
fn condition(factor: &Cholesky, sizes: &[f64]) -> f64 {
    let noise = Random::new(0).unit_vector(sizes.len());
    let side = Vec::from_iter(noise.iter().zip(sizes).map(|(noise, size)| noise * size.sqrt()));
    let mut solution = side.clone();
    factor.solve(&mut solution);
    solution.iter().zip(sizes).map(|(x, size)| size * x * x).sum::<f64>() / dot(&solution, &side)
}
