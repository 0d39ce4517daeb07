# The 69-bus case of the robust restoration paper that docs/robust.md describes.
# Each generator is rated at 1.3 times its expected output, which is the top of its range.
format: 1
description: The 69-bus feeder loses line 13-14 while loads may be off by 35 % and generators by 30 %.
feeder: pge69-10kv
duration: 1h
step: 1h

limits: {vmin_pu: 0.9, vmax_pu: 1.1, excuse_healthy: false}
switches: {operable: all_lines}
loads: {shedding: continuous}

profiles:
  expected: {values: [0.76923077], step: 1h}
ders:
  - {name: dg19, kind: pv, bus: "19", kw: 195, power_factor: 0.9062, profile: expected}
  - {name: dg25, kind: pv, bus: "25", kw: 91, power_factor: 0.8682, profile: expected}
  - {name: dg32, kind: pv, bus: "32", kw: 52, power_factor: 0.8480, profile: expected}
  - {name: dg65, kind: pv, bus: "65", kw: 8.45, power_factor: 0.1604, profile: expected}
  - {name: dg45, kind: pv, bus: "45", kw: 130, power_factor: 0.8944, profile: expected}

uncertainty:
  loads: {low: 0.65, high: 1.35}
  pv: {low: 0.7, high: 1.3}

events:
  - {at: 0min, trip: 13-14}

controller: {strategy: rrom, time_limit: 5min}
