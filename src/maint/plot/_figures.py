"""The figures in the cells of a map. Whether they fit is known only when it is drawn, at its final size."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import offset_copy

from ctmc._types import Floats
from maint.plot._drawing import number

_LARGEST, _EASY, _SMALLEST = 9.0, 7.5, 5.0  # sizes of type, in points
_FILL = 0.82  # the share of a cell that its figure may take
_DIGIT = 0.64  # the breadth of a digit, over the size of the type


class CellFigures(Artist):  # type: ignore[misc, unused-ignore]  # Matplotlib may not be installed.
    """Draws nothing itself. It comes first, and gives the texts of `values[y, x]` their digits and size, or hides them.

    `x` and `y` are the borders of the cells.
    """

    def __init__(self, ax: Any, x: Floats, y: Floats, values: Floats, inks: Any) -> None:
        super().__init__()
        self.set(zorder=-1, in_layout=False)
        self._borders, self._marks = (x, y), list[tuple[Any, float]]()
        middles = [_middles(side.get_transform(), own) for side, own in ((ax.xaxis, x), (ax.yaxis, y))]
        rows, columns = np.nonzero(~np.isnan(values))
        shown = values[rows, columns].tolist()
        self._spellings = [list(map(number, shown)), *([_short(value, digits) for value in shown] for digits in (4, 3))]
        style = {"ha": "center", "va": "center_baseline", "in_layout": False, "clip_on": True}
        self._texts = [
            ax.text(middles[0][column], middles[1][row], text, color=inks[row, column], **style)
            for row, column, text in zip(rows, columns, self._spellings[0], strict=True)
        ]

    def make_room(self, mark: Any) -> None:
        """Move a marker above its figure whenever the figures show."""
        self._marks.append((mark, mark.get_markersize()))

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        x, y = self._borders
        across = ax.transData.transform(np.column_stack([x, np.full(len(x), y[0])]))[:, 0]
        upward = ax.transData.transform(np.column_stack([np.full(len(y), x[0]), y]))[:, 1]
        width, height = (np.abs(np.diff(pixels)).min() * 72 / ax.figure.dpi for pixels in (across, upward))
        for spelling in self._spellings:
            size = min(_LARGEST, _FILL * height, _FILL * width / max(map(_breadth, spelling)))
            if size >= _EASY:
                break
        fits = bool(size >= _SMALLEST)
        for text, words in zip(self._texts, spelling, strict=True):
            text.set(text=words, fontsize=max(size, 1), visible=fits)
        for mark, usual in self._marks:
            aside = offset_copy(ax.transData, ax.figure, y=min(0.4 * height, size + 2), units="points")
            mark.set(transform=aside if fits else ax.transData, markersize=usual * (0.7 if fits else 1))


def _middles(scale: Any, borders: Floats) -> Floats:
    places = scale.transform(borders)
    return scale.inverted().transform((places[1:] + places[:-1]) / 2)


def _breadth(text: str) -> float:
    return _DIGIT * (len(text) - (text.count(".") + text.count(",")) / 2)


def _short(value: float, digits: int) -> str:
    """A figure to so many digits, in thousands or millions where that is shorter."""
    if 999.5 <= abs(value) < 9999.5:
        return f"{value:.0f}"
    for size, letter in ((1, ""), (1e3, "k"), (1e6, "M"), (1e9, "G")):
        if abs(float(text := f"{value / size:.{digits}g}")) < 1000:
            return text + letter
    return f"{value:.{digits}g}"
