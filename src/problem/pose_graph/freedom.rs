//! Finds a pose that can move without changing the cost.
//!
//! Poses that edges on rotation connect turn as one body. Where there are several bodies, the edges on
//! translation pin them together at shared points, and the question is whether that linkage is rigid.

use std::collections::{BTreeMap, HashMap};

use nalgebra::{Matrix3, Vector3};

use super::posed::padded;
use super::{Edge, PoseGraph};
use crate::linalg::{Analysis, Random, Sparse, norm};
use crate::{Error, Result};

/// Pins lie on a line if the area that they span is below this share of their squared length. Files
/// have about six digits.
const COLLINEAR: f64 = 1e-6;

/// A unit motion that strains the pins by less than this is free. A rigid chain of n bodies has about 1/n.
const UNSTRAINED: f64 = 1e-9;

/// The shift of inverse iteration, well above the rounding of a factorisation, and its steps.
const SHIFT: f64 = 1e-10;
const STEPS: usize = 8;

/// Points whose relative positions one body fixes, and which other bodies also hold.
struct Pins {
    body: usize,
    /// Each with its position in the body's frame.
    points: Vec<(usize, Vector3<f64>)>,
}

/// For each of `count` nodes, the first of its component and a value propagated from there along a spanning
/// tree. `across` is given a value, a link, and whether that is followed forward.
fn propagate<T: Copy>(
    count: usize,
    links: &[(usize, usize)],
    start: T,
    across: impl Fn(T, usize, bool) -> T,
) -> Vec<(usize, T)> {
    let mut neighbours = vec![Vec::new(); count];
    for (link, &(from, to)) in links.iter().enumerate() {
        neighbours[from].push((to, link, true));
        neighbours[to].push((from, link, false));
    }
    let mut reached = vec![None; count];
    for root in 0..count {
        let mut pending = vec![(root, start)];
        while let Some((node, value)) = pending.pop() {
            if reached[node].is_none() {
                reached[node] = Some((root, value));
                let onward = neighbours[node].iter().filter(|next| reached[next.0].is_none());
                pending.extend(onward.map(|&(next, link, forward)| (next, across(value, link, forward))));
            }
        }
    }
    reached.into_iter().flatten().collect()
}

/// Numbers keys from 0, in order of first appearance.
fn number<K: std::hash::Hash + Eq>(numbers: &mut HashMap<K, usize>, key: K) -> usize {
    let next = numbers.len();
    *numbers.entry(key).or_insert(next)
}

impl PoseGraph {
    /// The index of a pose that no chain of edges on rotation joins to the held frame.
    pub(super) fn loose_rotation(&self) -> Option<usize> {
        self.components(|edge| edge.rotation_weight > 0.0)[..self.frames()].iter().position(|&part| part != 0)
    }

    /// Refuses a graph in which some motion other than that of the whole leaves the cost as it is.
    pub(super) fn check_determined(&self) -> Result<()> {
        let free = |index: usize, cause: String| {
            Err(Error::input(format!("the graph is not determined: {} is free, {cause}", self.node(index))))
        };
        let unjoined =
            |measured| format!("since no chain of edges with information on {measured} joins it to {}", self.node(0));
        let loose_rotation = self.loose_rotation();
        if self.rotations_only {
            return match loose_rotation {
                Some(index) => free(index, unjoined("rotation")),
                None if self.height() == 0 => Err(Error::input("no edge has information on rotation")),
                None => Ok(()),
            };
        }
        if let Some(index) = self.components(|edge| self.holds_position(edge)).iter().position(|&part| part != 0) {
            let hint = if loose_rotation.is_none() { "; --rotations-only solves for the rotations alone" } else { "" };
            return free(index, unjoined("translation") + hint);
        }
        match loose_rotation.and_then(|loose| self.turning_pose(loose)) {
            Some(index) if self.has_world => free(index, "since it can turn; add a prior or an edge on it".to_owned()),
            Some(index) => free(index, "since it can turn; add an edge on its rotation".to_owned()),
            None => Ok(()),
        }
    }

    /// The index of a pose that can turn against the held frame. `loose` is one of another body.
    fn turning_pose(&self, loose: usize) -> Option<usize> {
        let d = self.dimension;
        let edges: Vec<&Edge> = self.edges.iter().filter(|edge| edge.rotation_weight > 0.0).collect();
        let links: Vec<_> = edges.iter().map(|edge| self.ends(edge)).collect();
        // A body has the index of its first pose.
        let frames = propagate(self.frames(), &links, Matrix3::identity(), |rotation, link, forward| {
            let transposed = padded(edges[link].relative.rotation.as_slice(), d);
            rotation * if forward { transposed.transpose() } else { transposed }
        });
        let pins = self.pins(&frames);

        // A body whose own pins are all on one axis turns about it.
        let (mut longest, mut is_held) = (vec![Vector3::<f64>::zeros(); frames.len()], vec![false; frames.len()]);
        let spans = || pins.iter().flat_map(|pins| pins.points.iter().map(|pin| (pins.body, pin.1 - pins.points[0].1)));
        for (body, span) in spans() {
            if span.norm() > longest[body].norm() {
                longest[body] = span;
            }
        }
        for (body, span) in spans() {
            let (axis, length) = (longest[body], longest[body].norm());
            is_held[body] |= length > 0.0 && (d == 2 || (axis / length).cross(&span).norm() > COLLINEAR * length);
        }
        match (0..frames.len()).rev().find(|&body| frames[body].0 == body && !is_held[body]) {
            Some(0) => Some(loose),
            Some(body) => Some(body),
            None => flexing_body(&pins, d),
        }
    }

    /// `frames` has each pose's body, and its rotation within that.
    fn pins(&self, frames: &[(usize, Matrix3<f64>)]) -> Vec<Pins> {
        // A point is a node and a lever arm. An incidence is a body and a point that it holds.
        let (mut points, mut incidences, mut links, mut steps) =
            (HashMap::new(), HashMap::new(), Vec::new(), Vec::new());
        let mut link = |frame: usize, end: (usize, Vector3<f64>), step: Vector3<f64>| {
            let (body, rotation) = frames[frame];
            let [from, to] = [(frame, Vector3::zeros()), end].map(|(node, lever)| {
                let bits = [lever.x, lever.y, lever.z].map(|value| (value + 0.0).to_bits());
                number(&mut incidences, (body, number(&mut points, (node, bits))))
            });
            links.push((from, to));
            steps.push(rotation * step);
        };
        for edge in self.edges.iter().filter(|edge| self.holds_position(edge)) {
            let (from, to) = self.ends(edge);
            link(from, (to, edge.lever), edge.relative.position());
            if edge.lever != Vector3::zeros() {
                link(to, (to, edge.lever), edge.lever);
            }
        }
        let places = propagate(incidences.len(), &links, Vector3::zeros(), |place, link, forward| {
            if forward { place + steps[link] } else { place - steps[link] }
        });
        let mut holders = vec![0; points.len()];
        incidences.keys().for_each(|&(_, point)| holders[point] += 1);
        let mut shared: Vec<_> = incidences.into_iter().filter(|&((_, point), _)| holders[point] > 1).collect();
        shared.sort_unstable();
        let mut pins = BTreeMap::new();
        for ((body, point), incidence) in shared {
            let (root, place) = places[incidence];
            pins.entry(root).or_insert(Pins { body, points: Vec::new() }).points.push((point, place));
        }
        pins.into_values().collect()
    }
}

/// A body that turns in a free motion of the whole linkage, with its pins in general position.
///
/// The velocities v of the pins and ω of the bodies must meet vₐ − v_b = ω × (pₐ − p_b). Inverse iteration
/// looks for a solution. A linkage too large to factor counts as rigid; the certificate then decides.
fn flexing_body(pins: &[Pins], d: usize) -> Option<usize> {
    let (mut random, mut places) = (Random::new(0), HashMap::new());
    let mut place =
        |point: usize| *places.entry(point).or_insert_with(|| Vector3::<f64>::from_fn(|_, _| random.normal()));
    let turning_axes = if d == 2 { 2..3 } else { 0..3 };
    // An unknown is (whether it is a turn, the body or the point, the axis). The first of each kind is held.
    let mut unknowns = HashMap::new();
    let mut strains: Vec<Vec<(usize, f64)>> = Vec::new();
    let held_point = pins.first()?.points[0].0;
    let held = turning_axes.clone().map(|axis| (true, 0, axis)).chain((0..d).map(|axis| (false, held_point, axis)));
    strains.extend(held.map(|unknown| vec![(number(&mut unknowns, unknown), 1.0)]));
    for Pins { body, points } in pins {
        let first = points[0].0;
        for &(point, _) in &points[1..] {
            let arm = (place(point) - place(first)).cross_matrix();
            for axis in 0..d {
                let turns = turning_axes.clone().map(|about| ((true, *body, about), arm[(axis, about)]));
                let terms = turns.chain([((false, point, axis), 1.0), ((false, first, axis), -1.0)]);
                strains.push(terms.map(|(unknown, scale)| (number(&mut unknowns, unknown), scale)).collect());
            }
        }
    }
    let mut lower = vec![BTreeMap::<u32, f64>::new(); unknowns.len()];
    for terms in &strains {
        for &(row, left) in terms {
            for &(col, right) in terms.iter().filter(|term| term.0 <= row) {
                *lower[row].entry(col as u32).or_default() += left * right;
            }
        }
    }
    let stiffness = Sparse::from_rows(unknowns.len(), lower);
    let factor = Analysis::new(&stiffness.csr)?.factor(&stiffness.values, SHIFT)?;
    let mut motion = random.unit_vector(unknowns.len());
    for _ in 0..STEPS {
        factor.solve(&mut motion);
        let size = norm(&motion);
        motion.iter_mut().for_each(|value| *value /= size);
    }
    let strain: Vec<f64> =
        strains.iter().map(|terms| terms.iter().map(|&(at, scale)| scale * motion[at]).sum()).collect();
    let turns =
        unknowns.into_iter().filter(|(unknown, _)| unknown.0).map(|(unknown, at)| (motion[at].abs(), unknown.1));
    let fastest = turns.max_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))?;
    (norm(&strain) < UNSTRAINED).then_some(fastest.1)
}
