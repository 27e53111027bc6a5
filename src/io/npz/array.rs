//! Streams the elements of one array to where they will stay, in parallel when it is not compressed.

use std::io::{self, BufReader, Read};

use flate2::Crc;
use nalgebra::DMatrix;
use rayon::prelude::*;
use zip::ZipArchive;

use super::header::Layout;
use crate::io::source::{Cursor, Source};
use crate::run::{HUGE_PAGE, check_memory, zeroed};
use crate::{Error, Result};

/// The elements handled at a time: few enough to stay in the cache for the checksum.
const BLOCK: usize = 1 << 14;
/// The elements of one parallel job.
const JOB: usize = HUGE_PAGE / size_of::<f64>();

pub enum Member<'a> {
    Stored { source: &'a Source, start: u64, crc: u32 },
    Deflated { zip: ZipArchive<Cursor<'a>>, index: usize },
}

/// An array whose header agrees with the size of its member.
pub struct Array<'a> {
    pub name: String,
    pub header: Vec<u8>,
    pub layout: Layout,
    pub member: Member<'a>,
}

/// Consecutive elements of an array.
struct Elements<'a> {
    array: &'a Array<'a>,
    reader: &'a mut dyn Read,
    /// `None` where the zip reader checks the sum itself.
    crc: Option<Crc>,
    raw: Vec<u8>,
}

impl Elements<'_> {
    fn fill(&mut self, values: &mut [f64]) -> Result<()> {
        let Layout { width, decoder, .. } = self.array.layout;
        for block in values.chunks_mut(BLOCK) {
            let bytes = if decoder.is_some() {
                self.raw.resize(block.len() * width, 0);
                &mut self.raw[..]
            } else {
                bytemuck::cast_slice_mut(block)
            };
            self.reader.read_exact(bytes).map_err(|error| self.array.damaged(error))?;
            self.crc.iter_mut().for_each(|crc| crc.update(bytes));
            decoder.inspect(|decode| decode(&self.raw, block));
        }
        Ok(())
    }
}

impl Array<'_> {
    pub fn len(&self) -> usize {
        self.layout.shape.iter().product()
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.member, Member::Deflated { .. })
    }

    pub fn refuse(&self, cause: impl Into<String>) -> Error {
        Error::input_at(format!("array `{}`", self.name), cause)
    }

    pub fn wrong_shape(&self, expected: &str) -> Error {
        let lens: Vec<String> = self.layout.shape.iter().map(usize::to_string).collect();
        let comma = if lens.len() == 1 { "," } else { "" };
        self.refuse(format!("its shape is ({}{comma}), but it must be {expected}", lens.join(", ")))
    }

    fn damaged(&self, error: impl std::fmt::Display) -> Error {
        self.refuse(format!("its data is damaged: {error}"))
    }

    /// Checks that this is a list of `len` numbers. A row, a column or a scalar will do.
    pub fn vector(&self, len: usize) -> Result<&Self> {
        let flat = self.layout.shape.iter().filter(|&&len| len != 1).count() <= 1;
        if flat && self.len() == len { Ok(self) } else { Err(self.wrong_shape(&format!("({len},)"))) }
    }

    /// The elements in the order of the file, all finite.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        self.converted("a finite number", |value| value.is_finite().then_some(value))
    }

    /// Whole numbers below `end`, which is at most 2³².
    pub fn indices(&self, end: usize) -> Result<Vec<u32>> {
        let expected = format!("a whole number, at least 0 and below {end}");
        self.converted(&expected, |value| {
            Some(value as u32).filter(|&at| f64::from(at) == value && (at as usize) < end)
        })
    }

    /// A matrix of finite numbers. A list is one column.
    pub fn matrix(&self) -> Result<DMatrix<f64>> {
        match self.layout.shape[..] {
            [rows] => Ok(DMatrix::from_vec(rows, 1, self.numbers()?)),
            [rows, cols] if self.layout.column_major || self.len() == 0 => {
                Ok(DMatrix::from_vec(rows, cols, self.numbers()?))
            }
            [rows, cols] => {
                self.reserve(2 * size_of::<f64>())?;
                let (by_rows, mut by_cols) = (self.numbers()?, zeroed(self.len()));
                by_cols.par_chunks_mut(rows).enumerate().for_each(|(col, column)| {
                    column.iter_mut().zip(by_rows[col..].iter().step_by(cols)).for_each(|(to, from)| *to = *from);
                });
                Ok(DMatrix::from_vec(rows, cols, by_cols))
            }
            _ => Err(self.wrong_shape("a matrix")),
        }
    }

    /// Each slice `array[i]` of a three-dimensional array, row-major, or `None` where it is all zero.
    pub fn slices(&self, [count, rows, cols]: [usize; 3]) -> Result<Vec<Option<Vec<f64>>>> {
        self.reserve(size_of::<f64>())?;
        let len = rows * cols;
        let unless_zero = |slice: Vec<f64>| slice.iter().any(|&value| value != 0.0).then_some(slice);
        if self.layout.column_major {
            let mut slices: Vec<Vec<f64>> = (0..count).map(|_| vec![0.0; len]).collect();
            self.stream(vec![(self.len(), &mut slices)], |elements, slices| {
                let (step, mut block) = (BLOCK.div_ceil(count), Vec::new());
                for (col, row) in (0..cols).flat_map(|col| (0..rows).step_by(step).map(move |row| (col, row))) {
                    block.resize(step.min(rows - row) * count, 0.0);
                    elements.fill(&mut block)?;
                    for (values, row) in block.chunks(count).zip(row..) {
                        let nonzero = slices.iter_mut().zip(values).filter(|(_, value)| value.to_bits() != 0);
                        nonzero.for_each(|(slice, &value)| slice[row * cols + col] = value);
                    }
                }
                Ok(())
            })?;
            return Ok(slices.into_iter().map(unless_zero).collect());
        }
        let mut slices = vec![None; count];
        let jobs = slices.chunks_mut(JOB.div_ceil(len)).map(|group| (group.len() * len, group));
        self.stream(jobs.collect(), |elements, group| {
            group.iter_mut().try_for_each(|slot| {
                let mut slice = zeroed(len);
                elements.fill(&mut slice).map(|()| *slot = unless_zero(slice))
            })
        })?;
        Ok(slices)
    }

    /// Checks that this many bytes per element fit in memory.
    pub fn reserve(&self, bytes_per_element: usize) -> Result<()> {
        check_memory((self.len() as u64).saturating_mul(bytes_per_element as u64), &format!("array `{}`", self.name))
    }

    fn converted<T: bytemuck::Pod + Send>(
        &self,
        expected: &str,
        convert: impl Fn(f64) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        self.reserve(size_of::<T>())?;
        let mut all = zeroed(self.len());
        let jobs = all.chunks_mut(JOB).enumerate().map(|(job, part)| (part.len(), (job * JOB, part)));
        self.stream(jobs.collect(), |elements, (first, part)| {
            let mut values = vec![0.0; BLOCK.min(part.len())];
            for (block, first) in part.chunks_mut(BLOCK).zip((first..).step_by(BLOCK)) {
                elements.fill(&mut values[..block.len()])?;
                for (at, (slot, &value)) in block.iter_mut().zip(&values).enumerate() {
                    let refuse =
                        || self.refuse(format!("entry {} is {value:?}, but it must be {expected}", first + at));
                    *slot = convert(value).ok_or_else(refuse)?;
                }
            }
            Ok(())
        })?;
        Ok(all)
    }

    /// Runs jobs that each read their count of elements, and between them the whole array in order.
    fn stream<J: Send>(
        &self,
        jobs: Vec<(usize, J)>,
        run: impl Fn(&mut Elements, J) -> Result<()> + Sync,
    ) -> Result<()> {
        let run = |reader: &mut dyn Read, crc, job| {
            let mut elements = Elements { array: self, reader, crc, raw: Vec::new() };
            run(&mut elements, job).map(|()| elements.crc)
        };
        match &self.member {
            Member::Deflated { zip, index } => {
                let mut zip = zip.clone();
                let mut file = zip.by_index(*index).map_err(|error| self.damaged(error))?;
                file.read_exact(&mut self.header.clone()).map_err(|error| self.damaged(error))?;
                jobs.into_iter().try_for_each(|(_, job)| run(&mut file, None, job).map(drop))?;
                // The zip reader compares the checksum on reaching the end.
                match io::copy(&mut file.take(1), &mut io::sink()).map_err(|error| self.damaged(error))? {
                    0 => Ok(()),
                    _ => Err(self.damaged("there is more than the header claims")),
                }
            }
            Member::Stored { source, start, crc } => {
                let mut end = start + self.header.len() as u64;
                let place = |(count, job): (usize, J)| {
                    let start = end;
                    end += (count * self.layout.width) as u64;
                    (source.cursor(start), job)
                };
                let jobs: Vec<_> = jobs.into_iter().map(place).collect();
                let jobs = jobs.into_par_iter().with_max_len(1);
                let sums: Vec<_> = jobs.map(|(at, job)| run(&mut BufReader::new(at), Some(Crc::new()), job)).collect();
                let mut total = Crc::new();
                total.update(&self.header);
                for sum in sums {
                    sum?.inspect(|sum| total.combine(sum));
                }
                if total.sum() == *crc { Ok(()) } else { Err(self.damaged("the checksum is wrong")) }
            }
        }
    }
}
