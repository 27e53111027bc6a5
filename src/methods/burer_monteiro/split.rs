//! Divides the constraints into those that a manifold holds, and those that are penalised.

use super::DEFAULTS;
use crate::Qmp;
use crate::operators::{Layout, Operators};
use crate::problem::{FunctionRef, Functions};
use crate::structure::Manifold;

pub struct Split<'a> {
    pub manifold: &'a Manifold,
    /// Whether each function is a penalised constraint.
    pub is_penalised: Vec<bool>,
    pub has_penalties: bool,
    /// The problem with all other functions emptied, if their entries would be a burden in J.
    pub penalised: Option<Layout>,
}

impl<'a> Split<'a> {
    pub fn new(qmp: &Qmp, manifold: &'a Manifold) -> Self {
        let mut is_penalised: Vec<bool> = (0..=qmp.m()).map(|index| index > 0).collect();
        manifold.functions().for_each(|function| is_penalised[function] = false);
        let kept =
            || qmp.functions.iter().zip(&is_penalised).map(|(f, &kept)| if kept { f } else { FunctionRef::ZERO });
        let size = |function: FunctionRef<'_>| function.curved_rows().count();
        let (own, all): (usize, usize) = (kept().map(size).sum(), qmp.functions.iter().map(size).sum());
        let has_penalties = is_penalised.contains(&true);
        let penalised = (has_penalties && DEFAULTS.few_others * (all - own) > all)
            .then(|| Layout::new(&Qmp::from_tidy(qmp.n, qmp.k, kept().collect::<Functions>())));
        Self { manifold, is_penalised, has_penalties, penalised }
    }

    /// The operators of that problem, on the back end of these.
    pub fn operators<'o>(&'o self, all: &Operators<'o>) -> Option<Operators<'o>> {
        self.penalised.as_ref().map(|layout| Operators::new(all.backend, layout, all.monitor))
    }

    /// Zeroes the entries of the other functions.
    pub fn keep_penalised(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.is_penalised).filter(|(_, kept)| !**kept).for_each(|(value, _)| *value = 0.0);
    }

    /// The multiplications of one step of CG or L-BFGS, without a preconditioner.
    pub fn step_cost(&self, layout: &Layout, shape: &crate::linalg::Shape) -> f64 {
        let of_penalties =
            usize::from(self.has_penalties) * 4 * self.penalised.as_ref().unwrap_or(layout).product_cost();
        ((layout.product_cost() + of_penalties + 10 * shape.height) * (shape.size().div_ceil(shape.height) + 2) + 2000)
            as f64
    }
}
