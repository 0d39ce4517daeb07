"""Closed-loop restoration of power distribution feeders, with every plan checked in AC.

The names here are the public API. Each is imported when it is first used, so that importing
gridmend loads no engine.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .feeders_dss import display as _results

if TYPE_CHECKING:
    from ._run import run as run
    from .cosim.dispatch import Dispatch as Dispatch
    from .cosim.plan import Plan as Plan
    from .cosim.plan import plan as plan
    from .cosim.remote.serve import serve as serve
    from .cosim.results.differences import Difference as Difference
    from .cosim.results.export import export as export
    from .cosim.results.memory import MemoryRun as MemoryRun
    from .cosim.results.metrics import Metrics as Metrics
    from .cosim.results.run import Run as Run
    from .cosim.results.run import Summary as Summary
    from .cosim.results.run import open_run as open_run
    from .cosim.simulation import Simulation as Simulation
    from .cosim.simulation import StepResult as StepResult
    from .feeders_dss.errors import InputError as InputError
    from .feeders_dss.errors import Problem as Problem
    from .reporting.commands import report as report
    from .reporting.dispatch import dispatch as dispatch
    from .scenarios.bundled import Bundled as Bundled
    from .scenarios.bundled import list as list
    from .scenarios.case import Case as Case
    from .scenarios.load import load_case as load_case
    from .scenarios.pv_intervals.fit import PvFit as PvFit
    from .scenarios.pv_intervals.fit import fit_pv as fit_pv
    from .scenarios.pv_intervals.model import PvModel as PvModel
    from .scenarios.pv_intervals.model import open_pv_model as open_pv_model
    from .scenarios.schema.json_schema import schema as schema
    from .scenarios.starter import init as init
    from .studies.compare import Comparison as Comparison
    from .studies.compare import compare as compare
    from .studies.compare import open_comparison as open_comparison
    from .studies.ensemble import Ensemble as Ensemble
    from .studies.ensemble import ensemble as ensemble
    from .studies.ensemble import open_ensemble as open_ensemble
    from .studies.planning.invest import Investment as Investment
    from .studies.planning.invest import invest as invest
    from .studies.planning.invest import open_investment as open_investment
    from .studies.planning.reliability import Reliability as Reliability
    from .studies.planning.reliability import open_reliability as open_reliability
    from .studies.planning.reliability import reliability as reliability
    from .studies.replay import Replay as Replay
    from .studies.replay import replay as replay
    from .studies.scan import scan as scan
    from .studies.scan_results import Scan as Scan
    from .studies.scan_results import open_scan as open_scan
    from .studies.sweep import Sweep as Sweep
    from .studies.sweep import open_sweep as open_sweep
    from .studies.sweep import sweep as sweep
    from .studies.validation import validate as validate
    from .studies.variants import Variant as Variant
    from .validators.inspection.inspection import Inspection as Inspection
    from .validators.inspection.inspection import inspect as inspect
    from .validators.linearisation.power_flow_state import PowerFlowState as PowerFlowState
    from .validators.linearisation.trust import Trust as Trust
    from .validators.linearisation.validate import Validation as Validation

_MODULES = {
    "cosim.results.differences": ("Difference",),
    "cosim.results.export": ("export",),
    "cosim.results.metrics": ("Metrics",),
    "cosim.results.memory": ("MemoryRun",),
    "cosim.simulation": ("Simulation", "StepResult"),
    "scenarios.case": ("Case",),
    "scenarios.load": ("load_case",),
    "cosim.plan": ("Plan", "plan"),
    "cosim.results.run": ("Run", "Summary", "open_run"),
    "cosim.remote.serve": ("serve",),
    "feeders_dss.errors": ("InputError", "Problem"),
    "reporting.commands": ("report",),
    "cosim.dispatch": ("Dispatch",),
    "reporting.dispatch": ("dispatch",),
    "_run": ("run",),
    "_studies": ("compare", "ensemble", "invest", "reliability", "scan", "sweep"),
    "scenarios.bundled": ("Bundled", "list"),
    "scenarios.schema.json_schema": ("schema",),
    "scenarios.pv_intervals.fit": ("PvFit", "fit_pv"),
    "scenarios.pv_intervals.model": ("PvModel", "open_pv_model"),
    "scenarios.starter": ("init",),
    "studies.scan_results": ("Scan", "open_scan"),
    "studies.compare": ("Comparison", "open_comparison"),
    "studies.ensemble": ("Ensemble", "open_ensemble"),
    "studies.planning.invest": ("Investment", "open_investment"),
    "studies.planning.reliability": ("Reliability", "open_reliability"),
    "studies.sweep": ("Sweep", "open_sweep"),
    "studies.replay": ("Replay", "replay"),
    "studies.variants": ("Variant",),
    "validators.inspection.inspection": ("Inspection", "inspect"),
    "validators.linearisation.power_flow_state": ("PowerFlowState",),
    "validators.linearisation.trust": ("Trust",),
    "validators.linearisation.validate": ("Validation",),
    "studies.validation": ("validate",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
_READ_FILES = ("export", "replay", "report", "validate")
"""The functions that read files, and also take a run or a case that is only in memory."""

# A star import must not hide the built-in `list`.
__all__ = sorted(_HOME.keys() - {"list"})


def _presenter() -> _results.Presenter:
    """Imports what prints and plots results, which is too slow to do with the package."""
    from . import _display

    return _display


_results.install_presenter(_presenter)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(".cosim.common.version", __name__).VERSION
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(f".{_HOME[name]}", __name__), name)
    if not isinstance(found, type):
        if name in _READ_FILES:
            found = import_module("._stored", __name__).taking_objects(found)
        found = import_module(".scenarios.reading.arguments", __name__).speaking_of_arguments(found)
        found.__module__ = __name__  # where pickle looks for it
    globals()[name] = found
    return found


def __dir__() -> Any:
    return sorted({*globals(), *_HOME})
