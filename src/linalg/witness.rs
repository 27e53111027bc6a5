//! Lets the host check a whole Lanczos run on a back end that it does not trust, for one product of its own.
//!
//! For random cⱼ the back end sums z = Σ cⱼqⱼ and w = Σ cⱼ(βⱼ₋₁qⱼ₋₁ + αⱼqⱼ + βⱼqⱼ₊₁). Then Az − w = Σ cⱼfⱼ, where fⱼ is
//! the error of step j, so it is about as large as all of them together. The coefficients come from the α and β that the
//! host has read, and it adds the terms of q₀ from its own copy.

use super::{Lanczos, Operator, Random, add_row, norm};
use crate::backend::{Backend, Vector};
use crate::run::{Monitor, Step};

/// The steps between two sums. Their vectors, with one before and one after, stay on the back end.
const BATCH: usize = 8;

/// A run passes if ‖z‖ is within this factor of ‖c‖, as it is for unit vectors.
const STRETCH: f64 = 2.0;

/// And if ‖Az − w‖ is at most this times ε‖A‖ for each step. A step rounds by about ε‖A‖, and so does each addition to z.
const ROUNDINGS: f64 = 16.0;

pub struct Witness<'a> {
    backend: &'a dyn Backend,
    random: Random,
    /// q₀, and its coefficients in z and w.
    start: Vec<f64>,
    of_start: [f64; 2],
    /// z and w without those terms, and room for the other coefficients.
    sums: [Vector; 2],
    weights: [Vector; 2],
    /// ‖c‖².
    square: f64,
}

impl<'a> Witness<'a> {
    /// A run from this start, and its witness.
    pub fn new(backend: &'a dyn Backend, mut start: Vec<f64>, random: Random) -> (Lanczos<'a>, Self) {
        let (mut lanczos, length) = (Lanczos::new(backend, start.len(), BATCH + 1), norm(&start));
        start.iter_mut().for_each(|value| *value /= length);
        backend.write(&mut lanczos.start, 1.0, &start);
        let [sums, weights] = [start.len(), lanczos.ring().len()].map(|len| [(); 2].map(|()| backend.zeros(len)));
        (lanczos, Self { backend, random, start, of_start: [0.0; 2], sums, weights, square: 0.0 })
    }

    /// [`Lanczos::extend`], with the sums.
    pub fn extend(&mut self, run: &mut Lanczos, operator: &mut Operator, steps: usize, monitor: &Monitor) -> Step<()> {
        let goal = run.steps() + steps;
        while !run.has_ended(goal) {
            let first = run.steps();
            run.extend(operator, BATCH.min(goal - first), monitor)?;
            self.add_steps(run, first);
        }
        Ok(())
    }

    fn add_steps(&mut self, run: &Lanczos<'_>, first: usize) {
        let (ring, (alpha, beta)) = (run.ring(), (&run.matrix.alpha, &run.matrix.beta));
        let mut weights = [(); 2].map(|()| vec![0.0; ring.len()]);
        let mut add = |sum: usize, step: usize, weight: f64| match step {
            0 => self.of_start[sum] += weight,
            _ => weights[sum][step % ring.len()] += weight,
        };
        for step in first..run.steps() {
            // None is small, so that no step hides.
            let c = (0.5 + self.random.uniform()).copysign(self.random.uniform() - 0.5);
            self.square += c * c;
            add(0, step, c);
            step.checked_sub(1).into_iter().for_each(|before| add(1, before, c * beta[before]));
            add(1, step, c * alpha[step]);
            add(1, step + 1, c * beta[step]);
        }
        self.weights.iter_mut().zip(&weights).for_each(|(own, weights)| self.backend.write(own, 1.0, weights));
        for (sum, weights) in self.sums.iter_mut().zip(&self.weights) {
            self.backend.accumulate(sum, &Vec::from_iter(ring), weights);
        }
    }

    /// The error that a run of these steps may have if it passes, for a matrix of this size.
    pub fn rounding(steps: usize, size: f64) -> f64 {
        ROUNDINGS * f64::EPSILON * size * steps as f64
    }

    /// About the most Σ ‖qⱼ‖² of a run that passes. Nothing shows that its vectors are orthogonal, so Σ ⟨u, qⱼ⟩² may be
    /// as large for a unit u.
    pub fn most_squares(&self) -> f64 {
        STRETCH * STRETCH * (self.square + 1.0)
    }

    /// Whether the run holds for this operator on the host, whose norm is at most `size`.
    pub fn confirms(&self, run: &Lanczos<'_>, on_host: &mut Operator<'_>, size: f64) -> crate::Result<bool> {
        let last = &run.ring()[run.steps() % run.ring().len()];
        let sum = |at: usize| -> crate::Result<_> {
            let mut sum = self.backend.read(&self.sums[at])?;
            add_row(&mut sum, self.of_start[at], &self.start);
            Ok(sum)
        };
        let (z, mut error) = (Vector::from_host(sum(0)?), sum(1)?);
        let mut image = Vector::from_host(vec![0.0; z.len]);
        on_host(&mut image, &z, None);
        add_row(&mut error, -1.0, image.host());
        let (stretch, error) = (norm(z.host()) / self.square.sqrt(), norm(&error));
        log::debug!("the run errs by {:.1e} of what it may", error / Self::rounding(run.steps(), size));
        Ok((1.0 / STRETCH..=STRETCH).contains(&stretch)
            && norm(&self.backend.read(last)?) <= STRETCH
            && error <= Self::rounding(run.steps(), size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::{Cpu, Recurrence};

    const LEN: usize = 500;

    /// Whether the host confirms a run on a diagonal matrix, where `spoil` may change the start, and the product of each step.
    fn is_confirmed(backend: &dyn Backend, steps: usize, spoil: impl Fn(Option<usize>, &mut Vec<f64>)) -> bool {
        let (random, mut step) = (&mut Random::new(steps as u64), 0);
        let times =
            |x: &[f64]| Vec::from_iter(x.iter().enumerate().map(|(at, x)| x * (at as f64 / LEN as f64).powi(3)));
        let (mut run, mut witness) = Witness::new(backend, random.unit_vector(LEN), random.clone());
        let mut start = backend.read(&run.start).unwrap();
        spoil(None, &mut start);
        backend.write(&mut run.start, 1.0, &start);
        let mut operator = |out: &mut Vector, x: &Vector, then: Option<Recurrence>| {
            let mut image = times(&backend.read(x).unwrap());
            spoil(Some(step), &mut image);
            backend.write(out, 1.0, &image);
            backend.dot(x, out, then.unwrap());
            step += 1;
        };
        for part in [steps / 3, steps - steps / 3] {
            witness.extend(&mut run, &mut operator, part, &Monitor::default()).unwrap();
        }
        witness.confirms(&run, &mut |out, x, _| *out = Vector::from_host(times(x.host())), 1.0).unwrap()
    }

    #[test]
    fn a_sound_run_of_any_length_passes_and_one_in_f32_does_not() {
        // The longest has lost its orthogonality many times over.
        for steps in [1, 2, 8, 9, 50, 5000] {
            assert!(is_confirmed(&Cpu::<f64>::default(), steps, |_, _| {}), "{steps}");
            assert!(!is_confirmed(&Cpu::<f32>::default(), steps, |_, _| {}), "{steps}");
        }
    }

    #[test]
    fn one_wrong_entry_of_the_start_or_of_any_product_fails_the_run() {
        for wrong in (0..30).map(Some).chain([None]) {
            for error in [1e-10, 1.0, f64::NAN] {
                let spoil = |step, values: &mut Vec<f64>| values[7] += if step == wrong { error } else { 0.0 };
                assert!(!is_confirmed(&Cpu::<f64>::default(), 30, spoil), "{error} at {wrong:?}");
            }
        }
    }
}
