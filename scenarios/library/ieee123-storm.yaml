# The equipment is that of ieee123-tornado. The storm, the crews and their times are assumptions.
# Each seed gives another track, wind and damage.
format: 1
description: A random windstorm breaks lines of the IEEE 123-node feeder, and two crews mend them.
feeder: ieee123
start: "06:00"
duration: 7h
step: 30min
seed: 1

limits:
  vmin_pu: 0.95
  vmax_pu: 1.05
  sources_kva: {source: 5000}

switches:
  operable: [13-152, 18-135, 60-160, 97-197, 151-300]
  add:  # each as 500 ft of the feeder's overhead line
    - {between: 56-95, r_ohm: 0.029, x_ohm: 0.059}
    - {between: 83-95, r_ohm: 0.029, x_ohm: 0.059}
    - {between: 49-250, r_ohm: 0.029, x_ohm: 0.059}

capacitors: {switchable: all}  # 600 kvar at bus 83 is more than one diesel can absorb

loads:
  shedding: continuous
  profile: rts-summer-weekday
  weights: {"48": 5, "65": 5, "76": 5}  # the three largest customers count as critical

ders:
  - {name: diesel21, kind: diesel, bus: "21", kva: 500, forming: true}
  - {name: diesel64, kind: diesel, bus: "64", kva: 500, forming: true}
  - {name: diesel108, kind: diesel, bus: "108", kva: 500, forming: true}
  - {name: pv35, kind: pv, bus: "35", kva: 300}
  - {name: pv78, kind: pv, bus: "78", kva: 300}
  - {name: wind48, kind: wind, bus: "48", kva: 400}
  - {name: wind95, kind: wind, bus: "95", kva: 400}
  - {name: battery47, kind: battery, bus: "47", kw: 200, kwh: 600, soc: 0.9, min_soc: 0.1}
  - {name: battery62, kind: battery, bus: "62", kw: 200, kwh: 600, soc: 0.9, min_soc: 0.1}
  - {name: battery86, kind: battery, bus: "86", kw: 200, kwh: 600, soc: 0.9, min_soc: 0.1}

hazards:
  - kind: hurricane
    at: [45min, 1h15min]
    duration: 4h
    heading_deg: [0, 90]
    offset_m: [-15000, 15000]
    speed_kmh: 60
    radius_m: 15000
    peak_wind_m_s: [44, 48.5]
    report_delay: [0min, 20min]

crews:
  count: 2
  start: 1h30min
  speed_kmh: 15
  clear_time: [15min, 30min]
  repair_time: [1h, 2h]
  estimate_error: 0.2

controller: {strategy: mpc, horizon: 4h}
