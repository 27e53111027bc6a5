//! Writes a file whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use flate2::{Compression, write::GzEncoder};
use tempfile::NamedTempFile;

use super::format::is_gzip_name;
use crate::{Error, Result};

const BUFFER: usize = 1 << 18;

/// `path` and each path that it links to, of which the last need not exist.
fn link_chain(path: &Path) -> impl Iterator<Item = PathBuf> {
    const MAX_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MAX_LINKS)
}

/// A device, a pipe or an open descriptor such as `/dev/stdout`: something to write to and not to replace.
pub fn is_stream(path: &Path) -> bool {
    let descriptor = || link_chain(path).any(|link| link.starts_with("/proc") || link.starts_with("/dev/fd"));
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_dir() && (!metadata.is_file() || descriptor()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The one name of the file that a write to `path` reaches, whatever links and dots lead to it. The file need not
/// exist, but its folder must.
pub fn destination(path: impl AsRef<Path>) -> Option<PathBuf> {
    let target = link_chain(path.as_ref()).last()?;
    Some(folder_of(&target).canonicalize().ok()?.join(target.file_name()?))
}

/// The file that `path` stands for, and an empty one beside it that can take its place.
fn stage(path: &Path) -> io::Result<(PathBuf, NamedTempFile)> {
    let target = link_chain(path).last().unwrap_or_default();
    let last_byte = target.as_os_str().as_encoded_bytes().last();
    if target.is_dir() || last_byte.is_none_or(|&byte| std::path::is_separator(byte.into())) {
        return Err(io::Error::other("it names a directory and not a file"));
    }
    let folder = folder_of(&target);
    // A rename would replace even a file that is protected from writing.
    let permissions = match OpenOptions::new().write(true).open(&target) {
        Ok(old) => Some(old.metadata()?.permissions()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        Err(_) if folder.is_dir() => None,
        Err(_) => return Err(io::Error::other(format!("the folder {} does not exist", folder.display()))),
    };
    let staged = tempfile::Builder::new().prefix(".certsdp-").make_in(folder, |path| File::create_new(path))?;
    if let Some(permissions) = permissions {
        // Some file systems have no permissions to set, which is no reason to lose the result.
        staged.as_file().set_permissions(permissions).ok();
    }
    Ok((target, staged))
}

/// Tries all that a write needs, short of writing. A stream is not opened, since opening a pipe blocks.
pub fn probe(path: &Path) -> io::Result<()> {
    if is_stream(path) { Ok(()) } else { stage(path).map(drop) }
}

pub fn write(path: &Path, fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut buffered = BufWriter::with_capacity(BUFFER, file);
        fill(&mut buffered).and_then(|()| buffered.flush())
    };
    let attempt = || {
        if is_stream(path) {
            // The zip writer seeks, which a stream cannot.
            let mut spool = tempfile::tempfile()?;
            fill(&spool)?;
            spool.rewind()?;
            return io::copy(&mut spool, &mut OpenOptions::new().append(true).open(path)?).map(drop);
        }
        let (target, staged) = stage(path)?;
        fill(staged.as_file())?;
        staged.persist(target).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|error| Error::system(format!("{}: cannot be written: {error}", path.display())))
}

/// Writes text, through gzip when the name ends in `.gz`.
pub fn write_text(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    write(path, |file| {
        if !is_gzip_name(path) {
            return fill(file);
        }
        let mut zipped = BufWriter::with_capacity(BUFFER, GzEncoder::new(file, Compression::default()));
        fill(&mut zipped)?;
        zipped.into_inner()?.finish().map(drop)
    })
}
