//! From a relaxed solution of more than k columns to a point of the QMP.
//!
//! The relaxation may be tight even so, as in the trust-region problem's hard case. A local search at
//! rank k then reaches the bound, and the certificate says so.

use std::rc::Rc;

use crate::certificate::Measured;
use crate::linalg::{Random, Tall, add_row};
use crate::methods::context::{Certified, Context, Tried};
use crate::methods::low_rank::{self, Start};
use crate::methods::outcome::Outcome;
use crate::methods::rank::sort_columns;
use crate::run::monitor::Step;
use crate::{Phase, Status};

/// A local search gets as many products as the solve took, and this many more for the sake of tiny problems.
const MORE_PRODUCTS: f64 = 5000.0;

/// The searches start from these shares of the further columns. Each share draws a new combination.
const SHARES: [f64; 4] = [0.0, 1.0, -1.0, 1.0];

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

pub enum Rounded {
    Optimal(Certified),
    /// The best point found: the least objective among the feasible, or else the least infeasible.
    Inexact(Rc<Measured>),
}

/// The k strongest columns of a factor, as a point that the problem admits.
pub fn narrowed(context: &Context<'_>, x: &Tall) -> Tall {
    context.judge.model.kind.rounded(sorted(context, x).with_width(context.qmp().k))
}

fn sorted(context: &Context<'_>, x: &Tall) -> Tall {
    let mut sorted = x.clone();
    sort_columns(context.judge.model.blocks(), &mut sorted, context.judge.limits.floor);
    sorted
}

pub fn round(context: &Context<'_>, relaxed: &Measured) -> Step<Rounded> {
    let (qmp, judge, sorted) = (context.qmp(), context.judge, sorted(context, &relaxed.x));
    let rank = |point: &Measured| (point.residuals.errors.feasibility.max(judge.tolerance), point.residuals.values[0]);
    let paired = |x: Tall| context.measure(judge.model.kind.rounded(x), relaxed.gamma());
    let mut best = paired(sorted.with_width(qmp.k));
    let allowance = context.monitor().products.get() + MORE_PRODUCTS;
    for share in SHARES {
        let start = judge.model.kind.rounded(fold(&sorted, qmp.k, share, &mut context.random.borrow_mut()));
        let outcome = context.within(allowance, || {
            low_rank::solve(context, Start::Local(start, relaxed.gamma().to_vec()), Phase::Rounding)
        });
        let point = match outcome? {
            Outcome::Certified(certified) if certified.certificate.proves == Some(Status::Optimal) => {
                return Ok(Rounded::Optimal(certified));
            }
            // The point's own multipliers need not be the ones that certify it.
            other => paired(other.point().x.clone()),
        };
        match context.certify(&point)? {
            Tried::Certified(certified) if certified.certificate.proves == Some(Status::Optimal) => {
                return Ok(Rounded::Optimal(certified));
            }
            _ if rank(&point) < rank(&best) => best = point,
            _ => {}
        }
    }
    let earlier = context.seen.feasible().filter(|earlier| rank(earlier) < rank(&best));
    Ok(Rounded::Inexact(earlier.unwrap_or(best)))
}
