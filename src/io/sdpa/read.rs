//! Gathers the entries of an SDPA file into its matrices, and applies the rule for repeats.

use rayon::prelude::*;

use super::entries::scan;
use super::header::Header;
use crate::io::ProblemFile;
use crate::io::text::{self, Fault};
use crate::problem::{Entry, Functions};
use crate::run::{check_memory, with_capacity};
use crate::{Error, Qmp, Result, Sdp};

/// The entries of a stretch of the file.
struct Chunk {
    entries: Vec<Entry>,
    /// The matrix and the first entry of each run of lines that belong to one matrix.
    runs: Vec<(u32, u32)>,
}

/// A run of entries, and their matrix.
type Run<'a> = (u32, &'a [Entry]);

/// A position that a matrix has more than once. The least is the one to report.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Repeat {
    /// It is given once in each triangle, with one value.
    mirrored: bool,
    matrix: usize,
    key: u64,
}

pub fn read(text: &[u8]) -> Result<ProblemFile> {
    let mut body = text;
    let header = Header::take(&mut body).map_err(|fault| fault.locate(text))?;
    let (m, order) = (header.rhs.len(), header.starts[header.blocks.len()]);
    // No use of the problem can do without a few vectors of this order.
    let least = 32 * order as u64 + 32 * m as u64;
    check_memory(least, &format!("a problem of order {order} with {m} constraints"))?;

    let chunks = text::parse_chunks(text, body, 2 * (size_of::<Entry>() + size_of::<Run>()) as u64, |lines, most| {
        let mut chunk = Chunk { entries: with_capacity(most), runs: Vec::new() };
        scan(lines, &header, |_, matrix, entry| {
            if chunk.runs.last().is_none_or(|run| run.0 != matrix) {
                chunk.runs.push((matrix, chunk.entries.len() as u32));
            }
            chunk.entries.push(entry);
        })?;
        Ok(chunk)
    })?;
    let count = chunks.iter().map(|chunk| chunk.entries.len()).sum();
    if count > Qmp::MAX_SIZE {
        return Err(Error::input(format!("the file has more than {} entries", Qmp::MAX_SIZE)));
    }
    let runs = sorted_runs(&chunks);
    let mut by_matrix: Vec<&[Run]> = with_capacity(m + 1);
    by_matrix.resize(m + 1, &[]);
    runs.chunk_by(|a, b| a.0 == b.0).for_each(|runs| by_matrix[runs[0].0 as usize] = runs);
    let mut warnings = check_complete(text, &by_matrix, &header.rhs)?;

    let (mut functions, mut repeats) = (Functions::with_capacity(m + 1, count), Vec::new());
    for (index, runs) in by_matrix.iter().enumerate() {
        let (factor, constant) = if index == 0 { (-2.0, 0.0) } else { (2.0, -header.rhs[index - 1]) };
        functions.push_in_place(constant, |entries| {
            let start = entries.len();
            runs.iter().for_each(|run| entries.extend_from_slice(run.1));
            repeats.extend(sort_by_place(index, &mut entries[start..]));
            let (mut kept, mut last) = (start, None);
            for at in start..entries.len() {
                let entry = entries[at].upper();
                entries[kept] = Entry { value: factor * entry.value, ..entry };
                kept += usize::from(last.replace(entry.key()) != Some(entry.key()) && entry.value != 0.0);
            }
            entries.truncate(kept);
        });
    }
    if let Some(repeat) = repeats.into_iter().min() {
        warnings.push(report(repeat, text, body, &header)?);
    }
    let factored = Qmp::from_tidy(order, 0, functions);
    let sdp = Sdp::maximising(header.blocks, factored);
    Ok(ProblemFile { problem: sdp.into(), planted: None, warnings })
}

/// All the runs, by matrix and then in the order of the file.
fn sorted_runs(chunks: &[Chunk]) -> Vec<Run<'_>> {
    let mut runs: Vec<Run> = with_capacity(chunks.iter().map(|chunk| chunk.runs.len()).sum());
    for chunk in chunks {
        let ends = chunk.runs.iter().skip(1).map(|run| run.1 as usize).chain([chunk.entries.len()]);
        runs.extend(chunk.runs.iter().zip(ends).map(|(&(matrix, at), end)| (matrix, &chunk.entries[at as usize..end])));
    }
    runs.sort_by_key(|run| run.0);
    runs
}

/// The format has no end mark, so a file that was cut shows only by its last matrices being absent.
fn check_complete(text: &[u8], matrices: &[&[Run]], rhs: &[f64]) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let last_line = &text[text.len() - 1..];
    let open_end = text::open_end_warning(text);
    let last_given = matrices.iter().rposition(|runs| !runs.is_empty());
    let absent = &rhs[last_given.unwrap_or(0)..];
    if last_given.is_none() || absent.iter().any(|&b| b != 0.0 || open_end.is_some()) {
        let cause = format!("the file looks cut short: it ends with no entry for matrix {}", rhs.len());
        return Err(Fault::new(last_line, cause).locate(text));
    }
    if let Some(empty) = matrices[1..].iter().position(|runs| runs.is_empty()) {
        warnings.push(format!("constraint {} has no entries, so it reads 0 = {}", empty + 1, rhs[empty]));
    }
    warnings.extend(open_end);
    Ok(warnings)
}

/// Sorts the entries by their place in the upper triangle. Returns the repeat to report.
fn sort_by_place(matrix: usize, entries: &mut [Entry]) -> Option<Repeat> {
    let place = |entry: &Entry| entry.upper().key();
    if entries.is_sorted_by(|a, b| place(a) < place(b)) {
        return None;
    }
    entries.par_sort_unstable_by_key(|entry| place(entry) << 1 | u64::from(entry.row > entry.col));
    let repeats = entries.chunk_by(|a, b| place(a) == place(b)).filter(|same| same.len() > 1).map(|same| {
        let mirrored = matches!(same, [a, b] if a.row != b.row && a.value == b.value);
        Repeat { mirrored, matrix, key: place(&same[0]) }
    });
    repeats.min()
}

/// Finds the lines of a repeat. A mirrored pair gives a warning, and any other repeat an error.
fn report(Repeat { mirrored, matrix, key }: Repeat, text: &[u8], body: &[u8], header: &Header) -> Result<String> {
    let mut lines = Vec::new();
    let note = |line, index, entry: Entry| {
        if (index as usize, entry.upper().key()) == (matrix, key) && lines.len() < 3 {
            lines.push(text::line_number(text, line).to_string());
        }
    };
    scan(body, header, note).map_err(|fault| fault.locate(text))?;
    let (place, what) = (format!("lines {}", lines.join(" and ")), format!("one entry of matrix {matrix} is given"));
    if mirrored {
        return Ok(format!("{place}: {what} in both triangles; each such pair counts once and is not added up"));
    }
    Err(Error::input_at(place, format!("{what} more than once; give it on one line, which stands for both triangles")))
}
