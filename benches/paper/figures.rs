//! The convergence and memory figures of one family, as SVG.

use std::ops::Range;
use std::path::Path;

use clap::ValueEnum;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::common::Fallible;
use crate::methods::Method;
use crate::results::Results;

/// Okabe and Ito's colours, which stay distinct under colour blindness, in the order of [`Method`].
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];

const FONT: (&str, u32) = ("sans-serif", 16);

/// The most points drawn of one curve.
const POINTS: usize = 120;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Curve = (Method, Vec<(f64, f64)>);

struct Panel {
    title: String,
    curves: Vec<Curve>,
}

/// ‖X − X*‖² against time on the first instance, with a panel for each size.
pub fn convergence(path: &Path, tables: &[&Results]) -> Fallible<()> {
    let panel = |results: &&Results| {
        let curves = results
            .series
            .iter()
            .filter_map(|series| Some((series.method, series.runs.first()?.as_ref().ok()?.curve.clone())));
        Panel { title: format!("{}, n = {}", results.quoted.family.name(), results.quoted.n), curves: curves.collect() }
    };
    draw(path, &tables.iter().map(panel).collect::<Vec<_>>(), ["seconds", "‖X − X*‖²"])
}

/// The mean peak memory against n.
pub fn memory(path: &Path, tables: &[&Results]) -> Fallible<()> {
    let curve = |(index, &method): (usize, &Method)| {
        let point = |results: &&Results| Some((results.quoted.n as f64, results.series[index].statistics()?[2].0));
        (method, tables.iter().filter_map(point).collect())
    };
    let curves = Method::value_variants().iter().enumerate().map(curve).collect();
    draw(path, &[Panel { title: tables[0].quoted.family.name().to_owned(), curves }], ["n", "peak memory (MB)"])
}

fn draw(path: &Path, panels: &[Panel], labels: [&str; 2]) -> Fallible<()> {
    let width = 360 * panels.len() as u32;
    let root = SVGBackend::new(path, (width + 190, 320)).into_drawing_area();
    root.fill(&WHITE)?;
    let (charts, legend) = root.split_horizontally(width);
    for (area, panel) in charts.split_evenly((1, panels.len())).iter().zip(panels) {
        draw_panel(area, panel, labels)?;
    }
    for (&method, y) in Method::value_variants().iter().zip((50..).step_by(22)) {
        legend.draw(&Circle::new((10, y + 6), 4, COLOURS[method as usize].filled()))?;
        legend.draw(&Text::new(method.names().0, (22, y), FONT))?;
    }
    Ok(root.present()?)
}

/// Whole powers of ten around the values, as exponents.
fn decades(exponents: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let low = exponents.clone().reduce(f64::min).unwrap_or(0.0).floor();
    low..exponents.fold(low + 1.0, f64::max).ceil()
}

/// Both axes are logarithmic, and a dot marks each curve's end, or every point of a short one.
fn draw_panel(area: &Area<'_>, panel: &Panel, [x_label, y_label]: [&str; 2]) -> Fallible<()> {
    let logarithms = |(method, points): &Curve| {
        let thinned = points.iter().rev().step_by(points.len().div_ceil(POINTS).max(1));
        let points = thinned.map(|(x, y)| (x.log10(), y.log10())).filter(|(x, y)| (x + y).is_finite());
        (*method, points.collect())
    };
    let curves: Vec<Curve> = panel.curves.iter().map(logarithms).collect();
    let points = curves.iter().flat_map(|curve| &curve.1);
    let (x, y) = (decades(points.clone().map(|point| point.0)), decades(points.map(|point| point.1)));
    let [x_ticks, y_ticks] = [&x, &y].map(|range| ((range.end - range.start) as usize + 1).min(9));
    let mut builder = ChartBuilder::on(area);
    builder.caption(&panel.title, FONT).margin(8).margin_right(18).x_label_area_size(40).y_label_area_size(62);
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let power = |exponent: &f64| format!("1e{}", exponent.round() as i32);
    (chart.configure_mesh().x_desc(x_label).y_desc(y_label).label_style(FONT))
        .x_labels(x_ticks)
        .y_labels(y_ticks)
        .x_label_formatter(&power)
        .y_label_formatter(&power)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (method, points) in curves {
        let (colour, dots) = (COLOURS[method as usize], if points.len() <= 3 { 3 } else { 1 });
        chart.draw_series(points.iter().take(dots).map(|&point| Circle::new(point, 3, colour.filled())))?;
        chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
    }
    Ok(())
}
