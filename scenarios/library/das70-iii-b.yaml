# Scenario III.b of the study that docs/benders.md describes, with its limits, generators and times.
# Ratings, profiles, the load level, critical loads and most switch sites are assumptions.
format: 1
description: The substation at bus 70 of the 70-node system fails.
feeder: das70
start: "09:00"
duration: 6h
step: 1h

limits:
  vmin_pu: 0.917
  vmax_pu: 1.05
  ratings_a: {1-2: 150, 1-16: 150, 70-30: 150, 70-51: 150}  # the head of each feeder

switches:  # the ties, each switch that the study names, and others to make up its 27
  operable: [declared, 31-32, 32-33, 34-35, 35-36, 37-38, 32-39, 40-41, 41-42, 42-43, 40-44,
             35-47, 48-49, 52-53, 52-57, 54-55, 55-61, 59-60, 61-62, 62-63, 62-65, 63-64]
  manual: all
  manual_time: 30min
  transfer_time: 0min  # the study counts no interruption for a transfer

loads:
  shedding: breaker
  scale: 0.7  # at which the healthy feeder keeps to 0.917 pu
  profile: rts-summer-weekday
  weights: {"12": 100, "21": 100, "36": 100, "57": 100}

ders:
  - {name: dg68, kind: diesel, bus: "68", kw: 600}
  - {name: pv46, kind: pv, bus: "46", kw: 600, power_factor: 1}
  - {name: pv47, kind: pv, bus: "47", kw: 600, power_factor: 1}
  - {name: pv61, kind: pv, bus: "61", kw: 800, power_factor: 1}

events:
  - {at: 0min, trip: 70-30}
  - {at: 0min, trip: 70-51}

controller: {strategy: mcb, horizon: 6h, time_limit: 2min, max_rounds: 1000}
