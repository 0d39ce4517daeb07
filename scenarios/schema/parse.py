"""From a tree of text to a `Scenario`, with pydantic's errors put in the user's terms."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from ...feeders_dss.errors import InputError
from ..reading.findings import Findings, Key
from ..reading.values import quoted, whole_number
from .scenario import FORMAT, Scenario
from .section import SettingsModel

_STAND_INS = {
    "feeder": "?",
    "duration": "1d",
    "at": "0",
    "between": "?",
    "name": "unnamed",
    "bus": "?",
    "count": "0",
}
"""Stand-ins for required values that are missing or wrong, so that the rest can be checked."""

_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than_equal": "at most",
}


def parse_scenario(tree: dict[str, Any], findings: Findings) -> Scenario:
    """The scenario, less any wrong values. Those go to `findings` and are cut from the tree."""
    _check_format(tree, findings)
    _check_profile_names(tree.get("profiles"), findings)
    cut: set[Key] = set()
    while True:
        try:
            scenario = Scenario.model_validate(tree)
            break
        except ValidationError as error:
            details = error.errors(include_url=False)
        first = not cut
        for detail in details:
            key, missing = detail["loc"], detail["type"] == "missing"
            if key[-1:] == ("[key]",) and len(key) > 2 and detail["type"] != "extra_forbidden":
                key = key[:-1]  # How pydantic marks a wrong key of a mapping.
            if first:
                findings.error(key, _message(detail, key, findings))
            stays = not missing or str(key[-1]) not in _STAND_INS
            if not key or (key in cut and not first and stays):
                raise findings.as_error()  # It cannot be cut out, so nothing more can be checked.
            cut.add(key)
            _cut(tree, key, missing=missing)
    if "step_min" not in scenario.model_fields_set and scenario.duration_min < scenario.step_min:
        return scenario.model_copy(update={"step_min": scenario.duration_min})
    return scenario


def _check_format(tree: dict[str, Any], findings: Findings) -> None:
    """Refuses a file of a newer format. It may have any keys, so only its version is reported."""
    version = FORMAT
    with suppress(ValueError):
        version = whole_number(tree.get("format"))
    if version > FORMAT:
        message = (
            f"this scenario is in format {version}, and this gridmend reads up to format "
            f"{FORMAT}. Upgrade gridmend."
        )
        raise InputError(findings.problem(("format",), message))


def _check_profile_names(profiles: object, findings: Findings) -> None:
    """Refuses two profile names that differ only in case, since one would hide the other."""
    seen: set[str] = set()
    for name in profiles if isinstance(profiles, dict) else ():
        if name.lower() in seen:
            findings.error(("profiles", name), "is defined twice: names ignore case.")
        seen.add(name.lower())
    for key, line in list(findings.lines.items()):
        if key[0] == "profiles" and len(key) > 1:
            findings.lines.setdefault(("profiles", str(key[1]).lower(), *key[2:]), line)


def _cut(tree: Any, key: Key, *, missing: bool) -> None:
    """Removes a wrong value. Entries of lists keep their indices, since messages name them."""
    with suppress(LookupError, TypeError):  # An earlier cut took what held this value.
        holder = tree
        for part in key[:-1]:
            holder = holder[part]
        if missing:
            holder[key[-1]] = _STAND_INS[str(key[-1])]
        elif isinstance(holder, dict):
            del holder[key[-1]]
        elif _section_at(key):
            holder[key[-1]] = {}
        else:
            _cut(tree, key[:-1], missing=False)


def section_in(annotation: Any) -> type[SettingsModel] | None:
    """The model that a field holds, alone or in a list or mapping."""
    if get_origin(annotation) is None:
        is_section = isinstance(annotation, type) and issubclass(annotation, SettingsModel)
        return annotation if is_section else None
    return next(filter(None, map(section_in, get_args(annotation))), None)


def keys_of(section: type[SettingsModel]) -> dict[str, Any]:
    """The fields of a model, by their keys in the file."""
    return {field.alias or name: field for name, field in section.model_fields.items()}


def _section_at(key: Key) -> type[SettingsModel] | None:
    section: type[SettingsModel] | None = Scenario
    parts = iter(key)
    for part in parts:
        if section is None or (field := keys_of(section).get(str(part))) is None:
            return None
        section = section_in(field.annotation)
        if get_origin(field.annotation) in (tuple, dict):
            next(parts, None)
    return section


def _message(detail: Mapping[str, Any], key: Key, findings: Findings) -> str:
    kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return _unknown_key(key, given, findings)
    if kind == "missing":
        field = keys_of(_section_at(key[:-1]) or Scenario)[str(key[-1])]
        return f"is required. {field.description}"
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"])
        hint = findings.hint(str(given), lambda: choices)
        return f"{quoted(given)} is not one of {', '.join(choices)}.{hint}"
    if kind in _BOUNDS:
        return f"must be {_BOUNDS[kind]} {next(iter(context.values())):g}, not {quoted(given)}."
    found = "nothing" if given is None else quoted(given)
    if kind == "tuple_type":
        return f'expected a list, not {found}. Start each entry with "- ", or use [brackets].'
    if kind in ("dict_type", "model_type"):
        section = _section_at(key) if kind == "model_type" else None
        keys = f" Its keys are {', '.join(keys_of(section))}." if section else ""
        return f'expected "key: value" pairs, not {found}.{keys}'
    return f"{detail['msg']}."


def _unknown_key(key: Key, given: object, findings: Findings) -> str:
    name = str(key[-1])
    known = keys_of(_section_at(key[:-1]) or Scenario)
    if given is None and name.isdigit():
        return "unknown key. If it is part of a number, write that with a decimal point."
    if given is None and ":" in name:
        return "unknown key. Put a space after the colon."
    homes = [
        home
        for home, field in keys_of(Scenario).items()
        if (section := section_in(field.annotation)) and name in keys_of(section)
    ]
    if homes and len(key) == 1:
        return f"unknown key here. It belongs under {' or '.join(homes)}."
    if hint := findings.hint(name, lambda: known):
        return f"unknown key.{hint}"
    if name in keys_of(Scenario):
        return "unknown key here. It belongs at the top level, without indentation."
    return f"unknown key. The keys here are {', '.join(known)}."
