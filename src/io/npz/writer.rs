//! Streams arrays into an uncompressed archive, whose bytes depend on the arrays alone.

use std::borrow::Borrow;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use nalgebra::DMatrix;
use npyz::{AutoSerialize, DType, Serialize, WriteOptions, WriterBuilder};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::FORMAT_VERSION;
use crate::Result;
use crate::io::output;

pub struct Writer<'a, 'f>(ZipWriter<&'a mut BufWriter<&'f File>>);

pub fn write_archive(path: &Path, fill: impl FnOnce(&mut Writer) -> io::Result<()>) -> Result<()> {
    output::write(path, |file| {
        let mut writer = Writer(ZipWriter::new(file));
        writer.array("format_version", &[], [FORMAT_VERSION])?;
        fill(&mut writer)?;
        writer.0.finish()?;
        Ok(())
    })
}

impl Writer<'_, '_> {
    /// Writes `values`, which come in row-major order.
    pub fn array<T: AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        self.typed::<T>(name, shape, (T::default_dtype(), size_of::<T>()), values)
    }

    /// As NumPy's strings, which all have the room of the longest.
    pub fn words(&mut self, name: &str, words: &[String]) -> io::Result<()> {
        let longest = words.iter().map(|word| word.chars().count()).fold(1, usize::max);
        let dtype = DType::Plain(format!("<U{longest}").parse().map_err(io::Error::other)?);
        self.typed::<str>(name, &[words.len()], (dtype, size_of::<char>() * longest), words.iter().map(String::as_str))
    }

    fn typed<T: Serialize + ?Sized>(
        &mut self,
        name: &str,
        shape: &[usize],
        (dtype, bytes): (DType, usize),
        values: impl IntoIterator<Item = impl Borrow<T>>,
    ) -> io::Result<()> {
        let shape: Vec<u64> = shape.iter().map(|&len| len as u64).collect();
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .last_modified_time(DateTime::default())
            .large_file(shape.iter().product::<u64>() * bytes as u64 >= 1 << 31);
        self.0.start_file(format!("{name}.npy"), options)?;
        // The checksum is slow on single elements.
        let mut member = BufWriter::with_capacity(1 << 18, &mut self.0);
        let mut array = WriteOptions::<T>::new().dtype(dtype).shape(&shape).writer(&mut member).begin_nd()?;
        values.into_iter().try_for_each(|value| array.push(value.borrow()))?;
        array.finish()?;
        member.flush()
    }

    pub fn matrix(&mut self, name: &str, matrix: &DMatrix<f64>) -> io::Result<()> {
        let (rows, cols) = matrix.shape();
        self.array(name, &[rows, cols], (0..rows).flat_map(|row| (0..cols).map(move |col| matrix[(row, col)])))
    }
}
