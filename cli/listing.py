"""gridmend list"""

from __future__ import annotations

from . import terminal


def command() -> None:
    """List the bundled scenarios, feeders and profiles, and the strategies."""
    from ..scenarios.bundled import descriptions

    for number, (group, entries) in enumerate(descriptions().items()):
        if number:
            terminal.say()
        terminal.say(group.capitalize(), "bold")
        terminal.facts(entries.items())
