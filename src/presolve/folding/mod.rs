//! Folds the slack and epigraph variables of a homogeneous QMP into its multipliers' sets.
//!
//! A nonnegative variable that is in one constraint limits that constraint's multiplier, so an absolute value or a hinge
//! is a box. An [`arrow`] lets its constraints give way, so squares and norms scale their multipliers. The functions keep
//! their numbers and their multipliers. Points are undone before the certificate sees them.

mod arrow;
mod find;
mod sets;

use arrow::{Arrow, Leaf, Price};
pub use sets::DualSets;

use crate::Qmp;
use crate::linalg::{Shape, Tall, add_row, worst};
use crate::problem::{Entry, Function, FunctionRef, Functions, RankOne};

/// A row whose square is in one constraint with this value, and in the objective with this cost.
struct Slack {
    row: usize,
    function: usize,
    value: f64,
    cost: f64,
}

impl Slack {
    /// The multiplier at which it costs nothing.
    fn limit(&self) -> f64 {
        0.0 - self.cost / self.value
    }
}

pub struct Folded {
    /// `None` if nothing folds. A function that lost a variable is marked as an inequality, so that no manifold holds it.
    pub qmp: Option<Qmp>,
    /// With no compliance.
    limits: DualSets,
    slacks: Vec<Slack>,
    arrows: Vec<Arrow>,
    /// The functions that lost a variable.
    functions: Vec<usize>,
    /// The new number of each old row that is kept, and the old number of each new row.
    new_rows: Vec<Option<u32>>,
    old_rows: Vec<u32>,
}

/// A point's multipliers, the excess of each function, and the ratio of each arrow.
#[derive(Clone, Copy)]
pub struct Multipliers<'a> {
    pub weights: &'a [f64],
    pub excess: &'a [f64],
    pub ratios: &'a [f64],
}

impl Folded {
    /// The further terms keep their rows, and get the new numbers.
    pub fn new(old: &Qmp, further: &mut [RankOne]) -> Self {
        let ((slacks, arrows), mut limits) = (find::foldable(old, further), DualSets::of(old));
        slacks.iter().for_each(|slack| limits.narrow(slack));
        let (mut new_rows, leaves) = (vec![Some(0); old.n], || arrows.iter().flat_map(|arrow| &arrow.leaves));
        let hubs = arrows.iter().filter(|arrow| arrow.hub_cost.is_some()).map(|arrow| arrow.hub);
        slacks
            .iter()
            .map(|own| own.row)
            .chain(leaves().map(|own| own.row))
            .chain(hubs)
            .for_each(|row| new_rows[row] = None);
        (0..).zip(new_rows.iter_mut().flatten()).for_each(|(new, row)| *row = new);
        let old_rows = Vec::from_iter((0..old.n as u32).filter(|&row| new_rows[row as usize].is_some()));
        let mut functions =
            Vec::from_iter(slacks.iter().map(|own| own.function).chain(leaves().map(|own| own.function)));
        functions.sort_unstable();
        functions.dedup();
        let mut new = Self { qmp: None, limits, slacks, arrows, functions, new_rows, old_rows };
        if new.old_rows.len() < old.n {
            let mut all = Functions::with_capacity(old.m() + 1, old.functions.entries().len());
            let mut own = Function::default();
            old.functions.iter().enumerate().for_each(|(index, old)| all.push(new.reduced(index, old, &mut own)));
            new.functions.iter().for_each(|&function| all.inequalities[function] = true);
            let fixed_hubs = new.arrows.iter().filter(|arrow| arrow.fixed.is_some());
            all.constants[0] += fixed_hubs.filter_map(|arrow| Some(arrow.hub_cost? * arrow.square / 2.0)).sum::<f64>();
            further.iter_mut().for_each(|term| new.renumber(term));
            new.qmp = Some(Qmp::from_tidy(new.old_rows.len(), old.k, all));
        }
        new
    }

    fn renumber(&self, term: &mut RankOne) {
        term.vector.iter_mut().for_each(|g| g.0 = self.new_rows[g.0 as usize].unwrap_or(g.0));
    }

    /// The function on the rows that are kept, in this room. One that was an arrow's own becomes zero.
    fn reduced<'r>(&self, index: usize, old: FunctionRef<'_>, room: &'r mut Function) -> FunctionRef<'r> {
        let kept = |entry: &Entry| {
            Some(Entry { row: self.new_rows[entry.at().0]?, col: self.new_rows[entry.at().1]?, ..*entry })
        };
        room.matrix.clear();
        room.matrix.extend(old.matrix.iter().filter_map(kept));
        old.rank_one.clone_into(&mut room.rank_one);
        room.rank_one.iter_mut().for_each(|term| self.renumber(term));
        let is_emptied = index > 0 && !old.matrix.is_empty() && room.view().is_constant();
        let is_gone = is_emptied && self.functions.binary_search(&index).is_err();
        (room.constant, room.inequality) = (if is_gone { 0.0 } else { old.constant }, old.inequality);
        room.view()
    }

    /// How many constraints may be broken at a price.
    pub fn soft_constraints(&self) -> usize {
        let is_boxed =
            |&&at: &&usize| (self.limits.upper[at] - self.limits.lower[at]) < crate::backend::DualSet::UNBOUNDED / 2.0;
        self.functions.iter().filter(is_boxed).count()
            + self.arrows.iter().map(|arrow| arrow.leaves.len()).sum::<usize>()
    }

    /// The functions that have lost a variable, in order.
    pub fn functions(&self) -> &[usize] {
        &self.functions
    }

    /// Each function whose square is a cost, with its compliance.
    pub fn squares(&self) -> impl Iterator<Item = (usize, f64)> {
        let arrows = self.arrows.iter().filter(|arrow| matches!(arrow.price, Price::Squares));
        arrows.flat_map(|arrow| arrow.leaves.iter().map(|leaf| (leaf.function, leaf.compliance(arrow.square))))
    }

    pub fn sets(&self, ratios: &[f64]) -> DualSets {
        let mut compliance = vec![0.0; if self.arrows.is_empty() { 0 } else { self.limits.lower.len() }];
        for (arrow, &ratio) in self.arrows.iter().zip(ratios) {
            arrow.leaves.iter().for_each(|leaf| compliance[leaf.function] += leaf.compliance(ratio));
        }
        DualSets { compliance, ..self.limits.clone() }
    }

    /// The ratios for the round after one that ended here. See [`Arrow::next_ratio`].
    pub fn next_ratios(&self, at: Multipliers<'_>, stiffness: &[f64]) -> Vec<f64> {
        self.arrows
            .iter()
            .zip(at.ratios)
            .map(|(arrow, &ratio)| arrow.next_ratio(ratio, at.weights, stiffness))
            .collect()
    }

    fn room(&self, function: usize, at: Multipliers<'_>) -> f64 {
        self.limits.room(function, at.weights[function], at.excess[function])
    }

    /// What the folded rows add to the objective.
    pub fn cost(&self, at: Multipliers<'_>) -> f64 {
        let of_arrows =
            self.arrows.iter().zip(at.ratios).map(|(arrow, &ratio)| arrow.cost(ratio, arrow.size(at.weights)));
        of_arrows.chain(self.functions.iter().map(|&function| at.weights[function] * self.room(function, at))).sum()
    }

    /// Each excess, with the old problem's violation in place of that of a function that lost a variable.
    pub fn violations(&self, at: Multipliers<'_>) -> Option<Vec<f64>> {
        let mut values = self.qmp.as_ref().map(|_| at.excess.to_vec())?;
        self.functions
            .iter()
            .for_each(|&function| values[function] = (values[function] - self.room(function, at)).abs());
        Some(values)
    }

    /// The largest relative error of a ratio. `scale` is that of the objective.
    pub fn error(&self, at: Multipliers<'_>, scale: f64) -> f64 {
        worst(
            self.arrows.iter().zip(at.ratios).map(|(arrow, &ratio)| arrow.error(ratio, arrow.size(at.weights), scale)),
        )
    }

    /// Adds the folded rows' terms to each constraint's, and returns the norm of the objective's gradient on those rows,
    /// where none is shorter than `floor`.
    pub fn add_terms(&self, at: Multipliers<'_>, floor: f64, terms: &mut [f64]) -> f64 {
        let mut square = 0.0;
        for slack in &self.slacks {
            let own = self.square_of(slack, at).max(floor * floor);
            terms[slack.function] += slack.value.abs() * own / 2.0;
            square += slack.cost * slack.cost * own;
        }
        for (arrow, &ratio) in self.arrows.iter().zip(at.ratios) {
            let hub = arrow.hub_and_multiplier(ratio, arrow.size(at.weights)).0.sqrt().max(floor);
            for leaf in &arrow.leaves {
                let own = (leaf.compliance(ratio) * at.weights[leaf.function] / (leaf.value * hub)).abs().max(floor);
                terms[leaf.function] += leaf.value.abs() * hub * own;
                square += if let Price::Bound { .. } = arrow.price { 0.0 } else { (leaf.weight * own).powi(2) };
            }
        }
        square.sqrt()
    }

    /// Of a slack that takes up all of its function's room.
    fn square_of(&self, slack: &Slack, at: Multipliers<'_>) -> f64 {
        let is_free = at.weights[slack.function] == slack.limit();
        if is_free { (-2.0 * self.room(slack.function, at) / slack.value).max(0.0) } else { 0.0 }
    }

    /// The new V, of this shape, and the ratios. The weights are brought within their limits.
    pub fn forward(&self, old: &Tall, weights: &mut [f64], shape: &Shape) -> (Tall, Vec<f64>) {
        self.functions
            .iter()
            .for_each(|&at| weights[at] = weights[at].clamp(self.limits.lower[at], self.limits.upper[at]));
        let ratios = self.arrows.iter().map(|arrow| arrow.ratio_at(old.row(arrow.hub), weights)).collect();
        (Tall::filled(shape, |row, out| add_row(out, 1.0, old.row(self.old_rows[row] as usize))), ratios)
    }

    /// The old V.
    pub fn undo(&self, v: Tall, at: Multipliers<'_>) -> Tall {
        if self.qmp.is_none() {
            return v;
        }
        // Each row is a multiple of a new one, or else one number.
        let mut rows = Vec::from_iter(self.new_rows.iter().map(|&new| (new, f64::from(new.is_some()))));
        let mut is_taken_up = vec![false; at.weights.len()];
        for slack in &self.slacks {
            let square = self.square_of(slack, at);
            if square > 0.0 && !std::mem::replace(&mut is_taken_up[slack.function], true) {
                rows[slack.row].1 = square.sqrt();
            }
        }
        for (arrow, &ratio) in self.arrows.iter().zip(at.ratios) {
            let square = arrow.hub_and_multiplier(ratio, arrow.size(at.weights)).0;
            if arrow.hub_cost.is_some() {
                rows[arrow.hub] = (None, square.sqrt());
            }
            let (hub, length) = rows[arrow.hub];
            for leaf in arrow.leaves.iter().filter(|_| square > 0.0) {
                rows[leaf.row] =
                    (hub, -length * ratio * at.weights[leaf.function] * leaf.value / (leaf.weight * square));
            }
        }
        let shape = Shape::of_widths(rows.iter().map(|row| row.0.map_or(1, |new| v.row(new as usize).len())));
        Tall::filled(&shape, |row, out| {
            add_row(out, rows[row].1, rows[row].0.map_or(&[1.0], |new| v.row(new as usize)))
        })
    }

    /// The old weights. They lie inside their sets by this share, so that the folded rows of A(γ) are definite.
    pub fn undo_weights(&self, weights: &mut [f64], ratios: &[f64], margin: f64) {
        for &at in &self.functions {
            let (lower, upper) = (self.limits.lower[at], self.limits.upper[at]);
            weights[at] = weights[at].max(lower + margin * lower.abs()).min(upper - margin * upper.abs());
        }
        for (arrow, &ratio) in self.arrows.iter().zip(ratios) {
            let size = arrow.size(weights);
            let multiplier = (1.0 + margin) * arrow.hub_and_multiplier(ratio, size).1;
            match arrow.price {
                Price::Squares => {}
                Price::Norm { radius } => {
                    let share = ((1.0 - margin) * radius / size).min(1.0);
                    arrow.leaves.iter().for_each(|leaf| weights[leaf.function] *= share);
                }
                Price::Bound { function, .. } => weights[function] = multiplier,
            }
            // The hub's entry of A(γ) gains the Schur complement of the leaves.
            if let Some((function, value)) = arrow.fixed {
                let complement = if size > 0.0 { (1.0 + margin).powi(2) * size * size / multiplier } else { 0.0 };
                weights[function] = arrow.hub_cost.map_or(weights[function], |cost| -cost / value) + complement / value;
            }
        }
    }
}
