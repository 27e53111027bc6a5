//! Writes g2o text from known poses, and sums its cost without the library.

use std::collections::BTreeMap;

use certsdp::internals::Random;
use certsdp::nalgebra::{Isometry3, Translation3, UnitQuaternion, Vector3};
use certsdp::{Node, Point, PoseGraph, Problem, io};

pub type Motion = Isometry3<f64>;

/// A measurement of the sensor at `to` from the one at `from`. Each end is a node and an offset.
struct Term {
    from: (Node, Motion),
    to: (Node, Motion),
    measured: Motion,
    /// τ and κ.
    weights: [f64; 2],
}

pub struct Scene {
    pub d: usize,
    pub truth: BTreeMap<Node, Motion>,
    pub text: String,
    pub noise: f64,
    offsets: Vec<Motion>,
    terms: Vec<Term>,
    random: Random,
}

impl Scene {
    /// Poses 1 to `poses` and landmarks from 101, scattered about `centre`. Offset 0 is the identity.
    pub fn new(d: usize, poses: i64, landmarks: i64, centre: f64) -> Self {
        let (truth, text, terms) = (BTreeMap::from([(Node::World, Motion::identity())]), String::new(), Vec::new());
        let offsets = vec![Motion::identity()];
        let mut scene = Self { d, truth, text, noise: 0.01, offsets, terms, random: Random::new(7) };
        for node in (1..=poses).map(Node::Pose).chain((101..101 + landmarks).map(Node::Landmark)) {
            let motion = Translation3::new(centre / 8.0, centre, 0.0) * scene.motion(3.0, 1.0);
            scene.truth.insert(node, motion);
        }
        let offsets = [scene.motion(0.5, 1.0), scene.motion(0.5, 1.0)];
        scene.offsets.extend(offsets);
        for (id, offset) in scene.offsets.iter().enumerate() {
            scene.text += &format!("PARAMS_SE{d}OFFSET {id}{}\n", numbers(d, offset, true));
        }
        scene
    }

    fn motion(&mut self, length: f64, angle: f64) -> Motion {
        let planar = self.d == 2;
        let shift = Vector3::from_fn(|axis, _| if planar && axis == 2 { 0.0 } else { self.random.normal() });
        let turn = Vector3::from_fn(|axis, _| if planar && axis < 2 { 0.0 } else { self.random.normal() });
        Motion::new(length * shift, angle * turn)
    }

    /// A line of the 2-D or the 3-D type. Without a κ its value is a point.
    pub fn measure(&mut self, tags: [&str; 2], [from, to]: [Node; 2], offsets: &[usize], tau: f64, kappa: Option<f64>) {
        let (near, far) = match (from, offsets) {
            (Node::World, &[far]) => (0, far),
            (_, &[near]) => (near, 0),
            (_, &[near, far]) => (near, far),
            _ => (0, 0),
        };
        let ids = [from, to].into_iter().filter_map(|node| match node {
            Node::Pose(id) | Node::Landmark(id) => Some(id),
            _ => None,
        });
        let ids: String = ids.chain(offsets.iter().map(|&id| id as i64)).map(|id| format!(" {id}")).collect();
        // g2o's prior on a position names an offset, and does not use it.
        let far = if tags[self.d - 2] == "EDGE_SE3_XYZ_PRIOR" { 0 } else { far };
        let (from, to, d) = ((from, self.offsets[near]), (to, self.offsets[far]), self.d);
        let measured =
            (self.truth[&from.0] * from.1).inv_mul(&(self.truth[&to.0] * to.1)) * self.motion(self.noise, self.noise);
        self.text += &format!("{}{ids}{}", tags[d - 2], numbers(d, &measured, kappa.is_some()));
        let turns = kappa.map_or(Vec::new(), |kappa| if d == 2 { vec![kappa] } else { vec![2.0 * kappa; 3] });
        let diagonal = [vec![tau; d], turns].concat();
        for (row, value) in diagonal.iter().enumerate() {
            self.text += &format!(" {value}{}", " 0".repeat(diagonal.len() - 1 - row));
        }
        self.text += "\n";
        self.terms.push(Term { from, to, measured, weights: [tau, kappa.unwrap_or(0.0)] });
    }

    pub fn edge(&mut self, from: i64, to: i64, tau: f64, kappa: f64) {
        self.measure(["EDGE_SE2", "EDGE_SE3:QUAT"], [from, to].map(Node::Pose), &[], tau, Some(kappa));
    }

    pub fn chain(&mut self, ids: std::ops::RangeInclusive<i64>) {
        (*ids.start()..*ids.end()).for_each(|id| self.edge(id, id + 1, 100.0, 100.0));
    }

    /// In 2-D the plain types have no offset.
    fn no_offset(&self) -> &'static [usize] {
        &[0][..self.d - 2]
    }

    pub fn sighting(&mut self, pose: i64, landmark: i64, tau: f64) {
        let ends = [Node::Pose(pose), Node::Landmark(landmark)];
        self.measure(["EDGE_SE2_XY", "EDGE_SE3_TRACKXYZ"], ends, self.no_offset(), tau, None);
    }

    pub fn pose_prior(&mut self, pose: i64) {
        let ends = [Node::World, Node::Pose(pose)];
        self.measure(["EDGE_PRIOR_SE2", "EDGE_SE3_PRIOR"], ends, self.no_offset(), 4.0, Some(9.0));
    }

    pub fn position_prior(&mut self, pose: i64) {
        let ends = [Node::World, Node::Pose(pose)];
        self.measure(["EDGE_PRIOR_SE2_XY", "EDGE_SE3_XYZ_PRIOR"], ends, self.no_offset(), 4.0, None);
    }

    pub fn landmark_prior(&mut self, landmark: i64) {
        self.measure(["EDGE_PRIOR_XY", "EDGE_POINTXYZ_PRIOR"], [Node::World, Node::Landmark(landmark)], &[], 4.0, None);
    }

    pub fn graph(&self) -> PoseGraph {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("scene.g2o");
        std::fs::write(&path, &self.text).unwrap();
        let Problem::PoseGraph(graph) = io::read_problem(path).unwrap().problem else { panic!("not a pose graph") };
        graph
    }

    /// The cost of each term. Positions are subtracted first, since they may be far off.
    pub fn costs(&self, places: &BTreeMap<Node, Motion>) -> Vec<f64> {
        let cost = |Term { from, to, measured, weights: [tau, kappa] }: &Term| {
            let (a, b) = (places[&from.0], places[&to.0]);
            let (wanted, found) = (a.rotation * (from.1 * measured), b.rotation * to.1);
            let miss =
                b.translation.vector - a.translation.vector - wanted.translation.vector + found.translation.vector;
            let turn = found.rotation.to_rotation_matrix().matrix() - wanted.rotation.to_rotation_matrix().matrix();
            tau * miss.norm_squared() + kappa * turn.norm_squared()
        };
        self.terms.iter().map(cost).collect()
    }
}

fn numbers(d: usize, motion: &Motion, with_rotation: bool) -> String {
    let mut values = motion.translation.vector.as_slice()[..d].to_vec();
    match d {
        _ if !with_rotation => {}
        2 => values.push(motion.rotation.scaled_axis().z),
        _ => values.extend(&motion.rotation.coords),
    }
    values.iter().map(|value| format!(" {value:?}")).collect()
}

/// Where the library says that each node is.
pub fn places(graph: &PoseGraph, point: &Point) -> BTreeMap<Node, Motion> {
    let shift = |at: &[f64]| Translation3::new(at[0], at[1], at.get(2).copied().unwrap_or(0.0));
    let mut places = BTreeMap::from([(Node::World, Motion::identity())]);
    for (&id, pose) in graph.ids().iter().zip(graph.poses(point).unwrap()) {
        let entry = |row: usize, col: usize| pose.rotation.get((row, col)).copied().unwrap_or(f64::from(row == col));
        let rotation = certsdp::nalgebra::Rotation3::from_matrix_unchecked(certsdp::nalgebra::Matrix3::from_fn(entry));
        let rotation = UnitQuaternion::new_normalize(*UnitQuaternion::from_rotation_matrix(&rotation));
        places.insert(Node::Pose(id), Motion::from_parts(shift(pose.translation.as_slice()), rotation));
    }
    for (&id, at) in graph.landmark_ids().iter().zip(graph.landmarks(point).unwrap()) {
        places.insert(Node::Landmark(id), shift(at.as_slice()).into());
    }
    places
}
