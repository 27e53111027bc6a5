//! The Lagrangian dual of a cone program.
//!
//! With r(λ) = c + Σ λᵢaᵢ, it minimises −q(λ, 0) subject to rⱼ = 0 for a free xⱼ, rⱼ ≥ 0 for a nonnegative one, and
//! rⱼ = wⱼSⱼ for the others, where S lies in their cones. The multipliers of those constraints are x.

use std::sync::Arc;

use crate::linalg::Tall;
use crate::presolve::{PrimalDual, Role, Stack, Transform};
use crate::problem::{Block, ConeProgram};

struct Dual {
    program: ConeProgram,
    /// The dual's variables are S, then the λ of the inequalities, then the other λ. This has j and wⱼ for each Sⱼ.
    slacks: Vec<(usize, f64)>,
    /// For each λᵢ, its variable.
    places: Vec<usize>,
}

pub fn dualise(primal: ConeProgram, stack: &mut Stack) -> ConeProgram {
    let (owners, is_inequality) = (primal.owners(), &primal.linear.functions.inequalities[1..]);
    let mut cones: Vec<Block> = primal.cones.iter().copied().filter(|cone| !cone.is_scalar()).collect();
    let in_a_cone = (0..owners.len()).filter(|&at| !primal.cones[owners[at]].is_scalar());
    let slacks: Vec<_> = in_a_cone.zip(cones.iter().flat_map(|cone| cone.weights())).collect();
    let signed = is_inequality.iter().filter(|&&is| is).count();
    cones.extend([Block::Diagonal(signed), Block::Free(is_inequality.len() - signed)]);

    let row = |&owner: &usize| (Vec::new(), 0.0, matches!(primal.cones[owner], Block::Diagonal(_)));
    let mut rows: Vec<_> = std::iter::once((Vec::new(), 0.0, false)).chain(owners.iter().map(row)).collect();
    slacks.iter().enumerate().for_each(|(place, &(at, weight))| rows[at + 1].0.push((place, weight)));
    let (mut places, mut place) = (vec![0; is_inequality.len()], slacks.len());
    for wanted in [true, false] {
        for (index, (terms, constant, _)) in primal.rows().skip(1).enumerate().filter(|row| row.1.2 == wanted) {
            terms.for_each(|(at, value)| rows[at + 1].0.push((place, -value)));
            rows[0].0.push((place, -constant));
            (places[index], place) = (place, place + 1);
        }
    }
    rows[0].1 = -primal.linear.objective().constant;
    primal.rows().take(1).flat_map(|objective| objective.0).for_each(|(at, cost)| rows[at + 1].1 = -cost);
    stack.push(Arc::new(Dual { program: primal, slacks, places }));
    ConeProgram::from_rows(cones, rows.into_iter())
}

/// A ray of one side is one of the other.
fn swapped<'a>(role: Role, x: Vec<f64>, multipliers: Vec<f64>) -> PrimalDual<'a> {
    let role = match role {
        Role::Solution => Role::Solution,
        Role::PrimalRay => Role::DualRay,
        Role::DualRay => Role::PrimalRay,
    };
    PrimalDual { role, ..PrimalDual::owned(Tall::new(1, x), multipliers) }
}

impl Transform for Dual {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (mut reduced, weights) = (vec![0.0; self.program.linear.n], [point.objective_weight()]);
        for ((terms, ..), weight) in self.program.rows().zip(weights.iter().chain(&point.multipliers)) {
            terms.for_each(|(at, value)| reduced[at] += weight * value);
        }
        let mut x: Vec<f64> = self.slacks.iter().map(|&(at, weight)| reduced[at] / weight).collect();
        x.resize((x.len() + self.places.len()).max(1), 0.0);
        self.places.iter().zip(&point.multipliers).for_each(|(&place, &value)| x[place] = value);
        swapped(point.role, x, point.x.values.clone())
    }

    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let multipliers = self.places.iter().map(|&place| point.x.values[place]).collect();
        swapped(point.role, point.multipliers, multipliers)
    }
}
