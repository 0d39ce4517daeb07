"""Writes a small unbalanced 12.47 kV network from a seed, as a utility's file might have it."""

from __future__ import annotations

import random
from collections.abc import Iterator
from itertools import combinations

_HEAD = """Clear
New Circuit.made_up bus1=sub basekv=12.47 pu={pu} mvasc3=250 mvasc1=250
New LineCode.main nphases=3 units=km rmatrix=[0.28|0.1 0.29|0.095 0.098 0.285]
~ xmatrix=[0.67|0.31 0.65|0.24 0.26 0.66] cmatrix=[0|0 0|0 0 0]
~ normamps={amperes} emergamps={emergency}
New LineCode.tap nphases=1 units=km rmatrix=[0.83] xmatrix=[0.84] cmatrix=[0] normamps=140"""
_BAND = "vminpu=0.7 vmaxpu=1.3"


def made_up_feeder(seed: int) -> str:
    """Two or three feeders of two to four switched sections each, with ties between them."""
    rng = random.Random(f"feeder {seed}")
    amperes, pu = rng.choice([250, 300, 340]), rng.choice([1.02, 1.03, 1.04])
    lines = [_HEAD.format(pu=pu, amperes=amperes, emergency=round(1.3 * amperes))]
    feeders = [[f"{name}{k}" for k in range(rng.randint(2, 4))] for name in "abc"]
    feeders = feeders[: rng.randint(2, 3)]
    regulated = rng.choice([None, *(sections[1] for sections in feeders)])
    for sections in feeders:
        for before, bus in zip(["sub", *sections], sections, strict=False):
            lines += _section(rng, before, bus, bus == regulated)
    pairs = [(a, b) for x, y in combinations(feeders, 2) for a in x[1:] for b in y[1:]]
    for k, (near, far) in enumerate(rng.sample(pairs, min(len(pairs), rng.randint(1, 3)))):
        lines += [f"New Line.tie{k} bus1={near} bus2={far} switch=yes", f"Open Line.tie{k} 1"]
    return "\n".join([*lines, "Set voltagebases=[12.47 0.48]", "CalcVoltageBases", ""])


def _section(rng: random.Random, before: str, bus: str, regulated: bool) -> Iterator[str]:
    head, phase = f"{bus}h", rng.randint(1, 3)
    yield f"New Line.sw_{bus} bus1={before} bus2={head} switch=yes"
    if regulated:
        for k in (1, 2, 3):
            yield (
                f"New Transformer.reg{k} phases=1 bank=reg buses=[{head}.{k} {bus}r.{k}] "
                "kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.01 %loadloss=0.001"
            )
            yield f"New RegControl.reg{k} transformer=reg{k} winding=2 vreg=123 band=2 ptratio=60"
        head = f"{bus}r"
    yield f"New Line.l_{bus} bus1={head} bus2={bus} linecode=main length={rng.uniform(1, 2.6):.2f}"
    yield (
        f"New Load.p_{bus} bus1={bus} kv=12.47 kw={rng.randint(150, 700)} pf=0.92 "
        f"model={rng.choice([1, 1, 2, 5])} conn={rng.choice(['wye', 'delta'])} {_BAND}"
    )
    yield f"New Line.t_{bus} phases=1 bus1={bus}.{phase} bus2={bus}x.{phase} linecode=tap"
    yield (
        f"New Load.q_{bus} phases=1 bus1={bus}x.{phase} kv=7.2 kw={rng.randint(40, 200)} pf=0.93 "
        f"{_BAND}"
    )
    if rng.random() < 0.4:
        yield from _service(rng, bus)
    if rng.random() < 0.3:
        yield f"New Capacitor.c_{bus} bus1={bus} kv=12.47 kvar={rng.choice([300, 600, 1200])}"
        if rng.random() < 0.7:
            yield (
                f"New CapControl.c_{bus} capacitor=c_{bus} element=line.l_{bus} terminal=2 "
                "type=voltage ptratio=60 on=119 off=125"
            )


def _service(rng: random.Random, bus: str) -> Iterator[str]:
    """A transformer with one load, or with two of which one has a switch."""
    kva, share = rng.choice([150, 300, 500]), rng.uniform(0.4, 0.8)
    yield (
        f"New Transformer.x_{bus} phases=3 buses=[{bus} {bus}v] conns=[wye wye] "
        f"kvs=[12.47 0.48] kvas=[{kva} {kva}] xhl=2.5 %loadloss=1"
    )
    buses = [f"{bus}v", f"{bus}w"][: rng.choice([1, 1, 2])]
    if len(buses) == 2:
        yield f"New Line.sw_{bus}w bus1={bus}v bus2={bus}w switch=yes"
    for at in buses:
        kw = kva * share / len(buses)
        yield f"New Load.s_{at} bus1={at} kv=0.48 kw={kw:.0f} pf=0.95 {_BAND}"
