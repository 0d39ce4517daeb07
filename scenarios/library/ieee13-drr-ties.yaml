# ieee13-drr, changed so that its two ties compete, as the paper behind drr describes.
# The way to each is rated 220 A. That through 680 is the better at the forecast, but it also
# carries the largest load and both PV plants. 692-675 is no switch, so one tie must take all.
# The PV bounds come from gridmend fit-pv, on the made-up history of benchmarks/papers/synthetic_pv.py.
format: 1
description: Two ties compete to restore the IEEE 13-node feeder, and one shares its way with PV.
feeder: ieee13
start: "13:00"
duration: 2h
step: 1h

limits:
  excuse_healthy: false
  ratings_a: {632-670: 220, 632-633: 220}

switches:
  operable: [632-633, 632-645, 670-671, 671-680, 671-684, 671-692]
  add:  # each as half a mile of configuration 602
    - {between: 633-692, r_ohm: 0.3, x_ohm: 0.38}
    - {between: 680-675, r_ohm: 0.3, x_ohm: 0.38}

loads:
  shedding: continuous
  profile: outage
  weights: {"692": 5}  # the only weighted load in the outage area
profiles:
  outage: {values: [0.785, 0.697], step: 1h}

ders:
  - {name: pv611, kind: pv, bus: "611", kw: 515.8, power_factor: 0.85}
  - {name: pv652, kind: pv, bus: "652", kw: 515.8, power_factor: 0.85}

uncertainty:
  loads: {low: 0.7, high: 1.3}
  pv: {model: synthetic-pv.json}

events:
  - {at: 0min, trip: 671-692, expected_repair: 2h}

controller: {strategy: drr, horizon: 2h}
