"""A scenario as JSON data, which a simulator can be given wherever it runs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.network import Network
from ...feeders_dss.opendss.circuit import Circuit
from ...scenarios.case import Case
from ...scenarios.portable import Files, files_of, unpacked
from ...scenarios.save import SCENARIO_FILE
from ...validators.healthy import NewCircuit
from ..common.prepare import Overrides, ScenarioLike, prepare_grid

_FILES = "files"


class Loaded(NamedTuple):
    """A scenario that has been read. Simulators in one process can share it."""

    case: Case
    network: Network
    new_circuit: NewCircuit = Circuit


def pack(scenario: ScenarioLike | Loaded, overrides: Overrides = ()) -> dict[str, Any]:
    """Checks a scenario, and returns it as JSON data with the text of every file that it needs.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        overrides: Changes to its keys, as in `{"controller.horizon": "2h"}`.
    """
    return {_FILES: files_of(load(scenario, overrides).case)}


def load(scenario: ScenarioLike | Loaded | None, overrides: Overrides = ()) -> Loaded:
    """Loads a scenario from a file, a bundled name, a mapping, a Case, or the result of `pack`."""
    if isinstance(scenario, Loaded):
        return load(pack(scenario), overrides) if overrides else scenario
    if not isinstance(scenario, str | Path | Mapping | Case):
        raise InputError(
            "`scenario` is needed: a scenario file, a bundled name, a mapping with the keys of a "
            "file, a Case, or the result of pack()."
        )
    if not isinstance(scenario, Mapping) or scenario.keys() != {_FILES}:
        return Loaded(*prepare_grid(scenario, None, overrides))
    with unpacked(_texts(scenario[_FILES])) as file:
        return Loaded(*prepare_grid(file, None, overrides))


def _texts(files: Any) -> Files:
    def is_file(name: Any, text: Any) -> bool:
        plain = isinstance(name, str) and name.strip(".") and Path(name).name == name
        return bool(plain) and isinstance(text, str)

    if isinstance(files, Mapping) and SCENARIO_FILE in files:  # noqa: SIM102
        if all(is_file(name, text) for name, text in files.items()):
            return files
    raise InputError(
        f"`{_FILES}` must map file names without a folder to texts, with {SCENARIO_FILE} among "
        "them. pack() makes it."
    )
