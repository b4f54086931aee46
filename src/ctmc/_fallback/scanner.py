"""Takes the numbers out of lines of text."""

import math
import re

import numpy as np

from ctmc._types import Floats, Integers

_WORD = r"[^ \t:,;=!()\[\]]"
_NUMBER = re.compile(
    rf"(?<!{_WORD})[+-]?(?:\d+/\d+|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)(?!{_WORD})", flags=re.ASCII
)
_BLANKS = re.compile(r"[ \t]+")


def scan(text: str) -> tuple[list[str], Integers, Floats]:
    """The distinct shapes, a table with a column for each line that is not blank, and all the numbers in order.

    A line's shape has 0 for each string of digits, 0.0 for each other number, and single blanks. The table's rows are
    the line's shape, its place among all lines, the place of its first number, and how many numbers it has.

    >>> scan("3 : 1/4\\n\\n  5 :  .5\\n")
    (['0 : 0.0'], array([[0, 0],
           [0, 2],
           [0, 2],
           [2, 2]], dtype=int32), array([3.  , 0.25, 5.  , 0.5 ]))
    """
    shapes: dict[str, int] = {}
    table: list[int] = []
    numbers: list[float] = []

    def take(number: re.Match[str]) -> str:
        numbers.append(_value(number[0]))
        return "0" if number[0].isdecimal() else "0.0"

    for row, line in enumerate(text.split("\n")):
        if line := line.strip(" \t"):
            first = len(numbers)
            shape = _NUMBER.sub(take, _BLANKS.sub(" ", line))
            table += shapes.setdefault(shape, len(shapes)), row, first, len(numbers) - first
    return list(shapes), np.array(table, dtype=np.int32).reshape(-1, 4).T, np.array(numbers)


def _value(number: str) -> float:
    above, _, below = number.partition("/")
    try:
        return int(above) / int(below) if below else float(number)
    except (ArithmeticError, ValueError):
        return math.nan
