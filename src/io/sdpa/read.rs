//! Gathers the entries of an SDPA file into its matrices, and applies the rule for repeats.

use rayon::prelude::*;

use super::entries::scan;
use super::header::Header;
use crate::io::ProblemFile;
use crate::io::source::prefer_huge_pages;
use crate::io::text::{self, Fault};
use crate::limits::check_memory;
use crate::problem::function::{Entry, Function};
use crate::{Error, Result, Sdp};

/// The entries of a stretch of the file.
struct Chunk {
    entries: Vec<Entry>,
    /// The matrix and the first entry of each run of lines that belong to one matrix.
    runs: Vec<(u32, u32)>,
}

/// A position that a matrix has more than once.
#[derive(Clone, Copy)]
struct Repeat {
    matrix: usize,
    key: u64,
    /// It is given once in each triangle, with one value.
    mirrored: bool,
}

pub fn read(text: &[u8]) -> Result<ProblemFile> {
    let mut body = text;
    let header = Header::take(&mut body).map_err(|fault| fault.locate(text))?;
    let (m, order) = (header.sides.len(), header.starts[header.blocks.len()]);
    // No use of the problem gets by without a few vectors of this order.
    let least = 32 * order as u64 + 2 * (m * size_of::<Function>()) as u64;
    check_memory(least, &format!("a problem of order {order} with {m} constraints"))?;

    let chunks = text::parse_chunks(body, 3 * size_of::<Entry>() as u64, |lines, most| {
        let mut chunk = Chunk { entries: Vec::with_capacity(most), runs: Vec::new() };
        scan(lines, &header, |_, matrix, entry| {
            if chunk.runs.last().is_none_or(|run| run.0 != matrix) {
                chunk.runs.push((matrix, chunk.entries.len() as u32));
            }
            chunk.entries.push(entry);
        })?;
        Ok(chunk)
    })?;
    let mut matrices = gather(chunks.map_err(|fault| fault.locate(text))?, m);

    let mut warnings = check_complete(text, &matrices, &header.sides)?;
    let repeats = matrices.par_iter_mut().enumerate().filter_map(|(matrix, entries)| fold(matrix, entries));
    if let Some(repeat) = repeats.min_by_key(|repeat| (repeat.mirrored, repeat.matrix)) {
        let mut lines = Vec::new();
        let note = |line, matrix, entry: Entry| {
            if (matrix as usize, entry.upper().key()) == (repeat.matrix, repeat.key) && lines.len() < 3 {
                lines.push(text::line_number(text, line).to_string());
            }
        };
        scan(body, &header, note).map_err(|fault| fault.locate(text))?;
        let place = format!("lines {}", lines.join(" and "));
        let what = format!("one entry of matrix {} is given", repeat.matrix);
        if !repeat.mirrored {
            let cause = format!("{what} more than once; give it on one line, which stands for both triangles");
            return Err(Error::input_at(place, cause));
        }
        warnings.push(format!("{place}: {what} in both triangles; each such pair counts once and is not added up"));
    }
    let sdp = Sdp::from_upper(header.blocks, matrices, &header.sides)?;
    Ok(ProblemFile { problem: sdp.into(), planted: None, warnings })
}

/// The entries of F₀ … F_m, in the order of the file.
fn gather(chunks: Vec<Chunk>, m: usize) -> Vec<Vec<Entry>> {
    let mut runs: Vec<(u32, &[Entry])> = Vec::with_capacity(chunks.iter().map(|chunk| chunk.runs.len()).sum());
    for chunk in &chunks {
        let ends = chunk.runs.iter().skip(1).map(|run| run.1 as usize).chain([chunk.entries.len()]);
        runs.extend(chunk.runs.iter().zip(ends).map(|(&(matrix, at), end)| (matrix, &chunk.entries[at as usize..end])));
    }
    runs.sort_by_key(|run| run.0);
    let mut starts = vec![0; m + 2];
    runs.iter().for_each(|run| starts[run.0 as usize + 1] += 1);
    (0..=m).for_each(|matrix| starts[matrix + 1] += starts[matrix]);
    let join = |bounds: &[usize]| {
        let runs = &runs[bounds[0]..bounds[1]];
        let mut entries = Vec::with_capacity(runs.iter().map(|run| run.1.len()).sum());
        prefer_huge_pages(&mut entries);
        runs.iter().for_each(|run| entries.extend_from_slice(run.1));
        entries
    };
    starts.par_windows(2).map(join).collect()
}

/// The format has no end mark, so a file that was cut shows only by its last matrices being absent.
fn check_complete(text: &[u8], matrices: &[Vec<Entry>], sides: &[f64]) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let last_line = &text[text.len() - 1..];
    let open_ended = last_line[0].is_ascii_digit() || last_line[0] == b'.';
    let last_given = matrices.iter().rposition(|entries| !entries.is_empty());
    let absent = &sides[last_given.unwrap_or(0)..];
    if last_given.is_none() || absent.iter().any(|&side| side != 0.0 || open_ended) {
        let cause = format!("the file looks cut short: it ends with no entry for matrix {}", sides.len());
        return Err(Fault::new(last_line, cause).locate(text));
    }
    if let Some(empty) = matrices[1..].iter().position(Vec::is_empty) {
        warnings.push(format!("constraint {} has no entries, so it reads 0 = {}", empty + 1, sides[empty]));
    }
    if open_ended {
        warnings.push("the last line has no line end; if the file was cut, its last number is wrong".to_owned());
    }
    Ok(warnings)
}

/// Moves the entries to the upper triangle and sorts them. Returns the gravest repeat.
fn fold(matrix: usize, entries: &mut Vec<Entry>) -> Option<Repeat> {
    let mut repeat: Option<Repeat> = None;
    if !entries.is_sorted_by(|a, b| a.upper().key() < b.upper().key()) {
        entries.par_sort_unstable_by_key(|entry| entry.upper().key() << 1 | u64::from(entry.row > entry.col));
        let twins = entries.windows(2).filter(|pair| pair[0].upper().key() == pair[1].upper().key());
        let repeats = twins.map(|pair| {
            let mirrored = pair[0].row != pair[1].row && pair[0].value == pair[1].value;
            Repeat { matrix, key: pair[0].upper().key(), mirrored }
        });
        repeat = repeats.min_by_key(|repeat| repeat.mirrored);
    }
    entries.iter_mut().for_each(|entry| *entry = entry.upper());
    if repeat.is_some() {
        entries.dedup_by_key(|entry| entry.key());
    }
    repeat
}
