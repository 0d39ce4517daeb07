"""The page of a validation. It opens with the verdict, and with what that rests on."""

from __future__ import annotations

from collections.abc import Iterator

from ...validators.linearisation.trust import (
    NEAR_PU,
    TRUSTED_PU,
    USABLE_PU,
    by_kind,
    in_pu,
    near_the_limits,
)
from ...validators.linearisation.validate import Validation
from ..parts.page import Page, PageSection, PageTable, Tile, Tone
from ..parts.words import amount, count
from . import words
from .charts import Charts

_TONES: dict[str, Tone] = {"yes": "good", "no": "bad"}
_MODEL = {"model": ("Model", "")}


def validation_page(result: Validation) -> Page:
    """The page as data, from which its figures are drawn too."""
    note, charts = result.cross_check_note, Charts(result)
    if result.cross_check_max_pu is not None:
        note += f", within {result.cross_check_max_pu:.1e} pu"
    cost = "" if result.decisions.empty else f" {words.cost_in_decisions(result)}"
    return Page(
        kind="Validation",
        name=result.name,
        subtitle="Power-flow models against AC",
        answer=f"{result.trust}{cost}",
        tiles=list(_tiles(result)),
        sections=[
            _models(result, charts),
            *_decisions(result, charts),
            _errors(result, charts),
            _verdicts(result, charts),
        ],
        notices=list(_notices(result)),
        facts=[*words.sweep_facts(result), ("Cross-check", note)],
        warnings=[str(warning) for warning in result.warnings],
    )


def _notices(result: Validation) -> Iterator[str]:
    if unsolved := int((~result.states["converged"]).sum()):
        yield f"{count(unsolved, 'state')} had no AC solution."
    if result.peak_kw is None:
        yield (
            "An earlier release drew these transfers at random, and they may have moved little "
            "load. Validate again for transfers up to the limits."
        )


def _tiles(result: Validation) -> Iterator[Tile]:
    trust, states = result.trust, result.states
    grade = "not tested" if trust.grade == "unknown" else trust.grade
    rule = f"“yes” takes errors below {TRUSTED_PU:g} pu, “with a margin” below {USABLE_PU:g} pu"
    detail = "no restoration came near the limits" if grade == "not tested" else rule
    yield Tile("Corrected model trusted", grade.capitalize(), detail, _TONES.get(grade, "warning"))
    if grade != "not tested":
        place = f"at {trust.node}, " if trust.node else ""
        yield Tile("Largest error", in_pu(trust.error_pu), place + trust.situation)
        margin_pu, _, rest = trust.cover.partition(" on ")
        yield Tile("Margin that covers it", margin_pu, f"on {rest}")
        if result.peak_kw is not None:
            share = f"near the limits, of a peak of {amount(result.peak_kw, 'kW')}"
            yield Tile("Most load moved", amount(trust.moved_kw, "kW"), share)
    safe = f"{states['safe'].sum():,} of them safe"
    yield Tile("States solved in AC", f"{states['converged'].sum():,}", safe)


def _models(result: Validation, charts: Charts) -> PageSection:
    size = {"states": ("States", ",d"), "error_pu": ("Largest error (pu)", ".2g")}
    grades = _MODEL | {"grade": ("Trusted", "")} | size
    grades["margin_pu"] = ("Margin that covers it (pu)", ".2g")
    kinds = by_kind(near_the_limits(result.states, result.predictions))
    return PageSection(
        "The models near the limits",
        "The controller corrects its model by an AC solution, and then uses it at another load or "
        f"after switching. Only states within {NEAR_PU:g} pu of the voltage limits, or inside "
        "them, count here.",
        list(charts.profile()),
        [
            PageTable("Each model", words.labelled(result.grades), grades),
            PageTable(
                "The corrected model, by kind of state",
                kinds,
                {"situation": ("State", "")} | size | {"node": ("At", "")},
            ),
        ],
    )


def _decisions(result: Validation, charts: Charts) -> Iterator[PageSection]:
    if result.decisions.empty:
        return
    restored = {"restored_kw": ("Restored (kW)", "z,.0f")}
    with_margin = {"restored_with_margin_kw": ("With the margin (kW)", "z,.0f")}
    totals = _MODEL | {"unsafe": ("Unsafe plans", "s")} | restored | {"margin": ("Safe margin", "")}
    totals |= {"unsafe_with_margin": ("Still unsafe", ",d")} | with_margin
    totals["given_up_kw"] = ("Given up (kW)", "z,.0f")
    plans = {"line": ("Outage", "")} | _MODEL | {"outage_kw": ("Cut off (kW)", "z,.0f")} | restored
    plans |= {"switching": ("Switching", ""), "violation": ("Unsafe for", "")} | with_margin
    yield PageSection(
        "What the error costs in decisions",
        "Each line trips at the peak, and the final state of each model's plan is judged in AC. "
        "The lossless model plans unchecked; the others stand in for the AC check. The load given "
        "up is what checked plans restore beyond those with the margin.",
        list(charts.decisions()),
        [
            PageTable("Each model's plans", words.decisions(result), totals),
            PageTable("Each plan", words.labelled(result.plans), plans, "plans.csv", folded=True),
        ],
    )


def _errors(result: Validation, charts: Charts) -> PageSection:
    where = {"place": ("At", ""), "configuration": ("Configuration", "d"), "level": ("Level", "g")}
    what = _MODEL | {"part": ("Part", ""), "quantity": ("Quantity", ""), "unit": ("Unit", "")}
    sizes = {"max_error": ("Largest", ".3g"), "max_error_safe": ("If safe", ".3g")}
    sizes |= {"p95_error": ("95 %", ".3g"), "bias": ("Bias", "+z.3g")}
    worst = {"error": ("Error", "+z.3g"), "ac_value": ("In AC", ".5g")}
    errors, places = words.labelled(result.errors), words.labelled(result.worst_places)
    return PageSection(
        "Errors in all states",
        "States far beyond the limits count here too. An error is the model's value less that of "
        "AC. “Corrected once” leaves out the controller's two probes of how losses grow.",
        [*charts.distribution(), *charts.by_state(), *charts.ranges()],
        [
            PageTable("All errors", errors, what | sizes | where, folded=True),
            PageTable("The worst places", places, what | worst | where, folded=True),
        ],
    )


def _verdicts(result: Validation, charts: Charts) -> PageSection:
    margins = {"configuration": ("No.", "d"), "kind": ("Kind", ""), "what": ("What", "")}
    margins |= {"moved_kw": ("Moved (kW)", "z,.0f"), "dark_kw": ("Dark (kW)", "z,.0f")}
    for side, name in (("vmin", "lower"), ("vmax", "upper")):
        margins[f"{side}_margin_pu"] = (f"To {name} limit (pu)", "+z.4f")
        margins |= {f"{side}_limit_pu": ("Of", ".4f"), f"{side}_margin_node": ("At", "")}
    margins |= {"current_margin_a": ("To current limit (A)", "+z,.1f")}
    margins |= {"current_limit_a": ("Of", ",.1f"), "current_margin_branch": ("At", "")}
    known = result.margins.dropna(axis="columns", how="all")
    margins = {key: column for key, column in margins.items() if key in known}
    return PageSection(
        "Wrong verdicts and AC margins",
        "How often a model misjudges the voltage and current limits. Where the healthy feeder "
        "breaks one, the limit is its own value with a tolerance.",
        [charts.verdicts()],
        [PageTable("Least AC margins of each configuration", known, margins, "margins.csv")],
    )
