//! One function's gradient AX + B on the host, at a cost in its own entries and not in n.

use crate::linalg::{Shape, Tall, add_row, row_dot};
use crate::problem::{FunctionRef, LinearRef};
use crate::run::zeroed;

/// A row that the function touches.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub index: usize,
    pub gradient: &'a [f64],
    /// A's diagonal entry, and Σ |entries| of its row.
    pub diagonal: f64,
    pub curvature: f64,
}

impl Row<'_> {
    pub fn slope(&self) -> f64 {
        row_dot(self.gradient, self.gradient).sqrt()
    }
}

pub struct RowGradient {
    block: Tall,
    /// The diagonal and the curvature of each row.
    sums: Vec<[f64; 2]>,
    rows: Vec<u32>,
    is_touched: Vec<bool>,
}

impl Default for RowGradient {
    fn default() -> Self {
        Self::of_shape(&Shape::uniform(0, 1))
    }
}

impl RowGradient {
    fn of_shape(shape: &Shape) -> Self {
        let block = Tall::of_shape(shape, zeroed(shape.size()));
        Self { block, sums: vec![[0.0; 2]; shape.height], rows: Vec::new(), is_touched: vec![false; shape.height] }
    }

    fn touch(&mut self, row: usize, diagonal: f64, curvature: f64) -> &mut [f64] {
        if !std::mem::replace(&mut self.is_touched[row], true) {
            self.rows.push(row as u32);
        }
        add_row(&mut self.sums[row], 1.0, &[diagonal, curvature]);
        self.block.row_mut(row)
    }

    /// Every call must have an X of the same shape. The first makes room for it.
    pub fn load(&mut self, function: FunctionRef<'_>, k: usize, x: &Tall) {
        if self.sums.is_empty() {
            *self = Self::of_shape(&x.shape());
        }
        for row in self.rows.drain(..).map(|row| row as usize) {
            self.block.row_mut(row).fill(0.0);
            (self.sums[row], self.is_touched[row]) = ([0.0; 2], false);
        }
        // A dense B comes first, so that the rows are listed in order.
        match function.linear {
            LinearRef::Dense(values) => {
                let rows = values.chunks_exact(k).enumerate().filter(|(_, own)| own.iter().any(|&value| value != 0.0));
                rows.for_each(|(row, own)| add_row(self.touch(row, 0.0, 0.0), 1.0, own));
            }
            LinearRef::Sparse(entries) => {
                entries.iter().for_each(|entry| self.touch(entry.at().0, 0.0, 0.0)[entry.at().1] += entry.value);
            }
        }
        for (row, col, value) in function.both_triangles() {
            add_row(self.touch(row, if row == col { value } else { 0.0 }, value.abs()), value, x.row(col));
        }
        for term in function.rank_one {
            let (along, reach) =
                (term.along(x), term.weight.abs() * term.vector.iter().map(|g| g.1.abs()).sum::<f64>());
            for &(row, g) in &term.vector {
                add_row(self.touch(row as usize, term.weight * g * g, reach * g.abs()), term.weight * g, &along);
            }
        }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        self.rows.iter().map(|&row| row as usize).map(|index| {
            let [diagonal, curvature] = self.sums[index];
            Row { index, gradient: self.block.row(index), diagonal, curvature }
        })
    }
}
