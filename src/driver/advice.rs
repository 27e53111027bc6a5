//! What happened, and what to try, for each way in which a solve can end.

use super::Answer;
use crate::presolve::Model;
use crate::{Method, Phase, Status};

pub fn advice(
    answer: &Answer,
    model: &Model<'_>,
    method: Method,
    phases: &[Phase],
    max_rank: Option<usize>,
) -> Option<String> {
    let certificate = &answer.certificate;
    let error = certificate.worst_residual();
    let k_exact_only = method.needs_a_known_block();
    let other = if phases.contains(&Phase::InteriorPoint) {
        "variables of like sizes"
    } else {
        "another seed, or the method interior-point"
    };
    Some(match answer.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded => return None,
        Status::RelaxationOnly => {
            "no point of rank k was found that meets the relaxation's bound; redundant constraints can tighten it"
                .to_owned()
        }
        Status::NearOptimal if certificate.bound.is_none() => format!(
            "the residuals are within {error:.1e}, but no bound could be proved; the problem may be ill-posed, or its variables of very different sizes"
        ),
        Status::NearOptimal => format!(
            "the errors are within {error:.1e}, and f64 gave no more; ask for that tolerance, or move the problem nearer to the origin"
        ),
        Status::TimeLimit => "the time ran out; warm-start from this point, or allow more time".to_owned(),
        Status::IterationLimit => "the iterations ran out; warm-start from this point, or allow more".to_owned(),
        Status::Stalled if max_rank.is_some_and(|most| answer.width() >= most) => {
            "the factor has as many columns as are allowed, and the optimum may need more".to_owned()
        }
        Status::Interrupted => "the solve was interrupted; warm-start from this point to resume".to_owned(),
        Status::Stalled if k_exact_only && model.qmp.k == 0 => {
            "this method needs a known block of Y, and none was found; try the method auto".to_owned()
        }
        Status::Stalled if k_exact_only => {
            "no ball around the multipliers held the optimum, so the problem may not be k-exact; try the method auto"
                .to_owned()
        }
        Status::Stalled if error < 1e-3 => {
            format!("progress ended at a relative residual of {error:.1e}; try a looser tolerance, or {other}")
        }
        Status::Stalled => format!(
            "progress ended far from an optimum, and no ray was found; check that the problem is feasible and bounded, or try {other}"
        ),
    })
}
