"""PRISM's explicit files: transitions (.tra), labels (.lab), and rewards for states (.srew) and jumps (.trew)."""

import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from ctmc._types import Floats, Integers, Mask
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
_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# PRISM refuses these as the names of rewards, and could not refer to variables by them.
_KEYWORDS = re.compile(
    r"[ACEFGISUWX]|[PR](min|max){0,2}|(min|max){1,2}|(end)?(init|invariant|module|observables|rewards|system)|array|bool"
    r"|clock|const|[cd]tmc|double|false|filter|formula|func|global|int|label|(po)?(mdp|pta)|nondeterministic|observable|of"
    r"|prob|probabilistic|rate|stochastic|true"
)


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
    labels = _printing.labels_with_start(chain)
    files = {"": _transitions(chain), ".lab": _labels(_legal(labels, "label"), list(labels.values()))}
    if table := _valuations.of(chain):
        values = np.asarray(table)
        if values.dtype.kind == "i" and -(2**31) <= values.min() <= values.max() < 2**31:
            files[".sta"] = _valuations.write(table, _legal(table.variables, "variable"))
        else:
            warnings.warn("the states are left out, because PRISM takes only whole numbers of 32 bits", stacklevel=3)
    rewards = zip(_legal(chain.rewards, "reward"), chain.rewards.values(), strict=True)
    for number, (name, reward) in enumerate(rewards, 1):
        files[f"{number if len(chain.rewards) > 1 else ''}.srew"] = _rewards(name, reward)
    return files


def _legal(names: Iterable[str], kind: str) -> list[str]:
    """The names, each changed with a warning if PRISM would reject it."""

    def is_legal(name: object) -> bool:
        is_identifier = isinstance(name, str) and _IDENTIFIER.fullmatch(name)
        return bool(is_identifier) and (kind == "label" or not _KEYWORDS.fullmatch(str(name)))

    legal = list(names)
    for place, name in enumerate(legal):
        if not is_legal(name) or name in legal[:place]:
            new = re.sub(r"[^A-Za-z0-9_]", "_", str(name))
            new = new if _IDENTIFIER.fullmatch(new) else f"_{new}"
            while new in legal or not is_legal(new):
                new += "_"
            warnings.warn(f"PRISM would reject the {kind} {name!r}, so it is written as {new!r}", stacklevel=4)
            legal[place] = new
    return legal


def _transitions(chain: Chain) -> Iterator[str]:
    yield f"{len(chain)} {chain._rates.nnz}\n"  # PRISM 4.10 fails on a comment here, and in .lab and .sta files.
    yield from _printing.rows("%d %d %s\n", *_printing.entries(chain._rates))


def _labels(names: list[str], masks: list[Mask]) -> Iterator[str]:
    yield " ".join(f'{code}="{name}"' for code, name in enumerate(names)) + "\n"
    lists = _printing.label_lists({str(code): mask for code, mask in enumerate(masks)}, len(masks[0]))
    states = np.flatnonzero(lists)
    yield from _printing.rows("%d:%s\n", states, lists[states])


def _rewards(name: str, reward: Floats) -> Iterator[str]:
    states = np.flatnonzero(reward)
    yield f'# Reward structure "{name}"\n# State rewards\n{len(reward)} {len(states)}\n'
    yield from _printing.rows("%d %s\n", states, reward[states])
