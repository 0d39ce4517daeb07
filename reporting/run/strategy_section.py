"""What a strategy reported with its decisions. Any strategy's facts and tables are shown."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...cosim.results.folder import DECISIONS
from ...cosim.results.run import Run
from ...scenarios.case import Case
from ..parts import words
from ..parts.chart import BLUE, ORANGE, Axis, Chart, Series
from ..parts.page import PageSection, PageTable

_WHEN = "decided_at"


def notices(run: Run, case: Case) -> Iterator[str]:
    for notice, at_min in list(run.notices.items())[:3]:
        yield f"At {words.clock(case, at_min)}: {notice}"


def strategy_section(run: Run, case: Case) -> Iterator[PageSection]:
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list, facts=[])
    for decision in run.decisions:
        when = {_WHEN: words.clock(case, decision["at_min"])}
        rows["facts"] += [when | decision["facts"]] if decision["facts"] else []
        for name, table in decision["tables"].items():
            rows[name] += [when | row for row in table]
    tables = [
        PageTable.of(words.title(name), pd.DataFrame(own), DECISIONS, folded=True)
        for name, own in rows.items()
        if own
    ]
    if tables:
        text = f"What {run.summary.strategy} reported with its decisions."
        yield PageSection("Strategy", text, list(_bounds(run, case)), tables)


def _bounds(run: Run, case: Case) -> Iterator[Chart]:
    """A chart of the lower and upper bounds of the decision with the most iterations, if any."""
    longest: dict[str, Any] = max(run.decisions, key=lambda d: len(d["tables"].get("bounds", ())))
    table = pd.DataFrame(longest["tables"].get("bounds", [])).select_dtypes("number")
    lower, upper = (next((c for c in table if c.startswith(s)), None) for s in ("lower", "upper"))
    if len(table) > 1 and lower and upper:
        x = table["iteration"] if "iteration" in table else table.index + 1
        series = [
            Series("Best plan", "line", x, table[upper], BLUE),
            Series("", "points", x, table[upper], BLUE),
            Series("Lower bound", "line", x, table[lower], ORANGE, dash="dashed"),
            Series("", "points", x, table[lower], ORANGE, symbol="up"),
        ]
        title = f"Bounds of the decision at {words.clock(case, longest['at_min'])}"
        axis = Axis(words.title(f"objective_{lower.rpartition('_')[2]}"))
        yield Chart("bounds", title, Axis("Iteration", whole=True), axis, series, wide=True)
