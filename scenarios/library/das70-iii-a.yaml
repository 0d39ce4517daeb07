# Scenario III.a of the study that docs/benders.md describes, with its limits, generators and times.
# Ratings, profiles, the load level, critical loads and most switch sites are assumptions.
format: 1
description: The substation at bus 1 of the 70-node system fails.
feeder: das70
start: "09:00"
duration: 6h
step: 1h

limits:
  vmin_pu: 0.917
  vmax_pu: 1.05
  ratings_a: {1-2: 150, 1-16: 150, 70-30: 150, 70-51: 150}  # the head of each feeder

switches:  # the ties, each switch that the study names, and others to make up its 24
  operable: [declared, 3-4, 4-5, 6-7, 7-8, 8-9, 4-10, 11-12, 13-14, 14-15, 7-68,
             17-18, 19-20, 21-22, 17-23, 23-24, 25-26, 27-28, 28-29]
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
  - {at: 0min, trip: 1-2}
  - {at: 0min, trip: 1-16}

controller: {strategy: mcb, horizon: 6h, time_limit: 2min, max_rounds: 1000}
