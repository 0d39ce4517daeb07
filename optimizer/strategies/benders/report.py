"""The facts and tables of a plan."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....feeders_dss.grid.network import Network
from ....feeders_dss.operation.limits import Period
from ....feeders_dss.operation.solution import Solution
from .outage import OutageProblem
from .search import BendersState, Restoration

Row = dict[str, Any]


def facts(search: BendersState, plan: Restoration, bound_caveat: str | None) -> Row:
    """The aims that the plan reaches, and what is proven of it. See docs/benders.md."""
    outage, problem = search.outage, search.outage.problem
    lower_kwh = min(search.lower_kwh, plan.unserved_kwh)
    moved = problem.topology_of(plan.states[0]).closed ^ problem.present.closed
    operated = [s for s in moved if problem.switches[s].operable]
    unserved_kwh = outage.demand_kwh * (1 - _served(outage, plan))
    cone_gaps = [schedule.cone_gap for _, schedule in plan.parts if schedule.cone_gap is not None]
    # The search counts load that has supply a little more; the reported energies do not.
    any_supplied = outage.value_kwh[:, problem.served_now > 0].any()
    surcharge = problem.scope.min_gain if any_supplied else 0.0
    gap = round((plan.unserved_kwh - lower_kwh) / max(plan.unserved_kwh, outage.tie_kwh), 6)
    proven = bool(bound_caveat is None and lower_kwh >= search.wanted_kwh)
    area = "the whole feeder" if outage.area.all() else "the outage area"
    if bound_caveat:
        optimality = "unknown"
    elif proven:
        optimality = f"best to within {gap:.1%}, of the plans that switch and shed within {area}"
    else:
        optimality = f"the search ended early; a better plan in {area} could save up to {gap:.1%}"
    coupled = [cluster.source for cluster, _ in plan.parts if cluster.feeders > 1]
    found = {
        "plan": "new",
        "restorative_period_h": sum(period.hours for period in outage.periods),
        "unserved_kwh": float(unserved_kwh.sum()),
        "weighted_unserved_kwh": float(unserved_kwh.sum(axis=0) @ problem.scope.weights),
        "switching_min": float(problem.scope.times.operating_min[operated].sum()),
        "loss_kwh": plan.loss_kwh if plan.verdicts else None,
        "lower_bound_kwh": lower_kwh / (1 + surcharge),
        "gap": gap,
        "bound": f"no proof: {bound_caveat}" if bound_caveat else f"valid for {area}",
        "proven": proven,
        "optimality": optimality,
        "power_flow": "cones" if outage.conic else "linear",
        "cone_gap": max(cone_gaps, default=None),
        "coupled_at": ", ".join(coupled) or None,
        "clusters_met": len(search.subproblems),
        "clusters_remembered": search.remembered,
        "notice": search.notice or None,
    }
    return {name: value for name, value in found.items() if value is not None}


def tables(search: BendersState, plan: Restoration) -> dict[str, list[Row]]:
    """The plan's periods, breakers, set-points and clusters, and the log of the bounds."""
    outage = search.outage
    return {
        "periods": list(_periods(outage, plan)),
        "load_breakers": list(_breakers(outage, plan)),
        "set_points": list(_set_points(outage, plan)),
        "clusters": list(_clusters(outage, plan)),
        "bounds": search.log,
    }


def margins(ac: Solution, period: Period) -> Row:
    """The least room to a voltage limit and to a rating, and where each is."""
    network, limits = ac.supply.network, period.limits
    room_pu = np.minimum(ac.v_pu - limits.vmin_pu, limits.vmax_pu - ac.v_pu)
    room_pu = np.where(ac.supply.nodes, room_pu, np.inf)
    ratings_a, room_a = _ratings_a(network), np.full(len(ac.loading), np.inf)
    rated = (ac.loading > 0) & (ratings_a > 0)
    room_a[rated] = (limits.loading - ac.loading)[rated] * ratings_a[rated]
    found = dict.fromkeys(("voltage_margin_pu", "bus", "current_margin_a", "line"))
    if np.isfinite(room_pu).any():
        bus = network.bus_names[network.node_bus[room_pu.argmin()]]
        found.update(voltage_margin_pu=float(room_pu.min()), bus=bus)
    if np.isfinite(room_a).any():
        line = network.branches[network.inlet_branch[room_a.argmin()]].name
        found.update(current_margin_a=float(room_a.min()), line=line)
    return found


def _ratings_a(network: Network) -> Any:
    by_branch = [max(e.rating_a or 0.0 for e in branch.elements) for branch in network.branches]
    return np.array(by_branch)[network.inlet_branch]


def _served(outage: OutageProblem, plan: Restoration) -> Any:
    supplied = outage.problem.network.supply(plan.states[0]).loads
    return np.array([state.pickup * supplied for state in plan.states])


def _time(outage: OutageProblem, t: int) -> str:
    return outage.setup.case.clock(outage.situation.step + outage.steps[t][0])


def _periods(outage: OutageProblem, plan: Restoration) -> Iterator[Row]:
    unserved_kwh = (outage.demand_kwh * (1 - _served(outage, plan))).sum(axis=1)
    for t, period in enumerate(outage.periods):
        ac = plan.verdicts[t].solution if plan.verdicts else None
        row = {"time": _time(outage, t), "unserved_kw": float(unserved_kwh[t] / period.hours)}
        yield row | (margins(ac, period) if ac else {})


def _breakers(outage: OutageProblem, plan: Restoration) -> Iterator[Row]:
    """The loads with supply that are not served in full from the start."""
    network, served = outage.problem.network, _served(outage, plan)
    for load in np.flatnonzero(network.supply(plan.states[0]).loads & (served[0] < 1)):
        closed = np.flatnonzero(served[:, load] == 1)
        yield {
            "load": network.feeder.loads[load].name,
            "served_in_full_from": _time(outage, closed[0]) if len(closed) else "never",
        }


def _set_points(outage: OutageProblem, plan: Restoration) -> Iterator[Row]:
    for t, state in enumerate(plan.states):
        ac = plan.verdicts[t].solution if plan.verdicts else None
        for der, kva in zip(
            outage.problem.feeder.ders, (ac or state).der_kva.tolist(), strict=True
        ):
            yield {"time": _time(outage, t), "der": der.name, "p_kw": kva.real, "q_kvar": kva.imag}


def _clusters(outage: OutageProblem, plan: Restoration) -> Iterator[Row]:
    for cluster, schedule in plan.parts:
        if restored := int((cluster.buses & outage.area).sum()):
            yield {
                "cluster": cluster.name,
                "feeders": cluster.feeders,
                "outage_buses": restored,
                "weighted_unserved_kwh": schedule.unserved_kwh,
            }
