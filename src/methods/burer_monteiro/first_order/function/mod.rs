//! The augmented Lagrangian φ and its gradient along the manifold, on the back end.
//!
//! With w = Π(γ + σq), φ = ⟨V, A(w)V⟩/2 + Σ wᵢcᵢ − (wᵢ − γᵢ)²/(2σᵢ). A null vector g adds ‖u + σgᵀV‖²/(2σ). A function
//! with a compliance is the same with γ and σ over 1 + σ · compliance.

mod anchor;

use std::sync::Arc;

use anchor::Anchor;

use super::form::{Form, Iterate};
use crate::Result;
use crate::backend::{Backend, DualStep, Recurrence, Scalars, Slot, Vector};
use crate::linalg::{DeviceSparse, Sparse, add_row};
use crate::operators::{Along, Assembled, DeviceManifold, Operators};
use crate::presolve::folding::DualSets;

/// The null vectors as the rows of G.
struct Nulls {
    /// G and Gᵀ.
    maps: [DeviceSparse; 2],
    /// σ and 1/σ.
    penalties: [Vector; 2],
    /// u, u + σGV, and room.
    blocks: [Vector; 3],
}

impl Nulls {
    /// Adds Gᵀ(u + σs) to the gradient, where s is GX and `keep` times what the room holds.
    fn add_gradient(&mut self, backend: &dyn Backend, gradient: &mut Vector, x: &Vector, keep: f64) {
        let Self { maps: [forward, back], penalties, blocks: [multipliers, weights, room] } = self;
        let width = room.len / penalties[0].len;
        backend.product(room, keep, 1.0, forward.times(x, width), None);
        backend.scale_rows(weights, &penalties[0], room);
        backend.add(weights, 1.0, &[(1.0, multipliers)]);
        backend.scale_rows(room, &penalties[1], weights);
        backend.dot(room, weights, Recurrence::Store(Slot::Third));
        backend.product(gradient, 1.0, 1.0, back.times(weights, width), None);
    }
}

pub struct Function<'a> {
    pub form: &'a Form<'a>,
    pub operators: &'a Operators<'a>,
    penalised: Option<Operators<'a>>,
    manifold: Option<DeviceManifold<'a>>,
    nulls: Option<Nulls>,
    /// Some function on the back end is penalised, so that A(w) changes with V.
    pub has_duals: bool,
    /// w, each ⟨V, AV⟩ and γ.
    weights: Vector,
    forms: Vector,
    multipliers: Vector,
    /// The constants, the stiffness, the two limits, and what γ is multiplied by.
    given: [Vector; 5],
    along: Along,
    matrix: Assembled,
    /// σ, and the stiffness σ/(1 + σ · compliance), on the host.
    penalties: Vec<f64>,
    pub stiffness: Vec<f64>,
    pub sets: DualSets,
    constants: Vec<f64>,
    pub anchor: Option<Anchor>,
}

/// What the host reads of the last point.
#[derive(Clone, Default)]
pub struct Duals {
    /// w, which is zero on the manifold, and the penalised constraints' excess.
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
    pub of_nulls: Vec<f64>,
}

impl<'a> Function<'a> {
    pub fn new(form: &'a Form<'a>, operators: &'a Operators<'a>) -> Self {
        let (backend, qmp, split) = (operators.backend, form.qmp(), &form.split);
        let nulls = (!form.nulls.is_empty()).then(|| {
            let rows = Sparse::from_rows(qmp.n, form.nulls.iter().map(|null| null.term.vector.iter().copied()));
            let (maps, count) = ([rows.on(backend), rows.transposed().on(backend)], form.nulls.len());
            Nulls {
                maps,
                penalties: [(); 2].map(|()| backend.zeros(count)),
                blocks: [(); 3].map(|()| backend.zeros(0)),
            }
        });
        let has_duals = split.is_penalised.iter().filter(|&&is| is).count() > form.nulls.len();
        let [weights, forms, multipliers] = [(); 3].map(|()| operators.new_weights());
        Self {
            form,
            operators,
            penalised: split.operators(operators).filter(|_| has_duals),
            manifold: DeviceManifold::new(backend, split.manifold),
            nulls,
            has_duals,
            weights,
            forms,
            multipliers,
            given: [(); 5].map(|()| backend.zeros(0)),
            along: Along::default(),
            matrix: operators.new_assembled(),
            penalties: Vec::new(),
            stiffness: Vec::new(),
            sets: DualSets::default(),
            constants: qmp.functions.constants.clone(),
            anchor: None,
        }
    }

    pub fn backend(&self) -> &'a dyn Backend {
        self.operators.backend
    }

    /// Takes the multipliers of a point, and leaves any anchor.
    pub fn start_at(&mut self, at: &Iterate) {
        self.anchor = None;
        self.set_sets(self.form.folded.sets(&at.ratios));
        self.set_multipliers(&at.weights, &at.of_nulls);
    }

    fn set_multipliers(&mut self, weights: &[f64], of_nulls: &[f64]) {
        let backend = self.backend();
        [&mut self.multipliers, &mut self.weights].into_iter().for_each(|own| backend.write(own, 1.0, weights));
        self.operators.assemble(&mut self.matrix, &self.weights);
        if let Some(nulls) = &mut self.nulls {
            nulls.blocks = [(); 3].map(|()| backend.zeros(of_nulls.len()));
            nulls.blocks[..2].iter_mut().for_each(|own| backend.write(own, 1.0, of_nulls));
        }
    }

    pub fn set_penalties(&mut self, penalties: &[f64]) {
        let backend = self.backend();
        penalties.clone_into(&mut self.penalties);
        self.send_stiffness();
        for (own, power) in self.nulls.iter_mut().flat_map(|nulls| nulls.penalties.iter_mut().zip([1, -1])) {
            backend.write(
                own,
                1.0,
                &Vec::from_iter(self.form.nulls.iter().map(|null| penalties[null.function].powi(power))),
            );
        }
    }

    fn send_stiffness(&mut self) {
        let shares =
            self.penalties.iter().zip(&self.sets.compliance).map(|(penalty, own)| (1.0 + penalty * own).recip());
        let shares = Vec::from_iter(shares);
        self.stiffness.clone_from(&self.penalties);
        self.stiffness.iter_mut().zip(&shares).for_each(|(own, share)| *own *= share);
        [self.given[1], self.given[4]] =
            [self.stiffness.clone(), shares].map(|own| self.backend().constant(&Arc::new(own)));
    }

    pub fn set_sets(&mut self, sets: DualSets) {
        if let Some(Anchor { centre, .. }) = &mut self.anchor {
            let Duals { values, weights, .. } = &mut centre.duals;
            self.sets.give_way(values, &Vec::from_iter(weights.iter().map(|weight| -weight)));
            sets.give_way(values, weights);
        }
        self.sets = sets;
        self.send_limits();
        self.send_stiffness();
    }

    /// From now on each excess must stay what these multipliers allow of it.
    pub fn hold_tight(&mut self, weights: &[f64]) {
        self.sets.give_way(&mut self.constants, weights);
        self.set_sets(self.sets.held_at(weights));
    }

    /// Sends the values where the forms are zero, and the limits. At an anchor they are those of the changes.
    fn send_limits(&mut self) {
        let centre = self.anchor.as_ref().map(|anchor| &anchor.centre.duals);
        let [lower, upper] = [&self.sets.lower, &self.sets.upper].map(|limits| {
            let mut limits = limits.clone();
            add_row(&mut limits, -1.0, centre.map_or(&[], |own| &own.weights));
            limits
        });
        let constants = centre.map_or(&self.constants, |own| &own.values).clone();
        [self.given[0], self.given[2], self.given[3]] =
            [constants, lower, upper].map(|own| self.backend().constant(&Arc::new(own)));
    }

    /// Forms w from the forms, and leaves its part of φ among the scalars.
    fn dual_step(&mut self) {
        let (backend, [constants, penalties, lower, upper, shares]) = (self.backend(), &self.given);
        match shares.len {
            0 => backend.add(&mut self.weights, 0.0, &[(1.0, &self.multipliers)]),
            _ => backend.scale_rows(&mut self.weights, shares, &self.multipliers),
        }
        let step = DualStep { weights: &mut self.weights, forms: &self.forms, constants, penalties, lower, upper };
        backend.dual_step(step, Recurrence::Store(Slot::Second));
    }

    /// Makes a block tangent at V.
    pub fn project(&self, block: &mut Vector, v: &Vector) {
        self.manifold.iter().for_each(|manifold| manifold.project(block, v));
    }

    /// Sets V to a point of the manifold near Z, which is spent.
    pub fn retract(&mut self, v: &mut Vector, z: &mut Vector) {
        if let Some(mut anchor) = self.anchor.take() {
            self.retract_change(&mut anchor, v, z);
            return self.anchor = Some(anchor);
        }
        match &self.manifold {
            Some(manifold) => manifold.retract(v, z),
            None => std::mem::swap(v, z),
        }
    }

    /// γ ← w.
    pub fn update_multipliers(&mut self) {
        self.operators.backend.add(&mut self.multipliers, 0.0, &[(1.0, &self.weights)]);
        if let Some(Nulls { blocks: [multipliers, weights, _], .. }) = &mut self.nulls {
            self.operators.backend.add(multipliers, 0.0, &[(1.0, weights)]);
        }
    }

    /// Forms the gradient at V, and leaves the parts of φ among the scalars. Unless V has moved, its values are kept.
    pub fn evaluate(&mut self, gradient: &mut Vector, v: &Vector, has_moved: bool) {
        if let Some(mut anchor) = self.anchor.take() {
            self.evaluate_change(&mut anchor, gradient, v, has_moved);
            return self.anchor = Some(anchor);
        }
        let (backend, operators, forms) = (self.backend(), self.operators, &mut self.forms);
        if has_moved {
            operators.project(&mut self.along, v);
            match &self.penalised {
                Some(penalised) => penalised.bilinear(forms, v, v),
                None if self.has_duals => operators.bilinear(forms, self.along.of(v), self.along.of(v)),
                None => {}
            }
        }
        if self.has_duals {
            self.dual_step();
            operators.assemble(&mut self.matrix, &self.weights);
        }
        operators.apply(gradient, 0.0, &self.matrix, self.along.of(v), Some(Recurrence::Store(Slot::First)));
        self.nulls.iter_mut().for_each(|nulls| nulls.add_gradient(backend, gradient, v, 0.0));
        self.project(gradient, v);
    }

    /// φ up to a constant, from the scalars that came after an evaluation.
    pub fn value(&self, scalars: &Scalars) -> f64 {
        let part = |slot: Slot, counts: bool| if counts { scalars[slot] } else { 0.0 };
        (scalars[Slot::First] + part(Slot::Third, self.nulls.is_some())) / 2.0 + part(Slot::Second, self.has_duals)
    }

    /// Those of the last evaluation, and its objective if ⟨V, A(w)V⟩ was this.
    pub fn duals(&self, form: f64) -> Result<(Duals, f64)> {
        let (backend, constants) = (self.backend(), &self.constants);
        let of_nulls = self.nulls.as_ref().map_or(Ok(Vec::new()), |nulls| backend.read(&nulls.blocks[1]))?;
        let [weights, mut values] = match self.has_duals {
            true => [backend.read(&self.weights)?, backend.read(&self.forms)?],
            false if self.anchor.is_some() => [(); 2].map(|()| vec![0.0; constants.len()]),
            false => [self.form.qmp().unit_weights(0), vec![0.0; constants.len()]],
        };
        let centre = self.anchor.as_ref().map(|anchor| &anchor.centre);
        let own_objective = || (form - crate::linalg::dot(&weights[1..], &values[1..])) / 2.0 + constants[0];
        let (objective, constants) =
            centre.map_or_else(|| (own_objective(), constants), |at| (at.objective, &at.duals.values));
        values.iter_mut().zip(constants).for_each(|(value, constant)| *value = *value / 2.0 + constant);
        self.sets.give_way(&mut values, &weights);
        self.form.split.keep_penalised(&mut values);
        Ok((self.absolute(Duals { weights, values, of_nulls }), objective))
    }

    /// These weights, with the manifold's multipliers at the last evaluation.
    pub fn with_manifold(&self, mut weights: Vec<f64>) -> Result<Vec<f64>> {
        if let Some(Anchor { centre, .. }) = &self.anchor {
            self.form.split.manifold.functions().for_each(|function| weights[function] += centre.weights[function]);
        }
        self.manifold.iter().try_for_each(|manifold| manifold.add_multipliers(&mut weights))?;
        Ok(weights)
    }

    /// x → (A(weights) + stiffness · GᵀG) x, for blocks of this width.
    pub fn slack(
        &self,
        weights: &[f64],
        stiffness: f64,
        width: usize,
    ) -> impl FnMut(&mut Vector, &Vector, Option<Recurrence>) {
        let (backend, matrix) = (self.backend(), self.operators.assembled(weights));
        let mut along = backend.zeros(self.form.nulls.len() * width);
        move |out, x, then| {
            if let Some(Nulls { maps: [forward, back], .. }) = &self.nulls {
                backend.product(&mut along, 0.0, stiffness, forward.times(x, width), None);
                backend.product(out, 0.0, 1.0, back.times(&along, width), None);
            }
            self.operators.apply(out, f64::from(self.nulls.is_some()), &matrix, x, then);
        }
    }
}
