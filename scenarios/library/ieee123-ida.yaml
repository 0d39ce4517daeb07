# The track is eleven fixes of AL092021 in HURDAT2, by NOAA's National Hurricane Center.
# The feeder's place, its equipment, the crews and the value of lost load are assumptions.
format: 1
description: Hurricane Ida (2021) passes the IEEE 123-node feeder, placed at New Orleans.
feeder: ieee123
date: 2021-08-29
time_zone: America/Chicago
start: "12:00"
duration: 30h
step: 1h
seed: 2  # the first that breaks a main line, and so leaves something to switch

geography:
  place: {lat: 29.95, lon: -90.1}

switches:
  operable: [13-152, 18-135, 60-160, 97-197, 151-300]
  lateral_fuses: true

capacitors: {switchable: all}

loads:
  shedding: continuous
  profile: rts-summer-weekday
  weights: {"48": 5, "65": 5, "76": 5}  # the three largest customers count as critical
  value_of_lost_load: 10

ders:
  - {name: diesel64, kind: diesel, bus: "64", kva: 500, forming: true}

hazards:
  - {kind: hurricane, file: ieee123-ida.txt}

crews: {count: 2, repair_time: [1h, 3h]}

controller: {strategy: mpc, horizon: 2h}
