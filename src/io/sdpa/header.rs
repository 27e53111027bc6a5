//! The head of an SDPA file: m, the number of blocks, their sizes and b.

use crate::io::text::{self, Fault, Parsed};
use crate::{Block, Qmp};

pub struct Header {
    pub blocks: Vec<Block>,
    /// The first row of each block in Y, and then the order of Y.
    pub starts: Vec<usize>,
    /// b₁ … b_m.
    pub rhs: Vec<f64>,
}

impl Header {
    /// Takes the header off the front of `rest`. What it claims is allocated only as it is read.
    pub fn take<'a>(rest: &mut &'a [u8]) -> Parsed<'a, Self> {
        let (m, block_count) = Self::take_counts(rest)?;
        let mut starts = vec![0];
        let blocks = take_list(rest, block_count, "the list of block sizes", |field| {
            let size = text::integer(field)?;
            let end = starts[starts.len() - 1] as u64 + size.unsigned_abs();
            if size == 0 || end > Qmp::MAX_SIZE as u64 {
                let cause = format!("a block has size {size}, but sizes are not 0 and total at most {}", Qmp::MAX_SIZE);
                return Err(Fault::new(field, cause));
            }
            starts.push(end as usize);
            Ok(if size > 0 { Block::Matrix(size as usize) } else { Block::Diagonal(-size as usize) })
        })?;
        let rhs = take_list(rest, m, "the right-hand side b", text::finite)?;
        Ok(Self { blocks, starts, rhs })
    }

    /// Takes m and the number of blocks.
    fn take_counts<'a>(rest: &mut &'a [u8]) -> Parsed<'a, (usize, usize)> {
        let m = take_list(rest, 1, "the number of constraints", |field| text::count(field, 0))?[0];
        Ok((m, take_list(rest, 1, "the number of blocks", |field| text::count(field, 1))?[0]))
    }
}

/// How much of a text parses as an SDPA file.
pub enum Likeness {
    None,
    /// It starts with two counts, each on a line of its own.
    Opening,
    /// It has a whole header, but what follows is no entry.
    Header,
    /// It has a whole header, and then an entry or nothing.
    Sparse,
}

pub fn likeness(text: &[u8]) -> Likeness {
    let mut body = text;
    if Header::take_counts(&mut { text }).is_err() {
        return Likeness::None;
    }
    if Header::take(&mut body).is_err() {
        return Likeness::Opening;
    }
    let fields = |line| text::fields(line, text::is_punctuation);
    match text::lines(body).map(|line| fields(line).count()).find(|&count| count > 0) {
        None | Some(5) => Likeness::Sparse,
        Some(_) => Likeness::Header,
    }
}

/// Takes `len` numbers, over any number of lines. Only text may follow the last one on its line,
/// so that a wrong count cannot shift what comes after.
fn take_list<'a, T>(
    rest: &mut &'a [u8],
    len: usize,
    name: &str,
    mut parse: impl FnMut(&'a [u8]) -> Parsed<'a, T>,
) -> Parsed<'a, Vec<T>> {
    let (mut list, mut first_line, mut last_line) = (Vec::new(), None, *rest);
    while list.len() < len {
        let Some(line) = text::take_line(rest) else {
            let cause = format!("the file ends after {} of the {len} numbers of {name}", list.len());
            return Err(Fault::new(last_line, cause));
        };
        last_line = line;
        let mut fields = text::fields(line, text::is_punctuation);
        for field in fields.by_ref().take(len - list.len()) {
            first_line.get_or_insert(line);
            list.push(parse(field).map_err(|fault| fault.within(name))?);
        }
        if fields.next().and_then(text::number).is_some() {
            let cause = format!("{name} must be {len} number(s) and then end its line, but it has too many or too few");
            return Err(Fault::new(first_line.unwrap_or(line), cause));
        }
    }
    Ok(list)
}
