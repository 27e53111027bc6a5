//! Moves the multipliers, with twice the digits, until the eigenvalues of A(γ) near zero are zero.
//!
//! This gives a bound where no confining direction is known, and where the dual has no interior, as with
//! a free variable. With N the eigenvectors of those eigenvalues, it is Newton's method on NᵀA(γ)N = 0 and
//! NᵀR = 0, for each part of the rows that no entry couples to another. The result is tested in any case.

use faer::{Mat, Side};

use super::slack::{Slack, ZERO_TOLERANCE};
use super::{Certifier, DEFAULTS, Measured};
use crate::linalg::{Sparse, Tall, Twofold, least_norm, row_dot, twofold, twofold_dot, twofold_sum, worst};
use crate::operators::{Row, RowGradient};
use crate::problem::{Entry, ExactBlock, FunctionRef, merged};
use crate::run::{Monitor, Stall, Step};

/// The equations count as solved at this share of the zero tolerance. Where they stop above it, they have no
/// solution, and what is left may be all that shows a far better point far away.
const SOLVED: f64 = 0.05;

/// A part's matrix, and its eigenvalues and eigenvectors in the metric of its terms.
struct Spectrum {
    matrix: Vec<Twofold>,
    values: Vec<f64>,
    /// One after another.
    vectors: Vec<f64>,
}

/// The rows of each part that is small enough, and for each row its part and its place there.
struct Parts {
    rows: Vec<Vec<usize>>,
    places: Vec<Option<(usize, usize)>>,
}

pub fn has_large_part(certifier: &Certifier<'_>) -> bool {
    let blocks = certifier.model.structure.blocks();
    blocks.order(blocks.largest) > DEFAULTS.polish_order
}

impl Parts {
    fn new(certifier: &Certifier<'_>, most: usize) -> Self {
        let (blocks, mut places) = (certifier.model.structure.blocks(), vec![None; certifier.model.qmp.n]);
        let small = (0..blocks.count()).filter(|&block| blocks.order(block) <= most);
        let rows: Vec<Vec<usize>> = small.map(|block| blocks.rows(block).collect()).collect();
        for (part, rows) in rows.iter().enumerate() {
            rows.iter().enumerate().for_each(|(at, &row)| places[row] = Some((part, at)));
        }
        Self { rows, places }
    }

    fn spectra(&self, slack: &Slack<'_>, scales: &[f64], monitor: &Monitor<'_>) -> Step<Option<Vec<Spectrum>>> {
        let (pattern, values) = (&slack.layout.pattern, slack.exact_values());
        let mut matrices: Vec<Vec<Twofold>> =
            self.rows.iter().map(|rows| vec![Twofold::ZERO; rows.len().pow(2)]).collect();
        let mut add = |row: usize, col: usize, value: Twofold| {
            if let Some(((part, row), (_, col))) = self.places[row].zip(self.places[col]) {
                matrices[part][row * self.rows[part].len() + col] += value;
            }
        };
        for &row in self.rows.iter().flatten() {
            pattern.row(row).for_each(|at| add(row, pattern.columns[at] as usize, values[at]));
        }
        let terms = slack.layout.qmp.terms().map(|(_, term)| &term.vector).zip(slack.term_weights());
        for (vector, weight) in terms.filter(|(vector, _)| self.places[vector[0].0 as usize].is_some()) {
            monitor.check()?;
            for &(row, left) in vector {
                let scale = weight * twofold(left);
                vector.iter().for_each(|&(col, right)| add(row as usize, col as usize, scale * twofold(right)));
            }
        }
        let decompose = |(matrix, rows): (Vec<Twofold>, &Vec<usize>)| {
            let (order, scale) = (rows.len(), |at: usize| scales[rows[at]]);
            if order == 1 {
                let (values, vectors) = (vec![matrix[0].0 * scale(0).powi(2)], vec![scale(0)]);
                return Some(Spectrum { values, vectors, matrix });
            }
            let scaled = Mat::from_fn(order, order, |row, col| scale(row) * matrix[row * order + col].0 * scale(col));
            let eigen = scaled.self_adjoint_eigen(Side::Lower).ok()?;
            let vectors =
                (0..order * order).map(|at| scale(at % order) * eigen.U()[(at % order, at / order)]).collect();
            Some(Spectrum { values: (0..order).map(|at| eigen.S()[at]).collect(), vectors, matrix })
        };
        Ok(matrices.into_iter().zip(&self.rows).map(decompose).collect())
    }
}

/// The equations of one round. Each part has NᵀAN by its lower triangle, then NᵀR by rows.
struct Equations<'a> {
    parts: &'a Parts,
    /// For each part: its first equation, and N with a row for each of its own.
    nulls: Vec<Option<(usize, Tall)>>,
    sides: Vec<f64>,
    k: usize,
}

impl<'a> Equations<'a> {
    fn new(parts: &'a Parts, spectra: &[Spectrum], [near, level]: [f64; 2], gradient: &Tall, k: usize) -> Self {
        let mut sides = Vec::new();
        let of_part = |(spectrum, rows): (&Spectrum, &Vec<usize>)| {
            let (order, first) = (rows.len(), sides.len());
            let count = spectrum.values.iter().take_while(|&&value| value <= near).count();
            let vectors: Vec<Vec<Twofold>> =
                spectrum.vectors.chunks_exact(order).take(count).map(crate::linalg::widened).collect();
            for (a, vector) in vectors.iter().enumerate() {
                let image: Vec<Twofold> =
                    spectrum.matrix.chunks_exact(order).map(|row| twofold_dot(row, vector)).collect();
                sides.extend(vectors[..=a].iter().map(|other| -twofold_dot(other, &image).0));
                sides.last_mut().into_iter().for_each(|diagonal| *diagonal += level);
            }
            for vector in &vectors {
                let along =
                    |col| twofold_sum(rows.iter().zip(vector).map(|(&row, v)| v * twofold(gradient.row(row)[col])));
                sides.extend((0..k).map(|col| -along(col).0));
            }
            let values = (0..order * count).map(|at| vectors[at % count][at / count].0).collect();
            (count > 0).then_some((first, Tall::new(count, values)))
        };
        let nulls = spectra.iter().zip(&parts.rows).map(of_part).collect();
        Self { parts, nulls, sides, k }
    }

    /// The first equation of a row's part, and that row of N.
    fn null_row(&self, row: usize) -> Option<(usize, &[f64])> {
        let (part, at) = self.parts.places[row]?;
        self.nulls[part].as_ref().map(|(first, null)| (*first, null.row(at)))
    }

    /// How each equation changes with a function's weight, in column 0. `gradient` holds the function's.
    fn column(
        &self,
        function: FunctionRef<'_>,
        gradient: &RowGradient,
        scales: &[f64],
        scratch: &mut Scratch,
    ) -> Vec<Entry> {
        let mut add_outer = |first: usize, weight: f64, left: &[f64], right: &[f64]| {
            let sums = scratch.touch(first, left.len() * (left.len() + 1) / 2);
            let pairs = (0..left.len()).flat_map(|a| (0..=a).map(move |b| left[a] * right[b] + left[b] * right[a]));
            sums.iter_mut().zip(pairs).for_each(|(sum, pair)| *sum += weight * pair);
        };
        let mut largest = 0.0_f64;
        for entry in function.matrix {
            let (row, col) = entry.at();
            if let Some(((first, left), (_, right))) = self.null_row(row).zip(self.null_row(col)) {
                add_outer(first, if row == col { entry.value / 2.0 } else { entry.value }, left, right);
                largest = largest.max(entry.value.abs() * scales[row] * scales[col]);
            }
        }
        for term in function.rank_one {
            let Some((first, some)) = self.null_row(term.vector[0].0 as usize) else { continue };
            let mut along = vec![0.0; some.len()];
            let rows = term.vector.iter().filter_map(|&(row, g)| Some((g, self.null_row(row as usize)?.1)));
            rows.for_each(|(g, null)| crate::linalg::add_row(&mut along, g, null));
            add_outer(first, term.weight / 2.0, &along, &along);
            largest = largest.max(term.weight.abs() * term.reach(scales).powi(2));
        }
        let mut column = scratch.take(DEFAULTS.eigenvector_noise * largest);
        largest = 0.0;
        for Row { index: row, gradient: slope, .. } in gradient.rows().filter(|_| self.k > 0) {
            let Some((first, null)) = self.null_row(row) else { continue };
            let sums = scratch.touch(first + null.len() * (null.len() + 1) / 2, null.len() * self.k);
            sums.chunks_exact_mut(self.k).zip(null).for_each(|(sums, &v)| crate::linalg::add_row(sums, v, slope));
            largest = largest.max(scales[row] * row_dot(slope, slope).sqrt());
        }
        column.extend(scratch.take(DEFAULTS.eigenvector_noise * largest));
        merged(column)
    }
}

/// A sum for each equation, of which a function touches a few runs.
struct Scratch {
    sums: Vec<f64>,
    runs: Vec<(usize, usize)>,
}

impl Scratch {
    fn touch(&mut self, first: usize, len: usize) -> &mut [f64] {
        if self.runs.last() != Some(&(first, len)) {
            self.runs.push((first, len));
        }
        &mut self.sums[first..first + len]
    }

    /// Empties it, and returns the sums above a size.
    fn take(&mut self, noise: f64) -> Vec<Entry> {
        let places = self.runs.drain(..).flat_map(|(first, len)| first..first + len);
        let sums = places.map(|at| Entry::new(at, 0, std::mem::take(&mut self.sums[at])));
        sums.filter(|entry| entry.value.abs() > noise).collect()
    }
}

/// A relative eigenvalue that may be zero at the optimum, for all that a point within this tolerance shows.
pub fn undecided_level(tolerance: f64) -> f64 {
    0.1 * tolerance.sqrt()
}

/// The residual at which the equations for this level count as solved.
pub fn solved_at(certifier: &Certifier<'_>, level: f64) -> f64 {
    let blocks = certifier.model.structure.blocks();
    SOLVED * level.max(ZERO_TOLERANCE * blocks.order(blocks.largest).min(DEFAULTS.polish_order) as f64)
}

/// Which eigenvalues a polish moves, and where to.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The order of the largest part. With 1 the equations are linear.
    pub order: usize,
    /// Eigenvalues up to this count as zero at least, and they go to `level`.
    pub near: f64,
    pub level: f64,
}

/// The polished weights, and what is left of the equations. They are only as good as the point, and may be no better than
/// those given.
pub fn polished(
    certifier: &Certifier<'_>,
    point: &Measured,
    mut weights: Vec<Twofold>,
    Aim { order, mut near, level }: Aim,
) -> Step<(Vec<Twofold>, f64)> {
    let (model, parts) = (certifier.model, Parts::new(certifier, order));
    let (qmp, x) = (&model.qmp, model.structure.blocks().held_part(&point.x));
    let (exact_x, mut gradient) = (ExactBlock::new(&x), RowGradient::default());
    let mut is_held: Vec<bool> =
        (0..weights.len()).map(|i| i == 0 || (qmp.functions.inequalities[i] && weights[i].0 == 0.0)).collect();
    let (mut stall, mut idle_rounds) = (Stall::HALVING, DEFAULTS.idle_polish_rounds);
    for _ in 0..DEFAULTS.polish_rounds {
        certifier.host.monitor.check()?;
        let slack = Slack::new(certifier.host.layout, model, &weights);
        let scales: Vec<f64> =
            slack.diagonal_terms.iter().map(|&size| if size > 0.0 { size.sqrt().recip() } else { 1.0 }).collect();
        let Some(spectra) = parts.spectra(&slack, &scales, certifier.host.monitor)? else { break };
        let negative =
            spectra.iter().flat_map(|spectrum| &spectrum.values).filter(|&&value| value > -DEFAULTS.clearly_negative);
        near = near.max(DEFAULTS.near_zero * worst(negative.map(|value| -value))).max(1e3 * f64::EPSILON);
        let at = model.qmp.exact().lagrangian(&exact_x, &weights);
        let equations = Equations::new(&parts, &spectra, [near, level], &at.gradient, qmp.k);

        let (error, size) = (worst(equations.sides.iter().map(|side| side.abs())), equations.sides.len());
        log::debug!("the polish has {size} equations, and an error of {error:.1e}");
        let is_stalled = stall.update(error, 1) > idle_rounds || error.is_infinite();
        if error <= solved_at(certifier, level) || is_stalled {
            return Ok((weights, error));
        }
        let (mut scratch, mut columns, mut entries) =
            (Scratch { sums: vec![0.0; size], runs: Vec::new() }, Vec::new(), 0);
        for (index, function) in qmp.functions.iter().enumerate().filter(|(index, _)| !is_held[*index]) {
            certifier.host.monitor.check()?;
            gradient.load(function, qmp.k, &x);
            let column = equations.column(function, &gradient, &scales, &mut scratch);
            entries += column.len();
            if entries > DEFAULTS.polish_entries {
                return Ok((weights, f64::INFINITY));
            }
            columns.push((index, column.iter().map(|entry| entry.value * entry.value).sum::<f64>().sqrt(), column));
        }
        idle_rounds = if entries > DEFAULTS.dear_polish { 0 } else { idle_rounds };
        let unit_columns = columns.iter().map(|(_, norm, column)| column.iter().map(move |e| (e.row, e.value / norm)));
        let step =
            least_norm(&Sparse::from_rows(size, unit_columns).transposed(), &equations.sides, certifier.host.monitor)?;
        drop(slack);
        for ((index, norm, _), step) in columns.iter().zip(step).filter(|((_, norm, _), _)| *norm > 0.0) {
            let moved = weights[*index] + twofold(step / norm);
            is_held[*index] = moved.0.abs() < DEFAULTS.vanishing_multiplier * weights[*index].0.abs()
                || (qmp.functions.inequalities[*index] && moved.0 <= 0.0);
            weights[*index] = if is_held[*index] { Twofold::ZERO } else { moved };
        }
    }
    Ok((weights, f64::INFINITY))
}
