# Case 3 of Chen, Ye, Chen and Wang, "Toward a MILP Modeling Framework for Distribution System
# Restoration": its switches, operating times, generators and doubled load.
# Assumed: stiff substations at 1 pu, no line ratings, capacitors that can be switched, and a
# substation regulator whose rating is doubled with the load.
format: 1
description: IEEE 123 at twice its load, restored from a blackout by one substation and six generators.
feeder: ieee123
duration: 1h
step: 5min
blackout: 0min

limits:
  vmin_pu: 0.95
  vmax_pu: 1.05
  excuse_healthy: false
  ratings_a: {transformer.reg1a: 1530}
loads: {scale: 2}
capacitors: {switchable: all}

switches:
  operable: [150r-149, 1-7, 13-18, 23-25, 76-77, 87-89, 13-152, 18-135, 60-160, 97-197, 54-94, 151-300]
  remote_time: 1min
  times:
    1-7: 8min
    13-18: 10min
    23-25: 12min
    76-77: 14min
    87-89: 16min
    18-135: 18min
    54-94: 20min
    151-300: 22min

ders:  # each kva covers the corner of the published kW and kvar limits
  - {name: dg18, kind: diesel, bus: "18", kw: 1000, min_kw: 100, kvar: 800, kva: 1281}
  - {name: dg25, kind: diesel, bus: "25", kw: 80, min_kw: 8, kvar: 60, kva: 100}
  - {name: dg47, kind: diesel, bus: "47", kw: 100, min_kw: 10, kvar: 50, kva: 112}
  - {name: dg60, kind: diesel, bus: "60", kw: 120, min_kw: 12, kvar: 90, kva: 150}
  - {name: dg77, kind: diesel, bus: "77", kw: 800, min_kw: 80, kvar: 300, kva: 855}
  - {name: dg105, kind: diesel, bus: "105", kw: 60, min_kw: 6, kvar: 30, kva: 68}

controller: {strategy: vts, horizon: 24h}
