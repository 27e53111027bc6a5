//! Reads a QMP from its arrays.

use std::sync::Arc;

use rayon::prelude::*;

use super::archive::Archive;
use super::array::Array;
use super::{SPARSE_A, SPARSE_B};
use crate::io::ProblemFile;
use crate::io::source::Source;
use crate::problem::{Entry, Function, Linear, RankOne, symmetric_upper};
use crate::run::{check_memory, with_capacity};
use crate::{Error, Qmp, Result};

pub fn read_problem(source: &Source) -> Result<ProblemFile> {
    let mut archive = Archive::open(source)?;
    if !archive.has("c") && (archive.has("X") || archive.has("factor")) {
        return Err(Error::input("the file looks like a solution, and not a problem"));
    }
    if archive.has("A") {
        // Ignoring it would solve another problem.
        let cause = "give the A_i by their entries, in A_index, A_row, A_col and A_value";
        return Err(Error::input_at("array `A`", cause));
    }
    let mut functions = read_constants(&mut archive)?;
    let count = functions.len();
    let (dense_b, sparse_b) = (archive.optional("B")?, archive.columns(SPARSE_B)?);
    let (n, k) = read_size(&mut archive, dense_b.as_ref(), count)?;
    if let (Some(dense), Some(_)) = (&dense_b, &sparse_b) {
        return Err(dense.refuse("B is also given as B_index, B_row, B_col and B_value; give one form"));
    }
    let planted = archive.optional("X_star")?.map(|array| match array.matrix()? {
        planted if planted.shape() == (n, k) => Ok(planted),
        _ => Err(array.wrong_shape(&format!("(n, k) = ({n}, {k})"))),
    });
    let planted = planted.transpose()?;
    read_rank_one(&mut archive, &mut functions, n)?;

    let sparse_a = archive.columns(SPARSE_A)?;
    let read_a = || read_symmetric(sparse_a, count, n);
    let read_b = || -> Result<Vec<Linear>> {
        let Some(dense) = &dense_b else {
            return Ok(read_sparse(sparse_b, count, n, k)?.into_iter().map(Linear::Sparse).collect());
        };
        let linear = |slice: Option<_>| slice.map_or_else(Linear::default, |values| Linear::Dense(Arc::new(values)));
        Ok(dense.slices([count, n, k])?.into_iter().map(linear).collect())
    };
    // A compressed B occupies one thread. Otherwise it comes last, when the scratch space of A is free.
    let (matrices, linears) = if dense_b.as_ref().is_some_and(Array::is_compressed) {
        let (linears, matrices) = rayon::join(read_b, read_a);
        (matrices?, linears?)
    } else {
        (read_a()?, read_b()?)
    };
    for ((function, matrix), linear) in functions.iter_mut().zip(matrices).zip(linears) {
        (function.matrix, function.linear) = (matrix, linear);
    }
    let warnings =
        archive.names().map(|names| format!("these arrays are not part of the format and are ignored: {names}"));
    Ok(ProblemFile { problem: Qmp::new(n, k, functions)?.into(), planted, warnings: Vec::from_iter(warnings) })
}

/// The functions, with only `c` and `inequality` filled in.
fn read_constants(archive: &mut Archive) -> Result<Vec<Function>> {
    let c = archive.required("c")?;
    if c.len() == 0 || c.vector(c.len()).is_err() {
        return Err(c.wrong_shape("(m+1,), with the objective first"));
    }
    c.reserve(2 * size_of::<Function>())?;
    let function = |constant| Function { constant, ..Function::default() };
    let mut functions: Vec<Function> = c.numbers()?.into_iter().map(function).collect();
    if let Some(flags) = archive.optional("inequality")? {
        let flags = flags.vector(c.len() - 1)?.indices(2)?;
        functions[1..].iter_mut().zip(flags).for_each(|(function, flag)| function.inequality = flag == 1);
    }
    Ok(functions)
}

/// n and k, from the dense B or from `shape`.
fn read_size(archive: &mut Archive, dense_b: Option<&Array>, count: usize) -> Result<(usize, usize)> {
    let stated = archive.optional("shape")?.map(|shape| shape.vector(2)?.indices(Qmp::MAX_SIZE + 1)).transpose()?;
    let stated = stated.map(|size| (size[0] as usize, size[1] as usize));
    let (n, k) = match (dense_b, stated) {
        (Some(b), _) => match b.layout.shape[..] {
            [len, n, k] if len == count && stated.is_none_or(|size| size == (n, k)) => (n, k),
            _ => {
                let size = stated.map_or("n, k".to_owned(), |(n, k)| format!("{n}, {k}"));
                return Err(b.wrong_shape(&format!("({count}, {size}), with one matrix for each entry of `c`")));
            }
        },
        (None, Some(size)) => size,
        (None, None) => return Err(Error::input("the file needs the array `B` or, for a sparse B, `shape` = [n, k]")),
    };
    if !(1..=Qmp::MAX_SIZE).contains(&n.saturating_mul(k)) {
        return Err(Error::input(format!("X is {n}×{k}, but it must have from 1 to {} entries", Qmp::MAX_SIZE)));
    }
    check_memory(8 * (n * k) as u64, &format!("an X of {n}×{k}"))?;
    Ok((n, k))
}

/// The entries of each of `count` matrices, in the order of the file.
fn read_sparse(arrays: Option<[Array; 4]>, count: usize, rows: usize, cols: usize) -> Result<Vec<Vec<Entry>>> {
    let Some([index, row, col, value]) = arrays else { return Ok(vec![Vec::new(); count]) };
    // The columns, the lists, and then the copies that sorting the lists takes.
    value.reserve(4 * size_of::<Entry>())?;
    let first_two = || rayon::join(|| index.indices(count), || row.indices(rows));
    let ((index, row), (col, value)) = rayon::join(first_two, || rayon::join(|| col.indices(cols), || value.numbers()));
    let (index, row, col, value) = (index?, row?, col?, value?);
    let mut lens = vec![0; count];
    index.chunk_by(u32::eq).for_each(|run| lens[run[0] as usize] += run.len());
    let mut lists: Vec<Vec<Entry>> = lens.into_par_iter().map(with_capacity).collect();
    // Each thread fills its own share of the lists, and passes over the runs of the others.
    let share = count.div_ceil(rayon::current_num_threads());
    lists.par_chunks_mut(share).enumerate().for_each(|(part, lists)| {
        let mut end = 0;
        for run in index.chunk_by(u32::eq) {
            end += run.len();
            if let Some(list) = lists.get_mut((run[0] as usize).wrapping_sub(part * share)) {
                list.extend((end - run.len()..end).map(|at| Entry { row: row[at], col: col[at], value: value[at] }));
            }
        }
    });
    Ok(lists)
}

/// The upper triangle of each A_i.
fn read_symmetric(arrays: Option<[Array; 4]>, count: usize, n: usize) -> Result<Vec<Vec<Entry>>> {
    let mut matrices = read_sparse(arrays, count, n, n)?;
    let fault = matrices.par_iter_mut().enumerate().find_map_first(|(index, matrix)| {
        let folded = symmetric_upper(std::mem::take(matrix)).map(|upper| *matrix = upper);
        folded.err().map(|cause| Error::input_at(format!("A_{index}"), cause))
    });
    fault.map_or(Ok(matrices), Err)
}

fn read_rank_one(archive: &mut Archive, functions: &mut [Function], n: usize) -> Result<()> {
    if !["G_index", "G_weight", "G", "G_term", "G_row", "G_value"].iter().any(|name| archive.has(name)) {
        return Ok(());
    }
    let index = archive.required("G_index")?;
    let terms = index.len();
    index.reserve(4 * size_of::<RankOne>())?;
    let owners = index.vector(terms)?.indices(functions.len())?;
    let weights = match archive.optional("G_weight")? {
        Some(weights) => weights.vector(terms)?.numbers()?,
        None => vec![1.0; terms],
    };
    let vectors = match (archive.optional("G")?, archive.columns(["G_term", "G_row", "G_value"])?) {
        (None, None) if terms == 0 => Vec::new(),
        (Some(dense), None) if dense.layout.shape == [terms, n] => {
            dense.reserve(size_of::<f64>() + size_of::<Entry>())?;
            let nonzero = |g: Option<Vec<f64>>| (0..).zip(g.unwrap_or_default()).filter(|e| e.1 != 0.0).collect();
            dense.slices([terms, n, 1])?.into_par_iter().map(nonzero).collect()
        }
        (Some(dense), None) => return Err(dense.wrong_shape(&format!("({terms}, {n}), with a row for each term"))),
        (None, Some([term, row, value])) => {
            value.reserve(3 * size_of::<Entry>())?;
            let mut vectors = vec![Vec::new(); terms];
            for ((term, row), value) in term.indices(terms)?.into_iter().zip(row.indices(n)?).zip(value.numbers()?) {
                vectors[term as usize].push((row, value));
            }
            vectors
        }
        _ => return Err(index.refuse("rank-one terms need either `G` or else `G_term`, `G_row` and `G_value`")),
    };
    for ((owner, weight), vector) in owners.into_iter().zip(weights).zip(vectors) {
        functions[owner as usize].rank_one.push(RankOne { weight, vector });
    }
    Ok(())
}
