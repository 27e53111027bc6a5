//! What the text formats share: encodings, lines, fields, numbers and the place of a fault.
//!
//! Text stays as bytes. All that has a meaning is ASCII, so comments may be in any code page.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use memchr::{memchr, memchr_iter};
use rayon::prelude::*;

use crate::run::check_memory;
use crate::{Error, Qmp, Result};

/// The bytes that one thread parses at a time. It is fixed, so that results do not depend on the pool.
const CHUNK: usize = 1 << 18;

/// Undoes a byte-order mark, UTF-16 and lines that end in a lone carriage return.
pub fn decode(mut bytes: Vec<u8>) -> Result<Vec<u8>> {
    let unmarked = match bytes[..] {
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    };
    match Encoding::for_bom(&bytes).or(unmarked) {
        Some((encoding, mark)) if encoding == UTF_8 => drop(bytes.drain(..mark)),
        Some((encoding, mark)) => {
            check_memory(2 * bytes.len() as u64, "decoding UTF-16")?;
            bytes = encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned().into_bytes();
        }
        None => {}
    }
    if memchr(b'\n', bytes.trim_ascii_end()).is_none() {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    Ok(bytes)
}

/// Splits the first line off `text`.
pub fn take_line<'a>(text: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = memchr(b'\n', text).map_or(text.len(), |at| at + 1);
    text.split_off(..end).filter(|line| !line.is_empty())
}

pub fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || take_line(&mut text))
}

/// White space, and the mark with which DOS ends a file.
pub fn is_blank(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x1a
}

/// What may stand between the numbers of an SDPA file.
pub fn is_punctuation(byte: u8) -> bool {
    is_blank(byte) || matches!(byte, b',' | b'{' | b'}' | b'(' | b')' | b'[' | b']' | b'=')
}

/// The fields of a line, up to a comment.
pub fn fields(line: &[u8], separates: impl Fn(u8) -> bool) -> impl Iterator<Item = &[u8]> {
    let fields = line.split(move |&byte| separates(byte)).filter(|field| !field.is_empty());
    fields.take_while(|field| !opens_a_comment(field))
}

pub fn opens_a_comment(field: &[u8]) -> bool {
    matches!(field.first(), Some(b'#' | b'%' | b'*' | b'"'))
}

/// The value of a field, which may have Fortran's exponent letter D.
pub fn number(field: &[u8]) -> Option<f64> {
    fast_float2::parse(field).ok().or_else(|| {
        let letter = field.iter().position(|byte| byte.eq_ignore_ascii_case(&b'd'))?;
        fast_float2::parse([&field[..letter], b"e", &field[letter + 1..]].concat()).ok()
    })
}

pub fn finite(field: &[u8]) -> Parsed<'_, f64> {
    let hint = if field.contains(&b',') { "; write decimals with a point, and no commas" } else { "" };
    let fault = || Fault::new(field, format!("{} is not a finite number{hint}", quoted(field)));
    number(field).filter(|value| value.is_finite()).ok_or_else(fault)
}

/// A whole number, also when it is written as `3.0e+00`, as `numpy.savetxt` does.
pub fn integer(field: &[u8]) -> Parsed<'_, i64> {
    let exact = str::from_utf8(field).ok().and_then(|digits| digits.parse().ok());
    let whole = || number(field).filter(|value| value.fract() == 0.0 && value.abs() < 9e15).map(|value| value as i64);
    exact.or_else(whole).ok_or_else(|| Fault::new(field, format!("{} is not a 64-bit integer", quoted(field))))
}

/// A size in a header.
pub fn count(field: &[u8], least: i64) -> Parsed<'_, usize> {
    match integer(field)? {
        count if (least..Qmp::MAX_SIZE as i64).contains(&count) => Ok(count as usize),
        count => Err(Fault::new(field, format!("{count} is not from {least} to {}", Qmp::MAX_SIZE - 1))),
    }
}

/// The warning for a text that ends within a number, as one that was cut may.
pub fn open_end_warning(text: &[u8]) -> Option<String> {
    matches!(text.last(), Some(b'0'..=b'9' | b'.'))
        .then(|| "the last line has no line end; if the file was cut, its last number is wrong".to_owned())
}

/// A field as a message shows it: short, and with nothing that a terminal would act on or hide.
pub fn quoted(field: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&field[..field.len().min(40)]);
    let escaped: String = shown.chars().flat_map(char::escape_default).collect();
    format!("`{escaped}{}`", if field.len() > 40 { "…" } else { "" })
}

/// What is wrong with a piece of the text. Lines are counted only when it is reported.
pub struct Fault<'a> {
    piece: &'a [u8],
    cause: String,
}

pub type Parsed<'a, T> = Result<T, Fault<'a>>;

impl<'a> Fault<'a> {
    pub fn new(piece: &'a [u8], cause: impl Into<String>) -> Self {
        Self { piece, cause: cause.into() }
    }

    pub fn within(self, part: &str) -> Self {
        Self { cause: format!("in {part}, {}", self.cause), ..self }
    }

    /// For a fault in a copy of part of this piece.
    pub fn moved_to(self, piece: &[u8]) -> Fault<'_> {
        Fault { piece, cause: self.cause }
    }

    pub fn locate(self, text: &[u8]) -> Error {
        Error::input_at(format!("line {}", line_number(text, self.piece)), self.cause)
    }
}

/// The line on which `piece`, a slice of `text`, starts.
pub fn line_number(text: &[u8], piece: &[u8]) -> usize {
    1 + memchr_iter(b'\n', &text[..piece.as_ptr().addr() - text.as_ptr().addr()]).count()
}

/// Parses runs of whole lines in parallel, if `bytes_per_line` for each line fit in memory.
/// `parse` is also given the most records that its run can hold. `body` is the part of `text` to parse.
pub fn parse_chunks<'a, T: Send>(
    text: &[u8],
    mut body: &'a [u8],
    bytes_per_line: u64,
    parse: impl Fn(&'a [u8], usize) -> Parsed<'a, T> + Sync,
) -> Result<Vec<T>> {
    const SHORTEST_RECORD: usize = 10;
    let mut chunks = Vec::new();
    while !body.is_empty() {
        let newline = body.get(CHUNK..).and_then(|rest| memchr(b'\n', rest));
        chunks.extend(body.split_off(..newline.map_or(body.len(), |at| CHUNK + at + 1)));
    }
    let most = |chunk: &&[u8]| 1 + memchr_iter(b'\n', chunk).count().min(chunk.len() / SHORTEST_RECORD);
    let records: Vec<usize> = chunks.par_iter().map(most).collect();
    check_memory(records.iter().sum::<usize>() as u64 * bytes_per_line, "parsing the file")?;
    // Collected in order, so that the fault reported is the first in the file.
    let parsed: Vec<_> = chunks.into_par_iter().zip(records).map(|(chunk, records)| parse(chunk, records)).collect();
    parsed.into_iter().collect::<Parsed<_>>().map_err(|fault| fault.locate(text))
}
