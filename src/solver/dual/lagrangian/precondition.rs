//! Chooses and refreshes the preconditioner of the Newton systems.
//!
//! It starts as a diagonal on the device. When CG is slow and the fill is small it becomes a Cholesky
//! factor on the host, which is renewed whenever CG has done about a factorisation's work since the last.

use std::cell::OnceCell;
use std::rc::Rc;

use super::coupled::Coupled;
use super::knob;
use super::newton::Local;
use super::split::Split;
use crate::linalg::{Analysis, Cholesky};
use crate::monitor::Step;
use crate::operators::Operators;

/// A solve of this many steps prompts the search for a factorisation.
pub const SLOW_SOLVE: usize = 40;

#[derive(Default)]
pub struct Preconditioning {
    pub factor: Option<Cholesky>,
    /// The factor is of the whole Hessian, and acts on X as one long vector.
    pub is_coupled: bool,
    pub is_wanted: bool,
    coupled: OnceCell<Option<Coupled>>,
    /// CG's multiplications since the last factorisation.
    spent: f64,
    /// What the last matrix needed on its diagonal to be positive definite.
    shift: f64,
}

impl Preconditioning {
    /// The columns of X have been turned or their number has changed.
    pub fn forget_columns(&mut self, width_changed: bool) {
        if self.is_coupled {
            self.factor = None;
            self.spent = f64::INFINITY;
        }
        if width_changed {
            self.coupled.take();
        }
    }

    pub fn record(&mut self, host: &Operators<'_>, split: &Split, width: usize, steps: usize) {
        let passes =
            host.layout.product_cost() + split.penalised.as_ref().map_or(0, |layout| 4 * layout.product_cost());
        let solve = self
            .factor
            .as_ref()
            .map_or(0.0, |factor| 2.0 * factor.analysis.entries * if self.is_coupled { 1.0 } else { width as f64 });
        self.spent += steps as f64 * (((passes + 8 * host.layout.qmp.n) * width) as f64 + solve + 2000.0);
        self.is_wanted |= steps >= SLOW_SOLVE;
    }

    /// Factors the matrix at `local` if that is due. `damping` is added to the Hessian's diagonal.
    pub fn refresh(&mut self, host: &Operators<'_>, split: &Split, local: &Local, damping: f64) -> Step<()> {
        if !self.is_wanted {
            return Ok(());
        }
        let (layout, width) = (host.layout, local.x.len / host.layout.qmp.n);
        let coupled =
            self.coupled.get_or_init(|| split.manifold.is_empty().then(|| Coupled::new(layout, width)).flatten());
        // A alone describes the Hessian only if few constraints are penalised.
        let few_penalised =
            || split.is_penalised.iter().filter(|&&penalised| penalised).count() * 10 <= layout.qmp.n * width;
        let analysis: Option<&Rc<Analysis>> =
            coupled.as_ref().map(|c| &c.analysis).or_else(|| few_penalised().then(|| layout.analysis()).flatten());
        let Some(analysis) = analysis else {
            self.factor = None;
            return Ok(());
        };
        // A factorisation runs several times faster for each multiplication than a sparse product.
        let cost = analysis.flops / 4.0
            + 20.0 * analysis.entries
            + coupled.as_ref().map_or(0.0, |coupled| coupled.terms as f64);
        if self.spent < cost * knob("COST", 1.0) && (self.factor.is_some() || coupled.is_some() || self.shift > 0.0) {
            return Ok(());
        }
        let matrix = local.matrix.values.host();
        let values = coupled
            .as_ref()
            .map(|coupled| coupled.values(layout, matrix, &local.tall(width), &local.weights, &local.penalties));
        let values = values.as_deref().unwrap_or(matrix);
        let size = crate::linalg::worst(values.iter().map(|value| value.abs()));
        let mut shift = (damping * knob("PD", 1.0)).max(self.shift / 10.0).max(knob("PF", 1e-13) * size);
        self.factor = None;
        while self.factor.is_none() && shift <= 1e6 * size && shift > 0.0 {
            host.monitor.check()?;
            self.factor = analysis.factor(values, shift);
            self.shift = shift;
            shift *= 10.0;
        }
        (self.is_coupled, self.spent) = (coupled.is_some(), 0.0);
        Ok(())
    }
}

/// The inverse of a size for each row of the Hessian. Rows of one block of the manifold share theirs,
/// so that scaling by it keeps a vector tangent.
pub fn inverse_diagonal(host: &Operators<'_>, split: &Split, local: &Local) -> Vec<f64> {
    let (layout, matrix) = (host.layout, local.matrix.values.host());
    let (n, width) = (layout.qmp.n, local.x.len / layout.qmp.n);
    let mut sizes: Vec<f64> = (0..n)
        .map(|row| matrix[layout.pattern.row(row)].iter().map(|value| value * value).sum::<f64>().sqrt())
        .collect();
    if let Some(penalised) = &split.penalised {
        let norms = local.tall(width).row_norms();
        let mut scratch = vec![0.0; n];
        for (function, penalty) in
            penalised.qmp.functions.iter().zip(&local.penalties).filter(|(_, penalty)| **penalty > 0.0)
        {
            // A function that touches most rows adds one eigenvalue, not a diagonal.
            if function.matrix.len() <= 64 && function.rank_one.is_empty() {
                function.matrix.iter().for_each(|entry| {
                    let (row, col) = entry.at();
                    scratch[row] += penalty * (entry.value * norms[col]).powi(2);
                    scratch[col] += if row == col { 0.0 } else { penalty * (entry.value * norms[row]).powi(2) };
                });
            }
        }
        crate::linalg::add_row(&mut sizes, 1.0 / width as f64, &scratch);
    }
    let mean = sizes.iter().sum::<f64>() / n as f64;
    let floor = if mean > 0.0 && layout.terms.is_none() {
        1e-3 * mean
    } else {
        mean.max(local.size).max(f64::MIN_POSITIVE.sqrt())
    };
    let shared = |row: usize| {
        let block = &split.manifold.pattern.columns[split.manifold.pattern.row(row)];
        block.iter().map(|&other| sizes[other as usize]).fold(sizes[row], f64::max)
    };
    (0..n).map(|row| 1.0 / shared(row).max(floor)).collect()
}
