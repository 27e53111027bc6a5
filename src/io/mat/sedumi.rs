//! SeDuMi's form: minimise cᵀx subject to Ax = b and x ∈ K.
//!
//! x has the free variables, the nonnegative ones, and then all n² entries of each semidefinite
//! block, column by column. Only the symmetric part of a block of coefficients has an effect.

use super::Scope;
use super::array::{Array, REAL_FORM};
use super::assembly::{ARROW_FORM, Assembly, Runs};
use crate::{Block, Result, Sdp};

/// The fields of K that ask for what is not modelled, in SeDuMi and in the solvers that extend its form.
const UNSUPPORTED: [(&[&str], &str); 3] = [
    (&["q", "r"], ARROW_FORM),
    (&["z", "xcomplex", "scomplex", "ycomplex"], REAL_FORM),
    (&["e", "ep", "ed", "p"], "exponential and power cones are not modelled; use a solver that has them"),
];

/// Adds the fields of K that mean nothing here to `ignored`.
pub fn read(scope: &mut Scope<'_>, ignored: &mut Vec<String>) -> Result<Sdp> {
    let blocks = cone(&scope.required(&["K"])?, ignored)?;
    let runs = Runs::of(blocks.iter().map(|&block| match block {
        Block::Matrix(order) => order * order,
        Block::Diagonal(count) | Block::Free(count) => count,
    }));
    let (n, named_transposed) = (runs.total(), scope.get("At").is_some());
    let (a, b, c) = (scope.required(&["At", "A"])?, scope.required(&["b"])?, scope.required(&["c", "C"])?);
    // Either name may hold either shape, so the name decides only for a square matrix.
    let (m, transposed) = match a.shape() {
        (rows, cols) if rows == n && (cols != n || named_transposed) => (cols, true),
        (rows, cols) if cols == n => (rows, false),
        (0, 0) => (0, false),
        _ => return Err(a.misshapen(&format!("m×{n} or {n}×m, since K.f + K.l + sum(K.s.^2) is {n}"))),
    };
    for (vector, len, each) in [(&b, m, "constraint"), (&c, n, "variable")] {
        // A lone 0 stands for a vector of zeros.
        if !vector.is_vector(len) && (vector.len() != 1 || vector.count_nonzeros()? > 0) {
            return Err(vector.misshapen(&format!("a vector of {len} entries, one for each {each}")));
        }
    }
    let mut assembly = Assembly::new(blocks.clone(), m, [&a, &c])?;
    let mut add = |function: usize, variable: usize, value: f64| {
        let (block, at) = runs.locate(variable);
        let place = if let Block::Matrix(order) = blocks[block] { (at % order, at / order) } else { (at, at) };
        assembly.add(function, block, place, value);
        Ok(())
    };
    c.for_each_nonzero(|row, col, value| add(0, row + col, value))?;
    a.for_each_nonzero(|row, col, value| if transposed { add(col + 1, row, value) } else { add(row + 1, col, value) })?;
    assembly.finish(&b)
}

fn cone(k: &Array<'_>, ignored: &mut Vec<String>) -> Result<Vec<Block>> {
    let mut fields = Scope::of_struct(k)?;
    for (names, remedy) in UNSUPPORTED {
        for field in names.iter().filter_map(|name| fields.optional(name)) {
            if field.count_nonzeros()? > 0 {
                return Err(field.refuse(remedy));
            }
        }
    }
    let mut blocks = Vec::new();
    for (name, kind) in ["f", "l", "s"].into_iter().zip([Block::Free, Block::Diagonal, Block::Matrix]) {
        let Some(field) = fields.optional(name) else { continue };
        if name != "s" && field.len() > 1 {
            return Err(field.misshapen("one number"));
        }
        blocks.extend(field.sizes()?.into_iter().map(kind));
    }
    ignored.extend(fields.left_over());
    Ok(blocks)
}
