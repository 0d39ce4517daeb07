# The tornado and the crews are assumptions. Each seed gives another track.
format: 1
description: A tornado on a random track breaks lines of the IEEE 123-node feeder.
feeder: ieee123
start: "06:00"
duration: 4h
step: 30min
seed: 1
loads: {shedding: continuous}

hazards:
  - kind: tornado
    at: 20min
    heading_deg: [20, 70]
    offset_m: [-400, 400]
    peak_wind_m_s: [50, 56]

crews: {count: 2, repair_time: [45min, 1h30min]}
