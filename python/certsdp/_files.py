"""Problems from files."""

import warnings
from os import PathLike, fspath
from typing import Literal, TypeAlias

from . import _native
from ._graph import Graph
from ._problems import PoseGraph, Qmp
from ._sdp import Sdp

GraphFormat: TypeAlias = Literal["gset", "edges", "csv", "directed", "dimacs", "metis"]


def warn(path: str | PathLike[str], messages: list[str]) -> None:
    """Gives a reader's warnings to the caller of the function that calls this."""
    for message in messages:
        warnings.warn(f"{fspath(path)}: {message}", stacklevel=3)


def read(
    path: str | PathLike[str], *, ignore_unknown: bool = False, format: GraphFormat | None = None
) -> Qmp | Sdp | PoseGraph | Graph:
    """Reads a QMP (`.npz`), an SDP (`.dat-s`, `.mat`, `.cbf`), a pose graph (`.g2o`) or a graph.

    Whatever the reader ignores, or settles by a rule, gives a `UserWarning`. With `ignore_unknown`, that includes a
    pose graph's records of unknown kinds, which are otherwise refused. `format` settles a graph that could be read
    in two ways.
    """
    file = _native.read(path, ignore_unknown, format)
    warn(path, file["warnings"])
    content = file["content"]
    if isinstance(content, _native.Graph):
        return Graph._of(content)
    kind = content.describe()["kind"]
    if kind != "qmp":
        return Sdp._of(content) if kind == "sdp" else PoseGraph._of(content)
    qmp = Qmp._of(content)
    qmp.planted = file["planted"]
    return qmp
