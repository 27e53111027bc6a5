//! Follows the path of a small problem on with twice the digits, where f64 has ended with no certificate.
//!
//! Far along it, Y's factor is feasible and stationary to the last digit of f64.

use super::end::End;
use super::evaluation::Snapshot;
use super::stages::report_to;
use super::{Answer, DEFAULTS, Form, InteriorPoint, Path, Real, Stop};
use crate::linalg::{Tall, Twofold};
use crate::methods::{Candidate, Search};
use crate::run::{Monitor, Step};

impl InteriorPoint {
    /// The path with twice the digits, if the problem is small enough.
    fn widened(&self, least_value: f64, monitor: &Monitor) -> Step<Option<Path<Twofold>>> {
        let outline = &self.posed.outline;
        let is_small = outline.cost.multiplications <= DEFAULTS.most_twofold;
        is_small.then(|| self.path.widened(outline.sparsity.as_ref(), least_value, monitor)).transpose()
    }

    /// [`unbounded_rays`](Self::unbounded_rays) from a whole run, to the last digit of f64, as the check of a singular one needs.
    pub fn twofold_rays(&self, search: &Search<'_>) -> Step<Vec<Tall>> {
        let monitor = search.context.monitor();
        let Some(mut path) = self.widened(1.0, monitor)? else { return Ok(Vec::new()) };
        path.descend(f64::EPSILON, monitor, &mut report_to(search))?;
        Ok(self.rays_of(&path, monitor))
    }

    /// Whether the path beyond this iterate would repay its cost.
    fn is_promising<T: Real>(&self, best: Option<&Snapshot<T>>) -> bool {
        let (growth, cheap) = DEFAULTS.running_off;
        let runs_off =
            best.zip(self.path.checkpoint.as_ref()).is_some_and(|(best, kept)| best.size > growth * kept.size);
        !runs_off || self.posed.outline.cost.multiplications <= cheap
    }

    /// `end` is offered each point on the way.
    pub(super) fn finish_twofold(&self, search: &mut Search<'_>, end: &mut End) -> Step<Option<Candidate>> {
        let (monitor, scale) = (search.context.monitor(), end.point.residuals.scales.gap);
        let is_promising = self.is_promising(self.path.best.as_ref());
        let Some(mut path) = is_promising.then(|| self.widened(scale, monitor)).transpose()?.flatten() else {
            return Ok(None);
        };
        let mut tolerance = end.measures.error().clamp(search.target, DEFAULTS.close_error.max(search.target));
        while tolerance > DEFAULTS.last_tolerance.powi(2) && self.is_promising(path.best.as_ref()) {
            tolerance *= DEFAULTS.tightening;
            let stop = path.follow(tolerance, monitor, &mut report_to(search))?;
            path.centre_if(stop == Stop::Converged, tolerance, monitor)?;
            let Some((answer, best)) = self.answer_of(&path, monitor).zip(path.best.as_ref()) else { break };
            let Answer { gamma, full, truncated, measures } = answer;
            log::debug!("with twice the digits, {stop:?} at {measures:?}");
            // A point in f64 cannot tell such an optimum from zero, and would pass for optimal with any value near it.
            if measures.dual_value.abs()
                < DEFAULTS.least_optimum * search.evaluate(full.clone(), &gamma).residuals.terms(0)
            {
                break;
            }
            end.follow(search, measures);
            end.inner = self.inner(&path);
            let mut narrow = truncated;
            if self.posed.form == Form::Decomposed {
                if let found @ Some(_) = self.try_restored(search, &path, end)? {
                    return Ok(found);
                }
                narrow = end.most_feasible.x.clone();
            }
            for x in [narrow, full] {
                let point = search.measure_solution(x, &gamma);
                if let found @ Some(_) = end.try_filtered(search, point, best.mu / best.divide)? {
                    return Ok(found);
                }
            }
            if stop != Stop::Converged || search.incumbent.proved.is_some() || self.is_unprovable(end) {
                break;
            }
        }
        Ok(None)
    }
}
