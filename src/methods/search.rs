//! What one method leaves to the next: the incumbent, the accuracy to aim at, and the random streams.

use std::rc::Rc;

use super::bounds::LastBound;
use super::{Candidate, Context, DEFAULTS, Incumbent};
use crate::certificate::{
    Arithmetic, BoundSearch, Effort, Errors, HARMFUL_SHARE, MARGIN, Measured, Shortfall, Spectrum, Verdict,
    relative_gap,
};
use crate::linalg::{Random, Tall};
use crate::operators::Assembled;
use crate::run::Step;
use crate::{Phase, Progress};

pub enum Tried {
    Accepted(Candidate),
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

/// One line of progress, in the scaled problem's terms.
pub struct Line<'a> {
    pub phase: Phase,
    pub rank: usize,
    pub objective: Option<f64>,
    pub errors: Option<Errors>,
    pub x: &'a dyn Fn() -> Option<Tall>,
}

pub struct Search<'a> {
    pub context: &'a Context<'a>,
    pub goal: Goal,
    pub incumbent: Incumbent,
    /// The error to aim at. It falls when the certificate finds that too large.
    pub target: f64,
    /// The most that any point has needed.
    pub arithmetic: Arithmetic,
    pub random: Random,
    probes: Random,
    tries_for_uniqueness: usize,
    pub(super) last_bound: LastBound,
}

impl<'a> Search<'a> {
    pub fn new(context: &'a Context<'a>, goal: Goal) -> Self {
        Self {
            context,
            goal,
            incumbent: Incumbent::default(),
            // The margin lets `verify`, which rounds differently, agree.
            target: 0.5 * context.certifier.tolerance,
            arithmetic: Arithmetic::Double,
            random: Random::new(context.certifier.seed),
            probes: context.certifier.probes(),
            tries_for_uniqueness: DEFAULTS.tries_for_uniqueness,
            last_bound: LastBound::NONE,
        }
    }

    /// The same search in another context of the same problem.
    pub fn moved_to<'b>(self, context: &'b Context<'b>) -> Search<'b>
    where
        'a: 'b,
    {
        Search { context, ..self }
    }

    /// Measures a point on the host, and keeps it if it is the best.
    pub fn measure(&mut self, x: Tall, gamma: &[f64]) -> Rc<Measured> {
        self.keep(self.evaluate(x, gamma))
    }

    /// The same for a method's own multipliers. With a constant objective those are only a means, and zero is optimal.
    pub fn measure_solution(&mut self, x: Tall, gamma: &[f64]) -> Rc<Measured> {
        let is_constant = self.context.qmp().objective().is_constant();
        self.measure(x, &if is_constant { vec![0.0; gamma.len()] } else { gamma.to_vec() })
    }

    /// The same for a point that is no candidate.
    pub fn evaluate(&self, x: Tall, gamma: &[f64]) -> Measured {
        self.context.certifier.measure(x, gamma, self.arithmetic)
    }

    /// X = 0 and γ = 0, measured.
    pub fn origin(&mut self) -> Rc<Measured> {
        let qmp = self.context.qmp();
        self.measure(Tall::zeros(qmp.n, qmp.k.max(1)), &vec![0.0; qmp.m()])
    }

    pub fn keep(&mut self, measured: Measured) -> Rc<Measured> {
        let measured = Rc::new(measured);
        self.arithmetic = self.arithmetic.max(measured.arithmetic);
        self.incumbent.add(self.context.certifier, &measured);
        measured
    }

    /// Looks for an eigenvalue below −slack.
    pub fn spectrum(&mut self, matrix: &Assembled, slack: f64, effort: Effort) -> Step<Spectrum> {
        Spectrum::of(self.context.certifier, matrix, slack, effort, &mut self.probes)
    }

    fn aim_below(&mut self, error: f64) {
        self.target = self.target.min(error).max(f64::EPSILON);
    }

    /// The stopping rule of every method. A refusal may lower the target.
    pub fn certify(&mut self, point: &Rc<Measured>) -> Step<Tried> {
        self.try_certificate(point, true)
    }

    /// The same for a method that needs no eigenvector. Where the trace is bounded, a failed proof is its own estimate of
    /// λ_min, and a further run of Lanczos would cost as much again.
    pub fn certify_if_confined(&mut self, point: &Rc<Measured>) -> Step<Tried> {
        self.try_certificate(point, self.context.model().structure.confining_directions().is_empty())
    }

    fn try_certificate(&mut self, point: &Rc<Measured>, needs_spectrum: bool) -> Step<Tried> {
        let certifier = self.context.certifier;
        if point.error() > certifier.tolerance {
            return Ok(Tried::Refused(None));
        }
        let harmless = 0.5 * certifier.tolerance * certifier.curvature_scale(&point.residuals);
        let candidate = |certificate| Candidate { point: Rc::clone(point), certificate, allowed_gap: 0.0 };
        let bound_search = match self.goal {
            Goal::Estimate(_) => return self.test_spectrum(candidate(certifier.describe(point, None)), harmless),
            Goal::QuickProof => BoundSearch::Quick,
            Goal::Proof => BoundSearch::Full,
        };
        let Verdict { certificate, shortfall, arithmetic } = certifier.certify(point, None, bound_search)?;
        log::debug!("{shortfall:?} with {certificate:?}");
        self.arithmetic = self.arithmetic.max(arithmetic);
        let has_margin = certificate.gap <= (1.0 - MARGIN) * certifier.tolerance;
        let found = candidate(certificate);
        self.incumbent.add_certificate(certifier, &found);
        let excess = match shortfall {
            Shortfall::Bound { eigenvalue, .. } if !needs_spectrum => {
                return Ok(Tried::Refused(Some(Spectrum::at_most(-eigenvalue / HARMFUL_SHARE))));
            }
            Shortfall::Bound { allowed_gap, eigenvalue } => {
                return self.test_spectrum(Candidate { allowed_gap, ..found }, harmless.min(eigenvalue));
            }
            Shortfall::Residuals(excess) => excess,
            Shortfall::Uniqueness if self.tries_for_uniqueness > 0 && point.error() > DEFAULTS.near_rounding => {
                self.tries_for_uniqueness -= 1;
                DEFAULTS.excess_for_uniqueness
            }
            Shortfall::Uniqueness | Shortfall::None if has_margin => return Ok(Tried::Accepted(found)),
            Shortfall::Uniqueness | Shortfall::None => 1.0,
        };
        self.aim_below(point.error() * (DEFAULTS.aim.0 / excess).max(DEFAULTS.aim.1));
        Ok(Tried::Refused(None))
    }

    /// Accepts a point with small residuals and no bound, if A(γ) has no eigenvalue below −slack.
    fn test_spectrum(&mut self, found: Candidate, slack: f64) -> Step<Tried> {
        let point = &found.point;
        let spectrum = self.spectrum(&self.context.certifier.host.assembled(&point.weights), slack, Effort::Proof)?;
        if spectrum.lower >= -slack - 3.0 * spectrum.rounding && self.goal != Goal::Proof {
            return Ok(Tried::Accepted(found));
        }
        self.incumbent.note_eigenvalue(self.context.certifier, point, spectrum.estimate);
        if spectrum.descent.is_none() {
            self.aim_below(DEFAULTS.aim_if_undecided * point.error());
        }
        Ok(Tried::Refused(Some(spectrum)))
    }

    /// The phase on whose behalf a derived problem is solved. Its points are not the user's.
    pub fn auxiliary(&self) -> Option<Phase> {
        if let Goal::Estimate(phase) = self.goal { Some(phase) } else { None }
    }

    pub fn report(&self, line: Line<'_>) -> Step<()> {
        let (model, own) = (self.context.model(), self.auxiliary().is_none());
        let (objective, bound) = (line.objective.filter(|_| own), self.incumbent.bound.map(|bound| bound.value));
        let proved = objective.zip(bound).map(|(objective, bound)| relative_gap(objective, bound));
        self.context.monitor().report(Progress {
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
            fetch: &|| own.then(line.x).flatten().map(|x| model.own_x(&x)),
        })
    }
}
