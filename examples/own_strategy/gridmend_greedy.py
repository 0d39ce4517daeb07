"""Grows the live area one switch at a time, for as long as the AC check passes."""

from gridmend.strategy import Check, Outlook, Setup, Situation, State, Switching


class Greedy:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def decide(self, situation: Situation, outlook: Outlook, check: Check) -> Switching | State:
        normal, damage = situation.period.normal, situation.period.damage
        if not damage.names:
            return normal
        switches = self.setup.case.operable - damage.stuck

        def live_buses(closed: set[str]) -> int:
            switching = Switching(open=switches - closed, close=closed)
            verdict = check(switching.state(self.setup, situation))
            return verdict.solution.supply.buses.sum() if verdict.safe else 0

        ties_last = sorted(switches - damage.names, key=lambda name: (name in normal.open, name))
        closed: set[str] = set()
        while True:
            before = live_buses(closed)
            gains = (s for s in ties_last if s not in closed and live_buses(closed | {s}) > before)
            if (switch := next(gains, None)) is None:
                return Switching(open=switches - closed, close=closed, facts={"live_buses": before})
            closed.add(switch)
