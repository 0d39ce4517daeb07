"""The simplest answer that a strategy can give: the switches that it wants open and closed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...feeders_dss.errors import did_you_mean
from ...feeders_dss.grid.state import State
from ..problem import Situation
from ..strategy import Setup


@dataclass(frozen=True, kw_only=True)
class Switching:
    """The simplest answer of a strategy. Switches and sources that it does not name stay.

    All loads are connected, and DERs, taps and capacitors are set as on the healthy feeder.

    Attributes:
        open: The switches to open, by their full names such as `line.tie`.
        close: The switches to close.
        start: Sources and DERs that are to hold the voltage of an island.
        stop: Sources and DERs that are to stop holding the voltage of an island.
        facts: Numbers and text to record with the decision.
        tables: Tables to record with the decision, by name, each as a list of rows.
        crews: Orders for crews and mobile generators, as in `Decision`.
    """

    open: Collection[str] = ()
    close: Collection[str] = ()
    start: Collection[str] = ()
    stop: Collection[str] = ()
    facts: Mapping[str, str | float | bool | None] = field(default_factory=dict)
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    crews: Mapping[Any, Sequence[str]] = field(default_factory=dict)

    def state(self, setup: Setup, situation: Situation) -> State:
        """The state that this leads to from the `situation`, as the AC check takes it.

        `setup` is the one that the strategy was made from.
        """
        network, now, local = setup.scope.network, situation.state, setup.scope.local

        def with_their_banks(names: Collection[str]) -> set[str]:
            branches = (network.branch_of[n] for n in known(names, network.branch_of, "switch"))
            return {name for branch in branches for name in network.branches[branch].names}

        opened, closed = with_their_banks(self.open), with_their_banks(self.close)
        started, stopped = (
            known(n, network.grid_forming_sources, "source") for n in (self.start, self.stop)
        )
        if both := sorted((opened & closed) | (started & stopped)):
            raise ValueError(f"{both[0]} is asked to be both on and off")
        normal = situation.period.normal
        return replace(
            normal,
            open=(now.open | opened) - closed,
            forming=(now.forming | started) - stopped,
            taps=now.taps if local.regulators else normal.taps,
            shunts_on=now.shunts_on if local.capacitors else normal.shunts_on,
        )


def known(names: Iterable[str], choices: Collection[str], kind: str) -> frozenset[str]:
    """The names in lower case. Raises ValueError for one that is not among the choices."""
    found = frozenset(str(name).lower() for name in ([names] if isinstance(names, str) else names))
    for name in sorted(name for name in found if name not in choices):
        raise ValueError(f'the feeder has no {kind} "{name}".{did_you_mean(name, choices)}')
    return found
