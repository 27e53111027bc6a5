//! SDPT3's form: minimise Σₚ ⟨C{p}, X{p}⟩ subject to Σₚ At{p}ᵀ svec(X{p}) = b.
//!
//! Row p of `blk` gives the kind of X{p} and the sizes of its blocks. svec stacks the upper triangle
//! of each block column by column, with a factor √2 off the diagonal. A semidefinite X{p} is Hermitian if its data are complex.

use std::f64::consts::SQRT_2;

use super::assembly::{Assembly, Runs};
use super::{Array, Scope};
use crate::problem::{Coordinate, Entry, hermitian_terms};
use crate::{Block, Result, Sdp};

/// One row of `blk`.
struct Group {
    /// The number of its first block, among those of all the groups.
    first: usize,
    semidefinite: bool,
    /// The rows of X{p} that each block has.
    rows: Runs,
    /// The entries of svec(X{p}) that each block has.
    packed: Runs,
}

pub fn read(scope: &mut Scope<'_>) -> Result<Sdp> {
    let (blk, b) = (scope.required(&["blk"])?, scope.required(&["b"])?);
    let ((mut blocks, groups), m) = (cone(&blk)?, b.len());
    if !b.is_vector(m) {
        return Err(b.misshapen("a vector"));
    }
    let count = groups.len();
    let costs = cells(scope.required(&["C", "c"])?, count, 1)?;
    let constraints = cells(scope.required(&["At", "Avec", "A"])?, count, m)?;
    for (at, _) in costs.iter().chain(&constraints).enumerate().filter(|(_, cell)| cell.is_complex()) {
        let group = &groups[at % count];
        for block in blocks[group.first..].iter_mut().take(group.rows.count()).filter(|_| group.semidefinite) {
            *block = Block::Hermitian(block.order());
        }
    }
    let mut assembly = Assembly::new(blocks, m, costs.iter().chain(&constraints))?;
    for (group, cost) in groups.iter().zip(&costs) {
        group.add_plain(&mut assembly, 0, cost)?;
    }
    for (at, cell) in constraints.iter().enumerate() {
        let group = &groups[at % count];
        // At{p, i} may also be the matrix of constraint i itself.
        if constraints.len() > count || (m == 1 && group.is_plain(cell)) {
            group.add_plain(&mut assembly, 1 + at / count, cell)?;
        } else {
            group.add_packed(&mut assembly, m, cell)?;
        }
    }
    b.for_each_nonzero(|row, col, value| {
        assembly.sides[row + col] += value;
        Ok(())
    })?;
    assembly.finish()
}

/// A cell for each of `count` groups, or else `columns` for each. One group needs no cell array.
fn cells(array: Array<'_>, count: usize, columns: usize) -> Result<Vec<Array<'_>>> {
    if count == 1 && !array.is_cell() {
        return Ok(vec![array]);
    }
    let cells = array.cells()?;
    if array.is_vector(count) || array.shape() == (count, columns) {
        return Ok(cells);
    }
    Err(array.misshapen(&format!("{count}×1, with a cell for each row of blk")))
}

fn cone(blk: &Array<'_>) -> Result<(Vec<Block>, Vec<Group>)> {
    let (cells, (count, columns)) = (blk.cells()?, blk.shape());
    if count == 0 || columns < 2 {
        return Err(blk.misshapen("p×2, with a letter and the sizes in each row"));
    }
    if let Some(ranks) = cells[2 * count..].iter().find(|cell| cell.len() > 0) {
        return Err(ranks.refuse("constraints in low-rank form are not read; multiply them out into columns of At{p}"));
    }
    let (mut blocks, mut groups) = (Vec::new(), Vec::new());
    for (kind, sizes) in cells.iter().zip(&cells[count..2 * count]) {
        let (letter, sizes, first) = (kind.letter()?, sizes.sizes()?, blocks.len());
        let block = match letter {
            's' => Block::Matrix,
            'l' => Block::Diagonal,
            'u' => Block::Free,
            'q' => Block::SecondOrder,
            _ => return Err(kind.refuse(format!("{letter:?} is not one of the kinds 's', 'q', 'l' and 'u'"))),
        };
        let semidefinite = letter == 's';
        blocks.extend(sizes.iter().copied().map(block));
        let packed = Runs::of(sizes.iter().map(|&size| if semidefinite { size * (size + 1) / 2 } else { size }));
        groups.push(Group { first, semidefinite, rows: Runs::of(sizes), packed });
    }
    Ok((blocks, groups))
}

impl Group {
    /// The array has the shape of X{p}.
    fn is_plain(&self, array: &Array<'_>) -> bool {
        let order = self.rows.total();
        if self.semidefinite { array.shape() == (order, order) } else { array.is_vector(order) }
    }

    /// Adds ⟨array, X{p}⟩ to one function.
    fn add_plain(&self, assembly: &mut Assembly, function: usize, array: &Array<'_>) -> Result<()> {
        if array.len() > 0 && !self.is_plain(array) {
            let order = self.rows.total();
            return Err(array.misshapen(&format!("{order}×{}, by blk", if self.semidefinite { order } else { 1 })));
        }
        // Counted from 1, as a message about symmetry must name them.
        let mut parts = [Vec::new(), Vec::new()];
        self.for_each_part(array, |Coordinate { row, col, is_imaginary }, value| {
            let (row, col) = if self.semidefinite { (row, col) } else { (row + col, row + col) };
            parts[usize::from(is_imaginary)].push(Entry::new(row + 1, col + 1, value));
            Ok(())
        })?;
        let [real, imaginary] = parts;
        for (at, value) in hermitian_terms(real, imaginary).map_err(|cause| array.refuse(cause))? {
            let [(block, row), (other, col)] = [at.row, at.col].map(|at| self.rows.locate(at - 1));
            if block != other {
                return Err(
                    array.refuse(format!("entry {:?} lies outside the blocks that blk gives", (at.row, at.col)))
                );
            }
            assembly.add(function, self.first + block, Coordinate { row, col, ..at }, value)?;
        }
        Ok(())
    }

    /// Only a matrix may be complex.
    fn for_each_part(&self, array: &Array<'_>, mut visit: impl FnMut(Coordinate, f64) -> Result<()>) -> Result<()> {
        match self.semidefinite {
            true => array.for_each_part(visit),
            false => array.for_each_nonzero(|row, col, value| visit(Coordinate::real(row, col), value)),
        }
    }

    /// Adds arrayᵀ svec(X{p}) to the `m` constraints.
    fn add_packed(&self, assembly: &mut Assembly, m: usize, array: &Array<'_>) -> Result<()> {
        let len = self.packed.total();
        let transposed = array.shape() != (len, m);
        if transposed && array.len() > 0 && array.shape() != (m, len) {
            let wanted = format!("{len}×{m}, with a row for each entry of svec(X) and a column for each of b");
            return Err(array.misshapen(&wanted));
        }
        self.for_each_part(array, |Coordinate { row, col, is_imaginary }, value| {
            let (position, constraint) = if transposed { (col, row) } else { (row, col) };
            let (block, at) = self.packed.locate(position);
            // Column j of a triangle starts at j(j + 1)/2.
            let col = if self.semidefinite { (8 * at + 1).isqrt().saturating_sub(1) / 2 } else { at };
            let row = if self.semidefinite { at - col * (col + 1) / 2 } else { at };
            // Dividing undoes the rounding of the writer's product more often than multiplying does.
            let value = if row == col { value } else { 2.0 * (value / SQRT_2) };
            assembly.add(constraint + 1, self.first + block, Coordinate { row, col, is_imaginary }, value)
        })
    }
}
