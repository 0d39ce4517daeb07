"""The weighted energy that is lost until all the work is done, and when each load is back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from ...feeders_dss.typing import Floats
from .supply import SupplyModel

Toggle = tuple[float, int]
"""A minute, and the bits of a state that change then."""

FULL = 0.999
"""The share of its demand from which a load counts as restored."""


class Losses:
    """Adds up the loss over the minutes at which the milestones come. Milestone k sets bit k.

    Loads are grouped by their block and by what their lateral needs. The supply of the blocks is
    kept for each state, since most changes of a plan leave most of its states as they are.
    """

    def __init__(
        self, supply: SupplyModel, milestones: int, clock: tuple[Floats, Floats], now_min: float
    ) -> None:
        """`clock` has minutes of the run, and for each the hours of full demand up to it."""
        self.supply, self._clock, self._now_min = supply, clock, now_min
        groups: dict[tuple[int, int], int] = {}
        pairs = zip(supply.load_block.tolist(), supply.load_needs, strict=True)
        self._load_group = np.array([groups.setdefault(pair, len(groups)) for pair in pairs], int)
        self._block = np.array([block for block, _ in groups], int)
        self._value_kw = np.bincount(self._load_group, supply.value_kw, len(groups))
        # The last of the times is now, which stands for a lateral that needs nothing.
        needed = [[milestones, *_set_bits(bits)] for _, bits in groups]
        self._needed = np.array([k for own in needed for k in own], int)
        self._firsts = np.cumsum([0, *map(len, needed[:-1])])
        self._has_laterals = len(self._needed) > len(groups)
        self._on_trunk = [k for k in range(milestones) if supply.relevant >> k & 1]
        self._served: dict[int, Floats] = {}
        self._lost_kw: dict[int, float] = {}
        self._rough: set[int] = set()
        """The states that were judged when the supply model had no work to spare."""

    def kwh(self, times_min: Sequence[float], toggles: Sequence[Toggle] = ()) -> float:
        """The weighted energy that is lost from now until the end of the clock."""
        starts_min, states = self._states(times_min, toggles)
        hours = np.interp([*starts_min, math.inf], *self._clock)
        self.supply.work += 15 + len(times_min) + len(states)
        if not self._has_laterals:
            return float((hours[1:] - hours[:-1]) @ [self._loss_kw(state) for state in states])
        self.supply.work += 40 + len(states) * len(self._block) // 100
        ready_h = np.interp(self._ready_min(times_min), *self._clock)
        served_h = (hours[1:, None] - np.maximum(hours[:-1, None], ready_h)).clip(0)
        served_h *= [self._shares(state) for state in states]
        return float((hours[-1] - hours[0] - served_h.sum(axis=0)) @ self._value_kw)

    def review(self, times_min: Sequence[float], toggles: Sequence[Toggle], work: int) -> None:
        """Judges the states on the way thoroughly, earliest first, with this much spare work."""
        self.supply.spare_work = work
        for state in self._states(times_min, toggles)[1]:
            if state in self._rough and self.supply.spare_work > 0:
                self._rough.remove(state)
                del self._served[state]
                self._lost_kw.pop(state, None)
            self._shares(state)

    def cautious(self) -> Losses:
        """The losses if ties carry less by as much as the supply model can be wrong."""
        other = copy(self)
        other.supply = self.supply.cautious()
        other._served, other._lost_kw, other._rough = {}, {}, set()
        return other

    def served_kw(
        self, times_min: Sequence[float], toggles: Sequence[Toggle], at_min: Floats, bits: int = 0
    ) -> Floats:
        """The weighted load with supply at these minutes, if `bits` were set all the time."""
        starts_min, states = self._states(times_min, toggles)
        current = np.searchsorted(starts_min, at_min + 1e-6) - 1
        shares = np.array([self._shares(states[k] | bits) for k in current])
        ready = self._ready_min(times_min) <= at_min[:, None] + 1e-6
        return np.asarray((shares * ready) @ self._value_kw)

    def restored_min(self, times_min: Sequence[float], toggles: Sequence[Toggle] = ()) -> Floats:
        """The minute from which each load has full supply for good; infinite if it never has."""
        starts_min, states = self._states(times_min, toggles)
        lacks = np.array([self._shares(state) for state in states]) < FULL
        ends_min = np.array([*starts_min[1:], math.inf])
        back_min = np.where(lacks, ends_min[:, None], self._now_min).max(axis=0)
        return np.asarray(np.maximum(back_min, self._ready_min(times_min))[self._load_group])

    def _states(
        self, times_min: Sequence[float], toggles: Sequence[Toggle]
    ) -> tuple[list[float], list[int]]:
        """The minutes at which the trunk's state changes, and the state from each."""
        starts_min, states = [self._now_min], [0]
        for at_min, bits in sorted([*((times_min[k], 1 << k) for k in self._on_trunk), *toggles]):
            if at_min <= starts_min[-1]:
                states[-1] ^= bits
            elif at_min < math.inf:
                starts_min.append(at_min)
                states.append(states[-1] ^ bits)
        return starts_min, states

    def _ready_min(self, times_min: Sequence[float]) -> Floats:
        times = np.array([*times_min, self._now_min])
        return np.maximum.reduceat(times[self._needed], self._firsts)

    def _shares(self, state: int) -> Floats:
        if (shares := self._served.get(state)) is None:
            if self.supply.spare_work <= 0:
                self._rough.add(state)
            shares = self._served[state] = self.supply.shares(state)[self._block]
        return shares

    def _loss_kw(self, state: int) -> float:
        if (lost_kw := self._lost_kw.get(state)) is None:
            lost_kw = self._lost_kw[state] = float((1 - self._shares(state)) @ self._value_kw)
        return lost_kw


def _set_bits(bits: int) -> list[int]:
    found = []
    while bits:
        found.append(bits.bit_length() - 1)
        bits ^= 1 << found[-1]
    return found
