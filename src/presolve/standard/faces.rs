//! Facial reduction of the primal, by the sieve of Zhu, Pataki and Tran-Dinh: ⟨W, Y⟩ = 0, for a W that is definite on the
//! rows that it touches, makes those rows of Y zero.
//!
//! The dual optimum need not be attained. So the way back gives W a multiplier t that is large enough for A(γ) to be
//! semidefinite, and gives the rows the values of order 1/t at which the point is stationary.

use std::borrow::Cow;
use std::sync::Arc;

use super::restriction::restrict;
use crate::Qmp;
use crate::linalg::{Analysis, Cholesky, Sparse, Tall, add_row, worst};
use crate::presolve::{PrimalDual, Role, Stack, Transform};
use crate::problem::{Entry, FunctionRef};

/// Each pass may expose more. The multipliers of deeper faces than this overflow.
const MOST_PASSES: usize = 16;

/// W must stay definite without this share of its diagonal, which is far above the rounding of its factor.
const CLEARLY_DEFINITE: f64 = 1e-8;

struct Face {
    /// The function that is ±W, and that sign.
    function: usize,
    sign: f64,
    rows: Vec<u32>,
    factor: Cholesky,
    least_diagonal: f64,
}

struct Faces {
    /// In the order in which they were exposed.
    faces: Vec<Face>,
    /// For each of their rows, its (function, column, value).
    entries: Vec<Vec<(usize, usize, f64)>>,
    /// About the least eigenvalue that the rest of A(γ) will have.
    margin: f64,
}

impl Face {
    /// That which a constraint exposes on the rows that are left.
    fn exposed_by(index: usize, function: FunctionRef<'_>, is_left: &[bool]) -> Option<Self> {
        let is_homogeneous = function.constant == 0.0 && function.rank_one.is_empty() && function.linear.is_zero();
        let is_kept = |entry: &&Entry| is_homogeneous && is_left[entry.at().0] && is_left[entry.at().1];
        let entries = || function.matrix.iter().filter(is_kept);
        let (rows, diagonal): (Vec<u32>, Vec<f64>) =
            entries().filter(|entry| entry.row == entry.col).map(|entry| (entry.row, entry.value)).unzip();
        let sign =
            diagonal.first().map(|value| value.signum()).filter(|sign| diagonal.iter().all(|d| sign * d > 0.0))?;
        let (mut lower, place) = (vec![Vec::new(); rows.len()], |row: u32| rows.binary_search(&row).ok());
        for entry in entries() {
            lower[place(entry.col)?].push((place(entry.row)? as u32, sign * entry.value));
        }
        let matrix = Sparse::from_rows(rows.len(), lower);
        let analysis = Analysis::new(&matrix.csr)?;
        analysis.factor_shifted(&matrix.values, |row| -CLEARLY_DEFINITE * diagonal[row].abs())?;
        let least_diagonal = diagonal.iter().fold(f64::INFINITY, |least, value| value.abs().min(least));
        Some(Self { function: index, sign, rows, factor: analysis.factor(&matrix.values, 0.0)?, least_diagonal })
    }
}

/// The problem on the face, if some is exposed. Rows with a rank-one term stay.
pub fn sieve(qmp: &Qmp, margin: f64, stack: &mut Stack) -> Option<Qmp> {
    let (mut faces, mut is_left, mut has_term) = (Vec::new(), vec![true; qmp.n], vec![false; qmp.n]);
    qmp.terms().flat_map(|term| &term.1.vector).for_each(|g| has_term[g.0 as usize] = true);
    for _ in 0..MOST_PASSES {
        let known = faces.len();
        for (index, function) in (1..).zip(qmp.constraints()) {
            let face = Face::exposed_by(index, function, &is_left);
            let Some(face) = face.filter(|face| face.rows.iter().all(|&row| !has_term[row as usize])) else { continue };
            face.rows.iter().for_each(|&row| is_left[row as usize] = false);
            faces.push(face);
        }
        if faces.len() == known {
            break;
        }
    }
    faces.first()?;
    let (mut entries, mut keeps) = (vec![Vec::new(); qmp.n], vec![true; qmp.m()]);
    for (index, function) in qmp.functions.iter().enumerate() {
        let exposed = function.both_triangles().filter(|entry| !is_left[entry.0]);
        exposed.for_each(|(row, col, value)| entries[row].push((index, col, value)));
    }
    faces.iter().for_each(|face| keeps[face.function - 1] = false);
    stack.push(Arc::new(Faces { faces, entries, margin }));
    restrict(qmp, is_left, keeps, stack)
}

impl Transform for Faces {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        point
    }

    /// With A(γ) = [Z₁₁ Z₁₂; Z₂₁ Z₂₂ + tW], it takes tW ⪰ |Z₂₂| + Z₂₁Z₁₂/margin and X₂ = −(Z₂₂ + tW)⁻¹Z₂₁X₁, nearly.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        if point.role == Role::PrimalRay || point.multipliers.is_empty() {
            return point;
        }
        let mut weights = [&[point.objective_weight()], &point.multipliers[..]].concat();
        let mut x = point.x.into_owned().padded();
        for face in self.faces.iter().rev() {
            let (mut gradient, mut needed) = (Tall::zeros(face.rows.len(), x.width), 0.0);
            for (at, &row) in face.rows.iter().enumerate() {
                let mut sizes = [0.0; 2];
                for &(function, col, value) in &self.entries[row as usize] {
                    add_row(gradient.row_mut(at), weights[function] * value, x.row(col));
                    sizes[usize::from(col != row as usize)] += (weights[function] * value).abs();
                }
                needed = worst([needed, 2.0 * sizes[0] + sizes[1] * sizes[1] / self.margin]);
            }
            let t = needed / face.least_diagonal;
            if t.is_normal() {
                weights[face.function] = face.sign * t;
                face.factor.solve(&mut gradient.values);
                (0..)
                    .zip(&face.rows)
                    .for_each(|(at, &row)| add_row(x.row_mut(row as usize), -1.0 / t, gradient.row(at)));
            }
        }
        PrimalDual { x: Cow::Owned(x), multipliers: weights.split_off(1), role: point.role }
    }
}
