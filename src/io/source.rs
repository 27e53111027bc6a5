//! The bytes of an input file, which several threads can read at once.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use rayon::prelude::*;

use crate::run::{HUGE_PAGE, check_memory, zeroed};
use crate::{Error, Result};

/// A gzip file may unpack to this many times its size, which is far more than real text does.
const GZIP_RATIO: u64 = 200;
/// Deflate cannot pack data more tightly than this.
pub const DEFLATE_RATIO: u64 = 1032;

pub enum Source {
    File {
        file: File,
        len: u64,
    },
    /// What came from a pipe or out of gzip.
    Memory(Vec<u8>),
}

fn unreadable(error: io::Error) -> Error {
    Error::input(format!("cannot be read: {error}"))
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(unreadable)?;
        let metadata = file.metadata().map_err(unreadable)?;
        Ok(match metadata.is_file() {
            true => Self::File { file, len: metadata.len() },
            false => Self::Memory(read_stream(file, unreadable)?),
        })
    }

    pub fn len(&self) -> u64 {
        match self {
            Self::File { len, .. } => *len,
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }

    pub fn cursor(&self, position: u64) -> Cursor<'_> {
        Cursor { source: self, position }
    }

    /// The first `len` bytes, or as many as can be read.
    pub fn head(&self, len: usize) -> Vec<u8> {
        head_of(self.cursor(0), len)
    }

    pub fn starts_with(&self, magic: &[u8]) -> bool {
        self.head(magic.len()) == magic
    }

    fn gzip_reader(&self) -> impl Read {
        MultiGzDecoder::new(BufReader::with_capacity(1 << 16, self.cursor(0)))
    }

    pub fn gunzipped_head(&self, len: usize) -> Vec<u8> {
        head_of(self.gzip_reader(), len)
    }

    /// The data may unpack to `allowance` bytes, whatever the ratio.
    pub fn gunzipped(&self, allowance: u64) -> Result<Self> {
        let most = self.len().saturating_mul(GZIP_RATIO).max(allowance);
        let damaged = |error| Error::input(format!("the gzip data is damaged or cut short: {error}"));
        let unpacked = || self.gzip_reader();
        // The last four bytes claim the size. A suspicious claim is tested without keeping the data.
        let mut claim = [0; 4];
        self.cursor(self.len().saturating_sub(4)).read_exact(&mut claim).map_err(damaged)?;
        let suspicious = u64::from(u32::from_le_bytes(claim)) > most;
        if !suspicious || io::copy(&mut unpacked().take(most + 1), &mut io::sink()).map_err(damaged)? <= most {
            let bytes = read_stream(unpacked().take(most + 1), damaged)?;
            if bytes.len() as u64 <= most {
                return Ok(Self::Memory(bytes));
            }
        }
        Err(Error::input(format!(
            "the gzip data unpacks to over {GZIP_RATIO} times its size; if that is meant, unpack it first"
        )))
    }

    pub fn into_bytes(self) -> Result<Vec<u8>> {
        if let Self::Memory(bytes) = self {
            return Ok(bytes);
        }
        check_memory(self.len(), "the file")?;
        let mut bytes = zeroed(self.len() as usize);
        let stripes = bytes.par_chunks_mut(HUGE_PAGE).enumerate();
        stripes
            .try_for_each(|(at, stripe)| self.cursor((at * HUGE_PAGE) as u64).read_exact(stripe))
            .map_err(unreadable)?;
        Ok(bytes)
    }
}

fn head_of(stream: impl Read, len: usize) -> Vec<u8> {
    let mut head = Vec::new();
    // A failure shows again when the rest is read.
    stream.take(len as u64).read_to_end(&mut head).ok();
    head
}

/// Reads a stream of unknown length, and checks the memory each time that the buffer grows.
fn read_stream(mut stream: impl Read, failed: impl Fn(io::Error) -> Error) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let step = (bytes.len() / 2).max(HUGE_PAGE);
        check_memory((bytes.len() + step) as u64, "the data")?;
        bytes.reserve_exact(step);
        let read = stream.by_ref().take(step as u64).read_to_end(&mut bytes).map_err(&failed)?;
        // No format starts with zeros, and a device can give them without end.
        if read < step || bytes.starts_with(&[0; 8]) {
            return Ok(bytes);
        }
    }
}

/// A reader with a position of its own.
#[derive(Clone)]
pub struct Cursor<'a> {
    source: &'a Source,
    position: u64,
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = match self.source {
            #[cfg(unix)]
            Source::File { file, .. } => std::os::unix::fs::FileExt::read_at(file, buffer, self.position)?,
            #[cfg(windows)]
            Source::File { file, .. } => std::os::windows::fs::FileExt::seek_read(file, buffer, self.position)?,
            Source::Memory(bytes) => bytes.get(self.position as usize..).unwrap_or_default().read(buffer)?,
        };
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.source.len().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
