"""What Python adds to a kernel. The kernel alone is timed through its entry point, in a loop that Numba compiles."""

import math
import timeit

import numpy as np
import pytest

import maint

numba = pytest.importorskip("numba")

TARGET = 0.8e-6
CASES = {
    "OnDemandFleet": (
        "pei3",
        {"units": 9, "regions": 5, "crews": 3}
        | {"failure_rate": 1.0, "repair_rate": 1.0, "order_rate": 1.0, "order_end_rate": 1.0},
    ),
    "DedicatedFleet": (
        "availability",
        {"units": 20, "crews": 3, "repair_rate": 1.0, "demand": [2, 3, 4, 5], "failure_rate": [0.5, 0.3, 0.2, 0.1]},
    ),
    "SparesNetwork": (
        "missing",
        {"spares": 5, "total_failure_rate": 0.8, "replacement_crews": 2, "replacement_rate": math.inf}
        | {"repair_crews": 2, "repair_rate": 1.0},
    ),
    "MonitoredUnit": (
        "cost",
        {"drift": 0.01, "volatility": 0.05, "lead_rate": 1.0, "repair_cost": 100.0, "downtime_cost": 2000.0},
    ),
}


@numba.njit
def repeat(function, parameters, channels, measures, times):
    failures = 0
    for _ in range(times):
        failures += function(parameters.ctypes, channels, measures.ctypes) != 0
    return failures


def kernel_loop(model, times):
    entry, channels = maint.entry_point(type(model)), len(getattr(model, "demand", ()))
    given = model.to_dict()
    widths = {name: channels if name in entry.per_channel else 1 for name in entry.parameters + entry.measures}
    row = np.hstack([np.broadcast_to(given.get(name, np.nan), widths[name]) for name in entry.parameters], dtype=float)
    measures = np.empty(sum(widths[name] for name in entry.measures))
    assert repeat(entry.function, row, channels, measures, 1) == 0
    return lambda: repeat(entry.function, row, channels, measures, times)


@pytest.mark.parametrize("name", CASES)
def test_overheads(name, note):
    (measure, plain), times = CASES[name], 20_000
    kind = getattr(maint, name)
    model = kind(**plain)
    scalars = {key: list(np.array(value)) if np.ndim(value) else np.array(value)[()] for key, value in plain.items()}
    rate = next(key for key, value in plain.items() if type(value) is float)
    call = f"kind({', '.join(f'{key}={key}' for key in plain)}).solve().{measure}"
    names = {"kind": kind, "model": model, "solution": model.solve()}
    timers = {
        "Python scalars": timeit.Timer(call, globals=names | plain),
        "NumPy scalars": timeit.Timer(call, globals=names | scalars),
        "replace": timeit.Timer(f"model.replace({rate}={rate}).solve().{measure}", globals=names | scalars),
        "priced": timeit.Timer(f"solution.priced({measure}=500.0, {rate}=40)", globals=names),
    }
    kernel = kernel_loop(model, times)
    rounds = [[timeit.timeit(kernel, number=1), *(timer.timeit(times) for timer in timers.values())] for _ in range(40)]
    alone, *best = np.min(rounds, axis=0) / times
    added = {what: seconds - (what != "priced") * alone for what, seconds in zip(timers, best, strict=True)}
    figures = ", ".join(f"{what} {1e6 * seconds:.2f}" for what, seconds in added.items())
    verdict = "" if max(added.values()) <= TARGET else ", SHORT"
    note(
        f"{name}: the kernel takes {1e6 * alone:.2f} µs, and Python adds: {figures} (target {1e6 * TARGET:g}{verdict})"
    )
