format: 1
name: stored
description: ''
feeder: feeder.dss
start: "10:00"
duration: 1h
step: 15min
seed: 0
limits:
  vmin_pu: 0.95
  vmax_pu: 1.05
  excuse_healthy: true
  healthy_tolerance_pu: 0.005
  healthy_tolerance_loading: 0.02
  emergency:
    vmin_pu: 0.91
    vmax_pu: 1.1
  ratings_a: {}
  sources_kva: {}
switches:
  operable: declared
  add: []
  lateral_fuses: false
  synchronising: []
  manual: [tie]
  remote_time: 0min
  manual_time: 10min
  times: {}
substations: []
loads:
  shedding: none
  sheddable: []
  scale: 1.0
  profile: constant
  profiles: {}
  weights:
    a4: 2.0
  customers: {}
  critical: []
  value_of_lost_load: 3.0
  values_of_lost_load: {}
  classes: {}
  cold_pickup:
    peak: 1.1
    build_up: 1h
    decay: 20min
ders:
  - {name: roof, kind: pv, bus: b2, phases: ABC, connection: wye, kw: 50.0, kva: 50.0, forming: false, profile: pv}
profiles: {}
forecast:
  error: 0.02
  independent: 0.0
  persistence: 0min
uncertainty:
  loads:
    low: 1.0
    high: 1.0
    bounds: {}
  pv:
    low: 1.0
    high: 1.0
    bounds: {}
regulators:
  control: controller
capacitors:
  control: controller
  switchable: declared
events:
  - {at: 15min, fault: a1-a2, expected_repair: 2h}
event_timing: step
event_files: []
geography:
  latitude_first: false
  coordinates: auto
  underground: []
  overhead: []
hazards: []
crews:
  count: 0
  start: 0min
  speed_kmh: 30.0
  cut_clear: true
  clear_time: 20min
  repair_time: 2h
  repair_times: {}
  order: load
  announce: true
  estimate_error: 0.0
controller:
  strategy: mpc
  horizon: 6h
  expected_outage: 4h
  foresight: false
  formulation: cells
  solver: highs
  time_limit: 1min
  prove: false
  ac_check: true
  checker: opendss
  cross_check: false
  max_rounds: 40
  min_gain: 0.05
  sequence: {}
  benders:
    gap: 0.005
    cuts: exact
    power_flow: cones
    cone_tolerance: 0.0001
    area: outage
  robust:
    hold_topology: true
    loss_error_pu: 0.001
    max_nodes: 3000
    igdt_restored: 0.8
    igdt_shortfall: 0.3
