//! Accelegrad (Levy, Yurtsever and Cevher) on the [penalised dual](super::penalised_dual), in a ball.
//!
//! A user knows neither tr(Y*) nor ‖z*‖, so the penalty and the radius are guessed. The weighted mean ḡ of the
//! supergradients has f ≤ ⟨ḡ, ·⟩ everywhere, and so gives a ceiling on f over any ball. A guess grows only when the
//! output is above a ceiling that would hold if the guess were ample. Infeasible iterates show nothing, and nor do
//! iterates at the ball's edge: long steps cause the first, and an unbounded set of maximisers the second.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::DEFAULTS;
use super::penalised_dual::PenalisedDual;
use crate::backend::{DualSet, Recurrence, Scalars, Slot, Vector};
use crate::certificate::Measured;
use crate::linalg::{Random, dot, median, norm};
use crate::methods::{Context, Line, Region, Search};
use crate::operators::{Layout, Operators};
use crate::run::{Monitor, Step, check_memory};
use crate::structure::{Norms, Sizes};
use crate::{Phase, Qmp, Result};

/// An entry of the corner is a function of the relaxation, with a number in each of a dozen vectors.
const BYTES_FOR_AN_ENTRY: u64 = 400;

/// Bounds on the optimum that a user may know.
#[derive(Clone, Copy, Debug)]
pub struct DualBounds {
    pub radius: f64,
    pub penalty: f64,
}

/// What starts again when a guess grows.
struct Epoch {
    steps: usize,
    weight_sum: f64,
    /// AdaGrad's sum, as last read.
    squares: f64,
    /// The ceiling less f at the output, at the last review.
    gap: f64,
}

impl Epoch {
    const NEW: Self = Self { steps: 0, weight_sum: 0.0, squares: 0.0, gap: f64::INFINITY };
}

pub struct Accelegrad<'a> {
    context: &'a Context<'a>,
    dual: PenalisedDual<'a>,
    centre: Vec<f64>,
    radius: f64,
    ball: DualSet,
    /// Only the signs of inequalities.
    signs: DualSet,
    /// Zero for the objective, one for a constraint.
    mask: Vector,
    /// Levy's x, y and z.
    points: [Vector; 3],
    /// The weighted means of y, which is the output, and of the supergradients.
    means: [Vector; 2],
    /// The supergradient, and the direction of the step.
    slopes: [Vector; 2],
    epoch: Epoch,
    /// f at the last x that the host has seen.
    value: Option<f64>,
    /// While the device's scalars are this method's, the count of products at which the host reads them.
    next_read: Option<f64>,
}

/// Lends the method to `work`. It starts from a point's γ, and guesses the bounds unless they are given.
pub fn with_accelegrad<R>(
    search: &mut Search<'_>,
    start: &Measured,
    bounds: Option<DualBounds>,
    work: impl FnOnce(&mut Search<'_>, &mut Accelegrad<'_>) -> Step<R>,
) -> Step<R> {
    let (context, k) = (search.context, search.context.qmp().k as u64);
    check_memory(BYTES_FOR_AN_ENTRY * k * k / 2, &format!("the corner of the slack matrix, of order {k},"))?;
    // A pass over the k×k corner is no product.
    let (corner, uncounted) = (Layout::new(&context.qmp().corner()), Monitor::default());
    let corner = Operators::new(context.backend(), &corner, &uncounted);
    let mut method = Accelegrad::new(context, &corner, start, bounds, &mut search.random);
    work(search, &mut method)
}

/// 1, γ and the T that makes the last rows of M(z)[X; I] vanish.
fn dual_point(qmp: &Qmp, start: &Measured) -> Vec<f64> {
    let mut corner = DMatrix::<f64>::zeros(qmp.k, qmp.k);
    for (function, weight) in qmp.functions.iter().zip(&start.weights).filter(|(_, weight)| **weight != 0.0) {
        for entry in function.linear.entries(qmp.k) {
            let ((row, col), value) = (entry.at(), weight * entry.value);
            (0..qmp.k).for_each(|other| corner[(col, other)] -= value * start.x.row(row)[other]);
        }
    }
    let entries = (0..qmp.k).flat_map(|row| (row..qmp.k).map(move |col| (row, col)));
    let t = entries.map(|(row, col)| (corner[(row, col)] + corner[(col, row)]) / if row == col { 4.0 } else { 2.0 });
    start.weights.iter().copied().chain(t).collect()
}

fn first_radius(sizes: &Sizes) -> f64 {
    let size = |norms: &Norms| norms.matrix.max(norms.linear);
    let ratio = median(sizes.norms[1..].iter().map(size).collect()).map(|typical| size(&sizes.norms[0]) / typical);
    DEFAULTS.first_radius * ratio.filter(|ratio| ratio.is_normal()).unwrap_or(1.0)
}

impl<'a> Accelegrad<'a> {
    fn new(
        context: &'a Context<'a>,
        corner: &'a Operators<'a>,
        start: &Measured,
        bounds: Option<DualBounds>,
        random: &mut Random,
    ) -> Self {
        let (backend, qmp, sizes) = (context.backend(), context.qmp(), &context.model().structure.sizes);
        let mut centre = dual_point(qmp, start);
        let penalty =
            bounds.map_or(DEFAULTS.first_penalty * (1.0 / DEFAULTS.corner_share + qmp.k as f64), |given| given.penalty);
        let mut dual = PenalisedDual::new(context, corner, penalty, random);
        if bounds.is_none() {
            dual.stretch(DEFAULTS.corner_share * norm(&start.x.values).max(sizes.typical).powi(2), &mut centre);
        }
        let [ball, signs] = [(); 2].map(|()| DualSet::new(backend, centre.len()));
        let mut method = Self {
            context,
            dual,
            radius: bounds.map_or_else(|| first_radius(sizes), |given| given.radius),
            ball,
            signs,
            mask: backend.constant(&Arc::new((0..centre.len()).map(|index| f64::from(index > 0)).collect())),
            centre,
            points: std::array::from_fn(|_| corner.new_weights()),
            means: std::array::from_fn(|_| corner.new_weights()),
            slopes: std::array::from_fn(|_| corner.new_weights()),
            epoch: Epoch::NEW,
            value: None,
            next_read: None,
        };
        method.restart();
        method
    }

    fn region(&self, radius: f64) -> Region {
        Region::ball(self.dual.relaxation, &self.centre[1..], radius)
    }

    fn restart(&mut self) {
        let backend = self.context.backend();
        let region = self.region(self.radius).seen_from(&vec![0.0; self.centre.len()], 1.0);
        region.load(&mut self.ball, backend);
        Region { radius: None, ..region.clone() }.load(&mut self.signs, backend);
        for point in self.points.iter_mut().chain(&mut self.means[..1]) {
            backend.write(point, 1.0, &region.centre);
        }
        self.epoch = Epoch::NEW;
    }

    /// Until the next [`output`](Self::output), nothing else may use the back end's scalars.
    pub fn step(&mut self, search: &Search<'_>) -> Step<()> {
        let (context, backend, epoch) = (self.context, self.context.backend(), &mut self.epoch);
        let next_read = *self.next_read.get_or_insert_with(|| {
            backend.write_scalars(&Scalars::with(&[(Slot::Squares, epoch.squares)]));
            context.monitor().counters.products.get() + DEFAULTS.products_per_read
        });
        let ([x, y, z], [mean, mean_slope], [slope, ascent]) = (&mut self.points, &mut self.means, &mut self.slopes);
        let weight = if epoch.steps <= 2 { 1.0 } else { (epoch.steps as f64 + 1.0) / 4.0 };
        (epoch.steps, epoch.weight_sum) = (epoch.steps + 1, epoch.weight_sum + weight);
        backend.add(x, 0.0, &[(1.0 / weight, z), (1.0 - 1.0 / weight, y)]);
        self.dual.supergradient(x, slope);

        // z += αηg and y = x + ηg, with η = radius/(Σ α²‖g‖²)^½. The penalty is divided out, for the range of f32.
        backend.scale_rows(ascent, &self.mask, slope);
        backend.combine(ascent, (weight / self.dual.penalty).into(), &[], Some(Recurrence::AdaGrad));
        backend.combine(z, 1.0.into(), &[(Slot::Length.times(self.radius), ascent)], None);
        backend.project(z, &self.ball);
        backend.combine(y, 0.0.into(), &[(1.0.into(), x), (Slot::Length.times(self.radius / weight), ascent)], None);
        backend.project(y, &self.signs);
        let share = weight / epoch.weight_sum;
        backend.add(mean, 1.0 - share, &[(share, y)]);
        backend.add(mean_slope, 1.0 - share, &[(share, slope)]);

        if epoch.steps >= DEFAULTS.first_review && epoch.steps.is_power_of_two() {
            self.review()?;
        } else if context.monitor().counters.products.get() >= next_read || self.value.is_none() {
            self.catch_up()?;
        }
        let (rank, objective) = (context.qmp().k, self.value);
        search.report(Line { phase: Phase::Accelegrad, rank, objective, errors: None, x: &|| None })
    }

    /// Takes the scalars back from the device. Returns the two means.
    fn catch_up(&mut self) -> Result<[Vec<f64>; 2]> {
        let (scalars, mut means) = self.context.backend().read_all(&self.means.each_ref())?;
        if self.next_read.take().is_some() {
            (self.epoch.squares, self.value) = (scalars[Slot::Squares], Some(self.dual.last_value(&scalars)));
        }
        means[0][0] = 1.0;
        Ok(std::array::from_fn(|at| std::mem::take(&mut means[at])))
    }

    fn review(&mut self) -> Step<()> {
        let [output, slope] = self.catch_up()?;
        let (parts, penalty) = (self.dual.parts(&self.means[0], &output)?, self.dual.penalty);
        let [ceiling, inner] =
            [1.0, DEFAULTS.ample_share].map(|share| dot(&slope, &self.region(share * self.radius).maximiser(&slope)));
        let (value, radius) = (parts.value(penalty), self.radius);
        log::debug!("f = {value:.6e}, at most {ceiling:.6e}: penalty {penalty:.1e}, radius {radius:.1e}");
        // Under any penalty above tr(Y*), f is at most the optimum, and so at most the ceiling. But no penalty is enough
        // for a ball without a feasible point.
        let cut = self.dual.cut(&slope);
        let misses_cone = dot(&cut, &self.region(radius).maximiser(&cut)) < 0.0;
        let is_undercharged = parts.infeasibility > 0.0 && parts.value(DEFAULTS.ample_share * penalty) > ceiling;
        if is_undercharged && !misses_cone && penalty < DEFAULTS.greatest_guess {
            let shown = (parts.gain - ceiling) / parts.infeasibility;
            if shown > penalty {
                let raised = (DEFAULTS.penalty_over_shown * shown).min(DEFAULTS.greatest_guess);
                self.dual.stretch(raised / penalty, &mut self.centre);
                self.restart();
            } else {
                // The guess was near. The ceiling holds under a larger penalty too, so the steps go on.
                (self.dual.penalty, self.epoch.gap) = (2.0 * penalty, f64::INFINITY);
            }
        } else if (misses_cone || value > inner) && radius < DEFAULTS.greatest_guess {
            (self.centre, self.radius) = (output, DEFAULTS.radius_growth * radius);
            self.restart();
        } else {
            let last_gap = std::mem::replace(&mut self.epoch.gap, ceiling - value);
            if self.epoch.steps >= DEFAULTS.settled_steps && self.epoch.gap > last_gap / 2.0_f64.sqrt() {
                self.dual.sharpen();
            }
        }
        Ok(())
    }

    /// The output: 1, γ and T, for the factor [X; I].
    pub fn output(&mut self) -> Result<Vec<f64>> {
        let [mut output, _] = self.catch_up()?;
        output[self.dual.first_of_corner..].iter_mut().for_each(|t| *t *= self.dual.squared_side());
        Ok(output)
    }
}
