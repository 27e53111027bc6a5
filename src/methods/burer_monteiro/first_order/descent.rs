//! L-BFGS along the manifold. A step takes two passes over the data: the constraints' values, and the gradient.

use super::DEFAULTS;
use super::form::{Form, Iterate};
use super::function::Function;
use super::precondition::{Preconditioner, Slopes};
use crate::Result;
use crate::backend::{Recurrence, Slot, Vector};
use crate::linalg::{Lbfgs, Products, Shape, Tall, add_row};
use crate::operators::Operators;
use crate::run::Step;

/// An evaluation, as the host sees it.
struct Sample {
    /// φ, and ⟨V, A(w)V⟩.
    value: f64,
    form: f64,
    products: Products,
}

/// Where some steps have led.
pub struct Reached {
    pub steps: usize,
    /// Not even steepest descent lowers φ: the arithmetic is at its limit.
    pub is_stuck: bool,
    /// ⟨V, A(w)V⟩, ‖R‖ and ‖V‖.
    pub form: f64,
    pub gradient: f64,
    pub x: f64,
    /// The share of V that the kernels round: all of it, or its change from the anchor.
    pub rounded: f64,
}

pub struct Descent<'a> {
    pub function: Function<'a>,
    pub preconditioner: Preconditioner,
    pub shape: Shape,
    lbfgs: Lbfgs<'a>,
    /// V or its change from the function's anchor, a trial point, and the gradient at the last of them to be evaluated.
    blocks: [Vector; 3],
    /// That was V.
    pub is_evaluated: bool,
    /// The squared gradient that the last call of `descend` began with.
    first_square: f64,
}

impl<'a> Descent<'a> {
    pub fn new(form: &'a Form<'a>, operators: &'a Operators<'a>) -> Self {
        let (backend, shape) = (operators.backend, Shape::uniform(0, 1));
        Self {
            function: Function::new(form, operators),
            preconditioner: Preconditioner::new(backend),
            lbfgs: Lbfgs::new(backend, &shape, 1),
            shape,
            blocks: [(); 3].map(|()| backend.zeros(0)),
            is_evaluated: false,
            first_square: f64::INFINITY,
        }
    }

    /// Begins anew from a point of the manifold.
    pub fn place(&mut self, at: &Iterate) {
        let backend = self.function.backend();
        // The old blocks go first, so that the two sets are never held together.
        for shape in [&Shape::uniform(0, 1), &at.v.shape()] {
            self.lbfgs = Lbfgs::new(backend, shape, DEFAULTS.pairs);
            self.blocks = [(); 3].map(|()| backend.block(shape));
        }
        backend.write(&mut self.blocks[0], 1.0, &at.v.values);
        self.function.start_at(at);
        (self.shape, self.is_evaluated, self.first_square) = (at.v.shape(), false, f64::INFINITY);
    }

    /// Takes these penalties, and a preconditioner for them. See [`Preconditioner::refresh`].
    pub fn set_penalties(&mut self, slopes: &Slopes, [weights, penalties, curvatures]: [&[f64]; 3]) -> Step<()> {
        self.function.set_penalties(penalties);
        let given = [weights, &self.function.stiffness, curvatures];
        self.preconditioner.refresh((self.function.form, self.function.backend(), &self.shape), slopes, given)
    }

    pub fn v(&self) -> Result<Tall> {
        let mut v = Tall::of_shape(&self.shape, self.function.backend().read(&self.blocks[0])?);
        self.function.anchor.iter().for_each(|anchor| add_row(&mut v.values, 1.0, &anchor.centre.v.values));
        Ok(v)
    }

    /// Each function's ⟨AV, V⟩, from the back end.
    pub fn forms(&self) -> Result<Vec<f64>> {
        let (operators, mut forms) = (self.function.operators, self.function.operators.new_weights());
        let v = self.function.anchor.as_ref().map_or(&self.blocks[0], |anchor| &anchor.origin);
        operators.bilinear(&mut forms, v, v);
        if !self.function.has_duals || self.function.form.split.penalised.is_some() {
            operators.release_room();
        }
        operators.backend.read(&forms)
    }

    /// V in the kernels' precision, after an evaluation there.
    fn point(&self) -> &Vector {
        self.function.anchor.as_ref().map_or(&self.blocks[0], |anchor| &anchor.point)
    }

    /// Makes V the anchor. The pairs stay.
    pub fn recentre(&mut self) -> Step<()> {
        let (form, v) = (self.function.form, self.v()?);
        let centre = form.context.certifier.on_device_or_host(|site| {
            let centre = self.function.centre(&form.host.or_on(site.device()), v.clone())?;
            site.device().map_or(Ok(()), |_| centre.check(form))?;
            Ok(centre)
        })?;
        self.function.recentre(centre);
        self.function.backend().add(&mut self.blocks[0], 0.0, &[]);
        self.is_evaluated = false;
        Ok(())
    }

    /// The least eigenvalue of A(w) on the span of V, from the gradient A(w)V. V's faint directions are the slowest to
    /// die or to grow, so this shows at no cost what would make a proof fail.
    pub fn least_ritz_value(&self) -> Result<f64> {
        let read = |block| Ok(Tall::of_shape(&self.shape, self.function.backend().read(block)?).padded());
        let (v, gradient): (Result<Tall>, Result<Tall>) = (read(self.point()), read(&self.blocks[2]));
        let (v, gradient) = (v?, gradient?);
        let (mut basis, cross) = (v.gram().symmetric_eigen(), v.cross(&gradient));
        let least = DEFAULTS.vanished_column * basis.eigenvalues.mean();
        for (mut column, &weight) in basis.eigenvectors.column_iter_mut().zip(&basis.eigenvalues) {
            column *= if weight > least { weight.sqrt().recip() } else { 0.0 };
        }
        let part = basis.eigenvectors.tr_mul(&cross) * basis.eigenvectors;
        Ok(part.symmetric_part().symmetric_eigenvalues().min())
    }

    /// Evaluates at V, or at the trial point.
    fn sample(&mut self, is_trial: bool) -> Result<Sample> {
        let (backend, [v, trial, gradient]) = (self.function.backend(), &mut self.blocks);
        let at = if is_trial { trial } else { v };
        self.function.evaluate(gradient, at, is_trial || !self.is_evaluated);
        self.is_evaluated = !is_trial;
        self.preconditioner.apply(backend, &mut self.lbfgs.preconditioned, gradient, &self.shape)?;
        let (products, scalars) = self.lbfgs.products(gradient)?;
        Ok(Sample { value: self.function.value(&scalars), form: scalars[Slot::First], products })
    }

    /// Goes on from V, and learns nothing from the way there.
    fn sample_afresh(&mut self) -> Result<Sample> {
        let sample = self.sample(false)?;
        self.lbfgs.move_to(sample.products.clone());
        Ok(sample)
    }

    /// A step that lowers φ and raises the slope, if there is one. Where the change of φ is within `rounding`, the
    /// slopes at the two ends stand in for it.
    fn step(&mut self, value: f64, rounding: f64) -> Step<Option<Sample>> {
        let (backend, slope) = (self.function.backend(), self.lbfgs.aim());
        // The retraction removes the little that is normal in the pairs, and not all that a factor or the columns' weights add.
        if !self.preconditioner.keeps_tangent() {
            let v = self.function.anchor.as_ref().map_or(&self.blocks[0], |anchor| &anchor.point);
            self.function.project(&mut self.lbfgs.direction, v);
        }
        let (mut short, mut long, mut length) = (0.0, f64::INFINITY, 1.0);
        for _ in 0..if slope < 0.0 { DEFAULTS.line_search_trials } else { 0 } {
            self.function.operators.monitor.check()?;
            let [v, trial, room] = &mut self.blocks;
            backend.add(room, 0.0, &[(1.0, v), (length, &self.lbfgs.direction)]);
            self.function.retract(trial, room);
            let sample = self.sample(true)?;
            let (rise, end) = (sample.value - value, sample.products.slope);
            let falls = rise < -rounding || (rise <= rounding && end < -slope);
            if falls && end > slope {
                self.lbfgs.step(length, sample.products.clone());
                self.blocks.swap(0, 1);
                self.is_evaluated = true;
                return Ok(Some(sample));
            }
            *(if falls { &mut short } else { &mut long }) = length;
            // The secant's root, within the lower half of the bracket.
            let share = if end > 0.0 { (slope / (slope - end)).clamp(0.1, 0.5) } else { 0.5 };
            length = if long.is_finite() { short + share * (long - short) } else { 4.0 * length };
        }
        Ok(None)
    }

    /// One round of at most these steps, near a V of this norm. The pairs outlive it, since φ changes little between rounds.
    pub fn descend(&mut self, x: f64, most: usize) -> Step<Reached> {
        let (backend, mut last) = (self.function.backend(), self.sample_afresh()?);
        // Near an anchor φ is not formed: it is as good as quadratic there, so the slopes say it all.
        let is_anchored = self.function.anchor.is_some();
        let rounding = if is_anchored { f64::INFINITY } else { backend.epsilon() * self.preconditioner.size * x * x };
        let first = last.products.square.min(std::mem::replace(&mut self.first_square, last.products.square));
        let (enough, mut steps, mut failures) = (DEFAULTS.round_reduction.powi(2) * first, 0, 0);
        while steps < most && failures < 2 && (steps == 0 || last.products.square > enough) {
            (last, failures) = match self.step(last.value, rounding)? {
                Some(sample) => (sample, 0),
                None => {
                    self.lbfgs.forget();
                    (self.sample_afresh()?, failures + 1)
                }
            };
            steps += 1;
        }
        self.preconditioner.slow_steps += if steps == most { steps } else { 0 };
        let [v, _, gradient] = &self.blocks;
        backend.dot(gradient, gradient, Recurrence::Store(Slot::First));
        backend.dot(v, v, Recurrence::Store(Slot::Second));
        if is_anchored {
            backend.dot(self.point(), self.point(), Recurrence::Store(Slot::Third));
        }
        let (sums, of_x) = (backend.read_scalars()?, if is_anchored { Slot::Third } else { Slot::Second });
        let [gradient, rounded, x] = [Slot::First, Slot::Second, of_x].map(|at| sums[at].sqrt());
        let rounded = if is_anchored { rounded / x } else { 1.0 };
        Ok(Reached { steps, is_stuck: failures >= 2, form: last.form, gradient, x, rounded })
    }
}
