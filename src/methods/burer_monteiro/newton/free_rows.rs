//! Minimises a convex objective over some rows of X, with the others held, as part of a retraction or for a start.

use super::DEFAULTS;
use crate::Qmp;
use crate::backend::{Backend, Cpu};
use crate::linalg::{Cg, CgLimits, Cholesky, Preconditioner, Tall, add_row};
use crate::operators::{Layout, Operators};
use crate::problem::{Entry, Function, FunctionRef};
use crate::run::{Monitor, Step};
use crate::structure::{Manifold, Structure};
use std::borrow::Cow;

/// The constraints that can be met exactly, and the way onto them.
pub struct Retraction<'a> {
    pub manifold: Cow<'a, Manifold>,
    /// The rows that no constraint touches, such as a pose graph's translations, if they can be
    /// solved for exactly. Doing so after each step straightens the valley that Newton follows.
    pub free_rows: Option<FreeRows>,
}

impl<'a> Retraction<'a> {
    /// For factors of at most `width` columns.
    pub fn new(structure: &'a Structure, width: usize) -> Self {
        let (qmp, manifold) = (&structure.qmp, structure.manifold(width));
        let is_free = |row: usize| manifold.block(row).is_empty();
        let holds_all = !manifold.is_empty() && manifold.constraints.len() == qmp.m();
        let has_free = holds_all && qmp.objective().rank_one.is_empty() && (0..qmp.n).any(is_free);
        let free_rows =
            has_free.then(|| FreeRows::new(qmp.objective(), qmp.n, qmp.k, is_free)).filter(FreeRows::is_factored);
        Self { manifold, free_rows }
    }

    /// Moves X onto the manifold, and the free rows to their best values.
    pub fn apply(&self, x: &mut Tall) {
        self.manifold.retract(x);
        self.free_rows.iter().for_each(|rows| rows.minimise_by_factor(x));
    }
}

pub struct FreeRows {
    rows: Vec<usize>,
    /// The entries of A from a free row, by its place in `rows`, to a held one.
    coupling: Vec<Entry>,
    /// The entries of B in the free rows.
    linear: Vec<Entry>,
    /// A on the free rows.
    layout: Layout,
    factor: Option<Cholesky>,
}

impl FreeRows {
    /// For an objective without rank-one terms, and at least one free row among `n`.
    pub fn new(objective: FunctionRef<'_>, n: usize, k: usize, is_free: impl Fn(usize) -> bool) -> Self {
        let rows: Vec<usize> = (0..n).filter(|&row| is_free(row)).collect();
        let mut place = vec![None; n];
        rows.iter().enumerate().for_each(|(at, &row)| place[row] = Some(at));
        let (mut matrix, mut coupling) = (Vec::new(), Vec::new());
        for (row, col, value) in objective.both_triangles() {
            match (place[row], place[col]) {
                (Some(row), Some(col)) if row <= col => matrix.push(Entry::new(row, col, value)),
                (Some(row), None) => coupling.push(Entry::new(row, col, value)),
                _ => {}
            }
        }
        let renumbered = |entry: Entry| Some(Entry { row: place[entry.row as usize]? as u32, ..entry });
        let linear = objective.linear.entries(k).filter_map(renumbered).collect();
        let layout = Layout::new(&Qmp::from_tidy(rows.len(), k, vec![Function { matrix, ..Function::default() }]));
        // With one function, the assembly map's values are A's own.
        let factor = layout.analysis().and_then(|analysis| analysis.factor(&layout.assembly.values, 0.0));
        Self { rows, coupling, linear, layout, factor }
    }

    /// A is positive definite on the free rows, and its fill is small.
    pub fn is_factored(&self) -> bool {
        self.factor.is_some()
    }

    /// Lets `solve` turn the right-hand side into the free rows.
    fn replace<R>(&self, x: &mut Tall, solve: impl FnOnce(&mut [f64]) -> R) -> R {
        let mut side = Tall::zeros(self.rows.len(), x.width);
        self.coupling.iter().for_each(|entry| add_row(side.row_mut(entry.at().0), -entry.value, x.row(entry.at().1)));
        self.linear.iter().for_each(|entry| side.row_mut(entry.row as usize)[entry.col as usize] -= entry.value);
        let result = solve(&mut side.values);
        for (at, &row) in self.rows.iter().enumerate() {
            x.row_mut(row).iter_mut().zip(side.row(at)).for_each(|(x, value)| *x = *value);
        }
        result
    }

    /// Does nothing without a factor.
    pub fn minimise_by_factor(&self, x: &mut Tall) {
        self.factor.iter().for_each(|factor| self.replace(x, |side| factor.solve(side)));
    }

    /// By the factor, or else by CG.
    pub fn minimise(&self, x: &mut Tall, monitor: &Monitor<'_>) -> Step<()> {
        if self.is_factored() {
            self.minimise_by_factor(x);
            return Ok(());
        }
        self.replace(x, |side| {
            let cpu = Cpu::<f64>::default();
            let host = Operators::new(&cpu, &self.layout, monitor);
            let (matrix, mut cg) = (host.assembled(&[1.0]), Cg::new(&cpu, side.len()));
            cpu.write(&mut cg.residual, 1.0, side);
            let mut operator = host.operator(&matrix);
            let limits = CgLimits::new(DEFAULTS.free_row_reduction, DEFAULTS.most_free_row_steps);
            cg.solve(&mut operator, Preconditioner::None, limits, monitor)?;
            side.copy_from_slice(cg.solution.host());
            Ok(())
        })
    }
}
