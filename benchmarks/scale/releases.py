"""Scenarios under this gridmend and under another, each in a process of its own.

pip install --no-deps --target OTHER path/to/an/older/checkout
python -m benchmarks.scale.releases OTHER ieee123-tornado storm.yaml
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile

from benchmarks.common.harness import print_hardware, print_table

MEASURE = """
import json, sys, time, gridmend
run, started = gridmend.run, time.process_time()
s = run(sys.argv[1], sys.argv[2], overrides=sys.argv[3:], report=False).summary
print(json.dumps([s.decision_seconds_median, s.decision_seconds_max, s.weighted_unserved_kwh,
                  s.switch_operations, s.fallbacks, time.process_time() - started]))
"""
FORMATS = {
    "Median decision, s": ".2f",
    "Longest, s": ".2f",
    "Weighted unserved, kWh": ",.1f",
    "Operations": "d",
    "Fallbacks": "d",
    "Whole run, processor s": ".1f",
}


def measured(scenario: str, overrides: list[str], path: str | None) -> list[float]:
    environment = os.environ | ({"PYTHONPATH": path} if path else {})
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-c", MEASURE, scenario, folder, *overrides]
        output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(output.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", help="the folder that holds the other gridmend")
    parser.add_argument("scenarios", nargs="+", help="files or bundled names")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    print_hardware()
    rows = []
    for scenario in arguments.scenarios:
        pairs = zip(
            *(measured(scenario, arguments.set, p) for p in (arguments.other, None)), strict=True
        )
        cells = (f"{a:{f}} → {b:{f}}" for (a, b), f in zip(pairs, FORMATS.values(), strict=True))
        rows.append([f"`{os.path.split(scenario)[1]}`", *cells])
    print_table(["Other → this", *FORMATS], rows)


if __name__ == "__main__":
    main()
