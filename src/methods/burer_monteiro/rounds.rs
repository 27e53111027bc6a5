//! The outer loop. A round minimises φ(X) = q₀ + Σ γᵢqᵢ + σᵢqᵢ²/2 roughly, where an inequality's term is flat once
//! γᵢ + σᵢqᵢ < 0. Then X is certified, or gains columns, or else γ becomes w = Π(γ + σq).

use std::rc::Rc;

use super::DEFAULTS;
use super::penalties::{Penalties, Violations};
use crate::certificate::{Measured, Spectrum};
use crate::methods::{Budget, Outcome, Reason, Search, Tried};
use crate::run::{Halt, Stall, Step};

/// How a minimiser's round ended.
#[derive(Default)]
pub struct Round {
    pub error: f64,
    pub objective: f64,
    /// Its point, if the host has measured that.
    pub point: Option<Rc<Measured>>,
    pub violations: Option<Violations>,
    /// It is time to try the certificate, or else to see whether X lacks columns.
    pub is_ready: bool,
    pub is_worth_a_look: bool,
    /// An eigenvalue of A(w) above minus the first may be the doing of the other errors. One above minus the second
    /// is within the tolerance.
    pub noise: f64,
    pub harmless: f64,
    /// Its work, and the most that the error may take to halve.
    pub work: usize,
    pub patience: usize,
    /// Why the minimiser can go no further.
    pub ending: Option<Reason>,
}

pub trait Minimiser {
    fn minimise(&mut self, search: &mut Search<'_>, penalties: &mut Penalties, budget: &mut Budget) -> Step<Round>;

    /// The current point, on the host.
    fn measure(&mut self, search: &mut Search<'_>) -> Step<Rc<Measured>>;

    fn certify(&mut self, search: &mut Search<'_>, point: &Rc<Measured>) -> Step<Tried> {
        search.certify(point)
    }

    /// Aims lower, after the certificate has refused this point. Returns whether it can.
    fn sharpen(&mut self, search: &Search<'_>, point: &Measured) -> bool;

    /// X has room already for any eigenvalue of A(w) this deep.
    fn has_spare_columns(&mut self, _depth: f64) -> Step<bool> {
        Ok(false)
    }

    /// A short look for an eigenvalue of A(w) below −level.
    fn spectrum(&mut self, search: &mut Search<'_>, level: f64) -> Step<Spectrum>;

    /// Makes room for that eigenvalue, with up to this multiple of the columns. Returns whether X has changed.
    fn widen(&mut self, search: &mut Search<'_>, spectrum: Spectrum, growth: f64) -> Step<bool>;

    /// γ ← w, with these penalties from now on.
    fn update_multipliers(&mut self, _penalties: &Penalties) {}
}

pub fn run(
    inner: &mut dyn Minimiser,
    search: &mut Search,
    penalties: &mut Penalties,
    budget: &mut Budget,
) -> Step<Outcome> {
    let outcome = take_rounds(inner, search, penalties, budget);
    if outcome.as_ref().is_err_and(Halt::is_a_request) {
        inner.measure(search)?;
    }
    outcome
}

fn take_rounds(
    inner: &mut dyn Minimiser,
    search: &mut Search,
    penalties: &mut Penalties,
    budget: &mut Budget,
) -> Step<Outcome> {
    let mut stall = Stall::HALVING;
    loop {
        let round = inner.minimise(search, penalties, budget)?;
        let is_due = search.wants_bound(round.objective, round.error)
            || search.has_earned_a_bound(budget, round.point.is_some());
        if round.ending.is_none() && !round.is_ready && is_due {
            let point = round.point.clone().map_or_else(|| inner.measure(search), Ok)?;
            search.bound_on_the_way(&point, round.error)?;
        }
        search.check_cutoff()?;
        let (mut point, is_spent) = (round.point, budget.is_spent(search.context.effort()));
        let mut is_stalled = stall.update(round.error, round.work) > round.patience;
        // A depth of zero asks for columns that are wholly unused.
        let depth = move |own: f64| {
            if is_stalled || (round.is_ready && own > DEFAULTS.settled * round.noise) { 0.0 } else { own }
        };
        let (mut spectrum, level) = (None, round.noise.max(round.harmless));
        if round.ending.is_none() && round.is_ready {
            let point = match point.clone() {
                Some(measured) => measured,
                None => Rc::clone(point.insert(inner.measure(search)?)),
            };
            match inner.certify(search, &point)? {
                Tried::Accepted(candidate) => return Ok(Outcome::Converged(candidate)),
                Tried::Refused(found) => spectrum = found.filter(|found| found.estimate < -round.noise),
            }
        } else if round.ending.is_none()
            && (is_stalled || round.is_worth_a_look)
            && !inner.has_spare_columns(depth(level))?
        {
            spectrum = Some(inner.spectrum(search, level)?).filter(|found| found.estimate < -level);
        }
        if let Some(spectrum) = spectrum {
            log::debug!("an eigenvalue of {:.1e}, against {level:.1e}", spectrum.estimate);
            point
                .iter()
                .for_each(|at| search.incumbent.note_eigenvalue(search.context.certifier, at, spectrum.estimate));
            let growth = (-spectrum.estimate / round.harmless).sqrt();
            if !is_spent
                && !inner.has_spare_columns(depth(-spectrum.estimate))?
                && inner.widen(search, spectrum, growth)?
            {
                stall = Stall::HALVING;
                continue;
            }
        }
        is_stalled |= point.as_ref().is_some_and(|point| round.is_ready && !inner.sharpen(search, point));
        round.violations.iter().for_each(|violations| penalties.update(violations));
        if is_stalled || is_spent || round.ending.is_some() {
            let point = point.map_or_else(|| inner.measure(search), Ok)?;
            return Ok(Outcome::HandOver(point, round.ending.unwrap_or(Reason::Stalled)));
        }
        inner.update_multipliers(penalties);
    }
}
