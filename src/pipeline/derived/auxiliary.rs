//! Solves a problem derived from the user's, on the same back end.

use super::rounding::fold;
use crate::certificate::Criteria;
use crate::linalg::Tall;
use crate::methods::budget::Budget;
use crate::methods::context::{Context, Goal, with_context};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::low_rank::{self, Start};
use crate::methods::outcome::Outcome;
use crate::model::{Model, Preparation};
use crate::run::monitor::Step;
use crate::{Phase, Problem, Qmp};

/// A derived problem, in the variables of the context's scaled QMP.
pub struct Auxiliary<'a> {
    pub qmp: Qmp,
    pub phase: Phase,
    pub tolerance: f64,
    pub start: Option<(&'a Tall, &'a [f64])>,
    /// Go on from the relaxation's solution to a point of k columns.
    pub needs_rank_k: bool,
    /// Use the interior-point method, which takes no start.
    pub by_path: bool,
}

impl Auxiliary<'_> {
    /// The solution (X, γ), or the best point found. The caller checks what it needs of it.
    pub fn solve(self, outer: &Context<'_>) -> Step<(Tall, Vec<f64>)> {
        let (k, m, problem) = (self.qmp.k, self.qmp.m(), Problem::Qmp(self.qmp));
        let model = Model::new(&problem, Preparation::Unreduced)?;
        let (backend, seed) = ((!outer.runs_on_host()).then(|| outer.backend()), outer.random.borrow_mut().seed());
        with_context(&model, backend, Criteria::new(self.tolerance, seed), outer.monitor(), |context| {
            context.goal.set(Goal::Estimate(self.phase));
            let Budget { products, effort, .. } = outer.budget.get();
            context.budget.set(Budget::until(context.effort() + (effort - outer.effort())).with_products(products));
            context.max_rank.set(outer.max_rank.get());
            let run = |start: Start| low_rank::solve(context, start, self.phase).map(Outcome::point);
            let mut point = match self.start {
                _ if self.by_path => {
                    let mut method = InteriorPoint::new(context.qmp(), context.monitor())?;
                    let end = method.follow(context, context.origin(), false)?.point();
                    let last = method.finish(context, end)?.point();
                    context.seen.best().unwrap_or(last)
                }
                None => run(Start::Random(vec![0.0; m]))?,
                Some((x, gamma)) => {
                    let gamma = model.scaled_multipliers(&nalgebra::DVector::from_column_slice(gamma));
                    run(Start::From(model.scaled_rows(x), gamma))?
                }
            };
            if self.needs_rank_k && k > 0 && point.x.width > k {
                let folded = fold(&point.x, k, 1.0, &mut context.random.borrow_mut());
                point = run(Start::Local(folded, point.gamma().to_vec()))?;
            }
            Ok((model.own_rows(&point.x), model.own_multipliers(point.gamma())))
        })
    }
}
