"""Judges a run folder in plain OpenDSS. The exit code is 1 if the run is convicted."""

import argparse
from pathlib import Path

from . import CannotJudge, judge

parser = argparse.ArgumentParser("python -m benchmarks.referee", description=__doc__)
parser.add_argument("run", type=Path, help="the run folder")
parser.add_argument("feeder", type=Path, nargs="?", help="your .dss file; by default its copy")
parser.add_argument("--wide-band", action="store_true", help="loads keep their model in a sag")
arguments = parser.parse_args()
try:
    verdict = judge(arguments.run, arguments.feeder, arguments.wide_band)
except CannotJudge as error:
    parser.error(str(error))
print(verdict)
raise SystemExit(bool(verdict.charges))
