//! A QMP whose constraints give some variables two values, as xᵢ² = xᵢ or xᵢ² = 1 does.
//!
//! It is posed about the middle of those values, where those rows lie on spheres, and is rounded as a cut.

use std::sync::Arc;

use super::graph::Conditions;
use super::{
    Entry, Function, FunctionRef, Functions, Graph, Kind, Linear, LinearRef, Posed, Qmp, RankOne, merged, summed,
};
use crate::linalg::{Tall, add_row, exact_sum, two_product};

/// The most that the middle of two values may be, over their distance from it. The way back to the problem's own origin
/// rounds X by that many units.
const FARTHEST_CENTRE: f64 = 64.0;

pub struct Binary {
    /// For each variable, the middle of its two values and their distance from that. Both are zero if it has others.
    centres: Vec<f64>,
    radii: Vec<f64>,
    /// About the centres.
    qmp: Qmp,
}

/// The row, the centre and the radius, if this constraint allows two values and f64 holds their middle.
fn two_values(function: FunctionRef<'_>) -> Option<(usize, f64, f64)> {
    let (&[entry], [], false) = (function.matrix, function.rank_one, function.inequality) else { return None };
    let mut slopes = function.linear.entries(1);
    let slope = slopes.next().map_or(Some(0.0), |own| (own.row == entry.row).then_some(own.value))?;
    let (centre, is_alone) = (0.0 - slope / entry.value, entry.row == entry.col && slopes.next().is_none());
    let radius = centre.mul_add(centre, -2.0 * function.constant / entry.value).sqrt();
    let is_held = centre.mul_add(entry.value, slope) == 0.0 && centre.abs() < FARTHEST_CENTRE * radius;
    (is_alone && is_held && radius.is_finite()).then_some((entry.at().0, centre, radius))
}

/// Terms whose sum is exactly that of these, times the factor.
fn times(terms: impl IntoIterator<Item = f64>, factor: f64) -> impl Iterator<Item = f64> {
    terms.into_iter().flat_map(move |term| two_product(term, factor)).filter(|&part| part != 0.0)
}

/// A function and its remainder about the centres c: B gains Ac, and the constant becomes q(c).
fn about(centres: &[f64], function: FunctionRef<'_>, remainder: FunctionRef<'_>) -> Option<[Function; 2]> {
    let mut pulls = Vec::new();
    for (row, col, value) in function.both_triangles().chain(remainder.both_triangles()) {
        pulls.extend(times([value], centres[col]).map(|part| Entry::new(row, 0, part)));
    }
    for RankOne { weight, vector } in function.rank_one {
        let along = exact_sum(vector.iter().flat_map(|&(row, g)| times([g], centres[row as usize])));
        for &(row, g) in vector {
            pulls.extend(times(times([along.0, along.1], *weight), g).map(|value| Entry { row, col: 0, value }));
        }
    }
    let slopes = || function.linear.entries(1).chain(remainder.linear.entries(1));
    let at_centre = pulls.iter().map(|pull| pull.times(0.5)).chain(slopes());
    let at_centre = at_centre.flat_map(|own| times([own.value], centres[own.at().0]));
    let constant = exact_sum(at_centre.chain([function.constant, remainder.constant]));
    pulls.extend(slopes());
    let [slopes, lost] = summed(pulls);
    (constant.0.is_finite() && slopes.iter().all(|own| own.value.is_finite())).then_some(())?;
    let linear = match function.linear {
        LinearRef::Dense(_) if 2 * slopes.len() > centres.len() => {
            let mut column = Tall::zeros(centres.len(), 1);
            LinearRef::Sparse(&slopes).add_to(&mut column);
            Linear::Dense(Arc::new(column.values))
        }
        _ => Linear::Sparse(slopes),
    };
    Some([
        Function { linear, constant: constant.0, ..function.curvature().owned() },
        Function { linear: Linear::Sparse(lost), constant: constant.1, ..remainder.curvature().owned() },
    ])
}

impl Binary {
    /// `None` for any other QMP.
    pub fn posed(own: &Qmp) -> Option<Posed<'static>> {
        (own.k == 1).then_some(())?;
        let remainder = |index: usize| own.exact().remainder(index).unwrap_or(FunctionRef::ZERO);
        let (mut centres, mut radii) = (vec![0.0; own.n], vec![0.0; own.n]);
        let exact = (1..).zip(own.constraints()).filter(|&(index, _)| remainder(index).is_constant());
        for (row, centre, radius) in exact.filter_map(|(_, function)| two_values(function)) {
            (centres[row], radii[row]) = (centre, radius);
        }
        radii.iter().any(|&radius| radius > 0.0).then_some(())?;
        let mut qmp = own.clone();
        if centres.iter().any(|&centre| centre != 0.0) {
            let moved = |(index, function)| about(&centres, function, remainder(index)).map(<(_, _)>::from);
            let (functions, lost): (Vec<_>, Vec<_>) =
                own.functions.iter().enumerate().map(moved).collect::<Option<_>>()?;
            qmp = Qmp::from_tidy(own.n, 1, Functions::from(functions)).with_remainder(lost.into_iter().enumerate());
        }
        Some(Posed { qmp: qmp.clone(), kind: Box::new(Self { centres, radii, qmp }) })
    }

    fn moved(&self, mut x: Tall, sign: f64) -> Tall {
        self.centres.iter().enumerate().for_each(|(row, centre)| x.row_mut(row)[0] += sign * centre);
        x
    }

    fn is_binary(&self, row: usize) -> bool {
        self.radii[row] > 0.0
    }
}

/// A function of the signs s, where row i of [X; 1] is `places[i].1` times the sign numbered `places[i].0`.
fn on_signs(function: FunctionRef<'_>, places: &[(usize, f64)]) -> Function {
    let Function { matrix, mut rank_one, mut constant, inequality, .. } = function.lifted(places.len() - 1, 1);
    let mut pairs = Vec::new();
    for entry in matrix {
        let [(i, left), (j, right)] = [entry.row, entry.col].map(|row| places[row as usize]);
        let value = entry.value * left * right / if entry.row == entry.col { 2.0 } else { 1.0 };
        if i == j { constant += value } else { pairs.push(Entry::new(i, j, value).upper()) }
    }
    for RankOne { vector, .. } in &mut rank_one {
        let column = vector.iter().map(|&(row, g)| Entry::new(places[row as usize].0, 0, g * places[row as usize].1));
        *vector = merged(column.collect()).into_iter().map(|entry| (entry.row, entry.value)).collect();
    }
    Function { matrix: merged(pairs), rank_one, constant, inequality, ..Function::default() }
}

impl Kind for Binary {
    fn own_x(&self, x: Tall) -> Tall {
        self.moved(x, 1.0)
    }

    fn posed_x(&self, own: Tall) -> Tall {
        self.moved(own, -1.0)
    }

    /// The signs are the sides of a cut, against a further vertex that stands for 1. Any other variable keeps its
    /// relaxed value, and the constraints that it is in are left for it to meet afterwards.
    fn assignment(&self, relaxed: &dyn Fn() -> Tall, seed: u64, is_hurried: bool) -> Option<Tall> {
        let (relaxed, n) = (self.posed_x(relaxed()), self.qmp.n);
        let rows = Vec::from_iter((0..n).filter(|&row| self.is_binary(row)));
        let one = rows.len();
        let mut places = Vec::from_iter((0..n).map(|row| (one, relaxed.row(row)[0])).chain([(one, 1.0)]));
        rows.iter().enumerate().for_each(|(vertex, &row)| places[row] = (vertex, self.radii[row]));
        let Function { matrix, rank_one, .. } = on_signs(self.qmp.objective(), &places);
        let is_discrete = |function: &FunctionRef<'_>| {
            function
                .curved_rows()
                .chain(function.linear.entries(1).map(|own| own.at().0))
                .all(|row| self.is_binary(row))
        };
        let constraints = self.qmp.constraints().filter(is_discrete).map(|function| on_signs(function, &places));
        let conditions = Conditions::new(one + 1, rank_one, constraints);
        let factor = Tall::from_rows(one + 1, relaxed.width, |vertex, out| {
            add_row(out, 1.0, rows.get(vertex).map_or(&[1.0], |&row| relaxed.row(row)))
        });
        let graph = Graph::from_edges(one + 1, matrix).ok()?;
        let sides = graph.search(&factor.to_matrix(), seed, is_hurried, conditions).ok()?.sides;
        let value = |&(vertex, scale): &(usize, f64)| scale * f64::from(sides[vertex] * sides[one]);
        Some(self.own_x(Tall::new(1, places[..n].iter().map(value).collect())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_new_origin_keeps_values_of_which_f64_has_no_digit() {
        let two_valued = |row, low: f64, high: f64| Function {
            linear: Linear::Sparse(vec![Entry::new(row, 0, -(low + high))]),
            ..Function::gram_entry(row, row, -low * high)
        };
        let objective = |constant| Function {
            matrix: [(0, 1, 0.1), (0, 1, 0.7), (1, 2, -1.3), (1, 1, 0.3)].map(|(i, j, a)| Entry::new(i, j, a)).into(),
            rank_one: vec![RankOne { weight: 0.9, vector: vec![(0, 0.3), (1, -1.7), (2, 0.6)] }],
            linear: Linear::Dense(Arc::new(vec![0.2, -0.4, 1.1])),
            constant,
            inequality: false,
        };
        let qmp = |c| Qmp::new(3, 1, vec![objective(c), two_valued(0, 0.1, 0.7), two_valued(1, 1.1, 2.3)]).unwrap();
        // Within a factor of two of its centre, x moves there without rounding.
        let x = Tall::new(1, vec![0.7, 1.1, -0.3]);
        let own = qmp(-qmp(0.0).exact().values(&x)[0]);
        let Posed { qmp, kind } = Binary::posed(&own).unwrap();
        assert!(qmp.constraints().all(|function| function.linear.is_zero()));
        for (old, new) in own.exact().values(&x).into_iter().zip(qmp.exact().values(&kind.posed_x(x))) {
            assert!(old != 0.0 && old.abs() < 1e-15 && (new / old - 1.0).abs() < 1e-10, "{old:e} and {new:e}");
        }
    }
}
