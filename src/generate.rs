//! The paper's random problems, each with its planted solution.
//!
//! ```
//! use certsdp::generate::DistanceQmp;
//!
//! let mut family = DistanceQmp::new(500);
//! family.seed = 7;
//! let planted = family.generate()?;
//! assert_eq!(planted.x.shape(), (500, 10));
//! # Ok::<(), certsdp::Error>(())
//! ```

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::backend::{Cpu, Vector};
use crate::certificate::{Residuals, RowLimits};
use crate::linalg::{Cg, CgLimits, Lanczos, Preconditioner, Random, Tall, add_row, row_dot};
use crate::operators::{Layout, Operators};
use crate::problem::{Entry, Function, Linear, RankOne, merged};
use crate::run::{Monitor, Step, check_memory};
use crate::{Error, Qmp, Result};

/// A generated problem and the optimum that was built into it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Planted {
    /// The problem.
    pub qmp: Qmp,
    /// X*.
    pub x: DMatrix<f64>,
    /// γ*, where the construction gives one.
    pub gamma: Option<DVector<f64>>,
}

/// Distance minimisation: the least ‖X‖²/2 under m random quadratic constraints.
///
/// Each Aᵢ has normal entries at random places and ‖Aᵢ‖₂ = 1, and each Bᵢ is normal with ‖Bᵢ‖ = 1. γ*
/// lies in a random direction where λ_min(A(γ*)) = μ*, and the cᵢ make X* = −A(γ*)⁻¹B(γ*) feasible.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DistanceQmp {
    /// The height of X.
    pub n: usize,
    /// Its width.
    pub k: usize,
    /// The number of constraints.
    pub m: usize,
    /// μ*, between 0 and 1.
    pub mu: f64,
    /// About how many nonzero entries each Aᵢ has.
    pub nnz: usize,
    /// The same seed gives the same problem.
    pub seed: u64,
}

/// Lends the host operators of these functions to `work`.
fn with_operators<R>(qmp: &Qmp, work: impl FnOnce(&Operators<'_>) -> Step<R>) -> Result<R> {
    let (layout, cpu, monitor) = (Layout::new(qmp), Cpu::<f64>::default(), Monitor::default());
    Ok(work(&Operators::new(&cpu, &layout, &monitor))?)
}

/// The least and the greatest eigenvalue of A(weights). The first, or `both`, are good to about twelve digits.
fn extremes(host: &Operators<'_>, weights: &[f64], both: bool, random: &mut Random) -> Step<(f64, f64)> {
    let matrix = host.assembled(weights);
    let mut lanczos = Lanczos::from_random(host.backend, host.layout.qmp.n, random);
    loop {
        lanczos.extend(&mut |out, x, then| host.apply(out, 0.0, &matrix, x, then), 10, host.monitor)?;
        let (low, high) = (&lanczos.matrix, lanczos.matrix.negated());
        let residual = if both { low.residual().max(high.residual()) } else { low.residual() };
        if residual <= 1e-7 * low.size() || lanczos.exhausted || lanczos.steps() >= 2000 {
            return Ok((low.lowest(), -high.lowest()));
        }
    }
}

impl DistanceQmp {
    /// The paper's family at height n: k = m = 10, μ* = 0.1 and nnz = n.
    pub fn new(n: usize) -> Self {
        Self { n, k: 10, m: 10, mu: 0.1, nnz: n, seed: 0 }
    }

    fn constraint(&self, seed: u64) -> Result<Function> {
        let (n, random) = (self.n, &mut Random::new(seed));
        let entries =
            (0..self.nnz.div_ceil(2)).map(|_| Entry::new(random.below(n), random.below(n), random.normal()).upper());
        let mut function = Function { matrix: merged(entries.collect()), ..Function::default() };
        let alone = Qmp::from_tidy(n, 1, vec![function.clone()]);
        let (least, greatest) = with_operators(&alone, |host| extremes(host, &[1.0], true, random))?;
        function.matrix.iter_mut().for_each(|entry| entry.value /= greatest.max(-least));
        function.linear = Linear::Dense(Arc::new(random.unit_vector(n * self.k)));
        Ok(function)
    }

    /// Draws the problem.
    ///
    /// # Errors
    /// A size of zero, a μ* outside (0, 1), or a problem that does not fit in memory.
    pub fn generate(&self) -> Result<Planted> {
        let &Self { n, k, m, mu, nnz, seed } = self;
        if [n, k, m, nnz].contains(&0) || !(mu > 0.0 && mu < 1.0) {
            return Err(Error::input("n, k, m and nnz must be at least 1, and mu must lie between 0 and 1"));
        }
        let [nf, kf, mf, nnzf] = [n, k, m, nnz].map(|size| size as f64);
        if (nf * kf).max(mf * nnzf) > Qmp::MAX_SIZE as f64 {
            return Err(Error::input(format!("n·k and m·nnz may each be at most {}", Qmp::MAX_SIZE)));
        }
        check_memory((8.0 * nf * kf * (mf + 8.0) + mf * (48.0 * nnzf + 200.0)) as u64, "the generated problem")?;
        let random = &mut Random::new(seed);
        let seeds: Vec<u64> = (0..m).map(|_| random.seed()).collect();
        let objective = Function::scaled_norm(n, 1.0, 0.0);
        let functions = rayon::iter::once(Ok(objective)).chain(seeds.into_par_iter().map(|seed| self.constraint(seed)));
        let mut qmp = Qmp::from_tidy(n, k, functions.collect::<Result<Vec<_>>>()?);

        let limits = RowLimits::NONE;
        let (weights, x) = with_operators(&qmp, |host| {
            let mut weights = [vec![0.0], random.unit_vector(m)].concat();
            let (least, greatest) = extremes(host, &weights, false, random)?;
            // A tiny problem's Σ γ̂ᵢAᵢ may have no negative eigenvalue. The opposite direction then has.
            let edge = if least < -1e-6 * greatest { least } else { greatest };
            weights.iter_mut().for_each(|weight| *weight *= (mu - 1.0) / edge);
            weights[0] = 1.0;
            // CG with one round of refinement solves A(γ*)X = −B(γ*) to rounding.
            let (matrix, mut cg, mut x) = (host.assembled(&weights), Cg::new(host.backend, n * k), Tall::zeros(n, k));
            for reduction in [1e-12, 1e-5] {
                cg.residual = Vector::from_host(Residuals::measure(&qmp, &x, &weights, &limits).gradient.values);
                let limits = CgLimits::new(reduction, 100_000);
                cg.solve(&mut host.operator(&matrix), Preconditioner::None, limits, host.monitor)?;
                add_row(&mut x.values, -1.0, &host.backend.read(&cg.solution)?);
            }
            Ok((weights, x))
        })?;
        let values = Residuals::measure(&qmp, &x, &weights, &limits).values;
        let constants = &mut Arc::make_mut(&mut qmp.functions).constants;
        constants.iter_mut().zip(values).skip(1).for_each(|(constant, value)| *constant = -value);
        Ok(Planted { qmp, x: x.to_matrix(), gamma: Some(DVector::from_column_slice(&weights[1..])) })
    }
}

/// Phase retrieval by PhaseLift: the least ‖x‖² with (gᵢᵀx)² = βᵢ for 5n Gaussian gᵢ.
///
/// The unit signal has n entries. The last observation is of its last entry, 0.1, and is the known
/// block, so the QMP has the other n − 1 entries as X and 5n − 1 constraints of rank one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PhaseRetrieval {
    /// The length of the signal, at least 2.
    pub n: usize,
    /// The same seed gives the same problem.
    pub seed: u64,
}

impl PhaseRetrieval {
    /// The paper's family for a signal of length n.
    pub fn new(n: usize) -> Self {
        Self { n, seed: 0 }
    }

    /// Draws the problem.
    ///
    /// # Errors
    /// A signal shorter than 2, or a problem that does not fit in memory.
    pub fn generate(&self) -> Result<Planted> {
        const KNOWN: f64 = 0.1;
        if !(2..=20_000).contains(&self.n) {
            return Err(Error::input("the signal's length must be from 2 to 20000"));
        }
        let (n, m, random) = (self.n - 1, 5 * self.n, &mut Random::new(self.seed));
        check_memory(32 * (m * n) as u64, "the generated problem")?;
        let x: Vec<f64> = random.unit_vector(n).iter().map(|value| value * (1.0 - KNOWN * KNOWN).sqrt()).collect();
        let objective = Function::scaled_norm(n, 2.0, KNOWN * KNOWN);
        // (gᵀx + s)² − β, where s comes from the known entry.
        let observations = (1..m).map(|_| {
            let mut g: Vec<f64> = (0..=n).map(|_| random.normal() / (m as f64).sqrt()).collect();
            let shift = KNOWN * g.pop().unwrap_or(0.0);
            let along = row_dot(&g, &x);
            let linear = Linear::Dense(Arc::new(g.iter().map(|g| 2.0 * shift * g).collect()));
            let rank_one = vec![RankOne { weight: 2.0, vector: (0..).zip(g).collect() }];
            Function { linear, rank_one, constant: -along * (along + 2.0 * shift), ..Function::default() }
        });
        let qmp = Qmp::new(n, 1, std::iter::once(objective).chain(observations).collect())?;
        Ok(Planted { qmp, x: DMatrix::from_vec(n, 1, x), gamma: None })
    }
}
