//! When `auto` turns to the interior-point method.
//!
//! Its cost is known beforehand, and that of the low-rank methods is not. So those run until they have spent about
//! what it would, which at worst doubles the better one's time. All is in [`Context::effort`], never in seconds.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use crate::certificate::Measured;
use crate::methods::budget::Budget;
use crate::methods::context::{Certified, Context};
use crate::methods::interior_point::InteriorPoint;
use crate::methods::outcome::{Outcome, Reason};
use crate::model::Model;
use crate::run::limits::check_memory;
use crate::run::monitor::Step;

/// A problem that would need more than this, a few minutes of one core, keeps its linear memory.
const MOST_BYTES: u64 = 1 << 30;
const MOST_MULTIPLICATIONS: f64 = 2e12;

/// The multiplications of a dense product that take as long as a unit of effort.
const DENSE_SPEED: f64 = 12.0;

/// The low-rank methods always get this much, some hundredths of a second. On an easy problem they end at
/// a lower rank than the path does.
const LEAST_TRIAL: f64 = 2e7;

/// Below this error they go on beyond their trial, for as long as this share of it halves the error.
const CONVERGING: f64 = 1e-3;
const STEADY: f64 = 0.25;

/// They get this many times more on a back end that was chosen for them.
const ON_A_DEVICE: f64 = 30.0;

/// With penalised constraints they seldom end in fewer passes over the data than this.
const FEWEST_PASSES: f64 = 3000.0;

/// After the path a method gets one more trial, or this many if the path came near to no optimum.
const LAST_RESORT: f64 = 30.0;

/// The low-rank methods get at least this much, since a tiny problem of badly scaled data takes many cheap steps.
const LEAST_AFTER_THE_PATH: f64 = 1e8;

/// A method that is then converging gets this many trials for each gain, since its last rounds cost the most.
const WHILE_CONVERGING: f64 = 4.0;

/// At this error the path has shown that there is an optimum, and about where.
const NEAR: f64 = 1e-4;

/// An error this small is the limit of f64, for any method.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Untried,
    /// The path has been followed, and its multipliers are in use.
    Followed,
    /// The low-rank methods have taken over again.
    Left,
}

pub struct Choice<'a> {
    context: &'a Context<'a>,
    is_allowed: bool,
    /// The effort before this form of the problem.
    spent: f64,
    /// The method's estimated effort, if the problem can afford it.
    cost: OnceCell<Option<f64>>,
    method: RefCell<Option<InteriorPoint>>,
    /// Where the low-rank methods were cut short, and with which penalties.
    interrupted: RefCell<Option<Rc<Measured>>>,
    pub penalties: RefCell<Option<Vec<f64>>>,
    /// The path's point that came nearest to a certificate.
    pub nearest: OnceCell<Rc<Measured>>,
    pub state: Cell<State>,
    /// The path came near to an optimum.
    pub is_near: Cell<bool>,
}

/// The effort of the path, if the problem can afford it.
fn estimate(model: &Model<'_>) -> Option<f64> {
    // A large problem does not even pay for the estimate.
    let fits = |order: usize| order as u64 <= (MOST_BYTES / 16).isqrt();
    let is_small = fits(model.qmp.m()) && fits(model.blocks().order(model.blocks().largest));
    let cost = is_small.then(|| InteriorPoint::estimate(&model.qmp))?;
    log::debug!("the interior-point method would take {cost:?}");
    let is_affordable = cost.bytes <= MOST_BYTES && cost.multiplications <= MOST_MULTIPLICATIONS;
    (is_affordable && check_memory(cost.bytes, "").is_ok()).then_some(cost.multiplications / DENSE_SPEED)
}

/// The path costs less than a start of the low-rank methods, if a pass over the data takes this effort.
pub fn is_for_the_path(model: &Model<'_>, pass: f64) -> bool {
    model.covering().is_none() && estimate(model).is_some_and(|cost| cost.max(LEAST_TRIAL) < FEWEST_PASSES * pass)
}

/// A trial from this effort on, and more while the method converges steadily.
fn one_trial(spent: f64, trial: f64) -> Budget {
    Budget::until(spent + trial).or_while_gaining(STEADY * trial, CONVERGING)
}

impl<'a> Choice<'a> {
    pub fn new(context: &'a Context<'a>, is_allowed: bool) -> Self {
        Self {
            context,
            is_allowed,
            spent: context.effort(),
            cost: OnceCell::new(),
            method: RefCell::default(),
            interrupted: RefCell::default(),
            penalties: RefCell::default(),
            nearest: OnceCell::new(),
            state: Cell::new(State::Untried),
            is_near: Cell::new(false),
        }
    }

    /// The effort that the low-rank methods get before the path, if that is an option.
    fn trial(&self) -> Option<f64> {
        let cost = self.cost.get_or_init(|| self.is_allowed.then(|| estimate(self.context.judge.model)).flatten());
        cost.map(|cost| cost.max(LEAST_TRIAL) * if self.context.runs_on_host() { 1.0 } else { ON_A_DEVICE })
    }

    /// The trial would be too short to be of use.
    pub fn goes_first(&self) -> bool {
        let (context, columns) = (self.context, self.context.qmp().k as f64 + 2.0);
        self.is_allowed
            && context.runs_on_host()
            && is_for_the_path(context.judge.model, context.effort_of(1.0, columns))
    }

    /// The method is still to be had, and might improve on this point.
    pub fn is_open(&self, point: &Measured) -> bool {
        let is_at_limit = (self.context.judge.tolerance..ROUNDING).contains(&point.error());
        self.state.get() == State::Untried && !is_at_limit && self.trial().is_some()
    }

    /// Limits the low-rank methods to their trial.
    pub fn start_trial(&self) {
        if let Some(trial) = self.trial().filter(|_| self.state.get() == State::Untried) {
            self.context.budget.set(one_trial(self.spent, trial));
        }
    }

    /// Limits a stage after the path to some trials, or to `least` if that is more, unless it converges.
    fn allow(&self, trials: f64, least: f64) {
        let trial = self.trial().unwrap_or(f64::INFINITY);
        let budget = Budget::until(self.context.effort() + (trials * trial).max(least));
        self.context.budget.set(budget.or_while_gaining((WHILE_CONVERGING * trial).max(least), CONVERGING));
    }

    pub fn follow(&self, point: Rc<Measured>) -> Step<Outcome> {
        let context = self.context;
        self.state.set(State::Followed);
        self.interrupted.replace(Some(Rc::clone(&point)));
        let mut method = InteriorPoint::new(context.qmp(), context.monitor())?;
        let outcome = method.follow(context, point, self.is_allowed)?;
        self.is_near.set(method.measures().is_some_and(|measures| measures.error() <= NEAR));
        self.method.replace(Some(method));
        // The ball has Newton's steps behind it, so it must be quick as well.
        context.budget.set(one_trial(context.effort(), self.trial().unwrap_or(f64::INFINITY)));
        Ok(outcome)
    }

    pub fn finish(&self, point: Rc<Measured>) -> Step<Outcome> {
        let Some(mut method) = self.method.take() else { return Ok(Outcome::HandOver(point, Reason::Stalled)) };
        let outcome = method.finish(self.context, point)?;
        let (Outcome::Certified(Certified { point, .. }) | Outcome::HandOver(point, _)) = &outcome;
        self.nearest.get_or_init(|| Rc::clone(point));
        self.allow(if self.is_near.get() { 1.0 } else { LAST_RESORT }, LEAST_AFTER_THE_PATH);
        Ok(outcome)
    }

    /// Where the low-rank methods go on from, after the path has ended here with no certificate.
    pub fn leave(&self, end: Rc<Measured>) -> Rc<Measured> {
        self.state.set(State::Left);
        self.interrupted.take().unwrap_or(end)
    }
}
