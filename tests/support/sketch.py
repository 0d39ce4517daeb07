"""Small 12.47 kV feeders, written an element a line, for cases that can be worked out by hand."""

import math

import gridmend

KV = 12.47
PHASE_KV = KV / math.sqrt(3)
STRICT = {"emergency": {"vmin_pu": 0.95, "vmax_pu": 1.05, "loading": 1}}
"""Limits under which nothing is tolerated."""


def line(near, far, ohm=0.1, *, phases="123", name=None, extra=""):
    """A resistance without coupling. By default it is named for its buses, as in line.a_b."""
    nodes = "".join(f".{phase}" for phase in phases)
    return (
        f"New Line.{name or f'{near}_{far}'} phases={len(phases)} bus1={near}{nodes} "
        f"bus2={far}{nodes} {extra} r1={ohm} r0={ohm} x1=0 x0=0 c1=0 c0=0 length=1 units=none"
    )


def switch(near, far, ohm=0.001, *, extra="", **keys):
    return line(near, far, ohm, extra=f"switch=yes {extra}", **keys)


def tie(near, far, ohm=0.001, *, name=None, **keys):
    name = name or f"{near}_{far}"
    return f"{switch(near, far, ohm, name=name, **keys)}\nOpen Line.{name} 1"


def load(bus, kw, kvar=0, *, phases="123", name=None):
    return (
        f"New Load.{name or bus} phases={len(phases)} bus1={bus}.{'.'.join(phases)} "
        f"kv={PHASE_KV if len(phases) == 1 else KV} kw={kw} kvar={kvar} vminpu=0.7 vmaxpu=1.3"
    )


def regulator(near, far):
    """Holds 1 pu at `far` within 1/120, in 32 steps of 0.625 %."""
    return (
        f"New Transformer.reg phases=3 buses=({near} {far}) kvs=({KV} {KV}) kvas=(20000 20000) "
        "xhl=0.01 %loadloss=0.0001\n"
        "New RegControl.reg transformer=reg winding=2 vreg=120 band=2 ptratio=60"
    )


def diesel(bus, kw, name="diesel", **keys):
    return {"name": name, "kind": "diesel", "bus": bus, "kw": kw, "forming": True} | keys


def battery(bus, kw, kwh, **keys):
    return diesel(bus, kw, "battery", kind="battery", kwh=kwh, **keys)


def at(hour, **event):
    return {"at": f"{hour}h", **event}


def far_voltage_pu(kw, ohm):
    """At a balanced load of unity power factor behind a resistance: v (1 - v) = r p."""
    return (1 + math.sqrt(1 - 4 * ohm * kw / 1000 / KV**2)) / 2


def served_kw(plan):
    """By the bare name of each load that gets any."""
    rows = plan.loads[plan.loads["served_kw"] > 0]
    return dict(zip(rows["load"].str.removeprefix("load."), rows["served_kw"], strict=True))


def sheet(plan):
    return [operation for operation in plan.sheet["operation"] if operation]


class Sketch:
    """The elements hang on a stiff source of 1 pu at bus `s`. A step is an hour."""

    def __init__(self, folder, *elements):
        self.folder, self._runs = folder, 0
        self.script = "\n".join(
            [
                f"New Circuit.sketch bus1=s basekv={KV} pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001",
                *elements,
                f"Set voltagebases=[{KV} 4.16]\nCalcVoltageBases\n",
            ]
        )
        (folder / "sketch.dss").write_text(self.script)

    def scenario(self, *events, hours=1, **keys):
        feeder = str(self.folder / "sketch.dss")
        timing = {"duration": f"{hours}h", "step": "1h"}
        return {"feeder": feeder, "events": list(events), **timing, **keys}

    def plan(self, *events, **keys):
        return gridmend.plan(self.scenario(*events, **keys))

    def run(self, *events, **keys):
        self._runs += 1
        return gridmend.run(
            self.scenario(*events, **keys), self.folder / f"run{self._runs}", report=False
        )
