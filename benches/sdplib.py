"""Runs certsdp and CSDP on a folder of SDPA files, on one thread each, and checks SDPLIB's published values.

TABLE is SDPLIB's README in Markdown, whose rows read `| name | m | n | value | notes |`. The exit status is 1 if
a claim contradicts it.
"""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from answers import INFEASIBLE, UNBOUNDED, Answer, Grade, printed
from compare import Case, run
from records import SHIFT_SECONDS, Conditions, Row, listed, shifted_geometric_mean

# The table has wrong values for these. The hinf problems are so ill-posed that solvers differ in their second digit.
MISPRINTED = re.compile("maxG51|maxG55|qpG51|qap10")
ILL_POSED = re.compile(r"hinf\d+")

# SDPLIB's primal is the dual of the problem that a .dat-s file poses here.
NO_OPTIMUM = {"infd": INFEASIBLE, "infp": UNBOUNDED}

# CSDP's exit statuses for a solution, and for a ray of either kind. 3 is reduced accuracy.
CSDP_SOLVED = (0, 1, 2)

# A run counts as slow beyond this multiple of CSDP's time, and this many seconds more.
SLOW_FACTOR, SLOW_SECONDS = 5, 0.1


@dataclass(frozen=True)
class Race:
    """CSDP's exit status is negative if its time ran out."""

    ours: Row
    answer: Answer | None
    csdp_status: int
    csdp_seconds: float

    def falsehood(self) -> str | None:
        return self.ours.verdict.falsehood(self.answer, True, Conditions.tol)

    def is_reached(self) -> bool:
        return self.ours.verdict.grade(self.answer, True, Conditions.tol) >= Grade.NEAR

    def is_slow(self) -> bool:
        return self.ours.cpu_seconds > SLOW_FACTOR * self.csdp_seconds + SLOW_SECONDS

    def line(self) -> str:
        verdict = self.ours.verdict
        values = ("none" if value is None else f"{value:.9g}" for value in (verdict.objective, verdict.bound))
        csdp = "stopped" if self.csdp_status < 0 else str(self.csdp_status)
        cells = [self.ours.case, verdict.status, *values, f"{self.ours.cpu_seconds:.2f}", csdp]
        return f"| {' | '.join(cells)} | {self.csdp_seconds:.2f} |"


def published(table: Path) -> dict[str, Answer]:
    rows = re.findall(r"^\| *(\S+) *\|[ \d]+\|[ \d]+\| *(-?\d[-+.\de]*) *\|", table.read_text(), re.MULTILINE)
    return {name: printed(value) for name, value in rows if not (MISPRINTED.match(name) or ILL_POSED.match(name))}


def run_csdp(path: Path, limit: int) -> tuple[int, float]:
    """The exit status and the CPU seconds. It runs in an empty folder, so that it finds no parameter file."""
    command = ["sh", "-c", f'ulimit -c 0; ulimit -t {limit}; exec csdp "$0"', str(path.resolve())]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(command, cwd=folder, env=one_thread, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, usage.ru_utime + usage.ru_stime


def summary(races: list[Race]) -> str:
    counts = Counter(race.ours.verdict.status for race in races)
    missed = [race for race in races if not (race.is_reached() or ILL_POSED.match(race.ours.case))]
    sections = [
        f"{len(races)} files: " + ", ".join(f"{count} {status}" for status, count in counts.most_common()) + ".",
        listed("Missed, hinf aside", [f"{race.ours.case}: {race.ours.verdict.status}" for race in missed]),
        listed("False", [f"{race.ours.case}: {race.falsehood()}" for race in races if race.falsehood()]),
    ]
    if solved := [race for race in races if race.csdp_status in CSDP_SOLVED]:
        ours = shifted_geometric_mean([race.ours.cpu_seconds for race in solved])
        theirs = shifted_geometric_mean([race.csdp_seconds for race in solved])
        slow = [race.ours.case for race in solved if race.is_slow()]
        sections.append(
            f"On the {len(solved)} files that CSDP solves, the geometric mean of the CPU seconds with a shift of "
                f"{SHIFT_SECONDS} s is {ours:.3f}, and {theirs:.3f} for CSDP."
        )
        sections.append(listed(f"Over {SLOW_FACTOR} times CSDP's time plus {SLOW_SECONDS} s", slow))
    return "\n\n".join(sections)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", metavar="BINARY")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("table", type=Path, nargs="?", metavar="TABLE")
    parser.add_argument("--filter", type=re.compile, default="", help="a regular expression, sought in each name")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each solve; default 20")
    parser.add_argument("--csdp-limit", type=int, help="CPU seconds for each run of CSDP; default the same")
    parser.add_argument("--flags", default="", help="more flags for `solve`, as in --flags='--method interior-point'")
    args = parser.parse_args()
    for program in (args.binary, "csdp"):
        if not shutil.which(program):
            parser.error(f"{program}: not a program")
    try:
        answers = published(args.table) if args.table else {}
    except (OSError, ValueError) as error:
        parser.error(f"{args.table}: {error}")
    paths = sorted(path for path in args.folder.glob("*.dat-s") if args.filter.search(path.stem))
    if not paths or (args.table and not answers):
        parser.error(f"{args.table}: no row has a value" if paths else f"{args.folder}: no .dat-s file matches")

    conditions, races = replace(Conditions(), time_limit=args.time_limit, flags=args.flags), []
    print("| file | status | objective | bound | CPU (s) | CSDP's status | CSDP's CPU (s) |\n|" + " --- |" * 7)
    for path in paths:
        ours = run(args.binary, Case(path.stem, path), 0, conditions)
        answer = NO_OPTIMUM.get(path.stem[:4], answers.get(path.stem))
        races.append(Race(ours, answer, *run_csdp(path, args.csdp_limit or math.ceil(args.time_limit))))
        print(races[-1].line(), flush=True)
    print("\n" + summary(races))
    sys.exit(1 if any(race.falsehood() for race in races) else 0)


if __name__ == "__main__":
    main()
