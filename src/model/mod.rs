//! A user's problem together with the scaled QMP that stands for it, and the maps between their points.

pub mod blocks;
mod free;
mod known_block;
mod reduction;
pub mod scaling;
pub mod stiefel;

use std::borrow::Cow;
use std::sync::OnceLock;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::linalg::{Tall, worst};
use crate::problem::exact::Exact;
use crate::problem::function::{FunctionRef, LinearRef};
use crate::problem::functions::Functions;
use crate::problem::kind::{Kind, Posed};
use crate::{Error, Point, Result};
use crate::{Problem, Qmp, Sdp};
use blocks::Blocks;
use free::FreeVariables;
use known_block::{KnownBlock, compacted, compaction_blur};
use reduction::Reduction;
use scaling::{Scaling, Sizes};
use stiefel::Stiefel;

/// How much to do to a problem before solving it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preparation {
    /// Reduce an SDP by its known block, give each free variable one row, and scale.
    Full,
    /// Keep an SDP's own variables, and scale.
    Unreduced,
    /// Reduce, and keep the units: the user's constants refer to them.
    Unscaled,
}

pub struct Model<'a> {
    pub problem: &'a Problem,
    pub kind: Box<dyn Kind + 'a>,
    pub qmp: Qmp,
    /// How far the data may still be from the problem's own, relative to their terms. It is infinite
    /// where they rest on an assumption, and then no bound is proved.
    pub blur: f64,
    pub sizes: Sizes,
    pub scaling: Scaling,
    reduction: Option<Reduction>,
    free: Option<FreeVariables>,
    blocks: OnceLock<Blocks>,
    covering: OnceLock<Option<Stiefel>>,
}

/// Refuses a problem whose merged pattern, maps and blocks would not fit in memory.
fn check_room(qmp: &Qmp) -> Result<()> {
    let bytes = |function: FunctionRef<'_>| {
        let terms: usize = function.rank_one.iter().map(|term| term.vector.len()).sum();
        let linear = if let LinearRef::Sparse(entries) = function.linear { entries.len() } else { 0 };
        112 * function.matrix.len() + 64 * (terms + linear) + 200
    };
    let total = qmp.functions.iter().map(bytes).sum::<usize>() + 8 * qmp.n * (16 + 12 * qmp.k.max(3));
    crate::run::limits::check_memory(total as u64, "the solver's work space")
}

/// A rank-one term on a few rows is cheaper as entries, which a sparse factorisation can also take.
fn with_small_terms_expanded(qmp: &Qmp) -> Option<Qmp> {
    let is_small = |function: FunctionRef<'_>| {
        !function.rank_one.is_empty() && function.rank_one.iter().all(|term| term.vector.len() <= 4)
    };
    let expand = |(index, function): (usize, FunctionRef<'_>)| {
        let earlier = qmp.exact().remainder(index).unwrap_or(FunctionRef::ZERO);
        if !is_small(function) {
            return (function.owned(), earlier.owned());
        }
        let parts = [function.matrix, earlier.matrix].concat();
        let [matrix, lost] = FunctionRef { matrix: &parts, ..function }.exactly_expanded_matrix();
        (FunctionRef { rank_one: &[], ..function }.with_matrix(matrix), earlier.with_matrix(lost))
    };
    qmp.functions.iter().any(is_small).then(|| {
        let (rounded, lost): (Vec<_>, Vec<_>) = qmp.functions.par_iter().enumerate().map(expand).unzip();
        Qmp::from_tidy(qmp.n, qmp.k, rounded).with_remainder(lost.into_iter().enumerate())
    })
}

/// An SDP's reduction if it has one, its QMP, and that QMP's blur. A remainder that cannot go along exactly
/// becomes blur.
fn reduce(sdp: &Sdp, preparation: Preparation) -> (Option<Reduction>, Qmp, f64) {
    let raw = &sdp.factored;
    let loses_remainder =
        |(index, lost): (usize, FunctionRef<'_>)| !lost.is_constant() && compacted(raw.functions.get(index)).is_some();
    let keeps_remainder = !raw.remainders().any(loses_remainder);
    let blur = worst(raw.functions.iter().map(compaction_blur)) + if keeps_remainder { 0.0 } else { f64::EPSILON };
    let known = || sdp.known.as_ref().map(|(basis, z)| KnownBlock::given(basis, z)).or_else(|| KnownBlock::find(raw));
    if preparation != Preparation::Unreduced
        && let Some((reduction, qmp, own_blur)) = known().and_then(|known| Reduction::new(raw, &known))
    {
        let lost = if keeps_remainder && own_blur == 0.0 { reduction.remainder(raw) } else { Vec::new() };
        return (Some(reduction), qmp.with_remainder(lost), blur + own_blur);
    }
    if raw.functions.iter().all(|function| compacted(function).is_none()) {
        return (None, raw.clone(), blur);
    }
    let functions = raw.functions.iter().map(|function| compacted(function).unwrap_or_else(|| function.owned()));
    let remainder = raw.remainder.clone().filter(|_| keeps_remainder);
    (None, Qmp { remainder, ..Qmp::from_tidy(raw.n, 0, functions.collect::<Functions>()) }, blur)
}

impl<'a> Model<'a> {
    pub fn new(problem: &'a Problem, preparation: Preparation) -> Result<Self> {
        let Posed { mut qmp, kind } = problem.posed()?;
        check_room(&qmp)?;
        let (mut reduction, mut free, mut blur) = (None, None, 0.0);
        if let Some(sdp) = kind.sdp() {
            (reduction, qmp, blur) = reduce(sdp, preparation);
            let place = |row: usize| reduction.as_ref().map_or(Some(row), |reduction| reduction.row_of(row));
            if preparation == Preparation::Full
                && let Some((variables, linear)) = FreeVariables::new(&qmp, sdp.free_rows().filter_map(place))
            {
                (free, qmp) = (Some(variables), linear);
            }
        } else if let Some(expanded) = with_small_terms_expanded(&qmp) {
            qmp = expanded;
        }
        let (scaling, qmp, sizes) = match preparation {
            Preparation::Unscaled => (Scaling::none(&qmp), qmp.clone(), Sizes::of(&qmp)),
            Preparation::Full | Preparation::Unreduced => Scaling::equilibrate(&qmp),
        };
        let finite = |norms: &scaling::Norms| (norms.matrix + norms.linear).is_finite();
        if !sizes.norms.iter().all(finite) || !qmp.functions.constants.iter().all(|constant| constant.is_finite()) {
            return Err(Error::input("the magnitudes in the data span more than f64 can hold"));
        }
        Ok(Self {
            problem,
            kind,
            qmp,
            blur,
            sizes,
            scaling,
            reduction,
            free,
            blocks: OnceLock::new(),
            covering: OnceLock::new(),
        })
    }

    pub fn blocks(&self) -> &Blocks {
        self.blocks.get_or_init(|| Blocks::new(&self.qmp))
    }

    /// The manifold that holds all the constraints at rank k, if there is one.
    pub fn covering(&self) -> Option<&Stiefel> {
        self.covering.get_or_init(|| Stiefel::covering(&self.qmp)).as_ref()
    }

    pub fn exact(&self) -> Exact<'_> {
        self.qmp.exact()
    }

    /// The QMP rests on a subspace that the caller gave.
    pub fn is_hinted(&self) -> bool {
        self.reduction.is_some() && self.kind.sdp().is_some_and(|sdp| sdp.known.is_some())
    }

    /// X is a point of the problem itself, and not only of its relaxation.
    pub fn is_a_point(&self, x: &Tall) -> bool {
        self.kind.sdp().is_some()
            || (x.width == self.qmp.k
                && if x.is_ragged() { self.kind.admits(&x.with_width(x.width)) } else { self.kind.admits(x) })
    }

    /// A value of the scaled objective, in the problem's own sign and units.
    pub fn objective(&self, scaled: f64) -> f64 {
        // Adding zero turns −0 into 0.
        self.kind.sign() * scaled / self.scaling.functions[0] + 0.0
    }

    /// The same for a lower bound, which stays one where it is too small for f64 to hold all its digits.
    pub fn bound(&self, scaled: f64) -> f64 {
        match self.objective(scaled) {
            own if self.scaled_objective(own) <= scaled => own,
            own => self.kind.sign() * (self.kind.sign() * own).next_down(),
        }
    }

    /// The scaled objective of a value in the problem's own sign and units.
    pub fn scaled_objective(&self, own: f64) -> f64 {
        self.kind.sign() * own * self.scaling.functions[0]
    }

    /// The factor by which each row of the problem's own X or V exceeds the scaled one.
    pub fn own_row_factors(&self, pivot: f64) -> Vec<f64> {
        let rows = &self.scaling.rows;
        let rows = self.free.as_ref().map_or_else(|| rows.clone(), |free| free.spread_factors(rows, self.sizes.least));
        self.reduction.as_ref().map(|reduction| reduction.spread_rows(&rows, pivot).collect()).unwrap_or(rows)
    }

    fn rescale(&self, x: &Tall, power: i32) -> Tall {
        Tall::filled(&x.shape(), |row, out| crate::linalg::add_row(out, self.scaling.rows[row].powi(power), x.row(row)))
    }

    /// The problem's own X, or factor of Y.
    pub fn own_x(&self, x: &Tall) -> Tall {
        if self.kind.sdp().is_none() {
            return self.kind.own_x(self.own_rows(x).padded());
        }
        let is_unscaled = self.scaling.rows.iter().all(|&factor| factor == 1.0);
        let x = if is_unscaled { Cow::Borrowed(x) } else { Cow::Owned(self.own_rows(x)) };
        let x = self.free.as_ref().map(|free| Cow::Owned(free.paired(&x))).unwrap_or(x);
        self.reduction.as_ref().map(|reduction| reduction.factor(&x)).unwrap_or_else(|| x.into_owned())
    }

    /// X in the units of the unscaled QMP.
    pub fn own_rows(&self, x: &Tall) -> Tall {
        self.rescale(x, 1)
    }

    /// The way back.
    pub fn scaled_rows(&self, own: &Tall) -> Tall {
        self.rescale(own, -1)
    }

    /// The scaled X of the problem's own, with at least k columns.
    pub fn scaled_x(&self, own: &DMatrix<f64>) -> Tall {
        let own = self.kind.posed_x(Tall::from_matrix(own));
        let x = self.reduction.as_ref().map(|reduction| reduction.variables(&own)).unwrap_or(own);
        self.scaled_rows(&self.free.as_ref().map(|free| free.unpaired(&x)).unwrap_or(x))
    }

    /// The problem's own multipliers, before any for an SDP's known block.
    pub fn own_multipliers(&self, gamma: &[f64]) -> Vec<f64> {
        let factors = &self.scaling.functions;
        gamma.iter().zip(&factors[1..]).map(|(gamma, factor)| gamma * factor / factors[0]).collect()
    }

    pub fn scaled_multipliers(&self, own: &DVector<f64>) -> Vec<f64> {
        let own = own.as_slice();
        let kept = self.reduction.as_ref().map_or_else(|| own.to_vec(), |reduction| reduction.kept_multipliers(own));
        let factors = &self.scaling.functions;
        kept.iter().zip(&factors[1..]).map(|(gamma, factor)| gamma / factor * factors[0]).collect()
    }

    /// A scaled point in the problem's own variables, with all its multipliers.
    pub fn own_pair(&self, x: &Tall, gamma: &[f64]) -> (Tall, Vec<f64>) {
        let (own, mut multipliers) = (self.own_x(x), self.own_multipliers(gamma));
        if let Some((sdp, reduction)) = self.kind.sdp().zip(self.reduction.as_ref()) {
            multipliers = reduction.all_multipliers(&sdp.factored, &own, &multipliers);
        }
        (own, multipliers)
    }

    /// The same as the user sees it. A QMP's X gets exactly k columns, and a wider factor goes to `relaxed`.
    pub fn point(&self, x: &Tall, gamma: &[f64]) -> Point {
        let (own, multipliers) = self.own_pair(x, gamma);
        let mut point = Point::new(own.to_matrix(), multipliers.into());
        if self.kind.sdp().is_none() && own.width > self.qmp.k {
            point.relaxed = Some(std::mem::replace(&mut point.x, own.with_width(self.qmp.k).to_matrix()));
        }
        point
    }
}
