"""The base of every group of keys in a scenario file."""

from __future__ import annotations

from typing import Any, get_origin

from pydantic import BaseModel, ConfigDict, model_validator


class SettingsModel(BaseModel):
    """A group of keys in a scenario file. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def may_be_empty(cls) -> set[str]:
        """The keys that may be left empty: those of sections, mappings and lists."""
        return {
            field.alias or name
            for name, field in cls.model_fields.items()
            if field.default_factory or get_origin(field.annotation) is tuple
        }

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, data: Any) -> Any:
        """Drops each section or list whose entries are all commented out."""
        if not isinstance(data, dict):
            return data
        may_be_empty = cls.may_be_empty()
        return {k: v for k, v in data.items() if v is not None or k not in may_be_empty}
