//! CautiousAGD on its own, for any strongly convex quadratic matrix minimax problem.

use std::rc::Rc;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::DEFAULTS;
use super::ball::{extremes, sensitivity};
use super::cautious_agd::{CautiousAgd, Curvature, minimax_gap};
use super::prox::ProxMethod;
use crate::certificate::{Arithmetic, Measured, relative};
use crate::linalg::{Tall, dot};
use crate::methods::{Line, Region, Search};
use crate::run::{Stall, Step};
use crate::{Error, Phase, Point, Qmp, Result, Status};

/// Minimise Q(X) = max over γ ∈ U of q₀(X) + Σ γᵢqᵢ(X), where A(γ) ≻ 0 on all of U. The qᵢ are a
/// [`Qmp`]'s constraints; whether they are marked as inequalities plays no part.
///
/// ```
/// use certsdp::nalgebra::{self, dmatrix, dvector};
/// use certsdp::{Minimax, Qmp, Quadratic, Run, Solver, sprs::CsMat};
///
/// // Minimise x²/2 + 2|x − 3|, which is least at x = 2.
/// let qmp = Qmp::builder(1, 1)
///     .minimise(Quadratic::new().matrix(&CsMat::eye(1)))
///     .equal_to_zero(Quadratic::new().linear(&dmatrix![1.0]).constant(-3.0))
///     .build()?;
/// let problem = Minimax::over_box(qmp, &dvector![-2.0], &dvector![2.0])?;
/// let solution = Solver::default().minimax(&problem, Run::new())?;
/// assert!((solution.value - 4.0).abs() < 1e-6);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Minimax {
    pub(crate) qmp: Qmp,
    region: Region,
    curvature: Option<Curvature>,
}

/// The outcome of [`Solver::minimax`](crate::Solver::minimax).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MinimaxSolution {
    /// `Optimal` when `gap`, and the gradient at (X, γ), are within the tolerance relative to the
    /// size of their terms. Otherwise `TimeLimit`, `Interrupted` or `Stalled`.
    pub status: Status,
    /// The last iterate.
    pub x: DMatrix<f64>,
    /// The multipliers in U that go with it.
    pub gamma: DVector<f64>,
    /// Q(X).
    pub value: f64,
    /// At least Q(X) less the optimum, from f64 on the host, provided that μ is right.
    pub gap: f64,
    /// The steps of CautiousAGD.
    pub steps: usize,
}

impl Minimax {
    fn new(mut qmp: Qmp, vectors: &[&DVector<f64>], region: impl FnOnce(&Qmp) -> Region) -> Result<Self> {
        if !vectors.iter().all(|vector| vector.len() == qmp.m() && vector.iter().all(|value| value.is_finite())) {
            return Err(Error::input(format!("the set of multipliers needs {} finite values in each vector", qmp.m())));
        }
        Arc::make_mut(&mut qmp.functions).inequalities.fill(false);
        Ok(Self { region: region(&qmp), qmp, curvature: None })
    }

    /// U is the ball ‖γ − centre‖ ≤ radius.
    ///
    /// # Errors
    /// The centre needs m finite values, and the radius must be positive.
    pub fn over_ball(qmp: Qmp, centre: &DVector<f64>, radius: f64) -> Result<Self> {
        if !(radius.is_finite() && radius > 0.0) {
            return Err(Error::input(format!("the ball's radius is {radius}, but it must be positive")));
        }
        Self::new(qmp, &[centre], |qmp| Region::ball(qmp, centre.as_slice(), radius))
    }

    /// U is the box lower ≤ γ ≤ upper.
    ///
    /// # Errors
    /// Each bound needs m finite values, and the box may not be empty.
    pub fn over_box(qmp: Qmp, lower: &DVector<f64>, upper: &DVector<f64>) -> Result<Self> {
        if let Some(index) = lower.iter().zip(upper).position(|(low, high)| low > high) {
            return Err(Error::input(format!("the box is empty: lower bound {index} exceeds its upper bound")));
        }
        Self::new(qmp, &[lower, upper], |_| Region::cuboid(lower.as_slice(), upper.as_slice()))
    }

    /// States that μI ⪯ A(γ) ⪯ LI on U. Otherwise both are estimated from the spectrum at the centre
    /// of U, which gives up on a large U.
    ///
    /// # Errors
    /// They must have 0 < μ ≤ L < ∞.
    pub fn with_curvature(mut self, mu: f64, smoothness: f64) -> Result<Self> {
        if !(mu > 0.0 && mu <= smoothness && smoothness.is_finite()) {
            return Err(Error::input(format!("μ = {mu} and L = {smoothness}, but 0 < μ ≤ L is needed")));
        }
        self.curvature = Some(Curvature { least: mu, greatest: smoothness });
        Ok(self)
    }

    fn estimate_curvature(&self, search: &mut Search<'_>) -> Step<Curvature> {
        let Curvature { least, greatest } = extremes(search, &self.region.centre[1..])?;
        let margin = sensitivity(search)? * self.region.reach();
        if least <= margin {
            let cause = format!(
                "A(γ) is not shown to be positive definite on the whole set: λ_min is about {least:.3e} at its centre and may fall by {margin:.3e}; shrink the set, or give μ and L"
            );
            return Err(Error::input(cause).into());
        }
        Ok(Curvature { least: least - margin, greatest: greatest + margin })
    }

    /// The relative error of a point, with its gap.
    fn error(&self, point: &Measured, curvature: Curvature) -> (f64, f64) {
        let (scales, gap) = (&point.residuals.scales, minimax_gap(point, &self.region, curvature));
        let size: f64 = scales.functions.iter().zip(&point.weights).map(|(size, weight)| size * weight.abs()).sum();
        (relative(gap, size).max(relative(point.residuals.gradient_norm, curvature.greatest * scales.x)), gap)
    }

    pub(crate) fn solve(&self, search: &mut Search<'_>, start: Option<&Point>) -> Step<MinimaxSolution> {
        let (certifier, region) = (search.context.certifier, &self.region);
        let measure = |x: Tall, weights: &[f64], arithmetic| {
            Rc::new(certifier.measure(x, &region.pull_in(weights)[1..], arithmetic))
        };
        let mut point = match start.map(|start| certifier.measure_own(&start.x, start, Arithmetic::Double)) {
            Some(start) => measure(start.x, &start.weights, start.arithmetic),
            None => measure(Tall::zeros(self.qmp.n, self.qmp.k), &region.centre, Arithmetic::Double),
        };
        let (mut steps, mut gap) = (0, f64::INFINITY);
        let mut descend = || -> Step<Status> {
            let curvature = self.curvature.map_or_else(|| self.estimate_curvature(search), Ok)?;
            let mut agd =
                CautiousAgd::new(search, Rc::clone(&point), region.clone(), curvature, ProxMethod::Accelerated);
            let mut stall = Stall::new(DEFAULTS.gain_of_a_window);
            loop {
                let (error, own_gap) = self.error(&point, curvature);
                gap = own_gap;
                if error <= certifier.tolerance || stall.update(error, 1) > DEFAULTS.idle_windows {
                    return Ok(if error <= certifier.tolerance { Status::Optimal } else { Status::Stalled });
                }
                for _ in 0..agd.window() {
                    agd.step()?;
                    steps += 1;
                    let (rank, x) = (self.qmp.k, &|| agd.current_x().ok());
                    search.report(Line { phase: Phase::CautiousAgd, rank, objective: None, errors: None, x })?;
                }
                let next = measure(agd.iterate.current_x()?, &agd.iterate.weights, point.arithmetic);
                if !next.residuals.gradient_norm.is_finite() {
                    return Ok(Status::Stalled);
                }
                point = next;
                agd.recentre(Rc::clone(&point));
            }
        };
        let status = descend().or_else(|halt| halt.into_status(|| None))?;
        let values = &point.residuals.values;
        let value = dot(&region.maximiser(values), values);
        let (x, gamma) = (point.x.to_matrix(), DVector::from_column_slice(point.gamma()));
        Ok(MinimaxSolution { status, x, gamma, value, gap, steps })
    }
}
