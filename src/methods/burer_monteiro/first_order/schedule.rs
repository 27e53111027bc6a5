//! When first-order steps are looked at, certified and given up.

use super::DEFAULTS;
use crate::Phase;
use crate::backend::Backend;
use crate::certificate::{Errors, Measured};
use crate::linalg::{Lanczos, Operator, Shape, Tall};
use crate::methods::burer_monteiro::rounds::Round;
use crate::methods::{Budget, Context, Line, Reason, Search};
use crate::run::{Halt, Step};

/// The state after some steps, from sums on the back end.
pub struct Estimate {
    pub objective: f64,
    pub errors: Errors,
    /// ‖R‖/‖X‖, and the negative eigenvalue that would cost a relative gap of 1.
    pub drift: f64,
    pub eigenvalue_per_error: f64,
}

pub struct Schedule {
    /// The least error that the steps reach with ease, that at which to try the certificate, and the last.
    pub reach: f64,
    pub goal: f64,
    pub error: f64,
    /// At this width.
    pub steps: usize,
    next_look: usize,
    next_try: usize,
}

impl Schedule {
    pub fn new(search: &Search<'_>, reach: f64) -> Self {
        Self {
            reach,
            goal: search.target.max(reach),
            error: f64::INFINITY,
            steps: 0,
            next_look: DEFAULTS.first_look,
            next_try: usize::MAX,
        }
    }

    /// Counts on from these steps at the width. The next look is when they have doubled.
    pub fn restart(&mut self, steps: usize) {
        (self.steps, self.next_look) = (steps, 2 * steps.max(DEFAULTS.first_look));
    }

    /// Ends a round of this many steps at this width, and reports it.
    pub fn round(
        &mut self,
        (search, budget): (&Search<'_>, &mut Budget),
        (work, rank): (usize, usize),
        Estimate { objective, mut errors, drift, eigenvalue_per_error }: Estimate,
        x: &dyn Fn() -> Option<Tall>,
    ) -> Step<Round> {
        errors.gap = errors.gap.max(DEFAULTS.gap_per_drift * drift / eigenvalue_per_error);
        (self.error, self.steps) = (errors.worst(), self.steps + work);
        search.report(Line { phase: Phase::FirstOrder, rank, objective: Some(objective), errors: Some(errors), x })?;
        budget.renew(search.context.effort(), self.error);
        let is_worth_a_look = self.steps >= self.next_look;
        if is_worth_a_look {
            self.next_look *= 2;
        }
        let is_out_of_digits = self.error <= self.reach && search.context.certifier.tolerance < self.reach;
        Ok(Round {
            error: self.error,
            objective,
            is_ready: self.error <= if self.steps >= self.next_try { search.target } else { self.goal },
            is_worth_a_look,
            harmless: eigenvalue_per_error * search.target.max(self.reach),
            work,
            patience: DEFAULTS.idle_steps + (DEFAULTS.idle_share * self.steps as f64) as usize,
            ending: is_out_of_digits.then_some(Reason::Stalled),
            ..Round::default()
        })
    }

    pub fn sharpen(&mut self, search: &Search<'_>, refused: &Measured) -> bool {
        self.goal = self.error * (0.5 * search.target / refused.error()).min(0.5);
        self.next_try = (DEFAULTS.retry * self.steps as f64) as usize;
        self.goal >= 0.1 * self.reach
    }

    /// A column counts as gone when its squared entries are below this share of their row's.
    pub fn faint(&self) -> f64 {
        self.error.min(DEFAULTS.faint_column)
    }
}

/// A Lanczos run that would show an eigenvalue below −level, in an operator of about this size.
pub fn look<'b>(
    search: &mut Search<'_>,
    (backend, len): (&'b dyn Backend, usize),
    operator: &mut Operator<'_>,
    [size, level]: [f64; 2],
) -> Step<Lanczos<'b>> {
    let steps = (DEFAULTS.look_effort * (size / level).sqrt()) as usize;
    let mut lanczos = Lanczos::new(backend, len, 0);
    lanczos.restart_from_noise(&mut search.random);
    lanczos.extend(operator, steps.clamp(DEFAULTS.look_steps.0, DEFAULTS.look_steps.1), search.context.monitor())?;
    log::debug!("a look finds {:.1e} against {level:.1e} in {} steps", lanczos.matrix.lowest(), lanczos.steps());
    Ok(lanczos)
}

/// Halts if a GPU is the better place for a factor of this shape.
pub fn check_place(context: &Context<'_>, shape: &Shape) -> Step<()> {
    if context.placement.gpu_width.is_some_and(|least| shape.width >= least) {
        Err(Halt::Outgrown(shape.width))
    } else {
        Ok(())
    }
}
