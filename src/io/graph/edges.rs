//! What the formats share: the counts in a header, and the lines `vertex vertex weight`.

use rayon::prelude::*;

use crate::io::GraphFile;
use crate::io::text::{self, Fault, Parsed};
use crate::problem::{Entry, symmetric_upper};
use crate::run::check_memory;
use crate::{Error, Graph, Qmp, Result};

/// The fields of a line, up to a comment. A decimal comma makes one too many, and so is refused, unless a
/// spreadsheet has put the field in quotes. Quoted words open a comment at the start of a line, and after a weight.
pub fn fields(mut line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let separates = |byte: &u8| text::is_blank(*byte) || *byte == b',';
    (0..).map_while(move |number| {
        line = &line[line.iter().position(|byte| !separates(byte))?..];
        if line[0] != b'"' {
            let field = line.split_off(..line.iter().position(separates).unwrap_or(line.len()))?;
            return (!text::opens_a_comment(field)).then_some(field);
        }
        let mut parts = line[1..].splitn(2, |&byte| byte == b'"');
        let (inside, rest) = (parts.next()?.trim_ascii(), parts.next());
        line = rest.unwrap_or_default();
        let is_number = rest.is_some() && text::number(&with_a_point(inside)).is_some();
        (is_number || (1..3).contains(&number)).then_some(inside)
    })
}

fn with_a_point(field: &[u8]) -> Vec<u8> {
    field.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect()
}

/// A weight, which has a comma only if it was in quotes.
pub fn weight(field: &[u8]) -> Parsed<'_, f64> {
    let Some(comma) = field.iter().position(|&byte| byte == b',') else { return text::finite(field) };
    let (whole, rest) = (field[..comma].iter().skip_while(|byte| matches!(byte, b'-' | b'+')), &field[comma + 1..]);
    let is_a_group = rest.len() == 3 && rest.iter().all(u8::is_ascii_digit);
    let may_be_thousands =
        is_a_group && whole.clone().count() <= 3 && matches!(whole.copied().next(), Some(b'1'..=b'9'));
    if may_be_thousands {
        let cause = "may have a decimal comma or one between thousands; write decimals with a point, and no commas";
        return Err(Fault::new(field, format!("{} {cause}", text::quoted(field))));
    }
    text::number(&with_a_point(field)).filter(|value| value.is_finite()).map_or_else(|| text::finite(field), Ok)
}

/// One of this many vertices, which the file counts from 1.
pub fn vertex(field: &[u8], vertices: usize) -> Parsed<'_, usize> {
    match text::integer(field)? {
        number if (1..=vertices as i64).contains(&number) => Ok(number as usize - 1),
        number => Err(Fault::new(field, format!("there is no vertex {number}: they are 1 to {vertices}"))),
    }
}

/// Takes lines off `rest`, up to the first that has a field.
pub fn take_filled_line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    std::iter::from_fn(|| text::take_line(rest)).find(|line| fields(line).next().is_some())
}

/// The `N` counts on a header line, which `names` lists.
pub fn counts<'a, const N: usize>(line: &'a [u8], names: &str) -> Parsed<'a, [usize; N]> {
    let found: Vec<&[u8]> = fields(line).take(N + 1).collect();
    let counts = found.into_iter().map(|field| text::count(field, 0).map_err(|fault| fault.within(names)));
    let wrong = |_| Fault::new(line, format!("{} must be {names}", text::quoted(line.trim_ascii())));
    counts.collect::<Parsed<Vec<_>>>()?.try_into().map_err(wrong)
}

/// Refuses a number of vertices that does not fit in memory, at the line that claims it.
pub fn check_vertices(text: &[u8], header: &[u8], vertices: usize) -> Result<()> {
    if !(1..=Qmp::MAX_SIZE / 2).contains(&vertices) {
        return Err(Fault::new(header, format!("a graph has from 1 to {} vertices", Qmp::MAX_SIZE / 2)).locate(text));
    }
    // No use of the graph can do without a few vectors of this length.
    check_memory(32 * vertices as u64, &format!("a graph of {vertices} vertices"))
}

/// Refuses a file that has another number of `items` than its header gives.
pub fn check_count(text: &[u8], header: &[u8], items: &str, claimed: usize, found: usize) -> Result<()> {
    let hint = if found < claimed { "; it looks cut short" } else { "" };
    let cause = || format!("the header gives {claimed} {items}, but the file has {found}{hint}");
    if found == claimed { Ok(()) } else { Err(Fault::new(header, cause()).locate(text)) }
}

/// The lines that follow a header.
pub struct EdgeLines<'a> {
    pub text: &'a [u8],
    pub header: &'a [u8],
    pub body: &'a [u8],
    pub vertices: usize,
    pub count: usize,
    /// Otherwise each line has two fields, and each weight is 1.
    pub weighted: bool,
    /// The lines are the entries of a whole matrix, in which (i, j) and (j, i) are one edge.
    pub both_triangles: bool,
}

impl<'a> EdgeLines<'a> {
    /// Sorted.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        // A line can be shorter than those that `parse_chunks` assumes, and the entries are copied.
        const BYTES_PER_LINE: u64 = 8 * size_of::<Entry>() as u64;
        check_vertices(self.text, self.header, self.vertices)?;
        let parse = |chunk, _| text::lines(chunk).filter_map(|line| self.entry(line).transpose()).collect();
        let mut entries = text::parse_chunks::<Vec<Entry>>(self.text, self.body, BYTES_PER_LINE, parse)?.concat();
        check_count(self.text, self.header, "edges", self.count, entries.len())?;
        entries.par_sort_unstable_by_key(|entry| self.sort_key(entry));
        Ok(entries)
    }

    pub fn read(&self) -> Result<GraphFile> {
        let entries = self.entries()?;
        let warnings = self.warnings(&entries);
        let edges = if self.both_triangles { edges_of_matrix(entries, |edge| self.place(edge))? } else { entries };
        Ok(GraphFile { graph: Graph::from_edges(self.vertices, edges)?, warnings })
    }

    /// `None` for a blank line or a comment.
    fn entry(&self, line: &'a [u8]) -> Parsed<'a, Option<Entry>> {
        let mut found = fields(line);
        let (from, to, weight) = match (std::array::from_fn::<_, 4, _>(|_| found.next()), self.weighted) {
            ([None, ..], _) => return Ok(None),
            ([Some(from), Some(to), Some(field), None], true) => (from, to, weight(field)?),
            ([Some(from), Some(to), None, _], false) => (from, to, 1.0),
            _ => {
                let wanted = if self.weighted { "two vertices and a weight" } else { "two vertices and no weight" };
                let (shown, count) = (text::quoted(line.trim_ascii()), fields(line).count());
                let cause = format!("this file's edges are {wanted}, but {shown} has {count} field(s)");
                return Err(Fault::new(line, cause));
            }
        };
        Ok(Some(Entry::new(vertex(from, self.vertices)?, vertex(to, self.vertices)?, weight)))
    }

    /// What two lines share if one repeats the other. It orders the edges as a graph keeps them.
    fn sort_key(&self, entry: &Entry) -> u64 {
        entry.upper().key() << 1 | u64::from(self.both_triangles && entry.row > entry.col)
    }

    /// The first lines that join the ends of `edge`.
    fn place(&self, edge: Entry) -> String {
        let joins =
            |line: &&'a [u8]| matches!(self.entry(line), Ok(Some(own)) if own.upper().key() == edge.upper().key());
        let numbers = text::lines(self.body).filter(joins).take(3).map(|line| text::line_number(self.text, line));
        let numbers: Vec<String> = numbers.map(|number| number.to_string()).collect();
        format!("line{} {}", if numbers.len() > 1 { "s" } else { "" }, numbers.join(" and "))
    }

    /// The place of the first entry that is given again and `counts`, and the number of such repeats.
    pub fn repeats(&self, sorted: &[Entry], counts: impl Fn(&Entry) -> bool) -> Option<(String, usize)> {
        let mut repeats =
            sorted.windows(2).filter(|pair| self.sort_key(&pair[0]) == self.sort_key(&pair[1]) && counts(&pair[0]));
        repeats.next().map(|pair| (self.place(pair[0]), 1 + repeats.count()))
    }

    fn warnings(&self, sorted: &[Entry]) -> Vec<String> {
        let (mut warnings, is_loop) = (Vec::new(), |entry: &Entry| entry.row == entry.col);
        let mut loops = sorted.iter().filter(|entry| is_loop(entry) && entry.value != 0.0);
        if let Some(&first) = loops.next() {
            warnings.push(format!("{}: {}", self.place(first), loops_ignored(1 + loops.count())));
        }
        let repeat = self.repeats(sorted, |entry| !is_loop(entry));
        warnings.extend(repeat.map(|(place, count)| {
            format!("{place}: an edge is given again ({count} repeat(s) in all); the weights add up")
        }));
        warnings.extend(text::open_end_warning(self.text));
        warnings
    }
}

pub fn loops_ignored(count: usize) -> String {
    format!("a vertex is joined to itself ({count} loop(s) in all); a loop is never cut, and is ignored")
}

/// Each edge once, or the refusal of the first whose two entries differ, at its `place`.
pub fn edges_of_matrix(mut entries: Vec<Entry>, place: impl Fn(Entry) -> String) -> Result<Vec<Entry>> {
    Graph::edges_of_matrix(entries.clone()).map_err(|cause| {
        entries.sort_by_key(|entry| entry.upper().key());
        let pairs = entries.chunk_by(|a, b| a.upper().key() == b.upper().key());
        let is_uneven = |pair: &&[Entry]| symmetric_upper(pair.to_vec()).is_err();
        let Some(&[entry, ..]) = pairs.into_iter().find(is_uneven) else { return Error::input(cause) };
        let (i, j) = (entry.row + 1, entry.col + 1);
        let remedy = "a graph's matrix is symmetric or has one triangle, so add a directed one to its transpose";
        Error::input_at(place(entry), format!("entries ({i}, {j}) and ({j}, {i}) differ; {remedy}"))
    })
}
