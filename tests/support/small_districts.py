"""A ring of five small substations, which `mpc` divides into areas.

Each has the feeders `a` and `b`, with a breaker `sw0` and three sections of a line and a load:

    bar --sw0-- l0 --sw1-- l1 --sw2-- l2

A tie joins the ends of `a` and `b`, and another the middle of `b` to the end of the next `a`.
"""

import random

SUBSTATIONS, SECTION_KW = 5, 300
LINES = [f"line.s{s}{f}_l{k}" for s in range(SUBSTATIONS) for f in "ab" for k in range(3)]


def script(backbone=False, regulators=False, amps=400, rng=None):
    """With a `backbone`, one source feeds all. A section draws about 14 A."""
    rows = ["new circuit.d bus1=hv0 basekv=69 pu=1.02 mvasc3=900 mvasc1=900"]
    rows.append(f"new linecode.oh units=km r1=0.3 x1=0.4 r0=0.6 x0=1.2 normamps={amps}")
    ties = []
    for s in range(SUBSTATIONS):
        high = f"in{s}" if backbone else f"hv{s}"
        if backbone:
            rows.append(f"new line.in{s} bus1=hv0 bus2=in{s} r1=0.5 x1=1 r0=1 x0=3 normamps=600")
        elif s:
            rows.append(f"new vsource.s{s} bus1=hv{s} basekv=69 pu=1.02 mvasc3=900 mvasc1=900")
        rows.append(
            f"new transformer.t{s} buses=[{high} bar{s}] conns=[delta wye] kvs=[69 12.47]"
            " kvas=[6000 6000] xhl=6"
        )
        if regulators:
            rows.append(f"new regcontrol.t{s} transformer=t{s} winding=2 vreg=122 ptratio=60")
        for feeder in (f"s{s}a", f"s{s}b"):
            near = f"bar{s}"
            for k in range(3):
                kw, far = SECTION_KW * (rng.uniform(0.5, 1.5) if rng else 1), f"{feeder}_{k}"
                rows += [
                    f"new line.{feeder}_sw{k} bus1={near} bus2={far}x switch=yes",
                    f"new line.{feeder}_l{k} bus1={far}x bus2={far} linecode=oh length=1 units=km",
                    f"new load.{far} bus1={far} kv=12.47 kw={kw:.1f} pf=0.98",
                ]
                near = far
        ties.append((f"tie{s}", f"s{s}a_2", f"s{s}b_2"))
        ties.append((f"ring{s}", f"s{s}b_1", f"s{(s + 1) % SUBSTATIONS}a_2"))
    for name, one, other in ties:
        rows += [f"new line.{name} bus1={one} bus2={other} switch=yes", f"open line.{name} 1"]
    return "\n".join([*rows, "set voltagebases=[69 12.47]", "calcvoltagebases", ""])


def scenario(folder, events, area_nodes=60, keys=None, **kind):
    (file := folder / "district.dss").write_text(script(**kind))
    return {
        "feeder": str(file),
        "duration": "4h",
        "step": "1h",
        "events": events,
        "controller": {"area_nodes": area_nodes},
        **(keys or {}),
    }


def storm(seed, folder, area_nodes=60):
    """Four faults and their repairs, with limits that bind and complications by the seed."""
    rng = random.Random(seed)
    lines = rng.sample(LINES, 4)
    events = [{"at": f"{k // 3}h", "fault": line} for k, line in enumerate(lines)]
    events += [{"at": f"{rng.choice([2, 3])}h", "repair": line} for line in lines]
    keys = {
        "duration": "6h",
        "switches": rng.choice([{}, {"remote_time": "1min"}, {"manual": "all"}]),
        "regulators": {"control": rng.choice(["local", "controller"])},
        "loads": {
            "profile": "rts-summer-weekday",
            "shedding": rng.choice(["none", "none", "breaker", "continuous"]),
            "cold_pickup": {"peak": rng.choice([1, 1.3])},
        },
        "start": "10:00",
    }
    if rng.random() < 0.4:
        der = {"kind": rng.choice(["diesel", "battery"]), "kw": 500, "forming": True}
        der |= {"kwh": 900} if der["kind"] == "battery" else {}
        keys["ders"] = [{"name": "own", "bus": lines[0][5:].replace("_l", "_")[:-1] + "2", **der}]
    kind = {"backbone": seed % 2 == 1, "regulators": seed % 3 == 0, "amps": rng.choice([70, 90])}
    return scenario(folder, events, area_nodes, keys, rng=rng, **kind)
