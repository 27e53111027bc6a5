//! Reads a g2o file as a graph, or as the poses of one.

use std::collections::{BTreeMap, HashSet};

use nalgebra::Vector3;

use super::records::{Item, Records};
use super::types::{Role, Value};
use crate::io::text::{self, Fault, Parsed, line_number};
use crate::io::{ProblemFile, ReadOptions};
use crate::problem::Edge;
use crate::{Error, Node, Point, Pose, PoseGraph, Result};

/// A warning lists this many types of line at most.
const MAX_TYPES_LISTED: usize = 8;

/// Each warning is about a piece of the text.
type Warnings<'a> = Vec<(&'a [u8], String)>;

pub fn read_problem(text: &[u8], options: &ReadOptions) -> Result<ProblemFile> {
    let (records, mut warnings) = (Records::of(text)?, Warnings::new());
    let located = |fault: Fault<'_>| fault.locate(text);
    records.drop_unknown(options, &mut warnings).map_err(located)?;
    let Some(dimension) = records.edges.first().map(|(_, item)| item.kind.dimension) else {
        return Err(Error::input("the file has no EDGE lines"));
    };
    let mut graph = PoseGraph::of_edges(dimension, records.graph_edges().map_err(located)?)?;
    records.remark_on(&graph, &mut warnings);
    records.set_frame(&mut graph, &mut warnings).map_err(located)?;
    let offsets = records.offsets.into_values().filter(|(_, item)| item.kind.dimension == dimension);
    graph.lines = offsets.chain(records.edges).map(|(_, item)| item.line).collect();
    let warnings = warnings.into_iter().map(|(piece, words)| format!("line {}: {words}", line_number(text, piece)));
    Ok(ProblemFile { problem: graph.into(), planted: None, warnings: warnings.collect() })
}

/// The first item, and how many there are.
fn first_of<T>(mut items: impl Iterator<Item = T>) -> Option<(T, usize)> {
    Some((items.next()?, 1 + items.count()))
}

impl<'a> Records<'a> {
    /// Parameters of other types, such as a camera's, change nothing unless an edge of another type uses them.
    fn drop_unknown(&self, options: &ReadOptions, warnings: &mut Warnings<'a>) -> Parsed<'a, ()> {
        let tags = || self.unknown.iter().map(|&(tag, _)| tag);
        if let Some((tag, count)) = first_of(tags().filter(|tag| !tag.starts_with(b"PARAMS")))
            && !options.ignore_unknown
        {
            let remedy = format!("--ignore-unknown drops the {count} line(s) of such types, and solves the rest");
            return Err(Fault::new(tag, format!("{} is not modelled; {remedy}", text::quoted(tag))));
        }
        if let Some((first, count)) = first_of(tags()) {
            let mut counts = BTreeMap::<_, usize>::new();
            tags().for_each(|tag| *counts.entry(tag).or_default() += 1);
            let listed =
                counts.iter().take(MAX_TYPES_LISTED).map(|(tag, count)| format!("{count} {}", text::quoted(tag)));
            let more = (counts.len() > MAX_TYPES_LISTED).then(|| "and others".to_owned());
            let listed = listed.chain(more).collect::<Vec<_>>().join(", ");
            warnings.push((first, format!("dropped {count} line(s) of types that are not modelled: {listed}")));
        }
        Ok(())
    }

    fn graph_edges(&self) -> Parsed<'a, Vec<Edge>> {
        let is_on_point = |item: &Item| item.kind.role == Role::Prior { on_landmark: true };
        let mut nodes: HashSet<Node> = HashSet::new();
        if self.edges.iter().any(|(_, item)| is_on_point(item)) {
            let others = self.edges.iter().filter(|(_, item)| !is_on_point(item));
            nodes.extend(others.flat_map(|(_, item)| ends(item, |_| false)).chain(self.vertices.keys().copied()));
        }
        // RTAB-Map gives a pose's position with the type that g2o has for a landmark's.
        let is_pose = |id| nodes.contains(&Node::Pose(id)) && !nodes.contains(&Node::Landmark(id));
        self.edges.iter().map(|(line, item)| self.edge(line, item, ends(item, is_pose))).collect()
    }

    /// The line measures Z between the sensors at XᵢPᵢ and XⱼPⱼ. The edge is between the poses themselves.
    fn edge(&self, line: &'a [u8], item: &Item, [from, to]: [Node; 2]) -> Parsed<'a, Edge> {
        let Item { kind, weights: [translation_weight, rotation_weight], .. } = *item;
        let relative = item.value.clone();
        let mut edge = Edge { from, to, relative, lever: Vector3::zeros(), rotation_weight, translation_weight };
        for (at, id) in item.line.ids[kind.id_count() - kind.offsets..].iter().enumerate() {
            let Some((_, Item { value: offset, .. })) = self.offsets.get(&(kind.dimension, *id)) else {
                let cause = format!("no PARAMS_SE{}OFFSET line has the id {id}, which this edge uses", kind.dimension);
                return Err(Fault::new(line, cause));
            };
            if from == Node::World && kind.value == Value::Point {
                // g2o's error for a prior on a position names an offset, and does not use it.
            } else if at == 0 && from != Node::World {
                edge.relative = offset.then(&edge.relative);
            } else {
                edge.relative.rotation = &edge.relative.rotation * offset.rotation.transpose();
                edge.lever = offset.position();
            }
        }
        edge.fault(kind.dimension).map_or(Ok(edge), |cause| Err(Fault::new(line, cause)))
    }

    fn remark_on(&self, graph: &PoseGraph, warnings: &mut Warnings<'a>) {
        let mut remarks = BTreeMap::new();
        for (line, remark) in self.edges.iter().filter_map(|(line, item)| Some((*line, item.remark?))) {
            remarks.entry(remark).or_insert((line, 0)).1 += 1;
        }
        warnings
            .extend(remarks.into_iter().map(|(remark, (line, count))| (line, format!("{remark} ({count} in all)"))));

        let of_role = |role| self.edges.iter().filter(move |(_, item)| item.kind.role == role);
        let pairs = |role| of_role(role).map(|(line, item)| (*line, item.line.ids[0], item.line.ids[1]));
        let mut seen = HashSet::with_capacity(self.edges.len());
        let repeats = pairs(Role::Between).filter(|&(_, from, to)| !seen.insert((from.min(to), from.max(to))));
        if let Some(((line, from, to), count)) = first_of(repeats) {
            let words =
                format!("poses {from} and {to} are joined again ({count} repeated edge(s) in all); each edge counts");
            warnings.push((line, words));
        }
        if let Some((line, _, id)) = pairs(Role::Sighting).find(|&(_, _, id)| graph.has(Node::Pose(id))) {
            warnings.push((line, format!("landmark {id} has the id of a pose; the two are taken to be different")));
        }
        if let Some(((node, (line, _)), count)) = first_of(self.vertices.iter().filter(|(node, _)| !graph.has(**node)))
        {
            warnings.push((*line, format!("{node} has no edge, and is left out ({count} such vertex line(s) in all)")));
        }
    }

    /// Without priors, the first pose that FIX names sets the frame.
    fn set_frame(&self, graph: &mut PoseGraph, warnings: &mut Warnings<'a>) -> Parsed<'a, ()> {
        let dropped: HashSet<i64> = self.unknown.iter().filter_map(|&(_, id)| id).collect();
        let mut fixed = Vec::new();
        for &(line, id) in &self.fixed {
            let nodes = [Node::Pose(id), Node::Landmark(id)];
            match nodes.into_iter().find(|&node| graph.has(node)) {
                Some(node) => fixed.push((line, node)),
                // That vertex is left out, and has its warning.
                None if dropped.contains(&id) || nodes.iter().any(|node| self.vertices.contains_key(node)) => {}
                None => return Err(Fault::new(line, format!("FIX names pose {id}, which no edge has"))),
            }
        }
        let first = fixed.iter().map(|&(_, node)| node).find(|node| matches!(node, Node::Pose(_)) && !graph.has_world);
        if let Some(node) = first {
            let given = self.vertices.get(&node).map(|(_, pose)| pose.clone());
            graph.frame = (graph.index(node), given.unwrap_or_else(|| Pose::identity(graph.dimension)));
        }
        if let Some(&(line, node)) = fixed.iter().find(|&&(_, node)| Some(node) != first) {
            let words = match first {
                Some(first) => format!("{first} sets the frame; the other FIX poses are not held"),
                None => format!("FIX does not hold {node}; a prior on it would"),
            };
            warnings.push((line, words));
        }
        Ok(())
    }
}

/// `is_pose` says whether a prior on a point is meant for the pose of that id.
fn ends(item: &Item, is_pose: impl Fn(i64) -> bool) -> [Node; 2] {
    let ids = &item.line.ids;
    match item.kind.role {
        Role::Between => [Node::Pose(ids[0]), Node::Pose(ids[1])],
        Role::Sighting => [Node::Pose(ids[0]), Node::Landmark(ids[1])],
        Role::Prior { on_landmark: true } if !is_pose(ids[0]) => [Node::World, Node::Landmark(ids[0])],
        _ => [Node::World, Node::Pose(ids[0])],
    }
}

/// Only the vertices that the graph has are used, since another solver also writes back those that we leave out.
pub fn read_solution(text: &[u8], graph: &PoseGraph) -> Result<Point> {
    let mut vertices = Records::of(text)?.vertices;
    let point = graph.point(|node| match vertices.remove(&node) {
        Some((_, pose)) if pose.translation.len() == graph.dimension => Ok(pose),
        Some((line, _)) => Err(Fault::new(line, format!("the problem's poses are {}-D", graph.dimension)).locate(text)),
        None => Err(Error::input(format!("there is no VERTEX line for {node}"))),
    })?;
    let is_finite = point.x.iter().all(|value| value.is_finite());
    is_finite.then_some(point).ok_or_else(|| Error::input("the distances between the poses overflow"))
}
