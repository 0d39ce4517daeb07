"""gridmend's controller runs a plant of your own: pandapower's 33-bus feeder, with a line out."""

import mosaik
import mosaik_api_v3
import pandapower as pp
import pandapower.networks

net = pandapower.networks.case33bw()
net.line["name"] = [f"l{k}" for k in net.line.index]
for k in [*net.line.index[~net.line["in_service"]], 0, 5, 24]:  # the ties, and three more switches
    pp.create_switch(net, net.line["from_bus"][k], k, "l", closed=net.line["in_service"][k])
net.line["in_service"] = True
SWITCHES = {f"line.l{line}": k for k, line in net.switch["element"].items()}
BROKEN, BREAKS_S = 13, 900
SCENARIO = {"feeder": net, "duration": "30min", "limits": {"vmin_pu": 0.9}}
SCENARIO["communication"] = {"metered": 0}  # only the source has a meter


class Plant(mosaik_api_v3.Simulator):
    """A plant whose switches obey at once. Devices report as each step begins, and when asked."""

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": ["commands", "measurements"]}
        model |= {"trigger": ["commands"], "non-persistent": ["measurements"]}
        super().__init__({"type": "hybrid", "models": {"Plant": model}})
        self.sequence, self.orders, self.scanned_s = 0, {}, None

    def create(self, num: int, model: str) -> list:
        return [{"eid": "plant", "type": model}]

    def step(self, time: int, inputs: dict, max_advance: int) -> int:
        sent = inputs.get("plant", {}).get("commands", {})
        commands = [command for batch in sent.values() for command in batch]
        for command in commands:
            name = command["device"]
            if command.get("order", 0) > self.orders.get(name, 0):
                self.orders[name] = command["order"]
                if "closed" in command:
                    net.switch.loc[SWITCHES[name], "closed"] = command["closed"]
        net.line.loc[BROKEN, "in_service"] = time < BREAKS_S
        pp.runpp(net, numba=False)
        asked = [(command["device"], command["sequence"]) for command in commands]
        if time % 900 == 0 and time != self.scanned_s:
            self.scanned_s = time
            asked += [(name, None) for name in ("desk", "vsource.source", *SWITCHES)]
        self.telemetry = [self.report(name, answers, time) for name, answers in asked]
        return time - time % 900 + 900

    def report(self, name: str, answers: int | None, time: int) -> dict:
        self.sequence += 1
        message = {"version": 1, "device": name, "sequence": self.sequence, "time_s": time}
        message |= {"answers": answers, "order": self.orders.get(name)}
        if name in SWITCHES:
            return message | {"closed": bool(net.switch["closed"][SWITCHES[name]])}
        if name == "desk":
            out = [f"line.l{k}" for k in net.line.index[~net.line["in_service"]]]
            return message | {"damage": {"tripped": out}, "open": out}
        p_kw, q_kvar = net.res_ext_grid.iloc[0] * 1000 / 3
        return message | {"forming": True, "p_kw": [p_kw] * 3, "q_kvar": [q_kvar] * 3}

    def get_data(self, outputs: dict) -> dict:
        return {"plant": {"measurements": self.telemetry}}


SIMULATORS = {
    "Plant": {"python": f"{__name__}:Plant"},
    "Controller": {"python": "gridmend.simulators:Controller"},
}

with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
    with world.group():
        plant = world.start("Plant").Plant()
        controller = world.start("Controller", scenario=SCENARIO).Controller()
    world.connect(plant, controller, "measurements")
    world.connect(controller, plant, "commands", weak=True)
    world.run(until=1800, print_progress=False)

closed = [name for name, k in SWITCHES.items() if net.switch["closed"][k]]
print(f"Closed: {', '.join(closed)}")
print(f"{net.res_load['p_mw'].sum():.3f} MW are served, at {net.res_bus['vm_pu'].min():.3f} pu.")
