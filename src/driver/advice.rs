//! What happened, and what to try, for each way in which a solve can end.

use super::Answer;
use crate::certificate::Certifier;
use crate::{Certificate, Method, Phase, Problem, Status};

/// A false edge shares its error with its neighbours, so the dearest alone may be one of those.
const EDGES_NAMED: usize = 3;

/// What a solve that ended by itself, with no proof, has reached and has not.
fn shortfall(certificate: &Certificate, tolerance: f64) -> String {
    let (error, near) = (certificate.worst_residual(), tolerance.sqrt());
    let Certificate { feasibility, stationarity, gap, bound, .. } = *certificate;
    match bound {
        None if error <= near => format!(
            "the point is feasible and stationary within {error:.1e}, but no bound could be proved, so a better one may exist; the dual may have no solution, or none but for the rounding of the data"
        ),
        Some(_) if error <= near => {
            format!("the errors are within {error:.1e} and fell no further; ask for that tolerance if it will do")
        }
        None if feasibility <= near => {
            "the point is feasible, but no bound was proved and no ray was found; the problem may be unbounded, or its dual may have no solution".into()
        }
        Some(_) if feasibility <= near => format!(
            "the point is feasible and the bound holds, but the gap stayed at {gap:.1e} and the stationarity at {stationarity:.1e}; the problem may have no strictly feasible point, or not attain its optimum"
        ),
        _ => format!(
            "the violations stayed at {feasibility:.1e}, and nothing showed that they must; the problem may be infeasible, or have no strictly feasible point"
        ),
    }
}

fn not_tight(answer: &Answer, certifier: &Certifier<'_>) -> String {
    if let Problem::PoseGraph(graph) = certifier.model.problem
        && let Ok(mut fits) = graph.edge_fits(&answer.point)
    {
        fits.sort_by(|a, b| b.cost.total_cmp(&a.cost));
        let dearest = fits.iter().take(EDGES_NAMED).map(|fit| format!("{} to {} ({:.2e})", fit.from, fit.to, fit.cost));
        return format!(
            "no poses were found that meet the relaxation's bound; the usual cause is a false loop closure, and the edges that cost most are {}",
            Vec::from_iter(dearest).join(", ")
        );
    }
    let Certificate { feasibility, max_violation, .. } = answer.certificate;
    if feasibility > certifier.tolerance {
        return format!(
            "the relaxation's bound holds, but the point is an infeasible rounding, with a violation of {max_violation:.1e}; the problem may have no feasible point of rank k, and redundant constraints can tighten the relaxation"
        );
    }
    "no point of rank k was found that meets the relaxation's bound; redundant constraints can tighten it".into()
}

pub fn advice(answer: &Answer, certifier: &Certifier<'_>, method: Method, max_rank: Option<usize>) -> Option<String> {
    let advice = match answer.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded | Status::Cutoff => return None,
        Status::RelaxationOnly => &not_tight(answer, certifier),
        Status::TimeLimit => "the time ran out; warm-start from this point, or allow more time",
        Status::IterationLimit => "the iterations ran out; warm-start from this point, or allow more",
        Status::Interrupted => "the solve was interrupted; warm-start from this point to resume",
        Status::Stalled if max_rank.is_some_and(|most| answer.width() >= most) => {
            "the factor has as many columns as are allowed, and the optimum may need more"
        }
        Status::Stalled if method.needs_a_known_block() && certifier.model.qmp.k == 0 => {
            "this method needs a known block of Y, and none was found; try the method auto"
        }
        Status::Stalled if method.needs_a_known_block() => {
            "no ball around the multipliers held the optimum, so the problem may not be k-exact; try the method auto"
        }
        Status::NearOptimal | Status::Stalled => {
            let has_followed_the_path = certifier.host.monitor.counters.phases().contains(&Phase::InteriorPoint);
            let further = match answer.status {
                _ if answer.is_far => ". The point is far from the origin, which costs digits: move the problem nearer",
                Status::Stalled if !has_followed_the_path => ". Try another seed, or the method interior-point",
                _ => "",
            };
            &(shortfall(&answer.certificate, certifier.tolerance) + further)
        }
    };
    Some(advice.to_owned())
}
