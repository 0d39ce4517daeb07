"""One storm of an ensemble, as a worker runs it: in the closed loop, but without a run folder."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..cosim.common.messages import Message
from ..cosim.common.prepare import prepare_grid
from ..cosim.results.totals import RunTotals
from ..cosim.world import simulate
from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case
from ..scenarios.portable import Files, unpacked
from .blame import NO_DAMAGE, Blame
from .strategy_code import with_code
from .totals import totals

_CACHED_VARIANTS = 8


def run_storm(files: Files, changed: Files, seed: int, code: str | None = None) -> dict[str, Any]:
    """Runs one variant through the storm of one seed.

    `changed` holds the files in which the variant differs from the study's scenario.
    """
    case, network = _prepared(tuple({**files, **changed}.items()))
    log = _Log(with_code(case.with_seed(seed), code), network)
    simulate(log.case, network, log, lambda step: None)
    if log.summary.steps < case.steps:
        raise RuntimeError(f"the run stopped after {log.summary.steps} of {case.steps} steps")
    blame = log.blame
    return {
        "totals": totals(log.summary, log.outages.metrics()) | {"failures": blame.failures.total()},
        "fallbacks": log.fallbacks,
        "violations": log.violations,
        "lines": {
            name: [blame.failures[name], *blame.lost_kwh[name]]
            for name in sorted({*blame.failures, *blame.lost_kwh})
            if name != NO_DAMAGE or blame.lost_kwh[name][0] > 1e-6
        },
    }


@lru_cache(_CACHED_VARIANTS)
def _prepared(files: tuple[tuple[str, str], ...]) -> tuple[Case, Network]:
    with unpacked(dict(files)) as scenario:
        return prepare_grid(scenario, None, ())


class _Log(RunTotals):
    """Keeps only the steps in which something went wrong."""

    def __init__(self, case: Case, network: Network) -> None:
        super().__init__(case, network)
        self.blame = Blame(case, network)
        self.fallbacks: list[list[Any]] = []
        self.violations: list[list[Any]] = []

    def add(
        self, step: int, events: list[Message], record: Mapping[str, Any], *others: Any
    ) -> Message:
        row = super().add(step, events, record, *others)
        self.blame.add(events, np.array(record["unserved_kwh"], float))
        if row["fallback"]:
            self.fallbacks.append([step, row["time"], row["fallback"], row["fallback_reason"]])
        if row["violations"]:
            self.violations.append([step, row["time"], row["violations"], row["worst_violation"]])
        return row
