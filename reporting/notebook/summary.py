"""The summary that the command line prints, as HTML that takes on the notebook's own style."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Paragraph:
    """A line of a summary."""

    text: str
    bold: bool = False


@dataclass(frozen=True)
class Rows:
    """A table of a summary."""

    cells: Sequence[Sequence[str]]
    flush_right: Sequence[bool]
    """Whether each column is aligned on the right."""
    headings: Sequence[str] = ()
    """The headings of the columns. A table without any has labels in its first column."""


Block = Paragraph | Rows


def as_html(blocks: Iterable[Block]) -> str:
    parts = [_paragraph(b) if isinstance(b, Paragraph) else _table(b) for b in blocks]
    # The classes keep MathJax from reading a $ in a name as a formula.
    return "\n".join(['<div class="gridmend tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _paragraph(block: Paragraph) -> str:
    text = escape(block.text)
    return f"<p><strong>{text}</strong></p>" if block.bold else f"<p>{text}</p>"


def _table(block: Rows) -> str:
    def row(cells: Sequence[str], headings: int) -> str:
        tags = ["th" if k < headings else "td" for k in range(len(cells))]
        sides = ["right" if right else "left" for right in block.flush_right]
        html = (
            f'<{tag} style="text-align: {side}; white-space: pre-wrap">{escape(text)}</{tag}>'
            for tag, side, text in zip(tags, sides, cells, strict=True)
        )
        return f"<tr>{''.join(html)}</tr>"

    head = f"<thead>{row(block.headings, len(block.headings))}</thead>" if block.headings else ""
    body = "\n".join(row(cells, 0 if block.headings else 1) for cells in block.cells)
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>"
