//! From the arcs that a file lists, in one direction or both, to a graph's edges.

use super::edges::loops_ignored;
use crate::io::text::{self, Fault};
use crate::io::{GraphFile, GraphFormat};
use crate::problem::Entry;
use crate::run::check_memory;
use crate::{Graph, Result};

/// Each arc, with a piece of its line.
pub struct Arcs<'a> {
    pub text: &'a [u8],
    pub arcs: Vec<(Entry, &'a [u8])>,
    pub warnings: Vec<String>,
}

impl<'a> Arcs<'a> {
    pub fn new(text: &'a [u8]) -> Result<Self> {
        // An arc takes two bytes at least, and is copied twice.
        check_memory(32 * text.len() as u64, "parsing the file")?;
        Ok(Self { text, arcs: Vec::new(), warnings: text::open_end_warning(text).into_iter().collect() })
    }

    /// An arc and its reverse are one edge, unless they `add`. Repeats in one direction always add up.
    pub fn into_graph(mut self, vertices: usize, add: bool) -> Result<GraphFile> {
        let (text, is_forward) = (self.text, |arc: &Entry| arc.row < arc.col);
        let place = |line: &[u8]| format!("line {}", text::line_number(text, line));
        let mut loops = self.arcs.iter().filter(|(arc, _)| arc.row == arc.col && arc.value != 0.0);
        if let Some((_, line)) = loops.next() {
            self.warnings.push(format!("{}: {}", place(line), loops_ignored(1 + loops.count())));
        }
        self.arcs.retain(|(arc, _)| arc.row != arc.col);
        self.arcs.sort_by_key(|(arc, _)| (arc.upper().key(), is_forward(arc)));
        let (mut edges, mut repeated, mut both, mut single) = (Vec::new(), None, None, None);
        for pair in self.arcs.chunk_by(|a, b| a.0.upper().key() == b.0.upper().key()) {
            let (back, forth) = pair.split_at(pair.partition_point(|(arc, _)| !is_forward(arc)));
            let sum = |arcs: &[(Entry, &[u8])]| arcs.iter().map(|(arc, _)| arc.value).sum::<f64>();
            let is_mutual = !(add || back.is_empty() || forth.is_empty());
            if is_mutual && sum(back) != sum(forth) {
                let cause = format!(
                    "this edge has another weight in the other direction, on {}; an undirected graph has one weight, and the arcs of a directed one add up under the format `{}`",
                    place(back[0].1),
                    GraphFormat::Directed
                );
                return Err(Fault::new(forth[0].1, cause).locate(text));
            }
            repeated = repeated.or(back.get(1).or(forth.get(1)));
            *(if is_mutual { &mut both } else { &mut single }) = Some(pair[0].1);
            edges.extend(if is_mutual { forth } else { pair }.iter().map(|arc| arc.0));
        }
        let again = repeated.map(|(_, line)| format!("{}: an edge is given again; the weights add up", place(line)));
        let mixed = both.zip(single).map(|(both, single)| {
            format!(
                "{} has an edge that is listed in both directions, and {} one that is not; each counts once, where the format `{}` would count every arc",
                place(both),
                place(single),
                GraphFormat::Directed
            )
        });
        self.warnings.extend(again.into_iter().chain(mixed));
        Ok(GraphFile { graph: Graph::from_edges(vertices, edges)?, warnings: self.warnings })
    }
}
