//! METIS graphs: `vertices edges [format [weights]]`, and then for each vertex a line of its neighbours.

use super::arcs::Arcs;
use super::edges::{check_count, check_vertices, vertex, weight};
use crate::io::GraphFile;
use crate::io::text::{self, Fault, Parsed};
use crate::problem::Entry;
use crate::{Error, Result};

struct Header {
    vertices: usize,
    edges: usize,
    /// The numbers that describe a vertex, at the start of its line.
    skipped: usize,
    is_weighted: bool,
}

fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    text::fields(line, text::is_blank)
}

impl Header {
    fn of(line: &[u8]) -> Parsed<'_, Self> {
        let numbers = fields(line).take(5).map(|field| text::count(field, 0)).collect::<Parsed<'_, Vec<_>>>()?;
        // The format's digits say whether there are sizes, weights of vertices, and weights of edges.
        let format = numbers.get(2).copied().unwrap_or(0);
        if !(2..=4).contains(&numbers.len()) || ![0, 1, 10, 11, 100, 101, 110, 111].contains(&format) {
            return Err(Fault::new(
                line,
                "a METIS graph begins with its vertices, its edges, and perhaps a format such as 001",
            ));
        }
        let skipped = format / 100 + format / 10 % 10 * numbers.get(3).map_or(1, |&count| count.max(1));
        Ok(Self { vertices: numbers[0], edges: numbers[1], skipped, is_weighted: format % 10 == 1 })
    }
}

pub fn read(text: &[u8]) -> Result<GraphFile> {
    let is_comment = |line: &[u8]| text::opens_a_comment(line.trim_ascii_start());
    let mut lines = text::lines(text).filter(|line| !is_comment(line)).skip_while(|line| fields(line).next().is_none());
    let first = lines.next().ok_or_else(|| Error::input("the file is empty"))?;
    let Header { vertices, edges, skipped, is_weighted } = Header::of(first).map_err(|fault| fault.locate(text))?;
    check_vertices(text, first, vertices)?;
    let mut arcs = Arcs::new(text)?;
    // A blank line is a vertex with no neighbours, but those at the end may be missing or spare.
    let mut take = |(own, line): (usize, _)| {
        let mut rest = fields(line).skip(skipped);
        while let Some(field) = rest.next() {
            if own >= vertices {
                return Err(Fault::new(
                    line,
                    format!("the header gives {vertices} vertices, and this line is one more"),
                ));
            }
            let given = is_weighted.then(|| rest.next().ok_or_else(|| Fault::new(field, "a neighbour has no weight")));
            let value = given.map_or(Ok(1.0), |field| weight(field?))?;
            arcs.arcs.push((Entry::new(own, vertex(field, vertices)?, value), line));
        }
        Ok(())
    };
    lines.enumerate().try_for_each(&mut take).map_err(|fault| fault.locate(text))?;
    check_count(text, first, "edges, and so twice as many neighbours,", edges, arcs.arcs.len().div_ceil(2))?;
    let mut keys = Vec::from_iter(arcs.arcs.iter().map(|(arc, _)| arc.key()));
    keys.sort_unstable();
    let is_one_way =
        |(arc, _): &&(Entry, _)| keys.binary_search(&Entry { row: arc.col, col: arc.row, ..*arc }.key()).is_err();
    if let Some((arc, line)) = arcs.arcs.iter().find(is_one_way) {
        let cause = format!("vertex {} lists {}, which does not list it", arc.row + 1, arc.col + 1);
        return Err(Fault::new(line, cause).locate(text));
    }
    arcs.into_graph(vertices, false)
}
