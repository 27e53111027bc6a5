//! DIMACS graphs: comments `c`, one line `p kind vertices edges`, and lines `e` or `a` with two vertices and any weight.

use super::arcs::Arcs;
use super::edges::{check_count, check_vertices, vertex, weight};
use crate::io::GraphFile;
use crate::io::text::{self, Fault, Parsed};
use crate::problem::Entry;
use crate::{Error, Result};

fn records(text: &[u8]) -> impl Iterator<Item = (&[u8], Vec<&[u8]>)> {
    let records = text::lines(text).map(|line| (line, Vec::from_iter(text::fields(line, text::is_blank))));
    records.filter(|(_, fields)| fields.first().is_some_and(|first| !first.starts_with(b"c")))
}

pub fn recognises(text: &[u8]) -> bool {
    records(text)
        .next()
        .is_some_and(|(_, fields)| matches!(fields[..], [b"p", _, count, _] if text::integer(count).is_ok()))
}

pub fn read<'a>(text: &'a [u8]) -> Result<GraphFile> {
    let (mut records, mut arcs) = (records(text), Arcs::new(text)?);
    let (header, fields) =
        records.next().ok_or_else(|| Error::input("the file has no line `p edge vertices edges`"))?;
    let sizes = || -> Parsed<'_, _> {
        match fields[..] {
            [b"p", kind, vertices, count] if kind != b"cnf" => Ok((text::count(vertices, 0)?, text::count(count, 0)?)),
            _ => Err(Fault::new(header, "a DIMACS graph begins with `p edge vertices edges`")),
        }
    };
    let (vertices, count) = sizes().map_err(|fault| fault.locate(text))?;
    check_vertices(text, header, vertices)?;
    let mut of_vertices = 0;
    let mut take = |(line, fields): (&'a [u8], Vec<&'a [u8]>)| {
        match fields[..] {
            [b"n", ..] => of_vertices += 1,
            [b"e" | b"a", from, to, ref rest @ ..] if rest.len() < 2 => {
                let value = rest.first().map_or(Ok(1.0), |field| weight(field))?;
                arcs.arcs.push((Entry::new(vertex(from, vertices)?, vertex(to, vertices)?, value), line));
            }
            _ => return Err(Fault::new(line, "an edge is `e` or `a`, two vertices, and perhaps a weight")),
        }
        Ok(())
    };
    records.try_for_each(&mut take).map_err(|fault| fault.locate(text))?;
    arcs.warnings
        .extend((of_vertices > 0).then(|| format!("{of_vertices} line(s) `n` describe vertices, and are ignored")));
    let lines = arcs.arcs.len();
    let file = arcs.into_graph(vertices, false)?;
    // Of a file that lists both directions, some headers count the lines and some the edges.
    let is_counted_once = lines == 2 * count && file.graph.edges() <= count;
    let is_counted_twice = count == 2 * lines && file.graph.edges() == lines;
    let mut warnings = file.warnings;
    if is_counted_twice && count > 0 {
        warnings.push(format!("the header gives {count} edges, and the file has {lines}; either it counts both directions, or half is missing"));
    } else if !is_counted_once {
        check_count(text, header, "edges", count, lines)?;
    }
    Ok(GraphFile { graph: file.graph, warnings })
}
