//! What a run of the stages returns.

use crate::certificate::{Certifier, Measured};
use crate::methods::Candidate;
use crate::{Certificate, Phase, Point, Status};

pub struct Answer {
    pub status: Status,
    pub point: Point,
    pub certificate: Certificate,
    pub source: Option<Phase>,
    /// The point is unproved, and far from the origin for the size of its constraints.
    pub is_far: bool,
}

impl Answer {
    pub fn proved(point: Point, certificate: Certificate, source: Option<Phase>) -> Self {
        Self { status: certificate.proves.unwrap_or(Status::Stalled), point, certificate, source, is_far: false }
    }

    /// For a point that stands for this one of the scaled problem.
    pub fn unproved(status: Status, point: Point, certificate: Certificate, at: &Measured) -> Self {
        Self { status, point, certificate, source: at.source, is_far: at.residuals.is_far() }
    }

    pub fn of(certifier: &Certifier<'_>, found: Candidate) -> Self {
        Self::proved(certifier.own_point(&found.point), found.certificate, found.point.source)
    }

    /// The columns of the widest factor that it has.
    pub fn width(&self) -> usize {
        self.point.relaxed.as_ref().unwrap_or(&self.point.x).ncols()
    }

    /// The methods ended by themselves, with nothing proved.
    pub fn is_stuck(&self) -> bool {
        matches!(self.status, Status::Stalled | Status::NearOptimal)
    }

    /// The status is `Cutoff` just when the bound that is reported says so. `sign` is −1 for a maximum.
    pub fn apply_cutoff(&mut self, cutoff: Option<f64>, sign: f64) {
        let is_met = cutoff.zip(self.certificate.bound).is_some_and(|(cutoff, bound)| sign * bound >= sign * cutoff);
        self.status = match self.status {
            Status::Infeasible | Status::Unbounded => self.status,
            _ if is_met => Status::Cutoff,
            Status::Cutoff => Status::Stalled,
            other => other,
        };
    }
}
