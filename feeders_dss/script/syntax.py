"""Split OpenDSS commands into parameters as the engine does, and write them back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

_CLOSERS = {"[": "]", "(": ")", '"': '"', "'": "'", "{": "}"}
_TOKEN = re.compile(
    r"""(?!!|//)
    (\[[^\]]*\]? | \([^)]*\)? | "[^"]*"? | '[^']*'? | \{[^}]*\}? | (?:[^\s,=!/]++|/(?!/))*+)
    \s*([,=]?)\s*""",
    re.VERBOSE,
)
_BARE = re.compile(r"""(?![\[("'{])(?:[^\s,=!/]++|/(?!/))++""")
_PLAIN_WORD = r"""[^\s,=!/\[("'{]++"""
_PLAIN_LINE = re.compile(rf"(?:{_PLAIN_WORD}(?:={_PLAIN_WORD})?+(?:\s++|$))*+")


class CommandError(Exception):
    """Something is wrong with the command being read. The reader adds its file and line."""


class Parameter(NamedTuple):
    """One name and value of a command."""

    name: str
    """The name in lower case; empty if the value is given by position."""
    value: str
    quote: str = ""
    """The bracket or quote that opened the value. Quoted numbers may be arithmetic."""

    def __str__(self) -> str:
        name, value, quote = self
        if quote or not _BARE.fullmatch(value):
            value = quoted(value, quote)
        return f"{name}={value}" if name else value


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of a script that are neither blank nor comments."""
    in_comment = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


def split(line: str) -> list[Parameter]:
    """The parameters of a line, up to its comment."""
    if _PLAIN_LINE.fullmatch(line):  # most lines are so, and this is three times as quick
        return list(map(_plain_parameter, line.split()))
    parameters = []
    name: str | None = None
    line = line.strip()
    position = 0
    while position < len(line) and (match := _TOKEN.match(line, position)):
        position = match.end()
        token, delimiter = match.groups()
        quote = token[:1] if token[:1] in _CLOSERS else ""
        if quote:
            token = token[1:].removesuffix(_CLOSERS[quote])
        if delimiter == "=" and name is None:
            name = token.lower()
        else:
            parameters.append(Parameter(name or "", token, quote))
            name = None
    if name:
        parameters.append(Parameter(name, ""))
    return parameters


@lru_cache(maxsize=1024)  # most words of a feeder, such as "units=m", come again and again
def _plain_parameter(word: str) -> Parameter:
    name, _, value = word.rpartition("=")
    return Parameter(name.lower(), value)


def quoted(value: str, quote: str = "") -> str:
    """`value` written so that the engine reads it as one token."""
    if not quote and _BARE.fullmatch(value):
        return value
    for opener in (quote or '"', *_CLOSERS):
        if _CLOSERS[opener] not in value:
            return f"{opener}{value}{_CLOSERS[opener]}"
    raise CommandError(f"the value {value[:40]} mixes every kind of bracket. Simplify it.")


def join(verb: str, parameters: Iterable[Parameter]) -> str:
    return " ".join([verb, *map(Parameter.__str__, parameters)])


def is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))
