//! A QMP as first-order steps want it: with no B, no slack variables, and no constraint gᵀYg = 0.
//!
//! - B becomes k further rows, which are orthonormal and otherwise as free as the rest. Held, they would leave the
//!   turning of all the rest as a slow mode.
//! - An equality with a slack variable becomes an inequality.
//! - gᵀYg = 0 has no slope where it holds. It is set aside as gᵀV = 0.
//!
//! The functions keep their numbers. The data may be rounded, since points are undone before the certificate sees them.

use crate::Qmp;
use crate::linalg::{Shape, Tall, Turn};
use crate::problem::{Entry, Function, FunctionRef, Functions, RankOne};
use crate::structure::known_block::as_rank_one;
use crate::structure::{BlockKind, Structure};

/// The relative error within which B and c complete a square.
const ROUNDING: f64 = 1e-13;

pub struct Homogeneous {
    /// `None` if the problem is so already.
    pub qmp: Option<Qmp>,
    /// The functions that were set aside, which are zero in `qmp`, each with its ggᵀ.
    pub null_vectors: Vec<(usize, RankOne)>,
    /// What each old row has become.
    rows: Vec<Row>,
    /// The further rows, which come last.
    anchors: usize,
}

#[derive(Clone, Copy)]
enum Row {
    Kept(u32),
    /// Of this function, in whose A it has this value.
    Slack(u32, f64),
}

/// The rows that are in one function alone, as the only such row of an equality that has others.
fn find_slacks(structure: &Structure) -> Vec<Row> {
    let (qmp, blocks) = (&structure.qmp, structure.blocks());
    let (mut uses, mut rows) = (vec![0_u32; qmp.n], vec![Row::Kept(0); qmp.n]);
    let is_lone = |row: usize| blocks.kind(blocks.of(row)) == BlockKind::Nonnegative;
    if (0..qmp.n).any(is_lone) {
        qmp.functions.iter().flat_map(FunctionRef::curved_rows).for_each(|row| uses[row] += 1);
        for (index, function) in (1..).zip(qmp.constraints()).filter(|(_, f)| !f.inequality && f.stored_entries() > 1) {
            // A diagonal entry names its row twice.
            let mut slacks = function.matrix.iter().filter(|entry| uses[entry.at().0] == 2 && is_lone(entry.at().0));
            if let (Some(entry), None) = (slacks.next(), slacks.next()) {
                rows[entry.at().0] = Row::Slack(index, entry.value);
            }
        }
    }
    (0..).zip(rows.iter_mut().filter(|row| matches!(row, Row::Kept(_)))).for_each(|(new, row)| *row = Row::Kept(new));
    rows
}

/// The function as weight · ‖gᵀV‖²/2 + c, if it is one. The further rows of V begin at n.
fn completed_square(function: FunctionRef<'_>, n: usize, k: usize) -> Option<(RankOne, f64)> {
    let mut term = match function.rank_one {
        [] => as_rank_one(function.matrix, 1)?,
        [term] if function.matrix.is_empty() => term.clone(),
        _ => return None,
    };
    // B = weight · g sᵀ
    let (first, g) = term.vector[0];
    let own = function.linear.entries(k).take_while(|entry| entry.row == first);
    let shift: Vec<(u32, f64)> = own.map(|entry| (entry.col, entry.value / (term.weight * g))).collect();
    let mut given = function.linear.entries(k);
    let agrees = term.vector.iter().flat_map(|g| shift.iter().map(move |s| (g, s))).all(|(g, s)| {
        let is_near = |value: f64| (term.weight * g.1 * s.1 / value - 1.0).abs() <= ROUNDING;
        given.next().is_some_and(|entry| (entry.row, entry.col) == (g.0, s.0) && is_near(entry.value))
    });
    let constant = function.constant - term.weight * shift.iter().map(|s| s.1 * s.1).sum::<f64>() / 2.0;
    term.vector.extend(shift.iter().map(|&(col, s)| (n as u32 + col, s)));
    let constant = if constant.abs() <= ROUNDING * function.constant.abs() { 0.0 } else { constant };
    (agrees && given.next().is_none()).then_some((term, constant))
}

impl Homogeneous {
    pub fn new(structure: &Structure) -> Self {
        let (old, rows) = (&structure.qmp, find_slacks(structure));
        let (n, k, anchors) = (old.n, old.k, if old.is_homogeneous() { 0 } else { old.k });
        let kept = rows.iter().filter(|row| matches!(row, Row::Kept(_))).count();
        let may_be_null = |function: FunctionRef<'_>| function.constant == 0.0 || !function.linear.is_zero();
        let null_vector = |(index, function): (usize, FunctionRef<'_>)| {
            let (term, constant) = may_be_null(function).then(|| completed_square(function, n, k))??;
            let has_slack = term.vector.iter().any(|g| matches!(rows.get(g.0 as usize), Some(Row::Slack(..))));
            (constant == 0.0 && !has_slack && (term.weight > 0.0 || !function.inequality)).then_some((index, term))
        };
        let null_vectors = (1..).zip(old.constraints()).filter_map(null_vector).collect();
        let mut new = Self { qmp: None, null_vectors, rows, anchors };
        if anchors > 0 || kept < n || !new.null_vectors.is_empty() {
            let is_null = |index: usize| new.null_vectors.binary_search_by_key(&index, |null| null.0).is_ok();
            let own = (0..=old.m()).map(|index| match is_null(index) {
                true => Function::default(),
                false => new.without_slack(lifted(old.functions.get(index), n, k), kept),
            });
            let corner = (kept..kept + anchors).flat_map(|row| (row..kept + anchors).map(move |col| (row, col)));
            let corner = corner.map(|(row, col)| Function::gram_entry(row, col, f64::from(row == col)));
            new.qmp = Some(Qmp::from_tidy(kept + anchors, k, own.chain(corner).collect::<Functions>()));
            let renumber = |g: &mut (u32, f64)| g.0 = renumbered(&new.rows, kept, g.0);
            new.null_vectors.iter_mut().flat_map(|null| &mut null.1.vector).for_each(renumber);
        }
        new
    }

    fn without_slack(&self, mut function: Function, kept: usize) -> Function {
        let is_slack = |entry: &Entry| matches!(self.rows.get(entry.at().0), Some(Row::Slack(..)));
        if let Some(slack) = function.matrix.iter().position(is_slack).map(|at| function.matrix.remove(at)) {
            function.inequality = true;
            function = if slack.value < 0.0 { function.view().negated() } else { function };
        }
        let of_entries = function.matrix.iter_mut().flat_map(|entry| [&mut entry.row, &mut entry.col]);
        let of_terms = function.rank_one.iter_mut().flat_map(|term| &mut term.vector).map(|g| &mut g.0);
        of_entries.chain(of_terms).for_each(|row| *row = renumbered(&self.rows, kept, *row));
        function
    }

    /// Changes the weights of the old functions into those of the new, or back.
    pub fn flip_signs(&self, weights: &mut [f64]) {
        for row in &self.rows {
            if let Row::Slack(function, value) = *row {
                weights[function as usize] *= value.signum();
            }
        }
    }

    /// V, of this shape.
    pub fn forward(&self, x: &Tall, shape: &Shape) -> Tall {
        let kept: Vec<usize> = (0..self.rows.len()).filter(|&row| matches!(self.rows[row], Row::Kept(_))).collect();
        Tall::filled(shape, |row, out| match kept.get(row) {
            Some(&old) => crate::linalg::add_row(out, 1.0, x.row(old)),
            None => out[row - kept.len()] = 1.0,
        })
    }

    /// X, where each inequality has this much room.
    pub fn undo(&self, v: Tall, room: impl Fn(usize) -> f64 + Sync) -> Tall {
        if self.qmp.is_none() {
            return v;
        }
        let anchors = (v.height() - self.anchors..v.height()).map(|row| v.row(row));
        let (turn, turned_width) = (Turn::onto_axes(anchors), v.row(v.height() - 1).len());
        let width = |row: &Row| if let Row::Kept(new) = row { v.row(*new as usize).len() } else { 1 };
        Tall::filled(&Shape::of_widths(self.rows.iter().map(width)), |row, out| match self.rows[row] {
            Row::Slack(function, value) => out[0] = (2.0 * room(function as usize) / value.abs()).sqrt(),
            Row::Kept(new) => {
                out.copy_from_slice(v.row(new as usize));
                // Any other block of this width may as well be turned too.
                if out.len() == turned_width {
                    turn.apply(out);
                }
            }
        })
    }
}

/// The new number of a row that is kept, or of a further one.
fn renumbered(rows: &[Row], kept: usize, row: u32) -> u32 {
    if let Some(Row::Kept(new)) = rows.get(row as usize) { *new } else { row - (rows.len() - kept) as u32 }
}

/// The function of V = [X; I]. A square stays one.
fn lifted(function: FunctionRef<'_>, n: usize, k: usize) -> Function {
    match (!function.linear.is_zero()).then(|| completed_square(function, n, k)).flatten() {
        Some((term, constant)) if function.rank_one.is_empty() => {
            Function { matrix: term.entries().collect(), constant, ..function.constant_part() }
        }
        Some((term, constant)) => Function { rank_one: vec![term], constant, ..function.constant_part() },
        None => function.lifted(n, k),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Random, row_dot};
    use crate::problem::Linear;

    #[test]
    fn the_functions_keep_their_values_there_and_back() {
        // Row 3 is a slack variable, and the last function is (x₀ − x₁ + 3)²/2.
        let function = |matrix: &[(usize, usize, f64)], linear: &[(usize, f64)], constant: f64| Function {
            matrix: matrix.iter().map(|&(row, col, value)| Entry::new(row, col, value)).collect(),
            linear: Linear::Sparse(linear.iter().map(|&(row, value)| Entry::new(row, 0, value)).collect()),
            constant,
            ..Function::default()
        };
        let functions = vec![
            function(&[(0, 2, 1.5), (1, 1, -1.0)], &[(2, 0.7)], 2.0),
            function(&[(0, 1, 1.0), (3, 3, -4.0)], &[], 50.0),
            function(&[(0, 0, 1.0), (0, 1, -1.0), (1, 1, 1.0)], &[(0, 3.0), (1, -3.0)], 4.5),
        ];
        let qmp = Qmp::new(4, 1, functions).unwrap();
        let form = Homogeneous::new(&Structure::new(&qmp));
        let (own, [(2, null)]) = (form.qmp.as_ref().unwrap(), &form.null_vectors[..]) else { panic!("no null vector") };
        assert!(own.n == 4 && own.is_homogeneous() && own.functions.inequalities[1]);

        let mut x = Tall::random(&Shape::uniform(4, 3), 1.0, &mut Random::new(1));
        x.row_mut(3).fill(0.0);
        let v = form.forward(&x, &x.shape());
        let (old, new, along) = (qmp.exact().values(&x), own.exact().values(&v), null.along(&v));
        let back = qmp.exact().values(&form.undo(v, |function| -new[function]));
        let square = null.weight * row_dot(&along, &along) / 2.0;
        let differences = [new[0] - old[0], new[1] + old[1], square - old[2], new[3], back[0] - old[0], back[1]];
        assert!(differences.iter().all(|difference| difference.abs() < 1e-12), "{differences:?}");
    }
}
