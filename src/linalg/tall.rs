//! A tall, skinny matrix on the host, row-major as the kernels want it. Its rows may differ in width.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Random, add_row, row_dot};
use crate::backend::cpu::machine::{CHUNK, sum_pieces};
use crate::backend::{Shape, Vector};
use crate::run::zeroed;

/// The numbers in a cache line.
const LINE: usize = 8;

/// The rows of a dense product that one thread takes.
const SLAB: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub struct Tall {
    /// Of the widest row, and at least 1.
    pub width: usize,
    pub values: Vec<f64>,
    ragged: Option<Shape>,
}

impl Tall {
    /// Rows of one width.
    pub fn new(width: usize, values: Vec<f64>) -> Self {
        Self { width, values, ragged: None }
    }

    pub fn of_shape(shape: &Shape, values: Vec<f64>) -> Self {
        Self { width: shape.width, values, ragged: shape.is_ragged().then(|| shape.clone()) }
    }

    pub fn zeros(height: usize, width: usize) -> Self {
        Self::new(width, zeroed(height * width))
    }

    /// Independent normal entries, with rows of about this norm.
    pub fn random(shape: &Shape, row_norm: f64, random: &mut Random) -> Self {
        let mut values = Vec::with_capacity(shape.size());
        for width in (0..shape.height).map(|row| shape.width_of(row)) {
            let scale = row_norm / (width as f64).sqrt();
            values.extend((0..width).map(|_| scale * random.normal()));
        }
        Self::of_shape(shape, values)
    }

    /// Fills the rows in parallel. They start as zeros.
    pub fn filled(shape: &Shape, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        let (mut values, step) = (zeroed(shape.size()), CHUNK.div_ceil(shape.width));
        let start = |piece: usize| shape.start(piece * step);
        sum_pieces(&mut values[..], 0..shape.height.div_ceil(step), shape.size(), &start, &|piece, mut rest| {
            for row in piece * step..shape.height.min((piece + 1) * step) {
                let (own, later) = rest.split_at_mut(shape.width_of(row));
                fill(row, own);
                rest = later;
            }
            0.0
        });
        Self::of_shape(shape, values)
    }

    pub fn from_rows(height: usize, width: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        Self::filled(&Shape::uniform(height, width), fill)
    }

    pub fn from_matrix(matrix: &DMatrix<f64>) -> Self {
        Self::from_rows(matrix.nrows(), matrix.ncols().max(1), |row, out| {
            out.iter_mut().zip(&matrix.row(row)).for_each(|(out, value)| *out = *value);
        })
    }

    /// The same without the zeros at the end of each row.
    pub fn ragged_from(matrix: &DMatrix<f64>) -> Self {
        let mut widths = vec![1; matrix.nrows()];
        for (width, column) in (1..).zip(matrix.as_slice().chunks(matrix.nrows().max(1))) {
            widths.iter_mut().zip(column).filter(|own| *own.1 != 0.0).for_each(|own| *own.0 = width);
        }
        Self::filled(&Shape::of_widths(widths.into_iter()), |row, out| {
            out.iter_mut().zip(&matrix.row(row)).for_each(|(out, value)| *out = *value);
        })
    }

    pub fn to_matrix(&self) -> DMatrix<f64> {
        // Pages that hold only the zeros after narrow rows are never touched.
        let height = self.height();
        let mut values = if self.is_ragged() { vec![0.0; height * self.width] } else { zeroed(height * self.width) };
        // A task takes the columns of a cache line of each row.
        values.par_chunks_mut((LINE * height).max(1)).enumerate().for_each(|(line, columns)| {
            for row in 0..height {
                let own = self.row(row).iter().skip(line * LINE).take(LINE);
                own.enumerate().for_each(|(col, &value)| columns[col * height + row] = value);
            }
        });
        DMatrix::from_vec(height, self.width, values)
    }

    /// For the f64 CPU back end.
    pub fn into_vector(self) -> Vector {
        Vector { ragged: self.ragged, ..Vector::from_host(self.values) }
    }

    pub fn shape(&self) -> Shape {
        self.ragged.clone().unwrap_or_else(|| Shape::uniform(self.height(), self.width))
    }

    pub fn is_zero(&self) -> bool {
        self.values.iter().all(|&value| value == 0.0)
    }

    pub fn is_ragged(&self) -> bool {
        self.ragged.is_some()
    }

    /// Every row has exactly this many columns.
    pub fn has_width(&self, width: usize) -> bool {
        self.width == width && !self.is_ragged()
    }

    pub fn height(&self) -> usize {
        self.ragged.as_ref().map_or(self.values.len() / self.width, |shape| shape.height)
    }

    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.ragged.as_ref().map_or(row * self.width..(row + 1) * self.width, |shape| shape.span(row))
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[self.span(row)]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        let span = self.span(row);
        &mut self.values[span]
    }

    pub fn row_norms(&self) -> Vec<f64> {
        Self::from_rows(self.height(), 1, |row, out| out[0] = row_dot(self.row(row), self.row(row)).sqrt()).values
    }

    /// The leading columns of the leading rows, with zeros after them where there are too few.
    pub fn reshaped(&self, shape: &Shape) -> Self {
        Self::filled(shape, |row, out| add_row(out, 1.0, self.row(row)))
    }

    pub fn with_width(&self, width: usize) -> Self {
        self.reshaped(&Shape::uniform(self.height(), width))
    }

    /// The same with zeros after the narrower rows.
    pub fn padded(self) -> Self {
        if self.is_ragged() { self.with_width(self.width) } else { self }
    }

    /// Some rows, of one width.
    fn view(&self, rows: Range<usize>) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(
            &self.values[rows.start * self.width..rows.end * self.width],
            rows.len(),
            self.width,
        )
    }

    /// For rows of one width.
    pub fn times(&self, matrix: &DMatrix<f64>) -> Self {
        let (mut out, (rows, cols)) = (Self::zeros(self.height(), matrix.ncols()), matrix.shape());
        let right = MatRef::from_column_major_slice(matrix.as_slice(), rows, cols);
        out.values.par_chunks_mut(SLAB * cols.max(1)).enumerate().for_each(|(slab, out)| {
            let own = self.view(slab * SLAB..slab * SLAB + out.len() / cols);
            matmul(MatMut::from_row_major_slice_mut(out, own.nrows(), cols), Accum::Replace, own, right, 1.0, Par::Seq);
        });
        out
    }

    /// XᵀX, for rows of one width.
    pub fn gram(&self) -> DMatrix<f64> {
        self.cross(self)
    }

    /// XᵀY, for a Y of the same shape.
    pub fn cross(&self, other: &Self) -> DMatrix<f64> {
        self.cross_of(other, 0..self.height())
    }

    fn cross_of(&self, other: &Self, rows: Range<usize>) -> DMatrix<f64> {
        if rows.len() > SLAB {
            let middle = rows.start + rows.len() / 2;
            let (low, high) =
                rayon::join(|| self.cross_of(other, rows.start..middle), || self.cross_of(other, middle..rows.end));
            return low + high;
        }
        let mut cross = DMatrix::zeros(self.width, self.width);
        let target = MatMut::from_column_major_slice_mut(cross.as_mut_slice(), self.width, self.width);
        matmul(target, Accum::Replace, self.view(rows.clone()).transpose(), other.view(rows), 1.0, Par::Seq);
        cross
    }
}
