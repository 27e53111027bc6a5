//! From a point's residuals and a bound to its certificate.

use super::bound::{Bound, BoundSearch, Proved, Prover};
use super::geometry::Geometry;
use super::{
    Arithmetic, Certifier, Effort, Measured, NOTICEABLE, Residuals, RowLimits, Spectrum, relative, relative_gap,
};
use crate::linalg::{Tall, Twofold, twofold, twofold_sum, worst};
use crate::presolve::Model;
use crate::run::{Step, unless_stopped};
use crate::{Certificate, Point, Status};

/// A solve leaves this share of the gap unused, so that `verify`, which rounds differently, agrees.
pub const MARGIN: f64 = 0.15;

/// An eigenvalue counts as harmful if it costs this share of the allowed gap.
pub const HARMFUL_SHARE: f64 = 0.1;

/// λ_min must exceed what the error in γ could explain by this factor, since that error is estimated.
const CLEARLY_DEFINITE: f64 = 5.0;

/// Data that are rounded in f64 may be singular in truth if λ_min is below this share of the rows' sizes.
const ROUNDED_DATA: f64 = 64.0 * f64::EPSILON;

/// What stands between a point and the best certificate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shortfall {
    /// Nothing.
    None,
    /// The residuals are too large, by about this factor.
    Residuals(f64),
    /// They are small, but no bound is within `allowed_gap` of the Lagrangian. An eigenvalue below
    /// −`eigenvalue` would explain that.
    Bound { allowed_gap: f64, eigenvalue: f64 },
    /// The point is optimal and A(γ) is definite, but the error in γ could explain that. Smaller residuals may tell.
    Uniqueness,
}

pub struct Verdict {
    /// For a factor wider than k, `RelaxationOnly` takes the place of `Optimal`.
    pub certificate: Certificate,
    pub shortfall: Shortfall,
    /// What the test took.
    pub arithmetic: Arithmetic,
}

/// A point as the problem's own data see it. Values are in the units of the scaled QMP.
struct Described {
    certificate: Certificate,
    objective: f64,
    /// What rounding may have done to the objective and the Lagrangian.
    rounding: f64,
    /// What the Lagrangian of the problem's own data exceeds the QMP's by.
    offset: Twofold,
}

/// A described point, with the tests that need the constraints' gradients.
struct Examined {
    described: Described,
    /// The point measured again with twice the digits, if its rounding mattered.
    exact: Option<Measured>,
    geometry: Geometry,
    /// How far the bound may be from the objective.
    allowed: f64,
    /// Σ |γᵢqᵢ|.
    complementarity: f64,
}

impl Certificate {
    /// The distance from the objective to the bound, over the larger of the two. At an optimum so near to zero that
    /// this means nothing, it is relative to the certificate's floor.
    pub fn proved_gap(&self) -> Option<f64> {
        let gap = relative_gap(self.objective, self.bound?);
        Some(if self.proves == Some(Status::Optimal) { gap.min(self.gap) } else { gap }).filter(|gap| gap.is_finite())
    }

    /// This certificate of a relaxed solution, for a point that was rounded from it.
    pub(crate) fn at_rounding(self, point: &Self) -> Self {
        let Self { objective, max_violation, feasibility, .. } = *point;
        let proves = Some(Status::RelaxationOnly);
        Self { proves, objective, max_violation, feasibility, strictly_complementary: false, ..self }
    }

    /// Lowers a bound that lies beyond the objective of a point which passes as feasible, by more than the tolerance.
    /// It would be true, since the point gains by its violations, but huge multipliers can make it any size. `gap` still
    /// has the distance.
    pub(crate) fn reconcile(&mut self, model: &Model<'_>, tolerance: f64) -> bool {
        let excess = |bound: f64| model.scaled_objective(bound) - model.scaled_objective(self.objective);
        let allowed = tolerance * model.scaled_objective(self.objective).abs();
        let conflicts = self.proves != Some(Status::Optimal)
            && self.feasibility <= tolerance
            && self.bound.is_some_and(|bound| excess(bound) > allowed);
        if conflicts {
            self.bound = Some(self.objective);
        }
        conflicts
    }

    pub(crate) fn worst_residual(&self) -> f64 {
        worst([self.feasibility, self.stationarity, self.gap])
    }
}

fn lagrangian(weights: &[f64], residuals: &Residuals) -> Twofold {
    twofold_sum(weights.iter().zip(&residuals.values).map(|(&weight, &value)| twofold(weight) * twofold(value)))
}

impl Certifier<'_> {
    /// What needs no eigenvalue, and so proves nothing yet. `own` is the same point in the problem's
    /// variables, if the caller has it.
    pub fn describe(&self, measured: &Measured, own: Option<&Point>) -> Certificate {
        self.described(measured, own).certificate
    }

    fn described(&self, measured: &Measured, own: Option<&Point>) -> Described {
        let (model, residuals) = (self.model, &measured.residuals);
        let (unit, mut errors) = (model.scaling.functions[0], residuals.errors);
        let violations = model.qmp.constraints().zip(&residuals.values[1..]).map(|(f, &value)| f.violation(value));
        let mut max_violation =
            worst(violations.zip(&model.scaling.functions[1..]).map(|(size, factor)| size / factor));
        let (mut objective, mut offset) = (residuals.values[0], Twofold::ZERO);
        let mut rounding = residuals.rounding_of(&measured.weights);
        if let Some(sdp) = model.kind.sdp() {
            // The reduction rounds and drops constraints, so the file's own entries have their say too.
            let given = own.map(|own| (Tall::from_matrix(&own.x), own.multipliers.as_slice().to_vec()));
            let (x, mut weights) = given.unwrap_or_else(|| model.undo(&measured.x, measured.gamma()));
            weights.insert(0, 1.0);
            let factors = Some(model.own_row_units());
            let limits = RowLimits { factors, least_gap: self.limits.least_gap / unit, ..self.limits };
            let mut raw = Residuals::measure(&sdp.factored, &x, &weights, &limits);
            let (data, noticeable) = (sdp.factored.exact(), NOTICEABLE * self.tolerance);
            let has_rough_values = rounding + unit * raw.rounding_of(&weights) > noticeable * objective.abs();
            // Only the values enter the bound, and a gradient with twice the digits costs far more.
            let is_twofold = measured.arithmetic == Arithmetic::Twofold;
            if is_twofold && raw.errors.stationarity > noticeable {
                raw.make_exact(data, &x, &weights);
            } else if is_twofold || (has_rough_values && errors.worst() <= self.tolerance) {
                raw.take_exact_values(data, data.values(&x), &x, &weights);
            }
            let violations = sdp.factored.constraints().zip(&raw.values[1..]).map(|(f, &value)| f.violation(value));
            (objective, max_violation) = (unit * raw.values[0], worst(violations));
            errors = errors.or_worse(raw.errors);
            let raw_rounding = unit * raw.rounding_of(&weights);
            if model.data_error > 0.0 {
                offset = lagrangian(&weights, &raw) * twofold(unit) - lagrangian(&measured.weights, residuals);
                offset -= twofold(rounding + raw_rounding);
            }
            rounding += raw_rounding;
        } else if let Some(own_objective) = model.kind.own_objective() {
            let own = own.filter(|own| own.x.ncols() == measured.x.width).map(|own| Tall::from_matrix(&own.x));
            objective = unit * own_objective(&own.unwrap_or_else(|| model.undo(&measured.x, &[]).0));
        }
        let certificate = Certificate {
            proves: None,
            objective: model.objective(objective),
            bound: None,
            proof: None,
            max_violation,
            strictly_complementary: false,
            lambda_min: None,
            feasibility: errors.feasibility,
            stationarity: errors.stationarity,
            gap: errors.gap,
            dual_feasibility: None,
        };
        Described { certificate, objective, rounding, offset }
    }

    fn with_geometry(&self, measured: &Measured, own: Option<&Point>, mut described: Described) -> Examined {
        let (tolerance, mut exact) = (self.tolerance, None);
        if described.rounding > NOTICEABLE * tolerance * described.objective.abs() && !measured.residuals.is_exact {
            let again = exact.insert(self.measure(measured.x.clone(), measured.gamma(), Arithmetic::Twofold));
            described = self.described(again, own);
        }
        let point = exact.as_ref().unwrap_or(measured);
        let geometry = Geometry::new(self, point);
        let size = described.objective.abs();
        let zero_level = geometry.zero_level(self, point);
        let products =
            point.gamma().iter().zip(&point.residuals.values[1..]).map(|(gamma, value)| (gamma * value).abs());
        let (allowed, complementarity) = ((tolerance * size).max(zero_level - size), products.sum());
        let mut examined = Examined { described, exact, geometry, allowed, complementarity };
        let gap = self.gap(&examined, 0.0);
        let certificate = &mut examined.described.certificate;
        certificate.feasibility = worst([certificate.feasibility, examined.geometry.feasibility]);
        certificate.gap = worst([certificate.gap, gap]);
        examined
    }

    /// The relative gap, if the bound is this far from the objective.
    fn gap(&self, examined: &Examined, distance: f64) -> f64 {
        let distance = worst([distance.abs(), examined.complementarity]) + examined.geometry.restoration;
        self.tolerance * relative(distance, examined.allowed)
    }

    fn with_bound(&self, examined: &Examined, bound: Bound) -> Certificate {
        let Described { certificate, objective, .. } = &examined.described;
        let gap = worst([certificate.gap, self.gap(examined, objective - bound.value)]);
        Certificate { bound: Some(self.model.bound(bound.value)), proof: Some(bound.proof), gap, ..certificate.clone() }
    }

    /// The one function that awards `Optimal`.
    pub fn certify(&self, measured: &Measured, own: Option<&Point>, search: BoundSearch) -> Step<Verdict> {
        let (model, tolerance) = (self.model, self.tolerance);
        let unready = |certificate: Certificate, arithmetic: Arithmetic| {
            let shortfall = Shortfall::Residuals(certificate.worst_residual() / tolerance);
            Ok(Verdict { certificate, shortfall, arithmetic })
        };
        let described = self.described(measured, own);
        if described.certificate.worst_residual() > tolerance {
            return unready(described.certificate, measured.arithmetic);
        }
        let examined = self.with_geometry(measured, own, described);
        let point = examined.exact.as_ref().unwrap_or(measured);
        let arithmetic = point.arithmetic;
        if examined.described.certificate.worst_residual() > tolerance {
            return unready(examined.described.certificate, arithmetic);
        }
        let value = (lagrangian(&point.weights, &point.residuals) + examined.described.offset).0;
        let allowed_gap =
            (1.0 - MARGIN) * examined.allowed - examined.geometry.restoration - (examined.described.objective - value);
        let allowed_gap = allowed_gap.clamp(MARGIN * examined.allowed, examined.allowed);
        let (proof, ending) = Prover::run(self, point, allowed_gap, search);
        ending?;
        let no_bound = || Shortfall::Bound { allowed_gap, eigenvalue: self.harmful_eigenvalue(point, allowed_gap) };
        let Some((bound, proof)) = proof.and_then(|proof| Some((proof.plus(examined.described.offset)?, proof))) else {
            let certificate = Certificate { dual_feasibility: Some(f64::INFINITY), ..examined.described.certificate };
            return Ok(Verdict { certificate, shortfall: no_bound(), arithmetic });
        };
        let mut certificate = self.with_bound(&examined, bound);
        let lost = if proof.moved > 0.0 { (value - bound.value).max(0.0) } else { 0.0 };
        let moving = tolerance * relative(lost, examined.allowed);
        certificate.dual_feasibility = Some(moving.min(certificate.gap));
        if certificate.gap > tolerance {
            let is_own = proof.definite.is_some();
            let shortfall =
                if is_own { Shortfall::Residuals((certificate.gap / tolerance).sqrt()) } else { no_bound() };
            return Ok(Verdict { certificate, shortfall, arithmetic });
        }

        let is_a_point = model.is_a_point(&point.x);
        certificate.proves = Some(if is_a_point { Status::Optimal } else { Status::RelaxationOnly });
        // The problem's own A is D⁻¹AD⁻¹, in the objective's units.
        let squares: Vec<f64> = model.scaling.rows.iter().map(|factor| factor * factor).collect();
        let least = match &proof.definite {
            Some(definite) => definite.least_against(self, &squares)?,
            None => -proof.moved * model.scaling.worst_inverse_square(),
        };
        certificate.lambda_min = Some(least / model.scaling.functions[0]).filter(|value| value.is_finite());
        let mut shortfall = Shortfall::None;
        if proof.definite.is_some() && is_a_point && point.x.width == model.qmp.k {
            let margin = self.margin_of_uniqueness(&examined, point, &proof, least)?;
            log::debug!("λ_min is {margin:.1e} of what shows uniqueness");
            certificate.strictly_complementary = margin > 1.0;
            // The margin grows no faster than the residuals fall, and those stop at rounding.
            if margin <= 1.0 && margin * point.error() > f64::EPSILON {
                shortfall = Shortfall::Uniqueness;
            }
        }
        Ok(Verdict { certificate, shortfall, arithmetic })
    }

    /// An eigenvalue below minus this would cost the allowed gap, at the point or wherever the constraints allow.
    fn harmful_eigenvalue(&self, point: &Measured, allowed_gap: f64) -> f64 {
        let at_point = point.residuals.scales.x.powi(2) / 2.0;
        let direction = self.model.structure.confining_directions().first();
        let anywhere = direction.map_or(0.0, |direction| self.cost_of_move(point, direction));
        HARMFUL_SHARE * allowed_gap / at_point.max(anywhere)
    }

    /// Above 1 if A(γ) stays definite for every γ that the dual gap leaves possible. A γ that is slightly
    /// too large makes any problem with several optima look definite. `least` is λ_min in the problem's rows.
    fn margin_of_uniqueness(&self, examined: &Examined, point: &Measured, proof: &Proved, least: f64) -> Step<f64> {
        let (Some(definite), fall) = (&proof.definite, proof.fall) else { return Ok(0.0) };
        let constraints = self.model.qmp.constraints().zip(point.gamma()).zip(&point.residuals.values[1..]);
        let idle: f64 =
            constraints.filter(|((f, _), _)| f.inequality).map(|((_, gamma), q)| gamma * (-q).max(0.0)).sum();
        let spread = CLEARLY_DEFINITE * (fall + examined.geometry.restoration + idle).sqrt();
        // Most unique optima are so by far, which a bound for all rows at once shows.
        let metric = point.row_sizes(self.host.layout);
        let most = spread * examined.geometry.most_sensitivity(self) + ROUNDED_DATA * worst(metric.iter().copied());
        let by_far = least / (most * self.model.scaling.worst_inverse_square());
        if by_far > 1.0 {
            return Ok(by_far);
        }
        let mut needed = examined.geometry.sensitivity(self);
        for (needed, size) in needed.iter_mut().zip(metric).filter(|(needed, _)| **needed > 0.0) {
            *needed = if needed.is_finite() { spread * *needed + ROUNDED_DATA * size } else { return Ok(0.0) };
        }
        let shares = needed.iter().zip(&self.model.scaling.rows).map(|(needed, row)| needed / (row * row));
        let evident = least / worst(shares);
        if evident > 1.0 { Ok(evident) } else { definite.least_against(self, &needed) }
    }

    /// The best bound that can be had from any point before the time is up, in the units of the scaled QMP.
    pub fn rough_bound(&self, point: &Measured, search: BoundSearch) -> Step<Option<Bound>> {
        let allowed_gap = self.tolerance * point.residuals.values[0].abs();
        let (proof, ending) = Prover::run(self, point, allowed_gap, search);
        unless_stopped(ending)?;
        let offset = || if self.model.data_error > 0.0 { self.described(point, None).offset } else { Twofold::ZERO };
        Ok(proof.and_then(|proof| proof.plus(offset())))
    }

    /// The certificate of a point that proves nothing, with a bound from anywhere.
    pub fn assess(&self, measured: &Measured, own: Option<&Point>, bound: Option<Bound>) -> Certificate {
        let mut described = self.described(measured, own);
        if described.certificate.worst_residual() <= self.tolerance.sqrt() {
            let examined = self.with_geometry(measured, own, described);
            return bound
                .map_or_else(|| examined.described.certificate.clone(), |bound| self.with_bound(&examined, bound));
        }
        if let Some(bound) = bound {
            described.certificate.bound = Some(self.model.bound(bound.value));
            described.certificate.proof = Some(bound.proof);
            described.certificate.gap = relative_gap(described.objective, bound.value);
        }
        described.certificate
    }

    /// Whether a point with this certificate is `NearOptimal`. With no bound to vouch for its multipliers,
    /// their dual feasibility is estimated, and recorded.
    pub fn is_near_optimal(&self, point: &Measured, certificate: &mut Certificate) -> Step<bool> {
        let near = self.tolerance.sqrt();
        if certificate.worst_residual() > near || !self.model.is_a_point(&point.x) {
            return Ok(false);
        }
        let error = match certificate.bound {
            Some(_) => certificate.gap,
            None => {
                let curvature = self.curvature_scale(&point.residuals);
                let (matrix, slack) = (self.host.assembled(&point.weights), 0.5 * near * curvature);
                let spectrum = Spectrum::of(self, &matrix, slack, Effort::Proof, &mut self.probes())?;
                relative((-spectrum.lower - 3.0 * spectrum.rounding).max(0.0), curvature)
            }
        };
        certificate.dual_feasibility = Some(error);
        Ok(error <= near)
    }
}
