# Case A of Allan et al., IEEE Trans. Power Systems 6(2), 1991: disconnects, fuses and ties, with
# overhead lines and repaired transformers. The feeder's file has the rates. Case E replaces its
# transformers instead:
#
#   gridmend reliability rbts2
#   gridmend reliability rbts2 --set reliability.rates.transformers.repair=10h
#
# The events serve only `run` and `plan`, and show one of the year's faults.
format: 1
description: RBTS Bus 2, the standard test of reliability indices; for `reliability`.
feeder: rbts2
duration: 7h
step: 30min

switches:
  manual: [disconnect4, disconnect7, disconnect10, disconnect14, disconnect18, disconnect21,
    disconnect24, disconnect29, disconnect32, disconnect34, tie_b6_b8, tie_b12_b16]
  manual_time: 1h
  default_type: fuse  # the laterals; the first switch of each feeder is its breaker
  types: {disconnect4: disconnect, disconnect7: disconnect, disconnect10: disconnect,
    disconnect14: disconnect, disconnect18: disconnect, disconnect21: disconnect,
    disconnect24: disconnect, disconnect29: disconnect, disconnect32: disconnect,
    disconnect34: disconnect, tie_b6_b8: load_break, tie_b12_b16: load_break}

events:
  - {at: 0min, fault: s4, expected_repair: 5h}
  - {at: 5h, repair: s4}
