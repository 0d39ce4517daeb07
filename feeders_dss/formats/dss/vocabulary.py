"""The names of OpenDSS's commands, options, classes and properties, asked of the engine."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from dss import DSSException

from ...errors import did_you_mean
from ...opendss.context import new_context
from ...script.syntax import CommandError, Parameter


class DssVocabulary:
    """Names in the engine's order. An abbreviation stands for the first name that it starts."""

    def __init__(self, what: str, names: Iterable[str]) -> None:
        self.what = what
        self.names = [name.lower() for name in names]
        self.index = {name: i for i, name in enumerate(self.names)}
        for i, name in enumerate(self.names):
            for length in range(1, len(name)):
                self.index.setdefault(name[:length], i)

    def position(self, word: str) -> int:
        position = self.index.get(word.lower())
        if position is None:
            remedy = did_you_mean(word[:40], self.names) or " Correct or remove it."
            raise CommandError(f'"{word[:40]}" is not {self.what}.{remedy}')
        return position

    def full(self, word: str) -> str:
        return self.names[self.position(word)]

    def spell_out(self, parameters: Iterable[Parameter]) -> Iterator[Parameter]:
        """Name each parameter in full. One without a name follows the one before it."""
        position = -1
        for parameter in parameters:
            name, value, quote = parameter
            position = self.position(name) if name else position + 1
            if position == len(self.names):
                raise CommandError(f'the value "{value[:40]}" has no name. Write name=value.')
            full = self.names[position]
            yield parameter if name == full else Parameter(full, value, quote)


@cache
def command_names() -> DssVocabulary:
    executive = _engine().Executive
    count = executive.NumCommands()
    return DssVocabulary("an OpenDSS command", (executive.Command(i + 1) for i in range(count)))


@cache
def option_names() -> DssVocabulary:
    executive = _engine().Executive
    count = executive.NumOptions()
    return DssVocabulary("an option of Set", (executive.Option(i + 1) for i in range(count)))


@lru_cache
def class_name(word: str) -> str:
    """A class as the engine spells it."""
    classes = _classes()
    if word.lower() not in classes:
        remedy = did_you_mean(word[:40], classes) or " Correct or remove it."
        raise CommandError(f'"{word[:40]}" is not a class of this OpenDSS engine.{remedy}')
    return classes[word.lower()]


@cache
def property_names(kind: str) -> DssVocabulary:
    dss = _engine()
    # A control without its element is an error, but it is made all the same.
    with contextlib.suppress(DSSException):
        dss.Text.Command(f"New {kind}.sample")
    dss.Circuit.SetActiveClass(kind)
    dss.ActiveClass.First()
    return DssVocabulary(f"a property of {kind}", dss.Element.AllPropertyNames())


@cache
def _classes() -> dict[str, str]:
    return {name.lower(): name for name in _engine().Basic.Classes()}


@cache
def _engine() -> Any:
    dss = new_context()
    dss.Text.Command("New Circuit.names")
    return dss
