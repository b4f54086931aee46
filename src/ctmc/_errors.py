"""The exceptions of `ctmc`."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solver could not reach the accuracy that was asked for. `result` is its last answer, if it has one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
