//! Sparse Cholesky factorisation on the host, through faer, where the fill is small.

use std::rc::Rc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use crate::backend::Csr;

/// The most multiplications in one factorisation: about half a second, which nothing can interrupt.
const MAX_FLOPS: f64 = 4e9;

/// The most entries in a factor, as a multiple of the matrix's own and as an allowance for small ones.
const MAX_FILL: (f64, f64) = (20.0, 4e6);

/// The ordering and the factor's pattern, for every matrix of one symmetric pattern.
pub struct Analysis {
    /// The upper triangle by columns, with every diagonal entry last in its column.
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// Where each of those is among the matrix's values, or `u32::MAX` for an absent diagonal.
    sources: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
    pub flops: f64,
    pub entries: f64,
}

/// The most nodes at one distance from a first node. A level separates the graph, so where all are
/// wide the factor has a large dense block, and finding an ordering is slow as well as useless.
fn widest_level(pattern: &Csr) -> usize {
    let hub = 10 * (pattern.height().isqrt() + 1);
    let mut seen: Vec<bool> = (0..pattern.height()).map(|row| pattern.row(row).len() > hub).collect();
    let mut widest = 0;
    for first in 0..pattern.height() {
        let mut level = if std::mem::replace(&mut seen[first], true) { Vec::new() } else { vec![first] };
        while !level.is_empty() {
            widest = widest.max(level.len());
            let neighbours = level.iter().flat_map(|&row| &pattern.columns[pattern.row(row)]);
            level = neighbours
                .map(|&next| next as usize)
                .filter(|&next| !std::mem::replace(&mut seen[next], true))
                .collect();
        }
    }
    widest
}

impl Analysis {
    /// Reads the entries with column ≤ row of sorted rows. `None` if the factor would be too large.
    pub fn new(pattern: &Csr) -> Option<Rc<Self>> {
        let n = pattern.height();
        if pattern.columns.len() > 300_000 && widest_level(pattern) > 4000 {
            return None;
        }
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
        let upper = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &rows);
        let (mut forward, mut inverse) = (vec![0; n], vec![0; n]);
        let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(n, rows.len())).ok()?;
        let count =
            amd::order(&mut forward, &mut inverse, upper, amd::Control::default(), MemStack::new(&mut memory)).ok()?;
        let (flops, entries) = (count.n_mult_subs_ldl, count.n_div + n as f64);
        if flops > MAX_FLOPS || entries > MAX_FILL.0 * rows.len() as f64 + MAX_FILL.1 {
            return None;
        }
        let order = SymmetricOrdering::Custom(faer::perm::PermRef::new_checked(&forward, &inverse, n));
        let symbolic = factorize_symbolic_cholesky(upper, Side::Upper, order, Default::default()).ok()?;
        Some(Rc::new(Self { starts, rows, sources, symbolic, flops, entries }))
    }

    /// Factors the matrix of these values plus shift·I. `None` if that is not positive definite.
    pub fn factor(self: &Rc<Self>, values: &[f64], shift: f64) -> Option<Cholesky> {
        let n = self.starts.len() - 1;
        let mut upper: Vec<f64> =
            self.sources.iter().map(|&at| values.get(at as usize).copied().unwrap_or(0.0)).collect();
        self.starts[1..].iter().for_each(|&end| upper[end as usize - 1] += shift);
        let matrix =
            SparseColMatRef::new(SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.rows), &upper);
        let mut factor = vec![0.0; self.symbolic.len_val()];
        let mut memory =
            MemBuffer::new(self.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        (self.symbolic)
            .factorize_numeric_llt(
                &mut factor,
                matrix,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        factor.iter().all(|value| value.is_finite()).then(|| Cholesky { analysis: Rc::clone(self), factor })
    }
}

pub struct Cholesky {
    pub analysis: Rc<Analysis>,
    factor: Vec<f64>,
}

impl Cholesky {
    /// Replaces a row-major block by the inverse times it.
    pub fn solve(&self, block: &mut [f64]) {
        let symbolic = &self.analysis.symbolic;
        let (n, width) = (symbolic.nrows(), block.len() / symbolic.nrows());
        let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(width, Par::Seq));
        let block = MatMut::from_row_major_slice_mut(block, n, width);
        LltRef::new(symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            block,
            Par::Seq,
            MemStack::new(&mut memory),
        );
    }
}
