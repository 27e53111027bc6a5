//! Turns a second-order cone into a rotated one where a constraint has x₀ ± x₁, as a modelling language poses a square.
//!
//! With u = (x₀ + s·x₁)/2 and v = x₀ − s·x₁ for a sign s, x₀² − x₁² is 2uv. A sum of squares then has a fixed u, and v
//! as its cost.

use std::sync::Arc;

use crate::Block;
use crate::linalg::Tall;
use crate::presolve::{PrimalDual, Stack, Transform};
use crate::problem::ConeProgram;

struct Rotation {
    /// The place of x₀ and the sign, for each cone that is turned.
    turned: Vec<(usize, f64)>,
    /// Each constraint that fixes a u, and the multiple of it that was taken off the objective.
    fixing: Vec<(usize, f64)>,
}

pub fn rotate(program: ConeProgram, stack: &mut Stack) -> ConeProgram {
    let (owners, mut cones) = (program.owners(), program.cones.clone());
    let (mut signs, mut turned) = (vec![0.0; owners.len()], Vec::new());
    for (terms, ..) in program.rows().skip(1) {
        for pair in Vec::from_iter(terms).windows(2) {
            let ((at, first), (next, second), owner) = (pair[0], pair[1], owners[pair[0].0]);
            let is_head = next == at + 1 && owners[next] == owner && (at == 0 || owners[at - 1] != owner);
            if let (true, Block::SecondOrder(size)) = (is_head && first.abs() == second.abs(), cones[owner]) {
                (cones[owner], signs[at]) = (Block::RotatedSecondOrder(size), first / second);
                turned.push((at, signs[at]));
            }
        }
    }
    if turned.is_empty() {
        return program;
    }
    // x₀ = u + v/2 and x₁ = s(u − v/2).
    let row = |(terms, constant, is_inequality): (_, f64, bool)| {
        let mut new: Vec<(usize, f64)> = Vec::new();
        for (at, value) in Iterator::collect::<Vec<(usize, f64)>>(terms) {
            match at.checked_sub(1).map(|head| (head, signs[head])).filter(|own| own.1 != 0.0) {
                Some((head, sign)) => {
                    let first = new.pop_if(|last| last.0 == at).and_then(|_| new.pop()).map_or(0.0, |term| term.1);
                    new.extend([(head, first + sign * value), (at, (first - sign * value) / 2.0)]);
                }
                None if signs[at] != 0.0 => new.extend([(at, value), (at + 1, value / 2.0)]),
                None => new.push((at, value)),
            }
        }
        new.retain(|term| term.1 != 0.0);
        (new, constant, is_inequality)
    };
    // The cost of a fixed u is a constant, which would hide the rest from a relative tolerance.
    let (mut rows, mut fixing) = (Vec::from_iter(program.rows().map(row)), Vec::new());
    for index in 1..rows.len() {
        let (&[(at, value)], constant, false) = (&rows[index].0[..], rows[index].1, rows[index].2) else { continue };
        if let Some(place) = rows[0].0.binary_search_by_key(&at, |term| term.0).ok().filter(|_| signs[at] != 0.0) {
            let multiple = std::mem::take(&mut rows[0].0[place].1) / value;
            rows[0].1 -= multiple * constant;
            fixing.push((index - 1, multiple));
        }
    }
    stack.push(Arc::new(Rotation { turned, fixing }));
    ConeProgram::from_rows(cones, rows.into_iter())
}

impl Rotation {
    fn map<'a>(&self, mut point: PrimalDual<'a>, way: f64, turn: impl Fn([f64; 2], f64) -> [f64; 2]) -> PrimalDual<'a> {
        let Tall { values, .. } = point.x.to_mut();
        for &(at, sign) in &self.turned {
            [values[at], values[at + 1]] = turn([values[at], values[at + 1]], sign);
        }
        let weight = way * point.objective_weight();
        for &(row, multiple) in &self.fixing {
            point.multipliers.get_mut(row).into_iter().for_each(|own| *own += weight * multiple);
        }
        point
    }
}

impl Transform for Rotation {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.map(point, 1.0, |[first, second], sign| [(first + sign * second) / 2.0, first - sign * second])
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        self.map(point, -1.0, |[u, v], sign| [u + v / 2.0, sign * (u - v / 2.0)])
    }
}
