"""validation.png: the main charts of a validation on one sheet. It needs no display."""

from __future__ import annotations

import warnings
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from ...validators.linearisation.validate import Validation
from ..parts import paper
from .charts import Charts

_COLUMNS = 2
_MOST_BY_STATE = 2


def draw(validation: Validation, path: Path) -> None:
    """Writes the sheet. Each chart has a panel with its own legend."""
    charts = Charts(validation)
    shown = [*charts.profile(), *charts.distribution()]
    shown += [*list(charts.by_state())[:_MOST_BY_STATE], charts.verdicts()]
    rows = -(-len(shown) // _COLUMNS)
    with mpl.rc_context(paper.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(12, 0.5 + 3.6 * rows), layout="constrained")
        panels = figure.subfigures(rows, _COLUMNS, squeeze=False).flat
        for panel, chart in zip(panels, shown, strict=False):
            axes = paper.draw(chart, panel.subplots())
            axes.set_title(chart.title, loc="left")
            entries = paper.legend_entries(axes)
            panel.legend(
                entries.values(), entries, loc="outside lower center", ncols=3, frameon=False
            )
        name = "".join(c for c in validation.name[:80] if c.isprintable())
        figure.suptitle(f"{name}: power-flow models against AC", fontweight="bold")
        figure.savefig(path, dpi=130)
