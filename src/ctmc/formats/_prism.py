"""PRISM's explicit files: transitions (.tra), labels (.lab), and rewards for states (.srew) and jumps (.trew)."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from ctmc._types import Floats, Integers
from ctmc.chain import Chain
from ctmc.formats import _matlab, _printing, _valuations
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import Moves, Parts, check_size, mark_seen
from ctmc.formats._rewards import add_rewards
from ctmc.formats._source import Source

_ACTION = r"\[?[^\W\d][\w.']*\]?"
_TRIPLE = rf"0 0 {NUMBER}( {_ACTION})?"
_ROW = rf"0( {NUMBER}:0(:{_ACTION})?)+( {_ACTION})?|0"
_SIZES = "the numbers of states and transitions"


def read(source: Source, holds: str) -> Parts:
    if kind := re.search(r"^# *Transitions \((?!CTMC)(\w+)\)", source.opening, re.MULTILINE):
        raise source.error(f"the model is of type {kind[1]}; only a CTMC can be read")
    header = source.peek("#|%") or ""
    if "sparse" in header:
        return _matlab.read(source)
    if re.fullmatch(r"\d+(\s+\d+){2,3}", header):
        raise source.unexpected(f"{_SIZES}, which are only two in a CTMC (more mean an MDP)", take=True)
    size, declared = source.take_counts("N N", f"{_SIZES}, or the first line of a Storm or Matrix Market file", "#")
    check_size(source, size)
    moves, initial = Moves(source, declared), []
    for lines in source.body("#"):
        initial.append(lines[lines.match("- 0 -")].states(0, size))
        if len(lines := lines[~lines.match("- .*")]):
            moves.add(*_entries(lines, size, "rate"))
    parts = Parts(size, moves, moves.rates(size), initial=initial)
    sources, _, rates = moves.arrays()
    is_typed = holds == "rates" or "(CTMC)" in source.opening
    if not is_typed and len(rates) >= size and np.abs(np.bincount(sources, rates, size) - 1).max() <= 1e-5:
        warnings.warn(
            f"{source.path}: every row sums to 1, so these may be the probabilities of a discrete-time chain; they are "
            "taken as rates, which holds='rates' or --holds rates does quietly",
            stacklevel=4,
        )
    return parts


def _entries(lines: Lines, size: int, value: str) -> tuple[Lines, Integers, Integers, Floats]:
    """The line, source, target and value of each entry, from lines in the plain form or the row form."""
    plain = lines.match(_TRIPLE)
    lines.require(plain | lines.match(_ROW), f"expected 'source target {value}' or 'source {value}:target ...'")
    target_at, value_at = 1, 2
    if not plain.all():
        lines.require((lines.counts > 1) | ~plain.any(), f"expected 'source target {value}'")
        lines, copy = lines.repeated(lines.counts // 2)
        plain = lines.match(_TRIPLE)
        target_at, value_at = 2 * copy + 2 - plain, 2 * copy + 1 + plain  # type: ignore[assignment]
    values = lines.rates(value_at) if value == "rate" else lines.finite(value_at)
    return lines, lines.states(0, size), lines.states(target_at, size), values


def read_labels(source: Source, parts: Parts) -> None:
    what = """a list of labels such as 0="init" 1="deadlock", or #DECLARATION"""
    header, declaration = source.take(what, "#"), r'([0-9]{1,9})="([^"]+)"\s*'
    if not re.fullmatch(f"(?:{declaration})+", header):
        raise source.unexpected(what)
    declared = re.findall(declaration, header)
    masks = {int(code): parts.label(source, name) for code, name in declared}
    if len(masks) < len(declared):
        raise source.unexpected("a different number for each label")
    seen = np.zeros(parts.size, dtype=bool)
    for lines in source.body("#"):
        lines.expect("0 ?:( ?0)*", "'state: label label ...', all by number")
        mark_seen(lines, lines.states(0, parts.size), seen)
        lines, copy = lines.repeated(lines.counts - 1)
        states, codes = lines.states(0, parts.size), lines.column(copy + 1)
        lines.require(np.isin(codes, list(masks)), "a label is not declared")
        for code in np.unique(codes):
            masks[int(code)][states[codes == code]] = True


def reward_name(source: Source) -> str | None:
    found = re.search(r'^[#%] *Reward structure:? *"([^"\n]+)"', source.opening, re.MULTILINE)
    return found[1] if found else None


def read_rewards(source: Source, parts: Parts, name: str, per_jump: bool) -> None:
    size, declared = source.take_counts("N N", "the numbers of states and rewards", "#")
    if size != parts.size:
        raise source.error(f"this is for {size:,} states, but the chain has {parts.size:,}")
    add_rewards(source, parts, name, per_jump, declared, lambda lines: _entries(lines, size, "reward"))


def write(chain: Chain) -> dict[str, Iterator[str]]:
    """The text of each file, by the ending that takes the place of .tra."""
    _printing.check_names(chain.labels, "label", '[^"]+', "has no quotation marks")
    _printing.check_names(chain.rewards, "reward", '[^"]+', "has no quotation marks")
    files = {"": _transitions(chain)}
    if chain.labels:
        files[".lab"] = _labels(chain)
    if table := _valuations.of(chain):
        files[".sta"] = _valuations.write(table)
    for number, (name, reward) in enumerate(chain.rewards.items(), 1):
        files[f"{number if len(chain.rewards) > 1 else ''}.srew"] = _rewards(name, reward)
    return files


def _transitions(chain: Chain) -> Iterator[str]:
    yield f"# Transitions (CTMC)\n{len(chain)} {chain._rates.nnz}\n"
    yield from _printing.rows("%d %d %s\n", *_printing.entries(chain._rates))


def _labels(chain: Chain) -> Iterator[str]:
    yield "# Labels\n" + " ".join(f'{code}="{name}"' for code, name in enumerate(chain.labels)) + "\n"
    lists = _printing.label_lists({str(code): mask for code, mask in enumerate(chain.labels.values())}, len(chain))
    states = np.flatnonzero(lists)
    yield from _printing.rows("%d:%s\n", states, lists[states])


def _rewards(name: str, reward: Floats) -> Iterator[str]:
    states = np.flatnonzero(reward)
    yield f'# Reward structure "{name}"\n# State rewards\n{len(reward)} {len(states)}\n'
    yield from _printing.rows("%d %s\n", states, reward[states])
