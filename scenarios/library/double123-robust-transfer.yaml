# double123-robust with an outage on which rrom and drom differ. Of ten lines that were tried, it
# is the smallest outage whose plan for the forecast loses load in the worst case.
format: 1
description: A tied 123-bus feeder loses line 44-47, and one tie is enough only at the forecast.
feeder: double123
duration: 1h
step: 1h

limits: {vmin_pu: 0.95, vmax_pu: 1.05, excuse_healthy: false}
switches: {operable: all_lines}
loads: {shedding: continuous}

profiles:
  expected: {values: [0.76923077], step: 1h}
ders:
  - {name: dg30a, kind: pv, bus: 30a, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg49a, kind: pv, bus: 49a, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg66a, kind: pv, bus: 66a, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg95a, kind: pv, bus: 95a, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg114a, kind: pv, bus: 114a, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg30b, kind: pv, bus: 30b, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg49b, kind: pv, bus: 49b, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg66b, kind: pv, bus: 66b, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg95b, kind: pv, bus: 95b, kw: 130, power_factor: 0.9, profile: expected}
  - {name: dg114b, kind: pv, bus: 114b, kw: 130, power_factor: 0.9, profile: expected}

uncertainty:
  loads: {low: 0.65, high: 1.35}
  pv: {low: 0.7, high: 1.3}

events:
  - {at: 0min, trip: 44a-47a}

controller:
  strategy: rrom
  time_limit: 5min
  robust: {max_nodes: 10000}  # the default ends this search before its bounds meet
