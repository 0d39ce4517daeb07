"""A study's scenario with some sections replaced, loaded without reading the feeder again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from typing import Any

from ...feeders_dss.formats.open import open_script
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.grid.network import Network
from ...scenarios.assets.equipment import read_script
from ...scenarios.case import Case
from ...scenarios.load import build_case
from ...scenarios.portable import Files, unpacked
from ...scenarios.reading.findings import Findings
from ...scenarios.reading.yaml_tree import parse_yaml
from ...scenarios.save import FEEDER_FILE, SCENARIO_FILE
from ...scenarios.schema.parse import parse_scenario
from .year import Year

Changes = Mapping[str, Any]
"""The top-level keys that replace those of the study's scenario, each with all its content."""


def tree_of(files: Files) -> dict[str, Any]:
    """The study's scenario as plain lists, mappings and text. The caller may change it."""
    return deepcopy(_tree(files[SCENARIO_FILE]))


def changed_case(files: Files, changes: Changes) -> Case:
    """The study's case with these changes, or an InputError if they make no valid scenario."""
    findings = Findings(None)
    scenario = parse_scenario(tree_of(files) | deepcopy({**changes, "investments": []}), findings)
    with unpacked({**files, FEEDER_FILE: ""}) as file:
        return build_case(scenario, _feeder(files[FEEDER_FILE]), file.parent, None, findings)


def changed_year(files: Files, changes: Changes) -> Year:
    """The year of that case. The last few are kept, since their faults come one after another."""
    return _year(tuple(files.items()), json.dumps(changes))


@lru_cache(3)
def _year(files: tuple[tuple[str, str], ...], changes: str) -> Year:
    case = changed_case(dict(files), json.loads(changes))
    return Year(case, Network(case.feeder))


@lru_cache(1)
def _tree(text: str) -> dict[str, Any]:
    return parse_yaml(text, Findings(None))


@lru_cache(1)
def _feeder(text: str) -> Feeder:
    with unpacked({FEEDER_FILE: text}) as file:
        return read_script(open_script(FEEDER_FILE, file.parent))
