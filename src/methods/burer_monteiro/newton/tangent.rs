//! Coordinates for the manifold's tangent space, in which the Hessian stays sparse.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use crate::linalg::{Shape, Tall, add_row, row_dot};
use crate::structure::Manifold;

/// A node is a block of the manifold, or a row outside it. Each has its own run of coordinates.
pub struct Nodes {
    pub shape: Shape,
    /// The node of each row.
    pub of_row: Vec<u32>,
    starts: Vec<usize>,
}

impl Nodes {
    pub fn new(manifold: &Manifold, shape: &Shape) -> Self {
        let (mut of_row, mut starts) = (Vec::new(), vec![0]);
        for row in 0..manifold.radius_squared.len() {
            let block = manifold.block(row);
            match block.first().filter(|&&first| (first as usize) < row) {
                Some(&first) => of_row.push(of_row[first as usize]),
                None => {
                    let (d, width) = (block.len(), shape.width_of(row));
                    of_row.push(starts.len() as u32 - 1);
                    starts.push(starts[starts.len() - 1] + if d == 0 { width } else { d * width - d * (d + 1) / 2 });
                }
            }
        }
        Self { shape: shape.clone(), of_row, starts }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of coordinates.
    pub fn dimension(&self) -> usize {
        self.starts[self.count()]
    }

    pub fn span(&self, node: u32) -> Range<usize> {
        self.starts[node as usize]..self.starts[node as usize + 1]
    }
}

/// An orthonormal basis of the tangent space at one X.
pub struct Basis {
    shape: Shape,
    dimension: usize,
    /// For each row: its node's coordinates, and where that row of their basis vectors begins in
    /// `values`. A row outside the manifold has the standard basis, which is not stored.
    rows: Vec<(Range<usize>, Option<usize>)>,
    values: Vec<f64>,
}

/// Extends orthonormal rows to a basis, each time from the coordinate vector that they cover least.
fn complete(frame: &mut Vec<f64>, width: usize) {
    while frame.len() < width * width {
        let covered = |axis: &usize| frame.iter().skip(*axis).step_by(width).map(|value| value * value).sum::<f64>();
        let axis = (0..width).min_by(|a, b| covered(a).total_cmp(&covered(b))).unwrap_or(0);
        let known = frame.len();
        frame.extend((0..width).map(|at| f64::from(at == axis)));
        let (earlier, new) = frame.split_at_mut(known);
        earlier.chunks_exact(width).for_each(|row| add_row(new, -row[axis], row));
        let norm = row_dot(new, new).sqrt();
        new.iter_mut().for_each(|value| *value /= norm);
    }
}

impl Basis {
    /// A block's basis turns each pair of its rows into each other, then moves each row out of their span.
    pub fn new(nodes: &Nodes, manifold: &Manifold, x: &Tall) -> Self {
        let mut rows: Vec<_> = nodes.of_row.iter().map(|&node| (nodes.span(node), None)).collect();
        let (mut values, mut frame) = (Vec::new(), Vec::new());
        for block in manifold.groups() {
            let (radius, width) = (manifold.radius_squared[block[0] as usize].sqrt(), x.row(block[0] as usize).len());
            frame.clear();
            frame.extend(block.iter().flat_map(|&row| x.row(row as usize)).map(|value| value / radius));
            complete(&mut frame, width);
            let d = block.len();
            for (own, &row) in block.iter().enumerate() {
                rows[row as usize].1 = Some(values.len());
                let turn = |a, b| if own == a { (b, FRAC_1_SQRT_2) } else { (a, -f64::from(own == b) * FRAC_1_SQRT_2) };
                let turns = (0..d).flat_map(|a| (a + 1..d).map(move |b| turn(a, b)));
                let moves = (0..d).flat_map(|a| (d..width).map(move |outside| (outside, f64::from(own == a))));
                for (source, scale) in turns.chain(moves) {
                    values.extend(frame[source * width..][..width].iter().map(|value| scale * value));
                }
            }
        }
        Self { shape: nodes.shape.clone(), dimension: nodes.dimension(), rows, values }
    }

    /// This row of each of its node's basis vectors, unless they are the standard ones.
    pub fn vectors(&self, row: usize) -> Option<std::slice::ChunksExact<'_, f64>> {
        let ((span, at), width) = (&self.rows[row], self.shape.width_of(row));
        at.map(|at| self.values[at..][..span.len() * width].chunks_exact(width))
    }

    /// Adds `scale` times the coordinates of one row's `values` to those of its node.
    pub fn add_coordinates(&self, out: &mut [f64], scale: f64, row: usize, values: &[f64]) {
        match self.vectors(row) {
            None => add_row(out, scale, values),
            Some(vectors) => out.iter_mut().zip(vectors).for_each(|(out, own)| *out += scale * row_dot(own, values)),
        }
    }

    /// Replaces a block V by T·change(TᵀV).
    pub fn in_coordinates(&self, block: &mut [f64], change: impl FnOnce(&mut [f64])) {
        let mut coordinates = vec![0.0; self.dimension];
        for (row, (span, _)) in self.rows.iter().enumerate() {
            self.add_coordinates(&mut coordinates[span.clone()], 1.0, row, &block[self.shape.span(row)]);
        }
        change(&mut coordinates);
        for (row, (span, _)) in self.rows.iter().enumerate() {
            let (own, values) = (&coordinates[span.clone()], &mut block[self.shape.span(row)]);
            match self.vectors(row) {
                None => values.copy_from_slice(own),
                Some(vectors) => {
                    values.fill(0.0);
                    vectors.zip(own).for_each(|(vector, &weight)| add_row(values, weight, vector));
                }
            }
        }
    }
}
