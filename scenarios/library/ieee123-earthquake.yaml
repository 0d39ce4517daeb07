# The earthquake and the crews are assumptions.
format: 1
description: An earthquake shakes the IEEE 123-node feeder; crews mend the main line first.
feeder: ieee123
start: "06:00"
duration: 4h
step: 30min
seed: 1
loads: {shedding: continuous}

hazards:
  - {kind: earthquake, at: 30min, bus: "60", pga_g: 0.55, report_delay: [0min, 45min]}

crews:
  count: 2
  repair_time: 1h
  order: [149-1, 1-7, 7-8, 8-13, 152-52, 52-53, 53-54, 54-57, 57-60]
