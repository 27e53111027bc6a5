//! Follows the central path: keeps the best iterate and the best rays, and decides when to stop.

use super::DEFAULTS;
use super::cone::{Cone, add_identity};
use super::evaluation::{Evaluation, Measures, Primal, Snapshot};
use super::free::Elimination;
use super::iterate::Iterate;
use super::newton::Linearisation;
use super::program::Program;
use super::step::{Aim, choose};
use super::system::{SchurSystem, Sparsity};
use super::tile::Real;
use crate::linalg::{Twofold, to_f64s, worst};
use crate::run::{Monitor, Step};

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The best iterate is within the tolerance.
    Converged,
    /// Steps no longer gain.
    Stalled,
    /// There is a ray of multipliers.
    Infeasible,
    /// There is a ray of descent, and the best iterate is a feasible point to start it from.
    Unbounded,
}

/// Is shown each iterate.
pub type Report<'a> = &'a mut dyn FnMut(&Measures) -> Step<()>;

pub struct Path<T = f64> {
    pub program: Program<T>,
    pub best: Option<Snapshot<T>>,
    /// The last best iterate that rounding had hardly touched, and the first γ that was strictly feasible, with its value.
    pub checkpoint: Option<Snapshot<T>>,
    pub inner: Option<(Vec<f64>, f64)>,
    /// The best ray of each kind, after its error.
    pub dual_ray: Option<(f64, Vec<T>)>,
    pub primal_ray: Option<(f64, Primal<T>)>,
    pub free: Elimination<T>,
    pub system: SchurSystem<T>,
    /// A run ends at this error too, though its steps aim at the tolerance. The search for a ray's point does not.
    pub pause: f64,
    /// The primal residual goes as early as it can. That of the cliques' overlaps cannot be removed once μ is small.
    pub is_eager: bool,
    /// An objective below this counts as zero.
    least_value: f64,
    iterate: Option<Iterate<T>>,
    /// The cost has given way to the trace, to find a point that a ray of descent can start from.
    seeks_point: bool,
    steps: usize,
}

/// Counts the steps since any of some measures gained.
struct Gains<const N: usize> {
    records: [f64; N],
    idle: usize,
}

impl<const N: usize> Gains<N> {
    fn note(&mut self, measures: [f64; N]) {
        self.idle += 1;
        for (record, measure) in self.records.iter_mut().zip(measures) {
            if measure < DEFAULTS.gain_of_a_step * *record {
                (*record, self.idle) = (measure, 0);
            }
        }
    }
}

fn rank(measures: &Measures) -> f64 {
    measures.error() * if measures.dual_error > 0.0 { DEFAULTS.unproved_weight } else { 1.0 }
}

/// An error of 1 is no better than no ray at all.
fn ray_error<R>(ray: &Option<(f64, R)>) -> f64 {
    ray.as_ref().map_or(1.0, |ray| ray.0)
}

impl Path {
    /// The same path with twice the digits, from its checkpoint. An objective below `least_value` counts as zero.
    pub fn widened(&self, sparsity: Option<&Sparsity>, least_value: f64, monitor: &Monitor) -> Step<Path<Twofold>> {
        let mut path = Path::new(self.program.widened(), sparsity, monitor)?;
        if let Some(kept) = &self.checkpoint {
            path.iterate = Iterate::resume(&path.program, &path.free, kept, monitor)?;
        }
        (path.inner, path.least_value) = (self.inner.clone(), self.least_value.min(least_value));
        Ok(path)
    }
}

impl<T: Real> Path<T> {
    pub fn new(mut program: Program<T>, sparsity: Option<&Sparsity>, monitor: &Monitor) -> Step<Self> {
        let mut free = Elimination::new(&program, monitor)?;
        let system = SchurSystem::new(&mut program, &free, sparsity);
        let primal_ray = free.ray.take().map(|u| (0.0, Primal { y: vec![T::ZERO; program.cost.len()], u }));
        let (best, checkpoint, inner, dual_ray, pause, iterate, seeks_point, steps) = Default::default();
        let (least_value, is_eager) = (1.0, false);
        Ok(Self {
            program,
            best,
            checkpoint,
            inner,
            dual_ray,
            primal_ray,
            free,
            system,
            pause,
            is_eager,
            least_value,
            iterate,
            seeks_point,
            steps,
        })
    }

    /// Goes on from where the last call ended.
    pub fn follow(&mut self, tolerance: f64, monitor: &Monitor, report: Report) -> Step<Stop> {
        if !self.seeks_point {
            let stop = self.descend(tolerance, monitor, report)?;
            if stop != Stop::Unbounded {
                return Ok(stop);
            }
            let Program { blocks, cost, free, .. } = &mut self.program;
            cost.fill(T::ZERO);
            add_identity(&*blocks, cost, 1.0);
            free.iter_mut().for_each(|column| column.cost = 0.0);
            self.system.reset();
            (self.free, self.checkpoint, self.inner) = (Elimination::new(&self.program, monitor)?, None, None);
            (self.seeks_point, self.best, self.dual_ray, self.iterate, self.steps) = (true, None, None, None, 0);
        }
        // These iterates' values are not the problem's, so they go unreported.
        let stop = self.descend(tolerance, monitor, &mut |_| Ok(()))?;
        let is_feasible =
            self.best.as_ref().is_some_and(|best| best.measures.primal_error <= tolerance.max(DEFAULTS.likely_ray));
        Ok(match stop {
            Stop::Infeasible => Stop::Infeasible,
            _ if is_feasible => Stop::Unbounded,
            _ => Stop::Stalled,
        })
    }

    /// Measures the gap against this share of the last floor, if the objective lies below that too, and the floor is
    /// above `lowest`. Returns whether it does. One huge cost makes all the others tiny, once the data are scaled.
    pub fn lower_floor(&mut self, share: f64, lowest: f64) -> bool {
        let floor = share * self.least_value;
        let is_below = self.best.take_if(|best| floor >= lowest && best.measures.primal_value.abs() < floor).is_some();
        if is_below {
            self.least_value = floor;
        }
        is_below
    }

    /// Takes a step towards the path at the same μ. True if the result, within `tolerance`, is the new best iterate.
    ///
    /// Off the path, the range of Y and the null space of Z differ by about the square root of the gap. One or two
    /// such steps after [`Stop::Converged`] bring that, and so the truncated factor's error, down to about the gap.
    pub fn centre(&mut self, tolerance: f64, monitor: &Monitor) -> Step<bool> {
        let has_moved = self.advance(tolerance, 1.0, monitor)?;
        let Some(iterate) = self.iterate.as_ref().filter(|_| has_moved) else { return Ok(false) };
        let evaluation = Evaluation::new(&self.program, &self.free, iterate, self.least_value);
        let is_kept =
            self.best.as_ref().is_none_or(|best| rank(&evaluation.measures) <= rank(&best.measures).max(tolerance));
        if is_kept {
            self.best = Some(evaluation.keep());
        }
        Ok(is_kept)
    }

    /// The steps towards the path after a run that has converged.
    pub fn centre_if(&mut self, has_converged: bool, tolerance: f64, monitor: &Monitor) -> Step<()> {
        let steps = if has_converged { DEFAULTS.centring_steps } else { 0 };
        (0..steps).try_for_each(|_| self.centre(tolerance, monitor).map(drop))
    }

    /// The same, without a search for a point to start a ray from.
    pub fn descend(&mut self, tolerance: f64, monitor: &Monitor, report: Report) -> Step<Stop> {
        if self.iterate.is_none() {
            self.iterate = Iterate::start(&self.program, &self.free, monitor)?;
        }
        let mut gains = Gains { records: [f64::INFINITY; 4], idle: 0 };
        let enough = if self.seeks_point { tolerance } else { tolerance.max(self.pause) };
        while let Some(measures) = self.note() {
            report(&measures)?;
            if measures.error() <= enough && measures.dual_error == 0.0 {
                return Ok(Stop::Converged);
            }
            if let Some(stop) = self.ray_within(DEFAULTS.sure_ray * T::EPSILON) {
                return Ok(stop);
            }
            let close = DEFAULTS.close_error * T::EPSILON / f64::EPSILON;
            let is_close = self.least_error() <= close || self.ray_within(DEFAULTS.close_error * close).is_some();
            // Far from the answer, the relative gap may stay near 1 while the residuals fall.
            let residual = worst([measures.primal_error, measures.dual_error, DEFAULTS.close_error * close]);
            let residual = if is_close { f64::INFINITY } else { residual };
            gains.note([rank(&measures), residual, ray_error(&self.dual_ray), ray_error(&self.primal_ray)]);
            // Close to the answer, a step that loses shows that rounding has taken over, and counts twice.
            let has_lost = self.best.as_ref().is_some_and(|best| best.measures != measures);
            gains.idle += usize::from(is_close && has_lost && gains.idle > 0);
            let is_idle = gains.idle >= if is_close { DEFAULTS.idle_steps.1 } else { DEFAULTS.idle_steps.0 };
            if is_idle || self.steps >= DEFAULTS.most_steps || !self.advance(tolerance, 0.0, monitor)? {
                break;
            }
        }
        Ok(match self.least_error() {
            error if error <= tolerance => Stop::Converged,
            error if error <= DEFAULTS.close_error => Stop::Stalled,
            _ => self.ray_within(DEFAULTS.likely_ray).unwrap_or(Stop::Stalled),
        })
    }

    fn least_error(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.measures.error())
    }

    fn ray_within(&self, error: f64) -> Option<Stop> {
        if ray_error(&self.dual_ray) <= error {
            return Some(Stop::Infeasible);
        }
        // A feasible γ bounds the objective.
        let may_fall = !self.seeks_point && self.iterate.as_ref().is_some_and(|iterate| iterate.theta > 0.0);
        (may_fall && ray_error(&self.primal_ray) <= error).then_some(Stop::Unbounded)
    }

    /// Measures the iterate, and keeps it if it is the best point or the best ray so far.
    fn note(&mut self) -> Option<Measures> {
        let iterate = self.iterate.as_ref()?;
        let evaluation = Evaluation::new(&self.program, &self.free, iterate, self.least_value);
        if self.best.as_ref().is_none_or(|best| rank(&evaluation.measures) < rank(&best.measures)) {
            let earlier = self.best.replace(evaluation.keep());
            self.checkpoint =
                earlier.filter(|kept| kept.measures.error() > DEFAULTS.close_error).or(self.checkpoint.take());
        }
        if iterate.theta == 0.0 {
            self.inner.get_or_insert_with(|| (to_f64s(&iterate.gamma), evaluation.measures.dual_value));
        }
        self.dual_ray = evaluation.dual_ray(ray_error(&self.dual_ray)).or(self.dual_ray.take());
        self.primal_ray = evaluation.primal_ray(ray_error(&self.primal_ray)).or(self.primal_ray.take());
        Some(evaluation.measures)
    }

    /// Takes one step. False if rounding leaves none to take.
    fn advance(&mut self, tolerance: f64, least_centring: f64, monitor: &Monitor) -> Step<bool> {
        let (program, free, Some(iterate)) = (&self.program, &self.free, &mut self.iterate) else { return Ok(false) };
        let inverse = Cone { blocks: &program.blocks, monitor }.inverse(&iterate.z.lower)?;
        let at = Linearisation { program, free, y: &iterate.y.matrix, inverse: &inverse, monitor };
        if !self.system.factor(&at)? {
            return Ok(false);
        }
        let evaluation = Evaluation::new(program, free, iterate, self.least_value);
        let (gap, effects) = (evaluation.complementarity, evaluation.effects(&evaluation.residual));
        let (spared, least) = match self.is_eager {
            true => (0.0, DEFAULTS.forcing * tolerance),
            false => (gap.min(1.0), tolerance.max(DEFAULTS.forcing * gap)),
        };
        let acceptable = DEFAULTS.forcing * worst([effects[0], effects[1], least]).min(1.0);
        let aim = Aim {
            residual: &evaluation.residual,
            excess: &|error| worst(evaluation.effects(error)) / acceptable,
            least_centring: (DEFAULTS.overshoot * tolerance / gap).max(least_centring).min(1.0),
            spare: spared
                * (DEFAULTS.spare_residual[0] / effects[0]).min(DEFAULTS.spare_residual[1] / effects[1]).min(f64::MAX),
        };
        let (along, lengths) = choose(&at, &self.system, iterate, &aim)?;
        self.steps += 1;
        iterate.take((program, free), &along, lengths, monitor)
    }
}
