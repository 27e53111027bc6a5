//! Looks for evidence that a problem is infeasible or unbounded, in the problem's own variables.

use std::sync::Arc;

use super::auxiliary::Auxiliary;
use crate::certificate::ray::slope;
use crate::certificate::restore::restore;
use crate::certificate::{Judge, Measured};
use crate::linalg::{Shape, Tall, norm, row_dot};
use crate::methods::context::{Context, Goal};
use crate::methods::interior_point::{InteriorPoint, Stop};
use crate::operators::RowGradient;
use crate::problem::function::{Entry, Function, FunctionRef, Linear};
use crate::run::monitor::Step;
use crate::{Phase, Point, Qmp, Ray};

/// A least t above this is not the error of its solve.
const CLEARLY_POSITIVE: f64 = 1e-6;

/// What is wanted of a derived problem's solution.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Want {
    Multipliers,
    /// The same to the last digit. Only then can a singular A(w) be proved semidefinite.
    ExactMultipliers,
    RankK,
}

fn solve(context: &Context<'_>, n: usize, functions: Vec<Function>, want: Want) -> Step<(Tall, Vec<f64>)> {
    let qmp = Qmp::from_tidy(n, context.qmp().k, functions);
    let (needs_rank_k, by_path) = (want == Want::RankK, want == Want::ExactMultipliers);
    let tolerance = if by_path { f64::EPSILON } else { 0.1 * context.judge.ray_tolerance() };
    Auxiliary { qmp, phase: Phase::RaySearch, tolerance, start: None, needs_rank_k, by_path }.solve(context)
}

/// ‖X‖²/2 + constant.
fn half_norm(n: usize, constant: f64) -> Function {
    Function { matrix: (0..n).map(|row| Entry::new(row, row, 1.0)).collect(), constant, ..Function::default() }
}

/// The squared norm of the row after the first n.
fn last_square(n: usize) -> Function {
    Function { matrix: vec![Entry::new(n, n, 2.0)], ..Function::default() }
}

/// The point with these weights, if they show the problem to be infeasible.
fn with_weights(judge: &Judge<'_>, x: &Tall, weights: &[f64]) -> Step<Option<Point>> {
    Ok(judge.shows_infeasible(x, weights)?.then(|| {
        let ray = Some(Ray::Infeasible(judge.model.own_multipliers(weights).into()));
        Point { ray, ..judge.model.point(x, &vec![0.0; weights.len()]) }
    }))
}

/// A nearly feasible X, moved onto the constraints.
fn made_feasible(context: &Context<'_>, mut x: Tall) -> Step<Measured> {
    let (qmp, judge) = (context.qmp(), context.judge);
    restore(judge.model.exact(), &mut x, &vec![1.0; qmp.n], 0.0, context.monitor())?;
    Ok(judge.measure(x, &vec![0.0; qmp.m()]))
}

/// The point with a direction near this one, if that shows the problem to be unbounded.
fn with_direction(judge: &Judge<'_>, at: &Measured, rough: &Tall) -> Step<Option<Point>> {
    let ray = judge.endless_direction(at, rough)?.map(|direction| judge.model.own_x(&direction).to_matrix());
    Ok(ray.map(|ray| Point { ray: Some(Ray::Unbounded(ray)), ..judge.own_point(at) }))
}

/// The ray along which the interior-point method's iterates run away. A ray of a QMP's relaxation is
/// none of the QMP.
pub fn of_the_path(context: &Context<'_>) -> Step<Option<Point>> {
    let (qmp, judge, monitor) = (context.qmp(), context.judge, context.monitor());
    let mut method = InteriorPoint::new(qmp, monitor)?;
    context.goal.set(Goal::Estimate(Phase::RaySearch));
    match method.run_in(context, judge.ray_tolerance())? {
        Stop::Infeasible => {
            let origin = Tall::zeros(qmp.n, qmp.k.max(1));
            let found = method.infeasible_ray().map_or(Ok(None), |weights| with_weights(judge, &origin, &weights))?;
            drop(method);
            if found.is_some() || qmp.k > 0 {
                Ok(found)
            } else {
                with_weights(judge, &origin, &singular_weights(context)?)
            }
        }
        Stop::Unbounded if qmp.k == 0 => match method.answer(monitor).zip(method.unbounded_ray(monitor)) {
            Some((start, rough)) => with_direction(judge, &made_feasible(context, start.full)?, &rough),
            None => Ok(None),
        },
        _ => Ok(None),
    }
}

/// An SDP's weights, where all have a singular A(w). The path's own are too rough for a proof of that.
///
/// It minimises t subject to qᵢ(X) = t·qᵢ(0) on a sphere. The multipliers then make λ_min(A(w)) greatest among
/// those with Σ wᵢqᵢ(0) = 1, and unlike the problem itself this one attains its optimum.
fn singular_weights(context: &Context<'_>) -> Step<Vec<f64>> {
    let (qmp, n) = (context.qmp(), context.qmp().n);
    let relaxed = qmp.constraints().map(|function| {
        let mut function = function.owned();
        function.matrix.extend((function.constant != 0.0).then(|| Entry::new(n, n, -2.0 * function.constant)));
        function
    });
    let sphere = half_norm(n, -context.judge.model.sizes.typical.powi(2) / 2.0);
    let functions = std::iter::once(last_square(n)).chain(relaxed).chain([sphere]).collect();
    let (_, mut weights) = solve(context, n + 1, functions, Want::ExactMultipliers)?;
    weights.pop();
    Ok(weights)
}

/// Minimises t ≥ 0 subject to qᵢ(X) = t·qᵢ(X₁), which X₁ meets with t = 1. If the least t is positive,
/// the multipliers w have Σ wᵢqᵢ ≥ t everywhere. t is the squared norm of one more row.
pub fn infeasibility(context: &Context<'_>) -> Step<Option<Point>> {
    let (qmp, judge) = (context.qmp(), context.judge);
    let (n, k) = (qmp.n, qmp.k);
    // A generic X₁ of full rank would make t = 1 strictly feasible; its expected values serve as well.
    let spread = judge.model.sizes.typical.powi(2) / n as f64;
    let relaxed = qmp.constraints().map(|function| {
        let value = function.constant + spread * function.trace() / 2.0;
        let relaxing = (function.violation(value) > 0.0).then(|| Entry::new(n, n, -2.0 * value));
        let mut function = function.owned();
        function.matrix.extend(relaxing);
        if let Linear::Dense(values) = &mut function.linear {
            Arc::make_mut(values).resize((n + 1) * k, 0.0);
        }
        function
    });
    let mut functions: Vec<Function> = std::iter::once(last_square(n)).chain(relaxed).collect();
    for _ in 0..2 {
        let (x, weights) = solve(context, n + 1, functions.clone(), Want::Multipliers)?;
        let least = row_dot(x.row(n), x.row(n));
        let x = x.reshaped(&Shape::uniform(n, x.width));
        let square = norm(&x.values).max(judge.model.sizes.typical).powi(2);
        // The columns that B does not reach add nothing to Σ wᵢqᵢ.
        let x = if k == 0 { x } else { x.with_width(k) };
        if let point @ Some(_) = with_weights(judge, &x, &weights)? {
            return Ok(point);
        } else if least.is_nan() || least < CLEARLY_POSITIVE {
            break;
        }
        // With a part of t given up for −‖X‖², the weights have A(w) ≻ 0.
        functions[0].matrix.splice(0..0, (0..n).map(|row| Entry::new(row, row, -0.1 * least / square)));
    }
    Ok(None)
}

/// Finds the feasible point of least norm, then a unit direction along which the constraints stay
/// as they are and the objective curves down most, or failing that slopes down most.
pub fn unboundedness(context: &Context<'_>) -> Step<Option<Point>> {
    let (qmp, judge) = (context.qmp(), context.judge);
    let (n, k) = (qmp.n, qmp.k);
    let (x, _) = solve(
        context,
        n,
        std::iter::once(half_norm(n, 0.0)).chain(qmp.constraints().map(FunctionRef::owned)).collect(),
        Want::RankK,
    )?;
    let at = made_feasible(context, x.padded())?;
    if !judge.is_feasible_for_a_ray(&at) {
        return Ok(None);
    }
    let mut constraints: Vec<Function> =
        qmp.constraints().map(|function| function.curvature().owned()).chain([half_norm(n, -0.5)]).collect();
    let mut objectives = vec![qmp.objective().curvature().owned()];
    if k > 0 {
        let mut gradient = RowGradient::default();
        constraints.extend(qmp.constraints().map(|function| slope(function, k, &at.x, &mut gradient)));
        // A faint slope picks among the flat directions without bending them.
        let mut tilted =
            Function { linear: slope(qmp.objective(), k, &at.x, &mut gradient).linear, ..objectives[0].clone() };
        if let (Linear::Sparse(entries), false) = (&mut tilted.linear, objectives[0].view().is_constant()) {
            entries.iter_mut().for_each(|entry| entry.value *= 1e-8);
        }
        objectives.push(tilted);
    }
    constraints.retain(|function| !function.view().is_constant());
    for objective in objectives.into_iter().filter(|objective| !objective.view().is_constant()) {
        let (direction, _) =
            solve(context, n, std::iter::once(objective).chain(constraints.iter().cloned()).collect(), Want::RankK)?;
        let direction = direction.padded();
        let opposite = Tall::of_shape(&direction.shape(), direction.values.iter().map(|value| -value).collect());
        for rough in [direction, opposite].iter().take(if k == 0 { 1 } else { 2 }) {
            if let point @ Some(_) = with_direction(judge, &at, rough)? {
                return Ok(point);
            }
        }
    }
    Ok(None)
}
