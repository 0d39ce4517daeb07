# The flood is made up. Its areas are in the feeder's drawing units.
format: 1
description: A flood rises over the south-east of the IEEE 123-node feeder.
feeder: ieee123
start: "06:00"
duration: 4h
step: 30min
seed: 1
loads: {shedding: continuous}

hazards:
  - {kind: flood, file: ieee123-flood.geojson}

crews: {count: 1, start: 1h30min, repair_time: 1h}
