"""Runs certsdp on a folder of problems and on generated ones, and compares two builds.

A BUILD is a binary, or a record (.json) that --out saved. One is described. Two are compared, the old one first,
and the exit status is 1 if a status is worse. A record's conditions are the defaults.
"""

import argparse
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

from answers import ROTATIONS_ONLY, Verdict
from records import Conditions, Record, Row, compare, describe

# For each family of families.py, the values of --n and the files' extension.
GENERATED = [
    ("maxcut-mesh", [300, 1000], "dat-s"),
    ("maxcut-random", [300, 2000], "dat-s"),
    ("signs", [1000, 10_000], "dat-s"),
    ("completion", [300, 1000], "dat-s"),
    ("block-and-lp", [20, 200], "dat-s"),
    ("small-blocks", [100, 2000], "dat-s"),
    ("chain", [3000], "dat-s"),
    ("banded-lp", [10_000], "dat-s"),
    ("distance-qmp", [1000, 10_000, 100_000], "npz"),
    ("distance-qmp", [1000], "dat-s"),
    ("phase-retrieval", [30, 60], "npz"),
]

# A run is killed at twice its time limit and this much more.
GRACE_SECONDS = 10

EXIT_BAD_INPUT = 2


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    planted: float | None = None


def stored_cases(data: Path) -> Iterator[Case]:
    for path in sorted(path for path in data.rglob("*") if path.is_file() and path.suffix != ".md"):
        name = path.relative_to(data).as_posix()
        yield Case(name, path)
        if {".g2o", ".graph"} & set(path.suffixes):
            yield Case(name + ROTATIONS_ONLY, path)


def generated_cases(wanted: re.Pattern[str], binary: str) -> Iterator[Case]:
    """Each is written by another process, since a child's peak memory starts from that of this one."""
    for family, sizes, extension in GENERATED:
        for n in sizes:
            name = f"generated/{family}-{n}.{extension}"
            if not wanted.search(name):
                continue
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / Path(name).name
                script = Path(__file__).with_name("families.py")
                command = [sys.executable, str(script), family, "--n", str(n), "--out", str(path)]
                printed = subprocess.check_output(command, env={**os.environ, "CERTSDP_BINARY": binary})
                yield Case(name, path, json.loads(printed)["optimum"])


def interpret(code: int, output: bytes) -> tuple[Verdict, dict[str, int]]:
    """The verdict and the counted work."""
    if code == EXIT_BAD_INPUT:
        return Verdict("refused"), {}
    try:
        report = json.loads(output)
    except ValueError:
        report = None
    if code not in (0, 1) or not isinstance(report, dict):
        return Verdict("crashed"), {}
    verdict = Verdict(report["status"], report["objective"], report["bound"], bool(report["strictly_complementary"]))
    return verdict, report["work"] or {}


def run(binary: str, case: Case, seed: int, conditions: Conditions) -> Row:
    command = [binary, "solve", str(case.path), "--json", "--quiet", "--seed", str(seed), "--tol", str(conditions.tol)]
    command += ["--time-limit", str(conditions.time_limit), "--threads", str(conditions.threads)]
    command += shlex.split(conditions.flags + (ROTATIONS_ONLY if case.name.endswith(ROTATIONS_ONLY) else ""))
    deadline = 2 * conditions.time_limit + GRACE_SECONDS
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started = time.monotonic()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        watchdog = threading.Timer(deadline, process.kill)
        watchdog.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        finally:
            watchdog.cancel()
        seconds = time.monotonic() - started
        output.seek(0)
        errors.seek(0)
        verdict, work = interpret(process.returncode, output.read())
        message = errors.read().decode(errors="replace").strip().replace(str(case.path), case.path.name)
    with case.path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return Row(
        case=case.name,
        seed=seed,
        digest=digest,
        maximises=".dat-s" in case.path.suffixes,
        planted=case.planted,
        verdict=Verdict("killed") if process.returncode < 0 and seconds >= deadline else verdict,
        work=work,
        wall_seconds=seconds,
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        peak_megabytes=usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        message=message,
    )


def measure(records: list[Record], data: Path | None, wanted: re.Pattern[str], seeds: list[int]) -> None:
    """Fills the records. The builds take turns, and turns at going first, so that a drifting machine favours none."""
    stored = [case for case in stored_cases(data) if wanted.search(case.name)] if data else []
    for cases in (stored, generated_cases(wanted, records[0].build)):
        for case in cases:
            for seed in seeds:
                for record in records[:: -1 if len(records[0].rows) % 2 else 1]:
                    row = run(record.build, case, seed, record.conditions)
                    record.rows.append(row)
                    print(f"{row.name}: {record.status(row)}, {row.cpu_seconds:.2f} s, {record.build}", file=sys.stderr)


def arguments() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", nargs="+", metavar="BUILD")
    parser.add_argument("--data", type=Path, default=os.environ.get("CERTSDP_DATA") or None, help="or CERTSDP_DATA")
    parser.add_argument("--filter", type=re.compile, default="", help="a regular expression, sought in each name")
    parser.add_argument("--time-limit", type=float, help=f"seconds for each run; default {Conditions.time_limit:g}")
    parser.add_argument("--threads", type=int, help=f"default {Conditions.threads}")
    parser.add_argument("--tol", type=float, help=f"default {Conditions.tol}")
    parser.add_argument("--flags", help="more flags for `solve`, as in --flags='--backend gpu'")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="solve with each of the seeds 0 to N - 1")
    parser.add_argument("--out", type=Path, metavar="FILE.json", help="save the last build's record")
    parser.add_argument("--out-old", type=Path, metavar="FILE.json", help="save the first build's record")
    return parser


def main() -> None:
    parser = arguments()
    args = parser.parse_args()
    if len(args.builds) > 2:
        parser.error("give one build or two")
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data}: no such folder")
    for path in filter(None, (args.out, args.out_old)):
        if not path.parent.is_dir():
            parser.error(f"{path.parent}: no such folder")
    saved: dict[str, Record] = {}
    for build in args.builds:
        if build.endswith(".json"):
            try:
                saved[build] = record = Record.load(Path(build))
            except (OSError, ValueError, KeyError, TypeError) as error:
                parser.error(f"{build}: cannot read this as a record: {error}")
            record.rows = [row for row in record.rows if args.filter.search(row.case) and row.seed < args.seeds]
        elif not shutil.which(build):
            parser.error(f"{build}: not a program")

    given = {field.name: value for field in fields(Conditions) if (value := getattr(args, field.name)) is not None}
    conditions = replace(next((record.conditions for record in saved.values()), Conditions()), **given)
    records = [saved.get(build) or Record(build, conditions, []) for build in args.builds]
    if live := [record for build, record in zip(args.builds, records, strict=True) if build not in saved]:
        if not args.data:
            print("Neither --data nor CERTSDP_DATA is set, so only generated problems run.", file=sys.stderr)
        measure(live, args.data, args.filter, list(range(args.seeds)))
    if not all(record.rows for record in records):
        parser.error("no case matches")
    for path, record in ((args.out_old, records[0]), (args.out, records[-1])):
        if path:
            record.save(path)
    report, passes = compare(*records) if len(records) == 2 else (describe(records[0]), True)
    print(report)
    sys.exit(0 if passes else 1)


if __name__ == "__main__":
    main()
