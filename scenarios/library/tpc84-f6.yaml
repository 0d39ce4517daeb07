# Scenario F6 of the study that docs/benders.md describes, with its limits, generators and times.
# Ratings, profiles, critical loads and the sizes of PV and wind are assumptions.
format: 1
description: A fault at the head of feeder A of the Taiwan system, where only two loads have breakers.
feeder: tpc84
start: "09:00"
duration: 11h
step: 1h

limits:
  vmin_pu: 0.917
  vmax_pu: 1.05
  ratings_a: {l1: 250, l11: 250, l15: 250, l25: 250, l30: 250, l43: 250,
              l47: 250, l56: 250, l65: 250, l73: 250, l77: 250}  # the head of each feeder

switches:  # the ties, the feeder breakers, and each switch that the study names
  operable: [declared, a-1, b-11, c-15, d-25, e-30, f-43,
             1-2, 3-4, 5-6, 6-7, 11-12, 12-13, 30-31, 33-34, 35-36, 38-39, 38-41, 44-45]
  manual: all
  manual_time: 30min
  transfer_time: 0min  # the study counts no interruption for a transfer

loads:
  shedding: breaker
  sheddable: ["4", "6"]
  profile: rts-summer-weekday
  weights: {"4": 100, "6": 100, "18": 100, "45": 100}

ders:
  - {name: dg7, kind: diesel, bus: "7", kw: 2800, kva: 3000}
  - {name: dg39, kind: diesel, bus: "39", kw: 2800, kva: 3000}
  - {name: dg59, kind: diesel, bus: "59", kw: 800, kva: 1000}
  - {name: dg80, kind: diesel, bus: "80", kw: 2800, kva: 3000}
  - {name: pv28, kind: pv, bus: "28", kw: 500, power_factor: 1}
  - {name: wind45, kind: wind, bus: "45", kw: 500, power_factor: 1}

events:
  - {at: 0min, trip: a-1}
  - {at: 0min, trip: 1-2}

controller: {strategy: mcb, horizon: 11h, time_limit: 2min, max_rounds: 1000}
