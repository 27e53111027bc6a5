//! A sparse matrix on the host, and on a back end.

use std::sync::Arc;

use crate::backend::{Backend, Csr, Pattern, Product, Vector};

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
        let (mut csr, mut values) = (Csr { width, starts: vec![0], columns: Vec::new() }, Vec::new());
        for row in rows {
            row.into_iter().for_each(|(column, value)| {
                csr.columns.push(column);
                values.push(value);
            });
            csr.starts.push(values.len() as u32);
        }
        Self::new(csr, values)
    }

    pub fn transposed(&self) -> Self {
        let Csr { width, columns, .. } = &*self.csr;
        let shape = (self.csr.height(), *width);
        let mut next = vec![0_u32; shape.1 + 1];
        columns.iter().for_each(|&column| next[column as usize + 1] += 1);
        (0..shape.1).for_each(|column| next[column + 1] += next[column]);
        let mut csr = Csr { width: shape.0, starts: next.clone(), columns: vec![0; columns.len()] };
        let mut values = vec![0.0; columns.len()];
        for row in 0..shape.0 {
            for entry in self.csr.row(row) {
                let slot = &mut next[columns[entry] as usize];
                (csr.columns[*slot as usize], values[*slot as usize]) = (row as u32, self.values[entry]);
                *slot += 1;
            }
        }
        Self::new(csr, values)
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
