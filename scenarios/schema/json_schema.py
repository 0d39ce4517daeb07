"""The JSON Schema of scenario files, for editors and other tools.

pydantic makes it from the models. Each type in `fields` says how its values are written.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ...feeders_dss.errors import InputError, Problem
from .controller import ControllerSettings
from .ders import DerSettings
from .event_files import EventFileSettings
from .hazards import HazardSettings
from .scenario import ACTIONS, EventSettings, Scenario
from .section import SettingsModel
from .strategy_registry import BUILT_IN
from .written_as import Json

_RULES: dict[type[SettingsModel], Json] = {
    EventSettings: {"oneOf": [{"required": [kind]} for kind in ACTIONS]},
    DerSettings: {"anyOf": [{"required": ["name", "kind", "bus"]}, {"required": ["element"]}]},
    EventFileSettings: {"required": ["file"]},
    HazardSettings: {"required": ["kind"]},
}
"""Keys that the models leave to a later check."""


def schema(output: str | Path | None = None, *, force: bool = False) -> Json:
    """The JSON Schema (draft 7) of scenario files, which is also written to `output` if given.

    A file that exists is replaced only with `force`.
    """
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "gridmend scenario"}
    body = Scenario.model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=_AsWritten
    )
    body["definitions"] = body.pop("$defs")
    text = json.dumps(head | body, indent=2) + "\n"
    if output is not None:
        _write(Path(output), text, force)
    return json.loads(text)


def _write(path: Path, text: str, force: bool) -> None:
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("w" if force else "x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
    except FileExistsError:
        message = "the file exists. Name another with -o, or replace it with --force."
        raise InputError(Problem(message, str(path))) from None
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another file."
        raise InputError(Problem(message, str(path))) from None


class _AsWritten(GenerateJsonSchema):
    """Gives defaults as a file has them, units in the descriptions, and lets sections be empty."""

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Json:
        return _or_null(self.generate_inner(schema["schema"]))

    def model_schema(self, schema: Any) -> Json:
        section, found = schema["cls"], super().model_schema(schema)
        defaults = section.model_construct().model_dump(mode="json", by_alias=True)
        keys = found["properties"]
        for key, value in keys.items():
            value.pop("default", None)
            if unit := value.pop("unit", ""):
                value["description"] += f" ({unit})"
            if defaults.get(key) not in (None, "", [], {}) and "$ref" not in value:
                value["default"] = defaults[key]
            if key in section.may_be_empty():
                keys[key] = _or_null(value)
        if section is ControllerSettings:  # no `enum`, since packages add their own
            keys["strategy"]["examples"] = list(BUILT_IN)
        found.pop("title", None)
        return found | _RULES.get(section, {})


def _or_null(value: Json) -> Json:
    """A schema that also allows null. It avoids `anyOf`, so that editors name mistakes exactly."""
    if "enum" in value:
        return {k: v for k, v in value.items() if k != "type"} | {"enum": [*value["enum"], None]}
    if "type" in value:
        types = value["type"] if isinstance(value["type"], list) else [value["type"]]
        return value | {"type": [*types, "null"]}
    about = {"description": value.pop("description")} if "description" in value else {}
    return about | {"anyOf": [value, {"type": "null"}]}
