//! Removes the units of the functions and of the rows of X.
//!
//! Every factor is a power of two, so the scaled data hold exactly the same problem. A factor near 1
//! becomes 1, so that well-scaled data need no copy.

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;

use super::{PrimalDual, Transform};
use crate::Qmp;
use crate::linalg::{Tall, add_row, median, power_of_two, worst};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, LinearRef, RankOne};
use crate::structure::{Norms, Sizes};

/// Row r of the original X is `rows[r]` times the scaled one, and scaled function i is
/// `functions[i]` times the original.
pub struct Scaling {
    pub rows: Vec<f64>,
    pub functions: Vec<f64>,
}

/// Each entry of A with its size under these row factors. A rank-one term shows its largest in each row.
fn scaled_entries<'a>(function: FunctionRef<'a>, rows: &'a [f64]) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
    let entries = function.matrix.iter().map(|e| (e.row as usize, e.col as usize, e.value.abs()));
    let terms = function.rank_one.iter().flat_map(|term| {
        let entries = term.vector.iter().map(|&(row, value)| (row as usize, value.abs() * rows[row as usize]));
        let reach = term.weight.abs() * worst(entries.clone().map(|entry| entry.1));
        entries.map(move |(row, size)| (row, row, reach * size))
    });
    entries.map(|(row, col, size)| (row, col, size * rows[row] * rows[col])).chain(terms)
}

/// The sizes of rows that a constraint Σ aᵣ‖xᵣ‖² = b on a few rows confines.
fn confined_rows(qmp: &Qmp) -> Vec<Option<f64>> {
    let mut sizes = vec![None; qmp.n];
    for function in qmp.constraints() {
        let FunctionRef { matrix, rank_one, linear, constant, inequality } = function;
        let confines = |entry: &Entry| entry.row == entry.col && entry.value.signum() == -constant.signum();
        let is_small = rank_one.is_empty() && linear.is_zero() && matrix.len() <= 4;
        if !inequality && constant != 0.0 && is_small && matrix.iter().all(confines) {
            for entry in matrix {
                let size = (2.0 * constant / entry.value).abs().sqrt();
                let known: &mut Option<f64> = &mut sizes[entry.row as usize];
                *known = Some(known.map_or(size, |known| known.min(size)));
            }
        }
    }
    sizes
}

/// Row factors: a confined row takes its size. Another shrinks if it dominates the objective's
/// diagonal, and grows, as in Ruiz's equilibration, if it is faint in every function. Also says
/// whether any row was confined.
fn row_factors(qmp: &Qmp) -> (Vec<f64>, bool) {
    const BAND: f64 = 16.0;
    let confined = confined_rows(qmp);
    let common = median(confined.iter().flatten().copied().collect());
    let mut rows: Vec<f64> = confined.iter().map(|size| power_of_two(size.or(common).unwrap_or(1.0), 4.0)).collect();
    if confined.iter().all(Option::is_some) {
        return (rows, true);
    }
    let is_confined = |row: usize| confined[row].is_some();
    let diagonal: Vec<_> = scaled_entries(qmp.objective(), &rows).filter(|entry| entry.0 == entry.1).collect();
    let sizes = |only_confined: bool| diagonal.iter().filter(move |e| !only_confined || is_confined(e.0)).map(|e| e.2);
    if let Some(reference) = median(sizes(true).collect()).or_else(|| median(sizes(false).collect())) {
        let before = rows.clone();
        for &(row, _, size) in diagonal.iter().filter(|entry| !is_confined(entry.0)) {
            rows[row] = rows[row].min(before[row] * power_of_two((reference / size).sqrt(), BAND));
        }
    }
    for _ in 0..8 {
        let mut strongest = vec![0.0_f64; qmp.n];
        let settled = |strongest: &[f64]| (0..qmp.n).all(|row| is_confined(row) || strongest[row] * BAND * BAND >= 1.0);
        for (index, function) in qmp.functions.iter().enumerate() {
            let largest = worst(scaled_entries(function, &rows).map(|entry| entry.2));
            for (row, col, size) in scaled_entries(function, &rows) {
                [row, col].into_iter().for_each(|row| strongest[row] = strongest[row].max(size / largest));
            }
            if index == 0 && settled(&strongest) {
                break;
            }
        }
        let growth =
            |row: usize| if is_confined(row) { 1.0 } else { power_of_two(strongest[row].sqrt().recip(), BAND) };
        if (0..qmp.n).all(|row| growth(row) == 1.0) {
            break;
        }
        (0..qmp.n).for_each(|row| rows[row] *= growth(row));
    }
    (rows, common.is_some())
}

impl Scaling {
    pub fn none(qmp: &Qmp) -> Self {
        Self { rows: vec![1.0; qmp.n], functions: vec![1.0; qmp.functions.count()] }
    }

    /// The scaling, the scaled problem and its sizes.
    pub fn equilibrate(qmp: &Qmp) -> (Self, Qmp, Sizes) {
        let (rows, anchored) = row_factors(qmp);
        let mut total = Self { rows, ..Self::none(qmp) };
        let mut scaled = total.apply(qmp);
        let mut sizes = Sizes::of(&scaled);

        let whole = if anchored { 1.0 } else { power_of_two(sizes.typical, 16.0) };
        let factor = |norms: &Norms| match (norms.largest * whole * whole).max(norms.linear * whole) {
            0.0 => 1.0,
            // The inverse of a subnormal size would overflow.
            size => power_of_two(size.max(f64::MIN_POSITIVE).recip(), 64.0),
        };
        let rest = Self { rows: vec![whole; qmp.n], functions: sizes.norms.iter().map(factor).collect() };
        if !rest.is_identity() {
            scaled = rest.apply(&scaled);
            sizes = Sizes::of(&scaled);
        }
        total.rows.iter_mut().for_each(|row| *row *= whole);
        (Self { functions: rest.functions, ..total }, scaled, sizes)
    }

    pub fn worst_inverse_square(&self) -> f64 {
        worst(self.rows.iter().map(|factor| factor.powi(-2)))
    }

    fn is_identity(&self) -> bool {
        self.rows.iter().chain(&self.functions).all(|&factor| factor == 1.0)
    }

    /// X with each row times this power of its factor.
    fn rescaled<'a>(&self, x: Cow<'a, Tall>, power: i32) -> Cow<'a, Tall> {
        if self.rows.iter().all(|&factor| factor == 1.0) {
            return x;
        }
        Cow::Owned(Tall::filled(&x.shape(), |row, out| add_row(out, self.rows[row].powi(power), x.row(row))))
    }

    /// The problem may have only the first few functions.
    fn apply(&self, qmp: &Qmp) -> Qmp {
        if self.is_identity() {
            return qmp.clone();
        }
        let same_rows = self.rows.iter().all(|&factor| factor == 1.0);
        let row = |row: u32| self.rows[row as usize];
        let scale = |(function, &factor): (FunctionRef<'_>, &f64)| Function {
            matrix: function.matrix.iter().map(|e| e.times(row(e.row)).times(factor).times(row(e.col))).collect(),
            rank_one: (function.rank_one.iter())
                .map(|term| {
                    // The weight takes the size, so that g itself fits in f32.
                    let size = power_of_two(worst(term.vector.iter().map(|&(at, value)| value.abs() * row(at))), 64.0);
                    let vector = term.vector.iter().map(|&(at, value)| (at, value * row(at) / size)).collect();
                    RankOne { weight: term.weight * size * factor * size, vector }
                })
                .collect(),
            linear: match function.linear {
                LinearRef::Sparse(own) => {
                    Linear::Sparse(own.iter().map(|e| e.times(row(e.row)).times(factor)).collect())
                }
                LinearRef::Dense(values) if same_rows && factor == 1.0 => Linear::Dense(Arc::clone(values)),
                LinearRef::Dense(values) => {
                    let rows = values.chunks_exact(qmp.k).zip(&self.rows);
                    let scaled = rows.flat_map(|(values, row)| values.iter().map(move |v| v * row * factor));
                    Linear::Dense(Arc::new(scaled.collect()))
                }
            },
            constant: function.constant * factor,
            inequality: function.inequality,
        };
        let functions: Functions = qmp.functions.par_iter().zip(&self.functions).map(scale).collect();
        let remainder = qmp.remainder.as_ref().map(|remainder| Arc::new(self.apply(remainder)));
        Qmp { remainder, ..Qmp::from_tidy(qmp.n, qmp.k, functions) }
    }
}

impl Transform for Scaling {
    fn forward<'a>(&self, PrimalDual { x, mut multipliers, role }: PrimalDual<'a>) -> PrimalDual<'a> {
        multipliers.iter_mut().zip(&self.functions[1..]).for_each(|(y, factor)| *y = *y / factor * self.functions[0]);
        PrimalDual { x: self.rescaled(x, -1), multipliers, role }
    }

    fn undo<'a>(&self, PrimalDual { x, mut multipliers, role }: PrimalDual<'a>) -> PrimalDual<'a> {
        multipliers.iter_mut().zip(&self.functions[1..]).for_each(|(y, factor)| *y = *y * factor / self.functions[0]);
        PrimalDual { x: self.rescaled(x, 1), multipliers, role }
    }

    fn undo_row_units(&self, units: Vec<f64>, _: f64) -> Vec<f64> {
        units.iter().zip(&self.rows).map(|(unit, factor)| unit * factor).collect()
    }
}
