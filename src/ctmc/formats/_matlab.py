"""PRISM's exports for Matlab, which may have the same suffixes as its plain ones. States count from 1."""

import re

import numpy as np

from ctmc._types import Floats, Integers
from ctmc.formats._lines import NUMBER, Lines
from ctmc.formats._parts import Moves, Parts, check_size, mark_seen
from ctmc.formats._rewards import add_rewards
from ctmc.formats._source import Source
from ctmc.formats._valuations import from_values

_COMMENT = "#|%"
_ARRAY = r"(\w+)\s*=\s*sparse\(([0-9]{1,99}),\s*[0-9]+\);"


def read(source: Source) -> Parts:
    what = "'R = sparse(n,n);', as PRISM exports a CTMC for Matlab"
    size, columns = source.take_counts(r"R\s*=\s*sparse\(N,\s*N\);", what, _COMMENT)
    if size != columns:
        raise source.unexpected("a square matrix")
    check_size(source, size)
    moves = Moves(source)
    for lines in source.body(_COMMENT):
        lines.expect(rf"R\(0, ?0\) ?= ?{NUMBER};", "'R(source,target)=rate;'")
        moves.add_distinct(lines, lines.states(0, size, 1), lines.states(1, size, 1), lines.rates(2))
    return Parts(size, moves, moves.rates(size))


def is_array(source: Source) -> bool:
    """Whether the file begins by declaring an array, as those of labels and of rewards do."""
    return bool(re.search(f"^{_ARRAY}", source.opening, re.MULTILINE))


def is_table(source: Source) -> bool:
    return bool(re.search(r"^states ?= ?\[", source.opening, re.MULTILINE))


def _declared(source: Source, parts: Parts) -> list[str]:
    names = []
    while found := re.fullmatch(_ARRAY, source.peek(_COMMENT) or ""):
        source.take("an array", _COMMENT)
        if int(found[2]) != parts.size:
            raise source.error(f"this is for {int(found[2]):,} states, but the chain has {parts.size:,}")
        names.append(found[1])
        source.check_limit("memory", (2.0 * parts.size + 1e5) * len(names))
    return names


def read_labels(source: Source, parts: Parts) -> None:
    masks = {name: parts.label(source, name.removeprefix("l_")) for name in _declared(source, parts)}
    for lines in source.body(_COMMENT):
        lines.expect(r"[^\W\d]\w*\(0\) ?= ?0;", "'l_label(state)=1;'")
        lines.require(lines.match(rf"(?:{'|'.join(masks)})\(.*"), "a label is not declared")
        for name, mask in masks.items():
            own = lines[lines.match(rf"{name}\(.*")]
            mask[own.states(0, parts.size, 1)] = own.column(1) != 0


def read_rewards(source: Source, parts: Parts, name: str, per_jump: bool) -> None:
    def entries(lines: Lines) -> tuple[Lines, Integers, Integers, Floats]:
        lines.expect(rf"[^\W\d]\w*\(0, ?0\) ?= ?{NUMBER};", "'C(source,target)=reward;'")
        return lines, lines.states(0, parts.size, 1), lines.states(1, parts.size, 1), lines.finite(2)

    if len(_declared(source, parts)) != 1:
        raise source.error("expected one array of rewards")
    if per_jump:
        add_rewards(source, parts, name, per_jump, None, entries)
        return
    reward, seen = parts.reward(source, name), np.zeros(parts.size, dtype=bool)
    for lines in source.body(_COMMENT):
        lines.expect(rf"[^\W\d]\w*\(0\) ?= ?{NUMBER};", "'c(state)=reward;'")
        mark_seen(lines, states := lines.states(0, parts.size, 1), seen)
        reward[states] += lines.finite(1)


def read_states(source: Source, parts: Parts) -> None:
    what = "the names of the variables, such as % (x,y)"
    header = re.fullmatch(r"% ?\(([^()]*)\)", source.take(what))
    if not header or not re.fullmatch(r"states ?= ?\[", source.take("states=[")):
        raise source.unexpected(what)
    variables = [source.check_name(name.strip()) for name in header[1].split(",")]
    source.check_limit("memory", 24.0 * parts.size * len(variables))
    is_boolean = ["true" in value or "false" in value for value in (source.peek() or "").split(",")]
    blocks, count = [], 0
    for lines in source.body(r"\];", lambda text: text.replace("true", " 1 ").replace("false", " 0 ")):
        lines.expect(rf"{NUMBER}( ?, ?{NUMBER})*", "'value,value,...'")
        lines.require(lines.counts == len(variables), f"expected a value for each of {len(variables)} variables")
        count = lines.count_towards(count, parts.size)
        blocks.append(np.column_stack([lines.finite(place) for place in range(len(variables))]))
    source.check_count(count, parts.size, "states")
    parts.states = from_values(np.vstack(blocks), variables, is_boolean)
