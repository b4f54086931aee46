"""The chains that the benchmarks run on: a few families built here, and those in ../shared/chains if it is there."""

import functools
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

SHARED = Path(__file__).parent.parent.parent / "shared" / "chains"
INDEX = json.loads((SHARED / "index.json").read_text())["chains"] if SHARED.exists() else {}


@dataclass
class Case:
    rates: sparse.csr_array  # off-diagonal, a row for each source
    initial: int = 0
    vectors: dict = field(default_factory=dict)  # "label_*" masks and "reward_*" rates
    properties: list = field(default_factory=list)  # as in index.json; a family's have no "value"
    stationary: np.ndarray | None = None  # the exact answer, where it is known


def _lattice(shape, moves):
    """States are the points of a box. `moves(*coordinates)` lists (step, rate); a step out of the box is blocked."""
    points = np.indices(shape, dtype=np.int32).reshape(len(shape), -1)
    size = points.shape[1]
    strides = np.array([np.prod(shape[axis + 1 :], dtype=int) for axis in range(len(shape))])
    rates = sparse.csr_array((size, size))
    for step, rate in moves(*points):
        rate = np.broadcast_to(rate, size)
        allowed = rate > 0
        for coordinate, change, length in zip(points, step, shape, strict=True):
            if change:
                allowed &= (coordinate + change >= 0) & (coordinate + change < length)
        sources = np.flatnonzero(allowed).astype(np.int32)
        rates += sparse.csr_array((rate[sources], (sources, sources + np.int32(strides @ step))), shape=(size, size))
    return rates, points


def _reach(target, time):
    return [{"kind": "bounded_reach", "target": target, "t": time}]


def workshops(count, machines):
    """Independent groups of machines, each with one repairer. Wide, and with a product form to check against."""
    failure, repair = 0.3 / machines * (1 + np.arange(count) / count), 1 + np.arange(count) / 3
    unit = np.eye(count, dtype=int)

    def moves(*down):
        for shop in range(count):
            yield unit[shop], failure[shop] * (machines - down[shop])
            yield -unit[shop], repair[shop]

    rates, down = _lattice((machines + 1,) * count, moves)
    shares = [np.cumprod([1, *(load * np.arange(machines, 0, -1))]) for load in failure / repair]
    exact = functools.reduce(np.kron, [share / share.sum() for share in shares])
    return Case(rates, 0, {"label_backlog": down.sum(axis=0) >= count}, _reach("label_backlog", 20), exact)


def line(stations, room):
    """A production line with finite buffers. Its flow has a direction, and it has no product form."""
    unit = np.eye(stations, dtype=int)

    def moves(*_):
        yield unit[0], 1.0
        for station in range(stations - 1):
            yield unit[station + 1] - unit[station], 1.2 + 0.1 * station
        yield -unit[-1], 1.1

    rates, jobs = _lattice((room + 1,) * stations, moves)
    return Case(rates, 0, {"label_full": jobs[0] == room}, _reach("label_full", 5 * room))


def queue(room, phases):
    """One long queue near saturation, whose arrival rate cycles through phases. Narrow, and slow to mix."""

    def moves(_, phase):
        yield (1, 0), 0.49 + phase / (phases - 1)
        yield (-1, 0), 1.0
        yield (0, 1), 0.5
        yield (0, 1 - phases), 0.5

    rates, (jobs, _) = _lattice((room + 1, phases), moves)
    return Case(rates, 0, {"label_long": jobs >= 50}, _reach("label_long", 500))


def units(failure, repair, crews, load=1.0):
    """Units that share their crews equally. Each failure multiplies the failure rates by `load`."""
    unit = np.eye(len(failure), dtype=int)

    def moves(*is_down):
        down = sum(is_down)
        for k in range(len(failure)):
            yield unit[k], failure[k] * load**down
            yield -unit[k], repair[k] * np.minimum(down, crews) / np.maximum(down, 1)

    rates, is_down = _lattice((2,) * len(failure), moves)
    down, counts = is_down.sum(axis=0), np.arange(1, len(failure) + 1)
    by_count = np.cumprod([1, *(counts / np.minimum(counts, crews) * load ** (counts - 1.0))])  # detailed balance
    mass = by_count[down] * np.where(is_down, (failure / repair)[:, None], 1).prod(axis=0)
    return Case(rates, 0, {"label_nine_down": down >= 9}, stationary=mass / mass.sum())


def blocks():
    """Twelve quick switches, in an environment of 22 phases that changes a million times more slowly."""
    up, down = (1e-6 * (1 + 0.5 * wave(np.arange(21))) for wave in (np.sin, np.cos))
    switches, unit = 0.1 + 0.02 * np.arange(12), np.eye(13, dtype=int)

    def moves(phase, *_):
        yield unit[0], np.append(up, 0)[phase]
        yield -unit[0], np.append(0, down)[phase]
        for k, rate in enumerate(switches, 1):
            yield unit[k], rate
            yield -unit[k], 1.0

    mass = functools.reduce(np.kron, [np.cumprod([1, *(up / down)]), *([1, rate] for rate in switches)])
    return Case(_lattice((22, *[2] * 12), moves)[0], stationary=mass / mass.sum())


_SPREAD = np.logspace(0, -6, 16)
HARD = {
    "load sharing": lambda: units(1e-6 * np.linspace(1, 3, 14), np.linspace(1, 0.3, 14), 1, load=3.65),
    "stiff, 3 crews": lambda: units(0.1 * _SPREAD, _SPREAD, 3),
    "stiff, 16 crews": lambda: units(0.1 * _SPREAD, _SPREAD, 16),
    "reliable": lambda: units(np.full(17, 1e-3), np.ones(17), 2),
    "blocks": blocks,
}
FAMILIES = {
    "workshops": lambda: workshops(6, 6),
    "line": lambda: line(4, 15),
    "queue": lambda: queue(5000, 4),
}
NAMES = [*INDEX, *FAMILIES]


@functools.lru_cache(maxsize=1)
def load(name):
    """The case of that name, from NAMES."""
    if name in FAMILIES:
        return FAMILIES[name]()
    with np.load(SHARED / f"{name}.npz") as file:
        size = len(file["indptr"]) - 1
        return Case(
            sparse.csr_array((file["data"], file["indices"], file["indptr"]), shape=(size, size)),
            int(file["initial"].item()),
            {key: file[key] for key in file if key.startswith(("label_", "reward_"))},
            INDEX[name]["properties"],
            file.get("stationary"),
        )
