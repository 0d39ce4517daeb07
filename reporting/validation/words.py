"""What the page and the terminal both say of a validation."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...validators.linearisation.models import AC_CHECKED, label
from ...validators.linearisation.trust import swept_words
from ...validators.linearisation.validate import Validation


def sweep_facts(result: Validation) -> Iterator[tuple[str, str]]:
    """The configurations and the levels of load that were swept, each with its label."""
    levels = ", ".join(f"{level:g}" for level in result.levels)
    yield "Configurations", f"{swept_words(result.margins)}; seed {result.seed}"
    yield "Load levels", f"{levels} of the peak, each also 10 % up and down"


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each model's name as a reader sees it."""
    return table.assign(model=table["model"].map(label))


def decisions(result: Validation) -> pd.DataFrame:
    """The table `decisions`, with its counts and margins in words."""
    rows = result.decisions
    return labelled(rows).assign(
        unsafe=[f"{row.unsafe_plans:,} of {row.outages:,}" for row in rows.itertuples()],
        margin=[_margin(row) for _, row in rows.iterrows()],
    )


def cost_in_decisions(result: Validation) -> str:
    """What the lossless model's own plans risk, and what a margin for them costs."""
    rows = result.decisions.set_index("model")
    own, checked_kw = rows.loc["lossless"], rows.loc[AC_CHECKED, "restored_kw"]
    unsafe, outages, left = (int(own[k]) for k in ("unsafe_plans", "outages", "unsafe_with_margin"))
    text = (
        f"Without the AC check, the lossless model's plan is unsafe in {unsafe:,} of {outages:,} "
        f"outage{'s' * (outages != 1)}."
    )
    if unsafe > left:
        cost = f"gives up {own['given_up_kw']:,.0f} kW" if own["given_up_kw"] >= 0.5 else ""
        text += (
            f" A margin of {_margin(own)} makes {unsafe - left:,} of these safe, and "
            f"{cost or 'gives up none'} of the {checked_kw:,.0f} kW that checked plans restore."
        )
    if left:
        text += f" In {left:,} it stays unsafe with any margin on the voltages and ratings."
    return text


def _margin(row: pd.Series) -> str:
    parts = [
        f"{row['vmin_margin_pu']:g} pu on the lower limit" * bool(row["vmin_margin_pu"]),
        f"{row['vmax_margin_pu']:g} pu on the upper limit" * bool(row["vmax_margin_pu"]),
        f"{100 * row['loading_margin']:g} % of ratings" * bool(row["loading_margin"]),
    ]
    return " and ".join(filter(None, parts)) or "none"
