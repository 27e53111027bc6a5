//! A(γ), assembled with twice the digits, and how far from the true matrix that may still be.

use rayon::prelude::*;

use crate::backend::Vector;
use crate::backend::cpu::machine::vectorised;
use crate::linalg::{Sparse, TWOFOLD_UNIT, Tall, Twofold, UNIT, add_product, median, narrowed, power_of_two, twofold};
use crate::operators::{Assembled, Layout};
use crate::presolve::Model;
use crate::run::zeroed;

/// Where the dual has no interior, an eigenvalue counts as zero at this fraction of its terms, for each row of its
/// block. That is fifty times the rounding of [`Twofold`]: any more would hide a far optimum that f64 data can state.
pub const ZERO_TOLERANCE: f64 = 1e-29;

/// The same on rows that no multiplier's matrix reaches. The objective alone decides those, and a
/// singular one has been rounded in f64.
pub const DATA_ZERO_TOLERANCE: f64 = 16.0 * f64::EPSILON;

/// Diagonal entries within the square of this factor of the median count as equal.
const BAND: f64 = 4.0;

/// The rows that one task assembles.
const PIECE: usize = 1024;

/// A row's diagonal entry and Σ |entries|, each with the size of its terms. Rank-one terms are left out.
#[derive(Clone, Copy, Default)]
struct RowSums {
    diagonal: f64,
    diagonal_terms: f64,
    size: f64,
    terms: f64,
}

/// The functions' entries at each place of the pattern, with their weights.
#[derive(Clone, Copy)]
struct Parts<'a> {
    starts: &'a [u32],
    owners: &'a [u32],
    values: &'a [f64],
    weights: &'a [Twofold],
}

impl Parts<'_> {
    /// (weight, value) for each.
    #[inline(always)]
    fn at(self, at: usize) -> impl ExactSizeIterator<Item = (Twofold, f64)> {
        (self.starts[at] as usize..self.starts[at + 1] as usize)
            .map(move |part| (self.weights[self.owners[part] as usize], self.values[part]))
    }

    #[inline(always)]
    fn sum(self, at: usize, mut sum: Twofold) -> Twofold {
        for (weight, value) in self.at(at) {
            sum = add_product(sum, weight, twofold(value));
        }
        sum
    }

    #[inline(always)]
    fn sum_of_sizes(self, at: usize) -> f64 {
        self.at(at).map(|(weight, value)| (weight.0 * value).abs()).sum()
    }

    /// Both sums in f64. A lone part, as most are, cancels with nothing.
    #[inline(always)]
    fn rounded(self, at: usize, lost: Option<&Twofold>) -> (f64, f64) {
        let mut parts = self.at(at);
        match (parts.len(), parts.next(), lost) {
            (1, Some((weight, value)), None) => (weight.0.mul_add(value, weight.1 * value), (weight.0 * value).abs()),
            _ => (self.sum(at, lost.copied().unwrap_or(Twofold::ZERO)).0, self.sum_of_sizes(at)),
        }
    }
}

pub struct Slack<'a> {
    pub layout: &'a Layout,
    model: &'a Model<'a>,
    parts: Parts<'a>,
    /// Rounded to f64.
    pub matrix: Assembled,
    pub diagonal: Vec<f64>,
    /// The size of each diagonal entry's terms, or what stands in for it where there are none.
    pub diagonal_terms: Vec<f64>,
    /// Powers of four near the diagonal, relative to its median. Eigenvalues are taken in this metric,
    /// so the units of the rows do not matter.
    pub metric: Vec<f64>,
    /// With these on its diagonal, a matrix dominates |A|, its rank-one terms, and Σ |γᵢAᵢ|.
    pub sizes: Vec<f64>,
    pub rank_one_sizes: Vec<f64>,
    pub terms: Vec<f64>,
}

impl<'a> Slack<'a> {
    pub fn new(layout: &'a Layout, model: &'a Model<'a>, weights: &'a [Twofold]) -> Self {
        let Sparse { csr, values } = &layout.assembly;
        let parts = Parts { starts: &csr.starts, owners: &csr.columns, values, weights };
        let empty = || Vector::from_host(Vec::new());
        let matrix = Assembled { values: empty(), term_weights: empty() };
        let [diagonal, diagonal_terms, metric, sizes, rank_one_sizes, terms] = Default::default();
        let mut slack =
            Self { layout, model, parts, matrix, diagonal, diagonal_terms, metric, sizes, rank_one_sizes, terms };
        let (values, rows) = slack.assemble();
        let term_weights = Vector::from_host(narrowed(&slack.term_weights()));
        slack.matrix = Assembled { values: Vector::from_host(values), term_weights };
        slack.find_diagonal(&rows);
        slack.find_sizes(&rows);
        slack
    }

    /// The values on the pattern, and their sums by rows.
    fn assemble(&self) -> (Vec<f64>, Vec<RowSums>) {
        let (pattern, lost) = (&*self.layout.pattern, self.remainders());
        let (mut values, mut rows) = (zeroed(pattern.columns.len()), vec![RowSums::default(); pattern.height()]);
        let mut rest = &mut values[..];
        let pieces = (0..).step_by(PIECE).zip(rows.chunks_mut(PIECE)).filter_map(|(first, rows)| {
            let count = pattern.starts[first + rows.len()] - pattern.starts[first];
            Some((first, rows, rest.split_off_mut(..count as usize)?))
        });
        pieces.collect::<Vec<_>>().into_par_iter().for_each(|(first, rows, values)| {
            vectorised!({
                let (mut values, parts) = (values.iter_mut(), self.parts);
                for (row, sums) in (first..).zip(rows) {
                    let mut own = RowSums::default();
                    for ((at, &col), value) in pattern.row(row).zip(&pattern.columns[pattern.row(row)]).zip(&mut values)
                    {
                        let (sum, terms) = parts.rounded(at, lost.get(at).filter(|lost| lost.0 != 0.0));
                        (*value, own.size, own.terms) = (sum, own.size + sum.abs(), own.terms + terms);
                        if col as usize == row {
                            (own.diagonal, own.diagonal_terms) = (sum, terms);
                        }
                    }
                    *sums = own;
                }
            });
        });
        (values, rows)
    }

    fn place(&self, row: usize, col: usize) -> Option<usize> {
        let (pattern, own) = (&self.layout.pattern, self.layout.pattern.row(row));
        pattern.columns[own.clone()].binary_search(&(col as u32)).ok().map(|at| own.start + at)
    }

    /// What the data lost to rounding, at each place of the pattern. It is empty if they lost nothing.
    fn remainders(&self) -> Vec<Twofold> {
        let Some(remainder) = &self.model.qmp.remainder else { return Vec::new() };
        let mut sums = vec![Twofold::ZERO; self.layout.pattern.columns.len()];
        for (function, &weight) in remainder.functions.iter().zip(self.parts.weights) {
            function.both_triangles().for_each(|(row, col, lost)| {
                self.place(row, col).into_iter().for_each(|at| sums[at] = add_product(sums[at], weight, twofold(lost)));
            });
        }
        sums
    }

    /// The values on the pattern, without the rank-one terms.
    pub fn exact_values(&self) -> Vec<Twofold> {
        let lost = self.remainders().into_iter().chain(std::iter::repeat(Twofold::ZERO));
        (0..self.layout.pattern.columns.len()).zip(lost).map(|(at, lost)| self.parts.sum(at, lost)).collect()
    }

    pub fn term_weights(&self) -> Vec<Twofold> {
        self.layout.qmp.terms().map(|(index, term)| self.parts.weights[index] * twofold(term.weight)).collect()
    }

    fn find_diagonal(&mut self, rows: &[RowSums]) {
        let (n, pattern) = (self.layout.qmp.n, &self.layout.pattern);
        let (mut diagonal, mut terms): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|row| (row.diagonal, row.diagonal_terms)).unzip();
        for ((_, term), weight) in self.layout.qmp.terms().zip(self.matrix.term_weights.host()) {
            for &(row, g) in &term.vector {
                diagonal[row as usize] += weight * g * g;
                terms[row as usize] += weight.abs() * g * g;
            }
        }
        // A row with no diagonal entry takes the one that its neighbours would need of it.
        let needed = |at: usize| match (self.parts.sum_of_sizes(at), terms[pattern.columns[at] as usize]) {
            (size, 0.0) => size,
            (size, other) => size * size / other,
        };
        let stand_in = |row: usize| if terms[row] > 0.0 { terms[row] } else { pattern.row(row).map(needed).sum() };
        (self.diagonal_terms, self.diagonal) = ((0..n).map(stand_in).collect(), diagonal);
    }

    fn find_sizes(&mut self, rows: &[RowSums]) {
        let (n, pattern, values) = (self.layout.qmp.n, &self.layout.pattern, self.matrix.values.host());
        let floored = |row: usize| self.diagonal[row].max(ZERO_TOLERANCE * self.diagonal_terms[row]);
        let typical = median((0..n).map(floored).filter(|size| *size > 0.0).collect()).unwrap_or(1.0);
        let scales =
            Tall::from_rows(n, 1, |row, out| out[0] = power_of_two((typical / floored(row)).sqrt(), BAND)).values;
        // 2|xᵢxⱼ| ≤ xᵢ²·sⱼ/sᵢ + xⱼ²·sᵢ/sⱼ for any positive s.
        let is_even = scales.iter().all(|&scale| scale == 1.0);
        let sums = Tall::from_rows(n, 2, |row, out| {
            if is_even {
                return out.copy_from_slice(&[rows[row].size, rows[row].terms]);
            }
            let add = |[size, terms]: [f64; 2], at: usize| {
                let scale = scales[pattern.columns[at] as usize];
                [size + values[at].abs() * scale, terms + self.parts.sum_of_sizes(at) * scale]
            };
            out.copy_from_slice(&pattern.row(row).fold([0.0; 2], add).map(|sum| sum / scales[row]));
        });
        let (mut sizes, mut terms): (Vec<f64>, Vec<f64>) =
            sums.values.chunks_exact(2).map(|sums| (sums[0], sums[1])).unzip();
        let mut rank_one_sizes = vec![0.0; n];
        for ((_, term), weight) in self.layout.qmp.terms().zip(self.matrix.term_weights.host()) {
            let reach = weight.abs() * term.reach(&scales);
            term.vector
                .iter()
                .for_each(|&(row, g)| rank_one_sizes[row as usize] += reach * g.abs() / scales[row as usize]);
        }
        [&mut sizes, &mut terms].into_iter().for_each(|sums| crate::linalg::add_row(sums, 1.0, &rank_one_sizes));
        self.metric = scales.iter().map(|scale| scale.powi(-2)).collect();
        (self.sizes, self.rank_one_sizes, self.terms) = (sizes, rank_one_sizes, terms);
    }

    /// The true matrix is at least the exactly assembled one less this on the diagonal.
    pub fn rounding_bound(&self, row: usize) -> f64 {
        (self.model.data_error + TWOFOLD_UNIT * (self.parts.weights.len() + 4) as f64) * self.terms[row]
    }

    /// The same for the rounded one.
    pub fn rounded_error_bound(&self, row: usize) -> f64 {
        self.rounding_bound(row) + 2.0 * UNIT * self.sizes[row]
    }
}
