//! The orthogonal map that brings some orthogonal rows onto the first axes, by Householder's reflections.

use super::{add_row, row_dot};

/// A unit mirror for each axis, on the coordinates from that one on, and the sign that then makes the row positive.
pub struct Turn(Vec<(Vec<f64>, f64)>);

impl Turn {
    pub fn onto_axes<'a>(rows: impl Iterator<Item = &'a [f64]>) -> Self {
        let mut turn = Self(Vec::new());
        for (axis, row) in rows.enumerate() {
            let mut turned = row.to_vec();
            turn.apply(&mut turned);
            let mut mirror = turned.split_off(axis);
            mirror[0] += row_dot(&mirror, &mirror).sqrt().copysign(mirror[0]);
            let (length, sign) = (row_dot(&mirror, &mirror).sqrt().max(f64::MIN_POSITIVE), -mirror[0].signum());
            turn.0.push((mirror.iter().map(|value| value / length).collect(), sign));
        }
        turn
    }

    /// For a row as wide as those.
    pub fn apply(&self, row: &mut [f64]) {
        for (axis, (mirror, sign)) in self.0.iter().enumerate() {
            let rest = &mut row[axis..];
            add_row(rest, -2.0 * row_dot(rest, mirror), mirror);
            rest[0] *= sign;
        }
    }
}
