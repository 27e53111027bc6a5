//! Looks for evidence that a problem is infeasible or unbounded, in the problem's own variables.

use std::sync::Arc;

use super::auxiliary::{Auxiliary, By, allowance, within};
use super::dual_form;
use crate::certificate::{Arithmetic, Certifier, Measured, restore, slope};
use crate::driver::{Answer, DEFAULTS};
use crate::linalg::{Shape, Tall, norm, row_dot};
use crate::methods::interior_point::{InteriorPoint, Stop};
use crate::methods::{Budget, Reason, Search};
use crate::operators::RowGradient;
use crate::problem::{Entry, Function, FunctionRef, Linear};
use crate::run::Step;
use crate::{Phase, Point, Qmp, Ray};

/// The answer with a checked ray, if the problem is infeasible or unbounded and a search shows it. The search must be on
/// the problem's own variables, and `reason` is how the methods ended.
pub fn find(search: &mut Search<'_>, reason: Reason, has_a_dual_form: bool) -> Step<Option<Answer>> {
    type Way = fn(&mut Search<'_>, Budget) -> Step<Option<Point>>;
    let ways: &[Way] = match reason {
        Reason::HasARay if search.context.qmp().k == 0 => &[|search, _| of_the_path(search)],
        Reason::HasARay => &[|search, _| of_the_path(search), unboundedness, infeasibility],
        Reason::Diverged => &[unboundedness, infeasibility],
        Reason::Stalled | Reason::LooksOfRankK | Reason::Unprovable => &[infeasibility, unboundedness],
    };
    let context = search.context;
    let by_the_dual: Way = |search, _| dual_form::infeasible_ray(search);
    for way in ways.iter().chain(has_a_dual_form.then_some(&by_the_dual)) {
        let allowance = allowance(context, DEFAULTS.ray_products, context.qmp().k + 2);
        if let Some(point) = way(search, within(context, Budget::UNLIMITED, allowance))? {
            let certificate = context.certifier.examine(&point, Arithmetic::Double)?;
            if certificate.proves.is_some() {
                return Ok(Some(Answer::proved(point, certificate, None)));
            }
        }
    }
    Ok(None)
}

/// The interior-point method goes to the last digit, since only then can a singular A(w) be proved semidefinite.
fn solve(search: &mut Search, n: usize, functions: Vec<Function>, by: By, budget: Budget) -> Step<(Tall, Vec<f64>)> {
    let (qmp, certifier) = (Qmp::from_tidy(n, search.context.qmp().k, functions), search.context.certifier);
    let tolerance = if matches!(by, By::InteriorPoint) { f64::EPSILON } else { 0.1 * certifier.ray_tolerance() };
    Auxiliary { qmp, phase: Phase::RaySearch, tolerance, by }.solve(search, budget)
}

/// The squared norm of the row after the first n.
fn last_square(n: usize) -> Function {
    Function { matrix: vec![Entry::new(n, n, 2.0)], ..Function::default() }
}

/// The point with these weights, if they show the problem to be infeasible.
fn with_weights(certifier: &Certifier<'_>, x: &Tall, weights: &[f64]) -> Step<Option<Point>> {
    Ok(certifier.shows_infeasible(x, weights)?.then(|| {
        let ray = Some(Ray::Infeasible(certifier.model.undo(x, weights).1.into()));
        Point { ray, ..certifier.model.point(x, &vec![0.0; weights.len()]) }
    }))
}

/// A nearly feasible X, moved onto the constraints.
fn made_feasible(search: &Search<'_>, mut x: Tall) -> Step<Measured> {
    let qmp = search.context.qmp();
    restore(qmp.exact(), &mut x, &vec![1.0; qmp.n], 0.0, search.context.monitor())?;
    Ok(search.evaluate(x, &vec![0.0; qmp.m()]))
}

/// The point with a direction near this one, if that shows the problem to be unbounded.
fn with_direction(certifier: &Certifier<'_>, at: &Measured, rough: &Tall) -> Step<Option<Point>> {
    let ray = certifier.endless_direction(at, rough)?.map(|direction| certifier.model.own_direction(direction));
    Ok(ray.map(|ray| Point { ray: Some(Ray::Unbounded(ray)), ..certifier.own_point(at) }))
}

/// The ray along which the interior-point method's iterates run away. A ray of a QMP's relaxation is
/// none of the QMP.
pub fn of_the_path(search: &mut Search<'_>) -> Step<Option<Point>> {
    let (qmp, certifier, monitor) = (search.context.qmp(), search.context.certifier, search.context.monitor());
    let mut method = InteriorPoint::new(&certifier.model.structure, monitor)?;
    match method.run_in(search, certifier.ray_tolerance())? {
        Stop::Infeasible => {
            let origin = Tall::zeros(qmp.n, qmp.k.max(1));
            let found =
                method.infeasible_ray().map_or(Ok(None), |weights| with_weights(certifier, &origin, &weights))?;
            drop(method);
            match found {
                None if qmp.k == 0 => with_weights(certifier, &origin, &singular_weights(search)?),
                found => Ok(found),
            }
        }
        Stop::Unbounded if qmp.k == 0 => {
            let Some(start) = method.answer(monitor) else { return Ok(None) };
            let start = made_feasible(search, start.full)?;
            let checked = |rays: Vec<Tall>| {
                rays.iter().find_map(|rough| with_direction(certifier, &start, rough).transpose()).transpose()
            };
            match checked(method.unbounded_rays(monitor))? {
                None => checked(InteriorPoint::new(&certifier.model.structure, monitor)?.twofold_rays(search)?),
                found => Ok(found),
            }
        }
        _ => Ok(None),
    }
}

/// An SDP's weights, where all have a singular A(w). The path's own are too rough for a proof of that.
///
/// It minimises t subject to qᵢ(X) = t·qᵢ(0) on a sphere. The multipliers then make λ_min(A(w)) greatest among
/// those with Σ wᵢqᵢ(0) = 1, and unlike the problem itself this one attains its optimum.
fn singular_weights(search: &mut Search<'_>) -> Step<Vec<f64>> {
    let (qmp, n) = (search.context.qmp(), search.context.qmp().n);
    let relaxed = qmp.constraints().map(|function| {
        let mut function = function.owned();
        function.matrix.extend((function.constant != 0.0).then(|| Entry::new(n, n, -2.0 * function.constant)));
        function
    });
    let sphere = Function::scaled_norm(n, 1.0, -search.context.model().structure.sizes.typical.powi(2) / 2.0);
    let functions = std::iter::once(last_square(n)).chain(relaxed).chain([sphere]).collect();
    let (_, mut weights) = solve(search, n + 1, functions, By::InteriorPoint, Budget::UNLIMITED)?;
    weights.pop();
    Ok(weights)
}

/// Minimises t ≥ 0 subject to qᵢ(X) = t·qᵢ(X₁), which X₁ meets with t = 1. If the least t is positive,
/// the multipliers w have Σ wᵢqᵢ ≥ t everywhere. t is the squared norm of one more row.
fn infeasibility(search: &mut Search<'_>, budget: Budget) -> Step<Option<Point>> {
    let (qmp, certifier) = (search.context.qmp(), search.context.certifier);
    let (n, k) = (qmp.n, qmp.k);
    // A generic X₁ of full rank would make t = 1 strictly feasible; its expected values serve as well.
    let spread = certifier.model.structure.sizes.typical.powi(2) / n as f64;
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
        let (x, weights) = solve(search, n + 1, functions.clone(), By::Newton(None), budget)?;
        let least = row_dot(x.row(n), x.row(n));
        let x = x.reshaped(&Shape::uniform(n, x.width));
        let square = norm(&x.values).max(certifier.model.structure.sizes.typical).powi(2);
        // The columns that B does not reach add nothing to Σ wᵢqᵢ.
        let x = if k == 0 { x } else { x.with_width(k) };
        if let point @ Some(_) = with_weights(certifier, &x, &weights)? {
            return Ok(point);
        } else if least.is_nan() || least < DEFAULTS.clearly_positive {
            break;
        }
        // With a part of t given up for −‖X‖², the weights have A(w) ≻ 0.
        functions[0].matrix.splice(0..0, (0..n).map(|row| Entry::new(row, row, -0.1 * least / square)));
    }
    Ok(None)
}

/// Finds the feasible point of least norm, then a unit direction along which the constraints stay
/// as they are and the objective curves down most, or failing that slopes down most.
fn unboundedness(search: &mut Search<'_>, budget: Budget) -> Step<Option<Point>> {
    let (qmp, certifier) = (search.context.qmp(), search.context.certifier);
    let (n, k) = (qmp.n, qmp.k);
    let least_norm =
        std::iter::once(Function::scaled_norm(n, 1.0, 0.0)).chain(qmp.constraints().map(FunctionRef::owned));
    let (x, _) = solve(search, n, least_norm.collect(), By::NewtonToRankK, budget)?;
    let at = made_feasible(search, x.padded())?;
    if !certifier.is_feasible_for_a_ray(&at) {
        return Ok(None);
    }
    let mut constraints = Vec::from_iter(qmp.constraints().map(|function| function.curvature().owned()));
    constraints.push(Function::scaled_norm(n, 1.0, -0.5));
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
        let (direction, _) = solve(search, n, [&[objective], &constraints[..]].concat(), By::NewtonToRankK, budget)?;
        let direction = direction.padded();
        let opposite = Tall::of_shape(&direction.shape(), direction.values.iter().map(|value| -value).collect());
        for rough in [direction, opposite].iter().take(if k == 0 { 1 } else { 2 }) {
            if let point @ Some(_) = with_direction(certifier, &at, rough)? {
                return Ok(point);
            }
        }
    }
    Ok(None)
}
