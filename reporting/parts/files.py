"""Writes a page so that it replaces nothing but an earlier one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...cosim.results.page_marker import PAGE, is_page
from ...feeders_dss.errors import InputError, Problem
from .page import Page, render

__all__ = ["PAGE", "page_path", "write_page", "writing"]


def page_path(output: str | Path, force: bool) -> Path:
    """The path of a page. Raises InputError unless a page can go there."""
    path = Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(Problem("name the page with .html at its end.", str(path)))
    _require_replaceable(path, force)
    return path


def _require_replaceable(path: Path, force: bool) -> None:
    if os.path.lexists(path) and not force and not is_page(path):
        message = "gridmend did not write this file. Move it, or name another page with -o."
        raise InputError(Problem(message, str(path)))


def write_page(page: Page, path: Path, force: bool = False) -> Path:
    _require_replaceable(path, force)
    content, draft = render(page).encode(errors="replace"), path.with_name(f".{path.name}.draft")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return path


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another place with -o."
        raise InputError(Problem(message, str(path))) from None
