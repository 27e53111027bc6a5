//! The rounds of the general first-order minimiser: its estimates of the errors, and its new columns.

mod lag;
mod restore;
mod survey;

use std::rc::Rc;

use lag::Lag;

use super::DEFAULTS;
use super::descent::{Descent, Reached};
use super::form::{Form, Iterate};
use super::function::Duals;
use super::precondition::Slopes;
use super::schedule::{Estimate, Schedule, check_place, look};
use crate::backend::SphereStep;
use crate::certificate::{Errors, Measured, Scales, Spectrum};
use crate::linalg::{Tall, mean};
use crate::methods::burer_monteiro::newton;
use crate::methods::burer_monteiro::penalties::{Penalties, Violations};
use crate::methods::burer_monteiro::rounds::{Minimiser, Round};
use crate::methods::{Budget, Reason, Search, Tried};
use crate::operators::Operators;
use crate::presolve::folding::Multipliers;
use crate::run::Step;
use crate::{Precision, Result};

pub struct QuasiNewton<'a> {
    form: &'a Form<'a>,
    descent: Descent<'a>,
    schedule: Schedule,
    /// The least error that the kernels reach with ease, for each share of V that they round.
    reach: f64,
    /// They go beyond that by re-centring. It is due before the next round.
    may_recentre: bool,
    wants_anchor: bool,
    /// The multipliers that this round began with, and what it ended with.
    before: Duals,
    duals: Duals,
    ratios: Vec<f64>,
    /// From the last time that the host saw V: the scales of the errors, the constraints' slopes, each row's curvature,
    /// and ‖γ‖. It looks again at this many steps.
    scales: Scales,
    slopes: Slopes,
    curvatures: Vec<f64>,
    dual_size: f64,
    next_survey: usize,
    /// Those on the back end.
    penalties: Vec<f64>,
    /// V is too far from the constraints for w to be an estimate of the multipliers.
    is_far: bool,
    /// The last round was cut short.
    is_slow: bool,
    /// The mean of the recent w. It swings less than w, and so is a second chance for the certificate.
    mean_weights: Vec<f64>,
    /// The point that was last measured, and its functions' excess.
    measured: Option<(Iterate, Vec<f64>)>,
    /// The weight of each of V's principal directions over the mean, once asked for in this round.
    column_weights: Vec<f64>,
}

/// The least width from this one on that the kernels are fast at.
fn packed(width: usize) -> usize {
    width.next_multiple_of(if width <= DEFAULTS.first_width { DEFAULTS.first_width } else { SphereStep::PACK })
}

impl<'a> QuasiNewton<'a> {
    /// From a point that took these steps, or from noise in place of the origin.
    pub fn new(search: &mut Search, form: &'a Form, operators: &'a Operators, start: &Measured, steps: usize) -> Self {
        let of_form = if form.nulls.is_empty() { 0.0 } else { DEFAULTS.reach_with_nulls };
        let is_f32 = operators.backend.precision() != Precision::F64;
        let may_recentre = is_f32 && !form.context.runs_on_host();
        let mut method = Self {
            form,
            descent: Descent::new(form, operators),
            schedule: Schedule::new(search, if is_f32 && !may_recentre { DEFAULTS.reach_of_f32 } else { of_form }),
            reach: if is_f32 { DEFAULTS.reach_of_f32 } else { 0.0 },
            may_recentre,
            wants_anchor: false,
            before: Duals::default(),
            duals: Duals::default(),
            ratios: Vec::new(),
            scales: start.residuals.scales.clone(),
            slopes: Slopes::default(),
            curvatures: Vec::new(),
            dual_size: 0.0,
            next_survey: 0,
            penalties: Vec::new(),
            is_far: false,
            is_slow: false,
            mean_weights: Vec::new(),
            measured: None,
            column_weights: Vec::new(),
        };
        let mut at = form.forward(start);
        if start.x.is_zero() {
            let shape = form.ranks.at_width(packed(form.context.placement.first_width.max(at.v.width + 1)));
            at.v = Tall::random(&shape, DEFAULTS.start_share * form.expected_row_norm(), &mut search.random);
            at.of_nulls = vec![0.0; form.nulls.len() * shape.width];
        } else {
            let noise = Tall::random(&form.ranks.at_width(packed(at.v.width)), 1.0, &mut search.random);
            at = at.widened(&noise.shape(), &noise, start.error().min(DEFAULTS.warm_noise));
            method.schedule.restart(steps);
        }
        method.place(at);
        method
    }

    pub fn steps(&self) -> usize {
        self.schedule.steps
    }

    /// Newton's method would have a factor of its whole Hessian, and so find easy what these steps find hard.
    pub fn newtons_width(&self) -> Option<usize> {
        let Descent { preconditioner, shape, .. } = &self.descent;
        let width = 1 + self.column_weights.iter().filter(|weight| **weight > DEFAULTS.faint_column).count();
        let is_known = preconditioner.factor.is_some() && (2..=shape.width).contains(&width);
        (is_known && newton::has_room_for_hessian(self.form.layout, width)).then_some(width)
    }

    fn suits_newton(&mut self) -> Result<bool> {
        Ok(self.descent.preconditioner.factor.is_some() && self.fullness().map(|_| self.newtons_width().is_some())?)
    }

    fn place(&mut self, mut at: Iterate) {
        self.form.split.manifold.retract(&mut at.v);
        self.descent.place(&at);
        self.duals = Duals { values: vec![0.0; at.weights.len()], weights: at.weights, of_nulls: at.of_nulls };
        (self.before, self.ratios, self.next_survey, self.wants_anchor) = (self.duals.clone(), at.ratios, 0, false);
    }

    fn iterate(&self) -> Result<Iterate> {
        let Duals { weights, of_nulls, .. } = self.duals.clone();
        Ok(Iterate { v: self.descent.v()?, weights, of_nulls, ratios: self.ratios.clone() })
    }

    fn multipliers(&self) -> Multipliers<'_> {
        Multipliers { weights: &self.duals.weights, excess: &self.duals.values, ratios: &self.ratios }
    }

    fn all_weights(&self) -> Result<Vec<f64>> {
        let weights = self.duals.weights.clone();
        if self.descent.is_evaluated { self.descent.function.with_manifold(weights) } else { Ok(weights) }
    }

    /// The weight of V's faintest direction, over the mean.
    fn fullness(&mut self) -> Result<f64> {
        if self.column_weights.is_empty() {
            let v = self.descent.v()?;
            let gram = if v.is_ragged() { v.with_width(v.width).gram() } else { v.gram() };
            self.column_weights.extend(&(gram.symmetric_eigenvalues() * (v.width as f64 / gram.trace())));
        }
        Ok(self.column_weights.iter().copied().fold(f64::INFINITY, f64::min))
    }

    fn curvature(&self) -> f64 {
        mean(&self.curvatures).unwrap_or(1.0)
    }

    fn stiffness(&self, search: &Search<'_>) -> f64 {
        let allowed_gap = search.context.certifier.tolerance.max(DEFAULTS.reach_with_nulls) * self.scales.gap;
        self.form.stiffness(&self.duals.of_nulls, &self.penalties, allowed_gap)
    }

    /// The errors that the host would find. Restoring trades the violations for a gradient as large as their pull.
    fn errors(&self, gradient: f64, pull: f64) -> Errors {
        let (folded, at) = (&self.form.folded, self.multipliers());
        let violations = folded.violations(at);
        let mut errors =
            self.scales.errors(self.form.qmp(), violations.as_deref().unwrap_or(at.excess), &at.weights[1..], gradient);
        errors.gap = errors.gap.max(folded.error(at, self.scales.gap));
        let (Errors { feasibility, stationarity, .. }, of_pull) = (errors, pull / self.scales.gradient);
        if !self.descent.function.has_duals {
            Errors { stationarity: stationarity + DEFAULTS.null_pull * of_pull, ..errors }
        } else if self.can_restore() && self.is_slow {
            Errors { feasibility: feasibility.min(of_pull.max(feasibility / DEFAULTS.restorable)), ..errors }
        } else {
            errors
        }
    }

    /// The steps of a round. The first goes on while V is still rising from noise, since its w would mislead every rule.
    fn descend(&mut self) -> Step<Reached> {
        let most = DEFAULTS.round_steps.max(self.schedule.steps / DEFAULTS.rounds_to_double);
        let (mut reached, (gradient, rounds)) = (self.descent.descend(self.scales.x, most)?, DEFAULTS.unsettled);
        // On a mesh no round settles, and the rules must do without.
        let is_first = self.schedule.steps == 0 && !self.descent.preconditioner.may_factor;
        for round in 1..if is_first && self.descent.function.has_duals { rounds } else { 0 } {
            if reached.steps == round * most && reached.gradient > gradient * self.scales.gradient {
                let more = self.descent.descend(reached.x, most)?;
                reached = Reached { steps: reached.steps + more.steps, ..more };
            }
        }
        Ok(reached)
    }

    /// Takes the duals of a round of these steps.
    fn record(&mut self, duals: Duals, steps: usize) {
        let share = (steps as f64 / (DEFAULTS.mean_window * self.schedule.steps as f64)).min(1.0);
        let share = if self.mean_weights.is_empty() { 1.0 } else { share };
        self.mean_weights.resize(duals.weights.len(), 0.0);
        self.mean_weights.iter_mut().zip(&duals.weights).for_each(|(mean, own)| *mean += share * (own - *mean));
        (self.duals, self.is_slow) = (duals, steps >= DEFAULTS.round_steps);
        self.column_weights.clear();
    }
}

impl Minimiser for QuasiNewton<'_> {
    fn minimise(&mut self, search: &mut Search<'_>, penalties: &mut Penalties, budget: &mut Budget) -> Step<Round> {
        self.refresh(penalties)?;
        let is_new_anchor = std::mem::take(&mut self.wants_anchor);
        if is_new_anchor {
            self.descent.recentre()?;
        }
        let (form, has_duals) = (self.form, self.descent.function.has_duals);
        let Reached { steps, is_stuck, form: square, gradient, x, rounded } = self.descend()?;
        if !(form.structure.sizes.is_in_range(x, form.qmp().n) && gradient.is_finite()) {
            return Ok(Round { point: Some(search.origin()), ending: Some(Reason::Diverged), ..Round::default() });
        }
        let (duals, objective) = self.descent.function.duals(square)?;
        self.record(duals, steps);
        let objective = objective + form.folded.cost(self.multipliers());
        let Lag { mut each, most, mean, pulls: [pull, actual_pull] } =
            self.lag([&self.before, &self.duals], &penalties.base);
        let errors = self.errors(gradient, pull);

        let eigenvalue_per_error = 2.0 * self.scales.gap.max(objective.abs()) / (x * x);
        let estimate = Estimate { objective, errors, drift: gradient / x, eigenvalue_per_error };
        let at = Multipliers { weights: &self.duals.weights, excess: &self.duals.values, ratios: &self.ratios };
        let fetch = || self.descent.v().ok().map(|v| form.own_x(v, at));
        let mut round = self.schedule.round((search, budget), (steps, self.descent.shape.width), estimate, &fetch)?;
        let share = DEFAULTS.eigenvalue_per_pull;
        round.noise = share * (gradient + if has_duals { share * actual_pull } else { 0.0 }) / x;
        round.is_ready = round.is_ready
            && (is_stuck || -self.descent.least_ritz_value()? <= DEFAULTS.provable_share * round.harmless);
        let primal = errors.feasibility.max(errors.gap);
        let is_near = has_duals && primal <= DEFAULTS.newtons_share * search.context.certifier.tolerance.sqrt();
        let may_recentre = self.may_recentre && !(is_stuck && is_new_anchor);
        self.wants_anchor = may_recentre && (is_stuck || round.error <= self.reach * rounded);
        if !round.is_ready && ((is_stuck && !may_recentre) || (is_near && self.suits_newton()?)) {
            round.ending = Some(Reason::Stalled);
        }

        self.is_far = mean > DEFAULTS.far_violation;
        if self.is_far {
            penalties.rescale(std::iter::repeat(DEFAULTS.far_growth));
        } else {
            form.nulls.iter().for_each(|null| each[null.function] = most);
            let (lead, size) = (pull / (DEFAULTS.balance * gradient), pull / (self.curvature() * x));
            let lead = if primal < self.schedule.goal { lead.min(1.0) } else { lead };
            round.violations = Some(Violations { each, size, lead, pace: DEFAULTS.first_order_pace });
        }
        Ok(round)
    }

    fn measure(&mut self, search: &mut Search<'_>) -> Step<Rc<Measured>> {
        let mut at = self.iterate()?;
        self.rescale(&at.v.row_norms())?;
        let excess = self.restore(&mut at, DEFAULTS.restored_share * search.context.certifier.tolerance)?;
        self.descent.function.operators.release_room();
        self.measured = self.descent.function.has_duals.then(|| (at.clone(), excess.clone()));
        Ok(self.form.measure(search, at, &excess, [self.stiffness(search), self.schedule.faint()]))
    }

    fn certify(&mut self, search: &mut Search<'_>, point: &Rc<Measured>) -> Step<Tried> {
        let tried = search.certify_if_confined(point)?;
        let (Tried::Refused(Some(_)), Some((mut at, excess))) = (&tried, self.measured.take()) else {
            return Ok(tried);
        };
        let sets = &self.descent.function.sets;
        for (index, (own, &mean)) in at.weights.iter_mut().zip(&self.mean_weights).enumerate() {
            *own = if *own == 0.0 || sets.at_limits(index, *own).contains(&true) { *own } else { mean };
        }
        let point = self.form.measure(search, at, &excess, [self.stiffness(search), self.schedule.faint()]);
        // This second refusal says nothing of the accuracy that the steps need.
        let target = search.target;
        let again = search.certify_if_confined(&point)?;
        search.target = target;
        Ok(if matches!(again, Tried::Accepted(_)) { again } else { tried })
    }

    fn sharpen(&mut self, search: &Search<'_>, point: &Measured) -> bool {
        self.schedule.sharpen(search, point)
    }

    /// At a minimum that lacks columns, the eigenvalue's depth falls with the square of the faintest one's weight. A deeper
    /// one marks a saddle, which the steps will leave.
    fn has_spare_columns(&mut self, depth: f64) -> Step<bool> {
        let explains = (depth / (DEFAULTS.depth_per_weight * self.descent.preconditioner.size)).sqrt();
        let least = if depth == 0.0 && self.descent.function.has_duals {
            DEFAULTS.vanished_column
        } else {
            DEFAULTS.faint_column
        };
        Ok(self.fullness()? < explains.clamp(least, DEFAULTS.used_column))
    }

    fn spectrum(&mut self, search: &mut Search<'_>, level: f64) -> Step<Spectrum> {
        let (weights, Descent { function, preconditioner, shape, .. }) = (self.all_weights()?, &self.descent);
        let mut slack = function.slack(&weights, self.stiffness(search), 1);
        let lanczos = look(search, (function.backend(), shape.height), &mut slack, [preconditioner.size, level])?;
        Ok(Spectrum::at_most(lanczos.matrix.lowest()))
    }

    /// The new columns are noise that Lanczos has filtered. Plain noise would die out before its useful part grew.
    fn widen(&mut self, search: &mut Search<'_>, spectrum: Spectrum, growth: f64) -> Step<bool> {
        let (fullness, at, Descent { function, preconditioner, .. }) =
            (self.fullness()?, self.iterate()?, &self.descent);
        let (depth, backend) = (-spectrum.estimate, function.backend());
        let growth =
            growth.clamp(DEFAULTS.growth.0, DEFAULTS.growth.0 + DEFAULTS.growth_per_weight * fullness.max(0.0));
        let shape = self.form.ranks.at_width(packed((growth * at.v.width as f64) as usize));
        if shape.size() <= at.v.values.len() {
            return Ok(false);
        }
        check_place(search.context, &shape)?;
        let added = (0..shape.height).map(|row| shape.width_of(row) - at.v.row(row).len()).max().unwrap_or(1);
        let (weights, mut columns) = (self.all_weights()?, backend.zeros(shape.height * added));
        let mut slack = function.slack(&weights, self.stiffness(search), added);
        let level = (DEFAULTS.filter.0 * depth).max(DEFAULTS.filter.1 * preconditioner.size);
        let mut lanczos = look(search, (backend, columns.len), &mut slack, [preconditioner.size, level])?;
        lanczos.combine(lanczos.matrix.part_below(0.0), &mut slack, &mut columns, search.context.monitor())?;
        drop((lanczos, slack));
        let share = (fullness * added as f64 / at.v.width as f64).sqrt();
        self.place(at.widened(&shape, &Tall::new(added, backend.read(&columns)?), share));
        self.schedule.restart(self.schedule.steps);
        Ok(true)
    }

    fn update_multipliers(&mut self, _: &Penalties) {
        let ratios = self.form.folded.next_ratios(self.multipliers(), &self.descent.function.stiffness);
        if ratios != self.ratios {
            self.descent.function.set_sets(self.form.folded.sets(&ratios));
            self.ratios = ratios;
        }
        if !self.is_far {
            self.descent.function.update_multipliers();
            self.before.weights.clone_from(&self.duals.weights);
            self.before.of_nulls.clone_from(&self.duals.of_nulls);
        }
    }
}
