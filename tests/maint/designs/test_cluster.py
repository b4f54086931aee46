"""Sweeps on a real Dask cluster, whose workers are processes on this machine."""

import io
import os
import signal
import socket

import numpy as np
import pytest
from designs import FLEET, PRICES, SIZES

import maint
from maint._designs.executors import connect

distributed = pytest.importorskip("distributed")


class Saboteur(io.BytesIO):
    """A file that kills a worker in the middle of its work, once `rows` lines have been written."""

    def __init__(self, client, rows):
        super().__init__()
        self.client, self.rows, self.victim = client, rows, None

    def write(self, piece):
        if self.victim is None and self.getvalue().count(b"\n") >= self.rows:
            pids = self.client.run(os.getpid)
            held, queued = self.client.has_what(), self.client.processing()
            self.victim = max(pids, key=lambda worker: len(held[worker]) + len(queued[worker]))
            assert held[self.victim] or queued[self.victim]
            os.kill(pids[self.victim], getattr(signal, "SIGKILL", signal.SIGTERM))
        return super().write(piece)


def test_a_worker_killed_halfway_loses_and_doubles_no_row():
    vary = {**SIZES, "repair_rate": np.linspace(0.5, 2, 20)}
    expected = io.BytesIO()
    maint.sweep_to_file(FLEET, vary, expected, PRICES, format="csv", chunk_size=100)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        # A lambda reaches a Dask worker, though plain pickle would refuse it.
        table = maint.sweep(FLEET, SIZES, lambda model, _: 2 * model.units, executor=client, chunk_size=50)
        np.testing.assert_array_equal(table["cost"], 2 * np.repeat(np.arange(1, 21), 10))

        file = Saboteur(client, rows=2000)
        maint.sweep_to_file(FLEET, vary, file, PRICES, format="csv", chunk_size=100, executor=client)
        assert file.victim is not None
        assert file.victim not in client.nthreads()

        rows = maint._designs.sweep.chunks(FLEET, vary, executor=client, chunk_size=100)
        next(rows)
        client.cancel([distributed.Future(key, client) for key in client.futures])
        with pytest.raises(ConnectionError, match="the Dask cluster dropped the sweep"):
            list(rows)
    assert file.getvalue() == expected.getvalue()


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answered at {address}"), connect(address, 0.2):
            pass
