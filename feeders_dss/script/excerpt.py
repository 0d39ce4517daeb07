"""The commands of a script that build only some of its equipment."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

from .syntax import split

_NAMING_VERBS = frozenset({"new", "edit", "select", "open", "close", "enable", "disable"})
_SHARED_CLASSES = frozenset(
    {"circuit", "linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata"}
    | {"xfmrcode", "loadshape", "tshape", "priceshape", "growthshape", "xycurve", "spectrum"}
)
"""The classes whose objects stand on no bus, and which any equipment may refer to."""


class ScriptIndex:
    """Knows which object each command of a script concerns."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._targets: list[str | None] = []
        target = None
        for text in texts:
            target = target if text.startswith("~") else _target(text)
            self._targets.append(target)

    def positions(self, names: Iterable[str]) -> list[int]:
        """The commands for these objects, in order, with all that concern the whole circuit."""
        wanted = {None, *names}
        return [position for position, target in enumerate(self._targets) if target in wanted]


def _target(text: str) -> str | None:
    """The object that a command is about, in lower case; None if every excerpt needs it."""
    verb, *words = text.split(maxsplit=2)
    if verb.lower() not in _NAMING_VERBS or not words:
        return None
    name = words[0] if words[0][0].isalpha() and "=" not in words[0] else split(text)[1].value
    kind, _, own = name.lower().partition(".")
    return None if kind in _SHARED_CLASSES or own == "*" else sys.intern(f"{kind}.{own}")
