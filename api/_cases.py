"""The case of a run, which its summary and its figures need."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from .cosim.results.folder import SCENARIO
from .cosim.results.memory import MemoryRun
from .cosim.results.run import Run
from .scenarios.case import Case
from .scenarios.load import load_case
from .scenarios.schema.strategy_registry import BUILT_IN

_known: WeakKeyDictionary[Run, Case] = WeakKeyDictionary()


def remember_case(run: Run, case: Case) -> None:
    """Keeps a run's case, which spares reading the feeder again."""
    _known[run] = case


def case_of(run: Run) -> Case:
    if isinstance(run, MemoryRun):
        return run.case
    if run not in _known:
        # Another package's strategy need not be installed to look at its run.
        plain = {} if run.summary.strategy in BUILT_IN else {"controller.strategy": "none"}
        _known[run] = load_case(run.folder / SCENARIO, plain)
    return _known[run]
