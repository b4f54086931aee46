"""The kernels as C functions: through ctypes, from Numba, from Cython and from a C program."""

import ctypes
import math
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, UNIT
from hypothesis import given
from hypothesis import strategies as st
from support import assert_digits, example, needs_kernels

import maint
from maint._core.status import WORDS

pytestmark = needs_kernels
MODELS = [FLEET, CHANNELS, CHANNELS.replace(routing=None), NETWORK, example("spares-network").replace(active_units=9)]
MODELS += [
    UNIT,
    UNIT.replace(lead_time=2, action_limit=0.5),
    CHANNELS.replace(demand=[1] * 99, failure_rate=1, routing=1),
]
BAD_INPUT = 5


def row_of(kind, values, channels):
    entry = maint.entry_point(kind)
    widths = [channels if name in entry.per_channel else 1 for name in entry.parameters]
    parts = [
        np.broadcast_to(values.get(name, np.nan), width) for name, width in zip(entry.parameters, widths, strict=True)
    ]
    return np.hstack(parts, dtype=float)


def call(kind, values, channels):
    """The status, and the measures by name."""
    entry, row = maint.entry_point(kind), row_of(kind, values, max(channels, 1))
    ends = np.cumsum([max(channels, 1) if name in entry.per_channel else 1 for name in entry.measures])
    out, doubles = np.zeros(ends[-1] + 1), ctypes.POINTER(ctypes.c_double)
    status = entry.function(row.ctypes.data_as(doubles), channels, out.ctypes.data_as(doubles))
    assert out[-1] == 0
    return status, dict(zip(entry.measures, np.split(out, ends), strict=False))


@pytest.mark.parametrize("model", MODELS)
def test_it_gives_the_numbers_of_solve(model, compiled):
    status, measures = call(type(model), model.to_dict(), model._channels or -7)
    assert status == 0
    for name, value in model.solve(backend=compiled).to_dict().items():
        assert measures[name].tolist() == np.ravel(value).tolist()


def test_nan_stands_for_a_default():
    values = UNIT.to_dict()
    del values["start"], values["threshold"]
    assert call(maint.MonitoredUnit, values, 0)[1]["cost"] == UNIT.solve(backend="compiled").cost


@pytest.mark.parametrize("model", MODELS[:-1])
@given(data=st.data())
def test_it_refuses_what_the_constructor_refuses_and_has_the_status_of_solve(model, data):
    numbers = st.sampled_from([0, 1, 2, 0.5, -1, 1e-200, 1e12, 1e300, math.inf, math.nan])
    values = model.to_dict() | data.draw(st.dictionaries(st.sampled_from(list(model._parameters)), numbers, max_size=2))
    if isinstance(model, maint.SparesNetwork) and {1e12} & {values["repair_crews"], values["spares"]}:
        return  # A line of so many states takes seconds to refuse.
    status, measures = call(type(model), values, model._channels)
    values = {name: value for name, value in values.items() if not np.isnan(value).all()}
    try:
        expected = WORDS.index(type(model)(**values).solve(backend="compiled", errors="nan").status)
    except (ValueError, TypeError):
        expected = BAD_INPUT
    assert status == expected
    assert {bool(np.isnan(value).all()) for value in measures.values()} == {status != 0}


def test_bad_channels_and_null_pointers_are_bad_input():
    assert call(maint.DedicatedFleet, CHANNELS.to_dict() | {"routing": [1, math.nan, 1]}, 3)[0] == BAD_INPUT
    function, room = maint.entry_point(maint.DedicatedFleet).function, (ctypes.c_double * 64)()
    assert [function(room, 0, room), function(room, -1, room), function(None, 1, None)] == [BAD_INPUT] * 3


@pytest.mark.parametrize(("thing", "message"), [(maint.StandInNetwork, "no kernel"), (FLEET, "class of a model")])
def test_only_the_class_of_a_tuned_model_has_one(thing, message):
    with pytest.raises(TypeError, match=message):
        maint.entry_point(thing)


def test_from_numba():
    numba = pytest.importorskip("numba")
    entry = maint.entry_point(maint.OnDemandFleet)
    solve, crews, pei3 = entry.function, entry.parameters.index("crews"), entry.measures.index("pei3")

    @numba.njit(nogil=True)
    def served(parameters):
        measures, found = np.empty(13), np.empty(4)
        for count in range(4):
            parameters[crews] = count
            status = solve(parameters.ctypes, 0, measures.ctypes)
            found[count] = -status if status else measures[pei3]
        return found

    expected = [-BAD_INPUT, *FLEET.replace(crews=[1, 2, 3]).solve().pei3]
    assert_digits(served(row_of(maint.OnDemandFleet, FLEET.to_dict(), 0)), expected, 1e-12)


def compile_c(source, output, *flags):
    compiler = shutil.which(sysconfig.get_config_var("CC").split()[0]) or pytest.skip("needs a C compiler")
    includes = [f"-I{folder}" for folder in (sysconfig.get_path("include"), maint.get_include())]
    subprocess.run([compiler, "-Wall", "-Werror", *includes, str(source), "-o", str(output), *flags], check=True)


def test_from_a_c_program_that_never_gives_up_the_gil(tmp_path):
    libraries, variable = sysconfig.get_config_var("LIBDIR"), sysconfig.get_config_var
    if not variable("Py_ENABLE_SHARED"):
        pytest.skip("this Python cannot be embedded as a shared library")
    linking = [f"-L{libraries}", f"-Wl,-rpath,{libraries}", f"-lpython{variable('LDVERSION')}", "-lpthread"]
    compile_c(Path(__file__).with_name("loop.c"), tmp_path / "loop", *linking)
    places = {
        "PYTHONHOME": sys.base_prefix,
        "PYTHONPATH": os.pathsep.join([str(Path(maint.__file__).parents[1]), *sys.path]),
    }
    done = subprocess.run([tmp_path / "loop"], capture_output=True, text=True, timeout=60, env=os.environ | places)
    assert done.returncode == 0, done.stderr
    statuses, served = zip(*map(str.split, done.stdout.splitlines()), strict=True)
    assert statuses == ("0", "0", "2", "3", "5")
    expected = [FLEET.solve().pei3, FLEET.replace(units=1000, regions=200, crews=60).solve(backend="compiled").pei3]
    assert_digits(list(map(float, served[:2])), expected, 1e-12)


def test_from_cython(tmp_path, monkeypatch):
    pytest.importorskip("Cython")
    (tmp_path / "caller.pyx").write_text(
        "from maint_entry cimport MAINT_SOLVED, maint_entry, maint_import\n"
        "cdef maint_entry solve = maint_import(b'OnDemandFleet')\n"
        "cdef double[7] parameters = [9, 5, 3, 1, 1, 1, 1]\n"
        "cdef double[13] measures\n"
        "cdef int status\n"
        "with nogil:\n"
        "    status = solve(parameters, 0, measures)\n"
        "answer = status == MAINT_SOLVED, measures[2]\n"
    )
    subprocess.run(
        [sys.executable, "-m", "cython", "-3", "-I", maint.get_include(), tmp_path / "caller.pyx"], check=True
    )
    compile_c(tmp_path / "caller.c", tmp_path / "caller.so", "-shared", "-fPIC", "-Wno-error")
    monkeypatch.syspath_prepend(tmp_path)
    assert __import__("caller").answer == (True, FLEET.solve(backend="compiled").pei3)
