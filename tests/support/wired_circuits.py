"""Two feeders and a tie, with transformers, connections and ratings as utilities write them.

Feeder A runs s, a0, a1, a2, a voltage changer, r, a3. Feeder B runs from a step-down to b0, b1, b2.
"""

import random

PHASES = (1, 2, 3)
JUMPERS = (
    "Line.{} phases=1 r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0",
    "Line.{} phases=1 switch=yes",
    "Reactor.{} phases=1 r=1e-4 x=1e-4",
    "Reactor.{} phases=1 r=1e-6 x=0",
)
WINDINGS = "phases=1 xhl=1 %loadloss=0.4"


def each_phase(text):
    """The text for phases 1 to 3, where {k} is the phase and {n} is that plus 3."""
    return "\n".join(text.format(k=k, n=k + 3) for k in PHASES)


def changers(jumper=JUMPERS[0], kva=150):
    """Ways from a2 to r, by name."""

    def jump(name, one, other):
        return f"New {jumper.format(name)} bus1={one} bus2={other}\n"

    def unit(buses, kvs="7.2 0.18", name="t{k}"):
        return f"New Transformer.{name} {WINDINGS} buses=[{buses}] kvs=[{kvs}] kvas=[{kva} {kva}]\n"

    booster = unit("a2.{k}.0 a2.{n}.{k}")
    return {
        "line": "New Line.t1 bus1=a2 bus2=r linecode=wire length=0.1",
        "booster": each_phase(booster + jump("j{k}", "a2.{n}", "r.{k}")),
        "booster_and_line": each_phase(booster) + "New Line.j bus1=a2.4.5.6 bus2=r linecode=wire",
        "bucking": each_phase(unit("a2.{k}.0 a2.{k}.{n}") + jump("j{k}", "r.{k}", "a2.{n}")),
        "series_at_the_load": each_phase(
            unit("a2.{k}.0 r.{k}.{n}") + jump("j{k}", "a2.{k}", "r.{n}")
        ),
        "series_on_its_own_bus": each_phase(
            unit("a2.{k}.0 x{k}.1.2")
            + jump("i{k}", "a2.{k}", "x{k}.2")
            + jump("j{k}", "x{k}.1", "r.{k}")
        ),
        "each_winding_on_its_own_bus": each_phase(
            unit("p{k}.1.0 x{k}.1.2")
            + jump("h{k}", "a2.{k}", "p{k}.1")
            + jump("i{k}", "a2.{k}", "x{k}.2")
            + jump("j{k}", "x{k}.1", "r.{k}")
        ),
        "two_cores": each_phase(
            unit("a2.{k}.0 e.{k}.0", "7.2 2.4", "e{k}")
            + unit("e.{k}.0 a2.{n}.{k}", "2.4 0.18")
            + jump("j{k}", "a2.{n}", "r.{k}")
        ),
        "open_delta": unit("a2.1.2 a2.4.1", "12.47 0.2", "t1")
        + unit("a2.3.2 a2.5.3", "12.47 0.2", "t3")
        + "New Line.j bus1=a2.4.2.5 bus2=r linecode=wire length=0.01",
        "regulator": each_phase(
            jump("i{k}", "a2.{k}", "x{k}.2")
            + unit("x{k}.1.0 x{k}.1.2", "7.2 0.72")
            + "~ wdg=2 maxtap=1 mintap=-1 tap=0 numtaps=32\n"
            + jump("j{k}", "x{k}.1", "r.{k}")
            + "New RegControl.t{k} transformer=t{k} winding=2 bus=x{k}.1 vreg=124.5 band=1.6 "
            + "ptratio=60 maxtapchange=1"
        ),
    }


def step_downs(kva=2500):
    """Ways from h, at 24.9 kV, to b0, by name."""
    auto = f"New AutoTrans.d buses=[h b0] conns=[s w] kvs=[24.9 12.47] kvas=[{kva} {kva}] xhx=3"
    size = f"{WINDINGS} kvs=[7.176 7.2] kvas=[{kva / 6} {kva / 6}]"
    strap = "r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0"
    return {
        "two_windings": f"New Transformer.d buses=[h b0] kvs=[24.9 12.47] kvas=[{kva} {kva}] xhl=3",
        "autotrans": auto,
        "autotrans_with_taps": f"{auto} taps=[1 0.9]\n"
        "New RegControl.d transformer=d winding=2 vreg=122 band=2 ptratio=60",
        "strapped": each_phase("New Transformer.d{k} buses=[h.{k}.{n} b0.{k}.0] " + size)
        + f"\nNew Line.strap bus1=h.4.5.6 bus2=b0 {strap}",
        "on_one_bus": each_phase("New Transformer.d{k} buses=[h.{k}.{n} h.{n}.0] " + size)
        + f"\nNew Line.strap bus1=h.4.5.6 bus2=b0 {strap}",
    }


_STUB = "New Line.x bus1=iso bus2=stub linecode=wire length=0.1\n"
_SMALL = "kvs=[12.47 0.48] kvas=[30 30] xhl=3 %noloadloss=0.5"
_CABLE = "r1=0.6 x1=0.2 r0=0.9 x0=0.3 length=0.3"
ODDITIES = {
    "none": "",
    "opposite_phases": f"""New Line.west phases=1 bus1=a3.2 bus2=w.2 {_CABLE}
        New Line.east phases=1 bus1=a3.1 bus2=e1.1 {_CABLE}
        New Line.on phases=1 bus1=e1.1 bus2=e2.1 {_CABLE}
        New Line.both phases=2 bus1=w.1.2 bus2=e2.1.2 {_CABLE}
        New Load.wa phases=1 bus1=w.1 kv=7.2 kw=50
        New Load.eb phases=1 bus1=e2.2 kv=7.2 kw=30
        New Transformer.w phases=1 buses=[w.1.2 low.1.0] kvs=[12.47 0.277] kvas=[50 50]
        New Load.low phases=1 bus1=low.1 kv=0.277 kw=10""",
    "phases_on_higher_nodes": """New Line.six bus1=a3 bus2=pole.4.5.6 linecode=wire
        New Line.back bus1=pole.4.5.6 bus2=end linecode=wire
        New Load.end bus1=end kv=12.47 kw=40""",
    "dead_delta_on_one_phase": "New Line.o phases=1 bus1=a3.1 bus2=iso.1 switch=yes\n"
    f"Open Line.o 1\n{_STUB}New Transformer.x buses=[stub low] conns=[delta wye] {_SMALL}",
    "wye_on_one_phase": f"New Line.o phases=1 bus1=a3.1 bus2=stub.1 {_CABLE}\n"
    f"New Transformer.x buses=[stub low] {_SMALL}\nNew Load.low phases=1 bus1=low.1 kv=0.277 kw=4",
    "load_on_a_missing_phase": f"New Line.o phases=1 bus1=a3.1 bus2=stub.1 {_CABLE}\n"
    "New Load.half phases=1 bus1=stub.1.2 conn=delta kv=12.47 kw=4",
    "cut_off": f"{_STUB}New Load.lost bus1=stub kv=12.47 kw=9",
}


def ratings(amps):
    """Ways to give line.b these amperes, by name."""
    code = "New Linecode.rated r1=0.3 x1=0.4 r0=0.7 x0=1.3"
    seasons = f"Edit Line.b normamps=900 seasons=3 ratings=[800 {amps} 10]"
    signal = "New XYCurve.when npts=2 xarray=[0 24] yarray=[1 1]"
    return {
        "edit": f"Edit Line.b normamps={amps}",
        "assignment": f"Line.b.normamps=({amps / 2} 2 *)",
        "batch": f"BatchEdit Line.^b$ normamps={amps}",
        "line_code": f"{code} normamps={amps}\nEdit Line.b linecode=rated",
        "batch_on_codes": f"{code}\nBatchEdit Linecode.rat normamps={amps}\nLine.b.linecode=rated",
        "code_like_another": f"{code} normamps={amps}\nNew Linecode.copy like=rated\n"
        "Edit Line.b linecode=copy",
        "code_then_impedance": f"{code} normamps={amps}\nEdit Line.b linecode=rated r1=0.31",
        "share_of_emergency": f"Edit Line.b emergamps={2 * amps}\nSet %normal=50",
        "season": f"{seasons}\n{signal}\nSet SeasonRating=yes SeasonSignal=when",
    }


def two_feeders(*parts):
    """The script, with a changer, a step-down and whatever else."""
    return "\n".join(
        [
            "New Circuit.wired bus1=s basekv=12.47 pu=1.02 mvasc3=300 mvasc1=300",
            "New Vsource.high bus1=h basekv=24.9 pu=1.02 mvasc3=300 mvasc1=300",
            "New Linecode.wire r1=0.3 x1=0.4 r0=0.7 x0=1.3 c1=9 c0=4",
            "New Line.breaker_a bus1=s bus2=a0 switch=yes",
            "New Line.a bus1=a0 bus2=a1 linecode=wire length=2",
            "New Line.middle bus1=a1 bus2=a2 switch=yes",
            "New Line.tail bus1=r bus2=a3 linecode=wire",
            "New Line.breaker_b bus1=b0 bus2=b1 switch=yes",
            "New Line.b bus1=b1 bus2=b2 linecode=wire",
            "New Line.tie bus1=a3 bus2=b2 switch=yes",
            "New Load.a1 bus1=a1 kv=12.47 kw=200 pf=0.95",
            "New Load.a2 bus1=a2 kv=12.47 kw=300 pf=0.95",
            "New Load.a3 bus1=a3 kv=12.47 kw=400 pf=0.95",
            "New Load.b2 phases=1 bus1=b2.2 kv=7.2 kw=100 pf=0.95",
            *parts,
            "BatchEdit Load..* vminpu=0.7 vmaxpu=1.3",
            "Open Line.tie 1",
            "Set voltagebases=[24.9 12.47 4.16 0.48]\nCalcVoltageBases",
            "Set tolerance=1e-7 maxiterations=100 maxcontroliter=100\n",
        ]
    )


def wired_circuit(seed):
    """A script and the rating of its line.b. Ten seeds in a row use every part of every kind."""
    draw = random.Random(seed)
    amps = draw.choice((400, 400, 55, 250))
    kinds = changers(draw.choice(JUMPERS)), step_downs(), ODDITIES, ratings(amps)
    shifts = random.Random(seed // 10)
    parts = [[*kind.values()][(seed + shifts.randrange(10)) % len(kind)] for kind in kinds]
    return two_feeders(*parts), amps
