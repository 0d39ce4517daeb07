"""Writes a scenario into a folder that needs no other file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from ..feeders_dss.script.script import Script
from .assets.ders import keys_to_save
from .reading.findings import Key
from .reading.inputs import copy_name
from .schema.scenario import Scenario

SCENARIO_FILE = "scenario.yaml"
FEEDER_FILE = "feeder.dss"


def save_scenario(
    scenario: Scenario,
    script: Script,
    profile_texts: Mapping[str, str],
    input_texts: Mapping[Key, str],
    folder: Path,
) -> None:
    tree = scenario.model_dump(mode="json", by_alias=True, exclude_none=True)
    tree["feeder"] = FEEDER_FILE
    for entry, settings in zip(tree["ders"], scenario.ders, strict=True):
        for key in entry.keys() - keys_to_save(settings):
            del entry[key]
    files = {FEEDER_FILE: script.text()}
    copies: dict[str, str] = {}
    for name, text in profile_texts.items():
        file = tree["profiles"][name]["file"] = copies.setdefault(text, f"profile-{name}.csv")
        files[file] = text
        tree["profiles"][name].pop("sheet", None)
    for key, text in input_texts.items():
        holder: Any = tree
        for part in key[:-1]:
            holder = holder[part]
        file = holder[key[-1]] = copy_name(key, text)
        holder.pop("sheet", None)  # The copy of a workbook is CSV.
        files[file] = text

    folder.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        (folder / file).write_text(text, encoding="utf-8", newline="")
    yaml = YAML(pure=True)
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    with (folder / SCENARIO_FILE).open("w", encoding="utf-8", newline="\n") as stream:
        yaml.dump(_styled(tree), stream)


def _styled(value: Any, *, inline: bool = False) -> Any:
    """A value styled for YAML: one line to a list entry, and quotes where a reader might guess."""
    if isinstance(value, dict):
        mapping = CommentedMap((k, _styled(v, inline=inline)) for k, v in value.items())
        if inline:
            mapping.fa.set_flow_style()
        return mapping
    if isinstance(value, list):
        items = CommentedSeq(_styled(item, inline=True) for item in value)
        if not any(isinstance(item, dict) for item in value):
            items.fa.set_flow_style()
        return items
    if isinstance(value, str) and (":" in value or value.lower() in ("yes", "no", "on", "off")):
        return DoubleQuotedScalarString(value)
    return value
