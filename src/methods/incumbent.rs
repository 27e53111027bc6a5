//! The best points and the best bound so far, for when the solve stops.

use std::rc::{Rc, Weak};

use super::{Candidate, DEFAULTS};
use crate::certificate::{Bound, BoundSearch, Certifier, Measured, Residuals};
use crate::run::Step;

#[derive(Default)]
pub struct Incumbent {
    /// The point of least error, and that error.
    pub best: Option<Rc<Measured>>,
    best_error: f64,
    pub latest: Option<Rc<Measured>>,
    /// Among the feasible points of the problem itself, the one of least objective.
    pub feasible: Option<Rc<Measured>>,
    /// A point whose certificate holds, though a method went on from it.
    pub proved: Option<Candidate>,
    /// In the units of the scaled QMP.
    pub bound: Option<Bound>,
    /// The last point that gave a bound.
    bounded: Weak<Measured>,
}

impl Incumbent {
    pub fn add(&mut self, certifier: &Certifier<'_>, point: &Rc<Measured>) {
        if !point.error().is_finite() {
            return;
        }
        if self.best.is_none() || point.error().min(DEFAULTS.telling_error) <= self.best_error {
            (self.best, self.best_error) = (Some(Rc::clone(point)), point.error());
        }
        let Residuals { values, errors, .. } = &point.residuals;
        let is_better = self.feasible.as_ref().is_none_or(|known| values[0] <= known.residuals.values[0]);
        if is_better && errors.feasibility <= certifier.tolerance && certifier.model.is_a_point(&point.x) {
            self.feasible = Some(Rc::clone(point));
        }
        self.latest = Some(Rc::clone(point));
    }

    pub fn add_certificate(&mut self, certifier: &Certifier<'_>, found: &Candidate) {
        let bound = found.certificate.bound.zip(found.certificate.proof);
        self.add_bound(bound.map(|(own, proof)| Bound { value: certifier.model.scaled_objective(own), proof }));
        if found.is_optimal() || (found.is_proved() && !self.proved.as_ref().is_some_and(Candidate::is_optimal)) {
            self.proved = Some(found.clone());
        }
    }

    pub fn add_bound(&mut self, bound: Option<Bound>) {
        self.bound = self.bound.into_iter().chain(bound).max_by(|a, b| a.value.total_cmp(&b.value));
    }

    /// Counts a negative eigenvalue of A(γ) among a point's errors, so that a later point can displace it.
    pub fn note_eigenvalue(&mut self, certifier: &Certifier<'_>, point: &Rc<Measured>, eigenvalue: f64) {
        if self.best.as_ref().is_some_and(|best| Rc::ptr_eq(best, point)) {
            self.best_error = self.best_error.max(-eigenvalue / certifier.curvature_scale(&point.residuals));
        }
    }

    /// Proves a bound from this point, unless that has been done.
    pub fn bound_from(&mut self, certifier: &Certifier<'_>, point: &Rc<Measured>) -> Step<()> {
        if !std::mem::replace(&mut self.bounded, Rc::downgrade(point)).ptr_eq(&self.bounded) {
            self.add_bound(certifier.rough_bound(point, BoundSearch::Rough)?);
        }
        Ok(())
    }
}
