"""The exception that a bad file raises."""


class FormatError(ValueError):
    """A file cannot be read as a chain. Each parameter is kept as an attribute.

    Parameters
    ----------
    path : str
        The file at fault.
    line : int or None
        The line at fault, counted from 1, or None if no single line is.
    cause : str
        What is wrong.
    """

    def __init__(self, path: str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{self.path}{'' if self.line is None else f', line {self.line}'}: {self.cause}"


def quoted(line: str) -> str:
    """The start of a line, fit for a message."""
    line = line.strip(" \t")
    return repr(line if len(line) <= 60 else line[:57] + "...")
