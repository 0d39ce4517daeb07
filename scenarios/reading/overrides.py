"""Changes to a scenario from the command line or from Python: `controller.horizon=2h`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...feeders_dss.errors import InputError, Problem
from .findings import OVERRIDE, Findings, Key, key_text
from .values import quoted
from .yaml_tree import MAX_DEPTH, from_python, parse_yaml

Overrides = Mapping[str, Any] | Sequence[str]

_BY_NAME = (
    "geography.strengths.",
    "limits.ratings_a.",
    "limits.sources_kva.",
    "loads.profiles.",
    "loads.weights.",
    "switches.times.",
    "switches.types.",
    "loads.customers.",
)
"""Mappings whose keys are names in the feeder, which have dots and digits of their own."""


def apply_overrides(tree: dict[str, Any], overrides: Overrides, findings: Findings) -> None:
    """Sets each value in the tree. An empty value or None removes the key."""
    items: Sequence[Any]
    if isinstance(overrides, Mapping):
        items = list(overrides.items())
    else:
        items = [overrides] if isinstance(overrides, str) else overrides
    for item in items:
        name = str(item[0] if isinstance(overrides, Mapping) else item).partition("=")[0].strip()
        try:
            key = _key(name)
            value = from_python(item[1]) if isinstance(overrides, Mapping) else _value(item, key)
            _put(tree, key, value, findings)
        except InputError as error:
            findings.errors += [
                Problem(f"{name[:80]}: {p.message}", OVERRIDE) for p in error.problems
            ]


def _key(name: str) -> Key:
    if device := re.fullmatch(r"protection\.devices\.(.+?)(?:\.(\w+_(?:pickup_|ka)\w*))?", name):
        return ("protection", "devices", *filter(None, device.groups()))
    for prefix in _BY_NAME:
        if name.startswith(prefix):
            return (*prefix.split(".")[:2], name.removeprefix(prefix))
    parts = re.sub(r"\[(-?\d+)\]", r".\1", name).split(".")
    if not all(parts) or len(parts) > MAX_DEPTH:
        raise InputError("not a key. Write one such as controller.horizon or events[0].at.")
    is_index = [
        bool(re.fullmatch(r"-?\d{1,9}", part)) and parts[:n] != ["profiles"] and n > 0
        for n, part in enumerate(parts)
    ]
    return tuple(int(part) if index else part for part, index in zip(parts, is_index, strict=True))


def _value(item: object, key: Key) -> Any:
    _, equals, written = str(item).partition("=")
    if not equals:
        raise InputError("expected KEY=VALUE, as in controller.horizon=2h.")
    if not (written := written.strip()).startswith(("[", "{", '"', "'")):
        return written or None
    scratch = Findings(None)
    value = parse_yaml(written, scratch, key[-1:])
    if scratch.errors:
        raise scratch.as_error()
    return value


def _put(tree: dict[str, Any], key: Key, value: Any, findings: Findings) -> None:
    holder: Any = tree
    done: Key = ()
    for n, part in enumerate(key):
        if value is None and isinstance(holder, dict) and _spelling(holder, part) not in holder:
            raise InputError("has no value, and the scenario has no such key to remove.")
        part = _place_for(holder, part, done)
        done = (*done, part)
        if n == len(key) - 1:
            break
        if holder[part] is None:
            holder[part] = [] if isinstance(key[n + 1], int) else {}
            findings.overridden.add(done)
        holder = holder[part]
    if value is None:
        del holder[part]
    else:
        holder[part] = value
    if value is None and isinstance(part, int):
        findings.remove_entry(done[:-1], part)
    else:
        findings.overridden.add(done)


def _place_for(holder: Any, part: str | int, key: Key) -> str | int:
    """Finds or makes the place for `part` in a list or mapping."""
    if isinstance(holder, list):
        if not isinstance(part, int) or not -len(holder) <= part <= len(holder):
            raise InputError(
                f"{key_text(key)} is a list of {len(holder)}. Give an index from 0, or "
                f"{len(holder)} to add an entry."
            )
        if part == len(holder):
            holder.append(None)
        return part % len(holder)
    if not isinstance(holder, dict):
        raise InputError(f"{key_text(key)} is {quoted(holder)}, which has no parts.")
    name = _spelling(holder, part)
    holder.setdefault(name, None)
    return name


def _spelling(holder: dict[str, Any], part: str | int) -> str:
    return next((name for name in holder if name.lower() == str(part).lower()), str(part))
