//! The points that come from the end of the path, and the nearest of them to a certificate.

use std::rc::Rc;

use super::restoration::Restoration;
use super::{DEFAULTS, Inner, Measures};
use crate::certificate::{Measured, Residuals, relative};
use crate::linalg::{Tall, add_row, worst};
use crate::methods::{Candidate, Search, Tried};
use crate::run::Step;

pub struct End {
    /// Those of the path's best iterate.
    pub measures: Measures,
    pub is_of_rank_k: bool,
    pub inner: Option<Inner>,
    /// The nearest to optimal, and its largest error.
    pub point: Rc<Measured>,
    distance: f64,
    /// The nearest if stationarity does not count, since a filter may mend that.
    pub most_feasible: Rc<Measured>,
    /// The points that had small residuals, and no bound.
    pub unproved: usize,
}

/// X − (A(γ) + δI)⁻¹R, which takes off X what lies along the large eigenvalues of A(γ). Where γ is huge, or the cliques'
/// factors do not quite fit, that faint part spoils the stationarity. On the path it moves Y by about μ/δ.
fn filtered(search: &Search<'_>, point: &Measured, delta: f64) -> Option<Tall> {
    let host = &search.context.certifier.host;
    let analysis = host.layout.factors_all().then(|| host.layout.analysis())??;
    let factor = analysis.factor(&host.assembled(&point.weights).factor_values(host.layout), delta)?;
    let (x, mut step) = (&point.x, point.residuals.gradient.clone().padded());
    factor.solve(&mut step.values);
    Some(Tall::filled(&x.shape(), |row, out| {
        add_row(out, 1.0, x.row(row));
        add_row(out, -1.0, step.row(row));
    }))
}

impl End {
    pub fn new(search: &Search<'_>, point: Rc<Measured>, is_of_rank_k: bool, measures: Measures) -> Self {
        let (most_feasible, distance) = (Rc::clone(&point), f64::INFINITY);
        let mut end = Self { measures, is_of_rank_k, inner: None, point, distance, most_feasible, unproved: 0 };
        end.follow(search, measures);
        end
    }

    /// The errors but for stationarity, with the gap taken to the path's dual value too.
    fn infeasibility(&self, point: &Measured) -> f64 {
        let Residuals { errors, values, scales, .. } = &point.residuals;
        let gap = relative((values[0] - self.measures.dual_value).abs(), scales.gap.max(values[0].abs()));
        worst([errors.feasibility, errors.gap, gap])
    }

    /// Takes the dual value of another iterate, if that is nearer to the path's end.
    pub fn follow(&mut self, search: &Search<'_>, other: Measures) {
        if other.error() <= self.measures.error() {
            (self.measures, self.distance) = (other, f64::INFINITY);
            self.offer(search, &Rc::clone(&self.point));
        }
    }

    pub fn offer(&mut self, search: &Search<'_>, point: &Rc<Measured>) {
        let infeasibility = self.infeasibility(point);
        if infeasibility < self.infeasibility(&self.most_feasible) {
            self.most_feasible = Rc::clone(point);
        }
        // The problem's own data may see larger errors than the scaled ones.
        let as_posed = || search.context.certifier.describe(point, None).worst_residual();
        let distance = Some(worst([infeasibility, point.error()])).filter(|&own| own < self.distance);
        if let Some(distance) = distance.map(|own| worst([own, as_posed()])).filter(|&own| own < self.distance) {
            (self.point, self.distance) = (Rc::clone(point), distance);
        }
    }

    pub fn is_near(&self, search: &Search<'_>) -> bool {
        self.distance <= search.context.certifier.tolerance.sqrt()
    }

    /// The candidate, if the point is accepted. One that lacks only its bound is tried again from further inside.
    pub fn certify(&mut self, search: &mut Search<'_>, point: &Rc<Measured>) -> Step<Option<Candidate>> {
        let tried = |search: &mut Search<'_>, point: &Rc<Measured>| {
            let target = search.target;
            let (found, is_unproved) = match search.certify(point)? {
                Tried::Accepted(found) => (Some(found.clone()), !found.is_proved()),
                Tried::Refused(spectrum) => (None, spectrum.is_some()),
            };
            // A lower target would leave less for the margin that the bound lacks.
            search.target = if is_unproved { target } else { search.target };
            Step::Ok((found, is_unproved))
        };
        let (found, is_unproved) = tried(search, point)?;
        if let Some(inner) = self.inner.as_ref().filter(|_| is_unproved) {
            let inside =
                search.measure_solution(point.x.clone(), &inner.moved(point.gamma(), inner.share(search, point)));
            if let (proved @ Some(_), false) = tried(search, &inside)? {
                return Ok(proved);
            }
        }
        self.unproved += usize::from(is_unproved);
        Ok(found)
    }

    /// Tries a point, and then the same through filters. `cut` is the eigenvalue of Z at which Y's columns vanish.
    ///
    /// A smaller δ leaves the point more stationary and less feasible, so δ is found by bisection.
    pub fn try_filtered(&mut self, search: &mut Search<'_>, start: Rc<Measured>, cut: f64) -> Step<Option<Candidate>> {
        let ([mut low, mut high], mut point, known) = (DEFAULTS.filters, Rc::clone(&start), self.unproved);
        for tried in 0.. {
            search.context.monitor().check()?;
            self.offer(search, &point);
            let (found, errors) = (self.certify(search, &point)?, search.context.certifier.describe(&point, None));
            log::debug!("after {tried} filters at rank {}: {:?}", point.x.width, point.residuals.errors);
            let lacks_stationarity = errors.stationarity > errors.feasibility.max(errors.gap);
            if found.is_some() || self.unproved > known || tried == DEFAULTS.filter_tries {
                return Ok(found);
            } else if tried > 0 {
                *(if lacks_stationarity { &mut high } else { &mut low }) = (low * high).sqrt();
            } else if !lacks_stationarity {
                break;
            }
            // A(γ) is twice Z.
            let Some(x) = filtered(search, &start, 2.0 * (low * high).sqrt() * cut) else { break };
            point = search.measure_solution(x, start.gamma());
        }
        Ok(None)
    }

    /// Tries the points on the way from this one onto the constraints, while their errors fall. A step of the path has this `cost`.
    pub fn try_restored(
        &mut self,
        search: &mut Search<'_>,
        start: Rc<Measured>,
        cut: f64,
        cost: f64,
    ) -> Step<Option<Candidate>> {
        let mut restoration = Restoration::new(2.0 * DEFAULTS.restoring_filter * cut, DEFAULTS.restoration_cost * cost);
        let (mut point, mut last) = (start, f64::INFINITY);
        for _ in 0..DEFAULTS.restoring_steps {
            let is_wanted = self.unproved == 0 && point.error() < DEFAULTS.gain_of_a_refinement * last;
            let Some((x, gamma)) =
                is_wanted.then(|| restoration.step(search, &point, self.inner.as_ref())).transpose()?.flatten()
            else {
                break;
            };
            (last, point) = (point.error(), search.measure_solution(x, &gamma));
            log::debug!("restored at rank {}: {:?}", point.x.width, point.residuals.errors);
            self.offer(search, &point);
            if let found @ Some(_) = self.certify(search, &point)? {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Tries the nearest point with zeros for its faint rows. At the apex of a constraint nothing else is feasible.
    pub fn try_at_the_apex(&mut self, search: &mut Search<'_>) -> Step<Option<Candidate>> {
        let (from, tolerance) = (Rc::clone(&self.point), search.context.certifier.tolerance);
        let (x, norms) = (&from.x, from.x.row_norms());
        let least = tolerance * worst(norms.iter().copied());
        if self.unproved > 0 || from.error() > tolerance || !norms.iter().any(|&norm| 0.0 < norm && norm < least) {
            return Ok(None);
        }
        let x = Tall::filled(&x.shape(), |row, out| add_row(out, f64::from(norms[row] >= least), x.row(row)));
        let point = search.measure_solution(x, from.gamma());
        log::debug!("at the apex: {:?}", point.residuals.errors);
        self.certify(search, &point)
    }
}
