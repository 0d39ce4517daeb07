"""Lost energy and caused violations against the link's delay, loss and share of meters."""

import argparse

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table

USUAL = {"delay": "5s", "loss": "10%", "noise": "2%"}
WRONG_FORECASTS = {"forecast": {"error": 0.1, "independent": 0.5, "persistence": "2h"}}
LINKS = {
    "usual": ({}, USUAL),
    "delay-1s": ({}, USUAL | {"delay": "1s"}),
    "delay-30s": ({}, USUAL | {"delay": "30s"}),
    "loss-0": ({}, USUAL | {"loss": 0}),
    "loss-30": ({}, USUAL | {"loss": "30%"}),
    "metered-100": (WRONG_FORECASTS, USUAL),
    "metered-30": (WRONG_FORECASTS, USUAL | {"metered": "30%"}),
    "metered-0": (WRONG_FORECASTS, USUAL | {"metered": 0}),
}
"""The scenario's other keys and its `communication`, by name."""


def runs(scenario: str, overrides: dict, seeds: int) -> list[gridmend.Summary]:
    simulation, summaries = gridmend.Simulation(scenario, overrides=overrides), []
    for seed in range(seeds):
        simulation.reset(seed)
        while not simulation.done:
            simulation.step()
        summaries.append(simulation.result().summary)
    return summaries


def without_link(scenario: str, keys: dict, seeds: int) -> list[gridmend.Summary]:
    """The runs over a perfect link. One stands for all where the seed draws nothing else."""
    if keys or gridmend.load_case(scenario).scenario.hazards:
        return runs(scenario, keys, seeds)
    return runs(scenario, keys, 1) * seeds


def main() -> None:
    scenarios = ["ieee123-tornado", "ieee123-tornado-evening", "ieee123-storm"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=scenarios)
    parser.add_argument("--seeds", type=positive, default=20)
    parser.add_argument("--links", nargs="+", choices=LINKS, default=list(LINKS))
    arguments = parser.parse_args()
    print_hardware()
    headings = ["Scenario", "Link", "Steps", "With a caused violation", "Island trips"]
    headings += ["Lost (kWh)", "Against a perfect link", "Weighted", "Error of the estimate"]
    for scenario in arguments.scenarios:
        rows, perfect = [], {}
        for name in arguments.links:
            keys, link = LINKS[name]
            if bool(keys) not in perfect:
                perfect[bool(keys)] = without_link(scenario, keys, arguments.seeds)
            found = runs(scenario, keys | {"communication": link}, arguments.seeds)

            def total(key: str, summaries: list[gridmend.Summary] = found) -> float:
                return sum(getattr(summary, key) for summary in summaries)

            more = (
                total(key) / total(key, perfect[bool(keys)]) - 1
                for key in ("unserved_kwh", "weighted_unserved_kwh")
            )
            rows.append(
                [
                    *(f"`{scenario}`", f"`{name}`"),
                    *map(total, ("steps", "caused_violations", "island_trips")),
                    f"{total('unserved_kwh') / len(found):,.0f}",
                    *(f"{100 * share:+.1f} %" for share in more),
                    f"{100 * total('estimate_error') / len(found):.1f} %",
                ]
            )
        print_table(headings, rows)


if __name__ == "__main__":
    main()
