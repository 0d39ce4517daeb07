"""Somebody else's mosaik world, with a simulator that sends values and one that notes them."""

import asyncio
from collections import defaultdict
from contextlib import contextmanager

import mosaik
import mosaik_api_v3

from gridmend.cosim.world import _cancel_tasks

STEP_S = 900
QUIET = {"feeder": "tiny", "duration": "2h"}


class Script(mosaik_api_v3.Simulator):
    """Each entity sends its `values`, one a step, and then repeats the last."""

    def __init__(self):
        model = {"public": True, "params": ["values"], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Values": model}})
        self.values = {}

    def init(self, sid, time_resolution):
        self.ticks = round(STEP_S / time_resolution)
        return self.meta

    def create(self, num, model, values):
        self.values[eid := str(len(self.values))] = values
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = time // self.ticks
        return time + self.ticks

    def get_data(self, outputs):
        return {eid: {"value": v[min(self.now, len(v) - 1)]} for eid, v in self.values.items()}


class Notes(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Notes": model}})

    def init(self, sid, time_resolution, seen):
        self.seen = seen
        return self.meta

    def create(self, num, model):
        return [{"eid": "notes", "type": model}]

    def step(self, time, inputs, max_advance):
        self.seen["time"].append(time)
        for attribute, sent in inputs["notes"].items():
            for source, value in sent.items():
                self.seen[source.partition(".")[2], attribute].append(value)


class Bench:
    def __init__(self, world, scenario):
        self.world, self.scenario, self.seen = world, scenario, defaultdict(list)
        self._script, self._notes = (
            world.start("Script"),
            world.start("Notes", seen=self.seen).Notes(),
        )

    def start(self, name, **params):
        return self.world.start(name, **{"scenario": self.scenario} | params)

    def plant(self, *, controller=False, injector=False, homes=False):
        with self.world.group():
            grid = self.start("Plant").Grid(controlled=controller)
            self.parts = {entity.eid: entity for entity in (grid, *grid.children)}
            if controller:
                self.parts["Controller"] = entity = self.start("Controller").Controller()
                self.world.connect(grid, entity, "measurements")
                self.world.connect(entity, grid, "commands", weak=True)
            if homes:
                self.parts["Households"] = entity = self.start("Households").Households()
                self.world.connect(entity, grid, "offers")
                self.world.connect(grid, entity, "supply", weak=True)
        if injector:
            self.world.connect(self.start("Injector").Injector(), grid, "events")

    def send(self, eid, attribute, *values):
        self.world.connect(
            self._script.Values(values=values), self.parts[eid], ("value", attribute)
        )

    def watch(self, eid, *attributes):
        self.world.connect(self.parts[eid], self._notes, *attributes)

    def run(self, steps):
        try:
            self.world.run(round(steps * STEP_S / self.world.time_resolution), print_progress=False)
        except Exception:
            _cancel_tasks(self.world.loop)
            raise
        return self.seen


@contextmanager
def bench(scenario=QUIET, starters=None, **options):
    names = ("Plant", "Injector", "Controller", "Channel", "Households", "Recorder", "Remote")
    simulators = {name: {"python": f"gridmend.simulators:{name}"} for name in names}
    simulators |= {name: {"python": f"worlds:{name}"} for name in ("Script", "Notes")}
    with mosaik.World(
        simulators | (starters or {}),
        {"start_timeout": 300},
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=asyncio.new_event_loop(),
        **options,
    ) as world:
        yield Bench(world, scenario)
