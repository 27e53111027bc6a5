//! A problem on spheres, as a homogeneous function of unit rows.
//!
//! A further row stands for the constant 1, if there is a B. It is as free as the others: held, it would leave
//! the turning of all the rest as a slow mode. The rows are in the order of [`Layout::order`].

use std::cell::RefCell;

use crate::backend::{Backend, Recurrence, Vector};
use crate::linalg::{DeviceSparse, Sparse, Tall, Turn, add_row};
use crate::operators::Layout;
use crate::problem::RankOne;
use crate::structure::Manifold;

/// The objective is `constant` + ⟨X, AX⟩/2.
pub struct UnitRows<'a> {
    backend: &'a dyn Backend,
    pub height: usize,
    /// The new number of each row.
    places: &'a [u32],
    radii: Vec<f64>,
    pub constant: f64,
    /// Σ |entries| of each row of A.
    pub sizes: Vec<f64>,
    /// A without its diagonal, which is constant on the spheres.
    matrix: DeviceSparse,
    /// For rank-one terms: G, GᵀW, and room for GX.
    terms: Option<([DeviceSparse; 2], usize, RefCell<Vector>)>,
}

impl<'a> UnitRows<'a> {
    pub fn new(backend: &'a dyn Backend, layout: &'a Layout, manifold: &Manifold) -> Self {
        let (Layout { qmp, pattern, assembly, .. }, objective) = (layout, layout.qmp.objective());
        let radii: Vec<f64> = manifold.radius_squared.iter().map(|square| square.sqrt()).collect();
        let ((order, places), mut border) = (layout.order(), vec![0.0; qmp.n]);
        objective.linear.entries(qmp.k).for_each(|entry| border[entry.at().0] = entry.value * radii[entry.at().0]);
        let height = qmp.n + usize::from(!objective.linear.is_zero());

        let has_border = |row: usize| border[row] != 0.0;
        let bordered = || (0..).zip(order).map(|(at, &row)| (at, border[row as usize])).filter(|entry| entry.1 != 0.0);
        // Each row has one diagonal entry, from its constraint, and every other is the objective's alone.
        let lengths =
            order.iter().map(|&row| pattern.row(row as usize).len() - 1 + usize::from(has_border(row as usize)));
        let lengths = lengths.chain((height > qmp.n).then(|| bordered().count()));
        let matrix = Sparse::of_lengths(height, lengths, |place, columns, values| {
            let mut slots = columns.iter_mut().zip(values);
            let mut put = |entry: (u32, f64)| slots.next().into_iter().for_each(|slot| (*slot.0, *slot.1) = entry);
            let Some(row) = order.get(place).map(|&row| row as usize) else { return bordered().for_each(put) };
            for (at, &col) in pattern.row(row).zip(&pattern.columns[pattern.row(row)]).filter(|e| *e.1 as usize != row)
            {
                let value = assembly.values[assembly.csr.starts[at] as usize];
                put((places[col as usize], value * radii[row] * radii[col as usize]));
            }
            if has_border(row) {
                put((qmp.n as u32, border[row]));
            }
        });
        let size =
            |row: usize, out: &mut [f64]| out[0] = matrix.values[matrix.csr.row(row)].iter().map(|v| v.abs()).sum();
        let mut sizes = Tall::from_rows(height, 1, size).values;
        let vectors = |weight: fn(&RankOne) -> f64| {
            let (places, radii) = (&places, &radii);
            let rows = objective.rank_one.iter().map(|term| {
                term.vector.iter().map(move |&(row, g)| (places[row as usize], weight(term) * g * radii[row as usize]))
            });
            Sparse::from_rows(height, rows)
        };
        for term in objective.rank_one {
            let reach = term.weight.abs() * term.reach(&radii);
            term.vector
                .iter()
                .for_each(|&(row, g)| sizes[places[row as usize] as usize] += reach * g.abs() * radii[row as usize]);
        }
        let terms = (!objective.rank_one.is_empty()).then(|| {
            let both = [vectors(|_| 1.0), vectors(|term| term.weight).transposed()].map(|sparse| sparse.on(backend));
            (both, objective.rank_one.len(), RefCell::new(backend.zeros(0)))
        });
        let diagonal = objective.matrix.iter().filter(|entry| entry.row == entry.col);
        let constant = objective.constant + diagonal.map(|e| e.value * radii[e.at().0].powi(2) / 2.0).sum::<f64>();
        Self { backend, height, places, radii, constant, sizes, matrix: matrix.on(backend), terms }
    }

    /// out = keep · out + AX, then ⟨X, out⟩ goes to `then`.
    pub fn apply(&self, out: &mut Vector, mut keep: f64, x: &Vector, then: Option<Recurrence>) {
        let (backend, width) = (self.backend, x.len / self.height);
        if let Some(([forward, back], count, along)) = &self.terms {
            let along = &mut *along.borrow_mut();
            if along.len != count * width {
                *along = backend.zeros(count * width);
            }
            backend.product(along, 0.0, 1.0, forward.times(x, width), None);
            backend.product(out, std::mem::replace(&mut keep, 1.0), 1.0, back.times(along, width), None);
        }
        backend.product(out, keep, 1.0, self.matrix.times(x, width), then);
    }

    /// In the new order. Any further row is zero.
    pub fn rows_of(&self, x: &Tall, width: usize) -> Tall {
        let mut rows = Tall::zeros(self.height, width);
        self.places.iter().enumerate().for_each(|(row, &place)| add_row(rows.row_mut(place as usize), 1.0, x.row(row)));
        rows
    }

    /// The QMP's X, turned so that any further row lies along the first axis.
    pub fn x_of(&self, rows: &Tall) -> Tall {
        let Self { places, radii, .. } = self;
        let turn = Turn::onto_axes((places.len()..self.height).map(|row| rows.row(row)));
        Tall::from_rows(places.len(), rows.width, |row, out| {
            add_row(out, radii[row], rows.row(places[row] as usize));
            turn.apply(out);
        })
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::Qmp;
    use crate::backend::Cpu;
    use crate::linalg::{Random, Shape, dot};
    use crate::problem::{Entry, Exact, Function, Linear};

    #[test]
    fn the_objective_is_the_qmps_own_at_any_unit_rows() {
        let (n, random, cpu) = (30, &mut Random::new(1), Cpu::<f64>::default());
        let mut entries = |cols| {
            (0..60).map(|_| Entry::new(random.below(n), random.below(cols), random.normal())).collect::<Vec<_>>()
        };
        let objective = Function {
            matrix: entries(n).into_iter().map(Entry::upper).collect(),
            rank_one: vec![RankOne { weight: -0.7, vector: (3..20).map(|row| (row, f64::from(row))).collect() }],
            linear: Linear::Sparse(entries(1)[..9].to_vec()),
            constant: 5.0,
            inequality: false,
        };
        let spheres = (0..n).map(|row| Function::gram_entry(row, row, 1.0 + row as f64));
        let qmp = Qmp::new(n, 1, std::iter::once(objective).chain(spheres).collect()).unwrap();
        let layout = Layout::new(&qmp);
        let unit = UnitRows::new(&cpu, &layout, &Manifold::find(&qmp, 1));

        let rows = Tall::random(&Shape::uniform(n + 1, 3), 1.0, random).to_matrix();
        let rows = Tall::from_matrix(&DMatrix::from_fn(n + 1, 3, |row, col| rows[(row, col)] / rows.row(row).norm()));
        let mut image = cpu.zeros(rows.values.len());
        unit.apply(&mut image, 0.0, &rows.clone().into_vector(), None);
        let values = Exact { qmp: &qmp, remainder: None }.values(&unit.x_of(&rows));
        assert!((unit.constant + dot(image.host(), &rows.values) / 2.0 - values[0]).abs() < 1e-9);
        assert!(values[1..].iter().all(|value| value.abs() < 1e-12));
    }
}
