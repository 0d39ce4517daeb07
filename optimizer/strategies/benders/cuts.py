"""What the master learns from a cluster: while it is fed like this, so much stays unserved.

Each cut has an `escape`, which is zero in the configurations that it speaks of, else one or more:

    optimality:   unserved(cluster) >= bound (1 - escape)
    feasibility:  escape >= 1
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...builders.topology import carries
from ...solvers.rows import weighted
from .clusters import Cluster
from .master import BendersMaster
from .subproblem import ClusterSubproblem

Escape = Callable[[BendersMaster, Cluster], Any]


def add_cut(master: BendersMaster, solved: ClusterSubproblem, escape: Escape) -> None:
    """Adds a feasibility cut if the cluster has no safe state, and else an optimality cut."""
    if np.isinf(solved.bound_kwh):
        master.model.rules.add(escape(master, solved.cluster) >= 1)
    elif solved.bound_kwh > master.outage.tie_kwh:
        bound, unserved = solved.bound_kwh / master.model.unit_kwh, master.model.unserved
        master.model.rules.add(
            unserved(solved.loads) >= bound * (1 - escape(master, solved.cluster))
        )


def any_change(master: BendersMaster, cluster: Cluster) -> Any:
    """The `escape` that counts every difference from the cluster, so the cut holds for it alone."""
    period_model, touching = master.period_model, master.outage.touching(cluster.buses)
    near = [s for s in period_model.problem.switches if touching[s]]
    terms = [
        term for s in near for term in carries(period_model, s, -1 if cluster.branches[s] else 1)
    ]
    used = int(cluster.branches[near].sum())
    return used + 1 - period_model.block.forms[cluster.source] + weighted(terms)


def split_or_new_source(master: BendersMaster, cluster: Cluster) -> Any:
    """The paper's (13) and (14): the cluster falls apart, or gains a line that brings power.

    It takes no account of another tree among the same buses, or of a generator further away.
    """
    period_model, outage, problem = master.period_model, master.outage, master.period_model.problem
    cells, network = problem.cells, problem.network
    own = {*cells.of_bus[cluster.buses].tolist(), cells.of_source(cluster.source)}
    healthy = set(cells.of_bus[~outage.area].tolist())
    giving = healthy | {
        *cells.of_bus[network.der_bus].tolist(),
        *map(cells.of_source, network.grid_forming_sources),
    }
    touching, terms = outage.touching(cluster.buses), []
    for s, switch in problem.switches.items():
        outside = set(switch.cells) - own
        if cluster.branches[s] or not (outside or healthy.intersection(switch.cells)):
            terms += carries(period_model, s, -1)
        elif touching[s] and (outside & giving or not outside):
            terms += carries(period_model, s)
    return len(own) - period_model.block.forms[cluster.source] + weighted(terms)
