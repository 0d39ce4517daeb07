"""Small feeders with rates of failure, whose years can be worked out by hand."""

TWO_FEEDERS = """
New Circuit.two bus1=sub basekv=12.47 pu=1.02 mvasc3=500 mvasc1=500
New LineCode.oh nphases=3 units=km r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0
New Line.brk_a bus1=sub bus2=a0 switch=yes
New Line.a1 bus1=a0 bus2=a1 linecode=oh length=2 units=km faultrate=0.1 pctperm=100 repair=4
New Line.s1 bus1=a1 bus2=a1x switch=yes
New Line.a2 bus1=a1x bus2=a2 linecode=oh length=1 units=km faultrate=0.1 pctperm=100 repair=4
New Line.s2 bus1=a2 bus2=a2x switch=yes
New Line.a3 bus1=a2x bus2=a3 linecode=oh length=3 units=km faultrate=0.1 pctperm=100 repair=4
New Line.brk_b bus1=sub bus2=b0 switch=yes
New Line.b1 bus1=b0 bus2=b1 linecode=oh length=1 units=km faultrate=0
New Line.tie bus1=b1 bus2=a3 switch=yes
Open Line.tie 1
New Load.a1 bus1=a1 kv=12.47 kw=100 pf=1 numcust=10
New Load.a2 bus1=a2 kv=12.47 kw=400 pf=1 numcust=30
New Load.a3 bus1=a3 kv=12.47 kw=200 pf=1 numcust=20
New Load.b1 bus1=b1 kv=12.47 kw=300 pf=1 numcust=40
Set voltagebases=[12.47]
CalcVoltageBases
SetBusXY sub x=0 y=0
SetBusXY a0 x=0 y=0
SetBusXY a1 x=2 y=0
SetBusXY a1x x=2 y=0
SetBusXY a2 x=3 y=0
SetBusXY a2x x=3 y=0
SetBusXY a3 x=6 y=0
SetBusXY b0 x=0 y=0
SetBusXY b1 x=0 y=1
"""
"""Lines a1, a2 and a3 fail 0.2, 0.1 and 0.3 times a year, for 4 h each time."""


def two_feeders(folder, more="", **keys):
    """A scenario of that feeder, whose three switches take a crew an hour."""
    (folder / "two.dss").write_text(TWO_FEEDERS + more)
    switches = {"manual": ["s1", "s2", "tie"], "manual_time": "1h", "default_type": "load_break"}
    scenario = {"feeder": str(folder / "two.dss"), "duration": "6h", "step": "1h"}
    scenario["controller"] = {"horizon": "0min"}
    return scenario | {"switches": switches, "loads": {"value_of_lost_load": 10}} | keys
