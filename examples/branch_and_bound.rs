//! A heaviest cut, exactly, by branch and bound. Each node changes the objective, starts from its parent's point, and
//! ends as soon as its bound shows that it has no heavier cut than the best so far.

use certsdp::nalgebra::DMatrix;
use certsdp::sprs::TriMat;
use certsdp::{Graph, LinearForm, Point, Run, Settings, Solver, Status};

const VERTICES: usize = 22;

/// The weights are whole numbers, so a heavier cut gains at least 1.
const LEAST_GAIN: f64 = 0.999;

/// A vertex with a side is ± vertex 0. This gives each vertex's row of Y, and its sign.
fn row_of(sides: &[i8], vertex: usize) -> (usize, f64) {
    if sides[vertex] == 0 { (vertex, 1.0) } else { (0, sides[vertex].into()) }
}

fn main() -> certsdp::Result<()> {
    let pairs = (0..VERTICES).flat_map(|j| (0..j).map(move |i| (i, j)));
    let edges = Vec::from_iter(pairs.map(|(i, j)| (i, j, (4.0 * ((i * j + 3 * j) as f64).powi(2).sin()).round())));
    let mut weights = TriMat::new((VERTICES, VERTICES));
    edges.iter().for_each(|&(i, j, weight)| weights.add_triplet(i, j, weight));
    let graph = Graph::new(&weights)?;
    let relaxation = graph.relaxation()?;

    let mut settings = Settings::default();
    settings.tolerance = 1e-5;
    let (mut solver, mut best, mut nodes) = (Solver::default(), 0.0, 0);
    let mut open: Vec<(Vec<i8>, Option<Point>)> = vec![((0..VERTICES).map(|at| i8::from(at == 0)).collect(), None)];
    while let Some((sides, parent)) = open.pop() {
        let objective = edges.iter().fold(LinearForm::new(), |sum, &(i, j, weight)| {
            let ((i, s), (j, t)) = (row_of(&sides, i), row_of(&sides, j));
            sum.entry(0, 0, 0, weight / 2.0).entry(0, i, j, -s * t * weight / 2.0)
        });
        settings.cutoff = Some(best + LEAST_GAIN);
        solver.set_settings(settings.clone());
        let run = parent.iter().fold(Run::new(), Run::warm_start);
        let solution = solver.solve_with(&relaxation.with_objective(objective)?.into(), run)?;
        nodes += 1;
        if solution.status == Status::Cutoff {
            continue;
        }
        let x = &solution.point.x;
        let factor = DMatrix::from_fn(VERTICES, x.ncols(), |vertex, col| {
            let (row, sign) = row_of(&sides, vertex);
            sign * x[(row, col)]
        });
        best = graph.round(&factor, nodes)?.weight.max(best);
        // Branch on the vertex that is least decided.
        let lean = |&vertex: &usize| x.row(vertex).dot(&x.row(0)).abs();
        let free = (0..VERTICES).filter(|&vertex| sides[vertex] == 0);
        if let Some(vertex) = free.min_by(|a, b| lean(a).total_cmp(&lean(b))) {
            open.extend([1, -1].map(|side| {
                let mut sides = sides.clone();
                sides[vertex] = side;
                (sides, Some(solution.point.clone()))
            }));
        }
    }
    println!("the heaviest cut weighs {best}, as {nodes} nodes show");

    let weight = |set: u32| edges.iter().map(|&(i, j, weight)| weight * f64::from((set >> i ^ set >> j) & 1)).sum();
    assert_eq!(best, (0..1 << (VERTICES - 1)).map(weight).fold(0.0, f64::max));
    Ok(())
}
