# After the large case of the dynamic robust restoration paper that docs/robust.md describes.
# The line and the load profile give the outage of its Table V. Its numbering could not be
# recovered, so the places of the switches, PV and weighted loads, and three ties, are assumptions.
format: 1
description: The IEEE 123-node feeder loses switch 60-160 for four hours, with uncertain loads and PV.
feeder: ieee123
start: "16:00"
duration: 4h
step: 1h

switches:
  operable: [  # the two ties of the feeder, and 46 sections
    151-300, 54-94,
    1-7, 7-8, 8-13, 13-18, 18-21, 21-23, 23-25, 25-28, 28-29, 29-30, 18-135, 35-40,
    40-42, 42-44, 44-47, 47-49, 49-50, 50-51, 13-152, 52-53, 53-54, 54-55, 55-56, 54-57,
    57-60, 60-62, 60-160, 67-72, 67-97, 72-76, 76-77, 76-86, 77-78, 78-80, 80-81, 81-82,
    86-87, 87-89, 89-91, 91-93, 93-95, 97-98, 97-197, 101-105, 105-108, 108-300,
  ]
  add:  # each as 500 ft of the feeder's overhead line
    - {between: 56-95, r_ohm: 0.029, x_ohm: 0.059}
    - {between: 83-95, r_ohm: 0.029, x_ohm: 0.059}
    - {between: 49-250, r_ohm: 0.029, x_ohm: 0.059}

loads:
  shedding: continuous
  profile: outage
  weights: {  # the paper's numbers, where ieee123 has a load there
    "4": 10, "9": 10, "10": 10, "12": 10, "24": 10, "43": 10, "63": 10, "92": 10, "104": 10,
    "113": 10, "5": 5, "11": 5, "16": 5, "50": 5, "59": 5, "75": 5, "88": 5, "96": 5, "103": 5,
    "112": 5,
  }
profiles:
  outage: {values: [0.787, 0.82, 1, 0.951], step: 1h}

ders:
  - {name: pv25, kind: pv, bus: "25", phases: A, kw: 515.8, power_factor: 0.85}
  - {name: pv47, kind: pv, bus: "47", phases: B, kw: 515.8, power_factor: 0.85}
  - {name: pv64, kind: pv, bus: "64", phases: C, kw: 515.8, power_factor: 0.85}
  - {name: pv78, kind: pv, bus: "78", phases: A, kw: 515.8, power_factor: 0.85}
  - {name: pv89, kind: pv, bus: "89", phases: B, kw: 515.8, power_factor: 0.85}
  - {name: pv105, kind: pv, bus: "105", phases: C, kw: 515.8, power_factor: 0.85}

uncertainty:
  loads: {low: 0.7, high: 1.3}
  pv: {low: 0.7, high: 1.3}

events:
  - {at: 0min, trip: 60-160, expected_repair: 4h}

controller: {strategy: drr, horizon: 4h, time_limit: 5min}
