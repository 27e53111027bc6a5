//! The best points and the best bound that a solve has seen, for when it stops.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use super::context::{Certified, Context};
use crate::Status;
use crate::certificate::{Bound, Judge, Measured};
use crate::run::monitor::Step;

/// Errors above this say nothing, and then the later point is the better start.
const TELLING: f64 = 0.3;

/// The multiplications after which a solve is long enough to prove bounds on its way: about a second.
const LONG_SOLVE: f64 = 1e9;

/// The products with a single column between two such bounds: ten times what one takes. The wait also grows
/// with the solve.
const BOUND_EVERY: f64 = 15_000.0;

#[derive(Default)]
pub struct Seen {
    /// The point of least error, with that error.
    best: RefCell<Option<(f64, Rc<Measured>)>>,
    latest: RefCell<Option<Rc<Measured>>>,
    /// Among the feasible points of the problem itself, the one of least objective.
    feasible: RefCell<Option<Rc<Measured>>>,
    proved: RefCell<Option<Certified>>,
    /// In the units of the scaled QMP.
    bound: Cell<Option<Bound>>,
    /// The last point that gave a bound.
    bounded: RefCell<Weak<Measured>>,
    /// The products that bounds have taken, and the solve's own work at which the next is due.
    spent: Cell<f64>,
    due: Cell<f64>,
}

impl Seen {
    pub fn add(&self, judge: &Judge<'_>, point: &Rc<Measured>) {
        if !point.error().is_finite() {
            return;
        }
        if self.best.borrow().as_ref().is_none_or(|best| point.error().min(TELLING) <= best.0) {
            self.best.replace(Some((point.error(), Rc::clone(point))));
        }
        let is_better = self.feasible().is_none_or(|known| point.residuals.values[0] <= known.residuals.values[0]);
        if is_better && point.residuals.errors.feasibility <= judge.tolerance && judge.model.is_a_point(&point.x) {
            self.feasible.replace(Some(Rc::clone(point)));
        }
        self.latest.replace(Some(Rc::clone(point)));
    }

    pub fn add_certificate(&self, judge: &Judge<'_>, found: &Certified) {
        let bound = found.certificate.bound.zip(found.certificate.proof);
        self.add_bound(bound.map(|(own, proof)| Bound { value: judge.model.scaled_objective(own), proof }));
        let is_optimal = |found: &Certified| found.certificate.proves == Some(Status::Optimal);
        if is_optimal(found)
            || (found.certificate.proves.is_some() && self.proved().is_none_or(|old| !is_optimal(&old)))
        {
            self.proved.replace(Some(found.clone()));
        }
    }

    fn add_bound(&self, bound: Option<Bound>) {
        self.bound.set(self.bound().into_iter().chain(bound).max_by(|a, b| a.value.total_cmp(&b.value)));
    }

    /// Records that A(γ) has this negative eigenvalue at a point, so that a later one can displace it.
    pub fn discredit(&self, judge: &Judge<'_>, point: &Rc<Measured>, eigenvalue: f64) {
        if let Some((error, _)) = self.best.borrow_mut().as_mut().filter(|best| Rc::ptr_eq(&best.1, point)) {
            *error = error.max(-eigenvalue / judge.curvature_scale(&point.residuals));
        }
    }

    /// Proves a bound from this point, unless that has been done.
    pub fn bound_from(&self, judge: &Judge<'_>, point: &Rc<Measured>) -> Step<()> {
        if !self.bounded.replace(Rc::downgrade(point)).ptr_eq(&Rc::downgrade(point)) {
            self.add_bound(judge.aside(|| judge.rough_bound(point))?);
        }
        Ok(())
    }

    /// The same if the solve is long, and has done enough since the last time.
    pub fn track_bound(&self, context: &Context<'_>, point: &Rc<Measured>) -> Step<()> {
        let (judge, products) = (context.judge, &context.monitor().products);
        let columns = (products.get() - self.spent.get()) * point.x.width as f64;
        let is_long = columns * judge.host.layout.product_cost() as f64 >= LONG_SOLVE;
        // Without a manifold a bound may take longer than all the effort that is allowed.
        let is_welcome = context.budget.get().effort.is_infinite() || judge.model.covering().is_some();
        if is_long
            && is_welcome
            && judge.has_quick_proofs()
            && columns >= self.due.get().max(BOUND_EVERY)
            && context.auxiliary().is_none()
        {
            let before = products.get();
            self.bound_from(judge, point)?;
            self.spent.set(self.spent.get() + products.get() - before);
            self.due.set((columns + BOUND_EVERY).max(1.5 * columns));
        }
        Ok(())
    }

    pub fn best(&self) -> Option<Rc<Measured>> {
        self.best.borrow().as_ref().map(|best| Rc::clone(&best.1))
    }

    pub fn latest(&self) -> Option<Rc<Measured>> {
        self.latest.borrow().clone()
    }

    pub fn feasible(&self) -> Option<Rc<Measured>> {
        self.feasible.borrow().clone()
    }

    /// A point whose certificate holds, though a method went on from it.
    pub fn proved(&self) -> Option<Certified> {
        self.proved.borrow().clone()
    }

    pub fn bound(&self) -> Option<Bound> {
        self.bound.get()
    }
}
