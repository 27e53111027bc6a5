//! The set U of multipliers over which a minimax problem maximises: a ball, a box, or a ball cut
//! by the signs of inequalities.

use crate::Qmp;
use crate::backend::{Backend, DualSet};
use crate::linalg::{dot, norm};

/// Each list has an entry for each function. The objective's is held at its centre.
#[derive(Clone, Debug)]
pub struct Region {
    pub centre: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub radius: Option<f64>,
}

/// 1, then γ with the multipliers of inequalities raised to zero.
pub fn signed_weights(qmp: &Qmp, gamma: &[f64]) -> Vec<f64> {
    let signed =
        qmp.constraints().zip(gamma).map(|(function, &gamma)| if function.inequality { gamma.max(0.0) } else { gamma });
    std::iter::once(1.0).chain(signed).collect()
}

impl Region {
    /// The ball around γ, less the part where an inequality's multiplier is negative.
    pub fn ball(qmp: &Qmp, gamma: &[f64], radius: f64) -> Self {
        let lower =
            qmp.functions.inequalities.iter().map(|&signed| if signed { 0.0 } else { -f64::INFINITY }).collect();
        let upper = vec![f64::INFINITY; qmp.m() + 1];
        Self { centre: signed_weights(qmp, gamma), lower, upper, radius: Some(radius) }
    }

    pub fn cuboid(lower: &[f64], upper: &[f64]) -> Self {
        let [lower, upper] = [lower, upper].map(|bound| [&[1.0], bound].concat());
        let centre = lower.iter().zip(&upper).map(|(low, high)| low / 2.0 + high / 2.0).collect();
        Self { centre, lower, upper, radius: None }
    }

    /// The greatest distance from the centre.
    pub fn reach(&self) -> f64 {
        let corner = self.upper.iter().zip(&self.centre).map(|(high, centre)| high - centre);
        self.radius.unwrap_or_else(|| norm(&Vec::from_iter(corner)))
    }

    /// The set (U − origin)/unit.
    pub fn seen_from(&self, origin: &[f64], unit: f64) -> Self {
        let shift =
            |(value, origin): (&f64, &f64)| ((value - origin) / unit).clamp(-DualSet::UNBOUNDED, DualSet::UNBOUNDED);
        let [centre, lower, upper] =
            [&self.centre, &self.lower, &self.upper].map(|own| own.iter().zip(origin).map(shift).collect());
        Self { centre, lower, upper, radius: self.radius.map(|radius| radius / unit) }
    }

    /// Sends the set to a back end. Its bounds must be finite, as [`Self::seen_from`] leaves them.
    pub fn load(&self, set: &mut DualSet, backend: &dyn Backend) {
        backend.write(&mut set.centre, 1.0, &self.centre);
        backend.write(&mut set.lower, 1.0, &self.lower);
        backend.write(&mut set.upper, 1.0, &self.upper);
        let may_bind = |radius: f64| self.centre.iter().zip(&self.lower).any(|(centre, lower)| centre - lower < radius);
        (set.radius, set.rounds) = (self.radius, if self.radius.is_some_and(may_bind) { 6 } else { 1 });
    }

    /// The point of U at which ⟨slope, ·⟩ is greatest. The objective's slope is ignored.
    pub fn maximiser(&self, slope: &[f64]) -> Vec<f64> {
        let along =
            |t: f64, i: usize| if i == 0 || slope[i] == 0.0 { self.centre[i] } else { self.centre[i] + t * slope[i] };
        let mut t = f64::INFINITY;
        if let Some(radius) = self.radius {
            // The projection's rounds, with no limit on t. They end once the clamped set is stable.
            t = 0.0;
            loop {
                let (clamped, free): (Vec<usize>, Vec<usize>) =
                    (1..slope.len()).partition(|&i| along(t, i) < self.lower[i]);
                let used: f64 = clamped.iter().map(|&i| (self.centre[i] - self.lower[i]).powi(2)).sum();
                let next = (radius * radius - used).max(0.0).sqrt()
                    / norm(&free.iter().map(|&i| slope[i]).collect::<Vec<_>>());
                if !(next > t && next.is_finite()) {
                    break;
                }
                t = next;
            }
        }
        (0..slope.len()).map(|i| along(t, i).max(self.lower[i]).min(self.upper[i])).collect()
    }

    /// The greatest ⟨slope, γ − from⟩ over U.
    pub fn ascent(&self, slope: &[f64], from: &[f64]) -> f64 {
        let step: Vec<f64> = self.maximiser(slope).iter().zip(from).map(|(to, from)| to - from).collect();
        dot(&step[1..], &slope[1..])
    }

    /// A point of U that is `weights` if that lies in U, and near it otherwise.
    pub fn pull_in(&self, weights: &[f64]) -> Vec<f64> {
        let clamped: Vec<f64> = (0..weights.len()).map(|i| weights[i].max(self.lower[i]).min(self.upper[i])).collect();
        let offset: Vec<f64> = clamped.iter().zip(&self.centre).map(|(weight, centre)| weight - centre).collect();
        match self.radius.map(|radius| radius / norm(&offset)) {
            Some(t) if t < 1.0 => self.centre.iter().zip(&offset).map(|(centre, offset)| centre + t * offset).collect(),
            _ => clamped,
        }
    }
}
