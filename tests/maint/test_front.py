"""The compiled front's shortcuts give just what the general path gives, and its plain twin gives the same."""

import gc
import math
import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, UNIT
from hypothesis import given
from hypothesis import strategies as st
from support import needs_kernels, run_python

import maint

MODELS = [FLEET, CHANNELS, CHANNELS.replace(routing=None), NETWORK, UNIT, UNIT.replace(lead_time=2, action_limit=0.5)]
NUMBERS = [
    0,
    1,
    3,
    -1,
    2.0,
    0.25,
    -0.0,
    2**24 + 1,
    2**53,
    2**53 + 2,
    10**30,
    math.inf,
    math.nan,
    None,
    True,
    "1",
    Fraction(1, 2),
]
NUMBERS += [
    np.int8(2),
    np.uint64(3),
    np.float32(0.5),
    np.float64(2),
    np.bool_(True),
    np.timedelta64(2, "s"),
    np.array(2),
]
LISTS = st.lists(st.sampled_from([1, 2, 0, 0.5, np.int64(2), np.float32(1), None]), max_size=4)
ARRAYS = [
    np.arange(1, 7)[::-2],
    np.arange(1.0, 10).reshape(3, 3)[:, 1],
    np.broadcast_to(2.0, 3),
    np.array([1, 2, 3], ">f8"),
    np.array([1, 2, 3], np.int32),
    np.array([1, 2, 2**53 + 1]),
    np.frombuffer(b"\0" + np.array([1.0, 2, 3]).tobytes(), offset=1),
    np.ma.masked_array([1.0, 2, 3], [0, 1, 0]),
]
VALUES = st.one_of(st.sampled_from(NUMBERS), LISTS, LISTS.map(tuple), LISTS.map(np.array))


def outcome(call, *arguments, **keywords):
    """What a call gives or raises, with the types of its numbers."""
    try:
        result = call(*arguments, **keywords)
    except (ValueError, TypeError) as error:
        return repr(error)
    return repr(result._given if isinstance(result, maint.Model) else result)


def general(method):
    return getattr(method, "__wrapped__", method)


@pytest.fixture(autouse=True, scope="module")
def _solvers_are_attached():
    for model in MODELS:
        model.solve()


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data())
def test_building_and_replacing(model, data):
    changes = data.draw(st.dictionaries(st.sampled_from([*model._parameters, "colour"]), VALUES, max_size=3))
    assert outcome(model.replace, **changes) == outcome(general(maint.Model.replace), model, **changes)
    keywords = model.to_dict() | changes
    assert outcome(type(model), **keywords) == outcome(type.__call__, type(model), **keywords)


@pytest.mark.parametrize("array", ARRAYS, ids=range(len(ARRAYS)))
@pytest.mark.parametrize("name", ["demand", "failure_rate"])
def test_arrays_in_any_layout(name, array):
    assert outcome(CHANNELS.replace, **{name: array}) == outcome(
        general(maint.Model.replace), CHANNELS, **{name: array}
    )


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data())
def test_pricing(model, data):
    solution = model.solve()
    names = st.sampled_from([*model._parameters, *model._measures, "colour"])
    prices = data.draw(st.dictionaries(names, VALUES, max_size=3))
    with np.errstate(invalid="ignore"):
        assert outcome(solution.priced, **prices) == outcome(general(maint.Solution.priced), solution, **prices)


@pytest.mark.parametrize("model", MODELS)
def test_solving(model):
    quick, usual = model.solve(workers=1, errors="nan"), general(type(model).solve)(model)
    assert (type(quick), quick.model, quick.status, repr(quick)) == (type(usual), model, "solved", repr(usual))
    assert quick._rows == usual._rows == pickle.loads(pickle.dumps(quick))._rows


@pytest.mark.parametrize("channels", [1, 84, 85, 2000])
def test_any_number_of_channels(channels):
    fleet = CHANNELS.replace(demand=[1] * channels, failure_rate=0.1, routing=None)
    assert fleet.solve().unserved.tolist() == general(maint.Model.solve)(fleet).unserved.tolist()


@needs_kernels
@pytest.mark.parametrize("model", MODELS)
def test_the_shortcuts_run_no_python(model):
    if maint.Model.solve is general(maint.Model.solve):
        pytest.skip("the plain front is in use")
    parameters, measure, frames = model.to_dict(), next(iter(model._measures)), []
    sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame.f_code.co_name))
    try:
        solution = type(model)(**parameters).replace().solve()
        getattr(solution, measure), solution.priced(**{measure: np.float64(2)})
    finally:
        sys.setprofile(None)
    assert frames == []


def test_the_shortcuts_keep_no_references():
    rate, demand = float("0.75"), np.array([1, 2, 3])
    gc.collect()
    before = sys.getrefcount(rate), sys.getrefcount(demand), sys.getallocatedblocks()
    for _ in range(5000):
        solution = CHANNELS.replace(repair_rate=rate, demand=demand).solve()
        solution.priced(unserved=demand, crews=rate), solution.unserved, solution.model.to_dict()
    del solution
    assert (sys.getrefcount(rate), sys.getrefcount(demand)) == before[:2]
    assert sys.getallocatedblocks() < before[2] + 1000


def test_a_constructor_that_is_patched_in_later_is_respected():
    class Fleet(maint.OnDemandFleet):
        pass

    Fleet(**FLEET.to_dict())
    Fleet.__init__ = lambda self, **given: maint.OnDemandFleet.__init__(self, **given | {"crews": 1})
    assert Fleet(**FLEET.to_dict()).crews == 1


def test_a_model_that_was_never_set_up_gives_errors_and_no_crash():
    blank = maint.OnDemandFleet.__new__(maint.OnDemandFleet)
    for use in (blank.solve, blank.replace, blank.to_dict, lambda: blank.units, lambda: maint.Model.solve(1)):
        with pytest.raises(AttributeError):
            use()


def test_the_plain_twin_gives_the_same():
    code = """
        import maint
        from maint._core import front
        fleet = maint.DedicatedFleet(units=8, crews=3, repair_rate=1, demand=[1, 2], failure_rate=0.3)
        solution = fleet.replace(crews=2).solve()
        print(front.ModelBase.__module__, solution.status, f"{solution.priced(unserved=[1, 2], crews=3):.10f}")
    """
    module, *rest = run_python(code, CTMC_BACKEND="python").split()
    assert (module, rest) == ("maint._core.plain_front", run_python(code).split()[-2:])
