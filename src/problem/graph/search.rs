//! Improves a cut by moving one vertex at a time: a descent, and a short annealing from where that ends.

use std::collections::VecDeque;

use super::{Cut, Graph};
use crate::linalg::Random;

/// The annealing's sweeps, times the vertices and edges. This takes a few tenths of a second.
const ANNEALING_WORK: usize = 1 << 25;
/// Fewer sweeps gain nothing on a descent, and more gain little on graphs small enough to afford them.
const SWEEPS: (usize, usize) = (16, 1000);
/// The first temperature, over the mean loss of a move. It perturbs the rounded cut without randomising it.
const START_TEMPERATURE: f64 = 0.4;
/// A move that loses this many times the temperature is accepted once in 10⁵ tries, so no number is drawn for it.
const CUTOFF: f64 = 12.0;
/// A descent may pass over the edges this many times. It needs one or two, but weights can be chosen to
/// make it exponential.
const DESCENT_PASSES: usize = 32;

/// The (neighbour, weight) pairs of each vertex.
struct Adjacency {
    starts: Vec<usize>,
    links: Vec<(u32, f64)>,
}

impl Adjacency {
    fn of(graph: &Graph) -> Self {
        let ends =
            || graph.edges.iter().flat_map(|edge| [(edge.row, edge.col, edge.value), (edge.col, edge.row, edge.value)]);
        let mut starts = vec![0; graph.vertices() + 1];
        ends().for_each(|(vertex, ..)| starts[vertex as usize] += 1);
        (0..graph.vertices()).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        // Each list is filled backwards, which turns its entry of `starts` from its end into its start.
        let mut links = vec![(0, 0.0); 2 * graph.edges.len()];
        for (vertex, neighbour, weight) in ends() {
            starts[vertex as usize] -= 1;
            links[starts[vertex as usize]] = (neighbour, weight);
        }
        Self { starts, links }
    }

    fn links(&self, vertex: usize) -> &[(u32, f64)] {
        &self.links[self.starts[vertex]..self.starts[vertex + 1]]
    }
}

struct Search<'a> {
    adjacency: &'a Adjacency,
    sides: Vec<i8>,
    /// Σⱼ wᵢⱼsⱼ for each vertex i.
    fields: Vec<f64>,
}

/// A cut that is at least as heavy as the one with these sides. A hurried search anneals only if that is quick.
pub fn improved(graph: &Graph, sides: Vec<i8>, is_hurried: bool, random: &mut Random) -> Cut {
    let adjacency = Adjacency::of(graph);
    let mut search = Search::new(&adjacency, sides);
    search.descend();
    let descended = graph.weighed(search.sides.clone());
    let sweeps = ANNEALING_WORK / (graph.vertices() + graph.edges.len());
    if is_hurried && sweeps < SWEEPS.0 {
        return descended;
    }
    search.anneal(sweeps.clamp(SWEEPS.0, SWEEPS.1), random);
    search.descend();
    let annealed = graph.weighed(search.sides);
    if annealed.weight > descended.weight { annealed } else { descended }
}

impl<'a> Search<'a> {
    fn new(adjacency: &'a Adjacency, sides: Vec<i8>) -> Self {
        let field =
            |vertex| adjacency.links(vertex).iter().map(|&(j, weight)| weight * f64::from(sides[j as usize])).sum();
        Self { adjacency, fields: (0..sides.len()).map(field).collect(), sides }
    }

    /// What the cut gains if this vertex changes sides.
    fn gain(&self, vertex: usize) -> f64 {
        f64::from(self.sides[vertex]) * self.fields[vertex]
    }

    fn flip(&mut self, vertex: usize) {
        self.sides[vertex] = -self.sides[vertex];
        let change = 2.0 * f64::from(self.sides[vertex]);
        self.adjacency.links(vertex).iter().for_each(|&(j, weight)| self.fields[j as usize] += change * weight);
    }

    /// Moves vertices until no move gains.
    fn descend(&mut self) {
        let adjacency = self.adjacency;
        let mut is_waiting: Vec<bool> = (0..self.sides.len()).map(|vertex| self.gain(vertex) > 0.0).collect();
        let mut waiting: VecDeque<u32> =
            (0..).zip(&is_waiting).filter_map(|(vertex, &is)| is.then_some(vertex)).collect();
        let mut work = 0;
        while let Some(vertex) = waiting.pop_front().map(|vertex| vertex as usize)
            && work < DESCENT_PASSES * adjacency.links.len()
        {
            is_waiting[vertex] = false;
            if self.gain(vertex) <= 0.0 {
                continue;
            }
            self.flip(vertex);
            work += adjacency.links(vertex).len();
            for &(j, _) in adjacency.links(vertex) {
                if self.gain(j as usize) > 0.0 && !std::mem::replace(&mut is_waiting[j as usize], true) {
                    waiting.push_back(j);
                }
            }
        }
    }

    /// Metropolis sweeps, at a temperature that falls evenly to zero.
    fn anneal(&mut self, sweeps: usize, random: &mut Random) {
        let n = self.sides.len();
        let joined = (0..n).filter(|&vertex| !self.adjacency.links(vertex).is_empty()).count();
        let mean_loss = self.fields.iter().map(|field| field.abs()).sum::<f64>() / joined.max(1) as f64;
        for remaining in (0..sweeps).rev() {
            let temperature = START_TEMPERATURE * mean_loss * (remaining as f64 / sweeps as f64);
            for vertex in 0..n {
                let gain = self.gain(vertex);
                if gain >= 0.0 || (-gain < CUTOFF * temperature && random.uniform() < (gain / temperature).exp()) {
                    self.flip(vertex);
                }
            }
        }
    }
}
