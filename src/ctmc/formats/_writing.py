"""ctmc.write: every file of a chain is complete before any takes its name."""

import contextlib
import errno
import os

from ctmc._output import atomic_write
from ctmc.chain import Chain
from ctmc.formats import _companions, _drn, _matrix_market, _packing, _prism, _storm

WRITERS = {"prism": _prism.write, "storm": _storm.write, "drn": _drn.write, "mtx": _matrix_market.write}
_BY_SUFFIX = {".tra": "prism", ".drn": "drn", ".mtx": "mtx"}


def write(chain: Chain, path: str | os.PathLike[str], format: str | None = None) -> list[str]:
    """Write a chain to one or more files, with every digit of its rates.

    Parameters
    ----------
    chain : Chain
        The chain to write.
    path : path-like
        The main file. A .tra file gets its labels, states and rewards in files beside it. A final .gz or .xz
        packs them all.
    format : {"prism", "storm", "drn", "mtx"}, optional
        By default the suffix decides, and .tra means PRISM. Storm reads "storm" and "drn".

    Returns
    -------
    list of str
        The names of the files written.

    Raises
    ------
    FileExistsError
        If another file in the folder would be mistaken for a part of this chain, or the other way round.

    Warns
    -----
    UserWarning
        If a label, a reward or a variable is renamed because PRISM would reject its name.

    Examples
    --------
    >>> import ctmc, os, tempfile
    >>> chain = ctmc.Chain([[0, 1], [3, 0]], labels={"down": [1]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [os.path.basename(name) for name in write(chain, f"{folder}/pump.tra")]
    ['pump.tra', 'pump.lab']
    """
    if not isinstance(chain, Chain):
        raise TypeError(f"chain must be a ctmc.Chain, not {type(chain).__name__}; the call is write(chain, path)")
    path = os.fsdecode(path)
    stem, suffix, packed = _companions.split_name(path)
    if format is None and suffix not in _BY_SUFFIX:
        raise ValueError(
            f"the name {path!r} does not tell the format; end it with .tra, .drn or .mtx, or give the format"
        )
    format = _BY_SUFFIX[suffix] if format is None else format
    if format not in WRITERS:
        raise ValueError(f"format must be one of {', '.join(map(repr, WRITERS))}, not {format!r}")
    by_ending = WRITERS[format](chain)
    texts = {stem + ending + packed if ending else path: text for ending, text in by_ending.items()}
    if format == "prism" and suffix != ".tra" and not chain.labels:
        del texts[stem + ".lab" + packed], by_ending[".lab"]  # Nothing can go beside a name such as /dev/stdout.
    if len(texts) > 1 and suffix != ".tra":
        raise ValueError(f"this chain takes several files in the format {format!r}, so {path!r} must end with .tra")
    if format in ("prism", "storm"):
        _refuse_strays(path, list(by_ending))
    with contextlib.ExitStack() as files:
        for name, text in texts.items():
            member = "model.drn" if format == "drn" else None  # Storm reads a packed file only as an archive.
            _packing.write(text, files.enter_context(atomic_write(name)), packed, member)
    return list(texts)


def _refuse_strays(path: str, endings: list[str]) -> None:
    """Raise if read() would not find exactly the planned files. Other files are the user's, and are never removed."""
    stem, _, packed = _companions.split_name(path)
    names = [os.path.basename(stem) + ending + packed for ending in endings if ending]
    found = {os.path.basename(name): name for name in _companions.beside(path, names).paths()}
    for name in found.keys() - set(names):
        cause = f"This file would be read as a part of {os.path.basename(path)}; remove it or choose another name"
        raise FileExistsError(errno.EEXIST, cause, found[name])
    for name in sorted(set(names) - found.keys()):
        cause = f"The file {name} would belong to a chain with a longer name; choose another name"
        raise FileExistsError(errno.EEXIST, cause, path)
