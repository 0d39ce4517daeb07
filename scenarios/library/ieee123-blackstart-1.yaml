# Case 1 of Chen, Ye, Chen and Wang, "Toward a MILP Modeling Framework for Distribution System
# Restoration": its switches, operating times, substations and doubled load.
# Assumed: stiff substations at 1 pu, no line ratings, capacitors that can be switched, and a
# substation regulator whose rating is doubled with the load.
format: 1
description: IEEE 123 at twice its load, restored from a blackout by five substations.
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

substations:
  - {name: "251", bus: "250"}
  - {name: "350", bus: "300"}
  - {name: "451", bus: "450"}
  - {name: "195", bus: "95"}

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

controller: {strategy: vts, horizon: 24h}
