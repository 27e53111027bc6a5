//! The kernels that every algorithm is written over, and their two implementations.
//!
//! Operations enqueue work, and only a read waits. A failure is kept and returned by the next read.
//! Blocks are row-major. While the [`Slot::Stop`] scalar is nonzero every kernel does nothing, so
//! the host can submit more iterations than a loop turns out to need.

pub mod cpu;
pub mod gpu;
mod scalars;
pub mod self_test;
mod shape;
mod traffic;

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

pub use cpu::Cpu;
pub use scalars::{Factor, HISTORY_STEPS, Recurrence, Scalars, Slot, stop};
pub use shape::Shape;

use crate::run::Spent;
use crate::{Precision, Result, Work};

/// Data owned by a back end, which alone knows its type.
pub struct Opaque(Box<dyn Any + Send + Sync>);

impl Opaque {
    pub fn new(data: impl Any + Send + Sync) -> Self {
        Self(Box::new(data))
    }

    pub fn get<T: Any>(&self) -> &T {
        self.0.downcast_ref().expect("data is used on the back end that made it")
    }

    pub fn get_mut<T: Any>(&mut self) -> &mut T {
        self.0.downcast_mut().expect("data is used on the back end that made it")
    }
}

/// An array of reals that stays on its back end. It may be empty.
pub struct Vector {
    pub len: usize,
    pub data: Opaque,
    /// For a block whose rows differ in width. Only `product` and `pair_dots` look at it.
    pub ragged: Option<Shape>,
}

impl Vector {
    /// As a block of this many rows.
    pub fn shape(&self, height: usize) -> Shape {
        self.ragged.clone().unwrap_or_else(|| Shape::uniform(height, self.len / height))
    }
}

/// A sparsity pattern in compressed rows. Its values are a separate [`Vector`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Csr {
    pub width: usize,
    /// One more than there are rows.
    pub starts: Vec<u32>,
    pub columns: Vec<u32>,
}

impl Csr {
    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    pub fn columns_of(&self, row: usize) -> &[u32] {
        &self.columns[self.row(row)]
    }

    /// From the columns of each row.
    pub fn from_rows<R: IntoIterator<Item = u32>>(width: usize, rows: impl IntoIterator<Item = R>) -> Self {
        let mut pattern = Self { width, starts: vec![0], columns: Vec::new() };
        rows.into_iter().for_each(|row| pattern.push(row));
        pattern
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = u32>) {
        self.columns.extend(row);
        self.starts.push(self.columns.len() as u32);
    }

    pub fn transposed(&self) -> Self {
        let (mut starts, mut columns) = (vec![0; self.width + 1], vec![0; self.columns.len()]);
        self.columns.iter().for_each(|&col| starts[col as usize] += 1);
        (0..self.width).for_each(|col| starts[col + 1] += starts[col]);
        for row in (0..self.height()).rev() {
            for &col in self.columns_of(row) {
                starts[col as usize] -= 1;
                columns[starts[col as usize] as usize] = row as u32;
            }
        }
        Self { width: self.height(), starts, columns }
    }

    /// The entries of consecutive rows.
    fn entries(&self, rows: &Range<usize>) -> Range<usize> {
        self.starts[rows.start] as usize..self.starts[rows.end] as usize
    }

    /// The pattern that has every entry.
    pub fn full(height: usize, width: usize) -> Self {
        let starts = (0..=height).map(|row| (row * width) as u32).collect();
        Self { width, starts, columns: (0..width as u32).collect::<Vec<_>>().repeat(height) }
    }

    /// The least height and width at which a dense product beats a sparse one.
    pub const LEAST_DENSE: usize = 32;

    /// It has every entry, in order, so that a product need not read the columns.
    pub fn is_full(&self) -> bool {
        (0..self.height()).all(|row| self.columns[self.row(row)].iter().copied().eq(0..self.width as u32))
    }

    pub fn is_dense(&self) -> bool {
        self.height().min(self.width) >= Self::LEAST_DENSE && self.is_full()
    }
}

/// Cuts `0..count` into runs of at least one item, each as long as `fits` allows.
fn runs(count: usize, fits: impl Fn(Range<usize>) -> bool) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    while start < count {
        let (mut low, mut high) = (start + 1, count);
        while low < high {
            let middle = (low + high).div_ceil(2);
            if fits(start..middle) { low = middle } else { high = middle - 1 }
        }
        runs.push(start..low);
        start = low;
    }
    runs
}

/// A [`Csr`] on a back end.
pub struct Pattern(pub Opaque);

impl Pattern {
    pub fn times<'a>(&'a self, values: &'a Vector, block: &'a Vector, width: usize) -> Product<'a> {
        Product { pattern: self, values, block, width }
    }
}

/// A list of pairs of row numbers on a back end.
pub struct Pairs(pub Opaque);

/// A sparse matrix times a block. That and the result have `width` columns, unless they are ragged.
/// The values, and a result that is not ragged, may be longer than the pattern needs.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub pattern: &'a Pattern,
    pub values: &'a Vector,
    pub block: &'a Vector,
    pub width: usize,
}

impl Product<'_> {
    /// The shapes of the result and of the block, if either is ragged.
    fn ragged_shapes(&self, out: &Vector, csr: &Csr) -> Option<[Shape; 2]> {
        (out.ragged.is_some() || self.block.ragged.is_some())
            .then(|| [out.shape(csr.height()), self.block.shape(csr.width)])
    }
}

/// The arrays of [`Backend::sphere_step`]: three blocks of one width, and three numbers for each row.
pub struct SphereStep<'a> {
    /// Unit rows.
    pub x: &'a mut Vector,
    /// Y, Nesterov's extrapolated point.
    pub ahead: &'a mut Vector,
    /// G, at Y.
    pub gradient: &'a Vector,
    /// Row i takes a step of length 1/(sizeᵢ + |λᵢ|).
    pub sizes: &'a Vector,
    /// These two receive each row's multiplier λ, and the norm ‖r‖ of its Riemannian gradient.
    pub multipliers: &'a mut Vector,
    pub norms: &'a mut Vector,
}

impl SphereStep<'_> {
    /// The width is a multiple of this.
    pub const PACK: usize = 8;
}

/// The arrays of [`Backend::tangent_step`]: five blocks of one width, and a number for each row.
pub struct TangentStep<'a> {
    /// No row is zero.
    pub x: &'a Vector,
    pub weights: &'a Vector,
    pub direction: &'a Vector,
    /// The operator times the direction, and afterwards the preconditioned residual.
    pub image: &'a mut Vector,
    pub solution: &'a mut Vector,
    pub residual: &'a mut Vector,
}

/// The arrays of [`Backend::dual_step`], each with a number for every function.
pub struct DualStep<'a> {
    /// γ, which becomes w.
    pub weights: &'a mut Vector,
    /// ⟨X, AX⟩ and c.
    pub forms: &'a Vector,
    pub constants: &'a Vector,
    /// σ, and the limits on w.
    pub penalties: &'a Vector,
    pub lower: &'a Vector,
    pub upper: &'a Vector,
}

/// Entry `index` of [`Backend::noise`] at a scale of 1: an odd multiple of 2⁻²³, which f32 holds exactly.
/// `shaders/noise.wgsl` computes the same.
#[inline(always)]
fn noise_at(seed: u32, index: u32) -> f32 {
    // The finaliser of MurmurHash3.
    let mix = |bits: u32| {
        let bits = (bits ^ bits >> 16).wrapping_mul(0x85eb_ca6b);
        let bits = (bits ^ bits >> 13).wrapping_mul(0xc2b2_ae35);
        bits ^ bits >> 16
    };
    (mix(mix(index) ^ seed) >> 8 | 1) as i32 as f32 / 8_388_608.0 - 1.0
}

/// The set {y : lower ≤ y ≤ upper, ‖y − centre‖ ≤ radius}, whose centre meets the bounds.
///
/// A bound that does not apply is ±[`DualSet::UNBOUNDED`]. With a radius, no upper bound applies.
pub struct DualSet {
    pub centre: Vector,
    pub lower: Vector,
    pub upper: Vector,
    pub radius: Option<f64>,
    /// Newton rounds on the ball's scale. One is exact when no lower bound binds, and any number
    /// gives a point of the set.
    pub rounds: usize,
}

impl DualSet {
    /// Large, and still finite in f32.
    pub const UNBOUNDED: f64 = 1e30;

    /// The set that holds only zero.
    pub fn new(backend: &dyn Backend, len: usize) -> Self {
        let [centre, lower, upper] = [(); 3].map(|()| backend.zeros(len));
        Self { centre, lower, upper, radius: None, rounds: 1 }
    }

    /// Translates the set by −point.
    pub fn move_origin(&mut self, backend: &dyn Backend, point: &Vector) {
        for part in [&mut self.centre, &mut self.lower, &mut self.upper] {
            backend.add(part, 1.0, &[(-1.0, point)]);
        }
    }
}

/// A device that runs the kernels, in one precision. One solve uses it at a time.
///
/// Where a kernel takes `keep`, a fixed zero means that the old contents of `out` are not read.
/// The same calls on the same device always give the same bits.
pub trait Backend {
    /// `F64`, or `Mixed` for f32 kernels.
    fn precision(&self) -> Precision;

    /// Further kernels in f64 on the same GPU, if this is one that has f64. They count in this back end's work and
    /// memory. Their scalars are their own, and so is a failure, unless the device is lost.
    fn twin_in_f64(&self) -> Option<Box<dyn Backend>> {
        None
    }

    /// How many iterations to enqueue between two reads, if each touches about `reals` numbers:
    /// 1 where a read is free, and never so many that a request to stop waits long. At most
    /// [`scalars::HISTORY_STEPS`].
    fn batch(&self, reals: usize) -> usize;

    /// The machine epsilon of the kernels.
    fn epsilon(&self) -> f64 {
        if self.precision() == Precision::F64 { f64::EPSILON } else { f64::from(f32::EPSILON) }
    }

    /// Dispatches, read-backs and bytes so far.
    fn work(&self) -> Work;

    /// The wall time so far inside kernels, transfers and waits. Allocating arrays and compiling
    /// shaders are the host's work, and so is whatever it does while a device is busy.
    fn kernel_seconds(&self) -> f64;

    /// The work and the time so far.
    fn spent(&self) -> Spent {
        Spent { work: self.work(), seconds: self.kernel_seconds() }
    }

    fn zeros(&self, len: usize) -> Vector;

    /// A block of zeros.
    fn block(&self, shape: &Shape) -> Vector {
        Vector { ragged: shape.is_ragged().then(|| shape.clone()), ..self.zeros(shape.size()) }
    }

    /// A vector that will only be read. It may share the host's memory.
    fn constant(&self, values: &Arc<Vec<f64>>) -> Vector;

    fn pattern(&self, csr: &Arc<Csr>) -> Pattern;

    fn pairs(&self, pairs: &Arc<Vec<[u32; 2]>>) -> Pairs;

    /// out = scale · values, scaled in f64 before any rounding. The stop flag does not affect it.
    fn write(&self, out: &mut Vector, scale: f64, values: &[f64]);

    /// Waits for the device. The stop flag does not affect it.
    fn read(&self, vector: &Vector) -> Result<Vec<f64>>;

    /// Replaces all the scalars, the stop flag among them.
    fn write_scalars(&self, scalars: &Scalars);

    /// The scalars and some vectors, for one wait if they are short.
    fn read_all(&self, vectors: &[&Vector]) -> Result<(Scalars, Vec<Vec<f64>>)>;

    /// Waits for the device.
    fn read_scalars(&self) -> Result<Scalars> {
        Ok(self.read_all(&[])?.0)
    }

    /// out = keep · out + scale · S X, then for a square S the sum ⟨X, out⟩ goes to `then`.
    fn product(&self, out: &mut Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>);

    /// out[e] = ⟨x_i, y_j⟩ + ⟨x_j, y_i⟩ for each pair e = (i, j) of rows.
    fn pair_dots(&self, out: &mut Vector, pairs: &Pairs, x: &Vector, y: &Vector, width: usize);

    /// out = keep · out + Σ factor · term, for at most two terms, then ‖out‖² goes to `then`.
    fn combine(&self, out: &mut Vector, keep: Factor, terms: &[(Factor, &Vector)], then: Option<Recurrence>);

    /// The same with fixed factors, and no sum.
    fn add(&self, out: &mut Vector, keep: f64, terms: &[(f64, &Vector)]) {
        self.combine(out, keep.into(), &Vec::from_iter(terms.iter().map(|&(scale, x)| (scale.into(), x))), None);
    }

    /// out += Σ weights[i] · basis[i].
    fn accumulate(&self, out: &mut Vector, basis: &[&Vector], weights: &Vector);

    /// ⟨x, y⟩ goes to `then`.
    fn dot(&self, x: &Vector, y: &Vector, then: Recurrence);

    /// out[i · right.len() + j] = ⟨left[i], right[j]⟩.
    fn gram(&self, out: &mut Vector, left: &[&Vector], right: &[&Vector]);

    /// Row i of `out` is weights[i] times row i of `x`. The width is `x.len / weights.len`.
    fn scale_rows(&self, out: &mut Vector, weights: &Vector, x: &Vector);

    /// out = keep · out + x on the leading columns that two blocks of `height` rows have in common.
    /// Any further columns of `out` stay as they are.
    fn add_columns(&self, out: &mut Vector, keep: f64, x: &Vector, height: usize);

    /// x += α·p and r −= α·Ap, with α from [`Slot::Alpha`], then ‖r‖² goes to `then`.
    fn cg_step(&self, x: &mut Vector, r: &mut Vector, p: &Vector, ap: &Vector, then: Option<Recurrence>);

    /// [`cg_step`](Self::cg_step) on the tangent space of spheres, with a diagonal preconditioner. Row by row,
    /// h = Ap − x⟨Ap, x⟩/‖x‖², s += αp, r −= αh and z = weight · r. Then ⟨r, z⟩ goes to [`Recurrence::CgResidual`].
    fn tangent_step(&self, step: TangentStep<'_>);

    /// Fills `out` with numbers that look independent and uniform in (−scale, scale). None is zero.
    fn noise(&self, out: &mut Vector, scale: f64, seed: u32);

    /// Row by row: λ = ⟨g, y⟩/‖y‖², r = g − λy, x⁺ = unit(y − r/(size + |λ|)) and y⁺ = unit(x⁺ + β(x⁺ − x)),
    /// with β from [`Slot::Beta`]. Then about ⟨R, X⁺ − X⟩ goes to [`Recurrence::Momentum`].
    fn sphere_step(&self, step: SphereStep<'_>);

    /// Each row of the shape is the packed lower triangle of a matrix LLᵀ, and becomes that of L⁻¹. A pivot that is not
    /// positive counts as 1.
    fn inverse_cholesky(&self, triangles: &mut Vector, shape: &Shape);

    /// w = clamp(γ + σ(form/2 + c), lower, upper). Then Σ wc − (w − γ)²/(2σ) goes to `then`, where σ = 0 counts as 1.
    fn dual_step(&self, step: DualStep<'_>, then: Recurrence);

    /// Ends a Lanczos run of at most [`scalars::HISTORY_STEPS`] steps, and so lowers the stop flag. The least
    /// eigenvalue of its tridiagonal matrix goes to [`Slot::Ritz`], whether that is below `level` to
    /// [`Slot::IsBelow`], and its unit eigenvector to `weights`, followed by zeros.
    fn ritz(&self, weights: &mut Vector, level: f64);

    /// Projects y onto the set: y = clamp(t·y + (1 − t)·centre), which leaves a y inside it exactly
    /// as it is. Without a radius t = 1. With one, t starts at 0 and each round sets
    /// t² = min(1, (radius² − C)/F), where C = Σ (lower − centre)² over the entries that t clamps,
    /// F = Σ (y − centre)² over the others, and F = 0 gives t = 1. It may overwrite the `Ball` slots.
    fn project(&self, y: &mut Vector, set: &DualSet);
}
