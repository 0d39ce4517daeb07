"""Reads what older engines took, or saved, in the words of the present one."""

from __future__ import annotations

import re

from ...script.syntax import CommandError, Parameter

RENAMED = {
    ("PVSystem", "pctpmpp"): "%pmpp",
    ("PVSystem", "kvarlimit"): "kvarmax",
    ("Storage", "kvarlimit"): "kvarmax",
    ("InvControl", "vv_refreactivepower"): "refreactivepower",
}
REMOVED = {
    ("StorageController", name) for name in ("pftarget", "pfband", "%ratekvar", "vardispatch")
}

_SWITCH_CONTROLS = ("Fuse", "Recloser", "Relay", "SwtControl")
_POSITIONS = {"o": "open", "t": "open", "c": "close"}
FUSE_POLES = 6
"""The most that the engine's fuse has."""
_CONNECTIONS = {"y": "wye", "w": "wye", "st": "wye", "ln": "wye", "d": "delta", "ll": "delta"}
_BY_FIRST_LETTERS = {
    "conn": _CONNECTIONS,
    "conns": _CONNECTIONS,
    "refreactivepower": {"varaval": "varaval", "varmax": "varmax"},
}
_CAPACITOR_CONTROLS = {"c": "current", "v": "voltage", "k": "kvar", "t": "time"}


def in_present_words(kind: str, parameter: Parameter) -> Parameter:
    """The property with each word in full. Older engines read only a word's first letters."""
    name, value, quote = parameter
    meanings = meanings_of(kind, name)
    if not meanings:
        return parameter
    words = [
        next((full for start, full in meanings.items() if word.startswith(start)), word)
        for word in re.findall(r"""[^\s,"']+""", value.lower())
    ]
    if (kind, name) == ("Fuse", "action"):  # now `state`; on this one the engine corrupts memory
        if len(words) != 1 or words[0] not in meanings.values():
            raise CommandError(f"action={value[:40]} is no position. Write open or closed.")
        return Parameter("state", " ".join(words * FUSE_POLES), "[")
    return Parameter(name, " ".join(words), quote)


def meanings_of(kind: str, name: str) -> dict[str, str] | None:
    """The words that a property takes, by the letters that older engines read; None for others."""
    if kind in _SWITCH_CONTROLS and name in ("action", "state", "normal"):
        return _POSITIONS if kind != "SwtControl" else {"o": "open", "c": "close"}
    if (kind, name) == ("CapControl", "type"):
        return _CAPACITOR_CONTROLS
    return _BY_FIRST_LETTERS.get(name)
