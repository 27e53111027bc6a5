//! Graphs as they are published, and which format a text is in.

mod arcs;
mod dimacs;
mod edge_list;
mod edges;
pub mod gset;
mod matrix_market;
mod metis;

use std::path::Path;

use super::format::extension;
use super::{GraphFile, text};
use crate::{Error, Result};

/// How to read a graph whose file could be read in two ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum GraphFormat {
    /// The numbers of vertices and edges, and then the edges, whose vertices count from 1.
    Gset,
    /// Edges between any ids, with no header. One that is listed in both directions counts once.
    Edges,
    /// The same after a line that names the columns.
    Csv,
    /// Either of those, where every line counts.
    Directed,
    /// Lines `e` after a line `p`.
    Dimacs,
    /// The neighbours of each vertex, after the numbers of vertices and edges.
    Metis,
}

impl GraphFormat {
    /// Each prints as its name.
    pub const ALL: &[Self] = &[Self::Gset, Self::Edges, Self::Csv, Self::Directed, Self::Dimacs, Self::Metis];
}

const METIS: &[&str] = &["graph", "metis"];
const EDGE_LISTS: &[&str] = &["csv", "tsv", "edges", "edgelist"];

fn is_named(path: &Path, extensions: &[&str]) -> bool {
    extension(path).is_some_and(|own| extensions.contains(&own.as_str()))
}

/// No file of another kind begins so, or has such a name and an edge or counts as its first line.
pub fn is_surely_a_graph(path: &Path, text: &[u8]) -> bool {
    matrix_market::recognises(text) || dimacs::recognises(text) || (is_named(path, METIS) && opens_with_numbers(text))
}

/// Its first line may be an edge between numbers.
pub fn opens_with_numbers(mut text: &[u8]) -> bool {
    edges::take_filled_line(&mut text).is_some_and(|line| {
        let ends = edges::fields(line).take(2).filter(|field| text::integer(field).is_ok());
        ends.count() == 2 && (edges::fields(line).count() <= 4 || line.contains(&b'{'))
    })
}

/// For text of no other format. Any table of two columns is a list of edges, but in a graph some vertex recurs.
pub fn may_be_a_graph(path: &Path, text: &[u8]) -> bool {
    let is_a_list =
        |format| edge_list::read(text, format).is_ok_and(|file| file.graph.vertices() < 2 * file.graph.edges());
    is_named(path, EDGE_LISTS) || is_a_list(None) || is_a_list(Some(GraphFormat::Edges))
}

pub fn read(path: &Path, text: &[u8], format: Option<GraphFormat>) -> Result<GraphFile> {
    match format {
        _ if matrix_market::recognises(text) => matrix_market::read(text),
        Some(GraphFormat::Gset) => gset::read(text),
        Some(GraphFormat::Metis) => metis::read(text),
        Some(GraphFormat::Dimacs) => dimacs::read(text),
        Some(GraphFormat::Edges | GraphFormat::Csv | GraphFormat::Directed) => edge_list::read(text, format),
        None if dimacs::recognises(text) => dimacs::read(text),
        None => read_by_content(text, is_named(path, METIS)),
    }
}

/// METIS's format is so strict that a list of edges seldom passes for it.
fn read_by_content(text: &[u8], is_named_metis: bool) -> Result<GraphFile> {
    let as_metis = metis::read(text);
    if is_named_metis && as_metis.is_ok() {
        return as_metis;
    }
    let (format, as_list) = match gset::recognises(text).then(|| gset::read(text)) {
        Some(Ok(file)) => (GraphFormat::Gset, Ok(file)),
        Some(Err(error)) if gset::is_weighted(text) => (GraphFormat::Gset, Err(error)),
        Some(Err(error)) if gset::may_have_counts(text) => {
            let hint = format!(
                "if the first line is an edge, and not the counts of the format `{}`, choose `{}`",
                GraphFormat::Gset,
                GraphFormat::Edges
            );
            (GraphFormat::Gset, Err(error.with_hint(&hint)))
        }
        _ => (GraphFormat::Edges, edge_list::read(text, None)),
    };
    match (as_metis, as_list) {
        (Ok(metis), Ok(list)) if !metis.graph.has_the_edges_of(&list.graph) => Err(Error::input(format!(
            "the file is both a METIS graph of {} edges and a list of {} edges; choose the format `{}` or `{format}`",
            metis.graph.edges(),
            list.graph.edges(),
            GraphFormat::Metis
        ))),
        (metis @ Ok(_), Err(_)) => metis,
        (metis @ Err(_), Err(_)) if is_named_metis => metis,
        (_, list) => list,
    }
}
