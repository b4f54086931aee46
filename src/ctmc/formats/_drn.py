"""Storm's direct encoding (.drn): one file, with a header and then for each state

state 11 !2.5 [0, 4] up     its exit rate, rewards per unit of time, and labels
    action 0 [1, 0]         rewards per jump
        12 : 2.5            a target and its rate
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ctmc._types import Floats, Integers
from ctmc.chain import Chain
from ctmc.formats import _printing
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import UNNAMED, Moves, Parts, check_size, unnamed
from ctmc.formats._source import Source

_COMMENT = "//"
_REWARDS = rf"\[ ?{NUMBER}(?: ?, ?{NUMBER})* ?\]"
_BEFORE_LABELS = r"\s*state\s+\S+(?:\s+![^\s\[]+)?(?:\s*\[[^\]]*\])?"
_ROUNDING = 1e-4  # Older files give rates to six digits.


@dataclass
class _Header:
    size: int = 0
    rewards: list[str] = field(default_factory=list)
    placeholders: dict[str, str] = field(default_factory=dict)

    def expander(self) -> Callable[[str], str]:
        if not self.placeholders:
            return str
        return lambda text: re.sub(r"\$\w+", lambda name: self.placeholders.get(name[0], name[0]), text)


def _read_header(source: Source) -> _Header:
    header, seen = _Header(), set()

    def has_more() -> bool:
        return not (source.peek(_COMMENT) or "@").startswith("@")

    while (line := source.take("@model", _COMMENT)) != "@model":
        key, _, value = (word.strip() for word in line.partition(":"))
        if key in seen:
            raise source.error(f"{key} comes twice")
        seen.add(key)
        if key == "@type":
            if value.upper() != "CTMC":
                raise source.error(f"the model is of type {value:.20}; only a CTMC can be read")
        elif key == "@value_type":
            if value.lower() not in ("double", "rational"):
                raise source.error(f"the values are of type {value:.20}; only plain numbers can be read")
        elif line == "@parameters":
            if has_more():
                raise source.unexpected("no parameters, because only plain numbers can be read", take=True)
        elif line == "@placeholders":
            while has_more():
                found = re.fullmatch(r"(\$\w+)\s*:\s*(\S{1,9999})", source.take("a placeholder"))
                if not found or found[1] in header.placeholders:
                    raise source.unexpected("'$name : value', with a new name")
                header.placeholders[found[1]] = found[2]
        elif line == "@reward_models":
            header.rewards = source.take("the names of the rewards").split() if has_more() else []
            if len(set(header.rewards)) < len(header.rewards):
                raise source.unexpected("a different name for each reward")
        elif line == "@nr_states":
            [header.size] = source.take_counts("N", "the number of states", _COMMENT)
            check_size(source, header.size)
        elif line == "@nr_choices":
            source.take_counts("N", "the number of choices", _COMMENT)
        else:
            raise source.unexpected("a line of the header, such as @nr_states")
    for key in {"@type", "@nr_states"} - seen:
        raise source.error(f"{key} must come before @model")
    header.rewards = _with_unnamed(source, header.rewards)
    return header


def _with_unnamed(source: Source, names: list[str]) -> list[str]:
    """The names of the rewards, with one for a reward whose name is empty.

    The first state has one more reward than there are names then, and a spare blank shows where the empty name stands.
    """
    line = re.search(r"^@reward_models[ \t]*\n(.*)", source.opening, re.MULTILINE)
    brackets = re.match(r"state\s+\S+(?:\s+![^\s\[]+)?\s*\[([^\]]*)\]", source.peek(_COMMENT) or "")
    spelt = line[1].split(" ") if line else []
    if brackets and brackets[1].count(",") == len(names) > 0 and spelt.count("") > spelt[-1:].count(""):
        place = spelt.index("")
        return [*names[:place], unnamed(names), *names[place:]]
    return names


class _Body:
    """Takes in the lines after the header, a block at a time."""

    def __init__(self, source: Source, header: _Header) -> None:
        self.source, self.size = source, header.size
        self.parts = Parts(header.size, Moves(source), None)
        self.names = header.rewards
        source.check_limit("memory", 24.0 * header.size * (1 + len(self.names)))
        self.exit_rates = np.full(header.size, np.nan)
        self.per_jump: dict[str, Floats] = defaultdict(lambda: np.zeros(header.size))
        for name in self.names:
            self.parts.reward(source, name)
        self.states = 0  # so far
        self.after_state = False  # whether the last line opened a state

    def add(self, lines: Lines) -> None:
        opens = lines.match(rf"state 0( !{NUMBER})?( ?{_REWARDS})?( [^\[!].*)?")
        acts = lines.match(rf"action [^ \[]+( ?{_REWARDS})?")
        moves = lines.match(f"0 ?: ?{NUMBER}")
        lines.require(opens | acts | moves, "expected 'state number !rate ...', 'action name' or 'target : rate'")
        owners = self.states - 1 + np.cumsum(opens)
        lines.require(owners >= 0, "expected the first state")
        lines.require(~acts | np.append(self.after_state, opens[:-1]), "a state of a CTMC has only one action")
        self.states, self.after_state = int(owners[-1]) + 1, bool(opens[-1])

        self._add_states(lines[opens], owners[opens])
        for name, states, values in self._rewards(lines[acts], owners[acts], r"action [^ \[]+"):
            self.per_jump[name][states] = values
        lines = lines[moves]
        self.parts.moves.add_distinct(lines, owners[moves], lines.states(0, self.size), lines.rates(1))

    def _add_states(self, lines: Lines, states: Integers) -> None:
        lines.require(lines.states(0, self.size) == states, "the states must be numbered in order from 0")
        timed = lines.match("state 0 !.*")
        self.exit_rates[states[timed]] = lines[timed].rates(1)
        for name, rewarded, values in self._rewards(lines, states, r"state 0( ![^ \[]+)?"):
            self.parts.reward(self.source, name)[rewarded] = values
        for names, group in lines.by_ending(_BEFORE_LABELS):
            if names.count('"') % 2 or "\ufffd" in names:
                raise group.error("a label has no closing quotation mark, or is not UTF-8")
            for name in re.findall(r'"[^"]+"|[^\s"]+', names):
                self.parts.label(self.source, name.strip('"'))[group.states(0, self.size)] = True

    def _rewards(self, lines: Lines, states: Integers, opening: str) -> Iterator[tuple[str, Integers, Floats]]:
        """Each reward's name, states and values, from the brackets that follow `opening`."""
        rewarded = lines.match(rf"{opening} ?\[.*")
        if not rewarded.any():
            return
        lines, names = lines[rewarded], self.names or [UNNAMED]
        lines.expect(
            rf"{opening} ?\[[^,\]]+(,[^,\]]+){{{len(names) - 1}}}\].*", f"{len(names)} rewards in the brackets"
        )
        first = lines.numbers_before("[")
        for place, name in enumerate(names):
            yield name, states[rewarded], lines.finite(first + place)

    def finish(self) -> Parts:
        source, parts = self.source, self.parts
        source.check_count(self.states - self.after_state, self.size, "states")
        sources, _, rates = parts.moves.arrays()
        totals = np.bincount(sources, rates, self.size)
        wrong = np.abs(totals - self.exit_rates) > _ROUNDING * self.exit_rates
        if wrong.any():
            state = self.size - 1 if wrong[-1] else wrong.argmax()
            cause = (
                f"state {state} has the exit rate {self.exit_rates[state]:g}, but its rates add up to {totals[state]:g}"
            )
            if wrong[-1] and totals[-1] < self.exit_rates[-1] and wrong.sum() == 1:
                raise source.error(f"{cause}; the file may be cut off")
            warnings.warn(f"{source.path}: {cause}; the rates are used as they stand", stacklevel=5)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, reward in self.per_jump.items():
                parts.reward(source, name)[:] += totals * reward
        parts.matrix = parts.moves.rates(self.size)
        return parts


def read(source: Source) -> Parts:
    header = _read_header(source)
    body = _Body(source, header)
    for lines in source.body(_COMMENT, header.expander()):
        body.add(lines)
    return body.finish()


def write(chain: Chain) -> dict[str, Iterator[str]]:
    _printing.check_names(chain.labels, "label", '[^"]+', "has no quotation marks")
    _printing.check_names(chain.rewards, "reward", r"[^\s@/]\S*", "has no blanks, and starts with neither @ nor /")
    return {"": _text(chain)}


def _text(chain: Chain) -> Iterator[str]:
    size, rates, rewards = len(chain), _printing.rates_with_loops(chain), chain.rewards
    yield f"@type: CTMC\n@parameters\n\n@reward_models\n{' '.join(rewards)}\n"
    yield f"@nr_states\n{size}\n@nr_choices\n{size}\n@model\n"
    labels = {
        name if name.isidentifier() else f'"{name}"': mask for name, mask in _printing.labels_with_start(chain).items()
    }
    columns = [np.arange(size), rates @ np.ones(size), *rewards.values(), _printing.label_lists(labels, size)]
    brackets = f" [{','.join(['%s'] * len(rewards))}]" if rewards else ""
    opening = f"state %d !%s{brackets}%s\n\taction 0\n\0"
    step = max(1, _printing.BLOCK * size // rates.nnz)
    for first in range(0, size, step):
        block = rates[first : first + step]
        # The openings of the states go into the template for their moves.
        openings = "".join(_printing.rows(opening, *(column[first : first + step] for column in columns)))
        pairs = zip(openings.replace("%", "%%").split("\0"), np.diff(block.indptr).tolist(), strict=False)
        template = "".join([text + "\t\t%d : %s\n" * count for text, count in pairs])
        yield template % _printing.interleaved(block.indices, block.data)
