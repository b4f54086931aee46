"""The table that models and tools return."""

from typing import Any

from maint._core.extras import need
from maint._core.table_files import Output, flatten, write_table

_SHOWN_ROWS = 10


class Table(dict[str, Any]):
    """A dict from column names to arrays of one length, such as a sweep with a row for each design.

    A column that is per channel is [row, channel]. In pandas and in files it becomes `NAME_1`, `NAME_2` and so on.

    Examples
    --------
    >>> Table(crews=[1, 2], cost=[9.5, 7.25])
    crews  cost
        1   9.5
        2  7.25
    [2 rows]
    """

    def to_pandas(self) -> Any:
        """The table as a DataFrame, which needs the `pandas` extra.

        Returns
        -------
        pandas.DataFrame
            It has a column for each channel of what is per channel.
        """
        return need("pandas").DataFrame(flatten(self))

    def write(self, output: Output, format: str | None = None) -> None:
        """Save the table with every digit.

        Parameters
        ----------
        output : path or binary file
            A file at this path is replaced only once the new one is complete.
        format : {"csv", "json", "parquet", "xlsx"}, optional
            By default the path's suffix decides.
        """
        write_table(self, output, format)

    def __repr__(self) -> str:
        columns = flatten(self)
        length = max(map(len, columns.values()), default=0)
        half = _SHOWN_ROWS // 2
        rows = range(length) if length <= _SHOWN_ROWS else [*range(half), None, *range(length - half, length)]
        cells = [
            [str(name), *("..." if row is None else _brief(column[row]) for row in rows)]
            for name, column in columns.items()
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return "\n".join([*map("  ".join, zip(*padded, strict=True)), f"[{length:,} rows]"])


def _brief(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
