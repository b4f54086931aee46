"""What became of a case. The numbers are those of `include/maint.h`."""

from ctmc import ConvergenceError
from ctmc._limits import is_past_a_limit

SOLVED, OVERLOADED, PAST_A_LIMIT, OUT_OF_RANGE, NOT_CONVERGED = range(5)
WORDS = ("solved", "overloaded", "past a limit", "out of range", "not converged")


class UnstableError(ValueError):
    """Units fail faster than they can be replaced, so there is no long run.

    Parameters
    ----------
    message : str
        Which case is overloaded.
    capacity : float, optional
        The rate of failures to stay below. It is kept as an attribute.
    """

    def __init__(self, message: str, capacity: float | None = None) -> None:
        super().__init__(message)
        self.capacity = capacity


def status_of(error: Exception) -> int:
    """The status that an error stands for. An error of any other kind is a fault in the input, and is raised again."""
    if isinstance(error, ConvergenceError):
        return NOT_CONVERGED
    if isinstance(error, OverflowError):
        return OUT_OF_RANGE
    if is_past_a_limit(error):
        return PAST_A_LIMIT
    raise error
