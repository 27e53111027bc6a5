//! The functions' values and the Lagrangian's gradient at a point, each with the size of its terms.
//!
//! This reads the problem's own lists of entries in f64, and shares no code with the sparse kernels.

use std::ops::Range;

use rayon::prelude::*;

use crate::Qmp;
use crate::backend::cpu::stream::combine;
use crate::linalg::{Tall, add_row, norm, row_dot, worst};
use crate::problem::function::{Function, Linear, RankOne};
use crate::problem::scaling::Sizes;

/// Where the objective's value is the small difference of large terms, the gap is still measured
/// against this fraction of them.
const CANCELLATION: f64 = 1e-4;

/// Limits on the row norms that enter a scale. Without the floor, a constraint whose rows all tend
/// to zero could never hold relatively; without the ceiling, a huge X would excuse any error.
pub struct RowLimits {
    pub floor: f64,
    pub ceiling: f64,
    /// Multiplies both limits for each row, where the problem is not the scaled one.
    pub factors: Option<Vec<f64>>,
}

impl RowLimits {
    pub fn new(sizes: &Sizes, n: usize) -> Self {
        Self { floor: 0.1 * sizes.least / (n as f64).sqrt(), ceiling: 100.0 * sizes.greatest, factors: None }
    }

    /// A row whose factor is not finite has no limits.
    fn clamp(&self, norms: &[f64], ceiling: f64) -> Vec<f64> {
        let factor = |row: usize| self.factors.as_ref().map_or(1.0, |factors| factors[row]);
        let clamp = |(row, &norm): (usize, &f64)| norm.max(factor(row) * self.floor).min(factor(row) * ceiling);
        norms.iter().enumerate().map(clamp).collect()
    }
}

/// The three errors that need no eigenvalue, each relative to its own scale.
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
}

/// What the errors are relative to. None depends on the multipliers.
#[derive(Clone, Debug)]
pub struct Scales {
    /// Σ |terms| of each function, the objective without its constant.
    pub functions: Vec<f64>,
    /// ‖ |A₀||X| + |B₀| ‖.
    pub gradient: f64,
    pub gap: f64,
    /// ‖X‖, with each row at least at its floor.
    pub x: f64,
}

/// error/scale, where no error is zero on any scale.
pub fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale }
}

impl Scales {
    /// The errors of a point with these values q₀ … q_m, these multipliers and this gradient norm.
    pub fn errors(&self, qmp: &Qmp, values: &[f64], gamma: &[f64], gradient_norm: f64) -> Errors {
        let constraints = qmp.constraints().iter().zip(&values[1..]).zip(&self.functions[1..]);
        Errors {
            feasibility: worst(
                constraints.map(|((function, &value), &scale)| relative(function.violation(value), scale)),
            ),
            stationarity: relative(gradient_norm, self.gradient),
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
}

/// Pairwise sums of (value, size) over `range`, on several threads where it is long.
fn pairwise(range: Range<usize>, leaf: &(impl Fn(Range<usize>) -> [f64; 2] + Sync)) -> [f64; 2] {
    if range.len() <= 64 {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (low, high) = (|| pairwise(range.start..middle, leaf), || pairwise(middle..range.end, leaf));
    let (low, high) = if range.len() > 8192 { rayon::join(low, high) } else { (low(), high()) };
    [low[0] + high[0], low[1] + high[1]]
}

fn sum_terms(count: usize, term: impl Fn(usize) -> [f64; 2] + Sync) -> [f64; 2] {
    pairwise(0..count, &|range: Range<usize>| {
        range.map(&term).fold([0.0; 2], |sum, term| [sum[0] + term[0], sum[1] + term[1]])
    })
}

/// gᵀX.
pub fn project(term: &RankOne, x: &Tall) -> Vec<f64> {
    let mut sum = vec![0.0; x.width];
    term.vector.iter().for_each(|&(row, value)| add_row(&mut sum, value, x.row(row as usize)));
    sum
}

fn reach(term: &RankOne, norms: &[f64]) -> f64 {
    term.vector.iter().map(|&(row, value)| value.abs() * norms[row as usize]).sum()
}

/// ⟨AX, Y⟩, and the size of its terms if the rows of X and Y have these norms.
pub fn bilinear(function: &Function, [x, y]: [&Tall; 2], [x_norms, y_norms]: [&[f64]; 2]) -> [f64; 2] {
    let symmetric = std::ptr::eq(x, y);
    let [mut value, mut size] = sum_terms(function.matrix.len(), |at| {
        let (entry, (row, col)) = (&function.matrix[at], function.matrix[at].at());
        let weight = if row == col { entry.value / 2.0 } else { entry.value };
        let above = row_dot(x.row(row), y.row(col));
        let below = if symmetric { above } else { row_dot(x.row(col), y.row(row)) };
        [weight * (above + below), weight.abs() * (x_norms[row] * y_norms[col] + x_norms[col] * y_norms[row])]
    });
    for term in &function.rank_one {
        value += term.weight * row_dot(&project(term, x), &project(term, y));
        size += term.weight.abs() * reach(term, x_norms) * reach(term, y_norms);
    }
    [value, size]
}

/// ⟨B, X⟩, and the size of its terms if the rows of X have these norms.
pub fn linear(function: &Function, k: usize, x: &Tall, norms: &[f64]) -> [f64; 2] {
    match &function.linear {
        Linear::Sparse(entries) => sum_terms(entries.len(), |at| {
            let (value, (row, col)) = (entries[at].value, entries[at].at());
            [value * x.row(row)[col], value.abs() * norms[row]]
        }),
        Linear::Dense(values) => sum_terms(x.height(), |row| {
            let own = &values[row * k..][..k];
            [row_dot(own, x.row(row)), row_dot(own, own).sqrt() * norms[row]]
        }),
    }
}

/// Σ wᵢ(AᵢX + Bᵢ). Each thread scans all the entries and adds those of its own rows.
fn gradient(qmp: &Qmp, x: &Tall, weights: &[f64]) -> Tall {
    let (k, width) = (qmp.k, x.width);
    let functions = || qmp.functions.iter().zip(weights.iter().copied()).filter(|(_, weight)| *weight != 0.0);
    let dense = functions().filter_map(|(function, weight)| match &function.linear {
        Linear::Dense(values) => Some((weight, values.as_slice())),
        Linear::Sparse(_) => None,
    });
    let dense: Vec<(f64, &[f64])> = dense.collect();
    let mut sum = Tall::zeros(qmp.n, if dense.is_empty() { width } else { k });
    combine(&mut sum.values, None, &dense, false);
    if sum.width != width {
        sum = sum.with_width(width);
    }
    let projections: Vec<Vec<f64>> =
        functions().flat_map(|(function, _)| &function.rank_one).map(|term| project(term, x)).collect();
    let share = qmp.n.div_ceil(rayon::current_num_threads().min(8)).max(2048);
    sum.values.par_chunks_mut(share * width).enumerate().for_each(|(part, out)| {
        let mut add = |row: u32, from: usize, weight: f64, values: &[f64]| {
            let own = (row as usize).wrapping_sub(part * share);
            if own < share {
                add_row(&mut out[own * width + from..(own + 1) * width], weight, values);
            }
        };
        let mut projections = projections.iter();
        for (function, weight) in functions() {
            for entry in &function.matrix {
                add(entry.row, 0, weight * entry.value, x.row(entry.col as usize));
                if entry.row != entry.col {
                    add(entry.col, 0, weight * entry.value, x.row(entry.row as usize));
                }
            }
            for (term, projection) in function.rank_one.iter().zip(&mut projections) {
                term.vector.iter().for_each(|&(row, value)| add(row, 0, weight * term.weight * value, projection));
            }
            if let Linear::Sparse(entries) = &function.linear {
                entries.iter().for_each(|entry| add(entry.row, entry.col as usize, weight, &[entry.value]));
            }
        }
    });
    sum
}

/// |A||x| + |B| row by row, for rows of these norms.
pub fn gradient_sizes(function: &Function, k: usize, norms: &[f64]) -> Vec<f64> {
    let mut sizes = vec![0.0; norms.len()];
    function.linear.entries(k).for_each(|entry| sizes[entry.row as usize] += entry.value * entry.value);
    sizes.iter_mut().for_each(|size| *size = size.sqrt());
    for entry in &function.matrix {
        let (row, col) = entry.at();
        sizes[row] += entry.value.abs() * norms[col];
        sizes[col] += if row == col { 0.0 } else { entry.value.abs() * norms[row] };
    }
    for term in &function.rank_one {
        let reach = term.weight.abs() * reach(term, norms);
        term.vector.iter().for_each(|&(row, value)| sizes[row as usize] += reach * value.abs());
    }
    sizes
}

impl Residuals {
    /// At X, with the weights w₀ … w_m on the functions. For a Lagrangian w₀ = 1.
    pub fn measure(qmp: &Qmp, x: &Tall, weights: &[f64], limits: &RowLimits) -> Self {
        let raw_norms = x.row_norms();
        // An objective has no constant to hold X in place, so its rows may be much larger.
        let norms = [limits.clamp(&raw_norms, 100.0 * limits.ceiling), limits.clamp(&raw_norms, limits.ceiling)];
        let evaluate = |(index, function): (usize, &Function)| {
            let norms = &norms[index.min(1)][..];
            let ([square, square_size], [slope, slope_size]) =
                (bilinear(function, [x, x], [norms, norms]), linear(function, qmp.k, x, norms));
            let constant_size = if index == 0 { 0.0 } else { function.constant.abs() };
            (square / 2.0 + slope + function.constant, square_size / 2.0 + slope_size + constant_size)
        };
        let (values, functions): (Vec<f64>, Vec<f64>) = qmp.functions.par_iter().enumerate().map(evaluate).unzip();
        let gradient = gradient(qmp, x, weights);

        let floors = limits.clamp(&vec![0.0; qmp.n], limits.ceiling);
        let sizes = |norms: &[f64]| gradient_sizes(qmp.objective(), qmp.k, norms);
        let (at_x, at_floor) =
            rayon::join(|| norm(&sizes(&norms[0])), || crate::linalg::dot(&sizes(&floors), &floors) / 2.0);
        let gap = values[0].abs().min(functions[0]).max(CANCELLATION * functions[0]).max(at_floor);
        let scales = Scales { functions, gradient: at_x, gap, x: norm(&limits.clamp(&raw_norms, f64::INFINITY)) };
        let gradient_norm = norm(&gradient.values);
        let errors = scales.errors(qmp, &values, &weights[1..], gradient_norm);
        Self { values, gradient, gradient_norm, scales, errors }
    }
}
