//! The augmented Lagrangian on a low-rank factor (Burer and Monteiro), for many constraints.
//!
//! A factor of more than k columns is the same QMP with zero columns added to every Bᵢ. Columns are
//! added along a negative eigenvector of A(γ), and dropped when they vanish.

mod coupled;
mod newton;
mod precondition;
mod rank;
mod split;
mod system;

use std::rc::Rc;

use newton::{Ending, Newton};
pub use rank::Parts;
use split::Split;

use crate::Phase;
use crate::certificate::Measured;
use crate::certificate::spectrum::Spectrum;
use crate::linalg::{Tall, norm, worst};
use crate::monitor::Step;
use crate::operators::Operators;
use crate::solver::context::{Certified, Context, Tried};

fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// Rounds without the error halving, after which the method has stalled.
const PATIENCE: usize = 12;
const MAX_ROUNDS: usize = 300;

/// Where to begin.
pub enum Start<'a> {
    /// A random factor, with these multipliers.
    Random(&'a [f64]),
    /// A good guess.
    From(&'a Tall, &'a [f64]),
    /// A guess whose width is kept. The search ends at a stationary point, certified or not.
    Local(&'a Tall, &'a [f64]),
}

pub enum Outcome {
    Certified(Certified),
    /// The last point. The violation may have stopped falling, or X may have grown without bound.
    Stopped {
        last: Rc<Measured>,
        diverged: bool,
    },
}

struct Lagrangian<'a> {
    context: &'a Context<'a>,
    split: &'a Split,
    newton: Newton<'a>,
    parts: Parts,
    /// The fewest and the most columns.
    widths: (usize, usize),
    is_local: bool,
    /// The nominal size of each function's gradient.
    slopes: Vec<f64>,
    /// The nominal size of the objective's curvature.
    curvature: f64,
    /// Shrinks the weight below which columns are dropped, each time that one had to come back.
    caution: f64,
    has_dropped: bool,
}

pub fn solve(context: &Context<'_>, start: Start<'_>) -> Step<Outcome> {
    let (qmp, monitor, sizes) = (context.qmp(), context.monitor(), &context.judge.model.sizes);
    let is_local = matches!(start, Start::Local(..));
    let split = monitor.on_host(|| Split::new(qmp, if let Start::Local(x, _) = start { x.width } else { usize::MAX }));
    let least = qmp.k.max(split.manifold.widest).max(1);
    // Some optimal Y has r(r + 1)/2 ≤ the number of its constraints.
    let most = (qmp.k + (2 * qmp.m()).isqrt() + 2).min(qmp.k + qmp.n + 1).max(least);
    let (x, gamma) = match start {
        Start::From(x, gamma) | Start::Local(x, gamma) => (x.with_width(x.width.max(least)), gamma),
        Start::Random(gamma) => {
            let row_norm = if split.manifold.is_empty() { sizes.typical / (qmp.n as f64).sqrt() } else { 1.0 };
            (
                Tall::random(
                    qmp.n,
                    (least + knob("EXTRA", 2.0) as usize).min(most),
                    row_norm,
                    &mut context.random.borrow_mut(),
                ),
                gamma,
            )
        }
    };
    let on = |backend| split.penalised.as_ref().map(|layout| Operators::new(backend, layout, monitor));
    let (on_host, on_device) =
        (on(context.judge.host.backend), (!context.runs_on_host()).then(|| on(context.backend())).flatten());
    let penalised = on_host.as_ref().map(|host| [host, on_device.as_ref().unwrap_or(host)]);
    let mut newton = Newton::new(context, &split, penalised, x.width, &[&[1.0], gamma].concat());
    newton.phase = if is_local { Phase::Rounding } else { Phase::Lagrangian };
    let mut method = Lagrangian {
        context,
        split: &split,
        newton,
        parts: monitor.on_host(|| Parts::new(qmp)),
        widths: if is_local { (x.width, x.width) } else { (least, most) },
        is_local,
        slopes: Vec::new(),
        curvature: 0.0,
        caution: 1.0,
        has_dropped: false,
    };
    method.set_penalties(&x);
    method.newton.place(x);
    let outcome = method.run();
    if outcome.is_err() {
        method.measure();
    }
    outcome
}

impl Lagrangian<'_> {
    /// Gives each penalty a curvature some times the objective's, whatever the functions' units.
    fn set_penalties(&mut self, x: &Tall) {
        let (sizes, root_n) = (&self.context.judge.model.sizes, (x.height() as f64).sqrt());
        let row_norm = norm(&x.values).max(sizes.typical) / root_n;
        self.slopes = sizes
            .norms
            .iter()
            .map(|norms| (norms.matrix * row_norm).hypot(norms.linear))
            .map(|slope| if slope > 0.0 { slope } else { 1.0 })
            .collect();
        self.curvature = self.slopes[0] / (row_norm * root_n);
        let penalty = |(slope, &penalised): (&f64, &bool)| {
            if penalised { knob("SIG", 3.0) * self.curvature / (slope * slope) } else { 0.0 }
        };
        self.newton.penalties = self.slopes.iter().zip(&self.split.is_penalised).map(penalty).collect();
    }

    /// With a constant objective the optimal multipliers are zero, and the method's own are only a means.
    fn measure(&self) -> Rc<Measured> {
        let gamma = &self.newton.local.weights[1..];
        match self.context.qmp().objective().is_constant() {
            true => self.context.measure(self.newton.x(), &vec![0.0; gamma.len()]),
            false => self.context.measure(self.newton.x(), gamma),
        }
    }

    /// Drops the columns whose weight is below `threshold`. Returns the least weight that there was.
    fn trim(&mut self, threshold: f64) -> f64 {
        let mut x = self.newton.x();
        if x.width <= self.widths.0 {
            return 1.0;
        }
        let significance =
            self.context.monitor().on_host(|| self.parts.sort_columns(&mut x, self.context.judge.limits.floor));
        let width =
            significance.iter().rposition(|&weight| weight > threshold).map_or(0, |last| last + 1).max(self.widths.0);
        if width < x.width {
            self.has_dropped = true;
            self.newton.place(x.with_width(width));
        }
        significance[x.width - 1]
    }

    /// Leaves a false minimum along the vector that shows it up. Returns whether there was one.
    fn escape(&mut self, point: &Rc<Measured>, spectrum: Option<Spectrum>) -> bool {
        let Some(Spectrum { descent: Some(vector), estimate, .. }) = spectrum.filter(|_| !self.is_local) else {
            return false;
        };
        self.context.discredit(point, estimate);
        if std::mem::take(&mut self.has_dropped) {
            self.caution /= 30.0;
        }
        if self.newton.width() >= self.widths.1 {
            let mut x = self.newton.x();
            self.parts.sort_columns(&mut x, self.context.judge.limits.floor);
            self.newton.place(x.with_width((self.widths.1 - 1).max(self.widths.0)));
        }
        let width = self.newton.width();
        log::debug!("escape from width {width}, eigenvalue {estimate:.1e}");
        self.newton.escape(vector.host(), (1 + width / 2).min(self.widths.1.saturating_sub(width)).max(1));
        true
    }

    /// Each constraint's distance from holding, or for an inequality from being slack or tight as its
    /// multiplier says, in units of X.
    fn violations(&self) -> Vec<f64> {
        let Newton { local, multipliers, penalties, .. } = &self.newton;
        let violation = |i: usize| {
            let slack = self.context.qmp().functions[i].inequality && local.penalties[i] == 0.0;
            (if slack { multipliers[i] / penalties[i] } else { local.values[i] }).abs() / self.slopes[i]
        };
        (0..penalties.len()).map(|i| if self.split.is_penalised[i] { violation(i) } else { 0.0 }).collect()
    }

    fn run(&mut self) -> Step<Outcome> {
        let (context, judge) = (self.context, self.context.judge);
        let mut point = self.measure();
        let (mut accuracy, mut finest): (f64, f64) = (point.error().min(knob("ACC", 1e-2)), 0.2 * context.target());
        let (mut record, mut futile, mut blow_ups) = (f64::INFINITY, 0, 0);
        let (mut last_violation, mut least_violation, mut stagnant) = (f64::INFINITY, f64::INFINITY, 0);
        for _ in 0..MAX_ROUNDS {
            let scales = &point.residuals.scales;
            let gradient_scale = if scales.gradient > 0.0 { scales.gradient } else { self.curvature * scales.x };
            let target = accuracy.max(finest).max(f64::EPSILON) * gradient_scale;
            let ending = self.newton.minimise(target, knob("NEWTON", 50.0) as usize, scales)?;
            if ending == Ending::Diverged {
                // Either the penalty is too weak for an indefinite objective, or the problem is unbounded.
                blow_ups += 1;
                if blow_ups > 3 || self.split.penalised.is_none() {
                    return Ok(Outcome::Stopped { last: point, diverged: true });
                }
                let sizes = &judge.model.sizes;
                self.newton.penalties.iter_mut().for_each(|penalty| *penalty *= 100.0);
                self.newton.reset_radius();
                let (n, width) = (point.x.height(), point.x.width);
                self.newton.place(Tall::random(
                    n,
                    width,
                    sizes.typical / (n as f64).sqrt(),
                    &mut context.random.borrow_mut(),
                ));
                continue;
            }
            let (last_error, steps) = (point.error(), self.newton.steps);
            point = self.measure();
            log::debug!(
                "round: {ending:?} in {steps}, width {}, accuracy {accuracy:.1e}, {:?}, sigma {:.1e}",
                self.newton.width(),
                point.residuals.errors,
                worst(self.newton.penalties.iter().copied())
            );

            let width = self.newton.width();
            let least_weight = self.trim((knob("DROP", 100.0) * point.error()).clamp(1e-9, 1e-3) * self.caution);
            if self.newton.width() < width {
                continue;
            }
            if point.error() <= context.target() || (ending == Ending::Stuck && point.error() <= judge.tolerance) {
                match context.certify(&point)? {
                    Tried::Certified(certified) => return Ok(Outcome::Certified(certified)),
                    Tried::Refused(Some(Spectrum { descent: Some(_), .. })) if self.is_local => break,
                    Tried::Refused(spectrum) => {
                        // An eigenvalue as small as the gradient allows is the gradient's doing.
                        let noise = 3.0 * point.residuals.gradient_norm / point.residuals.scales.x;
                        if self.escape(&point, spectrum.filter(|spectrum| spectrum.estimate < -noise)) {
                            (record, futile) = (f64::INFINITY, 0);
                            continue;
                        }
                        finest = 0.1 * finest.min(point.residuals.errors.stationarity.max(f64::EPSILON));
                        accuracy = finest;
                    }
                }
            } else if !self.is_local && least_weight > 1e-4 && (steps > 3 || point.error() > 0.1 * last_error) {
                // A factor with a spare column is no false minimum, and a quick finish will be tested anyway.
                let noise = knob("NOISE", 3.0) * self.newton.local.gradient_norm / point.residuals.scales.x;
                let slack = noise.max(context.target() * judge.curvature_scale(&point.residuals));
                let spectrum = judge.spectrum(&self.newton.local.weights, slack, 100)?;
                if self.escape(&point, Some(spectrum))
                    && (self.split.penalised.is_none() || self.newton.width() > width)
                {
                    (record, futile) = (f64::INFINITY, 0);
                    continue;
                }
            }

            (record, futile) = if point.error() <= record / 2.0 { (point.error(), 0) } else { (record, futile + 1) };
            let violations = self.violations();
            let violation = worst(violations.iter().copied());
            (least_violation, stagnant) =
                if violation <= 0.7 * least_violation { (violation, 0) } else { (least_violation, stagnant + 1) };
            let infeasible = stagnant >= 7 && point.residuals.errors.feasibility > 1e-6;
            if futile > PATIENCE || infeasible || context.monitor().products.get() > context.budget.get() {
                break;
            }
            let errors = point.residuals.errors;
            if ending == Ending::Converged {
                let quick = if steps <= 3 { 1e-4 } else { 0.03 };
                accuracy = (0.03 * errors.feasibility).clamp(quick * accuracy, 0.3 * accuracy);
            }
            if self.split.penalised.is_some() {
                self.newton.multipliers.clone_from(&self.newton.local.weights);
                let wanted = errors.feasibility.max(errors.gap) > 0.3 * context.target();
                if violation > knob("RATE", 0.1) * last_violation
                    && wanted
                    && (ending == Ending::Converged || errors.stationarity < errors.feasibility.max(errors.gap))
                {
                    let lagging = self
                        .newton
                        .penalties
                        .iter_mut()
                        .zip(&violations)
                        .filter(|(_, own)| **own >= knob("LAG", 1e-3) * violation);
                    lagging.for_each(|(penalty, _)| *penalty *= knob("GROW", 6.0));
                }
                last_violation = violation;
                self.newton.reset_radius();
                self.newton.refresh();
            }
        }
        Ok(Outcome::Stopped { last: point, diverged: false })
    }
}
