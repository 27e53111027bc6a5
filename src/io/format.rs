//! Tells a file's format from its content and its name.

use std::ffi::OsStr;
use std::path::Path;

use super::source::Source;
use super::{output, text};
use crate::{Error, Problem, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Npz,
    Sdpa,
    G2o,
}

pub fn is_gzip_name(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// The extension that is left without `.gz`, in lower case.
fn extension(path: &Path) -> Option<String> {
    let name = if is_gzip_name(path) { Path::new(path.file_stem()?) } else { path };
    name.extension().map(OsStr::to_string_lossy).map(|extension| extension.to_lowercase())
}

impl Format {
    pub fn named_by(path: &Path) -> Option<Self> {
        match extension(path)?.as_str() {
            "npz" if !is_gzip_name(path) => Some(Self::Npz),
            "dat-s" => Some(Self::Sdpa),
            "g2o" => Some(Self::G2o),
            _ => None,
        }
    }

    pub fn for_solution(path: &Path, problem: &Problem) -> Result<Self> {
        match (Self::named_by(path), problem) {
            (Some(Self::Npz), _) => Ok(Self::Npz),
            (Some(Self::G2o), Problem::PoseGraph(_)) => Ok(Self::G2o),
            (None, _) if output::is_stream(path) => Ok(Self::Npz),
            (_, Problem::PoseGraph(_)) => Err(Error::input("a pose graph's solution is written as .npz or .g2o")),
            _ => Err(Error::input("this problem's solution is written as .npz")),
        }
    }
}

/// An open file of a known format. Text is unzipped, and ASCII wherever it matters.
pub enum Content {
    Npz(Source),
    Sdpa(Vec<u8>),
    G2o(Vec<u8>),
}

/// The first bytes of files that users hand over by mistake.
const FOREIGN: [(&[u8], &str); 10] = [
    (b"\x93NUMPY", "a single NumPy array (.npy); save the arrays together with numpy.savez"),
    (b"MATLAB", "a MATLAB file; convert it to .dat-s or .npz"),
    (b"\x89HDF", "an HDF5 file; convert it to .npz"),
    (b"BZh", "a bzip2 file; unpack it first"),
    (b"\xfd7zXZ", "an xz file; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "a zstd file; unpack it first"),
    (b"\x1f\x8b", "a file that was gzipped twice; unpack it first"),
    (b"%%MatrixMarket", "a Matrix Market file, which holds a matrix and not a problem"),
    (b"version https://git-lfs", "a Git LFS pointer; run git lfs pull"),
    (b"<", "HTML or XML, as a failed download leaves"),
];

impl Content {
    pub fn of(path: &Path) -> Result<Self> {
        let mut source = Source::open(path)?;
        if source.starts_with(b"\x1f\x8b") {
            source = source.gunzipped()?;
        }
        if source.starts_with(b"PK\x03\x04") || source.starts_with(b"PK\x05\x06") {
            return Ok(Self::Npz(source));
        }
        if let Some((_, kind)) = FOREIGN.iter().find(|(magic, _)| source.starts_with(magic)) {
            return Err(Error::input(format!("the file looks like {kind}")));
        }
        let text = text::decode(source.into_bytes()?)?;
        let Some(first) = text::lines(&text).find_map(|line| text::fields(line, text::is_punctuation).next()) else {
            return Err(Error::input("the file is empty, or holds only comments"));
        };
        if ["VERTEX", "EDGE", "FIX", "PARAMS"].iter().any(|tag| first.starts_with(tag.as_bytes())) {
            return Ok(Self::G2o(text));
        }
        let numeric = text::number(first).is_some();
        let cause = match Format::named_by(path) {
            _ if text.iter().take(512).any(|&byte| byte == 0) => "the file looks like binary data".to_owned(),
            Some(Format::Sdpa) => return Ok(Self::Sdpa(text)),
            Some(Format::G2o) if !numeric => return Ok(Self::G2o(text)),
            // A pipe has no extension to go by.
            None if numeric && extension(path).is_none() => return Ok(Self::Sdpa(text)),
            _ if numeric => "the file looks like SDPA text; if it is in the sparse format, name it .dat-s".to_owned(),
            _ => format!("the file looks like text that starts with {}", text::quoted(first)),
        };
        Err(Error::input(format!("{cause} (the formats are .npz, which is a zip archive, .dat-s and .g2o)")))
    }
}
