//! One function's gradient AX + B on the host, at a cost in its own entries and not in n.

use std::ops::Range;

use crate::linalg::{Tall, add_row, row_dot};
use crate::problem::{FunctionRef, LinearRef};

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

/// The touched rows lie side by side, so that a small function's stay in the cache.
#[derive(Default)]
pub struct RowGradient {
    values: Vec<f64>,
    /// Each row's number, its span in the values, and its diagonal and curvature.
    rows: Vec<(u32, Range<usize>, [f64; 2])>,
    /// For each row of X, one more than its place among those, or zero.
    places: Vec<u32>,
}

impl RowGradient {
    fn touch(&mut self, x: &Tall, row: usize, diagonal: f64, curvature: f64) -> &mut [f64] {
        if self.places[row] == 0 {
            let span = self.values.len()..self.values.len() + x.span(row).len();
            self.values.resize(span.end, 0.0);
            self.rows.push((row as u32, span, [0.0; 2]));
            self.places[row] = self.rows.len() as u32;
        }
        let (_, span, sums) = &mut self.rows[self.places[row] as usize - 1];
        add_row(sums, 1.0, &[diagonal, curvature]);
        &mut self.values[span.clone()]
    }

    pub fn load(&mut self, function: FunctionRef<'_>, k: usize, x: &Tall) {
        self.rows.drain(..).for_each(|(row, ..)| self.places[row as usize] = 0);
        self.values.clear();
        self.places.resize(x.height(), 0);
        // A dense B comes first, so that the rows are listed in order.
        match function.linear {
            LinearRef::Dense(values) => {
                let rows = values.chunks_exact(k).enumerate().filter(|(_, own)| own.iter().any(|&value| value != 0.0));
                rows.for_each(|(row, own)| add_row(self.touch(x, row, 0.0, 0.0), 1.0, own));
            }
            LinearRef::Sparse(entries) => {
                entries.iter().for_each(|entry| self.touch(x, entry.at().0, 0.0, 0.0)[entry.at().1] += entry.value);
            }
        }
        for (row, col, value) in function.both_triangles() {
            add_row(self.touch(x, row, if row == col { value } else { 0.0 }, value.abs()), value, x.row(col));
        }
        for term in function.rank_one {
            let (along, reach) =
                (term.along(x), term.weight.abs() * term.vector.iter().map(|g| g.1.abs()).sum::<f64>());
            for &(row, g) in &term.vector {
                add_row(self.touch(x, row as usize, term.weight * g * g, reach * g.abs()), term.weight * g, &along);
            }
        }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        self.rows.iter().map(|&(row, ref span, [diagonal, curvature])| Row {
            index: row as usize,
            gradient: &self.values[span.clone()],
            diagonal,
            curvature,
        })
    }
}
