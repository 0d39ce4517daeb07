"""One case of a study, as it is handed to a worker."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .strategy_code import StrategyCode


@dataclass(frozen=True)
class StudyTask:
    """One case of a study, for which a worker calls `function(files, **arguments)`.

    The function stands at the top level of a module that the workers can import.
    """

    name: str
    """The name of the case in messages, as in "line.l3, rrom"."""
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    code: StrategyCode | None = None
    """A strategy from Python. The function then gets it as the argument `code`."""

    def call(self) -> dict[str, Any]:
        """What a worker is sent."""
        return self._call(self.code.pickled if self.code else None)

    def identity(self) -> dict[str, Any]:
        """All that the result depends on, besides the study's files."""
        return self._call(self.code.fingerprint if self.code else None)

    def _call(self, code: str | None) -> dict[str, Any]:
        return {
            "module": self.function.__module__,
            "function": self.function.__name__,
            "arguments": dict(self.arguments) | ({} if code is None else {"code": code}),
        }


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
