"""What a bad file raises."""


class FormatError(ValueError):
    """A file cannot be read: its `path`, the `line` (from 1, or None if no one line is at fault) and the `cause`."""

    def __init__(self, path: str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{self.path}{'' if self.line is None else f', line {self.line}'}: {self.cause}"


def quoted(line: str) -> str:
    """The start of a line, fit for a message."""
    line = line.strip(" \t")
    return repr(line if len(line) <= 60 else line[:57] + "...")
