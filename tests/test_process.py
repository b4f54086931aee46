"""The kernels as guests in someone's process: threads, forks, memory, Ctrl-C and the floating-point mode."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_measures, example, needs_kernels, run_python

import ctmc
import maint

pytestmark = [needs_kernels, pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")]

FLEET, CHANNELS, NETWORK, UNIT = map(
    example, ["on-demand-fleet", "dedicated-fleet", "spares-network", "monitored-unit"]
)
PRELUDE = f"""
import os, resource, numpy as np, ctmc, maint
from maint import *
FLEET, CHANNELS, NETWORK, UNIT = {FLEET!r}, {CHANNELS!r}, {NETWORK!r}, {UNIT!r}
def megabytes(field):
    (line,) = [line for line in open("/proc/self/status") if line.startswith(field)]
    return int(line.split()[1]) / 1024
"""


def run(code):
    return run_python(PRELUDE + code, OPENBLAS_NUM_THREADS="1")


def batches():
    return [
        FLEET.replace(units=np.arange(30_000) % 7 + 3, repair_rate=np.linspace(1, 2, 30_000)),
        FLEET.replace(units=[90, 100, 110], regions=50),
        CHANNELS.replace(repair_rate=np.linspace(1, 2, 40_000)),
        NETWORK.replace(repair_rate=NETWORK.repair_rate * np.linspace(1, 2, 30)),
        UNIT.replace(repair_cost=np.linspace(1, 200, 40_000)),
    ]


def test_the_number_of_workers_changes_no_bit():
    for batch in batches():
        assert_measures(batch.solve(workers=3), batch.solve(workers=1).to_dict(), 0)


def test_eight_threads_at_once_get_the_serial_answers():
    models = [FLEET, CHANNELS, NETWORK, UNIT, *batches()]
    serial = [model.solve(workers=1).to_dict() for model in models]
    with ThreadPoolExecutor(8) as pool:
        for solution, expected in zip(pool.map(lambda model: model.solve(), models * 4), serial * 4, strict=True):
            assert_measures(solution, expected, 0)


@pytest.mark.parametrize(("variable", "threads"), [("1", 1), ("1,4", 1), ("many", None), ("0", None)])
def test_omp_num_threads_caps_the_default(variable, threads, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = ctmc._threads.count_workers(None)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert (ctmc._threads.count_workers(None), ctmc._threads.count_workers(5)) == (threads or cores, 5)


def test_solving_works_after_a_fork():
    code = """
batch = FLEET.replace(repair_rate=np.linspace(1, 2, 50_000))
before = batch.solve(workers=2).pei3
if os.fork() == 0:
    os._exit(7 if (batch.solve(workers=2).pei3 == before).all() else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run(code).split()[-1] == "7"


def test_300_000_solves_do_not_grow_the_process():
    code = """
def solve(count):
    for step in range(count):
        FLEET.replace(repair_rate=1 + step).solve().pei3
        CHANNELS.solve().unserved
        UNIT.solve().cost
        if step % 100 == 0:
            NETWORK.solve().probabilities, CHANNELS.solve().marginals, FLEET.chain().stationary()
            try:
                FLEET.replace(units=10**9).solve()
            except ValueError:
                pass
solve(1000)
before = megabytes("VmRSS")
solve(100_000)
print(megabytes("VmRSS") - before)
"""
    assert float(run(code)) < 1  # A leak of one number a solve would be 7.


def test_a_million_small_cases_need_under_400_mb():
    code = """
FLEET.replace(repair_rate=np.linspace(0.5, 2, 1_000_000)).solve().pei3
print(megabytes("VmHWM"))
"""
    assert float(run(code)) < 400


def test_201_201_states_need_under_500_mb():
    code = """
FLEET.replace(units=1000, regions=200, crews=100).solve().pei3
print(megabytes("VmHWM"))
"""
    assert float(run(code)) < 500


ABSURD = {
    "FLEET.replace(units=2**32 + 9).solve(backend)": "states",
    "FLEET.replace(units=[9, 2**32 + 9]).solve(backend)": "states",
    "FLEET.replace(units=10**6, regions=10**5).solve(backend)": "states",
    "FLEET.replace(units=2**32 + 9).chain(backend=backend)": "states",
    "CHANNELS.replace(units=2**32 + 9).solve(backend)": "states",
    "CHANNELS.replace(units=60, demand=[2] * 30, failure_rate=1, routing=None).chain(backend=backend)": "states",
    "NETWORK.replace(spares=2**32 + 9).solve(backend)": "states",
    "NETWORK.chain(2**32 + 9, backend=backend)": "states",
    "FLEET.replace(units=np.ones((10**5, 1)), crews=np.ones(10**5)).solve(backend)": "batch",
    "FLEET.replace(units=range(1, 10**12))": "batch",
    "FLEET.replace(units=np.ones((10**4, 1)), crews=np.ones(10**4)).solve(backend)": "memory",
}


def test_absurd_sizes_meet_a_limit_before_a_3_gb_cap():
    code = f"""
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
for backend in ("compiled", "python"):
    for call in {list(ABSURD)}:
        try:
            eval(call)
        except ValueError as error:
            print(str(error).rpartition("set ")[2])
"""
    advice = [f"ctmc.limits.{name} or the environment variable CTMC_MAX_{name.upper()}" for name in ABSURD.values()]
    assert run(code).splitlines() == advice * 2


def test_a_failed_allocation_is_a_memory_error_and_harms_nothing():
    code = """
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
try:
    FLEET.replace(units=500_000, regions=40).solve()
except MemoryError as error:
    print(error, FLEET.solve().pei3)
"""
    assert run(code).startswith("could not allocate")


def test_limits_can_be_set(limits):
    limits.states = 20_000
    with pytest.raises(ValueError, match="20,301 states, and the limit on states is 20,000"):
        FLEET.replace(units=200, regions=100).solve()
    with pytest.raises(ValueError, match="limit on states must be a number from 1 to 2,147,"):
        limits.states = 2**32
    assert run_python("import ctmc; print(ctmc.limits.batch)", CTMC_MAX_BATCH="1e3").strip() == "1000"


def overnight(model):
    """Enough cases that a solve which ignored Ctrl-C would hold the tests up for many minutes."""
    return model.replace(repair_rate=np.full(20_000, model.repair_rate))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "solve",
    [
        lambda workers: overnight(FLEET.replace(units=1000, regions=300)).solve(workers=workers),
        lambda workers: overnight(CHANNELS.replace(units=10**5, demand=10**4)).solve(workers=workers),
        lambda workers: overnight(NETWORK.replace(total_failure_rate=0.99 * NETWORK.capacity)).solve(
            workers=workers, method="gauss-seidel"
        ),
        lambda workers: maint.PartsList(demand_rate=np.full(10**6, 1e5), lead_time=1, price=1).best(budget=1e11),
        lambda workers: CHANNELS.replace(units=2 * 10**6, demand=10**6).solve(workers=workers),
    ],
)
def test_ctrl_c_stops_a_kernel_and_leaves_all_in_order(solve, workers):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.15)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(workers)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert sys.float_info.min / 4 > 0
    assert FLEET.solve().pei3 == pytest.approx(0.984974, abs=1e-6)


def test_denormals_still_work_after_a_solve_and_after_an_error():
    smallest = np.array([sys.float_info.min])
    FLEET.solve()
    assert smallest / 4 > 0
    with pytest.raises(ValueError, match="limit"):
        FLEET.replace(units=10**9).solve()
    assert smallest / 4 > 0


@pytest.mark.parametrize(
    ("variables", "expected"),
    [({"CTMC_SIMD": "baseline"}, "compiled baseline"), ({"CTMC_BACKEND": "python"}, "python ")],
)
def test_the_environment_picks_the_back_end_and_the_vector_level(variables, expected):
    assert run_python("import ctmc; print(*ctmc.build_info().values())", **variables).startswith(expected)
