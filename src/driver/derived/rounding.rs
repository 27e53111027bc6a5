//! From a relaxed solution of more than k columns to a point of the QMP.
//!
//! The relaxation may be tight even so, as in the trust-region problem's hard case. A local search at
//! rank k then reaches the bound, and the certificate says so.

use std::rc::Rc;

use super::auxiliary::{allowance, within};
use crate::certificate::{Measured, relative_gap};
use crate::driver::{Answer, DEFAULTS};
use crate::linalg::{Random, Tall, add_row};
use crate::methods::burer_monteiro::{self, Start};
use crate::methods::{Budget, Candidate, Context, Goal, Outcome, Search, Tried, sort_columns};
use crate::run::Step;
use crate::{Phase, Point, Status};

/// The first k columns, plus `share` times a random combination of the others that keeps their weight.
pub fn fold(x: &Tall, k: usize, share: f64, random: &mut Random) -> Tall {
    let extra = x.width - k;
    let mix = Tall::new(k, random.unit_vector(extra * k));
    Tall::from_rows(x.height(), k, |row, out| {
        add_row(out, 1.0, x.row(row));
        for (column, value) in x.row(row).iter().skip(k).enumerate() {
            add_row(out, share * (extra as f64).sqrt() * value, mix.row(column));
        }
    })
}

enum Rounded {
    Optimal(Candidate),
    /// The best point found: the least objective among the feasible, or else the least infeasible.
    Inexact(Rc<Measured>),
}

/// The k strongest columns of a factor, as a point that the problem admits.
pub fn narrowed(context: &Context<'_>, x: &Tall) -> Tall {
    context.model().kind.rounded(sorted(context, x).with_width(context.qmp().k))
}

/// The problem's own rounding of a factor, if its variables are discrete.
pub fn assignment(context: &Context<'_>, relaxed: &Measured, is_hurried: bool) -> Option<Tall> {
    let model = context.model();
    let own = model.kind.assignment(&|| model.undo(&relaxed.x, &[]).0, context.certifier.seed, is_hurried)?;
    Some(model.forward(&own.to_matrix(), relaxed.gamma()).0)
}

fn sorted(context: &Context<'_>, x: &Tall) -> Tall {
    let mut sorted = x.clone();
    sort_columns(context.model().structure.blocks(), &mut sorted, context.certifier.limits.floor);
    sorted
}

fn round(search: &mut Search<'_>, relaxed: &Measured) -> Step<Rounded> {
    let (context, sorted) = (search.context, sorted(search.context, &relaxed.x));
    let (k, kind, tolerance) = (context.qmp().k, &context.model().kind, context.certifier.tolerance);
    let merit = |point: &Measured| (point.residuals.errors.feasibility.max(tolerance), point.residuals.values[0]);
    let mut best = search.measure(kind.rounded(sorted.with_width(k)), relaxed.gamma());
    let allowance = allowance(context, DEFAULTS.rounding_products, k);
    let mut assigned = assignment(context, relaxed, false);
    let mut shares = DEFAULTS.rounding_shares.into_iter();
    while let Some(start) =
        assigned.take().or_else(|| shares.next().map(|share| kind.rounded(fold(&sorted, k, share, &mut search.random))))
    {
        let start = Start::Local(start, relaxed.gamma().to_vec());
        let point =
            match burer_monteiro::solve(search, start, Phase::Rounding, within(context, Budget::UNLIMITED, allowance))?
            {
                Outcome::Converged(candidate) if candidate.is_optimal() => return Ok(Rounded::Optimal(candidate)),
                // The point's own multipliers need not be the ones that certify it.
                other => search.measure(kind.rounded(other.point().x.clone()), relaxed.gamma()),
            };
        match search.certify(&point)? {
            Tried::Accepted(candidate) if candidate.is_optimal() => return Ok(Rounded::Optimal(candidate)),
            _ if merit(&point) < merit(&best) => best = point,
            _ => {}
        }
    }
    let earlier = search.incumbent.feasible.clone().filter(|earlier| merit(earlier) < merit(&best));
    Ok(Rounded::Inexact(earlier.unwrap_or(best)))
}

/// A point of k columns from a solution of the relaxation, which is optimal if it meets the bound.
pub fn answer(search: &mut Search<'_>, found: Candidate) -> Step<Answer> {
    let (certifier, model, relaxed) = (search.context.certifier, search.context.model(), &found.point);
    search.goal = Goal::Proof;
    let rounded = match round(search, relaxed)? {
        Rounded::Optimal(candidate) => return Ok(Answer::of(certifier, candidate)),
        Rounded::Inexact(point) => point,
    };
    let point = Point { relaxed: Some(model.own_x(&relaxed.x)), ..model.point(&rounded.x, relaxed.gamma()) };
    let certificate = found.certificate.at_rounding(&certifier.describe(&rounded, None));
    // `verify` goes further for a point this near the bound, and must not know better than the solve.
    let gap = certificate.bound.map_or(f64::INFINITY, |bound| relative_gap(certificate.objective, bound));
    if gap.max(certificate.feasibility) <= certifier.tolerance.sqrt() {
        let alone = Point { relaxed: None, ..point.clone() };
        let examined = certifier.examine(&alone, search.arithmetic)?;
        if examined.proves == Some(Status::Optimal) {
            return Ok(Answer::proved(alone, examined, relaxed.source));
        }
    }
    Ok(Answer::proved(point, certificate, relaxed.source))
}
