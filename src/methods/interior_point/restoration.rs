//! Newton steps on the problem's own factor, which restore feasibility in the metric of the slack.
//!
//! Each solves [A(γ) + δI, Jᵀ; J, −C] (ΔX, Δγ) = −(R, q), where J has the constraints' gradients and C is tiny for an
//! equality. So it takes off X what lies along the large eigenvalues of A(γ), as a filter does, and stays feasible. The
//! system is sparse where A(γ) is, and knows nothing of the cliques. γ takes its step, or a part, if A(γ) stays definite.

use std::sync::Arc;

use super::{DEFAULTS, Inner};
use crate::backend::Csr;
use crate::certificate::Measured;
use crate::linalg::{Analysis, Ldl, Sparse, Tall, add_row};
use crate::methods::Search;
use crate::operators::RowGradient;
use crate::run::Step;

pub struct Restoration {
    delta: f64,
    /// The most that a factorisation may cost, in multiplications of a sparse product.
    most: f64,
    analysis: Option<Arc<Analysis>>,
}

impl Restoration {
    pub fn new(delta: f64, most: f64) -> Self {
        Self { delta, most, analysis: None }
    }

    /// The lower triangle, unless it has too many entries.
    fn matrix(&self, search: &Search<'_>, point: &Measured) -> Option<Sparse> {
        let (host, x) = (&search.context.certifier.host, &point.x);
        let (qmp, pattern, slack) = (&host.layout.qmp, &host.layout.pattern, host.assembled(&point.weights));
        let is_large = |entries: usize| entries > DEFAULTS.restoration_entries;
        let entries = (0..qmp.n).map(|row| pattern.row(row).len() * x.row(row).len()).sum();
        if is_large(entries) || qmp.terms().next().is_some() {
            return None;
        }
        let (mut lower, mut values) = (Csr::from_rows(x.values.len() + qmp.m(), [[]; 0]), Vec::new());
        let mut push = |row: &mut Vec<(u32, f64)>| {
            row.sort_unstable_by_key(|entry| entry.0);
            values.extend(row.iter().map(|entry| entry.1));
            lower.push(row.drain(..).map(|entry| entry.0));
            values.len()
        };
        let (mut own, mut diagonal, mut gradient) = (Vec::new(), vec![self.delta; qmp.n], RowGradient::default());
        for (row, diagonal) in diagonal.iter_mut().enumerate() {
            let entries = || pattern.row(row).map(|at| (pattern.columns[at] as usize, slack.values.host()[at]));
            *diagonal += entries().filter(|entry| entry.0 == row).map(|entry| entry.1.abs()).sum::<f64>();
            for (col, at) in x.span(row).enumerate() {
                let earlier = entries().filter(|entry| entry.0 < row && col < x.row(entry.0).len());
                own.extend(earlier.map(|(other, value)| ((x.span(other).start + col) as u32, value)));
                own.push((at as u32, *diagonal));
                push(&mut own);
            }
        }
        for (index, function) in qmp.constraints().enumerate() {
            gradient.load(function, qmp.k, x);
            gradient
                .rows()
                .for_each(|row| own.extend(x.span(row.index).map(|at| at as u32).zip(row.gradient.iter().copied())));
            let size: f64 = gradient.rows().map(|row| row.slope().powi(2) / diagonal[row.index]).sum();
            // An inequality gives way as its slack would.
            let room = if function.inequality { (-point.residuals.values[index + 1]).max(0.0) } else { 0.0 };
            let compliance = DEFAULTS.compliance * size + 4.0 * room / (2.0 * point.gamma()[index].abs() + self.delta);
            own.push(((x.values.len() + index) as u32, if compliance > 0.0 { -compliance } else { -1.0 }));
            if is_large(push(&mut own)) {
                return None;
            }
        }
        Some(Sparse::new(lower, values))
    }

    /// The next X and γ. `None` if the system is too large, or singular.
    pub fn step(
        &mut self,
        search: &Search<'_>,
        point: &Measured,
        inner: Option<&Inner>,
    ) -> Step<Option<(Tall, Vec<f64>)>> {
        let Some(matrix) = self.matrix(search, point) else { return Ok(None) };
        self.analysis = self.analysis.take().or_else(|| Analysis::of_any_size(&matrix.csr));
        let Some(analysis) = self.analysis.as_ref().filter(|analysis| analysis.cost() <= self.most) else {
            return Ok(None);
        };
        let Some(factor) = Ldl::new(analysis, &matrix.values, |_| 0.0, search.context.monitor())? else {
            return Ok(None);
        };
        let values = search.context.qmp().constraints().zip(&point.residuals.values[1..]);
        let violations = values.map(|(function, &value)| if function.inequality { value.max(0.0) } else { value });
        let (mut step, mut x) = (point.residuals.gradient.values.clone(), point.x.clone());
        step.extend(violations);
        factor.solve(&mut step);
        add_row(&mut x.values, -1.0, &step);
        let moved = inner.and_then(|inner| moved_within_the_cone(search, point, &step[x.values.len()..], inner));
        Ok(Some((x, moved.unwrap_or_else(|| point.gamma().to_vec()))))
    }
}

/// γ less a share of a step, and moved inside, if A(γ) is then definite.
fn moved_within_the_cone(search: &Search<'_>, point: &Measured, step: &[f64], inner: &Inner) -> Option<Vec<f64>> {
    let (host, inwards) = (&search.context.certifier.host, inner.share(search, point));
    let moved = |share: f64| {
        let stepped = point.gamma().iter().zip(step).map(|(gamma, step)| gamma - share * step);
        let signed = stepped.zip(&search.context.qmp().functions.inequalities[1..]);
        inner
            .moved(&Vec::from_iter(signed.map(|(own, &is_signed)| if is_signed { own.max(0.0) } else { own })), inwards)
    };
    let is_definite = |gamma: &Vec<f64>| {
        let weights = [&[1.0], &gamma[..]].concat();
        let (matrix, sizes) = (host.assembled(&weights), host.layout.row_sizes(&weights));
        let factor = |own: &Arc<Analysis>| own.factor_shifted(matrix.values.host(), |row| f64::from(sizes[row] == 0.0));
        host.layout.analysis().and_then(factor).is_some()
    };
    DEFAULTS.restoring_shares.into_iter().map(moved).find(is_definite)
}
