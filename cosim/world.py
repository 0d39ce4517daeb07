"""Wires the simulators together and lets mosaik run them."""

from __future__ import annotations

import asyncio
import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import mosaik

from ..feeders_dss.grid.network import Network
from ..feeders_dss.opendss.circuit import Circuit
from ..scenarios.case import Case
from .common.circuit_pool import CircuitPool, is_district
from .link.devices import ticks_in_step, uses_link
from .remote.proxy import Places
from .remote.serve import SIMULATORS
from .results.totals import RunTotals
from .simulators.crews import has_field_work
from .simulators.packing import Loaded

_SIMULATORS = {
    name: {"python": f"{__package__}.{where}"}
    for name, where in {
        **SIMULATORS,
        "recorder": "simulators.basic:RecorderSimulator",
        "remote": "remote.proxy:RemoteSimulator",
    }.items()
}


def simulate(
    case: Case,
    network: Network,
    recorder: RunTotals,
    on_step: Callable[[int], None],
    places: Places = None,
) -> None:
    # A notebook has a running event loop, beside which mosaik's cannot start. That loop is set
    # aside for the run, since OpenDSS can crash when it is called from a second thread.
    outer = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        _simulate(case, network, recorder, on_step, places)
    finally:
        asyncio._set_running_loop(outer)
    if is_district(network):
        gc.collect()  # frees the engines of the simulators before a report needs its own


def _simulate(
    case: Case,
    network: Network,
    recorder: RunTotals,
    on_step: Callable[[int], None],
    places: Places = None,
) -> None:
    with mosaik.World(
        _SIMULATORS,
        time_resolution=60 * case.scenario.step_min / ticks_in_step(case),
        cache=False,
        max_loop_iterations=sys.maxsize,  # each event within a step is one more round
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=asyncio.new_event_loop(),
    ) as world:
        loaded = Loaded(case, network, CircuitPool(share=True) if is_district(network) else Circuit)

        def start(name: str) -> Any:
            if places and name in places:
                return world.start(
                    "remote", name, simulator=name, address=places[name], scenario=loaded
                )
            return world.start(name, name, scenario=loaded)

        injector = start("injector").Injector()
        with world.group():
            grid = start("plant").Grid(controlled=True, children=False)
            controller = start("controller").Controller()
            channel = start("channel").Channel() if uses_link(case) else None
            homes = case.homes and start("households").Households()
            crews = has_field_work(case) and start("crews").Crews()
        log = start("recorder").Recorder(recorder=recorder, on_step=on_step)
        world.connect(crews or injector, grid, "events")
        for sender, receiver in pairwise(filter(None, (grid, channel, controller))):
            world.connect(sender, receiver, "measurements")
            world.connect(receiver, sender, "commands", weak=True)
        world.connect(crews or injector, log, ("all_events" if crews else "events", "events"))
        world.connect(grid, log, "record")
        world.connect(controller, log, "decision")
        if crews:
            world.connect(injector, crews, "damage")
            world.connect(crews, grid, "work")
            world.connect(crews, controller, "status")
            world.connect(controller, crews, "orders", weak=True)
        if homes:
            world.connect(homes, grid, "offers")
            world.connect(grid, homes, "supply", weak=True)
            world.connect(homes, log, "homes")
        try:
            world.run(until=case.steps * ticks_in_step(case), print_progress=False)
        finally:
            _cancel_tasks(world.loop)


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """Cancels the simulators that still wait in mosaik's loop after Ctrl-C or an error."""
    while tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        # A task that passes Ctrl-C on to another stops the loop once more.
        with suppress(KeyboardInterrupt):
            loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
