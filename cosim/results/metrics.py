"""Reliability indices and resilience metrics, from who had supply when."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.typing import Bools, Floats
from ...scenarios.case import Case

SUSTAINED_MIN = 5.0
"""IEEE 1366 calls an interruption sustained if it lasts longer than this."""
RESTORED_SHARE = 0.9
_NOISE = 1e-6


@dataclass(frozen=True)
class Metrics:
    """The reliability indices of a run. Those that do not apply are None.

    An outage counts up to the end of the run at most.

    Attributes:
        customers: The customers of all loads that a source can reach.
        customers_out_at_end: The customers without supply as the run ends.
        saidi_min: Minutes of sustained interruption, as a mean over all customers (IEEE 1366).
        saifi: The number of sustained interruptions, as a mean over all customers.
        caidi_min: The mean length of a sustained interruption.
        onset_min: The minute of the first damage or interruption, from the start of the run.
        time_to_90_min: The time from the onset until 90 % of the demand is served for good; None
            if it is not by the end.
        critical_loads: How many loads count as critical.
        critical_outage_min: Minutes without supply, summed over the critical loads.
        outage_cost: Each load's unserved kWh times its value of lost load, in the scenario's
            currency.
        recorded_customer_min: The customer-minutes that the scenario's outage logs record during
            the run.
        maifi: The number of momentary interruptions, of five minutes or less, as a mean over all
            customers. None in a folder from a release that did not count them.
    """

    customers: int
    customers_out_at_end: float
    saidi_min: float | None
    saifi: float | None
    caidi_min: float | None
    onset_min: float | None
    time_to_90_min: float | None
    critical_loads: int
    critical_outage_min: float | None
    outage_cost: float | None = None
    recorded_customer_min: float | None = None
    maifi: float | None = None

    @property
    def customer_min(self) -> float:
        """The simulated customer-minutes of sustained interruption (CMI)."""
        return (self.saidi_min or 0.0) * self.customers


class Interruptions:
    """Follows a run, one state after the other.

    A load that is partly shed stands for that share of its customers, and those who were shed
    last come back first. Loads that no source can reach have no customers.
    """

    def __init__(self, case: Case, reachable: Bools) -> None:
        self._reachable, self._case, self._cost = reachable, case, 0.0
        self._customers, self._critical = case.customers * reachable, case.critical & reachable
        self._dark = np.zeros(len(reachable))
        self._under_way: dict[int, list[tuple[float, float]]] = defaultdict(list)
        """The shares of each load that are without supply, and since when."""
        self._interruptions = self._customer_min = self._critical_min = self._now_min = 0.0
        self._momentary = 0.0
        self._onset_min: float | None = None
        self._below_until_min = 0.0
        self._below = False

    def disturb(self) -> None:
        """Notes damage or an interruption at the present time."""
        if self._onset_min is None:
            self._onset_min = self._now_min

    def hold(
        self, minutes: float, served: Floats, demand_kw: Floats, blinked: Sequence[int] = ()
    ) -> None:
        """Books a state in which these shares of the loads had supply.

        The loads that `blinked` lost supply and got it back in the instant before.
        """
        dark = np.where(self._reachable & (served < 1 - _NOISE), 1 - served, 0.0)
        if blinked and (self._now_min or self._case.scenario.blackout_min is None):
            kept = 1 - np.maximum(dark, self._dark)
            self._momentary += float((kept * self._customers)[list(blinked)].sum())
        for load in np.flatnonzero(dark != self._dark).tolist():
            self._change(load, float(dark[load] - self._dark[load]))
        if dark.any():
            self.disturb()
        self._dark = dark
        self._now_min = round(self._now_min + minutes, 6)
        self._critical_min += minutes * float(dark @ self._critical)
        demand_kw = np.maximum(demand_kw, 0.0) * self._reachable
        if self._case.lost_load_per_kwh is not None:
            self._cost += minutes / 60 * float(dark * demand_kw @ self._case.lost_load_per_kwh)
        self._below = bool(dark @ demand_kw > (1 - RESTORED_SHARE + _NOISE) * demand_kw.sum())
        if self._below:
            self._below_until_min = self._now_min

    def metrics(self) -> Metrics:
        """The reliability indices as they stand if the run ends now."""
        interruptions, customer_min = self._interruptions, self._customer_min
        for load, shares in self._under_way.items():
            for share, since_min in shares:
                count, minutes = self._sustained(load, share, since_min)
                interruptions, customer_min = interruptions + count, customer_min + minutes
        customers, onset_min = int(self._customers.sum()), self._onset_min
        restored_min = None
        if onset_min is not None and not self._below:
            restored_min = max(self._below_until_min - onset_min, 0.0)
        return Metrics(
            customers=customers,
            customers_out_at_end=float(self._dark @ self._customers),
            saidi_min=customer_min / customers if customers else None,
            saifi=interruptions / customers if customers else None,
            caidi_min=customer_min / interruptions if interruptions else None,
            onset_min=onset_min,
            time_to_90_min=restored_min,
            critical_loads=int(self._critical.sum()),
            critical_outage_min=self._critical_min if self._critical.any() else None,
            outage_cost=None if self._case.lost_load_per_kwh is None else self._cost,
            recorded_customer_min=self._case.recorded_customer_min,
            maifi=self._momentary / customers if customers else None,
        )

    def _change(self, load: int, darker: float) -> None:
        shares = self._under_way[load]
        if darker > 0:
            shares.append((darker, self._now_min))
        while darker < 0 and shares:
            share, since_min = shares.pop()
            if share + darker > _NOISE:
                shares.append((share + darker, since_min))
            count, minutes = self._sustained(load, min(share, -darker), since_min)
            self._interruptions += count
            self._momentary += min(share, -darker) * float(self._customers[load]) - count
            self._customer_min += minutes
            darker += share

    def _sustained(self, load: int, share: float, since_min: float) -> tuple[float, float]:
        """The customers and customer-minutes of an interruption that ends now, if it counts."""
        minutes, customers = self._now_min - since_min, share * float(self._customers[load])
        return (customers, customers * minutes) if minutes > SUSTAINED_MIN + 1e-4 else (0.0, 0.0)
