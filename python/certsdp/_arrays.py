"""Brings NumPy's and SciPy's arrays to the few forms that the native module takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = NDArray[Any]
"""Real or complex."""
Integers: TypeAlias = NDArray[np.int64]
MatrixLike: TypeAlias = "ArrayLike | sp.sparray[Any, Any] | sp.spmatrix[Any]"
Matrices: TypeAlias = "MatrixLike | Sequence[MatrixLike]"


def is_sparse(array: object) -> bool:
    return sp.issparse(array)


def floats(name: str, values: Any, *shape: int | None) -> Floats:
    """A dense array of real numbers. If `shape` is given it must have it, where None is any length."""
    try:
        array = np.asarray(values.toarray() if is_sparse(values) else values)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"its type is {array.dtype}")
    except ValueError as error:
        raise ValueError(f"{name} must be an array of real numbers, but {error}") from None
    if shape and (array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape))):
        raise ValueError(f"{name} has shape {array.shape}, but it must be {str(shape).replace('None', 'any')}")
    return np.require(array, np.float64, ["ALIGNED"])


def numbers(name: str, values: Any, *shape: int | None) -> Numbers:
    """The same, or of complex numbers."""
    if isinstance(values, Sequence):
        try:
            values = np.asarray(values)
        except ValueError:
            return floats(name, values)
    if not np.iscomplexobj(values):
        return floats(name, values, *shape)
    return floats(name, values.real, *shape) + 1j * floats(name, values.imag)


Reader: TypeAlias = Callable[[str, Any], Numbers]


def one_or_each(name: str, values: object, count: int) -> Floats:
    """`count` numbers, from that many or from one."""
    array = floats(name, values)
    return np.full(count, array) if array.ndim == 0 else floats(name, array, count)


def integers(name: str, values: ArrayLike) -> Integers:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be an array of integers, but its type is {array.dtype}")
    return array.astype(np.int64, copy=False)


def indices(name: str, values: ArrayLike, count: int, limit: int | Integers) -> Integers:
    """`count` integers from 0 to below `limit`, from that many or from one."""
    array = integers(name, values)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape}, but it must be ({count},)")
    array, limits = np.broadcast_to(array, count), np.broadcast_to(limit, count)
    for at in np.flatnonzero((array < 0) | (array >= limits))[:1]:
        raise ValueError(f"{name}[{at}] is {array[at]}, but it must be from 0 to {limits[at] - 1}")
    return array


def shape_of(name: str, matrix: Any, read: Reader = floats) -> tuple[int, ...]:
    return tuple(matrix.shape if is_sparse(matrix) else read(name, matrix).shape)


class Entries(NamedTuple):
    """The entries of numbered matrices, in any order."""

    owner: Integers
    row: Integers
    col: Integers
    value: Numbers


NO_ENTRIES = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(NO_ENTRIES, *parts)))


def _nonzeros(name: str, array: Any, read: Reader) -> tuple[tuple[int, ...], list[Integers], Numbers]:
    """The shape, and the coordinates and values of the entries."""
    if is_sparse(array):
        coo = sp.coo_array(array)
        return coo.shape, [axis.astype(np.int64) for axis in coo.coords], read(name, coo.data)
    dense = np.atleast_1d(read(name, array))
    places = np.nonzero(dense)
    return dense.shape, [axis.astype(np.int64) for axis in places], dense[places]


def entries_of_one(name: str, matrix: object, shape: tuple[int, int], owner: int = 0, read: Reader = floats) -> Entries:
    """The entries of one matrix. One of a single column may come as a vector."""
    given, axes, values = _nonzeros(name, matrix, read)
    if given != shape and (*given, 1) != shape:
        raise ValueError(f"{name} has shape {given}, but it must be {shape[:1] if shape[1] == 1 else shape}")
    return Entries(np.full(len(values), owner), axes[0], axes[1] if given == shape else 0 * axes[0], values)


def is_list_of_sparse(matrices: object) -> bool:
    return isinstance(matrices, Sequence) and any(map(is_sparse, matrices))


def entries_of_many(name: str, matrices: Any, count: int, shape: tuple[int, int], read: Reader = floats) -> Entries:
    """The entries of `count` matrices: a list, an array of three axes, or each flattened to a row of one matrix."""
    if matrices is None or (count == 0 and isinstance(matrices, Sequence) and not matrices):
        return NO_ENTRIES
    if is_list_of_sparse(matrices):
        if len(matrices) != count:
            raise ValueError(f"{name} has {len(matrices)} matrices, but it must have {count}")
        return joined([entries_of_one(f"{name}[{at}]", each, shape, at, read) for at, each in enumerate(matrices)])
    given, axes, values = _nonzeros(name, matrices, read)
    flat = (count, shape[0] * shape[1])
    if given == (count, *shape):
        return Entries(axes[0], axes[1], axes[2], values)
    if given == flat:
        return Entries(axes[0], axes[1] // shape[1], axes[1] % shape[1], values)
    raise ValueError(f"{name} has shape {given}, but it must be {(count, *shape)} or {flat}")


def grouped(owner: Integers, count: int) -> tuple[NDArray[np.intp], NDArray[np.uintp]]:
    """The stable order that sorts by owner, and where in it each of `count` owners starts."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=count))])
    return np.argsort(owner, kind="stable"), starts.astype(np.uintp)


class Stack:
    """Sparse matrices of one shape. Matrix i has the entries from `starts[i]` to `starts[i + 1]`."""

    def __init__(self, entries: Entries, count: int, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.order, self.starts = grouped(entries.owner, count)
        self.rows = entries.row[self.order].astype(np.uintp)
        self.cols = entries.col[self.order].astype(np.uintp)
        self.values = entries.value.real[self.order]
        self.imaginary = entries.value.imag[self.order] if np.iscomplexobj(entries.value) else None


@dataclass(frozen=True, eq=False)
class RankOne:
    """Terms weight · g gᵀ of a problem's matrices, which are stored as g alone. In an SDP g may be complex, for g g*."""

    G: MatrixLike
    """(p, n), with a g in each row."""
    index: ArrayLike
    """(p,): the function whose matrix gains each term. The objective is 0, and the constraints count from 1."""
    weight: ArrayLike = 1.0
    block: int = 0
    """The matrix block of an SDP in which the terms lie."""


class Terms:
    """A `RankOne`, by function. Function i has the terms from `starts[i]` to `starts[i + 1]`."""

    def __init__(self, terms: RankOne, functions: int, read: Reader) -> None:
        shape, axes, values = _nonzeros("G", terms.G, read)
        if len(shape) != 2:
            raise ValueError(f"G has shape {shape}, but it must have a row for each term")
        if terms.block < 0:
            raise ValueError(f"there is no block {terms.block}")
        order, self.starts = grouped(indices("index", terms.index, shape[0], functions), functions)
        self.weights, self.block = one_or_each("weight", terms.weight, shape[0])[order], terms.block
        # This sorts each vector and adds up its repeats.
        rows = sp.coo_array((values, (axes[0], axes[1])), shape=(shape[0], shape[1])).tocsr()[order].tocoo()
        term, row = rows.row.astype(np.int64), rows.col.astype(np.int64)
        self.vectors = Stack(Entries(term, row, 0 * row, rows.data), shape[0], (shape[1], 1))


def terms_of(rank_one: RankOne | Sequence[RankOne], functions: int, read: Reader = floats) -> list[Terms]:
    return [Terms(terms, functions, read) for terms in ([rank_one] if isinstance(rank_one, RankOne) else rank_one)]
