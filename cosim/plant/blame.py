"""Which of the plant's violations count as the controller's doing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.limit_tiers import LimitTiers, is_part_of_protection_alone
from ...feeders_dss.operation.limits import Period, Violation
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Floats
from ...validators.ac_check import AcCheck
from ...validators.protection_alone import ProtectionAlone


@dataclass(eq=False)
class Blame:
    """Compares the plant's state with what protection alone would leave under the same damage.

    A repair gives no supply until a switch has closed. So damage still counts after its repair,
    for as long as the slowest switch takes.
    """

    protection_alone: ProtectionAlone
    slowest_switch_min: float
    _repaired: list[tuple[float, Damage]] = field(default_factory=list)
    """The damage before each recent repair, with the minute until which it counts."""

    def note(self, at_min: float, before: Damage, after: Damage) -> None:
        """Takes note of the events of one minute."""
        self._repaired = [entry for entry in self._repaired if entry[0] > at_min]
        if before.names - after.names or before.faulted - after.faulted:
            faulted = before.faulted | after.faulted
            both = replace(after, faulted=faulted, tripped=(before.names | after.names) - faulted)
            self._repaired.append((at_min + self.slowest_switch_min, both))

    def caused(
        self,
        check: AcCheck,
        solution: Solution,
        period: Period,
        stored_kwh: Floats,
        found: State,
        at_min: float,
    ) -> list[Violation]:
        """The violations that protection alone would not have, or not as badly.

        Its local controls start from those of `found`, the state at the last decision.
        """
        start = replace(solution.state, taps=found.taps, shunts_on=found.shunts_on)

        def beyond(damage: Damage) -> list[Violation]:
            alone = self.protection_alone.widened(replace(period, damage=damage), start)
            fed_normally = is_part_of_protection_alone(solution.supply, alone)
            alone = replace(alone, limits=LimitTiers.of(alone).uncaused_for(fed_normally))
            return list(check.judged(solution, alone, stored_kwh).violations)

        caused = beyond(period.damage)
        for until_min, damage in self._repaired:
            if caused and at_min < until_min - INSTANT_MIN:
                also = {(v.kind, v.place) for v in beyond(damage)}
                caused = [v for v in caused if (v.kind, v.place) in also]
        return caused
