import itertools
import math
import pickle

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK
from hypothesis import given, settings
from hypothesis import strategies as st

from maint._designs.grid import Grid, case_of, design_of, read_axes


def designs(grid, length, start=0):
    return [design_of(chunk.settings(), row) for chunk in grid.chunks(length, start) for row in range(chunk.size)]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.tuples(*[st.integers(1, 4)] * 3), st.integers(1, 70), st.integers(0, 20))
def test_chunks_hold_the_designs_of_nested_loops(counts, length, start):
    demands = [[k, k + 1, 2] for k in range(1, counts[1] + 1)]
    vary = {"units": list(range(1, counts[0] + 1)), "demand": demands, "repair_rate": [0.5, 3, 1, 2][: counts[2]]}
    expected = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    assert designs(Grid(read_axes(CHANNELS, vary)), length, start) == expected[start:]


def test_a_chunk_of_a_vast_grid_is_small_and_right():
    many = np.arange(1.0, 100_001)
    grid = Grid(read_axes(FLEET, {"failure_rate": many, "repair_rate": many, "order_rate": many}))
    chunk = next(grid.chunks(10, grid.size - 100_001))
    assert len(pickle.dumps(chunk)) < 1000
    assert design_of(chunk.settings(), 0) == {"failure_rate": 1e5, "repair_rate": 99_999, "order_rate": 1e5}
    assert design_of(chunk.settings(), 1) == {"failure_rate": 1e5, "repair_rate": 1e5, "order_rate": 1}


@pytest.mark.parametrize("values", [(2, 4), (2.0, 4.0), (2, 3, 4), range(2, 5), {4, 2, 3}, np.float32([2, 3, 4])])
def test_forms_of_values(values):
    assert designs(Grid(read_axes(FLEET, {"crews": values})), 9) == [{"crews": 2}, {"crews": 3}, {"crews": 4}]


def test_values_are_copied():
    values = np.array([1.0, 2.0])
    grid = Grid(read_axes(FLEET, {"repair_rate": values}))
    values[:] = 7
    assert designs(grid, 9) == [{"repair_rate": 1}, {"repair_rate": 2}]


def test_channels_vary_together_or_alone():
    vary = {"demand_2": [5], "demand": [4, [1, 2, 3]]}
    found = [case_of(CHANNELS, design) for design in designs(Grid(read_axes(CHANNELS, vary)), 9)]
    assert found == [CHANNELS.replace(demand=[4, 5, 4]), CHANNELS.replace(demand=[1, 5, 3])]


@pytest.mark.parametrize(
    ("model", "vary", "kind", "message"),
    [
        (FLEET, ["units"], TypeError, "vary must map"),
        ("fleet", {}, TypeError, "must be one of maint's models"),
        (FLEET, {"unit": [1]}, ValueError, "did you mean 'units'"),
        (FLEET, {"units": 3}, TypeError, "several values for units"),
        (FLEET, {"units": []}, ValueError, "no values for units"),
        (FLEET, {"units": [1, "2"]}, TypeError, r"units\[1\] must be a number"),
        (FLEET, {"units": [1, 2.5]}, ValueError, "a whole number .* but vary has 2.5"),
        (FLEET, {"units": range(5)}, ValueError, "but vary has 0"),
        (FLEET, {"units": [[1, 2]]}, ValueError, "each value of units must be one number"),
        (FLEET, {"units": (5, 2)}, ValueError, "must rise"),
        (FLEET, {"units": (1, 2**40)}, ValueError, "limit on batch"),
        (FLEET, {"repair_rate": [math.nan]}, ValueError, "but vary has nan"),
        (FLEET, {"repair_rate": (1, 2)}, ValueError, r"a sweep needs values.*linspace\(1, 2, 50\)"),
        (FLEET, dict.fromkeys(FLEET.to_dict(), range(1, 1001)), ValueError, "about 1e21 designs"),
        (FLEET.replace(crews=[1, 2]), {"units": [1, 2]}, ValueError, "crews is an array"),
        (NETWORK, {"replacement_rate": (1, math.inf)}, ValueError, "one finite number to another"),
        (CHANNELS, {"demand_0": [1]}, ValueError, "numbered from 1 to 3"),
        (CHANNELS, {"demand": [[1, 2]]}, ValueError, "one number or 3 of them"),
        (CHANNELS.replace(routing=None), {"routing_1": [1]}, ValueError, "give the model a routing"),
    ],
)
def test_bad_values_are_named(model, vary, kind, message):
    with pytest.raises(kind, match=message):
        Grid(read_axes(model, vary))
