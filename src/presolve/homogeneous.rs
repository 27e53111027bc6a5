//! A QMP as first-order steps want it: with no B, and no constraint gᵀYg = 0.
//!
//! - B becomes k further rows, which are orthogonal, of one norm, and otherwise as free as the rest. Held, they would
//!   leave the turning of all the rest as a slow mode.
//! - gᵀYg = 0 has no slope where it holds. It is set aside as gᵀV = 0.
//!
//! The functions keep their numbers. The data may be rounded, since points are undone before the certificate sees them.

use std::borrow::Cow;

use crate::Qmp;
use crate::linalg::{Shape, Tall, Turn, power_of_two, worst};
use crate::problem::{Function, FunctionRef, Functions, RankOne};
use crate::structure::known_block::as_rank_one;

/// The relative error within which B and c complete a square.
const ROUNDING: f64 = 1e-13;

pub struct Homogeneous {
    /// `None` if the problem is so already.
    pub qmp: Option<Qmp>,
    /// The functions that were set aside, which are zero in `qmp`, each with its ggᵀ.
    pub null_vectors: Vec<(usize, RankOne)>,
    /// The further rows, which come last, and their norm.
    anchors: usize,
    anchor_norm: f64,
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

/// The part of g in the further rows, over the rest.
fn anchored_share(term: &RankOne, n: usize) -> f64 {
    let (own, further) = term.vector.split_at(term.vector.partition_point(|g| (g.0 as usize) < n));
    let square = |part: &[(u32, f64)]| part.iter().map(|g| g.1 * g.1).sum::<f64>();
    (square(further) / square(own)).sqrt()
}

impl Homogeneous {
    pub fn new(old: &Qmp) -> Self {
        let (n, k, anchors) = (old.n, old.k, if old.is_homogeneous() { 0 } else { old.k });
        let may_be_null = |function: FunctionRef<'_>| function.constant == 0.0 || !function.linear.is_zero();
        let null_vector = |(index, function): (usize, FunctionRef<'_>)| {
            let (term, constant) = may_be_null(function).then(|| completed_square(function, n, k))??;
            (constant == 0.0 && (term.weight > 0.0 || !function.inequality)).then_some((index, term))
        };
        let mut null_vectors: Vec<_> = (1..).zip(old.constraints()).filter_map(null_vector).collect();
        // A null vector that lay mostly in the further rows would hardly pull on X, as with Σ xᵢ = n/2.
        let anchor_norm = power_of_two(worst(null_vectors.iter().map(|null| anchored_share(&null.1, n))).max(1.0), 2.0);
        let unit = |row: u32| if (row as usize) < n { 1.0 } else { anchor_norm.recip() };
        let rescale = |term: &mut RankOne| term.vector.iter_mut().for_each(|g| g.1 *= unit(g.0));
        null_vectors.iter_mut().for_each(|null| rescale(&mut null.1));
        let qmp = (anchors > 0 || !null_vectors.is_empty()).then(|| {
            let is_null = |index: usize| null_vectors.binary_search_by_key(&index, |null| null.0).is_ok();
            let own = (0..=old.m()).map(|index| match is_null(index) {
                true => Function::default(),
                false => {
                    let mut function = lifted(old.functions.get(index), n, k);
                    function.matrix.iter_mut().for_each(|entry| entry.value *= unit(entry.row) * unit(entry.col));
                    function.rank_one.iter_mut().for_each(rescale);
                    function
                }
            });
            let corner = (n..n + anchors).flat_map(|row| (row..n + anchors).map(move |col| (row, col)));
            let corner =
                corner.map(|(row, col)| Function::gram_entry(row, col, f64::from(row == col) * anchor_norm.powi(2)));
            Qmp::from_tidy(n + anchors, k, own.chain(corner).collect::<Functions>())
        });
        Self { qmp, null_vectors, anchors, anchor_norm }
    }

    /// V = [X; I], with I at the norm of the further rows.
    pub fn forward<'a>(&self, x: &'a Tall) -> Cow<'a, Tall> {
        if self.anchors == 0 {
            return Cow::Borrowed(x);
        }
        let (n, width) = (x.height(), |row: usize| if row < x.height() { x.row(row).len() } else { x.width });
        Cow::Owned(Tall::filled(&Shape::of_widths((0..n + self.anchors).map(width)), |row, out| {
            match row.checked_sub(n) {
                None => out.copy_from_slice(x.row(row)),
                Some(anchor) => out[anchor] = self.anchor_norm,
            }
        }))
    }

    /// X.
    pub fn undo(&self, v: Tall) -> Tall {
        if self.anchors == 0 {
            return v;
        }
        let n = v.height() - self.anchors;
        let (turn, turned_width) = (Turn::onto_axes((n..v.height()).map(|row| v.row(row))), v.row(n).len());
        Tall::filled(&Shape::of_widths((0..n).map(|row| v.row(row).len())), |row, out| {
            out.copy_from_slice(v.row(row));
            // Any other block of this width may as well be turned too.
            if out.len() == turned_width {
                turn.apply(out);
            }
        })
    }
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
    use crate::problem::{Entry, Linear};

    #[test]
    fn the_functions_keep_their_values_there_and_back() {
        // The last function is (x₀ − x₁ + 30)²/2.
        let function = |matrix: &[(usize, usize, f64)], linear: &[(usize, f64)], constant: f64| Function {
            matrix: matrix.iter().map(|&(row, col, value)| Entry::new(row, col, value)).collect(),
            linear: Linear::Sparse(linear.iter().map(|&(row, value)| Entry::new(row, 0, value)).collect()),
            constant,
            ..Function::default()
        };
        let functions = vec![
            function(&[(0, 2, 1.5), (1, 1, -1.0)], &[(2, 0.7)], 2.0),
            function(&[(0, 1, 1.0), (3, 3, -4.0)], &[], 50.0),
            function(&[(0, 0, 1.0), (0, 1, -1.0), (1, 1, 1.0)], &[(0, 30.0), (1, -30.0)], 450.0),
        ];
        let qmp = Qmp::new(4, 1, functions).unwrap();
        let form = Homogeneous::new(&qmp);
        let (own, [(2, null)]) = (form.qmp.as_ref().unwrap(), &form.null_vectors[..]) else { panic!("no null vector") };
        assert!(own.n == 5 && own.is_homogeneous() && form.anchor_norm == 16.0);

        let x = Tall::random(&Shape::uniform(4, 3), 1.0, &mut Random::new(1));
        let v = form.forward(&x).into_owned();
        let (old, new, along) = (qmp.exact().values(&x), own.exact().values(&v), null.along(&v));
        let back = qmp.exact().values(&form.undo(v));
        let square = null.weight * row_dot(&along, &along) / 2.0;
        let differences =
            [new[0] - old[0], new[1] - old[1], square - old[2], new[3], back[0] - old[0], back[1] - old[1]];
        assert!(differences.iter().all(|difference| difference.abs() < 1e-12), "{differences:?}");
    }
}
