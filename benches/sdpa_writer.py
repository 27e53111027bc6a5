"""Writes SDPA files of millions of entries, by forming their digits in NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# A row of characters for each number, in which zero bytes are padding.
Text = NDArray[np.uint8]

# Values are rounded to this many decimals, so a family with a planted optimum uses no more.
DECIMALS = 6

# Lines are formed in batches that fit the cache.
BATCH = 1 << 15


class Entries(NamedTuple):
    """Arrays that broadcast together. Matrix 0 is the objective; blocks, rows and columns count from 0."""

    matrix: ArrayLike
    block: ArrayLike
    row: ArrayLike
    col: ArrayLike
    value: ArrayLike


@dataclass
class Problem:
    """Maximise <F_0, Y> subject to <F_i, Y> = sides[i - 1] and Y >= 0."""

    blocks: Sequence[int]
    sides: Floats
    entries: list[Entries]
    optimum: float | None = None


def character(letter: str, where: NDArray[np.bool_]) -> Text:
    return (where.astype(np.uint8) * np.uint8(ord(letter)))[:, None]


def digits(numbers: NDArray[np.int64], width: int) -> Text:
    """With leading zeros."""
    text, rest = np.empty((numbers.size, width), np.uint8), numbers.astype(np.min_scalar_type(10**width))
    for place in reversed(range(width)):
        tens = rest // 10
        text[:, place], rest = rest - 10 * tens + ord("0"), tens
    return text


def whole(numbers: NDArray[np.int64]) -> Text:
    text = digits(numbers, len(str(numbers.max())))
    for place in range(text.shape[1] - 1):
        text[:, place] *= numbers >= 10 ** (text.shape[1] - 1 - place)
    return text


def decimal(values: Floats) -> Text:
    units, fractions = np.divmod(np.rint(np.abs(values) * 10**DECIMALS).astype(np.int64), 10**DECIMALS)
    tail, needed = digits(fractions, DECIMALS), np.zeros(values.size, np.bool_)
    for place in reversed(range(DECIMALS)):
        needed |= tail[:, place] != ord("0")
        tail[:, place] *= needed
    return np.hstack([character("-", values < 0), whole(units), character(".", needed), tail])


def joined(fields: Sequence[Text], end: str) -> bytes:
    """Each row's fields with spaces between them, and then `end`."""
    always = np.ones(len(fields[0]), np.bool_)
    gaps = [character(" ", always)] * (len(fields) - 1) + [character(end, always)]
    return np.hstack([part for pair in zip(fields, gaps, strict=True) for part in pair]).tobytes().replace(b"\0", b"")


def write_sdpa(path: Path, blocks: Sequence[int], sides: Floats, entries: Sequence[Entries]) -> None:
    with path.open("wb") as file:
        file.write(f"{sides.size}\n{len(blocks)}\n{' '.join(map(str, blocks))}\n".encode())
        for start in range(0, sides.size, BATCH):
            file.write(joined([decimal(sides[start : start + BATCH])], " "))
        file.write(b"\n")
        for group in entries:
            columns = np.broadcast_arrays(*group)
            for start in range(0, columns[0].size, BATCH):
                matrix, *place, value = (column[start : start + BATCH] for column in columns)
                file.write(joined([whole(matrix), *(whole(index + 1) for index in place), decimal(value)], "\n"))
