//! SeDuMi's form: minimise Re c*x subject to Re Ax = Re b and x ∈ K.
//!
//! x has the free variables, the nonnegative ones, the second-order cones, the rotated ones, and then all n² entries of each
//! semidefinite block, column by column. Only the Hermitian part of a block of coefficients has an effect. `At` is A*.

use super::Scope;
use super::array::Array;
use super::assembly::{Assembly, Runs};
use crate::problem::Coordinate;
use crate::{Block, Result, Sdp};

/// The fields of K that ask for what is not modelled, in SeDuMi and in the solvers that extend its form.
const UNSUPPORTED: [(&[&str], &str); 3] = [
    (
        &["xcomplex"],
        "complex scalars are not modelled; give the real and the imaginary parts as variables of their own",
    ),
    (
        &["z"],
        "solvers differ on what this means; list Hermitian blocks in K.s and K.scomplex, and free variables in K.f",
    ),
    (&["e", "ep", "ed", "p"], "exponential and power cones are not modelled; use a solver that has them"),
];

/// Adds the fields of K that mean nothing here to `ignored`.
pub fn read(scope: &mut Scope<'_>, ignored: &mut Vec<String>) -> Result<Sdp> {
    let mut fields = Scope::of_struct(&scope.required(&["K"])?)?;
    let (blocks, complex_rows) = (cone(&mut fields)?, fields.optional("ycomplex"));
    ignored.extend(fields.left_over());
    let runs = Runs::of(blocks.iter().map(|block| block.order().pow(1 + u32::from(block.is_matrix()))));
    let (n, named_transposed) = (runs.total(), scope.get("At").is_some());
    let (a, b, c) = (scope.required(&["At", "A"])?, scope.required(&["b"])?, scope.required(&["c", "C"])?);
    // Either name may hold either shape, so the name decides only for a square matrix.
    let (m, transposed) = match a.shape() {
        (rows, cols) if rows == n && (cols != n || named_transposed) => (cols, true),
        (rows, cols) if cols == n => (rows, false),
        (0, 0) => (0, false),
        _ => {
            return Err(
                a.misshapen(&format!("m×{n} or {n}×m, since K.f + K.l + sum(K.q) + sum(K.r) + sum(K.s.^2) is {n}"))
            );
        }
    };
    for (vector, len, each) in [(&b, m, "constraint"), (&c, n, "variable")] {
        // A lone 0 stands for a vector of zeros.
        if !vector.is_vector(len) && (vector.len() != 1 || vector.count_nonzeros()? > 0) {
            return Err(vector.misshapen(&format!("a vector of {len} entries, one for each {each}")));
        }
    }
    // The imaginary part of a constraint is one more, after all the others.
    let complex_rows = numbers_up_to(complex_rows, m, "constraints")?;
    let of_imaginary = |row: usize| complex_rows.binary_search(&row).ok().map(|at| m + at);
    let mut assembly = Assembly::new(blocks.clone(), m + complex_rows.len(), [&a, &c])?;
    // Adds Re(value* · x), or with i · value for an imaginary part.
    let mut add = |function: usize, (variable, is_imaginary): (usize, bool), value: f64| {
        let ((block, at), is_complex) =
            (runs.locate(variable), |block: usize| matches!(blocks[block], Block::Hermitian(_)));
        let order = blocks[block].order();
        let (row, col) = if blocks[block].is_matrix() { (at % order, at / order) } else { (at, at) };
        assembly
            .add(function, block, Coordinate { row, col, is_imaginary }, value)
            .map(|()| is_complex(block) || !is_imaginary)
    };
    let lost = |array: &Array<'_>, at: Coordinate, remedy: &str| {
        array.refuse(format!(
            "entry ({}, {}) has an imaginary part that would have no effect; {remedy}",
            at.row + 1,
            at.col + 1
        ))
    };
    const HERMITIAN: &str = "list the Hermitian blocks in K.scomplex";
    c.for_each_part(|at, value| {
        add(0, (at.row + at.col, at.is_imaginary), value)?.then_some(()).ok_or_else(|| lost(&c, at, HERMITIAN))
    })?;
    a.for_each_part(|at, value| {
        let (row, variable) = if transposed { (at.col, at.row) } else { (at.row, at.col) };
        let value = if at.is_imaginary && !transposed { -value } else { value };
        let counts = add(row + 1, (variable, at.is_imaginary), value)?;
        match of_imaginary(row) {
            Some(row) => {
                add(row + 1, (variable, !at.is_imaginary), if at.is_imaginary { -value } else { value }).map(drop)
            }
            None => counts.then_some(()).ok_or_else(|| lost(&a, at, HERMITIAN)),
        }
    })?;
    b.for_each_part(|at, value| {
        let row = if at.is_imaginary { of_imaginary(at.row + at.col) } else { Some(at.row + at.col) };
        assembly.sides[row.ok_or_else(|| lost(&b, at, "list the complex constraints in K.ycomplex"))?] += value;
        Ok(())
    })?;
    assembly.finish()
}

/// The numbers in a list that counts from 1, from 0 and in order.
fn numbers_up_to(list: Option<Array<'_>>, count: usize, of: &str) -> Result<Vec<usize>> {
    let Some(list) = list else { return Ok(Vec::new()) };
    let mut numbers = list.sizes()?;
    numbers.sort_unstable();
    numbers.dedup();
    match numbers.last() {
        Some(last) if *last > count => Err(list.refuse(format!("it lists {last}, but there are {count} {of}"))),
        _ => Ok(numbers.iter().map(|number| number - 1).collect()),
    }
}

fn cone(fields: &mut Scope<'_>) -> Result<Vec<Block>> {
    for (names, remedy) in UNSUPPORTED {
        for field in names.iter().filter_map(|name| fields.optional(name)) {
            if field.count_nonzeros()? > 0 {
                return Err(field.refuse(remedy));
            }
        }
    }
    let mut blocks = Vec::new();
    let kinds = [Block::Free, Block::Diagonal, Block::SecondOrder, Block::RotatedSecondOrder, Block::Matrix];
    for (name, kind) in ["f", "l", "q", "r", "s"].into_iter().zip(kinds) {
        let Some(field) = fields.optional(name) else { continue };
        if kind(1).is_scalar() && field.len() > 1 {
            return Err(field.misshapen("one number"));
        }
        blocks.extend(field.sizes()?.into_iter().map(kind));
    }
    let first = blocks.partition_point(|block| !block.is_matrix());
    for at in numbers_up_to(fields.optional("scomplex"), blocks.len() - first, "blocks in K.s")? {
        blocks[first + at] = Block::Hermitian(blocks[first + at].order());
    }
    Ok(blocks)
}
