"""Costs that draw a plan to the normal state, as far as a hook allows."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from ..builders.costs import TAP_STEP, switching_to_come
from ..builders.period import PeriodBlock
from ..solvers.rows import Rows, weighted

_SWITCH, _SWITCH_WHILE_DAMAGED = 4.0, 0.6
"""The cost of a switch out of its normal position, in operations, without and with damage.

The first outweighs moving a switch now and again later, and is less than any load. The second moves
none, but prefers a normally closed switch to a tie.
"""
_TAP, _CAPACITOR = 3 * TAP_STEP, 0.15
"""The costs of a tap and a capacitor off normal: three times what moving one costs."""
_BATTERY_KWH = 0.01
"""The price of a battery's kWh off its normal dispatch, as a share of the least load's worth.

It is three times the reward for stored energy.
"""


def switches_off_normal(period_model: PeriodBlock, returning: bool) -> Any:
    price = _SWITCH if returning else _SWITCH_WHILE_DAMAGED
    return price * switching_to_come(
        period_model, period_model.problem.topology_of(period_model.period.normal)
    )


def settings_off_normal(period_model: PeriodBlock) -> Any:
    """The cost sum(price * |setting - normal|) of taps, capacitors and batteries' power."""
    block, problem, normal = period_model.block, period_model.problem, period_model.period.normal
    least_kw = problem.scope.weights.min(initial=1.0) * problem.base_kva / problem.operation_kw
    pulls = [(tap, normal.taps[r], _TAP) for r, tap in block.tap.items()]
    pulls += [(on, normal.shunts_on[k], _CAPACITOR) for k, on in block.shunt_on.items()]
    pulls += [
        (block.der_p[d], normal.der_kva[d].real / problem.base_kva, _BATTERY_KWH * least_kw)
        for d in block.stored
    ]
    block.off_normal = pyo.Var(range(len(pulls)), within=pyo.NonNegativeReals)
    with Rows(block, "off_normal") as rows:
        for away, (setting, wanted, _) in zip(block.off_normal.values(), pulls, strict=True):
            for sign in (1, -1):
                rows.at_most([(sign, setting), (-1, away)], sign * float(wanted))
    return weighted((price, block.off_normal[k]) for k, (_, _, price) in enumerate(pulls))
