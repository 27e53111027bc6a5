//! Eliminates free variables wherever a constraint gives one of them with little fill.
//!
//! The equations that tie a matrix variable to its cone all go that way, which leaves the other constraints on that cone's
//! own entries. So does x ≥ 0, through its slack.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::linalg::{Tall, worst};
use crate::presolve::{PrimalDual, Stack, Transform};
use crate::problem::{Block, ConeProgram};

/// A sum below this fraction of its terms is rounding. Left in, it would be a cost on a variable that nothing holds.
const CANCELLED: f64 = 8.0 * f64::EPSILON;

/// A pivot is at least this fraction of the largest coefficient of a free variable in its row, so few digits are lost.
const LEAST_PIVOT: f64 = 1e-3;

/// A coefficient with its column: a variable, then n + i for the slack of row i, and last the constant.
type Term = (usize, f64);

struct Substitution {
    program: ConeProgram,
    /// The objective, then the constraints as equations. A pivot's row stays as it was when it was chosen.
    table: Vec<Vec<Term>>,
    /// Whether each row is still a function of the problem, and each column a free variable.
    remains: Vec<bool>,
    is_free: Vec<bool>,
    /// In order: each pivot's row and term, and each (row, pivot's row, multiple of that which was taken off it).
    pivots: Vec<(usize, Term)>,
    eliminations: Vec<(usize, usize, f64)>,
    /// The column of each new variable.
    columns: Vec<usize>,
}

pub fn substitute(program: ConeProgram, stack: &mut Stack) -> ConeProgram {
    let (mut own, owners) = (Substitution::new(&program), program.owners());
    let (n, cone_of) = (owners.len(), |column: usize| owners.get(column).map(|&owner| program.cones[owner]));
    let is_inequality = &program.linear.functions.inequalities;

    // The equations on a cone that is not scalar. A constant moves the origin, which can cost digits. Otherwise large
    // matrices have the most to gain.
    let (mut of_cones, mut linear, mut is_shifted) = (Vec::new(), Vec::new(), vec![false; program.cones.len()]);
    for (row, terms) in own.table.iter().enumerate().skip(1) {
        match terms.iter().find(|term| !is_inequality[row] && cone_of(term.0).is_some_and(|cone| !cone.is_scalar())) {
            Some(term) => {
                is_shifted[owners[term.0]] |= program.linear.functions.constants[row] != 0.0;
                of_cones.push((row, owners[term.0]));
            }
            None => linear.push(row),
        }
    }
    let size = |cone: Block| Reverse(if cone.is_matrix() { cone.size() } else { 0 });
    of_cones
        .sort_by_key(|&(_, owner)| (!program.cones[owner].is_matrix(), is_shifted[owner], size(program.cones[owner])));
    let of_cones: Vec<usize> = of_cones.iter().map(|row| row.0).collect();
    own.eliminate(own.lone(&of_cones));
    own.eliminate(own.private(&of_cones, &of_cones));

    // Rows of two terms, such as x ≥ 0 with its slack, add no entries to the others.
    let (inequalities, equalities): (Vec<usize>, Vec<usize>) = linear.iter().partition(|&&row| is_inequality[row]);
    let short: Vec<usize> =
        inequalities.iter().chain(&equalities).copied().filter(|&row| own.table[row].len() <= 2).collect();
    own.eliminate(own.lone(&short));
    // Nor does a variable that bounds a function from both sides, as that of an absolute value does. Its slack is left.
    let (counts, mut bounding) = (own.counts(&inequalities), own.lone(&inequalities));
    let all = own.counts(&Vec::from_iter(1..own.table.len()));
    bounding.retain(|&(_, (column, _))| counts[column] == 2 && all[column] == 2);
    own.eliminate(bounding);
    // A variable that links two cones adds few entries, and would leave the dual no interior.
    own.eliminate(own.lone(&Vec::from_iter(of_cones.iter().copied().filter(|&row| own.table[row].len() <= 3))));
    own.eliminate(own.private(&equalities, &[of_cones, linear].concat()));

    let kept = || (0..own.table.len()).filter(|&row| own.remains[row]);
    let mut is_used = vec![false; own.is_free.len()];
    kept().flat_map(|row| &own.table[row]).for_each(|term| is_used[term.0] = true);
    let slacks: Vec<usize> = inequalities.iter().filter(|&&row| !own.remains[row]).map(|row| n + row).collect();
    let free: Vec<usize> = (0..n).filter(|&column| own.is_free[column] && is_used[column]).collect();
    let mut cones: Vec<Block> = program.cones.iter().copied().filter(|cone| !matches!(cone, Block::Free(_))).collect();
    cones.extend([Block::Diagonal(slacks.len()), Block::Free(free.len())]);
    let columns: Vec<usize> = (0..n).filter(|&column| !own.is_free[column]).chain(slacks).chain(free).collect();
    let mut variables = vec![None; own.is_free.len()];
    columns.iter().enumerate().for_each(|(variable, &column)| variables[column] = Some(variable));
    // An inequality that is left has no need of its slack.
    let function = |row: usize| {
        let mut terms: Vec<Term> =
            own.table[row].iter().filter_map(|term| Some((variables[term.0]?, term.1))).collect();
        terms.sort_by_key(|term| term.0);
        let constant = own.table[row].last().filter(|term| term.0 == own.constant());
        (terms, constant.map_or(0.0, |term| term.1), is_inequality[row])
    };
    let reduced = ConeProgram::from_rows(cones, kept().map(function));
    stack.push(Arc::new(Substitution { columns, ..own }));
    reduced
}

impl Substitution {
    fn new(program: &ConeProgram) -> Self {
        let (n, rows) = (program.linear.n, program.linear.functions.count());
        let row = |(row, (terms, constant, is_inequality)): (usize, (_, f64, bool))| {
            let more = [(n + row, f64::from(is_inequality)), (n + rows, constant)];
            Iterator::chain(terms, more.into_iter().filter(|term| term.1 != 0.0)).collect()
        };
        let mut is_free: Vec<bool> =
            program.owners().iter().map(|&owner| matches!(program.cones[owner], Block::Free(_))).collect();
        is_free.resize(n + rows + 1, false);
        let (table, (pivots, eliminations, columns)) =
            (program.rows().enumerate().map(row).collect(), Default::default());
        Self { program: program.clone(), table, remains: vec![true; rows], is_free, pivots, eliminations, columns }
    }

    fn constant(&self) -> usize {
        self.is_free.len() - 1
    }

    /// The free variables of a row that remains.
    fn free_terms(&self, row: usize) -> impl Iterator<Item = Term> {
        self.table[row].iter().copied().filter(move |term| self.remains[row] && self.is_free[term.0])
    }

    /// Pivots for each variable in the first of these rows that has no other free one.
    fn lone(&self, rows: &[usize]) -> Vec<(usize, Term)> {
        let mut is_taken = vec![false; self.is_free.len()];
        let pivot =
            |&row: &usize| Some((row, self.free_terms(row).next().filter(|_| self.free_terms(row).count() == 1)?));
        rows.iter().filter_map(pivot).filter(|(_, term)| !std::mem::replace(&mut is_taken[term.0], true)).collect()
    }

    /// For each free variable, how many of these rows have it.
    fn counts(&self, rows: &[usize]) -> Vec<u32> {
        let mut counts = vec![0; self.is_free.len()];
        rows.iter().flat_map(|&row| self.free_terms(row)).for_each(|term| counts[term.0] += 1);
        counts
    }

    /// Pivots in each of these rows for a variable that no other of the rivals has.
    fn private(&self, rows: &[usize], rivals: &[usize]) -> Vec<(usize, Term)> {
        let counts = self.counts(rivals);
        let pivot = |&row: &usize| {
            let least = LEAST_PIVOT * worst(self.free_terms(row).map(|term| term.1.abs()));
            Some((row, self.free_terms(row).find(|term| counts[term.0] == 1 && term.1.abs() >= least)?))
        };
        rows.iter().filter_map(pivot).collect()
    }

    /// No pivot's row may have the variable of another.
    fn eliminate(&mut self, pivots: Vec<(usize, Term)>) {
        let mut pivot_of = vec![None; self.is_free.len()];
        for &(row, (column, value)) in &pivots {
            (pivot_of[column], self.remains[row]) = (Some((row, value)), false);
        }
        for row in (0..self.table.len()).filter(|&row| self.remains[row]) {
            if self.table[row].iter().all(|term| pivot_of[term.0].is_none()) {
                continue;
            }
            let mut terms = Vec::new();
            for &(column, value) in &self.table[row] {
                match pivot_of[column] {
                    None => terms.push((column, value)),
                    Some((other, pivot)) => {
                        self.eliminations.push((row, other, value / pivot));
                        let others = self.table[other].iter().filter(|term| term.0 != column);
                        terms.extend(others.map(|term| (term.0, -value / pivot * term.1)));
                    }
                }
            }
            terms.sort_by_key(|term| term.0);
            let sum = |same: &[Term]| {
                let (sum, size) = same.iter().fold((0.0, 0.0), |(sum, size), term| (sum + term.1, size + term.1.abs()));
                (f64::abs(sum) > CANCELLED * size).then_some((same[0].0, sum))
            };
            self.table[row] = terms.chunk_by(|a, b| a.0 == b.0).filter_map(sum).collect();
        }
        self.pivots.extend(pivots);
    }
}

impl Transform for Substitution {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (mut values, weight) = (point.x.values.clone(), point.constant_weight());
        let slack = |(terms, constant, _): (_, f64, bool)| {
            -Iterator::fold(terms, weight * constant, |sum, (at, value): Term| sum + value * point.x.values[at])
        };
        values.extend(self.program.rows().map(slack));
        let mut x: Vec<f64> = self.columns.iter().map(|&column| values[column]).collect();
        x.resize(x.len().max(1), 0.0);
        let kept = point.multipliers.iter().zip(&self.remains[1..]).filter(|pair| *pair.1).map(|pair| *pair.0);
        PrimalDual { role: point.role, ..PrimalDual::owned(Tall::new(1, x), kept.collect()) }
    }

    /// A pivot's row gives its variable, and takes the multiplier that makes the Lagrangian flat in that variable.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (mut values, mut weights) = (vec![0.0; self.is_free.len()], vec![0.0; self.table.len()]);
        self.columns.iter().zip(&point.x.values).for_each(|(&column, &value)| values[column] = value);
        values[self.constant()] = point.constant_weight();
        for &(row, (column, pivot)) in self.pivots.iter().rev() {
            values[column] = -self.table[row].iter().map(|term| term.1 * values[term.0]).sum::<f64>() / pivot;
        }
        values.truncate(self.program.linear.n);
        let kept = weights.iter_mut().zip(&self.remains).filter(|pair| *pair.1);
        kept.zip([point.objective_weight()].iter().chain(&point.multipliers))
            .for_each(|((own, _), value)| *own = *value);
        self.eliminations.iter().rev().for_each(|&(row, other, multiple)| weights[other] -= multiple * weights[row]);
        PrimalDual { role: point.role, ..PrimalDual::owned(Tall::new(1, values), weights.split_off(1)) }
    }
}
