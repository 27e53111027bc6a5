//! The functions' values and the Lagrangian's gradient at a point, each with the size of its terms.
//!
//! This reads the problem's own lists of entries in f64, and shares no code with the sparse kernels.

use std::ops::Range;

use rayon::prelude::*;

use crate::Qmp;
use crate::backend::cpu::machine::{TILE, prefetch, sum_pieces, with_width};
use crate::backend::cpu::stream::{self, combine};
use crate::linalg::twofold::{UNIT, two_sum, widened};
use crate::linalg::{Tall, add_row, median, norm, row_dot, worst};
use crate::model::Model;
use crate::problem::exact::{Exact, ExactBlock};
use crate::problem::function::{Entry, FunctionRef, LinearRef};
use crate::run::buffer::zeroed;

/// Where the objective's value is the small difference of large terms, the gap is still measured
/// against this fraction of them.
const CANCELLATION: f64 = 1e-4;

/// Far from the origin the constraints' terms cancel: q and ⟨AX + B, X⟩ are less than this fraction of them.
/// All the scales then shrink with the square of the shortfall, to those of the problem's own geometry.
const FAR: f64 = 3e-3;

/// Rounding in f64 matters from this share of the tolerance on.
pub const NOTICEABLE: f64 = 0.25;

/// How many entries ahead a row of X is asked of the cache.
const AHEAD: usize = 16;

/// The terms that are added in turn, and those whose two halves go to two threads.
const LEAF: usize = 256;
const WORTH_A_THREAD: usize = 8192;

/// Limits on the row norms that enter a scale. Without the floor, a constraint whose rows all tend
/// to zero could never hold relatively; without the ceiling, a huge X would excuse any error.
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
        let (qmp, sizes) = (&model.qmp, &model.sizes);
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
#[derive(Clone, Copy, Debug, PartialEq)]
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
        Self {
            feasibility: worst([self.feasibility, other.feasibility]),
            stationarity: worst([self.stationarity, other.stationarity]),
            gap: worst([self.gap, other.gap]),
        }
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
    /// The errors of a point with these values q₀ … q_m, these multipliers and this gradient norm.
    pub fn errors(&self, qmp: &Qmp, values: &[f64], gamma: &[f64], gradient_norm: f64) -> Errors {
        let constraints = qmp.functions.inequalities.iter().zip(values).zip(&self.functions).skip(1);
        Errors {
            feasibility: worst(constraints.map(|((&inequality, &value), &scale)| {
                relative(FunctionRef { inequality, ..FunctionRef::ZERO }.violation(value), scale)
            })),
            stationarity: relative(worst([gradient_norm - self.least_gradient]), self.gradient),
            gap: relative(gamma.iter().zip(&values[1..]).map(|(gamma, value)| (gamma * value).abs()).sum(), self.gap),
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

/// Pairwise sums of (value, what its rounding lost, size) over `range`, on several threads where it is long.
fn pairwise(range: Range<usize>, leaf: &(impl Fn(Range<usize>) -> [f64; 3] + Sync)) -> [f64; 3] {
    if range.len() <= LEAF {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (low, high) = (|| pairwise(range.start..middle, leaf), || pairwise(middle..range.end, leaf));
    let (low, high) = if range.len() > WORTH_A_THREAD { rayon::join(low, high) } else { (low(), high()) };
    let (sum, lost) = two_sum(low[0], high[0]);
    [sum, lost + low[1] + high[1], low[2] + high[2]]
}

/// The compensated sum of some values, and the sum of their sizes.
fn sum_terms(count: usize, term: impl Fn(usize) -> [f64; 2] + Sync) -> [f64; 2] {
    let add = |[sum, lost, sizes]: [f64; 3], [value, size]: [f64; 2]| {
        let (sum, more) = two_sum(sum, value);
        [sum, lost + more, sizes + size]
    };
    let leaf = |range: Range<usize>| range.map(&term).fold([0.0; 3], add);
    // Most constraints of a large problem have an entry or two, and a call would cost more than those.
    let [sum, lost, sizes] = if count <= LEAF { leaf(0..count) } else { pairwise(0..count, &leaf) };
    [sum + lost, sizes]
}

/// Calls `$call` with the constant `$W` equal to a narrow block's width, or else to zero.
macro_rules! specialised {
    ($width:expr, $W:ident => $call:expr) => {
        if (1..=TILE).contains(&$width) {
            with_width!($width, $W => $call)
        } else {
            const $W: usize = 0;
            $call
        }
    };
}

/// The width of every row, or zero if they differ.
fn common_width(x: &Tall) -> usize {
    if x.is_ragged() { 0 } else { x.width }
}

/// A row whose length the compiler knows, unless `W` is zero.
#[inline(always)]
fn row_of<const W: usize>(x: &Tall, row: usize) -> &[f64] {
    if W == 0 { x.row(row) } else { &x.values[row * W..][..W] }
}

#[inline(always)]
fn prefetch_row<const W: usize>(x: &Tall, row: u32) {
    let width = if W == 0 { common_width(x) } else { W };
    prefetch(&x.values, row as usize * width, width);
}

/// ⟨x, y⟩ of two rows of any width. A single chain of additions would bound a long one.
#[inline(always)]
fn dot_of<const W: usize>(x: &[f64], y: &[f64]) -> f64 {
    if W > 0 || x.len() != y.len() { row_dot(x, y) } else { stream::row_dot(x, y) }
}

fn sparse_bilinear<const W: usize>(matrix: &[Entry], [x, y]: [&Tall; 2], [x_norms, y_norms]: [&[f64]; 2]) -> [f64; 2] {
    let symmetric = std::ptr::eq(x, y);
    sum_terms(matrix.len(), |at| {
        matrix.get(at + AHEAD).iter().for_each(|later| prefetch_row::<W>(y, later.col));
        let (value, (row, col)) = (matrix[at].value, matrix[at].at());
        let weight = if row == col { value / 2.0 } else { value };
        let above = dot_of::<W>(row_of::<W>(x, row), row_of::<W>(y, col));
        let below = if symmetric { above } else { row_dot(x.row(col), y.row(row)) };
        [weight * (above + below), weight.abs() * (x_norms[row] * y_norms[col] + x_norms[col] * y_norms[row])]
    })
}

fn dense_linear<const K: usize>(values: &[f64], k: usize, x: &Tall, norms: &[f64]) -> [f64; 2] {
    let k = if K == 0 { k } else { K };
    sum_terms(x.height(), |row| {
        let own = &values[row * k..][..k];
        [row_dot(own, x.row(row)), row_dot(own, own).sqrt() * norms[row]]
    })
}

/// Adds weight · AX to `out`, which holds these rows.
fn add_sparse_product<const W: usize>(out: &mut [f64], rows: &Range<usize>, matrix: &[Entry], weight: f64, x: &Tall) {
    if W == 0 {
        let offset = x.span(rows.start).start;
        for (at, entry) in matrix.iter().enumerate() {
            if let Some(later) = matrix.get(at + AHEAD) {
                prefetch_row::<W>(x, later.col);
                if rows.contains(&(later.col as usize)) {
                    prefetch(out, x.span(later.col as usize).start - offset, common_width(x));
                }
            }
            let (row, col) = entry.at();
            for &(row, col) in
                [(col, row), (row, col)][usize::from(row == col)..].iter().filter(|e| rows.contains(&e.0))
            {
                add_row(&mut out[x.span(row).start - offset..], weight * entry.value, x.row(col));
            }
        }
        return;
    }
    let (width, first, rows) = (W, rows.start, rows.len());
    // The entries are sorted by row, and none has a column before its row.
    let matrix = &matrix[..matrix.partition_point(|entry| (entry.row as usize) < first + rows)];
    let own_rows = &matrix[matrix.partition_point(|entry| (entry.row as usize) < first)..];
    for (at, entry) in own_rows.iter().enumerate() {
        own_rows.get(at + AHEAD).iter().for_each(|later| prefetch_row::<W>(x, later.col));
        add_row(
            &mut out[(entry.row as usize - first) * width..][..width],
            weight * entry.value,
            row_of::<W>(x, entry.col as usize),
        );
    }
    // Entries for other rows go to a spare one, since a branch here could not be predicted.
    let spare = &mut [0.0; W][..];
    for (at, entry) in matrix.iter().enumerate() {
        let later = matrix.get(at + AHEAD).map_or(0, |later| (later.col as usize).wrapping_sub(first).min(rows));
        prefetch(out, later * width, width);
        let own = (entry.col as usize).wrapping_sub(first);
        let (target, at) = std::hint::select_unpredictable(
            (own < rows) & (entry.row != entry.col),
            (&mut *out, own),
            (&mut *spare, 0),
        );
        add_row(&mut target[at * width..][..width], weight * entry.value, row_of::<W>(x, entry.row as usize));
    }
}

/// ⟨AX, Y⟩, and the size of its terms if the rows of X and Y have these norms.
pub fn bilinear(function: FunctionRef<'_>, [x, y]: [&Tall; 2], [x_norms, y_norms]: [&[f64]; 2]) -> [f64; 2] {
    let [mut value, mut size] = specialised!(common_width(x).min(common_width(y)), W => sparse_bilinear::<W>(function.matrix, [x, y], [x_norms, y_norms]));
    for term in function.rank_one {
        value += term.weight * row_dot(&term.along(x), &term.along(y));
        size += term.weight.abs() * term.reach(x_norms) * term.reach(y_norms);
    }
    [value, size]
}

/// ⟨B, X⟩, and the size of its terms if the rows of X have these norms.
pub fn linear(function: FunctionRef<'_>, k: usize, x: &Tall, norms: &[f64]) -> [f64; 2] {
    match function.linear {
        LinearRef::Sparse(entries) => sum_terms(entries.len(), |at| {
            let (value, (row, col)) = (entries[at].value, entries[at].at());
            [value * x.row(row)[col], value.abs() * norms[row]]
        }),
        LinearRef::Dense(values) => specialised!(k, K => dense_linear::<K>(values, k, x, norms)),
    }
}

/// Σ wᵢ(AᵢX + Bᵢ). Each thread scans all the entries and adds those of its own rows.
pub fn gradient(qmp: &Qmp, x: &Tall, weights: &[f64]) -> Tall {
    let shape = x.shape();
    let functions = || qmp.functions.iter().zip(weights.iter().copied()).filter(|(_, weight)| *weight != 0.0);
    let dense = functions().filter_map(|(function, weight)| match function.linear {
        LinearRef::Dense(values) => Some((weight, values.as_slice())),
        LinearRef::Sparse(_) => None,
    });
    let dense: Vec<(f64, &[f64])> = dense.collect();
    let mut sum =
        if dense.is_empty() { Tall::of_shape(&shape, zeroed(shape.size())) } else { Tall::zeros(qmp.n, qmp.k) };
    combine(&mut sum.values, None, &dense, false);
    if sum.shape() != shape {
        sum = sum.reshaped(&shape);
    }
    let is_origin = x.is_zero();
    let projections: Vec<Vec<f64>> =
        functions().flat_map(|(function, _)| function.rank_one).map(|term| term.along(x)).collect();
    let share = qmp.n.div_ceil(rayon::current_num_threads().min(8)).max(2048);
    let start = |part: usize| shape.start(part * share);
    sum_pieces(&mut sum.values[..], 0..qmp.n.div_ceil(share), usize::MAX, &start, &|part, out| {
        let (rows, mut projections) = (part * share..qmp.n.min((part + 1) * share), projections.iter());
        for (function, weight) in functions() {
            if !is_origin {
                specialised!(common_width(x), W => add_sparse_product::<W>(out, &rows, function.matrix, weight, x));
            }
            let mut add = |row: u32, from: usize, weight: f64, values: &[f64]| {
                if rows.contains(&(row as usize)) {
                    let span = shape.span(row as usize);
                    add_row(&mut out[span.start - start(part) + from..span.end - start(part)], weight, values);
                }
            };
            for (term, projection) in function.rank_one.iter().zip(&mut projections) {
                term.vector.iter().for_each(|&(row, value)| add(row, 0, weight * term.weight * value, projection));
            }
            if let LinearRef::Sparse(entries) = function.linear {
                entries.iter().for_each(|entry| add(entry.row, entry.col as usize, weight, &[entry.value]));
            }
        }
        0.0
    });
    sum
}

/// |A||x| + |B| row by row, for rows of these norms.
fn gradient_sizes(function: FunctionRef<'_>, k: usize, norms: &[f64]) -> Vec<f64> {
    let mut sizes = vec![0.0; norms.len()];
    function.linear.entries(k).for_each(|entry| sizes[entry.row as usize] += entry.value * entry.value);
    sizes.iter_mut().for_each(|size| *size = size.sqrt());
    for entry in function.matrix {
        let (row, col) = entry.at();
        sizes[row] += entry.value.abs() * norms[col];
        sizes[col] += if row == col { 0.0 } else { entry.value.abs() * norms[row] };
    }
    for term in function.rank_one {
        let reach = term.weight.abs() * term.reach(norms);
        term.vector.iter().for_each(|&(row, value)| sizes[row as usize] += reach * value.abs());
    }
    sizes
}

impl Residuals {
    /// At X, with the weights w₀ … w_m on the functions. For a Lagrangian w₀ = 1.
    pub fn measure(qmp: &Qmp, x: &Tall, weights: &[f64], limits: &RowLimits) -> Self {
        let raw_norms = x.row_norms();
        // An objective has no constant to hold X in place, so its rows may be much larger.
        let objective_norms = limits.clamp(&raw_norms, limits.floor, 100.0 * limits.ceiling);
        // Some infeasible problems are almost met by rows that grow as others vanish, so then the floor sinks.
        let excess = worst(
            raw_norms.iter().zip(limits.clamp(&raw_norms, 0.0, limits.ceiling)).map(|(raw, held)| relative(*raw, held)),
        );
        let norms = [objective_norms, limits.clamp(&raw_norms, limits.floor / excess.max(1.0), limits.ceiling)];
        let evaluate = |(index, function): (usize, FunctionRef<'_>)| {
            let norms = &norms[index.min(1)][..];
            let ([square, square_size], [slope, slope_size]) =
                (bilinear(function, [x, x], [norms, norms]), linear(function, qmp.k, x, norms));
            let constant_size = if index == 0 { 0.0 } else { function.constant.abs() };
            let size = square_size / 2.0 + slope_size + constant_size;
            // A cone through the origin has ⟨AX, X⟩ = 0 wherever it holds.
            let has_centre = index > 0 && square_size > 0.0 && slope_size + constant_size > 0.0;
            let value = square / 2.0 + slope + function.constant;
            let radial = if has_centre { (square + slope).abs().max(value.abs()) / size } else { f64::NAN };
            (value, (size, radial as f32))
        };
        let (values, (mut functions, radial)): (Vec<_>, (Vec<_>, Vec<f32>)) =
            qmp.functions.par_iter().enumerate().map(evaluate).unzip();
        let locality = median(radial.iter().filter(|radial| !radial.is_nan()).map(|&radial| radial.into()).collect())
            .map_or(1.0, |radial| (radial / FAR).powi(2).max(limits.least_locality).min(1.0));
        functions[1..].iter_mut().for_each(|size| *size *= locality);
        let (gradient, at_x) =
            rayon::join(|| gradient(qmp, x, weights), || norm(&gradient_sizes(qmp.objective(), qmp.k, &norms[0])));

        let gap = values[0].abs().min(functions[0]).max(locality * limits.least_gap.max(CANCELLATION * functions[0]));
        let scales = Scales {
            functions,
            gradient: at_x,
            least_gradient: limits.least_gradient,
            gap,
            x: norm(&limits.clamp(&raw_norms, limits.floor, f64::INFINITY)),
        };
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
        (self.values, self.gradient_norm, self.gradient) = (values, norm(&at.gradient.values), at.gradient);
        (self.rounding, self.is_exact) = (self.rounding / UNIT * at.rounding, true);
        self.errors = self.scales.errors(data.qmp, &self.values, &weights[1..], self.gradient_norm);
    }

    /// The errors have come down to where rounding in f64 could keep them from a tolerance.
    pub fn may_be_noise(&self, weights: &[f64], tolerance: f64) -> bool {
        let noise =
            (self.rounding / self.locality).max(relative(self.rounding * self.terms_of(weights), self.scales.gap));
        noise > NOTICEABLE * tolerance && self.errors.worst() < 1e3 * noise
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
