import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maint._files.numbers import NumberReader, interpretations


def read(text, others=(), decimal=None, comma_separated=False):
    return NumberReader([text, *others], decimal, comma_separated)(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1.234.567", 1234567),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,250E-03", 0.00125),
        ("−.5", -0.5),
        ("１２．５", 12.5),
        ("∞", math.inf),
    ],
)
def test_a_number_with_one_possible_meaning_is_read(text, value):
    assert read(text) == value


@pytest.mark.parametrize("text", ["1,2,3", "1 2", "1_000", "nan", ".", "-", "e5", "1.2.3", "10²", "1,23.4", "0x10"])
def test_what_is_not_quite_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        read(text)


def test_three_decimals_are_settled_by_the_other_numbers():
    assert [read("1,250", ["0,5"]), read("1,250", ["0.5"])] == [1.25, 1250]
    assert [read("1.250", ["0,5"]), read("1.250", ["0.5"])] == [1250, 1.25]
    assert read("1.250", comma_separated=True) == 1.25
    assert read("1.250", decimal="comma", comma_separated=True) == 1250


@pytest.mark.parametrize(
    ("text", "others", "comma_separated"),
    [("1,250", ["7"], True), ("1.250", [], False), ("1,250", ["0,5", "0.5"], False), ("1.250", ["0,5"], True)],
)
def test_three_decimals_are_never_guessed(text, others, comma_separated):
    with pytest.raises(ValueError, match="--decimal"):
        read(text, others, comma_separated=comma_separated)


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False), st.sampled_from(["", ",", ",.3f", ".17e"]))
def test_a_float_in_either_convention_reads_back(value, form):
    text = format(value, form)
    expected = float(text.replace(",", ""))
    assert read(text, decimal="point") == expected
    assert read(text.translate(str.maketrans(".,", ",.")), decimal="comma") == expected


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,' eE+-", max_size=9))
def test_whatever_python_reads_means_the_same_with_a_decimal_point(text):
    values = interpretations(text)
    try:
        expected = float(text)
    except ValueError:
        assert not any(map(math.isnan, values.values()))
    else:
        assert values["point"] == expected
