//! The functions' values and the Lagrangian's gradient at a point, each with the size of its terms.

use std::ops::Range;

use rayon::prelude::*;

use super::sums::{bilinear, form_size, gradient, gradient_sizes, linear};
use crate::Qmp;
use crate::backend::cpu::machine::map_chunks;
use crate::linalg::{Tall, UNIT, median, norm, widened, worst};
use crate::presolve::Model;
use crate::problem::{Exact, ExactBlock, FunctionRef, rounding};
use crate::structure::Norms;

/// Where the objective's value is the small difference of large terms, the gap is still measured
/// against this fraction of them.
const CANCELLATION: f64 = 1e-4;

/// Far from the origin the constraints' terms cancel: q and ⟨AX + B, X⟩ are less than this fraction of them.
/// All the scales then shrink with the square of the shortfall, to those of the problem's own geometry.
const FAR: f64 = 3e-3;

/// Rounding in f64 matters from this share of the tolerance on.
pub const NOTICEABLE: f64 = 0.25;

/// Limits on the row norms that enter a scale. Without the floor, a constraint whose rows all tend
/// to zero could never hold relatively; without the ceiling, a huge X would excuse any error.
#[derive(Clone)]
pub struct RowLimits {
    pub floor: f64,
    pub ceiling: f64,
    /// The size of the objective's terms with every row at its floor.
    pub least_gap: f64,
    /// The most that the scales shrink far from the origin, before rounding would exceed the tolerance.
    pub least_locality: f64,
    /// The gradient that rounding X in the problem's own variables may leave.
    pub least_gradient: f64,
    /// Multiplies both limits for each row, where the problem is not the scaled one.
    pub factors: Option<Vec<f64>>,
}

impl RowLimits {
    /// For a caller that needs values and gradients, but no scales.
    pub const NONE: Self = Self {
        floor: 0.0,
        ceiling: f64::INFINITY,
        least_gap: 0.0,
        least_locality: 1.0,
        least_gradient: 0.0,
        factors: None,
    };

    pub fn new(model: &Model<'_>, tolerance: f64) -> Self {
        let (qmp, sizes) = (&model.qmp, &model.structure.sizes);
        let floor = 0.1 * sizes.least / (qmp.n as f64).sqrt();
        let least_gap = floor * gradient_sizes(qmp.objective(), qmp.k, &vec![floor; qmp.n]).iter().sum::<f64>() / 2.0;
        Self {
            floor,
            ceiling: 100.0 * sizes.greatest,
            least_gap,
            least_locality: 16.0 * f64::EPSILON / tolerance,
            least_gradient: match f64::EPSILON * model.kind.distance_to_origin() {
                0.0 => 0.0,
                step => {
                    let steps: Vec<f64> = model.scaling.rows.iter().map(|factor| step / factor).collect();
                    norm(&gradient_sizes(qmp.objective().curvature(), qmp.k, &steps))
                }
            },
            factors: None,
        }
    }

    /// A row whose factor is not finite has no limits.
    fn clamp(&self, norms: &[f64], floor: f64, ceiling: f64) -> Vec<f64> {
        let factor = |row: usize| self.factors.as_ref().map_or(1.0, |factors| factors[row]);
        let clamp = |(row, &norm): (usize, &f64)| norm.max(factor(row) * floor).min(factor(row) * ceiling);
        norms.iter().enumerate().map(clamp).collect()
    }
}

/// The three errors that need no eigenvalue, each relative to the size of its terms. They steer the
/// methods. The verdict adds tests that no origin can loosen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Errors {
    pub feasibility: f64,
    pub stationarity: f64,
    pub gap: f64,
}

impl Errors {
    pub fn worst(&self) -> f64 {
        worst([self.feasibility, self.stationarity, self.gap])
    }

    pub fn or_worse(self, other: Self) -> Self {
        let [feasibility, stationarity] =
            [[self.feasibility, other.feasibility], [self.stationarity, other.stationarity]].map(worst);
        Self { feasibility, stationarity, gap: worst([self.gap, other.gap]) }
    }
}

/// What the errors are relative to. None depends on the multipliers.
#[derive(Clone, Debug)]
pub struct Scales {
    /// Σ |terms| of each function, the objective without its constant. See also [`FAR`].
    pub functions: Vec<f64>,
    /// ‖ |A₀||X| + |B₀| ‖.
    pub gradient: f64,
    pub least_gradient: f64,
    pub gap: f64,
    /// ‖X‖, with each row at least at its floor.
    pub x: f64,
}

/// error/scale, where no error is zero on any scale.
pub fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale.abs() }
}

/// The distance from an objective to a bound, over the larger of the two.
pub fn relative_gap(objective: f64, bound: f64) -> f64 {
    relative((objective - bound).abs(), objective.abs().max(bound.abs()))
}

impl Scales {
    /// From those of X = 0 to a guess at those of an X of this norm, with rows of like sizes, on the way to which the
    /// objective has changed by this much. They may steer a method, and no more.
    pub fn grown(&self, model: &Model<'_>, x: f64, change: f64) -> Self {
        let (norms, row) = (&model.structure.sizes.norms, x / (model.qmp.n as f64).sqrt());
        let grown = |(size, norms): (&f64, &Norms)| size + x * (norms.matrix * row / 2.0 + norms.linear);
        let functions = self.functions.iter().zip(norms).map(grown).collect();
        let gradient = self.gradient.max(norms[0].matrix * row);
        Self { functions, gradient, gap: self.gap.max(change.abs()), x: self.x.max(x), ..*self }
    }

    /// The errors of a point with these values q₀ … q_m, these multipliers and this gradient norm.
    pub fn errors(&self, qmp: &Qmp, values: &[f64], gamma: &[f64], gradient_norm: f64) -> Errors {
        let of_chunk = |chunk: Range<usize>| {
            let (mut violation, mut product) = (0.0, 0.0);
            for (at, value) in chunk.map(|at| (at, values[at + 1])) {
                let function = FunctionRef { inequality: qmp.functions.inequalities[at + 1], ..FunctionRef::ZERO };
                violation = worst([violation, relative(function.violation(value), self.functions[at + 1])]);
                product += (gamma[at] * value).abs();
            }
            (violation, product)
        };
        let chunks = map_chunks(qmp.m(), of_chunk);
        Errors {
            feasibility: worst(chunks.iter().map(|chunk| chunk.0)),
            stationarity: relative(worst([gradient_norm - self.least_gradient]), self.gradient),
            gap: relative(chunks.iter().map(|chunk| chunk.1).sum(), self.gap),
        }
    }
}

pub struct Residuals {
    /// q₀(X) … q_m(X).
    pub values: Vec<f64>,
    /// A(w)X + B(w).
    pub gradient: Tall,
    pub gradient_norm: f64,
    pub scales: Scales,
    pub errors: Errors,
    /// For each curved constraint, its slope along X or its value, whichever is more, over its terms.
    pub radial: Vec<f32>,
    /// What the constraints' scales were shrunk by.
    locality: f64,
    /// At least the error of a value, over its terms.
    rounding: f64,
    pub is_exact: bool,
}

/// The functions' values at a point, with the sizes of their terms.
struct Terms {
    values: Vec<f64>,
    radial: Vec<f32>,
    scales: Scales,
    locality: f64,
    /// The most that a row exceeds its ceiling by.
    excess: f64,
}

impl Terms {
    /// At rows of these norms. `parts` has a function's ⟨AX, X⟩ and ⟨B, X⟩, each with its size for the norms given to it.
    fn new(
        (qmp, limits): (&Qmp, &RowLimits),
        raw_norms: &[f64],
        parts: impl Fn(usize, FunctionRef<'_>, &[f64]) -> [[f64; 2]; 2] + Sync,
    ) -> Self {
        // An objective has no constant to hold X in place, so its rows may be much larger.
        let objective_norms = limits.clamp(raw_norms, limits.floor, 100.0 * limits.ceiling);
        // Some infeasible problems are almost met by rows that grow as others vanish, so then the floor sinks.
        let held = limits.clamp(raw_norms, 0.0, limits.ceiling);
        let excess = worst(raw_norms.iter().zip(held).map(|(raw, held)| relative(*raw, held)));
        let norms = [objective_norms, limits.clamp(raw_norms, limits.floor / excess.max(1.0), limits.ceiling)];
        let evaluate = |(index, function): (usize, FunctionRef<'_>)| {
            let [[square, square_size], [slope, slope_size]] = parts(index, function, &norms[index.min(1)]);
            let constant_size = if index == 0 { 0.0 } else { function.constant.abs() };
            let size = square_size / 2.0 + slope_size + constant_size;
            // A cone through the origin has ⟨AX, X⟩ = 0 wherever it holds.
            let has_centre = index > 0 && square_size > 0.0 && slope_size + constant_size > 0.0;
            let value = square / 2.0 + slope + function.constant;
            let radial = if has_centre { (square + slope).abs().max(value.abs()) / size } else { f64::NAN };
            (value, (size, radial as f32))
        };
        let ((values, (mut functions, radial)), at_x): ((Vec<_>, (Vec<_>, Vec<f32>)), _) = rayon::join(
            || qmp.functions.par_iter().enumerate().map(evaluate).unzip(),
            || norm(&gradient_sizes(qmp.objective(), qmp.k, &norms[0])),
        );
        let centred = || radial.iter().filter(|radial| !radial.is_nan()).map(|&radial| f64::from(radial));
        // Counting is quicker than a median, and mostly shows that this is not small.
        let is_near = 2 * centred().filter(|&radial| radial < FAR).count() + 1 < centred().count();
        let locality = if is_near { None } else { median(centred().collect()) }
            .map_or(1.0, |radial| (radial / FAR).powi(2).max(limits.least_locality).min(1.0));
        functions[1..].iter_mut().for_each(|size| *size *= locality);
        let gap = values[0].abs().min(functions[0]).max(locality * limits.least_gap.max(CANCELLATION * functions[0]));
        let length = norm(&limits.clamp(raw_norms, limits.floor, f64::INFINITY));
        let scales = Scales { functions, gradient: at_x, least_gradient: limits.least_gradient, gap, x: length };
        Self { values, radial, scales, locality, excess }
    }
}

impl Scales {
    /// For a homogeneous problem, at rows of these norms where each ⟨AX, X⟩ is known. No row of X is read.
    pub fn from_forms(qmp: &Qmp, limits: &RowLimits, row_norms: &[f64], forms: &[f64]) -> Self {
        let parts = |index: usize, function: FunctionRef<'_>, norms: &[f64]| {
            [[forms[index], form_size(function, norms)], [0.0; 2]]
        };
        Terms::new((qmp, limits), row_norms, parts).scales
    }
}

impl Residuals {
    /// At X, with the weights w₀ … w_m on the functions. For a Lagrangian w₀ = 1.
    pub fn measure(qmp: &Qmp, x: &Tall, weights: &[f64], limits: &RowLimits) -> Self {
        let is_origin = x.is_zero();
        let parts = |_, function: FunctionRef<'_>, norms: &[f64]| {
            let square =
                if is_origin { [0.0, form_size(function, norms)] } else { bilinear(function, [x; 2], [norms; 2]) };
            [square, linear(function, qmp.k, x, norms)]
        };
        let (Terms { values, radial, scales, locality, excess }, gradient) =
            rayon::join(|| Terms::new((qmp, limits), &x.row_norms(), parts), || gradient(qmp, x, weights));
        let gradient_norm = norm(&gradient.values);
        let errors = scales.errors(qmp, &values, &weights[1..], gradient_norm);
        // The sums over entries are compensated, but not those within a row or a rank-one term.
        let longest =
            qmp.functions.iter().map(|f| f.rank_one.iter().map(|term| term.vector.len() + 1).sum()).max().unwrap_or(0);
        let rounding = UNIT * (x.width + 2 * longest + 6) as f64 * excess.max(1.0).powi(2);
        Self { values, gradient, gradient_norm, scales, errors, radial, locality, rounding, is_exact: false }
    }

    /// Replaces the values and the gradient by those with twice the digits.
    pub fn make_exact(&mut self, data: Exact<'_>, x: &Tall, weights: &[f64]) {
        let (values, at) = rayon::join(|| data.values(x), || data.lagrangian(&ExactBlock::new(x), &widened(weights)));
        (self.gradient_norm, self.gradient, self.is_exact) = (norm(&at.gradient.values), at.gradient, true);
        self.take_exact_values(data, values, x, weights);
    }

    /// Replaces the values alone, by those that `data` gave at X.
    pub fn take_exact_values(&mut self, data: Exact<'_>, values: Vec<f64>, x: &Tall, weights: &[f64]) {
        let functions = data.parts().flat_map(|part| part.functions.iter());
        (self.values, self.rounding) = (values, self.rounding / UNIT * rounding(functions, x.values.len()));
        self.errors = self.scales.errors(data.qmp, &self.values, &weights[1..], self.gradient_norm);
    }

    /// The errors have come down to where rounding in f64 could keep them above this level.
    pub fn may_be_noise(&self, weights: &[f64], level: f64) -> bool {
        let noise =
            (self.rounding / self.locality).max(relative(self.rounding * self.terms_of(weights), self.scales.gap));
        noise > level && self.errors.worst() < 1e3 * noise
    }

    /// The constraints' terms cancel, as they do far from the origin.
    pub fn is_far(&self) -> bool {
        self.locality < 1.0
    }

    /// Σ |terms| of a function, the objective without its constant.
    pub fn terms(&self, function: usize) -> f64 {
        self.scales.functions[function] / if function == 0 { 1.0 } else { self.locality }
    }

    /// The same for Σ wᵢqᵢ.
    pub fn terms_of(&self, weights: &[f64]) -> f64 {
        weights.iter().enumerate().map(|(function, weight)| weight.abs() * self.terms(function)).sum()
    }

    /// At least the error of Σ wᵢqᵢ, formed exactly from these values.
    pub fn rounding_of(&self, weights: &[f64]) -> f64 {
        let values: f64 = weights.iter().zip(&self.values).map(|(weight, value)| (weight * value).abs()).sum();
        self.rounding * self.terms_of(weights) + 2.0 * UNIT * values
    }
}
