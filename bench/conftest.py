"""Races our solvers against their peers in one run, and prints the ratios at the end."""

import math
import os
import timeit
from collections import defaultdict
from dataclasses import dataclass

# Older BLAS builds need these on some processors, but they slow a current one, and with it the peers.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

import pytest  # noqa: E402
import scipy.linalg  # noqa: E402, F401  (loads SciPy's own BLAS, so that its threads can be limited)
from threadpoolctl import threadpool_limits  # noqa: E402


@dataclass
class Entry:
    who: str
    seconds: float
    target: float | None
    error: float | None
    peer: bool


RACES = defaultdict(list)
NOTES = []


def pytest_addoption(parser):
    parser.addoption("--picture", metavar="FILE", help="also draw the ratios that have targets")


@pytest.fixture
def race(benchmark):
    """`race(title, who, run)` times one contestant and returns its answer.

    Names that start with "ours" are compared with the fastest peer under the same title; `peer=False` lists a
    contestant without making it one. `cases` divides the time, `error(answer)` is printed beside it, and `rounds`
    fixes the number of runs of something slow.
    """

    def enter(title, who, run, *, target=None, cases=1, error=None, peer=True, rounds=None):
        benchmark.group, benchmark.name = title, who
        with threadpool_limits(1):
            answer = benchmark.pedantic(run, rounds=rounds) if rounds else benchmark(run)
        if benchmark.stats:
            seconds = benchmark.stats.stats.median / cases
            is_peer = peer and not who.startswith("ours")
            RACES[title].append(Entry(who, seconds, target, error(answer) if error else None, is_peer))
        return answer

    return enter


@pytest.fixture
def interleaved():
    """`interleaved(title, runs)` lets the contestants in `runs`, by name, take turns, and keeps each one's best round.

    A busy neighbour then slows all of them alike. `targets` are by name too, and the rest is as for `race`.
    """

    def enter(title, runs, *, targets=None, cases=1, error=None):
        with threadpool_limits(1):
            answers = {who: run() for who, run in runs.items()}  # Numba compiles on first use.
            best = {who: timeit.timeit(run, number=1) for who, run in runs.items()}
            for _ in range(min(max(int(2 / sum(best.values())), 2), 40)):
                for who, run in runs.items():
                    calls = math.ceil(0.005 / best[who])
                    best[who] = min(best[who], timeit.timeit(run, number=calls) / calls)
        for who, seconds in best.items():
            is_peer = not who.startswith("ours")
            off = error(answers[who]) if error else None
            RACES[title].append(Entry(who, seconds / cases, (targets or {}).get(who), off, is_peer))
        return answers

    return enter


@pytest.fixture
def outside():
    """`outside(title, who, seconds, error)` lists a contestant that another program timed."""
    return lambda title, who, seconds, error: RACES[title].append(Entry(who, seconds, None, error, False))


@pytest.fixture
def note():
    """`note(line)` prints a figure that is not a ratio after the table."""
    return NOTES.append


def duration(seconds):
    scale, unit = next((pair for pair in [(1, "s"), (1e-3, "ms"), (1e-6, "µs")] if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios against the fastest peer")
    results = []
    for title, entries in RACES.items():
        terminalreporter.line(title)
        fastest = min((entry.seconds for entry in entries if entry.peer), default=None)
        for entry in entries:
            line = f"    {entry.who:<36}{duration(entry.seconds):>10}"
            if entry.who.startswith("ours") and fastest:
                ratio = fastest / entry.seconds
                line += f"{ratio:>9.1f}x"
                if entry.target:
                    results.append((title + entry.who.removeprefix("ours"), ratio))
                    line += f"  (target {entry.target:g}x{'' if ratio >= entry.target else ', SHORT'})"
            terminalreporter.line(line + ("" if entry.error is None else f"  error {entry.error:.1e}"))
    for line in NOTES:
        terminalreporter.line(line)
    if results and (path := terminalreporter.config.getoption("--picture")):
        from picture import draw

        draw(results, path)
