//! The forms in which the method takes a problem: the transforms of each, its cost, and the way back.

use super::DEFAULTS;
use super::cost::{BlockCounts, Cost};
use super::outline::Outline;
use crate::Qmp;
use crate::linalg::{CliqueSize, Tall};
use crate::presolve::standard::chordal::Decomposition;
use crate::presolve::standard::dependent::{Effort, drop_constraints, drop_free_variables};
use crate::presolve::standard::faces::sieve;
use crate::presolve::standard::null_rows::drop_null_rows;
use crate::presolve::standard::relaxation::relax;
use crate::presolve::{PrimalDual, Role, Stack, Transform};
use crate::structure::Structure;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// With the problem's own blocks.
    Whole,
    /// With the cliques of its sparse blocks.
    Decomposed,
    /// On the faces that its constraints expose, and with the rows that are only nearly dependent. Either can make the
    /// multipliers huge, so this is for a problem that the whole form does not solve.
    OnFaces,
}

fn clique_cost(qmp: &Qmp) -> impl Fn(CliqueSize) -> Cost {
    let constraints = qmp.m() as f64 / qmp.n as f64;
    move |size| Cost::of_clique(size, constraints)
}

fn decomposition(qmp: &Qmp) -> Option<Decomposition> {
    Decomposition::find(qmp, DEFAULTS.most_clique_entries, |size| clique_cost(qmp)(size).multiplications)
}

/// The cost of the constraints on the corner of Y, if they are too many even to list.
fn of_a_large_corner(structure: &Structure) -> Option<Cost> {
    let k = structure.qmp.k;
    (k > DEFAULTS.largest_corner).then(|| Cost::of_dense_system(k * (k + 1) / 2, 0))
}

impl Form {
    /// What a run on the whole form would cost.
    pub fn whole_cost(structure: &Structure) -> Cost {
        of_a_large_corner(structure).unwrap_or_else(|| Outline::new(&relax(structure, &mut Stack::default())).cost)
    }

    /// The same for the decomposed form, if that is much less. A large one is judged by its cliques alone.
    pub fn decomposed_cost(structure: &Structure, whole: f64) -> Option<Cost> {
        let may_pay = whole > DEFAULTS.worth_decomposing && of_a_large_corner(structure).is_none();
        let qmp = may_pay.then(|| relax(structure, &mut Stack::default()))?;
        let found = decomposition(&qmp)?;
        let Decomposition { tree, blocks, is_split, .. } = &found;
        // The constraints on a block that stays whole all meet in the Schur matrix.
        let mut counts = Vec::from_iter(
            (0..blocks.count()).map(|own| BlockCounts { order: blocks.order(own), ..Default::default() }),
        );
        for function in qmp.constraints() {
            for own in function.matrix.chunk_by(|a, b| blocks.of(a.at().0) == blocks.of(b.at().0)) {
                let counts = &mut counts[blocks.of(own[0].at().0)];
                (counts.parts, counts.entries) = (counts.parts + 1, counts.entries + own.len());
            }
            function.rank_one.iter().for_each(|term| counts[blocks.of(term.vector[0].0 as usize)].rank_ones += 1);
        }
        let unsplit = counts.iter().zip(is_split).filter(|(own, is_split)| !**is_split && own.order > 1);
        let unsplit = unsplit
            .map(|(&own, _)| Cost::of_block(own) + Cost::of_dense_system((own.parts + own.rank_ones).min(qmp.m()), 0));
        let cost: Cost = tree.sizes().map(clique_cost(&qmp)).chain(unsplit).sum();
        let pays = |cost: &Cost| DEFAULTS.decomposed_margin * cost.multiplications < whole;
        // The constraints may crowd into some cliques, and free variables couple them. Only the symbolic factor shows that.
        let cost = Some(cost).filter(pays)?;
        let is_analysed = cost.multiplications <= DEFAULTS.always_analysed || qmp.functions.has_linear();
        Some(if is_analysed { Outline::new(&found.apply(&qmp, &mut Stack::default())).cost } else { cost }).filter(pays)
    }

    /// The better of those two.
    pub fn cheapest(structure: &Structure) -> (Self, Cost) {
        let whole = Self::whole_cost(structure);
        Self::decomposed_cost(structure, whole.multiplications)
            .map_or((Self::Whole, whole), |own| (Self::Decomposed, own))
    }
}

/// The way from a problem to a standard form.
pub struct Posed {
    stack: Stack,
    pub outline: Outline,
    /// The rows of a point all get one width.
    is_padded: bool,
    pub form: Form,
    /// Free variables or rows of A(γ) were dropped, so the problem's own dual has no interior.
    pub is_dual_singular: bool,
}

/// Without its dependent rows of each kind, if it has any, and whether some were the dual's.
fn independent(qmp: &Qmp, effort: Effort, stack: &mut Stack) -> (Option<Qmp>, bool) {
    let mut apply = |own: Option<Qmp>, drop: fn(&Qmp, Effort, &mut Stack) -> Option<Qmp>| {
        drop(own.as_ref().unwrap_or(qmp), effort, stack).or(own)
    };
    let of_the_dual = [drop_free_variables, drop_null_rows].into_iter().fold(None, &mut apply);
    let is_dual_singular = of_the_dual.is_some();
    (apply(of_the_dual, drop_constraints), is_dual_singular)
}

impl Posed {
    /// With that form. `None` if it would be no different from the whole one.
    pub fn new(structure: &Structure, form: Form, tolerance: f64) -> Option<(Self, Qmp)> {
        let mut stack = Stack::default();
        let mut qmp = relax(structure, &mut stack);
        if form == Form::Decomposed {
            qmp = decomposition(&qmp)?.apply(&qmp, &mut stack);
        }
        let outline = Outline::new(&qmp);
        let (least, share) = DEFAULTS.elimination;
        let allowance = least + share * outline.cost.multiplications.min(DEFAULTS.most_eliminated);
        let [rounded, exact] = DEFAULTS.dependence.map(|tolerance| Effort { tolerance, allowance });
        let (smaller, is_dual_singular) = if form == Form::OnFaces {
            let on_faces = sieve(&qmp, DEFAULTS.face_margin * tolerance, &mut stack);
            let (own, is_dual_singular) = independent(on_faces.as_ref().unwrap_or(&qmp), exact, &mut stack);
            let own = own.or(on_faces);
            (own != independent(&qmp, rounded, &mut Stack::default()).0).then_some((own, is_dual_singular))?
        } else {
            independent(&qmp, rounded, &mut stack)
        };
        let (outline, qmp) = smaller.map_or((outline, qmp), |qmp| (Outline::new(&qmp), qmp));
        Some((Self { stack, outline, is_padded: structure.blocks().share_a_width(), form, is_dual_singular }, qmp))
    }

    /// The problem's own X and γ. For k > 0 that X is [X R], where the relaxation's factor is [X R; I 0].
    pub fn undo(&self, (factors, free): (&[Vec<f64>], &[f64]), gamma: Vec<f64>, role: Role) -> (Tall, Vec<f64>) {
        let point = self.stack.undo(PrimalDual { role, ..PrimalDual::owned(self.outline.rows(factors, free), gamma) });
        let x = point.x.into_owned();
        (if self.is_padded { x.padded() } else { x }, point.multipliers)
    }
}
