"""How the models scale: with a second core, at ten times the size, and against the core's peak arithmetic rate."""

import ctypes
import pickle
import shutil
import subprocess
import sys
import timeit

import bench_dedicated
import bench_on_demand
import bench_spares
import numpy as np
import pytest

import maint


def least_time(run, repeat=7):
    return min(timeit.repeat(run, number=1, repeat=repeat))


def dedicated(*size):
    return maint.DedicatedFleet(**bench_dedicated.parameters(*size))


def spread(cases):
    return np.linspace(1, 2, cases)


BATCHES = {
    "on demand, 9 units": lambda: bench_on_demand.build(9, 5, 3, spread(500_000)),
    "on demand, 40 units": lambda: bench_on_demand.build(40, 15, 6, spread(8_000)),
    "dedicated, 20 units": lambda: dedicated(20, 4, 4, 3).replace(repair_rate=spread(400_000)),
    "spares, light": lambda: bench_spares.build(*bench_spares.CASES["light"][0]).replace(repair_rate=spread(2_000)),
    "monitored": lambda: maint.MonitoredUnit(
        drift=0.01, volatility=0.05, lead_rate=spread(2_000_000), repair_cost=100, downtime_cost=2000
    ),
}


@pytest.mark.parametrize("name", BATCHES)
@pytest.mark.parametrize("workers", [1, 2])
def test_two_threads(race, name, workers):
    batch = BATCHES[name]()
    who = "one thread" if workers == 1 else "ours, two threads"
    race(f"threads, {name}", who, lambda: batch.solve(workers=workers), target=1.6, cases=batch.shape[0], rounds=7)


GROWTH = {
    "on demand, 12,261 and 121,536 states": [bench_on_demand.build(200, 60, 20), bench_on_demand.build(632, 191, 63)],
    "dedicated, 1,000 and 10,000 units, 50 channels": [dedicated(1000, 150, 50, 16), dedicated(10_000, 150, 50, 16)],
    "spares, 2,000 and 20,000 active units": [
        bench_spares.build(5, 2.0, 2, 1.0, 2, 1.0, 0.2).replace(active_units=units) for units in (2_000, 20_000)
    ],
    "a batch of 100,000 and 1,000,000 small fleets": [bench_on_demand.build(9, 5, 3, spread(10**n)) for n in (5, 6)],
}
PEAK_MEMORY = """
import pickle, sys
def megabytes(field):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(field)) / 1024
model = pickle.load(sys.stdin.buffer)
model._bound_solver(None)
open("/proc/self/clear_refs", "w").write("5")  # forgets the peak so far
before = megabytes("VmRSS")
model.solve(workers=1)
print(megabytes("VmHWM") - before, megabytes("VmHWM"))
"""


def memory(model):
    """The megabytes that a solve adds to a fresh process, and that process's peak."""
    done = subprocess.run(
        [sys.executable, "-c", PEAK_MEMORY], input=pickle.dumps(model), capture_output=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory counters")


@linux
@pytest.mark.parametrize("name", GROWTH)
def test_ten_times_the_size(note, name):
    small, large = (
        f"{1e3 * least_time(lambda model=model: model.solve(workers=1), 3):.3g} ms and {memory(model)[0]:.3g} MB"
        for model in GROWTH[name]
    )
    note(f"{name}: {small}, then {large}")


@linux
def test_the_memory_of_the_whole_process(note):
    note(f"201,201 states: {memory(bench_on_demand.build(1000, 200, 100))[1]:.0f} MB (target 500)")
    note(f"a million small fleets: {memory(bench_on_demand.build(9, 5, 3, spread(10**6)))[1]:.0f} MB (target 400)")


# Twelve independent chains of multiply-adds on the widest vectors, all in registers.
PEAK_LOOP = """
typedef double vec __attribute__((vector_size(__BIGGEST_ALIGNMENT__)));
double spin(long rounds, double factor, double *out) {
    vec x[12];
    for (int i = 0; i < 12; i++) x[i] = (vec){0} + factor * i;
    for (long round = 0; round < rounds; round++)
        for (int i = 0; i < 12; i++) x[i] = x[i] * factor + factor;
    for (int i = 1; i < 12; i++) x[0] += x[i];
    for (int i = 0; i < sizeof(vec) / 8; i++) *out += x[0][i];
    return 2.0 * 12 * rounds * (sizeof(vec) / 8);
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler to measure the peak")
def test_the_share_of_the_peak(note, tmp_path):
    """The peak is that of the processor's widest vectors, whatever CTMC_SIMD says."""
    library = tmp_path / "peak.so"
    command = ["cc", "-O3", "-march=native", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(command, input=PEAK_LOOP, text=True, check=True)
    spin = ctypes.CDLL(str(library)).spin
    spin.restype = ctypes.c_double
    arguments = ctypes.c_long(10**7), ctypes.c_double(0.5), ctypes.byref(ctypes.c_double())
    peak = spin(*arguments) / least_time(lambda: spin(*arguments))
    for units, regions, cases in [(9, 5, 100_000), (40, 15, 2_000)]:
        batch, width = bench_on_demand.build(units, regions, 3, spread(cases)), regions + 1
        # Every second state takes 2 w² to censor and 2 w to recover. The others, and the sums, take about 25 a state.
        operations = cases * (units + 1) * width * (width**2 + width + 25)
        rate = operations / least_time(lambda batch=batch: batch.solve(workers=1))
        note(f"batch of {units} units: {rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of a peak of {peak / 1e9:.0f}")
