"""The files that hazards, event logs and PV models come from, kept as text for the run folder."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...feeders_dss.errors import InputError, Problem
from .files import read_limited, user_path
from .findings import Findings, Key
from .tables import read_table

CUT_SHORT = "The file may be cut short: download it again."
MAX_INPUT_BYTES = 64 * 2**20
"""The largest input file. It is parsed whole, which takes about ten times its size in memory."""
MAX_PROBLEMS = 20
"""The most problems that are listed for one file."""


class Inputs:
    """Reads the files that a scenario names, and keeps their texts."""

    def __init__(self, base: Path | None, findings: Findings) -> None:
        self._base, self._findings = base, findings
        self.texts: dict[Key, str] = {}
        """The text of each file, by the key that names it."""

    def path(self, key: Key, written: str) -> Path:
        """Where the file is that this key names. Whoever reads it must put its text in `texts`."""
        return user_path(written, None if self._findings.is_overridden(key) else self._base)

    def read(self, key: Key, written: str) -> tuple[str, str]:
        """The text of the file, and its path for messages."""
        return self._kept(key, written, lambda path: read_limited(path, MAX_INPUT_BYTES))

    def table(
        self,
        key: Key,
        written: str,
        sheet: str | None = None,
        fits: Callable[[str], object] | None = None,
    ) -> tuple[str, str]:
        """The text of a CSV file or a workbook's sheet, and its path: see `read_table`."""
        warnings = self._findings.warnings if fits else None
        return self._kept(key, written, lambda path: read_table(path, sheet, fits or str, warnings))

    def _kept(self, key: Key, written: str, read: Callable[[Path], str]) -> tuple[str, str]:
        if written in self._findings.given:
            self.texts[key] = self._findings.given[written]
            return self.texts[key], written
        path = self.path(key, written)
        if key not in self.texts:
            self.texts[key] = read(path)
        return self.texts[key], str(path)


def is_json(text: str) -> bool:
    return text.lstrip().startswith(("[", "{"))


def copy_name(key: Key, text: str) -> str:
    """The file's name in a run folder: input-hazards-0.json for `hazards[0].file`."""
    place = "geography-0" if key[0] == "geography" else "-".join(map(str, key[:-1]))
    return f"input-{place}.{'json' if is_json(text) else 'csv'}"


def parse_json(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        at_end = error.msg != "Extra data" and not re.search(r"[]}]", text[error.pos :])
        remedy = CUT_SHORT if at_end or error.msg.startswith("Unterminated") else "Correct it."
        what = error.msg.lower().removesuffix(" at")
        message = f"this is not JSON: {what} at column {error.colno}. {remedy}"
        raise InputError(Problem(message, file, error.lineno)) from None
    except (RecursionError, ValueError):
        raise InputError(Problem("this JSON is nested or sized beyond reading.", file)) from None
