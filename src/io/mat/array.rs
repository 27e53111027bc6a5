//! One MATLAB array: numbers, dense or sparse, characters, cells or a struct.

use super::element::{Element, Elements, MATRIX, Numbers, UINT8, whole};
use crate::io::text::quoted;
use crate::problem::Coordinate;
use crate::run::check_memory;
use crate::{Error, Result};

const CELL: u8 = 1;
pub const STRUCT: u8 = 2;
const CHAR: u8 = 4;
const SPARSE: u8 = 5;
/// The dense classes run from double to uint64.
const DOUBLE: u8 = 6;
const UINT64: u8 = 15;
/// An object of a newer kind, such as a string or a table. It has no shape.
const OPAQUE: u8 = 17;

const COMPLEX_FLAG: usize = 0x800;
const LOGICAL_FLAG: usize = 0x200;

/// What every array starts with.
pub struct Head<'a> {
    pub class: u8,
    flags: usize,
    /// Any further dimensions are folded into the columns.
    pub shape: (usize, usize),
    pub name: &'a [u8],
}

impl<'a> Head<'a> {
    pub fn take(parts: &mut Elements<'a>) -> Option<Self> {
        let flags = parts.take()?.numbers()?.index(0)?;
        let (class, mut shape) = (flags as u8, (1, 1));
        if class != OPAQUE {
            let sizes = parts.take()?.numbers()?;
            let cols = (1..sizes.len).try_fold(1_usize, |cols, at| cols.checked_mul(sizes.index(at)?))?;
            shape = (sizes.index(0)?, cols);
            shape.0.checked_mul(cols)?;
        }
        Some(Self { class, flags, shape, name: parts.take()?.data })
    }
}

pub struct Array<'a> {
    /// As MATLAB would write it: `data.K.s` or `At{2}`.
    pub path: String,
    head: Head<'a>,
    body: Elements<'a>,
}

pub fn refusal(path: &str, cause: impl Into<String>) -> Error {
    Error::input_at(format!("variable {}", quoted(path.as_bytes())), cause)
}

impl<'a> Array<'a> {
    pub fn of(path: String, element: Element<'a>) -> Result<Self> {
        let mut body = element.parts();
        // A cell or a field that was never set has no head.
        let unset = element.data.is_empty().then_some(Head { class: DOUBLE, flags: 0, shape: (0, 0), name: &[] });
        match unset.or_else(|| Head::take(&mut body)) {
            Some(head) if element.kind == MATRIX => Ok(Self { path, head, body }),
            _ => Err(refusal(&path, "it is damaged or cut short")),
        }
    }

    pub fn refuse(&self, cause: impl Into<String>) -> Error {
        refusal(&self.path, cause)
    }

    pub fn misshapen(&self, wanted: &str) -> Error {
        let (rows, cols) = self.shape();
        self.refuse(format!("it is {rows}×{cols}, but it must be {wanted}"))
    }

    fn damaged(&self) -> Error {
        self.refuse("it is damaged or cut short")
    }

    pub fn shape(&self) -> (usize, usize) {
        self.head.shape
    }

    pub fn len(&self) -> usize {
        self.head.shape.0 * self.head.shape.1
    }

    /// It is a row or a column of this length.
    pub fn is_vector(&self, len: usize) -> bool {
        self.len() == len && self.head.shape.0.min(self.head.shape.1) <= 1
    }

    pub fn is_cell(&self) -> bool {
        self.head.class == CELL
    }

    /// The arrays that follow one another in `parts`, of which there must be `count`.
    fn members(&self, mut parts: Elements<'a>, count: usize, path: impl Fn(usize) -> String) -> Result<Vec<Self>> {
        if count > parts.rest.len() {
            return Err(self.damaged());
        }
        check_memory(2 * (count * size_of::<Self>()) as u64, "the cells of an array")?;
        (0..count).map(|at| Self::of(path(at), parts.take().ok_or_else(|| self.damaged())?)).collect()
    }

    /// The cells, column by column.
    pub fn cells(&self) -> Result<Vec<Self>> {
        if !self.is_cell() {
            return Err(self.refuse("it must be a cell array"));
        }
        let rows = self.head.shape.0;
        self.members(self.body, self.len(), |at| format!("{}{{{},{}}}", self.path, at % rows + 1, at / rows + 1))
    }

    pub fn fields(&self) -> Result<Vec<(String, Self)>> {
        if (self.head.class, self.head.shape) != (STRUCT, (1, 1)) {
            return Err(self.refuse("it must be one struct"));
        }
        let mut parts = self.body;
        let width = parts.take().and_then(|width| width.numbers()?.index(0)).ok_or_else(|| self.damaged())?;
        let padded = parts.take().ok_or_else(|| self.damaged())?.data.chunks_exact(width.max(1));
        let name = |at: usize| {
            let unpadded = padded.clone().nth(at).and_then(|name| name.split(|&byte| byte == 0).next());
            String::from_utf8_lossy(unpadded.unwrap_or_default()).into_owned()
        };
        let values = self.members(parts, padded.len(), |at| format!("{}.{}", self.path, name(at)))?;
        Ok(values.into_iter().enumerate().map(|(at, value)| (name(at), value)).collect())
    }

    /// The first character of a character array.
    pub fn letter(&self) -> Result<char> {
        let mut parts = self.body;
        let code = parts.take().filter(|_| self.head.class == CHAR).and_then(|text| text.numbers()?.index(0));
        code.and_then(|code| char::from_u32(code as u32)).ok_or_else(|| self.refuse("it must be a letter, such as 's'"))
    }

    pub fn is_complex(&self) -> bool {
        self.head.flags & COMPLEX_FLAG != 0
    }

    /// Calls `visit` with the row, the column and the value of each nonzero entry, column by column.
    pub fn for_each_nonzero(&self, mut visit: impl FnMut(usize, usize, f64) -> Result<()>) -> Result<()> {
        self.for_each_part(|at, value| match at.is_imaginary {
            true => Err(self.refuse("it must be real")),
            false => visit(at.row, at.col, value),
        })
    }

    /// The same for the real parts, and then for any imaginary ones.
    pub fn for_each_part(&self, mut visit: impl FnMut(Coordinate, f64) -> Result<()>) -> Result<()> {
        if self.len() == 0 {
            return Ok(());
        }
        if !(SPARSE..=UINT64).contains(&self.head.class) {
            return Err(self.refuse("it must be an array of numbers"));
        }
        let mut parts = [false, true].into_iter().take(1 + usize::from(self.is_complex()));
        parts.try_for_each(|is_imaginary| {
            self.for_each_of(is_imaginary, |row, col, value| visit(Coordinate { row, col, is_imaginary }, value))
        })
    }

    fn for_each_of(&self, is_imaginary: bool, mut visit: impl FnMut(usize, usize, f64) -> Result<()>) -> Result<()> {
        let mut offer = |row: usize, col: usize, value: f64| {
            if value == 0.0 {
                return Ok(());
            }
            // It is stored doubled, as Aᵢ = 2Fᵢ.
            if !(2.0 * value).is_finite() {
                return Err(self.refuse(format!("entry ({}, {}) is {value:e}", row + 1, col + 1)));
            }
            visit(row, col, value)
        };
        let (rows, cols) = self.head.shape;
        if self.head.class != SPARSE {
            let values =
                part(self.body, is_imaginary).and_then(Element::numbers).filter(|values| values.len == self.len());
            let values = values.ok_or_else(|| self.damaged())?;
            return (0..cols)
                .try_for_each(|col| (0..rows).try_for_each(|row| offer(row, col, values.get(col * rows + row))));
        }
        let [row_of, starts, values] = self.sparse_parts(is_imaginary).ok_or_else(|| self.damaged())?;
        let mut start = 0;
        for col in 0..cols {
            let end = starts.index(col + 1).filter(|end| (start..=values.len).contains(end));
            let end = end.ok_or_else(|| self.damaged())?;
            for at in start..end {
                let row = row_of.index(at).filter(|&row| row < rows).ok_or_else(|| self.damaged())?;
                offer(row, col, values.get(at))?;
            }
            start = end;
        }
        Ok(())
    }

    /// The row of each entry, the first entry of each column, and the values.
    fn sparse_parts(&self, is_imaginary: bool) -> Option<[Numbers<'a>; 3]> {
        let mut parts = self.body;
        let (row_of, starts, mut values) =
            (parts.take()?.numbers()?, parts.take()?.numbers()?, part(parts, is_imaginary)?);
        // MATLAB gives each logical value one byte, but tags them as doubles.
        if self.head.flags & LOGICAL_FLAG != 0 && values.numbers()?.len < starts.index(self.head.shape.1)? {
            values.kind = UINT8;
        }
        (starts.index(0)? == 0 && starts.len == self.head.shape.1 + 1).then_some([row_of, starts, values.numbers()?])
    }

    pub fn count_nonzeros(&self) -> Result<usize> {
        let mut count = 0;
        self.for_each_part(|_, _| {
            count += 1;
            Ok(())
        })?;
        Ok(count)
    }

    /// A list of sizes, without its zeros.
    pub fn sizes(&self) -> Result<Vec<usize>> {
        // Each becomes a block, with a few words of its own.
        check_memory(self.count_nonzeros()? as u64 * 64, "a list of sizes")?;
        let mut sizes = Vec::new();
        self.for_each_nonzero(|_, _, value| {
            sizes.push(whole(value).ok_or_else(|| self.refuse(format!("{value:?} is not a size")))?);
            Ok(())
        })?;
        Ok(sizes)
    }
}

/// The real parts come first.
fn part(mut parts: Elements<'_>, is_imaginary: bool) -> Option<Element<'_>> {
    let real = parts.take()?;
    if is_imaginary { parts.take() } else { Some(real) }
}
