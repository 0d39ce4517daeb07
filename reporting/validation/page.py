"""The page of a validation."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...validators.linearisation.scores import LABELS, MODELS, PARTS
from ...validators.linearisation.trust import TRUSTED_PU, USABLE_PU, by_kind, in_pu, swept_words
from ...validators.linearisation.validate import Validation
from ..parts.chart import BLUE, GREEN, ORANGE, RED, SKY, SYMBOLS, Axis, Chart, Series
from ..parts.page import Page, PageSection, PageTable, Tile, Tone
from ..parts.words import count

COLOURS = dict(zip(MODELS, (RED, ORANGE, BLUE, SKY, GREEN), strict=True))
QUANTITIES = {
    "voltage": "Voltage error (pu)",
    "p": "Active flow error (kW)",
    "q": "Reactive flow error (kvar)",
    "total_loss": "Total loss error (kW)",
}
FLOOR = 1e-9
"""A logarithmic axis has no place for an error of 0."""
_MODELS = Axis(rows=list(LABELS.values()))


def validation_page(result: Validation) -> Page:
    states, levels = result.states, ", ".join(f"{level:g}" for level in result.levels)
    solved, note = states["converged"].sum(), result.cross_check_note
    if result.cross_check_max_pu is not None:
        note += f", within {result.cross_check_max_pu:.1e} pu"
    unsolved = len(states) - solved
    return Page(
        kind="Validation",
        name=result.name,
        subtitle="Linear models against AC power flow",
        answer=str(result.trust),
        tiles=list(_tiles(result)),
        sections=list(_sections(result)),
        notices=[f"{count(unsolved, 'state')} had no AC solution."] if unsolved else [],
        facts=[
            ("Configurations", swept_words(result.margins)),
            ("Load levels", f"{levels} of the peak, each also 10 % up and down"),
            ("Seed", str(result.seed)),
            ("Cross-check", note),
        ],
        warnings=[str(warning) for warning in result.warnings],
    )


def _tiles(result: Validation) -> Iterator[Tile]:
    trust, states = result.trust, result.states
    if trust.grade != "unknown":
        tones: dict[str, Tone] = {"yes": "good", "with a margin": "warning", "no": "bad"}
        rule = f"“yes” takes errors below {TRUSTED_PU:g} pu, “with a margin” below {USABLE_PU:g} pu"
        yield Tile("To be trusted", trust.grade.capitalize(), rule, tones[trust.grade])
        place = f"at {trust.node}, " if trust.node else ""
        yield Tile("Largest error", in_pu(trust.error_pu), place + trust.situation)
        margin_pu, _, rest = trust.cover.partition(" on ")
        yield Tile("Safe with a margin of", margin_pu, f"on {rest}")
    safe = f"{states['safe'].sum():,} of them safe"
    yield Tile("States solved in AC", f"{states['converged'].sum():,}", safe)


def _sections(result: Validation) -> Iterator[PageSection]:
    where = {"place": ("At", ""), "configuration": ("Configuration", "d"), "level": ("Level", "g")}
    what = {"model": ("Model", ""), "part": ("Part", ""), "quantity": ("Quantity", "")}
    what |= {"unit": ("Unit", "")}
    sizes = {"max_error": ("Largest", ".3g"), "max_error_safe": ("If safe", ".3g")}
    sizes |= {"p95_error": ("95 %", ".3g"), "bias": ("Bias", "+z.3g")}
    worst = {"error": ("Error", "+z.3g"), "ac_value": ("In AC", ".5g")}
    errors, places = (t.replace({"model": LABELS}) for t in (result.errors, result.worst_places))
    kinds = {"situation": ("State", ""), "states": ("States", ",d")}
    kinds |= {"error_pu": ("Largest error (pu)", ".2g"), "node": ("At", "")}
    yield PageSection(
        "Where it errs",
        "The controller corrects its model by an AC solution, and then uses it at another load or "
        "after switching. Only states near or within the voltage limits count here.",
        tables=[PageTable("By kind of state", by_kind(result.states, result.predictions), kinds)],
    )
    yield PageSection(
        "Errors",
        "In all states, also those far beyond the limits. An error is the model's value less that "
        "of AC. “Corrected once” leaves out the controller's two probes of how losses grow.",
        [_ranges(result.errors, quantity) for quantity in QUANTITIES] if len(errors) else [],
        [
            PageTable("All errors", errors, what | sizes | where, folded=True),
            PageTable("The worst places", places, what | worst | where, folded=True),
        ],
    )
    own = result.predictions.query("converged").merge(
        result.states, on="state", suffixes=("", "_ac")
    )
    own["loss_error_kw"] = (own["loss_kw"] - own["loss_kw_ac"]).abs()
    yield PageSection(
        "State by state",
        charts=[
            Chart(
                "voltage-error-by-state",
                "Largest voltage error of each state",
                Axis("Lowest AC voltage (pu)"),
                Axis("Error (pu)", log=True),
                list(_by_state(own, "vmin_pu", "v_error_max_pu", "pu")),
            ),
            Chart(
                "loss-error-by-state",
                "Loss error of each state",
                Axis("AC loss (kW)"),
                Axis("Error (kW)", log=True),
                list(_by_state(own, "loss_kw_ac", "loss_error_kw", "kW")),
            ),
        ],
    )
    margins = {"configuration": ("Configuration", "d"), "previous": ("From", ".0f")}
    margins |= {"kind": ("Kind", ""), "what": ("What", "")}
    for side, name in (("vmin", "lower"), ("vmax", "upper")):
        margins[f"{side}_margin_pu"] = (f"To {name} limit (pu)", "+z.4f")
        margins |= {f"{side}_limit_pu": ("Of", ".4f"), f"{side}_margin_node": ("At", "")}
    margins |= {"current_margin_a": ("To current limit (A)", "+z,.1f")}
    margins |= {"current_limit_a": ("Of", ",.1f"), "current_margin_branch": ("At", "")}
    margins = {key: column for key, column in margins.items() if key in result.margins}
    yield PageSection(
        "Verdicts",
        "How often a model misjudges the voltage and current limits. Where the healthy feeder "
        "breaks one, the limit is its own value with a tolerance.",
        [_verdicts(result.verdicts)],
        [
            PageTable(
                "Least AC margins of each configuration", result.margins, margins, "margins.csv"
            )
        ],
    )


def _ranges(errors: pd.DataFrame, quantity: str) -> Chart:
    series, rows = [], errors[errors["quantity"] == quantity]
    parts = [part for part in PARTS if part in set(rows["part"])]
    parts = parts if quantity == "voltage" else parts[:1]  # flows of another size altogether
    for number, part in enumerate(parts):
        own, colour = rows[rows["part"] == part], (BLUE, ORANGE)[number]
        y = own["model"].map(MODELS.index) + 0.36 * (number - (len(parts) - 1) / 2)
        p95, most = (own[column].clip(lower=FLOOR) for column in ("p95_error", "max_error"))
        notes = [
            f"{LABELS[r.model]}, {part}\nLargest {r.max_error:.3g} {r.unit} at {r.place}\n"
            f"95 % within {r.p95_error:.3g} {r.unit}"
            for r in own.itertuples()
        ]
        of, symbol = f", {part}" if len(parts) > 1 else "", SYMBOLS[number]
        series += [
            Series("", "bars", most, y, colour, base=p95, width=2),
            Series(f"95th percentile{of}", "points", p95, y, colour, symbol=symbol, hollow=True),
            Series(f"Largest{of}", "points", most, y, colour, symbol=symbol, notes=notes),
        ]
    title, name = QUANTITIES[quantity], f"{quantity.replace('_', '-')}-error"
    return Chart(name, title.partition(" (")[0], Axis(title, log=True), _MODELS, series)


def _by_state(predictions: pd.DataFrame, x: str, error: str, unit: str) -> Iterator[Series]:
    for model, symbol in zip(MODELS, SYMBOLS, strict=True):
        own = predictions[predictions["model"] == model]
        notes = [
            f"{LABELS[model]}\nConfiguration {r.configuration} at level {r.level:g}\n"
            f"Error {getattr(r, error):.3g} {unit}"
            for r in own.itertuples()
        ]
        y = own[error].clip(lower=FLOOR)
        yield Series(LABELS[model], "points", own[x], y, COLOURS[model], symbol=symbol, notes=notes)


def _verdicts(verdicts: pd.DataFrame) -> Chart:
    y = verdicts["model"].map(MODELS.index)
    series = [
        Series(
            name,
            "bars",
            verdicts[wrong],
            y + shift,
            colour,
            hollow=shift > 0,
            width=11,
            labels=[f"{a:,} of {b:,}" for a, b in verdicts[[wrong, among]].to_numpy()],
        )
        for name, wrong, among, shift, colour in (
            ("Accepts an unsafe state", "accepted_unsafe", "unsafe_states", -0.19, RED),
            ("Refuses a safe state", "refused_safe", "safe_states", 0.19, BLUE),
        )
    ]
    axis = Axis("States", low=0, high=5, whole=True)
    return Chart("verdicts", "Wrong verdicts", axis, _MODELS, series, wide=True)
