//! What every phase shares: the judge, the back end, and what has been seen so far.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::budget::Budget;
use super::seen::Seen;
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::certificate::residuals::{Errors, relative_gap};
use crate::certificate::spectrum::{Effort, Spectrum};
use crate::certificate::{Criteria, Judge, MARGIN, Measured, Reach, Shortfall, Verdict, with_judge};
use crate::linalg::{Random, Tall};
use crate::model::Model;
use crate::operators::Operators;
use crate::run::monitor::{Monitor, Spent, Step};
use crate::{Certificate, Phase, Progress, Qmp};

/// Tries for smaller residuals at an optimum that looks unique, before it is taken as it is.
const TRIES_FOR_UNIQUENESS: usize = 2;

/// An error this small leaves too little to gain by such a try.
const NEAR_ROUNDING: f64 = 1e-12;

/// Such a try counts as a refusal by this factor.
const EXCESS_FOR_UNIQUENESS: f64 = 1e2;

/// After a refusal a method aims at this share of the error that would just pass, but at no less than the second
/// share of its own error, since the excess is only a first-order estimate.
const AIM: (f64, f64) = (0.3, 1e-4);

/// Where A(γ) is shown neither to be definite nor not to be, it aims at this share of its error.
const AIM_IN_DOUBT: f64 = 0.03;

/// A stop costs about this many products with a vector for a rough bound, and with a block to measure the last
/// points. The host takes about this long for each entry of one.
const PRODUCTS_FOR_A_BOUND: f64 = 1500.0;
const PRODUCTS_TO_MEASURE: f64 = 20.0;
const SECONDS_PER_ENTRY: f64 = 3e-9;

/// The least time for it, which small problems spend on factorisations.
const LEAST_SECONDS: f64 = 0.05;

/// A pass over the data costs this many multiplications whatever its size, and comes with this many over a block.
const PASS_OVERHEAD: f64 = 2000.0;
const VECTOR_PASSES: f64 = 4.0;

/// A point at which a method has nothing left to do. Its certificate holds, or lacks only the bound.
#[derive(Clone)]
pub struct Certified {
    pub point: Rc<Measured>,
    pub certificate: Certificate,
    /// If the bound is lacking, how far below the Lagrangian it may be.
    pub budget: f64,
}

pub enum Tried {
    Certified(Certified),
    /// With the spectrum of A(γ), if the test got that far.
    Refused(Option<Spectrum>),
}

/// When a method may end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// The residuals are small and A(γ) looks semidefinite. The problem is derived from the user's, on
    /// behalf of this phase, and whoever asked checks what they need of the answer.
    Estimate(Phase),
    /// The same, with a bound if one comes quickly.
    QuickProof,
    /// The certificate holds.
    Proof,
}

pub struct Context<'a> {
    pub judge: &'a Judge<'a>,
    pub device: &'a Operators<'a>,
    runs_on_host: bool,
    pub max_rank: Cell<usize>,
    /// A stage may put the CPU in f32 in the back end's place.
    pub may_use_f32: Cell<bool>,
    pub random: RefCell<Random>,
    pub goal: Cell<Goal>,
    pub budget: Cell<Budget>,
    pub seen: Seen,
    target: Cell<f64>,
    tries_for_uniqueness: Cell<usize>,
}

/// Builds a context and lends it to `work`. With no `backend`, the kernels run on the host in f64.
pub fn with_context<R>(
    model: &Model<'_>,
    backend: Option<&dyn Backend>,
    criteria: Criteria,
    monitor: &Monitor<'_>,
    work: impl for<'c> FnOnce(&'c Context<'c>) -> R,
) -> R {
    with_judge(model, criteria, monitor, |judge| {
        // A CPU of its own counts the methods' kernels apart from the work that stays on the host.
        let cpu = Cpu::<f64>::default();
        let device =
            backend.map_or_else(|| judge.host.twin(&cpu), |other| Operators::new(other, judge.host.layout, monitor));
        let result = work(&Context::new(judge, &device, backend.is_none(), criteria.seed));
        monitor.add_work(true, cpu.spent(), Spent::default());
        result
    })
}

/// One line of progress, in the scaled problem's terms.
pub struct Line<'a> {
    pub phase: Phase,
    pub rank: usize,
    pub objective: Option<f64>,
    pub errors: Option<Errors>,
    pub x: &'a dyn Fn() -> Option<Tall>,
}

impl<'a> Context<'a> {
    fn new(judge: &'a Judge<'a>, device: &'a Operators<'a>, runs_on_host: bool, seed: u64) -> Self {
        let random = RefCell::new(Random::new(seed));
        Self {
            judge,
            device,
            runs_on_host,
            max_rank: Cell::new(usize::MAX),
            may_use_f32: Cell::new(false),
            random,
            goal: Cell::new(Goal::QuickProof),
            budget: Cell::new(Budget::UNLIMITED),
            seen: Seen::default(),
            // The margin lets `verify`, which rounds differently, agree.
            target: Cell::new(0.5 * judge.tolerance),
            tries_for_uniqueness: Cell::new(TRIES_FOR_UNIQUENESS),
        }
    }

    pub fn qmp(&self) -> &'a Qmp {
        &self.judge.model.qmp
    }

    pub fn backend(&self) -> &'a dyn Backend {
        self.device.backend
    }

    pub fn monitor(&self) -> &'a Monitor<'a> {
        self.device.monitor
    }

    /// For [`Backend::noise`].
    pub fn noise_seed(&self) -> u32 {
        self.random.borrow_mut().seed() as u32
    }

    /// The back end's vectors are of the judge's kind.
    pub fn runs_on_host(&self) -> bool {
        self.runs_on_host
    }

    /// Runs `work` with a budget of this many further products.
    pub fn within<R>(&self, products: f64, work: impl FnOnce() -> R) -> R {
        let limit = |products: f64| self.budget.update(|budget| budget.with_products(products));
        let outer = self.budget.get().products;
        limit(outer.min(self.monitor().products.get() + products));
        let result = work();
        limit(outer);
        result
    }

    /// Keeps time within the limit for the last point, of this width, and its bound.
    pub fn reserve_time(&self, width: usize) {
        let products = PRODUCTS_FOR_A_BOUND + PRODUCTS_TO_MEASURE * width as f64;
        self.monitor()
            .reserve(LEAST_SECONDS + products * SECONDS_PER_ENTRY * self.judge.host.layout.product_cost() as f64);
    }

    pub fn is_over_budget(&self) -> bool {
        self.monitor().products.get() > self.budget.get().products || self.effort() > self.budget.get().effort
    }

    /// The work so far, in multiplications of a sparse product.
    pub fn effort(&self) -> f64 {
        let tally = self.monitor().tally.get();
        self.effort_of(tally.passes, tally.columns) + tally.other
    }

    /// That of some passes over the data with this many columns in all, and of the vector work around them.
    pub fn effort_of(&self, passes: f64, columns: f64) -> f64 {
        let (qmp, product) = (self.qmp(), self.judge.host.layout.product_cost() as f64);
        let per_pass = PASS_OVERHEAD + (qmp.functions.entries().len() + qmp.m()) as f64;
        passes * (per_pass + product) + columns * (product + VECTOR_PASSES * qmp.n as f64)
    }

    /// The error to aim at. It falls when the certificate finds that too large.
    pub fn target(&self) -> f64 {
        self.target.get()
    }

    fn aim_below(&self, error: f64) {
        self.target.set(self.target().min(error).max(f64::EPSILON));
    }

    /// Measures a point in f64 on the host, and remembers it if it is the best.
    pub fn measure(&self, x: Tall, gamma: &[f64]) -> Rc<Measured> {
        self.keep(self.judge.measure(x, gamma))
    }

    /// X = 0 and γ = 0, measured likewise.
    pub fn origin(&self) -> Rc<Measured> {
        let qmp = self.qmp();
        self.measure(Tall::zeros(qmp.n, qmp.k.max(1)), &vec![0.0; qmp.m()])
    }

    pub fn keep(&self, measured: Measured) -> Rc<Measured> {
        let measured = Rc::new(measured);
        self.seen.add(self.judge, &measured);
        measured
    }

    pub fn certify(&self, point: &Rc<Measured>) -> Step<Tried> {
        let judge = self.judge;
        if point.error() > judge.tolerance {
            return Ok(Tried::Refused(None));
        }
        let harmless = 0.5 * judge.tolerance * judge.curvature_scale(&point.residuals);
        let reach = match self.goal.get() {
            Goal::Estimate(_) => return self.settle(point, judge.describe(point, None), 0.0, harmless),
            Goal::QuickProof => Reach::Quick,
            Goal::Proof => Reach::Full,
        };
        let Verdict { certificate, shortfall } = judge.certify(point, None, reach)?;
        log::debug!("{shortfall:?} with {certificate:?}");
        let has_margin = certificate.gap <= (1.0 - MARGIN) * judge.tolerance;
        let found = Certified { point: Rc::clone(point), certificate, budget: 0.0 };
        self.seen.add_certificate(judge, &found);
        let excess = match shortfall {
            Shortfall::Bound { budget, eigenvalue } => {
                return self.settle(point, found.certificate, budget, harmless.min(eigenvalue));
            }
            Shortfall::Residuals(excess) => excess,
            Shortfall::Uniqueness if self.tries_for_uniqueness.get() > 0 && point.error() > NEAR_ROUNDING => {
                self.tries_for_uniqueness.set(self.tries_for_uniqueness.get() - 1);
                EXCESS_FOR_UNIQUENESS
            }
            Shortfall::Uniqueness | Shortfall::None if has_margin => return Ok(Tried::Certified(found)),
            Shortfall::Uniqueness | Shortfall::None => 1.0,
        };
        self.aim_below(point.error() * (AIM.0 / excess).max(AIM.1));
        Ok(Tried::Refused(None))
    }

    /// For a point with small residuals and no bound: looks for an eigenvalue below −slack.
    fn settle(&self, point: &Rc<Measured>, certificate: Certificate, budget: f64, slack: f64) -> Step<Tried> {
        let spectrum = self.judge.spectrum(&self.judge.host.assembled(&point.weights), slack, Effort::Proof)?;
        if spectrum.lower >= -slack - 3.0 * spectrum.rounding && self.goal.get() != Goal::Proof {
            return Ok(Tried::Certified(Certified { point: Rc::clone(point), certificate, budget }));
        }
        self.seen.discredit(self.judge, point, spectrum.estimate);
        if spectrum.descent.is_none() {
            self.aim_below(AIM_IN_DOUBT * point.error());
        }
        Ok(Tried::Refused(Some(spectrum)))
    }

    /// The phase on whose behalf a derived problem is solved. Its points are not the user's.
    pub fn auxiliary(&self) -> Option<Phase> {
        if let Goal::Estimate(phase) = self.goal.get() { Some(phase) } else { None }
    }

    pub fn report(&self, line: Line<'_>) -> Step<()> {
        let (model, own) = (self.judge.model, self.auxiliary().is_none());
        line.errors
            .iter()
            .for_each(|errors| self.budget.update(|budget| budget.after(errors.worst(), || self.effort())));
        let (objective, bound) = (line.objective.filter(|_| own), self.seen.bound().map(|bound| bound.value));
        let proved = objective.zip(bound).map(|(objective, bound)| relative_gap(objective, bound));
        self.monitor().report(Progress {
            phase: self.auxiliary().unwrap_or(line.phase),
            iteration: 0,
            seconds: 0.0,
            products: 0,
            rank: line.rank,
            objective: objective.map(|value| model.objective(value)),
            feasibility: line.errors.map(|errors| errors.feasibility),
            stationarity: line.errors.map(|errors| errors.stationarity),
            gap: proved.or(line.errors.map(|errors| errors.gap)),
            bound: bound.map(|bound| model.objective(bound)),
            fetch: &|| own.then(line.x).flatten().map(|x| model.own_x(&x).to_matrix()),
        })
    }
}
