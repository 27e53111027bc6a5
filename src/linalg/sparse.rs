//! A sparse matrix on the host, and on a back end.

use std::sync::Arc;

use super::Tall;
use crate::backend::cpu::machine::sum_pieces;
use crate::backend::{Backend, Csr, Pattern, Product, Vector};
use crate::run::zeroed;

#[derive(Clone, Debug)]
pub struct Sparse {
    pub csr: Arc<Csr>,
    pub values: Arc<Vec<f64>>,
}

impl Sparse {
    pub fn new(csr: Csr, values: Vec<f64>) -> Self {
        Self { csr: Arc::new(csr), values: Arc::new(values) }
    }

    /// From the (column, value) pairs of each row.
    pub fn from_rows<R: IntoIterator<Item = (u32, f64)>>(width: usize, rows: impl IntoIterator<Item = R>) -> Self {
        let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
        for row in rows {
            entries.extend(row);
            starts.push(entries.0.len() as u32);
        }
        Self::new(Csr { width, starts, columns: entries.0 }, entries.1)
    }

    /// The same on all threads, for rows of known lengths. `fill` writes a row's columns and values.
    pub fn of_lengths(
        width: usize,
        lengths: impl Iterator<Item = usize>,
        fill: impl Fn(usize, &mut [u32], &mut [f64]) + Sync,
    ) -> Self {
        const PIECE: usize = 256;
        let mut starts = vec![0];
        lengths.for_each(|length| starts.push(starts[starts.len() - 1] + length as u32));
        let (height, count) = (starts.len() - 1, starts[starts.len() - 1] as usize);
        let (mut columns, mut values) = (zeroed::<u32>(count), zeroed::<f64>(count));
        let start = |piece: usize| starts[piece * PIECE] as usize;
        let fill_piece = |piece: usize, (columns, values): (&mut [u32], &mut [f64])| {
            for row in piece * PIECE..height.min((piece + 1) * PIECE) {
                let span = starts[row] as usize - start(piece)..starts[row + 1] as usize - start(piece);
                fill(row, &mut columns[span.clone()], &mut values[span]);
            }
            0.0
        };
        sum_pieces((&mut columns[..], &mut values[..]), 0..height.div_ceil(PIECE), count, &start, &fill_piece);
        Self::new(Csr { width, starts, columns }, values)
    }

    /// With zeros for its missing entries, if those are so few that a dense product is faster.
    pub fn filled_out(self) -> Self {
        let (height, width, count) = (self.csr.height(), self.csr.width, self.values.len());
        let is_worth_it = (count + 1..=count + count / 3).contains(&(height * width));
        if !is_worth_it || height.min(width) < Csr::LEAST_DENSE || height * width > u32::MAX as usize {
            return self;
        }
        let values = Tall::from_rows(height, width, |row, out| {
            self.csr.row(row).for_each(|at| out[self.csr.columns[at] as usize] += self.values[at]);
        });
        Self::new(Csr::full(height, width), values.values)
    }

    /// A row's (column, value).
    pub fn terms(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.csr.row(row).map(|at| (self.csr.columns[at] as usize, self.values[at]))
    }

    pub fn transposed(&self) -> Self {
        let Csr { width, starts, columns } = &*self.csr;
        // The checked constructor wants each row's columns in order, which a transpose does not need.
        // SAFETY: the starts rise from 0 to the number of entries, and every column is below the width.
        let rows = unsafe {
            let shape = (self.csr.height(), *width);
            sprs::CsMatViewI::new_unchecked(sprs::CSR, shape, &starts[..], &columns[..], &self.values[..])
        };
        let (starts, columns, values) = rows.to_other_storage().into_raw_storage();
        Self::new(Csr { width: self.csr.height(), starts, columns }, values)
    }

    pub fn on(&self, backend: &dyn Backend) -> DeviceSparse {
        DeviceSparse { pattern: backend.pattern(&self.csr), values: backend.constant(&self.values) }
    }
}

pub struct DeviceSparse {
    pattern: Pattern,
    values: Vector,
}

impl DeviceSparse {
    pub fn times<'a>(&'a self, block: &'a Vector, width: usize) -> Product<'a> {
        Product { pattern: &self.pattern, values: &self.values, block, width }
    }
}
