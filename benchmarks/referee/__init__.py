"""An independent judge of a run, which imports nothing from gridmend.

It applies the run's `actions.csv` and `set_points.csv` to the user's own feeder file in plain
OpenDSS, and holds every state that stood against its own reading of the rules in `rules.py`.
"""

from .record import CannotJudge
from .verdict import Finding, Verdict, judge

__all__ = ["CannotJudge", "Finding", "Verdict", "judge"]
