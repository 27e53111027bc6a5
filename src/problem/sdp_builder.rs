//! Builds an [`Sdp`] block by block, and changes its data.

use std::sync::Arc;

use sprs::{CsVec, SparseMat};

use super::builder::entries_of;
use super::qmp::tidy;
use super::{Block, Entry, Function, Functions, Qmp, RankOne, Sdp, block_starts, symmetric_upper};
use crate::{Error, Result};

#[derive(Clone, Debug)]
enum Term {
    Entry(usize, usize, f64),
    Matrix((usize, usize), Vec<Entry>),
    Vector(CsVec<f64>),
    RankOne(f64, CsVec<f64>),
}

/// A linear function of an SDP's blocks, which are numbered from 0. It is zero until terms are added.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LinearForm(Vec<(usize, Term)>);

impl LinearForm {
    /// The zero function.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, block: usize, term: Term) -> Self {
        self.0.push((block, term));
        self
    }

    /// Adds ⟨A, Y⟩ for a matrix block Y, where A is a symmetric `CsMat` or `TriMat` with both triangles.
    pub fn matrix<'a, M>(self, block: usize, a: &'a M) -> Self
    where
        M: SparseMat,
        &'a M: IntoIterator<Item = (&'a f64, (usize, usize))>,
    {
        self.with(block, Term::Matrix((a.rows(), a.cols()), entries_of(a)))
    }

    /// Adds weight · gᵀYg for a matrix block Y, and stores only g.
    pub fn rank_one(self, block: usize, weight: f64, g: &CsVec<f64>) -> Self {
        self.with(block, Term::RankOne(weight, g.clone()))
    }

    /// Adds weight · Y(row, col), once. Variable i of a nonnegative or free block is its entry (i, i).
    pub fn entry(self, block: usize, row: usize, col: usize, weight: f64) -> Self {
        self.with(block, Term::Entry(row, col, weight))
    }

    /// Adds aᵀx, where x is a nonnegative or free block, or the diagonal of a matrix block.
    pub fn vector(self, block: usize, a: &CsVec<f64>) -> Self {
        self.with(block, Term::Vector(a.clone()))
    }

    /// `sign` times this, as a function of a factor of Y, and what rounding took from that.
    fn factored(self, blocks: &[Block], starts: &[usize], sign: f64) -> Result<[Function; 2], String> {
        let mut function = Function::default();
        for (index, term) in self.0 {
            let block = *blocks
                .get(index)
                .ok_or_else(|| format!("there is no block {index}, as there are {}", blocks.len()))?;
            let (start, order, is_matrix) = (starts[index], block.order(), matches!(block, Block::Matrix(_)));
            let mut add = |entry: Entry| block.push_term(start, entry, &mut function.matrix);
            let given = match term {
                Term::Entry(row, col, value) if row.max(col) < order && (is_matrix || row == col) => {
                    add(Entry::new(row, col, 2.0 * sign * value));
                    continue;
                }
                Term::Vector(a) if a.dim() == order => {
                    a.iter().for_each(|(at, value)| add(Entry::new(at, at, 2.0 * sign * value)));
                    continue;
                }
                Term::Matrix(shape, entries) if is_matrix && shape == (order, order) => {
                    let upper = symmetric_upper(entries).map_err(|cause| format!("in block {index}, {cause}"))?;
                    let placed = |e: Entry| Entry::new(start + e.at().0, start + e.at().1, 2.0 * sign * e.value);
                    function.matrix.extend(upper.into_iter().map(placed));
                    continue;
                }
                Term::RankOne(weight, g) if is_matrix && g.dim() == order => {
                    let vector = g.iter().map(|(row, &value)| ((start + row) as u32, value)).collect();
                    function.rank_one.push(RankOne { weight: 2.0 * sign * weight, vector });
                    continue;
                }
                Term::Entry(row, col, _) => format!("the entry ({row}, {col})"),
                Term::Vector(a) => format!("a vector of length {}", a.dim()),
                Term::Matrix((rows, cols), _) => format!("a {rows}×{cols} matrix"),
                Term::RankOne(_, g) => format!("a rank-one term of order {}", g.dim()),
            };
            return Err(format!("{given} does not fit block {index}, which is {block:?}"));
        }
        tidy(&mut function, starts[blocks.len()], 0).map(|lost| [function, lost])
    }
}

/// Collects the blocks, the objective and the constraints of an [`Sdp`].
///
/// An inequality's multiplier is never negative. An equality's has the sign that [`Sdp::minimises`] gives.
///
/// ```
/// use certsdp::{Block, BlockValue, LinearForm, Run, Sdp, Solver, Status};
///
/// // Minimise t subject to Y₀₀ + Y₁₁ = t and Y₀₁ ≥ 1, with Y ⪰ 0 and t free.
/// let form = LinearForm::new;
/// let sdp = Sdp::builder(&[Block::Matrix(2), Block::Free(1)])
///     .minimise(form().entry(1, 0, 0, 1.0))
///     .equal(form().entry(0, 0, 0, 1.0).entry(0, 1, 1, 1.0).entry(1, 0, 0, -1.0), 0.0)
///     .at_least(form().entry(0, 0, 1, 1.0), 1.0)
///     .build()?;
/// let mut solver = Solver::default();
/// let solution = solver.solve(&sdp.clone().into())?;
/// assert_eq!(solution.status, Status::Optimal);
/// let BlockValue::Vector { values, .. } = &sdp.by_block(&solution.point)?[1] else { unreachable!() };
/// assert!((values[0] - 2.0).abs() < 1e-7);
///
/// // Again with Y₀₁ ≥ 1.5, from the last answer.
/// let changed = sdp.with_sides(&[0.0, 1.5])?.into();
/// let warm = solver.solve_with(&changed, Run::new().warm_start(&solution.point))?;
/// assert!((warm.certificate.objective - 3.0).abs() < 1e-7);
/// # Ok::<(), certsdp::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SdpBuilder {
    blocks: Vec<Block>,
    starts: Vec<usize>,
    objective: LinearForm,
    minimises: bool,
    /// Each is stored as it comes, so that many small ones take little room. An equality is ⟨A, Y⟩ − b.
    constraints: Functions,
    /// What rounding took from them, by the number of the function.
    lost: Vec<(usize, Function)>,
    is_at_least: Vec<bool>,
    fault: Option<(usize, String)>,
}

impl SdpBuilder {
    /// Sets the objective, to be made least.
    pub fn minimise(self, objective: LinearForm) -> Self {
        Self { objective, minimises: true, ..self }
    }

    /// Sets the objective, to be made greatest.
    pub fn maximise(self, objective: LinearForm) -> Self {
        Self { objective, minimises: false, ..self }
    }

    /// Adds the constraint form = side.
    pub fn equal(self, form: LinearForm, side: f64) -> Self {
        self.constrain(form, side, 1.0, false)
    }

    /// Adds the constraint form ≤ side.
    pub fn at_most(self, form: LinearForm, side: f64) -> Self {
        self.constrain(form, side, 1.0, true)
    }

    /// Adds the constraint form ≥ side.
    pub fn at_least(self, form: LinearForm, side: f64) -> Self {
        self.constrain(form, side, -1.0, true)
    }

    fn constrain(mut self, form: LinearForm, side: f64, sign: f64, inequality: bool) -> Self {
        self.is_at_least.push(sign < 0.0);
        match check_side(side).and_then(|()| form.factored(&self.blocks, &self.starts, sign)) {
            Ok([function, lost]) => {
                self.constraints.push(Function { constant: -sign * side, inequality, ..function }.view());
                self.lost.extend((!lost.matrix.is_empty()).then_some((self.is_at_least.len(), lost)));
            }
            Err(cause) => self.fault = self.fault.or(Some((self.is_at_least.len(), cause))),
        }
        self
    }

    /// Checks the data and returns the problem.
    ///
    /// # Errors
    /// A term that does not fit its block, a value that is not finite or a matrix that is not symmetric is
    /// refused, with the number of its function. The objective is function 0.
    pub fn build(self) -> Result<Sdp> {
        let Self { blocks, starts, objective, minimises, constraints, lost, is_at_least, fault } = self;
        if let Some(empty) = blocks.iter().position(|block| block.order() == 0) {
            return Err(Error::input_at(format!("block {empty}"), "it is empty"));
        }
        Qmp::check_size(starts[blocks.len()], 0, constraints.count() + 1, constraints.entries().len())?;
        let [objective, of_objective] = objective_of(objective, &blocks, minimises)?;
        if let Some((index, cause)) = fault {
            return Err(Error::input_at(format!("function {index}"), cause));
        }
        let mut functions = Functions::with_capacity(constraints.count() + 1, constraints.entries().len());
        functions.push(objective.view());
        for constraint in constraints.iter() {
            match minimises && !constraint.inequality {
                true => functions.push(constraint.negated().view()),
                false => functions.push(constraint),
            }
        }
        let signed = |(index, lost): (usize, Function)| match minimises && !constraints.inequalities[index - 1] {
            true => (index, lost.view().negated()),
            false => (index, lost),
        };
        let lost = std::iter::once((0, of_objective)).chain(lost.into_iter().map(signed));
        let factored = Qmp::from_tidy(starts[blocks.len()], 0, functions).with_remainder(lost);
        Ok(Sdp { minimises, is_at_least, ..Sdp::maximising(blocks, factored) })
    }
}

fn check_side(side: f64) -> Result<(), String> {
    if side.is_finite() { Ok(()) } else { Err(format!("the right-hand side is {side}")) }
}

fn objective_of(form: LinearForm, blocks: &[Block], minimises: bool) -> Result<[Function; 2]> {
    let sign = if minimises { 1.0 } else { -1.0 };
    form.factored(blocks, &block_starts(blocks), sign).map_err(|cause| Error::input_at("function 0", cause))
}

impl Sdp {
    /// Starts a problem with these blocks.
    pub fn builder(blocks: &[Block]) -> SdpBuilder {
        let (objective, constraints, lost, is_at_least, fault) = Default::default();
        let (blocks, starts) = (blocks.to_vec(), block_starts(blocks));
        SdpBuilder { blocks, starts, objective, minimises: true, constraints, lost, is_at_least, fault }
    }

    /// The same problem with other right-hand sides. A point of this one serves as a warm start.
    ///
    /// # Errors
    /// There must be one finite side for each constraint.
    pub fn with_sides(&self, sides: &[f64]) -> Result<Self> {
        if sides.len() != self.m() {
            return Err(Error::input(format!("there are {} sides, but {} constraints", sides.len(), self.m())));
        }
        // A known subspace holds for the old sides alone.
        let mut changed = Self { known: None, ..self.clone() };
        let Functions { constants, inequalities, .. } = Arc::make_mut(&mut changed.factored.functions);
        for (index, &side) in (1..).zip(sides) {
            check_side(side).map_err(|cause| Error::input_at(format!("function {index}"), cause))?;
            let is_negated = if inequalities[index] { self.is_at_least[index - 1] } else { self.minimises };
            constants[index] = if is_negated { side } else { -side };
        }
        Ok(changed)
    }

    /// The same problem, in the same sense, with another objective. A point of this one serves as a warm start.
    ///
    /// # Errors
    /// As [`SdpBuilder::build`].
    pub fn with_objective(&self, objective: LinearForm) -> Result<Self> {
        let [objective, lost] = objective_of(objective, &self.blocks, self.minimises)?;
        let others = self.factored.remainders().skip(1).map(|(index, lost)| (index, lost.owned()));
        let factored = self.factored.with_objective(objective.view());
        Ok(Self { factored: factored.with_remainder(std::iter::once((0, lost)).chain(others)), ..self.clone() })
    }
}
