"""What a sweep adds to solving: its memory, its files, and its overhead for each chunk."""

import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from conftest import duration

import maint

FLEET = maint.OnDemandFleet(units=9, regions=5, crews=3, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
PRICES = {"operating": 10, "unserved": 500, "standby": 20, "in_repair": 60, "awaiting_repair": 25, "idle_crews": 40}
CHUNK = 2**16  # the default for this fleet


def grid(designs):
    rates = np.linspace(0.5, 2, designs // 10_000)
    return {"units": (5, 14), "crews": (1, 10), "failure_rate": np.linspace(0.5, 2, 100), "repair_rate": rates}


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(("format", "designs"), [("parquet", 10**7), ("csv", 200_000), ("json", 200_000)])
def test_streaming_to_a_file(note, tmp_path, format, designs):
    """In a process of its own, so that the peak is the sweep's. For another size: python bench_sweep.py FILE ROWS"""
    path = tmp_path / f"designs.{format}"
    seconds, peak = map(float, subprocess.check_output([sys.executable, __file__, path, str(designs)]).split())
    size = path.stat().st_size
    if format == "parquet":
        assert pytest.importorskip("pyarrow.parquet").read_metadata(path).num_rows == designs
    path.unlink()
    note(
        f"sweep of {designs:,} designs to {format}: {duration(seconds)}, {size / 1e6:,.0f} MB on disk, "
        f"peak memory {peak / 1e6:.0f} MB (target under 500)"
    )
    assert peak < 500e6


@pytest.mark.parametrize("who", ["ours, sweep", "ours, optimize", "one batch, solved and priced"])
def test_against_one_batch(race, who):
    """The peer is the same kernel with no chunks and no bound on its memory, so 1x means no overhead."""
    vary = grid(10**6)

    def one_batch():
        axes = np.ix_(range(5, 15), range(1, 11), vary["failure_rate"], vary["repair_rate"])
        return FLEET.replace(**dict(zip(vary, axes, strict=True))).solve(workers=1).priced(**PRICES)

    run = {
        "ours, sweep": lambda: maint.sweep(FLEET, vary, PRICES, workers=1),
        "ours, optimize": lambda: maint.optimize(FLEET, vary, PRICES, workers=1),
    }.get(who, one_batch)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        race("a million designs, per design", who, run, cases=10**6, rounds=3)


@pytest.mark.parametrize("where", ["no executor", "threads", "processes", "Dask"])
def test_overhead_per_chunk(note, where):
    """Chunks of one design time the bookkeeping. Full chunks on one worker add the moving of their rows."""
    with ExitStack() as stack:
        executor = None
        if where == "Dask":
            distributed = pytest.importorskip("distributed")
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            executor = stack.enter_context(distributed.Client(n_workers=1, threads_per_worker=1, **loopback))
        elif where == "processes":
            executor = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        elif where == "threads":
            executor = stack.enter_context(ThreadPoolExecutor(1))

        def per_chunk(length, count):
            vary = {"repair_rate": np.linspace(0.5, 2, length), "failure_rate": np.linspace(0.5, 2, count)}
            wall, here = time.perf_counter(), time.process_time()
            maint.sweep(FLEET, vary, PRICES, executor=executor, chunk_size=length, workers=1)
            return (time.perf_counter() - wall) / count, (time.process_time() - here) / count

        per_chunk(1, 3)
        empty, _ = min(per_chunk(1, 150) for _ in range(2))
        full, caller = min(per_chunk(CHUNK, 12) for _ in range(2))
    chunks = 1e9 / CHUNK
    note(
        f"sweep, {where}: {duration(empty)} per empty chunk; {duration(full)} per chunk of {CHUNK:,} on one worker, "
        f"with {duration(caller)} of CPU in the calling process; a billion designs are {chunks:,.0f} chunks: "
        f"{chunks * empty:.0f} s of bookkeeping, {chunks * full:.0f} s on one worker"
    )


if __name__ == "__main__":
    began = time.perf_counter()
    maint.sweep_to_file(FLEET, grid(int(sys.argv[2])), sys.argv[1], PRICES, resume=False)
    with open("/proc/self/status") as status:
        kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(time.perf_counter() - began, 1024 * kilobytes)
