//! The augmented Lagrangian by nonlinear conjugate gradients, with an exact line search.
//!
//! Along X + tD each function changes by t·p + t²·h/2, so φ = q₀ + Σ γᵢqᵢ + σᵢqᵢ²/2 is a quartic in t. An
//! inequality's term is flat once γᵢ + σᵢqᵢ < 0, and the quartic then lies above φ.

use std::sync::Arc;

use super::DEFAULTS;
use super::descent::{Descent, Estimate};
use crate::Result;
use crate::backend::{DualSet, Vector};
use crate::certificate::Errors;
use crate::linalg::{Lanczos, Random, Shape, Tall, dot, median};
use crate::methods::{Context, Ranks};
use crate::operators::{Along, Operators};
use crate::presolve::Model;
use crate::problem::FunctionRef;
use crate::run::{Stall, Step};

/// The first t > 0 at which Σ cⱼtʲ is least, for j from 1 to 4, if it falls at first and does not for ever.
fn first_minimum([c1, c2, c3, c4]: [f64; 4]) -> Option<f64> {
    let slope = |t: f64| c1 + t * (2.0 * c2 + t * (3.0 * c3 + t * 4.0 * c4));
    let scales = [c1 / c2, (c1 / c3).abs().sqrt(), (c1 / c4).cbrt()];
    let first = scales.map(f64::abs).into_iter().fold(f64::INFINITY, f64::min) / 8.0;
    let mut high = std::iter::successors(Some(first), |t| Some(2.0 * t)).take(200).find(|&t| slope(t) > 0.0)?;
    let mut low = high / 2.0;
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = (low + high) / 2.0;
        *(if slope(middle) > 0.0 { &mut high } else { &mut low }) = middle;
    }
    (c1 < 0.0 && high.is_finite()).then_some(high)
}

/// Hands over each row's share of the squared gradient, in parts, if X has rows of this squared norm.
fn gradient_squares(function: FunctionRef<'_>, k: usize, row_square: f64, mut take: impl FnMut(usize, f64)) {
    function.both_triangles().for_each(|(row, _, value)| take(row, value * value * row_square));
    for term in function.rank_one {
        let along = term.weight.powi(2) * row_square * term.vector.iter().map(|g| g.1 * g.1).sum::<f64>();
        term.vector.iter().for_each(|&(row, g)| take(row as usize, along * g * g));
    }
    function.linear.entries(k).for_each(|entry| take(entry.row as usize, entry.value * entry.value));
}

/// The norm of the rows at which a typical constraint's terms balance.
fn expected_row_norm(model: &Model<'_>) -> f64 {
    let constraints = model.qmp.constraints().zip(&model.structure.sizes.norms[1..]);
    let norms = constraints
        .map(|(f, norms)| norms.balance(f.constant) / (f.curved_rows().count() as f64 / 2.0).max(1.0).sqrt());
    median(norms.filter(|norm| norm.is_normal()).collect()).unwrap_or(1.0)
}

/// What it takes to go on in another precision.
pub struct Resumption {
    x: Tall,
    estimates: Vec<f64>,
    boost: f64,
    square: f64,
}

pub struct Penalties<'a> {
    context: &'a Context<'a>,
    operators: &'a Operators<'a>,
    shape: Shape,
    /// X, D, the gradient and the one before it.
    blocks: [Vector; 4],
    /// Of X and of D.
    along: [Along; 2],
    /// σ over `boost`, with a zero for the objective.
    penalties: Vector,
    boost: f64,
    /// The ‖X‖² that they were set for, and about the objective's curvature.
    square: f64,
    curvature: f64,
    /// 1, then γ + σq.
    estimates: Vector,
    /// With inequalities: the same with their negative ones at zero, and that set.
    signed: Option<(Vector, DualSet)>,
    constants: Vector,
    /// p, h, and each times the penalties.
    changes: [Vector; 4],
    violation: f64,
    stall: Stall,
}

impl<'a> Penalties<'a> {
    pub fn new(
        context: &'a Context<'a>,
        operators: &'a Operators<'a>,
        ranks: &Ranks<'_>,
        from: Option<Resumption>,
        random: &mut Random,
    ) -> Self {
        let (backend, qmp) = (operators.backend, context.qmp());
        let signed = qmp.functions.inequalities.contains(&true).then(|| {
            let mut set = DualSet::new(backend, qmp.m() + 1);
            let lower = qmp.functions.inequalities.iter().map(|&signed| if signed { 0.0 } else { -DualSet::UNBOUNDED });
            backend.write(&mut set.lower, 1.0, &lower.collect::<Vec<_>>());
            backend.write(&mut set.upper, DualSet::UNBOUNDED, &vec![1.0; qmp.m() + 1]);
            (operators.new_weights(), set)
        });
        let mut method = Self {
            context,
            operators,
            shape: ranks.at_width(DEFAULTS.first_width.max(qmp.k + 2).max(context.placement.first_width)),
            along: Default::default(),
            blocks: [(); 4].map(|()| backend.zeros(0)),
            penalties: operators.new_weights(),
            boost: 1.0,
            square: 0.0,
            curvature: 1.0,
            estimates: operators.new_weights(),
            signed,
            constants: backend.constant(&Arc::new(qmp.functions.constants.clone())),
            changes: [(); 4].map(|()| backend.zeros(0)),
            violation: f64::INFINITY,
            stall: Stall::HALVING,
        };
        if let Some(Resumption { x, estimates, boost, square }) = from {
            method.set_penalties(square);
            method.place(&x.shape());
            backend.write(&mut method.blocks[0], 1.0, &x.values);
            backend.write(&mut method.estimates, 1.0, &estimates);
            method.boost = boost;
        } else {
            method.set_penalties(expected_row_norm(context.model()).powi(2) * qmp.n as f64);
            method.place_noise(&method.shape.clone(), random);
            backend.write(&mut method.estimates, 1.0, &qmp.unit_weights(0));
        }
        method.clamp();
        method
    }

    pub fn suspended(&self) -> Result<Resumption> {
        let estimates = self.operators.backend.read(&self.estimates)?;
        Ok(Resumption { x: self.x()?, estimates, boost: self.boost, square: self.square })
    }

    /// Starts afresh at X = 0, with the multipliers as they are.
    fn place(&mut self, shape: &Shape) {
        self.shape = shape.clone();
        self.blocks = [(); 4].map(|()| self.operators.backend.block(shape));
        (self.violation, self.stall, self.boost) = (f64::INFINITY, Stall::HALVING, self.boost.min(1.0));
    }

    /// The same at a faint random X.
    fn place_noise(&mut self, shape: &Shape, random: &mut Random) {
        self.place(shape);
        // A uniform number in (−1, 1) has the variance 1/3.
        let scale = DEFAULTS.start_share * (3.0 * self.square / shape.size() as f64).sqrt();
        self.operators.backend.noise(&mut self.blocks[0], scale, random.seed() as u32);
    }

    /// Gives JᵀΣJ about the objective's curvature: the constraints that meet in a row share it.
    fn set_penalties(&mut self, square: f64) {
        let (qmp, norms) = (self.context.qmp(), self.context.model().structure.sizes.norms[0]);
        let (mut load, row_square) = (vec![0.0; qmp.n], square / qmp.n as f64);
        qmp.objective().add_row_sizes(&mut load);
        let curvature = (dot(&load, &load) / qmp.n as f64).sqrt().max(norms.linear / square.sqrt());
        (self.square, self.curvature) = (square, if curvature > 0.0 { curvature } else { 1.0 });
        load.fill(0.0);
        for function in qmp.constraints() {
            let mut total = 0.0;
            gradient_squares(function, qmp.k, row_square, |_, part| total += part);
            gradient_squares(function, qmp.k, row_square, |row, part| load[row] += part / total);
        }
        let penalty = |function: FunctionRef<'_>| {
            let mut loaded = 0.0;
            gradient_squares(function, qmp.k, row_square, |row, part| loaded += part * load[row]);
            if loaded > 0.0 { 2.0 * self.curvature / loaded } else { 0.0 }
        };
        let penalties: Vec<f64> = std::iter::once(0.0).chain(qmp.constraints().map(penalty)).collect();
        self.operators.backend.write(&mut self.penalties, 1.0, &penalties);
    }

    fn weights(&self) -> &Vector {
        self.signed.as_ref().map_or(&self.estimates, |signed| &signed.0)
    }

    fn clamp(&mut self) {
        if let Some((weights, set)) = &mut self.signed {
            self.operators.backend.add(weights, 0.0, &[(1.0, &self.estimates)]);
            self.operators.backend.project(weights, set);
        }
    }

    /// ⟨left[i], right[j]⟩, row by row.
    fn dots(&self, left: &[&Vector], right: &[&Vector]) -> Result<Vec<f64>> {
        let mut sums = self.operators.backend.zeros(left.len() * right.len());
        self.operators.backend.gram(&mut sums, left, right);
        self.operators.backend.read(&sums)
    }

    /// Takes the last round's estimates as γ. Returns the Lagrangian, and the violation relative to the terms.
    fn update_multipliers(&mut self) -> Result<(f64, f64)> {
        let (backend, square) = (self.operators.backend, self.dots(&[&self.blocks[0]], &[&self.blocks[0]])?[0]);
        if square > DEFAULTS.rescale * self.square {
            self.set_penalties(square);
        }
        let ([x, half, ..], [values, _, weighted, _]) = (&mut self.blocks, &mut self.changes);
        backend.add(half, 0.0, &[(0.5, x)]);
        self.operators.project(&mut self.along[0], x);
        self.operators.slopes(values, &*half, self.along[0].of(x));
        backend.add(values, 1.0, &[(1.0, &self.constants)]);
        backend.scale_rows(weighted, &self.penalties, values);
        match &mut self.signed {
            None => backend.add(&mut self.estimates, 1.0, &[(self.boost, weighted)]),
            Some((weights, set)) => {
                backend.add(&mut self.estimates, 0.0, &[(1.0, weights), (self.boost, weighted)]);
                // A slack inequality counts only as far as its multiplier has to go.
                backend.add(weighted, 0.0, &[(-1.0 / self.boost, weights)]);
                backend.add(weights, 0.0, &[(1.0, &self.estimates)]);
                backend.project(weights, set);
                backend.add(weighted, 1.0, &[(1.0 / self.boost, weights)]);
            }
        }
        let sums = self.dots(&[self.weights(), &self.changes[2]], &[&self.changes[0]])?;
        Ok((sums[0] - self.boost * sums[1], (sums[1].abs() / (self.curvature * self.square)).sqrt()))
    }

    /// Forms the gradient. Returns its products with itself, the last one and the last direction.
    fn update_gradient(&mut self) -> Result<Vec<f64>> {
        let weights = self.signed.as_ref().map_or(&self.estimates, |signed| &signed.0);
        let [x, _, gradient, last] = &mut self.blocks;
        std::mem::swap(gradient, last);
        self.operators.gradient(gradient, 0.0, weights, self.along[0].of(x));
        let [_, direction, gradient, last] = &self.blocks;
        self.dots(&[gradient, last, direction], &[gradient])
    }

    /// Moves to the least φ along D, whose slope is given. Returns whether there is one.
    fn search(&mut self, slope: f64) -> Result<bool> {
        let (backend, [x, direction, ..], [p, h, weighted_p, weighted_h]) =
            (self.operators.backend, &self.blocks, &mut self.changes);
        self.operators.project(&mut self.along[1], direction);
        let (x, direction) = (self.along[0].of(x), self.along[1].of(direction));
        self.operators.slopes(p, x, direction);
        self.operators.bilinear(h, direction, direction);
        backend.scale_rows(weighted_p, &self.penalties, p);
        backend.scale_rows(weighted_h, &self.penalties, h);
        let ([p, h, weighted_p, weighted_h], boost) = (&self.changes, self.boost);
        let sums = self.dots(&[weighted_p, weighted_h, self.weights()], &[p, h])?;
        let quartic = [slope, (sums[5] + boost * sums[0]) / 2.0, boost * sums[1] / 2.0, boost * sums[3] / 8.0];
        let Some(t) = first_minimum(quartic) else { return Ok(false) };
        let terms = [((boost * t).into(), weighted_p), ((boost * t * t / 2.0).into(), weighted_h)];
        backend.combine(&mut self.estimates, 1.0.into(), &terms, None);
        let [x, direction, ..] = &mut self.blocks;
        backend.add(x, 1.0, &[(t, direction)]);
        let [of_x, of_direction] = &mut self.along;
        of_x.add(backend, t, of_direction);
        self.clamp();
        Ok(true)
    }

    /// Minimises φ roughly. Returns the steps and the gradient's norm, which is infinite if φ has no least value.
    fn minimise(&mut self) -> Step<(usize, f64)> {
        let first = self.update_gradient()?[0];
        let (mut square, mut beta, mut along) = (first, 0.0, 0.0);
        for steps in 0..DEFAULTS.most_round_steps {
            self.operators.monitor.check()?;
            if square <= DEFAULTS.round_reduction.powi(2) * first {
                return Ok((steps, square.sqrt()));
            }
            let [_, direction, gradient, _] = &mut self.blocks;
            self.operators.backend.add(direction, beta, &[(-1.0, gradient)]);
            if !self.search(beta * along - square)? {
                return Ok((steps, f64::INFINITY));
            }
            let sums = self.update_gradient()?;
            // Polak and Ribière's β, unless the direction would then not go down.
            let ratio = (sums[0] - sums[1]) / square;
            beta = if ratio > 0.0 && ratio * sums[2] < sums[0] { ratio } else { 0.0 };
            (square, along) = (sums[0], sums[2]);
        }
        Ok((DEFAULTS.most_round_steps, square.sqrt()))
    }
}

impl Descent for Penalties<'_> {
    fn advance(&mut self) -> Step<Estimate> {
        self.changes.iter_mut().filter(|room| room.len == 0).for_each(|room| *room = self.operators.new_weights());
        let (objective, violation) = self.update_multipliers()?;
        let (steps, gradient) = self.minimise()?;
        let rate = violation / std::mem::replace(&mut self.violation, violation);
        let drift = gradient / self.square.sqrt();
        let errors = Errors { feasibility: violation, stationarity: drift / self.curvature, gap: violation };
        let lead = errors.feasibility / errors.stationarity / DEFAULTS.balance;
        if steps <= DEFAULTS.easy_round && rate > DEFAULTS.round_reduction && lead > 1.0 {
            self.boost *= 2.0;
        } else if steps >= DEFAULTS.hard_round && rate < 0.5 && lead < 1.0 {
            self.boost /= 2.0;
        }
        log::trace!("{steps} steps, penalties {}, {errors:?}", self.boost);
        let is_stalled =
            self.stall.update(errors.worst(), steps.max(1)) > DEFAULTS.idle_steps || errors.worst().is_infinite();
        let size = self.curvature;
        let expected = DEFAULTS.eigenvalue_per_drift * drift;
        Ok(Estimate {
            objective,
            errors,
            expected,
            size,
            eigenvalue_per_error: size,
            is_stalled,
            ..Estimate::default()
        })
    }

    fn release_room(&mut self) {
        self.changes = [(); 4].map(|()| self.operators.backend.zeros(0));
        self.operators.release_room();
    }

    fn width(&self) -> usize {
        self.shape.width
    }

    fn least_useful_width(&self) -> usize {
        0
    }

    fn useful_error(&self) -> f64 {
        DEFAULTS.useful_error
    }

    fn lowest_eigenvalue(&mut self, steps: usize, random: &mut Random) -> Step<f64> {
        let mut matrix = self.operators.new_assembled();
        self.operators.assemble(&mut matrix, self.weights());
        let mut slack = self.operators.operator(&matrix);
        let mut lanczos = Lanczos::new(self.operators.backend, self.shape.height, 0);
        lanczos.restart_from_noise(random);
        lanczos.extend(&mut slack, steps, self.context.monitor()).map(|()| lanczos.matrix.lowest())
    }

    fn wider(&self, shape: Shape) -> Option<Shape> {
        (shape.size() > self.shape.size()).then_some(shape)
    }

    /// The old columns stay, and the new ones are faint noise.
    fn widen(&mut self, shape: &Shape, random: &mut Random) {
        let (operators, backend) = (self.operators, self.operators.backend);
        let [x, mut change, ..] = std::mem::replace(&mut self.blocks, [(); 4].map(|()| backend.zeros(0)));
        self.place_noise(shape, random);
        operators.add_columns(&mut change, 0.0, &self.blocks[0]);
        backend.add(&mut change, -1.0, &[(1.0, &x)]);
        operators.add_columns(&mut self.blocks[0], 1.0, &change);
    }

    fn x(&self) -> Result<Tall> {
        Ok(Tall::of_shape(&self.shape, self.operators.backend.read(&self.blocks[0])?))
    }

    fn multipliers(&self, _: &mut Tall) -> Result<Vec<f64>> {
        let mut weights = self.operators.backend.read(self.weights())?;
        weights.remove(0);
        // With a constant objective the optimal multipliers are zero, and the method's own are only a means.
        if self.context.qmp().objective().is_constant() {
            weights.fill(0.0);
        }
        Ok(weights)
    }
}

#[cfg(test)]
mod tests {
    use super::first_minimum;

    #[test]
    fn the_line_search_finds_the_first_minimum_at_any_scale() {
        // The slope is (t − 1)(t − 5)(t − 7), in units of `unit`.
        for unit in [1e-12_f64, 1.0, 1e9] {
            let found =
                first_minimum([-35.0 / unit, 23.5 / unit.powi(2), -13.0 / 3.0 / unit.powi(3), 0.25 / unit.powi(4)]);
            assert!((found.unwrap() / unit - 1.0).abs() < 1e-12);
        }
        assert_eq!(first_minimum([-2.0, 1.0, 0.0, 0.0]).map(f64::round), Some(1.0));
        assert_eq!(first_minimum([-1.0, -1.0, 0.0, 0.0]), None);
        assert_eq!(first_minimum([1.0, 1.0, 0.0, 1.0]), None);
    }
}
