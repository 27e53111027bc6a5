//! Sparse LDLᵀ without pivoting, in pieces between which it can be stopped. faer's own runs to its end.
//!
//! It is right-looking, by panels of the supernodes of faer's analysis, and leaves the factor in faer's form.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholeskyRaw};
use faer::{Conj, Mat, MatMut, Par};

use super::Analysis;
use crate::run::{Monitor, Step, check_memory};

/// The most columns of a panel, and of one update by it. With 30,000 rows that takes a tenth of a second.
const PANEL: usize = 128;

/// Where the entries of a factor lie. Rows and columns are in the order of elimination.
struct Supernodes<'a> {
    symbolic: &'a SymbolicSupernodalCholesky<u32>,
    /// The supernode of each column.
    owners: Vec<usize>,
}

impl<'a> Supernodes<'a> {
    fn new(symbolic: &'a SymbolicSupernodalCholesky<u32>) -> Self {
        let mut nodes = Self { symbolic, owners: Vec::new() };
        nodes.owners = (0..symbolic.n_supernodes()).flat_map(|node| nodes.columns(node).map(move |_| node)).collect();
        nodes
    }

    fn columns(&self, node: usize) -> std::ops::Range<usize> {
        self.symbolic.supernode_begin()[node] as usize..self.symbolic.supernode_end()[node] as usize
    }

    /// The rows of a supernode below its diagonal block.
    fn rows_below(&self, node: usize) -> &'a [u32] {
        self.symbolic.supernode(node).pattern()
    }

    fn column_start(&self, col: usize) -> usize {
        let (node, own) = (self.owners[col], self.columns(self.owners[col]));
        self.symbolic.col_ptr_for_val()[node] as usize + (col - own.start) * (own.len() + self.rows_below(node).len())
    }

    /// How far a row is from the start of any column of a supernode that has it.
    fn offset(&self, node: usize, row: usize) -> usize {
        let own = self.columns(node);
        match own.contains(&row) {
            true => row - own.start,
            false => own.len() + self.rows_below(node).partition_point(|&below| (below as usize) < row),
        }
    }
}

/// Replaces a panel by its part of L, with D on the diagonal, and returns LD below that. `None` at a zero pivot.
fn factor_panel(panel: &mut Mat<f64>) -> Option<Mat<f64>> {
    let width = panel.ncols();
    let (mut top, mut below) = panel.as_mut().split_at_row_mut(width);
    let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(width, Par::Seq, Default::default()));
    cholesky_in_place(top.as_mut(), Default::default(), Par::Seq, MemStack::new(&mut memory), Default::default())
        .ok()?;
    solve_unit_lower_triangular_in_place(top.as_ref(), below.as_mut().transpose_mut(), Par::Seq);
    let scaled = below.to_owned();
    (0..width).for_each(|col| below.as_mut().col_mut(col).iter_mut().for_each(|value| *value /= top[(col, col)]));
    Some(scaled)
}

pub struct Ldl {
    analysis: Arc<Analysis>,
    factor: Vec<f64>,
    /// The diagonal of L|D|Lᵀ, in the order of elimination.
    squares: Vec<f64>,
    pub negative_pivots: usize,
}

impl Ldl {
    /// Factors the matrix of these values plus diag(shift), for an [`Analysis::of_any_size`]. `None` at a zero pivot,
    /// or if the factor does not fit in memory.
    pub fn new(
        analysis: &Arc<Analysis>,
        values: &[f64],
        shift: impl Fn(usize) -> f64,
        monitor: &Monitor<'_>,
    ) -> Step<Option<Self>> {
        let SymbolicCholeskyRaw::Supernodal(symbolic) = analysis.symbolic.raw() else { return Ok(None) };
        if check_memory(8 * symbolic.len_val() as u64, "").is_err() {
            return Ok(None);
        }
        let (nodes, factor) = (Supernodes::new(symbolic), vec![0.0; symbolic.len_val()]);
        let mut ldl =
            Self { analysis: Arc::clone(analysis), factor, squares: vec![0.0; symbolic.nrows()], negative_pivots: 0 };
        for ((a, b), value) in analysis.positions().zip(analysis.upper(values, shift)) {
            let [a, b] = [a, b].map(|row| analysis.elimination_step(row));
            let (row, col) = (a.max(b), a.min(b));
            ldl.factor[nodes.column_start(col) + nodes.offset(nodes.owners[col], row)] = value;
        }
        for node in 0..symbolic.n_supernodes() {
            let own = nodes.columns(node);
            let rows: Vec<usize> = own.clone().chain(nodes.rows_below(node).iter().map(|&row| row as usize)).collect();
            for first in (0..own.len()).step_by(PANEL) {
                let starts =
                    Vec::from_iter(own.clone().skip(first).take(PANEL).map(|col| nodes.column_start(col) + first));
                let mut panel =
                    Mat::from_fn(rows.len() - first, starts.len(), |row, col| ldl.factor[starts[col] + row]);
                let Some(scaled) = factor_panel(&mut panel) else { return Ok(None) };
                ldl.store(&panel, &starts, &rows[first..]);
                ldl.update(&nodes, &panel, &scaled, &rows[first + starts.len()..], monitor)?;
            }
        }
        Ok(ldl.squares.iter().all(|square| square.is_finite()).then_some(ldl))
    }

    fn store(&mut self, panel: &Mat<f64>, starts: &[usize], rows: &[usize]) {
        for (col, &start) in starts.iter().enumerate() {
            let (own, pivot) = (&panel.col_as_slice(col)[col..], panel[(col, col)]);
            self.factor[start + col..][..own.len()].copy_from_slice(own);
            self.negative_pivots += usize::from(pivot < 0.0);
            self.squares[rows[col]] += pivot.abs();
            for (&row, value) in rows[col..].iter().zip(own).skip(1) {
                self.squares[row] += pivot.abs() * value * value;
            }
        }
    }

    /// Subtracts a panel's LDLᵀ from the later columns, which are `rows`, one supernode at a time.
    fn update(
        &mut self,
        nodes: &Supernodes<'_>,
        panel: &Mat<f64>,
        scaled: &Mat<f64>,
        rows: &[usize],
        monitor: &Monitor<'_>,
    ) -> Step<()> {
        let mut done = 0;
        for run in rows.chunk_by(|&a, &b| nodes.owners[a] == nodes.owners[b]).flat_map(|same| same.chunks(PANEL)) {
            monitor.check()?;
            let offsets = Vec::from_iter(rows[done..].iter().map(|&row| nodes.offset(nodes.owners[run[0]], row)));
            let left = panel.subrows(panel.ncols() + done, offsets.len());
            let change = left * scaled.subrows(done, run.len()).transpose();
            for (at, &col) in run.iter().enumerate() {
                let column = &mut self.factor[nodes.column_start(col)..];
                offsets.iter().zip(change.col_as_slice(at)).skip(at).for_each(|(&row, value)| column[row] -= value);
            }
            done += run.len();
        }
        Ok(())
    }

    /// The diagonal of L|D|Lᵀ. It takes the place of the matrix's own in [`Analysis::rounding_counts`].
    pub fn row_squares(&self) -> Vec<f64> {
        (0..self.squares.len()).map(|row| self.squares[self.analysis.elimination_step(row)]).collect()
    }

    /// Replaces a row-major block by the inverse times it.
    pub fn solve(&self, block: &mut [f64]) {
        let (symbolic, n) = (&self.analysis.symbolic, self.squares.len());
        let width = block.len() / n;
        let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(width, Par::Seq));
        let (factor, block) = (LdltRef::new(symbolic, &self.factor), MatMut::from_row_major_slice_mut(block, n, width));
        factor.solve_in_place_with_conj(Conj::No, block, Par::Seq, MemStack::new(&mut memory));
    }
}
