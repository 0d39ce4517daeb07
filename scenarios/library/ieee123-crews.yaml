# The storm, the equipment, the crews and their times are assumptions.
# Each seed gives another track, wind and damage.
format: 1
description: Crews, mutual aid and a mobile generator restore the IEEE 123-node feeder after a storm.
feeder: ieee123
start: "06:00"
duration: 20h
step: 30min
seed: 1

switches:
  operable: [13-152, 18-135, 60-160, 97-197, 151-300]
  manual: [97-197, 151-300]
  manual_time: 10min

capacitors: {switchable: all}

loads:
  shedding: continuous
  profile: rts-summer-weekday
  weights: {"48": 5, "65": 5, "76": 5}  # the three largest customers count as critical

hazards:
  - kind: hurricane
    at: [45min, 1h15min]
    duration: 4h
    heading_deg: [0, 90]
    offset_m: [-15000, 15000]
    speed_kmh: 60
    radius_m: 15000
    peak_wind_m_s: [46, 49]
    report_delay: [0min, 20min]

crews:
  count: 1
  groups: [{count: 2, depot: "97", start: 6h}]  # mutual aid
  order: planned
  switching: true
  shift: 10h
  rest: 8h
  speed_kmh: 15
  max_wind_m_s: 25
  clear_time: [15min, 30min]
  repair_time: [1h, 3h]
  estimate_error: 0.2

mobile_generators:
  - {name: truck, kw: 500, kva: 625, sites: [76, 48, 65], connect_time: 45min, fuel_kwh: 5000}

controller: {strategy: mpc, horizon: 1h}
