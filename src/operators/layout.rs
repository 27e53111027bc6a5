//! A QMP's data as the kernels take it: all the Aᵢ on one merged pattern, with sparse maps between
//! the functions and that pattern's values. Nothing here has size m·n, m² or n².

use std::borrow::Cow;
use std::ops::{AddAssign, Mul};
use std::sync::{Arc, OnceLock};

use super::FEW_CONSTRAINTS;
use super::merge::merge;
use crate::Qmp;
use crate::backend::{Backend, Csr};
use crate::linalg::{Analysis, DeviceSparse, Sparse, Tall, breadth_first};
use crate::problem::{Entry, LinearRef};
use crate::run::zeroed;

/// The most Bᵢ that are kept as dense blocks. Each costs a share of a dispatch.
pub const MAX_DENSE: usize = 512;

/// The largest A with rank-one terms that is ever multiplied out, to be factored.
const MAX_DENSE_ORDER: usize = 1500;

/// The most rank-one terms that count as few. Each adds a dense row to a factor.
const FEW_TERMS: usize = 16;

/// A matrix and its transpose.
pub struct Both<T> {
    pub forward: T,
    pub back: T,
}

impl Both<Sparse> {
    fn new(forward: Sparse) -> Option<Self> {
        let forward = forward.filled_out();
        (!forward.values.is_empty()).then(|| Self { back: forward.transposed(), forward })
    }

    pub fn on(&self, backend: &dyn Backend) -> Both<DeviceSparse> {
        Both { forward: self.forward.on(backend), back: self.back.on(backend) }
    }
}

/// Weights are vectors of m + 1 numbers, the objective's first.
pub struct Layout {
    pub qmp: Qmp,
    /// Both triangles, with sorted rows.
    pub pattern: Arc<Csr>,
    /// Weights → the values of A on the pattern.
    pub assembly: Sparse,
    /// The matrix whose rows are the g of the rank-one terms, and weights → their weights.
    pub terms: Option<[Both<Sparse>; 2]>,
    /// Weights → the entries of the sum of the sparse Bᵢ.
    pub sparse_linear: Option<Both<Sparse>>,
    /// The dense Bᵢ, and weights → their weights.
    pub dense_linear: (Vec<Arc<Vec<f64>>>, Option<Both<Sparse>>),
    order: OnceLock<(Vec<u32>, Vec<u32>)>,
    analysis: OnceLock<Option<Arc<Analysis>>>,
    likely_factor_cost: OnceLock<f64>,
}

impl Layout {
    pub fn new(qmp: &Qmp) -> Self {
        let (n, k, functions) = (qmp.n, qmp.k, &*qmp.functions);
        let count = functions.count();
        let (pattern, assembly) = merge(n, functions);

        let vectors = Both::new(Sparse::from_rows(n, qmp.terms().map(|(_, term)| term.vector.iter().copied())));
        let term_weights =
            Both::new(Sparse::from_rows(count, qmp.terms().map(|(index, term)| [(index as u32, term.weight)])));

        let dense = (0..).zip(functions.iter()).filter_map(|(index, function)| match function.linear {
            LinearRef::Dense(values) => Some((index, Arc::clone(values))),
            LinearRef::Sparse(_) => None,
        });
        let (mut owners, mut blocks): (Vec<u32>, Vec<_>) = dense.unzip();
        // Many short ones are better as the rows of one matrix.
        let kept = if blocks.len() > (n * k).max(FEW_CONSTRAINTS + 1) { 0 } else { MAX_DENSE };
        owners.truncate(kept);
        blocks.truncate(kept);
        let sparse = (0..).zip(functions.iter()).map(|(index, function)| {
            let entries = owners.binary_search(&index).is_err().then(|| function.linear.entries(k));
            entries.into_iter().flatten().map(|entry| (entry.row * k as u32 + entry.col, entry.value))
        });
        let sparse_linear = Both::new(Sparse::from_rows(n * k, sparse));
        Self {
            qmp: qmp.clone(),
            pattern: Arc::new(pattern),
            assembly,
            terms: vectors.zip(term_weights).map(Into::into),
            sparse_linear: sparse_linear.map(|Both { forward, back }| Both { forward: back, back: forward }),
            dense_linear: (blocks, Both::new(Sparse::from_rows(count, owners.iter().map(|&index| [(index, 1.0)])))),
            order: OnceLock::new(),
            analysis: OnceLock::new(),
            likely_factor_cost: OnceLock::new(),
        }
    }

    /// The pair of rows of every stored entry, and the map from their `pair_dots` to ⟨X, AᵢY⟩.
    pub fn pairs(&self) -> (Arc<Vec<[u32; 2]>>, Sparse) {
        let functions = &*self.qmp.functions;
        let mut starts = vec![0];
        functions.iter().for_each(|function| starts.push(starts[starts.len() - 1] + function.matrix.len() as u32));
        let count = starts[functions.count()] as usize;
        let (mut pairs, mut values) = (zeroed::<[u32; 2]>(count), zeroed::<f64>(count));
        let entries = || functions.entries().iter();
        let weight = |entry: &Entry| if entry.row == entry.col { entry.value / 2.0 } else { entry.value };
        rayon::join(
            || entries().zip(&mut pairs).for_each(|(entry, pair)| *pair = [entry.row, entry.col]),
            || entries().zip(&mut values).for_each(|(entry, value)| *value = weight(entry)),
        );
        (Arc::new(pairs), Sparse::new(Csr { width: count, starts, columns: (0..count as u32).collect() }, values))
    }

    /// The rows in breadth-first order, in which a product on a mesh finds a row's neighbours in the cache, and each
    /// row's place in it.
    pub fn order(&self) -> &(Vec<u32>, Vec<u32>) {
        self.order.get_or_init(|| {
            let (order, mut places) = (breadth_first(&self.pattern), vec![0; self.qmp.n]);
            (0..).zip(&order).for_each(|(place, &row)| places[row as usize] = place);
            (order, places)
        })
    }

    /// Rank-one terms make A dense, so they can enter a factorisation only in a small problem.
    fn is_factored_densely(&self) -> bool {
        let work = || self.qmp.terms().map(|(_, term)| term.vector.len().pow(2)).sum::<usize>();
        self.qmp.n <= MAX_DENSE_ORDER && self.terms.is_some() && work() <= 100 * MAX_DENSE_ORDER.pow(2)
    }

    /// The matrix that [`Self::analysis`] describes is all of A. Otherwise it lacks the rank-one terms.
    pub fn factors_all(&self) -> bool {
        self.terms.is_none() || self.is_factored_densely()
    }

    /// A factorisation can take all of A, if need be with its few rank-one terms as a border.
    pub fn can_factor(&self) -> bool {
        self.factors_all() || self.qmp.terms().nth(FEW_TERMS).is_none()
    }

    /// A guess of the cost of the analysis's factor, without making the analysis.
    pub fn likely_factor_cost(&self) -> f64 {
        *self.likely_factor_cost.get_or_init(|| Analysis::likely_cost(&self.pattern))
    }

    /// The Cholesky analysis of A, if its fill allows one.
    pub fn analysis(&self) -> Option<&Arc<Analysis>> {
        let n = self.qmp.n as u32;
        let dense = || {
            let starts = (0..=n).map(|row| row * (row + 1) / 2).collect();
            Analysis::new(&Csr { width: n as usize, starts, columns: (0..n).flat_map(|row| 0..=row).collect() })
        };
        let analyse = || if self.is_factored_densely() { dense() } else { Analysis::small_or_large(&self.pattern) };
        self.analysis.get_or_init(analyse).as_ref()
    }

    /// The values that the analysis takes, from those on the pattern and the rank-one terms' weights.
    pub fn factor_values<'m, T>(&self, values: &'m [T], term_weights: &[T]) -> Cow<'m, [T]>
    where
        T: Copy + From<f64> + AddAssign + Mul<Output = T>,
    {
        let n = self.qmp.n;
        if !self.is_factored_densely() {
            return values.into();
        }
        let mut lower = vec![T::from(0.0); n * (n + 1) / 2];
        for row in 0..n {
            let entries = self.pattern.row(row).map(|at| (self.pattern.columns[at] as usize, values[at]));
            entries.filter(|entry| entry.0 <= row).for_each(|(col, value)| lower[row * (row + 1) / 2 + col] = value);
        }
        for ((_, term), &weight) in self.qmp.terms().zip(term_weights) {
            for (at, &(row, left)) in term.vector.iter().enumerate() {
                let (own, scale) = (&mut lower[row as usize * (row as usize + 1) / 2..], weight * left.into());
                term.vector[..=at].iter().for_each(|&(col, right)| own[col as usize] += scale * right.into());
            }
        }
        lower.into()
    }

    /// Σ |entries| of each row of A(w): a diagonal that dominates it.
    pub fn row_sizes(&self, weights: &[f64]) -> Vec<f64> {
        let (Csr { starts, columns, .. }, values) = (&*self.assembly.csr, &*self.assembly.values);
        let part = |part: u32| weights[columns[part as usize] as usize] * values[part as usize];
        let value = |at: usize| (starts[at] + 1..starts[at + 1]).fold(part(starts[at]), |sum, next| sum + part(next));
        self.sizes_of_rows(value, self.qmp.terms().map(|(index, term)| weights[index] * term.weight))
    }

    /// The same from the value at each place of the pattern, and the rank-one terms' weights.
    pub fn sizes_of_rows(&self, value: impl Fn(usize) -> f64 + Sync, weights: impl Iterator<Item = f64>) -> Vec<f64> {
        let size = |row: usize, out: &mut [f64]| out[0] = self.pattern.row(row).map(|at| value(at).abs()).sum();
        let mut sizes = Tall::from_rows(self.qmp.n, 1, size).values;
        self.qmp.terms().zip(weights).for_each(|((_, term), weight)| term.add_row_sizes(weight, &mut sizes));
        sizes
    }

    /// At least the number of additions behind any entry of A(w)X + B(w).
    pub fn longest_sum(&self) -> usize {
        let before = |row: usize| self.assembly.csr.starts[self.pattern.starts[row] as usize] as usize;
        let parts = |row: usize| before(row + 1) - before(row);
        let longest =
            |sparse: &Sparse| (0..sparse.csr.height()).map(|row| sparse.csr.row(row).len()).max().unwrap_or(0);
        let terms = self.terms.as_ref().map_or(0, |[vectors, _]| longest(&vectors.forward) + longest(&vectors.back));
        let linear =
            self.sparse_linear.as_ref().map_or(0, |linear| longest(&linear.forward)) + self.dense_linear.0.len();
        (0..self.qmp.n).map(parts).max().unwrap_or(0) + terms + linear
    }

    /// Some step has already paid for the analysis.
    pub fn is_analysed(&self) -> bool {
        self.analysis.get().is_some_and(Option::is_some)
    }

    /// About how many numbers one product with a single vector reads.
    pub fn product_cost(&self) -> usize {
        let terms = self.terms.as_ref().map_or(0, |[vectors, _]| 2 * vectors.forward.values.len());
        self.pattern.columns.len() + self.qmp.n + terms
    }
}
