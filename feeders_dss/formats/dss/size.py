"""Counts the commands of a feeder before any is read, so that too many are refused at once."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...script.syntax import CommandError, command_lines, split
from ...text import read_text
from .files import find_path

_INCLUDES = re.compile(r"(?:redi|comp)\w*\s", re.IGNORECASE)
_MOST_NESTED = 32


def count_commands(master: Path, limit: int) -> int:
    """The commands of the file and of those that it plainly redirects to, until beyond `limit`.

    A file that is found only through a variable or a change of folder is not counted here.
    """
    counts: dict[Path, int] = {}

    def count(path: Path, depth: int) -> int:
        if path not in counts and depth < _MOST_NESTED:
            counts[path] = total = 0  # a loop of files is the reader's to report
            for _, line in command_lines(read_text(path)):
                total += 1
                if _INCLUDES.match(line) and len(words := split(line)) > 1:
                    with suppress(CommandError, InputError):
                        found = find_path(words[1].value, path.parent)
                        total += count(found.resolve(), depth + 1) if found else 0
                if total > limit:
                    break
            counts[path] = total
        return counts.get(path, 0)

    return count(master, 0)
