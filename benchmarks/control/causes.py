"""What it costs to give each dark load its cause, as a share of a run's CPU time.

python -m benchmarks.control.causes [SCENARIO]...
"""

from __future__ import annotations

import argparse
import tempfile
import time
from typing import Any
from unittest.mock import patch

import gridmend
from gridmend.cosim.results.causes import CauseLedger
from gridmend.optimizer.explain.explainer import Explainer

from benchmarks.common.harness import print_hardware, print_table

SCENARIOS = ("ieee123-tornado", "ieee123-storm")
STRATEGIES = ("mpc", "heuristic", "none")


def added_share(scenario: str, strategy: str) -> float:
    """The time for the causes, over that for all the rest of the run."""
    spent_s = 0.0

    def timed(owner: type, name: str) -> Any:
        method = getattr(owner, name)

        def call(*arguments: Any) -> Any:
            nonlocal spent_s
            started = time.process_time()
            result = method(*arguments)
            spent_s += time.process_time() - started
            return result

        return patch.object(owner, name, call)

    run = gridmend.run
    with (
        tempfile.TemporaryDirectory() as folder,
        timed(Explainer, "message"),
        timed(CauseLedger, "of_step"),
    ):
        started = time.process_time()
        run(scenario, folder, strategy=strategy, report=False)
        return spent_s / (time.process_time() - started - spent_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--strategy", action="append", help="by default mpc, heuristic and none")
    arguments = parser.parse_args()
    strategies = arguments.strategy or STRATEGIES
    print_hardware()
    rows = [
        [scenario, *(f"{added_share(scenario, strategy):.0%}" for strategy in strategies)]
        for scenario in arguments.scenarios
    ]
    print_table(("Added to the run", *strategies), rows)


if __name__ == "__main__":
    main()
