//! The tridiagonal matrix of a Lanczos run, and what it says of the operator's spectrum.

use crate::backend::Scalars;

/// Row j has α_j on the diagonal and β_j to its right. The last β is the norm of the residual.
#[derive(Clone, Debug, Default)]
pub struct Tridiagonal {
    pub alpha: Vec<f64>,
    pub beta: Vec<f64>,
}

/// The last point at which `holds` is true, given that it is at `low` and is not at `high`.
fn bisect(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..60 {
        let middle = 0.5 * (low + high);
        if holds(middle) { low = middle } else { high = middle }
    }
    low
}

impl Tridiagonal {
    /// Appends the steps that a back end has recorded.
    pub fn extend(&mut self, scalars: &Scalars) {
        for (alpha, beta) in scalars.history() {
            self.alpha.push(alpha);
            self.beta.push(beta);
        }
    }

    /// An upper bound on the norm of the matrix.
    pub fn size(&self) -> f64 {
        super::worst(self.alpha.iter().map(|alpha| alpha.abs())) + 2.0 * super::worst(self.beta.iter().copied())
    }

    /// The pivots of T − shift·I. All are positive exactly when the shift is below the spectrum.
    fn pivots(&self, shift: f64) -> impl Iterator<Item = f64> + '_ {
        self.alpha.iter().zip(&self.beta).scan(0.0, move |update, (alpha, beta)| {
            let pivot = alpha - shift - *update;
            *update = beta * beta / pivot;
            Some(pivot)
        })
    }

    /// The least Ritz value, which lies above λ_min.
    pub fn lowest(&self) -> f64 {
        bisect(-self.size(), self.size(), |shift| self.pivots(shift).all(|pivot| pivot > 0.0))
    }

    /// The matrix of the same run on −A, up to the signs of its basis.
    pub fn negated(&self) -> Self {
        Self { alpha: self.alpha.iter().map(|alpha| -alpha).collect(), beta: self.beta.clone() }
    }

    /// A lower bound on λ_min, for a run from a uniformly random block V of this many rows and columns. It is
    /// wrong with at most the given probability.
    ///
    /// With the run's orthonormal polynomials p_j, an eigenvector u whose eigenvalue is at most σ
    /// has ‖Vᵀu‖² ≤ 1/Σ p_j(σ)². With n rows and b columns, ‖Vᵀu‖² ≤ δ has probability at most
    /// (nbδ/2)^(b/2)/Γ(b/2 + 1), so more columns need fewer steps. That is one event
    /// for the whole run, so the bound holds at whichever step the caller stops.
    pub fn lower_bound(&self, rows: usize, columns: usize, probability: f64) -> f64 {
        let first = if columns % 2 == 1 { std::f64::consts::PI.sqrt() } else { 1.0 };
        let gamma = (1..=columns).rev().step_by(2).fold(first, |product, twice| product * twice as f64 / 2.0);
        let needed = (rows * columns) as f64 / 2.0 / (probability * gamma).powf(2.0 / columns as f64);
        let excludes = |shift: f64| {
            let (mut square, mut sum) = (1.0, 1.0);
            self.pivots(shift).zip(&self.beta).any(|(pivot, beta)| {
                square *= (pivot / beta).powi(2);
                sum += square;
                sum >= needed
            })
        };
        let lowest = self.lowest();
        let far = lowest - 16.0 * self.size();
        match self.size() {
            0.0 if !self.alpha.is_empty() => 0.0,
            _ if excludes(far) => bisect(far, lowest, excludes),
            _ => f64::NEG_INFINITY,
        }
    }

    /// The start's part along the least Ritz vector and any others below this level, in the run's basis.
    pub fn part_below(&self, level: f64) -> Vec<f64> {
        let entry = |row: usize, col: usize| match row.abs_diff(col) {
            0 => self.alpha[row],
            1 => self.beta[row.min(col)],
            _ => 0.0,
        };
        let mut eigen = nalgebra::DMatrix::from_fn(self.alpha.len(), self.alpha.len(), entry).symmetric_eigen();
        let level = level.max(eigen.eigenvalues.min());
        eigen.eigenvalues.apply(|value| *value = f64::from(*value <= level));
        eigen.recompose().column(0).iter().copied().collect()
    }

    /// The least Ritz value and its unit eigenvector, by inverse iteration.
    pub fn lowest_pair(&self) -> (f64, Vec<f64>) {
        let (lowest, size) = (self.lowest(), if self.size() > 0.0 { self.size() } else { 1.0 });
        let pivots: Vec<f64> = self.pivots(lowest - 1e-12 * size).collect();
        // The wanted vector alternates in sign, since every β is positive.
        let mut vector: Vec<f64> = (0..pivots.len()).map(|j| if j % 2 == 0 { 1.0 } else { -1.0 }).collect();
        for _ in 0..3 {
            for j in 1..vector.len() {
                vector[j] -= self.beta[j - 1] / pivots[j - 1] * vector[j - 1];
            }
            let mut next = 0.0;
            for j in (0..vector.len()).rev() {
                next = (vector[j] - self.beta[j] * next) / pivots[j];
                vector[j] = next;
            }
            let norm = super::norm(&vector);
            vector.iter_mut().for_each(|value| *value /= norm);
        }
        (lowest, vector)
    }

    /// ‖Av − θv‖ for the least Ritz pair.
    pub fn residual(&self) -> f64 {
        self.beta.last().zip(self.lowest_pair().1.last()).map_or(f64::INFINITY, |(beta, last)| (beta * last).abs())
    }
}

#[cfg(test)]
mod tests {
    use crate::backend::{Backend, Cpu, Vector};
    use crate::linalg::{Lanczos, Random};
    use crate::run::Monitor;

    #[test]
    fn the_bound_stays_below_an_eigenvalue_that_the_ritz_value_has_not_found() {
        let (cpu, n) = (Cpu::<f64>::default(), 20_000);
        let diagonal =
            Vector::from_host((0..n).map(|i| if i == 0 { -1e-3 } else { 1e-3 + i as f64 / n as f64 }).collect());
        for (seed, columns) in (0..10).zip([1, 4].into_iter().cycle()) {
            let mut lanczos = Lanczos::from_random(&cpu, n * columns, &mut Random::new(seed));
            let mut was_misled = false;
            for _ in 0..40 {
                let mut operator = |out: &mut Vector, x: &Vector, then: Option<_>| {
                    cpu.scale_rows(out, &diagonal, x);
                    cpu.dot(x, out, then.unwrap());
                };
                lanczos.extend(&mut operator, 10, &Monitor::default()).unwrap();
                was_misled |= lanczos.matrix.lowest() > 0.0;
                assert!(lanczos.matrix.lower_bound(n, columns, 1e-9) <= -1e-3 + 1e-15);
            }
            assert!(was_misled && lanczos.matrix.lower_bound(n, columns, 1e-9) > -1.1e-3);
        }
    }

    #[test]
    fn one_step_excludes_what_the_chance_of_a_poor_start_allows() {
        // After one step with α = 0 and β = 1, the sum of squares at σ is 1 + σ².
        let (run, pi) = (super::Tridiagonal { alpha: vec![0.0], beta: vec![1.0] }, std::f64::consts::PI);
        for (columns, gamma) in [(16, 40320.0), (15, 2_027_025.0 / 256.0 * pi.sqrt())] {
            let (delta, half) = (1.0 / (1.0 + run.lower_bound(5, columns, 1e-9).powi(2)), columns as f64 / 2.0);
            assert!(((5.0 * half * delta).powf(half) / gamma / 1e-9 - 1.0).abs() < 1e-9);
        }
    }
}
