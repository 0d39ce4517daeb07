"""A whole run on a worker, whose folder comes back with the result."""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..cosim.common.prepare import prepare_grid
from ..cosim.results.folder import MANIFEST, SUMMARY, claimed, write_json
from ..cosim.results.recorder import origin
from ..cosim.run import run_case
from ..scenarios.case import Case
from ..scenarios.portable import Files, unpacked
from .strategy_code import with_code
from .totals import totals


def run_variant(
    files: Files, changed: Files, label: str, code: str | None = None
) -> dict[str, Any]:
    """Runs one variant. `changed` holds the files in which it differs from the study's scenario."""
    with unpacked({**files, **changed}) as scenario:
        case, network = prepare_grid(scenario, None, ())
        done = run_case(with_code(case, code), network, scenario.parent / "runs" / label)
        packed = {
            path.name: b64encode(path.read_bytes()).decode() for path in done.folder.iterdir()
        }
        return {"totals": totals(done.summary, done.metrics), "folder": packed}


def receive(result: Mapping[str, Any], case: Case, folder: Path) -> Any:
    """Writes the run's folder, with the summary last, and returns its totals."""
    contents = {Path(name).name: b64decode(text) for name, text in result["folder"].items()}
    with claimed(folder, True, case.profile_texts):
        # The worker has only seen the copy of the feeder, not the user's files.
        write_json(folder / MANIFEST, json.loads(contents.pop(MANIFEST)) | origin(case))
        for name in sorted(contents, key=lambda name: name == SUMMARY):
            (folder / name).write_bytes(contents[name])
    return result["totals"]
