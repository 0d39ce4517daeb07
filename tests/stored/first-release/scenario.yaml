format: 1
name: stored
description: ''
feeder: feeder.dss
start: "08:00"
duration: 1h
step: 15min
seed: 0
limits:
  vmin_pu: 0.95
  vmax_pu: 1.05
  healthy_tolerance_pu: 0.005
  healthy_tolerance_loading: 0.02
  ratings_a: {}
  sources_kva: {}
switches:
  operable: declared
  add:
    - {between: [a2, b1], name: sw_a2_b1, phases: ABC, normally: open, r_ohm: 0.0001, x_ohm: 0.0001}
  synchronising: []
loads:
  shedding: breaker
  scale: 1.0
  profile: shop
  profiles: {}
  weights:
    a2: 3.0
ders:
  - {name: diesel, kind: diesel, bus: a4, phases: ABC, connection: wye, kw: 500.0, kva: 500.0, forming: true, voltage_pu: 1.0}
  - {name: store, kind: battery, bus: b2, phases: ABC, connection: wye, kw: 100.0, kva: 100.0, forming: false, kwh: 200.0, soc: 1.0, min_soc: 0.0, efficiency: 0.95}
profiles:
  shop:
    file: profile-shop.csv
    step: 12h
    normalise: false
forecast:
  error: 0.0
regulators:
  control: controller
capacitors:
  control: controller
  switchable: declared
events:
  - {at: 15min, fault: a1-a2, expected_repair: 45min}
  - {at: 45min, repair: a1-a2}
controller:
  strategy: mpc
  horizon: 6h
  formulation: cells
  solver: highs
  time_limit: 1min
  ac_check: true
  checker: opendss
  cross_check: false
  max_rounds: 40
  min_gain: 0.05
