"""Tells pydantic how a value is written in a file, such as `15min`, for its JSON Schema."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pydantic import GetJsonSchemaHandler

Json = dict[str, Any]

DECIMAL = r"(\d+(\.\d*)?|\.\d+)"
REAL = rf"[+-]?{DECIMAL}([eE][+-]?\d+)?"
NAME: Json = {"type": ["string", "number"], "minLength": 1}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "le": "maximum"}
"""JSON Schema's name for each bound, which pydantic misnames after a validator."""


@dataclass(frozen=True, eq=False)
class WrittenAs:
    """An annotation with the schema of the text that a reader takes. The field's bounds stay."""

    form: Json

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Json:
        read = {_BOUNDS.get(keyword, keyword): value for keyword, value in handler(schema).items()}
        return self.form | {bound: read[bound] for bound in _BOUNDS.values() if bound in read}


def matching(types: list[str], pattern: str, expected: str) -> Json:
    """The schema of a value of these types. `pattern` applies to text; editors show `expected`."""
    return {"type": types, "pattern": f"^({pattern})$", "patternErrorMessage": f"Write {expected}."}


def list_of(items: Json) -> Json:
    """The schema of a list of any length."""
    return {"type": ["array"], "items": items}


def pair_of(first: Json, second: Json) -> Json:
    """The schema of a list of two values."""
    items = first if first == second else [first, second]
    return {"type": ["array"], "items": items, "minItems": 2, "maxItems": 2}


def either(one: Json, listed: Json) -> Json:
    """The schema of one value or a list. No keyword applies to both, so it needs no `anyOf`."""
    return one | listed | {"type": one["type"] + listed["type"]}
