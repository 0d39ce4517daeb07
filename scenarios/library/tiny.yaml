# A case to learn on. Two feeders leave one substation, and an open tie joins their ends:
#
#   sub -/- a1 --- a2 -/- a3 --- a4        -/-  a closed switch
#    |                            :
#    +---/- b1 --------------- b2 : tie
#
# The fault on line a1-a2 opens the breaker at the head of feeder a. The controller opens the
# switch behind a2, feeds a3 and a4 over the tie, and returns to normal after the repair.
format: 1
description: Seven buses, one fault and one tie; a case to learn on.
feeder: tiny
start: "08:00"
duration: 2h
step: 15min
events:
  - {at: 15min, fault: a1-a2}
  - {at: 1h30min, repair: a1-a2}
