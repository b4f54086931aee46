"""Finding the files that go with a .tra file, and telling what each holds."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ctmc.formats import _matlab, _packing, _prism, _storm
from ctmc.formats._parts import UNNAMED, Parts
from ctmc.formats._source import Source

# What follows the stem. PRISM numbers its reward files, and Storm's users name theirs.
_ENDING = re.compile(r"(?P<middle>|[0-9]+|\.[\w-]+)(?P<kind>\.[st]rew|\.state\.rew|\.trans\.rew)|\.lab|\.sta", re.I)
_FORMS = (".exact", ".rows")  # model.rows.tra is another form of model.tra, and shares its files.


@dataclass
class Companions:
    labels: str | None = None
    states: str | None = None
    rewards: list[tuple[str, str]] = field(default_factory=list)  # A name for each, if the file has none, and its path.

    def paths(self) -> list[str]:
        return [path for path in (self.labels, self.states, *(path for _, path in self.rewards)) if path]


def split_name(path: str) -> tuple[str, str, str]:
    """The stem, the suffix in small letters, and the suffix of any packing."""
    packed = path[-3:] if path.lower().endswith(_packing.SUFFIXES) else ""
    stem, suffix = os.path.splitext(path[: len(path) - len(packed)])
    return stem, suffix.lower(), packed


def beside(path: str, planned: Iterable[str] = ()) -> Companions:
    """Find the files that go with `path`. Of a plain and a packed copy, the one that is like `path` is taken.

    The `planned` names are taken to be in the folder already.
    """
    stem, suffix, packed = split_name(path)
    if suffix != ".tra":
        return Companions()
    folder, base = os.path.split(stem)
    try:
        names = os.listdir(folder or os.curdir)
    except OSError:  # A folder that cannot be listed may still hold readable files.
        names = [name for name in (f"{base}.lab", f"{base}.sta") if os.path.exists(os.path.join(folder, name))]
    files = {}
    for name in sorted([*names, *planned], key=lambda name: split_name(name)[2].lower() == packed.lower()):
        files[name[:-3] if name.lower().endswith(_packing.SUFFIXES) else name] = os.path.join(folder, name)
    found = _with_stem(base, files)
    if not found.paths() and base.endswith(_FORMS):
        return _with_stem(os.path.splitext(base)[0], files)
    return found


def _with_stem(base: str, files: dict[str, str]) -> Companions:
    found = Companions()
    stems = {name[:-4] for name in files if name.lower().endswith(".tra")}
    for name in sorted((name for name in files if name.startswith(base)), key=lambda name: (len(name), name)):
        ending = _ENDING.fullmatch(name, len(base))
        if not ending:
            continue
        if ending[0].lower() == ".lab":
            found.labels = files[name]
        elif ending[0].lower() == ".sta":
            found.states = files[name]
        # poll21.srew is not poll2's if there is a poll21.tra.
        elif not any(name[:end] in stems for end in range(len(base) + 1, ending.end("middle") + 1)):
            middle = ending["middle"]
            found.rewards.append((middle[1:] if middle.startswith(".") else UNNAMED + middle, files[name]))
    return found


def read_labels(source: Source, parts: Parts) -> None:
    is_storm = (source.peek() or "").startswith("#DECLARATION")
    (_storm if is_storm else _matlab if _matlab.is_array(source) else _prism).read_labels(source, parts)


def read_rewards(source: Source, parts: Parts, name: str, is_storm: bool) -> None:
    """A line of two numbers is PRISM's header or Storm's first reward, so the chain's own format decides."""
    stem, suffix, _ = split_name(source.path)
    is_storm = suffix == ".rew" or (is_storm and not source.opening.startswith("#"))
    if suffix in (".srew", ".trew"):
        per_jump = suffix == ".trew"
    elif is_storm:
        per_jump = stem.lower().endswith(".trans") or len((source.peek("#") or "").split()) == 3
    else:
        per_jump = "# Transition rewards" in source.opening
    if own := None if is_storm else _prism.reward_name(source):
        name = parts.reward_names[stem] = own
    elif per_jump and name.startswith(UNNAMED):  # PRISM's row form names a reward only in its .srew file.
        name = parts.reward_names.get(stem, name)
    reader = _matlab if _matlab.is_array(source) else _storm if is_storm else _prism
    reader.read_rewards(source, parts, name, per_jump)
