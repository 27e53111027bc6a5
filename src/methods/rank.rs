//! Changes the number of columns of each block's factor.

use nalgebra::DMatrix;

use super::{Context, DEFAULTS};
use crate::Qmp;
use crate::linalg::{Shape, Tall, add_row, median, norm};
use crate::presolve::Model;
use crate::structure::{BlockKind, Blocks, Manifold, Structure};

/// Such a matrix would be larger than X, and the work on it far more than a step's.
fn is_wider_than_tall(x: &Tall) -> bool {
    x.width > x.height().max(DEFAULTS.narrow_width)
}

/// One over each row's norm, or over a typical one if that is larger.
fn row_weights(x: &Tall, floor: f64) -> Vec<f64> {
    let typical = (norm(&x.values) / (x.height() as f64).sqrt()).max(floor);
    x.row_norms().iter().map(|norm| norm.max(typical).recip()).collect()
}

/// Turns each block's free columns into order of decreasing weight. `floor` is the least norm of a typical row.
pub fn sort_columns(blocks: &Blocks, x: &mut Tall, floor: f64) {
    blocks.sort_columns(x, &row_weights(x, floor));
}

/// The size of independent random rows at which a typical equality holds on average.
pub fn starting_row_norm(model: &Model<'_>) -> f64 {
    let (qmp, sizes) = (&model.qmp, &model.structure.sizes);
    let equalities = qmp.constraints().zip(&sizes.norms[1..]).filter(|(function, _)| !function.inequality);
    let definite = equalities.filter(|(function, norms)| function.trace().abs() >= 0.5 * norms.matrix);
    let squares = definite.map(|(function, _)| -2.0 * function.constant / function.trace());
    let squares = squares.filter(|square| square.is_normal() && *square > 0.0);
    median(squares.collect()).map_or(sizes.typical / (qmp.n as f64).sqrt(), f64::sqrt)
}

/// Some optimal Y has r(r + 1)/2 ≤ the number of its constraints.
pub fn enough_columns(qmp: &Qmp) -> usize {
    qmp.k + (2 * qmp.m()).isqrt() + 2
}

/// The fewest and the most columns of each block.
pub struct Ranks<'a> {
    blocks: &'a Blocks,
    height: usize,
    least: Vec<u32>,
    enough: usize,
    /// The caller's limit.
    cap: usize,
    floor: f64,
}

impl<'a> Ranks<'a> {
    pub fn new(context: &Context<'a>, manifold: Option<&Manifold>) -> Self {
        Self::of(&context.model().structure, context, manifold)
    }

    /// The same for another form of the context's problem.
    pub fn of(structure: &'a Structure, context: &Context<'_>, manifold: Option<&Manifold>) -> Self {
        let (qmp, blocks) = (&structure.qmp, structure.blocks());
        let (cap, floor) = (context.placement.max_rank.unwrap_or(usize::MAX), context.certifier.limits.floor);
        let mut least: Vec<u32> = (0..blocks.count()).map(|block| blocks.held(block).max(1) as u32).collect();
        let mut raise = |block: usize, width: usize| least[block] = least[block].max(width as u32);
        if let Some(manifold) = manifold {
            (0..qmp.n).for_each(|row| raise(blocks.of(row), manifold.block(row).len()));
        }
        let widest = manifold.filter(|_| blocks.share_a_width()).map_or(0, |manifold| manifold.widest);
        raise(blocks.largest, qmp.k.max(widest));
        Self { blocks, height: qmp.n, least, enough: enough_columns(qmp), cap, floor }
    }

    /// The block whose limits count for this one.
    fn leader(&self, block: usize) -> usize {
        if self.blocks.share_a_width() { self.blocks.largest } else { block }
    }

    fn least(&self, block: usize) -> usize {
        self.least[self.leader(block)] as usize
    }

    fn most(&self, block: usize) -> usize {
        let leader = self.leader(block);
        let useful = match self.blocks.kind(leader) {
            BlockKind::Nonnegative | BlockKind::Free | BlockKind::Unused => 1,
            // A column more than can be of use keeps false minima away.
            BlockKind::Semidefinite | BlockKind::Bordered => self.blocks.held(leader) + self.blocks.order(leader) + 1,
        };
        useful.min(self.enough).min(self.cap).max(self.least(block))
    }

    fn width(&self, shape: &Shape, block: usize) -> usize {
        shape.width_of(self.blocks.first_row(block))
    }

    /// The shape that is nearest to these widths of the blocks.
    fn shape(&self, wanted: impl Fn(usize) -> usize) -> Shape {
        let widths = (0..self.blocks.count()).map(|block| wanted(block).clamp(self.least(block), self.most(block)));
        if self.blocks.share_a_width() {
            return Shape::uniform(self.height, widths.max().unwrap_or(1));
        }
        let widths: Vec<u32> = widths.map(|width| width as u32).collect();
        Shape::of_widths((0..self.height).map(|row| widths[self.blocks.of(row)] as usize))
    }

    pub fn at_width(&self, width: usize) -> Shape {
        self.shape(|_| width)
    }

    pub fn for_a_random_start(&self) -> Shape {
        self.shape(|block| self.least(block) + DEFAULTS.spare_columns)
    }

    pub fn is_least(&self, shape: &Shape) -> bool {
        (0..self.blocks.count()).all(|block| self.width(shape, block) <= self.least(block))
    }

    /// X with its columns in order, and without those whose squared entries are all below this share of their row's.
    pub fn trimmed(&self, mut x: Tall, threshold: f64) -> Tall {
        let weights = row_weights(&x, self.floor);
        self.blocks.sort_columns(&mut x, &weights);
        let used = |row: usize| x.row(row).iter().rposition(|value| (weights[row] * value).powi(2) > threshold);
        x.reshaped(&self.shape(|block| self.blocks.rows(block).filter_map(used).max().map_or(0, |last| last + 1)))
    }

    /// The same, and X itself if a glance shows that it has no such column.
    pub fn without_faint_columns(&self, x: Tall, threshold: f64) -> Tall {
        let is_full = |gram: DMatrix<f64>| {
            (&gram - DMatrix::identity(x.width, x.width) * threshold * gram.trace()).cholesky().is_some()
        };
        if self.blocks.share_a_width() && (threshold == 0.0 || (!is_wider_than_tall(&x) && is_full(x.gram()))) {
            self.fitted(x)
        } else {
            self.trimmed(x, threshold)
        }
    }

    /// A start from elsewhere, within the limits.
    pub fn fitted(&self, x: Tall) -> Tall {
        let is_fit = !x.is_ragged() && self.shape(|_| x.width) == x.shape();
        if is_fit { x } else { self.trimmed(x, DEFAULTS.negligible_column) }
    }

    /// X with room for a step along this vector, in each block where it is not zero and the limits allow:
    /// `growth` times the columns, or else the faintest one emptied. The vector becomes zero elsewhere.
    pub fn opened(&self, mut x: Tall, vector: &mut [f64], growth: f64) -> Option<Tall> {
        let (blocks, old) = (self.blocks, x.shape());
        let is_full = |block: usize| self.width(&old, block) >= self.most(block);
        let mut is_wanted: Vec<bool> =
            (0..blocks.count()).map(|b| blocks.rows(b).any(|row| vector[row] != 0.0)).collect();
        let reused: Vec<usize> = (0..blocks.count()).filter(|&block| is_wanted[block] && is_full(block)).collect();
        if !reused.is_empty() {
            sort_columns(blocks, &mut x, self.floor);
        }
        for block in reused {
            let last = self.width(&old, block) - 1;
            if blocks.kind(block) == BlockKind::Nonnegative && last == 0 {
                let row = blocks.first_row(block);
                vector[row] = vector[row].copysign(x.row(row)[0]);
            } else if last < self.least(block) || last + 1 >= self.cap {
                blocks.rows(block).for_each(|row| vector[row] = 0.0);
                is_wanted[block] = false;
            } else {
                blocks.rows(block).for_each(|row| x.row_mut(row)[last] = 0.0);
            }
        }
        let grown = |block: usize| match self.width(&old, block) {
            width if !is_wanted[block] => width,
            width => 1 + (growth * width as f64) as usize,
        };
        is_wanted.contains(&true).then(|| x.reshaped(&self.shape(grown)))
    }
}

/// XQ for the orthogonal Q that minimises ⟨B₀, XQ⟩. Only the few rows that B₀ touches resist such a
/// turn, so Newton's method would take many steps to make it.
pub fn turned_to_objective(qmp: &Qmp, x: &Tall) -> Option<Tall> {
    if is_wider_than_tall(x) {
        return None;
    }
    let mut cross = DMatrix::zeros(x.width, x.width);
    for entry in qmp.objective().linear.entries(qmp.k) {
        add_row(cross.column_mut(entry.col as usize).as_mut_slice(), -entry.value, x.row(entry.row as usize));
    }
    cross += DMatrix::identity(x.width, x.width) * (DEFAULTS.identity_weight * cross.amax());
    let svd = cross.try_svd(true, true, f64::EPSILON, 200 * x.width)?;
    Some(x.times(&(svd.u? * svd.v_t?)))
}
