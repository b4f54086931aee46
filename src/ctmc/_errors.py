"""The exceptions of `ctmc`."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solver could not reach the accuracy that was asked for.

    Parameters
    ----------
    message : str
        What went wrong.
    result : object, optional
        The solver's last answer, if it has one. It is kept as the attribute `result`.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
