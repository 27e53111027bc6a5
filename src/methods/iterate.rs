//! A point (X, γ) on the device that is as accurate as f64, whatever the kernels' precision.
//!
//! The host measures an anchor (X₀, γ₀) in f64. From there the device tracks only changes, in units
//! of the anchor's residual: X = X₀ + unit·Δ, and the Lagrangian's gradient is unit·R. Each update
//! errs relative to the size of its own step, so f32 gains four digits before it needs a new anchor.

use std::rc::Rc;

use super::{Context, DEFAULTS, Line, Search, signed_weights};
use crate::backend::{Recurrence, Scalars, Slot, Vector};
use crate::certificate::{Errors, Measured, Scales};
use crate::linalg::{Tall, add_row, worst};
use crate::operators::Assembled;
use crate::run::{Halt, Step};
use crate::{Phase, Precision, Result};

pub struct Iterate<'a> {
    context: &'a Context<'a>,
    pub anchor: Rc<Measured>,
    /// What the errors are relative to.
    pub scales: Scales,
    pub unit: f64,
    /// X, rounded to the kernels' precision. It only enters the constraints' gradients.
    pub x: Vector,
    change: Vector,
    /// R.
    pub gradient: Vector,
    /// ‖R‖, which whoever changes R keeps up to date.
    pub gradient_norm: f64,
    /// 1, then γ.
    pub weights: Vec<f64>,
    /// q₀(X) … q_m(X).
    pub values: Vec<f64>,
    /// A(γ).
    pub matrix: Assembled,
    /// Those weights on the device, which follow the moves that the host has not read.
    device_weights: Vector,
    /// The change of γ and of each function in those moves, in units.
    unread_dual: Vector,
    pub unread_values: Vector,
    per_function: Vector,
    age: usize,
    recentre_below: f64,
    is_leaving_the_origin: bool,
}

impl<'a> Iterate<'a> {
    /// At a point of k columns.
    pub fn new(context: &'a Context<'a>, anchor: Rc<Measured>) -> Self {
        let [x, change, gradient] = [(); 3].map(|()| context.backend().zeros(anchor.x.values.len()));
        let mut iterate = Self {
            context,
            scales: anchor.residuals.scales.clone(),
            is_leaving_the_origin: anchor.x.is_zero(),
            anchor,
            unit: 1.0,
            x,
            change,
            gradient,
            gradient_norm: 0.0,
            weights: Vec::new(),
            values: Vec::new(),
            matrix: context.device.new_assembled(),
            device_weights: context.device.new_weights(),
            unread_dual: context.device.new_weights(),
            unread_values: context.device.new_weights(),
            per_function: context.device.new_weights(),
            age: 0,
            recentre_below: 0.0,
        };
        iterate.load(DEFAULTS.gain_of_an_anchor);
        iterate
    }

    fn load(&mut self, gain: f64) {
        let (backend, residuals) = (self.context.backend(), &self.anchor.residuals);
        let constraints = self.context.qmp().constraints().zip(&residuals.values[1..]);
        let violation = worst(constraints.map(|(function, &value)| function.violation(value)));
        self.unit = residuals.gradient_norm.max(violation).max(1e-16 * residuals.scales.x);
        backend.write(&mut self.x, 1.0, &self.anchor.x.values);
        backend.write(&mut self.gradient, 1.0 / self.unit, &residuals.gradient.values);
        backend.add(&mut self.change, 0.0, &[]);
        self.gradient_norm = residuals.gradient_norm / self.unit;
        (self.weights, self.values) = (self.anchor.weights.clone(), residuals.values.clone());
        (self.age, self.recentre_below) = (0, gain * self.anchor.error().min(1.0));
        self.assemble();
    }

    fn assemble(&mut self) {
        self.context.backend().write(&mut self.device_weights, 1.0, &self.weights);
        self.context.device.assemble(&mut self.matrix, &self.device_weights);
    }

    /// γ += unit·δ, where δ has an entry for each function and a zero for the objective.
    pub fn move_dual(&mut self, step: &[f64]) {
        self.context.backend().write(&mut self.per_function, 1.0, step);
        self.context.device.gradient(&mut self.gradient, 1.0, &self.per_function, &self.x);
        add_row(&mut self.weights, self.unit, step);
        self.assemble();
    }

    /// The same for a δ on the device. The host sees it when it [catches up](Self::catch_up).
    pub fn enqueue_dual(&mut self, step: &Vector) {
        let (backend, device) = (self.context.backend(), self.context.device);
        device.gradient(&mut self.gradient, 1.0, step, &self.x);
        backend.add(&mut self.unread_dual, 1.0, &[(1.0, step)]);
        backend.add(&mut self.device_weights, 1.0, &[(self.unit, step)]);
        device.assemble(&mut self.matrix, &self.device_weights);
    }

    /// X += scale·unit·D, which leaves each function's slope along D in `per_function`.
    fn shift(&mut self, scale: f64, step: &Vector) {
        let (backend, length) = (self.context.backend(), scale * self.unit);
        backend.add(&mut self.change, 1.0, &[(scale, step)]);
        backend.add(&mut self.x, 1.0, &[(length / 2.0, step)]);
        self.context.device.slopes(&mut self.per_function, &self.x, step);
        backend.add(&mut self.x, 1.0, &[(length / 2.0, step)]);
        self.age += 1;
    }

    /// X += scale·unit·D. The caller updates R. Returns the change of each function.
    pub fn move_primal(&mut self, scale: f64, step: &Vector) -> Result<Vec<f64>> {
        self.shift(scale, step);
        let mut changes = self.context.backend().read(&self.per_function)?;
        changes.iter_mut().for_each(|change| *change *= scale * self.unit);
        add_row(&mut self.values, 1.0, &changes);
        Ok(changes)
    }

    /// X += unit·D, with R. The host sees it when it [catches up](Self::catch_up).
    pub fn enqueue_primal(&mut self, step: &Vector) {
        self.context.device.apply(&mut self.gradient, 1.0, &self.matrix, step, None);
        self.shift(1.0, step);
        self.context.backend().add(&mut self.unread_values, 1.0, &[(1.0, &self.per_function)]);
    }

    /// Brings γ, the values and ‖R‖ up to date, for one read-back. Returns the scalars, which come with it.
    pub fn catch_up(&mut self) -> Result<Scalars> {
        let backend = self.context.backend();
        backend.dot(&self.gradient, &self.gradient, Recurrence::Store(Slot::First));
        let (scalars, changes) = backend.read_all(&[&self.unread_dual, &self.unread_values])?;
        self.gradient_norm = scalars[Slot::First].sqrt();
        add_row(&mut self.weights, self.unit, &changes[0]);
        add_row(&mut self.values, self.unit, &changes[1]);
        backend.write(&mut self.device_weights, 1.0, &self.weights);
        for unread in [&mut self.unread_dual, &mut self.unread_values] {
            backend.add(unread, 0.0, &[]);
        }
        Ok(scalars)
    }

    /// Estimates, until the next measurement.
    pub fn errors(&self) -> Errors {
        let gradient_norm = self.unit * self.gradient_norm;
        let scales = &self.scales;
        let errors = scales.errors(self.context.qmp(), &self.values, &self.weights[1..], gradient_norm);
        // The objective may have outgrown its size at the anchor.
        let moved = (self.values[0] - self.anchor.residuals.values[0]).abs();
        Errors { gap: errors.gap * (scales.gap / moved).min(1.0), ..errors }
    }

    /// Downloads X.
    pub fn current_x(&self) -> Result<Tall> {
        let mut values = self.context.backend().read(&self.change)?;
        crate::backend::cpu::stream::combine(&mut values, Some(self.unit), &[(1.0, &self.anchor.x.values)], false);
        Ok(Tall::new(self.anchor.x.width, values))
    }

    /// The error has fallen as far as this anchor can be trusted, or as far as is wanted.
    pub fn wants_anchor(&self, target: f64) -> bool {
        self.errors().worst() <= self.recentre_below.max(target) || self.age >= DEFAULTS.oldest_anchor
    }

    /// Measures the current point on the host.
    pub fn measure(&self, search: &mut Search<'_>) -> Result<Rc<Measured>> {
        Ok(search.measure(self.current_x()?, &signed_weights(self.context.qmp(), &self.weights[1..])[1..]))
    }

    /// Makes a measurement of the current point the anchor.
    pub fn recentre(&mut self, anchor: Rc<Measured>) {
        (self.scales, self.anchor, self.is_leaving_the_origin) = (anchor.residuals.scales.clone(), anchor, false);
        let is_f64 = self.context.backend().precision() == Precision::F64;
        self.load(if is_f64 { 1e-13 } else { DEFAULTS.gain_of_an_anchor });
    }

    /// The scales of an anchor at X = 0 are far too small, so f32 would run out of digits before the errors seemed to
    /// fall. This guesses them from ‖X‖ until X has settled.
    pub fn outgrow_the_origin(&mut self) -> Result<()> {
        if !self.is_leaving_the_origin {
            return Ok(());
        }
        let (context, at_origin) = (self.context, &self.anchor.residuals);
        context.backend().dot(&self.x, &self.x, Recurrence::Store(Slot::First));
        let length = context.backend().read_scalars()?[Slot::First].sqrt();
        self.scales = at_origin.scales.grown(context.model(), length, self.values[0] - at_origin.values[0]);
        self.is_leaving_the_origin = self.errors().worst() > DEFAULTS.settled_error;
        // The host has all the digits and cannot be lost, so it needs no anchor on the way.
        if context.runs_on_host() {
            self.recentre_below = 0.0;
        }
        Ok(())
    }

    pub fn report(&self, search: &Search<'_>, phase: Phase) -> Step<()> {
        let x = || self.current_x().ok();
        let (rank, objective) = (self.anchor.x.width, Some(self.values[0]));
        search.report(Line { phase, rank, objective, errors: Some(self.errors()), x: &x })
    }

    /// Passes a result on. If it is a request to stop, the current point is measured first.
    pub fn salvage<T>(&self, search: &mut Search<'_>, result: Step<T>) -> Step<T> {
        if result.as_ref().is_err_and(Halt::is_a_request) && self.age > 0 {
            self.measure(search)?;
        }
        result
    }
}
