//! The pipeline: a dual source, then CautiousAGD on a ball if the certificate does not hold yet, and
//! a true answer where the problem turns out not to be k-exact.

use std::rc::Rc;

use super::context::{Certified, Context, Tried};
use super::dual::lagrangian::{self, Outcome, Start};
use super::dual::reduced;
use super::rounding::{Rounded, round};
use super::{ball, centring, chordal, guaranteed, paper};
use crate::certificate::Measured;
use crate::linalg::Tall;
use crate::monitor::{Halt, Step};
use crate::{Certificate, Method, Point, Problem, Status};

/// What the caller asks for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub method: Method,
    pub start: Option<&'a Point>,
    /// Go straight to the ball around the start's multipliers.
    pub finish: bool,
}

pub enum Ended {
    Proved(Box<(Point, Certificate)>),
    /// The context has the best point. `diverged` suggests that the problem is unbounded.
    Unproved {
        diverged: bool,
    },
}

fn proved(context: &Context<'_>, Certified { point, certificate }: Certified) -> Ended {
    Ended::Proved(Box::new((context.judge.model.point(&point.x, point.gamma()), certificate)))
}

pub fn solve(context: &Context<'_>, request: Request<'_>) -> Step<Ended> {
    let (qmp, judge) = (context.qmp(), context.judge);
    let given = request.start.map(|point| judge.measure_own(point.relaxed.as_ref().unwrap_or(&point.x), point));
    let start = match given {
        Some(given) => context.keep(given),
        None => context.measure(Tall::zeros(qmp.n, qmp.k.max(1)), &vec![0.0; qmp.m()]),
    };
    context.monitor().check()?;
    if let Tried::Certified(certified) = context.certify(&start)? {
        return conclude(context, certified, request.method);
    }
    let narrow = || {
        if start.x.width == qmp.k {
            Rc::clone(&start)
        } else {
            context.measure(start.x.with_width(qmp.k), start.gamma())
        }
    };
    let first = match request.method {
        _ if qmp.k == 0 => None,
        _ if request.finish => ball::finish(context, narrow())?,
        Method::Paper => paper::solve(context, &narrow())?,
        Method::Guaranteed(constants) => guaranteed::solve(context, &narrow(), &constants)?,
        Method::Auto if reduced::applies(qmp) && start.x.width == qmp.k => reduced::solve(context, narrow())?,
        Method::Auto | Method::BurerMonteiro => None,
    };
    match (first, request.method) {
        (Some(certified), _) => conclude(context, certified, request.method),
        (None, Method::Paper | Method::Guaranteed(_)) => Ok(Ended::Unproved { diverged: false }),
        (None, method) => by_lagrangian(context, start, method),
    }
}

fn by_lagrangian(context: &Context<'_>, start: Rc<Measured>, method: Method) -> Step<Ended> {
    let (qmp, monitor) = (context.qmp(), context.monitor());
    // A source that jammed near the optimum still leaves a good start.
    let start = context.best().filter(|best| best.error() < 1e-2).unwrap_or(start);
    let outcome = match context.judge.model.problem {
        _ if start.x.values.iter().any(|&value| value != 0.0) => {
            lagrangian::solve(context, Start::From(&start.x, start.gamma()))
        }
        Problem::PoseGraph(graph) => {
            let x = monitor.on_host(|| chordal::start(graph, qmp, monitor))?;
            lagrangian::solve(context, Start::From(&x, start.gamma()))
        }
        _ => lagrangian::solve(context, Start::Random(start.gamma())),
    };
    match outcome? {
        Outcome::Certified(certified) => conclude(context, certified, method),
        Outcome::Stopped { last, diverged } => {
            let is_near = method == Method::Auto && last.error() < 1e-3;
            match if is_near { ball::finish(context, last)? } else { None } {
                Some(certified) => conclude(context, certified, method),
                None => Ok(Ended::Unproved { diverged }),
            }
        }
    }
}

/// The last steps from a certified point are refinements: a request to stop keeps what is proved.
fn unless_stopped<T>(refinement: Step<T>) -> Step<Option<T>> {
    match refinement {
        Err(Halt::TimeLimit | Halt::Interrupted) => Ok(None),
        other => other.map(Some),
    }
}

fn conclude(context: &Context<'_>, found: Certified, method: Method) -> Step<Ended> {
    if found.certificate.proves == Some(Status::Optimal) {
        let centred =
            if method == Method::Auto { unless_stopped(centring::centre(context, &found))?.flatten() } else { None };
        return Ok(proved(context, centred.unwrap_or(found)));
    }
    let (model, relaxed) = (context.judge.model, &found.point);
    let rounded = match round(context, relaxed)? {
        Rounded::Optimal(certified) => return Ok(proved(context, certified)),
        Rounded::Inexact(point) => point,
    };
    let point =
        Point { relaxed: Some(model.own_x(&relaxed.x).to_matrix()), ..model.point(&rounded.x, relaxed.gamma()) };
    let certificate = found.certificate.at_rounding(&context.judge.describe(&rounded, None));
    Ok(Ended::Proved(Box::new((point, certificate))))
}
