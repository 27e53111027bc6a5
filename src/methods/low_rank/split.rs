//! Divides the constraints into those that are kept exactly, on a manifold, and those that are penalised.

use std::borrow::Cow;

use super::DEFAULTS;
use super::free_rows::FreeRows;
use crate::Qmp;
use crate::linalg::Tall;
use crate::operators::Layout;
use crate::problem::{FunctionRef, Functions};
use crate::structure::{Stiefel, Structure};

/// The constraints that can be met exactly, and the way onto them.
pub struct Retraction<'a> {
    pub manifold: Cow<'a, Stiefel>,
    /// The rows that no constraint touches, such as a pose graph's translations, if they can be
    /// solved for exactly. Doing so after each step straightens the valley that Newton follows.
    pub free_rows: Option<FreeRows>,
}

impl<'a> Retraction<'a> {
    /// For factors of at most `width` columns.
    pub fn new(structure: &'a Structure, width: usize) -> Self {
        let (qmp, manifold) = (&structure.qmp, structure.manifold(width));
        let is_free = |row: usize| manifold.block(row).is_empty();
        let holds_all = !manifold.is_empty() && manifold.constraints.len() == qmp.m();
        let has_free = holds_all && qmp.objective().rank_one.is_empty() && (0..qmp.n).any(is_free);
        let free_rows =
            has_free.then(|| FreeRows::new(qmp.objective(), qmp.n, qmp.k, is_free)).filter(FreeRows::is_factored);
        Self { manifold, free_rows }
    }

    /// Moves X onto the manifold, and the free rows to their best values.
    pub fn apply(&self, x: &mut Tall) {
        self.manifold.retract(x);
        self.free_rows.iter().for_each(|rows| rows.minimise_by_factor(x));
    }
}

pub struct Split<'a> {
    pub retraction: Retraction<'a>,
    /// Whether each function is a penalised constraint.
    pub is_penalised: Vec<bool>,
    pub has_penalties: bool,
    /// The problem with all other functions emptied, if their entries would be a burden in J.
    pub penalised: Option<Layout>,
}

impl<'a> Split<'a> {
    /// For factors of at most `width` columns.
    pub fn new(structure: &'a Structure, width: usize) -> Self {
        let (qmp, retraction) = (&structure.qmp, Retraction::new(structure, width));
        let mut is_penalised: Vec<bool> = (0..=qmp.m()).map(|index| index > 0).collect();
        retraction.manifold.constraints.iter().for_each(|&(_, function, _)| is_penalised[function] = false);
        let kept =
            || qmp.functions.iter().zip(&is_penalised).map(|(f, &kept)| if kept { f } else { FunctionRef::ZERO });
        let size = |function: FunctionRef<'_>| function.curved_rows().count();
        let (own, all): (usize, usize) = (kept().map(size).sum(), qmp.functions.iter().map(size).sum());
        let has_penalties = is_penalised.contains(&true);
        let penalised = (has_penalties && DEFAULTS.few_others * (all - own) > all)
            .then(|| Layout::new(&Qmp::from_tidy(qmp.n, qmp.k, kept().collect::<Functions>())));
        Self { retraction, is_penalised, has_penalties, penalised }
    }

    /// Zeroes the entries of the other functions.
    pub fn keep_penalised(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.is_penalised).filter(|(_, kept)| !**kept).for_each(|(value, _)| *value = 0.0);
    }
}
