"""The bodies of reward files, which PRISM and Storm share. Every reward becomes a rate for each state."""

from collections.abc import Callable

import numpy as np

from ctmc._types import Floats, Integers
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import Moves, Parts, mark_seen, pair_keys
from ctmc.formats._source import Source

Entries = Callable[[Lines], tuple[Lines, Integers, Integers, Floats]]


def add_rewards(
    source: Source, parts: Parts, name: str, per_jump: bool, declared: int | None, entries: Entries
) -> None:
    """Read the rest of a file. `entries` parses the lines of rewards that are earned per jump."""
    if (name, per_jump) in parts.rewards_read:
        raise source.error(
            f"another file has already given the {'transition' if per_jump else 'state'} rewards {name!r}"
        )
    parts.rewards_read.add((name, per_jump))
    reward = parts.reward(source, name)
    with np.errstate(over="ignore", invalid="ignore"):
        reward += _per_jump(source, parts, declared, entries) if per_jump else _per_time(source, parts.size, declared)


def _per_time(source: Source, size: int, declared: int | None) -> Floats:
    reward, seen, count = np.zeros(size), np.zeros(size, dtype=bool), 0
    for lines in source.body("#"):
        lines.expect(f"0 {NUMBER}", "'state reward'")
        count = lines.count_towards(count, declared)
        states = lines.states(0, size)
        mark_seen(lines, states, seen)
        reward[states] = lines.finite(1)
    source.check_count(count, declared, "entries")
    return reward


def _per_jump(source: Source, parts: Parts, declared: int | None, entries: Entries) -> Floats:
    """A reward for a jump is earned at the jump's rate, even on a self-loop."""
    sources, targets, rates = parts.moves.arrays()
    keys = pair_keys(sources, targets)
    order = np.argsort(keys, kind="stable")
    pairs, firsts, parallel = np.unique(keys[order], return_index=True, return_counts=True)
    rates, listed = rates[order], np.zeros(len(pairs), dtype=np.int64)

    earned = Moves(source, declared)
    for block in source.body("#"):
        lines, sources, targets, values = entries(block)
        keys = pair_keys(sources, targets)
        places = np.searchsorted(pairs, keys)
        known = places < len(pairs)
        known[known] = pairs[places[known]] == keys[known]
        lines.require(known, "the chain has no such transition")
        listed += np.bincount(places, minlength=len(pairs))
        lines.require(listed[places] <= parallel[places], "this transition is listed more often than the chain has it")
        earned.add(lines, sources, targets, values)

    source.check_count(earned.count, declared, "entries")

    # Where several transitions join two states, one reward serves them all, or they have one each, in order.
    sources, targets, values = earned.arrays()
    places = np.searchsorted(pairs, pair_keys(sources, targets))
    unclear = (listed[places] > 1) & (listed[places] < parallel[places])
    if unclear.any():
        pair = f"from state {sources[unclear][0]} to state {targets[unclear][0]}"
        raise source.error(f"only some of the transitions {pair} have rewards, and the file does not say which")
    order = np.argsort(places, kind="stable")
    places = places[order]
    own = rates[firsts[places] + np.arange(len(places)) - np.searchsorted(places, places)]
    total = np.add.reduceat(rates, firsts)[places]
    flows = values[order] * np.where(listed[places] > 1, own, total)
    return np.bincount(sources[order], flows, parts.size).astype(float)
