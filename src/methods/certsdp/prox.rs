//! The inexact prox-map, through its dual.
//!
//! At Ξ, with J the constraints' Jacobian and R the gradient under the current γ, the dual maximises
//! ψ(δ) = δᵀq − ‖R + Jᵀδ‖²/(2L) over γ + δ ∈ U. Its gradient is g = b − Hδ, with b = q − JR/L and
//! H = JJᵀ/L. The primal point of δ is Ξ − (R + Jᵀδ)/L, and the saddle-point gap of that pair is the
//! greatest ⟨g, δ′ − δ⟩ over U.

use std::sync::Arc;

use super::DEFAULTS;
use crate::backend::{Csr, DualSet, Pattern, Recurrence, Vector};
use crate::linalg::{Lanczos, Random, norm};
use crate::methods::{Context, Iterate, Region};
use crate::operators::{Along, FEW_CONSTRAINTS, Gradients};
use crate::run::Step;

/// The inner method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProxMethod {
    /// Accelerated projected gradient ascent, as in the paper's experiments.
    Accelerated,
    /// The same, with a Gram matrix that is kept while X hardly moves. No bound on the steps holds then.
    Thrifty,
    /// Nesterov's excessive-gap technique, as in the paper's theorem.
    ExcessiveGap,
}

/// JJᵀ, on vectors with an entry for each function and a zero for the objective.
enum Normal<'a> {
    /// Few constraints: their Gram matrix, after which an inner iteration costs nothing in n.
    Gram { gradients: Gradients<'a>, pattern: Pattern, values: Vector },
    /// Many: two passes over the data.
    Operator { block: Vector, slopes: Vector, along: Along },
}

struct Dual<'a> {
    context: &'a Context<'a>,
    normal: Normal<'a>,
    /// Zero for the objective, one for a constraint.
    mask: Vector,
    b: Vector,
    smoothness: f64,
}

impl Dual<'_> {
    fn apply_normal(&mut self, out: &mut Vector, x: &Vector, delta: &Vector, then: Option<Recurrence>) {
        let (backend, device) = (self.context.backend(), self.context.device);
        match &mut self.normal {
            Normal::Gram { pattern, values, .. } => {
                backend.product(out, 0.0, 1.0, pattern.times(values, delta, 1), then)
            }
            Normal::Operator { block, slopes, along } => {
                device.gradient(block, 0.0, delta, along.of(x));
                device.slopes(slopes, along.of(x), &*block);
                backend.scale_rows(out, &self.mask, slopes);
                then.into_iter().for_each(|recurrence| backend.dot(delta, out, recurrence));
            }
        }
    }

    /// out = b − Hδ.
    fn slope(&mut self, out: &mut Vector, x: &Vector, delta: &Vector) {
        self.apply_normal(out, x, delta, None);
        self.context.backend().add(out, -1.0 / self.smoothness, &[(1.0, &self.b)]);
    }
}

pub struct Prox<'a> {
    dual: Dual<'a>,
    method: ProxMethod,
    set: DualSet,
    lanczos: Lanczos<'a>,
    calls: usize,
    /// At least the change of X since H was last measured, over its norm.
    pub moved: f64,
    /// At least ‖H‖.
    curvature: f64,
    /// The restarts that the last prox-map took.
    runs: usize,
    /// q where the host last caught up, and the change of γ that the last prox-map found, both in the iterate's unit.
    values: Vector,
    pub delta: Vector,
    work: [Vector; 3],
}

impl<'a> Prox<'a> {
    /// `smoothness` is L.
    pub fn new(context: &'a Context<'a>, method: ProxMethod, smoothness: f64, random: &mut Random) -> Self {
        let (backend, qmp, m) = (context.backend(), context.qmp(), context.qmp().m());
        let vector = || context.device.new_weights();
        let normal = if m <= FEW_CONSTRAINTS {
            let starts = std::iter::once(0).chain((0..=m).map(|row| (row * m) as u32)).collect();
            let csr = Csr { width: m + 1, starts, columns: (0..m * m).map(|at| (1 + at % m) as u32).collect() };
            let (pattern, values) = (backend.pattern(&Arc::new(csr)), backend.zeros(m * m));
            Normal::Gram { gradients: Gradients::new(context.device), pattern, values }
        } else {
            Normal::Operator { block: backend.zeros(qmp.n * qmp.k), slopes: vector(), along: Along::default() }
        };
        let mask = backend.constant(&Arc::new((0..=m).map(|index| f64::from(index > 0)).collect()));
        let mut lanczos = Lanczos::new(backend, m + 1, 0);
        backend.write(&mut lanczos.start, 1.0, &[vec![f64::from(m == 0)], random.unit_vector(m)].concat());
        let (dual, set) = (Dual { context, normal, mask, b: vector(), smoothness }, DualSet::new(backend, m + 1));
        let (values, delta, work) = (vector(), vector(), [(); 3].map(|()| vector()));
        let (calls, moved, curvature, runs) = (0, f64::INFINITY, 0.0, 0);
        Self { dual, method, set, lanczos, calls, moved, curvature, runs, values, delta, work }
    }

    /// For how many steps of this length, over ‖X‖, the same H and the same inner iterations will do. With many
    /// constraints those iterations are the cost, and each prox-map gets no more than it needs.
    pub fn steps_alike(&self, pace: f64) -> usize {
        if self.keeps_gram() { (DEFAULTS.stale_move / pace) as usize } else { 1 }
    }

    /// About ‖J‖², from above.
    pub fn squared_jacobian(&self) -> f64 {
        self.curvature * self.dual.smoothness
    }

    fn keeps_gram(&self) -> bool {
        self.method == ProxMethod::Thrifty && matches!(self.dual.normal, Normal::Gram { .. })
    }

    /// Sets up b at the iterate, and H too if it is to be renewed. δ starts from zero, that is from the last
    /// prox-map's multipliers.
    fn pose(&mut self, iterate: &Iterate<'_>, renews: bool) {
        let (dual, [slopes, ..]) = (&mut self.dual, &mut self.work);
        let (context, backend) = (dual.context, dual.context.backend());
        match &mut dual.normal {
            Normal::Gram { .. } if !renews => context.device.slopes(slopes, &iterate.x, &iterate.gradient),
            Normal::Gram { gradients, values, .. } => {
                // R stands in for the objective's gradient, whose entry is masked.
                let blocks: Vec<&Vector> = std::iter::once(&iterate.gradient).chain(gradients.at(&iterate.x)).collect();
                backend.gram(values, &blocks[1..], &blocks[1..]);
                backend.gram(slopes, &blocks, &blocks[..1]);
            }
            Normal::Operator { along, .. } => {
                context.device.project(along, &iterate.x);
                context.device.slopes(slopes, along.of(&iterate.x), &iterate.gradient);
            }
        }
        let values = [(1.0.into(), &self.values), (1.0.into(), &iterate.unread_values)];
        backend.combine(slopes, (-1.0 / dual.smoothness).into(), &values, None);
        backend.scale_rows(&mut dual.b, &dual.mask, slopes);
        backend.add(&mut self.delta, 0.0, &[]);
    }

    /// Poses the dual at an iterate that the host has caught up with, and estimates its curvature from above.
    fn prepare(&mut self, iterate: &Iterate<'_>, region: &Region) -> Step<()> {
        let (context, backend) = (self.dual.context, self.dual.context.backend());
        region.load(&mut self.set, backend);
        backend.write(&mut self.values, 1.0 / iterate.unit, &[&[0.0], &iterate.values[1..]].concat());
        let is_stale = self.moved >= DEFAULTS.stale_move;
        let renews = is_stale || !self.keeps_gram();
        self.pose(iterate, renews);
        self.calls += 1;
        if is_stale || (renews && self.calls.is_multiple_of(DEFAULTS.curvature_every)) {
            self.moved = 0.0;
            self.lanczos.restart();
            let dual = &mut self.dual;
            let mut operator = |out: &mut Vector, delta: &Vector, then| dual.apply_normal(out, &iterate.x, delta, then);
            self.lanczos.extend(&mut operator, DEFAULTS.curvature_steps, context.monitor())?;
        }
        let of_normal = -DEFAULTS.curvature_margin * self.lanczos.matrix.negated().lowest() / self.dual.smoothness;
        // With J = 0 the dual is linear, with the slopes q, and one long step reaches its maximum.
        self.curvature = of_normal.max(1e-6 * norm(&iterate.values[1..]) / iterate.unit / region.reach());
        Ok(())
    }

    /// Restarts of doubling length keep the methods' guarantees, and converge linearly where the dual is strongly
    /// concave.
    fn run(&mut self, x: &Vector, run: usize) -> Step<()> {
        match self.method {
            // With J = 0 and q = 0 every δ is as good.
            _ if self.curvature <= 0.0 => Ok(()),
            ProxMethod::Accelerated | ProxMethod::Thrifty => self.accelerated(x, DEFAULTS.first_run << run),
            ProxMethod::ExcessiveGap => self.excessive_gap(x, self.curvature, DEFAULTS.first_run << run),
        }
    }

    /// The next prox-map, by as many inner iterations as the last, with nothing read back.
    pub fn repeat(&mut self, iterate: &Iterate<'_>) -> Step<()> {
        self.set.move_origin(self.dual.context.backend(), &self.delta);
        self.pose(iterate, false);
        (0..self.runs).try_for_each(|run| self.run(&iterate.x, run))
    }

    /// Reads b, g and δ back.
    fn look(&mut self, x: &Vector) -> Step<[Vec<f64>; 3]> {
        if self.runs > 0 {
            self.dual.slope(&mut self.work[0], x, &self.delta);
        }
        let slope = if self.runs > 0 { &self.work[0] } else { &self.dual.b };
        let mut all = self.dual.context.backend().read_all(&[&self.dual.b, slope, &self.delta])?.1;
        Ok(std::array::from_fn(|at| std::mem::take(&mut all[at])))
    }

    /// Finds the δ whose primal point is within `accuracy` of the prox-map's value, or as near as rounding allows.
    pub fn solve(&mut self, iterate: &Iterate<'_>, region: &Region, accuracy: f64) -> Step<()> {
        let backend = self.dual.context.backend();
        let region = region.seen_from(&iterate.weights, iterate.unit);
        self.prepare(iterate, &region)?;
        // Iterations on a kept Gram matrix cost less than a look at the gap, so most go ahead of the first.
        self.runs = if self.keeps_gram() { self.runs.max(2) - 1 } else { 0 };
        (0..self.runs).try_for_each(|run| self.run(&iterate.x, run))?;
        let [b, mut slope, mut delta] = self.look(&iterate.x)?;
        // Rounding blurs the gap in proportion to each slope and the room that there is to follow it.
        let (reach, bounds) = (region.reach(), region.lower.iter().zip(&region.upper));
        let room = |slope: f64, (lower, upper): (&f64, &f64)| reach.min(if slope < 0.0 { lower } else { upper }.abs());
        let data_error = b.iter().zip(bounds).map(|(&slope, bounds)| slope * room(slope, bounds));
        let floor = 8.0 * backend.epsilon() * norm(&data_error.collect::<Vec<_>>());
        // Redundant constraints contradict each other by the rounding of their data, which no δ removes.
        let contradiction = f64::EPSILON * norm(&iterate.anchor.residuals.scales.functions[1..]) / iterate.unit * reach;
        // The schedule alone would let γ idle for long stretches, which the early abort would misread.
        let share = if self.method == ProxMethod::ExcessiveGap { 1.0 } else { 0.1 };
        let wanted = (accuracy / iterate.unit.powi(2)).min(share * region.ascent(&b, &vec![0.0; b.len()])).max(floor);
        let mut last_gap = f64::INFINITY;
        loop {
            let (gap, length) = (region.ascent(&slope, &delta), DEFAULTS.first_run << self.runs);
            let may_contradict = length > DEFAULTS.settling_run && matches!(self.dual.normal, Normal::Operator { .. });
            let is_noise = (gap >= last_gap && gap <= 100.0 * floor)
                || (may_contradict && gap >= last_gap / 2.0 && gap <= contradiction);
            if gap <= wanted || !gap.is_finite() || length > DEFAULTS.longest_run || is_noise {
                return Ok(());
            }
            self.run(&iterate.x, self.runs)?;
            (self.runs, last_gap) = (self.runs + 1, gap);
            [_, slope, delta] = self.look(&iterate.x)?;
        }
    }

    /// out = Π(from + g(at)/curvature).
    fn ascend(dual: &mut Dual, set: &DualSet, out: &mut Vector, x: &Vector, [from, at]: [&Vector; 2], curvature: f64) {
        dual.slope(out, x, at);
        dual.context.backend().add(out, 1.0 / curvature, &[(1.0, from)]);
        dual.context.backend().project(out, set);
    }

    fn accelerated(&mut self, x: &Vector, steps: usize) -> Step<()> {
        let (context, [ahead, next, ..]) = (self.dual.context, &mut self.work);
        context.backend().add(ahead, 0.0, &[(1.0, &self.delta)]);
        for step in 0..steps {
            context.monitor().check()?;
            Self::ascend(&mut self.dual, &self.set, next, x, [ahead, ahead], self.curvature);
            let momentum = step as f64 / (step as f64 + 3.0);
            context.backend().add(ahead, 0.0, &[(1.0 + momentum, next), (-momentum, &self.delta)]);
            std::mem::swap(&mut self.delta, next);
        }
        Ok(())
    }

    /// The primal iterate is affine in the multipliers, so `delta` stands for it. With smoothing μ
    /// around the start, it keeps f_μ(primal) ≤ ψ(dual) while μ falls like 1/steps².
    fn excessive_gap(&mut self, x: &Vector, curvature: f64, steps: usize) -> Step<()> {
        let (context, [start, best, blend]) = (self.dual.context, &mut self.work);
        let backend = context.backend();
        backend.add(start, 0.0, &[(1.0, &self.delta)]);
        Self::ascend(&mut self.dual, &self.set, best, x, [start, start], curvature);
        let mut smoothing = 2.0 * curvature;
        for step in 0..steps {
            context.monitor().check()?;
            let tau = 2.0 / (step as f64 + 3.0);
            Self::ascend(&mut self.dual, &self.set, blend, x, [start, &self.delta], smoothing);
            backend.add(blend, tau, &[(1.0 - tau, best)]);
            backend.add(&mut self.delta, 1.0 - tau, &[(tau, blend)]);
            Self::ascend(&mut self.dual, &self.set, best, x, [blend, blend], curvature);
            smoothing *= 1.0 - tau;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Tall, dot};
    use crate::methods::certsdp::testing::{scaled, with_planted};

    #[test]
    fn the_excessive_gap_falls_like_one_over_steps_squared() {
        with_planted(|search, planted, gamma| {
            let context = search.context;
            let iterate =
                Iterate::new(context, search.measure(Tall::from_matrix(&(&planted.x * 0.7)), &scaled(gamma, 0.9)));
            for radius in [0.01, 10.0] {
                let region =
                    Region::ball(context.qmp(), &scaled(gamma, 0.9), radius).seen_from(&iterate.weights, iterate.unit);
                for steps in [1, 4, 16, 64] {
                    let mut prox = Prox::new(context, ProxMethod::ExcessiveGap, 2.0, &mut search.random);
                    prox.prepare(&iterate, &region).unwrap();
                    let curvature = prox.curvature;
                    prox.excessive_gap(&iterate.x, curvature, steps).unwrap();
                    let mut dual_value = |delta: &Vector| {
                        prox.dual.slope(&mut prox.lanczos.start, &iterate.x, delta);
                        let slope = prox.lanczos.start.host().to_vec();
                        ((dot(delta.host(), prox.dual.b.host()) + dot(delta.host(), &slope)) / 2.0, slope)
                    };
                    let ((at_primal, slope), (at_dual, _)) = (dual_value(&prox.delta), dual_value(&prox.work[1]));
                    let gap = at_primal + region.ascent(&slope, prox.delta.host()) - at_dual;
                    // Nesterov's 4‖H‖D/((t + 1)(t + 2)), with D = r²/2.
                    let bound = 2.0 * curvature * region.reach().powi(2) / ((steps + 1) * (steps + 2)) as f64;
                    assert!((-1e-12..=bound).contains(&gap), "gap {gap} and bound {bound} after {steps} steps");
                }
            }
        });
    }
}
