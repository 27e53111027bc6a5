//! Builds an [`Sdp`] block by block, and changes its data.

use std::ops::Range;
use std::sync::Arc;

use super::loss::Epigraph;
use super::{Block, Entry, Function, Functions, LinearForm, Loss, Qmp, Sdp, block_starts};
use crate::{Error, Result};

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
    /// With the numbers of their residuals' functions.
    losses: Vec<(Loss, Range<usize>)>,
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

    /// Adds a loss on the residuals form − side to an objective that is minimised, or takes it from one that is maximised.
    ///
    /// Each residual counts as a constraint, with a side and a multiplier. The losses' own blocks and constraints come
    /// after all others. The low-rank method folds them into those multipliers.
    ///
    /// ```
    /// use certsdp::{Block, LinearForm, Loss, Sdp, Solver};
    ///
    /// // The nearest semidefinite matrix to diag(2, −3), on its diagonal.
    /// let residuals = [(0, 2.0), (1, -3.0)].map(|(at, seen)| (LinearForm::new().entry(0, at, at, 1.0), seen));
    /// let sdp = Sdp::builder(&[Block::Matrix(2)]).penalise(Loss::Squares(1.0), residuals).build()?;
    /// let solution = Solver::default().solve(&sdp.into())?;
    /// assert!((solution.certificate.objective - 9.0).abs() < 1e-6);
    /// # Ok::<(), certsdp::Error>(())
    /// ```
    pub fn penalise(mut self, loss: Loss, residuals: impl IntoIterator<Item = (LinearForm, f64)>) -> Self {
        let (first, is_signed) = (self.is_at_least.len() + 1, matches!(loss, Loss::Hinge(_)));
        self.fault = self.fault.or(loss.check().err().map(|cause| (first, cause)));
        self = residuals.into_iter().fold(self, |builder, (form, side)| builder.constrain(form, side, 1.0, is_signed));
        let functions = first..self.is_at_least.len() + 1;
        self.losses.extend((!functions.is_empty()).then_some((loss, functions)));
        self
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
        let Self { mut blocks, starts, objective, minimises, constraints, lost, mut is_at_least, losses, fault } = self;
        if let Some(empty) = blocks.iter().position(|block| block.order() == 0) {
            return Err(Error::input_at(format!("block {empty}"), "it is empty"));
        }
        Qmp::check_size(starts[blocks.len()], 0, constraints.count() + 1, constraints.entries().len())?;
        let [mut objective, of_objective] = objective_of(objective, &blocks, minimises)?;
        if let Some((index, cause)) = fault {
            return Err(Error::input_at(format!("function {index}"), cause));
        }
        let mut added = Epigraph::new(&losses, starts[blocks.len()]);
        let of_losses = (added.blocks.len(), added.constraints.len());
        blocks.append(&mut added.blocks);
        objective.matrix.append(&mut added.cost);
        is_at_least.resize(is_at_least.len() + of_losses.1, false);
        let (order, entries) = (block_starts(&blocks)[blocks.len()], constraints.entries().len() + added.entries.len());
        Qmp::check_size(order, 0, is_at_least.len() + 1, entries)?;
        let (mut functions, mut rest) = (Functions::with_capacity(is_at_least.len() + 1, entries), &added.entries[..]);
        functions.push(objective.view());
        for (index, constraint) in (1..).zip(constraints.iter().chain(added.constraints.iter().map(Function::view))) {
            let more = rest.split_off(..rest.iter().take_while(|own| own.0 == index).count()).unwrap_or_default();
            let longer = (!more.is_empty()).then(|| {
                let mut own = constraint.owned();
                own.matrix.extend(more.iter().map(|own| own.1));
                own
            });
            let constraint = longer.as_ref().map_or(constraint, Function::view);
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
        let factored = Qmp::from_tidy(order, 0, functions).with_remainder(lost);
        Ok(Sdp { minimises, is_at_least, of_losses, ..Sdp::maximising(blocks, factored) })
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
        let (objective, constraints, lost, is_at_least, losses, fault) = Default::default();
        let (blocks, starts) = (blocks.to_vec(), block_starts(blocks));
        SdpBuilder { blocks, starts, objective, minimises: true, constraints, lost, is_at_least, losses, fault }
    }

    /// The same problem with other right-hand sides. A point of this one serves as a warm start.
    ///
    /// # Errors
    /// There must be one finite side for each constraint. Those of the losses' own constraints may be left out.
    pub fn with_sides(&self, sides: &[f64]) -> Result<Self> {
        if sides.len() != self.m() && sides.len() != self.m() - self.of_losses.1 {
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

    /// The blocks that the builder was given. Those that pose its losses follow them in [`Sdp::blocks`].
    pub fn own_blocks(&self) -> &[Block] {
        &self.blocks[..self.blocks.len() - self.of_losses.0]
    }

    /// The same problem, in the same sense, with another objective beside any losses. A point of this one serves as a warm start.
    ///
    /// # Errors
    /// As [`SdpBuilder::build`].
    pub fn with_objective(&self, objective: LinearForm) -> Result<Self> {
        let own = self.own_blocks();
        let ([mut objective, lost], end) =
            (objective_of(objective, own, self.minimises)?, block_starts(own)[own.len()]);
        objective.matrix.extend(self.factored.objective().matrix.iter().filter(|entry: &&Entry| entry.at().0 >= end));
        let others = self.factored.remainders().skip(1).map(|(index, lost)| (index, lost.owned()));
        let factored = self.factored.with_objective(objective.view());
        Ok(Self { factored: factored.with_remainder(std::iter::once((0, lost)).chain(others)), ..self.clone() })
    }
}
