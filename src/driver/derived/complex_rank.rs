//! Brings each Hermitian block of an optimum to its complex rank.

use crate::Block;
use crate::driver::DEFAULTS;
use crate::methods::{Candidate, Search, Tried};
use crate::run::Step;

/// The same optimum with fewer columns, if it has any to spare and is then still optimal.
pub fn narrowed(search: &mut Search<'_>, found: &Candidate) -> Step<Option<Candidate>> {
    let (certifier, model) = (search.context.certifier, search.context.model());
    let is_complex = |sdp: &&crate::Sdp| sdp.blocks().iter().any(|block| matches!(block, Block::Hermitian(_)));
    let Some(sdp) = model.kind.sdp().filter(is_complex) else { return Ok(None) };
    let own = certifier.own_point(&found.point);
    for share in DEFAULTS.complex_cuts {
        let Some(x) = sdp.at_complex_rank(&own.x, share * certifier.tolerance) else { break };
        let mut point = search.evaluate(model.forward(&x, &[]).0, found.point.gamma());
        point.source = found.point.source;
        if let Tried::Accepted(narrow) = search.certify(&point.into())?
            && narrow.is_optimal()
        {
            return Ok(Some(narrow));
        }
    }
    Ok(None)
}
