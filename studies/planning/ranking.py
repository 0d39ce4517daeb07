"""Benefits against costs: which sets to confirm, which is best, and the tables of them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...feeders_dss.typing import Floats
from ...scenarios.schema.planning import InvestmentSettings
from ..variants import as_setting
from .appraisal import COST, KWH, Appraisal, Loss
from .options import yearly_cost
from .search import NOTHING, Choice, fits

_SAME = 1e-7
"""The share of the year's outage cost within which two sets are equally good."""
_BUILDS = ("underground", "harden", "automate", "switches", "reclosers")


@dataclass(frozen=True)
class Ranking:
    """Puts the losses of an appraisal on a yearly basis, and sets them against the costs."""

    appraisal: Appraisal
    budget: float | None
    storms_per_year: float
    discount_rate: float

    def yearly(self, loss: Loss) -> Floats:
        """The kWh and the cost that a set loses in a year."""
        return loss.everyday + self.storms_per_year * loss.storm

    def screened_worth(self, choices: Sequence[Choice]) -> dict[Choice, float]:
        """Screens these sets, and returns by how much each that can be built beats no option."""
        self.appraisal.screen(choices)
        screened = self.appraisal.screened
        if NOTHING not in screened:
            raise RuntimeError("the scenario itself could not be screened")
        return {c: self._worth(c, screened[NOTHING], screened[c]) for c in choices if c in screened}

    def confirm_leading(self, most: int, most_years: int, storms: int) -> Choice:
        """Confirms the leading options and sets in the closed loop, and returns the best set.

        Up to `most_years` options have their everyday faults confirmed, and the `most` leading
        ones their storms too, as do that many in which the quick model sees no difference. As many
        sets follow, in the order of their screened worth, corrected by how far their options were
        misjudged alone. The quick model knows no limits, so a set that loses no less by it than a
        confirmed one does is passed over.
        """
        appraisal, screened = self.appraisal, self.appraisal.screened
        noise = _SAME * max(float(self.yearly(appraisal.confirmed[NOTHING])[COST]), 1e-9)
        quick = {c: self._worth(c, screened[NOTHING], loss) for c, loss in screened.items()}

        def known(choice: Choice) -> float:
            return self._worth(choice, *appraisal.compared(choice))

        def rank(choice: Choice, worth: float) -> tuple[int, float, int, list[int]]:
            return -round(worth / noise), self._capital(choice), len(choice), sorted(choice)

        singles = sorted((c for c in screened if len(c) == 1), key=lambda c: rank(c, quick[c]))
        unseen = [c for c in singles if appraisal.is_unseen(c)][:most]
        for single in singles[:most_years]:
            appraisal.confirm_year(single)
        for single in [*sorted(singles, key=lambda c: rank(c, known(c)))[:most], *unseen]:
            appraisal.confirm(single, storms)
        misjudged = {min(single): known(single) - quick[single] for single in singles}
        expected = {c: quick[c] + sum(misjudged.get(option, 0.0) for option in c) for c in quick}
        best = min(filter(self._fits, appraisal.confirmed), key=lambda c: rank(c, known(c)))
        others = filter(self._fits, screened.keys() - appraisal.confirmed.keys())
        for choice in sorted(others, key=lambda c: rank(c, expected[c])):
            at_best = self._worth(
                choice, appraisal.confirmed[NOTHING], appraisal.compared(choice)[1]
            )
            if most and rank(choice, max(at_best, expected[choice])) < rank(best, known(best)):
                most -= 1
                if appraisal.confirm(choice, storms):
                    best = min(best, choice, key=lambda c: rank(c, known(c)))
        return best

    def tables(self, best: Choice) -> dict[str, pd.DataFrame]:
        """The tables `options`, `sets` and `screening`."""
        appraisal = self.appraisal
        order = sorted(
            appraisal.screened, key=lambda choice: (self._capital(choice), sorted(choice))
        )
        sets = [self._row(choice) | {"best": choice == best} for choice in order]
        options = [
            self._row(single) | {"in_best": single <= best, "builds": _builds(option)}
            for n, option in enumerate(appraisal.options)
            if (single := frozenset({n})) in appraisal.screened
        ]
        columns = [*list(sets[0])[:-1], "in_best", "builds"]
        return {
            "options": pd.DataFrame(options, columns=columns),
            "sets": pd.DataFrame(sets),
            "screening": pd.DataFrame([self._errors(c) for c in order if c in appraisal.confirmed]),
        }

    def _chosen(self, choice: Choice) -> list[InvestmentSettings]:
        return [self.appraisal.options[option] for option in sorted(choice)]

    def _capital(self, choice: Choice) -> float:
        return sum(option.cost or 0.0 for option in self._chosen(choice))

    def _running(self, choice: Choice) -> float:
        return sum(option.cost_per_year for option in self._chosen(choice))

    def _annual(self, choice: Choice) -> float:
        return sum(yearly_cost(option, self.discount_rate) for option in self._chosen(choice))

    def _fits(self, choice: Choice) -> bool:
        return self.budget is None or fits(self._capital(choice), self.budget)

    def _worth(self, choice: Choice, base: Loss, own: Loss) -> float:
        """What the best set has most of: avoided cost, less what no budget has paid for."""
        spent = self._annual(choice) if self.budget is None else self._running(choice)
        return float((self.yearly(base) - self.yearly(own))[COST]) - spent

    def _row(self, choice: Choice) -> dict[str, Any]:
        screened, is_confirmed = self.appraisal.screened, choice in self.appraisal.confirmed
        (base, own), annual = self.appraisal.compared(choice), self._annual(choice)
        everyday, storm = (
            base.everyday - own.everyday,
            self.storms_per_year * (base.storm - own.storm),
        )
        row: dict[str, Any] = {"name": self.appraisal.name(choice), "cost": self._capital(choice)}
        row |= {"cost_per_year": self._running(choice), "annual_cost": annual}
        for measure, unit in ((KWH, "kwh"), (COST, "cost")):
            avoided = everyday[measure] + storm[measure]
            margin = self.storms_per_year * base.storm_margin(own, measure)
            row |= {
                f"avoided_{unit}_per_year": avoided,
                f"avoided_{unit}_low": avoided - margin,
                f"avoided_{unit}_high": avoided + margin,
                f"everyday_{unit}": everyday[measure],
                f"storm_{unit}": storm[measure],
            }
        for name, end in (
            ("benefit_cost_ratio", "per_year"),
            ("ratio_low", "low"),
            ("ratio_high", "high"),
        ):
            row[name] = row[f"avoided_cost_{end}"] / annual if annual else math.nan
        return row | {
            "net_benefit_per_year": row["avoided_cost_per_year"] - annual,
            "avoided_saifi": base.year["saifi"] - own.year["saifi"],
            "avoided_saidi_min": base.year["saidi_min"] - own.year["saidi_min"],
            "screened_cost_per_year": (
                self.yearly(screened[NOTHING]) - self.yearly(screened[choice])
            )[COST],
            "confirmed": is_confirmed,
        }

    def _errors(self, choice: Choice) -> dict[str, Any]:
        quick, loop = self.appraisal.screened[choice], self.appraisal.confirmed[choice]
        quick_cost, loop_cost = self.yearly(quick)[COST], self.yearly(loop)[COST]
        return {
            "name": self.appraisal.name(choice),
            "everyday_screened_kwh": quick.everyday[KWH],
            "everyday_kwh": loop.everyday[KWH],
            "storm_screened_kwh": quick.storm[KWH],
            "storm_kwh": loop.storm[KWH],
            "cost_error": round(quick_cost / loop_cost - 1, 6) + 0.0 if loop_cost else 0.0,
        }


def _builds(option: InvestmentSettings) -> str:
    """What an option does, in the words of its keys."""
    parts = [
        f"{key}: {', '.join(t if isinstance(t, str) else '-'.join(t) for t in targets)}"
        for key in _BUILDS
        if (targets := getattr(option, key))
    ]
    for verb, values in (("add", option.additions), ("set", option.changes)):
        parts += [f"{verb}: {key}={as_setting(value)}" for key, value in values.items()]
    return "; ".join(parts)
