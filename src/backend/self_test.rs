//! Runs every kernel at awkward sizes, and compares it with a naive f64 reference.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::gpu::{Adapter, Gpu, Tuning};
use super::{
    Backend, Csr, DualSet, DualStep, HISTORY_STEPS, Recurrence, Scalars, Shape, Slot, SphereStep, TangentStep, Vector,
    noise_at, stop,
};
use crate::linalg::Random;
use crate::{Precision, Result};

/// How one kernel compared with the reference, over all the sizes tried.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KernelCheck {
    /// The kernel's name.
    pub kernel: &'static str,
    /// `F64` or `Mixed`.
    pub precision: Precision,
    /// The largest error, relative to the largest reference value of its case.
    pub error: f64,
    /// The error that rounding can explain.
    pub tolerance: f64,
}

impl KernelCheck {
    /// The error is within the tolerance.
    pub fn passed(&self) -> bool {
        self.error <= self.tolerance
    }
}

impl Adapter {
    /// Checks each kernel in each precision that the adapter has. The sizes include widths from 1
    /// to 107, a single row, empty rows, a row of 10⁵ entries and arrays that span several bindings.
    ///
    /// # Errors
    /// The device may fail to open or to run. A wrong result is a failed check, not an error.
    pub fn test_kernels(&self) -> Result<Vec<KernelCheck>> {
        let (device, queue) = self.open()?;
        let mut all = Vec::new();
        for precision in [Precision::F64, Precision::Mixed].into_iter().skip(usize::from(!self.has_f64())) {
            let mut checks = Vec::new();
            let in_pieces = Tuning { window: 1 << 14, sums_per_lane: 1, ..Tuning::HARDWARE };
            for tuning in [None, Some(in_pieces)] {
                check_kernels(&Gpu::new(device.clone(), queue.clone(), precision, tuning)?, &mut checks)?;
            }
            all.extend(checks);
        }
        Ok(all)
    }
}

/// Adds the results for one back end to `checks`, which keeps the worst for each kernel.
pub fn check_kernels(backend: &dyn Backend, checks: &mut Vec<KernelCheck>) -> Result<()> {
    const LONG_ROWS: [usize; 8] = [2, 100_000, 0, 65, 64, 4160, 129, 4161];
    let uneven = |height: usize| (0..height).map(|row| [3, 0, 9, 1, 0, 30][row % 6]).collect::<Vec<_>>();
    let mut suite = Suite { backend, random: Random::new(1), checks };
    for width in [1, 3, 17] {
        for height in [1, 67, 2500] {
            let shape = Shape::uniform(height, width);
            suite.product(&uneven(height), [&shape; 2])?;
            suite.pair_dots(&shape)?;
            suite.row_kernels(height, width)?;
            suite.tangent_step(height, width)?;
        }
        for (lengths, height) in [(&LONG_ROWS[..], 3000), (&[300, 0, 1], 3), (&[0, 0], 0)] {
            suite.product(lengths, [&Shape::uniform(lengths.len(), width), &Shape::uniform(height, width)])?;
        }
    }
    let ragged = |height: usize| Shape::of_widths((0..height).map(|row| [1, 17, 2, 1, 20][row % 5]));
    let (tall, plain) = (ragged(2500), Shape::uniform(2500, 3));
    for shapes in [[&tall; 2], [&tall, &plain], [&plain, &tall]] {
        suite.product(&uneven(2500), shapes)?;
    }
    suite.product(&LONG_ROWS, [&ragged(LONG_ROWS.len()), &tall])?;
    suite.product(&LONG_ROWS, [&Shape::uniform(LONG_ROWS.len(), 4), &tall])?;
    suite.pair_dots(&tall)?;
    // Even widths are loaded two or four reals at a time.
    for width in [1, 10, 36] {
        for (height, depth) in [(97, 97), (700, 33), (2500, 7)] {
            let shapes = [&Shape::uniform(height, width), &Shape::uniform(depth, width)];
            suite.product_by(Csr::full(height, depth), shapes)?;
        }
    }
    for width in [10, 36, 107] {
        suite.tangent_step(67, width)?;
        suite.product(&[5, 70, 300, 5].repeat(175), [&Shape::uniform(700, width); 2])?;
        suite.pair_dots(&Shape::uniform(700, width))?;
    }
    for (height, width) in [(1, 8), (67, 24), (2500, 40)] {
        suite.sphere_step(height, width)?;
    }
    for len in [0, 1, 63, 4097, 70_001] {
        suite.streaming_kernels(len)?;
        suite.project(len)?;
        suite.dual_step(len)?;
    }
    for orders in [vec![1; 70_001], vec![3; 67], [1, 8, 2, 3].repeat(2500)] {
        suite.inverse_cholesky(&orders)?;
    }
    for steps in [1, 2, 17, HISTORY_STEPS] {
        suite.ritz(steps)?;
    }
    suite.recurrences()
}

struct Suite<'a> {
    backend: &'a dyn Backend,
    random: Random,
    checks: &'a mut Vec<KernelCheck>,
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

const STORE: Recurrence = Recurrence::Store(Slot::First);

impl Suite<'_> {
    /// Values from −1 to 3 that f32 holds exactly. Their sums do not cancel.
    fn vector(&mut self, len: usize) -> (Vec<f64>, Vector) {
        let values: Vec<f64> = (0..len).map(|_| f64::from((4.0 * self.random.uniform() - 1.0) as f32)).collect();
        let vector = self.upload(&values);
        (values, vector)
    }

    fn block(&mut self, shape: &Shape) -> (Vec<f64>, Vector) {
        let (values, mut block) = (self.vector(shape.size()).0, self.backend.block(shape));
        self.backend.write(&mut block, 1.0, &values);
        (values, block)
    }

    fn upload(&self, values: &[f64]) -> Vector {
        self.backend.constant(&Arc::new(values.to_vec()))
    }

    fn record(&mut self, kernel: &'static str, found: &[f64], expected: &[f64]) {
        let size = expected.iter().fold(1.0_f64, |size, value| size.max(value.abs()));
        let errors = found.iter().zip(expected).map(|(found, expected)| (found - expected).abs() / size);
        let mut error = errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max);
        if found.len() != expected.len() {
            error = f64::INFINITY;
        }
        let precision = self.backend.precision();
        let tolerance = if precision == Precision::F64 { 1e-13 } else { 1e-5 };
        match self.checks.iter_mut().find(|check| check.kernel == kernel) {
            Some(check) => check.error = check.error.max(error),
            None => self.checks.push(KernelCheck { kernel, precision, error, tolerance }),
        }
    }

    fn compare(&mut self, kernel: &'static str, found: &Vector, expected: &[f64]) -> Result<()> {
        self.backend.read(found).map(|found| self.record(kernel, &found, expected))
    }

    fn compare_sum(&mut self, kernel: &'static str, expected: f64) -> Result<()> {
        self.backend.read_scalars().map(|scalars| self.record(kernel, &[scalars[Slot::First]], &[expected]))
    }

    fn product(&mut self, row_lengths: &[usize], [shape, of_block]: [&Shape; 2]) -> Result<()> {
        let block_height = of_block.height;
        let mut csr = Csr { width: block_height, starts: vec![0], columns: Vec::new() };
        for &len in row_lengths {
            csr.columns.extend((0..len).map(|_| self.random.below(block_height) as u32));
            csr.starts.push(csr.columns.len() as u32);
        }
        self.product_by(csr, [shape, of_block])
    }

    fn product_by(&mut self, csr: Csr, [shape, of_block]: [&Shape; 2]) -> Result<()> {
        let width = of_block.width;
        let ((s, values), (x, block)) = (self.vector(csr.columns.len()), self.block(of_block));
        let gathered =
            |entry: usize, c: usize| x[of_block.span(csr.columns[entry] as usize)].get(c).map_or(0.0, |x| s[entry] * x);
        let places = (0..csr.height()).flat_map(|row| (0..shape.width_of(row)).map(move |c| (row, c)));
        let sx: Vec<f64> = places.map(|(row, c)| csr.row(row).map(|entry| gathered(entry, c)).sum()).collect();
        let pattern = self.backend.pattern(&Arc::new(csr));
        for (keep, then) in [(0.0, (shape == of_block).then_some(STORE)), (-0.5, None)] {
            let (old, mut out) = self.block(shape);
            self.backend.product(&mut out, keep, 2.0, pattern.times(&values, &block, width), then);
            let expected: Vec<f64> = old.iter().zip(&sx).map(|(old, sx)| keep * old + 2.0 * sx).collect();
            self.compare("product", &out, &expected)?;
            if then.is_some() {
                self.compare_sum("product", dot(&x, &expected))?;
            }
        }
        Ok(())
    }

    fn pair_dots(&mut self, shape: &Shape) -> Result<()> {
        let (height, width) = (shape.height, shape.width);
        let pairs: Vec<[u32; 2]> =
            (0..4 * height).map(|_| [(); 2].map(|()| self.random.below(height) as u32)).collect();
        let [(x, x_block), (y, y_block)] = [(); 2].map(|()| self.block(shape));
        let rows = |i: u32, j: u32| dot(&x[shape.span(i as usize)], &y[shape.span(j as usize)]);
        let expected: Vec<f64> = pairs.iter().map(|&[i, j]| rows(i, j) + rows(j, i)).collect();
        let mut out = self.vector(pairs.len()).1;
        self.backend.pair_dots(&mut out, &self.backend.pairs(&Arc::new(pairs)), &x_block, &y_block, width);
        self.compare("pair_dots", &out, &expected)
    }

    fn row_kernels(&mut self, height: usize, width: usize) -> Result<()> {
        let ((w, weights), (x, block)) = (self.vector(height), self.vector(height * width));
        let mut out = self.backend.zeros(x.len());
        self.backend.scale_rows(&mut out, &weights, &block);
        self.compare("scale_rows", &out, &(0..x.len()).map(|at| w[at / width] * x[at]).collect::<Vec<_>>())?;
        for (out_width, keep) in [(2, 0.0), (18, 1.0)] {
            let (mut expected, mut out) = self.vector(height * out_width);
            self.backend.add_columns(&mut out, keep, &block, height);
            for (at, value) in expected.iter_mut().enumerate().filter(|(at, _)| at % out_width < width) {
                *value = keep * *value + x[at / out_width * width + at % out_width];
            }
            self.compare("add_columns", &out, &expected)?;
        }
        Ok(())
    }

    fn tangent_step(&mut self, height: usize, width: usize) -> Result<()> {
        let [(x, x_block), (p, direction), (ap, mut image), (s, mut solution), (mut r, mut residual)] =
            [(); 5].map(|()| self.vector(height * width));
        let (w, weights) = self.vector(height);
        for ((r, ap), x) in r.chunks_mut(width).zip(ap.chunks(width)).zip(x.chunks(width)) {
            (0..width).for_each(|c| r[c] -= 0.75 * (ap[c] - dot(ap, x) / dot(x, x) * x[c]));
        }
        let z: Vec<f64> = (0..r.len()).map(|at| w[at / width] * r[at]).collect();
        self.backend.write_scalars(&Scalars::with(&[(Slot::Alpha, 0.75), (Slot::Residual, 1.0)]));
        let [image, solution, residual] = [&mut image, &mut solution, &mut residual];
        let (x, weights, direction) = (&x_block, &weights, &direction);
        self.backend.tangent_step(TangentStep { x, weights, direction, image, solution, residual });
        self.backend.read_scalars().map(|sums| self.record("tangent_step", &[sums[Slot::Residual]], &[dot(&r, &z)]))?;
        self.backend.write_scalars(&Scalars::default());
        self.compare("tangent_step", solution, &s.iter().zip(&p).map(|(s, p)| s + 0.75 * p).collect::<Vec<_>>())?;
        self.compare("tangent_step", residual, &r)?;
        self.compare("tangent_step", image, &z)
    }

    fn sphere_step(&mut self, height: usize, width: usize) -> Result<()> {
        let unit = |row: &[f64]| row.iter().map(|value| value / dot(row, row).sqrt()).collect::<Vec<_>>();
        let mix = |a: &[f64], scale: f64, b: &[f64]| a.iter().zip(b).map(|(a, b)| a + scale * b).collect::<Vec<_>>();
        let [x, y] = [(); 2].map(|()| self.vector(height * width).0.chunks(width).flat_map(unit).collect::<Vec<_>>());
        let ((g, gradient), beta, sizes) = (self.vector(x.len()), 0.75, self.upload(&vec![2.0; height]));
        let mut expected: [Vec<f64>; 4] = Default::default();
        for ((x, y), g) in x.chunks(width).zip(y.chunks(width)).zip(g.chunks(width)) {
            let r = mix(g, -dot(g, y), y);
            let next = unit(&mix(y, -1.0 / (2.0 + dot(g, y).abs()), &r));
            let rows = [unit(&mix(&next, beta, &mix(&next, -1.0, x))), next, vec![dot(g, y)], vec![dot(&r, &r).sqrt()]];
            expected.iter_mut().zip(rows).for_each(|(all, row)| all.extend(row));
        }
        let mut found = [self.upload(&y), self.upload(&x), self.backend.zeros(height), self.backend.zeros(height)];
        let [ahead, x, multipliers, norms] = &mut found;
        self.backend.write_scalars(&Scalars::with(&[(Slot::Beta, beta)]));
        self.backend.sphere_step(SphereStep { x, ahead, gradient: &gradient, sizes: &sizes, multipliers, norms });
        found.iter().zip(&expected).try_for_each(|(found, expected)| self.compare("sphere_step", found, expected))?;
        // With X = Y there is no momentum, so the step goes downhill.
        let [ahead, x, multipliers, norms] = &mut found;
        self.backend.combine(x, 0.0.into(), &[(1.0.into(), ahead)], None);
        self.backend.write_scalars(&Scalars::default());
        self.backend.sphere_step(SphereStep { x, ahead, gradient: &gradient, sizes: &sizes, multipliers, norms });
        self.backend.read_scalars().map(|scalars| self.record("sphere_step", &[scalars[Slot::Beta]], &[0.25]))
    }

    fn streaming_kernels(&mut self, len: usize) -> Result<()> {
        let backend = self.backend;
        let (host, device): (Vec<Vec<f64>>, Vec<Vector>) = (0..7).map(|_| self.vector(len)).unzip();
        let device: Vec<&Vector> = device.iter().collect();
        let mix = |old: &[f64], keep: f64, weights: &[f64]| -> Vec<f64> {
            (0..len).map(|at| keep * old[at] + weights.iter().zip(&host).map(|(w, v)| w * v[at]).sum::<f64>()).collect()
        };
        backend.write_scalars(&Scalars::with(&[(Slot::Alpha, 0.75), (Slot::Beta, -1.5)]));
        let terms = [(Slot::Alpha.times(2.0), device[0]), (0.25.into(), device[1])];
        for (count, keep, value) in [(0, 3.0.into(), 3.0), (1, 0.0.into(), 0.0), (2, Slot::Beta.times(1.0), -1.5)] {
            let (old, mut out) = self.vector(len);
            backend.combine(&mut out, keep, &terms[..count], (count > 0).then_some(STORE));
            let expected = mix(&old, value, &[1.5, 0.25][..count]);
            self.compare("combine", &out, &expected)?;
            if count > 0 {
                self.compare_sum("combine", dot(&expected, &expected))?;
            }
        }

        let ((old, mut out), (w, weights)) = (self.vector(len), self.vector(7));
        backend.accumulate(&mut out, &device, &weights);
        self.compare("accumulate", &out, &mix(&old, 1.0, &w))?;

        backend.noise(&mut out, 2.0, u32::MAX - 6);
        let noise: Vec<f64> = (0..len as u32).map(|at| 2.0 * f64::from(noise_at(u32::MAX - 6, at))).collect();
        self.compare("noise", &out, &noise)?;

        backend.dot(device[0], device[1], STORE);
        self.compare_sum("dot", dot(&host[0], &host[1]))?;

        let mut gram = self.vector(14).1;
        backend.gram(&mut gram, &device, &device[..2]);
        self.compare("gram", &gram, &(0..14).map(|at| dot(&host[at / 2], &host[at % 2])).collect::<Vec<_>>())?;

        let [(old_x, mut x), (old_r, mut r)] = [(); 2].map(|()| self.vector(len));
        backend.cg_step(&mut x, &mut r, device[0], device[1], Some(STORE));
        let residual = mix(&old_r, 1.0, &[0.0, -0.75]);
        self.compare("cg_step", &x, &mix(&old_x, 1.0, &[0.75]))?;
        self.compare("cg_step", &r, &residual)?;
        self.compare_sum("cg_step", dot(&residual, &residual))?;

        backend.write_scalars(&Scalars::with(&[(Slot::Stop, stop::CONVERGED), (Slot::First, 7.0)]));
        backend.combine(&mut r, 0.0.into(), &terms[..1], Some(STORE));
        self.compare("stop flag", &r, &residual)?;
        self.compare_sum("stop flag", 7.0)?;
        backend.write_scalars(&Scalars::default());
        Ok(())
    }

    /// The reference is a dense factorisation. The first matrix is zero.
    fn inverse_cholesky(&mut self, orders: &[usize]) -> Result<()> {
        let (mut given, mut expected) = (vec![0.0], vec![1.0]);
        for &order in orders {
            let half = DMatrix::from_fn(order, order, |row, col| self.random.uniform() + 2.0 * f64::from(row == col));
            let (matrix, identity) = (&half * half.transpose(), DMatrix::identity(order, order));
            let inverse =
                nalgebra::Cholesky::new_unchecked(matrix.clone()).l().solve_lower_triangular_unchecked(&identity);
            for place in (0..order).flat_map(|row| (0..=row).map(move |col| (row, col))) {
                given.push(matrix[place]);
                expected.push(inverse[place]);
            }
        }
        let shape = Shape::of_widths([1].iter().chain(orders).map(|order| order * (order + 1) / 2));
        let mut triangles = self.upload(&given);
        self.backend.inverse_cholesky(&mut triangles, &shape);
        self.compare("inverse_cholesky", &triangles, &expected)
    }

    fn dual_step(&mut self, len: usize) -> Result<()> {
        let [(f, forms), (c, constants), (gamma, mut weights)] = [(); 3].map(|()| self.vector(len));
        let most = |i: usize| if i % 5 < 2 { 0.25 } else { DualSet::UNBOUNDED };
        let (sigma, least) = (|i: usize| (i % 3) as f64, |i: usize| -f64::from(i % 6 < 4) * DualSet::UNBOUNDED);
        let [penalties, lower, upper] =
            [sigma as fn(usize) -> f64, least, most].map(|of| self.upload(&Vec::from_iter((0..len).map(of))));
        let w = Vec::from_iter((0..len).map(|i| (gamma[i] + sigma(i) * (f[i] / 2.0 + c[i])).clamp(least(i), most(i))));
        let sum = (0..len).map(|i| w[i] * c[i] - (w[i] - gamma[i]).powi(2) / (2.0 * sigma(i).max(1.0))).sum();
        let [forms, constants, penalties, lower, upper] = [&forms, &constants, &penalties, &lower, &upper];
        let weights = &mut weights;
        self.backend.dual_step(DualStep { weights, forms, constants, penalties, lower, upper }, STORE);
        self.compare("dual_step", weights, &w)?;
        self.compare_sum("dual_step", sum)
    }

    /// The reference finds the ball's scale by bisection.
    fn project(&mut self, len: usize) -> Result<()> {
        let (y, centre) = (self.vector(len).0, self.vector(len).0);
        let lower: Vec<f64> = (0..len).map(|i| [centre[i], centre[i].floor(), -DualSet::UNBOUNDED][i % 3]).collect();
        let size = (len as f64).sqrt();
        for (radius, top) in
            [(Some(0.3 * size), DualSet::UNBOUNDED), (Some(9.0 * size), DualSet::UNBOUNDED), (None, 0.5)]
        {
            let upper: Vec<f64> = centre.iter().map(|centre| centre + top).collect();
            let at =
                |t: f64| (0..len).map(|i| (centre[i] + t * (y[i] - centre[i])).clamp(lower[i], upper[i])).collect();
            let (mut inside, mut outside) = (0.0, 1.0);
            for _ in 0..55 {
                let middle = (inside + outside) / 2.0;
                let point: Vec<f64> = at(middle);
                let distance = point.iter().zip(&centre).map(|(p, c)| (p - c).powi(2)).sum::<f64>().sqrt();
                if radius.is_none_or(|radius| distance <= radius) { inside = middle } else { outside = middle }
            }
            let [mut out, centre, lower, upper] = [&y, &centre, &lower, &upper].map(|values| self.upload(values));
            self.backend.project(&mut out, &DualSet { centre, lower, upper, radius, rounds: 8 });
            self.compare("project", &out, &at(inside))?;
        }
        Ok(())
    }

    /// The reference is a dense eigenvalue routine. One low diagonal entry separates the least eigenvalue.
    fn ritz(&mut self, steps: usize) -> Result<()> {
        let (mut alpha, beta) = (self.vector(steps).0, self.vector(steps).0);
        alpha[steps / 3] -= 8.0;
        let (mut scalars, mut dense) = (Scalars::default(), DMatrix::zeros(steps + 1, steps + 1));
        for (j, (&alpha, beta)) in alpha.iter().zip(beta.iter().map(|beta| beta.abs())).enumerate() {
            scalars.0[Slot::History as usize + 2 * j..][..2].copy_from_slice(&[alpha, beta]);
            (dense[(j, j)], dense[(j + 1, j)], dense[(j, j + 1)]) = (alpha, beta, beta);
        }
        let eigen = dense.resize(steps, steps, 0.0).symmetric_eigen();
        let (at, lowest) = eigen.eigenvalues.argmin();
        (scalars[Slot::Steps], scalars[Slot::Stop]) = (steps as f64, stop::CONVERGED);
        for (level, is_below) in [(lowest - 0.01, 0.0), (lowest + 0.01, 1.0)] {
            let mut weights = self.vector(steps + 2).1;
            self.backend.write_scalars(&scalars);
            self.backend.ritz(&mut weights, level);
            let (found, vectors) = self.backend.read_all(&[&weights])?;
            let sign = dot(&vectors[0], eigen.eigenvectors.column(at).as_slice()).signum();
            self.record("ritz", &vectors[0], &[(eigen.eigenvectors.column(at) * sign).as_slice(), &[0.0; 2]].concat());
            let slots = [Slot::Ritz, Slot::IsBelow, Slot::Stop].map(|slot| found[slot]);
            self.record("ritz", &slots, &[lowest, is_below, 0.0]);
        }
        Ok(())
    }

    /// Each branch of each recurrence, from states whose results are exact.
    fn recurrences(&mut self) -> Result<()> {
        use Recurrence::*;
        use Slot::*;
        type Values<'a> = &'a [(Slot, f64)];
        let cases: [(Recurrence, f64, Values<'_>, Values<'_>); 16] = [
            (CgStart, 4.0, &[(Reduction, 0.25)], &[(Residual, 4.0), (DirectionSquared, 4.0), (Target, 1.0)]),
            (CgStart, 4.0, &[(Target, 5.0)], &[(Residual, 4.0), (DirectionSquared, 4.0), (Stop, stop::CONVERGED)]),
            (
                CgCurvature,
                8.0,
                &[(Residual, 4.0), (DirectionSquared, 4.0)],
                &[(Alpha, 0.5), (Decrease, 1.0), (StepSquared, 1.0), (Steps, 1.0)],
            ),
            (CgCurvature, -1.0, &[(Residual, 4.0)], &[(Pending, stop::NEGATIVE_CURVATURE), (Steps, 1.0)]),
            (
                CgCurvature,
                1.0,
                &[(Residual, 4.0), (RadiusSquared, 9.0), (StepSquared, 1.0), (StepAlong, 2.0), (DirectionSquared, 4.0)],
                &[(Alpha, 1.0), (Decrease, 3.5), (StepSquared, 9.0), (Steps, 1.0), (Pending, stop::BOUNDARY)],
            ),
            (
                CgResidual,
                2.0,
                &[(Residual, 4.0), (Alpha, 0.5), (DirectionSquared, 4.0), (Target, 2.0)],
                &[(Beta, 0.5), (StepAlong, 1.0), (DirectionSquared, 3.0), (Residual, 2.0), (Stop, stop::CONVERGED)],
            ),
            (
                CgResidual,
                1.0,
                &[(Residual, 1.0), (Pending, stop::BOUNDARY)],
                &[(Beta, 1.0), (DirectionSquared, 1.0), (Stop, stop::BOUNDARY)],
            ),
            (
                CgResidual,
                1.0,
                &[(Residual, 1.0), (Decrease, 3.0), (MaxDecrease, 2.0)],
                &[(Beta, 1.0), (DirectionSquared, 1.0), (Stop, stop::BOUNDARY)],
            ),
            (Momentum, -1.0, &[(Steps, 8.0)], &[(Steps, 9.0), (Beta, 0.75)]),
            (Momentum, 1.0, &[(Steps, 9.0), (Beta, 0.75)], &[(Steps, 0.0), (Beta, 0.0)]),
            (AdaGrad, 7.0, &[(Squares, 9.0)], &[(Squares, 16.0), (Length, 0.25)]),
            (AdaGrad, 0.0, &[(Length, 1.0)], &[(Length, 0.0)]),
            (LanczosStart, 4.0, &[(Steps, 9.0), (Beta, 3.0)], &[(Steps, 0.0), (Beta, 0.0), (Inverse, 0.5)]),
            (LanczosDiagonal, 3.0, &[(Steps, 64.0)], &[(Alpha, 3.0), (History, 3.0)]),
            (LanczosOffDiagonal, 4.0, &[], &[(Beta, 2.0), (Inverse, 0.5), (Steps, 1.0)]),
            (
                LanczosOffDiagonal,
                4.0,
                &[(Alpha, -8.0), (Reduction, 0.5)],
                &[(Beta, 2.0), (Steps, 1.0), (Stop, stop::CONVERGED)],
            ),
        ];
        for (recurrence, sum, before, changes) in cases {
            self.backend.write_scalars(&Scalars::with(before));
            self.backend.dot(&self.upload(&[sum]), &self.upload(&[1.0]), recurrence);
            let mut expected = Scalars::with(&[before, changes].concat());
            if recurrence == LanczosOffDiagonal {
                expected.0[History as usize + 1] = 2.0;
            }
            let found = self.backend.read_scalars()?;
            self.record("recurrence", &found.0, &expected.0);
        }
        self.backend.write_scalars(&Scalars::default());
        Ok(())
    }
}
