//! Gset's edge lists: the numbers of vertices and of edges, and then a line for each edge.

use super::edges::{EdgeLines, counts, fields, take_filled_line};
use crate::io::{GraphFile, QuboFile, text};
use crate::{Error, Qubo, Result};

/// The first line is two whole numbers, which no SDPA file's is.
pub fn recognises(mut text: &[u8]) -> bool {
    take_filled_line(&mut text)
        .is_some_and(|line| fields(line).count() == 2 && fields(line).all(|field| text::integer(field).is_ok()))
}

fn lines<'a>(text: &'a [u8], names: &str) -> Result<EdgeLines<'a>> {
    let mut body = text;
    let header = take_filled_line(&mut body).ok_or_else(|| Error::input("the file is empty"))?;
    let [vertices, count] = counts(header, names).map_err(|fault| fault.locate(text))?;
    Ok(EdgeLines { text, header, body, vertices, count, weighted: is_weighted(text), both_triangles: false })
}

/// The second line is not two fields like the first, which is then no edge.
pub fn is_weighted(mut text: &[u8]) -> bool {
    take_filled_line(&mut text);
    take_filled_line(&mut text).is_none_or(|second| fields(second).count() != 2)
}

/// The first line nearly fits the others as their counts, so the file may be a damaged one of this format.
pub fn may_have_counts(text: &[u8]) -> bool {
    let Ok(EdgeLines { mut body, vertices, count, .. }) = lines(text, "") else { return false };
    let (mut found, mut within) = (0, 0);
    while let Some(line) = take_filled_line(&mut body) {
        found += 1;
        within += usize::from(
            fields(line).all(|field| text::integer(field).is_ok_and(|id| (0..=vertices as i64).contains(&id))),
        );
    }
    2 * within >= found && (found == count || (within == found && found <= 2 * count))
}

pub fn read(text: &[u8]) -> Result<GraphFile> {
    lines(text, "the numbers of vertices and edges")?.read()
}

/// A QUBO has the same layout. An entry off the diagonal stands for both triangles.
pub fn read_qubo(text: &[u8], maximises: bool) -> Result<QuboFile> {
    let lines = EdgeLines { weighted: true, ..lines(text, "the numbers of variables and entries")? };
    let mut entries = lines.entries()?;
    let again = |(place, count)| {
        format!(
            "{place}: an entry is given again ({count} repeat(s) in all); each line stands for both triangles, and they add up"
        )
    };
    let warnings =
        lines.repeats(&entries, |_| true).map(again).into_iter().chain(text::open_end_warning(text)).collect();
    entries.extend(Vec::from_iter(entries.iter().copied().filter(|entry| entry.row != entry.col)));
    Ok(QuboFile { qubo: Qubo::from_entries(lines.vertices, entries, maximises)?, warnings })
}
