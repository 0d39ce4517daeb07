# The sizes, the tanks and the weights are assumptions. docs/islands.md goes through the case.
format: 1
description: Three days without the grid on IEEE 123; two islands ration fuel, charge and sun.
feeder: ieee123
start: "18:00"
duration: 78h
step: 2h

switches:
  operable: [13-152, 18-135, 60-160, 97-197, 151-300]
capacitors: {switchable: all}

loads:
  shedding: continuous
  profile: rts-summer-weekday
  weights: {"48": 20, "47": 5, "76": 10}  # a hospital, a shelter and a waterworks

ders:
  - {name: diesel48, kind: diesel, bus: "48", kw: 450, kva: 560, forming: true,
     fuel_kwh: 20000, idle_fuel_kw: 50}
  - {name: battery47, kind: battery, bus: "47", kw: 450, kva: 560, kwh: 1500, min_soc: 0.1,
     forming: true}
  - {name: pv49, kind: pv, bus: "49", kw: 500}
  - {name: diesel76, kind: diesel, bus: "76", kw: 400, kva: 500, phase_kva: 220, forming: true,
     fuel_kwh: 6000, idle_fuel_kw: 40, expected_refuel: [36h]}
  - {name: battery77, kind: battery, bus: "77", kw: 400, kva: 500, phase_kva: 220, kwh: 1200,
     min_soc: 0.1, forming: true}
  - {name: pv78, kind: pv, bus: "78", kw: 600}

events:
  - {at: 0min, trip: source, expected_repair: 3d}
  - {at: 0min, fault: 52-53, expected_repair: 3d}
  - {at: 0min, trip: 151-300, expected_repair: 3d}
  - {at: 36h, refuel: der.diesel76}
  - {at: 3d, repair: source}
  - {at: 3d, repair: 52-53}
  - {at: 3d, repair: 151-300}
