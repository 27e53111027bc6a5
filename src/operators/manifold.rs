//! A [`Manifold`] on a back end: its projection, its retraction and its multipliers.
//!
//! Each group of rows, and each trace, has a packed triangle of Λ = sym(VXᵀ)/ρ². The projection takes ΛX off V. The
//! retraction of Z is L⁻¹Z, where LLᵀ is the Λ of Z with itself. The free rows share a last triangle, which is zero.

use std::cell::RefCell;
use std::sync::Arc;

use crate::Result;
use crate::backend::{Backend, Csr, Pairs, Pattern, Shape, Vector};
use crate::linalg::{DeviceSparse, Sparse};
use crate::structure::Manifold;

/// A block diagonal matrix that is filled from the triangles.
struct Spread {
    pattern: Pattern,
    selection: DeviceSparse,
    values: RefCell<Vector>,
}

impl Spread {
    /// From each row's columns, with their places among `count` numbers.
    fn new<R: Iterator<Item = (u32, u32)>>(
        backend: &dyn Backend,
        count: usize,
        rows: impl ExactSizeIterator<Item = R>,
    ) -> Self {
        let (mut csr, mut places) = (Csr { width: rows.len(), starts: vec![0], columns: Vec::new() }, Vec::new());
        for row in rows {
            for (column, place) in row {
                csr.columns.push(column);
                places.push([(place, 1.0)]);
            }
            csr.starts.push(places.len() as u32);
        }
        let values = backend.zeros(places.len()).into();
        Self {
            pattern: backend.pattern(&Arc::new(csr)),
            selection: Sparse::from_rows(count, places).on(backend),
            values,
        }
    }

    /// out = keep · out + scale · this X.
    fn apply(
        &self,
        backend: &dyn Backend,
        out: &mut Vector,
        [keep, scale]: [f64; 2],
        triangles: &Vector,
        x: Block<'_>,
    ) {
        let values = &mut *self.values.borrow_mut();
        backend.product(values, 0.0, 1.0, self.selection.times(triangles, 1), None);
        backend.product(out, keep, scale, self.pattern.times(values, x.0, x.1), None);
    }
}

/// With its width.
type Block<'a> = (&'a Vector, usize);

pub struct DeviceManifold<'a> {
    backend: &'a dyn Backend,
    height: usize,
    pairs: Pairs,
    /// From the pairs' dots to the triangles, and a row for each of those.
    means: DeviceSparse,
    shape: Shape,
    symmetric: Spread,
    lower: Spread,
    /// For each constraint: its place among the triangles, its function, and that function's value in A.
    constraints: Vec<(u32, usize, f64)>,
    /// The dots, and the triangles.
    room: RefCell<[Vector; 2]>,
}

impl<'a> DeviceManifold<'a> {
    /// `None` if every row is free.
    pub fn new(backend: &'a dyn Backend, manifold: &Manifold) -> Option<Self> {
        let (height, radii) = (manifold.radius_squared.len(), &manifold.radius_squared);
        let (mut pairs, mut lengths, mut constraints) = (Vec::new(), Vec::new(), Vec::new());
        let (mut means, mut values) = (Csr { width: 0, starts: vec![0], columns: Vec::new() }, Vec::new());
        // Where each row of a triangle begins.
        let mut firsts = vec![None; height];
        let mut add_mean = |own: &mut dyn Iterator<Item = [u32; 2]>, radius_squared: f64| {
            pairs.extend(own);
            values.resize(pairs.len(), 0.5 / radius_squared);
            means.starts.push(pairs.len() as u32);
            means.height() as u32 - 1
        };
        for group in manifold.groups() {
            lengths.push(group.len() * (group.len() + 1) / 2);
            for (&row, &col) in
                group.iter().enumerate().flat_map(|(at, row)| group[..=at].iter().map(move |c| (row, c)))
            {
                let place = add_mean(&mut std::iter::once([row, col]), radii[row as usize]);
                firsts[row as usize].get_or_insert(place);
            }
        }
        for trace in &manifold.traces {
            let place = add_mean(&mut trace.rows.iter().map(|&row| [row, row]), trace.radius_squared);
            trace.rows.iter().for_each(|&row| firsts[row as usize] = Some(place));
            constraints.push((place, trace.function, trace.value));
            lengths.push(1);
        }
        let free = Some(add_mean(&mut std::iter::empty(), 1.0)).filter(|&place| place > 0)?;
        (means.width, means.columns) = (pairs.len(), (0..pairs.len() as u32).collect());

        let place = |a: u32, b: u32| {
            let before = manifold.block(a as usize).partition_point(|&row| row < a.min(b));
            firsts[a.max(b) as usize].map_or(free, |first| first + before as u32)
        };
        constraints.extend(manifold.constraints.iter().map(|&(entry, function, value)| {
            (place(manifold.pairs[entry][0], manifold.pairs[entry][1]), function, value)
        }));
        let entries = |row: u32| {
            let group = manifold.block(row as usize);
            group.iter().copied().chain(group.is_empty().then_some(row)).map(move |col| (col, place(row, col)))
        };
        let (rows, count) = (0..height as u32, means.height());
        Some(Self {
            backend,
            height,
            symmetric: Spread::new(backend, count, rows.clone().map(|row| entries(row).filter(move |e| e.1 != free))),
            lower: Spread::new(backend, count, rows.map(|row| entries(row).filter(move |entry| entry.0 <= row))),
            room: [pairs.len(), count].map(|len| backend.zeros(len)).into(),
            pairs: backend.pairs(&Arc::new(pairs)),
            means: Sparse::new(means, values).on(backend),
            shape: Shape::of_widths(lengths.iter().copied().chain([1])),
            constraints,
        })
    }

    /// Leaves Λ among the triangles, and returns the width.
    fn form(&self, v: &Vector, x: &Vector) -> usize {
        let ([dots, triangles], width) = (&mut *self.room.borrow_mut(), x.shape(self.height).width);
        self.backend.pair_dots(dots, &self.pairs, v, x, width);
        self.backend.product(triangles, 0.0, 1.0, self.means.times(dots, 1), None);
        width
    }

    /// Makes V tangent at X.
    pub fn project(&self, v: &mut Vector, x: &Vector) {
        let width = self.form(v, x);
        self.symmetric.apply(self.backend, v, [1.0, -1.0], &self.room.borrow()[1], (x, width));
    }

    /// Sets `out` to a point of the manifold near Z.
    pub fn retract(&self, out: &mut Vector, z: &Vector) {
        let width = self.form(z, z);
        let [_, triangles] = &mut *self.room.borrow_mut();
        self.backend.inverse_cholesky(triangles, &self.shape);
        self.lower.apply(self.backend, out, [0.0, 1.0], triangles, (z, width));
    }

    /// Adds to the weights the multipliers that cancel the normal part of the block that was last projected.
    pub fn add_multipliers(&self, weights: &mut [f64]) -> Result<()> {
        let lambda = self.backend.read(&self.room.borrow()[1])?;
        self.constraints
            .iter()
            .for_each(|&(place, function, value)| weights[function] -= lambda[place as usize] / value);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Qmp;
    use crate::backend::Cpu;
    use crate::linalg::{Random, Tall};
    use crate::problem::{Entry, Function};

    #[test]
    fn any_mix_of_rows_is_retracted_and_projected_as_on_the_host() {
        // A group of three, a sphere, a trace on three rows, and the free rows 3 and 8, all interleaved.
        let group = [(0, 0), (0, 4), (0, 6), (4, 4), (4, 6), (6, 6)];
        let mut functions = vec![Function::default(), Function::gram_entry(1, 1, 9.0)];
        functions.extend(group.map(|(row, col)| Function::gram_entry(row, col, 2.0 * f64::from(row == col))));
        let matrix = [2, 5, 7].map(|row| Entry::new(row, row, -3.0)).into();
        functions.push(Function { matrix, constant: 5.0, ..Function::default() });
        let qmp = Qmp::new(9, 1, functions).unwrap();
        let (manifold, cpu) = (Manifold::find(&qmp, 9).with_traces(&qmp), Cpu::<f64>::default());
        let (device, random) = (DeviceManifold::new(&cpu, &manifold).unwrap(), &mut Random::new(1));
        let is_near = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-13);
        for shape in [Shape::uniform(9, 5), Shape::of_widths([4, 2, 1, 3, 4, 6, 4, 2, 1].into_iter())] {
            let [mut x, mut v] = [(); 2].map(|()| Tall::random(&shape, 1.0, random));
            let (mut retracted, mut projected) = (cpu.block(&shape), v.clone().into_vector());
            device.retract(&mut retracted, &x.clone().into_vector());
            manifold.retract(&mut x);
            assert!(is_near(retracted.host(), &x.values) && is_near(&qmp.exact().values(&x), &[0.0; 9]));

            let [mut found, mut expected] = [[0.0; 9]; 2];
            device.project(&mut projected, &retracted);
            device.add_multipliers(&mut found).unwrap();
            manifold.absorb_normal_part(&shape, &x.values, &mut v.values, &mut expected);
            assert!(is_near(projected.host(), &v.values) && is_near(&found, &expected) && !found[1..].contains(&0.0));
        }
    }
}
