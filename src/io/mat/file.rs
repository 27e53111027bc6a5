//! The header of a MATLAB file, and its variables, which are unpacked only when they are wanted.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::ZlibDecoder;

use super::array::{Array, Head, STRUCT, refusal};
use super::element::{COMPRESSED, Element, Elements, MATRIX, TAG_LEN};
use crate::io::source::DEFLATE_RATIO;
use crate::run::check_memory;
use crate::{Error, Result};

pub const HEADER_LEN: usize = 128;

/// Enough of an array for its flags, its shape and the longest name that MATLAB allows.
const HEAD_LEN: u64 = 4096;

const VERSION_5: u16 = 0x0100;
const VERSION_7_3: u16 = 0x0200;

/// The version, and whether the file is big-endian, from the last four bytes of the header.
fn version(bytes: &[u8]) -> Option<(u16, bool)> {
    match *bytes.get(HEADER_LEN - 4..HEADER_LEN)? {
        [low, high, b'I', b'M'] => Some((u16::from_le_bytes([low, high]), false)),
        [high, low, b'M', b'I'] => Some((u16::from_le_bytes([low, high]), true)),
        _ => None,
    }
}

/// The opening text is only a convention, so the version field counts too.
pub fn has_header(bytes: &[u8]) -> bool {
    bytes.starts_with(b"MATLAB") || matches!(version(bytes), Some((VERSION_5 | VERSION_7_3, _)))
}

pub struct Variable<'a> {
    pub name: String,
    /// It is one struct, and not an array of them.
    pub is_struct: bool,
    element: Element<'a>,
    /// The length that the array claims, once unpacked.
    len: usize,
}

pub fn variables(bytes: &[u8]) -> Result<Vec<Variable<'_>>> {
    let big_endian = match version(bytes) {
        Some((VERSION_5, big_endian)) => big_endian,
        Some((VERSION_7_3, _)) => {
            let remedy = "load it in MATLAB and save it again with save(file, '-v7')";
            return Err(Error::input(format!("this is a MATLAB file of version 7.3, which is not read; {remedy}")));
        }
        _ => return Err(Error::input("the MATLAB header is damaged or cut short")),
    };
    let (mut elements, mut variables) = (Elements { rest: &bytes[HEADER_LEN..], big_endian }, Vec::new());
    while !elements.rest.is_empty() {
        let at = bytes.len() - elements.rest.len();
        let damaged = || Error::input_at(format!("byte {at}"), "the variable that starts here is damaged or cut short");
        variables.push(elements.take().and_then(Variable::of).ok_or_else(damaged)?);
    }
    // MATLAB keeps the data of its objects in a variable with no name.
    variables.retain(|variable| !variable.name.is_empty());
    Ok(variables)
}

impl<'a> Variable<'a> {
    fn of(element: Element<'a>) -> Option<Self> {
        let mut unpacked = Vec::new();
        let (kind, len, start) = if element.kind == COMPRESSED {
            ZlibDecoder::new(element.data).take(HEAD_LEN).read_to_end(&mut unpacked).ok()?;
            let (kind, _, len) = Elements { rest: &unpacked, ..element.parts() }.tag()?;
            (kind, len, &unpacked[TAG_LEN..])
        } else {
            (element.kind, element.data.len(), element.data)
        };
        let head = Head::take(&mut Elements { rest: start, ..element.parts() }).filter(|_| kind == MATRIX)?;
        let is_struct = head.class == STRUCT && head.shape == (1, 1);
        Some(Self { name: String::from_utf8_lossy(head.name).into_owned(), is_struct, element, len })
    }

    /// `unpacked` is what [`Self::unpack`] gave.
    pub fn array<'b>(&self, unpacked: &'b [u8]) -> Result<Array<'b>> {
        Array::of(self.name.clone(), Element { kind: MATRIX, data: unpacked, big_endian: self.element.big_endian })
    }

    pub fn unpack(&self) -> Result<Cow<'a, [u8]>> {
        if self.element.kind != COMPRESSED {
            return Ok(self.element.data.into());
        }
        let damaged = |cause: &str| refusal(&self.name, format!("its compressed data is damaged: {cause}"));
        if self.len as u64 > DEFLATE_RATIO * self.element.data.len() as u64 {
            return Err(damaged(&format!("it claims {} bytes, which is more than it can hold", self.len)));
        }
        check_memory(self.len as u64, &format!("unpacking `{}`", self.name.escape_default()))?;
        // Reading on past the array, and any padding, is what tests the checksum.
        let most = self.len + TAG_LEN;
        let (mut stream, mut data) = (ZlibDecoder::new(self.element.data), Vec::with_capacity(most));
        let read = stream.read_exact(&mut [0; TAG_LEN]).and_then(|()| stream.take(most as u64).read_to_end(&mut data));
        match read {
            Ok(len) if len < most => Ok(data.into()),
            Ok(_) => Err(damaged("it is longer than it claims")),
            Err(error) => Err(damaged(&error.to_string())),
        }
    }
}
