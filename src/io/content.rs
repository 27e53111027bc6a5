//! Tells a file's format from its content, and from its name only where the content leaves it open.

use std::path::Path;

use super::format::{Format, extension, hints_at_sdpa};
use super::graph::{self, gset};
use super::sdpa::Likeness;
use super::source::Source;
use super::{cbf, mat, sdpa, text};
use crate::{Error, Result};

/// An open file of a known format. It is unzipped, and text is ASCII wherever it matters.
pub enum Content {
    Npz(Source),
    Mat(Vec<u8>),
    Text(Kind, Vec<u8>),
}

#[derive(Clone, Copy)]
pub enum Kind {
    Sdpa,
    Cbf,
    G2o,
    Graph,
}

/// Which text is taken for a graph besides what looks like one.
#[derive(Clone, Copy, PartialEq)]
pub enum AsGraph {
    None,
    Unknown,
    All,
}

const FORMATS: &str = "The formats are NumPy's .npz, sparse SDPA (.dat-s), SeDuMi's or SDPT3's .mat, CBF, .g2o and TORO, \
    and for maxcut edge lists, CSV, DIMACS, METIS and Matrix Market";

const SAVE_AGAIN: &str = "load it and save it again with save(file, '-v7')";

/// The first bytes of files that users hand over by mistake, what they are, and what to do.
const FOREIGN: [(&[u8], &str, &str); 9] = [
    (b"\x93NUMPY", "a single NumPy array (.npy)", "save the arrays together with numpy.savez"),
    (b"Octave-1-", "Octave's binary data", SAVE_AGAIN),
    (b"\x89HDF", "an HDF5 file", "convert it to .npz"),
    (b"BZh", "a bzip2 file", "unpack it first"),
    (b"\xfd7zXZ", "an xz file", "unpack it first"),
    (b"\x28\xb5\x2f\xfd", "a zstd file", "unpack it first"),
    (b"\x1f\x8b", "a file that was gzipped twice", "unpack it first"),
    (b"version https://git-lfs", "a Git LFS pointer", "run git lfs pull"),
    (b"<", "HTML or XML", "if it is what a download left, fetch it again"),
];

/// A gzip file may unpack to this size, whatever the ratio.
const GZIP_ALLOWANCE: u64 = 64 << 20;
/// A MATLAB file spends up to 12 bytes on each of a block's n² entries, zero or not, and so packs far
/// more tightly than text. DIMACS has one of 137 MB in 0.2 MB.
const MAT_GZIP_ALLOWANCE: u64 = 2 << 30;

fn unsupported(kind: &str, remedy: Option<&str>) -> Error {
    let remedy = remedy.map_or(String::new(), |remedy| format!("; {remedy}"));
    Error::input(format!("this is not a format that certsdp reads: it looks like {kind}{remedy}. {FORMATS}"))
}

impl Content {
    pub fn of(path: &Path, as_graph: AsGraph) -> Result<Self> {
        let mut source = Source::open(path)?;
        if source.starts_with(b"\x1f\x8b") {
            let is_mat = mat::has_header(&source.gunzipped_head(mat::HEADER_LEN));
            source = source.gunzipped(if is_mat { MAT_GZIP_ALLOWANCE } else { GZIP_ALLOWANCE })?;
        }
        if source.starts_with(b"PK\x03\x04") || source.starts_with(b"PK\x05\x06") {
            return Ok(Self::Npz(source));
        }
        if let Some((_, kind, remedy)) = FOREIGN.iter().find(|(magic, ..)| source.starts_with(magic)) {
            return Err(unsupported(kind, Some(remedy)));
        }
        if mat::has_header(&source.head(mat::HEADER_LEN)) {
            return source.into_bytes().map(Self::Mat);
        }
        Self::of_text(path, text::decode(source.into_bytes()?)?, as_graph)
    }

    fn of_text(path: &Path, text: Vec<u8>, as_graph: AsGraph) -> Result<Self> {
        let is_binary = text.iter().take(512).any(|&byte| byte == 0);
        if extension(path).as_deref() == Some("mat") && (is_binary || text.starts_with(b"# Created by Octave")) {
            return Err(unsupported("a MATLAB file of version 4, or Octave's text", Some(SAVE_AGAIN)));
        }
        let kind = match Kind::of(path, &text, is_binary) {
            kind if is_binary => kind?,
            _ if as_graph == AsGraph::All => Kind::Graph,
            Err(_) if as_graph == AsGraph::Unknown || graph::may_be_a_graph(path, &text) => Kind::Graph,
            kind => kind?,
        };
        Ok(Self::Text(kind, text))
    }

    /// The error for a file of another kind than was wanted.
    pub fn mistaken(&self, remedy: &str) -> Error {
        let kind = match self {
            Self::Npz(_) => "a NumPy archive",
            Self::Mat(_) => "a MATLAB file",
            Self::Text(Kind::Sdpa, _) => "an SDPA problem",
            Self::Text(Kind::Cbf, _) => "a CBF problem",
            Self::Text(Kind::G2o, _) => "a pose graph",
            Self::Text(Kind::Graph, _) => "a graph",
        };
        Error::input(format!("the file looks like {kind}; {remedy}"))
    }
}

impl Kind {
    fn of(path: &Path, text: &[u8], is_binary: bool) -> Result<Self> {
        if graph::is_surely_a_graph(path, text) {
            return Ok(Self::Graph);
        }
        if cbf::recognises(text) {
            return Ok(Self::Cbf);
        }
        // A spreadsheet may quote every field, which to the other formats are comments.
        if text.starts_with(b"\"") && Format::named_by(path) != Some(Format::Sdpa) && gset::recognises(text) {
            return Ok(Self::Graph);
        }
        let first_field = |line| Some((line, text::fields(line, text::is_punctuation).next()?));
        let Some((line, first)) = text::lines(text).find_map(first_field) else {
            return Err(Error::input("the file is empty, or holds only comments"));
        };
        if ["VERTEX", "EDGE", "FIX", "PARAMS"].iter().any(|tag| first.starts_with(tag.as_bytes())) {
            let symbolic = || Err(unsupported("PyFactorGraph text (.pyfg)", None));
            return if names_a_symbol(line) { symbolic() } else { Ok(Self::G2o) };
        }
        if is_binary {
            return Err(unsupported("binary data", None));
        }
        let start = format!("text that starts with {} on line {}", text::quoted(first), text::line_number(text, line));
        match (Format::named_by(path), text::number(first)) {
            (Some(Format::G2o), None) => return Ok(Self::G2o),
            (_, None) => return Err(unsupported(&start, None)),
            _ => {}
        }
        // Where the name says SDPA, or a pipe has none, the reader says what is wrong with the file.
        match sdpa::likeness(text) {
            _ if Format::named_by(path) == Some(Format::Sdpa) => Ok(Self::Sdpa),
            _ if gset::recognises(text) => Ok(Self::Graph),
            Likeness::Sparse => Ok(Self::Sdpa),
            _ if hints_at_sdpa(path) => Ok(Self::Sdpa),
            _ if graph::opens_with_numbers(text) => Ok(Self::Graph),
            Likeness::Header => {
                Err(unsupported("SDPA's dense format", Some("write its nonzero entries in the sparse one")))
            }
            Likeness::Opening if extension(path).is_none() => Ok(Self::Sdpa),
            Likeness::Opening => {
                Err(unsupported(&start, Some("if it is meant as SDPA, name it .dat-s to see its fault")))
            }
            Likeness::None => Err(unsupported(&start, None)),
        }
    }
}

/// PyFactorGraph has g2o's tags, but calls its poses and landmarks `A0` or `L12`, after a time or without one.
fn names_a_symbol(line: &[u8]) -> bool {
    let is_symbol = |field: &[u8]| matches!(field, [b'A'..=b'Z', digits @ ..] if !digits.is_empty() && digits.iter().all(u8::is_ascii_digit));
    text::fields(line, text::is_blank).skip(1).take(2).any(is_symbol)
}
