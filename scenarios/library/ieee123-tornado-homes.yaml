# ieee123-tornado with the study's 350 households, 197 of them flexible: see docs/households.md.
# The paper gives no data for the homes, so the defaults stand for them. Their air conditioning,
# PV and batteries come on top of the feeder's loads.
format: 1
description: The tornado on the IEEE 123-node feeder, with 350 households, 197 of them flexible.
feeder: ieee123
start: "06:00"
duration: 6h
step: 15min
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

households: {count: 350, flexible: 197}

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

events:
  - {at: 0min, trip: 67-97}
  - {at: 0min, trip: 67-72}
  - {at: 0min, trip: 57-60}
  - {at: 45min, trip: 52-152}
  - {at: 45min, trip: 101-197}
  - {at: 1h45min, repair: 57-60}
  - {at: 2h15min, trip: 13-18}
  - {at: 3h30min, repair: 67-97}  # the paper prints 97-98, which never tripped
  - {at: 3h30min, repair: 67-72}
  - {at: 5h15min, repair: 52-152}
  - {at: 5h15min, repair: 101-197}

controller: {strategy: mpc, horizon: 6h}
