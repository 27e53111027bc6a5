//! The kernels on the CPU, on the current rayon pool. Each runs at once.

pub mod machine;
mod manifold;
mod pair_dots;
mod product;
mod real;
pub mod stream;

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use machine::CHUNK;
use product::{Multiply, Rows};
use real::Real;

use super::traffic::Traffic;
use super::{
    Backend, Csr, DualSet, DualStep, Factor, Opaque, Pairs, Pattern, Product, Recurrence, Scalars, Shape, Slot,
    SphereStep, TangentStep, Vector, noise_at,
};
use crate::linalg::Tridiagonal;
use crate::run::zeroed;
use crate::{Precision, Result, Work};

/// The CPU back end, in f64 or f32.
pub struct Cpu<T> {
    scalars: RefCell<Scalars>,
    traffic: Traffic,
    real: PhantomData<T>,
}

fn view<T: Real>(vector: &Vector) -> &[T] {
    vector.data.get::<Arc<Vec<T>>>()
}

fn view_mut<T: Real>(vector: &mut Vector) -> &mut [T] {
    Arc::make_mut(vector.data.get_mut::<Arc<Vec<T>>>()).as_mut_slice()
}

fn convert<A: Copy + Sync, B: Send>(out: &mut [B], values: &[A], change: impl Fn(A) -> B + Sync) {
    machine::for_chunks(out, (values.len(), CHUNK, 1), |range, out| {
        out.iter_mut().zip(&values[range]).for_each(|(out, &value)| *out = change(value));
    });
}

impl Vector {
    /// Hands host values to the f64 CPU back end.
    pub fn from_host(values: Vec<f64>) -> Self {
        Self { len: values.len(), data: Opaque::new(Arc::new(values)), ragged: None }
    }

    /// The values of a vector of the f64 CPU back end.
    pub fn host(&self) -> &[f64] {
        view(self)
    }

    /// The same values as a constant of any back end.
    pub fn host_on(&self, backend: &dyn Backend) -> Self {
        Self { ragged: self.ragged.clone(), ..backend.constant(self.data.get()) }
    }

    pub fn into_host(mut self) -> Vec<f64> {
        Arc::unwrap_or_clone(std::mem::take(self.data.get_mut::<Arc<Vec<f64>>>()))
    }

    pub fn host_mut(&mut self) -> &mut [f64] {
        view_mut(self)
    }
}

impl<T: Real> Default for Cpu<T> {
    fn default() -> Self {
        Self { scalars: RefCell::default(), traffic: Traffic::new(size_of::<T>()), real: PhantomData }
    }
}

impl<T: Real> Cpu<T> {
    /// Runs a kernel unless the stop flag is up, and feeds the sum that it returns to `then`.
    fn reduce(&self, then: Option<Recurrence>, kernel: impl FnOnce() -> f64) {
        if self.scalars.borrow()[Slot::Stop] == 0.0 {
            self.traffic.update(|work| work.dispatches += 1);
            let sum = self.traffic.timed(kernel);
            if let Some(recurrence) = then {
                self.scalars.borrow_mut().apply(recurrence, sum);
            }
        }
    }

    fn launch(&self, kernel: impl FnOnce()) {
        self.reduce(None, || {
            kernel();
            0.0
        });
    }
}

impl<T: Real> Backend for Cpu<T> {
    fn precision(&self) -> Precision {
        T::PRECISION
    }

    fn batch(&self, _: usize) -> usize {
        1
    }

    fn work(&self) -> Work {
        self.traffic.work()
    }

    fn kernel_seconds(&self) -> f64 {
        self.traffic.seconds()
    }

    fn zeros(&self, len: usize) -> Vector {
        Vector { len, data: Opaque::new(Arc::new(zeroed::<T>(len))), ragged: None }
    }

    fn constant(&self, values: &Arc<Vec<f64>>) -> Vector {
        Vector { len: values.len(), data: Opaque::new(self.traffic.timed(|| T::share(values))), ragged: None }
    }

    fn pattern(&self, csr: &Arc<Csr>) -> Pattern {
        Pattern(Opaque::new(Rows::new(csr)))
    }

    fn pairs(&self, pairs: &Arc<Vec<[u32; 2]>>) -> Pairs {
        Pairs(Opaque::new(Arc::clone(pairs)))
    }

    fn write(&self, out: &mut Vector, scale: f64, values: &[f64]) {
        self.traffic.timed(|| convert(view_mut::<T>(out), values, |value| T::of(scale * value)));
    }

    fn read(&self, vector: &Vector) -> Result<Vec<f64>> {
        let mut out = zeroed(vector.len);
        self.traffic.timed(|| convert(&mut out, view::<T>(vector), T::wide));
        Ok(out)
    }

    fn write_scalars(&self, scalars: &Scalars) {
        self.scalars.borrow_mut().clone_from(scalars);
    }

    fn read_all(&self, vectors: &[&Vector]) -> Result<(Scalars, Vec<Vec<f64>>)> {
        Ok((self.scalars.borrow().clone(), vectors.iter().map(|vector| self.read(vector)).collect::<Result<_>>()?))
    }

    fn product(&self, out: &mut Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>) {
        let Product { pattern, values, block, width } = product;
        let multiply =
            Multiply::<T> { rows: pattern.0.get(), values: view(values), block: view(block), width, keep, scale };
        self.traffic.product(&multiply.rows.csr, out, 1 + usize::from(keep != 0.0) + usize::from(then.is_some()));
        let ragged = product.ragged_shapes(out, &multiply.rows.csr);
        self.reduce(then, || multiply.run(view_mut(out), ragged, then.is_some()));
    }

    fn pair_dots(&self, out: &mut Vector, pairs: &Pairs, x: &Vector, y: &Vector, width: usize) {
        let pairs = pairs.0.get::<Arc<Vec<[u32; 2]>>>();
        self.traffic.pair_dots(pairs.len(), x, width);
        self.launch(|| match &x.ragged {
            Some(shape) => pair_dots::ragged::<T>(view_mut(out), pairs, view(x), view(y), shape),
            None => pair_dots::uniform::<T>(view_mut(out), pairs, view(x), view(y), width),
        });
    }

    fn combine(&self, out: &mut Vector, keep: Factor, terms: &[(Factor, &Vector)], then: Option<Recurrence>) {
        let value = |factor: Factor| T::of(self.scalars.borrow().value(factor));
        let keep = (keep != 0.0.into()).then(|| value(keep));
        let terms: Vec<(T, &[T])> = terms.iter().map(|&(factor, term)| (value(factor), view(term))).collect();
        self.traffic.stream(1 + usize::from(keep.is_some()) + terms.len(), out);
        self.reduce(then, || stream::combine(view_mut(out), keep, &terms, then.is_some()));
    }

    fn accumulate(&self, out: &mut Vector, basis: &[&Vector], weights: &Vector) {
        let terms: Vec<(T, &[T])> =
            view(weights).iter().zip(basis).map(|(&weight, term)| (weight, view(term))).collect();
        self.traffic.stream(2 + terms.len(), out);
        self.reduce(None, || stream::combine(view_mut(out), Some(T::of(1.0)), &terms, false));
    }

    fn dot(&self, x: &Vector, y: &Vector, then: Recurrence) {
        self.traffic.stream(2, x);
        self.reduce(Some(then), || stream::long_dot::<T>(view(x), view(y)));
    }

    fn gram(&self, out: &mut Vector, left: &[&Vector], right: &[&Vector]) {
        left.iter().chain(right).for_each(|vector| self.traffic.stream(1, vector));
        let [left, right] = [left, right].map(|side| side.iter().map(|vector| view::<T>(vector)).collect::<Vec<_>>());
        self.launch(|| stream::gram(view_mut(out), &left, &right));
    }

    fn scale_rows(&self, out: &mut Vector, weights: &Vector, x: &Vector) {
        self.traffic.stream(2, x);
        self.traffic.stream(1, weights);
        let (width, weights, x) = (x.len / weights.len.max(1), view::<T>(weights), view::<T>(x));
        self.launch(|| stream::scale_rows(view_mut(out), weights, x, width));
    }

    fn add_columns(&self, out: &mut Vector, keep: f64, x: &Vector, height: usize) {
        self.traffic.stream(2 + usize::from(keep != 0.0), if x.len < out.len { x } else { out });
        let (out_width, width, x) = (out.len / height, x.len / height, view::<T>(x));
        let add = |row: usize, out: &mut [T]| {
            for (out, &x) in out.iter_mut().zip(&x[row * width..(row + 1) * width]) {
                *out = if keep == 0.0 { x } else { T::of(keep) * *out + x };
            }
        };
        self.launch(|| stream::for_rows(view_mut(out), out_width, add));
    }

    fn cg_step(&self, x: &mut Vector, r: &mut Vector, p: &Vector, ap: &Vector, then: Option<Recurrence>) {
        self.traffic.stream(6, p);
        let alpha = self.scalars.borrow()[Slot::Alpha];
        self.reduce(then, || stream::cg_step::<T>(view_mut(x), view_mut(r), view(p), view(ap), alpha, then.is_some()));
    }

    fn tangent_step(&self, step: TangentStep<'_>) {
        let TangentStep { x, weights, direction, image, solution, residual } = step;
        self.traffic.stream(8, x);
        self.traffic.stream(1, weights);
        let alpha = self.scalars.borrow()[Slot::Alpha];
        let written = (view_mut(image), (view_mut(solution), view_mut(residual)));
        self.reduce(Some(Recurrence::CgResidual), || {
            manifold::tangent_step::<T>(written, [x, direction].map(view), view(weights), alpha)
        });
    }

    fn noise(&self, out: &mut Vector, scale: f64, seed: u32) {
        self.traffic.stream(1, out);
        let (len, scale) = (out.len, T::of(scale));
        self.launch(|| {
            machine::for_chunks(view_mut::<T>(out), (len, CHUNK, 4), |range, out| {
                out.iter_mut().zip(range).for_each(|(out, at)| *out = scale * T::of(noise_at(seed, at as u32).into()));
            });
        });
    }

    fn sphere_step(&self, step: SphereStep<'_>) {
        let SphereStep { x, ahead, gradient, sizes, multipliers, norms } = step;
        self.traffic.stream(5, x);
        self.traffic.stream(3, sizes);
        let (width, beta) = (x.len / sizes.len, self.scalars.borrow()[Slot::Beta]);
        let (blocks, per_row) = ((view_mut(x), view_mut(ahead)), (view_mut(multipliers), view_mut(norms)));
        let written = manifold::Written { width, blocks, per_row };
        self.reduce(Some(Recurrence::Momentum), || manifold::step::<T>(written, view(gradient), view(sizes), beta));
    }

    fn inverse_cholesky(&self, triangles: &mut Vector, shape: &Shape) {
        self.traffic.stream(2, triangles);
        self.launch(|| manifold::inverse_cholesky::<T>(view_mut(triangles), shape));
    }

    fn dual_step(&self, step: DualStep<'_>, then: Recurrence) {
        let DualStep { weights, forms, constants, penalties, lower, upper } = step;
        self.traffic.stream(7, weights);
        let given = [forms, constants, penalties, lower, upper].map(view);
        self.reduce(Some(then), || stream::dual_step::<T>(view_mut(weights), given));
    }

    fn ritz(&self, weights: &mut Vector, level: f64) {
        self.scalars.borrow_mut()[Slot::Stop] = 0.0;
        self.launch(|| {
            let (scalars, mut matrix) = (&mut *self.scalars.borrow_mut(), Tridiagonal::default());
            matrix.extend(scalars);
            let (value, vector) = matrix.lowest_pair();
            (scalars[Slot::Ritz], scalars[Slot::IsBelow]) = (value, f64::from(value < level));
            let padded = vector.into_iter().chain(std::iter::repeat(0.0));
            view_mut(weights).iter_mut().zip(padded).for_each(|(weight, value)| *weight = T::of(value));
        });
    }

    fn project(&self, y: &mut Vector, set: &DualSet) {
        self.traffic.stream(5 + set.radius.map_or(0, |_| 3 * set.rounds), y);
        let bounds = [&set.centre, &set.lower, &set.upper].map(view::<T>);
        self.launch(|| stream::project(view_mut(y), bounds, set.radius, set.rounds));
    }
}
