//! Finds the rows of a homogeneous QMP that can be folded.

use std::collections::BTreeMap;

use super::{Arrow, Leaf, Price, Slack};
use crate::Qmp;
use crate::problem::RankOne;

/// Where a row is.
#[derive(Clone, Copy, Default)]
struct Uses {
    /// Its entry on the objective's diagonal.
    cost: f64,
    /// It is in a rank-one term, or off that diagonal.
    is_tied: bool,
    /// How many entries the constraints have on its diagonal, and the last: its function and value.
    diagonals: u32,
    diagonal: (usize, f64),
    /// The same off the diagonal, with the other row.
    crosses: u32,
    cross: (usize, f64, usize),
    /// The first constraint that fixes its norm, with the value of its entry.
    fixed: Option<(usize, f64)>,
}

fn uses(qmp: &Qmp, further: &[RankOne]) -> Vec<Uses> {
    let mut uses = vec![Uses::default(); qmp.n];
    let terms = qmp.terms().map(|own| own.1).chain(further);
    terms.flat_map(|term| &term.vector).for_each(|g| uses[g.0 as usize].is_tied = true);
    for (index, function) in qmp.functions.iter().enumerate() {
        let is_lone = function.matrix.len() == 1 && function.rank_one.is_empty() && !function.inequality;
        for entry in function.matrix {
            let ((row, col), value) = (entry.at(), entry.value);
            for (own, other) in [(row, col), (col, row)].into_iter().take(1 + usize::from(row != col)) {
                let own = &mut uses[own];
                match (index, row == col) {
                    (0, true) => own.cost = value,
                    (0, false) => own.is_tied = true,
                    (_, true) => (own.diagonals, own.diagonal) = (own.diagonals + 1, (index, value)),
                    (_, false) => (own.crosses, own.cross) = (own.crosses + 1, (index, value, other)),
                }
                if index > 0 && row == col && is_lone && function.constant / value < 0.0 {
                    own.fixed.get_or_insert((index, value));
                }
            }
        }
    }
    uses
}

/// The slack variables and the arrows. A slack's constraint has some other term, and so has some constraint of each arrow.
pub fn foldable(qmp: &Qmp, further: &[RankOne]) -> (Vec<Slack>, Vec<Arrow>) {
    let uses = uses(qmp, further);
    let is_slack = |own: &Uses| !own.is_tied && (own.diagonals, own.crosses) == (1, 0);
    let is_leaf = |own: &Uses| {
        let has_a_price = if own.diagonals == 0 { own.cost > 0.0 } else { own.cost == 0.0 && own.diagonal.1 > 0.0 };
        !own.is_tied && own.crosses == 1 && own.diagonals <= 1 && own.fixed.is_none() && has_a_price
    };
    if !uses.iter().any(|own| is_slack(own) || is_leaf(own)) {
        return Default::default();
    }
    let slack =
        |(row, own): (usize, &Uses)| Slack { row, function: own.diagonal.0, value: own.diagonal.1, cost: own.cost };
    let mut slacks = Vec::from_iter(uses.iter().enumerate().filter(|own| is_slack(own.1)).map(slack));
    let mut left = Vec::from_iter(qmp.functions.iter().map(|function| function.matrix.len() + function.rank_one.len()));
    let mut sets = super::DualSets::of(qmp);
    for slack in &slacks {
        left[slack.function] -= 1;
        sets.narrow(slack);
    }
    uses.iter().filter(|own| is_leaf(own)).for_each(|own| left[own.cross.0] = left[own.cross.0].saturating_sub(1));
    let can_fold = |function: usize| left[function] > 0 && sets.lower[function] < sets.upper[function];
    slacks.retain(|slack| can_fold(slack.function));

    // By the hub, and by the constraint on their trace or else 0.
    let mut groups = BTreeMap::<_, Vec<Leaf>>::new();
    for (row, own) in uses.iter().enumerate().filter(|(_, own)| is_leaf(own)) {
        let ((function, value, hub), weight) = (own.cross, own.cost + own.diagonal.1);
        groups.entry((hub, own.diagonal.0)).or_default().push(Leaf { row, function, value, weight });
    }
    let arrow = |((hub, bound), leaves): ((usize, usize), Vec<Leaf>)| {
        let (own, function) = (&uses[hub], qmp.functions.get(bound));
        let is_private = !own.is_tied && own.crosses as usize == leaves.len() && leaves.len() > 1;
        let has_only = |count: usize| function.matrix.len() == count && function.rank_one.is_empty();
        let room = Some(-function.constant).filter(|room| bound > 0 && function.inequality && *room > 0.0);
        let (square, price) = match (own.fixed, room) {
            (Some((fixing, value)), _) => {
                let square = -2.0 * qmp.functions.constants[fixing] / value;
                let bounded = |room: f64| Price::Bound { function: bound, radius: (2.0 * room * square).sqrt() };
                (
                    square,
                    if bound == 0 { Price::Squares } else { room.filter(|_| has_only(leaves.len())).map(bounded)? },
                )
            }
            (None, None) if is_private && bound == 0 && own.diagonals == 0 && own.cost > 0.0 => {
                (0.0, Price::Norm { radius: own.cost.sqrt() })
            }
            // The hub takes half of the trace.
            (None, Some(room)) if is_private && has_only(leaves.len() + 1) && (own.diagonals, own.cost) == (1, 0.0) => {
                let value = Some(own.diagonal.1).filter(|&value| value > 0.0 && own.diagonal.0 == bound)?;
                (room / value, Price::Bound { function: bound, radius: room / value.sqrt() })
            }
            _ => return None,
        };
        let hub_cost = (is_private && own.diagonals <= 1).then_some(own.cost);
        Some(Arrow { hub, fixed: own.fixed, hub_cost, square, price, leaves })
    };
    groups.retain(|_, leaves| leaves.iter().any(|leaf| can_fold(leaf.function)));
    (slacks, groups.into_iter().filter_map(arrow).collect())
}
