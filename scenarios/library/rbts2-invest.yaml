# An example of `invest`, on case E of RBTS Bus 2:
#
#   gridmend invest rbts2-invest --budget 400000
#
# EVERY COST, VALUE AND STORM HERE IS AN EXAMPLE. Unit costs differ tenfold between utilities, so
# put in your own before you draw a conclusion. The rate of cables is that of the test system.
# They take 30 h to repair, so burying costs more energy in everyday faults than it saves in storms.
format: 1
description: Six investments in RBTS Bus 2 against faults and storms. All costs are examples.
feeder: rbts2
duration: 12h
step: 1h

switches:
  manual: [disconnect4, disconnect7, disconnect10, disconnect14, disconnect18, disconnect21,
    disconnect24, disconnect29, disconnect32, disconnect34, tie_b6_b8, tie_b12_b16]
  manual_time: 1h
  default_type: fuse  # the laterals; the first switch of each feeder is its breaker
  types: {disconnect4: disconnect, disconnect7: disconnect, disconnect10: disconnect,
    disconnect14: disconnect, disconnect18: disconnect, disconnect21: disconnect,
    disconnect24: disconnect, disconnect29: disconnect, disconnect32: disconnect,
    disconnect34: disconnect, tie_b6_b8: load_break, tie_b12_b16: load_break}

loads:
  value_of_lost_load: 3  # the homes
  values_of_lost_load: {business: 25}
  classes:
    business: [lp4, lp5, lp6, lp7, lp8, lp9, lp13, lp14, lp15, lp16, lp20, lp21, lp22]

reliability:
  rates:
    transformers: {repair: 10h}
    underground: {per_km_year: 0.04, repair: 30h}
  storms_per_year: 0.2

hazards:
  - {kind: hurricane, at: 1h, duration: 2h, heading_deg: [0, 90], offset_m: [-15000, 15000],
    speed_kmh: 60, radius_m: 15000, peak_wind_m_s: [42, 46.5]}

crews: {count: 2, start: 2h, repair_time: [1h, 3h]}

controller: {horizon: 2h}

investments:
  - {name: automate-west, cost: 100000, life_years: 20,
    automate: [disconnect4, disconnect7, disconnect10, disconnect14, tie_b6_b8]}
  - {name: recloser, cost: 45000, life_years: 20, reclosers: [disconnect29]}
  - {name: bury-head, cost: 330000, life_years: 40, underground: [s1, s12]}
  - {name: harden-east, cost: 90000, life_years: 40, harden: [s16, s18, s26, s29], strength: 1.2}
  - {name: new-tie, cost: 160000, life_years: 40,
    add: {switches.add: [{between: b7-b9, length_m: 1000, linecode: overhead}]}}
  - {name: third-crew, cost: 0, cost_per_year: 20000, add: {crews.count: 1}}
