"""A switching order as a page to print and as a workbook, each with room for signatures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .results.folder import naming
from .switching_order import RETURN

if TYPE_CHECKING:
    from .plan import Plan

PAGE, WORKBOOK = "switching_order.html", "switching_order.xlsx"
_STEPS = {
    "step": "Step",
    "time": "Time",
    "action": "Action",
    "device": "Device",
    "device_type": "Type",
    "by": "By",
    "isolates": "Point of isolation for",
    "customers_interrupted": "Customers interrupted",
    "customers_restored": "Customers restored",
    "customers_out": "Customers out",
    "remarks": "Remarks",
    "done": "Done at",
    "initials": "Initials",
}
_MARGINS = {
    "step": "After step",
    "served_kw": "Served, kW",
    "vmin_pu": "Lowest voltage, pu",
    "vmax_pu": "Highest voltage, pu",
    "voltage_margin_pu": "Voltage margin, pu",
    "voltage_place": "Least voltage margin at",
    "loading_margin": "Loading margin, % of rating",
    "loading_place": "Least loading margin at",
    "source_margin": "Source margin, % of rating",
    "source_place": "Least source margin at",
}
_POINTS = {"element": "Element", "reason": "Out for", "point": "Point", "device_type": "Type"}
_SIGNERS = ("Prepared by", "Checked by", "Approved by", "Carried out by")
_WIDEST_LETTERS = 45
_TEMPLATE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{{ title }}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
@page { size: landscape; margin: 12mm;
  @bottom-right { content: counter(page) " of " counter(pages) } }
body { font: 9.5pt/1.3 system-ui, sans-serif; color: #000; background: #fff }
h1 { font-size: 15pt } h2 { font-size: 11pt; margin: 1.2em 0 .3em; break-after: avoid }
p { margin: .2em 0 } table { border-collapse: collapse; width: 100% } tr { break-inside: avoid }
th, td { border: 1px solid #777; padding: 3px 5px; text-align: left; overflow-wrap: break-word }
th { background: #eee } td { height: 1.5em } td.n { text-align: right }
</style></head><body>
<h1>{{ title }}</h1>
{% for line in summary %}<p>{{ line }}</p>
{% endfor %}{% for table in tables %}<h2>{{ table.title }}</h2>
<table><thead><tr>{% for heading in table.headings %}<th>{{ heading }}</th>{% endfor %}</tr></thead>
{% for row in table.rows %}<tr>{% for cell in row %}
<td{% if cell is number %} class="n"{% endif %}>{{ "" if cell is none else cell }}</td>
{%- endfor %}</tr>
{% endfor %}</table>
{% endfor %}</body></html>
"""


@dataclass(frozen=True)
class _Table:
    """One table of the order, as both files show it."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, headings: dict[str, str]) -> _Table:
        rows = frame[list(headings)].astype(object).itertuples(index=False)
        cells = [[None if pd.isna(cell) or cell == "" else cell for cell in row] for row in rows]
        return cls(title, list(headings.values()), cells)


def write_order(plan: Plan, folder: Path) -> None:
    """Writes the plan's switching order into a folder, as a page and as a workbook."""
    import jinja2

    title, summary = _legible(f"Switching order: {plan.name}"), _summary(plan)
    tables = _tables(plan)
    page = jinja2.Environment(autoescape=True).from_string(_TEMPLATE)
    with naming(folder / PAGE) as path:
        path.write_text(page.render(title=title, summary=summary, tables=tables), "utf-8")
    with naming(folder / WORKBOOK) as path:
        _workbook(title, summary, tables).save(path)


def _legible(cell: Any) -> Any:
    """Text with escapes for its control characters, which a workbook cannot hold."""
    if not isinstance(cell, str):
        return cell
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in cell)


def _summary(plan: Plan) -> list[str]:
    order, date = plan.switching_order, plan.case and plan.case.scenario.date
    unsafe = order.loc[order["violation"] != "", "step"].tolist()
    safety = f"Every state passes the AC check of {plan.checked or 'voltage and loading'}."
    if (order["tolerated"] != "").any():
        safety += " Some pass a normal limit that is tolerated: see the remarks."
    if unsafe:
        safety = f"LIMITS ARE BROKEN after step {', '.join(map(str, unsafe))}."
    lines = [
        f"From {plan.time}" + (f", in the scenario that starts on {date}." if date else "."),
        f"Reason: {', '.join(plan.damage).replace('planned ', 'work on ') or 'no damage'}.",
        f"Already done by protection: {', '.join(plan.protection)}." if plan.protection else "",
        safety,
        *(f"Notice: {notice}" for notice in plan.notices),
    ]
    return [_legible(line) for line in lines if line]


def _tables(plan: Plan) -> list[_Table]:
    order, points = plan.switching_order.map(_legible), plan.isolation.map(_legible)
    remarks = [
        " ".join(
            [row.note] * bool(row.note)
            + [f"Settings: {row.settings}."] * bool(row.settings)
            + [f"UNSAFE: {row.violation}."] * bool(row.violation)
            + [f"Tolerated: {row.tolerated}."] * bool(row.tolerated)
        )
        for row in order.itertuples()
    ]
    order = order.assign(remarks=remarks, done="", initials="")
    back = order["part"] == RETURN
    states = order[order["served_kw"].notna()]
    shares = {key: 100 * states[key] for key in ("loading_margin", "source_margin")}
    states = states.assign(**shares).round(dict.fromkeys(("served_kw", *shares), 1)).round(4)
    held = {k: words for k, words in _MARGINS.items() if (states[k].fillna("") != "").any()}
    tables = [
        _Table.of("Points of isolation", points, _POINTS),
        _Table.of("Switching", order[~back], _STEPS),
        _Table.of("Return to normal", order[back], _STEPS),
        _Table.of("Margins in AC", states, held),
        _Table(
            "Signatures",
            ("Role", "Name", "Signature", "Date and time"),
            [(role, None, None, None) for role in _SIGNERS],
        ),
    ]
    return [table for table in tables if table.rows]


def _workbook(title: str, summary: list[str], tables: list[_Table]) -> Any:
    """One worksheet, which prints one page wide. Text is stored as text, never as a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side

    book = Workbook()
    sheet = book.active
    sheet.title = "Switching order"
    bold, box = Font(bold=True), Border(*[Side(style="thin")] * 4)
    wrapped = Alignment(wrap_text=True, vertical="top")
    lines: list[tuple[Sequence[Any], bool, bool]] = [([title], True, False)]
    lines += [([line], False, False) for line in summary]
    for table in tables:
        lines += [([], False, False), ([table.title], True, False), (table.headings, True, True)]
        lines += [(row, False, True) for row in table.rows]
    letters: dict[str, int] = {}
    for number, (values, is_heading, is_boxed) in enumerate(lines, 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(number, column, value)
            if isinstance(value, str):
                cell.data_type, cell.quotePrefix = "s", True
            if is_heading:
                cell.font = bold
            if is_boxed:
                cell.border, cell.alignment = box, wrapped
                parts = str(value).split() if is_heading else [str(value or "")]
                letters[cell.column_letter] = max(
                    letters.get(cell.column_letter, 0), *map(len, parts)
                )
    for letter, count in letters.items():
        sheet.column_dimensions[letter].width = min(count, _WIDEST_LETTERS) + 2
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.oddFooter.right.text = "&P of &N"
    return book
