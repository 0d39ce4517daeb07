"""A scenario as a tree of dicts, lists and text, from YAML or from Python objects.

Scalars stay text, because YAML's own guesses turn the bus 021 into 17 and the bus `no` into
False. The schema knows what each key holds, and converts it.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from ...feeders_dss.errors import InputError, Problem
from .findings import Findings, Key
from .values import duration_text, quoted

MAX_BYTES = 4 * 2**20
MAX_VALUES = 200_000
MAX_DEPTH = 20

_TOO_MANY = f"more than {MAX_VALUES:,} values. Put long profiles in CSV files."
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep."
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_NULLS = ("", "~", "null", "Null", "NULL")
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}


@dataclass
class _Node:
    """A scalar, list or mapping of a YAML file, with the line on which it starts."""

    line: int
    value: str | list[_Node] | dict[str, tuple[int, _Node]] | None
    size: int = 1
    """The number of values once aliases are expanded."""


@dataclass
class _Composer:
    """Builds nodes from the parser's events, within the limits of size and depth."""

    stream: Iterator[Any]
    findings: Findings
    anchors: dict[str, _Node] = field(default_factory=dict)

    def refuse(self, message: str, line: int) -> InputError:
        return InputError(Problem(message, self.findings.file, line))

    def node(self, event: Any, key: Key) -> _Node:
        line = event.start_mark.line + 1
        if len(key) > MAX_DEPTH:
            raise self.refuse(_TOO_DEEP, line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(f"the alias *{event.anchor} has no anchor before it.", line)
            return self.anchors[event.anchor]
        if event.tag is not None and event.tag not in _TAGS:
            raise self.refuse(
                f"the YAML tag {quoted(event.tag)} is not supported. Comments start with #.", line
            )
        if isinstance(event, events.ScalarEvent):
            null = not event.style and event.value in _NULLS and event.tag is None
            node = _Node(line, None if null else event.value)
        elif isinstance(event, events.SequenceStartEvent):
            node = self.sequence(line, key)
        else:
            node = self.mapping(line, key)
        if node.size > MAX_VALUES:
            raise self.refuse(f"with its aliases expanded, the file has {_TOO_MANY}", line)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def sequence(self, line: int, key: Key) -> _Node:
        items: list[_Node] = []
        scalars = []
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            items.append(self.node(event, (*key, len(items))))
            if key[-1:] == ("values",) and isinstance(event, events.ScalarEvent):
                scalars.append(event)
        self.check_decimal_commas(scalars, line, key)
        return _Node(line, items, 1 + sum(item.size for item in items))

    def check_decimal_commas(self, scalars: list[Any], line: int, key: Key) -> None:
        """Refuses a list such as [0,5, 0,7]: four numbers to YAML, but two to its author."""
        neighbours = [(a, b) for a, b in pairwise(scalars) if a.end_mark.line == b.start_mark.line]
        tight = [(a, b) for a, b in neighbours if b.start_mark.column == a.end_mark.column + 1]
        if 0 < len(tight) < len(neighbours) and all(s.value.isdigit() for s in scalars):
            a, b = (scalar.value for scalar in tight[0])
            self.findings.lines[key] = line
            self.findings.error(
                key, f'"{a},{b}" can be one number or two. Write "{a}.{b}" or "{a}, {b}".'
            )

    def mapping(self, line: int, key: Key) -> _Node:
        entries: dict[str, tuple[int, _Node]] = {}
        merged: dict[str, tuple[int, _Node]] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            at = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.refuse("a key must be a name. Write a bus pair as 67-97.", at)
            name = event.value.strip()
            value = self.node(next(self.stream), (*key, name))
            if name == "<<":
                for source in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(source.value, dict):
                        raise self.refuse("<< needs a mapping, or a list of mappings.", at)
                    merged = source.value | merged
            elif name in entries:
                self.findings.lines[(*key, name)] = at
                self.findings.error(
                    (*key, name), f"is already set on line {entries[name][0]}. Keep one of them."
                )
            else:
                entries[name] = (at, value)
        entries = merged | entries
        return _Node(line, entries, 1 + sum(value.size for _, value in entries.values()))


def _expand(node: _Node, key: Key, findings: Findings) -> Any:
    if len(key) > MAX_DEPTH:
        raise InputError(Problem(_TOO_DEEP, findings.file, node.line))
    if isinstance(node.value, list):
        findings.lines.update({(*key, i): item.line for i, item in enumerate(node.value)})
        return [_expand(item, (*key, i), findings) for i, item in enumerate(node.value)]
    if isinstance(node.value, dict):
        findings.lines.update({(*key, name): line for name, (line, _) in node.value.items()})
        return {name: _expand(v, (*key, name), findings) for name, (_, v) in node.value.items()}
    return node.value


def _syntax_problem(error: YAMLError, text: str, file: str | None) -> Problem:
    if not isinstance(error, MarkedYAMLError) or error.problem_mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return Problem("this line has a control character. Is it a text file?", file, line)
    line = error.problem_mark.line + 1
    written = "".join(text.split("\n")[line - 1 : line])
    message = f"not valid YAML: {error.problem}."
    if "\t" in written:
        message = "this line has a tab. YAML takes only spaces for indentation."
    elif "double-quoted" in (error.context or "") and "\\" in written:
        message += " Write paths with forward slashes, or in single quotes."
    elif error.context_mark is not None and error.context_mark.line + 1 < line:
        message += (
            f" Check the indentation, brackets and quotes from line {error.context_mark.line + 1}."
        )
    elif "mapping values" in str(error.problem):
        message += " Check the indentation, and put text that has a colon in quotes."
    return Problem(message, file, line)


def parse_yaml(text: str, findings: Findings, key: Key = ()) -> Any:
    """The tree of a YAML text. The lines of its keys go to `findings`."""
    text = re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ")
    text = re.sub(r"(?<![ \t])[ \t]+$", "", _FENCE.sub("", text), flags=re.MULTILINE)
    if max(text.count("\n"), text.count(",")) > MAX_VALUES:
        raise InputError(Problem(f"the file has {_TOO_MANY}", findings.file))
    stream = YAML(typ="safe", pure=True).parse(text)
    composer = _Composer(stream, findings)
    documents = []
    try:
        for event in stream:
            if isinstance(event, events.NodeEvent):
                node = composer.node(event, key)
                documents += [node] if node.value is not None else []
    except YAMLError as error:
        raise InputError(_syntax_problem(error, text, findings.file)) from None
    except (AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        # The parser reports an unknown %YAML version or an impossible escape in these ways.
        raise InputError(Problem(f"not valid YAML: {error}.", findings.file)) from None
    if len(documents) > 1:
        raise composer.refuse("a second document starts here. A file holds one.", documents[1].line)
    return _expand(documents[0], key, findings) if documents else None


def from_python(data: object) -> Any:
    """The tree of Python objects, as if they had been written to a file."""
    count = 0

    def convert(value: object, depth: int) -> Any:
        nonlocal count
        count += 1
        if count > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"the scenario has {_TOO_MANY}" if count > MAX_VALUES else f"it is {_TOO_DEEP}"
            )
        if isinstance(value, Mapping):
            return {str(k).strip(): convert(v, depth + 1) for k, v in value.items()}
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        elif hasattr(value, "__array__"):
            value = np.asarray(value).tolist()
        if isinstance(value, list | tuple | range):
            return [convert(item, depth + 1) for item in value]
        if isinstance(value, datetime.timedelta):
            minutes = value.total_seconds() / 60
            return ("-" if minutes < 0 else "") + duration_text(abs(minutes))
        return None if value is None else str(value)

    return convert(data, 0)
