//! The driver's cache of pipelines, in a file between runs. Only Vulkan has one. Any failure only costs its use.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::device::attempt;

/// A larger file is begun afresh, since a driver keeps the kernels of every width and of every release.
const MOST_BYTES: u64 = 1 << 26;

pub struct Cache {
    pub raw: wgpu::PipelineCache,
    file: PathBuf,
    /// The number of pipelines when the file was last found to be current, and its checksum.
    saved: Mutex<(usize, Option<[u8; 4]>)>,
}

/// `CERTSDP_CACHE`, or the user's own place for caches. There is none if that variable is empty.
fn folder() -> Option<PathBuf> {
    let named = |name: &str| std::env::var_os(name).map(PathBuf::from);
    let usual = || named("XDG_CACHE_HOME").or(named("LOCALAPPDATA")).or(named("HOME").map(|home| home.join(".cache")));
    named("CERTSDP_CACHE")
        .or_else(|| usual().filter(|folder| folder.is_absolute()).map(|folder| folder.join("certsdp")))
        .filter(|folder| !folder.as_os_str().is_empty())
}

fn checksum(data: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(data);
    crc.sum().to_le_bytes()
}

/// The data, if the file is whole. A driver may crash on any other.
fn read(file: &Path) -> Option<Vec<u8>> {
    file.metadata().ok().filter(|about| about.is_file() && about.len() <= MOST_BYTES)?;
    let bytes = std::fs::read(file).ok()?;
    let (sum, data) = bytes.split_first_chunk()?;
    (*sum == checksum(data)).then(|| data.to_vec())
}

/// Another process sees the old file or the new one.
fn write(file: &Path, data: &[u8]) -> std::io::Result<()> {
    let folder = file.parent().unwrap_or(file);
    std::fs::create_dir_all(folder)?;
    let mut partial = tempfile::NamedTempFile::new_in(folder)?;
    partial.write_all(&[&checksum(data), data].concat())?;
    Ok(partial.persist(file).map(drop)?)
}

impl Cache {
    pub fn open(device: &wgpu::Device) -> Option<Self> {
        let key = wgpu::util::pipeline_cache_key(&device.adapter_info());
        let file = folder()?.join(key.filter(|_| device.features().contains(wgpu::Features::PIPELINE_CACHE))?);
        let data = read(&file);
        let descriptor = wgpu::PipelineCacheDescriptor { label: None, data: data.as_deref(), fallback: true };
        // SAFETY: by its checksum the data came from `get_data`, and wgpu checks that it is this adapter's and driver's.
        let raw = attempt(device, |device| unsafe { device.create_pipeline_cache(&descriptor) }).ok()?;
        Some(Self { raw, file, saved: Mutex::new((0, data.as_deref().map(checksum))) })
    }

    /// Brings the file up to date, now that there are this many pipelines.
    pub fn save(&self, pipelines: usize) {
        let Some(mut saved) = self.saved.lock().ok().filter(|saved| saved.0 != pipelines) else { return };
        let Some(data) = self.raw.get_data() else { return };
        if std::mem::replace(&mut *saved, (pipelines, Some(checksum(&data)))).1 != saved.1
            && let Err(error) = write(&self.file, &data)
        {
            log::info!("cannot keep the compiled shaders in {}: {error}", self.file.display());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_cut_or_changed_is_not_read() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("new").join("cache");
        write(&file, b"pipelines").unwrap();
        assert_eq!(read(&file).unwrap(), b"pipelines");
        let whole = std::fs::read(&file).unwrap();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 1;
            for bytes in [&changed, &whole[..at]] {
                std::fs::write(&file, bytes).unwrap();
                assert!(read(&file).is_none_or(|data| data.is_empty()), "{bytes:?}");
            }
        }
    }
}
