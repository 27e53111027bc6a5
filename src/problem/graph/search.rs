//! Improves a cut by moving one vertex at a time: a descent, and a short annealing from where that ends.
//!
//! It minimises Σ wᵢⱼsᵢsⱼ over the edges, plus any [`Conditions`].

use std::collections::VecDeque;

use super::{Conditions, Cut, Graph};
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
/// A price changes by up to this factor after a sweep, or after a descent that leaves a violation. Small steps let the
/// cheapest moves mend it.
const PRICE_STEP: f64 = 1.1;
/// The share of the first sweeps that each constraint ends violated. It falls with the temperature. Only through
/// violations can single moves get from one solution of an equality to another.
const VIOLATED_SHARE: f64 = 0.5;
/// The descents that may mend violations. The prices have then grown by 10⁵.
const REPAIRS: usize = 120;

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
    conditions: Conditions,
    sides: Vec<i8>,
    /// Σⱼ wᵢⱼsⱼ for each vertex i.
    fields: Vec<f64>,
    /// The least violation so far, the least objective with that, and their sides.
    best: ((f64, f64), Vec<i8>),
}

/// A cut that is at least as good as the one with these sides. A hurried search anneals only if that is quick.
pub fn improved(graph: &Graph, conditions: Conditions, sides: Vec<i8>, is_hurried: bool, random: &mut Random) -> Cut {
    let adjacency = Adjacency::of(graph);
    let sweeps = ANNEALING_WORK / (graph.vertices() + graph.edges.len() + conditions.size());
    let mut search = Search::new(&adjacency, conditions, sides);
    search.settle();
    if !is_hurried || sweeps >= SWEEPS.0 {
        search.anneal(sweeps.clamp(SWEEPS.0, SWEEPS.1), random);
        search.settle();
        // The best sides may be those of a sweep, which a descent still improves.
        search.return_to_best();
        search.settle();
    }
    graph.weighed(search.best.1)
}

impl<'a> Search<'a> {
    fn new(adjacency: &'a Adjacency, mut conditions: Conditions, sides: Vec<i8>) -> Self {
        let field =
            |vertex| adjacency.links(vertex).iter().map(|&(j, weight)| weight * f64::from(sides[j as usize])).sum();
        (0..sides.len()).filter(|&vertex| sides[vertex] < 0).for_each(|vertex| conditions.leave(vertex, 1.0));
        let best = ((f64::INFINITY, f64::INFINITY), sides.clone());
        let mut search = Self { adjacency, conditions, fields: (0..sides.len()).map(field).collect(), sides, best };
        search.price_by_the_objective();
        search
    }

    /// Returns the mean loss of a move in the objective alone. That becomes the price of a violation by one move.
    fn price_by_the_objective(&mut self) -> f64 {
        self.conditions.set_prices(0.0);
        let n = self.sides.len();
        let joined = (0..n).filter(|&vertex| !self.adjacency.links(vertex).is_empty() || self.gain(vertex) != 0.0);
        let mean_loss = (0..n).map(|vertex| self.gain(vertex).abs()).sum::<f64>() / joined.count().max(1) as f64;
        self.conditions.set_prices(if mean_loss > 0.0 { 2.0 * mean_loss } else { 1.0 });
        mean_loss
    }

    /// What the cut gains if this vertex changes sides, which is half the fall in what is minimised.
    fn gain(&self, vertex: usize) -> f64 {
        let side = f64::from(self.sides[vertex]);
        side * self.fields[vertex] - self.conditions.loss(vertex, side) / 2.0
    }

    fn flip(&mut self, vertex: usize) {
        self.conditions.leave(vertex, self.sides[vertex].into());
        self.sides[vertex] = -self.sides[vertex];
        let change = 2.0 * f64::from(self.sides[vertex]);
        self.adjacency.links(vertex).iter().for_each(|&(j, weight)| self.fields[j as usize] += change * weight);
    }

    fn keep_if_best(&mut self) {
        let of_edges = self.sides.iter().zip(&self.fields).map(|(&side, field)| f64::from(side) * field / 2.0);
        let merit = (self.conditions.violation(), of_edges.sum::<f64>() + self.conditions.cost());
        if merit < self.best.0 {
            self.best = (merit, self.sides.clone());
        }
    }

    fn return_to_best(&mut self) {
        for vertex in 0..self.sides.len() {
            if self.sides[vertex] != self.best.1[vertex] {
                self.flip(vertex);
            }
        }
    }

    /// Descends, at rising prices while a constraint is violated.
    fn settle(&mut self) {
        for _ in 0..REPAIRS {
            self.descend();
            self.keep_if_best();
            if self.conditions.violation() == 0.0 {
                break;
            }
            self.conditions.scale_prices(PRICE_STEP, 1.0);
        }
    }

    /// Moves vertices until no move gains.
    fn descend(&mut self) {
        let adjacency = self.adjacency;
        let mut is_waiting: Vec<bool> = (0..self.sides.len()).map(|vertex| self.gain(vertex) > 0.0).collect();
        let mut waiting: VecDeque<u32> =
            (0..).zip(&is_waiting).filter_map(|(vertex, &is)| is.then_some(vertex)).collect();
        let mut work = 0;
        while let Some(vertex) = waiting.pop_front().map(|vertex| vertex as usize)
            && work <= DESCENT_PASSES * adjacency.links.len()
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
        let (n, mean_loss) = (self.sides.len(), self.price_by_the_objective());
        for remaining in (0..sweeps).rev() {
            let heat = remaining as f64 / sweeps as f64;
            let (temperature, share) = (START_TEMPERATURE * mean_loss * heat, VIOLATED_SHARE * heat);
            for vertex in 0..n {
                let gain = self.gain(vertex);
                if gain >= 0.0 || (-gain < CUTOFF * temperature && random.uniform() < (gain / temperature).exp()) {
                    self.flip(vertex);
                }
            }
            self.keep_if_best();
            self.conditions.scale_prices(PRICE_STEP.powf(1.0 - share), PRICE_STEP.powf(-share));
        }
    }
}
