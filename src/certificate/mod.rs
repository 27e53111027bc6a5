//! The certificate: the only code that awards a status. It runs on the host, in f64 or with twice the digits, and
//! takes nothing from a device that it has not checked.
//!
//! `residuals` measures a point, `bound` proves a bound on the optimum, and `verdict` compares the two.

mod bordered;
mod bound;
mod definite;
mod geometry;
mod normalised;
mod parameters;
mod polish;
mod random_run;
mod ray;
mod residuals;
mod restore;
mod site;
mod slack;
mod small_blocks;
mod spectrum;
mod sums;
mod verdict;

use std::cell::OnceCell;
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
use std::sync::Arc;

pub use bound::{Bound, BoundSearch};
use parameters::DEFAULTS;
pub use ray::slope;
pub use residuals::{Errors, NOTICEABLE, Residuals, RowLimits, Scales, relative, relative_gap};
pub use restore::restore;
pub use site::FAILED_CHECK;
pub use spectrum::{Effort, Spectrum, matrix_size};
pub use verdict::{HARMFUL_SHARE, MARGIN, Shortfall, Verdict};

use crate::backend::{Backend, Cpu};
use crate::linalg::{Analysis, Random, Tall};
use crate::operators::{Layout, Operators};
use crate::presolve::{Model, Preparation};
use crate::run::{Monitor, Step};
use crate::{Certificate, Phase, Point, Problem, ProofMode, Result, Settings, VerifyOptions};

/// At least the chance that any random test behind a solve's bounds is wrong.
const FAILURE_PROBABILITY: f64 = 1e-9;

/// The digits with which points are measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Arithmetic {
    /// f64, unless its rounding is seen to matter.
    Double,
    /// Twice its digits.
    Twofold,
}

/// A point of the scaled QMP, with its residuals.
pub struct Measured {
    pub x: Tall,
    /// 1, then γ.
    pub weights: Vec<f64>,
    pub residuals: Residuals,
    /// What it took, and what points near it will take.
    pub arithmetic: Arithmetic,
    /// The phase that was searching when it was measured.
    pub source: Option<Phase>,
    row_sizes: OnceCell<Vec<f64>>,
}

impl Measured {
    pub fn gamma(&self) -> &[f64] {
        &self.weights[1..]
    }

    /// Σ |entries| of each row of A(γ): a diagonal that dominates it.
    fn row_sizes(&self, layout: &Layout) -> &[f64] {
        self.row_sizes.get_or_init(|| layout.row_sizes(&self.weights))
    }

    pub fn error(&self) -> f64 {
        self.residuals.errors.worst()
    }
}

/// What a point is certified by.
#[derive(Clone, Copy)]
pub struct Criteria {
    pub tolerance: f64,
    pub seed: u64,
    pub proof: ProofMode,
}

impl Criteria {
    pub fn new(tolerance: f64, seed: u64) -> Self {
        Self { tolerance, seed, proof: ProofMode::Auto }
    }

    pub fn of(settings: &Settings) -> Self {
        Self { tolerance: settings.tolerance, seed: settings.seed, proof: settings.proof }
    }
}

/// Measures and certifies points. Nothing that it is asked changes its later answers, but for their random tests.
pub struct Certifier<'a> {
    pub model: &'a Model<'a>,
    /// On the f64 CPU back end.
    pub host: Operators<'a>,
    /// The solve's own back end, which may have kernels in f64 to lend.
    device: Option<&'a dyn Backend>,
    device_fault: Rc<OnceCell<String>>,
    pub tolerance: f64,
    pub limits: RowLimits,
    proof: ProofMode,
    pub seed: u64,
    /// For [`bordered::factor`], if its factor fits in memory.
    bordered: Rc<OnceCell<Option<Arc<Analysis>>>>,
}

/// Builds what a [`Certifier`] borrows, and lends it to `work`.
pub fn with_certifier<R>(
    model: &Model<'_>,
    Criteria { tolerance, seed, proof }: Criteria,
    monitor: &Monitor<'_>,
    work: impl for<'j> FnOnce(&'j Certifier<'j>) -> R,
) -> R {
    let (layout, cpu) = (Layout::new(&model.qmp), Cpu::<f64>::default());
    let (host, limits) = (Operators::new(&cpu, &layout, monitor), RowLimits::new(model, tolerance));
    let (device_fault, bordered) = Default::default();
    work(&Certifier { model, host, device: None, device_fault, tolerance, limits, proof, seed, bordered })
}

/// Checks a point from any source, on the CPU, by the test that awards [`Status::Optimal`](crate::Status).
/// A point that fails it still gets a proved bound where one can be had.
///
/// Its random tests draw a fresh seed; [`verify_with`] takes one. A pose graph's point may have empty multipliers: they
/// are then recovered from its poses.
///
/// ```
/// use certsdp::{Solver, Status, generate::DistanceQmp, verify};
///
/// let problem = DistanceQmp::new(100).generate()?.qmp.into();
/// let mut point = Solver::default().solve(&problem)?.point;
/// assert_eq!(verify(&problem, &point, 1e-8)?.proves, Some(Status::Optimal));
/// point.x[(0, 0)] += 1e-4;
/// assert_eq!(verify(&problem, &point, 1e-8)?.proves, None);
/// # Ok::<(), certsdp::Error>(())
/// ```
///
/// # Errors
/// The point must have the problem's shape and finite entries, and the tolerance must lie between 0 and 1.
pub fn verify(problem: &Problem, point: &Point, tolerance: f64) -> Result<Certificate> {
    verify_with(problem, point, &VerifyOptions { tolerance, ..VerifyOptions::default() })
}

/// [`verify`] with a choice of the proof and of its seed.
///
/// # Errors
/// As [`verify`].
pub fn verify_with(problem: &Problem, point: &Point, options: &VerifyOptions) -> Result<Certificate> {
    let &VerifyOptions { tolerance, proof, seed } = options;
    let criteria = Criteria { tolerance, seed: seed.unwrap_or_else(|| RandomState::new().hash_one(())), proof };
    crate::run::check_tolerance(tolerance)?;
    problem.check_point(point)?;
    let monitor = &Monitor::default();
    let examine = |certifier: &Certifier<'_>| certifier.examine(point, Arithmetic::Double);
    let under = |model: &Model<'_>| with_certifier(model, criteria, monitor, examine);
    let model = Model::new(problem, if point.ray.is_some() { Preparation::Unreduced } else { Preparation::Full })?;
    let mut certificate = under(&model)?;
    // A subspace that the caller gave may be mistaken, and is no part of the problem.
    if model.is_hinted && certificate.proves.is_none() {
        certificate = under(&Model::new(problem, Preparation::Unreduced)?)?;
    }
    certificate.reconcile(&model, tolerance);
    Ok(certificate)
}

impl Certifier<'_> {
    /// The same under another monitor.
    pub fn under<'b>(&'b self, monitor: &'b Monitor<'b>) -> Certifier<'b> {
        let (host, limits, bordered) = (self.host.under(monitor), self.limits.clone(), Rc::clone(&self.bordered));
        Certifier { host, limits, bordered, device_fault: Rc::clone(&self.device_fault), ..*self }
    }

    /// The same with this device, or with none.
    pub fn beside<'b>(&'b self, device: Option<&'b dyn Backend>) -> Certifier<'b> {
        Certifier { device, ..self.under(self.host.monitor) }
    }

    /// With at least the digits of `arithmetic`.
    pub fn measure(&self, x: Tall, gamma: &[f64], arithmetic: Arithmetic) -> Measured {
        self.measure_weighted(x, [&[1.0], gamma].concat(), arithmetic)
    }

    fn measure_weighted(&self, x: Tall, weights: Vec<f64>, mut arithmetic: Arithmetic) -> Measured {
        let (qmp, counters) = (&self.model.qmp, &self.host.monitor.counters);
        (0..2).for_each(|_| counters.count_product(x.width, qmp.k));
        let mut residuals = Residuals::measure(qmp, &x, &weights, &self.limits);
        let is_noisy = |share: f64| residuals.may_be_noise(&weights, share * self.tolerance);
        if arithmetic == Arithmetic::Twofold || is_noisy(NOTICEABLE) {
            let data = qmp.exact();
            // The point passes as it is, and its bound pays only for the square of the gradient's rounding.
            if arithmetic == Arithmetic::Double && !is_noisy(1.0) && residuals.errors.worst() <= self.tolerance {
                residuals.take_exact_values(data, data.values(&x), &x, &weights);
            } else {
                residuals.make_exact(data, &x, &weights);
            }
            arithmetic = Arithmetic::Twofold;
        }
        Measured { x, weights, residuals, arithmetic, source: counters.source(), row_sizes: OnceCell::new() }
    }

    pub fn own_point(&self, measured: &Measured) -> Point {
        self.model.point(&measured.x, measured.gamma())
    }

    /// Measures an X of the problem's own variables, with a point's multipliers, or those of the manifold if it has none.
    pub fn measure_own(&self, x: &nalgebra::DMatrix<f64>, point: &Point, arithmetic: Arithmetic) -> Measured {
        let (x, gamma) = self.model.forward(x, point.multipliers.as_slice());
        if gamma.len() == self.model.qmp.m() {
            return self.measure(x, &gamma, arithmetic);
        }
        let Measured { x, mut weights, mut residuals, .. } =
            self.measure(x, &vec![0.0; self.model.qmp.m()], Arithmetic::Twofold);
        let manifold = self.model.structure.manifold(x.width);
        manifold.absorb_normal_part(&x.shape(), &x.values, &mut residuals.gradient.values, &mut weights);
        self.measure(x, &weights[1..], Arithmetic::Twofold)
    }

    /// The certificate of a point with all that it carries: a ray, or a relaxed solution.
    pub fn examine(&self, point: &Point, arithmetic: Arithmetic) -> Step<Certificate> {
        let measured = self.measure_own(&point.x, point, arithmetic);
        if let Some(ray) = &point.ray
            && let proves @ Some(_) = self.check_ray(&measured, ray)?
        {
            return Ok(Certificate { proves, ..self.describe(&measured, Some(point)) });
        }
        let Verdict { certificate, arithmetic, .. } = self.certify(&measured, Some(point), BoundSearch::Full)?;
        if certificate.proves.is_some() {
            return Ok(certificate);
        } else if arithmetic == Arithmetic::Double && certificate.worst_residual() <= self.tolerance.sqrt() {
            // The solve that found this point may have needed twice the digits too.
            return self.examine(point, Arithmetic::Twofold);
        }
        let relaxed = point.relaxed.as_ref().map(|relaxed| self.measure_own(relaxed, point, arithmetic));
        if let Some(relaxed) = &relaxed {
            let of_relaxed = self.certify(relaxed, None, BoundSearch::Full)?.certificate;
            if of_relaxed.proves.is_some() {
                return Ok(of_relaxed.at_rounding(&certificate));
            }
        }
        let dual = relaxed.as_ref().unwrap_or(&measured);
        let bound = if dual.error().is_finite() { self.rough_bound(dual, BoundSearch::Rough)? } else { None };
        Ok(Certificate { dual_feasibility: certificate.dual_feasibility, ..self.assess(&measured, Some(point), bound) })
    }

    /// The size that an estimated eigenvalue of A(γ) is relative to: one of −tolerance times this costs
    /// a small part of the gap near the point, or moves the gradient by the stationarity allowed.
    pub fn curvature_scale(&self, residuals: &Residuals) -> f64 {
        let scales = &residuals.scales;
        (scales.gradient / scales.x).min(scales.gap / (8.0 * scales.x * scales.x))
    }

    /// Random starts for estimates of the spectrum, on which no proof rests.
    pub fn probes(&self) -> Random {
        Random::new(!self.seed)
    }

    /// Random numbers for a test that a proof rests on, which no earlier step has seen, and the chance of failure that
    /// the test may take. Test i gets 1/(i(i + 1)) of [`FAILURE_PROBABILITY`], so all of a solve's together get no more.
    fn random_test(&self) -> (Random, f64) {
        let (number, stream) =
            (self.host.monitor.counters.count_random_test(), Random::new(self.seed.rotate_left(32)).seed());
        (Random::new(stream.wrapping_add(number)), FAILURE_PROBABILITY / (number as f64 * (number + 1) as f64))
    }
}
