//! Sparse Gaussian elimination, column by column, which tells the columns that depend on earlier ones.
//!
//! The independent columns are F = LU. Each has a *basic* row, where its column of L has a one and the later ones have
//! zeros. Each also has a side cⱼ, for the equations Fᵀγ + c = 0.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Scalar, worst};

/// A pivot is at least this share of its column's largest entry. Among those, the shortest row makes the least fill.
const THRESHOLD: f64 = 0.5;

/// (index, value).
type Terms<T> = Vec<(usize, T)>;

struct Pivot<T> {
    basic: usize,
    /// L's column without its one, and U's without its diagonal.
    lower: Terms<T>,
    upper: Terms<T>,
    diagonal: T,
    /// Its entry of U⁻ᵀc, and the largest term that went into that.
    side: T,
    side_terms: f64,
}

/// A column that is a combination of the earlier ones.
pub struct Dependent<T> {
    /// The weights of L's columns.
    along: Terms<T>,
    /// What its side exceeds theirs by, unless that is within the tolerance.
    pub mismatch: Option<T>,
}

pub struct Echelon<T> {
    /// For each row, what brings its entries to a common size, and how many it has.
    scales: Vec<f64>,
    counts: Vec<u32>,
    tolerance: f64,
    pivots: Vec<Pivot<T>>,
    pivot_of: Vec<Option<u32>>,
    /// The column at hand.
    values: Vec<Option<T>>,
    /// The multiplications so far.
    pub work: f64,
}

impl<T: Scalar> Echelon<T> {
    /// For columns with entries in `rows`. What is left of one counts as zero below `tolerance` times its terms.
    pub fn new(scales: Vec<f64>, rows: impl IntoIterator<Item = usize>, tolerance: f64) -> Self {
        let (mut counts, pivot_of, values) =
            (vec![0; scales.len()], vec![None; scales.len()], vec![None; scales.len()]);
        rows.into_iter().for_each(|row| counts[row] += 1);
        Self { scales, counts, tolerance, pivots: Vec::new(), pivot_of, values, work: 0.0 }
    }

    /// Adds a column, unless it depends on the earlier ones.
    pub fn push(&mut self, column: &[(usize, f64)], side: f64) -> Option<Dependent<T>> {
        let Self { scales, pivots, pivot_of, values, .. } = self;
        let (mut rows, mut waiting) = (Vec::new(), BinaryHeap::new());
        let mut add = |values: &mut [Option<T>], waiting: &mut BinaryHeap<_>, row: usize, a: T, b: T| {
            if values[row].is_none() {
                pivot_of[row].map_or_else(|| rows.push(row), |pivot| waiting.push(Reverse(pivot as usize)));
            }
            values[row] = Some(values[row].unwrap_or(T::ZERO).plus_product(a, b));
        };
        column.iter().for_each(|&(row, value)| add(values, &mut waiting, row, T::from(value), T::from(1.0)));
        let mut terms = worst(column.iter().map(|&(row, value)| value.abs() * scales[row]));
        let (mut along, mut left, mut side_terms) = (Vec::new(), T::from(side), side.abs());
        // What the sides would make of an error in the column.
        let mut sides = 0.0;
        while let Some(Reverse(index)) = waiting.pop() {
            let pivot = &pivots[index];
            let weight = values[pivot.basic].take().unwrap_or(T::ZERO);
            sides += pivot.side.size() / scales[pivot.basic];
            if weight.size() > T::EPSILON * terms / scales[pivot.basic] {
                pivot.lower.iter().for_each(|&(row, value)| add(values, &mut waiting, row, -weight, value));
                terms = terms.max(weight.size() * scales[pivot.basic]);
                left -= weight * pivot.side;
                side_terms = side_terms.max(weight.size() * pivot.side_terms);
                along.push((index, weight));
                self.work += pivot.lower.len() as f64;
            }
        }
        let mut lower: Terms<T> = rows.into_iter().filter_map(|row| Some((row, values[row].take()?))).collect();
        let size = |term: &(usize, T)| term.1.size() * scales[term.0];
        lower.retain(|term| size(term) > T::EPSILON * terms);
        let least = (THRESHOLD * worst(lower.iter().map(size))).max(self.tolerance * terms);
        let candidates = (0..lower.len()).filter(|&at| size(&lower[at]) >= least);
        let order = |&at: &usize| (self.counts[lower[at].0], Reverse(size(&lower[at]).to_bits()));
        let Some(at) = candidates.min_by_key(order) else {
            let differs = left.size() > self.tolerance * (side_terms + terms * sides);
            return Some(Dependent { along, mismatch: differs.then_some(left) });
        };
        let (basic, diagonal) = lower.swap_remove(at);
        lower.iter_mut().for_each(|term| term.1 /= diagonal);
        pivot_of[basic] = Some(pivots.len() as u32);
        let (side, side_terms) = (left / diagonal, side_terms / diagonal.size());
        pivots.push(Pivot { basic, lower, upper: along, diagonal, side, side_terms });
        None
    }

    pub fn basic_rows(&self) -> impl Iterator<Item = usize> {
        self.pivots.iter().map(|pivot| pivot.basic)
    }

    /// Sets the basic entries of γ so that Fᵀγ + weight · c = 0.
    pub fn complete(&self, gamma: &mut [T], weight: f64) {
        for pivot in self.pivots.iter().rev() {
            let add = |sum: T, &(row, value): &(usize, T)| sum.plus_product(value, gamma[row]);
            gamma[pivot.basic] = -pivot.lower.iter().fold(pivot.side.times(weight), add);
        }
    }

    /// Takes Fu off a vector, for the u that leaves its basic entries zero. Returns Uu.
    pub fn reduce(&self, vector: &mut [T]) -> Vec<T> {
        let take_off = |pivot: &Pivot<T>| {
            let weight = std::mem::replace(&mut vector[pivot.basic], T::ZERO);
            if weight != T::ZERO {
                pivot.lower.iter().for_each(|&(row, value)| vector[row] = vector[row].plus_product(-weight, value));
            }
            weight
        };
        self.pivots.iter().map(take_off).collect()
    }

    /// u from Uu.
    pub fn back_substitute(&self, mut weights: Vec<T>) -> Vec<T> {
        for (index, pivot) in self.pivots.iter().enumerate().rev() {
            let own = weights[index] / pivot.diagonal;
            pivot.upper.iter().for_each(|&(other, value)| weights[other] = weights[other].plus_product(-own, value));
            weights[index] = own;
        }
        weights
    }

    /// The weights of the independent columns that make up a dependent one.
    pub fn combination(&self, column: &Dependent<T>) -> Vec<T> {
        let mut weights = vec![T::ZERO; self.pivots.len()];
        column.along.iter().for_each(|&(index, weight)| weights[index] = weight);
        self.back_substitute(weights)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::linalg::Random;

    #[test]
    fn it_solves_with_the_independent_columns_and_tells_the_others() {
        let (random, terms) =
            (&mut Random::new(1), |column: &[f64]| Vec::from_iter(column.iter().copied().enumerate()));
        let f = DMatrix::from_fn(12, 7, |row, col| if (row + col) % 3 == 0 { 0.0 } else { random.normal() });
        let [c, u] = [(); 2].map(|()| DVector::from_vec(random.unit_vector(7)));
        let mut echelon = Echelon::<f64>::new(vec![1.0; 12], [], 1e-8);
        assert!((0..7).all(|col| echelon.push(&terms(f.column(col).as_slice()), c[col]).is_none()));

        let rounded = (&f * &u).map(|value| (value * 1e10).round() / 1e10);
        let same = echelon.push(&terms(rounded.as_slice()), c.dot(&u)).unwrap();
        assert!(same.mismatch.is_none() && (DVector::from_vec(echelon.combination(&same)) - &u).amax() < 1e-8);
        let other = echelon.push(&terms(rounded.as_slice()), c.dot(&u) + 0.5).unwrap();
        assert!((other.mismatch.unwrap() - 0.5).abs() < 1e-8);

        let (mut gamma, mut image) = (random.unit_vector(12), &f * &u);
        echelon.complete(&mut gamma, 1.0);
        assert!((f.transpose() * DVector::from_vec(gamma) + c).amax() < 1e-13);
        let found = echelon.back_substitute(echelon.reduce(image.as_mut_slice()));
        assert!(image.amax() < 1e-13 && (DVector::from_vec(found) - u).amax() < 1e-13);
    }
}
