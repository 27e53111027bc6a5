//! A QMP's relaxation as a standard form.
//!
//! Y stands for V Vᵀ with V = [I; X], so that q = ⟨[0 Bᵀ; B A], Y⟩/2 + c. The constraints keep their numbers and their
//! multipliers, and those that fix the corner of Y come after them. An inequality gets a slack. Two nonnegative variables
//! with opposite columns, which are the dual's opposite inequalities, become one free variable.

use std::borrow::Cow;
use std::sync::Arc;

use crate::Qmp;
use crate::linalg::{Shape, Tall, add_row, row_dot};
use crate::presolve::{PrimalDual, Role, Stack, Transform};
use crate::problem::{Entry, Function, FunctionRef, Functions, Linear, RankOne, merged};
use crate::structure::{BlockKind, Pair, Structure};

/// B counts as a multiple of g if each entry is within this fraction of it, which is the rounding of a few products.
const MULTIPLE: f64 = 8.0 * f64::EPSILON;

/// Completing a square cancels digits where it adds to g entries that are this many times longer.
const LONGEST_SHIFT: f64 = 1e3;

/// What a row of X has become.
#[derive(Clone, Copy)]
enum Place {
    /// This row of V. The rows of a group have one width, and the corner's group is 0.
    Row { row: usize, group: usize },
    /// No A touches it, and its k entries are the free variables from this one on.
    Free(usize),
    /// One of two nonnegative variables whose sum, with these weights, is a free one.
    Paired { variable: usize, weight: f64 },
    /// No function depends on it.
    Unused,
}

struct Relaxation {
    qmp: Qmp,
    /// The order of the corner, whose rows come first. It is 0 if no B reaches a block.
    corner: usize,
    places: Vec<Place>,
    /// The slacks are the last rows.
    first_slack: usize,
}

/// The s with B = w g sᵀ, for a function whose one rank-one term is w g gᵀ. Then
/// w‖Xᵀg‖²/2 + ⟨B, X⟩ = w‖Vᵀ(s, g)‖²/2 − w‖s‖²/2, which is rank one in Y.
fn completing_shift(function: FunctionRef<'_>, k: usize) -> Option<Vec<f64>> {
    let [term] = function.rank_one else { return None };
    let &(row, largest) = term.vector.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    let mut shift = vec![0.0; k];
    for entry in function.linear.entries(k).filter(|entry| entry.row == row) {
        shift[entry.col as usize] = entry.value / largest / term.weight;
    }
    let columns = || (0..).zip(&shift).filter(|(_, s)| **s != 0.0);
    let mut expected = term.vector.iter().flat_map(|&(row, g)| columns().map(move |(col, s)| (row, col, g * s)));
    let agrees = function.linear.entries(k).all(|entry| {
        expected.next().is_some_and(|(row, col, value)| {
            (row, col) == (entry.row, entry.col) && (term.weight * value / entry.value - 1.0).abs() <= MULTIPLE
        })
    });
    let is_exact = agrees && expected.next().is_none();
    (is_exact && shift.iter().all(|s| s.abs() <= LONGEST_SHIFT * largest.abs())).then_some(shift)
}

pub fn relax(structure: &Structure, stack: &mut Stack) -> Qmp {
    let (qmp, own) = (&structure.qmp, Relaxation::new(structure));
    let (mut functions, mut height) = (Functions::default(), own.first_slack);
    for (index, function) in qmp.functions.iter().enumerate() {
        let mut relaxed = own.relaxed(function, (index > 0).then(|| completing_shift(function, qmp.k)).flatten());
        if function.inequality {
            relaxed.matrix.push(Entry::new(height, height, 2.0));
            height += 1;
        }
        functions.push(relaxed.view());
    }
    for (row, col) in (0..own.corner).flat_map(|row| (row..own.corner).map(move |col| (row, col))) {
        functions.push_in_place(-f64::from(row == col), |matrix| matrix.push(Entry::new(row, col, 2.0)));
    }
    stack.push(Arc::new(own));
    Qmp::from_tidy(height.max(1), 1, functions)
}

/// Reflects the columns of V until its first rows are lower triangular. V Vᵀ stays as it is.
fn triangulate(v: &mut Tall, corner: usize, rows: impl Iterator<Item = usize> + Clone) {
    for first in 0..corner {
        let mut normal = v.row(first)[first..].to_vec();
        let (rest, length) = (row_dot(&normal[1..], &normal[1..]), row_dot(&normal, &normal).sqrt());
        normal[0] = if normal[0] > 0.0 { -rest / (normal[0] + length) } else { normal[0] - length };
        let square = row_dot(&normal, &normal);
        for row in rows.clone().filter(|_| square.is_normal()) {
            let own = &mut v.row_mut(row)[first..];
            add_row(own, -2.0 * row_dot(own, &normal) / square, &normal);
        }
    }
}

impl Relaxation {
    fn new(structure: &Structure) -> Self {
        let (qmp, blocks) = (&structure.qmp, structure.blocks());
        let is_bordered = |block: usize| blocks.kind(block) == BlockKind::Bordered;
        let corner = if (0..blocks.count()).any(is_bordered) { qmp.k } else { 0 };
        let mut places = vec![Place::Unused; qmp.n];
        for (variable, Pair { rows, weights }) in (corner..).zip(structure.pairs()) {
            rows.iter().zip(weights).for_each(|(&row, &weight)| places[row] = Place::Paired { variable, weight });
        }
        let mut next = corner + structure.pairs().len();
        for (row, place) in places.iter_mut().enumerate().filter(|(_, place)| matches!(place, Place::Unused)) {
            let block = blocks.of(row);
            (*place, next) = match blocks.kind(block) {
                BlockKind::Unused => continue,
                BlockKind::Free => (Place::Free(next), next + qmp.k),
                _ => (Place::Row { row: next, group: if is_bordered(block) { 0 } else { block + 1 } }, next + 1),
            };
        }
        Self { qmp: qmp.clone(), corner, places, first_slack: next }
    }

    fn relaxed(&self, function: FunctionRef<'_>, shift: Option<Vec<f64>>) -> Function {
        let (places, mut matrix, mut linear, mut rank_one) = (&self.places, Vec::new(), Vec::new(), Vec::new());
        let mut add = |entry: Entry| match (places[entry.at().0], places[entry.at().1]) {
            (Place::Row { row, .. }, Place::Row { row: col, .. }) => matrix.push(Entry::new(row, col, entry.value)),
            (Place::Paired { variable, weight }, _) if weight > 0.0 => {
                linear.push(Entry::new(variable, 0, entry.value / weight / 2.0));
            }
            _ => {}
        };
        function.matrix.iter().copied().for_each(&mut add);
        for term in function.rank_one {
            let moved = |&(row, g): &(u32, f64)| match places[row as usize] {
                Place::Row { row, .. } => Some((row as u32, g)),
                _ => None,
            };
            let corner = (0..).zip(shift.iter().flatten().copied()).filter(|entry| entry.1 != 0.0).map(Some);
            match corner.chain(term.vector.iter().map(moved)).collect() {
                Some(vector) => rank_one.push(RankOne { weight: term.weight, vector }),
                None => term.entries().for_each(&mut add),
            }
        }
        for entry in function.linear.entries(self.qmp.k).filter(|_| shift.is_none()) {
            match places[entry.at().0] {
                Place::Row { row, .. } => matrix.push(Entry::new(entry.at().1, row, entry.value)),
                Place::Free(first) => linear.push(Entry::new(first + entry.at().1, 0, entry.value)),
                Place::Paired { .. } | Place::Unused => {}
            }
        }
        let completion = shift.map_or(0.0, |s| function.rank_one[0].weight * row_dot(&s, &s) / 2.0);
        let (linear, constant) = (Linear::Sparse(merged(linear)), function.constant - completion);
        Function { matrix: merged(matrix), rank_one, linear, constant, inequality: false }
    }

    /// Each row of V that is not a variable or a slack, with its group.
    fn grouped_rows(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let own = |place: &Place| if let Place::Row { row, group } = *place { Some((row, group)) } else { None };
        (0..self.corner).map(|row| (row, 0)).chain(self.places.iter().filter_map(own))
    }
}

impl Transform for Relaxation {
    fn forward<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (x, weight, k) = (&*point.x, point.constant_weight(), self.qmp.k);
        let constraints = self.qmp.functions.iter().zip(self.qmp.exact().values(x)).filter(|own| own.0.inequality);
        let slacks = Vec::from_iter(constraints.map(|(own, value)| (1.0 - weight) * own.constant - value));
        let mut v = Tall::zeros((self.first_slack + slacks.len()).max(1), x.width);
        (0..self.corner).for_each(|row| v.row_mut(row)[row] = weight);
        (self.first_slack..).zip(slacks).for_each(|(row, slack)| v.row_mut(row)[0] = slack.max(0.0).sqrt());
        for (own, place) in (0..).map(|row| x.row(row)).take(self.qmp.n).zip(&self.places) {
            match *place {
                Place::Row { row, .. } => add_row(v.row_mut(row), 1.0, own),
                Place::Free(first) => (0..k).for_each(|col| v.row_mut(first + col)[0] = own[col]),
                Place::Paired { variable, weight } => v.row_mut(variable)[0] += weight * row_dot(own, own),
                Place::Unused => {}
            }
        }
        let of_corner = if point.multipliers.is_empty() { 0 } else { self.corner * (self.corner + 1) / 2 };
        PrimalDual { x: Cow::Owned(v), multipliers: [point.multipliers, vec![0.0; of_corner]].concat(), ..point }
    }

    /// For k > 0 this gives [X R], where V = [I 0; X R]. Only an infeasible γ has a sign to mend.
    fn undo<'a>(&self, point: PrimalDual<'a>) -> PrimalDual<'a> {
        let (k, least) = (self.qmp.k, self.qmp.k.max(1));
        let (mut of_groups, mut widths) = (vec![least; self.qmp.n + 1], vec![least; point.x.height()]);
        self.grouped_rows().for_each(|(row, group)| of_groups[group] = of_groups[group].max(point.x.row(row).len()));
        self.grouped_rows().for_each(|(row, group)| widths[row] = of_groups[group]);
        let mut v = point.x.reshaped(&Shape::of_widths(widths.iter().copied()));
        if point.role != Role::PrimalRay {
            triangulate(&mut v, self.corner, self.grouped_rows().filter(|own| own.1 == 0).map(|own| own.0));
        }
        let width = |place: &Place| if let Place::Row { row, .. } = *place { widths[row] } else { least };
        let x = Tall::filled(&Shape::of_widths(self.places.iter().map(width)), |index, out| match self.places[index] {
            Place::Row { row, .. } => add_row(out, 1.0, v.row(row)),
            Place::Free(first) => (0..k).for_each(|col| out[col] = v.row(first + col)[0]),
            Place::Paired { variable, weight } => out[0] = (v.row(variable)[0] / weight).max(0.0).sqrt(),
            Place::Unused => {}
        });
        let signed = point.multipliers.iter().zip(&self.qmp.functions.inequalities[1..]);
        let multipliers = signed.map(|(&gamma, &is_signed)| if is_signed { gamma.max(0.0) } else { gamma }).collect();
        PrimalDual { x: Cow::Owned(x), multipliers, role: point.role }
    }
}
