"""Semidefinite programs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import (
    NO_ENTRIES,
    Entries,
    Floats,
    Integers,
    Matrices,
    MatrixLike,
    Numbers,
    RankOne,
    Stack,
    entries_of_many,
    entries_of_one,
    floats,
    indices,
    joined,
    numbers,
    shape_of,
    terms_of,
)
from ._problems import Problem
from ._results import Point, Solution, point_of


@dataclass(frozen=True)
class Block:
    """One variable of an SDP: a `Matrix`, real or `Hermitian`, or a vector."""

    order: int
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        if self.order < 1:
            raise ValueError(f"{self} is empty")


class Matrix(Block):
    """A positive semidefinite matrix of this order."""

    kind = "matrix"


class Hermitian(Block):
    """A complex positive semidefinite matrix of this order."""

    kind = "hermitian"


class Nonnegative(Block):
    """This many nonnegative numbers."""

    kind = "nonnegative"


class Free(Block):
    """This many numbers of either sign."""

    kind = "free"


class SecondOrder(Block):
    """This many numbers with x₀ ≥ ‖(x₁, x₂, …)‖."""

    kind = "second order"


class RotatedSecondOrder(Block):
    """This many numbers with 2x₀x₁ ≥ ‖(x₂, x₃, …)‖² and x₀, x₁ ≥ 0."""

    kind = "rotated second order"


@dataclass(frozen=True)
class Loss:
    """A cost on the residuals r = ⟨Aᵢ, Y⟩ − bᵢ of a slice of the constraints, which then need not hold.

    It is `weight` times Σ rᵢ², Σ |rᵢ|, Σ max(rᵢ, 0) or ‖r‖. With "norm_at_most" there is no cost, but ‖r‖ ≤ `weight`.
    """

    kind: Literal["squares", "absolute", "hinge", "norm", "norm_at_most"]
    weight: float = 1.0
    constraints: slice = field(default_factory=lambda: slice(None))
    """Of `b`, so from 0."""


@dataclass(frozen=True, eq=False)
class MatrixValue:
    """A matrix block Y = factor · factor*. Its dual slack is `slack` + Gᵀ · diag(`weights`) · conj(G).

    They are complex for a `Hermitian` block.
    """

    factor: Numbers
    slack: "sp.csr_array[Any]"
    G: "sp.csr_array[Any]"
    """A row for each of the problem's rank-one terms in this block."""
    weights: Floats

    @property
    def value(self) -> Numbers:
        """Y, dense."""
        return self.factor @ self.factor.conj().T


@dataclass(frozen=True, eq=False)
class VectorValue:
    """A vector block, and its reduced costs."""

    value: Floats
    slack: Floats


class Sdp(Problem):
    """Minimise ⟨C, Y⟩ subject to ⟨Aᵢ, Y⟩ = bᵢ and Y ⪰ 0.

    `A` has a matrix for each number of `b`. It is a list, an array of three axes, or one matrix with each of them
    flattened to a row, and is dense or sparse. Only the Hermitian part of a matrix counts, and a complex one makes its
    block `Hermitian`. `relations` is "==", "<=" or ">=", for all the constraints or for each. `losses` turn some of the
    equalities into costs. Their own blocks and constraints come after all others.

    With `blocks`, `C` and `A` are lists with an item for each block, which is None for zeros. A vector block has a
    vector in `C`, and in `A` a matrix with a row for each constraint.

    An inequality's multiplier is never negative. With equalities, C − Σ yᵢAᵢ ⪰ 0, or Σ yᵢAᵢ − C ⪰ 0 if `maximise`.
    """

    def __init__(
        self,
        C: "MatrixLike | Sequence[Any]",
        A: "Matrices | Sequence[Any] | None",
        b: ArrayLike,
        *,
        relations: str | ArrayLike = "==",
        maximise: bool = False,
        blocks: Sequence[Block] | None = None,
        rank_one: RankOne | Sequence[RankOne] = (),
        losses: Loss | Sequence[Loss] = (),
    ) -> None:
        sides = floats("b", b, None)
        if blocks is None:
            shape = shape_of("C", C, numbers)
            if len(shape) != 2:
                raise ValueError(f"C has shape {shape}, but without `blocks` it must be a square matrix")
            blocks = [Matrix(shape[0])]
            parts = [_entries_in(blocks[0], "", C, A, len(sides))]
        elif isinstance(C, Sequence) and isinstance(A, Sequence) and len(C) == len(A) == len(blocks):
            parts = [_entries_in(block, f"[{at}]", C[at], A[at], len(sides)) for at, block in enumerate(blocks)]
        else:
            raise ValueError(f"C and A must each be a list with an item for each of the {len(blocks)} blocks")
        owners = np.repeat(np.arange(len(parts)), [len(part.value) for part in parts])
        blocks = [_complex(block) if np.iscomplexobj(part.value) else block for block, part in zip(blocks, parts)]
        constraints = Constraints(sides, relations, losses)
        super().__init__(_built(blocks, joined(parts), owners, constraints, maximise, rank_one))

    @classmethod
    def from_entries(
        cls,
        blocks: Sequence[Block],
        index: ArrayLike,
        block: ArrayLike,
        row: ArrayLike,
        col: ArrayLike,
        value: ArrayLike,
        b: ArrayLike,
        *,
        relations: str | ArrayLike = "==",
        maximise: bool = False,
        rank_one: RankOne | Sequence[RankOne] = (),
        losses: Loss | Sequence[Loss] = (),
    ) -> Self:
        """A problem in which function `index[e]` has the term `value[e]` · Y(`row[e]`, `col[e]`) of block `block[e]`.

        The objective is function 0, and the constraints count from 1. Variable i of a vector is its entry (i, i).
        A complex value makes its block `Hermitian`, and its term is Re(conj(value) · Y(row, col)).
        """
        sides, values = floats("b", b, None), numbers("value", value, None)
        owners = indices("block", block, len(values), len(blocks))
        orders = np.array([each.order for each in blocks], np.int64)[owners]
        rows, cols = indices("row", row, len(values), orders), indices("col", col, len(values), orders)
        entries = Entries(indices("index", index, len(values), len(sides) + 1), rows, cols, values)
        imaginary = set(np.unique(owners[values.imag != 0]).tolist())
        blocks = [_complex(each) if at in imaginary else each for at, each in enumerate(blocks)]
        return cls._of(_built(blocks, entries, owners, Constraints(sides, relations, losses), maximise, rank_one))

    @property
    def blocks(self) -> list[Block]:
        """The blocks, in order."""
        kinds = {block.kind: block for block in (Matrix, Hermitian, Nonnegative, Free, SecondOrder, RotatedSecondOrder)}
        return [kinds[kind](order) for kind, order in self._facts["blocks"]]

    @property
    def m(self) -> int:
        """The number of constraints."""
        return int(self._facts["m"])

    @property
    def maximises(self) -> bool:
        """Whether the objective is made greatest, as that of an SDPA file is."""
        return bool(self._facts["maximises"])

    def with_sides(self, b: ArrayLike) -> Self:
        """The same problem with other right-hand sides. A solution of this one serves as a warm start."""
        return self._of(self._native.with_sides(floats("b", b, None).tolist()))

    def with_objective(self, C: "MatrixLike | Sequence[Any]", *, rank_one: RankOne | Sequence[RankOne] = ()) -> Self:
        """The same problem with another C, in the same sense and beside any losses. A solution serves as a warm start."""
        blocks = self.blocks[: self._facts["own_blocks"]]
        items: Sequence[Any] = C if isinstance(C, Sequence) and len(C) == len(blocks) else [C]
        if len(items) != len(blocks):
            raise ValueError(f"C must be a list with an item for each of the {len(blocks)} blocks")
        parts = [_entries_in(block, f"[{at}]" * (items is C), items[at], None, 0) for at, block in enumerate(blocks)]
        owners = np.repeat(np.arange(len(parts)), [len(part.value) for part in parts])
        largest = max(block.order for block in blocks)
        form, terms = Stack(joined(parts), 1, (largest, largest)), terms_of(rank_one, 1, numbers)
        return self._of(self._native.with_objective(form, owners[form.order].astype(np.uintp), terms))

    def by_block(self, solution: Point | Solution) -> list[MatrixValue | VectorValue]:
        """Each block's value, and its dual slack."""
        return [_value_of(block) for block in self._native.by_block(point_of(solution))]

    def __repr__(self) -> str:
        return f"Sdp(blocks={self.blocks}, m={self.m})"


def _complex(block: Block) -> Block:
    return Hermitian(block.order) if isinstance(block, Matrix) else block


def _entries_in(block: Block, place: str, C: object, A: object, m: int) -> Entries:
    is_matrix = isinstance(block, Matrix | Hermitian)
    shape, read = (block.order, block.order if is_matrix else 1), numbers if is_matrix else floats
    objective = NO_ENTRIES if C is None else entries_of_one(f"C{place}", C, shape, read=read)
    constraints = entries_of_many(f"A{place}", A, m, shape, read)
    entries = joined([objective, constraints._replace(owner=constraints.owner + 1)])
    return entries if is_matrix else entries._replace(col=entries.row)


class Constraints:
    """Their sides, the sign of each form less its side, and each loss with its run of them, in order."""

    def __init__(self, sides: Floats, relations: str | ArrayLike, losses: Loss | Sequence[Loss]) -> None:
        self.sides, self.relations = sides, _signs(relations, len(sides))
        self.losses: list[tuple[str, float, int, int]] = []
        is_taken = self.relations != 0
        for loss in [losses] if isinstance(losses, Loss) else losses:
            start, stop, step = loss.constraints.indices(len(sides))
            if step != 1 or is_taken[start:stop].any():
                raise ValueError(f"{loss} must have consecutive equalities, which no other loss has")
            is_taken[start:stop] = True
            if start < stop:
                self.losses.append((loss.kind, float(loss.weight), start, stop))
        self.losses.sort(key=lambda loss: loss[2])


def _signs(relations: str | ArrayLike, m: int) -> NDArray[np.int8]:
    names = np.asarray(relations, dtype=np.str_)
    if names.shape not in ((), (m,)):
        raise ValueError(f"relations has shape {names.shape}, but there are {m} constraints")
    for name in names[~np.isin(names, ["==", "<=", ">="])][:1]:
        raise ValueError(f'a relation is "{name}", but it must be "==", "<=" or ">="')
    return np.full(m, np.subtract(names == ">=", names == "<=", dtype=np.int8))


def _built(
    blocks: Sequence[Block],
    entries: Entries,
    owners: Integers,
    constraints: Constraints,
    maximise: bool,
    rank_one: RankOne | Sequence[RankOne],
) -> _native.Problem:
    count, largest = len(constraints.sides) + 1, max((block.order for block in blocks), default=0)
    forms, terms = Stack(entries, count, (largest, largest)), terms_of(rank_one, count, numbers)
    imaginary = {own.block for own in terms if own.vectors.imaginary is not None}
    kinds = [((_complex(block) if at in imaginary else block).kind, block.order) for at, block in enumerate(blocks)]
    return _native.sdp(kinds, forms, owners[forms.order].astype(np.uintp), constraints, maximise, terms)


def _value_of(block: dict[str, Any]) -> MatrixValue | VectorValue:
    if "values" in block:
        return VectorValue(block["values"], block["slack"])
    order, terms = len(block["factor"]), block["terms"]
    starts = np.cumsum([0, *(len(rows) for _, rows, _ in terms)])
    rows = np.concatenate([np.zeros(0, np.uintp), *(rows for _, rows, _ in terms)])
    values = np.concatenate([np.zeros(0), *(values for _, _, values in terms)])
    G, weights = _csr(values, rows, starts, order), np.array([weight for weight, _, _ in terms], np.float64)
    values, cols, starts = block["slack"]
    return MatrixValue(block["factor"], _csr(values, cols, starts, order), G, weights)


def _csr(values: Numbers, cols: NDArray[Any], starts: NDArray[Any], width: int) -> "sp.csr_array[Any]":
    return sp.csr_array((values, cols.astype(np.int64), starts.astype(np.int64)), shape=(len(starts) - 1, width))
