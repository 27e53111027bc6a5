//! The functions and the Lagrangian's gradient with twice the digits of f64, for where their terms cancel.

use std::ops::Range;

use rayon::prelude::*;

use super::{FunctionRef, LinearRef, RankOne};
use crate::Qmp;
use crate::backend::cpu::machine::{prefetch, scanning_threads, vectorised};
use crate::linalg::{
    Shape, TWOFOLD_UNIT, Tall, Twofold, add_product, compensated_dot, dot, twofold, twofold_dot, twofold_sum, widened,
};

/// The fewest rows that are worth a thread of their own, and how many entries ahead a row is asked of the cache.
const LEAST_SHARE: usize = 2048;
const AHEAD: usize = 8;

/// The rows of a gradient of this height that one thread adds up.
pub fn rows_per_thread(n: usize) -> usize {
    n.div_ceil(scanning_threads()).max(LEAST_SHARE)
}

/// Data as they were given: a QMP, plus what rounding took from its first few functions.
#[derive(Clone, Copy)]
pub struct Exact<'a> {
    pub qmp: &'a Qmp,
    pub remainder: Option<&'a Qmp>,
}

/// A block of rows with twice the digits.
#[derive(Clone)]
pub struct ExactBlock {
    pub shape: Shape,
    pub values: Vec<Twofold>,
}

impl ExactBlock {
    pub fn new(x: &Tall) -> Self {
        Self { shape: x.shape(), values: widened(&x.values) }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[Twofold] {
        &self.values[self.shape.span(row)]
    }

    pub fn rounded(&self) -> Tall {
        Tall::of_shape(&self.shape, self.values.iter().map(|value| value.0).collect())
    }
}

/// Σ wᵢqᵢ and its gradient at one point.
pub struct Lagrangian {
    pub value: Twofold,
    pub gradient: Tall,
    /// Σ |terms| of each row of the gradient, and of the value.
    pub row_terms: Vec<f64>,
    pub terms: f64,
    /// The error of each, relative to its terms.
    pub rounding: f64,
}

/// out += scale · values.
#[inline(always)]
fn add_scaled(out: &mut [Twofold], scale: Twofold, values: impl Iterator<Item = Twofold>) {
    for (out, value) in out.iter_mut().zip(values) {
        *out = add_product(*out, scale, value);
    }
}

/// gᵀX, for rows of this width.
#[inline(always)]
fn along<R: Iterator<Item = Twofold>>(term: &RankOne, width: usize, row: impl Fn(usize) -> R) -> Vec<Twofold> {
    let mut sum = vec![Twofold::ZERO; width];
    for &(at, g) in &term.vector {
        add_scaled(&mut sum, twofold(g), row(at as usize));
    }
    sum
}

#[inline(always)]
fn value(function: FunctionRef<'_>, k: usize, x: &Tall) -> Twofold {
    let mut sum = twofold(function.constant);
    for (at, entry) in function.matrix.iter().enumerate() {
        if let Some(later) = function.matrix.get(at + AHEAD) {
            prefetch(&x.values, later.col as usize * x.width, x.width);
        }
        let (row, col) = entry.at();
        let weight = if row == col { entry.value / 2.0 } else { entry.value };
        sum = add_product(sum, twofold(weight), compensated_dot(x.row(row), x.row(col)));
    }
    for term in function.rank_one {
        let width = x.row(term.vector[0].0 as usize).len();
        let along = along(term, width, |row| x.row(row).iter().copied().map(twofold));
        sum = add_product(sum, twofold(term.weight / 2.0), twofold_dot(&along, &along));
    }
    match function.linear {
        LinearRef::Sparse(entries) => {
            for entry in entries {
                sum = add_product(sum, twofold(entry.value), twofold(x.row(entry.at().0)[entry.at().1]));
            }
        }
        LinearRef::Dense(values) => {
            for (row, own) in values.chunks_exact(k).enumerate() {
                sum = add_product(sum, Twofold::ONE, compensated_dot(own, x.row(row)));
            }
        }
    }
    sum
}

/// One thread's rows of the gradient. It scans all the entries, and adds those of its own rows.
struct Share<'a> {
    x: &'a ExactBlock,
    norms: &'a [f64],
    rows: Range<usize>,
    gradient: &'a mut [Twofold],
    terms: &'a mut [f64],
}

impl Share<'_> {
    /// The gradient's row, if it is one of these, after adding the size of its next term.
    #[inline(always)]
    fn open(&mut self, row: usize, size: f64) -> Option<&mut [Twofold]> {
        *self.terms.get_mut(row.wrapping_sub(self.rows.start))? += size;
        let (span, offset) = (self.x.shape.span(row), self.x.shape.start(self.rows.start));
        Some(&mut self.gradient[span.start - offset..span.end - offset])
    }

    #[inline(always)]
    fn add_linear(&mut self, linear: LinearRef<'_>, k: usize, weight: Twofold) {
        match linear {
            LinearRef::Sparse(entries) => {
                for entry in entries {
                    if let Some(out) = self.open(entry.at().0, (weight.0 * entry.value).abs()) {
                        out[entry.at().1] = add_product(out[entry.at().1], weight, twofold(entry.value));
                    }
                }
            }
            LinearRef::Dense(values) => {
                for (row, own) in self.rows.clone().zip(values[self.rows.start * k..].chunks_exact(k)) {
                    if let Some(out) = self.open(row, own.iter().map(|value| (weight.0 * value).abs()).sum()) {
                        add_scaled(out, weight, own.iter().copied().map(twofold));
                    }
                }
            }
        }
    }

    /// `alongs` yields gᵀX for each rank-one term.
    #[inline(always)]
    fn add_product(&mut self, function: FunctionRef, weight: Twofold, alongs: &mut std::slice::Iter<'_, Vec<Twofold>>) {
        let (x, norms) = (self.x, self.norms);
        for entry in function.matrix {
            let ((row, col), scale) = (entry.at(), add_product(Twofold::ZERO, weight, twofold(entry.value)));
            for &(row, col) in &[(col, row), (row, col)][usize::from(row == col)..] {
                if let Some(out) = self.open(row, scale.0.abs() * norms[col]) {
                    add_scaled(out, scale, x.row(col).iter().copied());
                }
            }
        }
        for (term, along) in function.rank_one.iter().zip(alongs) {
            let scale = add_product(Twofold::ZERO, weight, twofold(term.weight));
            let reach = scale.0.abs() * term.reach(norms);
            for &(row, g) in &term.vector {
                if let Some(out) = self.open(row as usize, reach * g.abs()) {
                    add_scaled(out, add_product(Twofold::ZERO, scale, twofold(g)), along.iter().copied());
                }
            }
        }
    }

    /// Adds to each row's sum the product of its gradient so far with X.
    #[inline(always)]
    fn add_dots(&mut self, sums: &mut [Twofold]) {
        let x = self.x;
        for (row, sum) in self.rows.clone().zip(sums) {
            *sum = add_product(*sum, Twofold::ONE, twofold_dot(self.open(row, 0.0).unwrap_or_default(), x.row(row)));
        }
    }
}

/// The error of a sum over these functions at a block of this size, relative to its terms.
pub fn rounding<'a>(functions: impl Iterator<Item = FunctionRef<'a>>, size: usize) -> f64 {
    let additions: usize = functions.map(|function| function.matrix.len() + function.rank_one.len() + 4).sum();
    TWOFOLD_UNIT * (size + additions) as f64
}

impl<'a> Exact<'a> {
    pub fn parts(&self) -> impl Iterator<Item = &'a Qmp> {
        std::iter::once(self.qmp).chain(self.remainder)
    }

    pub fn remainder(&self, index: usize) -> Option<FunctionRef<'a>> {
        self.remainder.filter(|remainder| index <= remainder.m()).map(|remainder| remainder.functions.get(index))
    }

    /// q₀(X) … q_m(X), each rounded once.
    pub fn values(&self, x: &Tall) -> Vec<f64> {
        let of = |(index, function): (usize, FunctionRef<'_>)| {
            let own = |part| vectorised!(value(part, self.qmp.k, x));
            twofold_sum(std::iter::once(function).chain(self.remainder(index)).map(own)).0
        };
        self.qmp.functions.par_iter().enumerate().map(of).collect()
    }

    /// At a block of at least k columns.
    pub fn lagrangian(&self, x: &ExactBlock, weights: &[Twofold]) -> Lagrangian {
        let (n, k) = (self.qmp.n, self.qmp.k);
        let parts = || {
            let all = self.parts().flat_map(|part| part.functions.iter().zip(weights));
            all.filter(|(_, weight)| weight.0 != 0.0).map(|(function, &weight)| (function, weight))
        };
        let along = |term: &RankOne| {
            vectorised!(along(term, x.shape.width_of(term.vector[0].0 as usize), |row| x.row(row).iter().copied()))
        };
        let alongs: Vec<Vec<Twofold>> = parts().flat_map(|(function, _)| function.rank_one).map(along).collect();
        let mut gradient = ExactBlock { shape: x.shape.clone(), values: vec![Twofold::ZERO; x.values.len()] };
        let (norms, mut row_terms, mut sums) = (x.rounded().row_norms(), vec![0.0; n], vec![Twofold::ZERO; n]);

        // Σ wᵢqᵢ = (⟨B(w), X⟩ + ⟨R, X⟩)/2 + c(w)
        let (size, mut rest) = (rows_per_thread(n), &mut gradient.values[..]);
        let shares = row_terms.chunks_mut(size).enumerate().filter_map(|(at, terms)| {
            let rows = at * size..at * size + terms.len();
            Some(Share { gradient: rest.split_off_mut(..x.shape.spans(&rows).len())?, x, norms: &norms, rows, terms })
        });
        shares.zip(sums.chunks_mut(size)).collect::<Vec<_>>().into_par_iter().for_each(|(mut share, sums)| {
            vectorised!({
                for (function, weight) in parts() {
                    share.add_linear(function.linear, k, weight);
                }
                share.add_dots(sums);
                let mut alongs = alongs.iter();
                for (function, weight) in parts() {
                    share.add_product(function, weight, &mut alongs);
                }
                share.add_dots(sums);
            });
        });
        let (mut constant, mut constant_terms) = (Twofold::ZERO, 0.0);
        for (function, weight) in parts() {
            constant = add_product(constant, weight, twofold(function.constant));
            constant_terms += (weight.0 * function.constant).abs();
        }
        let (value, terms) = (twofold_sum(sums) * twofold(0.5) + constant, dot(&row_terms, &norms) + constant_terms);
        let rounding = rounding(parts().map(|(function, _)| function), x.values.len());
        Lagrangian { value, gradient: gradient.rounded(), terms, row_terms, rounding }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{DistanceQmp, PhaseRetrieval};
    use crate::linalg::Random;

    #[test]
    fn the_lagrangian_of_each_function_is_its_value_where_f64_has_no_digit_of_it() {
        let distance = DistanceQmp { k: 3, m: 2, ..DistanceQmp::new(5000) };
        for planted in [distance.generate(), PhaseRetrieval::new(9).generate()] {
            let planted = planted.unwrap();
            let (exact, x) = (Exact { qmp: &planted.qmp, remainder: None }, Tall::from_matrix(&planted.x));
            let (values, mut weights) = (exact.values(&x), Random::new(1).unit_vector(planted.qmp.m() + 1));
            weights[0] = 0.0;
            let [one, three] =
                crate::testing::on_threads(|| exact.lagrangian(&ExactBlock::new(&x), &widened(&weights)));
            assert!(one.value == three.value && one.gradient == three.gradient);
            // X* meets the constraints to the rounding of f64.
            let sum = crate::linalg::dot(&values, &weights);
            assert!(sum != 0.0 && sum.abs() < 1e-14 && (one.value.0 / sum - 1.0).abs() < 1e-9);
        }
    }
}
