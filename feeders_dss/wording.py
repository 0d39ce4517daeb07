"""Wording that messages, the terminal and the pages share."""

from __future__ import annotations


def count(number: int, noun: str, plural: str | None = None) -> str:
    """The number with its noun, as in "1 bus" and "1,200 buses"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
