//! Keeps the penalties and the preconditioner in step with V.

use super::{DEFAULTS, Penalties, QuasiNewton, Slopes};
use crate::Result;
use crate::certificate::Scales;
use crate::linalg::{mean, norm};
use crate::run::Step;

impl QuasiNewton<'_> {
    /// Takes the scales of the errors at V, whose rows have these norms.
    pub(super) fn rescale(&mut self, row_norms: &[f64]) -> Result<()> {
        let (limits, folded, at) = (&self.form.context.certifier.limits, &self.form.folded, self.multipliers());
        let (mut forms, cost) = (self.descent.forms()?, folded.cost(at));
        forms[0] += 2.0 * cost;
        let mut scales = Scales::from_forms(self.form.qmp(), limits, row_norms, &forms);
        if folded.qmp.is_some() {
            let objective = forms[0] / 2.0 + self.form.qmp().objective().constant;
            scales.gap = scales.gap.max(objective.abs().min(scales.functions[0] + cost.abs()));
            scales.gradient = scales.gradient.hypot(folded.add_terms(at, limits.floor, &mut scales.functions));
        }
        self.scales = scales;
        Ok(())
    }

    /// Brings what the host knows of V up to date, and matches the least penalties to the curvature of q(γ, ·).
    fn survey(&mut self, penalties: &mut Penalties) -> Result<()> {
        let (form, v) = (self.form, self.descent.v()?);
        let row_norms = v.row_norms();
        self.rescale(&row_norms)?;
        let old = std::mem::take(&mut self.slopes).squares;
        self.slopes = Slopes::at(form, &v, &row_norms);
        let changes = old.iter().zip(&self.slopes.squares);
        penalties.rescale(changes.map(|(old, new)| if *new > 0.0 { old / new } else { 1.0 }));
        // Beside penalties, the manifold's multipliers would only flatten the sizes.
        let weights = if self.can_restore() { self.duals.weights.clone() } else { self.all_weights()? };
        self.curvatures = form.curvatures(&weights);
        let mut matched = if weights == self.before.weights {
            self.curvatures.clone()
        } else {
            form.curvatures(&self.before.weights)
        };
        matched.iter_mut().zip(&form.objective_sizes).for_each(|(own, &least)| *own = own.max(least));
        let mut base = self.slopes.penalties(form, &matched);
        form.folded.squares().for_each(|(at, compliance)| base[at] = base[at].max(DEFAULTS.stiff_squares / compliance));
        // Turning V against a null vector's multiplier u has the curvature −‖u‖²/(σ‖V‖²), and would reverse u in each round.
        let (over_turning, most) =
            (DEFAULTS.null_penalty.0, DEFAULTS.null_penalty.1 * mean(&form.objective_sizes).unwrap_or(0.0));
        for (null, u) in form.nulls.iter().zip(self.duals.of_nulls.chunks_exact(v.width)) {
            let steady = over_turning * (norm(u) / norm(&row_norms)).powi(2) / self.curvature();
            base[null.function] = base[null.function].max(steady.min(most));
        }
        penalties.raise_to(base);
        // The gradient's rounding follows its terms, which the multipliers or squares may make far larger than the objective's.
        let of_squares: f64 =
            form.folded.squares().map(|(function, compliance)| self.slopes.squares[function] / compliance).sum();
        let excess = (self.curvature() + DEFAULTS.penalty_share * of_squares / row_norms.len() as f64) * self.scales.x
            / self.scales.gradient;
        if self.reach > 0.0 && excess.is_finite() {
            self.reach = DEFAULTS.reach_of_f32 * (excess / DEFAULTS.excess_in_reach).max(1.0);
            if !self.may_recentre {
                self.schedule.reach = self.reach;
            }
        }
        Ok(())
    }

    /// Surveys V when γ or slow steps have doubled, and renews the preconditioner if the penalties have changed.
    pub(super) fn refresh(&mut self, penalties: &mut Penalties) -> Step<()> {
        let (steps, dual_size) = (self.schedule.steps, norm(&self.before.weights).hypot(norm(&self.before.of_nulls)));
        let is_stale = self.next_survey == 0 || self.is_far || (self.is_slow && steps >= self.next_survey);
        let is_due = is_stale || !(0.5..2.0).contains(&(dual_size / self.dual_size));
        if is_due {
            self.survey(penalties)?;
            (self.dual_size, self.next_survey) = (dual_size, 2 * steps + 1);
        }
        if is_due || penalties.values != self.penalties {
            self.penalties.clone_from(&penalties.values);
            let given = [&self.all_weights()?[..], &self.penalties, &self.curvatures];
            self.descent.set_penalties(&self.slopes, given)?;
        }
        if self.form.folded.squares().next().is_some() {
            let (v, curvature) = (self.descent.v()?, mean(&self.form.curvatures(&self.duals.weights)).unwrap_or(0.0));
            self.descent.preconditioner.weigh_columns(self.descent.function.backend(), &v, curvature);
        }
        Ok(())
    }
}
