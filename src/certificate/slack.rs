//! A(γ), assembled with twice the digits, and how far from the true matrix that may still be.

use crate::backend::Vector;
use crate::backend::cpu::machine::{CHUNK, sum_chunks, vectorised};
use crate::linalg::twofold::{TWOFOLD_UNIT, Twofold, UNIT, add_product, narrowed, twofold};
use crate::linalg::{Tall, median, power_of_two};
use crate::model::Model;
use crate::operators::{Assembled, Layout};
use crate::run::buffer::zeroed;

/// Where the dual has no interior, an eigenvalue counts as zero at this fraction of its terms, for each row of its
/// block. That is fifty times the rounding of [`Twofold`]: any more would hide a far optimum that f64 data can state.
pub const FORGIVEN: f64 = 1e-29;

/// The same on rows that no multiplier's matrix reaches. The objective alone decides those, and a
/// singular one has been rounded in f64.
pub const FORGIVEN_IN_DATA: f64 = 16.0 * f64::EPSILON;

/// Diagonal entries within the square of this factor of the median count as equal.
const BAND: f64 = 4.0;

pub struct Slack<'a> {
    pub layout: &'a Layout,
    model: &'a Model<'a>,
    weights: &'a [Twofold],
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
        let empty = || Vector::from_host(Vec::new());
        let matrix = Assembled { values: empty(), term_weights: empty() };
        let [diagonal, diagonal_terms, metric, sizes, rank_one_sizes, terms] = Default::default();
        let mut slack =
            Self { layout, model, weights, matrix, diagonal, diagonal_terms, metric, sizes, rank_one_sizes, terms };
        let (mut values, lost) = (zeroed(layout.pattern.columns.len()), slack.remainders());
        sum_chunks(&mut values[..], (layout.pattern.columns.len(), CHUNK, 4), |range, out| {
            vectorised(
                #[inline(always)]
                || {
                    for (out, at) in out.iter_mut().zip(range) {
                        *out = slack.sum(at, lost.get(at).copied().unwrap_or(Twofold::ZERO)).0;
                    }
                },
            );
            0.0
        });
        let term_weights = Vector::from_host(narrowed(&slack.term_weights()));
        slack.matrix = Assembled { values: Vector::from_host(values), term_weights };
        slack.find_diagonal();
        slack.find_sizes();
        slack
    }

    /// (weight, value) for the functions that have an entry at this place of the pattern.
    #[inline]
    fn parts(&self, at: usize) -> impl Iterator<Item = (Twofold, f64)> + '_ {
        let assembly = &self.layout.assembly;
        assembly.csr.row(at).map(|part| (self.weights[assembly.csr.columns[part] as usize], assembly.values[part]))
    }

    #[inline(always)]
    fn sum(&self, at: usize, mut sum: Twofold) -> Twofold {
        for (weight, value) in self.parts(at) {
            sum = add_product(sum, weight, twofold(value));
        }
        sum
    }

    #[inline]
    fn sum_of_sizes(&self, at: usize) -> f64 {
        self.parts(at).map(|(weight, value)| (weight.0 * value).abs()).sum()
    }

    fn place(&self, row: usize, col: usize) -> Option<usize> {
        let (pattern, own) = (&self.layout.pattern, self.layout.pattern.row(row));
        pattern.columns[own.clone()].binary_search(&(col as u32)).ok().map(|at| own.start + at)
    }

    /// What the data lost to rounding, at each place of the pattern. It is empty if they lost nothing.
    fn remainders(&self) -> Vec<Twofold> {
        let Some(remainder) = &self.model.remainder else { return Vec::new() };
        let mut sums = vec![Twofold::ZERO; self.layout.pattern.columns.len()];
        for (function, &weight) in remainder.functions.iter().zip(self.weights) {
            function.both_triangles().for_each(|(row, col, lost)| {
                self.place(row, col).into_iter().for_each(|at| sums[at] = add_product(sums[at], weight, twofold(lost)));
            });
        }
        sums
    }

    /// The values on the pattern, without the rank-one terms.
    pub fn exact_values(&self) -> Vec<Twofold> {
        let lost = self.remainders().into_iter().chain(std::iter::repeat(Twofold::ZERO));
        (0..self.layout.pattern.columns.len()).zip(lost).map(|(at, lost)| self.sum(at, lost)).collect()
    }

    pub fn term_weights(&self) -> Vec<Twofold> {
        self.layout.qmp.terms().map(|(index, term)| self.weights[index] * twofold(term.weight)).collect()
    }

    fn find_diagonal(&mut self) {
        let (n, pattern, values) = (self.layout.qmp.n, &self.layout.pattern, self.matrix.values.host());
        let on_diagonal = |entry: &(dyn Fn(usize) -> f64 + Sync)| {
            Tall::from_rows(n, 1, |row, out| out[0] = self.place(row, row).map_or(0.0, entry)).values
        };
        let (mut diagonal, mut terms) = (on_diagonal(&|at| values[at]), on_diagonal(&|at| self.sum_of_sizes(at)));
        for ((_, term), weight) in self.layout.qmp.terms().zip(self.matrix.term_weights.host()) {
            for &(row, g) in &term.vector {
                diagonal[row as usize] += weight * g * g;
                terms[row as usize] += weight.abs() * g * g;
            }
        }
        // A row with no diagonal entry takes the one that its neighbours would need of it.
        let needed = |at: usize| match (self.sum_of_sizes(at), terms[pattern.columns[at] as usize]) {
            (size, 0.0) => size,
            (size, other) => size * size / other,
        };
        let stand_in = |row: usize| if terms[row] > 0.0 { terms[row] } else { pattern.row(row).map(needed).sum() };
        (self.diagonal_terms, self.diagonal) = ((0..n).map(stand_in).collect(), diagonal);
    }

    fn find_sizes(&mut self) {
        let (n, pattern, values) = (self.layout.qmp.n, &self.layout.pattern, self.matrix.values.host());
        let floored = |row: usize| self.diagonal[row].max(FORGIVEN * self.diagonal_terms[row]);
        let typical = median((0..n).map(floored).filter(|size| *size > 0.0).collect()).unwrap_or(1.0);
        let scales =
            Tall::from_rows(n, 1, |row, out| out[0] = power_of_two((typical / floored(row)).sqrt(), BAND)).values;
        // 2|xᵢxⱼ| ≤ xᵢ²·sⱼ/sᵢ + xⱼ²·sᵢ/sⱼ for any positive s.
        let sums = Tall::from_rows(n, 2, |row, out| {
            let add = |[size, terms]: [f64; 2], at: usize| {
                let scale = scales[pattern.columns[at] as usize];
                [size + values[at].abs() * scale, terms + self.sum_of_sizes(at) * scale]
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
    pub fn doubt(&self, row: usize) -> f64 {
        (self.model.blur + TWOFOLD_UNIT * (self.weights.len() + 4) as f64) * self.terms[row]
    }

    /// The same for the rounded one.
    pub fn rounded_doubt(&self, row: usize) -> f64 {
        self.doubt(row) + 2.0 * UNIT * self.sizes[row]
    }
}
