//! Draws a solved pose graph, with the edges that fit worst marked and listed.

use std::collections::{BTreeMap, BTreeSet};

use certsdp::nalgebra::DVector;
use certsdp::{EdgeFit, Node, Point, PoseGraph};
use plotters::prelude::*;

use super::plot::{Area, Drawn};

pub const HEIGHT: u32 = 600;

/// The side of the square map, and the space for its labels on the left and below, in pixels.
const SIDE: u32 = 500;
const LABELS: (u32, u32) = (84, 44);
const MARGIN: u32 = 14;

const PATH: RGBColor = RGBColor(0, 114, 178);
const OTHER_EDGE: RGBColor = RGBColor(190, 190, 190);
const LANDMARK: RGBColor = RGBColor(0, 158, 115);
const PRIOR: RGBColor = RGBColor(204, 121, 167);
const WORST: RGBColor = RGBColor(213, 60, 0);

/// At most this many edges are marked, and at most one in this many.
const MAX_MARKED: (usize, usize) = (10, 5);

/// An edge that costs less than this share of the worst is not marked.
const NEGLIGIBLE: f64 = 0.01;

/// A pose this many times farther out than all the others, as a world frame's is, is left off the map.
const FAR: f64 = 100.0;

pub struct Trajectory {
    places: BTreeMap<Node, [f64; 2]>,
    /// The names of the two axes, or none if the poses have no positions.
    axes: Option<[&'static str; 2]>,
    left_off: usize,
    /// The worst first.
    fits: Vec<EdgeFit>,
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}

/// The least and the greatest.
fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// Drops the points, a fifth at most, that lie beyond a wide gap.
fn keep_near(points: &mut Vec<(Node, DVector<f64>)>, dimension: usize) {
    let centre = DVector::from_fn(dimension, |axis, _| median(points.iter().map(|(_, at)| at[axis]).collect()));
    let mut distances: Vec<f64> = points.iter().map(|(_, at)| (at - &centre).norm()).collect();
    distances.sort_by(f64::total_cmp);
    let outer = &distances[(distances.len() - distances.len() / 5).saturating_sub(1)..];
    if let Some(gap) = outer.windows(2).find(|pair| pair[0] > 0.0 && pair[1] > FAR * pair[0]) {
        points.retain(|(_, at)| (at - &centre).norm() <= gap[0]);
    }
}

fn name(fit: &EdgeFit) -> String {
    match (fit.from, fit.to) {
        (Node::Pose(from), Node::Pose(to)) => format!("{from} → {to}"),
        (Node::Pose(from), to) => format!("{from} → {to}"),
        (_, to) => format!("prior on {to}"),
    }
}

impl Trajectory {
    pub fn new(graph: &PoseGraph, point: &Point) -> certsdp::Result<Self> {
        let mut fits = graph.edge_fits(point)?;
        fits.sort_by(|a, b| b.cost.total_cmp(&a.cost));
        let poses = graph.ids().iter().zip(graph.poses(point)?).map(|(&id, pose)| (Node::Pose(id), pose.translation));
        let landmarks = graph.landmark_ids().iter().map(|&id| Node::Landmark(id)).zip(graph.landmarks(point)?);
        let mut points: Vec<(Node, DVector<f64>)> = poses.chain(landmarks).collect();
        let count = points.len();
        if points.iter().all(|(_, at)| *at == points[0].1) {
            let turn = |at: usize| (std::f64::consts::TAU * at as f64 / count as f64).sin_cos();
            let places = points.iter().enumerate().map(|(at, (node, _))| (*node, [turn(at).0, turn(at).1])).collect();
            return Ok(Self { places, axes: None, left_off: 0, fits });
        }
        points.retain(|(_, at)| at.norm().is_finite());
        keep_near(&mut points, graph.dimension());
        // In 3-D, the view is along the axis of least extent.
        let extent = |axis: usize| range(points.iter().map(|(_, at)| at[axis]));
        let width = |axis: usize| if axis < graph.dimension() { extent(axis).1 - extent(axis).0 } else { -1.0 };
        let views = [(2, [0, 1]), (1, [0, 2]), (0, [1, 2])];
        let shown = views.into_iter().min_by(|a, b| width(a.0).total_cmp(&width(b.0))).map_or([0, 1], |view| view.1);
        let places = points.iter().map(|(node, at)| (*node, shown.map(|axis| at[axis]))).collect();
        Ok(Self { places, axes: Some(shown.map(|axis| ["x", "y", "z"][axis])), left_off: count - points.len(), fits })
    }

    fn marked(&self) -> &[EdgeFit] {
        let least = self.fits.first().map_or(0.0, |worst| NEGLIGIBLE * worst.cost);
        let most = MAX_MARKED.0.min(self.fits.len().div_ceil(MAX_MARKED.1));
        &self.fits[..self.fits.iter().take(most).take_while(|fit| fit.cost > least).count()]
    }

    /// `area` must start at the picture's own corner.
    pub fn draw(&self, area: &Area<'_>) -> Drawn {
        let title = match (self.axes, self.left_off) {
            (None, _) => "the poses round a circle, by id".to_owned(),
            (_, 0) => "the solved trajectory".to_owned(),
            (_, count) => format!("the solved trajectory, without {count} far point(s)"),
        };
        let top = HEIGHT - SIDE - LABELS.1 - MARGIN;
        area.draw(&Text::new(title, ((MARGIN + LABELS.0) as i32, MARGIN as i32), ("sans-serif", 20)))?;
        let square = area.clone().shrink((MARGIN, top), (LABELS.0 + SIDE, SIDE + LABELS.1));

        // Both axes have one scale.
        let ranges = [0, 1].map(|axis| range(self.places.values().map(|at| at[axis])));
        let ranges = ranges.map(|(low, high)| if low <= high { (low, high) } else { (0.0, 0.0) });
        let least = ranges.iter().map(|range| 1e-9 * range.0.abs()).fold(1e-9, f64::max);
        let radius = 0.55 * ranges.iter().map(|(low, high)| high - low).fold(least, f64::max);
        let [across, up] = ranges.map(|(low, high)| low.midpoint(high) - radius..low.midpoint(high) + radius);
        let mut chart = ChartBuilder::on(&square)
            .x_label_area_size(LABELS.1)
            .y_label_area_size(LABELS.0)
            .build_cartesian_2d(across, up)?;
        if let Some([x, y]) = self.axes {
            let digits = (1.0 - radius.log10()).max(0.0) as usize;
            let label = |value: &f64| format!("{value:.digits$}");
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(BLACK.mix(0.06))
                .label_style(("sans-serif", 14))
                .x_labels(6)
                .y_labels(6)
                .x_label_formatter(&label)
                .y_label_formatter(&label)
                .x_desc(x)
                .y_desc(y)
                .draw()?;
        }
        let pixel = |node: Node| self.places.get(&node).map(|&[x, y]| chart.backend_coord(&(x, y)));
        self.draw_graph(area, &pixel)?;
        self.draw_key(area)
    }

    fn draw_graph(&self, area: &Area<'_>, pixel: &dyn Fn(Node) -> Option<(i32, i32)>) -> Drawn {
        // Sets of pixels keep a large graph's picture small.
        let (mut steps, mut others, mut priors) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        let follows = |a: Node, b: Node| self.places.range(a..).nth(1).is_some_and(|(&next, _)| next == b);
        for EdgeFit { from, to, .. } in &self.fits {
            let is_step = matches!(to, Node::Pose(_)) && follows(*from.min(to), *from.max(to));
            match (pixel(*from), pixel(*to)) {
                (Some(a), Some(b)) if is_step => steps.insert([a.min(b), a.max(b)]),
                (Some(a), Some(b)) => others.insert([a.min(b), a.max(b)]),
                (None, Some(b)) => priors.insert(b),
                _ => false,
            };
        }
        for (segments, style) in [(others, OTHER_EDGE.stroke_width(1)), (steps, PATH.stroke_width(2))] {
            segments.into_iter().try_for_each(|ends| area.draw(&PathElement::new(ends, style)))?;
        }
        priors.into_iter().try_for_each(|at| area.draw(&Circle::new(at, 4, PRIOR.stroke_width(1))))?;
        let dot = |&node: &Node| Some((matches!(node, Node::Landmark(_)), pixel(node)?));
        for (is_landmark, at) in self.places.keys().filter_map(dot).collect::<BTreeSet<_>>() {
            let (radius, colour) = if is_landmark { (3, LANDMARK) } else { (1, PATH) };
            area.draw(&Circle::new(at, radius, colour.filled()))?;
        }

        let mut labels: Vec<(i32, i32)> = Vec::new();
        for (rank, fit) in (1_usize..).zip(self.marked()) {
            let Some(to) = pixel(fit.to).or(pixel(fit.from)) else { continue };
            let from = pixel(fit.from).unwrap_or(to);
            area.draw(&PathElement::new([from, to], WORST.stroke_width(if rank == 1 { 4 } else { 2 })))?;
            [from, to].into_iter().try_for_each(|end| area.draw(&Circle::new(end, 4, WORST.filled())))?;
            // Bad edges are often neighbours, so a number moves up until it is clear of the others.
            let middle = (from.0.midpoint(to.0), from.1.midpoint(to.1));
            let mut at = (middle.0 + 24, middle.1 - 28);
            while labels.iter().any(|other| (other.0 - at.0).abs() < 18 && (other.1 - at.1).abs() < 14) {
                at.1 -= 7;
            }
            labels.push(at);
            area.draw(&PathElement::new([middle, (at.0 - 2, at.1 + 8)], BLACK.mix(0.4)))?;
            let font = ("sans-serif", 16, FontStyle::Bold).into_font().color(&BLACK);
            area.draw(&Text::new(rank.to_string(), at, font))?;
        }
        Ok(())
    }

    fn draw_key(&self, area: &Area<'_>) -> Drawn {
        const LINE: i32 = 21;
        let (left, mut y) = ((2 * MARGIN + LABELS.0 + SIDE) as i32, 2 * LINE);
        let mut write = |words: String, colour: RGBColor, is_apart: bool| {
            y += if is_apart { LINE + LINE / 2 } else { LINE };
            area.draw(&Text::new(words, (left, y - LINE), ("sans-serif", 15).into_font().color(&colour)))
        };
        write("the worst edges (cost)".to_owned(), BLACK, false)?;
        for (rank, fit) in (1_usize..).zip(self.marked()) {
            write(format!("{rank}. ({:.1e}) {}", fit.cost, name(fit)), WORST, false)?;
        }
        let typical = median(self.fits.iter().map(|fit| fit.cost).collect());
        write(format!("median of {} edges: {typical:.2e}", self.fits.len()), BLACK, false)?;
        write("━ edge to the next pose".to_owned(), PATH, true)?;
        write("━ other edge".to_owned(), RGBColor(130, 130, 130), false)?;
        if self.places.keys().any(|node| matches!(node, Node::Landmark(_))) {
            write("● landmark".to_owned(), LANDMARK, false)?;
        }
        if self.fits.iter().any(|fit| !self.places.contains_key(&fit.from)) {
            write("○ prior, or edge from afar".to_owned(), PRIOR, false)?;
        }
        Ok(())
    }
}
