"""The ways in which a search can end, and the errors that end one early."""

from enum import StrEnum


class StopReason(StrEnum):
    """Why a search ended. A decision gives it as the fact `stopped`."""

    PROVEN = "proven"
    FINISHED = "finished"
    WORK_LIMIT = "work limit"
    TIME_LIMIT = "time limit"
    ROUNDS = "rounds"
    NO_SAFE_ORDER = "no safe order"
    SOLVER_ERROR = "solver error"


class SearchStopped(RuntimeError):
    """A search ended early. The plans that it had found until then are still good."""

    reason: StopReason


class SolverError(SearchStopped):
    """The solver gave neither a solution nor a proof that there is none."""

    reason = StopReason.SOLVER_ERROR


class OutOfTime(SearchStopped):
    """The time limit was reached, so that the result depends on the machine."""

    reason = StopReason.TIME_LIMIT

    def __str__(self) -> str:
        return "the time limit was reached"


class OutOfWork(SearchStopped):
    """The search has used its budget of work. That is a normal end, and no fallback."""

    reason = StopReason.WORK_LIMIT


class OutOfRounds(SearchStopped):
    """AC has turned down as many proposals as the scenario allows. The argument is that number."""

    reason = StopReason.ROUNDS

    def __str__(self) -> str:
        return f"controller.max_rounds ({self.args[0]}) was reached"


class NoSafeOrder(SearchStopped):
    """The plans that were found are safe, but no order of operations leads to one safely."""

    reason = StopReason.NO_SAFE_ORDER

    def __str__(self) -> str:
        return "no order of its operations keeps every state safe"
