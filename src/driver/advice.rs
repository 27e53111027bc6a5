//! What happened, and what to try, for each way in which a solve can end.

use super::Answer;
use crate::{Method, Phase, Status};

pub fn advice(answer: &Answer, k: usize, method: Method, phases: &[Phase], max_rank: Option<usize>) -> Option<String> {
    let (error, is_full) = (answer.certificate.worst_residual(), max_rank.is_some_and(|most| answer.width() >= most));
    let has_run = phases.contains(&Phase::InteriorPoint);
    let other = if has_run { "variables of like sizes" } else { "another seed, or the method interior-point" };
    let advice = match answer.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded => return None,
        Status::RelaxationOnly => {
            "no point of rank k was found that meets the relaxation's bound; redundant constraints can tighten it"
        }
        Status::NearOptimal if answer.certificate.bound.is_none() => &format!(
            "the residuals are within {error:.1e}, but no bound could be proved; the problem may be ill-posed, or its variables of very different sizes"
        ),
        Status::NearOptimal => &format!(
            "the errors are within {error:.1e}, and f64 gave no more; ask for that tolerance, or move the problem nearer to the origin"
        ),
        Status::TimeLimit => "the time ran out; warm-start from this point, or allow more time",
        Status::IterationLimit => "the iterations ran out; warm-start from this point, or allow more",
        Status::Interrupted => "the solve was interrupted; warm-start from this point to resume",
        Status::Stalled if is_full => "the factor has as many columns as are allowed, and the optimum may need more",
        Status::Stalled if method.needs_a_known_block() && k == 0 => {
            "this method needs a known block of Y, and none was found; try the method auto"
        }
        Status::Stalled if method.needs_a_known_block() => {
            "no ball around the multipliers held the optimum, so the problem may not be k-exact; try the method auto"
        }
        Status::Stalled if error < 1e-3 => {
            &format!("progress ended at a relative residual of {error:.1e}; try a looser tolerance, or {other}")
        }
        Status::Stalled => &format!(
            "progress ended far from an optimum, and no ray was found; check that the problem is feasible and bounded, or try {other}"
        ),
    };
    Some(advice.to_owned())
}
