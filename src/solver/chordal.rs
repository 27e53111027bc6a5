//! The chordal start for a pose graph: least squares for the rotations with their constraints
//! dropped, the nearest rotations to those, and least squares for the translations.

use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Vector};
use crate::linalg::{Cg, CgLimits, Tall, add_row};
use crate::monitor::{Monitor, Step};
use crate::operators::{Layout, Operators};
use crate::problem::function::{Entry, Function};
use crate::{PoseGraph, Qmp};

/// Minimises a convex objective over the rows that `is_free` picks, with the others as they are in X.
fn minimise_rows(
    objective: &Function,
    x: &mut Tall,
    is_free: impl Fn(usize) -> bool,
    monitor: &Monitor<'_>,
) -> Step<()> {
    let (k, free): (usize, Vec<usize>) = (x.width, (0..x.height()).filter(|&row| is_free(row)).collect());
    let mut place = vec![None; x.height()];
    free.iter().enumerate().for_each(|(at, &row)| place[row] = Some(at));
    let (mut matrix, mut side) = (Vec::new(), Tall::zeros(free.len(), k));
    for entry in &objective.matrix {
        let (row, col) = entry.at();
        match (place[row], place[col]) {
            (Some(row), Some(col)) => matrix.push(Entry::new(row, col, entry.value)),
            (Some(row), None) => add_row(side.row_mut(row), -entry.value, x.row(col)),
            (None, Some(col)) => add_row(side.row_mut(col), -entry.value, x.row(row)),
            (None, None) => {}
        }
    }
    for entry in objective.linear.entries(k) {
        place[entry.row as usize].into_iter().for_each(|row| side.row_mut(row)[entry.col as usize] -= entry.value);
    }
    let layout = Layout::new(&Qmp::from_tidy(free.len(), k, vec![Function { matrix, ..Function::default() }]));
    let cpu = Cpu::<f64>::default();
    let host = Operators::new(&cpu, &layout, monitor);
    let assembled = host.assembled(&[1.0]);
    if let Some(factor) = layout.analysis().and_then(|analysis| analysis.factor(assembled.values.host(), 0.0)) {
        factor.solve(&mut side.values);
    } else {
        let mut cg = Cg::new(&cpu, side.values.len());
        cpu.write(&mut cg.residual, 1.0, &side.values);
        let mut operator = |out: &mut Vector, x: &Vector, then| host.apply(out, 0.0, &assembled, x, then);
        cg.solve(&mut operator, None, CgLimits { reduction: 1e-8, steps: 2000, ..CgLimits::default() }, monitor)?;
        side.values.copy_from_slice(cg.solution.host());
    }
    free.iter().enumerate().for_each(|(at, &row)| x.row_mut(row).copy_from_slice(side.row(at)));
    Ok(())
}

/// The start, in the variables of `scaled`, the graph's QMP. Its rotation rows are never rescaled.
pub fn start(graph: &PoseGraph, scaled: &Qmp, monitor: &Monitor<'_>) -> Step<Tall> {
    let (d, stride) = (graph.dimension(), graph.stride());
    let mut x = Tall::zeros(scaled.n, d);
    minimise_rows(&graph.cost(d), &mut x, |row| row % stride < d, monitor)?;
    let mut x = graph.nearest_rotations(x);
    if stride > d {
        minimise_rows(scaled.objective(), &mut x, |row| row % stride == d, monitor)?;
    }
    Ok(x)
}
