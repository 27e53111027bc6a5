"""The examples of docs/python.md, as they are and as they were released. They check their own answers."""

import re
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PAGES = {"today": HERE.parents[1] / "docs" / "python.md", "c6a3a1a": HERE / "released" / "c6a3a1a" / "examples.md"}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_the_examples_run(page: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    examples = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    assert examples
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})  # noqa: S102
