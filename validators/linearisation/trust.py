"""Whether a model can be trusted on a feeder, from the switched states near its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

AS_USED = ("corrected_trend", "corrected_neighbour")
"""The controller's model: corrected at an earlier state, before load or switches moved."""
TRUSTED_PU = 0.005
"""A twentieth of the usual band, and less than one step of a regulator."""
USABLE_PU = 0.02
"""A margin of more than a fifth of the usual band, at each end, costs too much load."""
NEAR_PU = 0.02
"""A state that both AC and the model find further beyond a limit is never a plan."""
_SITUATIONS = {
    "normal": "in the normal configuration",
    "exchange": "after a transfer of load",
    "outage": "after an outage",
    "island": "in a DER island",
    "run": "in a state of the run",
}
_NOUNS = {
    "exchange": "transfer{s}",
    "outage": "outage{s}",
    "island": "DER island{s}",
    "run": "state{s} of a run",
}
_RESTORING = ("exchange", "island", "run")
"""The kinds of configuration that can move load. Without one that does, nothing is confirmed."""
_MODEL = "The AC-corrected linear model"

Grade = Literal["yes", "with a margin", "no", "not tested", "unknown"]


@dataclass(frozen=True)
class Trust:
    """The verdict on the controller's model, which is corrected at one state and used at another.

    It holds for the states that were tried. `str` words it.

    Attributes:
        grade: "yes" up to an error of 0.005 pu, "with a margin" up to 0.02 pu, else "no". It is
            "not tested" if no state near the limits fed load over a tie or from a DER, and
            "unknown" if no state at all did.
        error_pu: The largest voltage error in the states near or within the limits.
        node: The node that has this error.
        situation: The kind of state that has it, in words.
        margin_pu: By how much the voltage limits must be tightened, for the model to accept none
            of these states that AC refuses, wherever the limits lie.
        margin_a: The same margin for the current ratings.
        switched: Whether any of these states feeds load over a tie or from a DER.
        tried: The switched configurations among them, in words.
        moved_kw: The most load that one of them feeds over ties or from DERs, at a level of load
            at which it is near or within the limits.
    """

    grade: Grade
    error_pu: float = 0.0
    node: str = ""
    situation: str = ""
    margin_pu: float = 0.0
    margin_a: float = 0.0
    switched: bool = False
    tried: str = ""
    moved_kw: float = 0.0

    @property
    def headline(self) -> str:
        """One sentence that names the model and says whether it can be trusted."""
        return {
            "yes": f"{_MODEL} can be trusted in the states tried.",
            "with a margin": f"{_MODEL} can be trusted on this feeder only with a margin.",
            "no": f"{_MODEL} cannot be trusted alone on this feeder: keep the AC check on.",
            "not tested": f"{_MODEL} was not tested in any restoration.",
            "unknown": f"{_MODEL} was not tested: no state near the limits had an AC solution.",
        }[self.grade]

    @property
    def where(self) -> str:
        """The largest error and its place, in words."""
        place = f" at {self.node}" if self.node else ""
        return f"up to {in_pu(self.error_pu)}{place}, {self.situation}"

    @property
    def cover(self) -> str:
        """The margin that would cover the errors, in words."""
        current = (
            f" and {np.ceil(10 * self.margin_a) / 10:,g} A on ratings"
            if self.margin_a >= 0.05
            else ""
        )
        return f"{np.ceil(1e4 * self.margin_pu) / 1e4:.4f} pu on the voltage limits{current}"

    @property
    def caveat(self) -> str:
        """What the verdict does not cover."""
        if self.switched:
            return (
                "The error may be larger in a real restoration, which can use another tie or "
                "several, move more load, or set taps otherwise."
            )
        return (
            "No state that feeds load over a tie or from a DER came near the limits. To test one, "
            "add a tie or a grid-forming DER, or sweep a lower level of load."
        )

    def __str__(self) -> str:
        if self.grade == "unknown":
            return self.headline
        if not self.switched:
            return f"{self.headline} {self.caveat} In the other states it errs by {self.where}."
        return (
            f"{self.headline} Near or within the limits it was tried on {self.tried}. It errs by "
            f"{self.where}. A margin of {self.cover} covers these states. {self.caveat}"
        )


def in_pu(value: float) -> str:
    """A voltage error with three significant digits."""
    if value < 1e-6:
        return f"{value:.0e} pu"
    return f"{np.format_float_positional(value, 3, fractional=False, trim='-')} pu"


def near_the_limits(
    states: pd.DataFrame, predictions: pd.DataFrame, models: Sequence[str] = AS_USED
) -> pd.DataFrame:
    """These models' predictions beside AC, whose columns end in _ac, where they could matter."""
    own = predictions[predictions["converged"] & predictions["model"].isin(models)]
    own = own.merge(states, on="state", suffixes=("", "_ac"))
    model_pu, ac_pu = (
        own[[f"vmin_margin_pu{end}", f"vmax_margin_pu{end}"]].min(axis=1) for end in ("", "_ac")
    )
    return own[np.maximum(model_pu, ac_pu) >= -NEAR_PU]


def judge(rows: pd.DataFrame, margins: pd.DataFrame, peak_kw: float | None) -> Trust:
    """The verdict on the rows that `near_the_limits` gives."""
    if rows.empty:
        return Trust("unknown")

    def overrated(column: str) -> float:
        """The most by which the model sees more room than there is."""
        return float(np.nanmax([0.0, *(rows[column] - rows[f"{column}_ac"])]))

    # A change of load alone tests no switching, in whichever configuration it is made.
    levels = rows[rows["load_change"] == 0].groupby("configuration")["level"].max()
    tried = margins[margins["kind"] != "normal"].join(levels, "configuration", how="inner")
    tried[["moved_kw", "dark_kw"]] = tried[["moved_kw", "dark_kw"]].mul(tried["level"], axis=0)
    # Folders of earlier releases have no `moved_kw`, and their configurations count.
    switched = bool((tried["kind"].isin(_RESTORING) & (tried["moved_kw"] != 0)).any())
    worst = rows.loc[rows["v_error_max_pu"].idxmax()]
    error_pu = float(worst["v_error_max_pu"])
    return Trust(
        _grade(error_pu, switched),
        error_pu,
        worst["v_error_node"],
        _SITUATIONS[worst["kind"]],
        max(overrated("vmin_margin_pu"), overrated("vmax_margin_pu")),
        overrated("current_margin_a"),
        switched,
        _configuration_words(tried, peak_kw),
        float(np.nanmax([0.0, *tried["moved_kw"]])),
    )


def _grade(error_pu: float, switched: bool) -> Grade:
    """One large error refutes a model, but small ones confirm it only after switching."""
    if error_pu > USABLE_PU:
        return "no"
    if not switched:
        return "not tested"
    return "yes" if error_pu <= TRUSTED_PU else "with a margin"


def by_kind(rows: pd.DataFrame) -> pd.DataFrame:
    """The number of these states of each kind, with their largest error and its node."""
    rows = rows.sort_values("v_error_max_pu", ascending=False)
    found = rows.groupby("kind").agg(
        states=("state", "size"), error_pu=("v_error_max_pu", "max"), node=("v_error_node", "first")
    )
    found = found.reindex([kind for kind in _SITUATIONS if kind in found.index])
    return found.assign(situation=[_SITUATIONS[kind] for kind in found.index])


def swept_words(margins: pd.DataFrame) -> str:
    """All the configurations of a sweep, in words."""
    return ", ".join(filter(None, ["the normal one", _configuration_words(margins, None)]))


def _configuration_words(margins: pd.DataFrame, peak_kw: float | None) -> str:
    """Such as "3 transfers of up to 900 kW (25 % of the peak), 1 DER island of 200 kW"."""
    parts = []
    for kind, noun in _NOUNS.items():
        own = margins[margins["kind"] == kind]
        if not len(own):
            continue
        text = f"{len(own):,} {noun.format(s='s' if len(own) > 1 else '')}"
        most_kw = own["dark_kw" if kind == "outage" else "moved_kw"].max()
        if most_kw > 0:
            text += " moving" if kind == "run" else " of"
            text += f" {'up to ' * (len(own) > 1)}{most_kw:,.{0 if most_kw >= 10 else 1}f} kW"
            text += f" ({100 * most_kw / peak_kw:.3g} % of the peak)" if peak_kw else ""
        parts.append(text)
    return ", ".join(parts)


def state_words(kind: str, what: str, level: float) -> str:
    """Such as "after close line.tie, open line.a12, at 0.5 of the peak"."""
    start = {"normal": "in the normal state", "island": "in the island", "run": "in the run"}
    return f"{start.get(kind, 'after')} {what}".strip() + f", at {level:g} of the peak"
