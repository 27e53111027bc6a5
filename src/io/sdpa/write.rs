//! Writes an SDP, or the relaxation of a QMP, as an SDPA file.

use std::path::Path;

use crate::io::output::write_text;
use crate::problem::{Entry, Function, FunctionRef, Functions, block_starts};
use crate::run::check_memory;
use crate::{Block, Error, Qmp, Result, Sdp};

pub fn write(path: &Path, sdp: &Sdp) -> Result<()> {
    let qmp = &sdp.factored;
    if qmp.terms().next().is_none() && !qmp.functions.inequalities.contains(&true) {
        return write_functions(path, &sdp.blocks, &qmp.functions);
    }
    check_expanded_size(qmp)?;
    write_expanded(path, sdp.blocks.clone(), qmp.functions.iter().map(FunctionRef::owned).collect())
}

/// Y stands for [X; I][X; I]ᵀ.
pub fn write_relaxation(path: &Path, qmp: &Qmp) -> Result<()> {
    check_expanded_size(qmp)?;
    let mut functions: Vec<Function> = qmp.lifted().functions.iter().map(FunctionRef::owned).collect();
    for function in &mut functions[..=qmp.m()] {
        // The format has no constant in its objective. As in the paper, each c is ⟨c·I/k, I⟩ on the corner.
        let share = 2.0 * (std::mem::take(&mut function.constant) / qmp.k as f64);
        function.matrix.extend((qmp.n..qmp.n + qmp.k).map(|row| Entry::new(row, row, share)));
    }
    write_expanded(path, vec![Block::Matrix(qmp.n + qmp.k)], functions)
}

fn check_expanded_size(qmp: &Qmp) -> Result<()> {
    let lifted_len = |function: FunctionRef<'_>| {
        let products = function.rank_one.iter().map(|term| (term.vector.len() as f64 + 1.0).powi(2) / 2.0);
        products.sum::<f64>() + (function.matrix.len() + function.linear.entries(qmp.k).count() + qmp.k) as f64
    };
    // Sorting a matrix takes a second copy of it.
    let entries = 2.0 * qmp.functions.iter().map(lifted_len).sum::<f64>();
    let corner = (qmp.k as f64).powi(2) * size_of::<Function>() as f64;
    check_memory((entries * size_of::<Entry>() as f64 + corner) as u64, "the problem, multiplied out,")
}

/// Multiplies the rank-one terms out, and adds a diagonal block with a slack for each inequality.
fn write_expanded(path: &Path, mut blocks: Vec<Block>, mut functions: Vec<Function>) -> Result<()> {
    let (order, mut slacks) = (block_starts(&blocks)[blocks.len()], 0);
    for function in &mut functions {
        if function.inequality {
            function.matrix.push(Entry::new(order + slacks, order + slacks, 2.0));
            slacks += 1;
        }
        function.matrix = function.view().expanded_matrix();
    }
    if functions.iter().flat_map(|function| &function.matrix).any(|entry| !entry.value.is_finite()) {
        return Err(Error::input("an entry overflows when it is multiplied out; rescale the problem"));
    }
    blocks.extend((slacks > 0).then_some(Block::Diagonal(slacks)));
    write_functions(path, &blocks, &functions.into())
}

/// Writes F₀ = −A₀/2, Fᵢ = Aᵢ/2 and bᵢ = −cᵢ.
fn write_functions(path: &Path, blocks: &[Block], functions: &Functions) -> Result<()> {
    let starts = block_starts(blocks);
    let size = |block: &Block| match block.stored() {
        Block::Matrix(size) => size.to_string(),
        diagonal => format!("-{}", diagonal.size()),
    };
    let sizes: Vec<String> = blocks.iter().map(size).collect();
    // `{:?}` prints the shortest digits that read back to the same bits.
    let rhs: Vec<String> = functions.constants[1..].iter().map(|constant| format!("{:?}", 0.0 - constant)).collect();
    write_text(path, |out| {
        writeln!(out, "{}\n{}\n{}\n{}", rhs.len(), sizes.len(), sizes.join(" "), rhs.join(" "))?;
        for (index, function) in functions.iter().enumerate() {
            if function.matrix.is_empty() {
                // Without any entry, the file would look cut short.
                writeln!(out, "{index} 1 1 1 0.0")?;
            }
            for entry in function.matrix {
                let (row, col) = entry.at();
                let block = starts.partition_point(|&start| start <= row);
                let (start, value) = (starts[block - 1], entry.value / if index == 0 { -2.0 } else { 2.0 });
                writeln!(out, "{index} {block} {} {} {value:?}", row - start + 1, col - start + 1)?;
            }
        }
        Ok(())
    })
}
