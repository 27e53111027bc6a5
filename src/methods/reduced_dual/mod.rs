//! BFGS on the reduced dual, for few constraints.
//!
//! Where A(γ) ≻ 0, d(γ) = min_X q(γ, X) is smooth and concave. Its minimiser is −A(γ)⁻¹B(γ), its
//! gradient is (qᵢ) there, and its Hessian is −⟨Gᵢ, A(γ)⁻¹Gⱼ⟩ with Gᵢ = AᵢX + Bᵢ.

mod deflation;
mod hessian;
mod parameters;
mod projection;

use std::rc::Rc;

use deflation::Subspace;
use hessian::Hessian;
use nalgebra::{DMatrix, DVector};
use parameters::DEFAULTS;
use projection::Quadratic;

use crate::backend::Vector;
use crate::certificate::Measured;
use crate::linalg::{Cg, CgLimits, CgOutcome, Preconditioner, bounded_step, norm};
use crate::methods::{Budget, Candidate, Context, Iterate, Search, Tried};
use crate::operators::{FEW_CONSTRAINTS, Gradients, MAX_DENSE};
use crate::presolve::Model;
use crate::problem::LinearRef;
use crate::run::{Stall, Step};
use crate::{Phase, Result};

pub fn applies(model: &Model<'_>) -> bool {
    let qmp = &model.qmp;
    // With a dense B in each, the Hessian is far smaller than the data.
    let is_dense =
        || qmp.m() < MAX_DENSE.min(qmp.n) && qmp.constraints().all(|f| matches!(f.linear, LinearRef::Dense(_)));
    // On a manifold the augmented Lagrangian keeps the constraints exactly.
    let is_trivial = qmp.is_homogeneous() || qmp.objective().is_constant();
    (qmp.m() <= FEW_CONSTRAINTS || is_dense()) && !is_trivial && model.structure.covering().is_none()
}

struct ReducedDual<'s, 'a> {
    search: &'s mut Search<'a>,
    context: &'a Context<'a>,
    iterate: Iterate<'a>,
    cg: Cg<'a>,
    last_steps: usize,
    indefinite_steps: usize,
    subspace: Option<Subspace<'a>>,
}

/// How a line search ended.
enum LineSearch {
    /// With its step, and the change of the gradient.
    Moved(DVector<f64>, DVector<f64>),
    /// Where it began, since the step should be chosen again with the small eigenvalues deflated.
    NearTheBoundary,
    Failed,
}

/// Runs from a point of k columns until the certificate holds, or the method jams.
pub fn solve(search: &mut Search<'_>, start: Rc<Measured>, budget: &Budget) -> Step<Option<Candidate>> {
    let (context, cg) = (search.context, Cg::new(search.context.backend(), 0));
    let iterate = Iterate::new(context, start);
    let mut method = ReducedDual { search, context, iterate, cg, last_steps: 1, indefinite_steps: 0, subspace: None };
    let result = method.run(budget);
    method.iterate.salvage(method.search, result)
}

impl ReducedDual<'_, '_> {
    /// Solves A(γ)E = R, so that X − unit·E is the minimiser. That fails if A(γ) is not comfortably definite, and is
    /// given up once the Lagrangian has fallen by more than `decrease`, if that is not zero.
    fn minimise(&mut self, reduction: f64, decrease: f64) -> Step<CgOutcome> {
        let (context, iterate) = (self.context, &self.iterate);
        if self.cg.residual.len != iterate.x.len {
            self.cg = Cg::new(context.backend(), iterate.x.len);
        }
        context.backend().add(&mut self.cg.residual, 0.0, &[(1.0, &iterate.gradient)]);
        // A residual R moves the gap by about ‖R‖‖X‖.
        let scales = &iterate.scales;
        let residual =
            DEFAULTS.least_residual * self.search.target * scales.gradient.min(scales.gap / scales.x) / iterate.unit;
        let (steps, expected_steps) = (DEFAULTS.max_cg_steps, self.last_steps + 1);
        let limits = CgLimits { reduction, residual, radius: 0.0, decrease, steps, expected_steps };
        let mut operator = context.device.operator(&iterate.matrix);
        let mut deflate = self.subspace.as_ref().and_then(|subspace| subspace.deflation(&iterate.weights));
        let preconditioner = deflate.as_mut().map_or(Preconditioner::None, |own| Preconditioner::Given(own));
        let outcome = self.cg.solve(&mut operator, preconditioner, limits, context.monitor())?;
        if outcome.converged {
            self.last_steps = outcome.steps;
        }
        Ok(outcome)
    }

    /// Moves to the minimiser that CG found, and returns the change of the constraints.
    fn accept(&mut self, outcome: &CgOutcome) -> Result<DVector<f64>> {
        std::mem::swap(&mut self.iterate.gradient, &mut self.cg.residual);
        self.iterate.gradient_norm = outcome.residual;
        Ok(DVector::from_column_slice(&self.iterate.move_primal(-1.0, &self.cg.solution)?[1..]))
    }

    /// Both, if A(γ) is comfortably definite. Returns whether it is.
    fn move_to_minimiser(&mut self, reduction: f64) -> Step<bool> {
        let outcome = self.minimise(reduction, 0.0)?;
        Ok(outcome.converged && self.accept(&outcome).map(|_| true)?)
    }

    /// The Gram matrix of the Gᵢ, which is the Hessian when A(γ) = I. For more than a few, about its diagonal:
    /// the rest would cost more than the steps that learn it.
    fn gram(&self) -> Result<DMatrix<f64>> {
        let (backend, m) = (self.context.backend(), self.context.qmp().m());
        if m > FEW_CONSTRAINTS {
            let (norms, x) = (&self.context.model().structure.sizes.norms, &self.iterate.anchor.x);
            let row_norm = norm(&x.values) / (x.height() as f64).sqrt();
            let square = |i: usize, _| norms[i + 1].linear.hypot(norms[i + 1].matrix * row_norm).powi(2);
            return Ok(DMatrix::from_diagonal(&DVector::from_fn(m, square)));
        }
        let at_origin = self.iterate.anchor.residuals.gradient_norm == 0.0 && self.iterate.anchor.x.is_zero();
        let mut gradients = None;
        // At X = 0 the gradients are the Bᵢ.
        let dense: Option<Vec<&Vector>> = (1..=m).map(|index| self.context.device.dense_block(index)).collect();
        let blocks = match dense {
            Some(blocks) if at_origin => blocks,
            _ => gradients.insert(Gradients::new(self.context.device)).at(&self.iterate.x).iter().collect(),
        };
        let mut gram = backend.zeros(m * m);
        backend.gram(&mut gram, &blocks, &blocks);
        Ok(DMatrix::from_vec(m, m, backend.read(&gram)?))
    }

    /// Takes the longest fraction of `step` that keeps A(γ) definite and raises d.
    fn line_search(&mut self, mut step: DVector<f64>, mut slope: f64) -> Step<LineSearch> {
        let unit = self.iterate.unit;
        let scaled = |step: &DVector<f64>, fraction: f64| [&[0.0], (step * (fraction / unit)).as_slice()].concat();
        self.iterate.move_dual(&scaled(&step, 1.0));
        for _ in 0..DEFAULTS.backtracks {
            // d rises by δᵀq less the fall of the Lagrangian in X, unless that was mostly left from the last solve.
            let is_clear = slope > DEFAULTS.clear_slope * (self.iterate.gradient_norm * unit).powi(2);
            let most = if is_clear { slope / (unit * unit) } else { 0.0 };
            let outcome = self.minimise(DEFAULTS.inner_reduction, most)?;
            let fraction = if is_clear && outcome.decrease > most {
                let least = if outcome.steps == 1 { DEFAULTS.least_fraction } else { DEFAULTS.least_near_the_boundary };
                (most / (2.0 * outcome.decrease)).max(least)
            } else if outcome.converged {
                return Ok(LineSearch::Moved(step, self.accept(&outcome)?));
            } else {
                self.indefinite_steps += 1;
                if self.indefinite_steps == DEFAULTS.most_indefinite_steps {
                    self.iterate.move_dual(&scaled(&step, -1.0));
                    return Ok(LineSearch::NearTheBoundary);
                }
                0.5
            };
            self.iterate.move_dual(&scaled(&step, fraction - 1.0));
            (step, slope) = (step * fraction, slope * fraction);
        }
        Ok(LineSearch::Failed)
    }

    /// The step that the model of d suggests, with its slope.
    fn propose(&mut self, hessian: &DMatrix<f64>) -> Step<Option<(DVector<f64>, f64)>> {
        // Redundant constraints make the Hessian singular.
        let ridge = (100.0 * self.context.backend().epsilon()).max(1e-10);
        let hessian = &(hessian
            + DMatrix::from_diagonal(&hessian.diagonal().map(|value| if value > 0.0 { ridge * value } else { 1.0 })));
        let gradient = &DVector::from_column_slice(&self.iterate.values[1..]);
        let signs = self.context.qmp().constraints().zip(&self.iterate.weights[1..]);
        let lower =
            &Vec::from_iter(signs.map(|(f, gamma)| if f.inequality { -gamma.max(0.0) } else { -f64::INFINITY }));
        let rest = Quadratic { gradient, hessian, lower };
        let step = match &mut self.subspace {
            Some(subspace) => subspace.step(&self.iterate, &rest, &mut self.search.random)?,
            None => bounded_step(hessian, gradient, lower),
        };
        Ok(step.map(|step| (step.clone(), step.dot(gradient))))
    }

    /// CG can miss one negative eigenvalue among very many rows. If the subspace shows one, this goes
    /// back toward the first weights until it is positive.
    fn retreat(&mut self, first: &[f64]) -> Step<bool> {
        let way_back =
            self.subspace.as_ref().and_then(|subspace| subspace.projection.way_back(&self.iterate.weights, first));
        let Some(mut share) = way_back else { return Ok(false) };
        loop {
            let way = first.iter().zip(&self.iterate.weights).map(|(first, own)| share * (first - own));
            self.iterate.move_dual(&way.map(|way| way / self.iterate.unit).collect::<Vec<_>>());
            if self.move_to_minimiser(DEFAULTS.inner_reduction)? {
                return Ok(true);
            } else if share == 1.0 {
                return Ok(false);
            }
            // An eigenvalue outside the subspace turns positive further back.
            share = (2.0 * share).min(1.0);
        }
    }

    /// Leaves the pages of the work space to the certificate, since fresh ones are slow to map.
    fn release_room(&mut self) {
        if self.context.runs_on_host() {
            self.cg = Cg::new(self.context.backend(), 0);
            self.context.device.release_room();
        }
    }

    fn run(&mut self, budget: &Budget) -> Step<Option<Candidate>> {
        let context = self.context;
        if !self.move_to_minimiser(DEFAULTS.first_reduction)? {
            return Ok(None);
        }
        let mut hessian = Hessian::new(self.gram()?);
        let (first, mut stall) = (self.iterate.weights.clone(), Stall::HALVING);
        loop {
            self.iterate.outgrow_the_origin()?;
            self.iterate.report(self.search, Phase::ReducedDual)?;
            if self.iterate.wants_anchor(self.search.target) {
                self.release_room();
                let anchor = self.iterate.measure(self.search)?;
                match self.search.certify(&anchor)? {
                    Tried::Accepted(candidate) => return Ok(Some(candidate)),
                    Tried::Refused(Some(spectrum)) if spectrum.lower <= 0.0 => break,
                    Tried::Refused(_) => self.iterate.recentre(anchor),
                }
            }
            let error = self.iterate.errors().worst();
            if stall.update(error, 1) > DEFAULTS.idle_steps || !error.is_finite() || budget.is_spent(context.effort()) {
                break;
            }

            let Some((step, slope)) = self.propose(&hessian.matrix)? else {
                if self.retreat(&first)? { continue } else { break }
            };
            match self.line_search(step, slope)? {
                LineSearch::Moved(step, change) => {
                    let projection = self.subspace.as_ref().map(|subspace| &subspace.projection);
                    let of_subspace = projection.and_then(|own| own.change_over(&step, &self.iterate.weights));
                    hessian.update(&step, &of_subspace.map_or_else(|| -&change, |of_subspace| of_subspace - &change));
                }
                LineSearch::NearTheBoundary => {
                    let subspace = Subspace::new(context, &self.iterate.weights);
                    (hessian, stall) = (Hessian::new(self.gram()? / subspace.mean), Stall::HALVING);
                    self.subspace = Some(subspace);
                }
                LineSearch::Failed => break,
            }
        }
        self.iterate.measure(self.search)?;
        Ok(None)
    }
}
