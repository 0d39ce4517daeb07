"""What a step and a reset of the Gymnasium environment cost on IEEE 123, and its memory.

python -m benchmarks.scale.environment [--episodes N] [--memory-episodes N]
"""

from __future__ import annotations

import argparse
import gc
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import psutil

import gridmend.gym
from gridmend.feeders_dss.opendss.compile import compile_script

from benchmarks.common.harness import positive, print_hardware, print_table

ID, SCENARIO, SWITCH = "gridmend/Restoration-v0", "ieee123-storm", "line.sw3"
Policy = Callable[[Any, dict[str, Any], dict[str, Any]], Any]

POLICIES: dict[str, tuple[str, Policy]] = {
    "Keep every position": ("positions", lambda env, seen, info: seen["position"]),
    "Random positions": (
        "positions",
        lambda env, seen, info: env.action_space.sample(info["action_mask"]),
    ),
    "Random toggles": (
        "toggle",
        lambda env, seen, info: env.action_space.sample(info["action_mask"]),
    ),
    "The positions that `heuristic` chooses": (
        "positions",
        lambda env, seen, info: env.unwrapped.expert_action("heuristic", whole=False),
    ),
}


class PlainOpenDss:
    """Opens or closes one switch, and solves with the controls off."""

    def __init__(self, case: gridmend.Case) -> None:
        self._dss, _ = compile_script(case.original_script)
        self._dss.Text.Command("solve")
        self._dss.Text.Command("set controlmode=off")
        self.seconds: list[float] = []

    def switch_twice(self) -> None:
        started = time.process_time()
        for verb in ("open", "close"):
            self._dss.Text.Command(f"{verb} {SWITCH} 1")
            self._dss.Solution.Solve()
        self.seconds.append((time.process_time() - started) / 2)


def timed(name: str, case: gridmend.Case, episodes: int) -> list[object]:
    """Plain OpenDSS runs between the episodes, so that both meet the same machine."""
    action, policy = POLICIES[name]
    env, plain = gymnasium.make(ID, scenario=case, action=action), PlainOpenDss(case)
    env.action_space.seed(0)
    steps_s, resets_s, rejected = [], [], 0
    for seed in range(episodes):
        started = time.process_time()
        (seen, info), done = env.reset(seed=seed), False
        resets_s.append(time.process_time() - started)
        while not done:
            chosen, started = policy(env, seen, info), time.process_time()
            seen, _, done, _, info = env.step(chosen)
            steps_s.append(time.process_time() - started)
            rejected += info["rejected"]
        for _ in range(20):
            plain.switch_twice()
    solve_s, step_s = statistics.median(plain.seconds), statistics.mean(steps_s)
    return [
        name,
        f"{1e3 * step_s:.1f}",
        f"{1e3 * solve_s:.2f}",
        f"{step_s / solve_s:.0f}",
        f"{rejected / len(steps_s):.0%}",
        f"{1e3 * statistics.median(resets_s):.0f}",
    ]


def memory(case: gridmend.Case, episodes: int) -> list[list[object]]:
    env, rows = gymnasium.make(ID, scenario=case, action="toggle"), []
    env.action_space.seed(0)
    for number in range(1, episodes + 1):
        (_, info), done = env.reset(seed=number), False
        while not done:
            _, _, done, _, info = env.step(env.action_space.sample(info["action_mask"]))
        if number in (episodes // 10, episodes // 2, episodes):
            gc.collect()
            rows.append([number, f"{psutil.Process().memory_info().rss / 2**20:.1f}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=positive, default=10, help="for each policy")
    parser.add_argument("--memory-episodes", type=int, default=1000)
    arguments = parser.parse_args()
    print_hardware()
    case = gridmend.load_case(SCENARIO)
    print_table(
        ["Policy", "Mean step (ms)", "OpenDSS (ms)", "Ratio", "Turned down", "Reset (ms)"],
        [timed(name, case, arguments.episodes) for name in POLICIES],
    )
    print_table(["Episodes", "Resident memory (MB)"], memory(case, arguments.memory_episodes))


if __name__ == "__main__":
    main()
