"""ctmc.read: tells the format from the file's first line, and gathers the files that go with it."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from ctmc import _progress
from ctmc.chain import Chain
from ctmc.formats import _companions, _drn, _matlab, _matrix_market, _prism, _storm, _stormpy, _table, _valuations
from ctmc.formats._errors import FormatError
from ctmc.formats._parts import UNNAMED, Parts
from ctmc.formats._source import UMB, Source, open_source

Path: TypeAlias = str | os.PathLike[str]
HOLDS = ("generator", "transposed", "rates")
_LANGUAGE = re.compile(r"^[ \t]*(?:ctmc[ \t]+)?(?:module[ \t]+\w+|(?:const|formula|global)[ \t].*;)", re.MULTILINE)


def read(
    path: Path,
    *,
    labels: Path | Literal[False] | None = None,
    states: Path | Literal[False] | None = None,
    rewards: Path | Iterable[Path] | Mapping[str, Path] | Literal[False] | None = None,
    holds: str = "generator",
    constants: Mapping[str, Any] | str | None = None,
    backend: str | None = None,
) -> Chain:
    """Read a chain from a PRISM (.tra), Storm (.tra, .drn) or Matrix Market (.mtx) file, or a table of moves (.csv).

    A file may be packed. With stormpy, a model in PRISM's language, JANI or UMB is read too, as by `from_storm`.

    Parameters
    ----------
    path : path-like
        The file of transitions. The label, state and reward files beside a .tra file are read with it.
    labels, states : path-like or False, optional
        A file to read in place of the one beside `path`, or False to read none.
    rewards : path-like, iterable, mapping or False, optional
        Likewise, for one or several files. A dict gives names to the rewards whose files have none.
    holds : {"generator", "transposed", "rates"}
        What a Matrix Market file holds: a generator (or only its off-diagonal rates), a transposed generator, or
        rates with a diagonal that is to be ignored. "rates" also says that a PRISM file holds no probabilities.
    constants : mapping or str, optional
        Values for the constants that a model in PRISM's language or JANI leaves open.
    backend : {"compiled", "python"}, optional
        The compiled kernels, which are the default, or their Python fallback.

    Returns
    -------
    Chain
        The initial states, if the files name any, have the label "init".

    Raises
    ------
    FormatError
        If a file does not hold a valid chain, or passes `ctmc.limits`.
    ImportError
        If the format needs stormpy, and that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pump.tra")
    ...     _ = path.write_text("2 2\\n0 1 1/4\\n1 0 0.75\\n")
    ...     read(path).stationary().probabilities
    array([0.75, 0.25])
    """
    if holds not in HOLDS:
        raise ValueError(f"holds must be one of {', '.join(map(repr, HOLDS))}, not {holds!r}")
    path = os.fsdecode(path)
    with _progress.Task("reading"), open_source(path, backend) as source:
        kind = _format_of(source)
        if holds == "transposed" and kind != "mtx":
            raise ValueError(f"only a Matrix Market file can be transposed, and {path} is not one")
        if constants and kind not in ("language", "jani"):
            raise ValueError(f"only a model in PRISM's language or JANI has constants, and {path} is not one")
        if kind in _stormpy.KINDS:
            if labels or states or rewards:
                raise ValueError(f"{path} is {_stormpy.KINDS[kind]}, which has its own labels, states and rewards")
            return _stormpy.read(source, kind, constants)
        if kind in ("mtx", "prism"):
            parts = (_matrix_market if kind == "mtx" else _prism).read(source, holds)
        else:
            parts = {"storm": _storm.read, "drn": _drn.read, "table": _table.read}[kind](source)

    found = _companions.beside(path) if kind in ("prism", "storm") else _companions.Companions()
    if labels_path := found.labels if labels is None else labels:
        with open_source(os.fsdecode(labels_path), backend) as source:
            _companions.read_labels(source, parts)
    if any(map(len, parts.initial)) and not np.any(parts.labels.get("init", ())):
        parts.label(source, "init")[np.concatenate(parts.initial)] = True
    if states_path := found.states if states is None else states:
        with open_source(os.fsdecode(states_path), backend) as source:
            (_matlab.read_states if _matlab.is_table(source) else _valuations.read)(source, parts)
    for name, reward_path in found.rewards if rewards is None else _named(rewards or ()):
        with open_source(os.fsdecode(reward_path), backend) as source:
            _companions.read_rewards(source, parts, name, kind == "storm")
    return _chain(parts, path, kind)


def _format_of(source: Source) -> str:
    opening = source.opening.lstrip()
    if opening.lower().lstrip("%").startswith("matrixmarket"):
        return "mtx"
    if source.opening == UMB:
        return "umb"
    suffix = _companions.split_name(source.path)[1]
    if opening.startswith("{"):
        return "jani"
    if opening.startswith(("//", "@")) and re.search(r"^\s*@", opening, re.MULTILINE):
        return "drn"
    if suffix not in _table.SUFFIXES and (suffix in _stormpy.SUFFIXES or _LANGUAGE.search(opening)):
        return _stormpy.SUFFIXES.get(suffix, "language")
    if opening.startswith("//"):
        return "drn"
    is_numbers = re.match(r"(#.*\n\s*)*(\d+[ \t]+\d+|(?i:ctmc))[ \t]*\n", opening)
    if not is_numbers and (suffix in _table.SUFFIXES or _table.has_header(source.opening)):
        return "table"
    if _storm.MODEL_TYPE.fullmatch(source.peek("#") or ""):
        return "storm"
    return suffix[1:] if suffix in (".mtx", ".drn") else "prism"


def _named(rewards: Path | Iterable[Path] | Mapping[str, Path]) -> Iterable[tuple[str, Path]]:
    if isinstance(rewards, Mapping):
        return rewards.items()
    paths = [rewards] if isinstance(rewards, str | os.PathLike) else list(rewards)
    return [(UNNAMED + (str(number) if len(paths) > 1 else ""), path) for number, path in enumerate(paths, 1)]


def _chain(parts: Parts, path: str, kind: str) -> Chain:
    try:
        return Chain(parts.matrix, parts.states, labels=parts.labels, rewards=parts.rewards)
    except ValueError as error:
        advice = " (say that the file holds a 'transposed' generator, or 'rates' whose diagonal is to be ignored)"
        raise FormatError(path, None, f"{error}{advice if kind == 'mtx' else ''}") from None
