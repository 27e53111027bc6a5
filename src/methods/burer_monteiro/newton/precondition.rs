//! Chooses and refreshes the preconditioner of the Newton systems.
//!
//! It starts as a diagonal on the device. Where CG is slow and the fill is small it becomes a Cholesky
//! factor on the host: of the whole Hessian, or else of A alone. A factorisation is made once CG has
//! done about as much work since the last one, so a wrong guess costs at most a small factor.

use std::cell::OnceCell;
use std::sync::Arc;

use super::coupled::Coupled;
use super::local::Local;
use super::tangent::Basis;
use super::{DEFAULTS, Retraction, Split};
use crate::linalg::{Analysis, Cholesky, Shape, Tall, row_dot, worst};
use crate::methods::burer_monteiro::factor::{Shift, factorisation_cost, solve_columns, solve_cost};
use crate::operators::{FEW_CONSTRAINTS, Layout};
use crate::run::{Monitor, Step};

pub struct Factor {
    cholesky: Cholesky,
    /// The coordinates of a factor of the whole Hessian.
    basis: Option<Basis>,
}

impl Factor {
    /// Replaces a block by the inverse times it.
    pub fn solve(&self, block: &mut Tall) {
        match &self.basis {
            Some(basis) => basis.in_coordinates(&mut block.values, |coordinates| self.cholesky.solve(coordinates)),
            None => solve_columns(&self.cholesky, block),
        }
    }
}

pub struct Preconditioning<'a> {
    layout: &'a Layout,
    split: &'a Split<'a>,
    monitor: &'a Monitor<'a>,
    pub factor: Option<Factor>,
    /// The steps that a solve with the diagonal takes, or would take.
    plain_steps: f64,
    coupled: OnceCell<Option<Coupled>>,
    /// CG's multiplications since the last factorisation.
    spent: f64,
    shift: Shift,
}

impl<'a> Preconditioning<'a> {
    /// Rows that are solved for exactly come with a chain of couplings that no diagonal can see.
    pub fn new(layout: &'a Layout, split: &'a Split, retraction: &Retraction, monitor: &'a Monitor) -> Self {
        let start = if retraction.free_rows.is_some() { f64::INFINITY } else { 0.0 };
        let coupled = OnceCell::new();
        Self {
            layout,
            split,
            monitor,
            factor: None,
            plain_steps: start,
            coupled,
            spent: start,
            shift: Shift::default(),
        }
    }

    /// It factors at once, if it can. The analysis tells the proofs too that factors are cheap.
    pub fn expect_slow_solves(&mut self) {
        self.layout.analysis();
        (self.plain_steps, self.spent) = (f64::INFINITY, f64::INFINITY);
    }

    /// The most CG steps in one solve. The first slow one is cut short, to look for a factorisation.
    pub fn step_limit(&self) -> usize {
        if self.plain_steps < DEFAULTS.slow_solve as f64 { DEFAULTS.slow_solve } else { DEFAULTS.max_cg_steps }
    }

    /// The columns of X have been turned, or their number has changed.
    pub fn forget_columns(&mut self, width_changed: bool) {
        if self.factor.take_if(|factor| factor.basis.is_some()).is_some() {
            self.spent = f64::INFINITY;
        }
        if width_changed {
            self.coupled.take();
        }
    }

    pub fn record(&mut self, shape: &Shape, steps: usize) {
        let columns = |factor: &Factor| if factor.basis.is_some() { 1 } else { shape.width };
        let solve = self.factor.as_ref().map_or(0.0, |factor| solve_cost(&factor.cholesky.analysis, columns(factor)));
        self.spent += steps as f64 * (self.split.step_cost(self.layout, shape) + solve);
        self.monitor.counters.count_other(steps as f64 * solve);
        let excess = if steps >= self.step_limit() { DEFAULTS.cut_short } else { 1.0 }
            * if self.factor.is_some() { DEFAULTS.without_factor } else { 1.0 };
        self.plain_steps = self.plain_steps.max(excess * steps as f64);
    }

    /// Factors a matrix at `local` if that is due. `damping` is added to the Hessian's diagonal.
    pub fn refresh(&mut self, local: &Local, damping: f64) -> Step<()> {
        let Self { layout, split, monitor, .. } = *self;
        let (shape, is_small) = (&local.shape, local.x.len <= DEFAULTS.few_unknowns && layout.terms.is_none());
        if self.plain_steps < DEFAULTS.slow_solve as f64 && !is_small {
            return Ok(());
        }
        let (step, plain) = (split.step_cost(layout, shape), self.plain_steps * split.step_cost(layout, shape));
        // The whole Hessian has at least the fill of A, in blocks of this order.
        let order = (local.x.len - split.manifold.constraints.len()) as f64 / layout.qmp.n as f64;
        let least_cost = |alone: &Analysis| alone.flops / DEFAULTS.dense_speed * order.powi(3);
        let may_pay = |alone: &Arc<Analysis>| plain >= least_cost(alone) / DEFAULTS.solves_per_factor;
        let considered = is_small || plain.is_infinite() || layout.analysis().is_some_and(may_pay);
        let considered = considered && (is_small || layout.analysis().is_none_or(|alone| alone.is_small()));
        let coupled =
            considered.then(|| self.coupled.get_or_init(|| Coupled::new(layout, split, shape)).as_ref()).flatten();
        let cost = |coupled: &Coupled| factorisation_cost(&coupled.analysis) + coupled.terms as f64;
        let solve = |coupled: &Coupled| DEFAULTS.steps_with_hessian * (step + solve_cost(&coupled.analysis, 1));
        let pays = |own: &&Coupled| is_small || plain >= cost(own) / DEFAULTS.solves_per_factor + solve(own);
        let (analysis, basis, values) = if let Some(coupled) = coupled.filter(pays) {
            let is_coupled = self.factor.as_ref().is_some_and(|factor| factor.basis.is_some());
            if is_coupled && !is_small && self.spent < cost(coupled) {
                return Ok(());
            }
            monitor.counters.count_other(coupled.terms as f64);
            let (basis, values) = coupled.assemble(layout, split, local);
            (&coupled.analysis, Some(basis), values.into())
        } else {
            let penalised = split.is_penalised.iter().filter(|&&penalised| penalised).count();
            let few_penalised = DEFAULTS.few_penalised * penalised <= local.x.len;
            let pays =
                |alone: &&Arc<Analysis>| plain >= DEFAULTS.steps_with_a_alone * (step + solve_cost(alone, shape.width));
            match few_penalised.then(|| layout.analysis()).flatten().filter(pays) {
                Some(alone) if self.spent >= factorisation_cost(alone) => {
                    (alone, None, local.matrix.factor_values(layout))
                }
                Some(_) => return Ok(()),
                None => {
                    self.factor = None;
                    return Ok(());
                }
            }
        };
        let can_turn = shape.width > 1 + if layout.qmp.is_homogeneous() { 0 } else { layout.qmp.k };
        let least = damping.max(if can_turn { DEFAULTS.shift_for_turns * local.size } else { 0.0 });
        (self.spent, self.factor) = (0.0, None);
        self.factor =
            self.shift.factor(analysis, (&values, &[]), least, monitor)?.map(|cholesky| Factor { cholesky, basis });
        Ok(())
    }
}

/// One value for each row serves where no constraint is penalised and all rows are alike.
pub fn diagonal_shape(split: &Split, shape: &Shape) -> Shape {
    if split.has_penalties || shape.is_ragged() { shape.clone() } else { Shape::uniform(shape.height, 1) }
}

/// The inverse of a size for each entry of X: that of A's row, and the diagonal of JᵀΣJ, which is what
/// tells strong columns from faint ones. A block of the manifold shares one size, so that scaling by
/// it keeps a vector tangent.
pub fn inverse_diagonal(layout: &Layout, split: &Split, local: &Local) -> Vec<f64> {
    let (qmp, pattern, matrix) = (&layout.qmp, &*layout.pattern, local.matrix.values.host());
    let row_norm =
        |row: usize, out: &mut [f64]| out[0] = row_dot(&matrix[pattern.row(row)], &matrix[pattern.row(row)]).sqrt();
    let rows = Tall::from_rows(qmp.n, 1, row_norm).values;
    let mean = rows.iter().sum::<f64>() / qmp.n as f64;
    let (faint, is_sparse) = (DEFAULTS.faint_row, mean > 0.0 && layout.terms.is_none());
    let floor = if is_sparse { faint * mean } else { mean.max(faint * local.size).max(1e-12) };
    let shape = &diagonal_shape(split, &local.shape);
    let mut sizes = Tall::filled(shape, |row, out| out.fill(rows[row].max(floor)));
    // A few penalised constraints add a few eigenvalues, and not a diagonal.
    let count = local.penalties.iter().filter(|&&penalty| penalty > 0.0).count();
    if count > 0 {
        let x = local.tall();
        let mut add = |row: usize, weight: f64, values: &[f64]| {
            sizes.row_mut(row).iter_mut().zip(values).for_each(|(size, value)| *size += weight * value * value)
        };
        for (function, &penalty) in qmp.functions.iter().zip(&local.penalties).filter(|(_, penalty)| **penalty > 0.0) {
            if count > FEW_CONSTRAINTS || function.stored_entries() <= DEFAULTS.local_constraint {
                function.both_triangles().for_each(|(row, col, value)| add(row, penalty * value * value, x.row(col)));
                for term in function.rank_one {
                    let along = term.along(&x);
                    let weight = |g: f64| penalty * (term.weight * g).powi(2);
                    term.vector.iter().for_each(|&(row, g)| add(row as usize, weight(g), &along));
                }
            }
        }
    }
    let manifold = split.manifold;
    let invert = |row: usize, out: &mut [f64]| {
        let shared = worst(manifold.block(row).iter().flat_map(|&other| sizes.row(other as usize)).copied());
        out.iter_mut().zip(sizes.row(row)).for_each(|(out, size)| *out = 1.0 / size.max(shared));
    };
    Tall::filled(shape, invert).values
}
