//! The [`Homogeneous`] and [`Folded`] form of the problem with its manifold, and the way from its points to the problem's own.

use std::rc::Rc;

use super::DEFAULTS;
use crate::Qmp;
use crate::backend::Vector;
use crate::certificate::Measured;
use crate::linalg::{Random, Shape, Tall, add_row, median, norm, row_dot};
use crate::methods::burer_monteiro::split::Split;
use crate::methods::{Context, Ranks, Search};
use crate::operators::{Layout, Operators};
use crate::presolve::Homogeneous;
use crate::presolve::folding::{Folded, Multipliers};
use crate::problem::RankOne;
use crate::structure::Structure;

/// gᵀV = 0 for a unit g, which stands for this function's weight · ‖gᵀV‖²/2 = 0.
pub struct NullVector {
    pub function: usize,
    pub term: RankOne,
}

/// A point of the form, with a weight for each function, a vector of multipliers for each null vector, and the
/// ratios of [`Folded`].
#[derive(Clone)]
pub struct Iterate {
    pub v: Tall,
    pub weights: Vec<f64>,
    pub of_nulls: Vec<f64>,
    pub ratios: Vec<f64>,
}

impl Iterate {
    /// Its new columns are the first of these, scaled to this share of V.
    pub fn widened(self, shape: &Shape, columns: &Tall, share: f64) -> Self {
        let (scale, v) = (share * norm(&self.v.values) / norm(&columns.values), &self.v);
        let wide = Tall::filled(shape, |row, out| {
            let (old, new) = out.split_at_mut(v.row(row).len());
            add_row(old, 1.0, v.row(row));
            add_row(new, scale, columns.row(row));
        });
        Self { of_nulls: Tall::new(v.width, self.of_nulls).with_width(shape.width).values, v: wide, ..self }
    }
}

pub struct Form<'a> {
    pub context: &'a Context<'a>,
    homogeneous: Homogeneous,
    pub folded: Folded,
    pub nulls: Vec<NullVector>,
    pub structure: &'a Structure,
    pub layout: &'a Layout,
    /// On the host in f64.
    pub host: Operators<'a>,
    pub split: Split<'a>,
    pub ranks: Ranks<'a>,
    /// Σ |entries| of each row of the objective.
    pub objective_sizes: Vec<f64>,
}

impl Form<'_> {
    pub fn with<R>(context: &Context<'_>, work: impl FnOnce(&Form<'_>) -> R) -> R {
        let (model, host) = (context.model(), &context.certifier.host);
        let mut homogeneous = Homogeneous::new(&model.qmp);
        let (of_terms, mut terms): (Vec<_>, Vec<_>) = homogeneous.null_vectors.drain(..).unzip();
        let lifted = homogeneous.qmp.take();
        let folded = Folded::new(lifted.as_ref().unwrap_or(&model.qmp), &mut terms);
        let own = folded.qmp.clone().or(lifted).map(|qmp| (Structure::coupled_by(&qmp, &terms), Layout::new(&qmp)));
        let (structure, layout) = own.as_ref().map_or((&model.structure, host.layout), |own| (&own.0, &own.1));
        let host =
            if own.is_some() { Operators::new(host.backend, layout, host.monitor) } else { host.twin(host.backend) };
        let width = context.placement.max_rank.unwrap_or(usize::MAX).max(model.qmp.k);
        let manifold = structure.manifold(width).into_owned().with_traces(&structure.qmp);
        let unit = |(function, RankOne { weight, vector }): (usize, RankOne)| {
            let square: f64 = vector.iter().map(|g| g.1 * g.1).sum();
            let vector = vector.iter().map(|&(row, g)| (row, g / square.sqrt())).collect();
            NullVector { function, term: RankOne { weight: weight * square, vector } }
        };
        let nulls = of_terms.into_iter().zip(terms).map(unit).collect();
        let (split, ranks) = (Split::new(&structure.qmp, &manifold), Ranks::of(structure, context, Some(&manifold)));
        let objective_sizes = layout.row_sizes(&structure.qmp.unit_weights(0));
        work(&Form { context, homogeneous, folded, nulls, structure, layout, host, split, ranks, objective_sizes })
    }

    pub fn qmp(&self) -> &Qmp {
        &self.structure.qmp
    }

    /// About the curvature of Σ wᵢqᵢ in each row. Σ |entries| overstates that of dense rows, so those sums are scaled to
    /// the effect on a random vector.
    pub fn curvatures(&self, weights: &[f64]) -> Vec<f64> {
        let (mut sizes, noise) = (self.layout.row_sizes(weights), Random::new(0).unit_vector(self.qmp().n));
        let mut image = self.host.backend.zeros(noise.len());
        self.host.apply(&mut image, 0.0, &self.host.assembled(weights), &Vector::from_host(noise), None);
        let share = DEFAULTS.curvature_per_effect * norm(image.host()) * (sizes.len() as f64).sqrt() / norm(&sizes);
        sizes.iter_mut().for_each(|size| *size *= share.min(1.0));
        sizes
    }

    /// The norm of the rows at which a typical constraint's terms balance.
    pub fn expected_row_norm(&self) -> f64 {
        let constraints = self.qmp().constraints().zip(&self.structure.sizes.norms[1..]);
        let norms = constraints
            .map(|(f, norms)| norms.balance(f.constant) / (f.curved_rows().count() as f64 / 2.0).max(1.0).sqrt());
        median(norms.filter(|norm| norm.is_normal()).collect()).unwrap_or(1.0)
    }

    pub fn forward(&self, point: &Measured) -> Iterate {
        let x = Ranks::new(self.context, None).fitted(point.x.clone());
        let (mut weights, mut of_nulls) = (point.weights.clone(), Vec::new());
        weights.resize(self.qmp().m() + 1, 0.0);
        let (v, ratios) =
            self.folded.forward(&self.homogeneous.forward(&x), &mut weights, &self.ranks.at_width(x.width));
        for NullVector { function, term } in &self.nulls {
            let stiffness = std::mem::take(&mut weights[*function]) * term.weight;
            of_nulls.extend(term.along(&v).iter().map(|along| stiffness * along));
        }
        self.split.keep_penalised(&mut weights);
        weights[0] = 1.0;
        Iterate { v, weights, of_nulls, ratios }
    }

    /// The κ of a term κ‖gᵀV‖²/2 in the Lagrangian that stands for the null vectors' multipliers u. It makes gᵀV = u/κ,
    /// and so costs ‖u‖²/κ, and the bound up to the width times that.
    pub fn stiffness(&self, of_nulls: &[f64], penalties: &[f64], allowed_gap: f64) -> f64 {
        let width = (of_nulls.len() / self.nulls.len().max(1)) as f64;
        let needed = width * row_dot(of_nulls, of_nulls) / (DEFAULTS.null_share * allowed_gap);
        self.nulls.iter().map(|null| penalties[null.function]).fold(needed, f64::max)
    }

    /// Moves V onto the manifold, with these values of gᵀV, by alternate projections.
    fn hold(&self, v: &mut Tall, targets: &[f64]) {
        let mut last = f64::INFINITY;
        for _ in 0..DEFAULTS.null_sweeps {
            let mut square = 0.0;
            for (null, target) in self.nulls.iter().zip(targets.chunks_exact(v.width)) {
                let mut excess = null.term.along(v);
                add_row(&mut excess, -1.0, target);
                square += row_dot(&excess, &excess);
                null.term.vector.iter().for_each(|&(row, g)| add_row(v.row_mut(row as usize), -g, &excess));
            }
            self.split.manifold.retract(v);
            if square == 0.0 || square >= std::mem::replace(&mut last, square) {
                break;
            }
        }
    }

    /// The problem's own X.
    pub fn own_x(&self, v: Tall, at: Multipliers<'_>) -> Tall {
        self.homogeneous.undo(self.folded.undo(v, at))
    }

    /// The problem's own point, without the columns below `faint`. The functions have this excess.
    pub fn measure(
        &self,
        search: &mut Search<'_>,
        at: Iterate,
        excess: &[f64],
        [stiffness, faint]: [f64; 2],
    ) -> Rc<Measured> {
        let Iterate { mut v, mut weights, of_nulls, ratios } = at;
        self.hold(&mut v, &Vec::from_iter(of_nulls.iter().map(|u| u / stiffness)));
        let mut v = self.ranks.without_faint_columns(v, faint);
        let targets = Vec::from_iter(self.nulls.iter().flat_map(|null| null.term.along(&v)));
        self.hold(&mut v, &targets);
        let add_nulls = |v: &Tall, gradient: &mut Tall| {
            for NullVector { term, .. } in &self.nulls {
                let along = term.along(v);
                term.vector.iter().for_each(|&(row, g)| add_row(gradient.row_mut(row as usize), stiffness * g, &along));
            }
        };
        add_manifold_multipliers(&self.host, self.split.manifold, &mut v, &mut weights, add_nulls);
        self.nulls.iter().for_each(|null| weights[null.function] = stiffness / null.term.weight);
        let x = self.own_x(v, Multipliers { weights: &weights, excess, ratios: &ratios });
        let x = if x.is_ragged() || self.folded.qmp.is_some() { Ranks::new(self.context, None).fitted(x) } else { x };
        let (share, least) = DEFAULTS.inside_the_sets;
        self.folded.undo_weights(&mut weights, &ratios, least.max(share * self.context.certifier.tolerance));
        search.measure_solution(x, &weights[1..=self.context.qmp().m()])
    }
}

/// Adds to the weights the multipliers of the manifold at X, where `extend` adds any further part of the gradient.
pub fn add_manifold_multipliers(
    host: &Operators<'_>,
    manifold: &crate::structure::Manifold,
    x: &mut Tall,
    weights: &mut [f64],
    extend: impl FnOnce(&Tall, &mut Tall),
) {
    if manifold.is_empty() {
        return;
    }
    let shape = x.shape();
    let (block, mut gradient) =
        (Tall::of_shape(&shape, std::mem::take(&mut x.values)).into_vector(), host.backend.block(&shape));
    host.gradient(&mut gradient, 0.0, &Vector::from_host(weights.to_vec()), &block);
    host.release_room();
    x.values = block.into_host();
    let mut gradient = Tall::of_shape(&shape, gradient.into_host());
    extend(x, &mut gradient);
    manifold.absorb_normal_part(&shape, &x.values, &mut gradient.values, weights);
}
