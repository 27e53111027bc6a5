//! Writes a QMP as arrays, each part in the smaller of its sparse and dense forms.

use std::io;
use std::path::Path;

use nalgebra::DMatrix;

use super::writer::{Writer, write_archive};
use super::{SPARSE_A, SPARSE_B};
use crate::problem::{Entry, FunctionRef, Functions, LinearRef, RankOne};
use crate::{Error, Qmp, Result};

pub fn write_problem(path: &Path, qmp: &Qmp, planted: Option<&DMatrix<f64>>) -> Result<()> {
    let (n, k, functions) = (qmp.n, qmp.k, &*qmp.functions);
    if planted.is_some_and(|x| x.shape() != (n, k) || !x.iter().all(|value| value.is_finite())) {
        return Err(Error::input(format!("the planted solution must be {n}×{k} and finite")));
    }
    write_archive(path, |out| {
        write_sparse(out, SPARSE_A, functions, |function| {
            let lower = function.matrix.iter().filter(|entry| entry.row != entry.col);
            function.matrix.iter().copied().chain(lower.map(|e| Entry { row: e.col, col: e.row, value: e.value }))
        })?;
        write_linear(out, functions, n, k)?;
        write_rank_one(out, functions, n)?;
        out.array("c", &[functions.count()], functions.iter().map(|function| function.constant))?;
        if functions.iter().any(|function| function.inequality) {
            out.array("inequality", &[qmp.m()], qmp.constraints().map(|function| function.inequality))?;
        }
        planted.map_or(Ok(()), |planted| out.matrix("X_star", planted))
    })
}

fn write_sparse<'a, I: Iterator<Item = Entry>>(
    out: &mut Writer,
    [index, row, col, value]: [&str; 4],
    functions: &'a Functions,
    entries: impl Fn(FunctionRef<'a>) -> I,
) -> io::Result<()> {
    let all = || functions.iter().zip(0_i32..).flat_map(|(function, at)| entries(function).map(move |e| (at, e)));
    let shape = [all().count()];
    out.array(index, &shape, all().map(|(at, _)| at))?;
    out.array(row, &shape, all().map(|(_, entry)| entry.row as i32))?;
    out.array(col, &shape, all().map(|(_, entry)| entry.col as i32))?;
    out.array(value, &shape, all().map(|(_, entry)| entry.value))
}

/// The `len` elements of a vector that is given by its nonzero ones, in order.
fn spread(nonzero: impl Iterator<Item = (usize, f64)>, len: usize) -> impl Iterator<Item = f64> {
    let mut nonzero = nonzero.peekable();
    (0..len).map(move |at| nonzero.next_if(|entry| entry.0 == at).map_or(0.0, |entry| entry.1))
}

fn write_linear(out: &mut Writer, functions: &Functions, n: usize, k: usize) -> io::Result<()> {
    let stored = |function: FunctionRef<'_>| match function.linear {
        LinearRef::Dense(values) => values.len(),
        LinearRef::Sparse(entries) => entries.len(),
    };
    // A sparse entry takes 20 bytes, and a dense one 8.
    if functions.iter().map(stored).sum::<usize>() * 20 / 8 < functions.count() * n * k {
        out.array("shape", &[2], [n as i64, k as i64])?;
        return write_sparse(out, SPARSE_B, functions, |function| function.linear.entries(k));
    }
    let values = functions.iter().flat_map(|function| {
        let (dense, sparse): (&[f64], &[Entry]) = match function.linear {
            LinearRef::Dense(values) => (values, &[]),
            LinearRef::Sparse(entries) => (&[], entries),
        };
        let sparse = sparse.iter().map(|entry| (entry.at().0 * k + entry.at().1, entry.value));
        dense.iter().copied().chain(spread(sparse, n * k - dense.len()))
    });
    out.array("B", &[functions.count(), n, k], values)
}

fn write_rank_one(out: &mut Writer, functions: &Functions, n: usize) -> io::Result<()> {
    let owned = functions.iter().zip(0..).flat_map(|(function, at)| function.rank_one.iter().map(move |g| (at, g)));
    let (owners, terms): (Vec<i32>, Vec<&RankOne>) = owned.unzip();
    if terms.is_empty() {
        return Ok(());
    }
    out.array("G_index", &[terms.len()], owners)?;
    out.array("G_weight", &[terms.len()], terms.iter().map(|term| term.weight))?;
    let entries = || terms.iter().zip(0_i32..).flat_map(|(term, at)| term.vector.iter().map(move |&e| (at, e)));
    let nonzero = entries().count();
    // A sparse entry takes 16 bytes, and a dense one 8.
    if 2 * nonzero >= terms.len() * n {
        let rows = terms.iter().flat_map(|term| spread(term.vector.iter().map(|&(row, g)| (row as usize, g)), n));
        return out.array("G", &[terms.len(), n], rows);
    }
    out.array("G_term", &[nonzero], entries().map(|(at, _)| at))?;
    out.array("G_row", &[nonzero], entries().map(|(_, (row, _))| row as i32))?;
    out.array("G_value", &[nonzero], entries().map(|(_, (_, value))| value))
}
