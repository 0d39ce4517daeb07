"""What the controller learns about its linear model: which limits matter, and where it erred."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..feeders_dss.grid.network import Supply
from ..feeders_dss.linear.lindistflow import Correction
from ..feeders_dss.operation.limits import SOURCE_KINDS, Verdict, Violation
from ..feeders_dss.operation.solution import Solution
from .problem import RestorationProblem, Topology
from .strategy import Check

Circle = tuple[str, int]
"""An apparent-power limit: ("", inlet), (source, phase), (source, -1) for all its phases, or
("residual", branch) for a ground pickup."""
BackOff = dict[tuple[str, str], float]
"""How far inside a limit to stay, by the kind and place ("" for voltages) of its violation."""

_FIRST_BACK_OFF_PU = 5e-5
FIRST_BACK_OFF_SHARE = 5e-4
"""The first back-off from a limit, as a share: the model's error after one correction."""


@dataclass
class ActiveLimits:
    """The limits inside the cells that a plan has broken. Only these are in the model."""

    voltages: set[tuple[int, int]] = field(default_factory=set)
    """The voltage limits in the model, each as a node and -1 (lower limit) or 1 (upper)."""
    tangents: dict[Circle, set[int]] = field(default_factory=dict)
    """The directions, in steps of 2.5 degrees, in which each circle is enforced."""


@dataclass(frozen=True, eq=False)
class Rejection:
    """A limit that AC found broken. It is remembered for plans that feed the place the same way."""

    solution: Solution
    violation: Violation


@dataclass(frozen=True, eq=False)
class BarredWay:
    """A way of feeding a bus that leaves it without an earth, or beyond its device's reach."""

    supply: Supply
    violation: Violation


@dataclass(frozen=True, eq=False)
class AcFeedback:
    """What the AC checks of one decision have taught the linear model so far."""

    correction: Correction
    active_limits: ActiveLimits
    rejections: tuple[Rejection | BarredWay, ...] = ()
    excluded: tuple[Topology, ...] = ()
    back_off: BackOff = field(default_factory=dict)
    allow_slack: bool = False
    """Whether to propose plans that the linear model finds just outside, and let AC decide."""
    last: Solution | None = None
    """The AC solution that has just failed in this topology. The next attempt stays close to it."""


def backed_off(before: BackOff, violations: Iterable[Violation]) -> BackOff:
    """The back-offs after these violations: small for a first miss, and tripled for each repeat."""
    missed: BackOff = {}
    for violation in violations:
        key: tuple[str, str]
        key = (violation.kind, "" if violation.kind.endswith("voltage") else violation.place)
        missed[key] = max(missed.get(key, 0.0), violation.excess)
    after = dict(before)
    for key, excess in missed.items():
        first = FIRST_BACK_OFF_SHARE if key[1] else _FIRST_BACK_OFF_PU
        after[key] = max(3 * before[key], excess / 2) if key in before else first
    return after


def rejections_of(verdict: Verdict) -> tuple[Rejection | BarredWay, ...]:
    """The worst violation of each kind in each island. Those of sources need no remembering."""
    if (ac := verdict.solution) is None:
        return tuple(BarredWay(verdict.barred, v) for v in verdict.violations if verdict.barred)
    worst: dict[tuple[str, int], Violation] = {}
    for violation in verdict.violations:
        if violation.kind not in (*SOURCE_KINDS, "ground_pickup"):
            worst.setdefault((violation.kind, ac.supply.island[violation.bus]), violation)
    return tuple(Rejection(ac, violation) for violation in worst.values())


def first_feedback(
    problem: RestorationProblem,
    check: Check | None,
    active_limits: ActiveLimits,
    plan: Solution | None = None,
) -> tuple[AcFeedback, Solution | None]:
    """The model corrected to be exact at a plan, or else at the present state; and that state."""
    present, model = check(problem.situation.state).solution if check else None, problem.model
    correction = model.correct(present) if present else model.uncorrected
    if plan is not None and plan is not present:
        correction = model.correct(plan, correction)
    return AcFeedback(correction, active_limits), plan or present
