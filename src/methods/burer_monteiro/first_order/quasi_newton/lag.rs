//! How far the penalised constraints are from holding, or from being slack or tight as their multipliers say: |w − γ|/σ.

use rayon::prelude::*;

use super::{Duals, QuasiNewton};
use crate::backend::cpu::machine::WORTH_A_THREAD;
use crate::linalg::{add_row, norm, worst};

pub struct Lag {
    /// Each function's distance over its terms, the largest, and the mean of the penalised ones.
    pub each: Vec<f64>,
    pub most: f64,
    pub mean: f64,
    /// The pull of the distances on V, as a gradient: under the least penalties, and under those in use.
    pub pulls: [f64; 2],
}

impl QuasiNewton<'_> {
    /// From γ and w, where `base` has the least penalties.
    pub(super) fn lag(&self, [before, now]: [&Duals; 2], base: &[f64]) -> Lag {
        let mut each = Vec::from_iter(now.weights.iter().zip(&before.weights).map(|(w, gamma)| (w - gamma).abs()));
        let [now, before] = [now, before].map(|own| own.of_nulls.chunks_exact(self.descent.shape.width));
        for (null, (now, before)) in self.form.nulls.iter().zip(now.zip(before)) {
            let mut change = now.to_vec();
            add_row(&mut change, -1.0, before);
            each[null.function] = norm(&change);
        }
        let (penalties, scales) = (&self.penalties, &self.scales.functions);
        let of_chunk = |(chunk, changes): (usize, &mut [f64])| {
            let (mut most, mut sums) = (0.0, [0.0; 4]);
            for (at, change) in (chunk * WORTH_A_THREAD..).zip(changes) {
                let distance = if penalties[at] > 0.0 { *change / penalties[at] } else { 0.0 };
                let own = if scales[at] > 0.0 { distance / scales[at] } else { 0.0 };
                if base[at] > 0.0 {
                    add_row(&mut sums, 1.0, &[1.0, own, base[at] * distance * distance, *change * *change / base[at]]);
                }
                (*change, most) = (own, worst([most, own]));
            }
            (most, sums)
        };
        let chunks: Vec<_> = each.par_chunks_mut(WORTH_A_THREAD).enumerate().map(of_chunk).collect();
        let [count, sum, least, actual] = [0, 1, 2, 3].map(|at| chunks.iter().map(|chunk| chunk.1[at]).sum::<f64>());
        let (most, curvature) = (worst(chunks.iter().map(|chunk| chunk.0)), self.curvature());
        Lag { each, most, mean: sum / count.max(1.0), pulls: [least, actual].map(|sum| (curvature * sum).sqrt()) }
    }
}
