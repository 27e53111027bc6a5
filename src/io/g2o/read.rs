//! Reads a g2o file as a graph, or as the poses of one.

use std::collections::{BTreeMap, HashSet};

use super::record::Record;
use crate::io::ProblemFile;
use crate::io::text::{self, Fault, line_number};
use crate::{Error, Measurement, Point, Pose, PoseGraph, Result};

/// The records of a file by kind, with the lines that a message may have to name.
#[derive(Default)]
struct Records<'a> {
    vertices: BTreeMap<i64, (&'a [u8], Pose)>,
    edges: Vec<(&'a [u8], Measurement)>,
    fixed: Vec<(&'a [u8], i64)>,
}

impl<'a> Records<'a> {
    fn of(text: &'a [u8]) -> Result<Self> {
        const BYTES_PER_RECORD: u64 = 1000;
        let chunks = text::parse_chunks(text, BYTES_PER_RECORD, |chunk, most| {
            let mut records = Vec::with_capacity(most);
            for line in text::lines(chunk) {
                records.extend(Record::parse(line)?.map(|record| (line, record)));
            }
            Ok(records)
        })?;
        let (mut records, mut first) = (Self::default(), None);
        for (line, record) in chunks.map_err(|fault| fault.locate(text))?.into_iter().flatten() {
            let clash = |cause, other| Fault::new(line, format!("{cause} line {}", line_number(text, other)));
            if let Some(dimension) = record.dimension() {
                let (first_line, expected) = *first.get_or_insert((line, dimension));
                if dimension != expected {
                    let cause = format!("this line is {dimension}-D, but the graph is {expected}-D from");
                    return Err(clash(cause, first_line).locate(text));
                }
            }
            match record {
                Record::Edge(edge) => records.edges.push((line, edge)),
                Record::Fix(ids) => records.fixed.extend(ids.into_iter().map(|id| (line, id))),
                Record::Vertex(id, pose) => {
                    let (other, given) = records.vertices.entry(id).or_insert_with(|| (line, pose.clone()));
                    if *given != pose {
                        return Err(clash(format!("vertex {id} has another pose on"), other).locate(text));
                    }
                }
            }
        }
        Ok(records)
    }
}

/// The first vertex that is not a pose of the graph, and its line.
fn stray<'a>(vertices: &BTreeMap<i64, (&'a [u8], Pose)>, graph: &PoseGraph) -> Option<(i64, &'a [u8])> {
    vertices.iter().find(|(id, _)| graph.ids.binary_search(id).is_err()).map(|(&id, &(line, _))| (id, line))
}

pub fn read_problem(text: &[u8]) -> Result<ProblemFile> {
    let Records { mut vertices, edges, fixed } = Records::of(text)?;
    if edges.is_empty() {
        return Err(Error::input("the file has no EDGE lines"));
    }
    let mut warnings = Vec::new();
    let mut pairs = HashSet::with_capacity(edges.len());
    let mut repeats = edges.iter().filter(|(_, e)| !pairs.insert((e.from.min(e.to), e.from.max(e.to))));
    if let Some((line, Measurement { from, to, .. })) = repeats.next() {
        let (line, count) = (line_number(text, line), 1 + repeats.count());
        warnings.push(format!(
            "line {line}: poses {from} and {to} are joined again ({count} repeated edge(s) in all); each edge counts"
        ));
    }
    let mut graph = PoseGraph::new(edges.into_iter().map(|(_, edge)| edge).collect())?;
    if let Some((id, line)) = stray(&vertices, &graph) {
        return Err(Fault::new(line, format!("the graph is disconnected: vertex {id} has no edge")).locate(text));
    }
    let index = |&(line, id): &(&[u8], i64)| {
        let unknown = |_| Fault::new(line, format!("FIX names pose {id}, which no edge has")).locate(text);
        graph.ids.binary_search(&id).map_err(unknown)
    };
    if let Some(&first) = fixed.iter().map(index).collect::<Result<Vec<_>>>()?.first() {
        let id = graph.ids[first];
        graph.frame = (first, vertices.remove(&id).map_or_else(|| Pose::identity(graph.dimension), |(_, pose)| pose));
        if let Some((line, _)) = fixed.iter().find(|fix| fix.1 != id) {
            let line = line_number(text, line);
            warnings.push(format!("line {line}: pose {id} sets the frame; the other FIX poses are not held"));
        }
    }
    Ok(ProblemFile { problem: graph.into(), planted: None, warnings })
}

pub fn read_solution(text: &[u8], graph: &PoseGraph) -> Result<Point> {
    let mut vertices = Records::of(text)?.vertices;
    if let Some((id, line)) = stray(&vertices, graph) {
        return Err(Fault::new(line, format!("vertex {id} is not a pose of the problem")).locate(text));
    }
    let pose = |id| match vertices.remove(id) {
        Some((_, pose)) if pose.translation.len() == graph.dimension => Ok(pose),
        Some((line, _)) => Err(Fault::new(line, format!("the problem's poses are {}-D", graph.dimension)).locate(text)),
        None => Err(Error::input(format!("there is no VERTEX line for pose {id}"))),
    };
    let point = graph.point(&graph.ids.iter().map(pose).collect::<Result<Vec<_>>>()?);
    if point.x.iter().all(|value| value.is_finite()) {
        Ok(point)
    } else {
        Err(Error::input("the distances between the poses overflow"))
    }
}
