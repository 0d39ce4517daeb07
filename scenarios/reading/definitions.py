"""What a feeder's script says of its objects, where the compiled circuit no longer shows it."""

from __future__ import annotations

from collections import defaultdict

from ...feeders_dss.script.script import Script
from ...feeders_dss.script.syntax import split


def definitions(script: Script, *kinds: str) -> dict[str, list[tuple[str, str]]]:
    """The properties of each object of these classes, in the order in which they are set.

    Names and values are in lower case.
    """
    found: dict[str, list[tuple[str, str]]] = defaultdict(list)
    name = ""
    for command in script.commands:
        text = command.text.lower()
        verb = text.partition(" ")[0]
        if verb in ("new", "edit"):
            name = ""
            if any(f"{kind}." in text[: len(kind) + 20] for kind in kinds):
                _, target, *parameters = split(text)
                name = target.value if target.value.partition(".")[0] in kinds else ""
        elif verb in ("~", "more") and name:
            parameters = split(text)[1:]
        else:
            continue
        if name:
            found[name] += [(parameter.name, parameter.value) for parameter in parameters]
    return dict(found)
