//! Preconditioned L-BFGS in the compact form of Byrd, Nocedal and Schnabel, with its vectors on a back end.
//!
//! With the steps S, the gradient's changes Y, U = H₀Y and the upper triangle R of SᵀY, the direction is
//! −θH₀g − Sa + θUb, where Rb = Sᵀg and Rᵀa = (diag R + θYᵀU)b − θUᵀg. Every product with Y is a difference of two with
//! g, so Y is not stored, and a step takes one read-back.

use nalgebra::{DMatrix, DVector};

use crate::Result;
use crate::backend::{Backend, Scalars, Shape, Vector};

/// The products of a gradient g with the stored vectors.
#[derive(Clone)]
pub struct Products {
    steps: DVector<f64>,
    changes: DVector<f64>,
    /// With the direction, with H₀ times the gradient where that began, and with H₀g.
    pub slope: f64,
    across: f64,
    pub square: f64,
}

pub struct Lbfgs<'a> {
    backend: &'a dyn Backend,
    /// The columns of S and of U, the oldest first. Zeros stand for none.
    pairs: Vec<[Vector; 2]>,
    /// R, YᵀU and θ.
    curvatures: DMatrix<f64>,
    squares: DMatrix<f64>,
    scale: f64,
    pub direction: Vector,
    /// H₀g at the trial point, which the caller writes, and at the current one.
    pub preconditioned: Vector,
    current: Vector,
    products: Products,
    /// The products as they are read, and the direction's coefficients.
    short: [Vector; 2],
}

impl<'a> Lbfgs<'a> {
    pub fn new(backend: &'a dyn Backend, shape: &Shape, pairs: usize) -> Self {
        let ([direction, preconditioned, current], zeros) =
            ([(); 3].map(|()| backend.block(shape)), DVector::zeros(pairs));
        Self {
            backend,
            pairs: (0..pairs).map(|_| [(); 2].map(|()| backend.block(shape))).collect(),
            curvatures: DMatrix::identity(pairs, pairs),
            squares: DMatrix::zeros(pairs, pairs),
            scale: 1.0,
            direction,
            preconditioned,
            current,
            products: Products { steps: zeros.clone(), changes: zeros, slope: 0.0, across: 0.0, square: 0.0 },
            short: [2 * pairs + 3, 2 * pairs].map(|len| backend.zeros(len)),
        }
    }

    /// The next direction is that of steepest descent.
    pub fn forget(&mut self) {
        self.pairs.iter_mut().flatten().for_each(|vector| self.backend.add(vector, 0.0, &[]));
        self.curvatures.fill_with_identity();
        self.squares.fill(0.0);
        self.scale = 1.0;
    }

    /// The products of the gradient at the trial point. The scalars come with them.
    pub fn products(&mut self, gradient: &Vector) -> Result<(Products, Scalars)> {
        let others = [&self.direction, &self.current, &self.preconditioned];
        let (all, count) = (Vec::from_iter(self.pairs.iter().flatten().chain(others)), self.pairs.len());
        self.backend.gram(&mut self.short[0], &all, &[gradient]);
        let (scalars, sums) = self.backend.read_all(&[&self.short[0]])?;
        let [steps, changes] = [0, 1].map(|kind| DVector::from_fn(count, |pair, _| sums[0][2 * pair + kind]));
        let [slope, across, square] = [0, 1, 2].map(|at| sums[0][2 * count + at]);
        Ok((Products { steps, changes, slope, across, square }, scalars))
    }

    /// Goes on from the trial point and learns nothing from it, as when the function or H₀ has changed.
    pub fn move_to(&mut self, products: Products) {
        std::mem::swap(&mut self.current, &mut self.preconditioned);
        self.products = products;
    }

    /// Forms the direction, and returns the slope along it.
    pub fn aim(&mut self) -> f64 {
        let (Products { steps, changes, square, .. }, theta) = (&self.products, self.scale);
        let b = self.curvatures.solve_upper_triangular_unchecked(steps);
        let side = self.curvatures.diagonal().component_mul(&b) + theta * (&self.squares * &b - changes);
        let a = self.curvatures.tr_solve_upper_triangular_unchecked(&side);
        let coefficients: Vec<f64> = a.iter().zip(&b).flat_map(|(a, b)| [-a, theta * b]).collect();
        self.backend.write(&mut self.short[1], 1.0, &coefficients);
        self.backend.add(&mut self.direction, 0.0, &[(-theta, &self.current)]);
        self.backend.accumulate(&mut self.direction, &Vec::from_iter(self.pairs.iter().flatten()), &self.short[1]);
        self.products.slope = theta * (changes.dot(&b) - square) - steps.dot(&a);
        self.products.slope
    }

    /// Goes on from the trial point, which lies this multiple of the direction away. The slope must have risen.
    pub fn step(&mut self, length: f64, mut new: Products) {
        let (old, last) = (&self.products, self.pairs.len() - 1);
        let shifted = |vector: &DVector<f64>, newest: f64| vector.clone().remove_row(0).push(newest);
        // The pair is the direction, and the change of the gradient over the length.
        let own_square = (new.square - 2.0 * new.across + old.square) / length;
        let curvatures = shifted(&(&new.steps - &old.steps), new.slope - old.slope) / length;
        let squares = shifted(&(&new.changes - &old.changes), own_square) / length;
        for (matrix, column) in [(&mut self.curvatures, &curvatures), (&mut self.squares, &squares)] {
            *matrix = matrix.clone().remove_row(0).remove_column(0).resize(last + 1, last + 1, 0.0);
            matrix.set_column(last, column);
        }
        self.squares.fill_lower_triangle_with_upper_triangle();
        if squares[last] > 0.0 {
            self.scale = curvatures[last] / squares[last];
        }
        self.backend.add(&mut self.current, -1.0 / length, &[(1.0 / length, &self.preconditioned)]);
        self.pairs.rotate_left(1);
        let [step, change] = &mut self.pairs[last];
        std::mem::swap(step, &mut self.direction);
        std::mem::swap(change, &mut self.current);
        (new.steps, new.changes) =
            (shifted(&new.steps, new.slope), shifted(&new.changes, (new.square - new.across) / length));
        self.move_to(new);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Cpu;
    use crate::linalg::dot;

    #[test]
    fn with_exact_line_searches_it_ends_on_a_quadratic_as_conjugate_gradients_do() {
        // H₀A has the six eigenvalues 1 to 6.
        let (cpu, n) = (Cpu::<f64>::default(), 60);
        let (inverse, curvature) = (|i: usize| 1.0 / (1.0 + i as f64), |i: usize| ((1 + i) * (1 + i % 6)) as f64);
        let (mut lbfgs, mut gradient) = (Lbfgs::new(&cpu, &Shape::uniform(n, 1), 3), vec![1.0; n]);
        let at = |lbfgs: &mut Lbfgs<'_>, gradient: &[f64]| {
            lbfgs.preconditioned = Vector::from_host((0..n).map(|i| inverse(i) * gradient[i]).collect());
            lbfgs.products(&Vector::from_host(gradient.to_vec())).unwrap().0
        };
        let first = at(&mut lbfgs, &gradient);
        lbfgs.move_to(first);
        for _ in 0..6 {
            assert!(dot(&gradient, &gradient) > 1e-8);
            let (slope, direction) = (lbfgs.aim(), lbfgs.direction.host());
            assert!((slope / dot(&gradient, direction) - 1.0).abs() < 1e-9);
            let image = Vec::from_iter((0..n).map(|i| curvature(i) * direction[i]));
            let length = -slope / dot(&image, direction);
            crate::linalg::add_row(&mut gradient, length, &image);
            let products = at(&mut lbfgs, &gradient);
            lbfgs.step(length, products);
        }
        assert!(dot(&gradient, &gradient) < 1e-20);
    }
}
