//! The lines `matrix block row column value` of an SDPA file.

use super::header::Header;
use crate::Block;
use crate::io::text::{self, Fault, Parsed};
use crate::problem::Entry;

/// Calls `visit` with each entry's line, its matrix, and the entry itself in the rows of Y and in the
/// triangle in which it was given.
#[inline]
pub fn scan<'a>(mut rest: &'a [u8], header: &Header, mut visit: impl FnMut(&'a [u8], u32, Entry)) -> Parsed<'a, ()> {
    while !rest.is_empty() {
        let line = rest;
        let Some((indices, value)) = take_plain(&mut rest).map_or_else(|| take_any(&mut rest), |e| Ok(Some(e)))? else {
            continue;
        };
        let Some((row, col)) = position(header, indices) else {
            return Err(Fault::new(line, misplaced(header, indices)));
        };
        // It is stored doubled, as Aᵢ = 2Fᵢ.
        if value.abs() > f64::MAX / 2.0 {
            return Err(Fault::new(line, format!("the value {value:e} is too large")));
        }
        visit(line, indices[0] as u32, Entry::new(row, col, value));
    }
    Ok(())
}

/// The fast path: four runs of digits and a number, with only blanks around them.
#[inline(always)]
fn take_plain(rest: &mut &[u8]) -> Option<([i64; 4], f64)> {
    const MAX_DIGITS: usize = 10;
    let (line, mut at) = (*rest, 0);
    let skip_blanks = |at: &mut usize| {
        while let Some(b' ' | b'\t' | b'\r') = line.get(*at) {
            *at += 1;
        }
    };
    let mut indices = [0_i64; 4];
    for index in &mut indices {
        skip_blanks(&mut at);
        let start = at;
        while let digit @ b'0'..=b'9' = *line.get(at)? {
            *index = index.wrapping_mul(10).wrapping_add(i64::from(digit - b'0'));
            at += 1;
        }
        if at - start > MAX_DIGITS || !matches!(line[at], b' ' | b'\t') {
            return None;
        }
        at += 1;
    }
    skip_blanks(&mut at);
    let (value, len) = fast_float2::parse_partial::<f64, _>(&line[at..]).ok()?;
    at += len;
    skip_blanks(&mut at);
    (line.get(at) == Some(&b'\n') && value.is_finite()).then(|| {
        *rest = &line[at + 1..];
        (indices, value)
    })
}

/// Any other line: one with punctuation, signs or a comment, one with no entry, or a faulty one.
#[inline(never)]
fn take_any<'a>(rest: &mut &'a [u8]) -> Parsed<'a, Option<([i64; 4], f64)>> {
    let line = text::take_line(rest).unwrap_or_default();
    if line.starts_with(b"*INTEGER") || line.starts_with(b"*RANK1") {
        return Err(Fault::new(line, "integer and rank constraints are not modelled; delete them to solve without"));
    }
    let mut fields = text::fields(line, text::is_punctuation);
    match std::array::from_fn::<_, 6, _>(|_| fields.next()) {
        [None, ..] => Ok(None),
        [Some(matrix), Some(block), Some(row), Some(col), Some(value), None] => {
            let indices = [text::integer(matrix)?, text::integer(block)?, text::integer(row)?, text::integer(col)?];
            Ok(Some((indices, text::finite(value)?)))
        }
        _ => {
            let count = text::fields(line, text::is_punctuation).count();
            let hint = if count < 5 && rest.trim_ascii().is_empty() { "; the file looks cut short" } else { "" };
            let cause = "an entry is one line of five numbers (matrix, block, row, column, value)";
            let shown = text::quoted(line.trim_ascii());
            Err(Fault::new(line, format!("{cause}, but {shown} has {count} field(s){hint}")))
        }
    }
}

#[inline(always)]
fn position(header: &Header, indices: [i64; 4]) -> Option<(usize, usize)> {
    let [matrix, block, row, col] = indices.map(|index| usize::try_from(index).unwrap_or(usize::MAX));
    let [block, row, col] = [block, row, col].map(|index| index.wrapping_sub(1));
    let inside = match *header.blocks.get(block)? {
        Block::Matrix(size) => row < size && col < size,
        diagonal => row < diagonal.size() && col == row,
    };
    (inside && matrix <= header.rhs.len()).then(|| (header.starts[block] + row, header.starts[block] + col))
}

/// Why an entry has no [`position`].
#[cold]
fn misplaced(header: &Header, [matrix, block, row, col]: [i64; 4]) -> String {
    let (m, blocks) = (header.rhs.len() as i64, header.blocks.len() as i64);
    if !(0..=m).contains(&matrix) {
        return format!("matrix {matrix} is out of range: the matrices are 0 to {m}");
    }
    if !(1..=blocks).contains(&block) {
        return format!("block {block} is out of range: the blocks are 1 to {blocks}");
    }
    let size = header.blocks[block as usize - 1].size() as i64;
    if row.min(col) < 1 || row.max(col) > size {
        format!("entry ({row}, {col}) is out of range: the rows of block {block} are 1 to {size}")
    } else {
        format!("entry ({row}, {col}) is off the diagonal, but block {block} is diagonal")
    }
}
