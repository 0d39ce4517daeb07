"""A link of your own in place of gridmend's Channel: a slow radio that is jammed for a while."""

import mosaik
import mosaik_api_v3

import gridmend

DELAY_S, JAMMED_S = 2, range(900, 920)
WAYS = ["measurements", "commands"]


class Radio(mosaik_api_v3.Simulator):
    """Passes each message on two seconds later, but none in the 20 seconds after the fault."""

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": WAYS}
        super().__init__({"type": "event-based", "models": {"Radio": model}})
        self.on_the_way = []

    def create(self, num: int, model: str) -> list:
        return [{"eid": "radio", "type": model}]

    def step(self, time: int, inputs: dict, max_advance: int) -> int | None:
        for way, senders in inputs.get("radio", {}).items():
            if time not in JAMMED_S:
                self.on_the_way += [(time + DELAY_S, way, batch) for batch in senders.values()]
        self.arrived = {way: batch for due, way, batch in self.on_the_way if due == time}
        self.on_the_way = [entry for entry in self.on_the_way if entry[0] > time]
        return min((due for due, _, _ in self.on_the_way), default=None)

    def get_data(self, outputs: dict) -> dict:
        return {"radio": self.arrived}


SIMULATORS = {
    name: {"python": f"gridmend.simulators:{name}"}
    for name in ("Injector", "Plant", "Controller", "Recorder")
} | {"Radio": {"python": f"{__name__}:Radio"}}
CASE = {"scenario": "tiny", "overrides": {"communication": {}}}

with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
    injector = world.start("Injector", **CASE).Injector()
    with world.group():
        grid = world.start("Plant", **CASE).Grid(controlled=True)
        radio = world.start("Radio").Radio()
        controller = world.start("Controller", **CASE).Controller()
    recorder = world.start("Recorder", **CASE).Recorder()
    world.connect(injector, grid, "events")
    world.connect(grid, radio, "measurements")
    world.connect(radio, controller, "measurements")
    world.connect(controller, radio, "commands", weak=True)
    world.connect(radio, grid, "commands", weak=True)
    world.connect(grid, recorder, "record")
    world.connect(controller, recorder, "decision")
    world.run(until=2 * 3600, print_progress=False)

run = gridmend.open_run(recorder.extra_info["folder"])
print(run.actions[["at_min", "by", "action", "element"]])
print(f"{run.summary.messages_lost} of {run.summary.messages_sent} messages were lost.")
print(f"The report is {run.folder / 'report.html'}")
