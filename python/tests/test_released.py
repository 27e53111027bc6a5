"""Nothing in released/c6a3a1a may change. When one of its tests fails, mend the package."""

import runpy
import zlib
from pathlib import Path

import pytest

import certsdp

FROZEN = Path(__file__).parent / "released" / "c6a3a1a"
STORED = Path(__file__).parents[2] / "tests" / "released"


@pytest.mark.parametrize(("name", "checksum"), [("examples.md", 0x8AC82D17), ("test_c6a3a1a.py", 0xE2180592)])
def test_the_frozen_copies_are_unedited(name: str, checksum: int) -> None:
    assert zlib.crc32((FROZEN / name).read_bytes()) == checksum, f"{name} was changed: restore it, and mend the package"


def test_stored_solutions_fit_the_problems_built_from_the_same_arrays() -> None:
    folder = STORED / "c6a3a1a" / "files"
    statuses = {name: status for name, _, status, *_ in map(str.split, (folder / "index.txt").read_text().splitlines())}
    for name, problem in runpy.run_path(str(STORED / "write_files.py"))["built_problems"]().items():
        point = problem.read_solution(folder / f"{name}.solution.npz")
        assert certsdp.verify(problem, point).proves == statuses[name], name
