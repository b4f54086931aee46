"""Storm's explicit files: transitions (.tra), labels (.lab) and rewards (.state.rew, .trans.rew). None has counts."""

import re
from collections.abc import Iterator

import numpy as np

from ctmc._limits import limits
from ctmc._types import Floats, Integers
from ctmc.chain import Chain
from ctmc.formats import _printing
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import UNNAMED, Moves, Parts, check_size, mark_seen
from ctmc.formats._rewards import add_rewards
from ctmc.formats._source import Source

MODEL_TYPE = re.compile(r"(?i)ctmc|dtmc|mdp|pomdp|ma")


def read(source: Source) -> Parts:
    kind = source.take("the type of the model", "#").upper()
    if kind != "CTMC":
        raise source.error(f"the model is of type {kind}; only a CTMC can be read")
    moves, size = Moves(source), 0
    for lines in source.body("#"):
        lines.expect(f"0 0 {NUMBER}", "'source target rate'")
        highest = np.maximum(lines.column(0), lines.column(1))
        size = int(min(max(size, highest.max() + 1), 1e308))
        source.check_limit("states", size, lines.first_failing(highest < limits.states))
        moves.add_distinct(lines, lines.states(0, size), lines.states(1, size), lines.rates(2))
    check_size(source, size)
    source.check_count(moves.count, None, "entries")
    return Parts(size, moves, moves.rates(size))


def read_labels(source: Source, parts: Parts) -> None:
    words = source.take("#DECLARATION").split()
    while words[-1:] != ["#END"]:
        words += source.take("#END").split()
        source.check_limit("memory", 2.0 * parts.size * len(words) + 1e5 * len(words))
    masks = {name: parts.label(source, name) for name in words[1:-1]}
    seen = np.zeros(parts.size, dtype=bool)
    for lines in source.body():
        lines.expect("0( .*)?", "'state label label ...'")
        mark_seen(lines, lines.states(0, parts.size), seen)
        for names, group in lines.by_ending(r"\s*\S+"):
            for name in names.split():
                if name not in masks:
                    raise group.error(f"the label {name!r:.60} is not declared")
                masks[name][group.states(0, parts.size)] = True


def read_rewards(source: Source, parts: Parts, name: str, per_jump: bool) -> None:
    def entries(lines: Lines) -> tuple[Lines, Integers, Integers, Floats]:
        lines.expect(f"0 0 {NUMBER}", "'source target reward'")
        return lines, lines.states(0, parts.size), lines.states(1, parts.size), lines.finite(2)

    add_rewards(source, parts, name, per_jump, None, entries)


def write(chain: Chain) -> dict[str, Iterator[str]]:
    """The text of each file, by the ending that takes the place of .tra."""
    _printing.check_names(chain.labels, "label", r"[^\s#]+", "has no blanks and no #")
    _printing.check_names(
        chain.rewards, "reward", r"[\w-]+", "goes into a file's, and has only letters, digits, _ and -"
    )
    files = {"": _transitions(chain), ".lab": _labels(chain)}
    for name, reward in chain.rewards.items():
        if reward.min() < 0:
            raise ValueError(f"the reward {name!r} is negative, which Storm refuses in this format; write a .drn file")
        ending = ".state.rew" if name == UNNAMED else f".{name}.state.rew"
        files[ending] = _printing.rows("%d %s\n", np.arange(len(chain)), reward)
    return files


def _transitions(chain: Chain) -> Iterator[str]:
    yield "ctmc\n"
    yield from _printing.rows("%d %d %s\n", *_printing.entries(_printing.rates_with_loops(chain)))


def _labels(chain: Chain) -> Iterator[str]:
    labels = _printing.labels_with_start(chain)
    yield f"#DECLARATION\n{' '.join(labels)}\n#END\n"
    lists = _printing.label_lists(labels, len(chain))
    states = np.flatnonzero(lists)
    yield from _printing.rows("%d%s\n", states, lists[states])
