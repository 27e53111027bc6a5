"""Known answers, and what a run's verdict is worth against them."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import IntEnum

ROTATIONS_ONLY = " --rotations-only"

# An `optimal` value may be this many tolerances from the optimum: the tolerance is relative to the size of the
# objective's terms, which may cancel.
OBJECTIVE_SLACK = 100

# A bound is proved, so only rounding excuses it.
BOUND_SLACK = 1e-9


@dataclass(frozen=True)
class Answer:
    """Either the optimum lies between `low` and `high`, or there is none and `status` says why."""

    low: float = -math.inf
    high: float = math.inf
    status: str | None = None
    may_be_unique: bool = True


def near(value: float, relative: float = 1e-12) -> Answer:
    return Answer(value - relative * abs(value), value + relative * abs(value))


def printed(text: str) -> Answer:
    """A value that is good to one unit of its last digit."""
    unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    return Answer(float(text) - unit, float(text) + unit)


INFEASIBLE, UNBOUNDED, REFUSED = (Answer(status=status) for status in ("infeasible", "unbounded", "refused"))

# Certified by SE-Sync: whole poses, then rotations only.
POSE_GRAPHS = {
    "tinyGrid3D": ("18.51936642", "10.11956098"),
    "smallGrid3D": ("1025.398056", "484.9760727"),
    "sphere2500": ("1687.005814", "885.3627006"),
    "parking-garage": ("1.262524427", "0.001732577970"),
    "intel": ("52.34822729", "3.639645970"),
    "CSAIL": ("31.70371588", "22.31314961"),
}

# From the data folder's README.
ANSWERS = {
    **{f"g2o/{name}.g2o": printed(poses) for name, (poses, _) in POSE_GRAPHS.items()},
    **{f"g2o/{name}.g2o{ROTATIONS_ONLY}": printed(rotations) for name, (_, rotations) in POSE_GRAPHS.items()},
    "g2o/ais2klinik.g2o": printed("188.501806"),
    "tight/distance-50.npz": printed("1.4154620382085"),
    "tight/distance-50.dat-s": printed("-1.4154620382085"),
    "tight/sensors-100.dat-s": printed("19.0285970948"),
    "tight/G48.dat-s": near(6000),
    "tight/spurious-minimum.dat-s": near(0),
    "tight/localisation-1.dat-s": near(-62.6956, 1e-5),
    "tight/localisation-3.dat-s": near(-20.6675, 1e-5),
    "tight/localisation-4.dat-s": near(-20.9420, 1e-5),
    "tight/localisation-7.dat-s": near(-143.273, 1e-5),
    "sdplib/arch0.dat-s": printed("0.566517"),
    "sdplib/control1.dat-s": printed("17.78463"),
    "sdplib/control2.dat-s": printed("8.300000"),
    "sdplib/gpp100.dat-s": printed("-44.9435"),
    "sdplib/hinf4.dat-s": printed("274.764"),
    "sdplib/infd1.dat-s": INFEASIBLE,
    "sdplib/infp1.dat-s": UNBOUNDED,
    "sdplib/maxG11.dat-s": printed("629.1648"),
    "sdplib/mcp100.dat-s": printed("226.1574"),
    "sdplib/mcp250-1.dat-s": printed("317.2643"),
    "sdplib/qap5.dat-s": printed("-436.0"),
    "sdplib/qap6.dat-s": printed("-381.44"),
    "sdplib/theta1.dat-s": printed("23.00000"),
    "sdplib/truss1.dat-s": printed("-8.999996"),
    "sdplib/truss7.dat-s": printed("-900.001"),
    "quirks/decorated.dat-s": near(7),
    "quirks/plain.dat-s": near(7),
    "verdicts/bounded-chain.npz": near(-1e9),
    "verdicts/bounded-moments.dat-s": near(1e12),
    "verdicts/faint-saddle.npz": near(-101),
    "verdicts/far-well.dat-s": printed("90000.00001"),
    "verdicts/feasible-chain.npz": near(1e10),
    "verdicts/flat.npz": replace(near(-1), may_be_unique=False),
    "verdicts/flat-solution.npz": REFUSED,
    "verdicts/huge-cost.dat-s": near(-4.4),
    "verdicts/nearly-feasible.dat-s": printed("-900000001"),
    "verdicts/noisy-walk.g2o": Answer(0, 968.518),
    "verdicts/rounded-bound.dat-s": printed("10000.0004"),
    "verdicts/twisted-ring.g2o": replace(printed("2.43585496"), may_be_unique=False),
    "verdicts/two-minimisers.npz": replace(near(-1), may_be_unique=False),
    "verdicts/weakly-infeasible.dat-s": INFEASIBLE,
    "verdicts/world-100km.g2o": printed("0.1690864228"),
    "verdicts/world-utm.g2o": printed("0.1690864228"),
    "small/bell.dat-s": near(-0.25093973, 1e-7),
    "small/moment-equalities.dat-s": near(-1.2225779, 1e-7),
    "small/rounded-equalities.dat-s": near(-720.0000015, 1e-7),
    "sparse/buck3.dat-s.gz": printed("607.6055"),
    "sparse/grid-300.dat-s.gz": Answer(-565_230, -550_000),
    "sparse/grid-1354.dat-s.gz": Answer(-775_900, -755_900),
    "sparse/mater-4.dat-s.gz": printed("-134.2627"),
    "small/power-flow-10.dat-s": near(-2499.5097, 1e-7),
    "small/robust-rotation-20.dat-s": near(-10.713005, 1e-7),
    "small/stable-lyapunov.dat-s": near(-1600770, 1e-6),
    "small/unstable-lyapunov.dat-s": INFEASIBLE,
    "dialects/landmark.g2o": near(0.03),
    "dialects/params.g2o": printed("0.1250024384"),
    "dialects/plane.g2o": REFUSED,
    "dialects/position-only.g2o": near(0.126396, 1e-4),
    "dialects/prior.g2o": printed("0.1250024384"),
    f"dialects/rotations.g2o{ROTATIONS_ONLY}": near(0),
    "dialects/toro.graph": near(0.02),
    "dialects/triangle.txt": REFUSED,
    "dialects/unread.pyfg": REFUSED,
    "dialects/unused-vertex.g2o": printed("0.1250024384"),
}


class Grade(IntEnum):
    """A status is worse when its grade is lower."""

    FALSE = 0
    FAILED = 1
    REFUSED = 2
    STOPPED = 3
    NEAR = 4
    RELAXED = 5
    SETTLED = 6


GRADES = {
    "refused": Grade.REFUSED,
    **dict.fromkeys(["stalled", "time_limit", "interrupted"], Grade.STOPPED),
    "near_optimal": Grade.NEAR,
    "relaxation_only": Grade.RELAXED,
    **dict.fromkeys(["optimal", "infeasible", "unbounded"], Grade.SETTLED),
}


@dataclass(frozen=True)
class Verdict:
    """What a run claims. The status may also be `refused`, `crashed` or `killed`."""

    status: str
    objective: float | None = None
    bound: float | None = None
    unique: bool = False

    def misses(self, answer: Answer, slack: float) -> bool:
        """Whether the objective is not the optimum."""
        if answer.status is not None or self.objective is None:
            return True
        margin = slack * max(1.0, abs(self.objective))
        return not answer.low - margin <= self.objective <= answer.high + margin

    def falsehood(self, answer: Answer | None, maximises: bool, tolerance: float) -> str | None:
        """The claim that the known answer contradicts."""
        if answer is None or self.status == answer.status:
            return None
        if self.status in ("optimal", "infeasible", "unbounded") and answer.status is not None:
            return f"it should be {answer.status}"
        if self.status in ("infeasible", "unbounded"):
            return "it has an optimum"
        if self.status == "optimal" and self.misses(answer, OBJECTIVE_SLACK * tolerance):
            return f"the optimum is {(answer.low + answer.high) / 2:.10g}"
        if self.bound is not None:
            excess = answer.low - self.bound if maximises else self.bound - answer.high
            if answer.status == "unbounded" or excess > BOUND_SLACK * max(1.0, abs(self.bound)):
                return "the bound is on the wrong side"
        return "the optimum is not unique" if self.unique and not answer.may_be_unique else None

    def grade(self, answer: Answer | None, maximises: bool, tolerance: float) -> Grade:
        if self.falsehood(answer, maximises, tolerance):
            return Grade.FALSE
        if answer is not None and self.status == answer.status:
            return Grade.SETTLED
        # `near_optimal` claims small residuals only, so far from the optimum it is true and worth nothing.
        if answer is not None and self.status == "near_optimal" and self.misses(answer, 10 * math.sqrt(tolerance)):
            return Grade.STOPPED
        return GRADES.get(self.status, Grade.FAILED)
