"""HiGHS itself, with the status of every call checked, and apart from the user's own solves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import highspy

from .errors import OutOfTime, SearchStopped, SolverError

STATUS = highspy.HighsModelStatus
INFEASIBLE = (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible)
UNDECIDED = (STATUS.kUnknown, STATUS.kSolveError, STATUS.kNotset)
"""The solve ran into numerical trouble, which another algorithm may avoid."""
_ERROR = highspy.HighsStatus.kError


class Highs:
    """Has the methods of `highspy.Highs`, but raises SolverError where they return an error.

    It is silent and uses one thread, so that a plan does not depend on the machine's cores.
    `tuning` holds options that only save time; one that this version of HiGHS lacks is left out.
    """

    def __init__(self, tuning: Mapping[str, Any]) -> None:
        self._highs = highspy.Highs()
        self.setOptionValue("output_flag", False)
        self.setOptionValue("threads", 1)
        for name, value in tuning.items():
            if self._highs.getOptionType(name)[0] != _ERROR:
                self.setOptionValue(name, value)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._highs, name)

        def checked(*arguments: Any) -> Any:
            result = method(*arguments)
            if isinstance(result, highspy.HighsStatus) and result == _ERROR:
                about = f" {arguments[0]}" if arguments and isinstance(arguments[0], str) else ""
                raise SolverError(f"HiGHS refused {name}{about}")
            return result

        setattr(self, name, checked)
        return checked

    def on_search_step(self, callback: Callable[[Any], None]) -> None:
        """HiGHS calls back at fixed points of its search, about once for each linear program."""
        self._highs.cbMipInterrupt.subscribe(callback)

    def run(self) -> Any:
        """Solves the model, and returns its status.

        All solves in one thread of a process share a pool of workers, and HiGHS refuses any that
        asks for another size than the first did. So the pool is dissolved before and after, which
        takes a microsecond. It is not waited for, since a forked process lacks its threads.
        """
        self._highs.resetGlobalScheduler(False)
        try:
            failed = self._highs.run() == _ERROR
        finally:
            self._highs.resetGlobalScheduler(False)
        status = self._highs.getModelStatus()
        if failed and status not in UNDECIDED:
            raise self.stopped()
        return status

    def has_solution(self) -> bool:
        return bool(self.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    def stopped(self) -> SearchStopped:
        """The error for a solve that ended without a solution."""
        if self.getModelStatus() == STATUS.kTimeLimit:
            return OutOfTime()
        words = self.modelStatusToString(self.getModelStatus()).lower()
        return SolverError(f"HiGHS stopped: {words}")
