//! A graph's matrix of weights in NIST's Matrix Market format, sparse (`coordinate`) or dense (`array`).

use super::edges::{
    EdgeLines, check_count, check_vertices, counts, edges_of_matrix, fields, loops_ignored, take_filled_line,
};
use crate::io::GraphFile;
use crate::io::text::{self, Fault, Parsed};
use crate::problem::Entry;
use crate::run::check_memory;
use crate::{Graph, Result};

/// What the banner says of the rest.
struct Banner {
    dense: bool,
    weighted: bool,
    /// One triangle is listed.
    symmetric: bool,
}

/// What follows `%%MatrixMarket`, among the comments that open the text. Some collections write one `%`.
fn banner(text: &[u8]) -> Option<&[u8]> {
    const MARK: &[u8] = b"%MatrixMarket";
    text::lines(text).take_while(|line| fields(line).next().is_none()).find_map(|line| {
        let line = line.trim_ascii_start();
        let (mark, rest) = line[usize::from(line.starts_with(b"%%"))..].split_at_checked(MARK.len())?;
        mark.eq_ignore_ascii_case(MARK).then_some(rest)
    })
}

pub fn recognises(text: &[u8]) -> bool {
    banner(text).is_some()
}

impl Banner {
    fn of(text: &[u8]) -> Parsed<'_, Self> {
        let line = banner(text).unwrap_or(text);
        let mut words = fields(line);
        let mut choose = |choices: &[&'static str]| {
            let word = words.next();
            let chosen =
                choices.iter().find(|choice| word.is_some_and(|word| word.eq_ignore_ascii_case(choice.as_bytes())));
            chosen.copied().ok_or_else(|| {
                let (found, wanted) = (word.map_or("nothing".to_owned(), text::quoted), choices.join("` or `"));
                Fault::new(line, format!("the banner has {found} where a graph's has `{wanted}`"))
            })
        };
        choose(&["matrix"])?;
        let dense = choose(&["coordinate", "array"])? == "array";
        let kinds = ["pattern", "real", "double", "integer", "unsigned-integer"];
        let weighted = choose(&kinds[usize::from(dense)..])? != "pattern";
        Ok(Self { dense, weighted, symmetric: choose(&["symmetric", "general"])? == "symmetric" })
    }
}

pub fn read(text: &[u8]) -> Result<GraphFile> {
    let mut body = text;
    let mut head = || {
        let banner = Banner::of(text)?;
        let header = take_filled_line(&mut body);
        let header =
            header.ok_or_else(|| Fault::new(&text[text.len() - 1..], "the file ends before the matrix's size"))?;
        let [rows, cols, count] = match banner.dense {
            true => counts(header, "the numbers of rows and columns").map(|[rows, cols]| [rows, cols, 0])?,
            false => counts(header, "the numbers of rows, columns and entries")?,
        };
        if rows != cols {
            return Err(Fault::new(header, format!("the matrix is {rows}×{cols}, but a graph's is square")));
        }
        Ok((banner, header, rows, count))
    };
    let (Banner { dense, weighted, symmetric }, header, vertices, count) =
        head().map_err(|fault| fault.locate(text))?;
    if dense {
        return read_dense(text, header, body, vertices, symmetric);
    }
    EdgeLines { text, header, body, vertices, count, weighted, both_triangles: !symmetric }.read()
}

/// The values come column by column, and of a symmetric matrix from the diagonal down.
fn read_dense(text: &[u8], header: &[u8], body: &[u8], n: usize, symmetric: bool) -> Result<GraphFile> {
    check_vertices(text, header, n)?;
    let values = || text::lines(body).flat_map(fields);
    let count = if symmetric { n * (n + 1) / 2 } else { n * n };
    check_count(text, header, "values", count, values().count())?;
    check_memory(4 * (count * size_of::<Entry>()) as u64, "the dense matrix")?;
    let mut entries = Vec::new();
    let places = (0..n).flat_map(|col| (if symmetric { col } else { 0 }..n).map(move |row| (row, col)));
    for ((row, col), field) in places.zip(values()) {
        let weight = super::edges::weight(field).map_err(|fault| fault.locate(text))?;
        entries.extend((weight != 0.0).then(|| Entry::new(row, col, weight)));
    }
    let loops = entries.iter().filter(|entry| entry.row == entry.col).count();
    let warnings = (loops > 0).then(|| loops_ignored(loops)).into_iter().chain(text::open_end_warning(text)).collect();
    // Only a general matrix can fail to be symmetric.
    let place = |entry: Entry| {
        let field = values().nth(entry.col as usize * n + entry.row as usize).unwrap_or(header);
        format!("line {}", text::line_number(text, field))
    };
    Ok(GraphFile { graph: Graph::from_edges(n, edges_of_matrix(entries, place)?)?, warnings })
}
