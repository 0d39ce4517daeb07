# The fire is made up. Its areas are in the feeder's drawing units.
format: 1
description: A wildfire spreads into the north-west of the IEEE 123-node feeder.
feeder: ieee123
start: "06:00"
duration: 4h
step: 30min
seed: 1
loads: {shedding: continuous}

hazards:
  - {kind: wildfire, at: 30min, file: ieee123-wildfire.geojson}

crews: {count: 2, start: 2h, repair_time: 1h}
