//! Sparse Cholesky factorisation on the host, through faer, where the fill is small.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::traits::RealField;
use faer::{Conj, MatMut, Par, Side};

use crate::backend::Csr;
use crate::run::check_memory;

/// The most multiplications in a small factorisation: about half a second, which nothing can interrupt.
const MAX_FLOPS: f64 = 4e9;

/// The most entries in a small factor, as a multiple of the matrix's own and as an allowance for small ones.
const MAX_FILL: (f64, f64) = (20.0, 4e6);

/// The most multiplications and entries of any factor, for each entry of the matrix. They admit a 3-D mesh of 10⁵ poses.
const LARGE: (f64, f64) = (1.5e5, 60.0);

/// No ordering is sought for a matrix with more entries than the first and a breadth-first level wider than the second,
/// unless that level as a dense block is a small part of the largest factor.
const SLOW_TO_ORDER: usize = 300_000;
const WIDEST_LEVEL: usize = 4000;

/// With at most this many entries, an ordering takes a few milliseconds.
const QUICK_TO_ORDER: usize = 20_000;

/// About the entries in a row of a large mesh's factor.
const ENTRIES_ON_A_MESH: usize = 40;

type Pattern<'a> = SymbolicSparseColMatRef<'a, u32>;

/// The ordering and the factor's pattern, for every matrix of one symmetric pattern.
pub struct Analysis {
    /// The upper triangle by columns, with every diagonal entry last in its column.
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// Where each of those is among the matrix's values, or `u32::MAX` for an absent diagonal.
    sources: Vec<u32>,
    pub(super) symbolic: SymbolicCholesky<u32>,
    pub flops: f64,
    pub entries: f64,
}

/// The most nodes at one distance from a first node. A level separates the graph, so where all are
/// wide the factor has a large dense block, and finding an ordering is slow as well as useless.
fn widest_level(pattern: &Csr) -> usize {
    let hub = 10 * (pattern.height().isqrt() + 1);
    let mut widest = 0;
    super::graph::by_levels(pattern, |row| pattern.row(row).len() <= hub, |level| widest = widest.max(level.len()));
    widest
}

/// Whether a symmetric pattern may have a factor whose size is linear in its own.
pub fn is_worth_ordering(pattern: &Csr) -> bool {
    let widest = WIDEST_LEVEL.max((LARGE.1 / 4.0 * pattern.columns.len() as f64).sqrt() as usize);
    pattern.columns.len() <= SLOW_TO_ORDER || widest_level(pattern) <= widest
}

/// An order of elimination, its inverse, and the multiplications and entries of its factor.
pub(super) struct Ordering {
    forward: Vec<u32>,
    pub inverse: Vec<u32>,
    flops: f64,
    pub entries: f64,
}

/// For one triangle or both, by sorted columns.
pub(super) fn minimum_degree(starts: &[u32], rows: &[u32]) -> Option<Ordering> {
    let n = starts.len() - 1;
    let (pattern, mut forward, mut inverse) = (Pattern::new_checked(n, n, starts, None, rows), vec![0; n], vec![0; n]);
    let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(n, rows.len())).ok()?;
    let count =
        amd::order(&mut forward, &mut inverse, pattern, amd::Control::default(), MemStack::new(&mut memory)).ok()?;
    Some(Ordering { forward, inverse, flops: count.n_mult_subs_ldl, entries: count.n_div + n as f64 })
}

/// The time of a factorisation of this size, in multiplications of a sparse product.
fn cost(flops: f64, entries: f64) -> f64 {
    flops / 4.0 + 100.0 * entries
}

fn is_small(flops: f64, entries: f64, own: f64) -> bool {
    flops <= MAX_FLOPS && entries <= MAX_FILL.0 * own + MAX_FILL.1
}

fn symbolic(upper: Pattern<'_>, order: PermRef<'_, u32>, kind: SupernodalThreshold) -> Option<SymbolicCholesky<u32>> {
    let parameters = CholeskySymbolicParams { supernodal_flop_ratio_threshold: kind, ..Default::default() };
    factorize_symbolic_cholesky(upper, Side::Upper, SymmetricOrdering::Custom(order), parameters).ok()
}

impl Analysis {
    /// A guess of [`Self::cost`] that needs no ordering: the widest level is a dense block, and bounds a band.
    pub fn likely_cost(pattern: &Csr) -> f64 {
        if pattern.columns.len() <= QUICK_TO_ORDER {
            return 0.0;
        }
        let widest = widest_level(pattern);
        cost((widest as f64).powi(3) / 6.0, (pattern.height() * widest.min(ENTRIES_ON_A_MESH)) as f64)
    }

    pub fn cost(&self) -> f64 {
        cost(self.flops, self.entries)
    }

    /// A matrix with a block of this order in place of each entry would not take too long to factor.
    pub fn allows_blocks(&self, order: usize) -> bool {
        self.flops * (order as f64).powi(3) <= MAX_FLOPS
    }

    pub fn is_small(&self) -> bool {
        is_small(self.flops, self.entries, self.rows.len() as f64)
    }

    /// Reads the entries with column ≤ row of sorted rows. `None` if the factor would not be small.
    pub fn new(pattern: &Csr) -> Option<Arc<Self>> {
        let may_be = pattern.columns.len() <= SLOW_TO_ORDER || widest_level(pattern) <= WIDEST_LEVEL;
        may_be.then(|| Self::within(pattern, is_small, SupernodalThreshold::AUTO))?
    }

    /// The same for a caller that weighs the cost. The factor's time and memory are still linear in the matrix.
    pub fn small_or_large(pattern: &Csr) -> Option<Arc<Self>> {
        let is_linear = |flops, entries: f64, own: f64| {
            flops <= LARGE.0 * own && entries <= LARGE.1 * own && check_memory((16.0 * entries) as u64, "").is_ok()
        };
        let allows = |flops, entries, own| is_small(flops, entries, own) || is_linear(flops, entries, own);
        is_worth_ordering(pattern).then(|| Self::within(pattern, allows, SupernodalThreshold::AUTO))?
    }

    /// The same for an [`Ldl`](super::Ldl), which only memory limits.
    pub fn of_any_size(pattern: &Csr) -> Option<Arc<Self>> {
        let fits = |_, entries: f64, _| check_memory((8.0 * entries) as u64, "").is_ok();
        Self::within(pattern, fits, SupernodalThreshold::FORCE_SUPERNODAL)
    }

    /// `allows` is given the factor's multiplications and entries, and the triangle's own entries.
    fn within(pattern: &Csr, allows: impl Fn(f64, f64, f64) -> bool, kind: SupernodalThreshold) -> Option<Arc<Self>> {
        let n = pattern.height();
        let (mut starts, mut rows, mut sources) = (vec![0], Vec::new(), Vec::new());
        for row in 0..n as u32 {
            for entry in pattern.row(row as usize).take_while(|&entry| pattern.columns[entry] <= row) {
                rows.push(pattern.columns[entry]);
                sources.push(entry as u32);
            }
            if rows.len() as u32 == starts[row as usize] || rows.last() != Some(&row) {
                rows.push(row);
                sources.push(u32::MAX);
            }
            starts.push(rows.len() as u32);
        }
        let Ordering { forward, inverse, flops, entries } = minimum_degree(&starts, &rows)?;
        if !allows(flops, entries, rows.len() as f64) {
            return None;
        }
        let upper = Pattern::new_checked(n, n, &starts, None, &rows);
        let symbolic = symbolic(upper, PermRef::new_checked(&forward, &inverse, n), kind)?;
        Some(Arc::new(Self { starts, rows, sources, symbolic, flops, entries }))
    }

    /// The same ordering without supernodes, and so with no more entries. A factor in any type but f32 and f64
    /// needs it: faer 0.24 panics in their dense products.
    pub fn simplicial(self: &Arc<Self>) -> Option<Arc<Self>> {
        if let SymbolicCholeskyRaw::Simplicial(_) = self.symbolic.raw() {
            return Some(Arc::clone(self));
        }
        let symbolic = symbolic(self.pattern(), self.symbolic.perm()?, SupernodalThreshold::FORCE_SIMPLICIAL)?;
        let [starts, rows, sources] = [&self.starts, &self.rows, &self.sources].map(Vec::clone);
        Some(Arc::new(Self { starts, rows, sources, symbolic, ..**self }))
    }

    fn pattern(&self) -> Pattern<'_> {
        Pattern::new_checked(self.symbolic.nrows(), self.symbolic.nrows(), &self.starts, None, &self.rows)
    }

    /// The row and the column of each entry of the upper triangle.
    pub(super) fn positions(&self) -> impl Iterator<Item = (usize, usize)> {
        let column = |(col, ends): (usize, &[u32])| {
            self.rows[ends[0] as usize..ends[1] as usize].iter().map(move |&row| (row as usize, col))
        };
        self.starts.windows(2).enumerate().flat_map(column)
    }

    /// The upper triangle of A + diag(shift), where A has these values.
    pub(super) fn upper<T: RealField + Copy>(&self, values: &[T], shift: impl Fn(usize) -> T) -> Vec<T> {
        let mut upper: Vec<T> =
            self.sources.iter().map(|&at| values.get(at as usize).copied().unwrap_or_else(T::zero_impl)).collect();
        self.starts[1..].iter().enumerate().for_each(|(row, &end)| upper[end as usize - 1] += shift(row));
        upper
    }

    /// The diagonal of A + diag(shift).
    pub fn diagonal(&self, values: &[f64], shift: impl Fn(usize) -> f64) -> Vec<f64> {
        let upper = self.upper(values, shift);
        self.starts[1..].iter().map(|&end| upper[end as usize - 1]).collect()
    }

    /// A row's place in the elimination order.
    pub(super) fn elimination_step(&self, row: usize) -> usize {
        self.symbolic.perm().map_or(row, |order| order.arrays().1[row] as usize)
    }

    /// Factors the matrix of these values plus shift·I. `None` if that is not positive definite.
    pub fn factor(self: &Arc<Self>, values: &[f64], shift: f64) -> Option<Cholesky> {
        self.factor_shifted(values, |_| shift)
    }

    /// The same with a shift for each row, in any precision.
    pub fn factor_shifted<T: RealField + Copy>(
        self: &Arc<Self>,
        values: &[T],
        shift: impl Fn(usize) -> T,
    ) -> Option<Cholesky<T>> {
        let (symbolic, upper) = (&self.symbolic, self.upper(values, shift));
        let (matrix, mut factor) =
            (SparseColMatRef::new(self.pattern(), &upper), vec![T::zero_impl(); symbolic.len_val()]);
        let (no_regularisation, params) = Default::default();
        let mut memory = MemBuffer::new(symbolic.factorize_numeric_llt_scratch::<T>(Par::Seq, params));
        let stack = MemStack::new(&mut memory);
        symbolic
            .factorize_numeric_llt(&mut factor, matrix, Side::Upper, no_regularisation, Par::Seq, stack, params)
            .ok()?;
        factor.iter().all(T::is_finite_impl).then(|| Cholesky { analysis: Arc::clone(self), factor })
    }

    /// For each row, a count cⱼ such that a factorisation that ends has LLᵀ − A ⪯ u·diag(cⱼAⱼⱼ), where
    /// u is the unit roundoff.
    ///
    /// An entry of LLᵀ errs by at most (w + 3)u·√(AᵢᵢAⱼⱼ), where row j of L has w entries (Higham,
    /// Accuracy and Stability of Numerical Algorithms, chapter 10), and only where L or Lᵀ has one.
    pub fn rounding_counts(&self) -> Vec<f64> {
        let n = self.starts.len() - 1;
        let (mut in_row, mut in_column) = (vec![0; n], vec![0; n]);
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                factor.row_idx().iter().for_each(|&row| in_row[row as usize] += 1);
                in_column = factor.col_ptr().windows(2).map(|ends| (ends[1] - ends[0]) as usize).collect();
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                for node in 0..factor.n_supernodes() {
                    let own = factor.supernode_begin()[node] as usize..factor.supernode_end()[node] as usize;
                    let below = factor.supernode(node).pattern();
                    below.iter().for_each(|&row| in_row[row as usize] += own.len());
                    for col in own.clone() {
                        in_row[col] += col - own.start + 1;
                        in_column[col] = own.end - col + below.len();
                    }
                }
            }
        }
        let count = |at: usize| (in_row[at] + 4) as f64 * (in_row[at] + in_column[at]) as f64;
        (0..n).map(|row| count(self.elimination_step(row))).collect()
    }
}

pub struct Cholesky<T = f64> {
    pub analysis: Arc<Analysis>,
    factor: Vec<T>,
}

impl<T: RealField> Cholesky<T> {
    /// Replaces a row-major block by the inverse times it.
    pub fn solve(&self, block: &mut [T]) {
        let symbolic = &self.analysis.symbolic;
        let (n, width) = (symbolic.nrows(), block.len() / symbolic.nrows());
        let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<T>(width, Par::Seq));
        let (factor, block) = (LltRef::new(symbolic, &self.factor), MatMut::from_row_major_slice_mut(block, n, width));
        factor.solve_in_place_with_conj(Conj::No, block, Par::Seq, MemStack::new(&mut memory));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Sparse, Twofold, twofold, widened};

    #[test]
    fn a_large_dense_matrix_is_factored_with_twice_the_digits() {
        let n = 200;
        let ones = Sparse::from_rows(n, (0..n).map(|_| (0..n as u32).map(|col| (col, 1.0))));
        let analysis = Analysis::new(&ones.csr).unwrap().simplicial().unwrap();
        let factor = |shift: f64| analysis.factor_shifted::<Twofold>(&widened(&ones.values), |_| twofold(shift));
        assert!(factor(1e-20).is_some() && factor(-1e-20).is_none());
    }
}
