//! What the data of a QMP show before any solve. Each fact is found once, when it is first asked for.

mod blocks;
mod confining;
mod dominance;
pub mod known_block;
mod manifold;
mod pairs;
mod sizes;

use std::borrow::Cow;
use std::sync::OnceLock;

pub use blocks::{BlockKind, Blocks};
pub use manifold::Manifold;
pub use pairs::{Pair, opposite_pairs};
pub use sizes::{Norms, Sizes};

use crate::Qmp;
use crate::problem::RankOne;

pub struct Structure {
    pub qmp: Qmp,
    pub sizes: Sizes,
    blocks: OnceLock<Blocks>,
    manifold: OnceLock<Manifold>,
    covers: OnceLock<bool>,
    confining: OnceLock<Vec<Vec<f64>>>,
    pairs: OnceLock<Vec<Pair>>,
}

impl Structure {
    pub fn new(qmp: &Qmp) -> Self {
        Self::with_sizes(qmp, Sizes::of(qmp))
    }

    /// For a caller that has the sizes already.
    pub fn with_sizes(qmp: &Qmp, sizes: Sizes) -> Self {
        let (blocks, manifold, covers, confining, pairs) = Default::default();
        Self { qmp: qmp.clone(), sizes, blocks, manifold, covers, confining, pairs }
    }

    /// The same for a problem whose rows these terms couple too.
    pub fn coupled_by(qmp: &Qmp, terms: &[RankOne]) -> Self {
        Self { blocks: Blocks::new(qmp, terms).into(), ..Self::new(qmp) }
    }

    pub fn blocks(&self) -> &Blocks {
        self.blocks.get_or_init(|| Blocks::new(&self.qmp, &[]))
    }

    fn whole_manifold(&self) -> &Manifold {
        self.manifold.get_or_init(|| Manifold::find(&self.qmp, usize::MAX))
    }

    /// The manifold for a factor of this width. A block of more rows than that keeps only their norms.
    pub fn manifold(&self, width: usize) -> Cow<'_, Manifold> {
        match self.whole_manifold() {
            whole if whole.widest <= width.max(1) => Cow::Borrowed(whole),
            _ => Cow::Owned(Manifold::find(&self.qmp, width)),
        }
    }

    /// The manifold at rank k, if there are constraints and it holds them all.
    pub fn covering(&self) -> Option<&Manifold> {
        let qmp = &self.qmp;
        let covers = || {
            let may_cover = qmp.m() > 0 && qmp.constraints().all(|function| function.matrix.len() == 1);
            let whole = may_cover.then(|| self.whole_manifold());
            whole.is_some_and(|whole| whole.constraints.len() == qmp.m() && whole.widest <= qmp.k.max(1))
        };
        self.covers.get_or_init(covers).then(|| self.whole_manifold())
    }

    /// Weights w with Σ wᵢAᵢ ⪰ 0, which bound the trace of Y on some rows.
    pub fn confining_directions(&self) -> &[Vec<f64>] {
        self.confining.get_or_init(|| confining::directions(&self.qmp))
    }

    /// The functions are linear in some row, or in a difference of two.
    pub fn has_free_variables(&self) -> bool {
        let blocks = self.blocks();
        (0..blocks.count()).any(|block| blocks.kind(block) == BlockKind::Free) || !self.pairs().is_empty()
    }

    /// The free variables that are written as differences.
    pub fn pairs(&self) -> &[Pair] {
        self.pairs.get_or_init(|| opposite_pairs(&self.qmp))
    }
}
