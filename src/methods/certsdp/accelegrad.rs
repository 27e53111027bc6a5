//! Accelegrad (Levy, Yurtsever and Cevher) on the penalised dual of the semidefinite relaxation.
//!
//! With z = (γ, T) and the slack matrix M(z) of the lifted problem, it maximises
//! c(z) + penalty · min(0, λ_min(M(z))). That has the dual's optimisers once the penalty exceeds
//! tr(Y*). A user knows neither that trace nor ‖z*‖, so both are guessed and doubled when they bind.

use std::sync::Arc;

use crate::backend::{DualSet, Recurrence, Slot, Vector};
use crate::certificate::Measured;
use crate::linalg::{Lanczos, Random, norm};
use crate::methods::context::{Context, Line};
use crate::methods::region::Region;
use crate::operators::{Layout, Operators, SlackMatrix};
use crate::run::monitor::Step;
use crate::{Phase, Qmp, Result};

/// The most Lanczos steps for each eigenvector, at first. A long run needs sharper ones, and doubles this after each
/// of these numbers of steps. Up to the last doubling the basis is kept.
const EIGEN_STEPS: usize = 16;
const LONG_RUNS: [usize; 3] = [1024, 2048, 16384];

/// It stops sooner, at a multiple of this many steps, once the residual is below the eigenvalue's size.
/// The supergradient is then that of a value a little above the true one.
const STRIDE: usize = 4;

/// The weight of the noise that is added to the last eigenvector, for the next run's start.
const DISTURBANCE: f64 = 0.5;

/// The first guesses: the radius over the ratio of the objective's size to a constraint's, and the penalty over the
/// trace of the start. Half that radius or twice it takes more steps on the paper's family.
const FIRST_RADIUS: f64 = 5.0;
const FIRST_PENALTY: f64 = 2.0;

/// After this many steps a guess binds if the output lies beyond this share of the radius, or if the penalty was
/// active for this share of the steps.
const FIRST_REVIEW: usize = 64;
const AT_THE_EDGE: f64 = 0.8;
const ALWAYS_ACTIVE: f64 = 0.9;

/// The paper's centring term asks for λ_min(A(γ)) of at least this fraction of ‖A₀‖, with this share of the penalty.
const CENTRING_LEVEL: f64 = 0.1;
const CENTRING_WEIGHT: f64 = 0.05;

/// The least eigenvector of a matrix that changes a little at a time.
struct Tracker<'a> {
    matrix: SlackMatrix<'a>,
    lanczos: Lanczos<'a>,
    vector: Vector,
    /// The eigenvalues cluster at the optimum, so the last vector alone would hide its neighbours.
    disturbances: Vec<Vector>,
    turn: usize,
}

impl<'a> Tracker<'a> {
    /// The cluster's vectors have much of their weight in the border's rows.
    fn new(matrix: SlackMatrix<'a>, random: &mut Random) -> Self {
        let (backend, corner) = (matrix.operators.backend, matrix.border_rows());
        let n = matrix.operators.layout.qmp.n + corner;
        let disturbance = |_| {
            let mut values = random.unit_vector(n);
            values[n - corner..].copy_from_slice(&random.unit_vector(corner));
            backend.constant(&Arc::new(values))
        };
        let disturbances = (0..2 * corner + 5).map(disturbance).collect();
        let lanczos = Lanczos::new(backend, n, EIGEN_STEPS << (LONG_RUNS.len() - 1));
        Self { matrix, lanczos, vector: backend.zeros(n), disturbances, turn: 0 }
    }

    /// The least Ritz value of M(weights). `forms` receives vᵀMᵢv for its vector.
    fn lowest(&mut self, weights: &Vector, forms: &mut Vector) -> Step<f64> {
        let Self { matrix, lanczos, vector, disturbances, turn } = self;
        let (backend, monitor) = (matrix.operators.backend, matrix.operators.monitor);
        matrix.assemble(weights);
        *turn += 1;
        let terms = [(1.0.into(), &*vector), (DISTURBANCE.into(), &disturbances[*turn % disturbances.len()])];
        backend.combine(&mut lanczos.start, 0.0.into(), &terms, None);
        let mut operator = |out: &mut Vector, x: &Vector, then| matrix.apply(out, x, then);
        lanczos.restart();
        let most = (EIGEN_STEPS << LONG_RUNS.iter().filter(|&&long| *turn > long).count()).min(vector.len);
        while lanczos.steps() < most && !lanczos.exhausted {
            let steps = if lanczos.steps() == 0 { 2 * STRIDE } else { STRIDE };
            lanczos.extend(&mut operator, steps.min(most - lanczos.steps()), monitor)?;
            if lanczos.matrix.residual() <= lanczos.matrix.lowest().abs() {
                break;
            }
        }
        lanczos.lowest_vector(&mut operator, vector, monitor)?;
        matrix.forms(forms, vector);
        Ok(lanczos.matrix.lowest())
    }
}

/// Bounds on the optimum that a user may know.
#[derive(Clone, Copy, Debug)]
pub struct DualBounds {
    pub radius: f64,
    pub penalty: f64,
}

pub struct Accelegrad<'a> {
    context: &'a Context<'a>,
    /// Its functions are those of the relaxation, with their constants and signs.
    relaxation: &'a Qmp,
    slack: Tracker<'a>,
    /// Tracks A(γ) for the centring term, where there are more multipliers than X can determine.
    centring: Option<(Tracker<'a>, Vector, Vector)>,
    pub bounds: DualBounds,
    set: DualSet,
    /// Only the signs of inequalities.
    signs: DualSet,
    /// Zero for the objective, one for a constraint.
    mask: Vector,
    constants: Vector,
    /// Levy's x, y and z, the weighted mean of y, the supergradient, and scratch.
    vectors: [Vector; 6],
    centre: Vec<f64>,
    /// Since the last restart.
    steps: usize,
    weight_sum: f64,
    squares: f64,
    /// The weight of the steps at which the penalty was active. Its share estimates tr(Y*)/penalty.
    active_weight: f64,
}

/// Lends the method to `work`. It starts from a point's γ, and guesses the bounds unless they are given.
pub fn with_accelegrad<R>(
    context: &Context<'_>,
    start: &Measured,
    bounds: Option<DualBounds>,
    work: impl FnOnce(&mut Accelegrad<'_>) -> R,
) -> R {
    let corner = Layout::new(&context.qmp().corner());
    work(&mut Accelegrad::new(context, &Operators::new(context.backend(), &corner, context.monitor()), start, bounds))
}

impl<'a> Accelegrad<'a> {
    /// It starts with the T that makes the last rows of M(z)[X; I] vanish.
    fn new(
        context: &'a Context<'a>,
        of_corner: &'a Operators<'a>,
        start: &Measured,
        bounds: Option<DualBounds>,
    ) -> Self {
        let own = context.device;
        let (backend, qmp, random) = (own.backend, context.qmp(), &mut *context.random.borrow_mut());
        let mut corner = nalgebra::DMatrix::<f64>::zeros(qmp.k, qmp.k);
        for (function, weight) in qmp.functions.iter().zip(&start.weights) {
            for entry in function.linear.entries(qmp.k) {
                (0..qmp.k).for_each(|col| {
                    corner[(entry.col as usize, col)] -= weight * entry.value * start.x.row(entry.row as usize)[col]
                });
            }
        }
        let entries = (0..qmp.k).flat_map(|row| (row..qmp.k).map(move |col| (row, col)));
        let t =
            entries.map(|(row, col)| (corner[(row, col)] + corner[(col, row)]) / if row == col { 4.0 } else { 2.0 });
        let centre: Vec<f64> = start.weights.iter().copied().chain(t).collect();

        let sizes = &context.judge.model.sizes;
        let trace = qmp.k as f64 + norm(&start.x.values).max(sizes.typical).powi(2);
        let size = |norms: &crate::model::scaling::Norms| norms.largest.max(norms.linear);
        let ratio = size(&sizes.norms[0]) / crate::linalg::worst(sizes.norms[1..].iter().map(size));
        let guess = DualBounds {
            radius: FIRST_RADIUS * if ratio.is_normal() { ratio } else { 1.0 },
            penalty: FIRST_PENALTY * trace,
        };

        let vector = || of_corner.new_weights();
        let [set, signs] = [(); 2].map(|()| DualSet::new(backend, centre.len()));
        let functions = &of_corner.layout.qmp.functions;
        let centring = (qmp.m() > qmp.n * qmp.k)
            .then(|| (Tracker::new(SlackMatrix::new(own, None), random), own.new_weights(), own.new_weights()));
        let mut method = Self {
            context,
            relaxation: &of_corner.layout.qmp,
            slack: Tracker::new(SlackMatrix::new(own, Some(of_corner)), random),
            centring,
            bounds: bounds.unwrap_or(guess),
            set,
            signs,
            mask: backend.constant(&Arc::new((0..functions.count()).map(|index| f64::from(index > 0)).collect())),
            constants: backend.constant(&Arc::new(functions.iter().map(|function| function.constant).collect())),
            vectors: [(); 6].map(|()| vector()),
            centre,
            steps: 0,
            weight_sum: 0.0,
            squares: 0.0,
            active_weight: 0.0,
        };
        method.restart();
        method
    }

    fn restart(&mut self) {
        let backend = self.context.backend();
        let region = Region::ball(self.relaxation, &self.centre[1..], self.bounds.radius);
        let region = region.seen_from(&vec![0.0; self.centre.len()], 1.0);
        region.load(&mut self.set, backend);
        Region { radius: None, ..region.clone() }.load(&mut self.signs, backend);
        self.vectors[..4].iter_mut().for_each(|vector| backend.write(vector, 1.0, &region.centre));
        (self.steps, self.weight_sum, self.squares, self.active_weight) = (0, 0.0, 0.0, 0.0);
    }

    pub fn step(&mut self) -> Step<()> {
        let (context, backend, DualBounds { radius, penalty }) = (self.context, self.context.backend(), self.bounds);
        let [x, y, z, mean, ascent, scratch] = &mut self.vectors;
        let weight = if self.steps <= 2 { 1.0 } else { (self.steps as f64 + 1.0) / 4.0 };
        backend.combine(x, 0.0.into(), &[((1.0 / weight).into(), z), ((1.0 - 1.0 / weight).into(), y)], None);

        // M = A/2 for the lifted functions, so the supergradient is cᵢ + penalty · vᵀAᵢv/2 where λ_min < 0.
        let lowest = self.slack.lowest(x, scratch)?;
        backend.combine(
            scratch,
            (if lowest < 0.0 { penalty / 2.0 } else { 0.0 }).into(),
            &[(1.0.into(), &self.constants)],
            None,
        );
        if let Some((tracker, weights, slopes)) = &mut self.centring {
            backend.add_columns(weights, 0.0, x, 1);
            if tracker.lowest(weights, slopes)? < CENTRING_LEVEL * context.judge.model.sizes.norms[0].largest {
                backend.combine(slopes, (CENTRING_WEIGHT * penalty).into(), &[], None);
                backend.add_columns(scratch, 1.0, slopes, 1);
            }
        }
        backend.scale_rows(ascent, &self.mask, scratch);
        backend.dot(ascent, ascent, Recurrence::Store(Slot::First));
        backend.dot(x, &self.constants, Recurrence::Store(Slot::Second));
        let scalars = backend.read_scalars()?;

        self.squares += weight * weight * scalars[Slot::First];
        let length = if self.squares > 0.0 { 4.0 * radius / self.squares.sqrt() } else { 0.0 };
        backend.combine(z, 1.0.into(), &[((weight * length).into(), ascent)], None);
        backend.project(z, &self.set);
        backend.combine(y, 0.0.into(), &[(1.0.into(), x), (length.into(), ascent)], None);
        backend.project(y, &self.signs);
        self.weight_sum += weight;
        self.active_weight += if lowest < 0.0 { weight } else { 0.0 };
        backend.combine(mean, (1.0 - weight / self.weight_sum).into(), &[((weight / self.weight_sum).into(), y)], None);
        self.steps += 1;

        let value = scalars[Slot::Second] + penalty * lowest.min(0.0) / 2.0;
        context.report(Line {
            phase: Phase::Accelegrad,
            rank: context.qmp().k,
            objective: Some(value),
            errors: None,
            x: &|| None,
        })
    }

    /// The output: 1, γ and T. This is also when a guess that binds is enlarged, and the method restarts.
    pub fn output(&mut self) -> Result<Vec<f64>> {
        let mut mean = self.context.backend().read(&self.vectors[3])?;
        mean[0] = 1.0;
        if self.steps >= FIRST_REVIEW {
            let offset: Vec<f64> = mean.iter().zip(&self.centre).map(|(mean, centre)| mean - centre).collect();
            let far = norm(&offset) > AT_THE_EDGE * self.bounds.radius;
            let weak = self.active_weight > ALWAYS_ACTIVE * self.weight_sum;
            if far || weak {
                self.bounds.radius *= if far { 2.0 } else { 1.0 };
                self.bounds.penalty *= if weak { 2.0 } else { 1.0 };
                self.restart();
            }
        }
        Ok(mean)
    }
}
